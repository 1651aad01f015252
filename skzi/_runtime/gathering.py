"""Gathering near points, without a seed and whatever their order."""

import numpy as np


def cells_of(points: np.ndarray, most: int) -> np.ndarray:
    """Codes that gather near points into about `most` cells, by halving those that spread most."""
    if len(points) <= most:
        return np.arange(len(points))
    cells, n_cells = np.zeros(len(points), dtype=np.intp), 1
    while n_cells < most:
        counts = np.bincount(cells)
        offsets = np.array([each - (np.bincount(cells, each) / counts)[cells] for each in points.T])
        spreads = np.array([np.bincount(cells, each**2) for each in offsets])
        is_above = offsets[spreads.argmax(axis=0)[cells], np.arange(len(points))] > 0
        n_above = np.bincount(cells, is_above)
        can_split = (n_above > 0) & (n_above < counts)
        if not can_split.any():
            break
        n_splits = min((n_cells + 1) // 2, most - n_cells, can_split.sum())
        widest = np.argsort(-spreads.max(axis=0) * can_split)[:n_splits]
        new_codes = np.arange(n_cells)
        new_codes[widest] = n_cells + np.arange(n_splits)
        cells, n_cells = np.where(is_above, new_codes[cells], cells), n_cells + n_splits
    return cells
