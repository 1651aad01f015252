"""The average over rows of the ordinal sampler's mean, under each of its draws."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

# More rows than twice this are pooled into as many bins before they meet the posterior draws.
_N_BINS = 32
# Numbers in one temporary array.
_BLOCK = 2**21


def posterior_means(
    matrices: Iterable[np.ndarray],
    shares: np.ndarray,
    coef: np.ndarray,
    cuts: np.ndarray,
    level_values: np.ndarray,
) -> np.ndarray:
    """Draws by design matrices: the average of the rows' means under each draw of a probit."""
    # Imported here so that importing the package does not load Numba.
    from ..ordinal.means import interpolate_means

    pooled = [_pool(matrix, shares, coef) for matrix in matrices]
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
        means = interpolate_means(np.hstack(sides), cuts[draws], level_values)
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
