"""Second stage of the search: simulated annealing along lines, on the exact objective."""

import math

import numpy as np

from .kernels import GRID, walk_lines
from .problem import Problem

# Pairs watched during a round, and the fewest neighbours of a row on each side.
PAIRS = 4000
MIN_WINDOW = 8
ROUNDS = 60
LINES = 40
# First and last temperature, in units of what one pair gains by changing order.
HOT, COLD = 3.0, 0.15


def concordance(
    index: np.ndarray, order: np.ndarray, totals: np.ndarray, counts: np.ndarray
) -> float:
    """The exact concordance, in which tied rows count for nothing; `order` sorts `index`."""
    index, totals, counts = index[order], totals[order], counts[order]
    is_new = index[1:] != index[:-1]
    if not is_new.all():
        firsts = np.append(True, is_new).nonzero()[0]
        totals, counts = np.add.reduceat(totals, firsts), np.add.reduceat(counts, firsts)
    # Each total counts for the rows below it, and against those above.
    so_far = counts.cumsum()
    return float(totals @ (2 * so_far - counts - so_far[-1]))


def exact_concordance(problem: Problem, direction: np.ndarray) -> float:
    """The concordance of the index along `direction`."""
    index = problem.rows @ direction
    return concordance(index, np.argsort(index), problem.totals, problem.counts)


def near_pairs(
    order: np.ndarray, totals: np.ndarray, counts: np.ndarray, active: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs with a weight that lie within `window` places: both their rows, and the weight."""
    places, offsets = active[order].nonzero()[0], np.arange(-window, window + 1)
    # A place beyond either end holds the row itself, with which it has no weight.
    rows, others = order[places, None], places[:, None] + offsets
    others = np.where((others >= 0) & (others < len(order)), order.take(others, mode="clip"), rows)
    weights = totals[rows] * counts[others] - totals[others] * counts[rows]
    # A pair of active rows is listed once.
    kept = np.flatnonzero((weights != 0) & ((offsets < 0) | ~active[others]))
    first, second = rows.take(kept // len(offsets)), others.take(kept)
    return first.astype(np.uint32), second.astype(np.uint32), weights.take(kept)


def anneal(problem: Problem, direction: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The best unit direction met on a cooling random walk from `direction`.

    Only rows that are close in the current order can swap in a short move, so each round watches
    those pairs alone. Its result is then checked on all rows, and undone if the pairs misled.
    """
    rows, counts, totals, active, axes, _ = problem
    n_active = int(active.sum())
    window = min(max(PAIRS // (2 * n_active), MIN_WINDOW), len(rows))
    capacity = 2 * window * n_active
    # On large data the rounds cost more and have less to find, so there are fewer.
    n_rounds = min(ROUNDS, 4 * ROUNDS * PAIRS // (capacity + len(rows)))
    if n_rounds == 0:
        return direction
    steps = np.empty(LINES)

    index = rows @ direction
    order = np.argsort(index)
    value = concordance(index, order, totals, counts)
    best, best_value = direction, value
    visited = np.tile(direction, (n_rounds + 1, 1))
    reach = min(1.0, window / len(rows))
    for done, heat in enumerate(np.geomspace(COLD, HOT, n_rounds)[::-1]):
        pairs = _, _, weight = near_pairs(order, totals, counts, active, window)
        if not len(weight):
            break
        temperature = heat * 2 * np.abs(weight).mean()
        lines = _draw_lines(axes, visited[done // 2 : done + 1], rng)
        lines *= reach / GRID * np.exp(rng.uniform(-1.5, 1.5, (LINES, 1)))
        gain = walk_lines(
            index.copy(), lines @ rows.T, *pairs, temperature, rng.random((LINES, 2)), steps
        )
        trial = direction + steps @ lines
        trial /= math.sqrt(trial @ trial)
        trial_index = rows @ trial
        trial_order = np.argsort(trial_index)
        trial_value = concordance(trial_index, trial_order, totals, counts)
        if trial_value >= value + min(gain, 0) - 3 * temperature:
            direction, index, order, value = trial, trial_index, trial_order, trial_value
            # Aim at steps of a few grid points: the line then spans the peak and resolves it.
            reach = min(2.0, reach * min(max(np.abs(steps).sum() / LINES / 5, 0.5), 1.5))
        else:
            reach /= 2
        visited[done + 1] = direction
        if value > best_value:
            best, best_value = direction, value
    return best


def _draw_lines(axes: np.ndarray, visited: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Unit directions: random ones, single coefficients, and chords of the path so far.

    Single coefficients keep the order within the levels of a factor; chords follow ridges.
    """
    lines = rng.standard_normal((LINES, axes.shape[1]))
    lines /= _lengths(lines)
    lines[::4] = axes[rng.integers(len(axes), size=LINES // 4)]
    centred = visited - visited.sum(axis=0) / len(visited)
    chords = rng.standard_normal((LINES // 2, len(visited))) @ centred
    chords += 1e-3 * _lengths(chords) * lines[1::2]
    lengths = _lengths(chords)
    np.divide(chords, lengths, out=lines[1::2], where=lengths > 1e-12)
    return lines


def _lengths(rows: np.ndarray) -> np.ndarray:
    """As a column. On arrays this small, NumPy's `norm` and `mean` mostly check their arguments."""
    return np.sqrt(np.add.reduce(rows * rows, axis=1, keepdims=True))
