"""Values that are equal but for rounding tie, wherever they are ranked."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import spearmanr

from skzi import SpearmanIndicatorRegressor
from skzi._resampling.ranks import tie_rounded
from skzi.exceptions import RedundantColumnWarning, ResponseWarning
from skzi.metrics import spearman_indicator
from skzi.stats import block_permutation_test

BLOCKS = np.arange(600) // 5


def rounded(values, seed=0):
    """The values, each off by up to three units in the last place."""
    steps = np.random.default_rng(seed).integers(-3, 4, np.shape(values))
    return values * (1 + steps * np.finfo(float).eps)


def doses():
    rng = np.random.default_rng(0)
    X = rng.integers(1, 6, (600, 2)) / 10
    return X, np.maximum(np.round(10 * X.sum(axis=1) + rng.integers(3, size=600)) - 8, 0) / 7


@pytest.mark.parametrize(
    "values",
    [
        1e15 + np.arange(9.0) % 3,
        1e9 + np.random.default_rng(0).normal(size=2000) / 1000,
        np.array([0, 0, 1e-300, 1e-20, 1e-17, 1, np.nan]),
        np.array([-1.7e308, 1.7e308]),
        np.r_[0, 0, 0, 0.5 ** np.arange(80)],
        np.r_[np.zeros(50), np.random.default_rng(0).dirichlet(np.full(200, 0.02))],
        np.random.default_rng(0).random(50_000).astype(np.float32).astype(float),
        np.repeat([0, 1, 2, 2.0**40], 3),
    ],
    ids=["whole", "dense", "tiny", "huge", "halves", "shares", "single", "counts"],
)
def test_true_differences_stay(values):
    assert_array_equal(tie_rounded(values), values)


def test_what_cancellation_and_single_precision_leave_ties():
    rng = np.random.default_rng(0)
    true, start = rng.choice([0, 0.1, 0.5], 300), rng.choice([0.2, 0.4, 20.0, 2020.3], 300)
    sizes = rng.integers(1, 30, 300).astype(np.float32)
    single = (true.astype(np.float32) * sizes / sizes).astype(float)
    for values in np.round(start + 0.2 + true, 1) - start - 0.2, single:
        tied = tie_rounded(np.append(values, np.nan))
        assert len(np.unique(values)) > 3 == len(np.unique(tied[:-1]))
        assert_allclose(tied, np.append(true, np.nan), rtol=1e-6)


def test_a_little_rounding_ties_where_it_is_all_that_is_left():
    rng = np.random.default_rng(0)
    one, other = rng.integers(0, 40, (2, 600))
    X, y = np.c_[(one + other) / 10, one / 10 + other / 10], doses()[1]
    with pytest.warns(RedundantColumnWarning, match="adjusted for determine it"):
        block_permutation_test(X, y, BLOCKS, given=[0])
    x, y = rng.random(600), 1.0 * np.isin(np.arange(600), [0, 5])
    x[:10] = np.where(y[:10], 0.1 + 0.2, 0.3)
    with pytest.warns(RedundantColumnWarning, match="where y varies"):
        block_permutation_test(x, y, BLOCKS)


def test_shares_in_single_precision_have_one_mean_in_all_blocks():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(5), 120).ravel().astype(np.float32)
    X = pd.DataFrame({"kind": rng.choice(list("abc"), 120)[BLOCKS]})
    with pytest.warns(ResponseWarning, match="same mean in every block"):
        block_permutation_test(X, shares, BLOCKS, scheme="blocks")


def test_rounding_that_changes_nothing_is_ranked_as_scipy_ranks_it():
    x, y = np.random.default_rng(0).random((2, 600))
    x[:2] = 0.3, 0.1 + 0.2
    result = block_permutation_test(x, y, BLOCKS, n_permutations=99)
    assert result.correlation[0] == pytest.approx(spearmanr(x, y)[0], abs=1e-14)


@pytest.mark.parametrize("options", [{}, {"given": [1]}, {"partial": True}], ids=str)
def test_factors_adjusters_and_responses_tie(options):
    X, y = doses()
    X[::50, 0] = np.nan
    options = {"n_permutations": 99, "keep_null": True, "random_state": 0, **options}
    exact = block_permutation_test(X, y, BLOCKS, **options)
    found = block_permutation_test(rounded(X), rounded(y), BLOCKS, **options)
    assert_allclose(found.statistic, exact.statistic)
    assert_allclose(found.null_distribution["x0"], exact.null_distribution["x0"], atol=1e-12)


def test_a_factor_of_whole_blocks_is_one_despite_rounding():
    x, y = np.random.default_rng(0).random(120)[BLOCKS], doses()[1]
    with pytest.warns(RedundantColumnWarning, match="constant inside every block"):
        block_permutation_test(rounded(x), y, BLOCKS)
    exact, found = (
        block_permutation_test(v, y, BLOCKS, scheme="blocks", random_state=0)
        for v in (x, rounded(x))
    )
    assert_allclose([found.statistic, found.pvalue], [exact.statistic, exact.pvalue])


@pytest.mark.parametrize(
    "dose", [[0.1, 0.2, 0.3, 0.7, 0.9], [-0.3, -0.1, 0.1, 0.1, 0.2], list("aabbb")], ids=str
)
def test_an_adjuster_with_one_mean_in_all_blocks_adjusts_nothing(dose):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(120)[BLOCKS], "dose": np.tile(dose, 120)})
    y, options = doses()[1], {"scheme": "blocks", "given": "dose", "n_permutations": 99}
    expected = block_permutation_test(X.assign(dose=1.0), y, BLOCKS, **options).statistic
    rows = rng.permutation(600)
    found = block_permutation_test(X.iloc[rows], y[rows], BLOCKS[rows], **options).statistic
    assert_allclose(found, expected)


def test_the_indicator_ties_scores_responses_and_columns():
    X, y = doses()
    assert spearman_indicator(rounded(y), rounded(X[:, 0], 1)) == spearman_indicator(y, X[:, 0])
    X[:, 1] = 0.3
    exact = SpearmanIndicatorRegressor(smoothing=0.3).fit(X, y)
    found = SpearmanIndicatorRegressor(smoothing=0.3).fit(rounded(X), rounded(y))
    assert_array_equal(found.coef_, [1, 0])
    assert found.indicator_ == found.score(rounded(X, 1), y) == exact.indicator_
