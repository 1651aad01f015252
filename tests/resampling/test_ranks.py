"""Values that are equal but for rounding tie, wherever they are ranked."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import spearmanr

from skzi import SpearmanIndicatorRegressor
from skzi._resampling.ranks import tie_rounded
from skzi.exceptions import RedundantColumnWarning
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
    ],
    ids=["whole", "dense", "tiny", "huge"],
)
def test_true_differences_stay(values):
    assert_array_equal(tie_rounded(values), values)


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
