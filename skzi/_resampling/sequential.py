"""Sequential Monte Carlo p-values (Besag and Clifford, 1991).

A test stops at its h-th draw that is as extreme as the data, after L draws, and reports h / L.
If the draws run out first, it reports the usual (1 + count) / (1 + draws). Both are valid.
"""

from collections.abc import Iterator

import numpy as np

from .pvalues import tail_probability

# h. A stopped p-value has a relative error of about 1 / sqrt(h).
EXCEEDANCES = 100
_FIRST_ROUND = 256


def rounds(budget: int) -> Iterator[int]:
    """Numbers of draws that add up to `budget`. Each round doubles the total so far."""
    done = 0
    while done < budget:
        size = min(max(done, _FIRST_ROUND), budget - done)
        done += size
        yield size


class SequentialCounts:
    """The extreme draws of many tests, in the lower and the upper tail, each up to its stop."""

    def __init__(self, alternatives: np.ndarray) -> None:
        self._both = alternatives == "equal-tailed"
        lower = alternatives == "less"
        self._used = np.array([lower | self._both, ~lower])
        self._counts = np.zeros(self._used.shape, dtype=np.int64)
        self._stops = np.zeros(self._used.shape, dtype=np.int64)  # 0 until a tail has stopped
        self._seen = np.zeros(len(alternatives), dtype=np.int64)

    @property
    def running(self) -> np.ndarray:
        """The tests that need more draws."""
        return (self._used & (self._stops == 0)).any(axis=0)

    def add(self, tests: np.ndarray, extreme: np.ndarray) -> None:
        """Count the next draws of some tests, given as a mask of tails x draws x tests."""
        for tail, marks in enumerate(extreme):
            if not self._used[tail].any():
                continue
            needed = EXCEEDANCES - self._counts[tail, tests]
            found = np.count_nonzero(marks, axis=0)
            ending = np.flatnonzero((needed > 0) & (found >= needed))
            reached = np.cumsum(marks[:, ending], axis=0, dtype=np.int32) >= needed[ending]
            self._stops[tail, tests[ending]] = self._seen[tests[ending]] + reached.argmax(0) + 1
            self._counts[tail, tests] += found
        self._seen[tests] += extreme.shape[1]

    def n_extreme(self) -> np.ndarray:
        """The extreme draws of each test so far, over its tails."""
        return self._counts.sum(axis=0)

    def n_draws(self) -> np.ndarray:
        """The draws that each p-value rests on."""
        return np.where(self.running, self._seen, self._stops.max(axis=0))

    def pvalues(self) -> np.ndarray:
        """Each test's p-value; twice the smaller tail's if it has two."""
        stopped = EXCEEDANCES / np.maximum(self._stops, 1)
        tails = np.where(self._stops > 0, stopped, tail_probability(self._counts, self._seen))
        smaller = np.where(self._used, tails, 1).min(axis=0)
        return np.minimum(np.where(self._both, 2 * smaller, smaller), 1)
