"""Compiled loops that draw the host effects from which gaps are filled."""

import numpy as np

from .._runtime.jit import kernel


@kernel
def sweep_effects(
    firsts: np.ndarray,
    members: np.ndarray,
    order: np.ndarray,
    shrinkage: np.ndarray,
    noise: np.ndarray,
    effects: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Redraw each additive effect given the others, for several columns at once.

    Effect e acts on the rows ``members[firsts[e]:firsts[e + 1]]``. `shrinkage` is the residual
    variance over the effect's variance, and `noise` is a draw with the residual variance.
    """
    change = np.empty(residuals.shape[1])
    for e in order:
        rows = members[firsts[e] : firsts[e + 1]]
        change[:] = 0
        for row in rows:
            for j in range(len(change)):
                change[j] += residuals[row, j]
        for j in range(len(change)):
            precision = len(rows) + shrinkage[e, j]
            mean = (change[j] + len(rows) * effects[e, j]) / precision
            change[j] = mean + noise[e, j] / np.sqrt(precision) - effects[e, j]
            effects[e, j] += change[j]
        for row in rows:
            for j in range(len(change)):
                residuals[row, j] -= change[j]


@kernel
def sample_effects(
    firsts: np.ndarray,
    members: np.ndarray,
    order: np.ndarray,
    sides: np.ndarray,
    donors: np.ndarray,
    floor: np.ndarray,
    effects: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Run `sweep_effects` once for each entry of `donors`, with the variances estimated anew.

    Effects on the same side, 0 or 1, share a variance; those on side -1 have a flat prior.
    `donors[sweep, e]` names two random rows, and `floor` keeps each column's variances above 0.
    """
    n_rows, width = residuals.shape
    shrinkage, noise = np.zeros(effects.shape), np.empty(effects.shape)
    for rows in donors:
        squares, counts = np.zeros((3, width)), np.zeros(2)
        for row in range(n_rows):
            for j in range(width):
                squares[2, j] += residuals[row, j] ** 2
        for e in order:
            if sides[e] >= 0 and firsts[e + 1] > firsts[e]:
                counts[sides[e]] += 1
                for j in range(width):
                    squares[sides[e], j] += effects[e, j] ** 2
        for e in order:
            for j in range(width):
                # Residuals have the variance that the noise needs, and relate dummies rightly.
                noise[e, j] = (residuals[rows[e, 0], j] - residuals[rows[e, 1], j]) / np.sqrt(2.0)
                if sides[e] >= 0:
                    # Divided by the full count, a weakly known variance would drift to 0.
                    spread = squares[sides[e], j] / max(counts[sides[e]] - 2, 1.0)
                    shrinkage[e, j] = (squares[2, j] / n_rows + floor[j]) / (spread + floor[j])
        sweep_effects(firsts, members, order, shrinkage, noise, effects, residuals)
