"""The user's counts, exposure and columns, checked and turned into a `Sample`."""

from typing import Any

import numpy as np

from .._input.design import Design
from .._input.table import Table
from .._input.vectors import per_row, read_target, read_vector, read_weights
from .._runtime.limits import MAX_COUNT, check_coefficients
from .._runtime.messages import warn
from .blocks import Sample


def read_counts(y: Any, table: Table | None) -> np.ndarray:
    """Read a non-negative response, and warn if it is not whole."""
    counts = read_target(y, table, nonnegative=True)
    if (counts > MAX_COUNT).any():
        row = (counts > MAX_COUNT).argmax()
        raise ValueError(f"y is {counts[row]:g} in row {row}; the limit is {MAX_COUNT:g}.")
    fractional = counts != np.floor(counts)
    if fractional.any():
        row = fractional.argmax()
        warn(
            f"y has non-integer values, first {counts[row]:g} in row {row}. The likelihood is "
            "extended to them, but is no longer a probability. For rates, pass the counts and "
            "an exposure."
        )
    return counts


def read_exposure(table: Table, exposure: Any, y: np.ndarray | None = None) -> np.ndarray | None:
    """Read the exposure from its column or its argument, which may be one number."""
    values, name = per_row(table, "exposure", exposure, "exposure")
    if values is None:
        return None
    if isinstance(values, str):
        raise ValueError(f"To use a column, pass exposure={values!r} to the constructor.")
    if np.isscalar(values):
        values = np.full(table.n_rows, values)
    out = read_vector(values, name, table, nonnegative=True)
    if y is not None and (impossible := (out == 0) & (y > 0)).any():
        row = impossible.argmax()
        raise ValueError(f"{name} is zero in row {row}, where the count is positive ({y[row]:g}).")
    return out


def matrices(table: Table, count: Design, zero: Design) -> tuple[Any, Any]:
    """Both parts' designs; one object if they are the same."""
    X = count.matrix(table)
    return X, X if zero == count else zero.matrix(table)


def read_sample(
    table: Table, y: Any, sample_weight: Any, exposure: Any, count_features: Any, zero_features: Any
) -> tuple[Sample, Design, Design]:
    """The training rows, and the encodings of the count and zero parts."""
    counts, weights = read_counts(y, table), read_weights(sample_weight, table)
    exposure = read_exposure(table, exposure, counts * (weights > 0))
    count = Design.learn(table.select(count_features, "count_features"))
    zero = Design.learn(table.select(zero_features, "zero_features"))
    check_coefficients(
        len(count.terms) + len(zero.terms),
        "Merge rare levels, or choose columns with count_features and zero_features.",
    )
    return Sample(*matrices(table, count, zero), counts, weights, exposure), count, zero


def table_without_features(y: Any) -> Table:
    """A stand-in for X, against which per-row arguments are checked when there is only y."""
    if not len(read_target(y, None)):
        raise ValueError("y is empty.")
    return Table.without_columns(y)
