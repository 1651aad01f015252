"""Searches for a quantile, for the laws that have only a distribution function."""

from collections.abc import Callable

import numpy as np

from .. import tolerances

# Of some rows and a value for each, how far the distribution function there lies above its target.
Excess = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Positive floats sort as their bits do, of which this many last ones are not worth finding.
_DROPPED_BITS = 22
# So a doubling is this many places among those floats, and infinity stands at the last.
_OCTAVE = 2 ** (52 - _DROPPED_BITS)
_N_FLOATS = 2047 * _OCTAVE
# After so many steps, every second one is a bisection.
_FREE_STEPS = 10


def least_listed(excess: Excess, n_rows: int, values: np.ndarray) -> np.ndarray:
    """By row, the least of some increasing values whose excess is not negative, by bisection."""
    low, high = np.full(n_rows, -1), np.full(n_rows, len(values) - 1)
    while (rows := np.flatnonzero(high - low > 1)).size:
        # The first value comes first, as it is often the answer.
        middle = np.where(low[rows] < 0, 0, (low[rows] + high[rows]) // 2)
        reached = ~(excess(rows, values[middle]) < 0)
        high[rows[reached]], low[rows[~reached]] = middle[reached], middle[~reached]
    return values[high]


def least_whole_number(excess: Excess, means: np.ndarray) -> np.ndarray:
    """The same among 0, 1, 2, ..., by doubling and then bisection, which no mean defeats."""
    low, high = np.full(len(means), -1.0), np.zeros(len(means))
    rows = np.arange(len(means))
    while rows.size:
        rows = rows[(excess(rows, high[rows]) < 0) & (high[rows] < 1 / tolerances.LEAST_POSITIVE)]
        low[rows] = high[rows]
        high[rows] = 2 * np.maximum(high[rows], np.floor(means[rows])) + 1
    while (rows := np.flatnonzero(high - low > np.maximum(1, tolerances.LAST_DIGIT * high))).size:
        middle = np.floor((low[rows] + high[rows]) / 2)
        reached = ~(excess(rows, middle) < 0)
        high[rows[reached]], low[rows[~reached]] = middle[reached], middle[~reached]
    return high


def least_float(excess: Excess, means: np.ndarray) -> np.ndarray:
    """The same among all numbers from 0 on, by secants through the last two trials.

    A float's place is nearly its logarithm. The excess should be about linear in that.
    """
    low, high = np.full(len(means), -1), np.full(len(means), _N_FLOATS - 1)
    at_mean = np.array(means, dtype=float).view(np.int64) >> _DROPPED_BITS
    rows, n_steps = np.arange(len(means)), 0
    trial, before, excess_before = np.zeros(len(means), np.int64), low, np.zeros(len(means))
    while rows.size:
        found = excess(rows, (trial << _DROPPED_BITS).view(float))
        is_short, n_steps = found < 0, n_steps + 1
        low[rows[is_short]], high[rows[~is_short]] = trial[is_short], trial[~is_short]
        if n_steps == 1:
            aim = at_mean[rows].astype(float)
        elif n_steps == 2:
            aim = trial + np.where(is_short, 0.5, -0.5) * _OCTAVE
        else:
            with np.errstate(all="ignore"):
                aim = trial - found * (trial - before) / (found - excess_before)
        lows, highs = low[rows], high[rows]
        is_good = (lows <= aim) & (aim <= highs) & np.isfinite(excess_before)
        is_good |= (n_steps <= 2) & np.isfinite(aim)
        is_good &= n_steps <= _FREE_STEPS or n_steps % 2 == 0
        aim = np.clip(np.ceil(np.where(is_good, aim, (lows + highs) / 2)), lows + 1, highs - 1)
        goes_on = highs - lows > 1
        rows, before, excess_before = rows[goes_on], trial[goes_on], found[goes_on]
        trial = aim[goes_on].astype(np.int64)
    return (high << _DROPPED_BITS).view(float)
