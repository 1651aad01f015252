"""Run the panels' draws, fixed in number or sequential, and turn their counts into p-values."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._resampling.batches import progress, run_batches
from ..._resampling.pvalues import (
    count_extreme,
    count_maxt,
    is_extreme,
    maxt_pvalues,
    pvalues_from_counts,
)
from ..._resampling.sequential import SequentialCounts, rounds
from ..._runtime.limits import check_stored
from ..reading.inputs import Settings
from .maxt import CommonScale
from .panel import Panel

# Multiplications in a batch: some tens of milliseconds, far above joblib's overhead.
_BATCH_WORK = 10**8
_MIN_DRAWS = 512  # in a batch, so that each of many small panels repays its call
_STEP_DRAWS = 4096
_STEP_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Job:
    """Panels that are run side by side. Results list their tests in that order."""

    panels: Sequence[Panel]
    alternative: str
    exact: bool = False
    keep_null: bool = False
    scale: CommonScale | None = None  # for max-T

    @property
    def tests(self) -> np.ndarray:
        return np.concatenate([panel.tests for panel in self.panels])

    @property
    def observed(self) -> np.ndarray:
        return np.concatenate([panel.observed for panel in self.panels])

    def tail_of(self, panel: Panel) -> str:
        """A share of variance has no direction."""
        return self.alternative if panel.signed else "greater"

    def split(self, n_draws: int) -> list[range]:
        """Batches of draws. They depend on the data alone, never on the number of jobs."""
        chunk = min(panel.chunk for panel in self.panels)
        size = max(_BATCH_WORK // sum(panel.work for panel in self.panels), min(chunk, _MIN_DRAWS))
        size -= size % chunk if size > chunk else 0
        return [range(first, min(first + size, n_draws)) for first in range(0, n_draws, size)]

    def nulls(self, batch: range, rng: np.random.Generator) -> Iterator[Iterator[np.ndarray]]:
        """For each step of the batch, each panel's draws x tests."""
        step = _STEP_DRAWS
        if self.scale is not None:
            step = int(np.clip(_STEP_CELLS // len(self.scale.signed), 16, step))
        for first in range(batch.start, batch.stop, step):
            size = min(step, batch.stop - first)
            yield self._step(size, first if self.exact else rng.bit_generator.random_raw())

    def _step(self, size: int, number: int) -> Iterator[np.ndarray]:
        # Every panel starts from the same seed, so those with the same moves get the same draws.
        for panel in self.panels:
            yield panel.null(size, number if self.exact else np.random.default_rng(number))

    def __sizeof__(self) -> int:
        # Dask sends an argument to each worker only once if it is large.
        return sum(panel.design.nbytes + panel.weights.nbytes for panel in self.panels)


def count_batch(
    batch: range, rng: np.random.Generator, job: Job
) -> tuple[np.ndarray, np.ndarray | None]:
    """Counts of [lower tail, upper tail, max-T] x tests, and the draws if they are kept."""
    counts = np.zeros((3, len(job.tests)), dtype=np.int64)
    kept = []
    for step in job.nulls(batch, rng):
        tails, nulls = [], []
        for panel, null in zip(job.panels, step, strict=True):
            tails.append(count_extreme(null, panel.observed, job.tail_of(panel)))
            if job.keep_null or job.scale is not None:
                nulls.append(null)
        counts[:2] += np.hstack(tails)
        if job.scale is not None:
            counts[2] += count_maxt(job.scale(np.hstack(nulls)), job.scale(job.observed))
        if job.keep_null:
            kept.append(np.hstack(nulls))
    return counts, np.vstack(kept) if kept else None


def mark_batch(
    batch: range, rng: np.random.Generator, job: Job
) -> tuple[np.ndarray, np.ndarray | None]:
    """Which draws are extreme, as [lower tail, upper tail] x draws x tests; and any kept draws."""
    marks, kept = [], []
    for step in job.nulls(batch, rng):
        tails, nulls = [], []
        for panel, null in zip(job.panels, step, strict=True):
            tails.append(is_extreme(null, panel.observed, job.tail_of(panel)))
            if job.keep_null:
                nulls.append(null)
        marks.append(np.concatenate(tails, axis=2))
        if job.keep_null:
            kept.append(np.hstack(nulls))
    return np.concatenate(marks, axis=1), np.vstack(kept) if kept else None


@dataclass(frozen=True)
class Outcome:
    """By test number. A number without a panel has a p-value of 1 and no draws."""

    pvalues: np.ndarray
    maxt: np.ndarray
    n_draws: np.ndarray
    exact: np.ndarray
    nulls: dict[int, np.ndarray]


def run_panels(
    panels: Sequence[Panel],
    n_tests: int,
    settings: Settings,
    seed: int,
    *,
    alternative: str,
    keep_null: bool = False,
    maxt: bool = False,
    same_rows: bool = False,
) -> Outcome:
    """Enumerate the panels that are small enough, and sample the rest side by side.

    `same_rows` says that all panels have the same arrangements.
    """
    zeros = np.zeros(n_tests, dtype=np.int64)
    outcome = Outcome(np.ones(n_tests), np.ones(n_tests), zeros, zeros.astype(bool), {})
    by_count = defaultdict(list)
    for panel in panels:
        by_count[panel.moves.n_exact].append(panel)
    sampled = by_count.pop(0, [])
    # Max-T needs joint draws, and panels on different rows have no joint enumeration.
    enumerate_maxt = maxt and same_rows and not sampled and len(by_count) == 1
    if maxt and not enumerate_maxt:
        sampled = list(panels)

    if sampled and settings.sequential:
        _run_sequentially(Job(sampled, alternative, keep_null=keep_null), settings, seed, outcome)
    elif sampled:
        job = Job(_tiled(sampled), alternative, keep_null=keep_null)
        _run_fixed(job, settings.budget, maxt, settings, seed, outcome)
    for n_exact, members in by_count.items():
        job = Job(_tiled(members), alternative, exact=True, keep_null=keep_null)
        _run_fixed(job, n_exact, enumerate_maxt, settings, seed, outcome)
    return outcome


def _tiled(panels: Sequence[Panel]) -> list[Panel]:
    return [tile.compact() for panel in panels for tile in panel.tiles()]


def _signed(job: Job) -> np.ndarray:
    return np.concatenate([np.full(len(panel.tests), panel.signed) for panel in job.panels])


def _run_fixed(
    job: Job, n_draws: int, maxt: bool, settings: Settings, seed: int, outcome: Outcome
) -> None:
    """Fill in the outcome of the job's tests from `n_draws` arrangements."""
    if maxt:
        # A fixed seed keeps enumerated p-values free of `random_state`.
        pilot_seed = 0 if job.exact else seed
        scale = CommonScale.from_pilot(job.panels, job.alternative, n_draws, pilot_seed)
        job = replace(job, scale=scale)
    tests, batches = job.tests, job.split(n_draws)
    counts = np.zeros((3, len(tests)), dtype=np.int64)
    null = np.empty((n_draws if job.keep_null else 0, len(tests)))
    results = run_batches(
        count_batch,
        batches,
        (job,),
        n_jobs=settings.n_jobs,
        random_state=seed,
        verbose=settings.verbose,
        description="Permutations",
    )
    for batch, (found, draws) in zip(batches, results, strict=True):
        counts += found
        if draws is not None:
            null[batch.start : batch.stop] = draws

    outcome.pvalues[tests] = np.where(
        _signed(job),
        pvalues_from_counts(counts[:2], n_draws, job.alternative, job.exact),
        pvalues_from_counts(counts[:2], n_draws, "greater", job.exact),
    )
    outcome.n_draws[tests], outcome.exact[tests] = n_draws, job.exact
    if job.scale is not None:
        outcome.maxt[tests] = maxt_pvalues(counts[2], job.scale(job.observed), n_draws, job.exact)
    if job.keep_null:
        outcome.nulls.update(zip(tests.tolist(), null.T, strict=True))


def _run_sequentially(job: Job, settings: Settings, seed: int, outcome: Outcome) -> None:
    """Fill in the outcome of the job's tests, in rounds that leave out those that have stopped."""
    tests, panels = job.tests, job.panels
    counts = SequentialCounts(np.where(_signed(job), job.alternative, "greater"))
    index_of = np.empty(len(outcome.pvalues), dtype=np.intp)
    index_of[tests] = np.arange(len(tests))
    kept, n_kept = defaultdict(list), 0
    with progress(settings.budget, "Permutations", "draw", settings.verbose) as advance:
        for number, size in enumerate(rounds(settings.budget)):
            masks = [counts.running[index_of[panel.tests]] for panel in panels]
            panels = [p.take(mask) for p, mask in zip(panels, masks, strict=True) if mask.any()]
            if not panels:
                advance(size)
                continue
            part = replace(job, panels=_tiled(panels))
            indices = index_of[part.tests]
            if job.keep_null:
                n_kept += size * len(indices)
                advice = "Lower max_permutations, or test fewer factors."
                check_stored(n_kept, "The draws of keep_null=True", advice)
            rng = np.random.default_rng([seed, 4, number])
            for marks, draws in run_batches(
                mark_batch, part.split(size), (part,), n_jobs=settings.n_jobs, random_state=rng
            ):
                counts.add(indices, marks)
                advance(marks.shape[1])
                if draws is not None:
                    for index, column in zip(indices.tolist(), draws.T, strict=True):
                        kept[index].append(column)

    outcome.pvalues[tests], outcome.n_draws[tests] = counts.pvalues(), counts.n_draws()
    for index, parts in kept.items():
        test = int(tests[index])
        outcome.nulls[test] = np.concatenate(parts)[: outcome.n_draws[test]]
