"""The two meanings of sample_weight."""

from typing import Any

import numpy as np

from .._input.table import Table
from .._input.vectors import read_weights
from .._runtime.messages import warn
from ..exceptions import WeightWarning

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


def refuse_sampling_weights(model: Any, what: str) -> None:
    """Raise if a fitted model has only a pseudo-likelihood."""
    if getattr(getattr(model, "_estimates", None), "sampling", False):
        raise ValueError(
            f"{what} needs a true likelihood, which weight_type='sampling' does not give. Use the "
            "Wald tests of summary() and term_tests()."
        )
