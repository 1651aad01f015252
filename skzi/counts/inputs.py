"""The user's counts, successes and trials, checked."""

from typing import Any

import numpy as np

from .._input.table import Table
from .._input.vectors import per_row, read_target
from .._regression.training.per_row import read_role
from .._runtime.limits import MAX_COUNT
from .._runtime.messages import warn
from ..exceptions import ResponseWarning

# Up to here, floats tell every whole number from the next.
MAX_TRIALS = 1e15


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
            "extended to them, but is no longer a probability, and a hurdle model takes those "
            "below 1 for 1. For rates, pass the counts and an exposure. For proportions use "
            "ZIBetaRegressor, and for amounts TwoPartRegressor.",
            ResponseWarning,
        )
    return counts


def read_trials(table: Table, trials: Any) -> dict[str, np.ndarray]:
    """Read any numbers of trials from their column or their argument, which may be one number."""
    known = read_role(table, "trials", trials)
    for values in known.values():
        if (bad := (values != np.floor(values)) | (values > MAX_TRIALS)).any():
            name, row = per_row(table, "trials", None, "trials")[1], bad.argmax()
            raise ValueError(
                f"{name} must hold whole numbers up to {MAX_TRIALS:g}, but is "
                f"{float(values[row])!r} in row {row}."
            )
    return known


def read_successes(y: Any, table: Table) -> np.ndarray:
    """Read a response of whole, non-negative numbers."""
    successes = read_target(y, table, nonnegative=True)
    if (fractional := successes != np.floor(successes)).any():
        row = fractional.argmax()
        advice = "If y is a proportion times the trials, round it."
        if successes.max() <= 1:
            advice = (
                "These look like proportions: multiply them by the trials and round, or use "
                "ZIBetaRegressor if the trials are not known."
            )
        raise ValueError(
            f"y must be a whole number of successes, but is {float(successes[row])!r} in row "
            f"{row}. {advice}"
        )
    return successes


def check_within_trials(successes: np.ndarray, trials: np.ndarray) -> None:
    """Refuse more successes than trials."""
    if (excess := successes > trials).any():
        row = excess.argmax()
        advice = "The trials are the successes and the failures together."
        if (trials == 1).all():
            advice = "Pass trials=, or name their column in the constructor."
        raise ValueError(
            f"y counts more successes than there are trials: {successes[row]:g} of "
            f"{trials[row]:g} in row {row}. {advice}"
        )


def table_without_features(y: Any) -> Table:
    """A stand-in for X, against which per-row arguments are checked when there is only y."""
    if not len(read_target(y, None)):
        raise ValueError("y is empty.")
    return Table.without_columns(y)
