"""Updates given the latent values: cutpoints, and birth, death and swap moves between models."""

import math
from typing import Any

import numpy as np

from .._runtime.jit import keep_short, subroutine
from .normal import truncated
from .triangular import extend, remove, whiten
from .vectors import copy


@subroutine
def place_cutpoint(share: float, below: float, low: float, high: float, above: float) -> float:
    """The quantile `share` of a cutpoint c in [low, high], given its neighbours `below`, `above`.

    A prior that is flat on log spacings has density 1 / ((c - below) * (above - c)), without the
    factor of an infinite neighbour. So log((c - below) / (above - c)) is uniform.
    """
    has_below, has_above = math.isfinite(below), math.isfinite(above)
    if has_below and has_above:
        least, most = (low - below) / (above - low), (high - below) / (above - high)
        odds = least * (most / least) ** share
        return below + (above - below) * odds / (1 + odds)
    if has_below:
        return below + (low - below) * ((high - below) / (low - below)) ** share
    if has_above:
        return above - (above - low) * ((above - high) / (above - low)) ** share
    return low + (high - low) * share


@subroutine
def draw_latent_and_cutpoints(
    rng: np.random.Generator,
    codes: np.ndarray,
    flat: bool,
    edges: np.ndarray,
    z: np.ndarray,
    work: np.ndarray,
) -> None:
    """Turn the linear predictor `z` into latent values; redraw each cutpoint between them."""
    keep_short()
    n_levels = len(edges) - 1
    least, most = work[0], work[1]
    for k in range(n_levels):
        least[k], most[k] = np.inf, -np.inf
    for i in range(len(codes)):
        k, eta = codes[i], z[i]
        latent = eta + truncated(rng, edges[k] - eta, edges[k + 1] - eta)
        z[i], least[k], most[k] = latent, min(least[k], latent), max(most[k], latent)
    for k in range(1, n_levels):
        low, high, share = most[k - 1], least[k], rng.random()
        below, above = edges[k - 1], edges[k + 1]
        if flat:
            edges[k] = low + (high - low) * share
        elif below < low and high < above:  # false only through rounding
            edges[k] = place_cutpoint(share, below, low, high, above)


@subroutine
def log_evidence(
    lower: np.ndarray,
    active: np.ndarray,
    m: int,
    scores: np.ndarray,
    precision: float,
    out: np.ndarray,
) -> float:
    """log p(z | model) up to a constant, from the scores X'z. Leaves inv(L) X'z in `out`."""
    keep_short()
    total = 0.5 * whiten(lower, scores, active, m, out)
    product, unit = 1.0, 1 / math.sqrt(precision)
    for j in range(m):
        product *= lower[j, j] * unit
        if product > 1e100:
            total -= math.log(product)
            product = 1.0
    return total - math.log(product)


@subroutine
def _copy(
    lower: np.ndarray,
    active: np.ndarray,
    first: int,
    m: int,
    to_lower: np.ndarray,
    to_active: np.ndarray,
) -> None:
    keep_short()
    for i in range(first, m):
        to_active[i] = active[i]
        copy(to_lower[i], lower[i], i + 1)


@subroutine
def move_models(
    rng: np.random.Generator,
    gram: np.ndarray,
    scores: np.ndarray,
    precision: float,
    groups: np.ndarray,
    size_prior: np.ndarray,
    n_moves: int,
    order: np.ndarray,
    size: int,
    lower: np.ndarray,
    active: np.ndarray,
    m: int,
    trial_lower: np.ndarray,
    trial: np.ndarray,
    work: np.ndarray,
) -> tuple[int, int, bool]:
    """Make Metropolis moves with the coefficients integrated out; return size, m, and if any took.

    The model is the groups order[:size]; `groups` gives each column's group, or -1 if forced.
    Each kind of move has probability 1/3, and an impossible one stays put. The counts of
    candidates then cancel against the number of models of each size, which leaves `size_prior`,
    the log prior probability of each model size.
    """
    keep_short()
    n_groups, changed = len(order), False
    current = log_evidence(lower, active, m, scores, precision, work)
    # The trial and the model differ only from this row on.
    first: Any = np.int64(0)  # a plain 0 would have `_copy` compiled once more
    for _ in range(n_moves):
        kind = rng.random()
        adds, drops = kind < 2 / 3, kind >= 1 / 3
        if (adds and size == n_groups) or (drops and size == 0):
            continue
        entering = size + math.floor(rng.random() * (n_groups - size))
        leaving = math.floor(rng.random() * size)
        _copy(lower, active, first, m, trial_lower, trial)
        first, new_m, new_size = m, m, size
        if drops:
            new_size -= 1
            for place in range(m - 1, -1, -1):
                if groups[trial[place]] == order[leaving]:
                    remove(trial_lower, trial, new_m, place)
                    first, new_m = place, new_m - 1
        if adds:
            new_size += 1
            group = order[entering]
            for column in range(len(groups)):
                if groups[column] == group:
                    trial[new_m] = column
                    extend(trial_lower, gram, trial, new_m)
                    new_m += 1
        proposed = log_evidence(trial_lower, trial, new_m, scores, precision, work)
        if rng.random() < math.exp(proposed - current + size_prior[new_size] - size_prior[size]):
            i = leaving if drops else size
            j = entering if adds else size - 1
            order[i], order[j] = order[j], order[i]
            _copy(trial_lower, trial, first, new_m, lower, active)
            m, size, current, changed = new_m, new_size, proposed, True
    return size, m, changed
