"""Scores and residuals for mostly-zero responses, and scorers for searches."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.metrics import make_scorer
from sklearn.utils.metadata_routing import MetadataRequest

from ._input.table import Table
from ._input.vectors import check_aligned, read_series, read_vector, read_weights
from ._regression.fitted.ranked import scores_of_steps, scores_of_table
from ._regression.predictive import takes_row_values
from ._regression.questions.outcomes import (
    goes_by_block,
    model_outcomes,
    read_outcomes,
    unwrap_with_y,
)
from ._regression.questions.residuals import residuals_of
from ._regression.tolerances import RANKED_TAIL
from ._runtime.params import check_bool
from .indicator.metric import read_rank_weights, signed_indicator

__all__ = [
    "continuous_ranked_probability_score",
    "continuous_ranked_probability_scorer",
    "log_likelihood_scorer",
    "quantile_residuals",
    "ranked_probability_score",
    "ranked_probability_scorer",
    "spearman_indicator",
    "spearman_indicator_scorer",
]

# A model from elsewhere is scored in at most this many steps between counts.
_STEPS = 1000


def ranked_probability_score(
    y_true: Any, pmf: Any, values: Any = None, *, sample_weight: Any = None
) -> float:
    """Compute the mean ranked probability score; lower is better.

    It is the integral over t of (F(t) - [y <= t])², which for counts is the sum over all
    whole t. It is in the units of y, and is the absolute error for a forecast of one value.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        Outcomes. Numbers need not be among `values`.
    pmf : array-like of shape (n_samples, n_values)
        Probabilities, as from ``predict_pmf``. Each row must sum to 1, within 0.001.
    values : array-like of shape (n_values,), default=None
        Increasing numbers, or labels in order, which count as one apart. None is 0, 1, 2, ...
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the mean.

    Returns
    -------
    float

    Examples
    --------
    >>> from skzi.metrics import ranked_probability_score
    >>> ranked_probability_score([0, 2], [[0.5, 0.5, 0], [0, 0, 1]])
    0.125
    """
    pmf = np.asarray(pmf, dtype=float)
    if pmf.ndim != 2 or not pmf.size:
        raise ValueError(f"pmf must have shape (n_samples, n_values); got {pmf.shape}.")
    values = np.arange(pmf.shape[1]) if values is None else np.asarray(values)
    if values.shape != pmf.shape[1:]:
        raise ValueError(f"pmf has {pmf.shape[1]} columns, but values has shape {values.shape}.")
    if values.dtype.kind in "iuf" and not (values[1:] > values[:-1]).all():
        raise ValueError("values must be strictly increasing.")
    bad = ~((np.abs(pmf.sum(axis=1) - 1) <= 1e-3) & (pmf >= 0).all(axis=1))
    if bad.any():
        raise ValueError(
            f"Row {bad.argmax()} of pmf is not a distribution: it must be non-negative and sum to "
            f"1, and sums to {pmf[bad.argmax()].sum():g}. Extend values to cover the tail."
        )
    rows = Table.without_columns(read_series(y_true, "y_true", None))
    check_aligned(pmf, "pmf", rows, "y_true")
    return _average(scores_of_table(pmf, *read_outcomes(y_true, values, rows)), sample_weight, rows)


def continuous_ranked_probability_score(
    y_true: Any, draws: Any, *, sample_weight: Any = None
) -> float:
    """Compute the mean continuous ranked probability score of draws; lower is better.

    It is the integral over t of (F(t) - [y <= t])², which equals E|Y - y| - E|Y - Y'| / 2 for
    two independent draws Y and Y'. It is in the units of y, and needs no density, so it compares
    any models. `continuous_ranked_probability_scorer` needs no draws.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        Outcomes.
    draws : array-like of shape (n_samples, n_draws)
        Independent draws from each row's forecast, as from ``sample``. With two or more, the
        result is unbiased for the score of the distribution that they come from. One draw counts
        as a forecast of that one value.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the mean.

    Returns
    -------
    float

    Examples
    --------
    >>> from skzi.metrics import continuous_ranked_probability_score
    >>> continuous_ranked_probability_score([0.0, 2.5], [[0, 1], [1.5, 1.5]])
    0.5
    """
    rows = Table.without_columns(read_series(y_true, "y_true", None))
    y, values = read_vector(y_true, "y_true", None), np.asarray(draws, dtype=float)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"draws must have shape (n_samples, n_draws); got {values.shape}.")
    check_aligned(draws, "draws", rows, "y_true")
    if (bad := ~np.isfinite(values).all(axis=1)).any():
        raise ValueError(f"draws contains NaN or infinity, first in row {bad.argmax()}.")
    errors, n_draws = np.sort(values, axis=1) - y[:, None], values.shape[1]
    # Over all pairs, a draw is added once for each lower one, and taken once for each higher one.
    signs = 2 * np.arange(n_draws) - (n_draws - 1)
    half_difference = errors @ signs / max(n_draws * (n_draws - 1), 1)
    return _average(np.abs(errors).mean(axis=1) - half_difference, sample_weight, rows)


def _ranked_scores(model: Any, X: Any, y: Any, **kwargs: Any) -> np.ndarray:
    y, scale = model_outcomes(model, y, Table.without_columns(X))
    if scale is not None:
        return scores_of_table(model.predict_pmf(X, model.levels_, **kwargs), y, scale)
    if hasattr(model, "_distribution"):
        return model._distribution(X, **kwargs).ranked_scores(y)
    return _scores_of_foreign_counts(model, X, y, kwargs)


def _scores_of_foreign_counts(model: Any, X: Any, y: np.ndarray, kwargs: dict) -> np.ndarray:
    """For a model that has only `predict_quantile` and `predict_cdf`."""
    ends = model.predict_quantile(X, [RANKED_TAIL, 1 - RANKED_TAIL], **kwargs).T
    low, high = np.nan_to_num(ends)  # a row that is not estimable keeps its NaN in `scores`
    scores, width = np.abs(y - np.clip(y, *ends)), (high - low)[:, None]
    n_steps, chunk = int(min(width.max(), _STEPS)), max(1, 2_000_000 // len(y))
    for first in range(0, n_steps, chunk):
        j = np.arange(first, min(first + chunk, n_steps) + 1)
        # Single counts at first, then widening steps: long tails are on the right.
        edges = low[:, None] + np.minimum(np.maximum(j, np.rint(width * (j / _STEPS) ** 2)), width)
        middles = np.floor((edges[:, :-1] + edges[:, 1:]) / 2)
        scores += scores_of_steps(model.predict_cdf(X, middles, **kwargs), y, edges)
    return scores


def _average(scores: np.ndarray, sample_weight: Any, rows: Table) -> float:
    weights = read_weights(sample_weight, rows)
    # A row without weight may score -inf.
    return float(np.average(scores[weights > 0], weights=weights[weights > 0]))


class _Scorer:
    """A mean of per-row scores, callable as ``scorer(estimator, X, y)``; higher is better."""

    def __init__(self, name: str, rows: Callable[..., np.ndarray]) -> None:
        self.__name__, self._rows = name, rows

    def __repr__(self) -> str:
        return self.__name__

    def __reduce__(self) -> Any:
        # Pickled by its public name. A scorer from an old file is a twin of the public one.
        public = globals()[self.__name__]
        return self.__name__ if self is public else (copy.copy, (public,))

    def __call__(
        self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None, **kwargs: Any
    ) -> float:
        # A Pipeline may drop the index, so y is checked against X as it was given.
        rows = Table.without_columns(X)
        model, X, y = unwrap_with_y(estimator, X, y)
        y = read_series(y, "y", rows)
        if not goes_by_block(model):
            kwargs.pop("groups", None)  # they were routed here for the splitter's sake
        scores = self._rows(model, X, y, **kwargs)
        # A row that the training data do not determine has been warned of, and is left out.
        weights = read_weights(sample_weight, rows) * ~np.isnan(scores)
        return _average(scores, weights, rows) if weights.any() else np.nan

    def _accept_sample_weight(self) -> bool:
        # A search with several scorers asks each this before it passes weights on.
        return True

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for whatever a model may need for each row, when metadata routing is on."""
        request = MetadataRequest(owner=self.__name__)
        for name in ("exposure", "groups", "sample_weight", "trials"):
            request.score.add_request(param=name, alias=True)
        return request


def _log_likelihoods(model: Any, X: Any, y: Any, **kwargs: Any) -> np.ndarray:
    return model.log_likelihood(X, y, **kwargs)


def _negated_ranked_scores(model: Any, X: Any, y: Any, **kwargs: Any) -> np.ndarray:
    return -_ranked_scores(model, X, y, **kwargs)


log_likelihood_scorer = _Scorer("log_likelihood_scorer", _log_likelihoods)
"""For ``scoring=``: the mean log-likelihood of a row."""

ranked_probability_scorer = _Scorer("ranked_probability_scorer", _negated_ranked_scores)
"""For ``scoring=``: minus the mean ranked probability score."""

continuous_ranked_probability_scorer = _Scorer(
    "continuous_ranked_probability_scorer", _negated_ranked_scores
)
"""For ``scoring=``: minus the mean continuous ranked probability score.

The two ranked scores are one integral, so either scorer takes discrete and continuous models.
"""


@takes_row_values
def quantile_residuals(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    random_state: Any = None,
    sample_weight: Any = None,
    **kwargs: Any,
) -> np.ndarray:
    """Compute randomised quantile residuals, which are standard normal under a true model.

    With random effects, a training row's own y is left out of what is known of its group. Training
    rows are recognised in any order, but only if their groups are whole: to look at some of them,
    pass them all and choose among the residuals.

    Parameters
    ----------
    estimator : fitted estimator
        A regressor with a likelihood, or a pipeline or search that ends in one.
    X, y
        Rows and their outcomes. Without y, it is the left side of the model's formula.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the draw within each outcome's step of the distribution function. A continuous
        model has steps only at 0 and 1.
    sample_weight : array-like of shape (n_samples,), default=None
        As given to `fit`. With random effects, weighted training rows are recognised by it.
    **kwargs
        Passed to the predictive methods. With random effects, ``conditional=False`` ignores the
        groups. ``conditional="mode"`` takes their effects as exact, which makes the residuals of
        training rows too small.

    Returns
    -------
    ndarray of shape (n_samples,)
        Limited to about ±8, where probabilities run out of digits.
    """
    return residuals_of(estimator, X, y, random_state, sample_weight, kwargs)[0]


# A saved search names its scorer's function by module, so this one stands in a public module.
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
    weights = None if sample_weight is None else read_rank_weights(sample_weight, rows)
    value = signed_indicator(y, index, weights)
    return value if signed else abs(value)


def _make_scorer() -> Any:
    # scikit-learn takes a request only while routing is on.
    with config_context(enable_metadata_routing=True):
        return make_scorer(spearman_indicator).set_score_request(sample_weight=True)


spearman_indicator_scorer = _make_scorer()
"""For ``scoring=``: the signed indicator of any regressor's predictions."""
