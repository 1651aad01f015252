"""The predictive distribution, averaged over draws a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .cumulative import log_interval, pad
from .interpolation import mean_of_levels

# Numbers in one temporary array.
_BLOCK = 2**18
# Means in one block of rows. Each block tabulates every draw again, so blocks are large.
_MEANS_BLOCK = 2**22
# With fewer terms than this in all, compiled code is not worth loading.
_FEW_TERMS = 2**23


def _slices(total: int, cost: int, block: int = _BLOCK) -> Iterator[slice]:
    step = max(1, block // max(cost, 1))
    return (slice(start, start + step) for start in range(0, total, step))


def _sum_each_draw(
    cdf: Callable[..., np.ndarray], eta: np.ndarray, cuts: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    sums = np.zeros(eta.shape)
    for part in _slices(len(gaps), eta.size):
        sums += cdf(eta[..., None] - cuts[:, None, part]) @ gaps[part]
    return sums


@dataclass(frozen=True)
class OrdinalDistribution:
    """An equal mixture of ordinal probit models, one for each draw."""

    X: np.ndarray  # rows x columns
    coef: np.ndarray  # draws x columns
    cuts: np.ndarray  # draws x cutpoints
    values: np.ndarray  # of the levels, increasing

    @property
    def n_rows(self) -> int:
        return len(self.X)

    def mean(self) -> np.ndarray:
        total = np.zeros(self.n_rows)
        for draws in _slices(len(self.coef), self.n_rows):
            total += self._means(draws, slice(None)).sum(axis=0)
        return np.clip(total / len(self.coef), self.values[0], self.values[-1])

    def mean_quantiles(self, q: Sequence[float] | np.ndarray) -> np.ndarray:
        """Rows x q: quantiles, over the draws, of each row's mean."""
        n_draws = len(self.coef)
        # Rows with like predictors need the same small part of each draw's table.
        order = np.argsort(self.X @ self.coef.mean(axis=0))
        places = np.asarray(q) * (n_draws - 1)
        below, above = np.floor(places).astype(np.intp), np.ceil(places).astype(np.intp)
        out = np.empty((self.n_rows, len(places)))
        for block in _slices(self.n_rows, n_draws, _MEANS_BLOCK):
            rows = order[block]
            means = np.empty((len(rows), n_draws))
            for draws in _slices(n_draws, len(rows)):
                means[:, draws] = self._means(draws, rows).T
            means.sort(axis=1)
            out[rows] = means[:, below] + (places - below) * (means[:, above] - means[:, below])
        return np.clip(out, self.values[0], self.values[-1])

    def _means(self, draws: slice, rows: slice | np.ndarray) -> np.ndarray:
        """Draws x rows: each row's mean under each draw."""
        eta, cuts = self.coef[draws] @ self.X[rows].T, self.cuts[draws]
        if self.n_rows * self.cuts.size < _FEW_TERMS:
            return mean_of_levels(special.ndtr, eta, cuts, self.values, _sum_each_draw)

        from .means import interpolate_means

        return interpolate_means(eta, cuts, self.values)

    def logpmf(self, values: np.ndarray) -> np.ndarray:
        def average(edges: np.ndarray, codes: np.ndarray, eta: np.ndarray) -> np.ndarray:
            logs = log_interval(edges[codes] - eta, edges[codes + 1] - eta)
            top = np.maximum(logs.max(axis=2), -1e300)
            with np.errstate(divide="ignore"):
                return top + np.log(np.exp(logs - top[..., None]).mean(axis=2))

        codes = np.minimum(np.searchsorted(self.values, values), len(self.values) - 1)
        return np.where(self.values[codes] == values, self._reduce(average, codes), -np.inf)

    log_density = logpmf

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
