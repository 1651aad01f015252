"""Sums of a smooth function over all cutpoints, for many rows, in near-linear time.

The line is cut into short boxes. Between a box of rows and a box of cutpoints, the function is
replaced by a polynomial in their positions within the boxes. The cutpoints of a box then act
through a few moments, and the rows of a box share one polynomial. Each pair of boxes has its own
polynomial, so the error is small relative to that pair's terms, however tiny they are.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

Function = Callable[[np.ndarray], np.ndarray]

# Together these follow the normal tail to ten digits, down to where it underflows.
BOXES_PER_UNIT = 8
N_POWERS = 16

# Fewer terms than this, or fewer rows or cutpoints than that, are quicker to sum one by one.
_FEW_TERMS = 2**17
_FEW_POINTS = 8
# Beyond this, floating point cannot tell neighbouring boxes apart.
_LARGEST = 1e14
# Numbers in one temporary array.
_BLOCK = 2**16


def sum_over_cutpoints(
    function: Function, eta: np.ndarray, cutpoints: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    """For each i, the sum over k of ``gaps[k] * function(eta[i] - cutpoints[k])``.

    `function` is vectorised and smooth, varies on a scale of about 1, and levels off in both
    tails, as distribution functions and densities do. The arrays are one-dimensional and in any
    order. The error is below 1e-9 of the sum of the terms' sizes.
    """
    eta, cutpoints, gaps = (np.asarray(a, dtype=float) for a in (eta, cutpoints, gaps))
    if len(eta) * len(cutpoints) < _FEW_TERMS or min(len(eta), len(cutpoints)) < _FEW_POINTS:
        return _sum_directly(function, eta, cutpoints, gaps)
    near_rows, near_cuts = np.abs(eta) < _LARGEST, np.abs(cutpoints) < _LARGEST
    offsets = varying_offsets(function)
    if offsets is None or not (near_rows.any() and near_cuts.any()):
        return _sum_directly(function, eta, cutpoints, gaps)
    sums = np.empty(len(eta))
    sums[~near_rows] = _sum_directly(function, eta[~near_rows], cutpoints, gaps)
    eta = eta[near_rows]
    sums[near_rows] = _sum_by_boxes(function, offsets, eta, cutpoints[near_cuts], gaps[near_cuts])
    sums[near_rows] += _sum_directly(function, eta, cutpoints[~near_cuts], gaps[~near_cuts])
    return sums


def mean_of_levels(
    cdf: Function,
    eta: np.ndarray,
    cutpoints: np.ndarray,
    values: np.ndarray,
    summation: Callable[..., np.ndarray] = sum_over_cutpoints,
) -> np.ndarray:
    """The mean of the increasing `values`, when the latent error has the symmetric `cdf`.

    It is summed outwards from the value nearest zero. From the lowest value, a large negative one
    would cancel against its own gap, and take the digits of a small mean with it.
    """
    gaps, pivot = np.diff(values), int(np.abs(values).argmin())
    mean = np.full(eta.shape, float(values[pivot]))
    if pivot < len(gaps):
        mean += summation(cdf, eta, cutpoints[..., pivot:], gaps[pivot:])
    if pivot > 0:
        mean -= summation(cdf, -eta, -cutpoints[..., :pivot], gaps[:pivot])
    return np.clip(mean, values[0], values[-1])


def varying_offsets(function: Function) -> range | None:
    """The distances, in boxes, outside which `function` is constant; None if it never is."""
    distances = np.ceil(2 ** np.arange(0, 11.1, 0.25))
    reaches = []
    for sign in -1, 1:
        with np.errstate(all="ignore"):
            values = function(sign * distances)
        if values[-2] != values[-1]:
            return None
        last_varying = np.flatnonzero(values != values[-1]).max(initial=0)
        reaches.append(int(distances[last_varying + 1]) * BOXES_PER_UNIT + 1)
    return range(-reaches[0], reaches[1] + 1)


def box_polynomials(
    function: Function, offsets: np.ndarray, n_powers: int = N_POWERS
) -> np.ndarray:
    """For rows that lie each of `offsets` boxes above the cutpoints, a matrix of coefficients.

    Entry [j, i] multiplies (the cutpoint's position)**j * (the row's position)**i, where
    positions run from -1 to 1 across a box.
    """
    nodes = chebyshev.chebpts1(n_powers)
    distances = (offsets[:, None, None] + (nodes - nodes[:, None]) / 2) / BOXES_PER_UNIT
    values = function(distances.ravel()).reshape(distances.shape)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, n_powers - 1))
    to_powers = np.zeros((n_powers, n_powers))
    to_powers[0, 0] = to_powers[1, 1] = 1.0
    for degree in range(2, n_powers):
        to_powers[1:, degree] = 2 * to_powers[:-1, degree - 1]
        to_powers[:, degree] -= to_powers[:, degree - 2]
    # In two steps: going straight from values to powers would lose ten digits.
    series = to_series @ values @ to_series.T
    return to_powers @ series @ to_powers.T


def _sum_directly(
    function: Function, eta: np.ndarray, cutpoints: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    sums = np.zeros(len(eta))
    if len(cutpoints):
        step = max(1, _BLOCK // len(cutpoints))
        for start in range(0, len(eta), step):
            rows = slice(start, start + step)
            sums[rows] = function(eta[rows, None] - cutpoints) @ gaps
    return sums


def _locate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The occupied boxes in order, each point's index among them, and its position in its box."""
    scaled = points * BOXES_PER_UNIT
    floors = np.floor(scaled)
    boxes, index = np.unique(floors.astype(np.int64), return_inverse=True)
    return boxes, index, 2 * (scaled - floors) - 1


def _sum_by_boxes(
    function: Function, offsets: range, eta: np.ndarray, cutpoints: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    row_boxes, row_index, row_positions = _locate(eta)
    cut_boxes, cut_index, cut_positions = _locate(cutpoints)
    moments, terms = np.empty((len(cut_boxes), N_POWERS)), gaps
    for power in range(N_POWERS):
        moments[:, power] = np.bincount(cut_index, terms)
        terms = terms * cut_positions

    # Cutpoints out of reach add a constant. Each side is summed from its own end, to keep digits.
    start = np.searchsorted(cut_boxes, row_boxes - offsets[-1])
    stop = np.searchsorted(cut_boxes, row_boxes - offsets[0], side="right")
    low_limit, high_limit = function(np.array([offsets[0], offsets[-1]]) / BOXES_PER_UNIT)
    gaps_below = np.r_[0.0, np.cumsum(moments[:, 0])]
    gaps_above = np.r_[np.cumsum(moments[::-1, 0])[::-1], 0.0]
    polynomials = np.zeros((len(row_boxes), N_POWERS))
    polynomials[:, 0] = high_limit * gaps_below[start] + low_limit * gaps_above[stop]

    occurs = np.zeros(len(offsets), dtype=bool)
    for box, first, last in zip(row_boxes, start, stop, strict=True):
        occurs[box - cut_boxes[first:last] - offsets[0]] = True
    occurring = np.flatnonzero(occurs) + offsets[0]
    for offset, transfer in zip(occurring, box_polynomials(function, occurring), strict=True):
        wanted = row_boxes - offset
        partner = np.minimum(np.searchsorted(cut_boxes, wanted), len(cut_boxes) - 1)
        found = cut_boxes[partner] == wanted
        polynomials[found] += moments[partner[found]] @ transfer

    sums = np.zeros(len(eta))
    for coefficients in polynomials.T[::-1]:
        sums *= row_positions
        sums += coefficients[row_index]
    return sums
