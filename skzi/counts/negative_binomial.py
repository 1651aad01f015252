"""The negative binomial law, with predictors log(mean) and log(theta).

Positive counts use the saddle-point form, a deviance plus Stirling remainders, because
differences of log-gamma functions lose every digit when the count or theta is large.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._regression.laws.contract import (
    Boundary,
    Derivatives,
    FusedLaw,
    Law,
    Outcomes,
    Predictors,
    Runaway,
    StackedLaw,
    only_zeros,
)
from .._regression.laws.special import MAX_LOG_DISPERSION, clipped, stirling
from .._runtime.saved import saved
from .poisson import Poisson, draw_poisson, saturated, total_of

# Whole counts up to this size take their log-gamma terms from one cumulative sum.
_LARGEST_TABULATED = 500


@saved("negative_binomial")
@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Counts with variance mean + mean² / theta."""

    @property
    def parts(self) -> tuple[str, ...]:
        return ("mean", "dispersion")

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        mean, theta = self.mean(eta), theta_of(eta)
        spread = mean + theta
        share = mean / spread
        if y.first == 0:
            value, slope = -theta * np.log1p(mean / theta), -theta * share
            curvature, by_theta = slope * theta / spread, value - slope
            theta_curvature = by_theta - slope * share
        else:
            counts = y.values
            total, gap = counts + theta, mean - counts
            shape = _shape_of(y, theta)
            excess = gap / spread
            slope = -theta * excess
            log_ratio = _log(spread / total, gap / total)
            value = counts * _log(share * total / counts, -slope / counts) - theta * log_ratio
            value += shape[0] + saturated(y)
            curvature = -total * share * theta / spread
            by_theta = theta * (shape[1] + excess - log_ratio)
            theta_curvature = by_theta + theta**2 * shape[2] + slope * slope / total
        second = {
            ("mean", "mean"): curvature,
            ("mean", "dispersion"): slope * share,
            ("dispersion", "dispersion"): theta_curvature,
        }
        return Derivatives(value, {"mean": slope, "dispersion": by_theta}, second)

    def fused(self) -> FusedLaw:
        from .kernels import FusedNegativeBinomial  # here, as it imports Numba

        return FusedNegativeBinomial(inflated=False)

    def stacked(self) -> StackedLaw:
        return Poisson().stacked()

    def for_errors(self, varying: Collection[str]) -> Law:
        return self if "dispersion" in varying else _ExpectedCurvature()

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        shift = super().start(y, weights, eta)["mean"]
        mean = np.exp(clipped(eta["mean"], 100) + shift[..., None])
        excess = total_of(((y - mean) ** 2 - y) / (1 + mean) ** 2, weights)
        squares = total_of((mean / (1 + mean)) ** 2, weights)
        # Where the counts look like Poisson's, start with a variance a tenth above the mean.
        least = 0.1 / (1 + total_of(mean, weights) / weights.sum(axis=-1))
        return {"mean": shift, "dispersion": -np.log(np.clip(excess / squares, least, 10))}

    def boundaries(self) -> list[Boundary]:
        message = "y is not overdispersed: theta is at its boundary, infinity (Poisson counts)."
        return [Boundary(Poisson(), {"dispersion": np.inf}, message)]

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        return None if y.any() else only_zeros({"dispersion": np.inf})

    def runaways_without_zeros(self) -> list[Runaway]:
        message = (
            "theta runs to its boundary, 0: the positive counts are as dispersed as a logarithmic "
            "series, the limit of this model. theta and the intercept of the count part are "
            "arbitrary and have no standard errors; the other estimates and the predictions hold."
        )
        return [Runaway("dispersion", -1, message, ("mean",))]

    def variance(self, eta: Predictors) -> np.ndarray:
        return self.mean(eta) * (1 + self.mean(eta) / theta_of(eta))

    def log_steps(self, counts: np.ndarray, eta: Predictors) -> np.ndarray:
        theta = theta_of(eta)
        return np.log((counts + theta) / (counts + 1)) - np.log1p(theta / self.mean(eta))

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        mean, theta = self.mean(eta), theta_of(eta)
        below = special.betainc(theta, np.floor(np.maximum(y, 0)) + 1, theta / (mean + theta))
        return np.where(y < 0, 0.0, below)

    def survival(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        mean, theta = self.mean(eta), theta_of(eta)
        return special.betainc(y + 1, theta, mean / (mean + theta))

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        theta = theta_of(eta)
        return draw_poisson(rng, self.mean(eta) * rng.gamma(theta, 1 / theta, n_rows))


@dataclass(frozen=True)
class _ExpectedCurvature(NegativeBinomial):
    """Fisher's information for the mean, which is orthogonal to a constant theta.

    MASS::glm.nb reports these errors. With a model for theta, the observed information stays.
    """

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        observed, mean, theta = super().derivatives(y, eta), self.mean(eta), theta_of(eta)
        second = {
            ("mean", "mean"): -mean / (1 + mean / theta),
            ("dispersion", "dispersion"): observed.curvature("dispersion", "dispersion"),
        }
        return observed._replace(second=second)

    def stacked(self) -> StackedLaw:
        from .stacked import StackedCounts

        return StackedCounts(is_expected=True)


def theta_of(eta: Predictors) -> Any:
    return np.exp(clipped(eta["dispersion"], MAX_LOG_DISPERSION))


def _shape_of(y: Outcomes, theta: Any) -> np.ndarray:
    """`_shape_terms` of each row, by the cheapest route."""
    if np.ndim(theta):
        # In a stack of responses, long runs of neighbours have the same count and theta.
        is_new = np.append(True, (np.diff(y.values) != 0) | (np.diff(theta) != 0))
        counts, thetas = y.values[is_new], theta[is_new]
        terms = _shape_terms(counts, thetas, _by_stirling(counts, thetas))
        return terms if is_new.all() else terms.take(is_new.cumsum() - 1, axis=1)
    whole = y.cached("small whole numbers", lambda: _as_small_integers(y.values))
    if whole is None:
        return y.by_value(lambda each: _shape_terms(each, theta, _by_stirling(each, theta)))
    places, counts = whole
    return _shape_terms(counts, theta, _by_recurrence(counts, theta)).take(places, axis=1)


def _as_small_integers(y: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Each count's place in 1, 2, ..., the largest; and those numbers."""
    if y.max() > _LARGEST_TABULATED or (y != np.floor(y)).any():
        return None
    return y.astype(np.intp) - 1, np.arange(1.0, y.max() + 1)


def _by_stirling(y: np.ndarray, theta: Any) -> np.ndarray:
    """Stirling's remainder at y + theta less that at theta, and its derivatives in theta."""
    remainders = stirling(np.append(y + theta, theta))
    return remainders[:, : len(y)] - remainders[:, len(y) :]


def _by_recurrence(counts: np.ndarray, theta: float) -> np.ndarray:
    """`_by_stirling` of 1, 2, ..., from Gamma(x + 1) = x Gamma(x)."""
    x = theta + (counts - 1)
    log_step, middle, product = np.log1p(1 / x), x + 0.5, x * (x + 1)
    steps = [1 - middle * log_step, middle / product - log_step, -0.5 / product**2]
    return np.array(steps).cumsum(axis=1)


def _shape_terms(y: np.ndarray, theta: Any, out: np.ndarray) -> np.ndarray:
    """The part of the log-probability that is free of the mean, and its derivatives in theta.

    `out` comes with the differences of Stirling's remainders, and is added to.
    """
    total = y + theta
    slope = 0.5 * y / (theta * total)
    out[0] -= 0.5 * np.log1p(y / theta)
    out[1] += slope
    out[2] -= slope * (1 / theta + 1 / total)
    return out


def _log(ratio: np.ndarray, less_one: np.ndarray) -> np.ndarray:
    """log(ratio), from whichever of the two forms has kept its digits."""
    return np.where(less_one > -0.5, np.log1p(np.maximum(less_one, -0.5)), np.log(ratio))
