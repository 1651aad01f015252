"""The work of one batch of draws, and how draws are cut into batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._resampling.pvalues import count_extreme, count_maxt, is_extreme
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
