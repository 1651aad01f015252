"""Starting, tuning and running the chains."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from .._resampling.batches import make_rng, progress, run_batches
from .approximation import Approximation, approximate
from .cumulative import pad
from .hamiltonian import MAX_STEPS
from .sweep import sweep, workspace

# Rough arithmetic operations per chain between returns to Python, where Ctrl-C is heard.
_ROUND_WORK = 2e8


@dataclass(frozen=True)
class State:
    """One chain between rounds; see `sweep` for the fields."""

    log_step: float
    order: np.ndarray
    size: int
    active: np.ndarray
    m: int
    edges: np.ndarray
    coef: np.ndarray


def sample_posterior(
    Z: np.ndarray,
    codes: np.ndarray,
    groups: np.ndarray,
    size_prior: np.ndarray,
    prior_variance: float,
    *,
    flat: bool,
    fast: bool,
    n_draws: int,
    n_warmup: int,
    n_chains: int,
    n_jobs: int | None,
    random_state: Any,
    verbose: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw cutpoints and coefficients (chain x draw x entry) for the standardised design Z.

    `groups` numbers the columns that enter together, with -1 for those always in. `size_prior`
    is the log prior probability of each number of groups. An excluded coefficient is exactly 0.
    The prior is flat on the cutpoints if `flat`, and otherwise on the logs of their spacings.
    """
    n, p = Z.shape
    rng, precision, n_groups = make_rng(random_state), 1 / prior_variance, len(size_prior) - 1
    # As a density of the log spacings, the flat prior is the product of the spacings.
    spacing_power = 1.0 if flat else 0.0
    mode = approximate(Z, codes, precision, spacing_power)
    # The median cutpoint is the best known, so a rare end level does not swing all the others.
    anchor = int(np.abs(np.cumsum(np.bincount(codes))[:-1] - n / 2).argmin())
    states = [_start(rng, mode, groups, n_groups, anchor) for _ in range(n_chains)]
    gram = Z.T @ Z + precision * np.eye(p)
    data = (np.ascontiguousarray(Z.T), codes.astype(np.int64), gram, groups, size_prior, precision)
    n_cuts = len(mode.cuts)
    cut_draws = np.empty((n_chains, n_draws, n_cuts))
    coef_draws = np.empty((n_chains, n_draws, p))

    normal = mode
    early = n_warmup // 4
    stages = [(early, True), (early, True), (n_warmup - 2 * early, True), (n_draws, False)]
    with progress(n_warmup + n_draws, "Sampling", "draw", verbose) as advance:
        for stage, (length, warming) in enumerate(stages):
            blocks = map(np.ascontiguousarray, (normal.root, normal.coupling.T, normal.schur))
            shared = (*data, spacing_power, np.diff(normal.cuts), anchor, *blocks, fast)
            n_moves = _count_moves(states, n_groups) if fast else min(n_groups, 1)
            done, cut_sum, coef_sum = 0, np.zeros(n_cuts), np.zeros(p)
            while done < length:
                count = min(length - done, _round_length(states, n, n_cuts, n_moves, fast))
                tasks = [(state, count, n_moves, done if warming else -1) for state in states]
                results = run_batches(_advance, tasks, shared, n_jobs=n_jobs, random_state=rng)
                for chain, (state, new_cuts, new_coef) in enumerate(results):
                    states[chain] = state
                    if warming:
                        cut_sum += new_cuts.sum(axis=0)
                        coef_sum += new_coef.sum(axis=0)
                    else:
                        cut_draws[chain, done : done + count] = new_cuts
                        coef_draws[chain, done : done + count] = new_coef
                done += count
                advance(count)
            if fast and stage < 2 and length >= 10:
                # The full model's mode can be far from the models that the chains visit.
                centre = cut_sum / (length * n_chains), coef_sum / (length * n_chains)
                normal = approximate(Z, codes, precision, spacing_power, centre)
    return cut_draws, coef_draws


def _start(
    rng: np.random.Generator, mode: Approximation, groups: np.ndarray, n_groups: int, anchor: int
) -> State:
    """A random model, and a draw from its normal approximation at twice the spread."""
    p = len(groups)
    order, size = rng.permutation(n_groups), int(rng.integers(min(n_groups, 50) + 1))
    chosen = np.flatnonzero((groups < 0) | np.isin(groups, order[:size]))
    values, vectors = np.linalg.eigh(mode.schur[np.ix_(chosen, chosen)])
    values = np.maximum(values, 1e-10 * values.max(initial=1.0))
    centre = vectors.T @ (mode.schur @ mode.coef)[chosen] / values
    beta = np.zeros(p)
    beta[chosen] = vectors @ (centre + 2 * rng.standard_normal(len(chosen)) / np.sqrt(values))
    shift = linalg.solve_banded((0, 1), mode.root, 2 * rng.standard_normal(len(mode.cuts)))
    shift -= mode.coupling @ (beta - mode.coef)
    gaps = np.diff(mode.cuts)
    cuts = np.r_[0.0, np.cumsum(gaps * np.exp(np.clip(np.diff(shift) / gaps, -1.5, 1.0)))]
    cuts += mode.cuts[anchor] + shift[anchor] - cuts[anchor]
    active, coef = np.zeros(p, dtype=np.int64), np.zeros(p)
    active[: len(chosen)], coef[: len(chosen)] = chosen, beta[chosen]
    return State(np.log(0.3), order, size, active, len(chosen), pad(cuts), coef)


def _count_moves(states: list[State], n_groups: int) -> int:
    """Enough moves to try each group about once, unless the models are large and moves dear."""
    m = float(np.mean([state.m for state in states]))
    return int(min(3 * n_groups, 600, max(20, 2e5 / (m * m + 1))))


def _round_length(states: list[State], n: int, n_cuts: int, n_moves: int, fast: bool) -> int:
    # From sizes and not from a clock, so that a seed always gives the same draws.
    p = len(states[0].coef)
    m = min(max(state.m for state in states) + 20, p)
    steps = min(2 / np.exp(min(state.log_step for state in states)), MAX_STEPS) + 2 if fast else 0
    work = (steps + 1) * (n + n_cuts) * (60 + m) + n * p + n_moves * (m * m + p) + m**3 / 3
    return max(1, int(_ROUND_WORK / (work + 2000)))


def _advance(
    task: tuple[State, int, int, int], rng: np.random.Generator, XT: np.ndarray, *shared: Any
) -> tuple[State, np.ndarray, np.ndarray]:
    state, count, n_moves, adapted = task
    # Copies, so that a task that is run again starts from the same place.
    order, active = state.order.copy(), state.active.copy()
    edges, coef = state.edges.copy(), state.coef.copy()
    edge_draws, coef_draws = np.zeros((count, len(edges))), np.zeros((count, len(coef)))
    size, m, log_step = sweep(
        rng, XT, *shared, n_moves, adapted, state.log_step,
        order, state.size, active, state.m, edges, coef, edge_draws, coef_draws,
        *workspace(XT.shape[1], len(coef), len(edges)),
    )  # fmt: skip
    return State(log_step, order, size, active, m, edges, coef), edge_draws[:, 1:-1], coef_draws
