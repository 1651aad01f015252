"""Mixtures of beta laws, one in each row: their distribution function and their quantiles."""

import numpy as np
from scipy import special

from ..._regression.laws.contract import TINY
from ..._regression.laws.special import logistic_and_logs
from ..law import MAX_LOG

# Beyond the first, a share rounds to 1. The second is the error of a quantile's logit.
_MOST_LOGIT, _LOGIT_ERROR = 37.0, 1e-6
# After so many of Halley's steps, bisection takes over.
_MOST_STEPS = 10
# A continued fraction gets this many pairs of terms to reach this relative error. With larger
# shapes than the last, the density that it multiplies loses digits.
_MOST_TERMS, _FRACTION_ERROR, _LARGEST_SHAPES = 30, 1e-9, 1e5


class Mixture:
    """Beta(a, b), where a is a column, and each column of b has one of the `weights`."""

    def __init__(self, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> None:
        self.a, self.b, self.weights = a, b, weights
        self.log_betas = special.betaln(a, b)

    def at(self, logits: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The distribution function of the share's logit, and its first two derivatives."""
        a, b = self.a[rows], self.b[rows]
        y, rest, log_y, log_rest = logistic_and_logs(logits[:, None], 1 - np.log(TINY))
        with np.errstate(all="ignore"):
            densities = np.exp(a * log_y + b * log_rest - self.log_betas[rows])
            below = _incomplete_beta(a, b, y, rest, densities)
            return np.array([below, densities, densities * (a * rest - b * y)]) @ self.weights

    def logit_quantile(self, q: np.ndarray, start: np.ndarray) -> np.ndarray:
        """By Halley's method on the logit of the cdf, whose tails are nearly straight."""
        low, high = np.full(len(q), -MAX_LOG), np.full(len(q), _MOST_LOGIT)
        logits, rows, n_steps = np.clip(start, low, high), np.arange(len(q)), 0
        while rows.size:
            here, n_steps = logits[rows], n_steps + 1
            cdf, density, density_slope = self.at(here, rows)
            with np.errstate(all="ignore"):
                miss = special.logit(cdf) - special.logit(q[rows])
                slope = density / (cdf * (1 - cdf))
                bend = density_slope / density - slope * (1 - 2 * cdf)
                step = miss / np.maximum(slope - miss * bend / 2, slope / 2)
            is_below = cdf < q[rows]
            low[rows[is_below]], high[rows[~is_below]] = here[is_below], here[~is_below]
            # A step may go to an end of the whole range, where the quantile may well lie.
            there = np.clip(here - step, -MAX_LOG, _MOST_LOGIT)
            is_good = (low[rows] <= there) & (there <= high[rows]) & (n_steps <= _MOST_STEPS)
            logits[rows] = np.where(is_good, there, (low[rows] + high[rows]) / 2)
            is_done = is_good & (np.maximum(np.abs(step), np.abs(miss)) < np.cbrt(_LOGIT_ERROR))
            rows = rows[~is_done & (high[rows] - low[rows] > _LOGIT_ERROR)]
        return logits


def _incomplete_beta(
    a: np.ndarray, b: np.ndarray, y: np.ndarray, rest: np.ndarray, densities: np.ndarray
) -> np.ndarray:
    """SciPy's betainc, in a fifth of the time, given the densities of the logit.

    It is their product with a continued fraction (DLMF 8.17.22), which converges fast below the
    mean. Above it, the two sides change places.
    """
    is_above = y * (a + b + 2) > a + 1
    own, x, total = np.where(is_above, b, a), np.where(is_above, rest, y), a + b
    other_x, total_x = np.where(is_above, a, b) * x, total * x
    # Two running ratios give each convergent from the one before.
    upper, lower = 1 - total_x / (own + 1), np.ones(b.shape)
    fraction = upper.copy()
    for m in range(1, _MOST_TERMS + 1):
        middle, shift = own + 2 * m, m * x
        even = m * (other_x - shift) / (middle * (middle - 1))
        odd = (own + m) * (total_x + shift) / (middle * (middle + 1))
        upper, lower = 1 + even / upper, 1 + even / lower
        change = upper / lower
        upper, lower = 1 - odd / upper, 1 - odd / lower
        change *= upper / lower
        fraction *= change
        is_exact = np.abs(change - 1) < _FRACTION_ERROR
        if np.count_nonzero(is_exact) > 0.97 * is_exact.size:
            break
    tail = densities / (own * fraction)
    out, slow = np.where(is_above, 1 - tail, tail), ~is_exact | (total > _LARGEST_SHAPES)
    out[slow] = special.betainc(*(np.broadcast_to(each, b.shape)[slow] for each in (a, b, y)))
    return out
