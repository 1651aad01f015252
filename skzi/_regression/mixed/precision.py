"""The precision matrix of the random effects given y: its pattern, factors and inverse.

A matrix is a vector of the entries in the pattern. Of the inverse, only those are ever formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from .. import tolerances
from . import compiled


@dataclass(frozen=True)
class Pattern:
    """The pairs of effects that share a row of the data, as a lower triangle by columns."""

    starts: np.ndarray
    rows: np.ndarray
    n_leading: int  # the effects that are eliminated one by one; the rest form a dense tail

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def columns(self) -> np.ndarray:
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    @cached_property
    def multiplicity(self) -> np.ndarray:
        """How often each entry occurs in the whole symmetric matrix."""
        return np.where(self.rows == self.columns, 1.0, 2.0)

    @property
    def diagonal(self) -> np.ndarray:
        return self.starts[:-1]

    @cached_property
    def _tail_places(self) -> np.ndarray:
        first, width = self.starts[self.n_leading], self.size - self.n_leading
        return (self.columns[first:] - self.n_leading) * width + self.rows[first:] - self.n_leading

    def identity(self) -> np.ndarray:
        return 2 - self.multiplicity

    def tail_of(self, values: np.ndarray) -> np.ndarray:
        """The trailing columns as a dense upper triangle."""
        width = self.size - self.n_leading
        tail = np.zeros(width * width)
        tail[self._tail_places] = values[self.starts[self.n_leading] :]
        return tail.reshape(width, width)

    def from_tail(self, tail: np.ndarray) -> np.ndarray:
        """A matrix with these trailing columns, and zeros in the leading ones."""
        values = np.zeros(len(self.rows))
        values[self.starts[self.n_leading] :] = tail.take(self._tail_places)
        return values

    def work(self) -> float:
        """About how many slow operations one factorisation takes."""
        lengths = np.diff(self.starts[: self.n_leading + 1]).astype(float)
        return float(lengths @ lengths) + (self.size - self.n_leading) ** 3 / 30


class Diagonal:
    """`Factors` for one effect in each row, as with random intercepts. It needs no compiling."""

    def __init__(self, values: np.ndarray) -> None:
        self.definite = bool(values.min(initial=1) > tolerances.LEAST_PIVOT)
        if not self.definite:
            values = np.where(values > tolerances.LEAST_PIVOT, values, np.maximum(-values, 1))
        self.inverse = 1 / values

    def log_determinant(self) -> float:
        return -float(np.log(self.inverse).sum())

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        return vectors * self.inverse

    def inverse_change(self, change: np.ndarray) -> np.ndarray:
        return -change * self.inverse**2


class Factors:
    """The factors of a precision matrix, or of a definite one near it if it is not `definite`."""

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self.pattern, self.lower = pattern, np.empty(len(values))
        tail = pattern.tail_of(values)
        self.definite = compiled.eliminate(
            pattern.starts, pattern.rows, values.copy(), tail, self.lower, tolerances.LEAST_PIVOT
        )
        # LAPACK sees the transpose, so that no matrix is copied into its order.
        self.root, shift = tail.T, 0.5
        while tail.size:
            self.root, failed = lapack.dpotrf(tail.T, lower=True)
            if not failed or not np.isfinite(shift):
                break
            self.definite = False
            tail[np.diag_indices_from(tail)] += shift
            shift *= 4

    def log_determinant(self) -> float:
        pivots = self.lower[self.pattern.starts[: self.pattern.n_leading]]
        return float(np.log(pivots).sum() + 2 * np.log(self.root.diagonal()).sum())

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse times a vector, or times each row of a matrix."""
        pattern, out = self.pattern, np.array(vectors, ndmin=2, order="C")
        leading = pattern.n_leading
        compiled.solve_lower(pattern.starts, pattern.rows, self.lower, leading, out)
        if self.root.size:
            out[:, leading:] = lapack.dpotrs(self.root, out[:, leading:].T, lower=True)[0].T
        compiled.solve_upper(pattern.starts, pattern.rows, self.lower, leading, out)
        return out.reshape(vectors.shape)

    @cached_property
    def _tail_inverse(self) -> np.ndarray:
        if not self.root.size:
            return np.empty((0, 0))
        half = lapack.dpotri(self.root, lower=True)[0]
        return np.ascontiguousarray(half + np.tril(half, -1).T)

    @cached_property
    def inverse(self) -> np.ndarray:
        pattern = self.pattern
        out = pattern.from_tail(self._tail_inverse)
        compiled.invert(pattern.starts, pattern.rows, self.lower, self._tail_inverse, out)
        return out

    def inverse_change(self, change: np.ndarray) -> np.ndarray:
        """The derivative of `inverse` as the matrix moves along `change`."""
        pattern, tail = self.pattern, self._tail_inverse
        starts, rows = pattern.starts, pattern.rows
        change, tail_change = change.copy(), pattern.tail_of(change)
        compiled.eliminate_change(starts, rows, self.lower, change, tail_change)
        if tail.size:
            tail_change = tail @ blas.dsymm(-1.0, tail_change.T, tail.T, lower=True)
        out = pattern.from_tail(tail_change)
        compiled.invert_change(
            starts, rows, self.lower, change, self.inverse, tail, tail_change, out
        )
        return out


def factorise(pattern: Pattern, values: np.ndarray) -> Diagonal | Factors:
    return Diagonal(values) if len(values) == pattern.size else Factors(pattern, values)
