"""Each row's mean under each of many posterior draws.

This is the method of `interpolation`, compiled: under one draw, the mean is a polynomial within
each short box of the linear predictor, which is worked out when a row first falls into the box.
"""

from functools import cache

import numpy as np
from scipy import special

from .._runtime.elementary import ROUNDER, ROUNDER_BITS
from .._runtime.jit import IN_PLACE, kernel, subroutine
from .interpolation import BOXES_PER_UNIT, N_POWERS, box_polynomials
from .vectors import clear

# This many boxes from a cutpoint, the normal tail has underflowed.
_REACH = 40 * BOXES_PER_UNIT
# Half the powers follow the tail to under 1e-8 until it is this small, eight units out.
_HALF, _FAR_TAIL = N_POWERS // 2, 1e-15
# A box is *steep*, and takes all the powers, if farther tails add more than this share of its mean.
_NEGLIGIBLE = 1e-9
# Polynomials kept at a time. A box takes the slot of its number modulo this, so that far outliers
# among the rows cost no memory.
_N_SLOTS = 1024
# Cutpoints that are grouped at a time.
_BLOCK = 2**15


def interpolate_means(eta: np.ndarray, cuts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Draws x rows, from predictors of that shape, which it overwrites, and draws x cutpoints."""
    means, values = np.ascontiguousarray(eta, dtype=float), np.asarray(values, dtype=float)
    pivot, gaps = int(np.abs(values).argmin()), np.diff(values)
    row_boxes, held = np.empty(means.shape[1], np.int64), np.empty(_N_SLOTS, np.int64)
    room = row_boxes, held, np.empty((_N_SLOTS, N_POWERS))
    step = max(_BLOCK // len(gaps), 1)
    for first in range(0, len(means), step):
        block, own_cuts = means[first : first + step], cuts[first : first + step]
        # Boxes are numbered from 1, where every cutpoint is out of reach.
        origins = own_cuts[:, 0].astype(float) - (_REACH + 1) / BOXES_PER_UNIT
        groups = _group((own_cuts - origins[:, None]) * BOXES_PER_UNIT, gaps, pivot)
        _replace_by_means(block, origins, values[pivot], *groups, _transfers(), *room)
    return means


def _group(scaled: np.ndarray, gaps: np.ndarray, pivot: int) -> tuple[np.ndarray, ...]:
    """Group each draw's cutpoints, which are given in units of boxes, by box and side.

    Returns each draw's first group and then the total; and each group's box, side and moments.
    """
    n_draws, n_cuts = scaled.shape
    floors = np.floor(scaled)
    is_first = np.diff(floors, prepend=0) != 0  # no box has the number 0
    is_first[:, pivot : pivot + 1] = True
    firsts = np.flatnonzero(is_first)
    positions, terms = (2 * (scaled - floors) - 1).ravel(), np.tile(gaps, n_draws)
    moments = np.empty((len(firsts), N_POWERS))
    for power in range(N_POWERS):
        moments[:, power] = np.add.reduceat(terms, firsts)
        terms *= positions
    starts = np.searchsorted(firsts, n_cuts * np.arange(n_draws + 1))
    sides = (firsts % n_cuts >= pivot).astype(np.int64)
    return starts, floors.ravel()[firsts].astype(np.int64), sides, moments


@cache
def _transfers() -> np.ndarray:
    """Steepness x side x offset x (the cutpoint's power, and within it the row's power).

    As in `mean_of_levels`, the sum starts at the pivot, the value nearest zero. A gap below it
    (side 0) counts -P(lower level), and a gap above it (side 1) counts P(higher level).
    """
    offsets = np.arange(-_REACH, _REACH + 1)
    transfers = np.zeros((2, 2, len(offsets), N_POWERS, N_POWERS))
    for steep, n in enumerate((_HALF, N_POWERS)):
        for side, tail in enumerate((lambda x: -special.ndtr(-x), special.ndtr)):
            transfers[steep, side, :, :n, :n] = box_polynomials(tail, offsets, n)
    return transfers.reshape(2, 2, len(offsets), -1)


@subroutine(fastmath={"contract"})
def _expand(
    box: int,
    pivot_value: float,
    first: int,
    stop: int,
    boxes: np.ndarray,
    sides: np.ndarray,
    moments: np.ndarray,
    transfers: np.ndarray,
    polynomial: np.ndarray,
) -> int:
    """Fill the polynomial of the rows in `box` from the groups first:stop; 1 if it is steep."""
    for steep in range(2):
        n_powers, far_tails = _HALF << steep, 0.0
        clear(polynomial, len(polynomial))
        polynomial[0] = pivot_value
        for group in range(first, stop):
            offset = box - boxes[group]
            offset = -_REACH if offset < -_REACH else _REACH if offset > _REACH else offset
            transfer, own = transfers[steep, sides[group], offset + _REACH], moments[group]
            tail = abs(transfer[0])
            far_tails += abs(own[0]) * tail if tail < _FAR_TAIL else 0.0
            # In this order, the loop over the row's powers runs on vectors.
            for half in range(1 + steep):
                for i in range(n_powers):
                    total = 0.0
                    for j in range(_HALF):
                        power = half * _HALF + j
                        total += own[power] * transfer[power * N_POWERS + i]
                    polynomial[i] += total
        if far_tails <= _NEGLIGIBLE * abs(polynomial[0]):
            break
    return steep


@kernel(**IN_PLACE, fastmath={"contract"})
def _replace_by_means(
    eta: np.ndarray,
    origins: np.ndarray,
    pivot_value: float,
    starts: np.ndarray,
    boxes: np.ndarray,
    sides: np.ndarray,
    moments: np.ndarray,
    transfers: np.ndarray,
    row_boxes: np.ndarray,
    held: np.ndarray,
    polynomials: np.ndarray,
) -> None:
    """`held` has each slot's box, negated if it is steep, so that most rows need only one test."""
    for draw in range(len(eta)):
        first, stop, positions = starts[draw], starts[draw + 1], eta[draw]
        origin, highest = origins[draw], np.float64(boxes[stop - 1] + _REACH)
        # A loop of its own, so that it vectorises. A missing predictor keeps a missing position.
        for row in range(len(row_boxes)):
            scaled = (positions[row] - origin) * BOXES_PER_UNIT - 0.5
            scaled = highest if scaled > highest else scaled
            scaled = 1.0 if scaled < 1 else scaled
            rounded = scaled + ROUNDER  # half a box was taken off, so this rounds down
            row_boxes[row] = np.float64(rounded).view(np.int64) - ROUNDER_BITS
            positions[row] = 2 * (scaled - (rounded - ROUNDER))
        for slot in range(_N_SLOTS):
            held[slot] = 0
        for row in range(len(row_boxes)):
            box, position = row_boxes[row], positions[row]
            slot = box & (_N_SLOTS - 1)
            polynomial, mean = polynomials[slot], 0.0
            if held[slot] != box:
                if held[slot] != -box:
                    steep = _expand(
                        box, pivot_value, first, stop, boxes, sides, moments, transfers, polynomial
                    )
                    held[slot] = -box if steep else box
                for i in range(N_POWERS - 1, _HALF - 1, -1):
                    mean = mean * position + polynomial[i]
            for i in range(_HALF - 1, -1, -1):
                mean = mean * position + polynomial[i]
            positions[row] = mean
