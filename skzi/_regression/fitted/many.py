"""One problem fitted to each of many responses: in stacks where it can be, and else one by one."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import tolerances
from ..laws.contract import Boundary, Law, boundaries_between
from ..solve.batches import Data
from ..solve.bordered import Bordered
from ..solve.likelihood import Likelihood, Point
from ..solve.search import Maximum, settle
from ..solve.stacked import StackedLikelihood, inverse_factors
from ..solve.stacked_search import Peaks, StackedSearch, can_stack, shared_data
from ..training.problem import Problem
from .covariance import Units, sandwich
from .estimates import Estimates, estimate
from .fit import Fit, RowScores
from .model import Model

# What one response may run into without stopping the others. LinAlgError is a ValueError.
FAILURES = ValueError, ArithmeticError


def fit_each(problem: Problem, y: np.ndarray, solve: Callable[[Problem], Fit]) -> list[Any]:
    """For each row of `y`, its `Fit` or the error that stopped it.

    The problem has the law and all the parts that were asked for; its own y is not used.
    """
    fits: list[Any] = [None] * len(y)
    with np.errstate(all="ignore"):
        for stack in _stacks(problem, y) if can_stack(problem) else ():
            for number, response in enumerate(stack.responses.tolist()):
                fits[response] = StackedFit(stack, number)
        for response in [k for k, fit in enumerate(fits) if fit is None]:
            try:
                fits[response] = solve(problem.for_response(y[response]))
            except FAILURES as error:
                fits[response] = error
    return fits


def _stacks(problem: Problem, y: np.ndarray) -> Iterator["Stack"]:
    """A response that is in none of them needs a fit of its own."""
    used = y[:, problem.informative()]
    # By the law that suits a response, and the one that is left when y has settled some parts.
    alike: dict[tuple[Law, Law], list[int]] = defaultdict(list)
    for response, outcomes in enumerate(y):
        suited = problem.law.suited_to(outcomes, problem.weights, problem.rows.known)[0]
        alike[suited, settle(suited, problem.rows, used[response])[0]].append(response)
    for (suited, law), members in alike.items():
        shared, responses = problem.for_response(y[members[0]]), np.array(members)
        if "mean" not in law.parts or (data := shared_data(shared)) is None:
            continue
        forced = settle(suited, shared.rows, used[members[0]])[1]
        search = StackedSearch(replace(shared, law=law), data, used[responses])
        candidates, best = search.run()
        for number, peaks in enumerate(candidates):
            if (chosen := np.flatnonzero(best == number)).size:
                boundaries = [*forced, *(boundaries_between(law, peaks.law) or ())]
                found = responses[chosen]
                yield Stack(shared, data, boundaries, peaks.take(chosen), found, y[found])


class Stack:
    """The responses that ended at one law. The first axis of each array runs over them."""

    def __init__(
        self,
        problem: Problem,
        data: Data,
        boundaries: list[Boundary],
        peaks: Peaks,
        responses: np.ndarray,
        y: np.ndarray,
    ) -> None:
        self.problem, self.data, self.boundaries, self.peaks = problem, data, boundaries, peaks
        self.responses, self.y = responses, y
        self.layout, self.designs = peaks.likelihood.layout, dict(problem.designs)
        self.units = Units.of(self.layout, problem.rows.parts)
        self.limits = {name: at for each in boundaries for name, at in each.limits.items()}

    @cached_property
    def params(self) -> np.ndarray:
        """In the user's units."""
        return self.units.to_user(self.peaks.points.params.T).T

    @cached_property
    def logliks(self) -> np.ndarray:
        params, value = self.peaks.points[:2]
        return value + (self.peaks.likelihood.penalty.dot(params.T).T * params).sum(axis=1) / 2

    @cached_property
    def _for_errors(self) -> StackedLikelihood:
        law = self.peaks.law.for_errors(self.layout.varying)
        likelihood = Likelihood(law, self.data, self.problem.settings)
        return StackedLikelihood(likelihood, self.y[:, self.data.rows], self.peaks.may_compile)

    @cached_property
    def information(self) -> np.ndarray:
        """That which gives the model-based errors."""
        if self.boundaries or self.peaks.law.for_errors(self.layout.varying) == self.peaks.law:
            return self.peaks.points.information
        return self._for_errors.evaluate(self.peaks.points.params).information

    @cached_property
    def is_regular(self) -> np.ndarray:
        """Whether a response has converged, and `Likelihood.invert` finds no weak direction."""
        information = self.peaks.points.information.copy()
        largest = information.diagonal(axis1=1, axis2=2).max(axis=1)
        scale = np.maximum(self.data.unit, tolerances.INFORMATION_ERROR * largest)[:, None, None]
        for name, where in self.layout.where.items():
            information[:, where, where] -= 2 * tolerances.WEAK * scale * self.data.bases[name].gram
        return self.peaks.converged & ~np.isnan(inverse_factors(information)).any(axis=(1, 2))

    @cached_property
    def stderr(self) -> np.ndarray:
        """The model-based errors of the responses that are regular."""
        to_user = self.units.to_user(np.eye(self.layout.size))
        return np.linalg.norm(to_user @ inverse_factors(self.information), axis=2)

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The arrays of each response's `RowScores`."""
        parts, used = self.layout.parts, self.data.rows
        by_row = np.zeros((len(self.y), len(parts), 2, self.problem.rows.n_rows))
        totals = np.zeros((len(self.y), len(parts), len(parts)))
        for block, rows in self._for_errors.by_block(self.peaks.points.params):
            for k, name in enumerate(parts):
                by_row[block, k, 0, used] = rows.first[name]
                by_row[block, k, 1, used] = -rows.curvature(name, name)
                for j, other in enumerate(parts):
                    totals[block, k, j] = -rows.curvature(name, other) @ self.data.weights
        return by_row, totals


class StackedFit(Fit):
    """One response of a stack. Its `data` have the shared rows, but not its y."""

    def __init__(self, stack: Stack, number: int) -> None:
        self.stack, self.number = stack, number
        self.data, self.boundaries, self.units = stack.data, stack.boundaries, stack.units

    @cached_property
    def problem(self) -> Problem:  # type: ignore[override]
        return replace(self.stack.problem, y=self.stack.y[self.number])

    @property
    def merged(self) -> Problem:  # type: ignore[override]
        return self.problem

    @cached_property
    def maximum(self) -> Maximum:  # type: ignore[override]
        peaks = self.stack.peaks
        params, value, gradient, information = (field[self.number] for field in peaks.points)
        point = Point(params, float(value), gradient, Bordered.dense(information))
        is_converged = bool(peaks.converged[self.number])
        return Maximum(peaks.likelihood, point, [point.value], is_converged)

    @cached_property
    def model(self) -> Model:
        stack = self.stack
        return Model(stack.peaks.law, stack.designs, stack.params[self.number], stack.limits)

    @cached_property
    def estimates(self) -> Estimates:
        """With the model-based errors alone."""
        maximum = self.maximum
        estimates = estimate(self.problem, maximum, self.units)
        if self.stack.information is not self.stack.peaks.points.information:
            information = Bordered.dense(self.stack.information[self.number])
            inverse, flat = maximum.likelihood.invert(information)[0], maximum.inverses[1]
            estimates.covariances["model"] = sandwich(self.units, inverse, flat, None)
        return estimates

    def row_scores(self) -> RowScores:
        by_row, totals = self.stack.scores
        return RowScores(self.stack.peaks.law.parts, by_row[self.number], totals[self.number])
