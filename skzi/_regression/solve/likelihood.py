"""The objective of any law on some data: its log-likelihood, less a penalty."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from .. import tolerances
from ..laws.contract import Derivatives, Law, Predictors
from ..training.problem import QuadraticForm, Settings
from .batches import Batch, Data
from .bordered import Bordered, CheapInverse, Inverse
from .layout import Layout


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
        for form in (form for form in forms if form.part in layout.parts):
            basis, positions = layout.data.bases[form.part], layout.positions[form.part]
            columns = basis.columns
            if form.matrix is None:
                ratios = basis.spread[columns] / basis.scale[columns]
                self.diagonal[positions] += form.strength * ratios**2 * (columns > 0)
                continue
            named = np.add(form.columns, 1)  # a basis counts the intercept as column 0
            kept, inside, _ = np.intersect1d(named, columns, return_indices=True)
            scales = np.outer(basis.scale[kept], basis.scale[kept])
            block = form.strength * form.matrix[np.ix_(inside, inside)] / scales
            self.blocks.append((positions[np.isin(columns, kept)], block))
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

    def on(self, data: Data) -> Self:
        """The same objective on other data."""
        return type(self)(self.law, data, self.settings)

    def by_batch(
        self, params: np.ndarray, law: Law | None = None, extra: Sequence[Predictors] = ()
    ) -> Iterator[tuple[int, Batch, Derivatives]]:
        """Each batch's number, the batch, and the derivatives in its rows.

        `law` stands in for the usual one, and is also given each batch's entry of `extra`.
        """
        for number, batch in enumerate(self.data.batches):
            eta = self.layout.eta(number, params)
            if extra:
                eta.update(extra[number])
            yield number, batch, (law or self.law).derivatives(batch.y, eta)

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
        metric, scales = unit * np.eye(len(schur)), {}
        for name in layout.parts:
            where = layout.where[name]
            largest = information.border.diagonal()[where].max(initial=0)
            scales[name] = max(unit, tolerances.INFORMATION_ERROR * largest)
            metric[where, where] = scales[name] * self.data.bases[name].gram
        if self.penalty.is_active or layout.n_cheap:
            metric += tolerances.METRIC_RIDGE * np.diag(metric.diagonal())
        used = np.flatnonzero(layout.in_use()[: len(schur)])
        values, vectors = np.empty(0), np.zeros((len(schur), len(used)))
        if used.size:
            values, vectors[used] = linalg.eigh(schur[used][:, used], metric[used][:, used])
        vectors = np.concatenate([vectors, -coupling @ vectors])

        is_flat = values < tolerances.WEAK
        if is_flat.any():
            weak = vectors[:, is_flat].T
            reach = np.zeros(len(weak))  # the square of the farthest move of any row
            for predictors in layout.predictors:
                for name, predictor in predictors.items():
                    moves = predictor.linear(weak, layout.n_border)
                    reach = np.maximum(reach, scales.get(name, unit) * (moves**2).max(axis=1))
            is_flat[is_flat] = values[is_flat] <= tolerances.FLAT * reach
        factor = vectors / np.sqrt(np.maximum(np.abs(values), tolerances.LEAST_CURVATURE))
        return (
            Inverse(factor[:, ~is_flat], bounded_cheap, len(schur)),
            Inverse(factor[:, is_flat], flat_cheap, len(schur)),
        )


def weighted(derivatives: dict[Any, Any], weights: np.ndarray) -> dict[Any, np.ndarray]:
    return {name: weights * values for name, values in derivatives.items()}
