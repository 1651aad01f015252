"""The Dirichlet density of a block's non-zero shares as a sum over its rows, and its objective.

A row sees its block through "rest" and "portion" (see `composition`) and "total", the sum of the
block's concentrations. Terms of the whole block are shared out among its non-zero rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._regression.laws.contract import Constants, Derivatives, Law, Outcomes, Predictors
from ..._regression.laws.special import below_tangent, clipped, log_gamma_rest, logistic
from ..._regression.solve.batches import Data
from ..._regression.solve.likelihood import Likelihood
from ..._regression.training.problem import Settings
from ..._runtime.saved import saved
from ..inputs import ROUNDING

# Shares that the model fits exactly have a density without bound. Taking each concentration over
# this number off the log-likelihood gives such a fit a maximum, and is nothing to any other fit.
CEILING = 1e12
# The constants: the log concentration of the unlisted share, and the logit of the chance that a
# block with non-zeros has such a remainder.
REMAINDER, INCOMPLETE = "log_concentration", "log_odds"


def composition(shares: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The shares, and by row its block's remainder ("rest") and 1 / its non-zeros ("portion").

    Shares whose sum is 1 but for rounding are made to sum to 1 exactly.
    """
    sums = np.bincount(blocks, shares)
    is_complete = sums >= 1 - ROUNDING
    rests = np.where(is_complete | (sums == 0), 0.0, 1 - sums)
    portions = 1 / np.maximum(np.bincount(blocks, shares > 0), 1)
    exact = shares / np.where(is_complete, sums, 1.0)[blocks]
    return exact, {"rest": rests[blocks], "portion": portions[blocks]}


def completed(eta: Predictors) -> dict[str, Any]:
    """The predictors, with the limits of the constants that the law lacks."""
    incomplete = np.inf if REMAINDER in eta else -np.inf
    return {REMAINDER: np.float64(0), INCOMPLETE: np.float64(incomplete), **eta}


@saved("dirichlet_shares")
@dataclass(frozen=True)
class Shares(Law):
    """The part "mean" is a row's log concentration."""

    remainders: str = "never"  # or "sometimes", or "always"

    def suited_to(
        self, y: np.ndarray, weights: np.ndarray, known: Predictors
    ) -> tuple[Law, dict[str, np.ndarray]]:
        further = composition(y, known["block"])[1]
        rests = further["rest"][(y > 0) & (weights > 0)]
        remainders = "never" if not rests.any() else "always" if rests.all() else "sometimes"
        return Shares(remainders), further

    @property
    def constants(self) -> Constants:
        names = {"never": (), "always": (REMAINDER,), "sometimes": (REMAINDER, INCOMPLETE)}
        return Constants("remainder", names[self.remainders])

    @property
    def is_discrete(self) -> bool:
        return False

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        return 0.0, 1.0

    def kinds(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y), dtype=np.int8)

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return y > 0

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        """The second derivatives leave out what passes through the total: see `BlockLikelihood`."""
        eta = completed(eta)
        total, portion, has_rest = eta["total"], eta["portion"], eta["rest"] > 0
        of_total = log_gamma_rest(total)
        value, slope, curvature = _component(y.log, eta["mean"], total, of_total[1])
        barrier = concentration(eta["mean"]) / CEILING * (has_rest | (portion < 1))
        first, second = {"mean": slope - barrier}, {("mean", "mean"): curvature - barrier}
        logit = eta[INCOMPLETE]
        of_block = of_total[0] + special.log_expit(np.where(has_rest, logit, -logit))
        value += portion * of_block - barrier
        if REMAINDER in self.constants.names:
            log_rest = np.log(np.where(has_rest, eta["rest"], 1.0))
            # A block without a remainder must not meet a total that lacks its concentration.
            log_alpha = np.where(has_rest, eta[REMAINDER], np.log(total))
            terms = _component(log_rest, log_alpha, total, of_total[1])
            added, first[REMAINDER], second[REMAINDER, REMAINDER] = (
                portion * has_rest * term for term in terms
            )
            value += added
        if INCOMPLETE in self.constants.names:
            chance, other = logistic(logit)
            first[INCOMPLETE] = portion * (has_rest - chance)
            second[INCOMPLETE, INCOMPLETE] = -portion * chance * other
        return Derivatives(value, first, second)

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray:
        return np.zeros(len(y.values))

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        if self.remainders == "never":
            return {}
        weights = weights * (eta["rest"] > 0)
        log_ratio = np.clip(np.log(weights @ eta["rest"] / (weights @ y)), -20, 20)
        return {"constants": [log_ratio, 0.0][: self.constants.size]}


def concentration(log_alpha: Any) -> Any:
    return np.exp(clipped(log_alpha))


def _component(log_share: Any, log_alpha: Any, total: Any, total_slope: Any) -> tuple[Any, ...]:
    """One component's term of the log density, and the derivatives in its log concentration."""
    alpha = concentration(log_alpha)
    rest, rest_slope, rest_curvature = log_gamma_rest(alpha)
    log_ratio = log_share - np.log(alpha / total)
    slope = alpha * (total_slope / total + log_ratio) - rest_slope
    value = alpha * below_tangent(log_ratio) - rest - log_share
    return value, slope, slope - rest_curvature - alpha


def block_totals(blocks: np.ndarray, eta: Predictors, n_blocks: int) -> np.ndarray:
    """By block, the sum of the concentrations of these non-zero rows and of its remainder."""
    alphas = concentration(eta["mean"])
    if REMAINDER in eta:
        alphas = alphas + concentration(eta[REMAINDER]) * eta["portion"] * (eta["rest"] > 0)
    return np.bincount(blocks, alphas, n_blocks)


class BlockLikelihood(Likelihood):
    """A block's total concentration ties its rows, and takes rank one off their information."""

    def __init__(self, law: Law, data: Data, settings: Settings) -> None:
        super().__init__(law, data, settings)
        self.n_blocks = 1 + max(int(batch.known["block"].max()) for batch in data.batches)
        self.non_zero = [k for k, batch in enumerate(data.batches) if batch.y.first > 0]
        self.block_weights = np.zeros(self.n_blocks)
        for batch in data.batches:
            self.block_weights[batch.known["block"]] = batch.weights

    def totals(self, params: np.ndarray) -> np.ndarray:
        """By block, the sum of its components' concentrations; 1 if it has none."""
        totals = np.zeros(self.n_blocks)
        for number in self.non_zero:
            eta = self.layout.eta(number, params)
            totals += block_totals(eta["block"], eta, self.n_blocks)
        return np.where(totals > 0, totals, 1.0)

    def etas(self, params: np.ndarray) -> Iterator[dict[str, Any]]:
        totals = self.totals(params)
        return (eta | {"total": totals[eta["block"]]} for eta in super().etas(params))

    def coupling(self, params: np.ndarray) -> np.ndarray:
        totals = self.totals(params)
        scale = np.sqrt(self.block_weights * (totals + log_gamma_rest(totals)[2])) / totals
        out = np.zeros((self.n_blocks, self.layout.size))
        for number in self.non_zero:
            eta = self.layout.eta(number, params)
            alphas = {"mean": concentration(eta["mean"])}
            if REMAINDER in eta:
                portion = eta["portion"] * (eta["rest"] > 0)
                alphas[REMAINDER] = portion * concentration(eta[REMAINDER])
            self.layout.add_sums_by_group(out, number, alphas, eta["block"])
        return out * scale[:, None]
