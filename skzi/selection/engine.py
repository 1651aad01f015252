"""Run the permutations in batches and turn their counts into p-values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._resampling.batches import run_batches
from .._resampling.pvalues import count_extreme, count_maxt, maxt_pvalues, pvalues_from_counts
from .arrangements import Arrangements
from .panel import Panel, null_statistics, observed_statistics

Unit = tuple[Panel, Arrangements]

# Draws handled at once: enough that threads seldom wait for the GIL, and few enough to stay in
# cache and to bound the memory of large data.
_CHUNK_CELLS = 2**17
_CHUNK_SLOTS = 2**22
# Multiplications in a batch: some tens of milliseconds, far above joblib's overhead.
_BATCH_WORK = 10**8
_PILOT_DRAWS = (2000, 10_000)
_PILOT_TAIL = 0.025


@dataclass(frozen=True)
class Plan:
    """What a batch needs beside the large arrays."""

    observed: np.ndarray
    correlations: np.ndarray  # masks of the statistics by kind; the rest are level differences
    shares: np.ndarray
    alternative: str
    n_draws: int
    exact: bool
    chunk: int
    batch: int
    keep_null: bool
    families: Sequence[np.ndarray] = ()
    scale: Any = None  # for max-T: where the nulls lie, before and after folding


@dataclass(frozen=True)
class Outcome:
    """By statistic, in the order of the units."""

    pvalues: np.ndarray
    maxt: np.ndarray  # NaN outside the families
    null: np.ndarray | None  # draws x factors, without the level differences


def run_units(
    units: Sequence[Unit],
    *,
    alternative: str,
    n_permutations: int,
    exact: bool,
    families: Sequence[np.ndarray],
    keep_null: bool,
    seed: int,
    n_jobs: int | None,
    verbose: bool,
) -> Outcome:
    """Test every statistic, with step-down max-T inside each of `families`.

    `exact` enumerates the arrangements of a single unit.
    """
    kinds = np.concatenate(
        [np.repeat([0, 1, 2], [len(p.norms), p.codes.shape[1], p.pairs.shape[1]]) for p, _ in units]
    )
    items = [max(len(m.cells), int(m.firsts[-1])) for _, m in units]
    cells = sum(p.width + len(p.level_counts) for p, _ in units)
    work = cells + sum(k * (p.width + 16) for k, (p, _) in zip(items, units, strict=True))
    chunk = max(min(4096, max(_CHUNK_CELLS // cells, 8), _CHUNK_SLOTS // max(items)), 2)
    plan = Plan(
        observed=np.concatenate([observed_statistics(*unit) for unit in units]),
        correlations=kinds == 0,
        shares=kinds == 1,
        alternative=alternative,
        n_draws=units[0][1].n_exact if exact else n_permutations,
        exact=exact,
        chunk=chunk,
        batch=chunk * max(_BATCH_WORK // (work * chunk), 1),
        keep_null=keep_null,
    )
    if families:
        plan = replace(plan, families=families, scale=_pilot_scale(units, plan, seed))

    counts = np.zeros((3, len(kinds)), dtype=np.int64)
    null = np.empty((plan.n_draws, np.count_nonzero(kinds < 2))) if keep_null else None
    offsets = range(0, plan.n_draws, plan.batch)
    batches = run_batches(
        _count_batch,
        offsets,
        (plan, *(array for unit in units for part in unit for array in part)),
        n_jobs=n_jobs,
        random_state=seed,
        verbose=verbose,
        description="Permutations",
    )
    for offset, (found, draws) in zip(offsets, batches, strict=True):
        counts += found
        if null is not None:
            null[offset : offset + plan.batch] = draws

    pvalues = np.where(
        plan.correlations,
        pvalues_from_counts(counts[:2], plan.n_draws, alternative, exact),
        pvalues_from_counts(counts[:2], plan.n_draws, "two-sided", exact),
    )
    maxt = np.full(len(kinds), np.nan)
    for family in families:
        observed = _standardise(plan.observed, plan)[family]
        maxt[family] = maxt_pvalues(counts[2, family], observed, plan.n_draws, exact)
    return Outcome(pvalues, maxt, null)


def _count_batch(
    offset: int, rng: np.random.Generator, plan: Plan, *arrays: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Counts of [lower tail, upper tail, max-T] x statistics, and the draws if they are kept."""
    rest = map(np.asarray, arrays)
    units = [
        (
            Panel(*(next(rest) for _ in Panel._fields)),
            Arrangements(*(next(rest) for _ in Arrangements._fields)),
        )
        for _ in range(len(arrays) // len(Panel._fields + Arrangements._fields))
    ]
    counts = np.zeros((3, len(plan.observed)), dtype=np.int64)
    kept = []
    for null in _chunks(units, plan, offset, min(offset + plan.batch, plan.n_draws), rng):
        found = count_extreme(null, plan.observed, plan.alternative)
        if plan.alternative != "two-sided" and not plan.correlations.all():
            other = ~plan.correlations
            found[:, other] = count_extreme(null[:, other], plan.observed[other], "two-sided")
        counts[:2] += found
        if plan.families:
            scaled, observed = _standardise(null, plan), _standardise(plan.observed, plan)
            for family in plan.families:
                counts[2, family] += count_maxt(scaled[:, family], observed[family])
        if plan.keep_null:
            kept.append(null[:, plan.correlations | plan.shares])
    return counts, np.vstack(kept) if kept else None


def _chunks(
    units: Sequence[Unit], plan: Plan, start: int, stop: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    for first in range(start, stop, plan.chunk):
        size = min(plan.chunk, stop - first)
        parts = [null_statistics(*unit, size, first if plan.exact else rng) for unit in units]
        yield parts[0] if len(parts) == 1 else np.hstack(parts)


def _orient(values: np.ndarray, plan: Plan) -> np.ndarray:
    """Make larger more extreme, with tails that are roughly normal."""
    size = np.abs(values)
    size[..., plan.shares] = np.sqrt(size[..., plan.shares])
    if plan.alternative == "two-sided":
        return size
    return np.where(plan.correlations, -values if plan.alternative == "less" else values, size)


def _pilot_scale(units: Sequence[Unit], plan: Plan, seed: int) -> np.ndarray:
    """Locate each null's mean and tails from separate draws, to put statistics on one scale.

    Any increasing map keeps max-T valid; this one shares the power evenly. Tails are matched
    rather than variances, because the nulls differ in skewness.
    """
    rng = np.random.default_rng([0 if plan.exact else seed, 1])
    size = min(int(np.clip(plan.n_draws, *_PILOT_DRAWS)), max(2**21 // len(plan.observed), 200))
    pilot = _orient(np.vstack(list(_chunks(units, replace(plan, exact=False), 0, size, rng))), plan)
    tails = _locate(pilot)
    return np.array([tails, _locate(_fold(pilot, tails, plan))])


def _locate(draws: np.ndarray) -> np.ndarray:
    """Each column's mean, and its distances to the means of the lower and the upper tail."""
    draws = np.sort(draws, axis=0)
    mean, tail = draws.mean(axis=0), int(len(draws) * _PILOT_TAIL)
    reach = np.array([mean - draws[:tail].mean(axis=0), draws[-tail:].mean(axis=0) - mean])
    # The floor keeps rounding in a constant statistic below the tolerance for ties.
    return np.vstack([mean, np.maximum(reach, 1e-4)])


def _fold(values: np.ndarray, tails: np.ndarray, plan: Plan) -> np.ndarray:
    """Under "equal-tailed", lay each correlation's lower tail over its upper one."""
    if plan.alternative != "equal-tailed":
        return values
    mean, lower, upper = tails
    below = plan.correlations & (values < mean)
    return np.where(below, mean + (mean - values) * (upper / lower), values)


def _standardise(values: np.ndarray, plan: Plan) -> np.ndarray:
    tails, (mean, _, upper) = plan.scale
    return (_fold(_orient(values, plan), tails, plan) - mean) / upper
