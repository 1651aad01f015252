"""One column of user input, read as numbers or as level codes."""

import datetime
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .series import as_series

MISSING = -1
UNSEEN = -2

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
_NUMPY_SCALARS = (np.number, np.bool_)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


@dataclass(frozen=True)
class Column:
    """A feature: float64 with NaN, or codes into `levels` with MISSING and UNSEEN.

    `values` may be a view of the user's data and must not be written to.
    """

    name: str
    position: int
    values: np.ndarray
    levels: tuple[Any, ...] | None = None
    unseen: tuple[Any, ...] = ()  # the values that UNSEEN stands for

    @property
    def is_categorical(self) -> bool:
        return self.levels is not None

    @property
    def missing(self) -> np.ndarray:
        return self.values == MISSING if self.is_categorical else np.isnan(self.values)


def factorize(series: pd.Series) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Codes and the levels that occur: in declared order if there is one, else sorted."""
    return _in_order(*_distinct(series))


def _distinct(series: pd.Series) -> tuple[np.ndarray, pd.Index, bool]:
    """Codes, the values that occur, and whether these are in their declared order."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.remove_unused_categories()
        return series.cat.codes.to_numpy().astype(np.intp), series.cat.categories, True
    codes, uniques = pd.factorize(series)
    return codes, uniques, False


def _in_order(
    codes: np.ndarray, uniques: pd.Index, has_order: bool
) -> tuple[np.ndarray, tuple[Any, ...]]:
    if has_order:
        return codes, tuple(uniques.tolist())
    levels = [v.item() if isinstance(v, _NUMPY_SCALARS) else v for v in uniques.tolist()]
    try:
        order = sorted(range(len(levels)), key=levels.__getitem__)
    except TypeError:
        order = sorted(
            range(len(levels)), key=lambda i: (type(levels[i]).__name__, repr(levels[i]))
        )
    # The extra last entry keeps MISSING as it is.
    recode = np.full(len(levels) + 1, MISSING, dtype=np.intp)
    recode[order] = np.arange(len(levels))
    return recode[codes], tuple(levels[i] for i in order)


def kind_of(series: pd.Series, name: str) -> str:
    """Classify as "number", "category", "text" or "empty"; raise for anything else."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype) or types.is_bool_dtype(dtype):
        return "category"
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} holds complex numbers.")
    if dtype.kind in "iuf":
        return "number"
    if isinstance(dtype, pd.StringDtype):
        return "text"
    present = series.dropna().to_numpy(dtype=object)
    inferred = types.infer_dtype(present)
    if inferred in _NUMBERS:
        return "number"
    if inferred in ("empty", "boolean", "string"):
        return {"empty": "empty", "boolean": "category", "string": "text"}[inferred]
    for value in present:
        if isinstance(value, (*_TIMES, np.timedelta64)):
            raise TypeError(
                f"{name} holds dates or times, such as '{value}'. Convert it to a number, "
                "such as days since a start, or to a category."
            )
        if isinstance(value, complex):
            raise ValueError(f"Complex data not supported: {name} holds {value!r}.")
        if not isinstance(value, str | bytes | Number | np.bool_ | pd.Interval):
            raise TypeError(
                f"{name} holds a {type(value).__name__}, {value!r}: each value of this "
                "argument must be a string or a number."
            )
    return "text" if any(isinstance(v, str | bytes | pd.Interval) for v in present) else "number"


def to_floats(series: pd.Series, name: str) -> np.ndarray:
    """Convert to float64 with NaN for missing values; text is an error."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufb":
        return series.to_numpy().astype(np.float64, copy=False)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if kind_of(series, name) == "text" and series.notna().any():
        present = series.dropna()
        unparsed = present[pd.to_numeric(present.astype(object), errors="coerce").isna().to_numpy()]
        example = (unparsed if len(unparsed) else present).iloc[0]
        raise ValueError(
            f"{name} must be numeric, but holds text such as {example!r}. Convert it with "
            "pandas.to_numeric, or read the file with decimal=, thousands= or na_values=."
        )
    out = np.full(len(series), np.nan)
    known = series.notna().to_numpy()
    out[known] = series[known].to_numpy(dtype=np.float64)
    return out


def learn_column(
    raw: np.ndarray | pd.Series, name: str, position: int, declared: bool, max_levels: int | None
) -> tuple[Column, bool]:
    """Type a training column; `declared` says that the user named it as categorical.

    Also returns whether it is categorical only because it holds text.
    """
    if isinstance(raw, np.ndarray) and not declared:
        return Column(name, position, raw.astype(np.float64, copy=False)), False
    series, shown = as_series(raw), f"Column {name!r}"
    kind = "category" if declared and series.dtype.kind in "mM" else kind_of(series, shown)
    if kind == "number" and not declared:
        return Column(name, position, to_floats(series, shown)), False
    codes, uniques, has_order = _distinct(series)
    # Counting the levels is quick; sorting and checking a million of them is not.
    if max_levels is not None and len(uniques) > max_levels:
        raise ValueError(
            f"{shown} has {len(uniques)} levels, too many to encode (the limit is {max_levels}), "
            f"such as {uniques[:1].tolist()[0]!r}. If it is an identifier, drop it. If it holds "
            "numbers or dates as text, convert it to numbers, or read the file with decimal=, "
            "thousands= or na_values=. Otherwise merge rare levels."
        )
    column = Column(name, position, *_in_order(codes, uniques, has_order))
    return column, kind == "text" and not declared


def apply_column(
    raw: np.ndarray | pd.Series, name: str, position: int, levels: tuple[Any, ...] | None
) -> Column:
    """Type a new column the way the training column was typed."""
    if levels is None and isinstance(raw, np.ndarray):
        return Column(name, position, raw.astype(np.float64, copy=False))
    if levels is None:
        return Column(name, position, to_floats(raw, f"Column {name!r}"))
    codes, found = factorize(as_series(raw))
    known = {level: code for code, level in enumerate(levels)}
    recode = np.array([*(known.get(level, UNSEEN) for level in found), MISSING], dtype=np.intp)
    unseen = tuple(level for level in found if level not in known)
    return Column(name, position, recode[codes], levels, unseen)
