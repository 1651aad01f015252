"""The search for the maximum, which may lie at a boundary.

No finite parameters reach a boundary, so the simpler law that lies there is fitted too, and is
the answer whenever the full law does no better.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .blocks import Data, thinned
from .identification import invert
from .law import Boundary, Law, boundaries_between
from .layout import Coefficients
from .likelihood import Likelihood
from .newton import Ascent, newton
from .start import starting_values

MAX_ITER = 1000
TOL = 1e-11
# The budget of fits that only serve as comparisons or restarts.
SIDE_ITER = 200
# Large data start from a fit to one row in this many: a prime, as designs are often periodic.
PILOT_STRIDE = 17
PILOT_ITER = 25


def _do_nothing() -> None:
    pass


@dataclass(frozen=True)
class Settings:
    """How to fit. `ridge` is set against the total log-likelihood, and `tol` against a row's."""

    ridge: float = 0.0
    max_iter: int = MAX_ITER
    tol: float = TOL
    solver: str = "auto"
    restarts: bool = True
    progress: Callable[[], object] = _do_nothing  # called at each step


@dataclass(frozen=True)
class Fit:
    """A law, which may be simpler than the one asked for, at its maximum."""

    likelihood: Likelihood
    ascent: Ascent
    boundaries: tuple[Boundary, ...] = ()  # crossed on the way from the law that was asked for

    @property
    def law(self) -> Law:
        return self.likelihood.law

    @property
    def params(self) -> np.ndarray:
        return self.ascent.point.params

    @property
    def coefficients(self) -> Coefficients:
        return self.likelihood.layout.split(self.params)

    @property
    def value(self) -> float:
        return self.ascent.point.value


def search(law: Law, data: Data, settings: Settings) -> Fit:
    """Fit a law to data that were prepared for it."""
    law, forced = settle(law, data.y)
    if not law.parts:
        likelihood = Likelihood(law, data)
        return Fit(likelihood, Ascent(likelihood.evaluate(np.empty(0)), [0.0], True), forced)
    searcher = law.searcher or Search
    fit = _from_pilot(searcher, law, data, settings) or searcher(law, data, settings).run()
    return replace(fit, boundaries=(*forced, *(boundaries_between(law, fit.law) or ())))


def settle(law: Law, y: np.ndarray) -> tuple[Law, tuple[Boundary, ...]]:
    """The law without the parts whose events never occur in y, and the boundaries crossed."""
    crossed = []
    while (boundary := law.forced_boundary(y)) is not None:
        crossed.append(boundary)
        law = boundary.law
    return law, tuple(crossed)


class Search:
    """Newton's method on a law, and on each law at its boundaries."""

    def __init__(self, law: Law, data: Data, settings: Settings) -> None:
        self.law, self.data, self.settings = law, data, settings
        # The cap makes a separated fit go far enough to be recognised, however many rows there are.
        self.tol = settings.tol * min(data.total_weight, 10_000 * data.unit)
        self.rivals: list[Fit] = []  # the simpler laws, once they are fitted

    @cached_property
    def start(self) -> Coefficients:
        return starting_values(self.law, self.data)

    def run(self) -> Fit:
        full = self.climb_fully()
        finished = self.finish(full)
        self.rivals = [self.climb(law) for law in simpler_laws(self.law)]
        best = self.simplest([*self.rivals, finished])
        return full if best is finished else best

    def climb_fully(self, start: Coefficients | None = None) -> Fit:
        """Fit the law that was asked for, by the solver and within the budget asked for."""
        return self.climb(self.law, start, self.settings.max_iter)

    def climb(self, law: Law, start: Coefficients | None = None, max_iter: int = SIDE_ITER) -> Fit:
        likelihood = Likelihood(law, self.data, self.settings.ridge, self.settings.progress)
        point = likelihood.evaluate(likelihood.layout.join(start or self.start))
        return Fit(likelihood, newton(likelihood.evaluate, point, max_iter, self.tol))

    def finish(self, fit: Fit) -> Fit:
        """A solver that ran out of iterations says nothing on where the maximum lies."""
        if fit.ascent.converged or not fit.law.boundaries():
            return fit
        return self.climb(fit.law, fit.coefficients)

    def simplest(self, fits: list[Fit]) -> Fit:
        """The first of the fits that no other beats by more than rounding."""
        best = max(fit.value for fit in fits)
        slack = 1e-6 * self.data.unit + 1e-13 * abs(best)
        return next(fit for fit in fits if fit.value >= best - slack)


def simpler_laws(law: Law) -> list[Law]:
    """Every law at the boundaries of this one, those with the fewest parts first."""
    found: list[Law] = []
    for boundary in law.boundaries():
        found += [each for each in (*simpler_laws(boundary.law), boundary.law) if each not in found]
    return sorted(found, key=lambda each: len(each.parts))


def _from_pilot(searcher: type[Search], law: Law, data: Data, settings: Settings) -> Fit | None:
    """On large data, let a subsample give the start and rule out the boundaries.

    None if the subsample leaves any doubt: the whole search is then made on all rows.
    """
    size = sum(len(data.bases[name].border) for name in law.parts)
    pieces = data.blocks[0].pieces.values()
    if (
        data.n_rows < PILOT_STRIDE * max(1000, 50 * size)
        or data.n_levels
        or law.n_cutpoints
        or settings.solver == "em"
        or not all(isinstance(piece.matrix, np.ndarray) for piece in pieces)
    ):
        return None
    subsample = thinned(data, law, PILOT_STRIDE)
    if law.forced_boundary(subsample.y) is not None:
        return None
    ridge = settings.ridge * subsample.total_weight / data.total_weight
    pilot = searcher(law, subsample, Settings(ridge, PILOT_ITER, 1e-7, "newton", restarts=False))
    fit = pilot.run()
    if fit.law != law or not fit.ascent.converged:
        return None
    # Chance alone gains about half a unit for each parameter, in rows of typical weight.
    typical = subsample.weights @ subsample.weights / subsample.total_weight
    clear = all(fit.value - rival.value > (15 + size) * typical for rival in pilot.rivals)
    if not clear or invert(fit.likelihood, fit.ascent.point.information)[1].factor.size:
        return None
    return searcher(law, data, replace(settings, solver="newton")).climb_fully(fit.coefficients)
