"""A factor with many levels, eliminated first, must give what its dense dummies give."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import clone

import skzi
from skzi.exceptions import RedundantColumnWarning, SeparationWarning

MODELS = [
    skzi.PoissonRegressor(),
    skzi.NegativeBinomialRegressor(),
    skzi.ZIPoissonEM(),
    skzi.ZIPoissonEM(alpha=0.01),
    skzi.HurdleRegressor(distribution="negbin"),
    skzi.OrdinalLogit(),
]


def make_shops(n_rows=2700, n_shops=45):
    rng = np.random.default_rng(0)
    shop, price = np.arange(n_rows) % n_shops, rng.normal(size=n_rows)
    rate = np.exp(1.8 + 0.3 * price + 0.2 * rng.normal(size=n_shops)[shop]) * rng.gamma(
        8, 1 / 8, n_rows
    )
    y = rng.poisson(rate) * (rng.random(n_rows) > 0.4)
    return pd.DataFrame({"price": 100 + price, "shop": pd.Categorical(shop)}), y


def dense(X):
    return pd.get_dummies(X, drop_first=True, dtype=float)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_result_equals_that_of_dense_dummies(model):
    X, y = make_shops()
    fit = {"y": y, "sample_weight": 1 + np.arange(len(y)) % 2, "groups": np.arange(len(y)) % 131}
    ours, plain = clone(model).fit(X, **fit), clone(model).fit(dense(X), **fit)
    ours = pickle.loads(pickle.dumps(ours))
    assert ours.loglik_ == pytest.approx(plain.loglik_, abs=1e-7)
    assert ours.n_params_ == pytest.approx(plain.n_params_)
    for cov_type in ("model", "sandwich", "cluster"):
        assert_allclose(ours.summary(cov_type), plain.summary(cov_type), rtol=1e-5, atol=1e-6)
        assert_allclose(ours.covariance(cov_type), plain.covariance(cov_type), 1e-5, 1e-6)
        assert_allclose(
            ours.predict_mean_interval(X[:50], cov_type=cov_type),
            plain.predict_mean_interval(dense(X)[:50], cov_type=cov_type),
            rtol=1e-6,
        )
    # The jackknife's refits stop early, and its df take the levels' leverages one by one.
    one, other = ours.summary("jackknife"), plain.summary("jackknife")
    assert_allclose(one["stderr"], other["stderr"], rtol=1e-3)
    assert_allclose(one["ci_high"] - one["coef"], other["ci_high"] - other["coef"], rtol=0.02)
    assert ours.feature_importances_[0] == pytest.approx(plain.feature_importances_[0])


def test_two_large_factors_give_the_errors_of_their_dense_information():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({name: pd.Categorical(rng.permutation(2100) % 210) for name in "ab"})
    y = rng.poisson(20, len(X))
    model = skzi.PoissonRegressor().fit(X, y)
    design, mean = np.column_stack([np.ones(len(X)), dense(X)]), model.predict(X)
    assert_allclose((y - mean) @ design, 0, atol=1e-6)
    variances = np.linalg.inv(design.T * mean @ design).diagonal()
    assert_allclose(model.summary()["stderr"], np.sqrt(variances), rtol=1e-6)


def test_many_cutpoints_beside_fewer_levels():
    X, y = make_shops(900)
    y = y + np.arange(900) % 7 / 7
    ours, plain = skzi.OrdinalProbit().fit(X, y), skzi.OrdinalProbit().fit(dense(X), y)
    assert len(ours.cutpoints_) > 45
    assert_allclose(ours.summary("sandwich"), plain.summary("sandwich"), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("level", [0, 7], ids=["reference", "other"])
def test_a_level_of_zeros_loses_its_errors_alone(level):
    X, y = make_shops()
    y = np.where(X["shop"] == level, 0, y)
    with pytest.warns(SeparationWarning, match="shop_"):
        ours, plain = (skzi.HurdleRegressor().fit(each, y) for each in (X, dense(X)))
    assert ours.loglik_ == pytest.approx(plain.loglik_, abs=1e-6)
    assert_allclose(ours.summary()["stderr"], plain.summary()["stderr"], rtol=1e-4)
    assert np.isfinite(ours.predict_mean_interval(X[X["shop"] != level][:50])).all()


@pytest.mark.parametrize("order", [["size", "shop"], ["shop", "size"]])
def test_of_a_dependence_the_last_column_goes(order):
    X, y = make_shops()
    X = X.assign(size=X["shop"].cat.codes % 7 * 1.5)[order]
    with pytest.warns(RedundantColumnWarning):
        ours, plain = skzi.PoissonRegressor().fit(X, y), skzi.PoissonRegressor()
        plain.fit(dense(X)[list(ours.coef_names_)], y)
    # Beside a factor, the terms of a dependence have no errors, as its order would decide them.
    kept = ours.summary()["stderr"].notna().to_numpy()
    assert_allclose(ours.coef_, plain.coef_, atol=1e-7)
    assert_allclose(ours.summary()[kept], plain.summary()[kept], atol=1e-7)
    assert ours.n_params_ == 45 and kept.sum() == 7  # the intercept, and the shops of size 0


def test_the_dummies_of_a_sparse_x_are_found():
    X, y = make_shops()
    one_hot = sparse.csr_array(pd.get_dummies(X, dtype=float).to_numpy())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RedundantColumnWarning)  # no level was dropped
        model = skzi.PoissonRegressor().fit(one_hot, y)
    assert model._estimates.covariances["model"].inverse.cheap.blocks.shape == (45, 1, 1)
    assert_allclose(model.predict(one_hot), skzi.PoissonRegressor().fit(X, y).predict(X))
