import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import skzi
from skzi import HurdleRegressor, NegativeBinomialRegressor, SkziWarning, ZIPoissonEM
from skzi.datasets import make_zero_inflated_counts
from skzi.stats import fit_zip, likelihood_ratio_test, vuong_test, zero_inflation_test


@pytest.mark.parametrize("rate", [0.5, 3, 2e9])
def test_em_reaches_the_closed_form(rate):
    _, y = make_zero_inflated_counts(3000, rate=rate, zero_inflation=0.5, coef=[0], random_state=0)
    em, exact = fit_zip(y), fit_zip(y, solver="closed-form")
    assert (em.rate, em.zero_inflation) == pytest.approx((exact.rate, exact.zero_inflation))
    regression = ZIPoissonEM(count_features=[], zero_features=[]).fit(y[:, None], y)
    assert em.loglik == pytest.approx(regression.loglik_, abs=1e-5)


def test_intervals_and_the_error_of_the_mean():
    samples = [make_zero_inflated_counts(200, coef=[0], random_state=s)[1] for s in range(400)]
    fits = [fit_zip(y) for y in samples]
    for name, truth in (("rate_interval", 3), ("zero_inflation_interval", 0.3)):
        low, high = np.array([getattr(fit, name) for fit in fits]).T
        assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=0.033)
    errors = np.mean(samples, axis=1) - 3
    assert np.mean([fit.mean_bias for fit in fits]) == pytest.approx(errors.mean(), rel=0.03)
    assert np.mean([fit.mean_mse for fit in fits]) == pytest.approx(np.mean(errors**2), rel=0.06)


def test_fit_zip_edges():
    with pytest.warns(SkziWarning, match="boundary"):
        result = fit_zip([0, 1, 1, 1, 2])
    assert (result.rate, result.zero_inflation, result.zero_inflation_interval[0]) == (1, 0, 0)
    with pytest.warns(SkziWarning, match="boundary"):
        assert fit_zip([2, 3, 4]).rate == 3
    with pytest.warns(SkziWarning, match="all zero"):
        assert fit_zip([0, 0]).rate == 0
    with pytest.warns(ConvergenceWarning):
        assert not fit_zip([0, 0, 0, 2, 3], max_iter=1).converged
    with pytest.raises(ValueError, match="empty"):
        fit_zip([])


def test_the_boundary_test_holds_its_level():
    samples = np.random.default_rng(0).poisson(2, (500, 400))
    pvalues = np.array([zero_inflation_test(y).pvalue for y in samples])
    assert np.mean(pvalues <= 0.05) == pytest.approx(0.05, abs=0.029)
    assert np.mean(pvalues == 1) == pytest.approx(0.5, abs=0.07)


def test_bootstrap():
    X, y = make_zero_inflated_counts(100, coef=[0.3], random_state=0)
    options = {"zero_features": None, "n_bootstrap": 39, "random_state": 0}
    result = zero_inflation_test(y, X, **options)
    assert (result.method, result.pvalue) == ("bootstrap", 1 / 40)
    assert 2 < result.critical_values[0.05] < 15 and result.critical_values[0.01] == np.inf
    assert zero_inflation_test(y, X, n_jobs=2, **options) == result
    with pytest.raises(ValueError, match="constant inflation"):
        zero_inflation_test(y, X, zero_features=None, method="mixture")
    with pytest.raises(ValueError, match="whole"):
        zero_inflation_test(y, X, sample_weight=np.full(100, 0.5), **options)


def test_overdispersion_is_not_inflation_for_the_negative_binomial():
    X, y = make_zero_inflated_counts(1000, zero_inflation=0, theta=1, random_state=0)
    assert zero_inflation_test(y, X).pvalue < 1e-6
    assert zero_inflation_test(y, X, distribution="negbin").pvalue > 0.01


def test_vuong_corrections_and_warnings():
    X, y = make_zero_inflated_counts(300, theta=3, random_state=0)
    first, second = ZIPoissonEM(zero_features=[]).fit(X, y), HurdleRegressor().fit(X, y)
    raw = vuong_test(first, second, X, y).statistic / (first.loglik_ - second.loglik_)
    for name in ("aic", "bic"):
        result = vuong_test(first, second, X, y, correction=name, alternative="greater")
        gap = (getattr(second, f"{name}_") - getattr(first, f"{name}_")) / 2
        assert result.statistic == pytest.approx(raw * gap)
        assert result.pvalue == pytest.approx(stats.norm.sf(raw * gap))
    with pytest.warns(SkziWarning, match="zero_inflation_test"):
        vuong_test(first, NegativeBinomialRegressor().fit(X, y), X, y)
    with pytest.warns(SkziWarning, match="nested"):
        vuong_test(first, ZIPoissonEM().fit(X, y), X, y)


def test_the_bootstrap_draws_each_row_from_its_own_rate():
    """With a steep slope, outcomes drawn for other rows would look inflated."""
    X, y = make_zero_inflated_counts(150, rate=1.0, zero_inflation=0, coef=[1.5], random_state=0)
    result = zero_inflation_test(y, X, method="bootstrap", n_bootstrap=99, random_state=0)
    assert result.critical_values[0.1] < 4  # 1.64 in large samples


@pytest.fixture(scope="module")
def grouped():
    """Groups that differ, and no inflation."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "g": np.arange(200) // 8})
    data["hours"], effects = rng.uniform(1, 3, 200), rng.normal(size=25)[data["g"]]
    return data.assign(y=rng.poisson(data["hours"] * np.exp(0.3 * data["x"] + effects)))


def test_a_fitted_model_keeps_its_terms_under_the_null(grouped):
    options = {"formula": "y ~ x + (1 | g)", "exposure": "hours"}
    assert zero_inflation_test(grouped["y"], grouped[["x"]]).pvalue < 1e-4
    assert zero_inflation_test(skzi.PoissonRegressor(**options).fit(grouped), grouped).pvalue > 0.01
    data = grouped.assign(y=grouped["y"] * (np.arange(200) % 5 > 0))
    plain = skzi.PoissonRegressor(**options).fit(data)
    inflated = ZIPoissonEM(zero_formula="1", **options).fit(data)
    expected = likelihood_ratio_test(plain, inflated).statistic
    for model in make_pipeline(plain), inflated:
        result = zero_inflation_test(model, data, data["y"])
        assert (result.statistic, result.method) == (pytest.approx(expected, abs=0.01), "mixture")
    result = zero_inflation_test(plain, data, method="bootstrap", n_bootstrap=3, random_state=0)
    assert result.pvalue == 1 / 4


@pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")
def test_a_fitted_zero_part_with_covariates_is_bootstrapped(grouped):
    X, y, weights = grouped[["x"]], grouped["y"], np.arange(200) % 3
    options = {"sample_weight": weights, "n_bootstrap": 9, "random_state": 0}
    model = ZIPoissonEM().fit(X, y, sample_weight=weights)
    result = zero_inflation_test(model, X, y, **options)
    expected = zero_inflation_test(y=y, X=X, zero_features=None, **options)
    assert (result.method, result.pvalue) == ("bootstrap", 0.1)
    assert result.statistic == pytest.approx(expected.statistic)
    successes = np.minimum(y, 9)
    binomial = skzi.BinomialRegressor().fit(X, successes, trials=9)
    assert zero_inflation_test(binomial, X, successes, trials=9).pvalue < 0.001


def test_the_inflation_test_refuses_what_it_cannot_use(grouped):
    X, y = grouped[["x"]], grouped["y"]
    plain = skzi.PoissonRegressor().fit(X, y)
    for arguments, options, message in [
        ((plain, X, y), {"distribution": "negbin"}, "leave out distribution"),
        ((plain, X, y + 1), {}, "it was fitted to"),
        ((plain, X), {}, "y is missing"),
        ((HurdleRegressor().fit(X, y), X, y), {}, "cannot be inflated"),
        ((skzi.BinomialRegressor().fit(X, y > 0), X, y > 0), {}, "one trial"),
        ((y, X, y), {}, "Call zero_inflation_test"),
    ]:
        with pytest.raises(ValueError, match=message):
            zero_inflation_test(*arguments, **options)
