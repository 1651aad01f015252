"""Tests of two levels of a factor against each other.

Shuffling all rows would test that no level differs, so a third level would make two equal ones
look different. Each pair is therefore tested on its own rows alone.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._resampling.pvalues import adjust
from .._runtime.display import plain_table
from .reading.inputs import Settings
from .schemes.scope import Group, Scope, live_rows
from .statistics.adjustment import residualise
from .statistics.building import adjusted_panel, encode, has_equal_means, plain_panel, read_response
from .statistics.draws import run_panels
from .statistics.panel import Panel

# Each panel has tables of its own, so only this many are held at a time.
_PANELS_AT_ONCE = 100
_COLUMNS = ["difference", "pvalue", "pvalue_adjusted"]


def compare_levels(
    group: Group, column: Column, y: np.ndarray, settings: Settings, seed: int, on_ranks: bool
) -> np.ndarray:
    """For each pair of the column's levels: the difference, and the raw and corrected p-value."""
    others = [c for c in group.columns if settings.partial and c.position != column.position]
    adjusted = bool(group.given) or settings.partial
    given = [*group.given, *others] if adjusted else None
    response, unit = read_response(y[group.scope.rows], on_ranks)
    codes = column.values[group.scope.rows]
    pairs = list(combinations(range(len(column.levels or ())), 2))
    differences, pvalues = np.full(len(pairs), np.nan), np.ones(len(pairs))

    def panels() -> Iterator[Panel]:
        for number, (a, b) in enumerate(pairs):
            if (codes == a).any() and (codes == b).any():
                scope, positions = group.scope.narrow((codes == a) | (codes == b))
                is_first = 1.0 * (codes[positions] == a)
                difference, panel = _pair_panel(scope, response[positions], is_first, given, number)
                differences[number] = difference * unit
                if panel is not None:
                    yield panel

    remaining = panels()
    while some := list(islice(remaining, _PANELS_AT_ONCE)):
        outcome = run_panels(some, len(pairs), settings, seed, alternative="two-sided")
        pvalues = np.minimum(pvalues, outcome.pvalues)
    # Pairs are shuffled separately, so there are no joint draws for max-T.
    correction = "holm" if settings.correction in (None, "maxt") else settings.correction
    return np.column_stack([differences, pvalues, adjust(pvalues, correction)])


def _pair_panel(
    scope: Scope,
    response: np.ndarray,
    is_first: np.ndarray,
    given: list[Column] | None,
    number: int,
) -> tuple[float, Panel | None]:
    """The difference between the two levels, and its panel unless nothing can be tested."""
    tests, starts = np.array([number]), np.arange(2)
    means, member = scope.by_unit(response), scope.by_unit(is_first)
    difference = means[member == 1].mean() - means[member == 0].mean()
    can_move = (live_rows(scope, response) & (is_first != is_first[scope.orbit_leaders])).any()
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
        return difference, adjusted_panel(scope, residuals, tests, signed=True)
    if not is_testable:
        return difference, None
    design = (moved - moved.mean())[:, None]
    length = np.linalg.norm(design, axis=0)
    return difference, plain_panel(
        scope, fixed, design, length, tests=tests, starts=starts, signed=True
    )


def pairwise_table(compared: list[tuple[Column, np.ndarray]]) -> pd.DataFrame:
    """The results of `compare_levels` for several factors, as one table."""
    compared = sorted(compared, key=lambda item: item[0].position)
    keys = [(c.name, a, b) for c, _ in compared for a, b in combinations(c.levels or (), 2)]
    labels = pd.DataFrame(keys, columns=["factor", "level_a", "level_b"], dtype=object)
    values = np.vstack([np.empty((0, len(_COLUMNS))), *(tests for _, tests in compared)])
    return plain_table(labels.join(pd.DataFrame(values, columns=_COLUMNS)))
