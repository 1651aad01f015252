"""Symmetric matrices with a large block that is cheap to invert, and a small dense border.

The cheap block belongs to a law's banded constants (tridiagonal) or to the dummies of a factor with
many levels (block-diagonal, as a level has one coefficient in each part). Every solve eliminates
it first, so that nothing costs the square of its size. Parameters are ordered border first.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._runtime.saved import saved
from .. import tolerances

# Products are faster in sparse form from this order on, and up to this share of entries.
_LEAST_SPARSE_ORDER, _MOST_SPARSE_SHARE = 200, 0.06


def gram(one: Any, weights: Any, other: Any) -> np.ndarray:
    """one diag(weights) other', for transposed designs."""
    return _dense(_gram(one, weights, other))


def _dense(matrix: Any) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray(order="C")


def _gram(one: Any, weights: Any, other: Any) -> Any:
    """Sparse if both designs are."""
    if other.shape[0] < one.shape[0]:
        return _gram(other, weights, one).T
    if isinstance(one, sparse.csr_array) and np.ndim(weights):
        # SciPy would go by way of another format.
        entries = one.data * weights[one.indices], one.indices, one.indptr
        return sparse.csr_array(entries, shape=one.shape) @ other.T
    return (one * weights) @ other.T


def grams(triples: list[tuple[Any, Any, Any]]) -> list[Any]:
    """`gram` of each (one, weights, other), left sparse if both designs are.

    A narrow product is slow for its size, so those of one design with itself are made as one.
    """
    design = triples[0][0] if triples else None
    if design is None or design.shape[1] < 1000:
        return [_gram(*triple) for triple in triples]
    same = [i for i, (one, _, other) in enumerate(triples) if one is design and other is design]
    found: dict[int, np.ndarray] = {}
    if len(same) > 1 and isinstance(design, np.ndarray) and len(design) <= 64:
        n_terms, n_rows = design.shape
        stacked = np.empty((len(same), n_terms, n_rows))
        for layer, i in zip(stacked, same, strict=True):
            np.multiply(design, triples[i][1], out=layer)
        products = stacked.reshape(len(same) * n_terms, n_rows) @ design.T
        found = dict(zip(same, products.reshape(len(same), n_terms, n_terms), strict=True))
    return [found[i] if i in found else _gram(*triple) for i, triple in enumerate(triples)]


def inverse_root(matrix: np.ndarray) -> np.ndarray | None:
    """A triangular factor of the inverse; None unless the matrix is positive definite."""
    if not matrix.size:
        return matrix
    root, failed = linalg.lapack.dpotrf(matrix.T, lower=True)
    return None if failed else linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0].T


def add_to(out: np.ndarray, matrix: Any) -> None:
    """Add a dense matrix, or a sparse one without repeated entries."""
    if isinstance(matrix, np.ndarray):
        out += matrix
    else:
        entries = matrix.tocoo()
        out[entries.row, entries.col] += entries.data


def thinned(matrix: np.ndarray) -> Any:
    """Sparse if that makes its products faster, as with the sums in two factors' cells."""
    if min(matrix.shape) < _LEAST_SPARSE_ORDER:
        return matrix
    places = np.flatnonzero(matrix != 0)
    if len(places) > _MOST_SPARSE_SHARE * matrix.size:
        return matrix
    rows, columns = np.divmod(places, matrix.shape[1])
    return sparse.csr_array((matrix[rows, columns], (rows, columns)), shape=matrix.shape)


def sum_by_cell(
    cells: np.ndarray, weights: np.ndarray, matrix: Any, n_cells: int, out: np.ndarray | None = None
) -> np.ndarray:
    """Cells by terms: weighted sums of a transposed design in each cell, added to any `out`."""
    n_terms, n_rows = matrix.shape
    if isinstance(matrix, np.ndarray) and n_terms <= 4:
        sums = [np.bincount(cells, weights * row, n_cells) for row in matrix]
        total = np.array(sums).reshape(n_terms, n_cells).T
    else:
        shape = n_cells, n_rows
        total = sparse.csc_array((weights, cells, np.arange(n_rows + 1)), shape=shape) @ matrix.T
    if out is None:
        return _dense(total)
    add_to(out, total)
    return out


@saved("diagonal_blocks")
@dataclass(frozen=True)
class DiagonalBlocks:
    """Small square blocks along the diagonal: levels by parts by parts."""

    blocks: np.ndarray

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add values at entries inside the blocks, and at their mirror images."""
        width, shape = self.blocks.shape[1], self.blocks.shape
        sums = np.bincount(rows * width + columns % width, values, self.blocks.size).reshape(shape)
        self.blocks[:] += sums if rows is columns else sums + sums.transpose(0, 2, 1)

    def add_to_diagonal(self, values: np.ndarray) -> None:
        slots = np.arange(self.blocks.shape[1])
        self.blocks[:, slots, slots] += values.reshape(len(self.blocks), -1)

    def diagonal(self) -> np.ndarray:
        return self.blocks.diagonal(axis1=1, axis2=2).ravel()

    def dot(self, vectors: Any) -> Any:
        if sparse.issparse(vectors):
            places = np.arange(len(self.blocks) + 1)
            return sparse.bsr_array((self.blocks, places[:-1], places)).tocsr() @ vectors
        by_level = vectors.reshape(*self.blocks.shape[:2], vectors.size // len(vectors))
        return (self.blocks @ by_level).reshape(vectors.shape)

    def inverse_for_step(self, gradient: np.ndarray, radius: float) -> "DiagonalBlocks":
        """A positive definite inverse under which no level moves by much more than `radius`."""
        values, vectors = np.linalg.eigh(self.blocks)
        pull = np.abs(np.einsum("lij,li->lj", vectors, gradient.reshape(values.shape)))
        largest = np.abs(values).max(axis=1, keepdims=True)
        # Where the objective is not concave, its curvature says little about how far to go.
        values = np.where(values < 0, np.maximum(-values, 0.1 * largest), values)
        rounding = tolerances.SUMMED_ROUNDING * largest + tolerances.NEARLY_NOTHING
        floor = np.maximum(pull / radius, rounding)
        return self._from_spectrum(vectors, 1 / np.maximum(values, floor))

    def inverse_for_errors(self, floor: float) -> tuple["DiagonalBlocks", "DiagonalBlocks"]:
        """The inverse along the directions whose curvature is above `floor`, and along the rest."""
        values, vectors = np.linalg.eigh(self.blocks)
        rounding = tolerances.SUMMED_ROUNDING * values.max(axis=1, keepdims=True)
        is_flat = values <= np.maximum(floor, rounding)
        inverse = 1 / np.maximum(np.abs(values), tolerances.LEAST_CURVATURE)
        bounded = self._from_spectrum(vectors, inverse * ~is_flat)
        return bounded, self._from_spectrum(vectors, inverse * is_flat)

    @staticmethod
    def _from_spectrum(vectors: np.ndarray, values: np.ndarray) -> "DiagonalBlocks":
        return DiagonalBlocks((vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1))


@saved("tridiagonal")
@dataclass(frozen=True)
class Tridiagonal:
    """A positive semi-definite tridiagonal matrix, in SciPy's upper banded form."""

    bands: np.ndarray

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add values on the diagonal, or else beside it and at their mirror images."""
        band = 1 if rows is columns else 0
        self.bands[band] += np.bincount(np.maximum(rows, columns), values, self.bands.shape[1])

    def add_to_diagonal(self, values: np.ndarray) -> None:
        self.bands[1] += values

    def diagonal(self) -> np.ndarray:
        return self.bands[1]

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        beside, diagonal = self.bands[0, 1:], self.bands[1]
        out = vectors.T * diagonal
        out[..., 1:] += vectors.T[..., :-1] * beside
        out[..., :-1] += vectors.T[..., 1:] * beside
        return out.T

    def inverse(self) -> "TridiagonalInverse":
        bands = self.bands.copy()
        # A constant that lies far from all its rows has no curvature at all.
        bands[1] += tolerances.ROUNDING * (bands[1] + bands[1].mean()) + tolerances.NEARLY_NOTHING
        return TridiagonalInverse(bands, _banded_root(bands))

    def inverse_for_step(self, gradient: np.ndarray, radius: float) -> "TridiagonalInverse":
        """The plain inverse: the likelihood is concave in banded constants."""
        return self.inverse()

    def inverse_for_errors(self, floor: float) -> tuple["TridiagonalInverse", None]:
        """The plain inverse: with the border held, neighbours bound every constant."""
        return self.inverse(), None


@saved("tridiagonal_inverse")
@dataclass(frozen=True)
class TridiagonalInverse:
    """The inverse of a tridiagonal matrix, held as its Cholesky factor."""

    bands: np.ndarray
    root: np.ndarray

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        if not vectors.size:
            return vectors  # older SciPy cannot solve an empty system
        return linalg.lapack.dpbtrs(self.root, vectors)[0]

    def diagonal(self) -> np.ndarray:
        """From the pivots of an elimination in each direction."""
        mirrored = np.array([np.roll(self.bands[0, ::-1], 1), self.bands[1, ::-1]])
        backward = _banded_root(mirrored)[1, ::-1]
        return 1 / np.abs(self.root[1] ** 2 + backward**2 - self.bands[1])


def _banded_root(bands: np.ndarray) -> np.ndarray:
    """The Cholesky factor. SciPy's checks cost more than a few constants do."""
    root, failed = linalg.lapack.dpbtrf(bands)
    if failed:
        raise np.linalg.LinAlgError("The curvature in the law's constants is not positive.")
    return root


CheapInverse = DiagonalBlocks | TridiagonalInverse


@saved("bordered")
@dataclass(frozen=True)
class Bordered:
    """The matrix [[border, cross'], [cross, cheap]]."""

    border: np.ndarray
    cross: np.ndarray
    cheap: DiagonalBlocks | Tridiagonal | None

    @classmethod
    def dense(cls, matrix: np.ndarray) -> "Bordered":
        return cls(matrix, np.empty((0, len(matrix))), None)

    def add_to_diagonal(self, values: np.ndarray) -> None:
        size = len(self.border)
        self.border.reshape(-1)[:: size + 1] += values[:size]
        if self.cheap is not None:
            self.cheap.add_to_diagonal(values[size:])

    def diagonal(self) -> np.ndarray:
        cheap = np.empty(0) if self.cheap is None else self.cheap.diagonal()
        return np.concatenate([self.border.diagonal(), cheap])

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        if self.cheap is None:
            return self.border @ vectors
        top, bottom = np.split(vectors, [len(self.border)])
        return np.concatenate(
            [self.border @ top + self.cross.T @ bottom, self.cross @ top + self.cheap.dot(bottom)]
        )

    def eliminate(self, inverse: CheapInverse) -> tuple[Any, np.ndarray]:
        """How the cheap parameters follow the border, and the border's Schur complement.

        The former is sparse if a wide border meets each level in few places.
        """
        cross = thinned(self.cross) if isinstance(inverse, DiagonalBlocks) else self.cross
        coupling = inverse.dot(cross) if self.cross.size else cross
        schur = cross.T @ coupling
        if sparse.issparse(schur):
            schur = schur.T.toarray()  # the same matrix, held by rows
        return coupling, np.subtract(self.border, schur, out=schur)


@saved("bordered_inverse")
@dataclass(frozen=True)
class Inverse:
    """The inverse of a `Bordered` matrix: factor factor', plus `cheap` in the last entries."""

    factor: np.ndarray
    cheap: CheapInverse | None = None
    n_border: int = 0

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        out = self.factor @ (self.factor.T @ vectors)
        if self.cheap is not None:
            out[self.n_border :] += self.cheap.dot(vectors[self.n_border :])
        return out

    def cheap_diagonal(self) -> np.ndarray:
        """What the cheap block adds to each diagonal entry."""
        out = np.zeros(len(self.factor))
        if self.cheap is not None:
            out[self.n_border :] = self.cheap.diagonal()
        return out

    def diagonal(self) -> np.ndarray:
        return (self.factor**2).sum(axis=1) + self.cheap_diagonal()

    def flat_levels(self, unit: float) -> np.ndarray:
        """In the inverse along flat directions, the levels that are flat by themselves."""
        return self.cheap_diagonal() * unit > tolerances.FLAT_LEVEL_VARIANCE
