"""Warnings about text that was probably meant as something else."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._runtime.messages import warn
from ..exceptions import MisreadInputWarning

_NUMBER = re.compile(
    r"\s*[(<>]?\s*[-+−]?\s*[$€£]?\s*[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*[%$€£]?[-)]?\s*"
)
_DATE = re.compile(
    r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d)"
    r"|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4}"
    r"|\d\d?:\d\d(:\d\d)?)([T\s].*)?"
)
_WITH_UNIT = re.compile(r"\s*[-+−]?\d[\d.,]*\s*([^\W\d]|[°/²³]){1,6}\s*")
# What people type, and spreadsheets print, in place of a number.
_PLACEHOLDER = re.compile(r"\s*([-–—.?*/]*|n[./]?[ad]\.?|nan|null|none|missing|#.*)\s*", re.I)
_DECLARE = "If these really are categories, name the column in categorical_features."


def warn_if_not_categories(name: str, levels: Sequence[Any], codes: np.ndarray) -> None:
    """Warn when a text column looks like dates, numbers or row identifiers, or has blanks."""
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    n = int(counts.sum())
    if n == 0:
        return
    texts = [str(level) for level in levels]
    dates, numbers, units, placeholders = (
        np.array([pattern.fullmatch(text) is not None for text in texts])
        for pattern in (_DATE, _NUMBER, _WITH_UNIT, _PLACEHOLDER)
    )
    # A few values with units are doses or classes; many are measurements.
    if units.sum() > 10:
        numbers |= units
    if counts[dates].sum() > n / 2:
        warn(
            f"{name} holds dates or times as text, such as {texts[dates.argmax()]!r}, and is "
            f"read as categories. Convert it to a number, such as days since a start. "
            f"{_DECLARE}",
            MisreadInputWarning,
        )
    elif counts[numbers].sum() > n / 2 or (numbers.any() and numbers[~placeholders].mean() > 0.75):
        # Best shown is a value that kept the column from being read as numbers.
        unparsed = numbers & np.isnan(pd.to_numeric(texts, errors="coerce"))
        example = texts[(unparsed if unparsed.any() else numbers).argmax()]
        stray = "" if numbers.all() else f" beside {texts[numbers.argmin()]!r}"
        warn(
            f"{name} holds numbers as text, such as {example!r}{stray}, and is "
            "read as categories. Convert it with pandas.to_numeric, or read the file with "
            f"decimal=, thousands= or na_values=. {_DECLARE}",
            MisreadInputWarning,
        )
    elif blank := [text for text in texts if not text.strip()]:
        warn(
            f"{name} holds blank text, {blank[0]!r}, which is read as a category of its own. If it "
            f"means missing, replace it with None. {_DECLARE}",
            MisreadInputWarning,
        )
    elif n >= 20 and len(levels) > 0.9 * n:
        warn(
            f"{name} looks like an identifier: {len(levels)} different values in {n} rows, such "
            f"as {texts[0]!r}. Drop it from X. {_DECLARE}",
            MisreadInputWarning,
        )
