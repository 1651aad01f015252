"""The gamma law, with predictors log(mean) and log(shape)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._regression.laws.contract import TINY, Outcomes, Predictors
from .._regression.laws.special import MAX_ETA, clipped, log_gamma_rest
from .._runtime.saved import saved
from .law import MAX_LOG, ContinuousLaw


@saved("gamma")
@dataclass(frozen=True)
class Gamma(ContinuousLaw):
    """Positive amounts with variance mean² / shape."""

    limit = "the shape is infinite"

    def terms(self, y: Outcomes, centre: Any, log_concentration: Any) -> tuple[Any, ...]:
        shape, log_ratio = np.exp(log_concentration), np.minimum(y.log - centre, MAX_ETA)
        rest, rest_slope, rest_curvature = log_gamma_rest(shape)
        by_mean = shape * np.expm1(log_ratio)
        closeness = shape * log_ratio - by_mean
        by_shape = closeness - rest_slope
        value = closeness - rest - y.log
        return value, by_mean, by_shape, -(by_mean + shape), by_mean, by_shape - rest_curvature

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray:
        # With a small shape, the logs of the least values would decide the slopes.
        return np.maximum(y.log, np.median(y.log) - 5)

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        weights, residuals = weights / weights.sum(), np.log(y) - eta["mean"]
        shift = residuals.max() + np.log(weights @ np.exp(residuals - residuals.max()))
        # The estimate solves log(shape) - digamma(shape) = gap, which lies between 1 / (2 shape)
        # and 1 / shape.
        gap = max(shift - weights @ residuals, 0.0)
        return {"mean": shift, "dispersion": self.starting_dispersion(gap * (2 + gap) / (1 + gap))}

    def shape(self, eta: Predictors) -> Any:
        return np.exp(self.log_concentration(eta))

    def mean(self, eta: Predictors) -> np.ndarray:
        return np.exp(clipped(eta["mean"], MAX_LOG))

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        return {"mean": self.mean(eta)}

    def _in_scales(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.maximum(y, 0) / self.mean(eta) * self.shape(eta)

    def _from_scales(self, values: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.maximum(values / self.shape(eta) * self.mean(eta), TINY)

    def variance(self, eta: Predictors) -> np.ndarray:
        return self.mean(eta) ** 2 / self.shape(eta)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return special.gammainc(self.shape(eta), self._in_scales(y, eta))

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        return self._from_scales(special.gammaincinv(self.shape(eta), q), eta)

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        return self._from_scales(rng.standard_gamma(self.shape(eta), n_rows), eta)

    def mean_distance(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        weighted_below = special.gammainc(self.shape(eta) + 1, self._in_scales(y, eta))
        return y * (2 * self.cdf(y, eta) - 1) - self.mean(eta) * (2 * weighted_below - 1)

    def mean_difference(self, eta: Predictors) -> np.ndarray:
        shape = self.shape(eta)
        return 2 * self.mean(eta) / (shape * special.beta(0.5, shape))
