"""Permutation p-values: what each null table is compared by, and the counts over all of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._resampling import pvalues as pv
from .._resampling.batches import batch_sizes, run_batches
from .._runtime.limits import MAX_TABLE_STEPS, MAX_TABLE_TOTAL
from .exact import Rarity, tabulate_rarity
from .measures import global_value, local_values, rounding_scale
from .null import Draws, NullCells, NullModel, RowSampler, Significance, TableSampler
from .tables import Contingency, blame

_BATCH_CELLS = 100_000
# Below this harmonic mean of the expected counts, single rows in the rarest cells rule Pearson's
# statistic, and hide even large effects elsewhere.
_SPARSE_MEAN = 0.5


@dataclass(frozen=True)
class _Statistics:
    """How a table, drawn or observed, becomes the numbers that are compared."""

    measure: str
    alternative: str
    global_test: str
    by_cell: bool
    maxt: bool
    cells: NullCells  # the listed ones
    total: float
    is_complete: bool
    rarity: Rarity | None

    def of(self, tables: Draws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tables x statistics: of the whole table, and if asked for, by cell and for max-T."""
        overall = self._of_table(tables.listed, self.cells)
        overall += self._of_table(tables.others, tables.other_cells)
        nothing = np.empty((len(overall), 0))
        cells = self._of_cells(tables.listed) if self.by_cell else nothing
        return overall[:, None], cells, self._for_maxt(tables) if self.maxt else nothing

    def _of_table(self, counts: np.ndarray, cells: NullCells) -> np.ndarray:
        """These cells' part of the global statistic. Empty cells add nothing to any of them."""
        if self.global_test == "absolute":
            return global_value(self.measure, counts, cells.margins, self.total)
        ratio = counts / np.where(cells.mean > 0, cells.mean, 1)
        if self.global_test == "pearson":
            return (counts * (ratio - 1)).sum(axis=-1)
        return 2 * special.xlogy(counts, ratio).sum(axis=-1)

    def _of_cells(self, counts: np.ndarray) -> np.ndarray:
        """Each listed cell's own statistic."""
        if self.rarity is not None:
            return self.rarity.of(counts)
        if self.alternative == "absolute":
            return local_values(self.measure, counts / self.cells.margins.size, self.cells.margins)
        return counts

    def _for_maxt(self, tables: Draws) -> np.ndarray:
        """Evidence on one scale for all cells. The last column stands for all unlisted cells."""
        if self.rarity is not None and self.is_complete:
            listed = self.rarity.of(tables.listed)
            return np.column_stack([listed, np.full(len(listed), -np.inf)])
        listed = self._deviance_residuals(tables.listed, self.cells)
        others = self._deviance_residuals(tables.others, tables.other_cells)
        return np.column_stack([listed, others.max(axis=1, initial=-np.inf)])

    def _deviance_residuals(self, counts: np.ndarray, cells: NullCells) -> np.ndarray:
        """Adjusted residuals, with the Poisson deviance in place of (n - m)^2 / m.

        Under the latter, one row in the rarest cell would outweigh any real excess elsewhere.
        Empty cells compete only if they are all listed.
        """
        mean = cells.mean
        deviance = 2 * special.kl_div(counts, np.where(mean > 0, mean, 1))
        root = np.sign(counts - mean) * np.sqrt(np.maximum(deviance, 0) * mean)
        root *= cells.inverse_sd()
        if self.alternative != "greater":
            root = -root if self.alternative == "less" else np.abs(root)
        return root if self.is_complete else np.where(counts > 0, root, -np.inf)


def permutation_test(
    table: Contingency,
    model: NullModel,
    measure: str,
    alternative: str,
    n_permutations: int,
    by_cell: bool,
    maxt: bool,
    **parallel: Any,
) -> Significance:
    """Test the whole table, and if asked each cell, against tables drawn from the null model."""
    sampler = _choose_sampler(table, model, n_permutations)
    test = "absolute" if alternative == "absolute" else choose_global_test(model)
    rarity = tabulate_rarity(model) if by_cell and alternative == "two-sided" else None
    total = table.counts.sum()
    statistics = _Statistics(
        measure, alternative, test, by_cell, maxt, model.listed, total, table.is_complete, rarity
    )
    # The data occupy no cell but the listed ones.
    data = Draws(table.counts[None], np.empty((1, 0)), model.describe(model.levels[:, :0]))
    seen_table, seen_cells, seen_maxt = (values[0] for values in statistics.of(data))
    table_scale, cell_scale = _rounding_scales(table.counts, statistics)
    # Which values of a cell's statistic are extreme, in the words of the shared p-value code.
    tails = {"two-sided": "greater", "absolute": "two-sided"}.get(alternative, alternative)

    def count_batch(
        n_draws: int, rng: np.random.Generator, sampler: Any, statistics: _Statistics
    ) -> list[np.ndarray]:
        overall, cells, for_maxt = statistics.of(sampler.draw(n_draws, rng))
        return [
            pv.count_extreme(overall, seen_table, "two-sided", table_scale),
            pv.count_extreme(cells, seen_cells, tails, cell_scale),
            pv.count_maxt(for_maxt, seen_maxt),
        ]

    sizes = batch_sizes(n_permutations, int(np.clip(_BATCH_CELLS // sampler.width, 1, 2500)))
    shared = sampler, statistics
    sums: list[Any] = [0, 0, 0]
    for batch in run_batches(count_batch, sizes, shared, description="Permutations", **parallel):
        sums = [a + b for a, b in zip(sums, batch, strict=True)]

    global_pvalue = float(pv.pvalues_from_counts(sums[0], n_permutations, "two-sided")[0])
    pvalues = adjusted = pv.pvalues_from_counts(sums[1], n_permutations, tails)
    if maxt:
        adjusted = np.maximum(pv.maxt_pvalues(sums[2], seen_maxt, n_permutations)[:-1], pvalues)
    return Significance(test, abs(float(seen_table[0])), global_pvalue, pvalues, adjusted)


def choose_global_test(model: NullModel) -> str:
    """Pearson's statistic, or the likelihood ratio for a very sparse table.

    The choice rests on the margins alone. Every drawn table shares them, so the test stays exact.
    """
    n_strata = model.widths.shape[1]
    occurs = model.count > 0
    sizes = np.bincount(model.stratum[model.group == 0], model.count[model.group == 0])
    # Within a stratum, the sum of 1 / expected count is a product of one sum for each group.
    inverse_means = 1 / sizes
    for group in range(len(model.widths)):
        own = occurs & (model.group == group)
        strata = model.stratum[own]
        inverse_means *= np.bincount(strata, sizes[strata] / model.count[own], n_strata)
    varies = model.degrees_of_freedom() > 0
    n_cells = model.widths.prod(axis=0, dtype=np.float64)
    sparse = n_cells[varies].sum() < _SPARSE_MEAN * inverse_means[varies].sum()
    return "likelihood-ratio" if sparse else "pearson"


def _choose_sampler(
    table: Contingency, model: NullModel, n_permutations: int
) -> TableSampler | RowSampler:
    if table.counts.sum() > MAX_TABLE_TOTAL:
        raise ValueError(
            f"sample_weight sums to {table.counts.sum():.3g}, but tables of at most "
            f"{MAX_TABLE_TOTAL:,} rows can be drawn. Use method='chi2'."
        )
    by_table, by_rows = model.costs()
    steps = min(by_table, by_rows) + 2 * len(table.cells)
    if steps * n_permutations > MAX_TABLE_STEPS:
        fewer = MAX_TABLE_STEPS // steps if np.isfinite(steps) else 0
        raise ValueError(
            f"The table is too large to permute {n_permutations:,} times: it has "
            f"{table.n_possible:.3g} cells and {table.counts.sum():,.0f} rows, beyond the limit of "
            f"{MAX_TABLE_STEPS:.0e} steps. {blame(table)} Or set method=None"
            + (f", or n_permutations to at most {fewer:.0f}." if fewer else ".")
        )
    return TableSampler(model) if by_table <= by_rows else RowSampler(model)


def _rounding_scales(counts: np.ndarray, statistics: _Statistics) -> tuple[Any, Any]:
    """The sizes that rounding errors are relative to: in the table's statistic, and the cells'."""
    margins, total, measure = statistics.cells.margins, statistics.total, statistics.measure
    if statistics.alternative != "absolute":
        return np.sqrt(total), 1.0
    scales = {"chisq": np.sqrt(total), "d": counts @ (counts / margins.size) / total}
    return scales.get(measure, 1.0), rounding_scale(measure, margins) if statistics.by_cell else 1.0
