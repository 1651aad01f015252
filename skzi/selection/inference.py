"""From typed columns to a table of tests."""

from dataclasses import replace

import numpy as np

from .._resampling.pvalues import adjust
from .advice import (
    check_source_effects,
    warn_if_mostly_tied,
    warn_if_too_few_draws,
    warn_of_skipped,
)
from .level_pairs import compare_levels
from .reading.inputs import Inputs
from .result import BlockPermutationResult
from .schemes.scope import Group
from .statistics.building import build_panels
from .statistics.draws import run_panels
from .statistics.panel import Panel


def run_tests(inputs: Inputs) -> BlockPermutationResult:
    """Test every factor, and warn of what weakens the tests."""
    panels, groups, skipped = build_panels(inputs)
    result = _test_panels(panels, groups, inputs)
    warn_of_skipped(skipped, inputs)
    if not panels:
        return result
    if not warn_if_too_few_draws(result, inputs.settings) and result.scheme == "sources":
        warn_if_mostly_tied(panels, inputs)
    if result.scheme == "within" and inputs.layout.sources is not None:
        return replace(result, source_effect_pvalue=check_source_effects(panels, inputs))
    return result


def _test_panels(
    panels: list[Panel], groups: list[Group], inputs: Inputs
) -> BlockPermutationResult:
    """Run the draws. The arrays here are by column of X, and those of the result by factor."""
    names, settings = inputs.schema.names, inputs.settings
    factors = [column.position for column in inputs.factors]
    outcome = run_panels(panels, len(names), settings, inputs.seed)
    tested, pvalues = outcome.n_draws > 0, outcome.pvalues
    if settings.correction == "maxt":
        # Equal-tailed and enumerated p-values are not on the max-T scale, and can exceed it.
        adjusted = np.maximum(pvalues, outcome.maxt)
    else:
        adjusted = np.ones(len(names))
        adjusted[tested] = adjust(pvalues[tested], settings.correction)

    n_rows = np.zeros(len(names), dtype=np.int64)
    directed = np.full(len(names), bool(inputs.layout.directed))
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
        scheme=settings.scheme,
        alternative=settings.alternative,
        alpha=settings.alpha,
        pairwise=compare_levels(groups, tested, inputs) if settings.pairwise else None,
        null_distribution=nulls if settings.keep_null else None,
        effect=np.where(numeric, last_correlation, level_effect),
        signed=signed,
        directed=directed[factors],
        given=tuple(column.name for column in inputs.given),
        partial=bool(settings.partial),
    )
