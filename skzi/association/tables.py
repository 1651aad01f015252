"""Contingency tables as lists of cells, so that no table needs its full grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._runtime.limits import MAX_LISTED_GRID, MIN_LOG10_EXPECTED
from .._runtime.messages import joined
from .._runtime.saved import saved
from .measures import Margins


@saved("contingency")
@dataclass(frozen=True)
class Contingency:
    """Cells in lexicographic order: the codes of the variables, then of the given columns."""

    names: tuple[str, ...]
    n_variables: int
    cells: np.ndarray
    counts: np.ndarray
    n_possible: float  # cells whose margins are all positive, listed or not

    @property
    def is_complete(self) -> bool:
        return len(self.cells) == self.n_possible

    def ids(self, variables: Sequence[int] = ()) -> np.ndarray:
        """Number each cell by its stratum, then its levels of `variables`."""
        return row_ids(self.cells[:, [*range(self.n_variables, len(self.names)), *variables]])


def row_ids(codes: np.ndarray) -> np.ndarray:
    """Number the distinct rows of non-negative codes 0, 1, ... in lexicographic order."""
    key, size = np.zeros(len(codes), dtype=np.int64), 1
    for column in codes.T:
        radix = int(column.max(initial=0)) + 1
        if size * radix >= 2**62:
            key, size = np.unique(key, return_inverse=True)[1], len(key)
        key, size = key * radix + column, size * radix
    if size > 4 * len(key):
        return np.unique(key, return_inverse=True)[1]
    return (np.cumsum(np.bincount(key, minlength=size) > 0) - 1)[key]


def representatives(ids: np.ndarray) -> np.ndarray:
    """One row for each id."""
    rows = np.empty(ids.max() + 1, dtype=np.intp)
    rows[ids] = np.arange(len(ids))
    return rows


def find(cells: np.ndarray, query: np.ndarray) -> np.ndarray:
    """For each query row, the position of an equal row of `cells`, or -1."""
    ids = row_ids(np.concatenate([cells, query]))
    position = np.full(ids.max() + 1, -1)
    position[ids[: len(cells)]] = np.arange(len(cells))
    return position[ids[len(cells) :]]


def tabulate(
    codes: np.ndarray, weights: np.ndarray, names: tuple[str, ...], n_variables: int
) -> Contingency:
    """Sum positive weights by cell."""
    ids = row_ids(codes)
    cells, counts = codes[representatives(ids)], np.bincount(ids, weights)
    seen = Contingency(names, n_variables, cells, counts, np.inf)
    strata = seen.ids()
    sizes = np.bincount(strata, counts)
    levels, rarest = [], 0.0
    for j in range(n_variables):
        ids = seen.ids([j])
        levels.append(representatives(ids))
        rarest += np.log10((np.bincount(ids, counts) / sizes[strata[levels[j]]]).min())
    if rarest < MIN_LOG10_EXPECTED:
        raise ValueError(
            f"The table is too wide: expected probabilities fall to 1e{rarest:.0f}, below the "
            f"limit of 1e{MIN_LOG10_EXPECTED}. {blame(seen)}"
        )
    widths = np.array([np.bincount(strata[rows]) for rows in levels])
    n_possible = float(widths.prod(axis=0, dtype=np.float64).sum())
    if n_possible > max(MAX_LISTED_GRID, 4 * len(cells)):
        return Contingency(names, n_variables, cells, counts, n_possible)
    # Cross, within each stratum, the levels that occur there.
    grid, stratum = cells[representatives(strata)], np.arange(len(sizes))
    for j, (rows, width) in enumerate(zip(levels, widths, strict=True)):
        copies = width[stratum]
        grid, stratum = np.repeat(grid, copies, axis=0), np.repeat(stratum, copies)
        rank = np.arange(len(grid)) - np.repeat(np.cumsum(copies) - copies, copies)
        grid[:, j] = cells[rows[(np.cumsum(width) - width)[stratum] + rank], j]
    grid = grid[np.argsort(row_ids(grid))]
    return Contingency(names, n_variables, grid, np.r_[counts, 0][find(cells, grid)], n_possible)


def blame(table: Contingency) -> str:
    """A sentence that names the columns with the most levels."""
    widths = [len(np.unique(column)) for column in table.cells.T]
    order = sorted(range(len(widths)), key=lambda j: -widths[j])
    worst = [j for j in order if 10 * widths[j] > widths[order[0]]]
    shown = joined(f"{table.names[j]!r} ({widths[j]:,} levels)" for j in worst)
    return f"Most cells come from {shown}: choose fewer with columns=, or merge levels."


def totals(ids: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each cell (last axis), the total of the cells that share its id."""
    member = sparse.csr_array((np.ones(len(ids)), (ids, np.arange(len(ids)))))
    return (member @ counts.T)[ids].T


def margins_of(table: Contingency, counts: np.ndarray) -> Margins:
    """The margins at each listed cell, for one vector of counts or a stack of them."""
    size = totals(table.ids(), counts)
    expected, highest, lowest = np.ones_like(size), np.ones_like(size), np.ones_like(size)
    for j in range(table.n_variables):
        share = totals(table.ids([j]), counts) / size
        expected *= share
        highest = np.minimum(highest, share)
        lowest -= 1 - share
    return Margins(size, expected, highest, np.maximum(lowest, 0))


def margins_of_empty(table: Contingency, cells: np.ndarray) -> Margins:
    """The margins at cells that are not listed; NaN where a stratum was never seen."""
    counts = np.r_[table.counts, np.zeros(len(cells))]
    joined = replace(table, cells=np.concatenate([table.cells, cells]), counts=counts)
    with np.errstate(invalid="ignore"):
        return Margins(*(part[len(table.cells) :] for part in margins_of(joined, counts)))
