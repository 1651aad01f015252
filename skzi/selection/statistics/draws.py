"""Run the panels' draws, fixed in number or sequential, and turn their counts into p-values."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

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
from .panel import Panel, null_pieces, signed_tests

# Multiplications in a batch: some tens of milliseconds, far above joblib's overhead.
_BATCH_WORK = 10**8
_MIN_DRAWS = 512  # in a batch, so that each of many small panels repays its call
_STEP_DRAWS = 4096
_STEP_CELLS = 2**22


@dataclass(frozen=True)
class Outcome:
    """By test number. A number without a panel has a p-value of 1 and no draws."""

    pvalues: np.ndarray
    maxt: np.ndarray
    n_draws: np.ndarray
    exact: np.ndarray
    nulls: dict[int, np.ndarray]


def run_panels(panels: Sequence[Panel], n_tests: int, settings: Settings, seed: int) -> Outcome:
    """Enumerate the panels that are small enough, and sample the rest side by side."""
    zeros = np.zeros(n_tests, dtype=np.int64)
    outcome = Outcome(np.ones(n_tests), np.ones(n_tests), zeros, zeros.astype(bool), {})
    by_count = defaultdict(list)
    for panel in panels:
        by_count[panel.moves.n_exact].append(panel)
    sampled = by_count.pop(0, [])
    # Max-T needs joint draws, and panels with different moves have no joint enumeration.
    maxt = settings.correction == "maxt"
    if maxt and len({id(panel.moves) for panel in panels}) > 1:
        sampled = list(panels)

    if sampled and settings.sequential:
        _run_sequentially(sampled, settings, seed, outcome)
    elif sampled:
        _run_fixed(_Job.of(sampled, settings), settings.budget, maxt, settings, seed, outcome)
    for n_exact, members in by_count.items():
        job = _Job.of(members, settings, exact=True)
        _run_fixed(job, n_exact, maxt and not sampled, settings, seed, outcome)
    return outcome


@dataclass(frozen=True, eq=False)
class _Job:
    """Panels that are run side by side. Results list their tests in that order."""

    panels: list[Panel]
    alternative: str
    keep_null: bool
    exact: bool
    sequential: bool
    scale: CommonScale | None = None  # for max-T

    @classmethod
    def of(cls, panels: Sequence[Panel], settings: Settings, exact: bool = False) -> Self:
        tiles = [tile.compact() for panel in panels for tile in panel.tiles()]
        sequential = settings.sequential and not exact
        return cls(tiles, settings.alternative, settings.keep_null, exact, sequential)

    @property
    def tests(self) -> np.ndarray:
        return np.concatenate([panel.tests for panel in self.panels])

    @property
    def observed(self) -> np.ndarray:
        return np.concatenate([panel.observed for panel in self.panels])

    def split(self, n_draws: int) -> list[range]:
        """Batches of draws. They depend on the data alone, never on the number of jobs."""
        chunk = min(panel.chunk for panel in self.panels)
        size = max(_BATCH_WORK // sum(panel.work for panel in self.panels), min(chunk, _MIN_DRAWS))
        size -= size % chunk if size > chunk else 0
        return [range(first, min(first + size, n_draws)) for first in range(0, n_draws, size)]

    def __sizeof__(self) -> int:
        # Dask sends an argument to each worker only once if it is large.
        return sum(panel.design.nbytes + panel.weights.nbytes for panel in self.panels)


def _run_batch(batch: range, rng: np.random.Generator, job: _Job) -> tuple[np.ndarray, np.ndarray]:
    """The extreme draws of a batch; and its draws x tests, or none unless they are kept.

    The first is counts of [lower tail, upper tail, max-T] x tests. A sequential job needs to know
    which draws they were, and gets a mask of [lower tail, upper tail] x draws x tests.
    """
    n_tests = len(job.tests)
    counts = np.zeros((3, n_tests), dtype=np.int64)
    marks, kept = [], [np.empty((0, n_tests))]
    step = int(np.clip(_STEP_CELLS // n_tests, 16, _STEP_DRAWS)) if job.scale else _STEP_DRAWS
    for first in range(batch.start, batch.stop, step):
        size = min(step, batch.stop - first)
        seed = first if job.exact else rng.bit_generator.random_raw()
        null = np.empty((size if job.keep_null or job.scale else 0, n_tests))
        marks.append(np.empty((2, size if job.sequential else 0, n_tests), dtype=bool))
        for panel, rows, columns, values in null_pieces(job.panels, size, seed, job.exact):
            tail = panel.tail(job.alternative)
            if job.sequential:
                marks[-1][:, rows, columns] = is_extreme(values, panel.observed, tail)
            else:
                counts[:2, columns] += count_extreme(values, panel.observed, tail)
            if len(null):
                null[rows, columns] = values
        if job.scale:
            counts[2] += count_maxt(job.scale(null), job.scale(job.observed))
        if job.keep_null:
            kept.append(null)
    return np.concatenate(marks, axis=1) if job.sequential else counts, np.vstack(kept)


def _run_fixed(
    job: _Job, n_draws: int, maxt: bool, settings: Settings, seed: int, outcome: Outcome
) -> None:
    """Fill in the outcome of the job's tests from `n_draws` arrangements."""
    if maxt:
        # A fixed seed keeps enumerated p-values free of `random_state`.
        pilot_seed = 0 if job.exact else seed
        # But the same seed shuffles rows in another way if they come in another order.
        exact = job.exact and settings.scheme in ("within", "free")
        scale = CommonScale.from_pilot(job.panels, job.alternative, n_draws, pilot_seed, exact)
        job = replace(job, scale=scale)
    tests, batches = job.tests, job.split(n_draws)
    counts = np.zeros((3, len(tests)), dtype=np.int64)
    null = np.empty((n_draws if job.keep_null else 0, len(tests)))
    results = run_batches(
        _run_batch,
        batches,
        (job,),
        n_jobs=settings.n_jobs,
        random_state=seed,
        verbose=settings.verbose,
        description="Permutations",
    )
    for batch, (found, draws) in zip(batches, results, strict=True):
        counts += found
        null[batch.start : batch.stop] = draws

    outcome.pvalues[tests] = np.where(
        signed_tests(job.panels),
        pvalues_from_counts(counts[:2], n_draws, job.alternative, job.exact),
        pvalues_from_counts(counts[:2], n_draws, "greater", job.exact),
    )
    outcome.n_draws[tests], outcome.exact[tests] = n_draws, job.exact
    if job.scale:
        outcome.maxt[tests] = maxt_pvalues(counts[2], job.scale(job.observed), n_draws, job.exact)
    if job.keep_null:
        outcome.nulls.update(zip(tests.tolist(), null.T, strict=True))


def _run_sequentially(panels: list[Panel], settings: Settings, seed: int, outcome: Outcome) -> None:
    """Fill in the outcome of the panels' tests, in rounds that leave out those that stopped."""
    tests = np.concatenate([panel.tests for panel in panels])
    tails = np.full(len(outcome.pvalues), "greater", dtype=object)
    tails[tests[signed_tests(panels)]] = settings.alternative
    counts = SequentialCounts(tails)
    kept, n_kept = defaultdict(list), 0
    with progress(settings.budget, "Permutations", "draw", settings.verbose) as advance:
        for number, size in enumerate(rounds(settings.budget)):
            running = counts.running
            panels = [p.take(running[p.tests]) for p in panels if running[p.tests].any()]
            if not panels:
                advance(size)
                continue
            job = _Job.of(panels, settings)
            if job.keep_null:
                n_kept += size * len(job.tests)
                advice = "Lower max_permutations, or test fewer factors."
                check_stored(n_kept, "The draws of keep_null=True", advice)
            rng = np.random.default_rng([seed, 4, number])
            for marks, draws in run_batches(
                _run_batch, job.split(size), (job,), n_jobs=settings.n_jobs, random_state=rng
            ):
                counts.add(job.tests, marks)
                advance(marks.shape[1])
                if job.keep_null:
                    for test, column in zip(job.tests.tolist(), draws.T, strict=True):
                        kept[test].append(column)

    outcome.pvalues[tests] = counts.pvalues()[tests]
    outcome.n_draws[tests] = counts.n_draws()[tests]
    for test, parts in kept.items():
        outcome.nulls[test] = np.concatenate(parts)[: outcome.n_draws[test]]
