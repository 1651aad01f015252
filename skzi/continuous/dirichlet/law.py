"""The Dirichlet density of a block's non-zero shares, written as a sum over its rows.

A row sees its block through "rest" and "portion" (see `blocks.composition`) and "total", the sum
of the block's concentrations. Terms of the whole block are shared out among its non-zero rows.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from ..._regression.law import Derivatives, Law, Outcomes, Predictors
from ..._regression.special import below_tangent, clipped, log_gamma_rest, logistic
from ..._runtime.saved import saved

# Shares that the model fits exactly have a density without bound. Taking each concentration over
# this number off the log-likelihood gives such a fit a maximum, and is nothing to any other fit.
CEILING = 1e12


@saved("dirichlet_shares")
@dataclass(frozen=True)
class Shares(Law):
    """The part "mean" is a row's log concentration, and "remainder" that of the unlisted share.

    "incomplete" is the logit of the chance that a block with non-zeros has a remainder.
    """

    remainders: str = "never"  # or "sometimes", or "always"

    @classmethod
    def for_rests(cls, rests: np.ndarray) -> Self:
        """The law for non-zero rows whose blocks have these remainders."""
        return cls("never" if not rests.any() else "always" if rests.all() else "sometimes")

    @property
    def parts(self) -> tuple[str, ...]:
        extra = {"never": (), "always": ("remainder",), "sometimes": ("remainder", "incomplete")}
        return ("mean", *extra[self.remainders])

    @property
    def is_discrete(self) -> bool:
        return False

    def completed(self, eta: Predictors) -> dict[str, Any]:
        """The predictors, with the limits of those that this law lacks."""
        incomplete = np.inf if self.remainders == "always" else -np.inf
        return {"remainder": np.float64(0), "incomplete": np.float64(incomplete), **eta}

    def kinds(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y), dtype=np.int8)

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return y > 0

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        """The second derivatives leave out what passes through the total: see `BlockLikelihood`."""
        eta = self.completed(eta)
        total, portion, has_rest = eta["total"], eta["portion"], eta["rest"] > 0
        of_total = log_gamma_rest(total)
        value, slope, curvature = _component(y.log, eta["mean"], total, of_total[1])
        barrier = concentration(eta["mean"]) / CEILING * (has_rest | (portion < 1))
        first, second = {"mean": slope - barrier}, {("mean", "mean"): curvature - barrier}
        logit = eta["incomplete"]
        of_block = of_total[0] + special.log_expit(np.where(has_rest, logit, -logit))
        value += portion * of_block - barrier
        if "remainder" in self.parts:
            log_rest = np.log(np.where(has_rest, eta["rest"], 1.0))
            # A block without a remainder must not meet a total that lacks its concentration.
            log_alpha = np.where(has_rest, eta["remainder"], np.log(total))
            terms = _component(log_rest, log_alpha, total, of_total[1])
            added, first["remainder"], second["remainder", "remainder"] = (
                portion * has_rest * term for term in terms
            )
            value += added
        if "incomplete" in self.parts:
            chance, other = logistic(logit)
            first["incomplete"] = portion * (has_rest - chance)
            second["incomplete", "incomplete"] = -portion * chance * other
        return Derivatives(value, first, second)

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray:
        return np.zeros(len(y.values))

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        if self.remainders == "never":
            return {}
        weights = weights * (eta["rest"] > 0)
        return {"remainder": np.clip(np.log(weights @ eta["rest"] / (weights @ y)), -20, 20)}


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
    if "remainder" in eta:
        alphas = alphas + concentration(eta["remainder"]) * eta["portion"] * (eta["rest"] > 0)
    return np.bincount(blocks, alphas, n_blocks)
