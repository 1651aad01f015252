"""Warnings about labels that are kept apart but mean the same, or the reverse."""

import contextlib
import html
import re
import unicodedata
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from .._runtime.messages import warn
from ..exceptions import MisreadInputWarning

_LETTER = r"[^\W\d_]"
_QUOTED = re.compile(r"""["'`‘“„«]+(.+?)["'`’”“»]+""")
# A terminal's colour codes, control characters, and the tags of HTML that style text.
_MARKUP = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f]|</?(b|i|u|p|em|strong|span|br) ?/?>")
# Marks that carry no meaning where they stand. Signs, comparisons, marks inside numbers and marks
# on a short code do carry one: "A-", "<5", "1.5", "C#", "A*", "B'".
_STRAY_MARKS = re.compile(
    rf"""
    [.,;:!?。、]+$                                         # cold.
    | ^[.,;:]+(?!\d)                                     # ,cold
    | ^["'`‘“„«*_(\[]+(?={_LETTER}{{3}})                 # *cold
    | (?<={_LETTER}{{3}})[.,;:!?"'`’”*_/\\|)\]]+$        # cold*
    | (?<={_LETTER})[.'’](?={_LETTER})                   # U.S, O'Brien
    | (?<={_LETTER}{{2}})[-‐–—_,](?={_LETTER}{{2}})      # non-smoker
    """,
    re.VERBOSE,
)


def check_labels(name: str, levels: Sequence[Any]) -> None:
    """Warn if two levels are probably one, or if long labels may have run together."""
    if any(isinstance(level, str) for level in levels):
        _warn_if_near_duplicates(name, levels)
    elif levels and isinstance(levels[-1], float) and 2**53 <= levels[-1] < 2**64:
        warn(
            f"{name} holds long labels as floats, such as {levels[-1]!r}, whose last digits are "
            "lost, so different labels may have become one. Read the file with dtype=str or "
            "dtype='Int64' for this column.",
            MisreadInputWarning,
        )


def _warn_if_near_duplicates(name: str, levels: Sequence[Any]) -> None:
    by_text: dict[str, Any] = {}
    for level in levels:
        other = by_text.setdefault(_folded(str(level)), level)
        if other is not level:
            _warn_about_pair(name, other, level, *_difference(other, level))
            return
    by_bare_text: dict[str, str] = {}
    for text, level in by_text.items():
        bare = text if text.isalnum() else "".join(_pieces(text))
        other = by_bare_text.setdefault(bare, text)
        if bare and other != text and _cut_alike(other, text):
            first = by_text[other]
            _warn_about_pair(name, first, level, "punctuation", _replacement(first, level))
            return


def _warn_about_pair(name: str, first: Any, second: Any, how: str, remedy: str) -> None:
    warn(
        f"{name} has values that differ only in {how}, such as {first!r} and {second!r}. They "
        f"are kept apart. If they mean the same, clean them first, for example with {remedy}.",
        MisreadInputWarning,
    )


def _difference(first: Any, second: Any) -> tuple[str, str]:
    """How two levels with the same folded text differ, and what would make them equal."""
    if not (isinstance(first, str) and isinstance(second, str)):
        return "type", ".astype(str)"
    both = " ".join((first + second).split())
    if _MARKUP.search(both) or html.unescape(both) != both:
        return "markup or control characters", _replacement(first, second)
    if first.casefold().split() == second.casefold().split() or both.isascii():
        return "case or spaces", ".str.strip().str.lower()"
    return "spaces or encoding", "encoding= and .str.normalize('NFKC')"


def _replacement(first: Any, second: Any) -> str:
    shorter, longer = sorted((first, second), key=lambda level: len(str(level)))
    return f".replace({longer!r}, {shorter!r})"


def _folded(text: str) -> str:
    if not text.isalnum():
        text = _MARKUP.sub("", text) or text
        text = html.unescape(text) if ";" in text else text
    if not text.isascii():
        # UTF-8 that was read as Windows' code page.
        with contextlib.suppress(UnicodeError):
            text = text.encode("cp1252").decode("utf-8")
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
        text = unicodedata.normalize("NFKC", text)
    return "".join(text.casefold().split())


def _pieces(text: str) -> list[str]:
    """The text without its stray marks, cut where they stood."""
    if quoted := _QUOTED.fullmatch(text):
        text = quoted[1]
    return [piece for piece in _STRAY_MARKS.split(text) if piece]


def _cut_alike(first: str, second: str) -> bool:
    """False if the marks split the same letters in two ways, as in "ab-cde" and "abc-de"."""
    ours, theirs = (set(accumulate(map(len, _pieces(text)))) for text in (first, second))
    return ours <= theirs or theirs <= ours
