"""Cumulative laws: a latent value falls between two cutpoints, and so picks a level."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._regression.laws.contract import Constants, Derivatives, Law, Outcomes, Predictors
from .._runtime.saved import saved
from .interpolation import mean_of_levels, sum_over_cutpoints


def log_interval(
    low: np.ndarray, high: np.ndarray, log_cdf: Callable[..., np.ndarray] = special.log_ndtr
) -> np.ndarray:
    """log P(low < Z <= high) for a symmetric Z, accurate far into both tails."""
    # Mirror into the lower tail, where the distribution function keeps its digits.
    flip = low > -high
    a, b = np.where(flip, -high, low), np.where(flip, -low, high)
    top = log_cdf(b)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        out = top + np.log(-np.expm1(np.minimum(log_cdf(a) - top, 0.0)))
    return np.where(top == -np.inf, -np.inf, out)


def pad(cutpoints: np.ndarray) -> np.ndarray:
    """Add -inf and inf along the last axis: level k lies between entries k and k + 1."""
    edge = np.full((*cutpoints.shape[:-1], 1), np.inf)
    return np.concatenate([-edge, cutpoints, edge], axis=-1)


@dataclass(frozen=True, eq=False)
class Cutpoints(Constants):
    """Increasing constants between the levels. A row reads the two around its y."""

    label: str = "cutpoint"
    levels: Any = ()

    replace_intercept = True
    are_banded = True

    @property
    def size(self) -> int:
        return len(self.levels) - 1

    def read_by(self, y: np.ndarray) -> dict[str, Any]:
        n_below = np.searchsorted(self.levels, y)
        return {"lower": n_below - 1, "upper": n_below}

    def allow(self, values: np.ndarray) -> bool:
        return not (np.diff(values) <= 0).any()

    def are_bounded_by(self, y: np.ndarray) -> bool:
        return len(np.unique(y)) == len(self.levels)


@dataclass(frozen=True, eq=False)
class Cumulative(Law):
    """The latent value is the mean predictor plus a symmetric error, which a subclass gives."""

    values: np.ndarray  # of the levels, increasing
    cutpoints: Any = None

    error_cdf: ClassVar[np.ufunc]
    error_log_cdf: ClassVar[np.ufunc]
    error_quantile: ClassVar[np.ufunc]

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and np.array_equal(other.values, self.values)

    @staticmethod
    def error_log_density(x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @staticmethod
    def error_decay(x: np.ndarray) -> np.ndarray:
        """Minus the derivative of the log density."""
        raise NotImplementedError

    @classmethod
    def error_density(cls, x: np.ndarray) -> np.ndarray:
        return np.exp(cls.error_log_density(x))

    @property
    def constants(self) -> Cutpoints:
        return Cutpoints(levels=self.values)

    @property
    def support(self) -> np.ndarray:
        return self.values

    def suited_to(
        self, y: np.ndarray, weights: np.ndarray, known: Predictors
    ) -> tuple[Law, dict[str, np.ndarray]]:
        if len(levels := np.unique(y[weights > 0])) < 2:
            raise ValueError("y is constant. An ordinal model needs at least two levels.")
        return type(self)(levels), {}

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.isin(y, self.values)

    def intervals(self, y: np.ndarray) -> np.ndarray:
        """For each y, how many cutpoints lie below it."""
        return np.searchsorted(self.values, y)

    def with_constants(self, values: np.ndarray) -> Law:
        return replace(self, cutpoints=values)

    def kinds(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y), dtype=np.int8)

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        low, high = eta["lower"] - eta["mean"], eta["upper"] - eta["mean"]
        value = log_interval(low, high, self.error_log_cdf)
        # The density at each bound over the interval's probability; zero at an infinite bound.
        # A trial step may leave an interval no probability at all, and is then turned down.
        with np.errstate(over="ignore", invalid="ignore"):
            at_low = np.minimum(np.exp(self.error_log_density(low) - value), 1e100)
            at_high = np.minimum(np.exp(self.error_log_density(high) - value), 1e100)
        decay_low = self.error_decay(np.where(at_low > 0, low, 0.0))
        decay_high = self.error_decay(np.where(at_high > 0, high, 0.0))
        slope = at_low - at_high
        with_lower, with_upper = at_low * (slope - decay_low), at_high * (decay_high - slope)
        second = {
            ("mean", "mean"): -np.maximum(with_lower + with_upper, 0.0),
            ("mean", "lower"): with_lower,
            ("mean", "upper"): with_upper,
            ("lower", "lower"): at_low * (decay_low - at_low),
            ("lower", "upper"): at_low * at_high,
            ("upper", "upper"): -at_high * (decay_high + at_high),
        }
        return Derivatives(value, {"mean": slope, "lower": -at_low, "upper": at_high}, second)

    def guess(self, y: Outcomes, known: Predictors) -> None:
        return None

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        """The cutpoints that give the levels their observed shares."""
        counts = np.bincount(self.intervals(y), weights)
        below, above = np.cumsum(counts)[:-1], np.cumsum(counts[::-1])[-2::-1]
        smaller_tail = self.error_quantile(np.minimum(below, above) / counts.sum())
        cutpoints = np.where(below < above, smaller_tail, -smaller_tail)
        edges = pad(cutpoints)
        if not np.isfinite(log_interval(edges[:-1], edges[1:], self.error_log_cdf)).all():
            raise ValueError(
                "A level of y has too small a share of sample_weight to place its cutpoints. "
                "Give its rows a weight of zero."
            )
        return {"constants": cutpoints}

    def mean(self, eta: Predictors) -> np.ndarray:
        return mean_of_levels(self.error_cdf, eta["mean"], self.cutpoints, self.values)

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        gaps = np.diff(self.values)
        return {"mean": sum_over_cutpoints(self.error_density, eta["mean"], self.cutpoints, gaps)}

    def constant_slopes(self, eta: Predictors, weights: np.ndarray | None = None) -> np.ndarray:
        if weights is None:
            densities = self.error_density(eta["mean"][:, None] - self.cutpoints)
        else:
            densities = sum_over_cutpoints(self.error_density, self.cutpoints, eta["mean"], weights)
        return -np.diff(self.values) * densities

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        return self.values[0], self.values[-1]

    def log_density(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        codes, edges = np.minimum(self.intervals(y), len(self.cutpoints)), pad(self.cutpoints)
        low, high = edges[codes] - eta["mean"], edges[codes + 1] - eta["mean"]
        logs = log_interval(low, high, self.error_log_cdf)
        return np.where(self.values[codes] == y, logs, -np.inf)

    def log_mass(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return self.log_density(y, eta)

    def variance(self, eta: Predictors) -> np.ndarray:
        heights = self.values - self.values[0]
        square = mean_of_levels(self.error_cdf, eta["mean"], self.cutpoints, heights**2)
        return square - (self.mean(eta) - self.values[0]) ** 2

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        edges = pad(self.cutpoints)[np.searchsorted(self.values, y, side="right")]
        return self.error_cdf(edges - eta["mean"])

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        codes = np.searchsorted(self.cutpoints, eta["mean"] + self.error_quantile(q))
        # Rounding must not skip a level whose cumulative probability is exactly q.
        codes -= (codes > 0) & (self.error_cdf(pad(self.cutpoints)[codes] - eta["mean"]) >= q)
        return self.values[codes]


@saved("cumulative_probit")
@dataclass(frozen=True, eq=False)
class Probit(Cumulative):
    """The latent error is standard normal."""

    error_cdf = special.ndtr
    error_log_cdf = special.log_ndtr
    error_quantile = special.ndtri

    @staticmethod
    def error_log_density(x: np.ndarray) -> np.ndarray:
        return -0.5 * x * x - 0.5 * np.log(2 * np.pi)

    @staticmethod
    def error_decay(x: np.ndarray) -> np.ndarray:
        return x


@saved("cumulative_logit")
@dataclass(frozen=True, eq=False)
class Logit(Cumulative):
    """The latent error is standard logistic, so that the odds are proportional."""

    error_cdf = special.expit
    error_log_cdf = special.log_expit
    error_quantile = special.logit

    @staticmethod
    def error_log_density(x: np.ndarray) -> np.ndarray:
        return 2 * special.log_expit(np.abs(x)) - np.abs(x)

    @staticmethod
    def error_decay(x: np.ndarray) -> np.ndarray:
        return np.tanh(x / 2)
