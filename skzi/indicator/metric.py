"""Spearman's correlation, squared and corrected for a response with many zeros."""

import numpy as np
from numpy.typing import ArrayLike

from .._input.table import Table
from .._input.vectors import read_weights
from .._resampling.ranks import tie_unless_harmless
from .._runtime.messages import warn
from ..exceptions import ResponseWarning
from .ranks import centred_ranks


def correlation_and_indicator(
    y: np.ndarray, index: np.ndarray, weights: np.ndarray | None = None
) -> tuple[float, float]:
    """Spearman's r and the signed indicator, for a `y` that varies; 0 for a constant index."""
    index = tie_unless_harmless(index)
    y_ranks, ranks = centred_ranks(y, weights), centred_ranks(index, weights)
    counts = np.ones(len(y)) if weights is None else weights
    y_squares, squares = (counts * y_ranks) @ y_ranks, (counts * ranks) @ ranks
    if squares == 0:
        return 0.0, 0.0
    r = float(np.clip((counts * y_ranks) @ ranks / np.sqrt(y_squares * squares), -1, 1))
    delta = 0.0
    if y.min() == 0:
        # The paper's sum(R²) - n0 (n0 + 1)² / 4, without the cancellation.
        zero = y == 0
        among_zeros = centred_ranks(index[zero], None if weights is None else weights[zero])
        delta = float((counts[zero] * among_zeros) @ among_zeros / y_squares)
    return r, r * abs(r) * (1 + delta)


def read_rank_weights(sample_weight: ArrayLike, rows: Table) -> np.ndarray:
    """Weights, the largest near 1: only their ratios count, and their cubes must stay finite."""
    weights = read_weights(sample_weight, rows)
    # A power of two changes no digit, so whole weights still act exactly as repeated rows.
    return np.ldexp(weights, -np.frexp(weights.max())[1])


def signed_indicator(y: np.ndarray, index: np.ndarray, weights: np.ndarray | None) -> float:
    """The indicator as a score: NaN, with a warning, for a constant `y`."""
    if weights is not None:
        y, index, weights = y[weights > 0], index[weights > 0], weights[weights > 0]
    y = tie_unless_harmless(y)
    if y.min() == y.max():
        what = "all zero" if y[0] == 0 else "constant"
        warn(
            f"y_true is {what}, so the indicator is undefined and scores NaN. In cross-validation, "
            "ZeroStratifiedShuffleSplit and ZeroStratifiedKFold (skzi.model_selection) keep "
            "non-zero rows in the test folds.",
            ResponseWarning,
        )
        return float("nan")
    return correlation_and_indicator(y, index, weights)[1]
