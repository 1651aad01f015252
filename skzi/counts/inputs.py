"""The user's counts and exposure, checked."""

from typing import Any

import numpy as np

from .._input.table import Table
from .._input.vectors import per_row, read_target, read_vector
from .._runtime.limits import MAX_COUNT
from .._runtime.messages import warn
from ..exceptions import ResponseWarning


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
            "an exposure.",
            ResponseWarning,
        )
    return counts


def read_exposure(table: Table, exposure: Any) -> dict[str, np.ndarray]:
    """Read any exposure from its column or its argument, which may be one number."""
    values, name = per_row(table, "exposure", exposure, "exposure")
    if values is None:
        return {}
    if isinstance(values, str):
        raise ValueError(f"To use a column, pass exposure={values!r} to the constructor.")
    if np.isscalar(values):
        values = np.full(table.n_rows, values)
    return {"exposure": read_vector(values, name, table, nonnegative=True)}


def check_exposed(table: Table, known: dict[str, np.ndarray], counts: np.ndarray) -> None:
    """Refuse a positive count without exposure."""
    if "exposure" in known and (impossible := (known["exposure"] == 0) & (counts > 0)).any():
        name, row = per_row(table, "exposure", None, "exposure")[1], impossible.argmax()
        raise ValueError(
            f"{name} is zero in row {row}, where the count is positive ({counts[row]:g})."
        )


def table_without_features(y: Any) -> Table:
    """A stand-in for X, against which per-row arguments are checked when there is only y."""
    if not len(read_target(y, None)):
        raise ValueError("y is empty.")
    return Table.without_columns(y)
