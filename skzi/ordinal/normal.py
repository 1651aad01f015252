"""Compiled normal interval probabilities and truncated draws that hold in both tails."""

import math

import numpy as np

from .._runtime.jit import subroutine

_ROOT_HALF = math.sqrt(0.5)
_DENSITY_AT_0 = 1 / math.sqrt(2 * math.pi)


@subroutine
def _mills(x: float) -> float:
    """The upper tail over the density, by its asymptotic series; for x of 30 or more."""
    r = 1 / (x * x)
    return (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))))) / x


@subroutine
def interval(low: float, high: float, with_log: bool) -> tuple[float, float, float]:
    """log P(low < Z <= high), or 0 if not wanted, and the density at each bound over P."""
    flip = low > -high
    a, b = (-high, -low) if flip else (low, high)
    width = b - a
    if b > -30 and width * (2 - a) < 0.25:
        # Rare levels are narrow. Quadrature from the density and two of its derivatives at each
        # bound gives their mass to eight digits, sooner than two tails that nearly cancel.
        at_a, at_b = math.exp(-0.5 * a * a), math.exp(-0.5 * b * b)
        slopes = b * at_b - a * at_a
        bends = (a * a - 1) * at_a + (b * b - 1) * at_b
        mass = width * (0.5 * (at_a + at_b) + width * (0.1 * slopes + width * bends * (1 / 120)))
        at_a, at_b = at_a / mass, at_b / mass
        log_mass = math.log(mass * _DENSITY_AT_0) if with_log else 0.0
    elif b > -30:
        mass, at_a = math.erfc(-b * _ROOT_HALF), 0.0
        if a > -40:
            mass -= math.erfc(-a * _ROOT_HALF)
            at_a = math.exp(-0.5 * a * a)
        inverse = 2 * _DENSITY_AT_0 / mass
        at_a *= inverse
        at_b = math.exp(-0.5 * b * b) * inverse
        log_mass = math.log(0.5 * mass) if with_log else 0.0
    else:
        # Everything relative to the density at b, which itself may underflow.
        ratio = math.exp(0.5 * (b - a) * (b + a))
        mass = _mills(-b) - ratio * _mills(-a)
        at_a, at_b = ratio / mass, 1 / mass
        log_mass = math.log(mass * _DENSITY_AT_0) - 0.5 * b * b
    return (log_mass, at_b, at_a) if flip else (log_mass, at_a, at_b)


@subroutine
def truncated(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a standard normal between the bounds, by rejection from a fitting envelope."""
    if not low < high:
        return low
    flip = low < -high
    a, b = (-high, -low) if flip else (low, high)
    peak = max(a, 0.0)
    if (b - peak) * (b + peak) < 2.5:
        # The density varies little: propose uniformly.
        while True:
            x = a + (b - a) * rng.random()
            if rng.random() <= math.exp(0.5 * (peak - x) * (peak + x)):
                break
    elif a < 0.25:
        while True:
            x = rng.standard_normal()
            x = abs(x) if a >= 0 else x
            if a <= x <= b:
                break
    else:
        rate = 0.5 * (a + math.hypot(a, 2.0))
        while True:
            x = a - math.log(1 - rng.random()) / rate
            if x <= b and rng.random() <= math.exp(-0.5 * (x - rate) * (x - rate)):
                break
    return -x if flip else x
