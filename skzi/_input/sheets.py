"""Warnings about what a spreadsheet or a misread file leaves in a frame."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._runtime.messages import warn
from .columns import Column
from .containers import series_at

# What pandas and polars call a column without a header, and a second one with the same header.
_UNNAMED = re.compile(r"(Unnamed: \d+)?")
_RENAMED = re.compile(r"(.+)(\.1|_duplicated_0)")
_TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|totale?|totaal)\s*:?\s*", re.IGNORECASE)


def warn_if_misread_header(X: Any, names: Sequence[str], features: Sequence[int]) -> None:
    """Warn about names that show a wrong separator, a saved index or a repeated header."""
    in_use = {names[j] for j in features}
    for j in features if len(names) > 1 else [0]:
        name = names[j]
        for separator in ";\t|,":
            if separator in name:
                value = _example(X, j)
                if separator in str(value) or (len(names) == 1 and separator in ";\t"):
                    warn(
                        f"Column {name!r}, with values such as {value!r}, looks like several "
                        f"columns in one. Read the file with sep={separator!r}."
                    )
                    break
        if name in in_use and _UNNAMED.fullmatch(name):
            warn(
                f"Column {name!r}, with values such as {_example(X, j)!r}, had no header in its "
                "file and is used as a feature. If it holds row numbers, read the file with "
                "index_col=0; if a title stands above the header, with skiprows=. Otherwise drop "
                "or rename it."
            )
        elif (renamed := _RENAMED.fullmatch(name)) and renamed[1] in in_use:
            warn(
                f"Column {name!r}, with values such as {_example(X, j)!r}, looks like a second "
                f"column named {renamed[1]!r} in its file. Both are used: drop or rename one."
            )


def warn_if_stray_rows(X: Any, columns: Sequence[Column], refuse_empty: bool) -> None:
    """Report wholly empty rows, and a last row of totals."""
    if not columns:
        return
    empty = _empty_rows(X, columns)
    if empty.any():
        message = (
            f"X has {empty.sum()} wholly empty row(s): {columns[0].name!r} and every other column "
            f"hold NaN, first in row {empty.argmax()}. If they are blank lines of a file, drop "
            "them with .dropna(how='all')."
        )
        if refuse_empty:
            raise ValueError(message)
        warn(message)
    if evidence := _evidence_of_totals(columns):
        warn(
            f"The last row of X looks like a row of totals: {evidence}. It is used as an "
            "observation; if it is none, drop it with [:-1]."
        )


def _example(X: Any, position: int) -> Any:
    known = series_at(X, position).dropna()[:1].tolist()
    return known[0] if known else float("nan")


def _empty_rows(X: Any, columns: Sequence[Column]) -> np.ndarray:
    # With one column, a row with nothing known is ordinary missingness.
    empty = np.full(X.shape[0], X.shape[1] > 1)
    for column in columns:
        empty &= column.missing
        if not empty.any():
            return empty
    for position in set(range(X.shape[1])) - {column.position for column in columns}:
        empty &= series_at(X, position).isna().to_numpy()
    return empty


def _evidence_of_totals(columns: Sequence[Column]) -> str:
    evidence = ""
    for column in columns:
        last = column.values[-1]
        if column.levels is not None and last >= 0:
            label = column.levels[last]
            if _TOTAL.fullmatch(str(label)) and np.count_nonzero(column.values == last) == 1:
                return f"column {column.name!r} holds {label!r} there"
    for column in columns:
        if column.levels is None and np.isfinite(last := column.values[-1]):
            above = column.values[:-1]
            with np.errstate(over="ignore", invalid="ignore"):
                if not abs(np.nansum(above) - last) <= 1e-6 * abs(last):
                    return ""
            # In a short or sparse column, a value can equal the sum by chance.
            if np.count_nonzero(np.abs(above) > 0) >= 5 and abs(last) > np.nanmax(np.abs(above)):
                evidence = f"its {last:g} in column {column.name!r} is the sum of the rows above"
    return evidence
