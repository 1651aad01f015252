"""Averages of a mean over rows that take more than a weighted sum: posterior ones, and shares."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse, special

# More rows than twice this are pooled into as many bins before they meet the posterior draws.
_N_BINS = 32
# Numbers in one temporary array.
_BLOCK = 2**21
# The step of the trapezoid rule, which gives about six digits.
_STEP = 0.5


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


def average_share(own: Any, rival: Any, weights: np.ndarray) -> tuple[float, Any, Any]:
    """The average share of each row of `own` among the other rows of `rival` in its block.

    Both are Dirichlet distributions of the same blocks. Also returns, for each of them, the slopes
    in the components' log concentrations and in their log odds of a non-zero.

    A row with concentration a and chance p of being non-zero has the mean p a times the integral
    of exp(-a t) times each rival's 1 - p' + p' exp(-a' t). A remainder is one more rival.
    """
    blocks, n_blocks = rival.blocks, len(rival.blocks) - rival.n_rows
    weights = np.append(weights, np.zeros(n_blocks))
    own_chance, rival_chance = special.expit(own.log_odds), special.expit(rival.log_odds)
    rival_absent = np.maximum(special.expit(-rival.log_odds), 1e-300)
    # With t = exp(s - exp(-s)) / total, the integrand falls double-exponentially at both ends.
    totals = np.bincount(blocks, (own.alphas + rival.alphas) * (own_chance + rival_chance > 0))
    totals = np.maximum(totals, 1e-300)[blocks]
    own_rate, rival_rate = own.alphas / totals, rival.alphas / totals
    means, by_own_alpha, by_rival_alpha, by_rival_odds = np.zeros((4, len(blocks)))
    for s in np.arange(-3.0, 3.5 - np.log(own_rate[: own.n_rows].min()), _STEP):
        t = np.exp(s - np.exp(-s))
        present = rival_chance * np.exp(-rival_rate * t)
        factors = present + rival_absent
        logs = np.log(factors)
        terms = np.exp(np.bincount(blocks, logs)[blocks] - logs - own_rate * t)
        terms *= weights * own_chance * own_rate * (t * _STEP * (1 + np.exp(-s)))
        of_others = np.bincount(blocks, terms)[blocks] - terms
        means += terms
        by_own_alpha += terms * (1 - own_rate * t)
        by_rival_alpha -= of_others * rival_rate * t * present / factors
        by_rival_odds += of_others * (present / factors - rival_chance)
    own_slopes = by_own_alpha, means * (1 - own_chance)
    return float(means.sum()), own_slopes, (by_rival_alpha, by_rival_odds)
