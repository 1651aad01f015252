"""The arrangements of the response that each scheme allows: counted, drawn or enumerated."""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.limits import MAX_CELLS


class Arrangements(NamedTuple):
    """Items to place within blocks: rows that leave the baseline, or hosts within their role."""

    starts: np.ndarray  # each block's first place, then the total
    firsts: np.ndarray  # each block's first item, then the total
    runs: np.ndarray  # the number of equal items that start here; empty unless enumerated
    ways: np.ndarray  # each block's number of arrangements; empty unless enumerated
    home: np.ndarray  # the rows that leave the baseline
    cells: np.ndarray  # for sources: the (receiver, source) hosts of the rows that are tracked
    lookup: np.ndarray  # for sources: each cell's row, or the number of rows if it is absent

    @property
    def n_exact(self) -> int:
        """The number of distinct arrangements, or 0 if there are too many to enumerate."""
        return int(self.ways.prod()) if len(self.ways) else 0

    @property
    def has_gaps(self) -> bool:
        """Whether a relabelling can land on an absent pair, so that every row is tracked."""
        return len(self.cells) > len(self.home)

    def draw(self, size: int, origin: np.random.Generator | int) -> np.ndarray:
        """Rows landed on (items x draws): at random, or enumerated from the number `origin`."""
        from . import kernels

        slots = np.empty((self.firsts[-1], size), dtype=np.uint32)
        if isinstance(origin, np.random.Generator):
            seed = np.uint64(origin.bit_generator.random_raw())
            kernels.shuffle(self.starts, self.firsts, seed, slots)
        else:
            kernels.unrank(self.starts, self.firsts, self.runs, self.ways, origin, slots)
        if not len(self.cells):
            return slots
        shift = int(self.starts[-1]) - self.lookup.shape[1]
        rows = np.empty((len(self.cells), size), dtype=np.uint32)
        kernels.move_pairs(slots, self.cells, self.lookup, shift, rows)
        return rows


def within_blocks(blocks: np.ndarray, y: np.ndarray, limit: int) -> Arrangements:
    """Shuffles inside blocks, for rows sorted by block and `y` with its baseline at zero."""
    starts = np.r_[0, np.flatnonzero(np.diff(blocks)) + 1, len(blocks)]
    home = np.flatnonzero(y)
    home = home[np.lexsort((y[home], blocks[home]))]
    firsts = np.r_[0, np.cumsum(np.add.reduceat(y != 0, starts[:-1], dtype=np.int64))]
    heads = np.flatnonzero(np.r_[True, (np.diff(y[home]) != 0) | (np.diff(blocks[home]) != 0)])
    runs = np.zeros(len(home), dtype=np.int64)
    runs[heads] = np.diff(np.r_[heads, len(home)])
    none = np.empty((0, 2), dtype=np.uint32)
    counted = _count_ways(starts, firsts, runs, limit)
    return Arrangements(starts, firsts, *counted, home.astype(np.uint32), none, none)


def relabelled_hosts(
    receivers: np.ndarray, sources: np.ndarray, y: np.ndarray, limit: int
) -> tuple[Arrangements, float]:
    """Relabellings of hosts, and the share of the pairs they can reach that is present.

    Pure receivers stay. Hosts with both roles move among themselves, as do pure sources.
    """
    role = np.zeros(max(receivers.max(), sources.max()) + 1, dtype=np.int64)
    role[receivers] += 1
    role[sources] += 2
    role = np.array([3, 0, 2, 1])[role]  # receiver, both, source, absent
    fixed, both, pure = np.bincount(role, minlength=4)[:3].tolist()
    if (fixed + both) * (both + pure) > MAX_CELLS:
        raise ValueError(
            f"scheme='sources' needs a table of {fixed + both} receivers by {both + pure} sources, "
            f"above the limit of {MAX_CELLS} cells. Use scheme='within' or fewer hosts."
        )
    number = np.argsort(np.argsort(role, kind="stable"))
    cells = np.column_stack([number[receivers], number[sources]]).astype(np.uint32)
    lookup = np.full((fixed + both, both + pure), len(y), dtype=np.uint32)
    lookup[cells[:, 0], cells[:, 1] - fixed] = np.arange(len(y))

    # A pair stays within its orbit: a combination of roles, or the self-pairs.
    orbit = np.where(receivers == sources, 4, 2 * role[receivers] + role[sources] - 1)
    sizes = np.array([fixed * both, fixed * pure, both * (both - 1), both * pure, both])
    reachable = int(sizes[np.unique(orbit)].sum())
    home = np.flatnonzero(y)
    tracked = cells[home] if reachable == len(y) else np.vstack([cells[home], cells])
    starts = np.unique(np.r_[np.arange(fixed + 1), fixed + both, fixed + both + pure])
    counted = _count_ways(starts, starts, np.ones(starts[-1], dtype=np.int64), limit)
    moves = Arrangements(starts, starts, *counted, home.astype(np.uint32), tracked, lookup)
    return moves, len(y) / reachable


def _count_ways(
    starts: np.ndarray, firsts: np.ndarray, runs: np.ndarray, limit: int
) -> tuple[np.ndarray, np.ndarray]:
    """`runs` and each block's multinomial coefficient; both empty once the product is too large."""
    ways, total = np.ones(len(starts) - 1, dtype=np.int64), 1
    for g in np.flatnonzero((np.diff(firsts) > 0) & (np.diff(starts) > 1)):
        free = int(starts[g + 1] - starts[g])
        for run in map(int, runs[firsts[g] : firsts[g + 1]]):
            # 64 choices already exceed any limit, and a full binomial can be enormous.
            choices = math.comb(free, min(run, free - run, 64))
            total *= choices
            if total > limit:
                return runs[:0].copy(), ways[:0].copy()
            ways[g] *= choices
            free -= run
    return runs, ways
