"""Training data as the solvers want it: standardised, of full rank, and cut into blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .densities import saturated_poisson

# A block's design and working vectors stay in the processor's cache.
BLOCK_ROWS = 4096
SPARSE_BLOCK_ROWS = 65536
# A sparse design this small is faster, and better conditioned, as a centred dense one.
DENSIFY_CELLS = 100_000
MERGE_ROWS = 500
# A column is redundant if the earlier ones leave less than this share of its variance.
RANK_TOL = 1e-12


@dataclass(frozen=True)
class Sample:
    """Rows in the user's units. The designs have no intercept; `Z` may be `X` itself."""

    X: Any
    Z: Any
    y: np.ndarray
    weights: np.ndarray
    exposure: np.ndarray | None = None


@dataclass(frozen=True)
class Basis:
    """How one part's design was standardised. Index 0 is the intercept."""

    centre: np.ndarray
    scale: np.ndarray
    kept: np.ndarray
    gram: np.ndarray  # weighted mean products of the kept columns
    redundant: dict[int, list[int]]  # dropped column -> the columns that determine it

    @property
    def size(self) -> int:
        return len(self.kept)

    def to_user(self, values: np.ndarray) -> np.ndarray:
        """Map coefficients (the first axis) to the user's units, with 0 for dropped columns."""
        out = np.zeros((len(self.scale), *values.shape[1:]))
        out[self.kept] = (values.T / self.scale[self.kept]).T
        out[0] -= self.centre[1:] @ out[1:]
        return out


@dataclass(frozen=True)
class Block:
    """Rows that are all zeros or all positive. Designs are transposed: terms by rows."""

    rows: np.ndarray
    X: Any
    Z: Any
    weights: np.ndarray
    offset: Any
    positive: bool
    y: np.ndarray
    log_y: np.ndarray
    distinct: np.ndarray  # y is distinct[codes]
    codes: np.ndarray
    constant: float  # the share of the log-likelihood that no parameter touches


@dataclass(frozen=True)
class Data:
    """The blocks, and what is needed to return to the user's units."""

    blocks: list[Block]
    count: Basis
    zero: Basis
    total_weight: float
    zero_weight: float
    n_rows: int

    @property
    def unit(self) -> float:
        """The weight that tolerances take for one observation: 1, unless weights are extreme."""
        mean = self.total_weight / self.n_rows
        return max(min(mean, 1.0), 1e-3 * mean)


def merge_repeats(sample: Sample, clusters: np.ndarray | None) -> tuple[Sample, np.ndarray | None]:
    """Merge the equal rows of a small sample, and sort them.

    Under separation rounding decides the estimates. In this one form, weighted, repeated and
    shuffled rows round alike.
    """
    n_rows, split = sample.X.shape
    if n_rows > MERGE_ROWS or n_rows * (split + sample.Z.shape[1]) > DENSIFY_CELLS:
        return sample, clusters
    designs = [m.toarray() if sparse.issparse(m) else m for m in (sample.X, sample.Z)]
    extras = [np.ones(n_rows) if v is None else v for v in (sample.exposure, clusters)]
    used = sample.weights > 0
    table = np.column_stack([*designs, sample.y, *extras])[used]
    rows, codes = np.unique(table, axis=0, return_inverse=True)
    X, weights = rows[:, :split], np.bincount(codes.ravel(), sample.weights[used])
    Z = X if sample.Z is sample.X else rows[:, split:-3]
    merged = Sample(X, Z, rows[:, -3], weights, None if sample.exposure is None else rows[:, -2])
    return merged, None if clusters is None else rows[:, -1].astype(np.intp)


def gram(A: Any, weights: np.ndarray, B: Any) -> np.ndarray:
    """A diag(weights) B', for transposed designs."""
    product = (A * weights) @ B.T
    return product if isinstance(product, np.ndarray) else product.toarray()


def prepare(sample: Sample, penalised: bool = False) -> Data:
    """Arrange the rows that carry information: positive weight and positive exposure."""
    y, weights, exposure = sample.y, sample.weights, sample.exposure
    used = weights > 0 if exposure is None else (weights > 0) & (exposure > 0)
    if not used.any():
        raise ValueError("No row has both a positive weight and a positive exposure.")
    is_sparse = sparse.issparse(sample.X) and len(y) * sample.X.shape[1] > DENSIFY_CELLS
    size = SPARSE_BLOCK_ROWS if is_sparse else BLOCK_ROWS
    zeros, positives = np.flatnonzero(used & (y == 0)), np.flatnonzero(used & (y > 0))
    cuts = [rows[i : i + size] for rows in (zeros, positives) for i in range(0, len(rows), size)]
    total = float(weights[used].sum())
    shares = [weights[rows] / total for rows in cuts]
    count, X = _standardise(sample.X, cuts, shares, penalised)
    zero, Z = (
        (count, X) if sample.Z is sample.X else _standardise(sample.Z, cuts, shares, penalised)
    )
    blocks = []
    for rows, x, z in zip(cuts, X, Z, strict=True):
        w, positive = weights[rows], bool(y[rows[0]] > 0)
        counts = y[rows] if positive else np.empty(0)
        distinct, codes = np.unique(counts, return_inverse=True)
        constant = float(w @ saturated_poisson(distinct)[codes]) if positive else 0.0
        offset = 0.0 if exposure is None else np.log(exposure[rows])
        blocks.append(
            Block(
                rows, x, z, w, offset, positive, counts, np.log(counts), distinct, codes, constant
            )
        )
    return Data(blocks, count, zero, total, float(weights[zeros].sum()), int(used.sum()))


def _standardise(
    matrix: Any, cuts: list[np.ndarray], shares: list[np.ndarray], penalised: bool
) -> tuple[Basis, list[Any]]:
    if sparse.issparse(matrix) and matrix.shape[0] * matrix.shape[1] <= DENSIFY_CELLS:
        matrix = matrix.toarray()
    scaler = _scale_sparse if sparse.issparse(matrix) else _scale_dense
    centre, scale, pieces = scaler(matrix, cuts, shares)
    products = np.sum([gram(p, s, p) for p, s in zip(pieces, shares, strict=True)], axis=0)
    redundant = _find_redundant(products, penalised)
    kept = np.array([j for j in range(len(scale)) if j not in redundant])
    if redundant:
        for i, piece in enumerate(pieces):
            pieces[i] = piece[kept]
    return Basis(centre, scale, kept, products[np.ix_(kept, kept)], redundant), pieces


def _scale_dense(
    matrix: np.ndarray, cuts: list[np.ndarray], shares: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[Any]]:
    pieces = [np.vstack([np.ones(len(rows)), matrix.T[:, rows]]) for rows in cuts]
    pieces = [np.ascontiguousarray(pieces.pop(0)) for _ in cuts]
    centre = np.sum([p @ s for p, s in zip(pieces, shares, strict=True)], axis=0)
    centre[0] = 0
    for piece in pieces:
        piece -= centre[:, None]
    # Dividing by the largest entry first keeps the squares in range.
    peak = np.max([np.abs(piece).max(axis=1) for piece in pieces], axis=0)
    constant = peak <= 1e-13 * np.abs(centre)
    peak[constant] = 1
    squares = [(p / peak[:, None]) ** 2 @ s for p, s in zip(pieces, shares, strict=True)]
    scale = np.where(constant, 1, peak * np.sqrt(np.sum(squares, axis=0)))
    scale[0] = 1
    for piece in pieces:
        piece *= (~constant / scale)[:, None]
    return centre, scale, pieces


def _scale_sparse(
    matrix: Any, cuts: list[np.ndarray], shares: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[Any]]:
    ones = [sparse.csr_array(np.ones((1, len(rows)))) for rows in cuts]
    pieces = [
        sparse.vstack([one, matrix[rows].T], format="csr")
        for one, rows in zip(ones, cuts, strict=True)
    ]
    mean = np.sum([p @ s for p, s in zip(pieces, shares, strict=True)], axis=0)
    square = np.sum([(p * p) @ s for p, s in zip(pieces, shares, strict=True)], axis=0)
    variance = square - mean**2
    varies = variance > RANK_TOL * square
    scale = np.sqrt(np.where(varies, variance, 1))
    varies[0] = True
    factor = (varies / scale)[:, None]
    return np.zeros(len(scale)), scale, [sparse.csr_array(p * factor) for p in pieces]


def _find_redundant(products: np.ndarray, penalised: bool) -> dict[int, list[int]]:
    """Columns that earlier ones determine. A penalty identifies all but the constant ones."""
    size = len(products)
    if penalised:
        return {j: [] for j in range(size) if products[j, j] == 0}
    # Rows of `inverse` are the kept columns made orthonormal, as in Gram-Schmidt.
    inverse = np.zeros((size, size))
    redundant = {}
    for j in range(size):
        loadings = inverse[:j, :j] @ products[:j, j]
        combination = loadings @ inverse[:j, :j]
        left = products[j, j] - loadings @ loadings
        # Rounding error in `left` grows with the size of the combination.
        if left <= RANK_TOL * products[j, j] + 1e-14 * (combination @ combination):
            redundant[j] = [i for i in range(1, j) if abs(combination[i]) > 1e-5]
        else:
            inverse[j, : j + 1] = np.append(-combination, 1) / np.sqrt(left)
    return redundant
