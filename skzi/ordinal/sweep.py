"""The compiled iterations of one chain."""

import math

import numpy as np

from .._runtime.jit import kernel
from .hamiltonian import hamiltonian_step
from .moves import draw_latent_and_cutpoints, log_evidence, move_models
from .triangular import combine, extend, row_dot, solve_upper

MAX_STEPS = 24
_TARGET_ACCEPTANCE = 0.8


@kernel(error_model="numpy")
def sweep(
    rng: np.random.Generator,
    XT: np.ndarray,
    codes: np.ndarray,
    gram: np.ndarray,
    groups: np.ndarray,
    size_prior: np.ndarray,
    precision: float,
    spacing_power: float,
    gaps: np.ndarray,
    anchor: int,
    root: np.ndarray,
    coupling: np.ndarray,
    schur: np.ndarray,
    fast: bool,
    n_moves: int,
    adapted: int,
    log_step: float,
    order: np.ndarray,
    size: int,
    active: np.ndarray,
    m: int,
    edges: np.ndarray,
    coef: np.ndarray,
    cut_draws: np.ndarray,
    coef_draws: np.ndarray,
) -> tuple[int, int, float]:
    """Fill the draws, which start as zeros; return the new size, m and log step.

    coef[:m] belongs to the columns active[:m]. `adapted` counts the iterations that have tuned
    the step so far, and is negative once the step is fixed.
    """
    p, n = XT.shape
    lower, trial_lower, mass = np.empty((p, p)), np.empty((p, p)), np.empty((p, p))
    z, scores = np.empty(n), np.empty(p)
    changed = True
    for t in range(len(cut_draws)):
        if changed:
            for j in range(m):
                extend(lower, gram, active, j)
                if fast:
                    extend(mass, schur, active, j)
        if fast:
            # Random lengths avoid periodic orbits; the odd short step gets out of stiff corners.
            step = math.exp(log_step) * (1.2 - 0.7 * rng.random() ** 2)
            n_steps = min(int((1.2 + rng.random()) / step) + 1, MAX_STEPS)
            acceptance = hamiltonian_step(
                rng, XT, codes, precision, spacing_power, gaps, anchor, root, coupling, mass,
                active, m, edges, coef, step, n_steps,
            )  # fmt: skip
            if adapted >= 0:
                log_step += (acceptance - _TARGET_ACCEPTANCE) * 4 / (adapted + t + 8)
                log_step = min(max(log_step, -12.0), 0.5)
        combine(XT, active, m, coef, z)
        draw_latent_and_cutpoints(rng, codes, spacing_power == 1, edges, z)
        for j in range(p):
            scores[j] = row_dot(XT, j, z)
        size, m, changed = move_models(
            rng, gram, scores, precision, groups, size_prior, n_moves,
            order, size, lower, active, m, trial_lower,
        )  # fmt: skip
        log_evidence(lower, active, m, scores, precision, coef)
        for j in range(m):
            coef[j] += rng.standard_normal()
        solve_upper(lower, coef, m)
        for j in range(m):
            coef_draws[t, active[j]] = coef[j]
        for k in range(len(edges) - 2):
            cut_draws[t, k] = edges[k + 1]
    return size, m, log_step
