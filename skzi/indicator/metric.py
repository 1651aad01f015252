"""Spearman's correlation, squared and corrected for a response with many zeros."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.metrics import make_scorer

from .._input.table import Table
from .._input.vectors import check_aligned, read_vector
from .._runtime.messages import warn
from .._runtime.params import check_bool


def centred_ranks(values: np.ndarray) -> np.ndarray:
    """Mid-ranks minus their mean."""
    return rankdata(values) - (len(values) + 1) / 2


def correlation_and_indicator(y: np.ndarray, index: np.ndarray) -> tuple[float, float]:
    """Spearman's r and the signed indicator, for a `y` that varies; 0 for a constant index."""
    y_ranks, ranks = centred_ranks(y), centred_ranks(index)
    y_squares, squares = y_ranks @ y_ranks, ranks @ ranks
    if squares == 0:
        return 0.0, 0.0
    r = float(np.clip(y_ranks @ ranks / np.sqrt(y_squares * squares), -1, 1))
    delta = 0.0
    if y.min() == 0:
        # The paper's sum(R²) - n0 (n0 + 1)² / 4, without the cancellation.
        among_zeros = centred_ranks(index[y == 0])
        delta = float(among_zeros @ among_zeros / y_squares)
    return r, r * abs(r) * (1 + delta)


def spearman_indicator(y_true: ArrayLike, y_score: ArrayLike, *, signed: bool = True) -> float:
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
    check_aligned(aligned, "y_score", Table.without_columns(y_true), "y_true")
    if len(y) == 0:
        raise ValueError("y_true and y_score are empty.")
    if y.min() == y.max():
        what = "all zero" if y[0] == 0 else "constant"
        warn(
            f"y_true is {what}, so the indicator is undefined and scores NaN. In cross-validation, "
            "ZeroStratifiedShuffleSplit and ZeroStratifiedKFold (skzi.model_selection) keep "
            "non-zero rows in the test folds."
        )
        return float("nan")
    value = correlation_and_indicator(y, index)[1]
    return value if signed else abs(value)


spearman_indicator_scorer = make_scorer(spearman_indicator)
"""For ``scoring=``: the signed indicator of any regressor's predictions."""
