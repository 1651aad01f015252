"""The search for the maximum of a likelihood with random effects.

Λ is unconstrained, so a variance of 0 and a correlation of ±1 are ordinary stationary points that
Newton's method reaches. The law's own boundaries are fitted as rivals, unless the fit lies
plainly inside them.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..blocks import Data
from ..law import Law, boundaries_between
from ..layout import Coefficients
from ..likelihood import Likelihood, Point
from ..newton import Ascent, newton
from ..search import SIDE_ITER, Search, Settings, search, simpler_laws
from ..start import constant
from .laplace import Integral, with_traces
from .objective import Objective
from .pilot import subsample
from .rows import Term
from .structure import Structure

# Steps without random effects that improve the starting coefficients.
PLAIN_STEPS = 2
PILOT_ITER, PILOT_TOL = 15, 1e-4
# The standard deviation that each term first adds to its predictor, and that of a restart.
FIRST_SPREAD, SMALL_SPREAD = 0.6, 0.15
# A standardised estimate with an error below this is more than three errors from its boundary.
CLEAR = 0.3


@dataclass(frozen=True)
class Climb:
    """Where Newton's method ended for one law."""

    objective: Objective
    ascent: Ascent
    integral: Integral

    @property
    def law(self) -> Law:
        return self.objective.likelihood.law

    @property
    def params(self) -> np.ndarray:
        return self.ascent.point.params

    @property
    def value(self) -> float:
        return self.ascent.point.value

    @property
    def coefficients(self) -> Coefficients:
        return self.objective.likelihood.layout.split(self.params)

    def errors(self) -> np.ndarray:
        """Rough standard errors, which are huge along a direction that is not well bounded."""
        values, vectors = np.linalg.eigh(self.ascent.point.information.border)
        return np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-9)))


class MixedSearch:
    """Fits of a law, and of those at its boundaries, with the terms of the parts that each has."""

    def __init__(
        self,
        law: Law,
        data: Data,
        terms: Sequence[Term],
        settings: Settings,
        n_nodes: int,
        tick: Callable[[], object],
    ) -> None:
        self.law, self.data, self.terms = law, data, terms
        self.settings, self.n_nodes, self.tick = settings, n_nodes, tick
        self.plain = Search(law, data, settings)
        self._structures: dict[tuple[bool, ...], Structure] = {}

    def run(self) -> Climb:
        full = self.climb(self.law, max_iter=self.settings.max_iter)
        if full is not None and len(full.ascent.path) > self.settings.max_iter < SIDE_ITER:
            if not full.ascent.converged:
                return self.finish(full)
        climbs = [full]
        inside = full is not None and full.ascent.converged and _is_inside_boundaries(full)
        if not inside:
            rivals = [self.climb(law) for law in simpler_laws(self.law)]
            climbs = [*rivals, full]
            if (best := self.best(climbs)) is not None and best.law != self.law:
                climbs.append(self.climb(self.law, self._completed(best)))
        if full is None or not inside or not _has_clear_variance(full):
            climbs += self._from_plain_fit(self.best(climbs), inside)
        best = self.best(climbs)
        assert best is not None  # with no variance the likelihood is the plain one
        return self.finish(best)

    def best(self, climbs: Sequence[Climb | None]) -> Climb | None:
        """The simplest of the fits that no other beats by more than rounding.

        Laplace's approximation has spurious spikes where a group's peak is flat. A search that
        runs up one never converges, so it loses to any that did.
        """
        found = [climb for climb in climbs if climb is not None]
        found = [climb for climb in found if climb.ascent.converged] or found
        top = max((climb.value for climb in found), default=0.0)
        near = [c for c in found if c.value >= top - 1e-5 * self.data.unit - 1e-12 * abs(top)]
        return min(near, key=lambda climb: len(climb.law.parts), default=None)

    def structure(self, law: Law) -> Structure:
        kept = tuple(term.part in law.parts for term in self.terms)
        if kept not in self._structures:
            terms = [term for term in self.terms if term.part in law.parts]
            self._structures[kept] = Structure(terms, self.data)
        return self._structures[kept]

    def climb(
        self,
        law: Law,
        start: Coefficients | None = None,
        spread: float | None = None,
        max_iter: int = SIDE_ITER,
    ) -> Climb | None:
        """Fit one law; None if the likelihood cannot be had at the start."""
        likelihood, structure = Likelihood(law, self.data, self.settings.ridge), self.structure(law)
        objective = Objective(likelihood, structure, self.n_nodes, self.tick)
        params = self._from_pilot(objective) if start is None else None
        if params is None:
            fixed = likelihood.layout.join(start or self.plain.start)
            if start is None:
                first = likelihood.evaluate(fixed)
                fixed = newton(likelihood.evaluate, first, PLAIN_STEPS, self.plain.tol).point.params
            params = _starting_params(objective, fixed, spread)
        point = objective.evaluate(params)
        if objective.best is None:
            return None
        ascent = _ascend(objective.evaluate, point, max_iter, self.plain.tol, self.data.unit)
        return Climb(objective, ascent, objective.best)

    def _from_pilot(self, objective: Objective) -> np.ndarray | None:
        """The estimates of a subsample, if they are all well determined."""
        law, structure = objective.likelihood.law, objective.structure
        # The dense algebra of large crossed groupings would cost a pilot as much as the fit.
        if structure.pattern.work() > 100 * self.data.n_rows:
            return None
        if (few := subsample(law, self.data, structure.terms)) is None:
            return None
        share = few[0].total_weight / self.data.total_weight
        settings = replace(self.settings, ridge=self.settings.ridge * share, tol=PILOT_TOL)
        pilot = MixedSearch(law, *few, settings, self.n_nodes, self.tick)
        # Its slopes keep the units that they have in the whole data.
        pilot._structures[(True,) * len(few[1])] = Structure(few[1], few[0], structure.to_user)
        climb = pilot.climb(law, max_iter=PILOT_ITER)
        if climb is None or not climb.ascent.converged or (climb.errors() > 1).any():
            return None
        deviations = np.diag(structure.root(climb.params))
        return climb.params if (np.abs(deviations) > 0.02).all() else None

    def _completed(self, climb: Climb) -> Coefficients:
        """A simpler law's coefficients, with each part that it lacks some way from its limit."""
        start = climb.coefficients
        for boundary in boundaries_between(self.law, climb.law) or ():
            for part, limit in boundary.limits.items():
                start[part] = constant(self.data, part, 3 * np.sign(limit))
        return start

    def _from_plain_fit(self, best: Climb | None, inside: bool) -> list[Climb | None]:
        """Restart from the fit without random effects, whose search is the more thorough one."""
        plain = search(self.law, self.data, replace(self.settings, max_iter=SIDE_ITER))

        def beaten(climb: Climb | None) -> bool:
            return climb is None or not climb.ascent.converged or climb.value < plain.value - 1e-5

        climbs = [best]
        if beaten(best) or (not inside and plain.law == self.law):
            climbs.append(self.climb(plain.law, plain.coefficients, SMALL_SPREAD))
        if beaten(self.best(climbs)):
            climbs.append(self.climb(plain.law, plain.coefficients, 0.0))
        return climbs[1:]

    def finish(self, climb: Climb) -> Climb:
        """Set to zero the entries of Λ that ran there, and make the Hessian exact."""
        objective, params = climb.objective, climb.params.copy()
        losses = params**2 * np.abs(climb.ascent.point.information.diagonal())
        vanished = (losses < 1e-5 * self.data.unit) & (np.abs(params) < 0.03)
        vanished[: objective.n_fixed] = False
        params[vanished] = 0
        integral = objective.integral(params, exact=True) if vanished.any() else None
        if integral is None:
            params, integral = climb.params, with_traces(climb.integral)
        point = objective.point(integral, params)
        return Climb(objective, replace(climb.ascent, point=point), integral)


def _starting_params(objective: Objective, fixed: np.ndarray, spread: float | None) -> np.ndarray:
    """Independent effects of the given spread, or else of about the size that the groups show."""
    structure = objective.structure
    widths = np.array([term.width for term in structure.terms for _ in range(term.width)])
    scales = (FIRST_SPREAD if spread is None else spread) / np.sqrt(widths)
    params = np.append(fixed, structure.free_entries(np.diag(scales)))
    if spread is not None:
        return params
    with np.errstate(all="ignore"):
        mode = objective.mode(params, tol=0.05)
    if mode is None:
        return np.append(fixed, structure.free_entries(np.diag(scales)) * SMALL_SPREAD)
    # One step of MacKay's update: the squared modes over their degrees of freedom.
    effects = mode.effects + mode.step
    freedom = 1 - mode.factors.inverse[structure.pattern.diagonal]
    for number, slots in enumerate(structure.slots_of):
        positions = structure.positions(number)
        ratios = (effects[positions] ** 2).sum(0) / np.maximum(freedom[positions].sum(0), 1e-6)
        factors = np.clip(np.sqrt(ratios), 0.2, 5)
        scales[slots] *= factors
        effects[positions] /= factors
    objective.effects = effects
    return np.append(fixed, structure.free_entries(np.diag(scales)))


def _ascend(
    evaluate: Callable[[np.ndarray], Point], point: Point, max_iter: int, tol: float, unit: float
) -> Ascent:
    """Newton's method, started again from any saddle, as a variance of 0 may be one."""
    path: list[float] = []
    while True:
        ascent = newton(evaluate, point, max_iter - len(path), tol)
        path += ascent.path
        higher = None
        if ascent.converged and len(path) < max_iter:
            higher = _off_saddle(evaluate, ascent.point, unit)
        if higher is None:
            return replace(ascent, path=path)
        point = higher


def _off_saddle(evaluate: Callable[[np.ndarray], Point], point: Point, unit: float) -> Point | None:
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(point.information.border)
        return None
    values, vectors = np.linalg.eigh(point.information.border)
    for length in (0.3, -0.3, 0.05, -0.05, 0.005):
        if -values[0] * length**2 > 1e-5 * unit:
            trial = evaluate(point.params + length * vectors[:, 0])
            if trial.value > point.value + 1e-6 * unit:
                return trial
    return None


def _is_inside_boundaries(climb: Climb) -> bool:
    """Whether each part that could run to a limit is well determined."""
    parts = {part for law in simpler_laws(climb.law) for part in {*climb.law.parts} - {*law.parts}}
    if not parts:
        return True
    layout, errors = climb.objective.likelihood.layout, climb.errors()
    used = layout.in_use()
    return all(
        (errors[where][used[where]] < CLEAR).all() for where in map(layout.positions.get, parts)
    )


def _has_clear_variance(climb: Climb) -> bool:
    n_fixed = climb.objective.n_fixed
    return bool((climb.errors()[n_fixed:] < CLEAR * np.abs(climb.params[n_fixed:])).any())
