"""Newton's method for many responses that share one small design.

A fit to a few hundred rows spends its time in Python, and not in arithmetic. So the responses are
stacked, and the law sees all their cells in one call. The first axis of every array runs over the
responses. Each takes the steps that `newton` would take for it alone.
"""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from .. import tolerances
from ..laws.contract import Derivatives, Law, Outcomes, Predictors, at_rows
from .likelihood import Likelihood
from .newton import RADIUS, is_lost_in_rounding, spectral_step

# The working arrays of this many cells stay in the processor's cache.
_BLOCK_CELLS = 24_000
# Cutting finished responses out of a stack costs about half an evaluation, so it waits until no
# more than this share of them is still climbing.
_CUT_AT = 0.75


class Points(NamedTuple):
    """A `Point` for each response."""

    params: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    def take(self, responses: np.ndarray) -> "Points":
        return Points(*(field[responses] for field in self))

    def put(self, responses: np.ndarray, points: "Points") -> None:
        for field, values in zip(self, points, strict=True):
            field[responses] = values


class ByKind:
    """Any law on a stack. It is given the cells of each kind, as it is for a single response."""

    def __init__(self, law: Law, y: np.ndarray, known: Predictors) -> None:
        self.law, self.shape = law, y.shape
        # Equal outcomes of a response then lie together, and a law may pay for them only once.
        positions = (np.argsort(y, axis=1) + y.shape[1] * np.arange(len(y))[:, None]).ravel()
        kinds = law.kinds(y.take(positions))
        chosen = (positions[kinds == kind] for kind in range(kinds.max() + 1))
        self.positions = [each for each in chosen if each.size]
        self.outcomes = [Outcomes(y.take(each)) for each in self.positions]
        self.known = [at_rows(known, each % y.shape[1]) for each in self.positions]

    def __call__(self, eta: Predictors) -> Derivatives:
        by_kind = []
        for positions, y, known in zip(self.positions, self.outcomes, self.known, strict=True):
            in_cells = {name: values.take(positions) for name, values in eta.items()}
            by_kind.append(self.law.derivatives(y, in_cells | known))
        first = {name: self._joined(each.first.get(name, 0.0) for each in by_kind) for name in eta}
        second = {
            pair: self._joined(each.curvature(*pair) for each in by_kind)
            for pair in combinations_with_replacement(eta, 2)
        }
        return Derivatives(self._joined(each.value for each in by_kind), first, second)

    def _joined(self, by_kind: Iterable[Any]) -> np.ndarray:
        out = np.empty(self.shape).ravel()
        for positions, values in zip(self.positions, by_kind, strict=True):
            out[positions] = values
        return out.reshape(self.shape)


class StackedLikelihood:
    """A likelihood on one batch of dense rows, with each row of `y` in place of its response."""

    def __init__(self, likelihood: Likelihood, y: np.ndarray, may_compile: bool) -> None:
        self.likelihood, self.y = likelihood, y
        self.batch, self.predictors = likelihood.data.batches[0], likelihood.layout.predictors[0]
        compiled = likelihood.law.stacked() if may_compile else None
        is_suited = compiled is not None and compiled.suits(y, likelihood.layout.varying)
        self._compiled = compiled if is_suited else None
        self._row_products: dict[tuple[str, str], np.ndarray] = {}
        self._cut()

    def _cut(self) -> None:
        """Into blocks of responses, each with the function that gives its derivatives."""
        size, self._blocks = max(_BLOCK_CELLS // self.y.shape[1], 1), []
        for first in range(0, len(self.y), size):
            y = self.y[first : first + size]
            function: Callable[[Predictors], Derivatives]
            if self._compiled is None:
                function = ByKind(self.likelihood.law, y, self.batch.known)
            else:
                function = partial(self._compiled.derivatives, y)
            self._blocks.append((slice(first, first + size), function))

    def take(self, responses: np.ndarray) -> "StackedLikelihood":
        some = copy(self)
        some.y = self.y[responses]
        some._cut()
        return some

    def predictor(self, name: str, params: np.ndarray) -> np.ndarray:
        """Responses by rows."""
        predictor = self.predictors[name]
        if predictor.is_constant:
            return params[:, predictor.where].repeat(self.y.shape[1], axis=1)
        linear = params[:, predictor.where] @ predictor.matrix
        return linear if predictor.offset is None else linear + predictor.offset

    def by_block(self, params: np.ndarray) -> Iterator[tuple[slice, Derivatives]]:
        """Some responses, and their derivatives as arrays of responses by rows."""
        for block, function in self._blocks:
            eta = {name: self.predictor(name, params[block]) for name in self.predictors}
            yield block, function(eta)

    def evaluate(self, params: np.ndarray) -> Points:
        """The objective and its derivatives."""
        value, gradient = np.empty(len(params)), np.empty(params.shape)
        information = np.empty((*params.shape, params.shape[1]))
        for block, rows in self.by_block(params):
            value[block] = rows.value @ self.batch.weights
            for name, slopes in rows.first.items():
                gradient[block, self.predictors[name].where] = self.sums(name, slopes)
            for (one, other), curvatures in rows.second.items():
                products = -self.products(one, other, curvatures)
                first, second = self.predictors[one].where, self.predictors[other].where
                information[block, first, second] = products
                information[block, second, first] = products.transpose(0, 2, 1)
        if (penalty := self.likelihood.penalty).is_active:
            pulls = penalty.dot(params.T).T
            value -= (pulls * params).sum(axis=1) / 2
            gradient -= pulls
            information += penalty.dot(np.eye(params.shape[1]))
        return Points(params, value, gradient, information)

    def sums(self, name: str, values: np.ndarray) -> np.ndarray:
        """For each response, the weighted sum over the rows of `values` times a part's design."""
        return values @ (self.predictors[name].matrix * self.batch.weights).T

    def products(self, one: str, other: str, values: np.ndarray) -> np.ndarray:
        """The same with the product of two designs."""
        first, second = self.predictors[one].matrix, self.predictors[other].matrix
        if (one, other) not in self._row_products:
            by_row = (first * self.batch.weights)[:, None, :] * second
            self._row_products[one, other] = by_row.reshape(-1, values.shape[1]).T
        products = values @ self._row_products[one, other]
        return products.reshape(len(values), len(first), len(second))


def climb(
    objective: StackedLikelihood, start: np.ndarray, max_iter: int, tol: float
) -> tuple[Points, np.ndarray]:
    """Where `newton` stops for each response, and whether it has converged.

    In each round every response tries one step, whether a new one or a shorter one.
    """
    points, size = objective.evaluate(start.copy()), len(start)
    converged, n_steps = np.zeros(size, dtype=bool), np.zeros(size, dtype=int)
    radius, length = np.full(size, RADIUS), np.ones(size)
    is_running = is_finite(points)
    stacked = np.arange(size)  # the responses that `objective` holds
    while (running := np.flatnonzero(is_running)).size:
        here = points.take(running)
        step = newton_steps(here.information, here.gradient, radius[running])
        slope, longest = (here.gradient * step).sum(axis=1), np.abs(step).max(axis=1)
        is_last = slope <= 2 * tol
        converged[running[is_last]] = True

        # A last step that is this short needs no evaluation.
        if (is_tiny := is_last & (longest < tolerances.QUADRATIC_STEP)).any():
            points.params[running[is_tiny]] += step[is_tiny]
            points.value[running[is_tiny]] += slope[is_tiny] / 2
            is_running[running[is_tiny]] = False
            continue
        if len(running) <= _CUT_AT * len(stacked):
            objective, stacked = objective.take(np.flatnonzero(is_running[stacked])), running

        params = points.params.copy()
        params[running] += length[running, None] * step
        trial = objective.evaluate(params[stacked]).take(is_running[stacked])
        promised = length[running] * slope
        rounding = tolerances.ROUNDING * np.abs(here.value)
        least_gain = np.where(is_last, -rounding, tolerances.SUFFICIENT_GAIN * promised)
        is_better = is_finite(trial) & (trial.value > here.value + least_gain)

        moved = running[is_better]
        points.put(moved, trial.take(is_better))
        n_steps[moved] += 1
        radius[moved] = np.maximum(RADIUS, 2 * length[moved] * longest[is_better])
        length[running] = np.where(is_better, 1, length[running] / 3)

        can_show = promised / 3 >= tolerances.LAST_DIGIT * np.abs(here.value)
        is_stuck = ~is_better & (~can_show | (length[running] < tolerances.SHORTEST_STEP))
        converged[running] |= is_stuck & is_lost_in_rounding(slope, here)
        is_running[running] = ~is_last & ~is_stuck & (n_steps[running] < max_iter)
    return points, converged


def is_finite(points: Points) -> np.ndarray:
    return np.isfinite(points.value + points.gradient.sum(axis=1) + points.information.sum((1, 2)))


def newton_steps(information: np.ndarray, gradient: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """`newton_step` for each response."""
    diagonal = information.diagonal(axis1=1, axis2=2)
    scale = 1 / np.sqrt(np.maximum(np.abs(diagonal), tolerances.LEAST_CURVATURE))
    information, gradient = information * scale[:, None, :] * scale[:, :, None], gradient * scale
    factor = inverse_factors(information, tolerances.LEAST_ROOT_PIVOT**2)
    step = scale * np.einsum("rij,rj->ri", factor, np.einsum("ri,rij->rj", gradient, factor))
    if (hard := np.flatnonzero(~(np.abs(step).max(axis=1) <= radius))).size:
        step[hard] = spectral_step(information[hard], gradient[hard], scale[hard], radius[hard])
    return step


def inverse_factors(matrices: np.ndarray, least_pivot: float = 0.0) -> np.ndarray:
    """For each matrix, a factor F of its inverse F F'; with NaN unless it is positive definite.

    NumPy's Cholesky would refuse the whole stack for one such matrix.
    """
    factor = np.zeros(matrices.shape)
    for j in range(matrices.shape[1]):
        # Gram-Schmidt: column j is the j-th unit vector, made orthogonal to the earlier ones.
        earlier = factor[:, :j, :j]
        loadings = np.einsum("rik,ri->rk", earlier, matrices[:, :j, j])
        pivot = matrices[:, j, j] - np.einsum("rk,rk->r", loadings, loadings)
        factor[:, j, j] = 1 / np.sqrt(np.where(pivot > least_pivot, pivot, np.nan))
        factor[:, :j, j] = -np.einsum("rik,rk->ri", earlier, loadings) * factor[:, j, j, None]
    return factor
