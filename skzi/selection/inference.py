"""From typed columns to a table of tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.table import Table
from .._input.vectors import read_target
from .._resampling.batches import root_entropy
from .._resampling.pvalues import ALTERNATIVES, CORRECTIONS, adjust, warn_if_unreachable
from .._runtime.display import plain_table
from .._runtime.limits import MAX_PAIRWISE_LEVELS, check_stored
from .._runtime.messages import warn
from .._runtime.params import check_bool, check_int, check_option, check_real
from .engine import Outcome, run_units
from .grouping import Group, group_factors
from .layout import SCHEMES, Layout, read_layout
from .panel import observed_statistics
from .result import BlockPermutationResult

_SOURCE_EFFECT_LEVEL = 0.05


@dataclass(frozen=True)
class Settings:
    """The options that the selector and the function share, checked."""

    scheme: str
    discrete_statistic: str
    alternative: str
    n_permutations: int
    alpha: float
    correction: str | None
    pairwise: bool
    keep_null: bool
    n_jobs: int | None
    random_state: Any
    verbose: bool

    def __post_init__(self) -> None:
        check_option("scheme", self.scheme, SCHEMES)
        check_option("discrete_statistic", self.discrete_statistic, ("mean", "rank"))
        check_option("alternative", self.alternative, ALTERNATIVES)
        check_option("correction", self.correction, CORRECTIONS)
        check_int("n_permutations", self.n_permutations, 1)
        check_real("alpha", self.alpha, 0, 1, closed="right")
        check_bool("pairwise", self.pairwise)
        check_bool("keep_null", self.keep_null)


def run_tests(
    table: Table, y: Any, groups: Any, sources: Any, settings: Settings
) -> BlockPermutationResult:
    """Check the data, then test every feature of `table`."""
    y = read_target(y, table)
    if (y == y[0]).all():
        raise ValueError(f"y is constant (every value is {y[0]:g}), so no factor can be tested.")
    if not table.columns:
        raise ValueError("X has no factor to test: it holds only the block and source columns.")
    _check_sizes(table.columns, settings)
    layout = read_layout(table, settings.scheme, groups, sources)
    seed = root_entropy(settings.random_state)
    result = _test_columns(table.columns, y, layout, settings, seed)
    _warn_if_out_of_reach(result, settings)
    if layout.scheme == "within" and layout.sources is not None and result.n_draws.any():
        pvalue = _check_source_effects(y, layout.blocks, layout.sources, settings, seed)
        result = replace(result, source_effect_pvalue=pvalue)
    return result


def _check_sizes(columns: Sequence[Column], settings: Settings) -> None:
    if settings.keep_null:
        check_stored(
            int(settings.n_permutations) * len(columns),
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
    columns: Sequence[Column], y: np.ndarray, layout: Layout, settings: Settings, seed: int
) -> BlockPermutationResult:
    groups = group_factors(
        columns,
        y,
        layout,
        discrete_statistic=settings.discrete_statistic,
        pairwise=settings.pairwise,
        limit=int(settings.n_permutations),
    )
    k = len(columns)
    place = {column.position: j for j, column in enumerate(columns)}
    statistic, pvalue, adjusted = np.full(k, np.nan), np.ones(k), np.ones(k)
    exact, n_draws = np.zeros(k, dtype=bool), np.zeros(k, dtype=np.int64)
    numeric = np.array([not column.is_categorical for column in columns])
    squared = numeric & (settings.alternative == "two-sided")
    null, pairs = {}, {}
    for group, outcome in zip(groups, _run_groups(groups, settings, seed), strict=True):
        observed = observed_statistics(group.panel, group.moves)
        spans = _pair_spans(group)
        for i, column in enumerate(group.columns):
            j = place[column.position]
            statistic[j], pvalue[j], adjusted[j] = observed[i], outcome.pvalues[i], outcome.maxt[i]
            exact[j] = group.moves.n_exact > 0
            n_draws[j] = group.moves.n_exact or settings.n_permutations
            if outcome.null is not None:
                draws = outcome.null[:, i]
                null[column.name] = np.square(draws, out=draws) if squared[j] else draws
            if len(span := spans[i]):
                raw = outcome.pvalues[span]
                corrected = _correct(raw, outcome.maxt[span], settings.correction or "holm")
                pairs[j] = np.column_stack([observed[span] * group.unit, raw, corrected])
    tested = n_draws > 0
    adjusted[tested] = _correct(pvalue[tested], adjusted[tested], settings.correction)
    return BlockPermutationResult(
        factors=tuple(column.name for column in columns),
        kinds=tuple("numeric" if flag else "categorical" for flag in numeric),
        n=np.array([np.count_nonzero(~column.missing) for column in columns]),
        statistic=np.where(squared, statistic**2, statistic),
        correlation=np.where(numeric, statistic, np.nan),
        pvalue=pvalue,
        pvalue_adjusted=adjusted,
        exact=exact,
        n_draws=n_draws,
        scheme=layout.scheme,
        alternative=settings.alternative,
        alpha=settings.alpha,
        pairwise=_pairwise_table(columns, pairs) if settings.pairwise else None,
        null_distribution=null if settings.keep_null else None,
    )


def _run_groups(groups: list[Group], settings: Settings, seed: int) -> list[Outcome]:
    """Enumerate the groups that are small enough, and sample the rest side by side."""
    run = partial(_run_together, settings=settings, seed=seed)
    # Max-T needs joint draws, and groups on different rows have no joint enumeration.
    joint = settings.correction == "maxt" and len(groups) > 1
    sampled = [i for i, group in enumerate(groups) if joint or not group.moves.n_exact]
    outcomes = dict(zip(sampled, run([groups[i] for i in sampled], exact=False), strict=True))
    for i, group in enumerate(groups):
        if group.moves.n_exact:
            (outcome,) = run([group], exact=True)
            outcomes[i] = replace(outcome, maxt=outcomes[i].maxt) if joint else outcome
    return [outcomes[i] for i in range(len(groups))]


def _run_together(
    groups: list[Group], *, exact: bool, settings: Settings, seed: int
) -> list[Outcome]:
    if not groups:
        return []
    starts = np.cumsum([0, *(group.panel.width for group in groups)])
    families = []
    if settings.correction == "maxt":
        placed = list(zip(starts[:-1], groups, strict=True))
        families = [np.concatenate([at + np.arange(len(g.columns)) for at, g in placed])]
        families += [at + span for at, g in placed for span in _pair_spans(g) if len(span)]
    outcome = run_units(
        [(group.panel, group.moves) for group in groups],
        alternative=settings.alternative,
        n_permutations=int(settings.n_permutations),
        exact=exact,
        families=families,
        keep_null=settings.keep_null,
        seed=seed,
        n_jobs=settings.n_jobs,
        verbose=settings.verbose,
    )
    nulls: Sequence[np.ndarray | None] = [None] * len(groups)
    if outcome.null is not None:
        nulls = np.hsplit(outcome.null, np.cumsum([len(g.columns) for g in groups])[:-1])
    return [
        Outcome(outcome.pvalues[a:b], outcome.maxt[a:b], null)
        for a, b, null in zip(starts[:-1], starts[1:], nulls, strict=True)
    ]


def _pair_spans(group: Group) -> list[np.ndarray]:
    """For each factor, the positions of its level differences among the group's statistics."""
    pairwise = group.panel.pairs.size > 0
    sizes = [math.comb(len(c.levels or ()), 2) * pairwise for c in group.columns]
    return np.split(len(sizes) + np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


def _correct(pvalues: np.ndarray, maxt: np.ndarray, correction: str | None) -> np.ndarray:
    # Equal-tailed and enumerated p-values are not counted on the max-T scale, and can exceed it.
    return np.maximum(pvalues, maxt) if correction == "maxt" else adjust(pvalues, correction)


def _pairwise_table(columns: Sequence[Column], pairs: dict[int, np.ndarray]) -> pd.DataFrame:
    keys = [
        (columns[j].name, a, b)
        for j in sorted(pairs)
        for a, b in combinations(columns[j].levels or (), 2)
    ]
    labels = pd.DataFrame(keys, columns=["factor", "level_a", "level_b"], dtype=object)
    values = np.vstack([np.empty((0, 3)), *(pairs[j] for j in sorted(pairs))])
    tests = pd.DataFrame(values, columns=["difference", "pvalue", "pvalue_adjusted"])
    return plain_table(labels.join(tests))


def _warn_if_out_of_reach(result: BlockPermutationResult, settings: Settings) -> None:
    tested = result.n_draws > 0
    if not tested.any():
        return
    doubled = (np.array(result.kinds) == "numeric") & (settings.alternative == "equal-tailed")
    floors = ((1 + doubled) / np.maximum(result.n_draws + ~result.exact, 1))[tested]
    if not result.exact[tested].all():
        warn_if_unreachable(floors.min(), len(floors), settings.correction, settings.alpha)
    elif (best := _correct(floors.clip(max=1), floors, settings.correction).min()) > settings.alpha:
        warn(
            f"The data allow only {result.n_draws.max()} arrangement(s), so with "
            f"correction={settings.correction!r} no p-value can fall below {min(best, 1):.3g}, "
            f"and none can reach alpha={settings.alpha}. More permutations would not help."
        )


def _check_source_effects(
    y: np.ndarray, blocks: np.ndarray, sources: np.ndarray, settings: Settings, seed: int
) -> float:
    """Test the source itself as a factor: within blocks, its label should not matter."""
    levels, codes = np.unique(sources, return_inverse=True)
    column = Column("sources", 0, codes, tuple(levels))
    plain = Settings(
        "within", "rank", "two-sided", 999, 1.0, None, False, False, settings.n_jobs, seed, False
    )
    pvalue = float(_test_columns([column], y, Layout("within", blocks), plain, seed).pvalue[0])
    if pvalue <= _SOURCE_EFFECT_LEVEL:
        warn(
            f"Some sources are favoured across receivers (source effects, p = {pvalue:.3g}), so "
            "scheme='within' can call factors built from host attributes significant far too "
            "often. Use scheme='sources'."
        )
    return pvalue
