"""From typed columns to a table of tests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.columns import Column
from .._resampling.batches import root_entropy
from .._resampling.pvalues import adjust
from .._runtime.limits import MAX_PAIRWISE_LEVELS, check_stored
from .advice import (
    check_source_effects,
    warn_if_mostly_tied,
    warn_if_too_few_draws,
    warn_of_skipped,
)
from .level_pairs import compare_levels
from .reading.inputs import Inputs, Settings
from .reading.layout import Layout, read_layout
from .reading.misreads import warn_if_source_is_a_factor, warn_if_zeros_are_left_out
from .result import BlockPermutationResult
from .schemes.scope import Group
from .statistics.building import build_panels
from .statistics.draws import run_panels
from .statistics.panel import Panel


def run_tests(
    inputs: Inputs, groups: Any, sources: Any, settings: Settings
) -> BlockPermutationResult:
    """Check the data, test every factor, and warn of what weakens the tests."""
    _check_sizes(inputs.factors, settings)
    layout = read_layout(
        inputs.table, inputs.y, groups, sources, settings.scheme, settings.directed
    )
    settings = replace(settings, scheme=layout.scheme)
    warn_if_source_is_a_factor(inputs.factors, inputs.declared, layout)
    if inputs.is_ordinal:
        # The codes of ordered levels have no distances between them.
        settings = replace(settings, discrete_statistic="rank")
    else:
        warn_if_zeros_are_left_out(inputs.y, layout)
    inputs = inputs.without_rounding(layout.blocks)
    seed = root_entropy(settings.random_state)

    panels, factor_groups, skipped = build_panels(inputs, layout, settings)
    result = _test_panels(panels, factor_groups, inputs, layout, settings, seed)
    warn_of_skipped(skipped, inputs.y, layout)
    if not panels:
        return result
    if not warn_if_too_few_draws(result, settings) and layout.scheme == "sources":
        warn_if_mostly_tied(panels, inputs, layout, settings, seed)
    if layout.scheme == "within" and layout.sources is not None:
        pvalue = check_source_effects(panels, inputs, layout, settings, seed)
        result = replace(result, source_effect_pvalue=pvalue)
    return result


def _check_sizes(columns: Sequence[Column], settings: Settings) -> None:
    if settings.keep_null and not settings.sequential:
        check_stored(
            settings.budget * len(columns),
            "The draws of keep_null=True",
            "Lower n_permutations, or test fewer factors.",
        )
    for column in columns:
        if settings.pairwise and len(column.levels or ()) > MAX_PAIRWISE_LEVELS:
            raise ValueError(
                f"Column {column.name!r} has {len(column.levels or ())} levels, and pairwise=True "
                f"allows {MAX_PAIRWISE_LEVELS}. Merge levels or drop the column."
            )


def _test_panels(
    panels: list[Panel],
    groups: list[Group],
    inputs: Inputs,
    layout: Layout,
    settings: Settings,
    seed: int,
) -> BlockPermutationResult:
    """Run the draws. The arrays here are by column of X, and those of the result by factor."""
    names, factors = inputs.table.schema.names, [column.position for column in inputs.factors]
    outcome = run_panels(panels, len(names), settings, seed)
    tested, pvalues = outcome.n_draws > 0, outcome.pvalues
    if settings.correction == "maxt":
        # Equal-tailed and enumerated p-values are not on the max-T scale, and can exceed it.
        adjusted = np.maximum(pvalues, outcome.maxt)
    else:
        adjusted = np.ones(len(names))
        adjusted[tested] = adjust(pvalues[tested], settings.correction)

    n_rows = np.zeros(len(names), dtype=np.int64)
    directed = np.full(len(names), bool(layout.directed))
    for group in groups:
        members, graph = [column.position for column in group.members], group.scope.graph
        n_rows[members], directed[members] = len(group.scope.rows), graph is None or graph.directed

    statistic, last_correlation = np.full((2, len(names)), np.nan)
    for panel in panels:
        statistic[panel.tests] = panel.observed
        # A factor's last column stands for its last level.
        last_correlation[panel.tests] = panel.correlations[panel.starts[1:] - 1]
        if panel.signed and settings.alternative == "two-sided":
            statistic[panel.tests] **= 2
            for test in panel.tests.tolist() if settings.keep_null else ():
                outcome.nulls[test] **= 2
    statistic, last_correlation = statistic[factors], last_correlation[factors]
    numeric = np.array([not column.is_categorical for column in inputs.factors])
    signed = numeric | np.array([len(column.levels or ()) == 2 for column in inputs.factors])
    level_effect = np.where(signed & (last_correlation < 0), -1, 1) * np.sqrt(np.abs(statistic))

    nulls = {names[test]: draws for test, draws in sorted(outcome.nulls.items())}
    pairs = compare_levels(groups, tested, inputs.y, settings, seed) if settings.pairwise else None
    return BlockPermutationResult(
        factors=tuple(column.name for column in inputs.factors),
        kinds=tuple("numeric" if flag else "categorical" for flag in numeric),
        n=n_rows[factors],
        statistic=statistic,
        correlation=np.where(numeric, last_correlation, np.nan),
        pvalue=pvalues[factors],
        pvalue_adjusted=adjusted[factors],
        exact=outcome.exact[factors],
        n_draws=outcome.n_draws[factors],
        scheme=layout.scheme,
        alternative=settings.alternative,
        alpha=settings.alpha,
        pairwise=pairs,
        null_distribution=nulls if settings.keep_null else None,
        effect=np.where(numeric, last_correlation, level_effect),
        signed=signed,
        directed=directed[factors],
        given=tuple(column.name for column in inputs.given),
        partial=bool(settings.partial),
    )
