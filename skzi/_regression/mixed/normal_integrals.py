"""Averages over a standard normal variable."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

# Integrals that are worked on at once.
CHUNK = 1024
# A panel is split until its coarse rule agrees to this share of the whole integral. The fine rule,
# which is the one used, is then good to about the square of that.
_TOL = 1e-5
_MAX_SPLITS = 30


def smooth_rule(spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes z and weights for functions of spread times z that bend like the usual links.

    This is the trapezoidal rule, whose error falls exponentially for such functions.
    """
    # Beyond this the mean of a count overflows anyway.
    largest = min(float(np.nanmax(spreads, initial=0)), 30.0)
    if not largest:
        return np.zeros(1), np.ones(1)
    step = 0.7 / max(1.0, 1.3 * largest)
    count = int((7.5 + largest) / step) + 1
    nodes = step * np.arange(-count, count + 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


@cache
def _clenshaw_curtis() -> tuple[np.ndarray, np.ndarray]:
    """17 nodes on [-1, 1]; their weights, and how far those of every second node differ."""
    nodes, weights = np.cos(np.linspace(np.pi, 0, 17)), np.zeros((2, 17))
    for row, stride in enumerate((1, 2)):
        degree = 16 // stride
        moments = np.zeros(degree + 1)
        moments[::2] = 2 / (1 - np.arange(0, degree + 1, 2) ** 2)
        polynomials = chebyshev.chebvander(nodes[::stride], degree)
        weights[row, ::stride] = np.linalg.solve(polynomials.T, moments)
    return nodes, np.column_stack([weights[0], weights[0] - weights[1]])


def log_average(
    log_function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rows: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """For each of `rows`, the log of the average of exp(log_function(row, z)).

    The panels between `edges` are halved where they need it. They share their ends, so that a
    narrow peak is found from either side.
    """
    points, weights = _clenshaw_curtis()
    owners = np.repeat(np.arange(len(rows)), len(edges) - 1)
    centres = np.tile((edges[1:] + edges[:-1]) / 2, len(rows))
    radii = np.tile(np.diff(edges) / 2, len(rows))
    finished = np.full(len(rows), -np.inf)
    for splits in range(_MAX_SPLITS + 1):
        nodes = centres[:, None] + radii[:, None] * points
        logs = log_function(rows[owners].repeat(len(points)), nodes.ravel()).reshape(nodes.shape)
        logs = logs - nodes**2 / 2
        peaks = np.maximum(logs.max(axis=1), -1e300)
        sums = np.exp(logs - peaks[:, None]) @ weights * radii[:, None]
        with np.errstate(divide="ignore"):
            values, errors = np.log(np.abs(sums.T)) + peaks
        totals = finished.copy()
        np.logaddexp.at(totals, owners, values)
        # A huge logarithm has few digits left to improve.
        limits = np.maximum(totals, -1e300)
        limits += np.log(np.maximum(_TOL, 1e-14 * np.abs(limits)))
        split = (errors > limits[owners]) & (splits < _MAX_SPLITS)
        if not split.any():
            break
        np.logaddexp.at(finished, owners[~split], values[~split])
        owners, radii = owners[split].repeat(2), radii[split].repeat(2) / 2
        centres = centres[split].repeat(2) + radii * np.tile([-1, 1], split.sum())
    return totals - np.log(2 * np.pi) / 2
