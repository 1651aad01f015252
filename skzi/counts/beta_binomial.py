"""The beta-binomial law, with predictors logit(mean chance) and log(precision)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._regression.laws.contract import (
    Boundary,
    Derivatives,
    Outcomes,
    Predictors,
    Runaway,
    only_zeros,
)
from .._regression.laws.special import (
    MAX_LOG_DISPERSION,
    below_tangent,
    clipped,
    log1p,
    log_gamma_rest,
    logistic,
    logistic_and_logs,
)
from .._runtime.saved import saved
from .binomial import Binomial, binomial_log_mass, draw_binomial

# Within this many successes of either end, the distribution function is a plain sum.
_SUMMED = 256
# Otherwise it is an integral, by the trapezoid rule at these numbers of standard deviations.
_NODES = 0.6 * np.arange(-16, 17)


@saved("beta_binomial")
@dataclass(frozen=True)
class BetaBinomial(Binomial):
    """Successes in trials that share a chance, which is drawn from a beta law."""

    @property
    def parts(self) -> tuple[str, ...]:
        return ("mean", "dispersion")

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        trials, precision = eta["trials"], _precision(eta)
        chance, rest, log_chance, log_rest = logistic_and_logs(eta["mean"])
        a, b = chance * precision, rest * precision
        hits = _Rising(0.0, 0.0, 0.0, 0.0) if y.first == 0 else _rising(a, y.values)
        misses, whole = _rising(b, trials - y.values), _rising(precision, trials)
        # The logs of the factors by which the row's outcome moves the chance and the rest.
        up, down = hits.log_growth - whole.log_growth, misses.log_growth - whole.log_growth
        value = binomial_log_mass(y, trials, log_chance + up, log_rest + down)
        value += a * below_tangent(up) + b * below_tangent(down)
        value += hits.rest + misses.rest - whole.rest
        slopes = hits.slope + misses.slope
        first = {
            "mean": rest * hits.slope - chance * misses.slope,
            "dispersion": slopes - whole.slope,
        }
        hit_bend, miss_bend = rest * hits.curvature, chance * misses.curvature
        second = {
            ("mean", "mean"): rest * hit_bend + chance * miss_bend - chance * rest * slopes,
            ("mean", "dispersion"): hit_bend - miss_bend,
            ("dispersion", "dispersion"): hits.curvature + misses.curvature - whole.curvature,
        }
        return Derivatives(value, first, second)

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        shift = super().start(y, weights, eta)["mean"]
        trials, (chance, rest) = np.maximum(eta["trials"], 1), logistic(eta["mean"] + shift)
        # By moments, the correlation of two trials of a row, which is 1 / (1 + precision).
        excess = weights @ ((y / trials - chance) ** 2 - chance * rest / trials)
        most = weights @ (chance * rest * (1 - 1 / trials))
        # Where the successes look binomial, start with a variance a tenth above that.
        correlation = np.clip(excess / most if most else 0.0, 0.1 / trials.mean(), 0.8)
        return {"mean": shift, "dispersion": -special.logit(correlation)}

    def boundaries(self) -> list[Boundary]:
        message = "y is not overdispersed: the precision is at its boundary, infinity (binomial)."
        return [Boundary(Binomial(), {"dispersion": np.inf}, message)]

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        return None if y.any() else only_zeros({"dispersion": np.inf})

    def runaways(self) -> list[Runaway]:
        message = (
            "The precision runs to its boundary, 0: the trials of a row all succeed or all fail. "
            "It has no standard error; the other estimates and the predictions hold."
        )
        return [Runaway("dispersion", -1, message)]

    def shapes(self, eta: Predictors) -> tuple[Any, Any]:
        (chance, rest), precision = logistic(eta["mean"]), _precision(eta)
        return chance * precision, rest * precision

    def variance(self, eta: Predictors) -> np.ndarray:
        return super().variance(eta) * (1 + (eta["trials"] - 1) / (1 + _precision(eta)))

    def log_steps(self, counts: np.ndarray, eta: Predictors) -> np.ndarray:
        return _log_step(counts, eta["trials"], *self.shapes(eta))

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        most, trials, a, b = np.broadcast_arrays(np.floor(y), eta["trials"], *self.shapes(eta))
        out, fewest_failures = (most >= trials).astype(float), trials - most
        inside = (most >= 0) & (most < trials)
        low = inside & (most < _SUMMED)
        high = inside & ~low & (fewest_failures <= _SUMMED)
        middle = inside & ~low & ~high
        out[low] = _sum_from_zero(most[low], trials[low], a[low], b[low])
        out[high] = 1 - _sum_from_zero(fewest_failures[high] - 1, trials[high], b[high], a[high])
        # There are at most k successes if the chance lies below the (k + 1)th least of as many
        # uniform numbers as there are trials, which is a beta variable too.
        out[middle] = _chance_below(a[middle], b[middle], most[middle] + 1, fewest_failures[middle])
        return np.clip(out, 0, 1)

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        return draw_binomial(rng, eta["trials"], rng.beta(*self.shapes(eta), n_rows), n_rows)


def _precision(eta: Predictors) -> Any:
    return np.exp(clipped(eta["dispersion"], MAX_LOG_DISPERSION))


class _Rising(NamedTuple):
    """Of log Gamma(x + count) - log Gamma(x)."""

    log_growth: Any  # log(1 + count / x)
    rest: Any  # the difference of `log_gamma_rest`
    slope: Any  # the two derivatives of the whole difference, in log(x)
    curvature: Any


def _rising(x: Any, count: Any) -> _Rising:
    share, log_growth = x / (x + count), log1p(count / x)
    before, after = log_gamma_rest(x), log_gamma_rest(x + count)
    slope = share * after[1] - before[1] + x * log_growth
    curvature = slope + share * (share * after[2] - count) - before[2]
    return _Rising(log_growth, after[0] - before[0], slope, curvature)


def _log_step(k: Any, trials: Any, a: Any, b: Any) -> np.ndarray:
    """log P(k + 1) / P(k)."""
    left = np.maximum(trials - k, 0)
    with np.errstate(divide="ignore"):
        return np.log(left * (k + a) / ((k + 1) * (np.maximum(left - 1, 0) + b)))


def _sum_from_zero(most: np.ndarray, trials: Any, a: Any, b: Any) -> np.ndarray:
    """The probability of at most `most` successes, each term from the one before."""
    if not most.size:
        return most
    eta = {"trials": trials, "mean": np.log(a / b), "dispersion": np.log(a + b)}
    log_term = BetaBinomial().derivatives(Outcomes(np.zeros(len(most))), eta).value
    total, rows = np.exp(log_term), np.arange(len(most))
    for k in range(int(most.max())):
        rows = rows[most[rows] > k]
        log_term[rows] += _log_step(k, trials[rows], a[rows], b[rows])
        total[rows] += np.exp(log_term[rows])
    return total


def _chance_below(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """P(Beta(a, b) < Beta(c, d)), for large c and d.

    The integral runs over the logit of the narrower variable, which is nearly normal.
    """
    swap = 1 / a + 1 / b < 1 / c + 1 / d
    # P(X < Y) = P(1 - Y < 1 - X).
    a, b, c, d = np.where(swap, [d, c, b, a], [a, b, c, d])
    centre, deviation = np.log(c / d), np.sqrt(1 / c + 1 / d)
    total, weights = np.zeros(len(a)), np.zeros(len(a))
    for node in _NODES:
        step = node * deviation
        down = -np.log1p(np.expm1(step) * c / (c + d))
        weight = np.exp(c * below_tangent(step + down) + d * below_tangent(down))
        total += weight * special.betainc(a, b, special.expit(centre + step))
        weights += weight
    return total / weights
