"""Limits of a standard deviation by the profile likelihood, where no quadratic describes it."""

import numpy as np
from scipy import special

from .fit import MixedFit

CRITICAL = float(special.ndtri(0.975))


def limits(fit: MixedFit, deviation: float, slopes: np.ndarray) -> tuple[float, float]:
    """For a deviation whose derivatives along the columns of `fit.factor` are `slopes`."""
    error = float(np.linalg.norm(slopes))
    step = -fit.factor @ slopes / error**2
    free = fit.factor + np.outer(step, slopes)
    # The first guesses are those of an interval that is symmetric in the logarithm.
    margin = CRITICAL * error / deviation
    below = _distance(fit, step, free, deviation * -np.expm1(-margin), deviation, 1 / error)
    above = _distance(fit, -step, free, deviation * np.expm1(min(margin, 1.0)), np.inf, 1 / error)
    return deviation - below, deviation + above


def limit_above_zero(fit: MixedFit, number: int, effect: int) -> float:
    """How large a deviation that is estimated as 0 may be, with the other variances held."""
    structure, fixed = fit.structure, fit.inverses[0].factor
    slots = structure.slots_of[number]
    # The direction in Λ that moves this effect alone, and its predictor by about 1.
    direction = np.linalg.inv(structure.to_user[slots, slots])[:, effect]
    unit = 1 / float(np.linalg.norm(direction))
    root = np.zeros_like(structure.to_user)
    root[slots, slots.start] = direction * unit
    step = np.append(np.zeros(len(fixed)), structure.free_entries(root))
    free = np.vstack([fixed, np.zeros((len(structure.free), fixed.shape[1]))])
    curvature = step @ fit.climb.ascent.point.information.dot(step)
    first, longest = min(CRITICAL / np.sqrt(max(curvature, 1e-9)), 1.0), 30.0
    length = _distance(fit, step, free, first, longest)
    return np.inf if length == longest else length * unit


def _distance(
    fit: MixedFit,
    step: np.ndarray,
    free: np.ndarray,
    length: float,
    longest: float,
    slope: float = 0.0,
) -> float:
    """How many steps, up to `longest`, the likelihood-ratio test allows; `length` is a guess.

    `slope` is that of the root of the likelihood ratio at the start, if it is known.
    """
    (low, at_low), (high, at_high) = (0.0, 0.0), (np.inf, np.inf)
    for _ in range(12):
        root = _root_of_loss(fit, length * step, free)
        if slope and abs(root / CRITICAL - 1) < 0.15:
            # The root is nearly a straight line, so a parabola through this point is close to it.
            bend = (root - slope * length) / length**2
            tangent = max(slope + 2 * bend * length, root / length / 3)
            return min(length + (CRITICAL - root) / tangent, longest)
        if abs(root / CRITICAL - 1) < 0.02:
            return min(length * CRITICAL / root, longest)
        if root > CRITICAL:
            high, at_high = length, root
        elif length == longest:
            return longest
        else:
            low, at_low = length, root
        if high == np.inf:
            length = min(length * CRITICAL / max(root, CRITICAL / 3), longest)
        else:
            length = low + (high - low) * max((CRITICAL - at_low) / (at_high - at_low), 0.1)
    return length


def _root_of_loss(fit: MixedFit, change: np.ndarray, free: np.ndarray) -> float:
    """The root of the likelihood ratio, after one Newton step along the columns of `free`."""
    objective = fit.climb.objective
    integral = objective.integral(fit.climb.params + change, exact=False, tol=0.01)
    if integral is None:
        return np.inf
    point = objective.point(integral)
    # At the maximum these curvatures are 1.
    values, axes = np.linalg.eigh(free.T @ point.information.dot(free))
    gain = (point.gradient @ free @ axes) ** 2 @ (1 / np.maximum(values, 0.1))
    return float(np.sqrt(max(2 * (fit.value - point.value) - gain, 0.0)))
