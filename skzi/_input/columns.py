"""One column of user input, read as numbers or as level codes."""

import datetime
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .text import warn_if_near_duplicates, warn_if_not_categories

MISSING = -1
UNSEEN = -2

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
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


def as_series(values: Any) -> pd.Series:
    """View a pandas or polars series, a vector or a list as a pandas series."""
    if isinstance(values, pd.Series):
        return values
    if type(values).__module__.startswith("polars"):
        dtype = values.dtype
        if hasattr(dtype, "categories") and type(dtype).__name__ == "Enum":
            return pd.Series(pd.Categorical(values.to_list(), list(dtype.categories), ordered=True))
        if dtype.is_integer() or dtype.is_float():
            return pd.Series(values.to_numpy(), copy=False)
        listed = pd.Series(values.to_list(), dtype=object)
        return listed.astype("category") if type(dtype).__name__ == "Categorical" else listed
    if isinstance(values, np.ndarray):
        return pd.Series(values, dtype=object if values.dtype.kind in "OUS" else None, copy=False)
    return pd.Series(values)


def factorize(series: pd.Series) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Codes and the levels that occur: in declared order if there is one, else sorted."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.remove_unused_categories()
        return series.cat.codes.to_numpy().astype(np.intp), tuple(series.cat.categories.tolist())
    codes, uniques = pd.factorize(series)
    levels = [v.item() if isinstance(v, np.number | np.bool_) else v for v in uniques.tolist()]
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


def learn_column(series: pd.Series, name: str, position: int, declared: bool) -> Column:
    """Read a training column; `declared` says that the user named it as categorical."""
    shown = f"Column {name!r}"
    kind = "category" if declared and series.dtype.kind in "mM" else kind_of(series, shown)
    if kind == "number" and not declared:
        return Column(name, position, to_floats(series, shown))
    codes, levels = factorize(series)
    if kind == "text" and not declared:
        warn_if_not_categories(shown, levels, codes)
    warn_if_near_duplicates(shown, levels)
    return Column(name, position, codes, levels)


def apply_column(
    series: pd.Series, name: str, position: int, levels: tuple[Any, ...] | None
) -> Column:
    """Read a new column the way the training column was read."""
    if levels is None:
        return Column(name, position, to_floats(series, f"Column {name!r}"))
    codes, found = factorize(series)
    known = {level: code for code, level in enumerate(levels)}
    recode = np.array([*(known.get(level, UNSEEN) for level in found), MISSING], dtype=np.intp)
    unseen = tuple(level for level in found if level not in known)
    return Column(name, position, recode[codes], levels, unseen)
