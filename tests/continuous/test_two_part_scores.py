"""Scores, residuals and Vuong's test for laws with both masses and densities."""

import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skzi
from skzi import datasets, metrics
from skzi.exceptions import InvalidTestWarning
from skzi.stats import vuong_test

SCORER = metrics.continuous_ranked_probability_scorer


def shares(n):
    return datasets.make_zero_inflated_beta(n, precision=1.5, one_inflation=0.2, random_state=0)


def amounts(n, law):
    return datasets.make_zero_inflated_amounts(n, distribution=law, mean=0.5, random_state=0)


CASES = {
    "beta": (skzi.ZIBetaRegressor(), shares),
    "gamma": (skzi.TwoPartRegressor(), lambda n: amounts(n, "gamma")),
    "lognormal": (
        skzi.TwoPartRegressor(distribution="lognormal"),
        lambda n: amounts(n, "lognormal"),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_ranked_score_is_its_integral(name):
    model, make = CASES[name]
    X, y = make(200)
    model.fit(X, y)
    grid = np.r_[0, np.geomspace(1e-9, 0.5, 4000), np.linspace(0.5, 1 - 1e-9, 4000)]
    grid = np.r_[grid, np.geomspace(1, 200, 4000)]
    for value in 0.0, 0.25, 1.0:
        points = np.sort(np.r_[grid, value, value - 1e-12])
        gaps = model.predict_cdf(X[:3], points) - (points >= value)
        expected = integrate.trapezoid(gaps**2, points).mean()
        assert -SCORER(model, X[:3], [value] * 3) == pytest.approx(expected, rel=1e-4)
    by_draws = metrics.continuous_ranked_probability_score(y, model.sample(X, 400, 0))
    assert by_draws == pytest.approx(-SCORER(model, X, y), rel=0.02)
    assert metrics.ranked_probability_scorer(model, X, y) == SCORER(model, X, y)


def test_the_score_of_draws_is_unbiased_and_checked():
    draws = np.random.default_rng(0).normal(size=(100_000, 3))
    exact = 2 * stats.norm.pdf(0) - 1 / np.sqrt(np.pi)
    score = metrics.continuous_ranked_probability_score
    assert score(np.zeros(100_000), draws) == pytest.approx(exact, abs=0.003)
    assert score([1, 5], [[3], [4]], sample_weight=[3, 1]) == 1.75
    for bad, message in ([1, 2], "shape"), ([[1]], "1 rows"), ([[1], [np.nan]], "NaN"):
        with pytest.raises(ValueError, match=message):
            score([1, 5], bad)
    assert pickle.loads(pickle.dumps(SCORER)) is SCORER


@pytest.mark.parametrize("name", CASES)
def test_residuals_are_normal_and_intervals_cover(name):
    model, make = CASES[name]
    X, y = make(4000)
    residuals = metrics.quantile_residuals(model.fit(X, y), X, y, random_state=0)
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert np.mean(y <= model.predict_quantile(X, 0.6)) == pytest.approx(0.6, abs=0.025)
    assert not hasattr(model, "predict_pmf")


def test_residuals_and_scores_of_blocks():
    X, y, blocks = datasets.make_zero_inflated_dirichlet(300, 4, random_state=0)
    model = skzi.ZIDirichletRegressor().fit(X, y, groups=blocks)
    residuals = metrics.quantile_residuals(model, X, y, random_state=0, groups=blocks)
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    by_draws = metrics.continuous_ranked_probability_score(
        y, model.sample(X, 300, 1, groups=blocks)
    )
    assert -SCORER(model, X, y, groups=blocks) == pytest.approx(by_draws, rel=0.01)


def test_a_search_finds_the_law_with_routed_trials():
    X, y, trials = datasets.make_zero_inflated_binomial(400, precision=3.0, random_state=0)
    groups, grid = (
        np.arange(400) // 10,
        {"zibinomialregressor__distribution": ["binomial", "betabinomial"]},
    )
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), skzi.ZIBinomialRegressor(zero_features=[]))
        search = GridSearchCV(
            pipeline, grid, scoring=metrics.log_likelihood_scorer, cv=GroupKFold(3)
        )
        search.fit(X, y, trials=trials, groups=groups)
        routed = cross_val_score(pipeline, X, y, scoring=SCORER, cv=2, params={"trials": trials})
    assert search.best_index_ == 1
    by_column = skzi.ZIBinomialRegressor(trials=3, zero_features=[])
    assert_allclose(cross_val_score(by_column, np.c_[X, trials], y, scoring=SCORER, cv=2), routed)


def test_vuong_tells_gamma_from_lognormal_in_any_units():
    X, y = amounts(1500, "gamma")
    statistics = []
    for unit in 1, 1e6:
        fits = [
            skzi.TwoPartRegressor(distribution=d).fit(X, y * unit) for d in ("gamma", "lognormal")
        ]
        statistics.append(vuong_test(*fits, X, y * unit).statistic)
    assert statistics[0] > 3 and statistics[1] == pytest.approx(statistics[0])


def test_vuong_does_not_set_a_probability_against_a_density():
    X, y = shares(300)
    with pytest.raises(ValueError, match="a probability and the other a density"):
        vuong_test(skzi.ZIBetaRegressor().fit(X, y), skzi.TwoPartRegressor().fit(X, y), X, y)
    X, y = datasets.make_zero_inflated_counts(random_state=0)
    with pytest.raises(ValueError, match="a probability and the other a density"):
        vuong_test(skzi.ZIPoissonEM().fit(X, y), skzi.TwoPartRegressor().fit(X, y), X, y)


def test_vuong_goes_by_block_and_minds_the_design():
    X, y, blocks = datasets.make_zero_inflated_dirichlet(random_state=0)
    fits = [skzi.ZIDirichletRegressor(features=[j]).fit(X, y, groups=blocks) for j in (0, 1)]
    gaps = np.bincount(blocks, np.subtract(*(f.log_likelihood(X, y, groups=blocks) for f in fits)))
    result = vuong_test(*fits, X, y, groups=blocks)
    assert result.statistic == pytest.approx(stats.ttest_1samp(gaps, 0).statistic)
    X, y = amounts(300, "gamma")
    plain = skzi.TwoPartRegressor(distribution="lognormal").fit(X, y)
    with pytest.warns(InvalidTestWarning, match="clusters"):
        vuong_test(skzi.TwoPartRegressor().fit(X, y, groups=np.arange(300) % 9), plain, X, y)
    survey = skzi.TwoPartRegressor(weight_type="sampling").fit(X, y, 1 + np.arange(300) % 2)
    with pytest.raises(ValueError, match="true likelihood"):
        vuong_test(survey, plain, X, y)
