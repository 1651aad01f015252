"""Many factors: sequential draws, and shared draws across missing values."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal

from skzi.exceptions import LowPowerWarning
from skzi.selection.statistics import draws, pooling
from skzi.stats import block_permutation_test

BLOCKS = np.arange(200) // 20
AUTO = {"n_permutations": "auto", "max_permutations": 20_000, "random_state": 0}


def wide(width, n_real=0, seed=0):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(200, width)), rng.random(200) * (rng.random(200) < 0.3)
    X[:, :n_real] += 6 * y[:, None]
    return X, y, rng


@pytest.mark.parametrize("alternative", ["two-sided", "less", "equal-tailed"])
def test_a_factor_stops_at_its_hundredth_extreme_draw(alternative):
    X, y, _ = wide(12, 1)
    X[:, -1] = X[:, -1] > 0
    options = {"alternative": alternative, "keep_null": True, "categorical_features": [11], **AUTO}
    result = block_permutation_test(X, y, BLOCKS, **options)
    for j, null in enumerate(result.null_distribution.values()):
        lower, upper = null <= result.statistic[j] + 1e-11, null >= result.statistic[j] - 1e-11
        tails = {"two-sided": [upper], "less": [lower], "equal-tailed": [lower, upper]}
        tails = tails["two-sided" if j == 11 else alternative]
        last = min(tails, key=np.sum)
        assert len(null) == result.n_draws[j]
        if len(null) < 20_000:
            assert last.sum() == 100 and last[-1]
        p = 100 / len(null) if last.sum() == 100 else (last.sum() + 1) / 20_001
        assert result.pvalue[j] == pytest.approx(min(len(tails) * p, 1))


def test_sequential_pvalues_are_uniform_and_find_the_real_factors():
    X, y, _ = wide(3000, 5)
    result = block_permutation_test(X, y, BLOCKS, correction="bh", **AUTO)
    assert (result.pvalue_adjusted[:5] <= 0.05).all() and (result.n_draws[:5] == 20_000).all()
    assert np.median(result.n_draws) < 300
    for level in (0.01, 0.05, 0.5):
        error = np.sqrt(level * (1 - level) / 3000)
        assert np.mean(result.pvalue[5:] <= level) == pytest.approx(level, abs=3.5 * error)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_sequential_results_do_not_depend_on_the_jobs(backend, monkeypatch):
    monkeypatch.setattr(draws, "_BATCH_WORK", 1)
    X, y, rng = wide(20, 2)
    X[rng.random(X.shape) < 0.02] = np.nan
    options = AUTO | {"max_permutations": 5000, "given": [19]}
    alone = block_permutation_test(X, y, BLOCKS, **options)
    with parallel_config(backend=backend):
        shared = block_permutation_test(X, y, BLOCKS, n_jobs=2, **options)
    assert_array_equal([alone.pvalue, alone.n_draws], [shared.pvalue, shared.n_draws])


def test_auto_enumerates_small_data_and_names_its_own_limit():
    result = block_permutation_test([1, 2, 3] * 4, [0, 0, 1] * 4, np.arange(12) // 3, **AUTO)
    assert result.exact[0] and result.n_draws[0] == 81
    X, y, _ = wide(2)
    with pytest.warns(LowPowerWarning, match="max_permutations is too small"):
        block_permutation_test(X, y, BLOCKS, n_permutations="auto", max_permutations=10)


@pytest.mark.parametrize("given", [None, "x0"])
def test_shared_draws_give_each_factor_the_null_of_its_own_rows(given, monkeypatch):
    X, y, rng = wide(16)
    X[:, 8:] = np.digitize(X[:, 8:], [-1, 0.5])
    X += BLOCKS[:, None] * (np.arange(16) < 8) / 5
    X[:, 1:][rng.random((200, 15)) < 0.25] = np.nan
    X = pd.DataFrame(X).add_prefix("x")
    options = {"categorical_features": range(8, 16), "alternative": "less", "keep_null": True}
    options |= {"given": given, "random_state": 0}
    shared = block_permutation_test(X, y, BLOCKS, **options)
    monkeypatch.setattr(pooling, "_MIN_PANELS", 100)
    separate = block_permutation_test(X, y, BLOCKS, **options)
    assert_array_equal(shared.statistic, separate.statistic)
    assert not np.array_equal(shared.pvalue, separate.pvalue)
    assert_allclose(shared.pvalue, separate.pvalue, atol=0.03)
    a, b = (pd.DataFrame(result.null_distribution) for result in (shared, separate))
    assert_allclose(a.std(), b.std(), rtol=0.07)
    assert (abs(a.mean() - b.mean()) < 0.06 * b.std()).all()


@pytest.mark.parametrize("scheme", ["within", "sources"])
def test_a_wide_adjusted_table_gives_the_tests_of_its_parts(scheme):
    rng = np.random.default_rng(0)
    r, s = np.divmod(np.arange(2000), 20)
    X = rng.normal(size=(2000, 301))
    data = np.maximum(X[:, 0] + rng.normal(size=2000) - 1, 0), r, s + 100
    options = {"scheme": scheme, "given": [0], "n_permutations": 99, "random_state": 0}
    whole = block_permutation_test(X, *data, **options)
    part = block_permutation_test(X[:, [0, 1, 150, 300]], *data, **options)
    assert_allclose(whole.statistic[[0, 149, 299]], part.statistic)
    assert_allclose(whole.pvalue[[0, 149, 299]], part.pvalue, atol=0.011)
    assert np.mean(whole.pvalue <= 0.05) == pytest.approx(0.05, abs=0.04)


def test_tiles_of_a_wide_table_share_their_draws():
    X, y, _ = wide(1)
    options = {"correction": "maxt", "n_permutations": 999, "random_state": 0}
    result = block_permutation_test(np.tile(X, 600), y, BLOCKS, **options)
    assert np.ptp(result.pvalue) == 0
    assert_allclose(result.pvalue_adjusted, result.pvalue)
