"""Inner loops of the index search. Rows are distinct; see `problem.Problem` for the notation."""

import math

import numpy as np

from .._runtime.jit import IN_PLACE, keep_short, kernel

# Points on each line at which the objective is computed.
GRID = 64


@kernel(**IN_PLACE)
def add_slopes(
    start: int,
    stop: int,
    step: int,
    decay: np.ndarray,
    totals: np.ndarray,
    counts: np.ndarray,
    slope: np.ndarray,
) -> float:
    """Add to each row of a range its pairs' weights with the rows before, which fade by `decay`.

    Returns the sum of all that has faded.
    """
    keep_short()
    value = past_count = past_total = near_count = near_total = 0.0
    for i in range(start, stop, step):
        total, count, fading = totals[i], counts[i], decay[i]
        near = total * near_count - count * near_total
        slope[i] += near
        value += total * past_count - count * past_total - near
        near_count, near_total = (near_count + count) * fading, (near_total + total) * fading
        past_count, past_total = past_count + count, past_total + total
    return value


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
    starts = (uniforms[:, 0] * GRID).astype(np.int64)
    room = *np.empty((2, len(weight))), np.zeros((len(moves), GRID + 1)), np.empty(GRID)
    pairs, shares = (first, second, weight), uniforms[:, 1].copy()
    return _walk(index, moves, *pairs, temperature, starts, shares, steps, *room)


@kernel(**IN_PLACE)
def _walk(
    index: np.ndarray,
    moves: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
    temperature: float,
    starts: np.ndarray,
    shares: np.ndarray,
    steps: np.ndarray,
    crossing: np.ndarray,
    signed: np.ndarray,
    levels: np.ndarray,
    odds: np.ndarray,
) -> float:
    keep_short()
    gain = 0.0
    for line in range(len(moves)):
        move, here, level, size = moves[line], starts[line], levels[line], 0
        for k in range(len(weight)):
            i, j = first[k], second[k]
            rate = move[i] - move[j]
            crossing[k] = here - (index[i] - index[j]) / rate
            signed[k] = math.copysign(2.0, rate) * weight[k]
        # Keep the crossings on the grid. In the loop above, each would wait for the last division.
        for k in range(len(weight)):
            # Written without a branch, which would be unpredictable.
            at = crossing[size] = crossing[k]
            signed[size] = signed[k]
            size += (at >= 0) & (at < GRID)
        for k in range(size):
            level[np.int64(crossing[k]) + 1] += signed[k]
        top = running = total = 0.0
        for g in range(GRID):
            running = level[g] = running + level[g]
            top = running if running > top else top
        for g in range(GRID):
            shortfall = (top - level[g]) / temperature
            if shortfall < 12:
                total += math.exp(-shortfall)
            odds[g] = total
        chosen, bar = 0, shares[line] * total
        while chosen < GRID - 1 and odds[chosen] <= bar:
            chosen += 1
        gain += level[chosen] - level[here]
        step = steps[line] = np.float64(chosen - here)
        for row in range(len(index)):
            index[row] += step * move[row]
    return gain
