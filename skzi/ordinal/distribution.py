"""The predictive distribution, averaged over draws a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .likelihood import log_interval, pad

# Numbers in one temporary array.
_BLOCK = 2**18


def _slices(total: int, cost: int) -> Iterator[slice]:
    step = max(1, _BLOCK // max(cost, 1))
    return (slice(start, start + step) for start in range(0, total, step))


@dataclass(frozen=True)
class OrdinalDistribution:
    """An equal mixture of ordinal probit models; a point estimate is a single draw."""

    X: np.ndarray  # rows x columns
    coef: np.ndarray  # draws x columns
    cuts: np.ndarray  # draws x cutpoints
    values: np.ndarray  # of the levels, increasing

    @property
    def n_rows(self) -> int:
        return len(self.X)

    def mean_draws(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of rows, with each row's mean under each draw."""
        gaps = np.diff(self.values)
        for rows in _slices(self.n_rows, self.cuts.size):
            eta = self.X[rows] @ self.coef.T
            means = np.full(eta.shape, self.values[0])
            for part in _slices(len(gaps), eta.size):
                means += special.ndtr(eta[..., None] - self.cuts[:, part]) @ gaps[part]
            yield rows, means

    def mean(self) -> np.ndarray:
        return np.concatenate([means.mean(axis=1) for _, means in self.mean_draws()])

    def logpmf(self, values: np.ndarray) -> np.ndarray:
        def average(edges: np.ndarray, codes: np.ndarray, eta: np.ndarray) -> np.ndarray:
            logs = log_interval(edges[codes] - eta, edges[codes + 1] - eta)
            top = np.maximum(logs.max(axis=2), -1e300)
            with np.errstate(divide="ignore"):
                return top + np.log(np.exp(logs - top[..., None]).mean(axis=2))

        codes = np.minimum(np.searchsorted(self.values, values), len(self.values) - 1)
        return np.where(self.values[codes] == values, self._reduce(average, codes), -np.inf)

    def logpmf_draws(self, codes: np.ndarray) -> np.ndarray:
        """Draws x rows: the log-probability of each row's own level."""
        out = np.empty((len(self.coef), len(codes)))
        for draw, edges in enumerate(pad(self.cuts)):
            eta = self.X @ self.coef[draw]
            out[draw] = log_interval(edges[codes] - eta, edges[codes + 1] - eta)
        return out

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._below(np.searchsorted(self.values, values, side="right"))

    def ppf(self, q: np.ndarray) -> np.ndarray:
        n_levels = len(self.values)
        q = np.broadcast_to(q, (self.n_rows, q.shape[1]))
        halvings = (n_levels - 1).bit_length()
        out = np.empty(q.shape)
        # With many quantiles per row, one table of the distribution function is cheaper.
        tabulate = q.shape[1] * halvings > n_levels
        for rows in _slices(self.n_rows, q.shape[1] + tabulate * n_levels):
            part = OrdinalDistribution(self.X[rows], self.coef, self.cuts, self.values)
            table = part._below(np.arange(1, n_levels + 1)[None]) if tabulate else None
            low = np.zeros(q[rows].shape, dtype=np.intp)
            high = low + n_levels - 1
            for _ in range(halvings):
                mid = (low + high) // 2
                cdf = part._below(mid + 1) if table is None else np.take_along_axis(table, mid, 1)
                reached = cdf >= q[rows]
                low, high = np.where(reached, low, mid + 1), np.where(reached, mid, high)
            out[rows] = self.values[high]
        return out

    def _below(self, codes: np.ndarray) -> np.ndarray:
        """P(level < code)."""
        return self._reduce(lambda edges, k, eta: special.ndtr(edges[k] - eta).mean(axis=2), codes)

    def _reduce(self, average: Callable[..., np.ndarray], codes: np.ndarray) -> np.ndarray:
        """Evaluate `average`, which takes the mean over draws, for each row and code."""
        edges = np.ascontiguousarray(pad(self.cuts).T)
        codes = np.broadcast_to(codes, (self.n_rows, codes.shape[1]))
        out = np.empty(codes.shape)
        for rows in _slices(self.n_rows, codes.shape[1] * len(self.coef)):
            eta = (self.X[rows] @ self.coef.T)[:, None, :]
            for part in _slices(codes.shape[1], eta.size):
                out[rows, part] = average(edges, codes[rows, part], eta)
        return out
