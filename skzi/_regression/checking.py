"""Checking a fitted model against data that it simulates."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._input.containers import as_container, take
from .._input.table import Table
from .._input.vectors import read_series, read_weights
from .._resampling.batches import batch_sizes, run_batches
from .._resampling.pvalues import count_extreme, pvalues_from_counts
from .._runtime.display import plain_table
from .._runtime.limits import MAX_BOOTSTRAP_ROWS
from .._runtime.params import check_int
from .comparison import warn_if_clustered
from .outcomes import goes_by_block, unwrap
from .weights import refuse_sampling_weights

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
    model._distribution(X, **kwargs)  # reports what is wrong with X, once
    outcomes = model._read_scored(y, rows)
    if sample_weight is not None:
        if goes_by_block(model):
            raise ValueError("check_fit takes no sample_weight for a model of whole blocks.")
        X, outcomes, kwargs = _written_out(X, outcomes, kwargs, read_weights(sample_weight, rows))
    refit = _was_fitted_to(model, X, outcomes, kwargs)
    if (
        not refit
        and sample_weight is None
        and getattr(getattr(model, "_record", None), "weighted", False)
    ):
        raise ValueError("The model was fitted with weights. Pass these rows' as sample_weight.")
    if hasattr(model, "_estimates"):
        warn_if_clustered(model, "check_fit")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        observed = _statistics(model, X, outcomes, kwargs)
        batches = run_batches(
            _simulate,
            batch_sizes(n_simulations, 10),
            (model, X, kwargs, refit),
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            description="simulations",
        )
        null = np.array([statistics for batch in batches for statistics in batch])
    if not len(null):
        raise ValueError("The model could not be fitted to any of the responses that it simulated.")
    pvalues = []
    for j, alternative in enumerate(_ALTERNATIVES.values()):
        # The wide scale makes ties of statistics that differ only by the solver's tolerance.
        counts = count_extreme(null[:, [j]], observed[[j]], alternative, scale=1e5)
        pvalues.append(pvalues_from_counts(counts, len(null), alternative)[0])
    columns = {"statistic": observed, "simulated": null.mean(axis=0), "pvalue": pvalues}
    return plain_table(pd.DataFrame(columns, pd.Index(list(_ALTERNATIVES), name="check")))


def _written_out(
    X: Any, y: np.ndarray, row_values: dict[str, Any], weights: np.ndarray
) -> tuple[Any, np.ndarray, dict[str, Any]]:
    if (weights != np.floor(weights)).any() or weights.sum() > MAX_BOOTSTRAP_ROWS:
        raise ValueError(
            "check_fit repeats each row sample_weight times, so the weights must be whole numbers "
            f"that sum to at most {MAX_BOOTSTRAP_ROWS}."
        )
    rows = np.arange(len(y)).repeat(weights.astype(np.intp))
    repeated = {k: np.asarray(v)[rows] if np.ndim(v) else v for k, v in row_values.items()}
    return take(as_container(X, accept_sparse=True)[0], rows), y[rows], repeated


def _was_fitted_to(model: Any, X: Any, y: np.ndarray, row_values: dict[str, Any]) -> bool:
    if not hasattr(model, "loglik_"):
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        again = _fit_again(model, X, y, row_values)
    return again is not None and bool(np.isclose(again.loglik_, model.loglik_, 1e-9, 1e-4))


def _fit_again(model: Any, X: Any, y: np.ndarray, row_values: dict[str, Any]) -> Any:
    """None if these data allow no fit, as when an ordinal y has one level."""
    try:
        return model._quiet_twin().fit(X, y, **row_values)
    except ValueError:
        return None


def _simulate(
    size: int, rng: np.random.Generator, model: Any, X: Any, row_values: dict[str, Any], refit: bool
) -> list[np.ndarray]:
    results = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(size):
            y = _draw(model, X, rng, refit, row_values)
            again = _fit_again(model, X, y, row_values) if refit else model
            if again is not None:
                results.append(_statistics(again, X, y, row_values))
    return results


def _draw(
    model: Any, X: Any, rng: np.random.Generator, anew: bool, row_values: dict[str, Any]
) -> np.ndarray:
    if hasattr(model, "_simulate"):
        return model._simulate(X, rng, anew, **row_values)
    return model._read_outcomes(model.sample(X, 1, rng, **row_values)[:, 0], "y")


def _statistics(model: Any, X: Any, y: np.ndarray, row_values: dict[str, Any]) -> np.ndarray:
    """A discrete outcome's residual is spread evenly over its step of the distribution function.

    Averaging over that step, in place of drawing from it, keeps noise out of the tests.
    """
    distribution = model._distribution(X, **row_values)
    expected_zeros = np.exp(distribution.logpmf(np.zeros((1, 1)))).sum()
    zeros = (np.count_nonzero(y == 0) + 1e-9) / (expected_zeros + 1e-9)
    high = distribution.cdf(y[:, None])[:, 0]
    step = np.exp(distribution.logpmf(y[:, None]))[:, 0]
    low, width = high - step, np.maximum(step, 1e-300)
    below = np.array([np.clip((u - low) / width, 0, 1).mean() for u in _GRID])
    return np.array([zeros, _mean_square(low, high), np.abs(below - _GRID).max()])


def _mean_square(low: np.ndarray, high: np.ndarray) -> float:
    """The mean square of a standard normal that lies, in each row, between two probabilities."""
    a, b = (special.ndtri(np.clip(bound, 1e-15, 1 - 1e-15)) for bound in (low, high))
    width = high - low
    ends = (a * np.exp(-a * a / 2) - b * np.exp(-b * b / 2)) / np.sqrt(2 * np.pi)
    return float(np.where(width > 1e-9, 1 + ends / np.maximum(width, 1e-9), a * b).mean())
