"""The negative binomial law, with or without inflation, compiled for fits with random effects.

Their derivatives come here in closed form, in one pass. A *jet* is a triple: a quantity and its
first two derivatives in the log mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._regression.laws.contract import Derivatives, Expansion, Outcomes, Predictors
from .._regression.laws.special import MAX_ETA, MAX_LOG_DISPERSION, logistic_and_softplus
from .._runtime.jit import kernel

# A shorter block would gain less than compiling costs.
_LEAST_ROWS = 1000
# The terms that are free of the mean are summed up to the largest count.
_LARGEST_COUNT = 2000

Jet = tuple[float, float, float]


@dataclass(frozen=True)
class FusedNegativeBinomial:
    """A `FusedLaw` for a constant theta, and counts of ordinary size."""

    inflated: bool

    def with_inflation(self) -> "FusedNegativeBinomial | None":
        return None if self.inflated else FusedNegativeBinomial(inflated=True)

    def suits(self, y: Outcomes, eta: Predictors) -> bool:
        return len(y.values) >= _LEAST_ROWS and not np.ndim(eta["dispersion"]) and _is_ordinary(y)

    def _arguments(self, y: Outcomes, eta: Predictors) -> tuple:
        counts = y.cached("whole counts", lambda: y.values.astype(np.uint32))
        theta = math.exp(min(max(eta["dispersion"], -MAX_LOG_DISPERSION), MAX_LOG_DISPERSION))
        mixed = self.inflated and y.first == 0
        logits = np.full(len(counts), eta["zero"]) if mixed else np.empty(0)
        return counts, eta["mean"], theta, _shape_terms(int(counts.max()), theta), logits

    def along_mean(self, y: Outcomes, eta: Predictors) -> Derivatives:
        value, slope, curvature = _along_mean(*self._arguments(y, eta))
        if self.inflated:
            value -= logistic_and_softplus(eta["zero"])[2]
        return Derivatives(value, {"mean": slope}, {("mean", "mean"): curvature})

    def expand(self, y: Outcomes, eta: Predictors, weights: np.ndarray) -> Expansion:
        size = 2 + self.inflated
        first, jets = np.zeros((size, len(weights))), np.zeros((3, size, size, len(weights)))
        _expand(*self._arguments(y, eta), weights, first, jets)
        if self.inflated:
            phi, rest, _ = logistic_and_softplus(eta["zero"])
            first[1] -= weights * phi
            jets[0, 1, 1] -= weights * (phi * rest)
        return Expansion(first, jets[0], jets[1][None], jets[2][None, None])


def _is_ordinary(y: Outcomes) -> bool:
    def check() -> bool:
        return y.values.max() <= _LARGEST_COUNT and (y.values == np.floor(y.values)).all()

    return y.cached("ordinary counts", check)


@kernel
def _shape_terms(largest: int, theta: float) -> np.ndarray:
    """By count y: log(Γ(y + θ) / (Γ(θ) θ^y y!)), and its two derivatives in log θ."""
    terms = np.zeros((largest + 1, 3))
    for count in range(largest):
        share = count / (theta + count)
        terms[count + 1, 0] = terms[count, 0] + math.log((1 + count / theta) / (count + 1))
        terms[count + 1, 1] = terms[count, 1] - share
        terms[count + 1, 2] = terms[count, 2] + share * theta / (theta + count)
    return terms


@kernel(error_model="numpy")
def _shares(log_mean: float, theta: float) -> tuple[float, float, float, float]:
    """The clipped log mean, log(1 + mean / θ), mean / (mean + θ) and its complement."""
    log_mean = min(max(log_mean, -MAX_ETA), MAX_ETA)
    ratio = math.exp(log_mean) / theta
    rest = 1 / (1 + ratio)
    # The logarithm of a rounded sum, put right to first order: as exact as log1p, and faster.
    log_sum = math.log(1 + ratio) + (ratio - ((1 + ratio) - 1)) * rest
    return log_mean, log_sum, ratio * rest, rest


@kernel(error_model="numpy")
def _origins(drawn: float, logit: float) -> tuple[float, float, float]:
    """log(exp(drawn) + exp(logit)), and the chances that a zero was drawn, or is structural."""
    odds = math.exp(-abs(drawn - logit))
    value, larger = max(drawn, logit) + math.log(1 + odds), 1 / (1 + odds)
    return (value, larger, odds * larger) if drawn > logit else (value, odds * larger, larger)


@kernel(error_model="numpy")
def _along_mean(
    counts: np.ndarray, log_means: np.ndarray, theta: float, shape: np.ndarray, logits: np.ndarray
) -> np.ndarray:
    """Each row's jet, without the terms of the logit alone. Only zeros come with `logits`."""
    out = np.empty((3, len(counts)))
    for i in range(len(counts)):
        count = counts[i]
        log_mean, log_sum, share, rest = _shares(log_means[i], theta)
        value = shape[count, 0] + count * log_mean - (count + theta) * log_sum
        slope, curvature = count * rest - theta * share, -(count + theta) * share * rest
        if len(logits):
            value, sampled, structural = _origins(value, logits[i])
            slope, curvature = sampled * slope, sampled * (curvature + structural * slope * slope)
        out[0, i], out[1, i], out[2, i] = value, slope, curvature
    return out


@kernel
def _times(a: Jet, b: Jet) -> Jet:
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2]


@kernel
def _plus(a: Jet, b: Jet) -> Jet:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel(error_model="numpy")
def _expand(
    counts: np.ndarray,
    log_means: np.ndarray,
    theta: float,
    shape: np.ndarray,
    logits: np.ndarray,
    weights: np.ndarray,
    first: np.ndarray,
    jets: np.ndarray,
) -> None:
    """Fill in the first derivatives and the jets of the second: mean, any zero part, log θ."""
    last = len(first) - 1
    for i in range(len(counts)):
        count, weight = counts[i], weights[i]
        _, log_sum, share, rest = _shares(log_means[i], theta)
        # `share` is the first derivative of `log_sum`; these are the next three.
        total, second = count + theta, share * rest
        third, fourth = second * (rest - share), second * (1 - 6 * second)
        by_mean = count * rest - theta * share
        by_theta = shape[count, 1] + total * share - theta * log_sum
        mean_mean = (-total * second, -total * third, -total * fourth)
        mean_theta = (
            total * second - theta * share,
            total * third - theta * second,
            total * fourth - theta * third,
        )
        theta_theta = (
            theta * (share - log_sum) - mean_theta[0] + shape[count, 2],
            theta * (second - share) - mean_theta[1],
            theta * (third - second) - mean_theta[2],
        )
        if len(logits):
            _, sampled, structural = _origins(-theta * log_sum, logits[i])
            # The chance that the zero was drawn, and its variance, as jets by the chain rule.
            both = sampled * structural
            skew, kurtosis = both * (structural - sampled), both * (1 - 6 * both)
            square = by_mean * by_mean
            chance = (sampled, both * by_mean, skew * square + both * mean_mean[0])
            variance = (both, skew * by_mean, kurtosis * square + skew * mean_mean[0])
            of_mean = (by_mean, mean_mean[0], mean_mean[1])
            of_theta = (by_theta, mean_theta[0], mean_theta[1])
            with_mean, with_theta = _times(variance, of_mean), _times(variance, of_theta)
            mean_mean = _plus(_times(chance, mean_mean), _times(with_mean, of_mean))
            mean_theta = _plus(_times(chance, mean_theta), _times(with_mean, of_theta))
            theta_theta = _plus(_times(chance, theta_theta), _times(with_theta, of_theta))
            by_mean, by_theta = sampled * by_mean, sampled * by_theta
            first[1, i] = weight * structural
            for order in range(3):
                jets[order, 1, 1, i] = weight * variance[order]
                jets[order, 0, 1, i] = jets[order, 1, 0, i] = -weight * with_mean[order]
                jets[order, 2, 1, i] = jets[order, 1, 2, i] = -weight * with_theta[order]
        first[0, i], first[last, i] = weight * by_mean, weight * by_theta
        for order in range(3):
            jets[order, 0, 0, i] = weight * mean_mean[order]
            jets[order, 0, last, i] = jets[order, last, 0, i] = weight * mean_theta[order]
            jets[order, last, last, i] = weight * theta_theta[order]
