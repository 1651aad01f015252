"""What checks and comparisons must notice, and what a formula learns from weighted rows."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skzi
from skzi._regression.fitted.fit import Fit
from skzi.exceptions import InvalidTestWarning
from skzi.metrics import log_likelihood_scorer, quantile_residuals
from skzi.stats import check_fit, likelihood_ratio_test, vuong_test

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
    assert "not fitted again" in repr(check_fit(model, X[:1], y[:1], **options))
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


def test_long_arguments_stay_out_of_the_names_of_a_curves_columns():
    model = poisson("poly(noise, 2) + ns(x, knots=c(0), Boundary.knots=c(-4, 4))")
    assert list(model.coef_names_) == ["poly(noise, 2)_1", "poly(noise, 2)_2", "ns(x)_1", "ns(x)_2"]


@pytest.mark.parametrize("kind", ["naive", "zoned", "date", "period", "duration"])
def test_the_error_for_dates_shows_code_that_converts_them(kind):
    days = pd.Series(pd.date_range("2020-01-01", periods=300))
    columns = {"naive": days, "zoned": days.dt.tz_localize("Asia/Tokyo"), "date": days.dt.date}
    columns |= {"period": days.dt.to_period("D"), "duration": days - days[0]}
    data, model = X.assign(day=columns[kind]), skzi.PoissonRegressor(formula="ns(day, 2)")
    with pytest.raises(TypeError) as caught:
        model.fit(data, y)
    exec(re.search(r"as with (.*?)\. To", str(caught.value))[1], {"X": data, "pd": pd})
    assert (np.diff(data["day"]) == 1).all()


def test_y_may_be_left_to_the_formula():
    data, options = X.assign(count=y), {"random_state": 0}
    model = skzi.PoissonRegressor(formula="count ~ x").fit(data)
    other = skzi.NegativeBinomialRegressor(formula="count ~ hours").fit(data)
    for fitted in model, make_pipeline(FunctionTransformer(), model):
        for function in (
            partial(check_fit, fitted, n_simulations=2, **options),
            partial(quantile_residuals, fitted, **options),
            partial(log_likelihood_scorer, fitted),
            lambda *given, fitted=fitted: vuong_test(fitted, other, *given).statistic,
        ):
            assert_allclose(function(data), function(data, y))
        scores = (
            cross_val_score(fitted, data, each, scoring=log_likelihood_scorer, cv=2)
            for each in (None, y)
        )
        assert_allclose(*scores)


def test_check_fit_allows_for_the_errors_of_the_estimates_on_new_rows():
    """Five training rows say little about the zeros among a thousand new ones."""
    model = skzi.PoissonRegressor(formula="1").fit(X[:5], [0, 1, 1, 2, 3])
    new = np.random.default_rng(0).poisson(1, 1000)
    checks = check_fit(
        model, X.sample(1000, replace=True, random_state=0), new, n_simulations=39, random_state=0
    )
    # The rate's log has an error of 7 ** -0.5. Without it, the gap would be near 0.02.
    assert 0.08 < checks.loc["uniformity", "simulated"] < 0.25
