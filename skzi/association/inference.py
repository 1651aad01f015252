"""P-values for the cells and for the whole table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._resampling import pvalues as pv
from .._resampling.batches import batch_sizes, run_batches
from .._runtime.limits import MAX_TABLE_STEPS, MAX_TABLE_TOTAL
from .._runtime.messages import warn
from .measures import Margins, global_value, local_values, rounding_scale
from .null import Moments, NullModel, RowSampler, TableSampler, inverse_sd, null_model
from .tables import Contingency, blame, margins_of

_BATCH_CELLS = 100_000


@dataclass(frozen=True)
class Significance:
    pvalues: np.ndarray
    adjusted: np.ndarray
    global_pvalue: float
    residuals: np.ndarray


@dataclass(frozen=True)
class _Observed:
    """What each batch compares its draws with."""

    measure: str
    alternative: str
    margins: Margins
    moments: Moments
    total: float
    overall: np.ndarray
    overall_scale: float
    local: np.ndarray | None
    strength: np.ndarray | None


def choose_method(method: str | None, correction: str | None, n_groups: int) -> str | None:
    """Settle "auto", and refuse a method that does not apply."""
    if method == "auto":
        return "exact" if n_groups == 2 and correction != "maxt" else "permutation"
    if method == "exact" and n_groups > 2:
        raise ValueError(
            f"method='exact' needs two columns, or two groups from permute_together; got "
            f"{n_groups}. Use method='permutation'."
        )
    if correction == "maxt" and method in ("exact", "chi2"):
        raise ValueError(f"correction='maxt' needs method='permutation', not {method!r}.")
    return method


def significance(
    table: Contingency,
    groups: list[list[int]],
    *,
    method: str,
    measure: str,
    alternative: str,
    correction: str | None,
    n_permutations: int,
    **parallel: Any,
) -> Significance:
    """Test that the groups of variables are independent within strata.

    Corrections count the unlisted cells too. Cells are listed because they are occupied, and in
    a wide table that alone is rare enough to look significant.
    """
    model, margins = null_model(table, groups), margins_of(table, table.counts)
    moments = model.describe(model.levels)[1]
    residual = (table.counts - moments.mean) * inverse_sd(margins.size, moments)
    if method == "chi2":
        p, overall_p = _chi2_test(table, model, moments, residual, alternative)
        return Significance(p, pv.adjust(p, correction, table.n_possible), overall_p, residual)

    sampler = _choose_sampler(table, model, n_permutations)
    total = table.counts.sum()
    shares = table.counts / margins.size
    strength = _strength(table.counts, margins.size, moments, alternative, table.is_complete)
    # The last entry stands for all unlisted cells, so that every null maximum includes them.
    strength = np.r_[strength, -np.inf]
    observed = _Observed(
        measure,
        alternative,
        margins,
        moments,
        total,
        np.atleast_1d(global_value(measure, table.counts, margins, total)),
        {"chisq": np.sqrt(total), "d": table.counts @ shares / total}.get(measure, 1.0),
        local_values(measure, shares, margins) if method == "permutation" else None,
        strength if correction == "maxt" else None,
    )
    sizes = batch_sizes(n_permutations, int(np.clip(_BATCH_CELLS // sampler.width, 1, 2500)))
    shared = (sampler, observed, table.is_complete)
    sums: list[Any] = [0, 0, 0]
    for batch in run_batches(_count_batch, sizes, shared, description="Permutations", **parallel):
        sums = [a + b for a, b in zip(sums, batch, strict=True)]
    overall_p = float(pv.pvalues_from_counts(sums[0], n_permutations, "two-sided")[0])
    if method == "exact":
        p = _exact_pvalues(table, model, margins, measure, alternative)
    else:
        p = pv.pvalues_from_counts(sums[1], n_permutations, alternative)
        floor = (1 + (alternative == "equal-tailed")) / (n_permutations + 1)
        if table.is_complete or correction in (None, "maxt"):
            pv.warn_if_unreachable(floor, len(p), correction, 0.05)
        elif pv.adjust(np.full(len(p), floor), correction, table.n_possible)[0] > 0.05:
            warn(
                f"Only {len(p):,} of {table.n_possible:.3g} cells are occupied, and the correction "
                "counts them all, so no adjusted p-value can reach 0.05. Use correction='maxt' "
                f"with alternative='greater'. {blame(table)}"
            )
    if correction == "maxt":
        adjusted = np.maximum(pv.maxt_pvalues(sums[2], strength, n_permutations)[:-1], p)
    else:
        adjusted = pv.adjust(p, correction, table.n_possible)
    return Significance(p, adjusted, overall_p, residual)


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


def _strength(
    counts: np.ndarray, size: np.ndarray, moments: Moments, alternative: str, complete: bool
) -> np.ndarray:
    """Evidence on one scale for all cells. Empty cells compete only if they are all listed.

    These are adjusted residuals with the Poisson deviance in place of (n - m)^2 / m, under
    which one row in the rarest cell would outweigh any real excess elsewhere.
    """
    mean = moments.mean
    deviance = 2 * special.kl_div(counts, np.where(mean > 0, mean, 1))
    root = np.sign(counts - mean) * np.sqrt(np.maximum(deviance, 0) * mean)
    root *= inverse_sd(size, moments)
    if alternative != "greater":
        root = -root if alternative == "less" else np.abs(root)
    return root if complete else np.where(counts > 0, root, -np.inf)


def _count_batch(
    n_draws: int,
    rng: np.random.Generator,
    sampler: TableSampler | RowSampler,
    seen: _Observed,
    complete: bool,
) -> list[Any]:
    """How many draws are as extreme as the data: globally, by cell, and for max-T."""
    draws = sampler.draw(n_draws, rng)
    overall = global_value(seen.measure, draws.listed, seen.margins, seen.total)
    overall += global_value(seen.measure, draws.others, draws.margins, seen.total)
    counts: list[Any] = [0, 0, 0]
    counts[0] = pv.count_extreme(overall[:, None], seen.overall, "two-sided", seen.overall_scale)
    if seen.local is not None:
        local = local_values(seen.measure, draws.listed / seen.margins.size, seen.margins)
        scale = rounding_scale(seen.measure, seen.margins)
        counts[1] = pv.count_extreme(local, seen.local, seen.alternative, scale)
    if seen.strength is not None:
        rule = seen.alternative, complete
        listed = _strength(draws.listed, seen.margins.size, seen.moments, *rule)
        others = _strength(draws.others, draws.margins.size, draws.moments, *rule)
        null = np.column_stack([listed, others.max(axis=1, initial=-np.inf)])
        counts[2] = pv.count_maxt(null, seen.strength)
    return counts


def _exact_pvalues(
    table: Contingency, model: NullModel, margins: Margins, measure: str, alternative: str
) -> np.ndarray:
    """Hypergeometric p-values: the limit of the permutation test, for two groups."""
    from .kernels import hypergeometric_tails

    first, second = model.count[model.levels]
    low = high = table.counts
    if alternative == "two-sided":

        def value(counts: np.ndarray) -> np.ndarray:
            return local_values(measure, counts / margins.size, margins)

        # Measures rise with the count, so the counts that are as extreme form two tails.
        bar = np.abs(value(table.counts))
        bar = bar - pv.tie_slack(bar, rounding_scale(measure, margins))
        support = np.maximum(first + second - margins.size, 0), np.minimum(first, second)
        high = _first_count(lambda counts: value(counts) >= bar, *support)
        low = _first_count(lambda counts: value(counts) > -bar, *support) - 1
    lower, upper = hypergeometric_tails(
        np.ascontiguousarray(margins.size), first, second, low, high
    )
    p = lower + upper if alternative == "two-sided" else pv.from_tails(lower, upper, alternative)
    return np.clip(p, 1e-300, 1.0)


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


def _chi2_test(
    table: Contingency, model: NullModel, moments: Moments, residual: np.ndarray, alternative: str
) -> tuple[np.ndarray, float]:
    """Normal p-values of the adjusted residuals, and Pearson's test."""
    mean, possible = moments.mean, moments.mean > 0
    if not table.is_complete or (mean[possible] < 1).any() or (mean[possible] < 5).mean() > 0.2:
        warn(
            "method='chi2' gives p-values that can be far too small here: expected counts are "
            f"as low as {mean[possible].min():.2g}. Use method='auto'."
        )
    counts = table.counts[possible]
    statistic = max(float(counts @ (counts / mean[possible] - 1)), 0.0)
    widths = model.widths.astype(np.float64)
    df = (widths.prod(axis=0) - (widths - 1).sum(axis=0) - 1).sum()
    p = pv.from_tails(special.ndtr(residual), special.ndtr(-residual), alternative)
    fixed = inverse_sd(model.traits[model.levels[0], 4], moments) == 0
    return np.where(fixed, 1.0, p), float(special.chdtrc(df, statistic)) if df else 1.0
