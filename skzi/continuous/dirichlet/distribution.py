"""What the Dirichlet model predicts for whole blocks: means, draws and each row's own law."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ..._regression.bordered import sum_by_cell
from ..._regression.distribution import RowDistribution
from ..._regression.law import Predictors
from ..._regression.special import clipped
from ..law import TINY
from .law import concentration
from .marginals import marginal_distribution

# The step of the trapezoid rule for the mean, which gives about ten digits.
_STEP = 0.35


@dataclass(frozen=True)
class BlockDistribution:
    """The components of some blocks: first the rows, and then each block's remainder.

    A remainder is like one more row, except that it is absent from a block of zeros. That makes
    no difference to the rows.
    """

    n_rows: int
    blocks: np.ndarray
    alphas: np.ndarray
    log_odds: np.ndarray  # of being non-zero

    @classmethod
    def of(cls, eta: Predictors) -> Self:
        blocks = eta["block"]
        n_rows, n_blocks = len(blocks), blocks.max() + 1

        def joined(of_rows: np.ndarray, of_remainders: np.ndarray) -> np.ndarray:
            return np.r_[np.broadcast_to(of_rows, n_rows), np.full(n_blocks, of_remainders)]

        alphas = concentration(joined(eta["mean"], eta["remainder"]))
        log_odds = joined(-eta["zero"], eta["incomplete"])
        return cls(n_rows, np.r_[blocks, np.arange(n_blocks)], alphas, log_odds)

    def _nodes(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """At each node t of the integral for the mean: alpha t, a chance, and the mean's term.

        A share is G / (G + G' + ...) for gamma variables, and 1 / x is the integral of exp(-x t).
        The chance is that of a non-zero, with each outcome weighed by exp(-G t).
        """
        can_occur = self.log_odds > -np.inf
        totals = np.bincount(self.blocks, self.alphas * can_occur)[self.blocks]
        shares = np.where(can_occur, self.alphas / np.maximum(totals, TINY), 1.0)
        log_present, absent = special.log_expit(self.log_odds), special.expit(-self.log_odds)
        # With t = exp(s - exp(-s)) / total, the integrand falls double-exponentially at both ends.
        for s in np.arange(-3.2, 3.8 - np.log(shares.min()), _STEP):
            exponents = shares * np.exp(s - np.exp(-s))
            present = np.exp(clipped(log_present - exponents, 600)) * can_occur
            factors = present + absent
            product = np.exp(clipped(np.bincount(self.blocks, np.log(factors)), 600))
            chances = present / factors
            width = _STEP * (1 + np.exp(-s))
            yield exponents, chances, width * exponents * chances * product[self.blocks]

    def mean(self) -> np.ndarray:
        means = np.zeros(len(self.blocks))
        for _, _, terms in self._nodes():
            means += terms
        return np.minimum(means[: self.n_rows], 1.0)

    def mean_gradients(self, by_alpha: np.ndarray, by_odds: np.ndarray) -> np.ndarray:
        """Rows by parameters, from those of each component's log concentration and log odds."""
        out, usual = np.zeros(by_alpha.shape), special.expit(self.log_odds)
        n_blocks = len(self.blocks) - self.n_rows
        own_alpha, own_odds = np.zeros((2, len(self.blocks)))
        for exponents, chances, terms in self._nodes():
            of_product = sum_by_cell(self.blocks, -exponents * chances, by_alpha.T, n_blocks)
            of_product += sum_by_cell(self.blocks, chances - usual, by_odds.T, n_blocks)
            out += terms[:, None] * of_product[self.blocks]
            own_alpha += terms * (1 - exponents * (1 - chances))
            own_odds += terms * (1 - chances)
        out += own_alpha[:, None] * by_alpha + own_odds[:, None] * by_odds
        return out[: self.n_rows]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One outcome for each row, block by block."""
        size = len(self.blocks)
        present = np.flatnonzero(rng.random(size) < special.expit(self.log_odds))
        alphas, blocks = self.alphas[present], self.blocks[present]
        # In logs, because a gamma variable of a small shape underflows.
        logs = np.log(rng.standard_gamma(alphas + 1)) - rng.exponential(1 / alphas)
        peaks = np.full(size - self.n_rows, -np.inf)
        np.maximum.at(peaks, blocks, logs)
        amounts, out = np.exp(logs - peaks[blocks]), np.zeros(size)
        out[present] = np.maximum(amounts / np.bincount(blocks, amounts)[blocks], TINY)
        return out[: self.n_rows]

    @cached_property
    def _marginals(self) -> RowDistribution:
        return marginal_distribution(self.n_rows, self.blocks, self.alphas, self.log_odds)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError("The likelihood belongs to whole blocks.")

    def logpmf(self, values: np.ndarray) -> np.ndarray:
        return self._marginals.logpmf(values)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._marginals.cdf(values)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        return self._marginals.ppf(q)
