"""The user's shares, checked."""

from typing import Any

import numpy as np

from .._input.table import Table
from .._input.vectors import read_target

# Up to this far from 1, a sum of shares counts as 1.
ROUNDING = 1e-6


def read_shares(y: Any, table: Table) -> np.ndarray:
    """Read a response between 0 and 1, both included."""
    shares = read_target(y, table, nonnegative=True)
    if (shares > 1).any():
        row = (shares > 1).argmax()
        raise ValueError(
            f"y must be a proportion between 0 and 1, but is {float(shares[row])!r} in row {row}. "
            f"{_advice(shares)}"
        )
    return shares


def _advice(values: np.ndarray) -> str:
    others = "For successes out of trials use BinomialRegressor, and for amounts TwoPartRegressor."
    if values.max() <= 1 + ROUNDING:
        return "That looks like a rounding error: set such values to exactly 1."
    if values.max() <= 100 * (1 + ROUNDING):
        return f"The values look like percentages: if they are, divide them by 100. {others}"
    return others
