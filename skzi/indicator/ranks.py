"""Ranks, medians and spreads of rows that may be weighted.

A weight of 2 gives exactly what the row listed twice would. None stands for equal weights.
"""

import numpy as np

from .._resampling.ranks import midranks


def centred_ranks(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Mid-ranks minus their mean."""
    if weights is None:
        return midranks(values) - (len(values) + 1) / 2
    group = np.unique(values, return_inverse=True)[1]
    tied = np.bincount(group, weights)
    up_to = np.cumsum(tied)
    return (up_to - tied / 2 - up_to[-1] / 2)[group]


def median(values: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The value with half of the weight on each side."""
    if weights is None:
        return float(np.median(values))
    order = np.argsort(values)
    up_to = np.cumsum(weights[order])
    lower = np.searchsorted(up_to, up_to[-1] / 2, side="left")
    upper = np.searchsorted(up_to, up_to[-1] / 2, side="right")
    return float((values[order[lower]] + values[order[upper]]) / 2)


def centre_and_spread(values: np.ndarray, weights: np.ndarray | None = None) -> tuple[float, float]:
    """The median, and the median distance from it among the values that differ from it."""
    centre = median(values, weights)
    differs = values != centre
    distances = np.abs(values[differs] - centre)
    if not distances.size:
        return centre, 1.0
    spread = median(distances, None if weights is None else weights[differs])
    # The floor keeps the square of the largest distance, in these units, finite.
    return centre, float(max(spread, 1e-100 * distances.max()))
