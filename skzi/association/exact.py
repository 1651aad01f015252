"""The exact null distribution of one cell's count."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._resampling import pvalues as pv
from .._runtime.limits import check_stored
from .measures import Margins, local_values, rounding_scale
from .null import NullModel

_SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Rarity:
    """For each listed cell and count, -log of its two-sided p-value: one scale for all cells."""

    lowest: np.ndarray  # by cell, the range of counts that is tabulated
    highest: np.ndarray
    start: np.ndarray  # by cell, where its range begins in `values`
    values: np.ndarray

    def of(self, counts: np.ndarray) -> np.ndarray:
        """Look up the cells along the last axis. No draw could tell apart counts out of range."""
        within = np.clip(counts.astype(np.int64), self.lowest, self.highest)
        return self.values[self.start + within - self.lowest]


def tabulate_rarity(model: NullModel) -> Rarity:
    """Order each cell's counts by how improbable they are, for any number of groups."""
    from .kernels import count_ranges, two_sided_tables

    # Smallest first, which keeps the counts along the way small.
    totals = np.ascontiguousarray(np.sort(model.count[model.levels], axis=0).T)
    size = model.listed.margins.size
    lowest, highest = count_ranges(size, totals)
    lengths = highest - lowest + 1
    check_stored(
        int(lengths.sum()),
        f"The null distributions of {len(size):,} cells",
        "Use method='chi2', or fewer columns.",
    )
    pvalues = two_sided_tables(size, totals, lowest, highest)
    # Rounded, so that cells with the same distribution tie.
    values = -np.log(np.maximum(pvalues, _SMALLEST_P)).round(7)
    return Rarity(lowest, highest, np.cumsum(lengths) - lengths, values)


def exact_pvalues(
    counts: np.ndarray, model: NullModel, measure: str, alternative: str
) -> np.ndarray:
    """Hypergeometric p-values: the limit of the permutation test, for two groups."""
    from .kernels import fisher_pvalues, hypergeometric_tails

    size, (first, second) = model.listed.margins.size, model.count[model.levels]
    if alternative == "two-sided":
        p = fisher_pvalues(size, first, second, counts)
    elif alternative == "absolute":
        low, high = _absolute_tails(counts, first, second, model.listed.margins, measure)
        p = hypergeometric_tails(size, first, second, low, high).sum(axis=0)
    else:
        lower, upper = hypergeometric_tails(size, first, second, counts, counts)
        p = pv.from_tails(lower, upper, alternative)
    return np.clip(p, _SMALLEST_P, 1.0)


def _absolute_tails(
    counts: np.ndarray, first: np.ndarray, second: np.ndarray, margins: Margins, measure: str
) -> tuple[np.ndarray, np.ndarray]:
    """The counts up to which, and from which, the local value is as far from 0 as the observed."""

    def value(counts: np.ndarray) -> np.ndarray:
        return local_values(measure, counts / margins.size, margins)

    # Measures rise with the count, so the counts that are as extreme form two tails.
    bar = np.abs(value(counts))
    bar = bar - pv.tie_slack(bar, rounding_scale(measure, margins))
    support = np.maximum(first + second - margins.size, 0), np.minimum(first, second)
    low = _first_count(lambda counts: value(counts) > -bar, *support) - 1
    high = _first_count(lambda counts: value(counts) >= bar, *support)
    return low, high


def _first_count(
    holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Bisect for each cell's least count in [low, high] that satisfies `holds`, else high + 1."""
    top, high = high, high + 1
    while (active := low < high).any():
        middle = np.minimum((low + high) // 2, top)
        yes = holds(middle)
        low, high = np.where(active & ~yes, middle + 1, low), np.where(active & yes, middle, high)
    return low
