"""Tests that share their arrangements, and their statistics under any arrangement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..schemes.arrangements import FullRelabelling, Moves, Relabelling, sum_rows

# Draws handled at once: enough that threads seldom wait for the GIL, and few enough to stay in
# cache and to bound the memory of large data.
_MAX_DRAWS = 4096
_USUAL_SLOTS = 2**18
_MAX_SLOTS = 2**22
_TILE_COLUMNS = 128
_CACHE_BYTES = 2**19
# Up to this many levels to a factor, dummies that stay in cache are summed as fast as codes.
_FEW_LEVELS = 3
# A direction of a factor with less than this share of its length left is taken as lost.
_LOST = 1e-9
_MAGNIFIED_ROUNDING = 1e-15 / _LOST


@dataclass(frozen=True)
class Panel:
    """Each column of the design gives a correlation: (its weighted sum + offset) x scale.

    A signed test has one column. Any other test has several, and its statistic is the sum of
    their squared correlations, which is a share of variance.
    """

    tests: np.ndarray  # the number of each test, for the caller
    starts: np.ndarray  # each test's first column, then the total
    signed: bool
    moves: Moves
    weights: np.ndarray  # by item, or items x columns
    design: np.ndarray  # rows x columns, or level codes (rows x tests) that stand for dummies
    offset: np.ndarray
    scale: np.ndarray
    correlations: np.ndarray  # by column, in the data as they are
    # If every draw is regressed on the adjusters again: their orthonormal directions x items,
    basis: np.ndarray | None = None
    own: np.ndarray | None = None  # and columns x directions: what a factor is not adjusted for.
    # If a shuffle of all rows passes over missing values: the rows that carry the weights,
    home: np.ndarray | None = None
    known: np.ndarray | None = None  # and a mask of rows x columns.

    @cached_property
    def observed(self) -> np.ndarray:
        """The statistics of the data as they are."""
        return self._combine(self.correlations[None, :])[0]

    @property
    def has_codes(self) -> bool:
        return self.design.dtype.kind == "u"

    @cached_property
    def dummies(self) -> np.ndarray | None:
        """The columns that codes stand for, if they are few. Summing them spares a compilation."""
        n_rows, n_levels = len(self.design), self.starts[-1]
        most = min(_FEW_LEVELS * len(self.tests), _CACHE_BYTES // (8 * n_rows))
        if not self.has_codes or n_levels > most:
            return None
        dummies = np.zeros((n_rows, n_levels))
        np.put_along_axis(dummies, self.starts[:-1] + self.design, 1, axis=1)
        return dummies

    @property
    def n_passes(self) -> int:
        """The weighted sums that each column takes in one draw."""
        return 1 if self.basis is None else 1 + len(self.basis)

    @property
    def work(self) -> int:
        """Roughly the number of multiplications in one draw."""
        return self.n_passes * len(self.weights) * (self.design.shape[1] + 16) + len(self.scale)

    @property
    def chunk(self) -> int:
        """The number of draws made at once. It depends on the moves alone."""
        n_items = self.moves.n_items
        return max(min(max(_USUAL_SLOTS // n_items, 64), _MAX_SLOTS // n_items, _MAX_DRAWS), 1)

    def tail(self, alternative: str) -> str:
        """A share of variance has no direction."""
        return alternative if self.signed else "greater"

    def sums(self, draws: np.ndarray) -> np.ndarray:
        """Draws x columns: the weighted sums."""
        from ..schemes.kernels import add_levels, add_skipped

        if self.dummies is not None:
            return self.moves.sums(draws, self.weights, self.dummies)
        if self.has_codes:
            out = np.zeros((len(draws) + 3, self.starts[-1]))
            slots = self.moves.land(draws) if isinstance(self.moves, FullRelabelling) else draws
            add_levels(slots, self.weights, self.design, self.starts, out)
            return out[: len(draws)]
        if self.home is None:
            return self.moves.sums(draws, self.weights, self.design)[:, : len(self.scale)]
        out = sum_rows(draws.take(self.home, axis=1), self.weights, self.design)
        add_skipped(draws, self.home, self.weights, self.design, self.known, out)
        return out

    def leaks(self, draws: np.ndarray) -> np.ndarray:
        """Directions x draws x columns: what the adjusters explain of each moved column."""
        assert self.basis is not None
        leaks = np.empty((len(self.basis), len(draws), len(self.scale)))
        for direction, weights in enumerate(self.basis):
            leaks[direction] = self.moves.sums(draws, weights, self.design)
        if self.own is not None:
            for first, stop in zip(self.starts[:-1], self.starts[1:], strict=True):
                mine, block = self.own[first:stop], leaks[:, :, first:stop]
                block -= np.tensordot(mine.T, np.tensordot(mine, block, 1), 1)
        return leaks

    def take(self, chosen: np.ndarray) -> "Panel":
        """The panel of the tests in a mask."""
        if chosen.all():
            return self
        sizes = np.diff(self.starts)
        columns = np.flatnonzero(np.repeat(chosen, sizes))
        return replace(
            self,
            tests=self.tests[chosen],
            starts=np.append(0, np.cumsum(sizes[chosen])),
            weights=self.weights if self.weights.ndim == 1 else self.weights.take(columns, axis=1),
            design=self.design.take(np.flatnonzero(chosen) if self.has_codes else columns, axis=1),
            offset=self.offset[columns],
            scale=self.scale[columns],
            correlations=self.correlations[columns],
            own=None if self.own is None else self.own[columns],
            known=None if self.known is None else self.known.take(columns, axis=1),
        )

    def tiles(self) -> list["Panel"]:
        """The same tests in panels that are narrow enough for the cache."""
        if len(self.tests) <= 2 * _TILE_COLUMNS:
            return [self]
        tile = self.starts[:-1] // _TILE_COLUMNS
        return [self.take(tile == number) for number in np.unique(tile)]

    def compact(self) -> "Panel":
        """The same panel, faster if few items land anywhere in a design too large for the cache.

        Ranks are exact in single precision, and whole vector registers spare a remainder loop.
        """
        n_rows, width = self.design.shape
        is_scattered = isinstance(self.moves, Relabelling) and 2 * len(self.weights) < n_rows
        if not is_scattered or self.has_codes or width < 3 or self.design.nbytes < _CACHE_BYTES:
            return self
        design = np.zeros((n_rows, -(-width // 4) * 4), dtype=np.float32)
        design[:, :width] = self.design
        return replace(self, design=design) if (design[:, :width] == self.design).all() else self

    def statistics(self, draws: np.ndarray) -> np.ndarray:
        """Draws x tests."""
        correlations = self.sums(draws)
        correlations += self.offset
        correlations *= self.scale
        if self.basis is None:
            return self._combine(correlations)

        leaks = self.leaks(draws)
        left = 1 - np.einsum("dbc,dbc->bc", leaks, leaks)
        statistics = self._combine(correlations / np.sqrt(np.where(left > _LOST, left, np.inf)))
        for test in np.flatnonzero(np.diff(self.starts) > 1):
            # Regressed again, a factor's columns are no longer at right angles.
            columns = slice(self.starts[test], self.starts[test + 1])
            leak = leaks[:, :, columns].transpose(1, 0, 2)
            lost, axes = np.linalg.eigh(leak.transpose(0, 2, 1) @ leak)
            along = np.einsum("bc,bca->ba", correlations[:, columns], axes)
            statistics[:, test] = (along**2 / np.where(1 - lost > _LOST, 1 - lost, np.inf)).sum(1)
        # With one degree of freedom left, every draw fits perfectly. Those must tie, although
        # dividing by the little that is left magnifies their rounding.
        is_perfect = np.abs(statistics) > 1 - _MAGNIFIED_ROUNDING
        return np.where(is_perfect, np.sign(statistics), statistics)

    def _combine(self, correlations: np.ndarray) -> np.ndarray:
        if self.signed:
            return correlations
        return np.add.reduceat(np.square(correlations), self.starts[:-1], axis=1)


def null_pieces(
    panels: Sequence[Panel], size: int, seed: Any, exact: bool = False
) -> Iterator[tuple[Panel, slice, slice, np.ndarray]]:
    """The statistics of `size` arrangements, as pieces of a matrix of draws x all panels' tests.

    Each piece comes with its panel, its rows and its columns. Every panel starts from `seed`, so
    those with the same moves have the same draws, which are then made only once. If `exact`,
    `seed` is the number of the first arrangement to enumerate.
    """
    sharing: dict[int, list[tuple[Panel, slice]]] = {}
    n_tests = 0
    for panel in panels:
        columns = slice(n_tests, n_tests + len(panel.tests))
        sharing.setdefault(id(panel.moves), []).append((panel, columns))
        n_tests = columns.stop
    for members in sharing.values():
        leader, rng = members[0][0], np.random.default_rng(seed)
        for first in range(0, size, leader.chunk):
            origin = seed + first if exact else rng
            draws = leader.moves.draw(min(leader.chunk, size - first), origin)
            for panel, columns in members:
                # Many levels or adjusters make a draw large.
                step = max(_MAX_SLOTS // (panel.n_passes * len(panel.scale)), 1)
                for b in range(0, len(draws), step):
                    values = panel.statistics(draws[b : b + step])
                    yield panel, slice(first + b, first + b + len(values)), columns, values


def pilot_null(panels: Sequence[Panel], size: int, seed: Any, exact: bool = False) -> np.ndarray:
    """Draws x all panels' tests: the statistics of a few arrangements."""
    null = np.empty((size, sum(len(panel.tests) for panel in panels)))
    for _, rows, columns, values in null_pieces(panels, size, seed, exact):
        null[rows, columns] = values
    return null


def signed_tests(panels: Sequence[Panel]) -> np.ndarray:
    """A mask of the correlations among all panels' tests; the rest are shares of variance."""
    return np.concatenate([np.full(len(panel.tests), panel.signed) for panel in panels])
