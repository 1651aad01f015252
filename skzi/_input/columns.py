"""One column of any library: as a pandas series, and then as numbers or as level codes."""

import datetime
import re
from dataclasses import dataclass
from importlib.util import find_spec
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._runtime.saved import saved
from .labels import MISSING, KnownLabels, as_tuple, distinct, in_order

UNSEEN = -2

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)
_WITH_COMMA = r"[-+−]?[\d. ]*,\d[\d.,]*([eE][-+]?\d+)?"


@saved("column")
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

    def labels(self) -> np.ndarray:
        """Each row's level, or None."""
        return np.fromiter([*(self.levels or ()), None], dtype=object)[self.values]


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
        codes = values.to_physical().cast(int).fill_null(MISSING).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, list(dtype.categories), ordered=True))
    if type_name == "Categorical":
        return _from_polars(values.cast(str)).astype("category")
    if type_name == "String" and find_spec("pyarrow"):
        return as_series(values.to_arrow())  # which makes no Python string for each row
    # NumPy has no integers of 128 bits.
    integer = dtype.is_integer() and not type_name.endswith("128")
    if integer and values.null_count():
        # polars would give floats here, in which long labels become equal.
        filled, missing = values.fill_null(0).to_numpy(), values.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(filled, missing))
    if integer or dtype.is_float() or (type_name == "Boolean" and not values.null_count()):
        return pd.Series(values.to_numpy(), copy=False)
    return pd.Series(values.to_list(), dtype=object)


def _from_arrow(series: pd.Series) -> pd.Series:
    """Replace the Arrow types that pandas does not treat like its own."""
    import pyarrow as pa

    arrow_type = series.dtype.pyarrow_dtype
    if pa.types.is_null(arrow_type):
        return pd.Series(np.full(len(series), None), series.index, name=series.name)
    arrow = series.array.__arrow_array__()
    if str(arrow_type) == "string_view":
        text = pd.arrays.ArrowExtensionArray(arrow.cast(pa.large_string()))
        return pd.Series(text, series.index, name=series.name)
    # Arrow takes NaN for a value, and compares times by rules of its own.
    if pa.types.is_floating(arrow_type) or pa.types.is_temporal(arrow_type):
        return arrow.to_pandas().set_axis(series.index).rename(series.name)
    if not pa.types.is_dictionary(arrow_type):
        return series
    # Each chunk has its own dictionary, which may hold a null or one value twice.
    known: dict[Any, int] = {}
    codes = [np.empty(0, dtype=np.intp)]
    for chunk in arrow.chunks:
        labels = chunk.dictionary.to_pylist()
        recode = [-1 if pd.isna(label) else known.setdefault(label, len(known)) for label in labels]
        indices = chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        codes.append(np.array([*recode, -1])[indices])
    categorical = pd.Categorical.from_codes(np.concatenate(codes), list(known), arrow_type.ordered)
    if not arrow_type.ordered:
        # Such a dictionary is in the order of the rows, which must not choose the reference level.
        categorical = categorical.reorder_categories(sorted(known))
    return pd.Series(categorical, series.index, name=series.name)


def _as_numbers(label: Any, example: Any) -> str:
    """Code that converts a column of times. Its origin is fixed, so that it suits new data too."""
    column = "X[column]" if label is None else f"X[{label!r}]"
    if isinstance(example, datetime.timedelta | np.timedelta64):
        return f"{column} = {column} / pd.Timedelta(days=1)"
    if isinstance(example, datetime.time):
        return f"{column} = [time.hour + time.minute / 60 for time in {column}]"
    dates = f"{column}.dt.start_time" if isinstance(example, pd.Period) else column
    origin = f"pd.Timestamp('{str(example)[:4]}', tz='UTC')"
    return f"{column} = (pd.to_datetime({dates}, utc=True) - {origin}) / pd.Timedelta(days=1)"


def kind_of(series: pd.Series, name: str) -> str:
    """Classify as "number", "category", "text" or "empty"; raise for anything else."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype) or types.is_bool_dtype(dtype):
        return "category"
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} holds complex numbers.")
    if dtype.kind in "iuf":
        return "number"
    if isinstance(dtype, pd.StringDtype) or dtype.kind == "U":
        return "text"
    present = series.dropna().to_numpy(dtype=object)
    inferred = types.infer_dtype(present)
    if inferred in _NUMBERS:
        return "number"
    if inferred in ("empty", "boolean", "string"):
        return {"empty": "empty", "boolean": "category", "string": "text"}[inferred]
    for value in present:
        if isinstance(value, _TIMES):
            raise TypeError(
                f"{name} holds dates or times, such as '{value}'. Convert it to a number, in new "
                f"data too, as with {_as_numbers(series.name, value)}. To use it as categories, "
                "name it in categorical_features, or write factor() around it in a formula."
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
        raise ValueError(f"{name} must be numeric, but holds text {_advice_on_text(series)}")
    out = np.full(len(series), np.nan)
    known = series.notna().to_numpy()
    out[known] = series[known].to_numpy(dtype=np.float64)
    return out


def _advice_on_text(series: pd.Series) -> str:
    """An example of the text in a column, and the way to numbers that suits it."""
    values = pd.Series(series.dropna().unique().tolist(), dtype=object)
    unparsed = values[pd.to_numeric(values, errors="coerce").isna()].tolist()
    if not unparsed:
        return f"such as {values[0]!r}. Convert it with pandas.to_numeric."
    for value in unparsed:
        if re.fullmatch(_WITH_COMMA, str(value).strip(" %$€£")):
            return f"such as {value!r}. Read the file with decimal=',' or thousands=','."
    if len(unparsed) < len(values):
        advice = "Correct it, or if it means missing, read the file with na_values=."
    else:
        advice = "Turn it into numbers, for example with .map() or .str.extract()."
    return f"such as {unparsed[0]!r}. {advice}"


def holds_times(raw: np.ndarray | pd.Series) -> bool:
    """Whether a column holds dates, times of day, periods or durations."""
    if raw.dtype.kind != "O" or isinstance(raw.dtype, pd.StringDtype):
        return raw.dtype.kind in "mM"
    return isinstance(next(iter(pd.Series(raw).dropna()), None), _TIMES)


def holds_long_integers(raw: np.ndarray | pd.Series) -> bool:
    """Whether a column holds integers that floats cannot tell apart."""
    return raw.dtype.kind in "iu" and bool(((raw > 2**53) | (raw < -(2**53))).any())


def learn_column(
    raw: np.ndarray | pd.Series, name: str, position: int, declared: bool, max_levels: int | None
) -> tuple[Column, bool]:
    """Type a training column; `declared` says that the user named it as categorical.

    Also returns whether it is categorical only because it holds text.
    """
    if isinstance(raw, np.ndarray) and not declared:
        return Column(name, position, raw.astype(np.float64, copy=False)), False
    series, shown = as_series(raw), f"Column {name!r}"
    kind = "category" if declared and holds_times(series) else kind_of(series, shown)
    if kind == "number" and not declared:
        return Column(name, position, to_floats(series, shown)), False
    codes, uniques = distinct(series)
    # Counting the levels is quick; sorting and checking a million of them is not.
    if max_levels is not None and len(uniques) > max_levels:
        raise ValueError(
            f"{shown} has {len(uniques)} levels, too many to encode (the limit is {max_levels}), "
            f"such as {uniques[:1].tolist()[0]!r}. If it is an identifier, drop it. If it holds "
            "numbers or dates as text, convert it to numbers, or read the file with decimal=, "
            "thousands= or na_values=. Otherwise merge rare levels."
        )
    codes, uniques = in_order(codes, uniques)
    return Column(name, position, codes, as_tuple(uniques)), kind == "text" and not declared


def apply_column(
    raw: np.ndarray | pd.Series, name: str, position: int, levels: tuple[Any, ...] | None
) -> Column:
    """Type a new column the way the training column was typed."""
    if levels is None and isinstance(raw, np.ndarray):
        return Column(name, position, raw.astype(np.float64, copy=False))
    if levels is None:
        return Column(name, position, to_floats(raw, f"Column {name!r}"))
    codes, found = distinct(as_series(raw))
    places = KnownLabels(levels).find(found)
    recode = np.append(np.where(places < 0, UNSEEN, places), MISSING)
    unseen = as_tuple(found[places < 0]) if (places < 0).any() else ()
    return Column(name, position, recode[codes], levels, unseen)
