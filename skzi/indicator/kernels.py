"""Inner loops of the index search. Rows are distinct; see `problem.Problem` for the notation."""

import math

import numpy as np

from .._runtime.jit import kernel

# Points on each line at which the objective is computed.
GRID = 64


@kernel(error_model="numpy")
def smoothed_concordance(
    index: np.ndarray, totals: np.ndarray, counts: np.ndarray, slope: np.ndarray
) -> float:
    """The concordance with sign(x) (1 - exp(-|x|)) for sign(x); its gradient goes in `slope`.

    `index` is sorted and in units of the bandwidth. The exponential factorises, so running sums
    from each end stand for all pairs.
    """
    n = len(index)
    decay = np.empty(n)
    value = below_count = below_total = near_count = near_total = 0.0
    for i in range(n):
        decay[i] = math.exp(index[i - 1] - index[i]) if i else 0.0
        near_count *= decay[i]
        near_total *= decay[i]
        slope[i] = totals[i] * near_count - counts[i] * near_total
        value += totals[i] * below_count - counts[i] * below_total - slope[i]
        below_count += counts[i]
        below_total += totals[i]
        near_count += counts[i]
        near_total += totals[i]
    near_count = near_total = 0.0
    for i in range(n - 1, -1, -1):
        slope[i] += totals[i] * near_count - counts[i] * near_total
        near_count = (near_count + counts[i]) * decay[i]
        near_total = (near_total + totals[i]) * decay[i]
    return value


@kernel
def concordance(
    index: np.ndarray, order: np.ndarray, totals: np.ndarray, counts: np.ndarray
) -> float:
    """The exact concordance, in which tied rows count for nothing; `order` sorts `index`."""
    value = below_count = below_total = tied_count = tied_total = 0.0
    previous = index[order[0]]
    for i in order:
        if index[i] != previous:
            below_count += tied_count
            below_total += tied_total
            tied_count = tied_total = 0.0
            previous = index[i]
        value += totals[i] * below_count - counts[i] * below_total
        tied_count += counts[i]
        tied_total += totals[i]
    return value


@kernel
def near_pairs(
    order: np.ndarray,
    totals: np.ndarray,
    counts: np.ndarray,
    active: np.ndarray,
    window: int,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
) -> int:
    """List the pairs with a weight that lie within `window` places; return their number."""
    n, size = len(order), 0
    for place in range(n):
        i = order[place]
        if not active[i]:
            continue
        for other in range(max(0, place - window), min(n, place + window + 1)):
            j = order[other]
            w = totals[i] * counts[j] - totals[j] * counts[i]
            if w != 0 and (other < place or not active[j]):
                first[size], second[size], weight[size] = i, j, w
                size += 1
    return size


@kernel(error_model="numpy")
def walk_lines(
    index: np.ndarray,
    moves: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
    temperature: float,
    uniforms: np.ndarray,
    steps: np.ndarray,
) -> float:
    """Move `index` along each row of `moves` in turn; return the gain over the listed pairs.

    A pair changes order at one point of a line. Binning those points gives the exact concordance
    on a whole grid in one pass, and the step is drawn with odds exp(concordance / temperature).
    The steps, in grid units, go in `steps`.
    """
    gain = 0.0
    change = np.empty(GRID + 1)
    level = np.empty(GRID)
    crossing = np.empty(len(weight))
    signed = np.empty(len(weight))
    for line in range(len(moves)):
        move = moves[line]
        here = int(uniforms[line, 0] * GRID)
        size = 0
        for k in range(len(weight)):
            rate = move[first[k]] - move[second[k]]
            at = here - (index[first[k]] - index[second[k]]) / rate
            # Written without a branch, which would be unpredictable.
            crossing[size] = at
            signed[size] = math.copysign(2.0, rate) * weight[k]
            size += (at >= 0) & (at < GRID)
        for g in range(GRID + 1):
            change[g] = 0.0
        for k in range(size):
            change[int(crossing[k]) + 1] += signed[k]
        top = running = total = 0.0
        for g in range(GRID):
            running += change[g]
            level[g] = running
            top = max(top, running)
        for g in range(GRID):
            shortfall = (top - level[g]) / temperature
            if shortfall < 12:
                total += math.exp(-shortfall)
            change[g] = total
        chosen = 0
        while chosen < GRID - 1 and change[chosen] <= uniforms[line, 1] * total:
            chosen += 1
        gain += level[chosen] - level[here]
        step = float(chosen - here)
        steps[line] = step
        for i in range(len(index)):
            index[i] += step * move[i]
    return gain
