"""A problem as the solver wants it: standardised, of full rank, and cut into batches of rows.

`prepare` leads. Columns are numbered with the intercept as 0, whether or not a part has one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._runtime.limits import MANY_LEVELS
from ..._runtime.saved import saved
from .. import tolerances
from ..laws.contract import Law, Outcomes, at_rows
from ..training.problem import DENSIFY_CELLS, Part, Problem
from .bordered import gram, sum_by_cell, thinned

# A batch's design and working vectors stay in the processor's cache.
BATCH_ROWS = 8192
SPARSE_BATCH_ROWS = 65536


@saved("basis")
@dataclass(frozen=True)
class Basis:
    """How a design was standardised."""

    centre: np.ndarray
    scale: np.ndarray
    spread: np.ndarray  # standard deviations, which differ from `scale` for `levels`
    border: np.ndarray  # the ordinary columns that are kept
    levels: np.ndarray  # the columns that `Levels` holds, kept or not
    gram: np.ndarray  # weighted mean products of the `border` columns
    redundant: dict[int, dict[int, float]]  # as `_find_redundant` gives them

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


@saved("piece")
@dataclass(frozen=True)
class Piece:
    """A standardised design on one batch of rows."""

    matrix: Any  # the border columns, transposed: terms by rows
    loadings: np.ndarray | None = None  # each row's entry in its level's column


@dataclass(frozen=True)
class Levels:
    """Neighbouring columns of a design, of which each row uses at most one.

    Their block of the Hessian is diagonal, and costs almost nothing.
    """

    columns: slice
    codes: np.ndarray  # by row: which of them, or 0 if none
    values: np.ndarray  # by row: its entry, or 0 if none

    @property
    def size(self) -> int:
        return self.columns.stop - self.columns.start


@saved("batch")
@dataclass(frozen=True)
class Batch:
    """Rows to which one formula of the law applies."""

    rows: np.ndarray  # positions in the problem
    y: Outcomes
    weights: np.ndarray
    pieces: dict[str, Piece]
    offsets: dict[str, np.ndarray]
    known: dict[str, np.ndarray]
    codes: np.ndarray | None  # each row's level, if the data have levels


class Data:
    """The batches, and what is needed to return to the user's units."""

    def __init__(self, batches: list[Batch], bases: dict[str, Basis], n_levels: int) -> None:
        self.batches, self.bases = batches, bases
        self.n_levels = n_levels  # of the one factor whose dummies are eliminated first
        self.total_weight = float(sum(batch.weights.sum() for batch in batches))
        self.n_rows = sum(len(batch.rows) for batch in batches)
        # The weight that tolerances take for one observation: 1, unless weights are extreme.
        mean_weight = self.total_weight / self.n_rows
        self.unit = max(min(mean_weight, 1.0), tolerances.LEAST_UNIT * mean_weight)

    @property
    def y(self) -> np.ndarray:
        return np.concatenate([batch.y.values for batch in self.batches])

    @property
    def weights(self) -> np.ndarray:
        return np.concatenate([batch.weights for batch in self.batches])

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate([batch.rows for batch in self.batches])

    @property
    def is_dense(self) -> bool:
        pieces = self.batches[0].pieces.values()
        return not self.n_levels and all(isinstance(each.matrix, np.ndarray) for each in pieces)

    def with_weights(self, weights: np.ndarray) -> "Data":
        """The same rows in the same standardised units, with other weights by row."""
        batches = [replace(batch, weights=weights[batch.rows]) for batch in self.batches]
        return Data(batches, self.bases, self.n_levels)

    def subsample(self, law: Law, chosen: Sequence[np.ndarray], stride: int) -> "Data":
        """The `chosen` positions in each batch: about one row in `stride`."""
        by_kind: dict[int, list[tuple[Batch, np.ndarray]]] = {}
        for batch, positions in zip(self.batches, chosen, strict=True):
            if positions.size:
                kind = int(law.kinds(batch.y.values[:1])[0])
                by_kind.setdefault(kind, []).append((batch, positions))
        batches = [
            _joined(same[first : first + stride])
            for same in by_kind.values()
            for first in range(0, len(same), stride)
        ]
        return Data(batches, self.bases, self.n_levels)


def _joined(chosen: list[tuple[Batch, np.ndarray]]) -> Batch:
    """One batch from the chosen positions of several."""
    batches, first = [batch for batch, _ in chosen], chosen[0][0]

    def join(arrays: Any) -> Any:
        pairs = [(array, rows) for array, (_, rows) in zip(arrays, chosen, strict=True)]
        if pairs[0][0] is None:
            return None
        if sparse.issparse(pairs[0][0]):
            return sparse.csr_array(sparse.hstack([array[:, rows] for array, rows in pairs]))
        return np.concatenate([array.take(rows, axis=-1) for array, rows in pairs], axis=-1)

    # Parts that share a design go on sharing it.
    names = {id(piece): name for name, piece in first.pieces.items()}
    pieces = {
        key: Piece(
            join(batch.pieces[name].matrix for batch in batches),
            join(batch.pieces[name].loadings for batch in batches),
        )
        for key, name in names.items()
    }
    return Batch(
        join(batch.rows for batch in batches),
        Outcomes(join(batch.y.values for batch in batches)),
        join(batch.weights for batch in batches),
        {name: pieces[id(piece)] for name, piece in first.pieces.items()},
        {name: join(batch.offsets[name] for batch in batches) for name in first.offsets},
        {name: join(batch.known[name] for batch in batches) for name in first.known},
        join(batch.codes for batch in batches),
    )


def prepare(problem: Problem) -> Data:
    """Arrange the rows that carry information, for the problem's law or any at its boundaries."""
    parts, constants = problem.rows.parts, problem.law.constants
    ridged = {form.part for form in problem.settings.penalty if form.matrix is None}
    # Blocks of rows, and any penalty but ridge, may tie two levels together.
    forms = problem.settings.penalty
    tied = {form.part for form in forms if form.matrix is not None and not form.is_smooth}
    # A smooth's penalty settles its coefficients, whatever the other columns are.
    smoothed = {
        name: [j for f in forms if f.is_smooth and f.part == name for j in f.columns]
        for name in parts
    }
    untied = {name: parts[name] for name in parts if name not in tied and problem.blocks is None}
    # Only one block of the Hessian can be the cheap one, and the larger gets to be it.
    levels = _shared_levels(untied, at_least=constants.size)
    if any(
        run.columns.start <= j < run.columns.stop
        for name, run in levels.items()
        for j in smoothed[name]
    ):
        levels = {}
    factor = next(iter(levels.values()), None)
    is_sparse = any(_stays_sparse(part.matrix) for part in parts.values())
    # Each batch pays once for every constant, so many constants call for long batches.
    size = max(SPARSE_BATCH_ROWS if is_sparse else BATCH_ROWS, 8 * constants.size)
    cuts = _cut(np.where(problem.informative(), problem.law.kinds(problem.y), -1), size)
    weights = [problem.weights[rows] for rows in cuts]
    total = sum(values.sum() for values in weights)
    shares = [values / total for values in weights]

    done: dict[tuple[Any, ...], tuple[Basis, list[Piece]]] = {}
    bases, pieces = {}, {}
    for name, part in parts.items():
        key = id(part.matrix), part.intercept, name in ridged, name in levels, *smoothed[name]
        if key not in done:
            absorbed = name == "mean" and constants.replace_intercept
            penalised = None if name in ridged else smoothed[name]
            done[key] = _standardise(part, levels.get(name), cuts, shares, penalised, absorbed)
        bases[name], pieces[name] = done[key]

    offsets = {name: part.offset for name, part in parts.items() if part.offset is not None}
    batches = [
        Batch(
            rows,
            Outcomes(problem.y[rows]),
            weights[number],
            {name: pieces[name][number] for name in parts},
            at_rows(offsets, rows),
            at_rows(problem.rows.known, rows),
            None if factor is None else factor.codes[rows],
        )
        for number, rows in enumerate(cuts)
    ]
    return Data(batches, bases, factor.size if factor else 0)


def _cut(kinds: np.ndarray, size: int) -> list[np.ndarray]:
    """The positions of each kind of row, in runs of at most `size`; kind -1 is left out."""
    by_kind = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
    return [rows[i : i + size] for rows in by_kind for i in range(0, len(rows), size)]


# Standardising one design.


def _standardise(
    part: Part,
    levels: Levels | None,
    cuts: list[np.ndarray],
    shares: list[np.ndarray],
    penalised: list[int] | None,
    absorbed: bool,
) -> tuple[Basis, list[Piece]]:
    """Standardise a design on the rows in `cuts`, whose weights `shares` sum to 1.

    `penalised` lists the columns that a penalty settles, with None for all. `absorbed` says that
    the law's constants take the place of the intercept.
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
            sum_by_cell(levels.codes[rows], share * loading, piece, levels.size, cross)
    redundant = _find_redundant(products, cross, squares, ordinary, level_columns, penalised)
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


def _stays_sparse(matrix: Any) -> bool:
    """Whether a design is large and empty enough to be worked on as a sparse one."""
    n_cells = matrix.shape[0] * matrix.shape[1]
    return sparse.issparse(matrix) and n_cells > max(DENSIFY_CELLS, 5 * matrix.nnz)


def _scale(
    matrix: Any, cuts: list[np.ndarray], shares: list[np.ndarray], centred: bool
) -> tuple[np.ndarray, np.ndarray, list[Any], np.ndarray]:
    """Centres, scales, transposed pieces that start with a row of ones, and mean products."""
    is_sparse = _stays_sparse(matrix)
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
    rounding = (tolerances.SUMMED_ROUNDING * centre) ** 2
    varies = variance > np.maximum(tolerances.REDUNDANT * squares, rounding)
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


# The dummies of a factor with many levels.


def _shared_levels(parts: Mapping[str, Part], at_least: int) -> dict[str, Levels]:
    """The longest run of `Levels`, in each of the parts that have that same run."""
    by_matrix: dict[int, Levels | None] = {}
    found = {}
    for name, part in parts.items():
        if id(part.matrix) not in by_matrix:
            by_matrix[id(part.matrix)] = _longest_run(part.matrix)
        levels = by_matrix[id(part.matrix)]
        if levels is not None and levels.size >= max(at_least, MANY_LEVELS):
            found[name] = levels
    if not found:
        return {}
    best = max(found.values(), key=lambda levels: levels.size)
    return {
        name: levels
        for name, levels in found.items()
        if levels.size == best.size and np.array_equal(levels.codes, best.codes)
    }


def _longest_run(matrix: sparse.csr_array | np.ndarray) -> Levels | None:
    if not isinstance(matrix, sparse.sparray) or matrix.shape[1] < MANY_LEVELS:
        return None
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    n_rows, n_columns = matrix.shape
    rows, columns = np.repeat(np.arange(n_rows), np.diff(matrix.indptr)), matrix.indices
    # A run that ends at a column starts after every earlier column that shares a row with it.
    neighbours = rows[1:] == rows[:-1]
    starts = np.zeros(n_columns, dtype=np.intp)
    np.maximum.at(starts, columns[1:][neighbours], columns[:-1][neighbours] + 1)
    starts = np.maximum.accumulate(starts)
    last = int(np.argmax(np.arange(n_columns) - starts))
    first = int(starts[last])
    inside = (columns >= first) & (columns <= last)
    codes, values = np.zeros(n_rows, dtype=np.intp), np.zeros(n_rows)
    codes[rows[inside]], values[rows[inside]] = columns[inside] - first, matrix.data[inside]
    return Levels(slice(first, last + 1), codes, values)


def _scale_levels(
    levels: Levels, cuts: list[np.ndarray], shares: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], np.ndarray]:
    """Scales, standard deviations, each batch's loadings, and their mean squares by level.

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


# Columns that earlier ones determine.


def _find_redundant(
    products: np.ndarray,
    cross: np.ndarray,
    squares: np.ndarray,
    ordinary: np.ndarray,
    levels: np.ndarray,
    penalised: list[int] | None,
) -> dict[int, dict[int, float]]:
    """By redundant column, the multiples of earlier standardised columns that cancel it.

    The `ordinary` columns have the mean products `products`. The columns `levels` are orthogonal
    to each other, have the mean squares `squares`, and `cross` with the ordinary ones.
    """
    empty = np.concatenate([ordinary[products.diagonal() == 0], levels[squares == 0]])
    redundant: dict[int, dict[int, float]] = {int(column): {} for column in empty}
    if penalised is None:
        # Ridge identifies all but the constant columns.
        return redundant
    coupling = cross / np.where(squares > 0, squares, 1)[:, None]
    is_penalised = np.isin(ordinary - 1, penalised) if penalised else np.zeros(len(ordinary))
    left = products + np.diag(is_penalised * products.diagonal()) - thinned(cross).T @ coupling
    dependences = _dependences(left, products.diagonal())
    if not len(dependences):
        return redundant
    in_full = np.zeros((len(dependences), len(ordinary) + len(levels)))
    in_full[:, ordinary], in_full[:, levels] = dependences, -dependences @ coupling.T
    # Of each dependence the last column goes, though the levels were eliminated first.
    for _ in range(len(in_full)):
        involved = np.abs(in_full) > tolerances.IN_DEPENDENCE
        last = int(np.flatnonzero(involved.any(axis=0))[-1])
        row = int(np.abs(in_full[:, last]).argmax())
        pivot, in_full = in_full[row] / in_full[row, last], np.delete(in_full, row, axis=0)
        others = np.flatnonzero(np.abs(pivot[:last]) > tolerances.DEPENDENCE_ROUNDING)
        redundant[last] = dict(zip(others.tolist(), pivot[others].tolist(), strict=True))
        touched = np.flatnonzero(in_full[:, last])
        in_full[touched] -= np.outer(in_full[touched, last], pivot)
    return dict(sorted(redundant.items()))


def _dependences(products: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Combinations of the non-empty columns that vanish: one for each that depends on earlier."""
    size = len(products)
    root, failed = linalg.lapack.dpotrf(products)
    if not failed and (root.diagonal() ** 2 > tolerances.CLEARLY_INDEPENDENT * sizes).all():
        return np.empty((0, size))
    # Rows of `inverse` are the kept columns made orthonormal, as in Gram-Schmidt.
    inverse, found = np.zeros((size, size)), []
    for j in np.flatnonzero(sizes):
        loadings = inverse[:j, :j] @ products[:j, j]
        combination = np.zeros(size)
        combination[:j], combination[j] = -loadings @ inverse[:j, :j], 1
        left = products[j, j] - loadings @ loadings
        # Rounding error in `left` grows with the size of the combination.
        rounding = tolerances.ROUNDING * (combination @ combination)
        if left <= tolerances.REDUNDANT * sizes[j] + rounding:
            found.append(combination)
        else:
            inverse[j] = combination / np.sqrt(left)
    return np.array(found).reshape(len(found), size)
