"""Single columns of the user's X: reading one, and copies of X in which some are changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.columns import Column, holds_times, learn_column
from .._input.containers import (
    Opened,
    is_arrow_table,
    is_frame,
    labels_of,
    open_training,
    series_at,
)
from .._input.table import Table
from .._input.vectors import read_series


def open_rows(X: Any) -> Opened:
    """X as a frame, an array or a sparse matrix, with the names of its columns."""
    return open_training(None, X, accept_sparse=True)


def read_column(data: Opened, key: Any, argument: str) -> Column:
    """The column with this name or position, as numbers or as levels."""
    position = data.locate([key], argument)[0]
    return _typed(series_at(data.container, position), data.names[position], position)


def read_either(X: Any, x: Any, argument: str) -> Column:
    """A column of X by its name or position, or values that are given beside X (position -1)."""
    is_key = np.ndim(x) == 0 or (isinstance(x, tuple) and x in (labels_of(X) or ()))
    return read_column(open_rows(X), x, argument) if is_key else read_values(x, X, argument)


def read_values(values: Any, X: Any, argument: str) -> Column:
    """One value for each row of X, as a column with the name of its series, if that has one."""
    series = read_series(values, argument, Table.without_columns(X))
    return _typed(series, argument if series.name is None else str(series.name), -1)


def _typed(series: pd.Series, name: str, position: int) -> Column:
    column = learn_column(series, name, position, declared=holds_times(series), max_levels=None)[0]
    if column.missing.all():
        raise ValueError(f"Column {name!r} has only missing values.")
    if np.isinf(column.values).any():
        row = np.isinf(column.values).argmax()
        raise ValueError(f"Column {name!r} contains infinity, first in row {row}.")
    return column


def with_constants(X: Any, constants: Mapping[int, Any]) -> Any:
    """A copy of X in which the columns at some positions hold one value in every row."""
    n_rows = X.shape[0]
    if isinstance(X, pd.DataFrame):
        X = X.copy(deep=False)
        for position, value in constants.items():
            dtype = X.dtypes.iloc[position]
            if isinstance(value, float) and dtype.kind in "iuf":
                dtype = dtype if dtype.kind != "f" and _fits_integer(value) else np.dtype(float)
            X.isetitem(position, pd.Series([value], dtype=dtype).array.repeat(n_rows))
        return X
    if is_arrow_table(X):
        import pyarrow as pa

        for position, value in constants.items():
            X = X.set_column(position, X.field(position).name, pa.repeat(value, n_rows))
        return X
    if is_frame(X):
        import polars as pl

        for position, value in constants.items():
            dtype = X.dtypes[position]
            if isinstance(value, float) and not (dtype.is_integer() and _fits_integer(value)):
                dtype = pl.Float64
            X = X.with_columns(pl.lit(value).cast(dtype).alias(X.columns[position]))
        return X
    if sparse.issparse(X):
        for position, value in constants.items():
            change = value - X[:, [position]].toarray().ravel()
            X = X + type(X)((change, (np.arange(n_rows), np.full(n_rows, position))), X.shape)
        return X
    X = X.astype({"i": float, "u": float, "f": float, "U": object}.get(X.dtype.kind, X.dtype))
    for position, value in constants.items():
        X[:, position] = value
    return X


def with_numbers(X: Any, columns: Mapping[int, np.ndarray]) -> Any:
    """A copy of X in which the columns at some positions hold other numbers, one for each row."""
    X = with_constants(X, dict.fromkeys(columns, 0.5))  # which makes them floats
    for position, values in columns.items():
        if isinstance(X, pd.DataFrame):
            X.isetitem(position, values)
        elif is_arrow_table(X):
            X = X.set_column(position, X.field(position).name, [values])
        elif is_frame(X):
            X = X.with_columns(**{X.columns[position]: values})
        elif sparse.issparse(X):
            X = X + type(X)(
                (values - 0.5, (np.arange(len(values)), np.full(len(values), position))), X.shape
            )
        else:
            X[:, position] = values
    return X


def _fits_integer(value: float) -> bool:
    """Whether a column of any integer type can hold this number."""
    return value.is_integer() and 0 <= value <= 127
