"""The Poisson law, with a log link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._regression.laws.contract import (
    Boundary,
    Derivatives,
    Law,
    Outcomes,
    Predictors,
    StackedLaw,
    only_zeros,
)
from .._regression.laws.special import clipped
from .._runtime.saved import saved


@saved("poisson")
@dataclass(frozen=True)
class Poisson(Law):
    """Counts whose variance is their mean."""

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        log_mean = clipped(eta["mean"])
        curvature = -np.exp(log_mean)
        if y.first == 0:
            return Derivatives(curvature, {"mean": curvature}, {("mean", "mean"): curvature})
        # As a deviance, since y log(mean) and log(y!) would cancel all digits of a large count.
        log_ratio, residual = log_mean - y.log, y.values + curvature
        if y.cached("is small", lambda: y.values.max() < 1000):
            value = y.values * log_ratio + residual
        else:
            value = y.values * (log_ratio - np.expm1(log_ratio))
        return Derivatives(value + saturated(y), {"mean": residual}, {("mean", "mean"): curvature})

    def stacked(self) -> StackedLaw:
        from .stacked import StackedCounts  # here, as it imports Numba

        return StackedCounts()

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray:
        return np.log(y.values + 0.5)

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        expected = total_of(np.exp(clipped(eta["mean"], 100)), weights)
        return {"mean": np.log(total_of(y, weights) / expected)}

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        return None if y.any() else only_zeros({})

    def mean(self, eta: Predictors) -> np.ndarray:
        return np.exp(clipped(eta["mean"]))

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        return {"mean": self.mean(eta)}

    def variance(self, eta: Predictors) -> np.ndarray:
        return self.mean(eta)

    def log_steps(self, counts: np.ndarray, eta: Predictors) -> np.ndarray:
        return clipped(eta["mean"]) - np.log1p(counts)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.where(y < 0, 0.0, special.pdtr(np.floor(np.maximum(y, 0)), self.mean(eta)))

    def survival(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        """The probability of more than the whole number y, accurate where it is small."""
        return special.pdtrc(y, self.mean(eta))

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        return draw_poisson(rng, np.broadcast_to(self.mean(eta), n_rows))


def total_of(values: np.ndarray, weights: np.ndarray) -> Any:
    """The weighted sum over the rows, of one response or of each in a stack."""
    return np.einsum("...i,...i", values, weights)


def draw_poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    """Poisson counts as floats. Beyond NumPy's range, the noise is lost in rounding anyway."""
    huge = mean > 1e18
    return np.where(huge, mean, rng.poisson(np.where(huge, 0, mean)))


def saturated(y: Outcomes) -> np.ndarray:
    """`saturated_poisson` of positive outcomes, computed once."""
    return y.cached("saturated", lambda: y.by_value(saturated_poisson))


def saturated_poisson(y: np.ndarray) -> np.ndarray:
    """log Poisson(y; y), for y > 0."""
    large, small = np.maximum(y, 30.0), np.minimum(y, 30.0)
    r = 1 / large
    series = -0.5 * np.log(2 * np.pi * large) - r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))
    return np.where(y < 30, small * np.log(small) - small - special.gammaln(small + 1), series)
