"""Compiled loops: the null distribution of a cell's count, and the shuffle of a wide table.

Among n shuffled rows, the number that have both of two values, which a and b rows have, is
hypergeometric. A third value thins that count in the same way, and so on.
"""

import numpy as np

from .._runtime.jit import IN_PLACE, kernel, subroutine

# Probabilities within this factor of each other are equal but for rounding.
_TIE = 1 + 1e-7


@subroutine
def _mode(n: float, a: float, b: float) -> float:
    return min(min(max(np.floor((a + 1) * (b + 1) / (n + 2)), a + b - n), a), b)


@subroutine
def _ratio(n: float, a: float, b: float, k: float, step: int) -> float:
    """P(count = k + step) / P(count = k), for a step of 1 or -1; 0 at the end of the support."""
    if step == 1:
        return (a - k) * (b - k) / ((k + 1) * (n - a - b + k + 1))
    return k * (n - a - b + k) / ((a - k + 1) * (b - k + 1))


@subroutine
def _chances(
    n: float, a: float, b: float, low: float, high: float, rare: float
) -> tuple[float, ...]:
    """P(count <= low), P(count >= high), and P(counts at most `rare` times as likely as the mode).

    Terms are summed outwards from the mode until they vanish, which takes O(sqrt(n)) steps.
    """
    mode = _mode(n, a, b)
    mass = below = above = rarer = 0.0
    for step in (1, -1):
        k, term = mode, 1.0
        while term > 1e-300:
            if step == 1 or k != mode:
                mass += term
                below += term if k <= low else 0.0
                above += term if k >= high else 0.0
                rarer += term if term <= rare else 0.0
            term *= _ratio(n, a, b, k, step)
            k += step
    return below / mass, above / mass, rarer / mass


@kernel
def hypergeometric_tails(
    total: np.ndarray, first: np.ndarray, second: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """P(count <= low) and P(count >= high), for cells with the margins `first` and `second`."""
    out = np.empty((2, len(total)))
    for i in range(len(total)):
        out[0, i], out[1, i], _ = _chances(total[i], first[i], second[i], low[i], high[i], 0.0)
    return out


def fisher_pvalues(
    total: np.ndarray, first: np.ndarray, second: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The probability of all counts that are no more probable than the observed one."""
    out = np.empty(len(total))
    _fill_pvalues(total, first, second, counts, out)
    return out


@kernel(**IN_PLACE)
def _fill_pvalues(
    total: np.ndarray, first: np.ndarray, second: np.ndarray, counts: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(total)):
        n, a, b = total[i], first[i], second[i]
        mode = _mode(n, a, b)
        k, observed = mode, 1.0
        towards = 1 if counts[i] > mode else -1
        while k != counts[i] and observed > 1e-300:
            observed *= _ratio(n, a, b, k, towards)
            k += towards
        _, _, out[i] = _chances(n, a, b, 0.0, 0.0, observed * _TIE)


@subroutine
def _count_range(n: float, totals: np.ndarray) -> tuple[int, int, float]:
    """The counts that hold all but 1e-17 of the probability, and the standard deviation."""
    mean = least = smallest = totals[0]
    variance = 0.0
    for total in totals[1:]:
        share = total / n
        within = share * (1 - share) * (mean * (n - mean) - variance) / max(n - 1, 1.0)
        mean, variance = mean * share, max(variance * share**2 + within, 0.0)
        least, smallest = least - (n - total), min(smallest, total)
    # The count is a sum of independent Bernoulli variables, so Bernstein's inequality holds.
    reach = 9 * np.sqrt(variance) + 27
    lowest, highest = max(max(mean - reach, least), 0.0), min(mean + reach, smallest)
    return int(lowest), int(highest), np.sqrt(variance)


@kernel
def count_ranges(size: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest count worth tabulating, from totals as cells x groups."""
    lowest, highest = np.empty(len(size), np.int64), np.empty(len(size), np.int64)
    for i in range(len(size)):
        lowest[i], highest[i], _ = _count_range(size[i], totals[i])
    return lowest, highest


@subroutine
def _add_hypergeometric(
    out: np.ndarray, lowest: int, weight: float, n: float, a: float, b: float, terms: np.ndarray
) -> None:
    """Add `weight` times a distribution to `out`, whose first entry is the count `lowest`."""
    peak = min(max(int(_mode(n, a, b)) - lowest, 0), len(out) - 1)
    terms[peak], mass = 1.0, 1.0
    left = right = peak
    while right + 1 < len(out) and terms[right] > 1e-30:
        terms[right + 1] = terms[right] * _ratio(n, a, b, float(lowest + right), 1)
        right += 1
        mass += terms[right]
    while left > 0 and terms[left] > 1e-30:
        terms[left - 1] = terms[left] * _ratio(n, a, b, float(lowest + left), -1)
        left -= 1
        mass += terms[left]
    for j in range(left, right + 1):
        out[j] += weight * terms[j] / mass


@subroutine(_nrt=True, no_rewrites=False)
def _count_probabilities(n: float, totals: np.ndarray) -> np.ndarray:
    """The distribution of one cell's count over its range, built up one group at a time."""
    before, before_lowest, before_sd = np.ones(1), int(totals[0]), 0.0
    for g in range(1, len(totals)):
        lowest, highest, sd = _count_range(n, totals[: g + 1])
        after, terms = np.zeros(highest - lowest + 1), np.empty(highest - lowest + 1)
        # Where both factors are smooth, a sum over every few counts is exact to rounding, as
        # the trapezoid rule is for bell curves. That keeps the cost at O(sd) for large tables.
        share = totals[g] / n
        blur = np.sqrt(max((sd / share) ** 2 - before_sd**2, 0.0))
        stride = max(int(min(before_sd, blur) / 4), 1)
        for j in range(0, len(before), stride):
            if before[j] > 1e-30:
                earlier = float(before_lowest + j)
                _add_hypergeometric(after, lowest, stride * before[j], n, earlier, totals[g], terms)
        before, before_lowest, before_sd = after, lowest, sd
    return before


@kernel
def two_sided_tables(
    size: np.ndarray, totals: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """The two-sided p-value of each count in each cell's range, one cell after another."""
    n_counts = 0
    for i in range(len(size)):
        n_counts += highest[i] - lowest[i] + 1
    out, start = np.zeros(n_counts), 0
    for i in range(len(size)):
        if highest[i] == lowest[i]:
            out[start] = 1.0
        else:
            # There is one peak, so the rarest count that remains is always at an end.
            chance = _count_probabilities(size[i], totals[i])
            left, right, tail = 0, len(chance) - 1, 0.0
            while left <= right:
                bar = min(chance[left], chance[right]) * _TIE
                from_left, from_right = left, right
                while left <= right and chance[left] <= bar:
                    tail += chance[left]
                    left += 1
                while left <= right and chance[right] <= bar:
                    tail += chance[right]
                    right -= 1
                for j in range(from_left, left):
                    out[start + j] = tail
                for j in range(right + 1, from_right + 1):
                    out[start + j] = tail
        start += highest[i] - lowest[i] + 1
    return out


@kernel
def shuffle_rows(
    rng: np.random.Generator,
    n_draws: int,
    rows: np.ndarray,
    start: np.ndarray,
    level_keys: np.ndarray,
    cell_keys: np.ndarray,
    traits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shuffle each group's levels (groups x rows) within strata, and count cells by hashing.

    `start` is the first row of each row's stratum. A cell's key is the XOR of its levels' keys.
    Returns the listed cells' counts, and the counts and combined traits of the other cells that
    were hit, padded with zero counts.
    """
    rows = rows.copy()
    n_groups, n_rows = rows.shape
    n_listed = len(cell_keys)
    listed = np.zeros((n_draws, n_listed), dtype=np.int64)
    others = np.zeros((n_draws, n_rows), dtype=np.int64)
    combined = np.ones((6, n_draws, n_rows))
    capacity = 4
    while capacity < 3 * (n_listed + n_rows):
        capacity *= 2
    mask = capacity - 1
    keys, empty = np.zeros(capacity, dtype=np.int64), np.full(capacity, -1, dtype=np.int32)
    for cell in range(n_listed):
        slot = cell_keys[cell] & mask
        while empty[slot] >= 0:
            slot = (slot + 1) & mask
        keys[slot], empty[slot] = cell_keys[cell], cell
    widest = 0
    for draw in range(n_draws):
        for g in range(1, n_groups):
            for i in range(n_rows):
                j = start[i] + int(rng.random() * (i - start[i] + 1))
                rows[g, i], rows[g, j] = rows[g, j], rows[g, i]
        owner, used = empty.copy(), 0
        for i in range(n_rows):
            key = 0
            for g in range(n_groups):
                key ^= level_keys[rows[g, i]]
            slot = key & mask
            while owner[slot] >= 0 and keys[slot] != key:
                slot = (slot + 1) & mask
            if owner[slot] < 0:
                keys[slot], owner[slot] = key, n_listed + used
                expected, highest, slack, spread = 1.0, 1.0, 0.0, 1.0
                mean = size = traits[rows[0, i], 4]
                for g in range(n_groups):
                    level = rows[g, i]
                    expected *= traits[level, 0]
                    highest = min(highest, traits[level, 1])
                    slack += traits[level, 2]
                    mean *= traits[level, 3]
                    spread += 1 / traits[level, 3] - 1
                combined[0, draw, used] = size
                combined[1, draw, used] = expected
                combined[2, draw, used] = highest
                combined[3, draw, used] = max(1 - slack, 0.0)
                combined[4, draw, used] = mean
                combined[5, draw, used] = spread
                used += 1
            if owner[slot] < n_listed:
                listed[draw, owner[slot]] += 1
            else:
                others[draw, owner[slot] - n_listed] += 1
        widest = max(widest, used)
    return listed, others[:, :widest], combined[:, :, :widest]
