"""Tests that share their arrangements, and their statistics under any arrangement."""

from dataclasses import dataclass, replace

import numpy as np

from ..schemes.arrangements import Moves, Origin, Relabelling, sum_rows

# Draws handled at once: enough that threads seldom wait for the GIL, and few enough to stay in
# cache and to bound the memory of large data.
_MAX_DRAWS = 4096
_USUAL_SLOTS = 2**18
_MAX_SLOTS = 2**22
_TILE_COLUMNS = 128
_CACHE_BYTES = 2**19
# A direction of a factor with less than this share of its length left is taken as lost.
_LOST = 1e-9


@dataclass(frozen=True)
class Adjusters:
    """What a moved residual is regressed on again."""

    basis: np.ndarray  # orthonormal directions x items
    own: np.ndarray | None  # design columns x directions: what a factor is not adjusted for

    def take(self, columns: np.ndarray) -> "Adjusters":
        return self if self.own is None else replace(self, own=self.own[columns])


@dataclass(frozen=True)
class Skips:
    """Missing values that a shared permutation of all rows passes over."""

    home: np.ndarray  # the rows that carry the weights
    known: np.ndarray  # rows x design columns

    def take(self, columns: np.ndarray) -> "Skips":
        return replace(self, known=self.known.take(columns, axis=1))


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
    adjusters: Adjusters | None = None
    skips: Skips | None = None

    @property
    def observed(self) -> np.ndarray:
        """The statistics of the data as they are."""
        return self._combine(self.correlations[None, :])[0]

    @property
    def has_codes(self) -> bool:
        return self.design.dtype.kind == "u"

    @property
    def work(self) -> int:
        """Roughly the number of multiplications in one draw."""
        passes = 1 if self.adjusters is None else 1 + len(self.adjusters.basis)
        return passes * len(self.weights) * (self.design.shape[1] + 16) + len(self.scale)

    @property
    def chunk(self) -> int:
        """The number of draws made at once. Panels with the same moves then share their draws."""
        n_items = self.moves.n_items
        return max(min(max(_USUAL_SLOTS // n_items, 64), _MAX_SLOTS // n_items, _MAX_DRAWS), 1)

    def null(self, size: int, origin: Origin) -> np.ndarray:
        """Draws x tests: the statistics of `size` arrangements."""
        # Many levels or adjusters make a draw large.
        passes = 1 if self.adjusters is None else 1 + len(self.adjusters.basis)
        step = max(_MAX_SLOTS // (passes * len(self.scale)), 1)
        parts = []
        for first in range(0, size, self.chunk):
            start = origin + first if isinstance(origin, int) else origin
            draws = self.moves.draw(min(self.chunk, size - first), start)
            parts += [self._statistics(draws[b : b + step]) for b in range(0, len(draws), step)]
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def sums(self, draws: np.ndarray) -> np.ndarray:
        """Draws x columns: the weighted sums."""
        from ..schemes.kernels import add_levels, add_skipped

        if self.has_codes:
            out = np.zeros((len(draws), self.starts[-1]))
            add_levels(self.moves.slots(draws), self.weights, self.design, self.starts, out)
            return out
        if self.skips is None:
            return self.moves.sums(draws, self.weights, self.design)[:, : len(self.scale)]
        out = sum_rows(draws.take(self.skips.home, axis=1), self.weights, self.design)
        add_skipped(draws, self.skips.home, self.weights, self.design, self.skips.known, out)
        return out

    def leaks(self, draws: np.ndarray) -> np.ndarray:
        """Directions x draws x columns: what the adjusters explain of each moved column."""
        assert self.adjusters is not None
        basis, own = self.adjusters.basis, self.adjusters.own
        leaks = np.empty((len(basis), len(draws), len(self.scale)))
        for direction, weights in enumerate(basis):
            leaks[direction] = self.moves.sums(draws, weights, self.design)
        if own is not None:
            for first, stop in zip(self.starts[:-1], self.starts[1:], strict=True):
                mine, block = own[first:stop], leaks[:, :, first:stop]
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
            adjusters=self.adjusters and self.adjusters.take(columns),
            skips=self.skips and self.skips.take(columns),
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

    def _statistics(self, draws: np.ndarray) -> np.ndarray:
        correlations = self.sums(draws)
        correlations += self.offset
        correlations *= self.scale
        if self.adjusters is None:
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
        return statistics

    def _combine(self, correlations: np.ndarray) -> np.ndarray:
        if self.signed:
            return correlations
        return np.add.reduceat(np.square(correlations), self.starts[:-1], axis=1)
