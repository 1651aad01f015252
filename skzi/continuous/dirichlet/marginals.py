"""The law of one row's share, whatever the other rows of its block turn out to be.

The share is 0 or 1 with known chances. Otherwise it is Beta(alpha, S), where S is the sum of the
concentrations of the block's other non-zero components. S has as many values as there are
patterns of zeros, so its law is taken from a fixed, evenly spread set of patterns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..._regression.fitted.model import RowDistribution
from ..._regression.laws.contract import TINY, Law, Predictors
from ..._regression.laws.special import BELOW_ONE
from ..._regression.laws.zeros import Hurdle
from ..._regression.solve.bordered import sum_by_cell
from ..law import MAX_LOG

_LOG2_PATTERNS = 11
# The sorted values of S are averaged between these quantiles, which crowd into the tails.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 49))) / 2
# Components that are worked on at once, and the most that get a Sobol' sequence of their own.
_CHUNK = 512


@dataclass(frozen=True)
class BetaMixture(Law):
    """Beta("alpha", S), where "others" holds a value of S for each interval of `_EDGES`."""

    @property
    def is_discrete(self) -> bool:
        return False

    def log_mass(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.full(len(y), -np.inf)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        out, inside = (y >= 1).astype(float), (y > 0) & (y < 1)
        out[inside] = _mixed_cdf(y[inside], eta["alpha"][inside], eta["others"][inside])
        return out

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        alpha, others = eta["alpha"], eta["others"]
        # Bisection on the logit, between the quantiles under the largest and the least S.
        low, high = (
            np.clip(special.logit(special.betaincinv(alpha, others[:, k], q)), -MAX_LOG, 37)
            for k in (-1, 0)
        )
        rows = np.arange(len(q))
        while (rows := rows[high[rows] - low[rows] > 1e-6]).size:
            middle = (low[rows] + high[rows]) / 2
            reached = _mixed_cdf(special.expit(middle), alpha[rows], others[rows]) >= q[rows]
            high[rows[reached]], low[rows[~reached]] = middle[reached], middle[~reached]
        return np.clip(special.expit(high), TINY, BELOW_ONE)


def _mixed_cdf(y: np.ndarray, alpha: np.ndarray, others: np.ndarray) -> np.ndarray:
    return special.betainc(alpha[:, None], others, y[:, None]) @ np.diff(_EDGES)


def marginal_distribution(
    n_rows: int, blocks: np.ndarray, alphas: np.ndarray, log_odds: np.ndarray
) -> RowDistribution:
    """For the first `n_rows` of the components of a `BlockDistribution`."""
    log_absent = np.maximum(special.log_expit(-log_odds), -MAX_LOG)
    log_alone = np.minimum(np.bincount(blocks, log_absent)[blocks] - log_absent, 0)
    with np.errstate(divide="ignore"):
        one = log_alone - np.log(-np.expm1(log_alone))
    others = _sums_of_others(blocks, alphas, special.expit(log_odds))
    eta = {"alpha": alphas, "others": others, "zero": -log_odds, "one": one}
    law = Hurdle(Hurdle(BetaMixture(), "one", 1.0))
    of_rows = {name: values[:n_rows] for name, values in eta.items()}
    return RowDistribution(law, of_rows, np.zeros(n_rows, dtype=bool))


def _sums_of_others(blocks: np.ndarray, alphas: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Components by intervals of `_EDGES`: the values of S, given that it is positive."""
    # The components that make S vary most come first, where the sequence is most even. In this
    # order, the result depends neither on the order of the rows nor on other blocks.
    order = np.lexsort((chances, alphas, -alphas * np.sqrt(chances * (1 - chances)), blocks))
    blocks, alphas, chances = blocks[order], alphas[order], chances[order]
    starts = np.r_[0, np.cumsum(np.bincount(blocks))]
    ranks = np.arange(len(blocks)) - starts[blocks]
    uniforms = _uniforms(min(int(ranks.max()) + 1, _CHUNK))

    def amounts(rows: slice) -> np.ndarray:
        """Components by patterns: the concentration, or 0 where the component is zero."""
        turn, column = np.divmod(ranks[rows], _CHUNK)
        points = uniforms[column]
        for k in np.unique(turn[turn > 0]):
            points[turn == k] = np.roll(points[turn == k], 37 * k, axis=1)
        return (points < chances[rows, None]) * alphas[rows, None]

    out, first = np.empty((len(blocks), len(_EDGES) - 1)), 0
    while first < len(starts) - 1:
        last = max(int(np.searchsorted(starts, starts[first] + _CHUNK, "right")) - 1, first + 1)
        edges = [*range(starts[first], starts[last], _CHUNK), starts[last]]
        chunks = [slice(*pair) for pair in zip(edges, edges[1:], strict=False)]
        totals: Any = 0.0
        for rows in chunks:
            codes = blocks[rows] - first
            totals += sum_by_cell(codes, np.ones(len(codes)), amounts(rows).T, last - first)
        for rows in chunks:
            sums = totals[blocks[rows] - first] - amounts(rows)
            out[order[rows]] = _averaged(np.sort(sums, axis=1), alphas[rows])
        first = last
    return out


def _uniforms(n_columns: int) -> np.ndarray:
    """Columns of a Sobol' sequence by patterns, each at the middle of its cell."""
    n_patterns = 2**_LOG2_PATTERNS
    cells = qmc.Sobol(n_columns, scramble=False).random_base2(_LOG2_PATTERNS).T * n_patterns
    # A fixed digital shift, without which the first pattern would have every component.
    shifts = np.random.default_rng(0).integers(n_patterns, size=_CHUNK)[:n_columns, None]
    return ((cells.astype(np.int64) ^ shifts) + 0.5) / n_patterns


def _averaged(sums: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """The mean of each row's sorted positive sums, in each interval of `_EDGES`."""
    n_patterns = sums.shape[1]
    # Where no pattern has another component, the chance of one is too small to matter.
    sums[:, -1] = np.where(sums[:, -1] > 0, sums[:, -1], alphas)
    n_zeros = (sums <= 0).sum(axis=1, keepdims=True)
    places = n_zeros + (n_patterns - n_zeros) * _EDGES
    whole = np.minimum(places.astype(np.intp), n_patterns - 1)
    value, running = (np.take_along_axis(each, whole, 1) for each in (sums, sums.cumsum(axis=1)))
    integral = running - value * (whole + 1 - places)
    return np.maximum(np.diff(integral) / np.diff(places), value[:, :1])
