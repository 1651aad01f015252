"""The beta law, with predictors logit(mean) and log(precision)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._regression.laws.contract import TINY, Law, Outcomes, Predictors
from .._regression.laws.special import (
    BELOW_ONE,
    below_tangent,
    log1p,
    log_gamma_rest,
    log_gamma_rest_of_exp,
    logistic_and_logs,
)
from .._runtime.saved import saved
from .law import CEILING, MAX_LOG, ContinuousLaw


@saved("beta")
@dataclass(frozen=True)
class Beta(ContinuousLaw):
    """Shares strictly between 0 and 1, with variance mean (1 - mean) / (1 + precision)."""

    limit = "the precision is infinite"

    def suited_to(
        self, y: np.ndarray, weights: np.ndarray, known: Predictors
    ) -> tuple[Law, dict[str, np.ndarray]]:
        """With room for the huge precision that shares have if all of them are near one end."""
        farthest = np.minimum(y, 1 - y)[weights > 0].max() or 1.0
        # In coarse steps, so that many responses have the same law, and can be fitted together.
        room = 3.0 * (-np.log(farthest) // 3)
        return replace(self, ceiling=min(CEILING + float(room), MAX_LOG)), {}

    @property
    def described(self) -> str:
        return "values between 0 and 1"

    def link(self, y: Any) -> Any:
        return special.logit(y)

    def terms(self, y: Outcomes, centre: Any, log_concentration: Any) -> tuple[Any, ...]:
        mean, rest, log_mean, log_rest = logistic_and_logs(centre, MAX_LOG)
        log_complement = y.cached("log complement", lambda: log1p(-y.values))
        precision = np.exp(log_concentration)
        a, b = mean * precision, rest * precision
        of_a = log_gamma_rest_of_exp(log_mean + log_concentration)
        of_b = log_gamma_rest_of_exp(log_rest + log_concentration)
        of_sum = log_gamma_rest_of_exp(log_concentration)
        up, down = y.log - log_mean, log_complement - log_rest
        if np.max(precision) < 1e3:
            closeness = a * up + b * down
        else:
            # The same, at more cost, with no rounding errors for the precision to enlarge.
            closeness = a * below_tangent(up) + b * below_tangent(down)
        value = closeness + of_sum[0] - of_a[0] - of_b[0] - y.log - log_complement
        weight = a * rest
        by_mean = weight * (up - down) - rest * of_a[1] + mean * of_b[1]
        by_precision = closeness + of_sum[1] - of_a[1] - of_b[1]
        bend_a, bend_b = rest * of_a[2], mean * of_b[2]
        return (
            value,
            by_mean,
            by_precision,
            (rest - mean) * by_mean - rest * bend_a - mean * bend_b - weight,
            by_mean - bend_a + bend_b,
            by_precision + of_sum[2] - of_a[2] - of_b[2],
        )

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray:
        # Drawn in from the ends, where a few shares of 1e-300 would decide the slopes.
        shares, rests = y.values, 1 - y.values
        return np.log((shares + shares.mean() / 20) / (rests + rests.mean() / 20))

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        weights = weights / weights.sum()
        mean, rest = logistic_and_logs(eta["mean"], MAX_LOG)[:2]
        ratios = weights @ y / (weights @ mean), weights @ (1 - y) / (weights @ rest)
        shift = np.log(max(ratios[0], TINY)) - np.log(ratios[1])
        mean, rest = logistic_and_logs(eta["mean"] + shift, MAX_LOG)[:2]
        # The share of the largest possible variance, which is 1 / (1 + precision).
        spread = min(weights @ ((y - mean) / mean * ((y - mean) / rest)), 0.8)
        return {"mean": shift, "dispersion": self.starting_dispersion(spread / (1 - spread))}

    def shapes(self, eta: Predictors) -> tuple[Any, Any]:
        mean, rest = logistic_and_logs(eta["mean"], MAX_LOG)[:2]
        precision = np.exp(self.log_concentration(eta))
        return np.maximum(mean * precision, TINY), np.maximum(rest * precision, TINY)

    def mean(self, eta: Predictors) -> np.ndarray:
        return special.expit(eta["mean"])

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        return {"mean": special.expit(eta["mean"]) * special.expit(-eta["mean"])}

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        return 0.0, 1.0

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return (y > 0) & (y < 1)

    def variance(self, eta: Predictors) -> np.ndarray:
        return self.mean_slopes(eta)["mean"] * special.expit(-self.log_concentration(eta))

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return special.betainc(*self.shapes(eta), np.clip(y, 0, 1))

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.clip(special.betaincinv(*self.shapes(eta), q), TINY, BELOW_ONE)

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        return np.clip(rng.beta(*self.shapes(eta), n_rows), TINY, BELOW_ONE)

    def mean_distance(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return beta_distance(*self.shapes(eta), y)

    def mean_difference(self, eta: Predictors) -> np.ndarray:
        return beta_difference(*self.shapes(eta))


def beta_distance(a: Any, b: Any, y: Any) -> np.ndarray:
    """E|Y - y| for a beta variable with shapes a and b."""
    inside = np.clip(y, 0, 1)
    below, weighted_below = special.betainc(a, b, inside), special.betainc(a + 1, b, inside)
    return y * (2 * below - 1) - a / (a + b) * (2 * weighted_below - 1)


def beta_difference(a: Any, b: Any) -> np.ndarray:
    """E|Y - Y'| for two beta variables: 4 B(2a, 2b) / B(a, b)² / (a + b)."""

    def doubling(x: Any) -> Any:
        return log_gamma_rest(2 * x)[0] - 2 * log_gamma_rest(x)[0]

    return 4 * np.exp(doubling(a) + doubling(b) - doubling(a + b) - np.log(a + b))
