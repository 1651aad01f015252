"""The training values of a column, as a formula learns from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Sample:
    """Numbers with frequencies. Every summary is that of the rows written out."""

    values: np.ndarray
    counts: np.ndarray | None = None  # whole and positive; None if each value occurred once

    def where(self, chosen: np.ndarray) -> "Sample":
        return Sample(self.values[chosen], None if self.counts is None else self.counts[chosen])

    @property
    def size(self) -> float:
        return len(self.values) if self.counts is None else float(self.counts.sum())

    def total(self, terms: np.ndarray) -> Any:
        """The sum over the rows of something that was computed for each value."""
        return terms.sum() if self.counts is None else self.counts @ terms

    def mean(self) -> Any:
        return self.total(self.values) / self.size

    def variance(self, ddof: int, centre: float | None = None) -> Any:
        deviations = self.values - (self.mean() if centre is None else centre)
        return self.total(deviations**2) / (self.size - ddof)

    def quantile(self, shares: Any) -> Any:
        if self.counts is None:
            return np.quantile(self.values, shares)
        # The ranks that NumPy would interpolate between, in the sorted rows.
        ranks = np.quantile([0, self.size - 1], shares)
        order = np.argsort(self.values)
        ends = np.cumsum(self.counts[order])
        low, high = (
            self.values[order[np.searchsorted(ends, rank, "right")]]
            for rank in (np.floor(ranks), np.ceil(ranks))
        )
        return low + (ranks - np.floor(ranks)) * (high - low)
