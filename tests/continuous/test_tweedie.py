"""The Tweedie law and its regressor, against its definition, glmmTMB and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn import config_context, linear_model
from sklearn.model_selection import cross_val_score

from skzi import TweedieRegressor, TwoPartRegressor
from skzi._regression.laws.zeros import Hurdle, ZeroInflated
from skzi.continuous.tweedie import Tweedie
from skzi.exceptions import BoundaryWarning, SeparationWarning
from skzi.metrics import log_likelihood_scorer, quantile_residuals
from skzi.stats import check_fit, compare_models, likelihood_ratio_test


def compound(mean, dispersion, power):
    """The Poisson rate, and the shape and scale of one gamma amount."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def make(n_rows=600, dispersion=1.5, power=1.4):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "area": rng.uniform(1, 3, n_rows)})
    rate, shape, scale = compound(X["area"] * np.exp(0.5 * X["x"] - 0.5), dispersion, power)
    return X, rng.gamma(rng.poisson(rate) * shape, scale)


X, y = make()


@pytest.mark.parametrize("power", [1.01, 1.2, 1.5, 1.9, 1.999])
@pytest.mark.parametrize("dispersion", [0.01, 0.3, 20.0])
def test_the_series_agree_with_a_sum_over_every_number_of_amounts(power, dispersion):
    values, mean = np.array([1e-6, 0.3, 1.9, 2.0, 7.0, 40.0]), 2.0
    rate, shape, scale = compound(mean, dispersion, power)
    numbers = np.arange(1, 120_000 if power > 1.99 else 8000)[:, None]
    poisson, amounts = stats.poisson(rate), stats.gamma(numbers * shape, scale=scale)
    law, eta = Tweedie(power), {"mean": np.full(6, np.log(mean)), "dispersion": np.log(dispersion)}
    density = special.logsumexp(poisson.logpmf(numbers) + amounts.logpdf(values), axis=0)
    assert_allclose(law.log_density(values, eta), density, rtol=1e-9, atol=1e-8)
    cdf = poisson.pmf(0) + (poisson.pmf(numbers) * amounts.cdf(values)).sum(axis=0)
    assert_allclose(law.cdf(values, eta), cdf, atol=1e-9)
    q = np.exp(-rate) - np.expm1(-rate) * np.array([0.001, 0.1, 0.5, 0.7, 0.99, 0.999999])
    assert_allclose(law.cdf(law.quantile(q, eta), eta), q, atol=1e-9)


@pytest.mark.parametrize("name", ["rain", "credit", "pcod"])
@pytest.mark.parametrize(
    "case", ["plain", "dispersion", "weights", "offset", "random", "fixed_power"]
)
def test_fits_match_glmmtmb(name, case, load_data, load_reference):
    data, expected = load_data(name), load_reference("tweedie")[name][case]
    model = TweedieRegressor(
        formula=expected["formula"],
        dispersion_formula=expected["dispersion_formula"],
        power=expected["power"] if expected["power_is_fixed"] else None,
        n_quadrature=1,
    )
    weights = 1 + np.arange(len(data)) % 3 if expected["weighted"] else None
    model.fit(data, data[expected["formula"].split(" ~")[0]], weights)
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-4)
    assert model.n_params_ == expected["n_params"]
    assert model.power_ == pytest.approx(expected["power"], abs=1e-5)
    table = model.summary("model")
    for key, part in ("cond", "mean"), ("disp", "dispersion"):
        for column in "coef", "stderr":
            assert_allclose(table.loc[part, column], [*expected[key][column].values()], 1e-3, 1e-5)
    if model.power is None:
        stderr = table.loc[("power", "logit"), "stderr"] * (model.power_ - 1) * (2 - model.power_)
        assert stderr == pytest.approx(expected["power_stderr"], rel=1e-3)
    assert_allclose(
        model.predict(data, conditional="mode")[:5], expected["fitted_first5"], rtol=1e-4
    )


@pytest.mark.parametrize("power", [1.1, 1.5, 1.9])
def test_a_fixed_power_gives_the_coefficients_of_scikit_learn(power):
    peer = linear_model.TweedieRegressor(power=power, alpha=0, solver="newton-cholesky", tol=1e-12)
    ours, peer = TweedieRegressor(power=power).fit(X, y), peer.fit(X, y)
    assert_allclose(np.r_[ours.intercept_, ours.coef_], np.r_[peer.intercept_, peer.coef_], 1e-7)
    assert ours.power_ == power and "power" not in ours.summary().index


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_y_move_only_the_intercepts(unit):
    plain, scaled = TweedieRegressor().fit(X, y), TweedieRegressor().fit(X, y * unit)
    assert_allclose(np.r_[scaled.coef_, scaled.power_], np.r_[plain.coef_, plain.power_], 1e-6)
    assert scaled.loglik_ == pytest.approx(plain.loglik_ - np.log(unit) * np.count_nonzero(y))


def test_exposure_as_a_column_an_argument_and_an_offset():
    expected = TweedieRegressor(formula="x + offset(log(area))").fit(X, y)
    by_column = TweedieRegressor(exposure="area").fit(X, y)
    by_argument = TweedieRegressor().fit(X[["x"]], y, exposure=X["area"])
    assert_allclose(by_column.predict(X), expected.predict(X))
    assert_allclose(by_argument.predict(X[["x"]], X["area"]), expected.predict(X))
    with config_context(enable_metadata_routing=True):
        for scoring in None, log_likelihood_scorer:
            routed = cross_val_score(
                TweedieRegressor(), X[["x"]], y, scoring=scoring, params={"exposure": X["area"]}
            )
            assert_allclose(routed, cross_val_score(by_column, X, y, scoring=scoring, params={}))


def test_checks_and_comparisons():
    free, wrong = (TweedieRegressor(exposure="area", power=p).fit(X, y) for p in (None, 1.8))
    test = likelihood_ratio_test(wrong, free)
    assert (test.df, test.boundary) == (1, False) and test.pvalue < 1e-6
    assert (
        compare_models({"free": free, "two-part": TwoPartRegressor().fit(X, y)}).index[0] == "free"
    )
    assert stats.kstest(quantile_residuals(free, X, y, random_state=0), "norm").pvalue > 0.01
    checks = [check_fit(m, X, y, n_simulations=39, random_state=0)["pvalue"] for m in (free, wrong)]
    assert checks[0].min() > 0.05 >= checks[1].min()


@pytest.mark.parametrize("power", [1.005, 1.02, 1.05])
def test_a_power_near_one_finds_the_peak_at_the_spacing_of_counts(power):
    counts = np.random.default_rng(0).poisson(10 * np.exp(0.5 * X["x"]))
    model = TweedieRegressor(power=power, features=["x"]).fit(X, counts)
    mean, law = np.log(model.predict(X)), Tweedie(power)
    grid = [law.log_density(counts, {"mean": mean, "dispersion": d}) for d in np.r_[-1:1:0.01]]
    assert model.loglik_ >= np.sum(grid, axis=1).max() - 1e-6


def test_a_law_with_a_free_power_includes_the_fixed_one_inside_a_hurdle():
    assert Hurdle(Tweedie()).includes(Hurdle(Tweedie(1.5)))
    assert not Hurdle(Tweedie(1.5)).includes(Hurdle(Tweedie()))
    assert not Hurdle(Tweedie()).includes(ZeroInflated(Tweedie(1.5)))


def test_each_limit_is_named():
    rng, mean = np.random.default_rng(0), np.exp(0.5 * X["x"])
    with pytest.warns(BoundaryWarning, match="power runs to its boundary, 1"):
        TweedieRegressor().fit(X, rng.poisson(mean))
    amounts = mean * rng.lognormal(0, 0.7, len(X))
    with pytest.warns(BoundaryWarning, match="power runs to its boundary, 2"):
        model = TweedieRegressor().fit(X, amounts)
    with pytest.warns(BoundaryWarning, match="no zeros"):
        assert model.loglik_ == pytest.approx(TwoPartRegressor().fit(X, amounts).loglik_, abs=0.01)
    with pytest.warns(BoundaryWarning, match="fits y exactly"):
        assert_allclose(TweedieRegressor(power=1.5).fit(X, mean).predict(X), mean, rtol=1e-6)
    with pytest.warns(BoundaryWarning, match="all zero"):
        model = TweedieRegressor().fit(X, 0 * y)
    assert np.isnan(model.power_) and not model.predict_interval(X).any()
    with pytest.warns(SeparationWarning, match="'empty'"):
        TweedieRegressor().fit(X.assign(empty=1.0 * ((y == 0) & (X["x"] > 0))), y)


@pytest.mark.parametrize("power", [1, 2, 0, np.nan, "1.5"])
def test_a_power_outside_the_range_is_refused(power):
    with pytest.raises(ValueError, match=r"power must be a number in \(1, 2\)"):
        TweedieRegressor(power=power).fit(X, y)
