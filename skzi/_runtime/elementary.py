"""The exponential and the logarithm for kernels, to within a few units in the last place.

The C library's work on one number at a time. These are polynomials without a branch, so a loop
that calls them runs on the processor's vector units, several times faster.
"""

import math
from typing import Any

import numpy as np

from .jit import kernel

# Numba's options for such a loop: sums may be fused with products, and nothing else is relaxed.
IN_VECTORS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
}
# And for a function that it calls.
WITHIN_LOOP = {**IN_VECTORS, "forceinline": True}

# log(2) in two pieces, of which the first has so few digits that its multiples are exact.
_LOG_TWO = math.log(2)
_LOG_TWO_HIGH = 0.693359375
_LOG_TWO_LOW = -2.1219444005469058e-4
# Adding this rounds a float to a whole number, and leaves that number in its last bits.
ROUNDER = 1.5 * 2.0**52
ROUNDER_BITS = int(np.float64(ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Of (exp(x) - 1) / x in x, and of 2 atanh(x) / x in x².
_EXP_SERIES = tuple(1 / math.factorial(k + 1) for k in range(12))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(12))


@kernel(**WITHIN_LOOP)
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Of twelve coefficients, in groups whose products need not wait for each other."""
    square = x * x
    low = c[0] + c[1] * x + (c[2] + c[3] * x) * square
    middle = c[4] + c[5] * x + (c[6] + c[7] * x) * square
    high = c[8] + c[9] * x + (c[10] + c[11] * x) * square
    return low + (middle + high * (square * square)) * (square * square)


@kernel(**WITHIN_LOOP)
def exp_and_expm1(x: float) -> tuple[float, float]:
    """exp(x) and exp(x) - 1, for x between -700 and 700."""
    rounded = x * (1 / _LOG_TWO) + ROUNDER
    doublings = rounded - ROUNDER
    rest = x - doublings * _LOG_TWO_HIGH - doublings * _LOG_TWO_LOW
    series = rest * _polynomial(_EXP_SERIES, rest)
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return power * series + power, power * series + (power - 1)


@kernel(**WITHIN_LOOP)
def log(x: float, lost: float) -> float:
    """For a positive, finite x. Near 1, `lost` is what rounding has taken from it."""
    bits = np.float64(x).view(np.int64)
    halvings = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (halvings << 52)).view(np.float64)
    ratio = (near_one - 1 + lost) / (near_one + 1)
    as_float = np.int64(halvings + ROUNDER_BITS).view(np.float64) - ROUNDER
    return as_float * _LOG_TWO + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@kernel(**WITHIN_LOOP)
def log1p(x: float) -> float:
    """log(1 + x), for x of at least 0."""
    return log(1 + x, x - ((1 + x) - 1) if x < 0.4 else 0.0)
