"""What checks and comparisons must notice, and what a formula learns from weighted rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skzi
from skzi._regression.fitted.fit import Fit
from skzi.exceptions import InvalidTestWarning
from skzi.stats import check_fit, likelihood_ratio_test

pytestmark = pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.normal(size=300), "noise": rng.normal(size=300)})
X["site"], X["plot"], X["hours"] = np.arange(300) // 10, np.arange(300) // 5, rng.uniform(1, 4, 300)
X["twice"] = 2 * X["x"] + 1e4
y = rng.poisson(X["hours"] * np.exp(0.3 * X["x"] + rng.normal(0, 0.5, 60)[X["plot"]]))


def poisson(formula, **options):
    return skzi.PoissonRegressor(formula=formula, **options).fit(X, y)


@pytest.mark.parametrize(
    ("smaller", "larger", "reason"),
    [
        ("x", "x + noise + offset(log(hours))", "offsets"),
        ("x + offset(log(hours))", "x + noise + hours", "offsets"),
        ("ns(x, 3)", "ns(x, 4) + noise", "cannot make"),
        ("x", "0 + x + noise + hours", "cannot make"),
        ("x + offset(log(hours))", "x + log(hours)", None),
        ("x + offset(log(hours))", "x + noise + offset(log(60 * hours))", None),
        ("twice", "bs(x, 5)", None),
        ("1", "0 + factor(site)", None),
    ],
)
def test_the_likelihood_ratio_sees_whether_designs_are_nested(smaller, larger, reason):
    if reason is None:
        assert likelihood_ratio_test(poisson(smaller), poisson(larger)).statistic > 0
        return
    with pytest.warns(InvalidTestWarning, match=reason):
        likelihood_ratio_test(poisson(smaller), poisson(larger))


def test_an_exposure_is_an_offset_however_it_is_given():
    smaller = skzi.PoissonRegressor(formula="x").fit(X, y, exposure=X["hours"])
    assert likelihood_ratio_test(smaller, poisson("x + noise + offset(log(hours))")).df == 1
    with pytest.warns(InvalidTestWarning, match="exposures"):
        likelihood_ratio_test(poisson("x"), poisson("x + noise", exposure="hours"))


@pytest.mark.filterwarnings("ignore::skzi.SkziWarning")
def test_groupings_are_known_by_their_groups():
    smaller = poisson("x + (1 | plot)", n_quadrature=1)
    result = likelihood_ratio_test(smaller, poisson("x + (1 | site/plot)", n_quadrature=1))
    assert (result.df, result.boundary) == (1, True)
    other = skzi.PoissonRegressor(formula="x + noise + (1 | plot)").fit(X.assign(plot=X["site"]), y)
    uncorrelated = poisson("x + noise + hours + (1 + x || plot)", n_quadrature=1)
    for pair in (smaller, other), (poisson("x + (1 + x | plot)", n_quadrature=1), uncorrelated):
        with pytest.raises(ValueError, match="not nested"):
            likelihood_ratio_test(*pair)


def test_check_fit_says_whether_it_refits():
    model, options = poisson("x", exposure="hours"), {"n_simulations": 2}
    assert check_fit(model, X[::-1], y[::-1], **options).attrs["refitted"]
    assert "taken as it is" in repr(check_fit(model, X[:1], y[:1], **options))
    with pytest.warns(InvalidTestWarning, match="training y"):
        check_fit(model, X.assign(hours=1.0), y, **options)


@pytest.mark.parametrize("method", ["__init__", "refit"])
def test_check_fit_swallows_no_error(monkeypatch, method):
    def fail(*_):
        raise ValueError("broken")

    model = poisson("x")
    monkeypatch.setattr(Fit, method, fail)
    with pytest.raises(ValueError, match="^broken$"):
        check_fit(model, X, y, n_simulations=2)


def test_check_fit_counts_the_responses_that_allow_no_fit():
    rare = np.arange(300) == 7
    model = skzi.OrdinalLogit(formula="1").fit(X, rare)
    with pytest.warns(InvalidTestWarning, match=r"\d of the 19 responses .* y is constant"):
        check_fit(model, X, rare, n_simulations=19, random_state=0)


@pytest.mark.parametrize(
    "formula",
    [
        "ns(x, df=3) + bs(noise, df=5) + cr(hours, df=4)",
        "poly(x, 3) + scale(noise) + center(hours)",
        "cut(x, 3) + I(noise > median(noise)) + I((hours - mean(hours)) / sd(hours))",
        "ns(x, knots=quantile(x, c(0.3, 0.6))) + (1 + scale(noise) || site)",
    ],
)
def test_a_formula_learns_from_the_rows_written_out(formula):
    weights = np.where(X["x"] > 1.5, 0, 1 + 3 * (X["x"] + X["noise"] + X["hours"] > 3))
    rows = np.arange(300).repeat(weights)
    weighted = skzi.PoissonRegressor(formula=formula).fit(X, y, sample_weight=weights)
    written = skzi.PoissonRegressor(formula=formula).fit(X.iloc[rows], y[rows])
    assert_allclose(weighted.coef_, written.coef_, rtol=1e-4, atol=1e-6)
    assert weighted.intercept_ == pytest.approx(written.intercept_, abs=1e-5)
