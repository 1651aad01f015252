"""A Hamiltonian update of cutpoints and coefficients, with the latent values integrated out.

Cutpoints move in coordinates v: v[anchor] is that cutpoint, and v[k + 1] - v[k] is the log of
spacing k times its reference length. That is a linear map of the log spacings, so order is kept
and levels seen once mix. Near the reference v moves as the cutpoints do, so their tridiagonal
Hessian serves as the mass matrix and a step is linear in the number of levels.
"""

import math

import numpy as np

from .._runtime.jit import keep_short, subroutine
from .normal import interval
from .triangular import solve_lower, solve_upper
from .vectors import add_noise, add_scaled, clear, combine, copy, dot

MAX_STEPS = 24


@subroutine
def log_density(
    XT: np.ndarray,
    codes: np.ndarray,
    precision: float,
    spacing_power: float,
    gaps: np.ndarray,
    anchor: int,
    active: np.ndarray,
    m: int,
    v: np.ndarray,
    beta: np.ndarray,
    with_value: bool,
    edges: np.ndarray,
    by_v: np.ndarray,
    by_beta: np.ndarray,
    by_edge: np.ndarray,
    rows: np.ndarray,
) -> float:
    """The log posterior at (v, beta). Fills the cutpoints in `edges`, and both gradients.

    In these coordinates the cutpoints' prior is the product of the spacings to `spacing_power`.
    """
    keep_short()
    n_gaps = len(gaps)
    edges[anchor + 1] = v[anchor]
    for k in range(anchor, n_gaps):
        edges[k + 2] = edges[k + 1] + math.exp((v[k + 1] - v[k]) / gaps[k])
    for k in range(anchor - 1, -1, -1):
        edges[k + 1] = edges[k + 2] - math.exp((v[k + 1] - v[k]) / gaps[k])
    value, total = -0.5 * precision * dot(beta, beta, m), 0.0
    clear(by_edge, n_gaps + 3)
    combine(rows, beta, XT, active, m, len(rows))
    for i in range(len(codes)):
        k, eta = codes[i], rows[i]
        log_mass, at_low, at_high = interval(edges[k] - eta, edges[k + 1] - eta, with_value)
        value += log_mass
        total += at_high - at_low
        rows[i] = at_low - at_high
        by_edge[k] -= at_low
        by_edge[k + 1] += at_high
    for j in range(m):
        by_beta[j] = dot(XT[active[j]], rows, len(codes)) - precision * beta[j]

    # Chain rule: a spacing carries all the cutpoints beyond it, seen from the anchor.
    below, previous = 0.0, 0.0
    for k in range(n_gaps):
        gap = gaps[k]
        below += by_edge[k + 1]
        value += spacing_power * (v[k + 1] - v[k]) / gap
        carried = total - below if k >= anchor else -below
        pull = ((edges[k + 2] - edges[k + 1]) * carried + spacing_power) / gap
        by_v[k] = previous - pull
        previous = pull
    by_v[n_gaps] = previous
    by_v[anchor] += total
    return value


@subroutine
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
    log_step: float,
    rows: np.ndarray,
    work: np.ndarray,
) -> float:
    """Update `edges` and coef[:m] in place, and return the acceptance probability.

    Momenta are whitened: by the bidiagonal `root` for v given the coefficients, and by `lower`,
    the factor of the Schur complement, for the coefficients, which drag v along by `coupling`.
    """
    keep_short()
    # Random lengths avoid periodic orbits; the odd short step gets out of stiff corners.
    shortening = rng.random()
    size = math.exp(log_step) * (1.2 - 0.7 * shortening * shortening)
    n_steps = math.floor(min((1.2 + rng.random()) / size + 1, float(MAX_STEPS)))
    # These vectors hold the entries of v, and then those of the coefficients.
    n_cuts = len(edges) - 2
    length = n_cuts + m
    position, momentum, change = work[0], work[1], work[2]
    beta, beta_momentum, beta_change = position[n_cuts:], momentum[n_cuts:], change[n_cuts:]
    proposed = work[3]
    position[0] = 0.0
    for k in range(n_cuts - 1):
        position[k + 1] = position[k] + gaps[k] * math.log(edges[k + 2] - edges[k + 1])
    offset = edges[anchor + 1] - position[anchor]
    for k in range(n_cuts):
        position[k] += offset
    copy(beta, coef, m)
    copy(proposed, edges, len(edges))
    clear(momentum, length)
    add_noise(rng, momentum, length)
    gain = 0.5 * dot(momentum, momentum, length)

    for step in range(n_steps + 1):
        end = step == 0 or step == n_steps
        value = log_density(
            XT, codes, precision, spacing_power, gaps, anchor, active, m,
            position, beta, end, proposed, change, beta_change, work[4], rows,
        )  # fmt: skip
        if not math.isfinite(value):
            return 0.0
        # The whitened gradient changes the momentum.
        for j in range(m):
            beta_change[j] -= dot(coupling[active[j]], change, n_cuts)
        solve_lower(lower, beta_change, m)
        carry = 0.0
        for k in range(n_cuts):
            carry = change[k] = (change[k] - root[0, k] * carry) / root[1, k]
        add_scaled(momentum, 0.5 * size if end else size, change, length)
        if step == 0:
            gain -= value
        if step == n_steps:
            gain += value
            break
        # The momentum, no longer whitened, changes the position.
        copy(beta_change, beta_momentum, m)
        solve_upper(lower, beta_change, m)
        combine(change, beta_change, coupling, active, m, n_cuts)
        carry = 0.0
        for k in range(n_cuts - 1, -1, -1):
            move = (momentum[k] - carry) / root[1, k]
            carry = root[0, k] * move
            change[k] = move - change[k]
        add_scaled(position, size, change, length)

    gain -= 0.5 * dot(momentum, momentum, length)
    if not math.isfinite(gain):
        return 0.0
    acceptance = math.exp(min(gain, 0.0))
    if rng.random() < acceptance:
        copy(edges, proposed, len(edges))
        copy(coef, beta, m)
    return acceptance
