"""Spearman's correlation, squared and corrected for a response with many zeros."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.metrics import make_scorer

from .._input.table import Table
from .._input.vectors import check_aligned, read_vector, read_weights
from .._runtime.messages import warn
from .._runtime.params import check_bool
from ..exceptions import ResponseWarning
from .ranks import centred_ranks


def correlation_and_indicator(
    y: np.ndarray, index: np.ndarray, weights: np.ndarray | None = None
) -> tuple[float, float]:
    """Spearman's r and the signed indicator, for a `y` that varies; 0 for a constant index."""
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


def spearman_indicator(
    y_true: ArrayLike,
    y_score: ArrayLike,
    *,
    signed: bool = True,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Share of the attainable squared rank correlation that a score reaches.

    The zeros of `y_true` all tie, so a score that tells them apart cannot reach a Spearman
    correlation r of 1. The indicator ``r² (1 + Δ)`` makes up for that: it is 1 when the score
    puts the zeros lowest, in any order, and ranks the other rows as `y_true` does.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        The response. Unless its smallest value is 0, Δ is 0.
    y_score : array-like of shape (n_samples,)
        Predictions or an index. Only their ranks count.
    signed : bool, default=True
        Give the result the sign of r, so that a backwards score is not rewarded.
        False gives the paper's definition.
    sample_weight : array-like of shape (n_samples,), default=None
        A row of weight 2 counts as two equal rows. Only the ratios of the weights matter.

    Returns
    -------
    float
        The indicator. It is 0 for a constant `y_score`, and NaN, with a warning, for a
        constant `y_true`.

    Examples
    --------
    >>> from skzi.metrics import spearman_indicator
    >>> round(spearman_indicator([0, 0, 0, 0.2, 0.8], [3, 1, 2, 4, 5]), 6)
    1.0
    >>> round(spearman_indicator([0, 0, 0, 0.2, 0.8], [3, 5, 4, 2, 1]), 6)
    -1.0
    """
    check_bool("signed", signed)
    y = read_vector(y_true, "y_true", None)
    index = read_vector(y_score, "y_score", None)
    aligned = y_score if isinstance(y_score, pd.Series) else index
    rows = Table.without_columns(y_true)
    check_aligned(aligned, "y_score", rows, "y_true")
    if len(y) == 0:
        raise ValueError("y_true and y_score are empty.")
    weights = None
    if sample_weight is not None:
        weights = read_rank_weights(sample_weight, rows)
        y, index, weights = y[weights > 0], index[weights > 0], weights[weights > 0]
    if y.min() == y.max():
        what = "all zero" if y[0] == 0 else "constant"
        warn(
            f"y_true is {what}, so the indicator is undefined and scores NaN. In cross-validation, "
            "ZeroStratifiedShuffleSplit and ZeroStratifiedKFold (skzi.model_selection) keep "
            "non-zero rows in the test folds.",
            ResponseWarning,
        )
        return float("nan")
    value = correlation_and_indicator(y, index, weights)[1]
    return value if signed else abs(value)


def _make_scorer() -> Any:
    # scikit-learn takes a request only while routing is on.
    with config_context(enable_metadata_routing=True):
        return make_scorer(spearman_indicator).set_score_request(sample_weight=True)


spearman_indicator_scorer = _make_scorer()
"""For ``scoring=``: the signed indicator of any regressor's predictions."""
