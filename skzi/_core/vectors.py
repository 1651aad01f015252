"""Per-row inputs beside X: the response, weights, exposure and labels."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from .columns import MISSING, as_series, factorize, to_floats
from .exceptions import warn
from .table import Table, is_frame
from .text import warn_if_near_duplicates


def check_aligned(values: Any, name: str, table: Table) -> None:
    """Raise if `values` has another length than X, or X's pandas index in another order."""
    if len(values) != table.n_rows:
        raise ValueError(
            f"{name} has {len(values)} rows, but X has {table.n_rows}: "
            "inconsistent numbers of samples."
        )
    check_same_order(values, name, table.index)


def check_same_order(values: Any, name: str, ours: Any) -> None:
    """Raise if `values` has X's pandas index, `ours`, in another order."""
    if not isinstance(ours, pd.Index) or not isinstance(values, pd.Series | pd.DataFrame):
        return
    theirs = values.index
    if not ours.equals(theirs) and ours.nlevels == theirs.nlevels and set(ours) == set(theirs):
        differing = (i for i, (a, b) in enumerate(zip(ours, theirs, strict=True)) if a != b)
        if (row := next(differing, None)) is not None:
            raise ValueError(
                f"{name} has the index of X in another order: row {row} is '{theirs[row]}' there "
                f"and '{ours[row]}' in X. Rows are matched by position, so align it with "
                ".loc[X.index], or pass .to_numpy() if the order is right."
            )


def read_series(values: Any, name: str, table: Table | None) -> pd.Series:
    """Read one value per row, of any type. Without a table, the length is not checked."""
    if isinstance(values, list | tuple) and all(isinstance(v, tuple) for v in values):
        values = pd.Series(values, dtype=object)
    elif isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    elif isinstance(values, list | tuple) and any(isinstance(v, str) for v in values):
        values = np.array(values, dtype=object)
    elif not hasattr(values, "shape") or isinstance(values, np.matrix):
        values = np.asarray(values)
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    shape = values.shape
    if len(shape) == 2 and shape[1] == 1:
        if name == "y":
            warn(
                "A column-vector y was passed when a 1d array was expected. Please change the "
                "shape of y to (n_samples,), for example using ravel().",
                DataConversionWarning,
            )
        if isinstance(values, pd.DataFrame):
            values = values.iloc[:, 0]
        else:
            values = values.to_series(0) if is_frame(values) else values[:, 0]
    elif len(shape) != 1:
        raise ValueError(f"{name} should be a 1d array with one value per row; got shape {shape}.")
    if table is not None:
        check_aligned(values, name, table)
    return as_series(values)


def read_vector(
    values: Any, name: str, table: Table | None, nonnegative: bool = False
) -> np.ndarray:
    """Read finite numbers as a new float64 vector."""
    series = read_series(values, name, table)
    if isinstance(series.name, str) and series.name not in name:
        name = f"{name} (column {series.name!r})"
    out = np.array(to_floats(series, name))
    bad = ~np.isfinite(out)
    if bad.any():
        row = bad.argmax()
        what = "NaN" if np.isnan(out[row]) else "infinity"
        raise ValueError(f"Input {name} contains {what}, first in row {row}.")
    if nonnegative and (out < 0).any():
        row = (out < 0).argmax()
        raise ValueError(f"{name} must not be negative, but is {out[row]:g} in row {row}.")
    return out


def read_target(y: Any, table: Table | None, nonnegative: bool = False) -> np.ndarray:
    """Read a numeric response."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    return read_vector(y, "y", table, nonnegative)


def read_weights(sample_weight: Any, table: Table) -> np.ndarray:
    """Read frequency weights; ones for None."""
    if sample_weight is None:
        return np.ones(table.n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(table.n_rows, sample_weight)
    weights = read_vector(sample_weight, "sample_weight", table, nonnegative=True)
    if not weights.any():
        raise ValueError("sample_weight is all zero: at least one weight must be non-zero.")
    return weights


def read_labels(values: Any, name: str, table: Table | None) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Read labels of any hashable type, none missing, as codes and levels."""
    codes, levels = factorize(read_series(values, name, table))
    if (codes == MISSING).any():
        raise ValueError(
            f"{name} has missing labels, first in row {(codes == MISSING).argmax()}. "
            "Drop those rows or give them a label."
        )
    warn_if_near_duplicates(name, levels)
    return codes, levels


def per_row(table: Table, role: str, value: Any, argument: str) -> tuple[Any, str]:
    """Metadata from its column of X or from its fit argument, with a name for messages."""
    if role not in table.metadata:
        return value, argument
    name = table.schema.names[table.schema.metadata[role]]
    if value is not None:
        raise ValueError(f"Give either {role}={name!r} or the {argument} argument, not both.")
    return table.metadata[role], f"{role} column {name!r}"
