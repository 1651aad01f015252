"""How many nodes the quadrature needs: so many that more would change nothing that matters."""

from dataclasses import replace

import numpy as np

from ..._runtime.limits import MAX_QUADRATURE_CELLS
from .. import tolerances
from ..solve.newton import RADIUS, newton_step
from .blocks import allows_full_quadrature, find_blocks
from .likelihood import HUGE_DEVIATION, MixedMaximum
from .search import CLEAR, PILOT_STRIDE, MixedSearch, is_good_start

# Nodes along each effect.
LADDER = (5, 7, 11, 17, 25, 39, 63, 99)
# The nodes in a block: so many are allowed on any data, and no more than so many on any.
LONGEST_RULES = 7**3, 17**3
# With this many rows to a group, Laplace's rule is tried first, as it most often serves.
LARGE_GROUP = 100
# A search that fails on so many nodes does not fail for want of more.
_FAIR_RULE = 11
# As good as exact. It stands in where Laplace's approximation was asked for and has no maximum.
LONG_RULE = 25


def with_given_nodes(search: MixedSearch, n_nodes: int) -> MixedMaximum:
    found = search.with_nodes(n_nodes).run()
    if found.spiked and sum(term.width for term in search.problem.rows.random) == 1:
        found = search.with_nodes(LONG_RULE).run()
    return found.finished()


def with_enough_nodes(search: MixedSearch) -> MixedMaximum:
    """Fit by a short rule, and check the fit by the next longer one, until the two agree."""
    terms, n_nodes = search.problem.rows.random, 1
    if allows_full_quadrature(terms) and search.data.n_rows < LARGE_GROUP * terms[0].n_levels:
        n_nodes = _shortest(sum(term.width for term in terms))
        if (found := _by_way_of_pilot(search.with_nodes(n_nodes))) is not None:
            return found.finished()
    found = search.with_nodes(n_nodes).run()
    while found.structure.terms and found.integral is not None and not search.ran_out(found):
        if (longer := _longer(found)) is None:
            return replace(found, is_rough=True).finished()
        search = search.with_nodes(longer)
        checked = _evaluated_by(search, found) if found.converged else None
        if checked is not None and _agree(found, checked):
            last = _after_last_step(checked)
            return (_by_laplace(search, last, found) or last).finished()
        is_long = found.likelihood.n_nodes >= LONG_RULE
        if checked is not None and is_long and _shift(checked) < tolerances.NODES_SHIFT / 2:
            return found.finished()  # a vague variance would take ever more nodes to settle
        if found.likelihood.n_nodes > 1 and found.deviations.max() > HUGE_DEVIATION:
            return replace(found, is_rough=True).finished()
        if checked is not None and _shift(checked) < tolerances.NODES_SHIFT:
            # So small a change leaves the choice among the laws and the peaks as it was.
            found = _climbed_on(search, checked)
        elif checked is not None and checked.law == search.law:
            found = search.run_after(_climbed_on(search, checked))
        else:
            found = search.run()
    return found.finished()


def _by_laplace(
    search: MixedSearch, found: MixedMaximum, earlier: MixedMaximum
) -> MixedMaximum | None:
    """Laplace's maximum, which R's packages give, if it is as good as the one that was found.

    `earlier` is the maximum by the rule before, which may be Laplace's.
    """
    # Near 0 the two rules agree whatever the data, but not in how large the variance could be.
    if found.deviations.min() < tolerances.SMALL_DEVIATION:
        return None
    search, is_known = search.with_nodes(1), earlier.likelihood.n_nodes == 1
    rough: MixedMaximum | None
    if is_known:
        point = earlier.likelihood.point(earlier.integral, found.point.params)
        rough = replace(earlier, point=point)
    else:
        rough = _evaluated_by(search, found)
    if rough is None or abs(rough.value - found.value) > tolerances.LAPLACE_GAP:
        return None
    if _shift(rough) > tolerances.LAPLACE_SHIFT:
        return None
    rough = earlier if is_known else _climbed_on(search, rough)
    changes = np.abs(rough.deviations / found.deviations - 1)
    return rough if rough.converged and changes.max() < tolerances.ONE_EFFECT_CHANGE else None


def _by_way_of_pilot(search: MixedSearch) -> MixedMaximum | None:
    """Large data try the rules on a subsample, and take as few steps as they can by quadrature."""
    pilot = search.pilot_of_groups(search.law, tolerances.PILOT_GAIN)
    if pilot is None or (few := _with_shortest_rule(pilot)) is None:
        return None
    start, effects = few.point.params, None
    # Where Laplace's rule errs little, it errs alike in the subsample and in all the data.
    rough_pilot = pilot.with_nodes(1)
    rough = rough_pilot.climb_from(rough_pilot.likelihood(search.law), start)
    error = rough.point.params - start
    if rough.converged and np.abs(error).max() < tolerances.SMALL_LAPLACE_ERROR:
        rough = _climb_by_long_steps(search.with_nodes(1), rough.point.params, None)
        if rough.converged:
            start = rough.point.params - error
            effects = rough.integral.effects_at(start)
    search = search.with_nodes(few.likelihood.n_nodes)
    return search.run_after(_climb_by_long_steps(search, start, effects))


def _with_shortest_rule(pilot: MixedSearch) -> MixedMaximum | None:
    """The subsample's maximum by the shortest rule that would serve all the data."""
    found = pilot.climb_as_asked()
    while is_good_start(found) and (longer := _longer(found)) is not None:
        if (checked := _evaluated_by(pilot.with_nodes(longer), found)) is None:
            return None
        if _agree(found, checked, PILOT_STRIDE):
            # A vague pilot may have found a far smaller variance than all the data will.
            return found if (found.rough_errors() < CLEAR).all() else None
        found = _climbed_on(pilot, checked)
    return None


def _climb_by_long_steps(
    search: MixedSearch, start: np.ndarray, effects: np.ndarray | None
) -> MixedMaximum:
    likelihood = search.likelihood(search.law)
    likelihood.foretold = tolerances.LARGE_FORETOLD_STEP, tolerances.LARGE_FORETOLD_GAIN
    if effects is not None:
        likelihood.effects = effects
    return search.climb_from(likelihood, start, search.settings.max_iter)


def _climbed_on(search: MixedSearch, checked: MixedMaximum) -> MixedMaximum:
    return search.climb_from(checked.likelihood, checked.point.params, search.settings.max_iter)


def _evaluated_by(search: MixedSearch, found: MixedMaximum) -> MixedMaximum | None:
    """A maximum, on the objective of another search; None if that has no value there."""
    likelihood, params = search.likelihood(found.law), found.point.params
    likelihood.effects, mode = found.integral.effects_at(params), found.integral.mode
    if np.abs(params - mode.joint.params).max() < tolerances.FORETOLD_STEP:
        integral = likelihood.integral_about(mode, likelihood.exact_steps)
    else:
        integral = likelihood.integral(params, likelihood.exact_steps)
    if integral is None:
        return None
    likelihood.best = integral
    return MixedMaximum(likelihood, likelihood.point(integral, params), found.path, True, integral)


def _shortest(width: int) -> int:
    """Along a single effect, a few more nodes cost less than another search."""
    return LADDER[1] if width == 1 else LADDER[0]


def _longer(found: MixedMaximum) -> int | None:
    """The next rule; None if it would take too long, or would not help."""
    likelihood = found.likelihood
    if not found.converged and likelihood.n_nodes >= _FAIR_RULE:
        return None
    width = max(block.width for block in likelihood.blocks or find_blocks(found.integral.mode))
    most = np.clip(MAX_QUADRATURE_CELLS / likelihood.data.n_rows, *LONGEST_RULES)
    longer = [n for n in LADDER if n > likelihood.n_nodes and n**width <= most]
    longer = [n for n in longer if n >= _shortest(width)]
    return longer[0] if longer else None


def _agree(short: MixedMaximum, long: MixedMaximum, stride: int = 1) -> bool:
    """Whether the longer rule is nearly at its own maximum, where the shorter one has that.

    If only one group in `stride` was used, they must agree the more closely.
    """
    if _shift(long) > tolerances.NODES_SHIFT / np.sqrt(stride):
        return False
    # Laplace's rule misses a little in every group, which says nothing of the longer rule.
    gap = abs(long.value - short.value) / long.likelihood.data.unit
    if short.likelihood.n_nodes > 1 and gap > tolerances.NODES_GAP / stride:
        return False
    changes = np.abs(_after_last_step(long).deviations - long.deviations)
    shares = changes / np.maximum(long.deviations, tolerances.SMALL_DEVIATION)
    most = tolerances.NODES_CHANGE / np.sqrt(stride)
    if len(shares) == 1 and short.likelihood.n_nodes > 1:
        most = min(most, tolerances.ONE_EFFECT_CHANGE)
    return bool((shares <= most).all())


def _shift(found: MixedMaximum) -> float:
    """How many standard errors a Newton step would go."""
    slope = found.point.gradient @ newton_step(found.point, RADIUS)
    return float(np.sqrt(abs(slope) / found.likelihood.data.unit))


def _after_last_step(found: MixedMaximum) -> MixedMaximum:
    """One Newton step on, which is so short that the derivatives foretell its result."""
    step = found.factor @ (found.point.gradient @ found.factor)
    point = found.likelihood.point(found.integral, found.point.params + step)
    return replace(found, point=point, path=[*found.path[:-1], point.value])
