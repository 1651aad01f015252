"""The negative binomial law whose variance is linear in its mean, known as NB1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._regression.laws.contract import (
    Boundary,
    Derivatives,
    Outcomes,
    Predictors,
    Runaway,
    only_zeros,
)
from .._regression.laws.special import clipped
from .._runtime.saved import saved
from .negative_binomial import NegativeBinomial
from .poisson import Poisson

_QUADRATIC = NegativeBinomial()


def _with_theta(eta: Predictors) -> Predictors:
    """The predictors of the quadratic law that has the same probabilities."""
    return {"mean": eta["mean"], "dispersion": clipped(eta["mean"]) - eta["dispersion"]}


@saved("linear_negative_binomial")
@dataclass(frozen=True)
class LinearNegativeBinomial(Poisson):
    """Counts with variance mean (1 + dispersion), so that theta is mean / dispersion."""

    @property
    def parts(self) -> tuple[str, ...]:
        return ("mean", "dispersion")

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        # The chain rule through log(theta) = log(mean) - log(dispersion).
        quadratic = _QUADRATIC.derivatives(y, _with_theta(eta))
        by_theta = quadratic.first["dispersion"]
        mean_theta = quadratic.curvature("mean", "dispersion")
        theta_theta = quadratic.curvature("dispersion", "dispersion")
        first = {"mean": quadratic.first["mean"] + by_theta, "dispersion": -by_theta}
        second = {
            ("mean", "mean"): quadratic.curvature("mean", "mean") + 2 * mean_theta + theta_theta,
            ("mean", "dispersion"): -mean_theta - theta_theta,
            ("dispersion", "dispersion"): theta_theta,
        }
        return Derivatives(quadratic.value, first, second)

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        shift = super().start(y, weights, eta)["mean"]
        mean = np.exp(clipped(eta["mean"], 100) + shift)
        excess = weights @ (y - mean) ** 2 / (weights @ mean) - 1
        # Where the counts look like Poisson's, start with a variance a tenth above the mean.
        return {"mean": shift, "dispersion": np.log(max(excess, 0.1))}

    def boundaries(self) -> list[Boundary]:
        message = "y is not overdispersed: the dispersion is at its boundary, 0 (Poisson counts)."
        return [Boundary(Poisson(), {"dispersion": -np.inf}, message)]

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        return None if y.any() else only_zeros({"dispersion": -np.inf})

    def runaways_without_zeros(self) -> list[Runaway]:
        message = (
            "The mean of the count part runs to its boundary, 0: the positive counts are as "
            "dispersed as a logarithmic series, the limit of this model, in which that part has no "
            "say. The predictions hold. Try variance='quadratic', or terms for the dispersion."
        )
        return [Runaway("mean", -1, message, silences=("mean",))]

    def variance(self, eta: Predictors) -> np.ndarray:
        return _QUADRATIC.variance(_with_theta(eta))

    def log_steps(self, counts: np.ndarray, eta: Predictors) -> np.ndarray:
        return _QUADRATIC.log_steps(counts, _with_theta(eta))

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return _QUADRATIC.cdf(y, _with_theta(eta))

    def survival(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return _QUADRATIC.survival(y, _with_theta(eta))

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        return _QUADRATIC.sample(rng, _with_theta(eta), n_rows)
