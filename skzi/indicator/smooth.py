"""First stage of the search: gradient ascent on ever less smoothed ranks."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import minimize

from .kernels import smoothed_concordance
from .problem import Problem

# In standard deviations of the index.
BANDWIDTHS = (0.5, 0.15, 0.05, 0.015)


def smoothed_loss(
    direction: np.ndarray, problem: Problem, bandwidth: float
) -> tuple[float, np.ndarray]:
    """Minus the smoothed concordance of the unit vector along `direction`, and its gradient."""
    length = np.linalg.norm(direction)
    unit = direction / length
    index = problem.rows @ (unit / bandwidth)
    order = np.argsort(index)
    slope = np.empty(len(index))
    value = smoothed_concordance(index[order], problem.totals[order], problem.counts[order], slope)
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
