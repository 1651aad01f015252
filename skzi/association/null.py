"""The null model: groups of columns are independent within strata, with all margins fixed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._runtime.limits import MAX_CELLS
from .measures import Margins
from .tables import Contingency, representatives, totals


@dataclass(frozen=True)
class Significance:
    """The tests of one table against the null model. The defaults stand for no test."""

    global_test: str | None = None
    global_statistic: float = np.nan
    global_pvalue: float = np.nan
    pvalues: np.ndarray | float = np.nan
    adjusted: np.ndarray | float = np.nan
    residuals: np.ndarray | float = np.nan


class NullCells(NamedTuple):
    """What the null model says about some cells."""

    margins: Margins
    mean: np.ndarray  # of the count
    spread: np.ndarray  # 1 + sum(1 / share - 1) over the groups' shares

    def inverse_sd(self) -> np.ndarray:
        """The factor of Haberman's adjusted residuals, for any number of groups; 0 if fixed."""
        free = 1 - self.mean / self.margins.size * self.spread
        varies = (self.mean > 0) & (free > 1e-13)
        return varies / np.sqrt(np.where(varies, self.mean * free, 1))


class Draws(NamedTuple):
    """Null tables, one a row: the listed cells, and all other cells that can be occupied."""

    listed: np.ndarray
    others: np.ndarray
    other_cells: NullCells


@dataclass(frozen=True)
class NullModel:
    """A level is a stratum with a combination of one group's values; all share one numbering."""

    levels: np.ndarray  # groups x listed cells
    group: np.ndarray  # of each level; levels are sorted by group, then by stratum
    stratum: np.ndarray
    count: np.ndarray
    # By level: the product, minimum and summed complements of its variables' shares, its own
    # share, and the size of its stratum.
    traits: np.ndarray
    widths: np.ndarray  # groups x strata: the number of levels that occur

    @cached_property
    def listed(self) -> NullCells:
        return self.describe(self.levels)

    @property
    def grid_shape(self) -> tuple[int, ...]:
        return (self.widths.shape[1], *self.widths.max(axis=1).tolist())

    def degrees_of_freedom(self) -> np.ndarray:
        """By stratum, the number of cells that the margins leave free."""
        widths = self.widths.astype(np.float64)
        return widths.prod(axis=0) - (widths - 1).sum(axis=0) - 1

    def costs(self) -> tuple[float, float]:
        """Steps, of roughly equal time, to draw one table in full and by shuffling rows."""
        n_cells = float(np.prod(self.grid_shape, dtype=np.float64))
        n_rows = float(self.count[self.group == 0].sum())
        return (
            15 * n_cells if n_cells <= MAX_CELLS else np.inf,
            (len(self.levels) + 6) * n_rows if n_rows <= MAX_CELLS else np.inf,
        )

    def describe(self, levels: np.ndarray) -> NullCells:
        """The margins and moments of cells given as groups x cells."""
        product, least, slack, share, size = (trait[levels] for trait in self.traits.T)
        lowest = np.maximum(1 - slack.sum(axis=0), 0)
        spread = 1 + (1 / np.where(share > 0, share, 1) - 1).sum(axis=0)
        margins = Margins(size[0], product.prod(axis=0), least.min(axis=0), lowest)
        return NullCells(margins, size[0] * share.prod(axis=0), spread)


def null_model(table: Contingency, groups: list[list[int]]) -> NullModel:
    """Collect the margins of each group of variables."""
    strata = table.ids()
    size = totals(strata, table.counts)
    parts, levels, widths, offset = [], [], [], 0
    for number, variables in enumerate(groups):
        ids = table.ids(variables)
        rows, count = representatives(ids), np.bincount(ids, table.counts)
        n = size[rows]
        shares = np.array([totals(table.ids([j]), table.counts)[rows] / n for j in variables])
        traits = [shares.prod(axis=0), shares.min(axis=0), (1 - shares).sum(axis=0), count / n, n]
        parts.append((np.full(len(rows), number), strata[rows], count, np.column_stack(traits)))
        levels.append(ids + offset)
        widths.append(np.bincount(strata[rows][count > 0]))
        offset += len(rows)
    group, stratum, count, stacked = map(np.concatenate, zip(*parts, strict=True))
    return NullModel(np.array(levels), group, stratum, count, stacked, np.array(widths))


class TableSampler:
    """Draws whole tables, at a cost that does not depend on the number of rows."""

    def __init__(self, model: NullModel) -> None:
        shape = model.grid_shape
        self.width = int(np.prod(shape))
        self.totals, grids = [], []
        rank = np.zeros(len(model.count), dtype=np.intp)
        for g, widths in enumerate(model.widths):
            own = np.flatnonzero((model.group == g) & (model.count > 0))
            rank[own] = np.arange(len(own)) - (np.cumsum(widths) - widths)[model.stratum[own]]
            grid = np.full((shape[0], shape[g + 1]), -1)
            grid[model.stratum[own], rank[own]] = own
            grids.append(grid)
            self.totals.append(np.where(grid >= 0, model.count[grid], 0).astype(np.int64))
        # A listed cell stays empty if it joins values that their group never shows together.
        self.reachable = (model.count[model.levels] > 0).all(axis=0)
        where = (model.stratum[model.levels[0]], *rank[model.levels])
        self.listed = np.ravel_multi_index(where, shape)
        others = np.setdiff1d(np.arange(self.width), self.listed[self.reachable])
        stratum, *ranks = np.unravel_index(others, shape)
        levels = np.array([grid[stratum, r] for grid, r in zip(grids, ranks, strict=True)])
        real = (levels >= 0).all(axis=0)
        self.others = others[real]
        self.other_cells = model.describe(levels[:, real])

    def draw(self, n_draws: int, rng: np.random.Generator) -> Draws:
        tables, *rest = (np.broadcast_to(t, (n_draws, *t.shape)) for t in self.totals)
        for margin in rest:
            tables = random_tables(tables, margin, rng).reshape(n_draws, margin.shape[1], -1)
        flat = tables.reshape(n_draws, -1)
        listed = flat[:, self.listed] * self.reachable
        return Draws(listed, flat[:, self.others], self.other_cells)


class RowSampler:
    """Shuffles rows, which is cheaper when they are fewer than the cells."""

    def __init__(self, model: NullModel) -> None:
        rows = np.repeat(np.arange(len(model.count)), model.count.astype(np.int64))
        self.rows = rows.reshape(len(model.levels), -1).astype(np.int32)
        self.width = max(self.rows.shape[1], model.levels.shape[1])
        strata = model.stratum[self.rows[0]]
        self.start = np.searchsorted(strata, strata)
        # Random 63-bit keys stand for cell numbers, which can overflow. Two given cells
        # collide with probability 1e-19.
        self.level_keys = np.random.default_rng(0).integers(2**63, size=len(model.count))
        self.cell_keys = np.bitwise_xor.reduce(self.level_keys[model.levels], axis=0)
        self.traits = model.traits

    def draw(self, n_draws: int, rng: np.random.Generator) -> Draws:
        from .kernels import shuffle_rows

        listed, others, combined = shuffle_rows(
            rng, n_draws, self.rows, self.start, self.level_keys, self.cell_keys, self.traits
        )
        return Draws(listed, others, NullCells(Margins(*combined[:4]), *combined[4:]))


def random_tables(rows: np.ndarray, columns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Tables (..., R, C) with the margins (..., R) and (..., C), distributed as by shuffling.

    The rows are halved again and again, and each half draws its share of the columns without
    replacement. Unlike scipy.stats.random_table, every table may have its own margins, which
    strata and a third variable need.
    """
    tables = columns[..., None, :]
    for halves, width in _halvings(rows):
        first = _take(tables, halves[..., 0::2], rng)
        both = np.stack([first, tables - first], axis=-2)
        tables = both.reshape(*rows.shape[:-1], -1, columns.shape[-1])[..., :width, :]
    return tables


def _take(pool: np.ndarray, number: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Multivariate hypergeometric draws of `number` items from the last axis of `pool`."""
    taken = number[..., None]
    for halves, width in _halvings(pool):
        first = rng.hypergeometric(halves[..., 0::2], halves[..., 1::2], taken)
        taken = np.stack([first, taken - first], axis=-1).reshape(*number.shape, -1)[..., :width]
    return taken


def _halvings(counts: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Pairwise sums of the last axis, coarsest first, padded to even length, with true lengths."""
    steps = []
    while (width := counts.shape[-1]) > 1:
        if width % 2:
            counts = np.concatenate([counts, np.zeros_like(counts[..., :1])], axis=-1)
        steps.append((counts, width))
        counts = counts[..., 0::2] + counts[..., 1::2]
    return steps[::-1]
