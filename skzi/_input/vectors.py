"""Per-row inputs beside X: the response, weights, exposure and labels."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from .._runtime.messages import listed, warn
from ..exceptions import MisreadInputWarning
from .columns import as_series, is_arrow_array, may_have_lost_digits, to_floats
from .containers import as_container, is_frame, series_at
from .labels import MISSING, as_tuple, check_labels, distinct, in_order
from .misreads import SHIFT_ADVICE
from .names import nearest_name
from .table import Table


def check_aligned(values: Any, name: str, table: Table, other: str = "X") -> None:
    """Raise if `values` has another length than X, or X's pandas index in another order."""
    if len(values) != table.n_rows:
        raise ValueError(
            f"{name} has {len(values)} rows, but {other} has {table.n_rows}: "
            "inconsistent numbers of samples."
        )
    if table.index is None or not isinstance(values, pd.Series | pd.DataFrame):
        return
    ours, theirs = table.index, values.index
    if ours.equals(theirs) or ours.nlevels != theirs.nlevels:
        return
    advice = (
        f"Rows are matched by position, so align it with .loc[{other}.index], or pass "
        ".to_numpy() if the order is right."
    )
    differing = (i for i, (a, b) in enumerate(zip(ours, theirs, strict=True)) if a != b)
    if (row := next(differing, None)) is None:
        return
    example = f"row {row} is '{theirs[row]}' there and '{ours[row]}' in {other}"
    if set(ours) == set(theirs):
        raise ValueError(f"{name} has the index of {other} in another order: {example}. {advice}")
    # All that a cross-validation fold sees of the same mistake. Dropping rows and then resetting
    # one index is harmless, and leaves the shared labels in order.
    if ours.is_unique and theirs.is_unique:
        places = ours.get_indexer(theirs)
        shared = places[places >= 0]
        if 2 * len(shared) >= len(ours) and (np.diff(shared) < 0).any():
            warn(
                f"{name} has much of the index of {other} in another order: {example}. {advice}",
                MisreadInputWarning,
            )


def read_series(values: Any, name: str, table: Table | None) -> pd.Series:
    """Read one value per row, of any type. Without a table, the length is not checked."""
    if isinstance(values, str):
        raise ValueError(
            f"{name} takes one value per row, not the name {values!r}. Pass the column itself."
        )
    if isinstance(values, list | tuple) and all(isinstance(v, tuple) for v in values):
        values = pd.Series(values, dtype=object)
    elif isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    elif isinstance(values, list | tuple) and any(isinstance(v, str) for v in values):
        values = np.array(values, dtype=object)
    elif is_arrow_array(values):
        values = as_series(values).array
    elif isinstance(values, list | tuple):
        array = np.asarray(values)
        values = np.array(values, dtype=object) if may_have_lost_digits(array) else array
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
            values = series_at(values, 0) if is_frame(values) else values[:, 0]
    elif len(shape) != 1:
        raise ValueError(f"{name} should be a 1d array with one value per row; got shape {shape}.")
    series = as_series(values)
    if table is not None:
        check_aligned(values, _with_column(name, series), table)
        if table.index is not None and not isinstance(values, pd.Series):
            # If the series is read again, its 0, 1, 2, ... must not pass for the user's index.
            series.index = table.index
    return series


def _with_column(name: str, series: pd.Series) -> str:
    named = isinstance(series.name, str) and series.name != name and repr(series.name) not in name
    return f"{name} (column {series.name!r})" if named else name


def _if_empty(series: pd.Series) -> str:
    """A further sentence for an error, if a named column has no value at all."""
    if series.name is None or len(series) < 2 or series.notna().any():
        return ""
    return f" The whole column is empty. {SHIFT_ADVICE}"


def read_vector(
    values: Any, name: str, table: Table | None, nonnegative: bool = False
) -> np.ndarray:
    """Read finite numbers as a new float64 vector."""
    series = read_series(values, name, table)
    name = _with_column(name, series)
    out = np.array(to_floats(series, name))
    bad = ~np.isfinite(out)
    if bad.any():
        row = bad.argmax()
        what = "NaN" if np.isnan(out[row]) else "infinity"
        raise ValueError(f"Input {name} contains {what}, first in row {row}.{_if_empty(series)}")
    if nonnegative and (out < 0).any():
        row = (out < 0).argmax()
        raise ValueError(f"{name} must not be negative, but is {out[row]:g} in row {row}.")
    return out


def column_in_place_of_y(X: Any, name: Any, argument: str) -> pd.Series:
    """The column of a frame that an argument names as the response."""
    return _column(X, name, f"y is None, and {argument} names the response {name!r}", "y")


def column_named(X: Any, name: str, argument: str) -> pd.Series:
    """The column of a frame that an argument names in place of holding its values."""
    return _column(X, name, f"{argument} names the column {name!r}", "the values")


def _column(X: Any, name: Any, opening: str, instead: str) -> pd.Series:
    X, labels = as_container(X, accept_sparse=True)
    if labels is None:
        raise ValueError(f"{opening}, but X has no column names. Pass a frame, or pass {instead}.")
    names = [str(label) for label in labels]
    if str(name) not in names:
        raise ValueError(
            f"{opening}, which X lacks. Pass {instead}, or keep that column in X, also through the "
            f"steps of a Pipeline. The columns are {listed(names, 30)}.{nearest_name(name, names)}"
        )
    return series_at(X, names.index(str(name)))


def read_target(y: Any, table: Table | None, nonnegative: bool = False) -> np.ndarray:
    """Read a numeric response."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. Only a model whose "
            "formula has a left side, as in 'count ~ depth', can take y from X."
        )
    target = read_vector(y, "y", table, nonnegative)
    for column in table.columns if table is not None and hasattr(y, "name") else ():
        if column.name == str(y.name) and np.array_equal(column.values, target):
            warn(
                f"Column {column.name!r} of X is y itself, and is used as a feature. Drop it.",
                MisreadInputWarning,
            )
    return target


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
    series = read_series(values, name, table)
    name = _with_column(name, series)
    codes, labels = in_order(*distinct(series))
    if (codes == MISSING).any():
        raise ValueError(
            f"{name} has missing labels, first in row {(codes == MISSING).argmax()}. "
            f"Drop those rows or give them a label.{_if_empty(series)}"
        )
    check_labels(name, labels, series.dtype)
    return codes, as_tuple(labels)


def per_row(table: Table, role: str, value: Any, argument: str) -> tuple[Any, str]:
    """Metadata from its column of X or from its fit argument, with a name for messages."""
    if role not in table.metadata:
        return value, argument
    name = table.schema.names[table.schema.metadata[role]]
    if value is not None:
        raise ValueError(f"Give either {role}={name!r} or the {argument} argument, not both.")
    return table.metadata[role], f"{role} column {name!r}"


def read_row_labels(
    table: Table, role: str, value: Any, argument: str
) -> tuple[np.ndarray, tuple[Any, ...]] | None:
    """`read_labels` of the role's column or its fit argument; None if there is neither."""
    # Routing hands the splitter's groups to every step; a copy of the column does no harm.
    if role in table.metadata and value is not None:
        column = read_labels(*per_row(table, role, None, argument), table)
        given = read_labels(value, argument, table)
        if len(np.unique(column[0] * len(given[1]) + given[0])) == len(given[1]) == len(column[1]):
            return column
    raw, name = per_row(table, role, value, argument)
    return None if raw is None else read_labels(raw, name, table)
