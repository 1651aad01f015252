"""Results do not depend on size thresholds, on the order of rows or columns, or on `n_jobs`.

What changes the random draws must leave enumerated p-values as they are, and sampled ones within
their Monte Carlo error. All else must leave every draw as it is.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skzi.selection import level_pairs
from skzi.selection.schemes import arrangements
from skzi.selection.statistics import building, draws, maxt, panel, pooling
from skzi.stats import block_permutation_test

pytestmark = pytest.mark.filterwarnings("ignore::skzi.SkziWarning")

# Each set of thresholds sends a small table down the routes of large ones.
SAME_DRAWS = [
    {
        panel: {"_TILE_COLUMNS": 1, "_CACHE_BYTES": 0},
        arrangements: {"_DENSE_CELLS": 64, "_MAX_DENSE_CELLS": 64, "_TILE_ROWS": 20},
        level_pairs: {"_PANELS_AT_ONCE": 1},
    },
    {arrangements: {"_DENSE_SHARE": 0}},
    {arrangements: {"_DENSE_SHARE": 2}},
]
OTHER_DRAWS = [
    {
        panel: {"_TILE_COLUMNS": 1, "_MAX_DRAWS": 150, "_MAX_SLOTS": 2**13},
        draws: {"_BATCH_WORK": 1, "_MIN_DRAWS": 300, "_STEP_DRAWS": 170, "_STEP_CELLS": 1000},
        building: {"_PILOT_WORK": 1},
    },
    {pooling: {"_MIN_PANELS": 1}, building: {"_ALWAYS_REGRESS": 0, "_STEADY_SCALE": 10}},
    {pooling: {"_MAX_CELLS": 0}, building: {"_ALWAYS_REGRESS": 10**6}},
]
LAYOUTS = ["free", "within", "separate", "shared", "undirected", "blocks"]
ADJUSTMENTS = {"alone": {}, "given": {"given": ["z", "kind"]}, "partial": {"partial": True}}


@pytest.fixture(autouse=True)
def one_batch(monkeypatch):
    """Each batch has its own seed, so their size would change the draws along with the tiles'."""
    monkeypatch.setattr(draws, "_BATCH_WORK", 10**12)


def pairs(layout, small):
    """Receivers and sources. A small table has few enough arrangements to enumerate."""
    if layout == "undirected":
        return np.triu_indices(6 if small else 18, 1)
    if layout == "shared":
        return np.nonzero(1 - np.eye(5 if small else 13))
    shapes = {"free": (1, 7), "within": (4, 3), "separate": (4, 5), "blocks": (7, 3)}
    n_receivers, n_sources = (
        shapes[layout] if small else (120, 2) if layout == "blocks" else (12, 12)
    )
    r, s = np.divmod(np.arange(n_receivers * n_sources), n_sources)
    return r, s + n_receivers


def table(layout, gaps, small):
    rng = np.random.default_rng(0)
    r, s = pairs(layout, small)
    units = r if layout == "blocks" else np.arange(len(r))
    X = pd.DataFrame(rng.normal(size=(len(r), 1 if small else 3))[units]).add_prefix("x")
    X["level"] = rng.permutation(np.resize(list("abc"), units.max() + 1))[units]
    factors = list(X)
    X["z"], X["kind"] = rng.normal(size=len(r)), rng.random(len(r)) < 0.5
    if gaps and not small:
        for name in factors:
            X[name] = X[name].where(rng.random(len(r))[units] > 0.03)
    y = rng.random(len(r)) * (rng.random(len(r)) < (0.7 if small else 0.3))
    X = X.assign(to=r, source=s, y=y)
    return X.drop(index=[1] if small else [1, 40, 77]) if gaps else X


def run(data, options):
    """The tests by factor, and their draws, whatever the order of the columns."""
    result = block_permutation_test(data.drop(columns="y"), data["y"], **options)
    tests = result.summary().assign(exact=result.exact).drop(columns="kind").sort_index()
    if result.pairwise is not None:
        levels = result.pairwise.sort_values("factor", kind="stable")
        tests = pd.concat([tests, levels[["difference", "pvalue"]]])
    return tests.astype(float), pd.DataFrame(result.null_distribution).sort_index(axis=1)


def run_with(thresholds, data, options):
    with pytest.MonkeyPatch.context() as patch:
        for module, values in thresholds.items():
            for name, value in values.items():
                patch.setattr(module, name, value)
        return run(data, options)


def case(layout, adjustment, gaps, small):
    scheme = layout if layout in ("free", "within", "blocks") else "sources"
    options = {"block": "to", "source": "source", "scheme": scheme, **ADJUSTMENTS[adjustment]}
    options |= {"alternative": "less", "keep_null": True, "random_state": 0}
    options |= {"n_permutations": 5040} if small else {"n_permutations": 999, "pairwise": gaps}
    return table(layout, gaps, small), options


def shuffled(data, axis):
    return data.sample(frac=1, axis=axis, random_state=0)


def every_case(test):
    for name, values in ("layout", LAYOUTS), ("adjustment", ADJUSTMENTS), ("gaps", [False, True]):
        test = pytest.mark.parametrize(name, values)(test)
    return test


@every_case
def test_enumerated_results_depend_on_nothing(layout, adjustment, gaps):
    data, options = case(layout, adjustment, gaps, small=True)
    options["correction"] = "maxt"
    expected, _ = run(data, options)
    assert expected["exact"].any()
    found = [run_with(thresholds, data, options) for thresholds in (SAME_DRAWS[0], OTHER_DRAWS[2])]
    found += [run(shuffled(shuffled(data, 0), 1), options | {"random_state": 1})]
    for tests, _ in found:
        assert_allclose(tests, expected, atol=1e-9)
    # Max-T takes its scale from random draws, even where it enumerates.
    tests, _ = run_with(OTHER_DRAWS[0], data, options | {"correction": None})
    assert_allclose(tests["pvalue"], expected["pvalue"], atol=1e-9)


@every_case
def test_sampled_results_depend_only_on_the_draws(layout, adjustment, gaps):
    data, options = case(layout, adjustment, gaps, small=False)
    expected, null = run(data, options)
    assert (expected["n_draws"] == 999).sum() >= 4

    same = [run_with(thresholds, data, options) for thresholds in SAME_DRAWS]
    same += [run(shuffled(data, 1), options)]
    other = [run_with(thresholds, data, options) for thresholds in OTHER_DRAWS]
    # Hosts and whole blocks are drawn by their labels, and other rows by their places.
    (other if layout in ("free", "within") else same).append(run(shuffled(data, 0), options))
    for tests, its_null in same:
        assert_allclose(tests, expected, atol=1e-9)
        assert_allclose(its_null, null, atol=1e-9)
    fixed = expected.columns.drop(["pvalue", "pvalue_adjusted"])
    error = np.sqrt(2 * 0.5 * 0.5 / 999)
    for tests, its_null in other:
        assert_allclose(tests[fixed], expected[fixed], atol=1e-9)
        assert_allclose(tests["pvalue"], expected["pvalue"], atol=4.5 * error)
        assert (abs(its_null.mean() - null.mean()) < 4.5 * np.sqrt(2 / 999) * null.std()).all()

    auto = options | {"n_permutations": "auto", "max_permutations": 600}
    auto |= {"keep_null": False, "pairwise": False}
    assert_allclose(run_with(SAME_DRAWS[0], shuffled(data, 1), auto)[0], run(data, auto)[0])
    assert_array_equal(run_with(OTHER_DRAWS[0], data, options | {"n_jobs": 2})[1], other[0][1])


def test_enumerated_max_t_ignores_row_order_in_a_wide_table(monkeypatch):
    rng, blocks = np.random.default_rng(0), np.arange(12) // 4
    X, y = rng.normal(size=(12, 7)), np.array([0, 0, 1, 2, 0, 0, 3, 4, 0, 5, 0, 6])
    options = {"correction": "maxt", "alternative": "equal-tailed"}
    expected = block_permutation_test(X, y, blocks, **options)
    monkeypatch.setattr(maxt, "_PILOT_CELLS", 3 * expected.n_draws[0])
    rows = rng.permutation(12)
    found = block_permutation_test(X[rows], y[rows], blocks[rows], **options)
    assert found.exact.all()
    assert_allclose(found.pvalue_adjusted, expected.pvalue_adjusted)


def test_the_scale_of_adjusted_tests_with_gaps_ignores_the_width(monkeypatch):
    rng = np.random.default_rng(0)
    r, s = np.divmod(np.flatnonzero(rng.random(300) > 0.05), 10)
    X, y = rng.normal(size=(10, 6))[s], rng.random(len(r)) * (rng.random(len(r)) < 0.3)
    options = {"given": [0, 1, 2, 3], "n_permutations": 50, "keep_null": True, "random_state": 0}
    expected = block_permutation_test(X, y, r, s + 30, **options)
    monkeypatch.setattr(building, "_PILOT_WORK", 1)
    found = block_permutation_test(np.c_[X, rng.random(len(r))], y, r, s + 30, **options)
    assert_allclose(found.null_distribution["x4"], expected.null_distribution["x4"])
