"""The lognormal law, whose predictors are the mean and the log standard deviation of log(y)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._regression.laws.contract import Outcomes, Predictors
from .._regression.laws.special import HALF_LOG_TWO_PI, clipped
from .._runtime.saved import saved
from .law import MAX_LOG, ContinuousLaw


@saved("lognormal")
@dataclass(frozen=True)
class Lognormal(ContinuousLaw):
    """Positive amounts whose logs are normal. The density is that of y, not of its log."""

    power = -2.0
    limit = "sigma is 0"

    @property
    def explosive_parts(self) -> tuple[str, ...]:
        return ("dispersion",)

    def terms(self, y: Outcomes, centre: Any, log_concentration: Any) -> tuple[Any, ...]:
        residuals, precision = y.log - centre, np.exp(log_concentration)
        by_centre = precision * residuals
        closeness = -0.5 * by_centre * residuals
        value = closeness + (0.5 * log_concentration - HALF_LOG_TWO_PI) - y.log
        curvature = np.broadcast_to(-precision, residuals.shape)
        return value, by_centre, closeness + 0.5, curvature, by_centre, closeness

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        weights, residuals = weights / weights.sum(), np.log(y) - eta["mean"]
        shift = weights @ residuals
        variance = weights @ (residuals - shift) ** 2
        return {"mean": shift, "dispersion": self.starting_dispersion(variance)}

    def sigma(self, eta: Predictors) -> Any:
        return np.exp(-0.5 * self.log_concentration(eta))

    def mean(self, eta: Predictors) -> np.ndarray:
        return np.exp(clipped(eta["mean"] + self.sigma(eta) ** 2 / 2, MAX_LOG))

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        by_dispersion = -0.5 * self.sigma(eta) ** 2 * self.concentration_slopes(eta)[0]
        return {"mean": self.mean(eta), "dispersion": self.mean(eta) * by_dispersion}

    def _score(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(y, 0)) - eta["mean"]) / self.sigma(eta)

    def _from_score(self, score: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.exp(clipped(eta["mean"] + self.sigma(eta) * score, MAX_LOG))

    def variance(self, eta: Predictors) -> np.ndarray:
        return self.mean(eta) ** 2 * np.expm1(self.sigma(eta) ** 2)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return special.ndtr(self._score(y, eta))

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        return self._from_score(special.ndtri(q), eta)

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        return self._from_score(rng.standard_normal(n_rows), eta)

    def mean_distance(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        weighted_below = special.ndtr(self._score(y, eta) - self.sigma(eta))
        return y * (2 * self.cdf(y, eta) - 1) - self.mean(eta) * (2 * weighted_below - 1)

    def mean_difference(self, eta: Predictors) -> np.ndarray:
        return 2 * self.mean(eta) * special.erf(self.sigma(eta) / 2)
