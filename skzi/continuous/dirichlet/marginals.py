"""The law of one row's share, whatever the other rows of its block turn out to be.

The share is 0 or 1 with known chances. Otherwise it is Beta(alpha, S), where S is the sum of the
concentrations of the block's other non-zero components. S has as many values as there are
patterns of zeros, so its law is taken from a fixed, evenly spread set of patterns.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..._regression.fitted.model import RowDistribution
from ..._regression.laws.contract import TINY, Law, Predictors
from ..._regression.laws.special import BELOW_ONE
from ..._regression.laws.zeros import Hurdle
from ..law import MAX_LOG
from .mixture import Mixture

_LOG2_PATTERNS = 11
# The sorted values of S are averaged between these quantiles, which crowd into the tails.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 49))) / 2
# Components that are worked on at once, and the most that get a Sobol' sequence of their own.
_CHUNK, _SEQUENCES = 64, 512
# The search for a quantile first merges this many values of S into one.
_MERGED = 8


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
        for rows in _chunks(np.flatnonzero(inside)):
            mixture = Mixture(eta["alpha"][rows, None], eta["others"][rows], np.diff(_EDGES))
            out[rows] = mixture.at(special.logit(y[rows]))[0]
        return out

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        alpha, others, weights = eta["alpha"][:, None], eta["others"], np.diff(_EDGES)
        # A few merged values of S give a start, from which one step with all is mostly enough.
        logits = np.log(alpha[:, 0] / (others @ weights))
        for stride in _MERGED, 1:
            firsts = np.arange(0, len(weights), stride)
            merged = np.add.reduceat(weights, firsts)
            values = np.add.reduceat(others * weights, firsts, axis=1) / merged
            for rows in _chunks(np.arange(len(q)), stride):
                mixture = Mixture(alpha[rows], values[rows], merged)
                logits[rows] = mixture.logit_quantile(q[rows], logits[rows])
        return np.clip(special.expit(logits), TINY, BELOW_ONE)


def _chunks(rows: np.ndarray, times: int = 1) -> list[np.ndarray]:
    """Few enough rows at a time that their mixtures stay in the processor's cache."""
    return [rows[start : start + 200 * times] for start in range(0, len(rows), 200 * times)]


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
    uniforms = _uniforms(min(int(ranks.max()) + 1, _SEQUENCES))
    limits = np.ceil(np.nan_to_num(chances) * 2**_LOG2_PATTERNS - 0.5).astype(np.int16)
    largest = np.maximum.reduceat(alphas, starts[:-1])[blocks]
    shares = alphas / largest

    @lru_cache(maxsize=_SEQUENCES // _CHUNK)  # each chunk is asked for twice
    def amounts(start: int, stop: int) -> np.ndarray:
        """Components by patterns: the share, or 0 where the component is zero."""
        turn, column = np.divmod(ranks[start:stop], _SEQUENCES)
        points = uniforms[column]
        for k in np.unique(turn[turn > 0]) if turn.any() else ():
            points[turn == k] = np.roll(points[turn == k], 37 * k, axis=1)
        return (points < limits[start:stop, None]) * shares[start:stop, None]

    out, first = np.empty((len(blocks), len(_EDGES) - 1)), 0
    while first < len(starts) - 1:
        last = max(int(np.searchsorted(starts, starts[first] + _CHUNK, "right")) - 1, first + 1)
        edges = [*range(starts[first], starts[last], _CHUNK), starts[last]]
        totals: Any = 0.0
        for start, stop in itertools.pairwise(edges):
            is_member = blocks[start:stop] == np.arange(first, last)[:, None]
            totals += is_member.astype(float) @ amounts(start, stop)
        for start, stop in itertools.pairwise(edges):
            # Single precision is ample from here on, and sorts twice as fast.
            sums = np.empty((stop - start, uniforms.shape[1]), np.float32)
            of_rows = totals if len(totals) == 1 else totals[blocks[start:stop] - first]
            np.subtract(of_rows, amounts(start, stop), out=sums)
            sums.sort(axis=1)
            out[start:stop] = _averaged(sums)
        first = last
    return (out * largest[:, None])[np.argsort(order)]


def _uniforms(n_columns: int) -> np.ndarray:
    """Columns of a Sobol' sequence by patterns, as the numbers of their cells."""
    n_patterns = 2**_LOG2_PATTERNS
    cells = qmc.Sobol(n_columns, scramble=False).random_base2(_LOG2_PATTERNS).T * n_patterns
    # A fixed digital shift, without which the first pattern would have every component.
    shifts = np.random.default_rng(0).integers(n_patterns, size=_SEQUENCES)[:n_columns, None]
    return np.ascontiguousarray(cells.astype(np.int64) ^ shifts, dtype=np.int16)


def _averaged(sums: np.ndarray) -> np.ndarray:
    """The mean of each row's sorted positive sums, in each interval of `_EDGES`."""
    n_patterns = sums.shape[1]
    # Where no pattern has another component, the chance of one is too small to matter.
    sums[:, -1] = np.where(sums[:, -1] > 0, sums[:, -1], 1)
    n_zeros = (sums > 0).argmax(axis=1, keepdims=True)
    places = n_zeros + (n_patterns - n_zeros) * _EDGES
    whole = np.minimum(places.astype(np.intp), n_patterns - 1)
    flat = whole + n_patterns * np.arange(len(sums))[:, None]
    between = np.add.reduceat(sums.ravel(), flat.ravel()).reshape(flat.shape)[:, :-1]
    value = sums.ravel()[flat]
    # reduceat gives an empty run its first value. The edges cut the values that they lie in.
    integrals = between * (np.diff(whole) > 0) + np.diff(value * (places - whole))
    return np.maximum(integrals / np.diff(places), value[:, :1])
