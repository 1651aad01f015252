"""A model's mean, averaged over rows, with the interval that its kind of model can give."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from .._regression.effects import interval_within
from .._regression.estimator import LikelihoodRegressor
from .._regression.intervals import tails
from ..ordinal import OrdinalProbitGibbs

# More rows than twice this are pooled into as many bins before they meet the posterior draws.
_N_BINS = 32
# Numbers in one temporary array.
_BLOCK = 2**21


def average_means(
    model: Any,
    tables: Iterable[Any],
    weights: np.ndarray,
    cov_type: str,
    coverage: float,
    row_values: dict[str, Any],
) -> tuple[np.ndarray, str]:
    """For each table its mean and the two ends of an interval; and the name of those intervals.

    A model without intervals gives NaN, and no name.
    """
    if isinstance(model, LikelihoodRegressor):
        return _by_delta_method(model, tables, weights, cov_type, coverage, row_values)
    refuse_cov_type(model, cov_type)
    if isinstance(model, OrdinalProbitGibbs):
        draws = _posterior_means(model, tables, weights / weights.sum(), row_values)
        low, high = np.quantile(draws, tails(coverage), axis=0)
        return np.column_stack([draws.mean(axis=0), low, high]), interval_name(
            coverage, "posterior"
        )
    means = [np.average(model.predict(X, **row_values), weights=weights) for X in tables]
    return np.column_stack([means, np.full((len(means), 2), np.nan)]), ""


def refuse_cov_type(model: Any, cov_type: str) -> None:
    """Refuse a choice of errors for a model that offers none."""
    if cov_type != "auto":
        raise ValueError(
            f"cov_type={cov_type!r} applies to maximum-likelihood models, and "
            f"{type(model).__name__} is not one. Leave it at 'auto'."
        )


def interval_name(coverage: float, kind: str) -> str:
    """Such as "95% interval (sandwich)"; `kind` is a cov_type, "posterior" or "bootstrap"."""
    share = f"{100 * coverage:g}%"
    if kind == "posterior":
        return f"{share} credible interval"
    return f"{share} interval" if kind == "model" else f"{share} interval ({kind})"


def _by_delta_method(
    model: LikelihoodRegressor,
    tables: Iterable[Any],
    weights: np.ndarray,
    cov_type: str,
    coverage: float,
    row_values: dict[str, Any],
) -> tuple[np.ndarray, str]:
    """What `marginal_means` gives, for tables that a Pipeline may have changed in any way."""
    errors = model._errors(cov_type)
    critical, found = errors.critical_value(coverage), []
    for X in tables:
        population = model._population(X, weights, dict(row_values))
        rows = population.rows({})
        mean, gradient = population.model.weighted_mean(rows, population.shares)
        low, high = (population.average(bound) for bound in population.model.mean_range(rows))
        margin = critical * errors.of(gradient[None])
        found.append([mean, *interval_within(np.array([mean]), margin, low, high)[0]])
    return np.array(found), interval_name(coverage, errors.cov_type)


def _posterior_means(
    model: OrdinalProbitGibbs, tables: Iterable[Any], shares: np.ndarray, row_values: dict[str, Any]
) -> np.ndarray:
    """Draws by tables: the average of the rows' means under each draw."""
    # Imported here so that importing the package does not load Numba.
    from ..ordinal.means import interpolate_means

    if row_values:
        raise TypeError(f"{type(model).__name__} takes no argument {min(row_values)!r} here.")
    coef, cuts = np.concatenate(model.coef_draws_), np.concatenate(model.cutpoint_draws_)
    pooled = [_pool(model._distribution(X).X, shares, coef) for X in tables]
    ends = np.cumsum([len(weights) for _, weights, _ in pooled])[:-1]
    step = max(_BLOCK // (2 * sum(len(weights) for _, weights, _ in pooled)), 1)
    out = np.empty((len(coef), len(pooled)))
    for start in range(0, len(coef), step):
        draws = slice(start, start + step)
        # A bin stands for its rows by two predictors, which have the same mean and variance.
        sides = [
            np.hstack([coef[draws] @ rows.T + sign * sd[draws, None] for rows, _, sd in pooled])
            for sign in (-1, 1)
        ]
        means = interpolate_means(np.hstack(sides), cuts[draws], model.level_values_)
        by_table = np.split(sum(np.hsplit(means, 2)) / 2, ends, axis=1)
        for k, (_, weights, _) in enumerate(pooled):
            out[draws, k] = by_table[k] @ weights
    return out


def _pool(
    matrix: np.ndarray, shares: np.ndarray, coef: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows with like predictors as bins: their mean rows, their shares, and for each draw the
    standard deviation of the predictor within them.
    """
    if not shares.all():
        matrix, shares = matrix[shares > 0], shares[shares > 0]
    if len(matrix) <= 2 * _N_BINS:
        return matrix, shares, np.zeros(len(coef))
    predictor = matrix @ coef.mean(axis=0)
    # Even edges keep the tails apart, and quantiles keep an outlier from merging all the rest.
    steps = np.linspace(0, 1, _N_BINS // 2 + 1)[1:-1]
    edges = np.union1d(predictor.min() + steps * np.ptp(predictor), np.quantile(predictor, steps))
    bins = np.searchsorted(edges, predictor)
    bins = (np.cumsum(np.bincount(bins) > 0) - 1)[bins]
    totals = np.bincount(bins, shares)
    centres = sparse.csr_array((shares / totals[bins], (bins, np.arange(len(bins))))) @ matrix
    deviations = (matrix - centres[bins]) * np.sqrt(shares)[:, None]
    variances = ((coef @ (deviations.T @ deviations)) * coef).sum(axis=1)
    return centres, totals, np.sqrt(np.maximum(variances, 0))
