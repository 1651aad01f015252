"""The compiled iterations of one chain."""

import numpy as np

from .._runtime.jit import IN_PLACE, keep_short, kernel
from .hamiltonian import hamiltonian_step
from .moves import draw_latent_and_cutpoints, log_evidence, move_models
from .triangular import extend, solve_upper
from .vectors import add_noise, combine, copy, dot

_TARGET_ACCEPTANCE = 0.8


def workspace(n_rows: int, n_columns: int, n_edges: int) -> tuple[np.ndarray, ...]:
    """Room for three Cholesky factors, a trial model's columns, a value by row and five vectors."""
    factors, trial = np.empty((3, n_columns, n_columns)), np.empty(n_columns, dtype=np.int64)
    return factors, trial, np.empty(n_rows), np.empty((5, n_edges + n_columns))


@kernel(**IN_PLACE | {"_nrt": True})  # which lets go of the generator again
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
    edge_draws: np.ndarray,
    coef_draws: np.ndarray,
    factors: np.ndarray,
    trial: np.ndarray,
    z: np.ndarray,
    work: np.ndarray,
) -> tuple[int, int, float]:
    """Fill the draws, which start as zeros; return the new size, m and log step.

    coef[:m] belongs to the columns active[:m]. `adapted` counts the iterations that have tuned
    the step so far, and is negative once the step is fixed. The last four arrays are from
    `workspace`.
    """
    keep_short()
    p, n = XT.shape
    lower, trial_lower, mass = factors[0], factors[1], factors[2]
    scores = work[0]  # each step below takes `work` as scratch, and keeps nothing in it
    changed = True
    for t in range(len(edge_draws)):
        if changed:
            for j in range(m):
                extend(lower, gram, active, j)
                if fast:
                    extend(mass, schur, active, j)
        if fast:
            acceptance = hamiltonian_step(
                rng, XT, codes, precision, spacing_power, gaps, anchor, root, coupling, mass,
                active, m, edges, coef, log_step, z, work,
            )  # fmt: skip
            if adapted >= 0:
                log_step += (acceptance - _TARGET_ACCEPTANCE) * 4 / (adapted + t + 8)
                log_step = -12.0 if log_step < -12 else 0.5 if log_step > 0.5 else log_step
        combine(z, coef, XT, active, m, n)
        draw_latent_and_cutpoints(rng, codes, spacing_power == 1, edges, z, work)
        for j in range(p):
            scores[j] = dot(XT[j], z, n)
        size, m, changed = move_models(
            rng, gram, scores, precision, groups, size_prior, n_moves,
            order, size, lower, active, m, trial_lower, trial, work[1],
        )  # fmt: skip
        log_evidence(lower, active, m, scores, precision, coef)
        add_noise(rng, coef, m)
        solve_upper(lower, coef, m)
        for j in range(m):
            coef_draws[t, active[j]] = coef[j]
        copy(edge_draws[t], edges, len(edges))
    return size, m, log_step
