"""One column of any library: as a pandas series, and then as numbers or as level codes."""

import datetime
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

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


def as_series(values: Any) -> pd.Series:
    """View a pandas or polars series, an Arrow array, a vector or a list as a pandas series."""
    if isinstance(values, np.ndarray):
        return pd.Series(values, dtype=object if values.dtype.kind in "OUS" else None, copy=False)
    if type(values).__module__.startswith("polars"):
        return _from_polars(values).rename(values.name or None)
    if is_arrow_array(values):
        values = pd.arrays.ArrowExtensionArray(values)
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    if isinstance(series.dtype, pd.ArrowDtype):
        return _from_arrow(series)
    return series


def is_arrow_array(values: Any) -> bool:
    """Whether `values` is a column of pyarrow, which need not be installed."""
    return type(values).__module__.startswith("pyarrow") and hasattr(values, "null_count")


def may_have_lost_digits(array: np.ndarray) -> bool:
    """Whether an array made from a list holds floats too large to tell integers apart."""
    return array.dtype.kind == "f" and bool((np.abs(array) >= np.float64(2**53)).any())


def _from_polars(values: Any) -> pd.Series:
    dtype, type_name = values.dtype, type(values.dtype).__name__
    if type_name == "Enum":
        return pd.Series(pd.Categorical(values.to_list(), list(dtype.categories), ordered=True))
    # NumPy has no integers of 128 bits.
    integer = dtype.is_integer() and not type_name.endswith("128")
    if integer and values.null_count():
        # polars would give floats here, in which long labels become equal.
        filled, missing = values.fill_null(0).to_numpy(), values.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(filled, missing))
    if integer or dtype.is_float():
        return pd.Series(values.to_numpy(), copy=False)
    listed = pd.Series(values.to_list(), dtype=object)
    return listed.astype("category") if type_name == "Categorical" else listed


def _from_arrow(series: pd.Series) -> pd.Series:
    """Replace the two Arrow types that pandas does not treat like its own."""
    import pyarrow as pa

    arrow_type = series.dtype.pyarrow_dtype
    if pa.types.is_null(arrow_type):
        return pd.Series(np.full(len(series), None), series.index, name=series.name)
    if not pa.types.is_dictionary(arrow_type):
        return series
    # Each chunk has its own dictionary, which may hold a null or one value twice.
    known: dict[Any, int] = {}
    codes = [np.empty(0, dtype=np.intp)]
    for chunk in series.array.__arrow_array__().chunks:
        labels = chunk.dictionary.to_pylist()
        recode = [-1 if pd.isna(label) else known.setdefault(label, len(known)) for label in labels]
        indices = chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        codes.append(np.array([*recode, -1])[indices])
    categorical = pd.Categorical.from_codes(np.concatenate(codes), list(known), arrow_type.ordered)
    if not arrow_type.ordered:
        # Such a dictionary is in the order of the rows, which must not choose the reference level.
        categorical = categorical.reorder_categories(sorted(known))
    return pd.Series(categorical, series.index, name=series.name)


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
