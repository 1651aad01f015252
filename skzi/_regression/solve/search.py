"""The search for the maximum, which may lie at a boundary.

No finite parameters reach a boundary, so the simpler law that lies there is fitted too, and is
the answer whenever the full law does no better.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import tolerances
from ..laws.contract import Boundary, Constants, Law, boundaries_between, simpler_laws
from ..training.problem import Problem, QuadraticForm, Rows, Settings
from .batches import Data
from .bordered import Bordered, Inverse
from .likelihood import Coefficients, Layout, Likelihood, Penalty, Point
from .newton import RADIUS, newton, newton_step

# The budget of fits that only serve as comparisons or restarts.
SIDE_ITER = 200
# Large data start from a fit to one row in this many: a prime, as designs are often periodic.
PILOT_STRIDE = 17
PILOT_ITER = 25
# The largest share of the first step by which the subsample may correct it.
_SLIGHT_BEND = 0.3


@dataclass(frozen=True)
class Maximum:
    """Where the solver stopped on the objective of one law."""

    likelihood: Likelihood
    point: Point
    path: list[float]  # the objective at the start and after each iteration
    converged: bool

    @property
    def law(self) -> Law:
        return self.likelihood.law

    @property
    def value(self) -> float:
        return self.point.value

    @property
    def loglik(self) -> float:
        return self.value + self.likelihood.penalty.value(self.point.params)

    @property
    def params(self) -> np.ndarray:
        """The coefficients and constants. With random effects, `point` has the variances too."""
        return self.point.params[: self.likelihood.layout.size]

    @property
    def variances(self) -> np.ndarray:
        return self.point.params[self.likelihood.layout.size :]

    @property
    def coefficients(self) -> Coefficients:
        return self.likelihood.layout.split(self.params)

    @property
    def information(self) -> Bordered:
        """That of `params`."""
        return self.point.information

    def under(self, forms: tuple[QuadraticForm, ...], tol: float) -> Self:
        """Where Newton's method gets from here under another penalty."""
        likelihood = self.likelihood.with_penalty(forms)
        point = likelihood.penalty.applied_to(self.likelihood.penalty.taken_from(self.point))
        found = newton(likelihood.evaluate, point, likelihood.settings.max_iter, tol)
        return type(self)(likelihood, *found)

    def finished(self) -> Self:
        """Ready for its errors to be worked out."""
        return self

    @cached_property
    def inverses(self) -> tuple[Inverse, Inverse]:
        """Of the information: along the directions that the data bound, and along the flat ones."""
        return self.likelihood.invert(self.information)


def settle(law: Law, rows: Rows, y: np.ndarray) -> tuple[Law, list[Boundary]]:
    """The law without the parts whose events never occur in y, and the boundaries crossed."""
    crossed = []
    while (boundary := law.forced_boundary(y)) is not None:
        # A part reaches a finite limit only if it can be the same in all rows.
        held = [rows.parts[name] for name, at in boundary.limits.items() if np.isfinite(at)]
        if any(not part.intercept or part.offset is not None for part in held):
            break
        crossed.append(boundary)
        law = boundary.law
    return law, crossed


def tolerance_of(settings: Settings, data: Data) -> float:
    """What may remain to be gained at a maximum."""
    return settings.tol * min(data.total_weight, tolerances.MOST_ROWS_COUNTED * data.unit)


class Search:
    """Newton's method on an objective, and on that of each law at its boundaries.

    Where a likelihood has several peaks, a subclass adds its own restarts.
    """

    def __init__(self, problem: Problem, data: Data, objective: type[Likelihood]) -> None:
        self.problem, self.data, self.objective = problem, data, objective
        self.law, self.settings = problem.law, problem.settings
        self.tol = tolerance_of(self.settings, data)
        self.rivals: list[Any] = []  # the maxima of the simpler laws, once they are fitted

    def run(self) -> Maximum:
        if (of_pilot := self._from_pilot()) is not None:
            return self._climb_from(of_pilot)
        full = self.climb_as_asked()
        if full.converged:
            return self.compare(full, self.settings.restarts)
        if not self.law.boundaries():
            return full
        # A solver that ran out of iterations says nothing on where the maximum lies.
        best = self.compare(self.climb(self.law, full.coefficients), restart=False)
        return full if best.law == self.law else best

    def climb(
        self, law: Law, start: Coefficients | None = None, max_iter: int = SIDE_ITER
    ) -> Maximum:
        """Fit one law."""
        likelihood = self.objective(law, self.data, self.settings)
        point = likelihood.evaluate(likelihood.layout.join(start or self.fresh_start))
        return Maximum(likelihood, *newton(likelihood.evaluate, point, max_iter, self.tol))

    def climb_as_asked(self) -> Maximum:
        """Fit the law that was asked for, by the solver and within the budget asked for."""
        return self.climb(self.law, self.earlier_start(), self.settings.max_iter)

    def compare(self, full: Any, restart: bool) -> Any:
        """The best among the full law's maximum, those of the simpler laws, and any restarts."""
        self.rivals = [self.climb(law) for law in self.rival_laws(full)]
        return self.best(self.candidates(full, restart))

    def rival_laws(self, full: Any) -> list[Law]:
        return simpler_laws(self.law)

    def candidates(self, full: Any, restart: bool) -> list[Any]:
        """The maxima to choose from, those of simpler laws first."""
        return [*self.rivals, full]

    def best(self, maxima: Sequence[Any]) -> Any:
        """The first of the maxima that no other beats by more than rounding."""
        top = max(each.value for each in maxima)
        return next(each for each in maxima if each.value >= top - self.slack(top))

    def slack(self, top: Any) -> Any:
        """How far a maximum may lie below the highest, and still tie with it."""
        return tolerances.TIE * self.data.unit + tolerances.SUMMED_ROUNDING * abs(top)

    # Starting values.

    @cached_property
    def fresh_start(self) -> Coefficients:
        """A least-squares fit to the law's guesses, which the law then completes."""
        data, law = self.data, self.law
        slopes = self._regress("mean", [law.guess(batch.y, batch.known) for batch in data.batches])
        eta = Layout(data, ["mean"], Constants()).whole_eta(slopes)
        shifts = law.start(data.y, data.weights, eta)
        start = {name: self.level(name, shifts.get(name, 0.0)) for name in law.parts}
        start["mean"] = slopes + shifts.get("mean", 0.0) * self._ones("mean")
        start["constants"] = np.zeros(law.constants.size) + shifts.get("constants", 0.0)
        if law.constants.replace_intercept:
            start["constants"] += data.weights @ eta["mean"] / data.total_weight
        return start

    def earlier_start(self) -> Coefficients | None:
        """The coefficients that come closest to the predictors of an earlier fit, if any."""
        earlier, data = self.problem.start, self.data
        if earlier is None or len(earlier.constants) != self.law.constants.size:
            return None
        start = {"constants": earlier.constants}
        for name in self.law.parts:
            values = earlier.predictors.get(name)
            targets = [None if values is None else values[batch.rows] for batch in data.batches]
            start[name] = self._regress(name, targets)
        if self.law.constants.replace_intercept:
            eta = Layout(data, ["mean"], Constants()).whole_eta(start["mean"])
            moves = eta["mean"] - earlier.predictors["mean"][data.rows]
            start["constants"] = earlier.constants + data.weights @ moves / data.total_weight
        return start

    def completed(self, simpler: Maximum, distance: float) -> Coefficients:
        """A simpler law's coefficients, with each part that it lacks this far towards its limit."""
        start = simpler.coefficients
        for boundary in boundaries_between(self.law, simpler.law) or ():
            for part in boundary.limits.keys() & set(self.law.parts):
                start[part] = self.level(part, np.sign(boundary.limits[part]) * distance)
        return self.fresh_start | start

    def level(self, part: str, value: float) -> np.ndarray:
        """Coefficients that put a part's predictor near `value`, its offset included."""
        for batch in self.data.batches:
            if part in batch.offsets:
                value -= batch.weights @ batch.offsets[part] / self.data.total_weight
        return value * self._ones(part)

    def _ones(self, part: str) -> np.ndarray:
        """Coefficients that add 1 to every row's predictor, or come as close as they can."""
        basis = self.data.bases[part]
        if basis.has_intercept or basis.centre.any():
            return (basis.columns == 0).astype(float)
        return self._regress(
            part, [1 + batch.offsets.get(part, 0.0) for batch in self.data.batches]
        )

    def _regress(self, part: str, targets: Sequence[Any]) -> np.ndarray:
        """Weighted least squares on the batches that have a target, with a slight ridge."""
        layout = Layout(self.data, [part], Constants())
        moments, products, total = np.zeros(layout.size), layout.zeros(), 0.0
        for number, (batch, target) in enumerate(zip(self.data.batches, targets, strict=True)):
            if target is not None:
                residual = target - batch.offsets.get(part, 0.0)
                layout.add_sums(moments, number, {part: batch.weights * residual})
                layout.add_products(products, number, {(part, part): batch.weights})
                total += batch.weights.sum()
        if not total:
            return moments
        ridge = Penalty([QuadraticForm(part, tolerances.START_RIDGE * total)], layout)
        products.add_to_diagonal(ridge.diagonal)
        return newton_step(Point(moments, 0.0, moments, products), np.inf, np.inf)

    # Large data start from a subsample.

    def pilot(self, law: Law, chosen: list[np.ndarray], stride: int, tol: float) -> Self | None:
        """A quick search on the `chosen` rows of each batch; None if they lack some outcome."""
        if not self.data.is_dense or not any(map(len, chosen)):
            return None
        few = self.data.subsample(law, chosen, stride)
        if law.forced_boundary(few.y) is not None or not law.constants.are_bounded_by(few.y):
            return None
        share = few.total_weight / self.data.total_weight
        penalty = tuple(replace(f, strength=f.strength * share) for f in self.settings.penalty)
        settings = replace(
            self.settings,
            penalty=penalty,
            max_iter=PILOT_ITER,
            tol=tol,
            solver="newton",
            restarts=False,
        )
        problem = replace(self.problem, law=law, settings=settings, start=None)
        return type(self)(problem, few, self.objective)

    def _from_pilot(self) -> Maximum | None:
        """The maximum of a subsample, if it rules out every boundary beyond doubt."""
        size = sum(len(self.data.bases[name].border) for name in self.law.parts)
        size += self.law.constants.size
        is_large = self.data.n_rows >= PILOT_STRIDE * max(1000, 50 * size)
        if not is_large or self.settings.solver != "auto" or self.problem.blocks is not None:
            return None
        chosen = [np.arange(0, len(batch.rows), PILOT_STRIDE) for batch in self.data.batches]
        if (pilot := self.pilot(self.law, chosen, PILOT_STRIDE, tolerances.PILOT_GAIN)) is None:
            return None
        found = pilot.run()
        if found.law != self.law or not found.converged or found.inverses[1].factor.size:
            return None
        # Chance alone gains about half a unit for each parameter, in rows of typical weight.
        typical_weight = np.average(pilot.data.weights, weights=pilot.data.weights)
        is_clear = all(found.value - r.value > (15 + size) * typical_weight for r in pilot.rivals)
        return found if is_clear else None

    def _climb_from(self, pilot: Maximum) -> Maximum:
        """The subsample also shows how the slope bends over the first step, which saves a step."""
        likelihood = self.objective(self.law, self.data, self.settings)
        point, few = likelihood.evaluate(pilot.point.params), pilot.likelihood
        step = newton_step(point, RADIUS)
        change = few.evaluate(point.params + step).gradient - pilot.point.gradient
        share = few.data.total_weight / self.data.total_weight
        bend = (change + pilot.information.dot(step)) / share
        # A slight bend leaves the step uphill, as the line search needs.
        size = bend @ newton_step(point._replace(gradient=bend), np.inf)
        if size < _SLIGHT_BEND**2 * (point.gradient @ step):
            point = point._replace(gradient=point.gradient + bend)
        found = newton(likelihood.evaluate, point, self.settings.max_iter, self.tol)
        return Maximum(likelihood, *found)
