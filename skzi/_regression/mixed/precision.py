"""The precision matrix of the random effects given y: its pattern, factors and inverse.

A matrix is a vector of the entries in the pattern. Of the inverse, only those are ever formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from .. import tolerances
from . import compiled

# Exact traces are taken while they need fewer operations than this: some hundredths of a second.
_CHEAP_TRACES = 10**9
# Beyond that, so many probes leave a standard error three or four digits.
N_PROBES = 32
# From this width of the tail on, conjugate gradients go first, for at most so many iterations.
WIDE_TAIL, _MOST_ITERATIONS = 500, 200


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

    def tail_of(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The trailing columns as a dense upper triangle."""
        width = self.size - self.n_leading
        tail = np.empty((width, width)) if out is None else out
        tail.fill(0)
        tail.reshape(-1)[self._tail_places] = values[self.starts[self.n_leading] :]
        return tail

    def from_tail(self, tail: np.ndarray) -> np.ndarray:
        """A matrix with these trailing columns, and zeros in the leading ones."""
        values = np.zeros(len(self.rows))
        values[self.starts[self.n_leading] :] = tail.take(self._tail_places)
        return values

    @property
    def has_wide_tail(self) -> bool:
        """Whether conjugate gradients cost far less than the factors."""
        return self.size - self.n_leading >= WIDE_TAIL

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

    def traces(self, changes: np.ndarray, n_exact: int) -> np.ndarray:
        whitened = changes * self.inverse
        return whitened @ whitened.T


class Unsolved(Exception):
    """Conjugate gradients did not converge, as when large counts tie the effects closely."""


class Uncoupled:
    """Stands in for dear `Factors` on the way to a mode or a maximum.

    Its determinant and its inverse are those of the diagonal. Only `solve` heeds the other entries:
    by conjugate gradients, which raise `Unsolved` if they fail.
    """

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self.pattern, self.diagonal = pattern, Diagonal(values[pattern.diagonal])
        self.definite = self.diagonal.definite  # until a solve shows otherwise
        halved = values * pattern.multiplicity / 2
        self.half = sparse.csc_array((halved, pattern.rows, pattern.starts), (pattern.size,) * 2)

    def log_determinant(self) -> float:
        return self.diagonal.log_determinant()

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        def inner(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return np.einsum("ij,ij->j", one, other) + tolerances.LEAST_POSITIVE

        residual, scale = np.array(vectors, ndmin=2).T.copy(), self.diagonal.inverse[:, None]
        out, direction, other_half = np.zeros_like(residual), scale * residual, self.half.T
        left = first = inner(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            product = self.half @ direction + other_half @ direction
            curvature = inner(direction, product)
            if not (curvature > 0).all():
                self.definite = False
                break
            out += left / curvature * direction
            residual -= left / curvature * product
            before, left = left, inner(residual, scaled := scale * residual)
            if (left <= tolerances.ROUGH_RESIDUAL**2 * first + tolerances.NEARLY_NOTHING).all():
                break
            direction = scaled + left / before * direction
        else:
            raise Unsolved
        return out.T.reshape(vectors.shape)

    @cached_property
    def inverse(self) -> np.ndarray:
        out = np.zeros(len(self.pattern.rows))
        out[self.pattern.diagonal] = self.diagonal.inverse
        return out

    def traces(self, changes: np.ndarray, n_exact: int) -> np.ndarray:
        return self.diagonal.traces(changes[:, self.pattern.diagonal], n_exact)


class Factors:
    """The factors of a precision matrix, or of a definite one near it if it is not `definite`."""

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self.pattern, self.lower = pattern, np.empty(len(values))
        self.definite, shift = True, 0.0
        while (failed := self._factorise(values, shift)) and np.isfinite(shift):
            shift = 4 * shift + 0.5
        self.definite = self.definite and not (shift or failed)

    def _factorise(self, values: np.ndarray, shift: float) -> bool:
        """With `shift` added along the tail's diagonal. Returns whether the tail has no root."""
        pattern, tail = self.pattern, self.pattern.tail_of(values)
        self.definite = compiled.eliminate(
            pattern.starts, pattern.rows, values.copy(), tail, self.lower, tolerances.LEAST_PIVOT
        )
        # LAPACK sees the transpose, so that no matrix is copied into its order.
        self.root, failed = tail.T, 0
        if tail.size:
            tail[np.diag_indices_from(tail)] += shift
            self.root, failed = lapack.dpotrf(tail.T, lower=True, clean=False, overwrite_a=True)
        return bool(failed)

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
        """Its upper triangle."""
        if not self.root.size:
            return np.empty((0, 0))
        return lapack.dpotri(self.root, lower=True)[0].T

    @cached_property
    def inverse(self) -> np.ndarray:
        pattern = self.pattern
        out = pattern.from_tail(self._tail_inverse)
        compiled.invert(pattern.starts, pattern.rows, self.lower, self._tail_inverse, out)
        return out

    def traces(self, changes: np.ndarray, n_exact: int) -> np.ndarray:
        """tr(H⁻¹ A H⁻¹ B), for each two rows A and B of `changes`.

        The tail's share costs the cube of its width for each row. Where that is dear, it is exact
        among the last `n_exact` rows, and for the others it is estimated from a few probes.
        """
        pattern, width, size = self.pattern, len(self.root), len(changes)
        if size * width**3 <= _CHEAP_TRACES or width <= N_PROBES:
            n_exact = size
        n_rough = size - n_exact
        starts, rows, end = pattern.starts, pattern.rows, pattern.starts[pattern.n_leading]
        lower_changes, weights = np.array(changes, order="C"), np.zeros((size, end))
        probed = np.empty((size, width * N_PROBES if n_rough else 0))
        whitened, tail_change = np.empty((n_exact, width * (width + 1) // 2)), None
        for number, change in enumerate(lower_changes):
            tail_change = pattern.tail_of(change, tail_change)
            compiled.eliminate_change(starts, rows, self.lower, change, tail_change)
            compiled.weigh_change(
                starts, rows, self.lower, change, self.inverse, self._tail_inverse, weights[number]
            )
            if probed.size:
                probed[number] = self._probed(tail_change)
            if whitened.size and number >= n_rough:
                whitened[number - n_rough] = self._whitened(tail_change)
        of_tail = probed @ probed.T
        of_tail[n_rough:, n_rough:] = 2 * (whitened @ whitened.T)
        return lower_changes[:, :end] @ weights.T + of_tail

    def _whitened(self, tail_change: np.ndarray) -> np.ndarray:
        """L⁻¹ change L⁻ᵀ for the tail's root L, as a vector with half its inner products."""
        half = lapack.dsygst(tail_change.T, self.root, lower=True, overwrite_a=True)[0]
        half[np.diag_indices_from(half)] *= np.sqrt(0.5)
        return lapack.dtrttp(half, uplo="L")[0]

    def _probed(self, tail_change: np.ndarray) -> np.ndarray:
        """The same matrix times the probes. On average that keeps its inner products."""
        product = blas.dsymm(1.0, tail_change.T, self._probes, lower=True)
        return blas.dtrsm(1.0, self.root, product, lower=True, overwrite_b=True).ravel("F")

    @cached_property
    def _probes(self) -> np.ndarray:
        """L⁻ᵀ times vectors of signs. Each effect is in just one, so a diagonal comes out exact."""
        places = np.arange(len(self.root))
        probes = np.zeros((len(places), N_PROBES))
        probes[places, places % N_PROBES] = np.random.default_rng(0).choice([-1, 1], len(places))
        return blas.dtrsm(1.0, self.root, probes, lower=True, trans_a=True)


def factorise(pattern: Pattern, values: np.ndarray) -> Diagonal | Factors:
    return Diagonal(values) if len(values) == pattern.size else Factors(pattern, values)
