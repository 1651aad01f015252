"""Permutation p-values: what each null table is compared by, and the counts over all of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._resampling import pvalues as pv
from .._resampling.batches import batch_sizes, run_batches
from .._runtime.limits import MAX_TABLE_STEPS, MAX_TABLE_TOTAL
from .exact import Rarity, tabulate_rarity
from .measures import Margins, global_value, local_values, rounding_scale
from .null import Draws, Moments, NullModel, RowSampler, Significance, TableSampler, inverse_sd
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
    margins: Margins  # of the listed cells
    moments: Moments
    total: float
    is_complete: bool
    rarity: Rarity | None

    def of_table(self, counts: np.ndarray, margins: Margins, moments: Moments) -> np.ndarray:
        """These cells' part of the global statistic. Empty cells add nothing to any of them."""
        if self.global_test == "absolute":
            return global_value(self.measure, counts, margins, self.total)
        ratio = counts / np.where(moments.mean > 0, moments.mean, 1)
        if self.global_test == "pearson":
            return (counts * (ratio - 1)).sum(axis=-1)
        return 2 * special.xlogy(counts, ratio).sum(axis=-1)

    def of_cells(self, counts: np.ndarray) -> np.ndarray:
        """Each listed cell's own statistic."""
        if self.rarity is not None:
            return self.rarity.of(counts)
        if self.alternative == "absolute":
            return local_values(self.measure, counts / self.margins.size, self.margins)
        return counts

    def for_maxt(self, tables: Draws) -> np.ndarray:
        """Evidence on one scale for all cells. The last column stands for all unlisted cells."""
        if self.rarity is not None and self.is_complete:
            listed = self.rarity.of(tables.listed)
            return np.column_stack([listed, np.full(len(listed), -np.inf)])
        listed = self._deviance_residuals(tables.listed, self.margins.size, self.moments)
        others = self._deviance_residuals(tables.others, tables.margins.size, tables.moments)
        return np.column_stack([listed, others.max(axis=1, initial=-np.inf)])

    def _deviance_residuals(
        self, counts: np.ndarray, size: np.ndarray, moments: Moments
    ) -> np.ndarray:
        """Adjusted residuals, with the Poisson deviance in place of (n - m)^2 / m.

        Under the latter, one row in the rarest cell would outweigh any real excess elsewhere.
        Empty cells compete only if they are all listed.
        """
        mean = moments.mean
        deviance = 2 * special.kl_div(counts, np.where(mean > 0, mean, 1))
        root = np.sign(counts - mean) * np.sqrt(np.maximum(deviance, 0) * mean)
        root *= inverse_sd(size, moments)
        if self.alternative != "greater":
            root = -root if self.alternative == "less" else np.abs(root)
        return root if self.is_complete else np.where(counts > 0, root, -np.inf)


@dataclass(frozen=True)
class _Observed:
    """The data's statistics, with the sizes that their rounding errors are relative to."""

    table: np.ndarray
    table_scale: float
    cells: np.ndarray | None
    cell_scale: np.ndarray | float
    maxt: np.ndarray | None


def permutation_test(
    table: Contingency,
    model: NullModel,
    margins: Margins,
    moments: Moments,
    *,
    measure: str,
    alternative: str,
    by_cell: bool,
    maxt: bool,
    n_permutations: int,
    **parallel: Any,
) -> Significance:
    """Test the whole table, and if asked each cell, against tables drawn from the null model."""
    sampler = _choose_sampler(table, model, n_permutations)
    test = "absolute" if alternative == "absolute" else choose_global_test(model)
    by_rarity = by_cell and alternative == "two-sided"
    rarity = tabulate_rarity(model, margins.size) if by_rarity else None
    total = table.counts.sum()
    statistics = _Statistics(
        measure, alternative, test, margins, moments, total, table.is_complete, rarity
    )
    seen = _observe(table.counts, statistics, by_cell, maxt)

    sizes = batch_sizes(n_permutations, int(np.clip(_BATCH_CELLS // sampler.width, 1, 2500)))
    shared = (sampler, statistics, seen)
    sums: list[Any] = [0, 0, 0]
    for batch in run_batches(_count_batch, sizes, shared, description="Permutations", **parallel):
        sums = [a + b for a, b in zip(sums, batch, strict=True)]

    global_pvalue = pv.pvalues_from_counts(sums[0], n_permutations, "two-sided")[0]
    pvalues = adjusted = np.full(len(table.cells), np.nan)
    if by_cell:
        pvalues = pv.pvalues_from_counts(sums[1], n_permutations, _tails(alternative))
    if seen.maxt is not None:
        adjusted = np.maximum(pv.maxt_pvalues(sums[2], seen.maxt, n_permutations)[:-1], pvalues)
    statistic = abs(float(seen.table[0]))
    return Significance(pvalues, adjusted, np.nan, test, statistic, float(global_pvalue))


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


def _tails(alternative: str) -> str:
    """Which values of a cell's statistic are extreme, in the words of the shared p-value code."""
    return {"two-sided": "greater", "absolute": "two-sided"}.get(alternative, alternative)


def _observe(counts: np.ndarray, statistics: _Statistics, by_cell: bool, maxt: bool) -> _Observed:
    margins, moments, total = statistics.margins, statistics.moments, statistics.total
    table_scale = np.sqrt(total)
    cell_scale: np.ndarray | float = 1.0
    if statistics.alternative == "absolute":
        scales = {"chisq": table_scale, "d": counts @ (counts / margins.size) / total}
        table_scale = scales.get(statistics.measure, 1.0)
        cell_scale = rounding_scale(statistics.measure, margins)
    for_maxt = None
    if maxt:
        # The unlisted cells are empty in the data.
        empty = np.zeros((1, len(counts)))
        for_maxt = statistics.for_maxt(Draws(counts[None], empty, margins, moments))[0]
        for_maxt[-1] = -np.inf
    return _Observed(
        np.atleast_1d(statistics.of_table(counts, margins, moments)),
        table_scale,
        statistics.of_cells(counts) if by_cell else None,
        cell_scale,
        for_maxt,
    )


def _count_batch(
    n_draws: int,
    rng: np.random.Generator,
    sampler: TableSampler | RowSampler,
    statistics: _Statistics,
    seen: _Observed,
) -> list[Any]:
    """How many draws are as extreme as the data: globally, by cell, and for max-T."""
    draws = sampler.draw(n_draws, rng)
    overall = statistics.of_table(draws.listed, statistics.margins, statistics.moments)
    overall += statistics.of_table(draws.others, draws.margins, draws.moments)
    counts: list[Any] = [0, 0, 0]
    counts[0] = pv.count_extreme(overall[:, None], seen.table, "two-sided", seen.table_scale)
    if seen.cells is not None:
        cells, tails = statistics.of_cells(draws.listed), _tails(statistics.alternative)
        counts[1] = pv.count_extreme(cells, seen.cells, tails, seen.cell_scale)
    if seen.maxt is not None:
        counts[2] = pv.count_maxt(statistics.for_maxt(draws), seen.maxt)
    return counts
