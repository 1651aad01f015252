"""What the Dirichlet model predicts for whole blocks: means, draws and each row's own law."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from ..._regression.fitted.changed import Total
from ..._regression.fitted.model import Model, RowDistribution
from ..._regression.fitted.ranked import scores_of_draws
from ..._regression.laws.contract import TINY, Predictors
from ..._regression.laws.special import clipped
from ..._regression.questions.population import Population
from ..._regression.solve.bordered import sum_by_cell
from ..._regression.training.problem import Rows
from ..._runtime.saved import saved
from .blocks import by_block
from .law import INCOMPLETE, REMAINDER, completed, concentration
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
        eta = completed(eta)
        blocks = eta["block"]
        n_rows, n_blocks = len(blocks), blocks.max() + 1

        def joined(of_rows: np.ndarray, of_remainders: np.ndarray) -> np.ndarray:
            return np.r_[np.broadcast_to(of_rows, n_rows), np.full(n_blocks, of_remainders)]

        alphas = concentration(joined(eta["mean"], eta[REMAINDER]))
        log_odds = joined(-eta["zero"], eta[INCOMPLETE])
        return cls(n_rows, np.r_[blocks, np.arange(n_blocks)], alphas, log_odds)

    def _nodes(self, own: Self) -> Iterator[tuple[np.ndarray, ...]]:
        """The integral for the mean of each of `own`, among the other components of this block.

        A share is G / (G + G' + ...) for gamma variables, and 1 / x is the integral of exp(-x t).
        At each node t this yields the mean's term, alpha t of `own` and of this, and the chance of
        a non-zero, with each outcome weighed by exp(-G t).
        """
        can_occur = np.maximum(self.log_odds, own.log_odds) > -np.inf
        totals = np.bincount(self.blocks, (self.alphas + own.alphas) / 2 * can_occur)[self.blocks]
        rates, own_rates = np.where(
            can_occur, [self.alphas, own.alphas] / np.maximum(totals, TINY), 1.0
        )
        log_present, own_log_present = special.log_expit([self.log_odds, own.log_odds])
        absent = special.expit(-self.log_odds)
        # With t = exp(s - exp(-s)) / total, the integrand falls double-exponentially at both ends.
        for s in np.arange(-3.2, 3.8 - np.log(own_rates.min()), _STEP):
            t, width = np.exp(s - np.exp(-s)), _STEP * (1 + np.exp(-s))
            exponents = own_exponents = rates * t
            present = np.exp(clipped(log_present - exponents, 600)) * can_occur
            factors = present + absent
            chances = own_chances = present / factors
            if own is not self:
                own_exponents = own_rates * t
                own_chances = (
                    np.exp(clipped(own_log_present - own_exponents, 600)) * can_occur / factors
                )
            product = np.exp(clipped(np.bincount(self.blocks, np.log(factors)), 600))
            terms = width * own_exponents * own_chances * product[self.blocks]
            yield terms, own_exponents, exponents, chances

    def mean(self) -> np.ndarray:
        means = np.zeros(len(self.blocks))
        for terms, *_ in self._nodes(self):
            means += terms
        return np.minimum(means[: self.n_rows], 1.0)

    def variance(self) -> np.ndarray:
        squares = np.zeros(len(self.blocks))
        for terms, exponents, *_ in self._nodes(self):
            squares -= terms * (self.alphas + 1) * np.expm1(-exponents / self.alphas)
        return np.maximum(squares[: self.n_rows] - self.mean() ** 2, 0)

    def mean_gradients(self, by_alpha: np.ndarray, by_odds: np.ndarray) -> np.ndarray:
        """Rows by parameters, from those of each component's log concentration and log odds."""
        out, usual = np.zeros(by_alpha.shape), special.expit(self.log_odds)
        n_blocks = len(self.blocks) - self.n_rows
        own_alpha, own_odds = np.zeros((2, len(self.blocks)))
        for terms, _, exponents, chances in self._nodes(self):
            of_product = sum_by_cell(self.blocks, -exponents * chances, by_alpha.T, n_blocks)
            of_product += sum_by_cell(self.blocks, chances - usual, by_odds.T, n_blocks)
            out += terms[:, None] * of_product[self.blocks]
            own_alpha += terms * (1 - exponents * (1 - chances))
            own_odds += terms * (1 - chances)
        out += own_alpha[:, None] * by_alpha + own_odds[:, None] * by_odds
        return out[: self.n_rows]

    def weighted_mean(self, own: Self, weights: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The weighted sum of the means of `own`'s rows, each among this block's other rows.

        Also its derivatives in the log concentrations and the log odds: of `own`, and of this.
        """
        weights = np.pad(weights, (0, len(self.blocks) - self.n_rows))
        by_own, by_rivals = np.zeros((2, 2, len(self.blocks)))
        means, usual = np.zeros(len(self.blocks)), special.expit(self.log_odds)
        for terms, own_exponents, exponents, chances in self._nodes(own):
            terms = terms * weights
            of_others = np.bincount(self.blocks, terms)[self.blocks] - terms
            means += terms
            by_own[0] += terms * (1 - own_exponents)
            by_rivals[0] -= of_others * exponents * chances
            by_rivals[1] += of_others * (chances - usual)
        by_own[1] = means * special.expit(-own.log_odds)
        return float(means.sum()), by_own, by_rivals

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

    def ranked_scores(self, y: np.ndarray) -> np.ndarray:
        return scores_of_draws(self.draw, y)

    @cached_property
    def _marginals(self) -> RowDistribution:
        return marginal_distribution(self.n_rows, self.blocks, self.alphas, self.log_odds)

    def logpmf(self, values: np.ndarray) -> np.ndarray:
        return self._marginals.logpmf(values)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._marginals.cdf(values)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        return self._marginals.ppf(q)


@saved("block_model")
@dataclass(frozen=True)
class BlockModel(Model):
    """A model in which a row's mean depends on the other rows of its block."""

    def distribution(self, rows: Rows) -> BlockDistribution:
        return BlockDistribution.of(self.fixed_predictors(rows))

    def mean_parts(self, rows: Rows) -> set[str]:
        return set(self.law.parts)

    def mean_gradients(self, rows: Rows) -> np.ndarray:
        distribution, ones = self.distribution(rows), np.ones(rows.n_rows)
        # The derivatives of each component's log concentration, and of its log odds.
        by_alpha, by_odds = np.zeros((2, len(distribution.blocks), len(self.params)))
        by_alpha[: rows.n_rows] = self.by_row(rows, {"mean": ones})
        by_odds[: rows.n_rows] = self.by_row(rows, {"zero": -ones})
        for name, derivatives in zip(self.law.constants.names, (by_alpha, by_odds), strict=False):
            derivatives[rows.n_rows :, self.position(name)] = 1
        return distribution.mean_gradients(by_alpha, by_odds)

    def weighted_mean(self, rows: Rows, weights: np.ndarray, rivals: Rows | None = None) -> Total:
        """With `rivals`, each row is set among those other rows of its block, and not its own."""
        own = self.distribution(rows)
        among = own if rivals is None else self.distribution(rivals)
        mean, by_own, by_rivals = among.weighted_mean(own, weights)
        gradient, n_rows = np.zeros(len(self.params)), rows.n_rows
        of_remainders = by_rivals[: self.law.constants.size, n_rows:]
        gradient[self.slices["constants"]] = of_remainders.sum(axis=1)
        total = Total(mean, gradient)
        for each, (by_alpha, by_odds) in (rows, by_own), (rivals or rows, by_rivals):
            slopes = {"mean": by_alpha[:n_rows], "zero": -by_odds[:n_rows]}
            total = total.plus(self.summed(each, slopes))
        return total


@dataclass(frozen=True)
class BlockPopulation(Population):
    """A change is made in one row at a time, while the other rows of its block stay as they are.

    The shares of a block have a bounded sum, so a change to all its rows would mostly cancel. But
    a column that is constant within blocks describes the block, and changes in all its rows.
    """

    model: BlockModel

    def rivals(self, changes: Mapping[int, Any]) -> dict[str, Rows]:
        blocks, of_rivals = self.known["block"], dict(changes)
        for column in self.table.columns:
            if column.position in changes:
                values = self.numbers(column)
                if (values != by_block(values, blocks)[blocks]).any():
                    of_rivals[column.position] = values
        return {"rivals": self.changed_rows(of_rivals)}
