"""Each row's mean under each of many posterior draws.

This is the method of `interpolation`, compiled: under one draw, the mean is a polynomial within
each short box of the linear predictor, which is worked out when a row first falls into the box.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from .._runtime.jit import kernel
from .interpolation import BOXES_PER_UNIT, N_POWERS, box_polynomials
from .vectors import SUMS

# This many boxes from a cutpoint, the normal tail has underflowed.
_REACH = 40 * BOXES_PER_UNIT
# Polynomials kept at a time. A box takes the slot of its number modulo this, so that far outliers
# among the rows cost no memory.
_N_SLOTS = 1024
# Powers from the eighth on are skipped where they add less than this share of the mean.
_NEGLIGIBLE = 1e-9


def interpolate_means(eta: np.ndarray, cuts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Draws x rows, from predictors of that shape, which it overwrites, and draws x cutpoints."""
    # Copies have one layout and are writeable, so the kernel is compiled only once.
    cuts, values = np.array(cuts, dtype=float, order="C"), np.array(values, dtype=float)
    means = np.ascontiguousarray(eta, dtype=float)
    _replace_by_means(means, cuts, values, int(np.abs(values).argmin()), _transfers())
    return means


@cache
def _transfers() -> np.ndarray:
    """Side x offset x row's power x cutpoint's power.

    As in `mean_of_levels`, the sum starts at the pivot, the value nearest zero. A gap below it
    (side 0) counts -P(lower level), and a gap above it (side 1) counts P(higher level).
    """
    offsets = np.arange(-_REACH, _REACH + 1)
    sides = [box_polynomials(f, offsets) for f in (lambda x: -special.ndtr(-x), special.ndtr)]
    return np.ascontiguousarray(np.swapaxes(sides, 2, 3))


@kernel(error_model="numpy", fastmath=SUMS)
def _gather(
    cuts: np.ndarray,
    values: np.ndarray,
    pivot: int,
    boxes: np.ndarray,
    sides: np.ndarray,
    moments: np.ndarray,
) -> int:
    """Group the cutpoints by box and side, fill each group's moments, and count the groups."""
    count = 0
    for k in range(len(cuts)):
        scaled = (cuts[k] - cuts[0]) * BOXES_PER_UNIT
        box = math.floor(scaled)
        if k == 0 or k == pivot or box != boxes[count - 1]:
            boxes[count], sides[count] = box, k >= pivot
            for j in range(N_POWERS):
                moments[count, j] = 0.0
            count += 1
        position, term = 2 * (scaled - box) - 1, values[k + 1] - values[k]
        for j in range(N_POWERS):
            moments[count - 1, j] += term
            term *= position
    return count


@kernel(error_model="numpy", fastmath=SUMS)
def _expand(
    box: int,
    start: float,
    boxes: np.ndarray,
    sides: np.ndarray,
    moments: np.ndarray,
    transfers: np.ndarray,
    polynomial: np.ndarray,
) -> bool:
    """Fill the polynomial of the rows in `box`, and say whether it needs its high powers."""
    for i in range(N_POWERS):
        polynomial[i] = 0.0
    polynomial[0] = start
    for group in range(len(boxes)):
        side, place = sides[group], min(max(box - boxes[group], -_REACH), _REACH) + _REACH
        for i in range(N_POWERS):
            total = 0.0
            for j in range(N_POWERS):
                total += transfers[side, place, i, j] * moments[group, j]
            polynomial[i] += total
    high_powers = 0.0
    for i in range(8, N_POWERS):
        high_powers += abs(polynomial[i])
    return high_powers > _NEGLIGIBLE * abs(polynomial[0])


@kernel(error_model="numpy", fastmath=SUMS)
def _replace_by_means(
    eta: np.ndarray, cuts: np.ndarray, values: np.ndarray, pivot: int, transfers: np.ndarray
) -> None:
    n_cuts, n_rows = cuts.shape[1], eta.shape[1]
    boxes, sides = np.empty(n_cuts, np.int64), np.empty(n_cuts, np.int64)
    moments, polynomials = np.empty((n_cuts, N_POWERS)), np.empty((_N_SLOTS, N_POWERS))
    held, steep = np.empty(_N_SLOTS), np.empty(_N_SLOTS, np.bool_)
    floors = np.empty(n_rows)
    for draw in range(len(eta)):
        count = _gather(cuts[draw], values, pivot, boxes, sides, moments)
        origin, highest = cuts[draw, 0], float(boxes[count - 1] + _REACH)
        # A loop of its own, so that it vectorises. A missing predictor keeps a missing position.
        positions = eta[draw]
        for row in range(n_rows):
            scaled = (positions[row] - origin) * BOXES_PER_UNIT
            scaled = highest if scaled > highest else scaled
            scaled = -_REACH if scaled < -_REACH else scaled
            floors[row] = np.floor(scaled) if scaled == scaled else 0.0
            positions[row] = 2 * (scaled - floors[row]) - 1
        for slot in range(_N_SLOTS):
            held[slot] = np.inf
        for row in range(n_rows):
            box = int(floors[row])
            slot = box & (_N_SLOTS - 1)
            if held[slot] != floors[row]:
                held[slot] = floors[row]
                steep[slot] = _expand(
                    box, values[pivot], boxes[:count], sides, moments, transfers, polynomials[slot]
                )
            position, mean = positions[row], 0.0
            if steep[slot]:
                for i in range(N_POWERS - 1, 7, -1):
                    mean = mean * position + polynomials[slot, i]
            for i in range(7, -1, -1):
                mean = mean * position + polynomials[slot, i]
            eta[draw, row] = mean
