"""Labels: of hosts, groups, clusters, and the levels of a category.

Two labels *match* if they have one value, whatever its type: 1 and 1.0, or a date and the
timestamp of its midnight. They are *alike* if they were probably meant to match, as "a" and "A ",
or 1 and "001". Labels that are alike stay apart, and a message names both.
"""

import contextlib
import datetime
import html
import math
import re
import string
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._runtime.messages import warn
from ..exceptions import MisreadInputWarning

MISSING = -1

# What pandas infers for labels that are equal exactly if they match.
_PLAIN = {"string", "integer", "floating", "mixed-integer-float", "boolean", "empty"}
# What it infers for labels of which no two can be alike.
_EXACT = {"integer", "boolean", "date", "datetime64", "timedelta64", "period", "interval", "empty"}
# Blanks, and what .astype(str) makes of a missing value.
_BLANKS = {"", "nan", "<NA>", "NaT"}
# Zeros that leave a number as it is: "007", "A-01-02", "7.0".
_PADDING = re.compile(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0$")
_IS_DIGIT = np.isin(np.arange(256), list(string.digits.encode()))
_IS_MARK = np.isin(np.arange(256), list(string.punctuation.encode()))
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
    | (?<={_LETTER})_(?=\d)                              # site_1
    """,
    re.VERBOSE,
)


def distinct(series: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes, with MISSING for a gap, and the labels that occur. Those that match are one."""
    # pandas has no index for half precision.
    codes, labels = pd.factorize(series.astype("float32") if series.dtype == "float16" else series)
    if labels.dtype == object and types.infer_dtype(labels) not in _PLAIN:
        merged = pd.factorize(_objects(_values(labels)))[0]
        codes = np.append(merged, MISSING)[codes]
        labels = labels[np.unique(merged, return_index=True)[1]]
    return codes, labels


def in_order(codes: np.ndarray, labels: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """The same, with the labels in their declared order if they have one, and else sorted."""
    if labels.dtype != object:
        order = labels.argsort()
    else:
        items = _values(labels)
        try:
            order = sorted(range(len(items)), key=items.__getitem__)
        except TypeError:
            items = [(type(label).__name__, repr(label)) for label in as_tuple(labels)]
            order = sorted(range(len(items)), key=items.__getitem__)
    # The extra last entry keeps MISSING as it is.
    ranks = np.full(len(labels) + 1, MISSING, dtype=np.intp)
    ranks[order] = np.arange(len(labels))
    return ranks[codes], _as_index(labels).take(order)


def as_tuple(labels: pd.Index | tuple[Any, ...]) -> tuple[Any, ...]:
    """Labels with Python's numbers in place of NumPy's."""
    if isinstance(labels, tuple):
        return labels
    if labels.dtype != object or types.infer_dtype(labels) == "string":
        return tuple(labels.tolist())
    return tuple(v.item() if _is_numpy_number(v) else v for v in labels.tolist())


def factorize(series: pd.Series) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Codes and the levels that occur: in declared order if there is one, else sorted."""
    codes, labels = in_order(*distinct(series))
    return codes, as_tuple(labels)


class KnownLabels:
    """Distinct labels in which others are looked up: those of training, or of another table."""

    def __init__(self, labels: Any) -> None:
        self._given = labels

    @cached_property
    def labels(self) -> pd.Index:
        """The labels as an index. Looking up a few needs none, and is twice as quick without."""
        return _as_index(self._given)

    def find(self, labels: Any, read_text: bool = False) -> np.ndarray:
        """The position of each label's match, or -1.

        With `read_text`, text also matches the number or date that it spells. That is for
        matrices, whose header is always text.
        """
        if _is_typed(labels) and _is_typed(self._given) and labels.dtype == self._given.dtype:
            return self.labels.get_indexer(labels)
        values = _values(labels)
        places = np.array([self._places.get(value, -1) for value in values], dtype=np.intp)
        if read_text and (places < 0).any():
            self._find_spelled(values, places)
        return places

    def hint(self, unknown: Any) -> str:
        """A sentence on a label without a match that is like a known one; "" if there is none."""
        unknown = _as_index(unknown)
        kinds = {_kind(unknown), self._kind}
        one_dtype = _is_typed(unknown) and unknown.dtype == self.labels.dtype
        if "empty" in kinds or kinds == {"integer"} or (one_dtype and kinds <= _EXACT):
            return ""
        outlines = _outlines(unknown)
        close = [j for j, outline in enumerate(outlines) if outline in self._by_outline]
        rows = {row for j in close for row in self._by_outline[outlines[j]]}
        suspects = as_tuple(self.labels[sorted(rows)]) + as_tuple(unknown[close])
        for first, second in _alike_pairs(suspects):
            if first < len(rows) <= second:
                return f" {_describe(suspects[second], suspects[first])}"
        return ""

    def explain(self, labels: Any) -> str:
        """`hint` for those of the labels that have no match, where all were meant to have one."""
        labels = _as_index(labels)
        unknown = labels[self.find(labels) < 0]
        hint = self.hint(unknown)
        if not 0 < len(unknown) == len(labels) or self._kind.startswith(("mixed", "empty")):
            return hint
        ours, theirs = as_tuple(self.labels[:1])[0], as_tuple(unknown[:1])[0]
        if _family(ours) == _family(theirs):
            return hint
        both = " and ".join(sorted([_family(ours), _family(theirs)], reverse=True)).capitalize()
        return f" {both} never match.{hint or f' Compare {theirs!r} with {ours!r}.'}"

    @cached_property
    def _kind(self) -> str:
        return _kind(self.labels)

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {value: place for place, value in enumerate(_values(self._given))}

    @cached_property
    def _by_outline(self) -> dict[bytes, tuple[int, ...]]:
        rows: dict[bytes, tuple[int, ...]] = {}
        for row, outline in enumerate(_outlines(self.labels)):
            rows[outline] = (*rows.get(outline, ()), row)
        return rows

    def _find_spelled(self, values: list[Any], places: np.ndarray) -> None:
        """Fill in `places` where text on either side spells a free label of the other."""
        taken = set(places.tolist())
        for key in str, text_of, _spelled:
            free = {
                (key(value), isinstance(value, str)): place
                for value, place in self._places.items()
                if place not in taken
            }
            for row in np.flatnonzero(places < 0):
                places[row] = free.pop((key(values[row]), not isinstance(values[row], str)), -1)
            taken.update(places.tolist())


def join_hosts(
    receivers: Sequence[Any], sources: Sequence[Any]
) -> tuple[np.ndarray, np.ndarray, tuple[Any, ...]]:
    """Codes for the distinct receivers and sources, equal where they match; and their labels."""
    codes, hosts = factorize(pd.Series([*receivers, *sources], dtype=object))
    ours, theirs = codes[: len(receivers)], codes[len(receivers) :]
    only_receivers = KnownLabels(_objects(receivers)[~np.isin(ours, theirs)])
    if hint := only_receivers.hint(_objects(sources)[~np.isin(theirs, ours)]):
        warn(
            "A host may have one spelling or one type as a receiver and another as a source. It "
            f"is read as two hosts.{hint}",
            MisreadInputWarning,
        )
    return ours, theirs, hosts


def read_hosts(labels: Any, name: str, what: str = "label") -> pd.Index:
    """Labels that list each host once, such as a table's index, checked and as a flat index."""
    hosts = pd.Index(list(labels), tupleize_cols=False)
    codes = distinct(pd.Series(hosts))[0]
    if (bad := pd.Index(codes).duplicated() | (codes == MISSING)).any():
        raise ValueError(f"{name} has the repeated or missing {what} {hosts[bad].tolist()[0]!r}.")
    check_labels(name, hosts, getattr(labels, "dtype", None))
    return hosts


def check_labels(
    name: str, labels: pd.Index | tuple[Any, ...], dtype: Any = None, allow_blank: bool = False
) -> None:
    """Warn of distinct labels that are alike or blank, or that their `dtype` has run together."""
    kind = _kind(labels)
    if kind == "floating":
        labels = _as_index(labels)
        check_digits(name, labels, dtype)
        # Numbers that differ only by rounding are equal in single precision.
        numbers = labels.to_numpy(dtype=np.float64)
        with np.errstate(over="ignore"):
            close = pd.Index(numbers.astype(np.float32)).duplicated(keep=False)
        labels = labels[close & (np.abs(numbers) < 2**24)]
    if kind in _EXACT or not len(labels):
        return
    outlines = _outlines(labels)
    if not allow_blank and not {b"", b"nan", b"na", b"nat"}.isdisjoint(outlines):
        warn_if_blank(name, labels)
    if len(set(outlines)) < len(outlines):
        suspects = as_tuple(_as_index(labels)[_as_index(outlines).duplicated(keep=False)])
        for first, second in _alike_pairs(suspects):
            warn(
                f"{name} has labels that are kept apart. "
                f"{_describe(suspects[first], suspects[second])}",
                MisreadInputWarning,
            )
            return


def check_digits(name: str, labels: pd.Index, dtype: Any) -> None:
    """Warn of floats too large to tell whole numbers apart."""
    limit = 2**24 if dtype == np.float32 else 2**53
    if limit <= (largest := float(labels.max())) < 2**64:
        warn(
            f"{name} holds long labels as floats, such as {largest!r}, whose last digits are "
            "lost, so different labels may have become one. Read the file with dtype=str or "
            "dtype='Int64' for this column.",
            MisreadInputWarning,
        )


def is_blank(label: Any) -> bool:
    """Whether a label is text that stands for a missing one."""
    return isinstance(label, str) and label.strip().strip("\u200b\ufeff") in _BLANKS


def warn_if_blank(name: str, labels: pd.Index | tuple[Any, ...]) -> None:
    """Warn of text that stands for a missing label."""
    if blanks := list(filter(is_blank, as_tuple(labels))):
        warn(
            f"{name} holds blank text, {blanks[0]!r}, which is read as a label of its own. If it "
            "means missing, replace it with None or drop those rows.",
            MisreadInputWarning,
        )


def text_of(label: Any) -> str:
    """A label as one would type it: 7 for 7.0, and a day without its midnight or its zone."""
    label = _value(label)
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    if isinstance(label, pd.Timestamp):
        return str(label.tz_localize(None)).removesuffix(" 00:00:00")
    return str(label)


# Values.


def _objects(labels: Iterable[Any]) -> np.ndarray:
    return np.fromiter(labels, dtype=object)


def _as_index(labels: Any) -> pd.Index:
    if isinstance(labels, pd.CategoricalIndex):
        return labels.categories.take(labels.codes)
    if isinstance(labels, pd.Index):
        return labels
    array = labels if isinstance(labels, np.ndarray) else _objects(labels)
    return pd.Index(array, dtype=object if array.dtype == object else None)


def _kind(labels: Any) -> str:
    if not len(labels):
        return "empty"
    kind = types.infer_dtype(labels)
    # pandas says "date" also of dates beside timestamps.
    return "mixed" if kind == "date" and len(set(map(type, labels))) > 1 else kind


def _is_numpy_number(label: Any) -> bool:
    return isinstance(label, np.number | np.bool_) and not isinstance(label, np.timedelta64)


def _is_typed(labels: Any) -> bool:
    return hasattr(labels, "dtype") and labels.dtype != object


def _values(labels: Any) -> list[Any]:
    items = list(labels) if isinstance(labels, list | tuple) else _as_index(labels).tolist()
    return items if types.infer_dtype(items) in _PLAIN else list(map(_value, items))


def _value(label: Any) -> Any:
    """The label in a type whose equality and hash say whether it matches another."""
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label)
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(label)
    return tuple(map(_value, label)) if isinstance(label, tuple) else label


def _spelled(label: Any) -> Any:
    """The number or the date that text spells; any other label as it is."""
    for read in (int, float, datetime.datetime.fromisoformat) if isinstance(label, str) else ():
        # Python would read "1_2" as 12.
        with contextlib.suppress(ValueError):
            return _value(read(label.strip().replace("_", "?")))
    return label


def _family(label: Any) -> str:
    """Labels of two families never match."""
    label = _value(label)
    if isinstance(label, pd.Timestamp):
        return "dates" if label.tz is None else "dates with a time zone"
    if isinstance(label, Number):
        return "numbers"
    return "text" if isinstance(label, str) else f"labels of type {type(label).__name__}"


# Spellings.


def _spelling(label: Any) -> str:
    """`text_of`, with a fraction in single precision, so that rounding does not show."""
    if isinstance(label, float) and not label.is_integer() and abs(label) < 2**24:
        return str(np.float32(label))
    return text_of(label)


def _outlines(labels: Any) -> list[bytes]:
    """The letters and digits of each label: quick to get, and equal for labels that are alike."""
    texts = as_tuple(labels) if _kind(labels) == "string" else map(_spelling, as_tuple(labels))
    plain = (
        text.rstrip()
        if text.isascii() and text.isprintable() and "<" not in text and ";" not in text
        else re.sub(r"[^\w!-~]", "", _folded(text))
        for text in texts
    )
    # All labels are cleaned at once, as the lines of one text, with a line end added at each end.
    lines = "\n".join(["", *plain, "", ""]).lower().replace(".0\n", "\n").replace(" ", "").encode()
    codes = np.frombuffer(lines, dtype=np.uint8)
    digit = _IS_DIGIT.take(codes)
    codes, after_digit, before_digit = codes[1:-1], digit[:-2], digit[2:]
    # Marks go unless they part two numbers, and so do the zeros that begin a number.
    dropped = _IS_MARK.take(codes) & ~(after_digit & before_digit)
    is_padding = (codes == ord("0")) & before_digit
    places = (is_padding & ~after_digit).nonzero()[0]
    while places.size:
        dropped[places] = True
        places = places[is_padding[places + 1]] + 1
    return codes[~dropped].tobytes().splitlines()


def _alike_pairs(labels: Sequence[Any]) -> Iterator[tuple[int, int]]:
    """The positions of labels that are alike, the earlier one first."""
    by_text: dict[str, int] = {}
    by_bare_text: dict[str, tuple[int, str]] = {}
    for second, label in enumerate(labels):
        text = _folded(_spelling(label))
        if (first := by_text.setdefault(text, second)) != second:
            if not _differ_in_earnest(labels[first], label):
                yield first, second
        elif bare := "".join(_pieces(text)):
            first, other = by_bare_text.setdefault(bare, (second, text))
            if first != second and _cut_alike(other, text):
                yield first, second


def _differ_in_earnest(first: Any, second: Any) -> bool:
    """Whether labels with one spelling hold other numbers, or the hour that a clock repeats."""
    if isinstance(first, Number) and isinstance(second, Number):
        low, high = float(first), float(second)  # type: ignore[arg-type]
        rounded = float(np.float32(low)) == high or float(np.float32(high)) == low
        return not (rounded or math.isclose(low, high, rel_tol=1e-12))
    if isinstance(first, datetime.datetime) and isinstance(second, datetime.datetime):
        return str(first.tzinfo) == str(second.tzinfo)
    # Row 1 and column 11 is not row 11 and column 1.
    ours, theirs = (re.findall(r"\d+", str(label)) for label in (first, second))
    return len(ours) == len(theirs) > 1 and list(map(float, ours)) != list(map(float, theirs))


def _describe(first: Any, second: Any) -> str:
    how, remedy = _difference(first, second)
    return f"Two labels differ only in {how}: {first!r} and {second!r}. If they are one, {remedy}."


def _difference(first: Any, second: Any) -> tuple[str, str]:
    """How two labels that are alike differ, and what would make them match."""
    families = {_family(first), _family(second)}
    if families == {"numbers"}:
        return "rounding", "use .astype(float).round(6), or whole numbers"
    if families <= {"dates", "dates with a time zone"}:
        return "time zone", "give them one with .dt.tz_localize()"
    if len(families) > 1:
        return "type", "give them one dtype"
    shorter, longer = sorted((first, second), key=lambda label: len(str(label)))
    replacement = f"use .replace({longer!r}, {shorter!r})"
    first, second = str(first), str(second)
    both = " ".join((first + second).split())
    if _folded(first) != _folded(second):
        return "punctuation", replacement
    if _MARKUP.search(both) or html.unescape(both) != both:
        return "markup or control characters", replacement
    if "".join(first.casefold().split()) == "".join(second.casefold().split()):
        return "case or spaces", "clean them, for example with .str.strip().str.lower()"
    if both.isascii():
        return "zeros", replacement
    return "spaces or encoding", "use encoding= and .str.normalize('NFKC')"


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
    return _PADDING.sub("", "".join(text.casefold().split()))


def _pieces(text: str) -> list[str]:
    """The text without its stray marks, cut where they stood."""
    if quoted := _QUOTED.fullmatch(text):
        text = quoted[1]
    return [piece for piece in _STRAY_MARKS.split(text) if piece]


def _cut_alike(first: str, second: str) -> bool:
    """False if the marks split the same letters in two ways, as in "ab-cde" and "abc-de"."""
    ours, theirs = (set(accumulate(map(len, _pieces(text)))) for text in (first, second))
    return ours <= theirs or theirs <= ours
