"""Signs of a misread file in typed columns: its layout, and text that is not categories."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._runtime.messages import warn
from ..exceptions import MisreadInputWarning
from .columns import Column
from .labels import is_blank

SEPARATORS = ";\t|,"
# What pandas does when each row has one field more than the header.
SHIFT_ADVICE = (
    "If the rows of its file end in a separator, pandas has taken the first column for the index "
    "and moved the others under the wrong names: read the file with index_col=False."
)

# What pandas and polars call a column without a header, and a second one with the same header.
_UNNAMED = re.compile(r"\s*|Unnamed: \d+|_duplicated_\d+|__index_level_\d+__")
_RENAMED = re.compile(r"(.+)(\.1|_duplicated_0)")
_TOTAL = re.compile(
    r"\s*((grand|row|col|column)[ _.]?)?(totals?|sums?|summe|gesamt|totale|totaal)\s*:?\s*", re.I
)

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


def check_header(columns: Sequence[Column], width: int) -> None:
    """Warn about names that show a wrong separator, a saved index or a repeated header."""
    in_use = {column.name for column in columns}
    for column in columns:
        name = column.name
        for separator in SEPARATORS:
            if separator in name and (
                separator in str(_example(column)) or (width == 1 and separator in ";\t")
            ):
                _warn_about(
                    column,
                    f"looks like several columns in one. Read the file with sep={separator!r}.",
                )
                break
        if _UNNAMED.fullmatch(name):
            if not _is_empty(column):
                _warn_about(
                    column,
                    "had no header in its file and is used as a feature. If it holds row numbers, "
                    "read the file with index_col=0; if a title stands above the header, with "
                    "skiprows=. Otherwise drop or rename it.",
                )
        elif (renamed := _RENAMED.fullmatch(name)) and renamed[1] in in_use:
            _warn_about(
                column,
                f"looks like a second column named {renamed[1]!r} in its file. Both are used: "
                "drop or rename one.",
            )


def check_empty_columns(
    columns: Sequence[Column], index: pd.Index | None, empty_last: str | None, refuse: bool
) -> None:
    """Report the empty column that comes of rows that end in a separator.

    `empty_last` is the name of X's last column if that has no values, be it a feature or not.
    """
    for column in columns:
        if is_filler(column):
            _report(
                f"Column {column.name!r} has no header and only missing values (NaN), as when "
                "each line of a file ends in a separator. Drop it, or read the file with usecols= "
                "(in polars, columns=).",
                refuse,
            )
            return
    if index is None or len(index) < 2 or any(name is not None for name in index.names):
        return
    empty = [column.name for column in columns if _is_empty(column)]
    if empty_last is not None and _UNNAMED.fullmatch(empty_last):
        empty_last = None
    if not empty and empty_last is None:
        return
    # An index that may be row numbers is weak evidence, so the empty column must be a feature in
    # the last place, and one that would be refused anyway.
    if _holds_data(index) or (empty_last in empty and refuse):
        name = empty[-1] if empty_last is None else empty_last
        _report(
            f"Column {name!r} contains missing values (NaN) in every row, and the index of X "
            f"holds values such as {index[:1].tolist()[0]!r}. {SHIFT_ADVICE} "
            "Otherwise drop the column.",
            refuse and name in empty,
        )


def check_empty_rows(
    columns: Sequence[Column], metadata: Sequence[pd.Series], refuse: bool
) -> None:
    """Report rows without any value. The features and the metadata must be all of X."""
    # With one column, a row with nothing known is ordinary missingness.
    if not columns or len(columns) + len(metadata) < 2:
        return
    empty = columns[0].missing
    for column in columns[1:]:
        if not empty.any():
            return
        empty = empty & column.missing
    for series in metadata:
        empty = empty & series.isna().to_numpy()
    n_empty = int(empty.sum())
    # Gaps all through the table come from columns that were recorded together.
    widespread = n_empty > max(10, len(empty) / 10) and not empty[-n_empty:].all()
    if n_empty and not widespread:
        _report(
            f"X has {n_empty} wholly empty row(s): {columns[0].name!r} and every other column "
            f"hold NaN, first in row {empty.argmax()}. If they are blank lines of a file, drop "
            "them with .dropna(how='all').",
            refuse,
        )


def check_totals(columns: Sequence[Column]) -> None:
    """Warn about a last row of totals."""
    if evidence := _label_of_totals(columns) or _sums_of_columns(columns):
        warn(
            f"The last row of X looks like a row of totals: {evidence}. It is used as an "
            "observation; if it is none, drop it with [:-1].",
            MisreadInputWarning,
        )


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
    elif blank := list(filter(is_blank, texts)):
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


def is_total(label: Any) -> bool:
    """Whether a label is one that spreadsheets give to a row or column of totals."""
    return isinstance(label, str) and _TOTAL.fullmatch(label) is not None


def separator_advice(names: Sequence[Any]) -> str:
    """A sentence for an error, if the names of a table without enough columns show the cause."""
    for separator in (*SEPARATORS, " "):
        for name in map(str, names):
            if name.strip().count(separator) > (separator == " "):
                return (
                    f" Its header {name[:60]!r} looks like several columns in one: read the file "
                    f"with sep={separator!r}."
                )
    return ""


def is_filler(column: Column) -> bool:
    """Whether a column has neither a header nor a value."""
    return _is_empty(column) and _UNNAMED.fullmatch(column.name) is not None


def _report(message: str, refuse: bool) -> None:
    if refuse:
        raise ValueError(message)
    warn(message, MisreadInputWarning)


def _warn_about(column: Column, finding: str) -> None:
    warn(
        f"Column {column.name!r}, with values such as {_example(column)!r}, {finding}",
        MisreadInputWarning,
    )


def _example(column: Column) -> Any:
    known = column.values[~column.missing]
    if not known.size:
        return float("nan")
    if column.levels is not None:
        return column.levels[known[0]]
    return int(known[0]) if known[0].is_integer() else float(known[0])


def _is_empty(column: Column) -> bool:
    """Whether a column holds nothing, or nothing but spaces."""
    if column.levels is not None:
        return all(isinstance(level, str) and not level.strip() for level in column.levels)
    first = column.values[0]
    return bool(first != first and column.missing.all())


def _holds_data(index: pd.Index) -> bool:
    """Whether an index looks like a column of a file, and not like the numbers of some rows."""
    if index.dtype.kind not in "iu":
        return index.dtype.kind not in "mM"
    counts_from_one = index.equals(pd.RangeIndex(1, len(index) + 1))
    # Filtering a frame, or cutting a fold from it, leaves rising numbers of any size.
    identifiers = index.min() > 5 * len(index) and not index.is_monotonic_increasing
    return bool(counts_from_one or not index.is_unique or identifiers)


def _label_of_totals(columns: Sequence[Column]) -> str:
    for column in columns:
        if column.levels is not None and (last := column.values[-1]) >= 0:
            label = column.levels[last]
            if is_total(label) and np.count_nonzero(column.values == last) == 1:
                return f"column {column.name!r} holds {label!r} there"
    return ""


def _sums_of_columns(columns: Sequence[Column]) -> str:
    evidence = ""
    for column in columns:
        if column.levels is None and np.isfinite(last := column.values[-1]):
            above = column.values[:-1]
            with np.errstate(over="ignore", invalid="ignore"):
                total = above.sum()
                total = np.nansum(above) if np.isnan(total) else total
                if not abs(total - last) <= 1e-6 * abs(last):
                    return ""
            # In a short or sparse column, a value can equal the sum by chance.
            if np.count_nonzero(np.abs(above) > 0) >= 5 and abs(last) > np.nanmax(np.abs(above)):
                evidence = f"its {last:g} in column {column.name!r} is the sum of the rows above"
    return evidence
