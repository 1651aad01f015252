"""What every regressor on the engine gets, checked against statsmodels and finite differences."""

from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn import clone
from statsmodels.miscmodels.ordinal_model import OrderedModel

import skzi
from skzi._regression.solve import search
from skzi.datasets import make_zero_inflated_counts
from skzi.exceptions import BoundaryWarning, RedundantColumnWarning, SeparationWarning

rng = np.random.default_rng(0)
X = pd.DataFrame({"a": rng.normal(size=300), "kind": rng.choice(list("uvw"), 300)})
y = rng.poisson(np.exp(0.6 + 0.4 * X["a"] + 0.3 * (X["kind"] == "w")) * rng.gamma(4, 1 / 4, 300))
DUMMIES, GROUPS = pd.get_dummies(X, drop_first=True, dtype=float), np.arange(300) % 40


def test_poisson_matches_statsmodels():
    days = 1.0 + np.arange(300) % 3
    ours = skzi.PoissonRegressor().fit(X, y, exposure=days)
    peer = sm.GLM(y, sm.add_constant(DUMMIES), sm.families.Poisson(), exposure=days)
    assert_allclose(ours.summary()["coef"], peer.fit().params, atol=1e-8)
    assert_allclose(ours.summary()["stderr"], peer.fit(tol=1e-13).bse, rtol=1e-6)
    assert_allclose(ours.summary("sandwich")["stderr"], peer.fit(cov_type="HC0").bse, rtol=1e-6)
    assert ours.aic_ == pytest.approx(peer.fit().aic)


@pytest.mark.parametrize(
    ("model", "link"), [(skzi.OrdinalProbit, "probit"), (skzi.OrdinalLogit, "logit")]
)
def test_ordinal_robust_errors_match_statsmodels(model, link):
    ours = model().fit(X, np.minimum(y, 4), groups=GROUPS)
    peer = OrderedModel(np.minimum(y, 4), DUMMIES, distr=link)
    at = np.r_[ours.coef_, ours.cutpoints_[0], np.log(np.diff(ours.cutpoints_))]
    assert ours.loglik_ == pytest.approx(peer.loglike(at))
    influence = peer.score_obs(at) @ np.linalg.inv(peer.hessian(at))[:, :3]
    totals = pd.DataFrame(influence).groupby(GROUPS).sum()
    expected = {"sandwich": (influence**2).sum(axis=0), "cluster": (totals**2).sum() * 40 / 39}
    for cov_type, variances in expected.items():
        assert_allclose(ours.summary(cov_type)["stderr"][:3], np.sqrt(variances), rtol=1e-4)


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_wine_matches_clm(load_data, load_reference, link):
    wine, expected = load_data("wine"), load_reference("inference")["wine"][f"ordinal_{link}"]
    model = {"probit": skzi.OrdinalProbit, "logit": skzi.OrdinalLogit}[link]()
    model.fit(wine[["temp", "contact"]], wine["rating"])
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-8)
    assert_allclose(np.r_[model.cutpoints_, model.coef_], list(expected["coef"].values()), 1e-6)
    errors = np.r_[model.cutpoint_stderr_, model.coef_stderr_]
    assert_allclose(errors, list(expected["stderr"].values()), rtol=1e-6)


@pytest.mark.parametrize("model", [skzi.OrdinalProbit(), skzi.OrdinalLogit()], ids=repr)
def test_ordinal_effects_and_mean_intervals_follow_the_delta_method(model):
    fitted = model.fit(X, y**2)._model
    covariance, table = model.covariance().to_numpy(), model.marginal_effects(X)
    interval, top = model.predict_mean_interval(X[:2]), model.levels_[-1]

    def measure(shift):
        model._model = replace(fitted, params=fitted.params + shift)
        mean = lambda **columns: model.predict(X.assign(**columns)).mean()  # noqa: E731
        slope = (mean(a=X["a"] + 1e-4) - mean(a=X["a"] - 1e-4)) / 2e-4
        means = model.predict(X[:2])
        return np.r_[slope, mean(kind="w") - mean(kind="u"), np.log(means / (top - means))]

    jacobian = np.array([measure(h) - measure(-h) for h in 1e-4 * np.eye(len(covariance))]) / 2e-4
    stderr = np.sqrt(np.diag(jacobian.T @ covariance @ jacobian))
    assert_allclose(table["effect"].iloc[[0, 2]], measure(0)[:2], rtol=1e-6)
    assert_allclose(table["stderr"].iloc[[0, 2]], stderr[:2], rtol=1e-5)
    widths = np.diff(np.log(interval / (top - interval)))[:, 0]
    assert_allclose(widths / 2, 1.959964 * stderr[2:], rtol=1e-5)


def test_the_ordinal_summary_still_takes_the_coverage_first():
    model = skzi.OrdinalProbit().fit(X, y)
    assert_allclose(model.summary(0.8), model.summary(coverage=0.8))


@pytest.mark.parametrize("model", [skzi.OrdinalProbit(), skzi.OrdinalLogit()], ids=repr)
def test_ordinal_separation_names_its_term_and_spares_the_rest(model):
    placebo = np.arange(300) < 20
    expected = clone(model).fit(X[~placebo], y[~placebo]).summary()
    with pytest.warns(SeparationWarning, match="estimates of 'placebo', as"):
        model.fit(X.assign(placebo=placebo * 1.0), np.where(placebo, 0, y))
    assert np.isnan(model.coef_stderr_[-1]) and not model.converged_
    assert_allclose(model.summary().dropna(), expected, atol=1e-5)


def test_criteria_count_only_the_parameters_in_use():
    narrow = np.random.default_rng(0).binomial(4, 0.5, 300)
    plain = skzi.PoissonRegressor().fit(X, narrow)
    for model in skzi.ZIPoissonEM(), skzi.ZINegativeBinomialEM(), skzi.NegativeBinomialRegressor():
        with pytest.warns(BoundaryWarning):
            model.fit(X, narrow)
        assert (model.aic_, model.bic_) == pytest.approx((plain.aic_, plain.bic_))
    with pytest.warns(BoundaryWarning, match="no zeros"):
        assert skzi.HurdleRegressor().fit(X, y + 1).n_params_ == 4
    with pytest.warns(RedundantColumnWarning):
        assert skzi.PoissonRegressor().fit(X.assign(twin=X["a"]), narrow).n_params_ == 4


def test_a_hurdle_whose_theta_runs_to_zero_says_so():
    rng = np.random.default_rng(0)
    heavy = np.floor(rng.pareto(1.2, 300) + 1) * (rng.random(300) < 0.6)
    with pytest.warns(BoundaryWarning, match="theta runs to its boundary, 0") as caught:
        model = skzi.HurdleRegressor(distribution="negbin").fit(X, heavy)
    assert len(caught) == 1 and model.theta_ < 1e-6
    assert model.summary()["stderr"].isna().tolist() == [True, *[False] * 7, True]


def test_a_model_for_theta_equals_separate_fits():
    halves = pd.DataFrame({"half": np.arange(300) < 150})
    model = skzi.NegativeBinomialRegressor(dispersion_features=["half"]).fit(halves, y)
    apart = [
        skzi.NegativeBinomialRegressor(count_features=[]).fit(X[:150], part)
        for part in (y[150:], y[:150])
    ]
    assert model.loglik_ == pytest.approx(sum(each.loglik_ for each in apart))
    assert model.theta_ * np.exp(model.dispersion_coef_[0]) == pytest.approx(apart[1].theta_)
    with pytest.raises(ValueError, match="no dispersion part"):
        skzi.HurdleRegressor(dispersion_features=["half"]).fit(halves, y)


@pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")
@pytest.mark.parametrize("theta", [None, 2.0])
def test_the_start_from_a_subsample_leaves_the_answer_alone(theta, monkeypatch):
    features, counts = make_zero_inflated_counts(18_000, coef=[0.4], theta=theta, random_state=0)
    model = skzi.ZINegativeBinomialEM(alpha=0.01)
    quick = clone(model).fit(features, counts, exposure=1 + np.arange(18_000) % 2 / 100)
    monkeypatch.setattr(search, "PILOT_STRIDE", 10**9)
    model.fit(features, counts, exposure=1 + np.arange(18_000) % 2 / 100)
    assert_allclose(quick.summary(), model.summary(), rtol=1e-6, atol=1e-9)
    assert theta is None or quick.n_iter_ < model.n_iter_


@pytest.mark.parametrize("model", [skzi.ZIPoissonEM(), skzi.OrdinalProbit()], ids=repr)
def test_importances_are_by_column_and_free_of_units(model):
    features, counts = make_zero_inflated_counts(
        2000, coef=[0.4, 0, 0], zero_coef=[0, 1, 0], random_state=0
    )
    frame = pd.DataFrame(features, columns=["rate", "zero", "noise"]).assign(
        kind=np.resize(list("uvw"), 2000), site=np.arange(2000) % 9
    )
    importances = model.set_params(cluster="site").fit(frame, counts).feature_importances_
    assert importances[:2].min() > 3 * importances[2:].max() and importances[4] == 0
    frame = frame.assign(rate=1e5 + frame["rate"] / 1e3, kind=frame["kind"].replace("u", "z"))
    assert_allclose(model.fit(frame, counts).feature_importances_, importances, rtol=1e-5)


def test_a_fitted_model_keeps_its_state_inside_dask():
    # Dask looks inside dataclasses, from which the regressors get their constructors.
    model = skzi.PoissonRegressor().fit(X, y)
    task = dask.delayed(lambda fitted: fitted.predict(X))(model)
    assert_allclose(task.compute(scheduler="synchronous"), model.predict(X))
