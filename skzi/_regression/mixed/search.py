"""The search for the maximum of a likelihood with random effects.

Λ is unconstrained, so a variance of 0 and a correlation of ±1 are ordinary stationary points that
Newton's method reaches. The law's own boundaries are fitted as rivals, unless the fit lies
plainly inside them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..blocks import Data
from ..law import Law, boundaries_between
from ..layout import Coefficients
from ..likelihood import Likelihood
from ..newton import newton
from ..search import SIDE_ITER, Search, Settings, search, simpler_laws
from ..start import constant
from .climb import LARGE_SPREAD, SMALL_SPREAD, Climb, climb_from, with_likely_spread, with_spread
from .mode import Joint
from .objective import Objective
from .peaks import SilentLevels
from .pilot import subsample
from .rows import Term
from .structure import Structure

# Steps without random effects that improve the starting coefficients.
PLAIN_STEPS = 2
PILOT_ITER, PILOT_TOL = 15, 1e-4
# A standardised estimate with an error below this is more than three errors from its boundary.
CLEAR = 0.3


class MixedSearch:
    """Fits of a law, and of those at its boundaries, with the terms of the parts that each has."""

    def __init__(
        self, law: Law, data: Data, terms: Sequence[Term], settings: Settings, n_nodes: int
    ) -> None:
        self.law, self.data, self.terms = law, data, terms
        self.settings, self.n_nodes = settings, n_nodes
        self.plain = Search(law, data, settings)
        self._structures: dict[tuple[bool, ...], Structure] = {}

    def run(self) -> Climb:
        full = self.climb(self.law, max_iter=self.settings.max_iter)
        if full is not None and len(full.ascent.path) > self.settings.max_iter < SIDE_ITER:
            if not full.ascent.converged and not full.spiked:
                return full.finished()
        full = self._with_other_peaks(full)
        laws, clear = simpler_laws(self.law), False
        if full is not None and full.ascent.converged and _has_clear_variance(full):
            doubtful = _doubtful_parts(full)
            laws, clear = (
                [law for law in laws if {*self.law.parts} - {*law.parts} <= doubtful],
                True,
            )
        rivals = [self.climb(law) for law in laws]
        climbs = [*rivals, full]
        best, rival = self.best(climbs), self.best(rivals)
        # Dispersion and inflation can stand in for a variance, which makes a second maximum.
        if best is not None and rival is not None:
            spread = self._spread_of(rival)
            if best.law != self.law or spread > self._spread_of(best) + CLEAR:
                climbs.append(self.climb(self.law, self._completed(rival), spread))
        if not clear:
            climbs += self._from_plain_fit(self.best(climbs))
        best = self.best(climbs)
        assert best is not None  # with no variance the likelihood is the plain one
        return best.finished()

    def best(self, climbs: Sequence[Climb | None]) -> Climb | None:
        """The simplest of the fits that no other beats by more than rounding."""
        found = [climb for climb in climbs if climb is not None]
        # A spike never counts against a proper maximum, with some variance, of a law as general.
        proper = [c.law for c in found if c.ascent.converged and self._spread_of(c) > SMALL_SPREAD]
        found = [
            climb
            for climb in found
            if not climb.spiked or all(boundaries_between(law, climb.law) is None for law in proper)
        ]
        top = max((climb.merit for climb in found), default=0.0)
        near = [c for c in found if c.merit >= top - 1e-5 * self.data.unit - 1e-12 * abs(top)]
        return min(near, key=lambda c: (not c.ascent.converged, len(c.law.parts)), default=None)

    def structure(self, law: Law) -> Structure:
        kept = tuple(term.part in law.parts for term in self.terms)
        if kept not in self._structures:
            terms = [term for term in self.terms if term.part in law.parts]
            self._structures[kept] = Structure(terms, self.data)
        return self._structures[kept]

    def objective(self, law: Law) -> Objective:
        likelihood = Likelihood(law, self.data, self.settings.ridge)
        return Objective(likelihood, self.structure(law), self.n_nodes, self.settings.progress)

    def climb(
        self,
        law: Law,
        start: Coefficients | None = None,
        spread: float = 0.0,
        max_iter: int = SIDE_ITER,
    ) -> Climb | None:
        """Fit one law, from its own start or from the given coefficients and spread."""
        objective = self.objective(law)
        likelihood = objective.likelihood
        if start is not None:
            params = with_spread(objective.structure, likelihood.layout.join(start), spread)
        elif (found := self._from_pilot(objective)) is not None:
            params = found
        else:
            first = likelihood.evaluate(likelihood.layout.join(self.plain.start))
            plain = newton(likelihood.evaluate, first, PLAIN_STEPS, self.plain.tol)
            params = with_likely_spread(objective, plain.point.params)
        return climb_from(objective, params, max_iter, self.plain.tol)

    def _with_other_peaks(self, climb: Climb | None) -> Climb | None:
        """Try the other explanation of groups with only zeros: very low means."""
        if climb is None:
            return None
        silent, structure = SilentLevels(climb.integral.mode), climb.objective.structure
        if climb.spiked or silent.calls_for_more_variance():
            objective = self.objective(climb.law)
            params = with_spread(structure, climb.params[: objective.n_fixed], LARGE_SPREAD)
            objective.effects = silent.far_start(Joint(objective.likelihood, structure, params))
            climb = self.best([climb, climb_from(objective, params, SIDE_ITER, self.plain.tol)])
            assert climb is not None
            silent = SilentLevels(climb.integral.mode)
        if silent.losses.max(initial=0) < 1.5 or (effects := silent.better_effects()) is None:
            return climb
        objective = self.objective(climb.law)
        objective.effects = effects
        return self.best([climb, climb_from(objective, climb.params, SIDE_ITER, self.plain.tol)])

    def _spread_of(self, climb: Climb) -> float:
        largest = np.abs(climb.params[climb.objective.n_fixed :]).max(initial=0)
        return max(float(largest), SMALL_SPREAD)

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
        pilot = MixedSearch(law, *few, settings, self.n_nodes)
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

    def _from_plain_fit(self, best: Climb | None) -> list[Climb | None]:
        """Restart from the fit without random effects, whose search is the more thorough one."""
        plain = search(self.law, self.data, replace(self.settings, max_iter=SIDE_ITER))

        def beaten(climb: Climb | None) -> bool:
            return climb is None or not climb.ascent.converged or climb.value < plain.value - 1e-5

        climbs = [best]
        doubtful = best is None or best.law != self.law or _doubtful_parts(best) - {"mean"}
        if beaten(best) or (doubtful and plain.law == self.law):
            climbs.append(self.climb(plain.law, plain.coefficients, SMALL_SPREAD))
        if beaten(self.best(climbs)):
            climbs.append(self.climb(plain.law, plain.coefficients, 0.0))
        return climbs[1:]


def _doubtful_parts(climb: Climb) -> set[str]:
    """The parts that are not determined well enough to rule out a limit."""
    layout, errors = climb.objective.likelihood.layout, climb.errors()
    vague = (errors[: layout.size] >= CLEAR) & layout.in_use()
    return {part for part in climb.law.parts if vague[layout.positions[part]].any()}


def _has_clear_variance(climb: Climb) -> bool:
    n_fixed = climb.objective.n_fixed
    return bool((np.abs(climb.params[n_fixed:]) > 2.5 * climb.errors()[n_fixed:]).any())
