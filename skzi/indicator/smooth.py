"""First stage of the search: gradient ascent on ever less smoothed ranks."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import minimize

from .kernels import add_slopes
from .problem import Problem

# In standard deviations of the index.
BANDWIDTHS = (0.5, 0.15, 0.05, 0.015)


def smoothed_concordance(
    index: np.ndarray, totals: np.ndarray, counts: np.ndarray
) -> tuple[float, np.ndarray]:
    """The concordance with sign(x) (1 - exp(-|x|)) for sign(x), and its gradient.

    `index` is sorted and in units of the bandwidth. The exponential factorises, so running sums
    from each end stand for all pairs.
    """
    n = len(index)
    # Entry i is the decay between the rows i - 1 and i.
    decay, slope = np.zeros(n + 1), np.zeros(n)
    np.exp(index[:-1] - index[1:], out=decay[1:-1])
    value = add_slopes(0, n, 1, decay[1:], totals, counts, slope)
    add_slopes(n - 1, -1, -1, decay, totals, counts, slope)
    return value, slope


def smoothed_loss(
    direction: np.ndarray, problem: Problem, bandwidth: float
) -> tuple[float, np.ndarray]:
    """Minus the smoothed concordance of the unit vector along `direction`, and its gradient."""
    length = np.linalg.norm(direction)
    unit = direction / length
    index = problem.rows @ (unit / bandwidth)
    order = np.argsort(index)
    value, slope = smoothed_concordance(index[order], problem.totals[order], problem.counts[order])
    index[order] = slope
    gradient = index @ problem.rows / (bandwidth * length)
    gradient -= unit * (unit @ gradient)
    # Keeps the loss of order 1 for any size, share of zeros and bandwidth.
    scale = -(1 + bandwidth) / (problem.counts.sum() * np.abs(problem.totals).sum())
    return scale * value, scale * gradient


def ascend(problem: Problem, direction: np.ndarray, bandwidths: Iterable[float]) -> np.ndarray:
    """Follow a maximum through the bandwidths; return its unit direction."""
    for bandwidth in bandwidths:
        direction = minimize(
            smoothed_loss,
            direction / np.linalg.norm(direction),
            args=(problem, bandwidth),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": 50, "maxfun": 75, "ftol": 1e-7, "gtol": 1e-6},
        ).x
    return direction / np.linalg.norm(direction)
