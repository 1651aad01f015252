"""Warnings about text that was probably meant as something else."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from .exceptions import warn

_NUMBER = re.compile(
    r"\s*[(<>]?\s*[-+−]?\s*[$€£]?\s*[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*[%$€£]?[-)]?\s*"
)
_DATE = re.compile(
    r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d)"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})([T\s].*)?"
)
_DECLARE = "If these really are categories, name the column in categorical_features."


def warn_if_near_duplicates(name: str, levels: Sequence[Any]) -> None:
    """Warn about levels that differ only in case, spaces or the encoding of accents."""
    seen: dict[str, str] = {}
    for level in levels:
        if isinstance(level, str):
            key = "".join(unicodedata.normalize("NFKC", level).casefold().split())
            if seen.setdefault(key, level) != level:
                warn(
                    f"{name} has values that differ only in case or spaces, such as "
                    f"{seen[key]!r} and {level!r}. They are kept apart. If they mean the same, "
                    "clean them first, for example with .str.strip().str.lower()."
                )
                return


def warn_if_not_categories(name: str, levels: Sequence[Any], codes: np.ndarray) -> None:
    """Warn when a text column looks like dates, numbers or row identifiers."""
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    n = int(counts.sum())
    if n == 0:
        return
    texts = [str(level) for level in levels]
    dates = np.array([_DATE.fullmatch(text) is not None for text in texts])
    numbers = np.array([_NUMBER.fullmatch(text) is not None for text in texts])
    if counts[dates].sum() > n / 2:
        warn(
            f"{name} holds dates as text, such as {texts[dates.argmax()]!r}, and is read as "
            f"categories. Convert it to a number, such as days since a start. {_DECLARE}"
        )
    elif counts[numbers].sum() > n / 2 or numbers.mean() > 0.75:
        stray = "" if numbers.all() else f" beside {texts[numbers.argmin()]!r}"
        warn(
            f"{name} holds numbers as text, such as {texts[numbers.argmax()]!r}{stray}, and is "
            "read as categories. Convert it with pandas.to_numeric, or read the file with "
            f"decimal=, thousands= or na_values=. {_DECLARE}"
        )
    elif n >= 20 and len(levels) > 0.9 * n:
        warn(
            f"{name} looks like an identifier: {len(levels)} different values in {n} rows, such "
            f"as {texts[0]!r}. Drop it from X. {_DECLARE}"
        )
