"""The search for the maximum of a likelihood with random effects.

Λ is unconstrained, so a variance of 0 and a correlation of ±1 are ordinary stationary points that
Newton's method reaches. The law's own boundaries are fitted as rivals, unless the fit lies
plainly inside them.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import tolerances
from ..fitted.fit import plain_search
from ..laws.contract import Law, boundaries_between, simpler_laws
from ..solve.batches import Data
from ..solve.likelihood import Coefficients, Likelihood, Point
from ..solve.newton import newton
from ..solve.search import SIDE_ITER, Search
from ..training.problem import Problem, RandomRows
from .likelihood import MixedLikelihood, MixedMaximum, Spike
from .mode import Joint, SilentLevels
from .precision import Unsolved
from .structure import Structure

# The standard deviation that each term first adds to its predictor, and those of restarts.
FIRST_SPREAD, SMALL_SPREAD, LARGE_SPREAD = 0.6, 0.15, 2.5
# Steps without random effects that improve the starting coefficients.
PLAIN_STEPS = 2
# Before the first dear factors: updates of the spreads, and the most steps of Newton's method.
LEAD_UPDATES, LEAD_STEPS = 3, 25
# What such a step costs for each coefficient and entry of the precision, as in `Pattern.work`.
LEAD_WORK = 20
# A standardised estimate with an error below this is more than three errors from its boundary.
CLEAR = 0.3
# From this many rows on, a pilot fits one group in PILOT_STRIDE of a grouping with PILOT_LEVELS.
PILOT_ROWS, PILOT_LEVELS, PILOT_STRIDE = 20_000, 400, 13
# The lengths of the steps that are tried along a direction in which the objective bends upwards.
_OFF_SADDLE = (0.3, -0.3, 0.05, -0.05, 0.005)


class MixedSearch(Search):
    """Each law is fitted with the random terms of the parts that it has."""

    def __init__(self, problem: Problem, data: Data, objective: type[Likelihood]) -> None:
        super().__init__(problem, data, objective)
        self._structures: dict[frozenset[str], Structure] = {}  # by the parts that have terms

    def with_nodes(self, n_nodes: int) -> "MixedSearch":
        """The same search by another rule of quadrature."""
        problem = replace(self.problem, settings=replace(self.settings, n_nodes=n_nodes))
        search = MixedSearch(problem, self.data, self.objective)
        search._structures = self._structures
        return search

    def run(self) -> MixedMaximum:
        """The best maximum, not yet `finished`."""
        return self.run_after(self.climb_as_asked())

    def run_after(self, full: MixedMaximum) -> MixedMaximum:
        """The same, given a maximum of the law that was asked for."""
        if self.ran_out(full):
            return full
        return self.compare(self._with_other_peaks(full), restart=True)

    def ran_out(self, found: MixedMaximum) -> bool:
        """Whether the user's own small budget of steps stopped a fit."""
        is_spent = len(found.path) > self.settings.max_iter < SIDE_ITER
        return is_spent and not (found.converged or found.spiked)

    def climb(
        self,
        law: Law,
        start: Coefficients | None = None,
        max_iter: int = SIDE_ITER,
        spread: float = 0.0,
    ) -> MixedMaximum:
        """Fit one law, from its own start or from the given coefficients and spread."""
        likelihood = self.likelihood(law)
        if start is not None:
            params = likelihood.structure.with_spread(likelihood.layout.join(start), spread)
        elif (pilot := self.pilot_of_groups(law)) and is_good_start(few := pilot.climb_as_asked()):
            params = few.point.params
        else:
            plain = super().climb(law, max_iter=PLAIN_STEPS)
            if (near := self._lead_in(law, plain.params)) is not None:
                params, likelihood.effects = near
            else:
                params = _with_likely_spread(likelihood, plain.params)
        return self.climb_from(likelihood, params, max_iter)

    def climb_as_asked(self) -> MixedMaximum:
        earlier, budget = self.problem.start, self.settings.max_iter
        if earlier is not None and (start := self.earlier_start()) is not None:
            likelihood = self.likelihood(self.law)
            same_terms = len(earlier.variances) == len(likelihood.structure.free)
            if same_terms and _is_off_zero(likelihood.structure, earlier.variances):
                params = np.append(likelihood.layout.join(start), earlier.variances)
                return self.climb_from(likelihood, params, budget)
        return self.climb(self.law, max_iter=budget)

    def rival_laws(self, full: MixedMaximum) -> list[Law]:
        if not _has_clear_variance(full):
            return simpler_laws(self.law)
        needed = set(self.law.parts) - _doubtful_parts(full)
        return [law for law in simpler_laws(self.law) if needed <= set(law.parts)]

    def candidates(self, full: MixedMaximum, restart: bool) -> list[MixedMaximum]:
        maxima = [*self.rivals, full]
        # Dispersion and inflation can stand in for a variance, which makes a second maximum.
        if self.rivals and (rival := self.best(self.rivals)).integral is not None:
            best, spread = self.best(maxima), _spread_of(rival)
            if best.law != self.law or spread > _spread_of(best) + CLEAR:
                maxima.append(self.climb(self.law, self.completed(rival, 3), spread=spread))
        if not _has_clear_variance(full):
            maxima += self._from_plain_fit(self.best(maxima))
        return maxima

    def best(self, maxima: Sequence[MixedMaximum]) -> MixedMaximum:
        """The simplest of the maxima that no other beats by more than rounding."""
        # A spike never counts against a proper maximum, with some variance, of a law as general.
        proper = [each.law for each in maxima if each.converged and _spread_of(each) > SMALL_SPREAD]
        maxima = [
            each
            for each in maxima
            if not each.spiked or all(boundaries_between(law, each.law) is None for law in proper)
        ]
        top = max(map(_merit, maxima))
        slack = tolerances.MIXED_TIE * self.data.unit + tolerances.INNER_ROUNDING * abs(top)
        near = [each for each in maxima if _merit(each) >= top - slack]
        return min(near, key=lambda each: (not each.converged, len(each.law.parts)))

    def likelihood(self, law: Law) -> MixedLikelihood:
        return MixedLikelihood(law, self.data, self.settings, self._structure(law))

    def _structure(self, law: Law) -> Structure:
        terms = [term for term in self.problem.rows.random if term.part in law.parts]
        parts = frozenset(term.part for term in terms)
        if parts not in self._structures:
            self._structures[parts] = Structure(terms, self.data)
        return self._structures[parts]

    def climb_from(
        self, likelihood: MixedLikelihood, params: np.ndarray, max_iter: int = SIDE_ITER
    ) -> MixedMaximum:
        """Newton's method, started again from any saddle, as a variance of 0 may be one."""
        path: list[float] = []
        try:
            point, converged = likelihood.evaluate(params), False
            while likelihood.best is not None:
                point, steps, converged = newton(
                    likelihood.evaluate, point, max_iter - len(path), self.tol
                )
                path += steps
                higher = (
                    _off_saddle(likelihood, point) if converged and len(path) < max_iter else None
                )
                if higher is None:
                    break
                point = higher
        except Spike:
            if (sound := likelihood.sound) is None:
                return MixedMaximum(likelihood, likelihood.nowhere(params), [], False)
            point = likelihood.point(sound)
            return MixedMaximum(likelihood, point, likelihood.sound_path, False, sound, spiked=True)
        return MixedMaximum(likelihood, point, path, converged, likelihood.best)

    # Starts and restarts.

    def pilot_of_groups(
        self, law: Law, tol: float = tolerances.MIXED_PILOT_GAIN
    ) -> "MixedSearch | None":
        """A quick search on a subsample of whole groups, if the data are large."""
        structure, n_rows = self._structure(law), self.data.n_rows
        large = [term for term in structure.terms if term.n_levels >= PILOT_LEVELS]
        # The dense algebra of large crossed groupings would cost a pilot as much as the fit.
        if n_rows < PILOT_ROWS or not large or structure.pattern.work() > 100 * n_rows:
            return None
        # Among nested groupings, only the outermost keeps the groups of all whole.
        kept = min(large, key=lambda term: term.n_levels).codes % PILOT_STRIDE == 0
        chosen = [np.flatnonzero(kept[batch.rows]) for batch in self.data.batches]
        if (pilot := self.pilot(law, chosen, PILOT_STRIDE, tol)) is None:
            return None
        # Its slopes keep the units that they have in the whole data.
        terms = [_renumbered(term, kept) for term in structure.terms]
        pilot._structures[frozenset(structure.parts)] = Structure(
            terms, pilot.data, structure.to_user
        )
        return pilot

    def _lead_in(self, law: Law, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Parameters and effects near the maximum, if they can be had without dear factors."""
        structure = self._structure(law)
        solves = LEAD_WORK * len(fixed) * len(structure.pattern.rows)
        if not structure.tries_iterating or solves >= structure.pattern.work():
            return None
        rough = self.with_nodes(1).likelihood(law)
        rough.is_uncoupled = rough.exact_steps = True
        rough.foretold = np.inf, tolerances.FORETOLD_LEAD_GAIN
        try:
            params = _with_likely_spread(rough, fixed, LEAD_UPDATES)
            with suppress(Spike):
                point = rough.evaluate(params)
                if rough.best is not None:
                    found = newton(rough.evaluate, point, LEAD_STEPS, tolerances.LEAD_GAIN)
                    if found.converged and _is_off_zero(rough.structure, found.point.params):
                        return found.point.params, rough.best.effects_at(found.point.params)
        except Unsolved:
            structure.tries_iterating = False
            return None
        return params, rough.effects

    def _with_other_peaks(self, found: MixedMaximum) -> MixedMaximum:
        """Try the other explanation of groups with only zeros: very low means."""
        if found.integral is None:
            return found
        silent = SilentLevels(found.integral.mode)
        if found.spiked or silent.calls_for_more_variance():
            likelihood = self.likelihood(found.law)
            params = found.structure.with_spread(found.params, LARGE_SPREAD)
            likelihood.effects = silent.far_start(Joint(likelihood, found.structure, params))
            found = self.best([found, self.climb_from(likelihood, params)])
            silent = SilentLevels(found.integral.mode)
        if silent.losses.max(initial=0) < 1.5 or (effects := silent.better_effects()) is None:
            return found
        likelihood = self.likelihood(found.law)
        likelihood.effects = effects
        return self.best([found, self.climb_from(likelihood, found.point.params)])

    def _from_plain_fit(self, best: MixedMaximum) -> list[MixedMaximum]:
        """Restart from the fit without random effects, whose search is the more thorough one."""
        problem = replace(
            self.problem, settings=replace(self.settings, max_iter=SIDE_ITER), start=None
        )
        plain = plain_search(problem, self.data, self.objective).run()

        def is_beaten(found: MixedMaximum) -> bool:
            return not found.converged or found.value < plain.value - tolerances.MIXED_TIE

        restarts = []
        is_doubtful = best.law != self.law or _doubtful_parts(best) - {"mean"}
        if is_beaten(best) or (is_doubtful and plain.law == self.law):
            restarts.append(self.climb(plain.law, plain.coefficients, spread=SMALL_SPREAD))
        if is_beaten(self.best([best, *restarts])):
            # With no variance the likelihood is the plain one, so this one cannot fail.
            restarts.append(self.climb(plain.law, plain.coefficients, spread=0.0))
        return restarts


def is_good_start(pilot: MixedMaximum) -> bool:
    """Whether a subsample has determined all the estimates well."""
    if not pilot.converged or (pilot.rough_errors() > 1).any():
        return False
    return _is_off_zero(pilot.structure, pilot.variances)


def _merit(found: MixedMaximum) -> float:
    """The value, less what a point on the way up a spike owes to its flat peaks."""
    if not found.spiked:
        return found.value
    return found.value - 1 - float(np.log(np.maximum(found.integral.mode.variances, 1)).sum()) / 2


def _spread_of(found: MixedMaximum) -> float:
    return max(float(np.abs(found.variances).max(initial=0)), SMALL_SPREAD)


def _is_off_zero(structure: Structure, variances: np.ndarray) -> bool:
    return bool((np.abs(np.diag(structure.root(variances))) > tolerances.LEAST_PILOT_SPREAD).all())


def _doubtful_parts(found: MixedMaximum) -> set[str]:
    """The parts that are not determined well enough to rule out a limit."""
    layout = found.likelihood.layout
    is_vague = (found.rough_errors()[: layout.size] >= CLEAR) & layout.in_use()
    return {part for part in found.law.parts if is_vague[layout.positions[part]].any()}


def _has_clear_variance(found: MixedMaximum) -> bool:
    errors = found.rough_errors()[found.likelihood.layout.size :]
    return found.converged and bool((np.abs(found.variances) > 2.5 * errors).any())


def _with_likely_spread(
    likelihood: MixedLikelihood, fixed: np.ndarray, n_updates: int = 1
) -> np.ndarray:
    """Parameters with independent effects of about the size that the groups show."""
    structure = likelihood.structure
    params = structure.with_spread(fixed, FIRST_SPREAD)
    for _ in range(n_updates):
        with np.errstate(all="ignore"):
            mode = likelihood.mode(params, tolerances.START_MODE)
        if mode is None:
            return structure.with_spread(fixed, SMALL_SPREAD)
        # MacKay's update: the squared modes over their degrees of freedom.
        effects, root = mode.effects + mode.step, structure.root(params)
        freedom = 1 - mode.variances
        for number, slots in enumerate(structure.slots_of):
            positions = structure.positions(number)
            degrees = np.maximum(freedom[positions].sum(axis=0), tolerances.LEAST_FREEDOM)
            ratios = (effects[positions] ** 2).sum(axis=0) / degrees
            factors = np.clip(np.sqrt(ratios), 0.2, 5)
            root[:, slots] *= factors
            effects[positions] /= factors
        likelihood.effects, params = effects, np.append(fixed, structure.free_entries(root))
    return params


def _off_saddle(likelihood: MixedLikelihood, point: Point) -> Point | None:
    """A higher point nearby, if this stationary one is no maximum."""
    unit = likelihood.data.unit
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(point.information.border)
        return None
    values, vectors = np.linalg.eigh(point.information.border)
    for length in _OFF_SADDLE:
        if -values[0] * length**2 > tolerances.MIXED_TIE * unit:
            trial = likelihood.evaluate(point.params + length * vectors[:, 0])
            if trial.value > point.value + tolerances.TIE * unit:
                return trial
    return None


def _renumbered(term: RandomRows, kept: np.ndarray) -> RandomRows:
    """The term without the levels that the kept rows lack."""
    present = np.bincount(term.codes[kept], minlength=term.n_levels) > 0
    return replace(term, n_levels=int(present.sum()), codes=(np.cumsum(present) - 1)[term.codes])
