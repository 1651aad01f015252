"""Error rates, corrections and reproducibility."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.multitest import multipletests

from skzi.selection.statistics import draws
from skzi.stats import block_permutation_test


def pairs(seed=0, width=4):
    rng = np.random.default_rng(seed)
    r, s = np.divmod(np.arange(240), 16)
    X = pd.DataFrame(rng.normal(size=(240, width))).add_prefix("x")
    X["two"] = rng.random(240) < 0.5
    X["five"] = pd.Categorical(rng.integers(5, size=240))
    return X, rng.random(240) * (rng.random(240) < 0.25), r, s + 100


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("bonferroni", "bonferroni"), ("holm", "holm"), ("bh", "fdr_bh"), ("by", "fdr_by")],
)
def test_corrections_match_statsmodels(ours, theirs):
    X, y, r, _ = pairs()
    X["x0"] += y
    result = block_permutation_test(X, y, r, correction=ours, pairwise=True, random_state=0)
    assert_allclose(result.pvalue_adjusted, multipletests(result.pvalue, method=theirs)[1])
    for _, levels in result.pairwise.groupby("factor"):
        assert_allclose(
            levels["pvalue_adjusted"], multipletests(levels["pvalue"], method=theirs)[1]
        )


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater", "equal-tailed"])
def test_maxt_matches_step_down_min_p(alternative):
    """Min-p is on one scale by construction, so agreement shows that the kinds are comparable."""
    X, y, r, _ = pairs()
    X["x0"] += 0.7 * y * (-1 if alternative == "less" else 1)
    options = {"correction": "maxt", "keep_null": True, "random_state": 0}
    result = block_permutation_test(X, y, r, alternative=alternative, **options)
    null = pd.DataFrame(result.null_distribution)[list(X)]
    p, lower = (null.rank(ascending=up, method="max", pct=True) for up in (False, True))
    numeric = list(X)[:4]
    if alternative == "less":
        p[numeric] = lower[numeric]
    elif alternative == "equal-tailed":
        p[numeric] = 2 * np.minimum(p[numeric], lower[numeric])
    order = np.argsort(result.pvalue)
    steps = [
        (p.iloc[:, order[i:]].min(axis=1) <= result.pvalue[j]).mean() for i, j in enumerate(order)
    ]
    assert_allclose(
        result.pvalue_adjusted[order], np.maximum.accumulate(steps), rtol=0.25, atol=0.005
    )


def test_maxt_does_not_charge_for_copies():
    X, y, r, _ = pairs()
    result = block_permutation_test(np.tile(X[["x0"]], 5), y, r, correction="maxt", random_state=0)
    assert_allclose(result.pvalue_adjusted, result.pvalue)


def test_maxt_keeps_exact_pvalues_across_missing_patterns():
    X = np.tile([1.0, 2, 3], (2, 4)).T
    X[:3, 1] = np.nan
    options = {"correction": "maxt", "alternative": "greater", "random_state": 0}
    result = block_permutation_test(X, [0, 0, 1] * 4, np.repeat(range(4), 3), **options)
    assert_allclose(result.pvalue, [1 / 81, 1 / 27])
    assert (result.pvalue <= result.pvalue_adjusted).all()
    assert result.pvalue_adjusted.max() < 0.06


@pytest.mark.parametrize("scheme", ["within", "sources"])
def test_maxt_family_wise_error(scheme):
    found = []
    for seed in range(300):
        X, y, r, s = pairs(seed)
        X.loc[s < 103, "x1"] = np.nan
        options = {"correction": "maxt", "n_permutations": 99, "random_state": seed}
        result = block_permutation_test(X, y, r, s if scheme == "sources" else None, **options)
        found.append(result.pvalue_adjusted.min() <= 0.1)
    assert np.mean(found) == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 300))


def test_blocks_absorb_a_confounder():
    X, y, r, _ = pairs(width=1000)
    X, y = X.iloc[:, :1000].add(r, axis=0), y + r
    options = {"n_permutations": 199, "alternative": "equal-tailed", "random_state": 0}
    assert 0.03 < np.mean(block_permutation_test(X, y, r, **options).pvalue <= 0.05) < 0.07
    assert (block_permutation_test(X, y, scheme="free", **options).pvalue <= 0.05).all()


def test_missing_values_equal_dropping_the_rows():
    X, y, r, _ = pairs()
    on = np.arange(240) % 7 > 0
    for name in ("x0", "five"):
        gaps = block_permutation_test(X[name].where(on), y, r, random_state=0)
        dropped = block_permutation_test(X[name][on], y[on], r[on], random_state=0)
        pd.testing.assert_frame_equal(gaps.summary(), dropped.summary())


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_units_of_the_response_do_not_matter(scale):
    X, y, r, _ = pairs()
    a, b = (block_permutation_test(X, v, r, random_state=0) for v in (y, y * scale))
    pd.testing.assert_frame_equal(a.summary(), b.summary())


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_any_number_of_jobs_gives_the_same_draws(backend, monkeypatch):
    monkeypatch.setattr(draws, "_BATCH_WORK", 1)
    X, y, r, s = pairs()
    X.loc[3, "x1"] = np.nan
    options = {"correction": "maxt", "keep_null": True, "n_permutations": 3000, "random_state": 0}
    alone = block_permutation_test(X, y, r, s, **options)
    with parallel_config(backend=backend):
        shared = block_permutation_test(X, y, r, s, n_jobs=2, **options)
    assert_array_equal(alone.pvalue_adjusted, shared.pvalue_adjusted)
    for name in X:
        assert_array_equal(alone.null_distribution[name], shared.null_distribution[name])
    assert len(np.unique(alone.null_distribution["x0"])) > 2000


def peak_bytes(*arguments, **options):
    tracemalloc.start()
    try:
        block_permutation_test(*arguments, random_state=0, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_is_bounded():
    X, y, r, _ = pairs()
    block_permutation_test(X, y, r)
    few, many = (peak_bytes(X, y, r, n_permutations=n) for n in (5000, 300_000))
    assert many < 1.2 * few
    rng = np.random.default_rng(0)
    X, y = rng.random((100_000, 20)), rng.random(100_000) * (rng.random(100_000) < 0.1)
    assert peak_bytes(X, y, np.arange(100_000) // 50, n_permutations=99) < 3 * X.nbytes
