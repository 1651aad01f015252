"""The numbers that come with each row beside X and y: weights, exposure and trials."""

from typing import Any

import numpy as np

from ..._input.table import Table
from ..._input.vectors import per_row, read_vector, read_weights
from ..._runtime.messages import warn
from ...exceptions import WeightWarning

WEIGHT_TYPES = ("frequency", "sampling")


def read_model_weights(sample_weight: Any, table: Table, weight_type: str) -> np.ndarray:
    """Frequencies as they are; sampling weights scaled to a mean of 1, as their scale is idle."""
    if weight_type == "frequency":
        return read_frequencies(sample_weight, table)
    weights = read_weights(sample_weight, table)
    return weights / weights[weights > 0].mean()


def read_frequencies(sample_weight: Any, table: Table) -> np.ndarray:
    """Weights that count rows. Fractions are probably sampling weights, and get a warning."""
    weights = read_weights(sample_weight, table)
    if sample_weight is not None:
        warn_if_fractional(weights)
    return weights


def warn_if_fractional(weights: np.ndarray) -> None:
    if (fractional := weights != np.floor(weights)).any():
        row = fractional.argmax()
        warn(
            f"sample_weight is {weights[row]:g} in row {row}, but is taken as the number of times "
            "that a row occurred, so errors and p-values depend on its scale. For survey or "
            "inverse-probability weights, fit a regressor with weight_type='sampling'.",
            WeightWarning,
        )


def read_role(table: Table, role: str, given: Any) -> dict[str, np.ndarray]:
    """By its role, a quantity from its column or its argument, which may be one number."""
    values, name = per_row(table, role, given, role)
    if values is None:
        return {}
    if isinstance(values, str):
        raise ValueError(f"To use a column, pass {role}={values!r} to the constructor.")
    if np.isscalar(values):
        values = np.full(table.n_rows, values)
    return {role: read_vector(values, name, table, nonnegative=True)}


def check_exposed(table: Table, known: dict[str, np.ndarray], y: np.ndarray) -> None:
    """Refuse a positive outcome without exposure."""
    if "exposure" in known and (impossible := (known["exposure"] == 0) & (y > 0)).any():
        name, row = per_row(table, "exposure", None, "exposure")[1], impossible.argmax()
        raise ValueError(f"{name} is zero in row {row}, where y is positive ({y[row]:g}).")
