"""The predictive distribution of each row under a law."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .law import Law, PointMass, Predictors, at_rows

# Pairs of a row and a value that are worked on at once.
_CHUNK = 2**16


@dataclass(frozen=True)
class RowDistribution:
    """Methods map values of shape (n_rows or 1, m) to results of shape (n_rows, m)."""

    law: Law
    eta: Predictors
    certain_zeros: np.ndarray  # the rows without exposure

    @property
    def n_rows(self) -> int:
        return len(self.certain_zeros)

    def mean(self) -> np.ndarray:
        return np.where(self.certain_zeros, 0.0, self.law.mean(self.eta))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self._on_grid(lambda law: law.log_density, values)

    def logpmf(self, values: np.ndarray) -> np.ndarray:
        return self._on_grid(lambda law: law.log_mass, values)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._on_grid(lambda law: law.cdf, values)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        return self._on_grid(lambda law: law.quantile, q)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One outcome for each row, by the law's own sampler."""
        return np.where(self.certain_zeros, 0.0, self.law.sample(rng, self.eta, self.n_rows))

    def ranked_scores(self, y: np.ndarray) -> np.ndarray | None:
        """Each row's continuous ranked probability score; None if the law has no formula."""
        law: Any = self.law
        if not law.parts:
            return np.abs(y - law.mean(self.eta))
        if not hasattr(law, "mean_distance"):
            return None
        return np.maximum(law.mean_distance(y, self.eta) - law.mean_difference(self.eta) / 2, 0)

    def _on_grid(self, method: Callable[[Law], Callable], values: np.ndarray) -> np.ndarray:
        width = values.shape[1]
        values = np.broadcast_to(values, (self.n_rows, width))
        out, step = np.empty(values.shape), max(_CHUNK // max(width, 1), 1)
        for law, chosen in (self.law, ~self.certain_zeros), (PointMass(), self.certain_zeros):
            positions = np.flatnonzero(chosen)
            for start in range(0, len(positions), step):
                rows = positions[start : start + step]
                flat = method(law)(values[rows].ravel(), at_rows(self.eta, rows.repeat(width)))
                out[rows] = flat.reshape(len(rows), width)
        return out
