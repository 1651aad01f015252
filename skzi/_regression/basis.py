"""One part's design as the solver wants it: standardised, of full rank, and cut into blocks.

Columns are numbered with the intercept as 0, whether or not the part has one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .bordered import gram, sum_by_cell
from .levels import Levels
from .redundancy import RANK_TOL, find_redundant
from .sample import DENSIFY_CELLS, Part


@dataclass(frozen=True)
class Basis:
    """How a design was standardised."""

    centre: np.ndarray
    scale: np.ndarray
    spread: np.ndarray  # standard deviations, which differ from `scale` for `levels`
    border: np.ndarray  # the ordinary columns that are kept
    levels: np.ndarray  # the columns that `Levels` holds, kept or not
    gram: np.ndarray  # weighted mean products of the `border` columns
    redundant: dict[int, list[int]]  # dropped column -> the columns that determine it

    @property
    def columns(self) -> np.ndarray:
        """The column of each of the part's parameters."""
        return np.concatenate([self.border, self.levels])

    @property
    def in_use(self) -> np.ndarray:
        """Which of the part's parameters stand for a column that is kept."""
        used = np.ones(len(self.scale), dtype=bool)
        used[list(self.redundant)] = False
        return used[self.columns]

    @property
    def has_intercept(self) -> bool:
        return bool(self.border.size and self.border[0] == 0)


@dataclass(frozen=True)
class Piece:
    """A standardised design on one block of rows."""

    matrix: Any  # the border columns, transposed: terms by rows
    loadings: np.ndarray | None = None  # each row's entry in its level's column


def standardise(
    part: Part,
    levels: Levels | None,
    cuts: list[np.ndarray],
    shares: list[np.ndarray],
    penalised: bool,
    absorbed: bool,
) -> tuple[Basis, list[Piece]]:
    """Standardise a design on the rows in `cuts`, whose weights `shares` sum to 1.

    `absorbed` says that cutpoints take the place of the intercept.
    """
    width = part.matrix.shape[1] + 1
    matrix, ordinary = part.matrix, np.arange(width)
    level_columns = np.empty(0, dtype=np.intp)
    if levels is not None:
        level_columns = ordinary[1:][levels.columns]
        ordinary = np.setdiff1d(ordinary, level_columns)
        matrix = matrix[:, ordinary[1:] - 1]
    centre, scale = np.zeros(width), np.ones(width)
    centre[ordinary], scale[ordinary], pieces, products = _scale(
        matrix, cuts, shares, centred=part.intercept or absorbed
    )
    spread = scale.copy()
    loadings: list[Any] = [None] * len(cuts)
    cross, squares = np.empty((0, len(ordinary))), np.empty(0)
    if levels is not None:
        scale[level_columns], spread[level_columns], loadings, squares = _scale_levels(
            levels, cuts, shares
        )
        cross = np.zeros((levels.size, len(ordinary)))
        for rows, share, loading, piece in zip(cuts, shares, loadings, pieces, strict=True):
            cross += sum_by_cell(levels.codes[rows], share * loading, piece, levels.size)
    redundant = find_redundant(products, cross, squares, ordinary, level_columns, penalised)
    dropped = list(redundant)
    kept = ~np.isin(ordinary, dropped) if dropped else np.ones(len(ordinary), dtype=bool)
    kept[0] = part.intercept and not absorbed
    redundant.pop(0, None)
    if not kept.all():
        for i, piece in enumerate(pieces):
            pieces[i] = piece[np.flatnonzero(kept)]
    if levels is not None and dropped:
        unused = np.isin(level_columns, dropped)
        for rows, loading in zip(cuts, loadings, strict=True):
            loading[unused[levels.codes[rows]]] = 0
    products = products[np.ix_(kept, kept)]
    basis = Basis(centre, scale, spread, ordinary[kept], level_columns, products, redundant)
    return basis, [Piece(*pair) for pair in zip(pieces, loadings, strict=True)]


def stays_sparse(matrix: Any) -> bool:
    """Whether a design is large and empty enough to be worked on as a sparse one."""
    n_cells = matrix.shape[0] * matrix.shape[1]
    return sparse.issparse(matrix) and n_cells > max(DENSIFY_CELLS, 5 * matrix.nnz)


def _scale(
    matrix: Any, cuts: list[np.ndarray], shares: list[np.ndarray], centred: bool
) -> tuple[np.ndarray, np.ndarray, list[Any], np.ndarray]:
    """Centres, scales, transposed pieces that start with a row of ones, and mean products."""
    is_sparse = stays_sparse(matrix)
    if sparse.issparse(matrix) and not is_sparse:
        matrix = matrix.toarray()
    pieces: list[Any] = [
        (_sparse_piece if is_sparse else _dense_piece)(matrix, rows) for rows in cuts
    ]
    mean = np.sum([piece @ share for piece, share in zip(pieces, shares, strict=True)], axis=0)
    centre = mean * centred
    centre[0] = 0
    if is_sparse:
        # Centring fills a column in, so it is for those that are nearly full already.
        centre[2 * sum(np.diff(piece.indptr) for piece in pieces) < sum(map(len, cuts))] = 0
    products = np.zeros((len(mean), len(mean)))
    for i, share in enumerate(shares):
        if not is_sparse:
            pieces[i] -= centre[:, None]
        elif centre.any():
            pieces[i] = sparse.csr_array(
                pieces[i] - sparse.csr_array(centre[:, None]) @ pieces[i][[0]]
            )
        products += gram(pieces[i], share, pieces[i])
    squares = products.diagonal()
    variance = squares - (mean - centre) ** 2 if centred else squares
    varies = variance > np.maximum(RANK_TOL * squares, (1e-13 * centre) ** 2)
    scale = np.sqrt(np.where(varies, variance, 1))
    scale[0], varies[0] = 1, centred
    factor = varies / scale
    for i, piece in enumerate(pieces):
        if is_sparse:
            pieces[i] = sparse.csr_array(piece * factor[:, None])
        else:
            piece *= factor[:, None]
    return centre, scale, pieces, products * factor * factor[:, None]


def _dense_piece(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    piece = np.empty((matrix.shape[1] + 1, len(rows)))
    piece[0] = 1
    if matrix.flags.f_contiguous:
        # Any mode but the default lets `take` write straight into its output.
        matrix.T.take(rows, axis=1, out=piece[1:], mode="clip")
    else:
        piece[1:] = matrix.take(rows, axis=0).T
    return piece


def _sparse_piece(matrix: Any, rows: np.ndarray) -> Any:
    ones = sparse.csr_array(np.ones((1, len(rows))))
    return sparse.csr_array(sparse.vstack([ones, matrix[rows].T], format="csr"))


def _scale_levels(
    levels: Levels, cuts: list[np.ndarray], shares: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], np.ndarray]:
    """Scales, standard deviations, each block's loadings, and their mean squares by level.

    A dummy keeps its unit: on the scale of its tiny standard deviation, any step would be huge.
    """
    used, share = np.concatenate(cuts), np.concatenate(shares)
    codes, values = levels.codes[used], levels.values[used]
    present = np.bincount(codes, share * (values != 0), levels.size)
    means = np.bincount(codes, share * values, levels.size)
    squares = np.bincount(codes, share * values**2, levels.size)
    scale = np.sqrt(np.divide(squares, present, out=np.ones(levels.size), where=squares > 0))
    spread = np.sqrt(np.maximum(squares - means**2, 0))
    loadings = [levels.values[rows] / scale[levels.codes[rows]] for rows in cuts]
    return scale, spread, loadings, squares / scale**2
