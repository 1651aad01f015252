"""From typed columns to a table of tests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.columns import Column
from .._resampling.batches import root_entropy
from .._resampling.pvalues import adjust
from .._runtime.limits import MAX_PAIRWISE_LEVELS, check_stored
from .._runtime.messages import warn
from ..exceptions import InvalidTestWarning, LowPowerWarning
from .advice import warn_if_powerless
from .by_group import leaders
from .level_pairs import compare_levels, pairwise_table
from .reading.inputs import Inputs, Settings
from .reading.layout import Layout, read_layout
from .reading.misreads import warn_if_source_is_a_factor, warn_if_zeros_are_left_out
from .result import BlockPermutationResult
from .schemes.scope import Group, Skipped, group_factors
from .statistics.building import factor_panels
from .statistics.draws import run_panels
from .statistics.panel import Panel
from .statistics.pooling import pool

_SOURCE_EFFECT_LEVEL = 0.05


def run_tests(
    inputs: Inputs, groups: Any, sources: Any, settings: Settings
) -> BlockPermutationResult:
    """Check the data, then test every factor."""
    y = inputs.y
    _check_sizes(inputs.factors, settings)
    layout = read_layout(inputs.table, y, groups, sources, settings.scheme, settings.directed)
    warn_if_source_is_a_factor(inputs.factors, inputs.declared, layout)
    if inputs.is_ordinal:
        # The codes of ordered levels have no distances between them.
        settings = replace(settings, discrete_statistic="rank")
    else:
        warn_if_zeros_are_left_out(y, layout)
    seed = root_entropy(settings.random_state)

    skipped = Skipped()
    result, panels = _test_columns(inputs.factors, inputs.given, y, layout, settings, seed, skipped)
    if layout.scheme == "within" and (y == y[leaders(layout.blocks)]).all():
        warn(
            "No block can be shuffled: each has a single row or a constant response, so every "
            "p-value is 1. Check that the blocks are receivers, not row identifiers. To compare "
            "whole blocks, use scheme='blocks'.",
            LowPowerWarning,
        )
    else:
        skipped.warn()
    warn_if_powerless(result, panels, settings)
    if layout.scheme == "within" and layout.sources is not None and result.n_draws.any():
        pvalue = _check_source_effects(y, layout.blocks, layout.sources, settings, seed)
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


def _test_columns(
    columns: Sequence[Column],
    given: Sequence[Column],
    y: np.ndarray,
    layout: Layout,
    settings: Settings,
    seed: int,
    skipped: Skipped,
) -> tuple[BlockPermutationResult, list[Panel]]:
    n_tests, on_ranks = len(columns), settings.discrete_statistic == "rank"
    numbers = {column.position: j for j, column in enumerate(columns)}
    n_rows, directed = np.zeros(n_tests, dtype=np.int64), np.full(n_tests, bool(layout.directed))
    groups: list[Group] = []
    built: list[tuple[Panel, np.ndarray]] = []
    limit, partial = settings.enumeration_limit(n_tests), bool(settings.partial)
    for group, members in group_factors(
        columns, given, y, layout, skipped, partial=partial, limit=limit
    ):
        scope, tests = group.scope, [numbers[column.position] for column in members]
        n_rows[tests], directed[tests] = (
            len(scope.rows),
            scope.graph is None or scope.graph.directed,
        )
        panels = factor_panels(
            group, y, numbers, skipped, levels_on_ranks=on_ranks, partial=partial
        )
        built += [(panel, scope.rows) for panel in panels]
        groups += [group] if panels else []

    panels = pool(built, layout)
    outcome = run_panels(
        panels,
        n_tests,
        settings,
        seed,
        alternative=settings.alternative,
        keep_null=settings.keep_null,
        maxt=settings.correction == "maxt",
        same_rows=len(groups) == 1,
    )
    tested = outcome.n_draws > 0
    adjusted = np.ones(n_tests)
    adjusted[tested] = _correct(outcome.pvalues[tested], outcome.maxt[tested], settings.correction)
    compared = [
        (column, compare_levels(group, column, y, settings, seed, on_ranks))
        for group in (groups if settings.pairwise else [])
        for column in group.columns
        if column.is_categorical and tested[numbers[column.position]]
    ]

    numeric = np.array([not column.is_categorical for column in columns])
    signed = numeric | np.array([len(column.levels or ()) == 2 for column in columns])
    statistic, effect = _observed(panels, signed)
    squared = numeric & (settings.alternative == "two-sided")
    nulls = {
        columns[j].name: np.square(draws, out=draws) if squared[j] else draws
        for j, draws in sorted(outcome.nulls.items())
    }
    result = BlockPermutationResult(
        factors=tuple(column.name for column in columns),
        kinds=tuple("numeric" if flag else "categorical" for flag in numeric),
        n=n_rows,
        statistic=np.where(squared, statistic**2, statistic),
        correlation=np.where(numeric, statistic, np.nan),
        pvalue=outcome.pvalues,
        pvalue_adjusted=adjusted,
        exact=outcome.exact,
        n_draws=outcome.n_draws,
        scheme=layout.scheme,
        alternative=settings.alternative,
        alpha=settings.alpha,
        pairwise=pairwise_table(compared) if settings.pairwise else None,
        null_distribution=nulls if settings.keep_null else None,
        effect=effect,
        signed=signed,
        directed=directed,
        given=tuple(column.name for column in given),
        partial=partial,
    )
    return result, panels


def _observed(panels: Sequence[Panel], signed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By factor, the statistic, and the same on the scale of a correlation."""
    statistic, effect = np.full((2, len(signed)), np.nan)
    for panel in panels:
        statistic[panel.tests] = effect[panel.tests] = panel.observed
        if not panel.signed:
            # A factor's last column stands for its last level.
            falls = signed[panel.tests] & (panel.correlations[panel.starts[1:] - 1] < 0)
            effect[panel.tests] = np.where(falls, -1, 1) * np.sqrt(panel.observed)
    return statistic, effect


def _correct(pvalues: np.ndarray, maxt: np.ndarray, correction: str | None) -> np.ndarray:
    # Equal-tailed and enumerated p-values are not counted on the max-T scale, and can exceed it.
    return np.maximum(pvalues, maxt) if correction == "maxt" else adjust(pvalues, correction)


def _check_source_effects(
    y: np.ndarray, blocks: np.ndarray, sources: np.ndarray, settings: Settings, seed: int
) -> float:
    """Test the source itself as a factor: within blocks, its label should not matter."""
    levels, codes = np.unique(sources, return_inverse=True)
    column = Column("sources", 0, codes, tuple(levels))
    plain = Settings(discrete_statistic="rank", n_permutations=999, n_jobs=settings.n_jobs)
    result, _ = _test_columns([column], [], y, Layout("within", blocks), plain, seed, Skipped())
    pvalue = float(result.pvalue[0])
    if pvalue <= _SOURCE_EFFECT_LEVEL:
        warn(
            f"Some sources are favoured across receivers (source effects, p = {pvalue:.3g}), so "
            "scheme='within' can call factors built from host attributes significant far too "
            "often. Use scheme='sources'.",
            InvalidTestWarning,
        )
    return pvalue
