"""How many nodes the quadrature needs: so many that more would change nothing that matters."""

from dataclasses import replace

import numpy as np

from ..._runtime.limits import MAX_QUADRATURE_CELLS
from .. import tolerances
from ..solve.newton import RADIUS, newton_step
from ..solve.search import SIDE_ITER
from .blocks import allows_full_quadrature, find_blocks
from .likelihood import MixedMaximum
from .quadrature import LEAST_NODES
from .search import CLEAR, PILOT_STRIDE, MixedSearch, is_good_start

# Nodes along each effect.
LADDER = (LEAST_NODES, 7, 11, 17, 25, 39, 63, 99)
# The quadrature that stands in where Laplace's approximation was asked for and has no maximum.
RESCUE_NODES = 25


def with_given_nodes(search: MixedSearch, n_nodes: int) -> MixedMaximum:
    found = search.with_nodes(n_nodes).run()
    if found.spiked and sum(term.width for term in search.problem.rows.random) == 1:
        found = search.with_nodes(RESCUE_NODES).run()
    return found.finished()


def with_enough_nodes(search: MixedSearch) -> MixedMaximum:
    """Fit by a short rule, and check the fit by the next longer one, until the two agree."""
    terms, n_nodes = search.problem.rows.random, 1
    if allows_full_quadrature(terms):
        n_nodes = _shortest(sum(term.width for term in terms))
        if (pilot := _pilot_with_enough_nodes(search.with_nodes(n_nodes))) is not None:
            return search.with_nodes(pilot.likelihood.n_nodes).run_from_pilot(pilot).finished()
    found = search.with_nodes(n_nodes).run()
    while found.structure.terms and found.integral is not None and not search.ran_out(found):
        if (longer := _longer(found, search)) is None:
            return replace(found, is_rough=True).finished()
        checked = search.with_nodes(longer).evaluated_at(found) if found.converged else None
        if checked is not None and _agree(found, checked):
            return _after_last_step(checked).finished()
        found = search.with_nodes(longer).run(checked)
    return found.finished()


def _pilot_with_enough_nodes(search: MixedSearch) -> MixedMaximum | None:
    """Large data try the rules on a subsample. Its maximum by the shortest that serves them all."""
    if (pilot := search.pilot_of_groups(search.law)) is None:
        return None
    found = pilot.climb_as_asked()
    while is_good_start(found) and (longer := _longer(found, search)) is not None:
        if (checked := pilot.with_nodes(longer).evaluated_at(found)) is None:
            return None
        if _agree(found, checked, PILOT_STRIDE):
            # A vague pilot may have found a far smaller variance than all the data will.
            return found if (found.rough_errors() < CLEAR).all() else None
        found = pilot.climb_from(checked.likelihood, checked.point.params, SIDE_ITER)
    return None


def _shortest(width: int) -> int:
    """Along a single effect, a few more nodes cost less than another search."""
    return LADDER[1] if width == 1 else LADDER[0]


def _longer(found: MixedMaximum, search: MixedSearch) -> int | None:
    """The next rule; None if it would take too long."""
    likelihood = found.likelihood
    width = max(block.width for block in likelihood.blocks or find_blocks(found.integral.mode))
    longer = [n for n in LADDER if n > likelihood.n_nodes and n >= _shortest(width)]
    is_cheap = longer and longer[0] ** width * search.data.n_rows <= MAX_QUADRATURE_CELLS
    return longer[0] if is_cheap or likelihood.n_nodes == 1 else None


def _agree(short: MixedMaximum, long: MixedMaximum, stride: int = 1) -> bool:
    """Whether the longer rule is nearly at its own maximum, where the shorter one has that.

    If only one group in `stride` was used, they must agree the more closely.
    """
    unit, point = long.likelihood.data.unit / stride, long.point
    if point.gradient @ newton_step(point, RADIUS) > tolerances.NODES_SHIFT**2 * unit:
        return False
    # Laplace's rule misses a little in every group, which says nothing of the longer rule.
    if short.likelihood.n_nodes > 1 and abs(long.value - short.value) > tolerances.NODES_GAP * unit:
        return False
    before, after = _deviations(long), _deviations(_after_last_step(long))
    allowed = tolerances.NODES_CHANGE * np.maximum(before, tolerances.SMALL_DEVIATION)
    return bool((np.abs(after - before) <= allowed / np.sqrt(stride)).all())


def _deviations(found: MixedMaximum) -> np.ndarray:
    return np.linalg.norm(found.structure.root(found.variances), axis=1)


def _after_last_step(found: MixedMaximum) -> MixedMaximum:
    """One Newton step on, which is so short that the derivatives foretell its result."""
    step = found.factor @ (found.point.gradient @ found.factor)
    point = found.likelihood.point(found.integral, found.point.params + step)
    return replace(found, point=point, path=[*found.path[:-1], point.value])
