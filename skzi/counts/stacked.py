"""Poisson and negative binomial counts, compiled for a stack of responses.

A count's log-likelihood is log P(0), plus terms that vanish with the count. Inflation and a hurdle
change only the first of the two. Each step is a loop over one run of a response's rows.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from .._regression.laws.contract import Derivatives, Predictors
from .._regression.laws.special import MAX_ETA, MAX_LOG_DISPERSION, clipped
from .._runtime.elementary import IN_VECTORS, WITHIN_LOOP, exp_and_expm1, log, log1p
from .._runtime.jit import kernel

# The steps share one array, `work`, in which each quantity has this many places. With fixed places
# the compiler can tell that they do not overlap, and so uses the vector units.
_RUN = 256
# Where they start. First the results: the value, and its derivatives in the Mean, the Dispersion
# and the Zero part. Then the inputs, and what the steps hand on.
VALUE, M, D, MM, MD, DD, Z, MZ, DZ, ZZ = range(0, 10 * _RUN, _RUN)
Y, LOG_MEAN, LOGIT, LOG_SUM, SHARE, REST, SLOPE, BEND, END = range(10 * _RUN, 19 * _RUN, _RUN)
PLAIN, INFLATED, HURDLE = range(3)

# Beyond this count, the terms here cancel too many of each other's digits.
_LARGEST_COUNT = 1e6
# The terms that are free of the mean are summed up to this count, and then follow Stirling.
_SUMMED = 24
# With this theta, a negative binomial count is a Poisson count to the last digit.
_POISSON = 1e120
_UNDERFLOW = math.exp(-MAX_ETA)


@dataclass(frozen=True)
class StackedCounts:
    """A `StackedLaw` for whole counts of ordinary size, with one theta for each response."""

    zeros: int = PLAIN
    is_expected: bool = False  # whether the curvature in the mean is Fisher's, for the errors

    def with_zero_part(self, is_hurdle: bool) -> "StackedCounts | None":
        return replace(self, zeros=HURDLE if is_hurdle else INFLATED) if not self.zeros else None

    def suits(self, y: np.ndarray, varying: Collection[str]) -> bool:
        is_ordinary = y.max() <= _LARGEST_COUNT and (y == np.floor(y)).all()
        return bool(is_ordinary) and "dispersion" not in varying

    def derivatives(self, y: np.ndarray, eta: Predictors) -> Derivatives:
        thetas = np.full(len(y), _POISSON)
        if "dispersion" in eta:
            thetas = np.exp(clipped(eta["dispersion"][:, 0], MAX_LOG_DISPERSION))
        out = np.empty((10 if self.zeros else 6, *y.shape))
        _fill(y, eta["mean"], thetas, eta.get("zero", eta["mean"]), self.zeros, out)
        places = {"mean": M, "dispersion": D, "zero": Z}
        pairs = {(M, M): MM, (M, D): MD, (D, D): DD, (M, Z): MZ, (D, Z): DZ, (Z, Z): ZZ}
        names = {place: name for name, place in places.items() if name in eta}
        first = {name: out[place // _RUN] for place, name in names.items()}
        second = {
            (names[one], names[other]): out[place // _RUN]
            for (one, other), place in pairs.items()
            if one in names and other in names
        }
        if self.is_expected:
            # It equals the slope at a count of zero.
            second["mean", "mean"] = StackedCounts().derivatives(0 * y, eta).first["mean"]
            second["mean", "dispersion"] = 0 * y
        return Derivatives(out[0], first, second)


@kernel(**IN_VECTORS)
def _fill(
    y: np.ndarray,
    log_means: np.ndarray,
    thetas: np.ndarray,
    logits: np.ndarray,
    zeros: int,
    out: np.ndarray,
) -> None:
    work, sums = np.empty(END), np.zeros(3 * (_SUMMED + 1))
    for k in range(len(y)):
        theta, largest = thetas[k], 0
        for count in y[k]:
            largest = max(largest, int(count))
        _sum_shapes(min(largest, _SUMMED), theta, sums)
        for first in range(0, y.shape[1], _RUN):
            size = min(_RUN, y.shape[1] - first)
            _copy(y[k, first:], work[Y:], size)
            _copy(log_means[k, first:], work[LOG_MEAN:], size)
            _at_zero(work, size, theta)
            if zeros != PLAIN:
                _copy(logits[k, first:], work[LOGIT:], size)
                _with_zero_part(work, size, zeros)
            _add_counts(work, size, sums)
            if largest > _SUMMED:
                _add_further_shapes(work, size, theta)
            for place in range(len(out)):
                _copy(work[place * _RUN :], out[place, k, first:], size)


@kernel(**IN_VECTORS)
def _copy(source: np.ndarray, target: np.ndarray, size: int) -> None:
    """An assignment to a slice takes seconds to compile."""
    for i in range(size):
        target[i] = source[i]


@kernel(**IN_VECTORS)
def _at_zero(work: np.ndarray, size: int, theta: float) -> None:
    """log P(0) and its derivatives, from mean / θ."""
    inverse = 1 / theta
    for i in range(size):
        work[LOG_MEAN + i] = min(max(work[LOG_MEAN + i], -MAX_ETA), MAX_ETA)
        work[SHARE + i] = exp_and_expm1(work[LOG_MEAN + i])[0] * inverse
    for i in range(size):
        log_sum, rest = log1p(work[SHARE + i]), 1 / (1 + work[SHARE + i])
        share = work[SHARE + i] * rest
        work[LOG_SUM + i], work[SHARE + i], work[REST + i] = log_sum, share, rest
        value, slope = -theta * log_sum, -theta * share
        work[VALUE + i], work[M + i], work[D + i] = value, slope, value - slope
        work[MM + i], work[MD + i] = slope * rest, slope * share
        work[DD + i] = value - slope - slope * share


@kernel(**IN_VECTORS)
def _with_zero_part(work: np.ndarray, size: int, zeros: int) -> None:
    """Put in place of log P(0) what inflation or a hurdle makes of it."""
    # For now Z holds the odds of the zero part, SLOPE holds P(0), and BEND 1 - P(0).
    for i in range(size):
        odds = exp_and_expm1(min(max(work[LOGIT + i], -MAX_ETA), MAX_ETA))[0]
        chance, less_one = exp_and_expm1(max(work[VALUE + i], -2 * MAX_ETA))
        work[Z + i], work[SLOPE + i], work[BEND + i] = odds, chance, -less_one
    # Each loop leaves the two derivatives of the new value in the old in SLOPE and BEND, and in MZ
    # that in the old value and the logit.
    for i in range(size if zeros == INFLATED else 0):
        odds, chance, is_zero = work[Z + i], work[SLOPE + i], work[Y + i] == 0
        rest, inverse = 1 / (1 + odds), 1 / (odds + chance)
        drawn = work[VALUE + i] - max(work[LOGIT + i] - MAX_ETA, 0.0)
        value = log(rest * (odds + chance if is_zero else 1.0), 0.0)
        structural = odds * inverse if is_zero else 0.0
        # Where P(0) underflows, its floor must not meet the huge derivatives.
        sampled = (chance * inverse if chance > odds * _UNDERFLOW else 0.0) if is_zero else 1.0
        both = structural * sampled
        work[VALUE + i] = value if is_zero else value + drawn
        work[Z + i], work[ZZ + i] = (structural - sampled * odds) * rest, both - odds * rest * rest
        work[SLOPE + i], work[BEND + i], work[MZ + i] = sampled, both, -both
    for i in range(size if zeros == HURDLE else 0):
        odds, chance, is_zero, logit = (
            work[Z + i],
            work[SLOPE + i],
            work[Y + i] == 0,
            work[LOGIT + i],
        )
        rest, inverse = 1 / (1 + odds), 0.0 if is_zero else 1 / work[BEND + i]
        drawn = work[VALUE + i] - max(logit - MAX_ETA, 0.0)
        value = log(rest * (odds if is_zero else inverse), 0.0)
        work[VALUE + i] = value + (min(logit + MAX_ETA, 0.0) if is_zero else drawn)
        work[Z + i], work[ZZ + i] = rest if is_zero else -odds * rest, -odds * rest * rest
        work[SLOPE + i], work[BEND + i], work[MZ + i] = inverse, chance * inverse * inverse, 0.0
    for i in range(size):
        slope, bend, by_mean, by_theta = work[SLOPE + i], work[BEND + i], work[M + i], work[D + i]
        work[MM + i] = slope * work[MM + i] + bend * by_mean * by_mean
        work[MD + i] = slope * work[MD + i] + bend * by_mean * by_theta
        work[DD + i] = slope * work[DD + i] + bend * by_theta * by_theta
        work[MZ + i], work[DZ + i] = work[MZ + i] * by_mean, work[MZ + i] * by_theta
        work[M + i], work[D + i] = slope * by_mean, slope * by_theta


@kernel(**IN_VECTORS)
def _sum_shapes(largest: int, theta: float, sums: np.ndarray) -> None:
    """For y = 0, 1, ... in turn: log(Γ(y + θ) / (Γ(θ) θ^y y!)) and its derivatives in log θ."""
    for count in range(largest):
        share, place = count / (theta + count), 3 * count
        sums[place + 3] = sums[place] + log((1 + count / theta) / (count + 1), 0.0)
        sums[place + 4] = sums[place + 1] - share
        sums[place + 5] = sums[place + 2] + share * (1 - share)


@kernel(**IN_VECTORS)
def _add_counts(work: np.ndarray, size: int, sums: np.ndarray) -> None:
    """Add y log(mean / (1 + mean / θ)) and the `_sum_shapes` of y, with their derivatives."""
    for i in range(size):
        count, share, rest = work[Y + i], work[SHARE + i], work[REST + i]
        work[VALUE + i] += count * (work[LOG_MEAN + i] - work[LOG_SUM + i])
        work[M + i] += count * rest
        work[D + i] += count * share
        work[MM + i] -= count * share * rest
        work[MD + i] += count * share * rest
        work[DD + i] -= count * share * rest
    for i in range(size):
        place = np.uint32(3 * min(work[Y + i], _SUMMED))
        work[VALUE + i] += sums[place]
        work[D + i] += sums[place + 1]
        work[DD + i] += sums[place + 2]


@kernel(**IN_VECTORS)
def _add_further_shapes(work: np.ndarray, size: int, theta: float) -> None:
    """What `_sum_shapes` would gain from `_SUMMED` up to y."""
    start, least = theta + _SUMMED, _log_factorial(float(_SUMMED))
    at_start = _remainders(start)
    for i in range(size):
        count = max(work[Y + i], _SUMMED)
        gap, end, at_end = count - _SUMMED, theta + count, _remainders(theta + count)
        log_ratio = log1p(gap * (1 / start))
        value = (start - 0.5) * log_ratio + gap * (log1p(count * (1 / theta)) - 1)
        slope = theta * (log_ratio + at_end[1] - at_start[1])
        bend = theta * theta * (at_end[2] - at_start[2] - gap / (start * end))
        work[VALUE + i] += value + at_end[0] - at_start[0] - (_log_factorial(count) - least)
        work[D + i] += slope - gap
        work[DD + i] += slope + bend


@kernel(**WITHIN_LOOP)
def _remainders(x: float) -> tuple[float, float, float]:
    """What log Γ(x), ψ(x) and ψ'(x) add to Stirling's formula, to log(x) and to 1 / x."""
    inverse = 1 / x
    square = inverse * inverse
    value = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    slope = -0.5 * inverse - square * (1 / 12 - square * (1 / 120 - square * (1 / 252)))
    bend = square * (0.5 + inverse * (1 / 6 - square * (1 / 30 - square * (1 / 42))))
    return value, slope, bend


@kernel(**WITHIN_LOOP)
def _log_factorial(count: float) -> float:
    """Less a constant."""
    return (count + 0.5) * log(count, 0.0) - count + _remainders(count)[0]
