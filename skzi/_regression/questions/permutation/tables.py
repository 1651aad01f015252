"""A permutation test's arguments, and what its table and its warnings say."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...._input.table import Table
from ...._input.vectors import column_named, read_labels
from ...._resampling.batches import root_entropy
from ...._runtime.display import plain_table
from ...._runtime.messages import joined, listed, warn
from ...._runtime.params import check_int, check_option
from ....exceptions import InvalidTestWarning, LowPowerWarning, RedundantColumnWarning
from ...fitted.fit import Fit
from ...training.problem import Problem
from ..terms import Hypothesis
from .draws import Draws
from .schemes import Groups, groups_of
from .scores import ScoreTest


def read_budget(n_permutations: Any) -> int | None:
    """The most draws; None for "auto"."""
    if isinstance(n_permutations, str):
        check_option("n_permutations, unless it is a number,", n_permutations, ("auto",))
        return None
    check_int("n_permutations", n_permutations, 1)
    return int(n_permutations)


def warn_if_unused(test: str, groups: Any, n_permutations: Any) -> None:
    """The options of a permutation test mean nothing to another."""
    if groups is not None or read_budget(n_permutations) is not None:
        warn(
            f"groups and n_permutations are for test='permutation'; test={test!r} does not use "
            "them. For it to allow for groups, give them to the model, as cluster= or as random "
            "effects.",
            InvalidTestWarning,
        )


def read_groups(problem: Problem, table: Table, X: Any, groups: Any) -> list[Groups]:
    """`groups` holds labels, or names their column of X; None takes the model's."""
    schema, codes = table.schema, None
    if groups is not None:
        labels = column_named(X, groups, "groups") if isinstance(groups, str) else groups
        codes = read_labels(labels, "groups", table)[0]
    column = schema.metadata.get("cluster")
    cluster = "clusters" if column is None else f"clusters of {schema.names[column]!r}"
    return groups_of(problem, schema.names, codes, cluster)


def permutation_table(
    problem: Problem,
    solve: Callable[[Problem], Fit],
    hypotheses: Sequence[Hypothesis],
    index: pd.Index,
    groupings: Sequence[Groups],
    budget: int | None,
    random_state: Any,
) -> pd.DataFrame:
    """The tests of the problem's own response."""
    entropy, rows = root_entropy(random_state), []
    tests = [ScoreTest(problem, each, groupings) for each in hypotheses]
    for test in tests:
        found = Draws(test, entropy).each([test.scores(problem.y[None], solve)], 1, budget)
        rows.append((found.statistic[0], found.df[0], found.pvalue[0]))
    table = pd.DataFrame(rows, index, ["statistic", "df", "pvalue"])
    is_possible = np.array([not test.obstacle for test in tests], dtype=bool)
    if (is_open := is_possible & table["pvalue"].isna().to_numpy()).any():
        warn(
            f"The test of {listed(index[is_open].tolist(), 8)} is NaN: the fit without that term "
            "leaves its part no scores to test. That happens if the part then lies at a boundary, "
            "as when y has no excess zeros; if the other terms fit y exactly; or if the fit fails.",
            LowPowerWarning,
        )
    return described(table, tests, "Score tests")


def described(table: pd.DataFrame, tests: Sequence[ScoreTest], opening: str) -> pd.DataFrame:
    """The table, saying what was permuted. Terms that the scheme leaves no chance are warned of."""
    terms_of: dict[str, dict[str, None]] = defaultdict(dict)
    idle, coarse = {}, {}
    for test in tests:
        name = test.hypothesis.name
        terms_of[test.scheme.description][name] = None
        if test.obstacle:
            idle[name] = test.obstacle
        elif test.least_pvalue > 0.025:  # a mirror image often ties, and doubles it
            coarse[name] = test
    if idle:
        reasons = (f"for {name!r}, {obstacle}" for name, obstacle in idle.items())
        warn(f"Some tests are NaN: {joined(reasons, 4)}. Try test='wald'.", RedundantColumnWarning)
    if coarse:
        test = next(iter(coarse.values()))
        warn(
            f"By {test.scheme.description}, {test.hypothesis.name!r} has only "
            f"{1 / test.least_pvalue:.0f} arrangements, so no small p-value can be reached"
            f"{f' (nor for {listed(list(coarse)[1:], 5)})' * (len(coarse) > 1)}.",
            LowPowerWarning,
        )
    ways = [
        way + f" for {listed(terms, 6)}" * (len(terms_of) > 1) for way, terms in terms_of.items()
    ]
    table = plain_table(table, caption=f"{opening}, by {'; by '.join(ways) or 'permutation'}.")
    table.attrs["permuted"] = {name: way for way, terms in terms_of.items() for name in terms}
    return table
