"""The compiled shuffle of tables that are too wide to draw in full."""

import numpy as np

from .._runtime.jit import kernel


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
