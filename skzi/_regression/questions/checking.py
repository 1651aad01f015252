"""Checking a fitted model against data that it simulates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._input.containers import as_container, take
from ..._input.table import Table
from ..._input.vectors import read_series, read_weights
from ..._resampling.batches import batch_sizes, run_batches
from ..._resampling.pvalues import count_extreme, pvalues_from_counts
from ..._runtime.display import plain_table
from ..._runtime.limits import MAX_BOOTSTRAP_ROWS
from ..._runtime.params import check_int
from .. import tolerances
from ..fitted.fit import Fit
from ..fitted.model import Distribution, Simulator
from ..tolerances import NO_PROBABILITY
from .comparison import refuse_sampling_weights, warn_if_clustered
from .outcomes import goes_by_block, unwrap

# By check, the side on which a statistic speaks against the model.
_ALTERNATIVES = {"zeros": "equal-tailed", "dispersion": "equal-tailed", "uniformity": "greater"}
# Where the residuals' distribution function is compared with the uniform one.
_GRID = np.arange(1, 50) / 50


def check_fit(
    fitted: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    n_simulations: int = 199,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
    **kwargs: Any,
) -> pd.DataFrame:
    """Test whether y looks like the outcomes that a fitted model simulates.

    On the training data the model is fitted again to every simulated y, because a model always
    suits the data that it has seen: without that the tests would almost never reject. On other
    data, and for `OrdinalProbitGibbs`, the model is taken as it is.

    Parameters
    ----------
    fitted : fitted estimator
        A regressor with a likelihood, or a pipeline or search that ends in one.
    X, y
        Rows and their outcomes.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each row occurred, in whole numbers.
    n_simulations : int, default=199
        Simulated responses. No two-sided p-value is below ``2 / (n_simulations + 1)``.
    n_jobs, random_state, verbose
        The simulations' joblib workers, seed and progress bar.
    **kwargs
        Per-row arguments of the model, such as ``exposure``.

    Returns
    -------
    DataFrame
        By check: statistic, simulated (its mean over the simulations) and pvalue. "zeros" is the
        ratio of observed to expected zeros. "dispersion" is the mean square of the quantile
        residuals, which is above 1 if y varies more than the model says. "uniformity" is the
        largest gap between the residuals' distribution function and the one they should have.

    Examples
    --------
    >>> from skzi import PoissonRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> from skzi.stats import check_fit
    >>> X, y = make_zero_inflated_counts(random_state=0)
    >>> checks = check_fit(PoissonRegressor().fit(X, y), X, y, n_simulations=39, random_state=0)
    >>> checks["pvalue"].tolist()
    [0.05, 0.05, 0.025]
    """
    check_int("n_simulations", n_simulations, 1)
    rows = Table.without_columns(X)
    y = read_series(y, "y", rows)
    model, X = unwrap(fitted, X)
    refuse_sampling_weights(model, "check_fit")
    if sample_weight is not None:
        if goes_by_block(model):
            raise ValueError("check_fit takes no sample_weight for a model of whole blocks.")
        X, y, kwargs = _written_out(X, y, kwargs, read_weights(sample_weight, rows))
    distribution = model._distribution(X, **kwargs)
    outcomes = model._read_scored(y, Table.without_columns(X))
    simulate = partial(_checked_as_it_is, model._simulator(X, kwargs), distribution)
    if hasattr(model, "_record"):
        try:
            fit = model._fit_again(X, y, None, kwargs)
        except ValueError:  # these are other data
            if sample_weight is None and model._record.weighted:
                message = "The model was fitted with weights. Pass these rows' as sample_weight."
                raise ValueError(message) from None
        else:
            if not kwargs.get("conditional", True) and fit.problem.rows.random:
                raise ValueError(
                    "On the training data check_fit draws new groups and fits them, so "
                    "conditional=False has no meaning there. Leave it out."
                )
            simulate = partial(
                _checked_after_refit, fit.model.simulator(fit.problem.rows, None), fit
            )
        warn_if_clustered(model, "check_fit")
    observed = _statistics(distribution, outcomes)
    batches = run_batches(
        _simulations,
        batch_sizes(n_simulations, 10),
        (simulate,),
        n_jobs=n_jobs,
        random_state=random_state,
        verbose=verbose,
        description="simulations",
    )
    null = np.array([each for batch in batches for each in batch if each is not None])
    if not len(null):
        raise ValueError("The model could not be fitted to any of the responses that it simulated.")
    pvalues = []
    for j, alternative in enumerate(_ALTERNATIVES.values()):
        counts = count_extreme(
            null[:, [j]], observed[[j]], alternative, scale=tolerances.CHECK_TIE_SCALE
        )
        pvalues.append(pvalues_from_counts(counts, len(null), alternative)[0])
    columns = {"statistic": observed, "simulated": null.mean(axis=0), "pvalue": pvalues}
    return plain_table(pd.DataFrame(columns, pd.Index(list(_ALTERNATIVES), name="check")))


def _written_out(
    X: Any, y: pd.Series, row_values: dict[str, Any], weights: np.ndarray
) -> tuple[Any, Any, dict[str, Any]]:
    if (weights != np.floor(weights)).any() or weights.sum() > MAX_BOOTSTRAP_ROWS:
        raise ValueError(
            "check_fit repeats each row sample_weight times, so the weights must be whole numbers "
            f"that sum to at most {MAX_BOOTSTRAP_ROWS}."
        )
    rows = np.arange(len(y)).repeat(weights.astype(np.intp))
    repeated = {k: np.asarray(v)[rows] if np.ndim(v) else v for k, v in row_values.items()}
    return take(as_container(X, accept_sparse=True)[0], rows), y.array[rows], repeated


def _simulations(size: int, rng: np.random.Generator, simulate: Callable) -> list[Any]:
    return [simulate(rng) for _ in range(size)]


def _checked_as_it_is(draw: Simulator, distribution: Distribution, rng: np.random.Generator) -> Any:
    return _statistics(distribution, draw(rng))


def _checked_after_refit(draw: Simulator, fit: Fit, rng: np.random.Generator) -> Any:
    """None if the simulated y allows no fit, as when an ordinal y has one level."""
    y = draw(rng)
    try:
        again = fit.refit(fit.problem.with_y(y))
    except ValueError:
        return None
    return _statistics(again.model.distribution(again.problem.rows), y)


def _statistics(distribution: Distribution, y: np.ndarray) -> np.ndarray:
    """A discrete outcome's residual is spread evenly over its step of the distribution function.

    Averaging over that step, in place of drawing from it, keeps noise out of the tests.
    """
    expected_zeros = np.exp(distribution.logpmf(np.zeros((1, 1)))).sum()
    zeros = (np.count_nonzero(y == 0) + NO_PROBABILITY) / (expected_zeros + NO_PROBABILITY)
    high = distribution.cdf(y[:, None])[:, 0]
    step = np.exp(distribution.logpmf(y[:, None]))[:, 0]
    low, width = high - step, np.maximum(step, tolerances.LEAST_POSITIVE)
    below = np.array([np.clip((u - low) / width, 0, 1).mean() for u in _GRID])
    return np.array([zeros, _mean_square(low, high), np.abs(below - _GRID).max()])


def normal_scores(probabilities: np.ndarray) -> np.ndarray:
    """Normal quantiles, limited to about ±8, where probabilities run out of digits."""
    return special.ndtri(np.clip(probabilities, tolerances.LEAST_TAIL, 1 - tolerances.LEAST_TAIL))


def _mean_square(low: np.ndarray, high: np.ndarray) -> float:
    """The mean square of a standard normal that lies, in each row, between two probabilities."""
    a, b = normal_scores(low), normal_scores(high)
    width = high - low
    ends = (a * np.exp(-a * a / 2) - b * np.exp(-b * b / 2)) / np.sqrt(2 * np.pi)
    return float(
        np.where(width > NO_PROBABILITY, 1 + ends / np.maximum(width, NO_PROBABILITY), a * b).mean()
    )
