"""The arrangements that a scheme allows: counted, drawn or enumerated, and summed over.

An *item* is a row of the response that carries a weight. Rows at the response's commonest value
need none, so a mostly-zero response has few items. An arrangement lands each item on a row of
the design, and every statistic is made from the weighted sums of those rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..reading.hosts import BOTH, RECEIVER, HostGraph

# A generator for random arrangements, or the number of the first one to enumerate.
Origin = np.random.Generator | int

# From this share of items on, it is faster to write the response out and multiply matrices.
_DENSE_SHARE = 0.4
_DENSE_CELLS = 2**16  # of the responses that are written out at once, to stay in cache
_MAX_DENSE_CELLS = 2**22
_TILE_ROWS = 1024


@dataclass(frozen=True)
class Shuffle:
    """Items that move within blocks."""

    starts: np.ndarray  # each block's first place, then the total
    firsts: np.ndarray  # each block's first item, then the total
    runs: np.ndarray  # the number of equal items that start here; empty unless enumerated
    ways: np.ndarray  # each block's number of arrangements; empty unless enumerated
    home: np.ndarray  # each item's place in the data as they are

    @property
    def n_exact(self) -> int:
        """The number of distinct arrangements, or 0 if there are too many to enumerate."""
        return int(self.ways.prod()) if len(self.ways) else 0

    @property
    def n_items(self) -> int:
        return len(self.home)

    def identity(self) -> np.ndarray:
        """The data's own arrangement, in the form of one draw."""
        return self.home[None, :]

    def draw(self, size: int, origin: Origin) -> np.ndarray:
        """Draws x items: the row of the design that each lands on."""
        from . import kernels

        slots = np.empty((size, len(self.home)), dtype=np.uint32)
        if isinstance(origin, np.random.Generator):
            seed = np.uint64(origin.bit_generator.random_raw())
            kernels.shuffle(self.starts, self.firsts, seed, slots)
        else:
            kernels.unrank(self.starts, self.firsts, self.runs, self.ways, origin, slots)
        return slots

    def sums(self, draws: np.ndarray, weights: np.ndarray, design: np.ndarray) -> np.ndarray:
        """Draws x columns: the weighted sum of the design rows that the items land on."""
        from .kernels import spread_items

        n_rows = len(design)
        is_dense = weights.ndim == 1 and len(weights) >= _DENSE_SHARE * n_rows
        if not is_dense or design.shape[1] <= 2 or n_rows > _DENSE_CELLS // 2:
            return sum_rows(draws, weights, design)
        out = np.empty((len(draws), design.shape[1]))
        step = max(_DENSE_CELLS // n_rows, 16)
        responses = np.empty((step, n_rows))
        for first in range(0, len(draws), step):
            slots = draws[first : first + step]
            if len(weights) < n_rows:
                responses.fill(0)
            spread_items(slots, weights, responses)
            np.matmul(responses[: len(slots)], design, out=out[first : first + step])
        return out


@dataclass(frozen=True)
class FullShuffle(Shuffle):
    """Random shuffles in which every row is an item, as residuals are.

    Shuffling the weights themselves is twice as fast as noting their places first. A draw is
    therefore only its seed, from which `sums` makes the same shuffle for any weights.
    """

    def draw(self, size: int, origin: Origin) -> np.ndarray:
        assert isinstance(origin, np.random.Generator)
        return origin.bit_generator.random_raw(size)

    def sums(self, draws: np.ndarray, weights: np.ndarray, design: np.ndarray) -> np.ndarray:
        from .kernels import shuffle_out

        if draws.ndim == 2:
            return sum_rows(draws, weights, design)
        out = np.zeros((len(draws), design.shape[1]))
        # Whole blocks of about this many rows, and as many draws as fit in the cache with them.
        cuts = np.searchsorted(self.starts, np.arange(0, len(design), _TILE_ROWS))
        for first, last in pairwise(np.unique(np.append(cuts, len(self.starts) - 1))):
            starts = self.starts[first : last + 1]
            rows = design[starts[0] : starts[-1]]
            step = max(_DENSE_CELLS // len(rows), min(_MAX_DENSE_CELLS // len(rows), 16), 1)
            responses = np.empty((step, len(rows)))
            for b in range(0, len(draws), step):
                seeds = draws[b : b + step]
                shuffle_out(starts, weights, seeds, responses)
                out[b : b + step] += responses[: len(seeds)] @ rows
        return out


@dataclass(frozen=True)
class Relabelling:
    """Pairs that move with the labels of their hosts."""

    hosts: Shuffle
    receivers: np.ndarray  # by item
    sources: np.ndarray
    origins: np.ndarray  # as in HostGraph
    lookup: np.ndarray  # each cell's row of the design
    # With gaps, each host is also an item as a receiver and as a source. The design holds those
    # effects from this row on.
    first_effect: int = 0

    @property
    def n_exact(self) -> int:
        return self.hosts.n_exact

    @property
    def n_items(self) -> int:
        return len(self.receivers) + (2 * self.hosts.n_items if self.first_effect else 0)

    def identity(self) -> np.ndarray:
        return self.land(self.hosts.identity())

    def draw(self, size: int, origin: Origin) -> np.ndarray:
        return self.land(self.hosts.draw(size, origin))

    def sums(self, draws: np.ndarray, weights: np.ndarray, design: np.ndarray) -> np.ndarray:
        return sum_rows(draws, weights, design)

    def land(self, labels: np.ndarray) -> np.ndarray:
        """Draws x items: the row of the design that each lands on, given the hosts' new labels."""
        from .kernels import move_pairs

        slots = np.empty((len(labels), self.n_items), dtype=np.uint32)
        move_pairs(labels, self.receivers, self.sources, self.origins, self.lookup, slots)
        if self.first_effect:
            n_hosts = labels.shape[1]
            slots[:, -2 * n_hosts : -n_hosts] = labels + self.first_effect
            slots[:, -n_hosts:] = labels + (self.first_effect + n_hosts)
        return slots


@dataclass(frozen=True)
class FullRelabelling(Relabelling):
    """Relabellings in which every pair is an item. A draw is only the hosts' new labels."""

    n_fixed: int = 0  # the receivers, if all stay and each has a row for every source

    def identity(self) -> np.ndarray:
        return self.hosts.identity()

    def draw(self, size: int, origin: Origin) -> np.ndarray:
        return self.hosts.draw(size, origin)

    def sums(self, draws: np.ndarray, weights: np.ndarray, design: np.ndarray) -> np.ndarray:
        n_sources = draws.shape[1] - self.n_fixed
        fits = n_sources**2 * design.shape[1] <= _MAX_DENSE_CELLS
        if self.n_fixed and fits and 2 * n_sources <= len(draws):
            return self._sums_by_source(draws, weights, design)
        if weights.ndim == 2:
            return sum_rows(self.land(draws), weights, design)
        return self._sums_by_row(draws, weights, design)

    def _sums_by_source(
        self, draws: np.ndarray, weights: np.ndarray, design: np.ndarray
    ) -> np.ndarray:
        """Receivers stay, so what each source adds under each new label can be summed first."""
        n_sources, width = draws.shape[1] - self.n_fixed, design.shape[1]
        rows = design.reshape(self.n_fixed, n_sources, width)
        weights = weights.reshape(self.n_fixed, n_sources, -1)
        if weights.shape[2] == 1:
            table = np.tensordot(weights[:, :, 0], rows, (0, 0))
        else:
            table = np.einsum("rsj,rtj->stj", weights, rows, order="C")
        firsts = (n_sources * np.arange(n_sources)).astype(np.uint32)
        slots = draws[:, self.n_fixed :] - np.uint32(self.n_fixed) + firsts
        return sum_rows(slots, np.ones(n_sources), table.reshape(-1, width))

    def _sums_by_row(
        self, draws: np.ndarray, weights: np.ndarray, design: np.ndarray
    ) -> np.ndarray:
        """Each row fetches the weight of the pair that lands on it."""
        from .kernels import spread_pairs

        inverse = np.empty_like(draws)
        np.put_along_axis(inverse, draws, self.identity(), axis=1)
        table = np.append(weights, 0)[self.lookup]
        out = np.zeros((len(draws), design.shape[1]))
        step = max(_DENSE_CELLS // len(draws), 64)
        for first in range(0, len(design), step):
            tile = slice(first, first + step)
            receivers, sources = self.receivers[tile], self.sources[tile]
            responses = np.empty((len(draws), len(receivers)))
            spread_pairs(inverse, receivers, sources, self.origins, table, responses)
            out += responses @ design[tile]
        return out


Moves = Shuffle | Relabelling
# The moves, the design that they land on, and a function from values by unit to weights by item.
Placed = tuple[Moves, np.ndarray, Callable[[np.ndarray], np.ndarray]]


def sum_rows(slots: np.ndarray, weights: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Weighted sums of design rows; `weights` may have a column for each of the design's."""
    from .kernels import add_column, add_matched, add_rows

    out = np.zeros((len(slots), design.shape[1]))
    if weights.ndim == 2:
        add_matched(slots, weights, design, out)
    elif design.shape[1] == 1:
        add_column(slots, weights, design.ravel(), out)
    else:
        add_rows(slots, weights, design, out)
    return out


def shuffle_values(blocks: np.ndarray, y: np.ndarray, limit: int) -> Shuffle:
    """Shuffles inside blocks, for rows sorted by block and `y` with its commonest value at zero.

    Equal values are not told apart. More than `limit` arrangements are not enumerated.
    """
    starts = block_starts(blocks)
    home = np.flatnonzero(y)
    home = home[np.lexsort((y[home], blocks[home]))]
    firsts = np.searchsorted(blocks[home], np.append(blocks[starts[:-1]], blocks[-1] + 1))
    is_head = np.append(True, (np.diff(y[home]) != 0) | (np.diff(blocks[home]) != 0))
    heads = np.flatnonzero(is_head)
    runs = np.zeros(len(home), dtype=np.int64)
    runs[heads] = np.diff(np.append(heads, len(home)))
    counted = _count_ways(starts, firsts, runs, limit)
    return Shuffle(starts, firsts, *counted, home.astype(np.uint32))


def shuffle_all(starts: np.ndarray, limit: int, only_summed: bool = False) -> Shuffle:
    """Shuffles in which every place holds an item of its own.

    `only_summed` says that the draws serve for nothing but sums with a vector of weights.
    """
    counted = _count_ways(starts, starts, np.ones(starts[-1], dtype=np.int64), limit)
    kind = FullShuffle if only_summed and not len(counted[1]) else Shuffle
    return kind(starts, starts, *counted, np.arange(starts[-1], dtype=np.uint32))


def relabel(graph: HostGraph, has_weight: np.ndarray, limit: int) -> tuple[Relabelling, np.ndarray]:
    """Relabellings of a graph without gaps, and the pairs that are their items."""
    hosts = shuffle_all(graph.classes, limit)
    is_sparse = has_weight.mean() < _DENSE_SHARE
    home = np.flatnonzero(has_weight) if is_sparse else np.arange(len(has_weight))
    ends = graph.receivers[home].astype(np.uint32), graph.sources[home].astype(np.uint32)
    if is_sparse:
        return Relabelling(hosts, *ends, graph.origins, graph.lookup), home
    is_grid = BOTH not in graph.roles and graph.regions[-1] == 0
    n_fixed = int(np.count_nonzero(graph.roles == RECEIVER)) if is_grid else 0
    return FullRelabelling(hosts, *ends, graph.origins, graph.lookup, n_fixed=n_fixed), home


def block_starts(blocks: np.ndarray) -> np.ndarray:
    """The first row of each block of sorted rows, then the number of rows."""
    return np.concatenate([[0], np.flatnonzero(np.diff(blocks)) + 1, [len(blocks)]])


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
