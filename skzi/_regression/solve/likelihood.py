"""The objective of any law on some data: its log-likelihood, less a penalty.

A `Layout` says where each part's parameters sit, and holds the chain rule from the linear
predictors to them. The `Likelihood` sums a law's derivatives through it, batch by batch.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from .. import tolerances
from ..laws.contract import Constants, Derivatives, Law, Predictors
from ..training.problem import QuadraticForm, Settings
from .batches import Batch, Data
from .bordered import (
    Bordered,
    CheapInverse,
    DiagonalBlocks,
    Inverse,
    Tridiagonal,
    add_to,
    grams,
    inverse_root,
    sum_by_cell,
)

# By part (and "constants"), its standardised parameters: first the border, then any levels.
Coefficients = dict[str, np.ndarray]


def slices_of(sizes: Mapping[str, int]) -> dict[str, slice]:
    """Consecutive slices of these sizes."""
    slices, start = {}, 0
    for name, size in sizes.items():
        slices[name], start = slice(start, start + size), start + size
    return slices


@dataclass(frozen=True)
class Predictor:
    """One linear predictor on one batch: params[where] @ matrix + loadings * cheap[cells]."""

    where: slice
    matrix: Any = None
    cells: Any = None
    loadings: Any = None
    offset: Any = None
    is_constant: bool = False  # an intercept and nothing else

    def linear(self, params: np.ndarray, n_border: int) -> Any:
        """The predictor without its offset. `params` may be several vectors, one in each row."""
        out = 0.0 if self.matrix is None else params[..., self.where] @ self.matrix
        if self.cells is not None:
            out = out + params[..., n_border:].take(self.cells, axis=-1) * self.loadings
        return out

    def value(self, params: np.ndarray, n_border: int) -> Any:
        if self.is_constant:
            # As one number, so that a law pays once for what depends on it alone.
            return params[self.where.start]
        linear = self.linear(params, n_border)
        return linear if self.offset is None else linear + self.offset


class Layout:
    """The parameter vector of some parts and constants: the border first, then the cheap block."""

    def __init__(self, data: Data, parts: Sequence[str], constants: Constants) -> None:
        self.data, self.parts, self.constants = data, parts, constants
        self.with_levels = [name for name in parts if data.bases[name].levels.size]
        constants_are_cheap = constants.are_banded and not self.with_levels
        sizes = {name: len(data.bases[name].border) for name in parts}
        if constants.size and not constants_are_cheap:
            sizes["constants"] = constants.size
        self.where = slices_of(sizes)  # within the border
        self.n_border = sum(sizes.values())
        self.n_cheap = (
            constants.size if constants_are_cheap else data.n_levels * len(self.with_levels)
        )
        self.size = self.n_border + self.n_cheap
        positions = np.arange(self.size)
        self.positions = {name: positions[where] for name, where in self.where.items()}
        for slot, name in enumerate(self.with_levels):
            levels = positions[self.n_border + slot :: len(self.with_levels)]
            self.positions[name] = np.concatenate([self.positions[name], levels])
        if constants_are_cheap:
            self.positions["constants"] = positions[self.n_border :]
        self.predictors = [self._predictors(batch) for batch in data.batches]

    def _predictors(self, batch: Batch) -> dict[str, Predictor]:
        predictors = {}
        for name in self.parts:
            piece, offset, cells = batch.pieces[name], batch.offsets.get(name), None
            if name in self.with_levels and batch.codes is not None:
                cells = batch.codes * len(self.with_levels) + self.with_levels.index(name)
            alone = self.data.bases[name].has_intercept and piece.matrix.shape[0] == 1
            constant = alone and offset is None and cells is None and name != "mean"
            predictors[name] = Predictor(
                self.where[name], piece.matrix, cells, piece.loadings, offset, constant
            )
        for name, numbers in self.constants.read_by(batch.y.values).items():
            predictors[name] = self._constant(numbers, len(batch.rows))
        return predictors

    def _constant(self, numbers: Any, n_rows: int) -> Predictor:
        """The law's constant of this number: one for all rows, or each row's own."""
        if not np.ndim(numbers):
            position = self.positions["constants"][numbers]
            return Predictor(slice(position, position + 1), np.ones((1, n_rows)), is_constant=True)
        cells = np.clip(numbers, 0, self.constants.size - 1)
        loadings = (cells == numbers).astype(float)
        offset = np.where(cells == numbers, 0.0, np.copysign(np.inf, numbers))
        if "constants" not in self.where:
            return Predictor(slice(0), None, cells, loadings, offset)
        shape = self.constants.size, n_rows
        matrix = sparse.csr_array((loadings, (cells, np.arange(n_rows))), shape=shape)
        return Predictor(self.where["constants"], matrix, offset=offset)

    @property
    def varying(self) -> list[str]:
        """The predictors that may differ from row to row."""
        return [name for name, each in self.predictors[0].items() if not each.is_constant]

    def join(self, coefficients: Coefficients) -> np.ndarray:
        """The parameter vector; coefficients of other parts are left out."""
        params = np.empty(self.size)
        for name, positions in self.positions.items():
            params[positions] = coefficients[name]
        return params

    def split(self, params: np.ndarray) -> Coefficients:
        return {name: params[positions] for name, positions in self.positions.items()}

    def in_use(self) -> np.ndarray:
        """Which parameters count: the levels that are redundant keep a place, but stay at zero."""
        used = np.ones(self.size, dtype=bool)
        for name in self.with_levels:
            used[self.positions[name]] = self.data.bases[name].in_use
        return used

    def allows(self, params: np.ndarray) -> bool:
        """Whether the law exists at these parameters."""
        return not self.constants.size or self.constants.allow(params[self.positions["constants"]])

    def eta(self, number: int, params: np.ndarray) -> dict[str, Any]:
        """The linear predictors and the known quantities of one batch."""
        predictors = self.predictors[number]
        eta = {name: each.value(params, self.n_border) for name, each in predictors.items()}
        return eta | self.data.batches[number].known

    def whole_eta(self, params: np.ndarray) -> dict[str, Any]:
        """`eta` for all rows, in the order of the batches."""
        by_batch = [self.eta(number, params) for number in range(len(self.predictors))]
        return {
            name: np.concatenate([eta[name] for eta in by_batch]) if np.ndim(value) else value
            for name, value in by_batch[0].items()
        }

    def zeros(self) -> Bordered:
        """A matrix over the parameters, to add to."""
        cheap: DiagonalBlocks | Tridiagonal | None = None
        if width := len(self.with_levels):
            cheap = DiagonalBlocks(np.zeros((self.data.n_levels, width, width)))
        elif self.n_cheap:
            cheap = Tridiagonal(np.zeros((2, self.n_cheap)))
        size = self.n_border
        return Bordered(np.zeros((size, size)), np.zeros((self.n_cheap, size)), cheap)

    def add_sums(self, out: np.ndarray, number: int, values: Mapping[str, np.ndarray]) -> None:
        """Add, for each predictor, the sum over a batch's rows of value times design."""
        for name, by_row in values.items():
            predictor = self.predictors[number][name]
            if predictor.matrix is not None:
                out[predictor.where] += predictor.matrix @ by_row
            if predictor.cells is not None:
                by_row = by_row * predictor.loadings
                out[self.n_border :] += np.bincount(predictor.cells, by_row, self.n_cheap)

    def add_products(
        self, out: Bordered, number: int, values: Mapping[tuple[str, str], np.ndarray]
    ) -> None:
        """Add, for each pair of predictors, the sum of value times the product of their designs."""
        predictors = self.predictors[number]
        pairs = [(predictors[a], by_row, predictors[b]) for (a, b), by_row in values.items()]
        in_border = [p for p in pairs if p[0].matrix is not None and p[2].matrix is not None]
        products = grams([(one.matrix, by_row, other.matrix) for one, by_row, other in in_border])
        for (one, _, other), product in zip(in_border, products, strict=True):
            add_to(out.border[one.where, other.where], product)
            if one is not other:
                add_to(out.border[other.where, one.where], product.T)
        if out.cheap is None:
            return
        for one, by_row, other in pairs:
            for cheap, dense in [(one, other)] if one is other else [(one, other), (other, one)]:
                if cheap.cells is not None and dense.matrix is not None:
                    weights, cross = by_row * cheap.loadings, out.cross[:, dense.where]
                    sum_by_cell(cheap.cells, weights, dense.matrix, self.n_cheap, cross)
            if one.cells is not None and other.cells is not None:
                out.cheap.add(one.cells, other.cells, by_row * one.loadings * other.loadings)

    def add_sums_by_group(
        self, out: np.ndarray, number: int, values: Mapping[str, np.ndarray], groups: np.ndarray
    ) -> None:
        """As `add_sums`, into the row of `out` that `groups` gives for each of a batch's rows."""
        present: Any = slice(None)
        codes, n_present = groups, len(out)
        if len(out) > len(groups):
            # Most groups are not in this batch, and must cost it nothing.
            present, codes = np.unique(groups, return_inverse=True)
            n_present = len(present)
        for name, by_row in values.items():
            predictor = self.predictors[number][name]
            if predictor.matrix is not None:
                sums = sum_by_cell(codes, by_row, predictor.matrix, n_present)
                out[present, predictor.where] += sums
            if predictor.cells is not None:
                columns = self.n_border + predictor.cells
                np.add.at(out, (groups, columns), by_row * predictor.loadings)


class Point(NamedTuple):
    """The objective at some parameters; `information` is minus its Hessian."""

    params: np.ndarray
    value: float
    gradient: np.ndarray
    information: Bordered


class Penalty:
    """A sum of quadratic forms, as params' S params / 2 in the standardised parameters."""

    def __init__(self, forms: Sequence[QuadraticForm], layout: Layout) -> None:
        # S is a diagonal, which may reach into the cheap block, plus dense blocks in the border.
        self.diagonal = np.zeros(layout.size)
        self.blocks: list[tuple[np.ndarray, np.ndarray]] = []
        # By the number of a smooth's form: its positions, and its diagonal there.
        self.smooths: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.of_smooths = np.zeros(layout.size)  # what those forms add to `diagonal`
        for number, form in enumerate(forms):
            if form.part not in layout.parts:
                continue
            basis, positions = layout.data.bases[form.part], layout.positions[form.part]
            columns = basis.columns
            if form.matrix is None:
                ratios = basis.spread[columns] / basis.scale[columns]
                self.diagonal[positions] += form.strength * ratios**2 * (columns > 0)
                continue
            # A basis counts the intercept as column 0.
            named = np.array(form.columns, dtype=int) + 1
            kept, inside, _ = np.intersect1d(named, columns, return_indices=True)
            scales = np.outer(basis.scale[kept], basis.scale[kept])
            block, own = (
                form.matrix[np.ix_(inside, inside)] / scales,
                positions[np.isin(columns, kept)],
            )
            if not form.is_smooth:
                self.blocks.append((own, form.strength * block))
            elif own.size:
                self.smooths[number] = own, block.diagonal()
                self.of_smooths[own] = np.minimum(form.strength * block.diagonal(), form.ceiling)
        self.diagonal += self.of_smooths
        self.is_active = bool(self.blocks or self.diagonal.any())

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        """S times a vector, or times each column of a matrix."""
        out = (vectors.T * self.diagonal).T
        for positions, block in self.blocks:
            out[positions] += block @ vectors[positions]
        return out

    def value(self, params: np.ndarray) -> float:
        """Any parameters beyond the layout's are free of the penalty, here and in `applied_to`."""
        fixed = params[: len(self.diagonal)]
        return float(fixed @ self.dot(fixed)) / 2 if self.is_active else 0.0

    def applied_to(self, point: Point) -> Point:
        """A point of the log-likelihood, less the penalty. Its arrays are changed."""
        if not self.is_active:
            return point
        size = len(self.diagonal)
        point.gradient[:size] -= self.dot(point.params[:size])
        point.information.add_to_diagonal(np.pad(self.diagonal, (0, len(point.params) - size)))
        for positions, block in self.blocks:
            point.information.border[np.ix_(positions, positions)] += block
        return point._replace(value=point.value - self.value(point.params))

    def taken_from(self, point: Point) -> Point:
        """The inverse of `applied_to`, on a copy."""
        opposite = copy(self)
        opposite.diagonal = -self.diagonal
        opposite.blocks = [(positions, -block) for positions, block in self.blocks]
        return opposite.applied_to(deepcopy(point))

    def parameters_spent(self, inverse: Inverse) -> float:
        """By how much the penalty lowers the number of parameters: the trace of `inverse` S."""
        if not self.is_active:
            return 0.0
        in_factor = (inverse.factor * self.dot(inverse.factor)).sum()
        return float(in_factor + self.diagonal @ inverse.cheap_diagonal())


class Likelihood:
    """The objective when the rows are independent. Those for dependent rows are subclasses."""

    def __init__(self, law: Law, data: Data, settings: Settings) -> None:
        self.law, self.data, self.settings = law, data, settings
        self.layout = Layout(data, law.parts, law.constants)
        self.penalty = Penalty(settings.penalty, self.layout)

    def with_penalty(self, forms: tuple[QuadraticForm, ...]) -> Self:
        changed = copy(self)
        changed.settings = replace(self.settings, penalty=forms)
        changed.penalty = Penalty(forms, self.layout)
        return changed

    def by_batch(
        self, params: np.ndarray, law: Law | None = None, extra: Sequence[Predictors] = ()
    ) -> Iterator[tuple[int, Batch, Derivatives]]:
        """Each batch's number, the batch, and the derivatives in its rows.

        `law` stands in for the usual one, and is also given each batch's entry of `extra`.
        """
        for number, (batch, eta) in enumerate(
            zip(self.data.batches, self.etas(params), strict=True)
        ):
            if extra:
                eta.update(extra[number])
            yield number, batch, (law or self.law).derivatives(batch.y, eta)

    def etas(self, params: np.ndarray) -> Iterator[dict[str, Any]]:
        """All that the law reads, batch by batch."""
        return (self.layout.eta(number, params) for number in range(len(self.data.batches)))

    def evaluate(
        self, params: np.ndarray, law: Law | None = None, extra: Sequence[Predictors] = ()
    ) -> Point:
        """The objective and its derivatives; `law` and `extra` are as for `by_batch`."""
        self.settings.progress()
        layout = self.layout
        value, gradient, information = 0.0, np.zeros(layout.size), layout.zeros()
        if not layout.allows(params):
            return Point(params, -np.inf, gradient, information)
        for number, batch, rows in self.by_batch(params, law, extra):
            weights = batch.weights
            value += weights @ rows.value if np.ndim(rows.value) else weights.sum() * rows.value
            layout.add_sums(gradient, number, weighted(rows.first, weights))
            layout.add_products(information, number, weighted(rows.second, -weights))
        if (coupling := self.coupling(params)) is not None:
            information.border[:] -= coupling.T @ coupling
        return self.penalty.applied_to(Point(params, float(value), gradient, information))

    def coupling(self, params: np.ndarray) -> np.ndarray | None:
        """Where rows are tied in blocks, a vector for each block as the rows of a matrix.

        The block's information is that of its rows, less the outer product of its vector.
        """
        return None

    def invert(self, information: Bordered) -> tuple[Inverse, Inverse]:
        """The inverse along the directions that the data bound, and along the flat ones.

        Along a flat direction some row's linear predictor can move by hundreds at no cost in
        likelihood. That covers every kind of separation, in one part or across several.
        """
        layout, unit = self.layout, self.data.unit
        bounded_cheap: CheapInverse | None = None
        flat_cheap = None
        coupling, schur = information.cross, information.border
        if information.cheap is not None:
            bounded_cheap, flat_cheap = information.cheap.inverse_for_errors(tolerances.FLAT * unit)
            coupling, schur = information.eliminate(bounded_cheap)

        # The metric measures a direction by the mean square of its moves in the predictors.
        size, scales = len(schur), {}
        metric = np.diag(np.full(size, unit))
        for name in layout.parts:
            where = layout.where[name]
            largest = (information.border.diagonal()[where] - self.penalty.of_smooths[where]).max(
                initial=0
            )
            scales[name] = max(unit, tolerances.INFORMATION_ERROR * largest)
            np.multiply(scales[name], self.data.bases[name].gram, out=metric[where, where])
        diagonal = metric.reshape(-1)[:: size + 1]
        if self.penalty.is_active or layout.n_cheap:
            diagonal *= 1 + tolerances.METRIC_RIDGE
        # Smooths may be collinear. Their vast penalties would then cost the rest its digits.
        diagonal += self.penalty.of_smooths[:size]
        used = np.flatnonzero(layout.in_use()[:size])
        if len(used) < size:
            schur, metric = schur[np.ix_(used, used)], metric[np.ix_(used, used)]
        vectors = np.zeros((size + coupling.shape[0], len(used)))
        values, vectors[used] = _conjugate_directions(schur, metric)
        vectors[size:] -= coupling @ vectors[:size]

        is_flat = values < tolerances.WEAK
        if is_flat.any():
            weak = vectors[:, is_flat].T
            reach = np.zeros(len(weak))  # the square of the farthest move of any row
            for predictors in layout.predictors:
                for name, predictor in predictors.items():
                    moves = predictor.linear(weak, layout.n_border)
                    reach = np.maximum(reach, scales.get(name, unit) * (moves**2).max(axis=1))
            # A smooth's penalty bounds its bends, however far they swing at one remote row.
            is_held = weak**2 @ self.penalty.of_smooths > tolerances.HELD * values[is_flat]
            reach[is_held] = 1
            is_flat[is_flat] = values[is_flat] <= tolerances.FLAT * reach
        vectors /= np.sqrt(np.maximum(np.abs(values), tolerances.LEAST_CURVATURE))
        bounded = vectors.compress(~is_flat, axis=1) if is_flat.any() else vectors
        return Inverse(bounded, bounded_cheap, size), Inverse(vectors[:, is_flat], flat_cheap, size)


def _conjugate_directions(information: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, ...]:
    """Curvatures, and directions that the information does not couple.

    If any may be weak they are the metric's eigenvectors, which cost ten times as much.
    """
    if (root := inverse_root(information)) is not None:
        # This is at least the sum of the eigenvalues' reciprocals.
        weakness = np.abs(metric).sum(axis=1) @ np.einsum("ij,ij->i", root, root)
        if weakness * tolerances.WEAK < 1:
            return np.ones(len(root)), root
    return linalg.eigh(information, metric)


def weighted(derivatives: dict[Any, Any], weights: np.ndarray) -> dict[Any, np.ndarray]:
    return {name: weights * values for name, values in derivatives.items()}
