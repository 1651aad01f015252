"""One column of pandas, polars, Arrow or NumPy as a pandas series, with no value changed."""

from typing import Any

import numpy as np
import pandas as pd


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
