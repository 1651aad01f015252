"""A Hamiltonian update of cutpoints and coefficients, with the latent values integrated out.

Cutpoints move in coordinates v: v[anchor] is that cutpoint, and v[k + 1] - v[k] is the log of
spacing k times its reference length. That is a linear map of the log spacings, so order is kept
and levels seen once mix. Near the reference v moves as the cutpoints do, so their tridiagonal
Hessian serves as the mass matrix and a step is linear in the number of levels.
"""

import math

import numpy as np

from .._runtime.jit import kernel
from .normal import interval
from .triangular import combine, row_dot, solve_lower, solve_upper


@kernel(error_model="numpy")
def log_density(
    XT: np.ndarray,
    codes: np.ndarray,
    precision: float,
    spacing_power: float,
    gaps: np.ndarray,
    anchor: int,
    active: np.ndarray,
    v: np.ndarray,
    beta: np.ndarray,
    with_value: bool,
    edges: np.ndarray,
    by_v: np.ndarray,
    by_beta: np.ndarray,
    rows: np.ndarray,
) -> float:
    """The log posterior at (v, beta). Fills the padded cutpoints and both gradients.

    In these coordinates the cutpoints' prior is the product of the spacings to `spacing_power`.
    """
    n_cuts, m = len(v), len(beta)
    value = 0.0
    edges[0], edges[anchor + 1], edges[n_cuts + 1] = -np.inf, v[anchor], np.inf
    for k in range(anchor, n_cuts - 1):
        edges[k + 2] = edges[k + 1] + math.exp((v[k + 1] - v[k]) / gaps[k])
    for k in range(anchor - 1, -1, -1):
        edges[k + 1] = edges[k + 2] - math.exp((v[k + 1] - v[k]) / gaps[k])
    for k in range(n_cuts):
        by_v[k] = 0.0
    combine(XT, active, m, beta, rows)
    for i in range(len(codes)):
        k = codes[i]
        log_mass, at_low, at_high = interval(edges[k] - rows[i], edges[k + 1] - rows[i], with_value)
        value += log_mass
        rows[i] = at_low - at_high
        if k > 0:
            by_v[k - 1] -= at_low
        if k < n_cuts:
            by_v[k] += at_high
    for j in range(m):
        value -= 0.5 * precision * beta[j] * beta[j]
        by_beta[j] = row_dot(XT, active[j], rows) - precision * beta[j]

    # Chain rule: a spacing carries all the cutpoints beyond it, seen from the anchor.
    total = 0.0
    for k in range(n_cuts):
        total += by_v[k]
    below, previous = 0.0, 0.0
    for k in range(n_cuts):
        below += by_v[k]
        pull = 0.0
        if k < n_cuts - 1:
            value += spacing_power * (v[k + 1] - v[k]) / gaps[k]
            carried = total - below if k >= anchor else -below
            pull = ((edges[k + 2] - edges[k + 1]) * carried + spacing_power) / gaps[k]
        by_v[k] = previous - pull
        previous = pull
    by_v[anchor] += total
    return value


@kernel(error_model="numpy")
def hamiltonian_step(
    rng: np.random.Generator,
    XT: np.ndarray,
    codes: np.ndarray,
    precision: float,
    spacing_power: float,
    gaps: np.ndarray,
    anchor: int,
    root: np.ndarray,
    coupling: np.ndarray,
    lower: np.ndarray,
    active: np.ndarray,
    m: int,
    edges: np.ndarray,
    coef: np.ndarray,
    size: float,
    n_steps: int,
) -> float:
    """Update `edges` and coef[:m] in place, and return the acceptance probability.

    Momenta are whitened: by the bidiagonal `root` for v given the coefficients, and by `lower`,
    the factor of the Schur complement, for the coefficients, which drag v along by `coupling`.
    """
    n_cuts = len(edges) - 2
    v, by_v, p_v, drag = np.empty(n_cuts), np.empty(n_cuts), np.empty(n_cuts), np.empty(n_cuts)
    beta, by_beta, p_beta = np.empty(m), np.empty(m), np.empty(m)
    proposed, rows = np.empty(n_cuts + 2), np.empty(len(codes))
    v[0] = 0.0
    for k in range(n_cuts - 1):
        v[k + 1] = v[k] + gaps[k] * math.log(edges[k + 2] - edges[k + 1])
    offset, gain = edges[anchor + 1] - v[anchor], 0.0
    for k in range(n_cuts):
        v[k] += offset
        p_v[k] = rng.standard_normal()
        gain += 0.5 * p_v[k] * p_v[k]
    for j in range(m):
        beta[j] = coef[j]
        p_beta[j] = rng.standard_normal()
        gain += 0.5 * p_beta[j] * p_beta[j]

    for step in range(n_steps + 1):
        end = step == 0 or step == n_steps
        value = log_density(
            XT, codes, precision, spacing_power, gaps, anchor, active,
            v, beta, end, proposed, by_v, by_beta, rows,
        )  # fmt: skip
        if not math.isfinite(value):
            return 0.0
        kick = 0.5 * size if end else size
        for j in range(m):
            by_beta[j] -= row_dot(coupling, active[j], by_v)
        solve_lower(lower, by_beta, m)
        for j in range(m):
            p_beta[j] += kick * by_beta[j]
        carry = 0.0
        for k in range(n_cuts):
            carry = (by_v[k] - root[0, k] * carry) / root[1, k]
            p_v[k] += kick * carry
        if step == 0:
            gain -= value
        if step == n_steps:
            gain += value
            break
        for j in range(m):
            by_beta[j] = size * p_beta[j]
        solve_upper(lower, by_beta, m)
        for j in range(m):
            beta[j] += by_beta[j]
        combine(coupling, active, m, by_beta, drag)
        carry = 0.0
        for k in range(n_cuts - 1, -1, -1):
            move = (size * p_v[k] - carry) / root[1, k]
            carry = root[0, k] * move
            v[k] += move - drag[k]

    for k in range(n_cuts):
        gain -= 0.5 * p_v[k] * p_v[k]
    for j in range(m):
        gain -= 0.5 * p_beta[j] * p_beta[j]
    if not math.isfinite(gain):
        return 0.0
    acceptance = math.exp(min(gain, 0.0))
    if rng.random() < acceptance:
        for k in range(n_cuts + 2):
            edges[k] = proposed[k]
        for j in range(m):
            coef[j] = beta[j]
    return acceptance
