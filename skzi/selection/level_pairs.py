"""Tests of two levels of a factor against each other.

Shuffling all rows would test that no level differs, so a third level would make two equal ones
look different. Each pair is therefore tested on its own rows alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._resampling.pvalues import adjust
from .._runtime.display import plain_table
from .reading.inputs import Inputs
from .schemes.scope import Group, Scope, live_rows
from .statistics.adjustment import residualise
from .statistics.building import (
    adjusted_panel,
    encode,
    has_equal_means,
    plain_panel,
    scaled_response,
)
from .statistics.draws import run_panels
from .statistics.panel import Panel

# Each panel has tables of its own, so only this many are held at a time.
_PANELS_AT_ONCE = 100
_COLUMNS = ["difference", "pvalue", "pvalue_adjusted"]


def compare_levels(groups: list[Group], tested: np.ndarray, inputs: Inputs) -> pd.DataFrame:
    """A row for each pair of levels of the categorical factors. `tested` is a mask by position."""
    factors = [(c, g) for g in groups for c in g.columns if c.levels and tested[c.position]]
    keys, values = [], [np.empty((0, len(_COLUMNS)))]
    for column, group in sorted(factors, key=lambda item: item[0].position):
        keys += [(column.name, a, b) for a, b in combinations(column.levels or (), 2)]
        values.append(_compare(group, column, inputs))
    labels = pd.DataFrame(keys, columns=["factor", "level_a", "level_b"], dtype=object)
    return plain_table(labels.join(pd.DataFrame(np.vstack(values), columns=_COLUMNS)))


def _compare(group: Group, column: Column, inputs: Inputs) -> np.ndarray:
    """For each pair of the column's levels: the difference, and the raw and corrected p-value."""
    y, settings, seed = inputs.y, inputs.settings, inputs.seed
    others = [c for c in group.columns if settings.partial and c.position != column.position]
    given = [*group.given, *others] if group.given or settings.partial else None
    response, unit = scaled_response(y[group.scope.rows], settings.discrete_statistic == "rank")
    codes = column.values[group.scope.rows]
    pairs = list(combinations(range(len(column.levels or ())), 2))
    differences, pvalues = np.full(len(pairs), np.nan), np.ones(len(pairs))

    def panels() -> Iterator[Panel]:
        for number, (a, b) in enumerate(pairs):
            if (codes == a).any() and (codes == b).any():
                scope, positions = group.scope.narrow((codes == a) | (codes == b))
                is_first = 1.0 * (codes[positions] == a)
                difference, panel = _pair_panel(scope, response[positions], is_first, given)
                differences[number] = difference * unit
                if panel is not None:
                    yield replace(panel, tests=np.array([number]))

    # Pairs are shuffled separately, so there are no joint draws for max-T.
    correction = "holm" if settings.correction in (None, "maxt") else settings.correction
    settings = replace(settings, alternative="two-sided", correction=correction, keep_null=False)
    remaining = panels()
    while some := list(islice(remaining, _PANELS_AT_ONCE)):
        pvalues = np.minimum(pvalues, run_panels(some, len(pairs), settings, seed).pvalues)
    return np.column_stack([differences, pvalues, adjust(pvalues, correction)])


def _pair_panel(
    scope: Scope, response: np.ndarray, is_first: np.ndarray, given: list[Column] | None
) -> tuple[float, Panel | None]:
    """The difference between the two levels, and its panel unless nothing can be tested."""
    starts = np.arange(2)
    means, member = scope.by_unit(response), scope.by_unit(is_first)
    difference = means[member == 1].mean() - means[member == 0].mean()
    orbits = scope.orbit_leaders
    can_move = live_rows(response, orbits)[is_first != is_first[orbits]].any()
    is_testable = can_move and not has_equal_means(scope, response)
    # Relabelled hosts land on rows of other levels. Those are gaps, and it is the response that
    # is filled in there, as if those pairs had belonged to one of the two levels.
    fixed, moved = (response, member) if scope.graph is None else (is_first, response)

    if given is not None:
        adjusters = encode(scope, given)[0]
        residuals = residualise(scope, response, member[:, None], starts, adjusters, partial=False)
        difference = residuals.slopes[0]
        if not (is_testable and residuals.testable[0]):
            return difference, None
        if scope.graph is not None:
            residuals = residualise(scope, fixed, moved[:, None], starts, adjusters, partial=False)
        return difference, adjusted_panel(scope, residuals)
    if not is_testable:
        return difference, None
    return difference, plain_panel(scope, fixed, (moved - moved.mean())[:, None], starts)
