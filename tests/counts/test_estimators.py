from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from sklearn import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import PoissonRegressor

from skzi import (
    HurdleRegressor,
    NegativeBinomialRegressor,
    SkziWarning,
    ZINegativeBinomialEM,
    ZIPoissonEM,
)
from skzi.datasets import make_zero_inflated_counts

MODELS = [
    ZIPoissonEM(),
    ZINegativeBinomialEM(),
    HurdleRegressor(),
    HurdleRegressor(distribution="negbin"),
    NegativeBinomialRegressor(),
]


@pytest.fixture(params=MODELS, ids=repr)
def model(request):
    return clone(request.param)


@pytest.fixture
def data():
    X, y = make_zero_inflated_counts(900, rate=5, coef=[0.5, -0.3], theta=3, random_state=0)
    return pd.DataFrame(X, columns=["a", "b"]), y


def test_weights_are_repeated_rows(model, data):
    X, y = data
    weights, groups = np.arange(900) % 3, np.arange(900) % 41
    rows = np.arange(900).repeat(weights)
    repeated = clone(model).fit(X.iloc[rows], y[rows], groups=groups[rows])
    model.fit(X, y, sample_weight=weights, groups=groups)
    for cov_type in ("model", "sandwich", "cluster", "jackknife"):
        assert_allclose(model.summary(cov_type), repeated.summary(cov_type), atol=1e-6)
    assert model.bic_ == pytest.approx(repeated.bic_)


def test_copies_in_a_cluster_add_no_information(model, data):
    X, y = data[0][:200], data[1][:200]
    rows = np.arange(200).repeat(2)
    once = clone(model).fit(X, y).covariance("sandwich")
    with pytest.raises(ValueError, match="two clusters"):
        clone(model).fit(X, y).summary("cluster")
    model.set_params(cluster="id").fit(X.iloc[rows].assign(id=rows), y[rows])
    assert_allclose(model.covariance("cluster"), once * 200 / 199, atol=1e-7)


def test_units_do_not_matter(model, data):
    X, y = data
    other = clone(model).fit((X + [0, 1e6]) * [1e-6, 1e6], y)
    model.fit(X, y)
    assert_allclose(other.coef_ * [1e-6, 1e6], model.coef_, rtol=1e-6)
    assert_allclose(other.summary()["z"].iloc[1:3], model.summary()["z"].iloc[1:3], rtol=1e-6)
    interval = other.predict_mean_interval((X + [0, 1e6]) * [1e-6, 1e6])
    assert_allclose(interval, model.predict_mean_interval(X), rtol=1e-6)


@pytest.mark.parametrize("alpha", [0, 0.1])
def test_sparse_equals_dense(model, alpha):
    X, y = make_zero_inflated_counts(6000, coef=np.full(20, 0.05), theta=3, random_state=0)
    X[np.abs(X) < 1.5] = 0
    fit = {"y": y, "groups": np.arange(6000) % 90}
    dense = clone(model.set_params(alpha=alpha)).fit(X, **fit)
    model.fit(sparse.csc_matrix(X), **fit)
    for cov_type in ("model", "sandwich", "cluster", "jackknife"):
        assert_allclose(model.summary(cov_type), dense.summary(cov_type), atol=1e-5)
    assert_allclose(
        model.marginal_effects(sparse.csr_array(X)), dense.marginal_effects(X), atol=1e-5
    )


def test_exposure(model, data):
    X, y = data
    plain = clone(model).fit(X, y)
    by_column = clone(model).set_params(exposure="days").fit(X.assign(days=7), y)
    model.fit(X, y, exposure=np.full(900, 7))
    assert model.intercept_ == pytest.approx(plain.intercept_ - np.log(7), abs=1e-6)
    assert_allclose(by_column.predict(X.assign(days=2)), model.predict(X, exposure=2))
    assert_allclose(model.predict_rate(X, exposure=14), 2 * plain.predict_rate(X), rtol=1e-5)
    assert_allclose(model.predict_pmf(X, [0, 1], exposure=0), [[1, 0]] * 900)
    with pytest.warns(SkziWarning, match="fitted with an exposure"):
        model.predict(X)


def test_ridge_matches_scikit_learn(data):
    X = (data[0] - data[0].mean()) / data[0].std(ddof=0)
    with pytest.warns(SkziWarning, match="no zeros"):
        model = ZIPoissonEM(alpha=2.0).fit(X, data[1] + 1)
    peer = PoissonRegressor(alpha=2.0, tol=1e-10).fit(X, data[1] + 1)
    assert_allclose(model.coef_, peer.coef_, rtol=1e-6)


def test_delta_method_matches_finite_differences(model, data):
    X, y = data[0].assign(kind=np.resize(list("uvw"), 900)), data[1]
    if hasattr(model, "zero_features"):
        model.set_params(zero_features=["b", "kind"])
    fitted = model.fit(X, y)._model
    covariance, table = model.covariance().to_numpy(), model.marginal_effects(X)
    interval = model.predict_mean_interval(X[:2])

    def measure(shift):
        model._model = replace(fitted, params=fitted.params + shift)
        mean = lambda **columns: model.predict(X.assign(**columns)).mean()  # noqa: E731
        slopes = [(mean(**{c: X[c] + 1e-4}) - mean(**{c: X[c] - 1e-4})) / 2e-4 for c in "ab"]
        levels = [mean(kind=level) - mean(kind="u") for level in "vw"]
        return np.r_[slopes, levels, np.log(model.predict(X[:2]))]

    jacobian = np.array([measure(h) - measure(-h) for h in 1e-4 * np.eye(len(covariance))]) / 2e-4
    stderr = np.sqrt(np.diag(jacobian.T @ covariance @ jacobian))
    assert_allclose(table["effect"], measure(0)[:4], rtol=1e-6)
    assert_allclose(table["stderr"], stderr[:4], rtol=1e-5)
    assert_allclose(np.log(interval[:, 1] / interval[:, 0]) / 2, 1.959964 * stderr[4:], rtol=1e-5)


def test_predictions_agree_with_each_other(data):
    model, X = ZIPoissonEM().fit(*data), data[0][:4]
    phi, zero = model.predict_zero_inflation(X), model.predict_pmf(X, [0])[:, 0]
    assert_allclose(model.predict(X), (1 - phi) * model.predict_rate(X))
    assert_allclose(model.predict_structural_zero(X), phi / zero)
    assert_allclose(model.sample(X, 20000, 0).mean(axis=1), model.predict(X), rtol=0.03)
    assert_allclose(model.ratios().loc["zero", "ratio"].iloc[1:], np.exp(model.zero_coef_))
    assert model.summary().loc[("count", "a"), "coef"] == model.coef_[0]


def test_intervals_cover():
    truth = np.array([np.log(3), 0.5, special.logit(0.3), 0.8])
    covered = []
    for seed in range(200):
        X, y = make_zero_inflated_counts(600, coef=[0.5], zero_coef=[0.8], random_state=seed)
        table = ZIPoissonEM().fit(X, y).summary()
        covered.append((table["ci_low"] < truth) & (truth < table["ci_high"]))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("solver", ["auto", "em"])
@pytest.mark.parametrize("lowest", [0, 1])
def test_too_few_zeros_give_the_poisson_fit(data, lowest, solver):
    X = data[0]
    y = lowest + np.random.default_rng(0).binomial(3, special.expit(0.3 * X["a"]))
    with pytest.warns(SkziWarning, match="phi is at its boundary"):
        model = ZIPoissonEM(solver=solver, max_iter=100).fit(X, y)
    assert model.converged_ and not model.predict_zero_inflation(X).any()
    assert_allclose(model.coef_, PoissonRegressor(alpha=0, tol=1e-10).fit(X, y).coef_, atol=1e-6)
    assert model.summary().loc["count", "stderr"].notna().all()


@pytest.mark.parametrize("model", [m for m in MODELS if "dispersion" in m._law().parts], ids=repr)
def test_theta_at_its_boundary(model, data):
    rng = np.random.default_rng(0)
    y = rng.binomial(12, 0.4, 900) * (
        rng.random(900) < (0.7 if hasattr(model, "zero_features") else 1)
    )
    with pytest.warns(SkziWarning, match="theta is at its boundary"):
        model = clone(model).fit(data[0], y)
    assert model.theta_ == np.inf
    assert model.log_likelihood(data[0], y).sum() == pytest.approx(model.loglik_)


@pytest.mark.parametrize("level", ["a", "z"], ids=["reference", "other"])
def test_a_level_of_zeros(model, data, level):
    X, y = data
    expected = clone(model).fit(X[60:], y[60:]).summary().loc["count"].loc[["a", "b"]]
    X = X.assign(site=np.where(np.arange(900) < 60, level, "m"))
    with pytest.warns(SkziWarning, match="Separation.*site_"):
        model.fit(X, np.where(X["site"] == level, 0, y))
    assert_allclose(model.summary().loc["count"].loc[["a", "b"]], expected, atol=1e-4)
    assert model.summary("sandwich").loc["count"].loc[["a", "b"]].notna().all(axis=None)
    assert model.predict(X)[:60].max() < 1e-6
    assert np.isfinite(model.predict_mean_interval(X[60:])).all()
    if not hasattr(model, "zero_features"):
        assert_allclose(model.predict_mean_interval(X[:1]), [[0, 0.03]], atol=0.03)
        return
    # With the level in both parts, its positive counts could be rare but of any size.
    with pytest.warns(SkziWarning, match="profile likelihood gave no limit"):
        assert not np.isfinite(model.predict_mean_interval(X[:1])).all()


def test_redundant_columns(model, data):
    X, y = data
    expected = clone(model).fit(X, y).summary()
    with pytest.warns(SkziWarning, match="'twin' is collinear with 'a'.*'one' is constant"):
        model.fit(X.assign(twin=3 * X["a"] + 1, one=0.1), y)
    assert_allclose(model.summary().dropna(), expected, atol=1e-7)


def test_all_zero(model, data):
    with pytest.warns(SkziWarning, match="all zero"):
        model.fit(data[0], np.zeros(900))
    assert not model.predict(data[0]).any() and not model.predict_interval(data[0]).any()
    assert model.summary()["stderr"].isna().all()


def test_counts_near_the_int32_limit(model, data):
    X, rng = data[0], np.random.default_rng(0)
    y = np.minimum(rng.gamma(400, 1.6e9 / 400, 900) * np.exp(0.03 * X["a"]), 2**31 - 1)
    y = (y * (data[1] > 0 if hasattr(model, "zero_features") else 1)).astype(np.int32)
    model.fit(X, y)
    assert model.coef_[0] == pytest.approx(0.03, abs=0.01)
    assert (model.predict_quantile(X[:3], 0.9) > 1e9).all()


@pytest.mark.parametrize(
    ("argument", "value", "message"),
    [
        ("y", -1, "y must not be negative.*row 5"),
        ("y", np.nan, "y contains NaN.*row 5"),
        ("sample_weight", -1, "sample_weight.*row 5"),
        ("days", -1, "'days'.*row 5"),
        ("days", 0, "'days' is zero in row 5"),
        ("a", np.nan, "'a'.*row 5"),
    ],
)
def test_bad_values(data, argument, value, message):
    frame = data[0].assign(days=1.0, y=data[1] + 1.0, sample_weight=1.0)
    frame.loc[[5, 9], argument] = value
    with pytest.raises(ValueError, match=message):
        ZIPoissonEM(exposure="days").fit(frame[["a", "b", "days"]], frame.y, frame.sample_weight)


def test_fractional_counts_warn(model, data):
    with pytest.warns(SkziWarning, match="non-integer"):
        model.fit(data[0], data[1] * 1.5)
    assert model.converged_


def test_running_out_of_iterations(model, data):
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_iter=1).fit(*data)
    assert not model.converged_ and model.n_iter_ == 1


@pytest.mark.filterwarnings("ignore::skzi.SkziWarning")
def test_hard_small_samples_never_fail(model):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        X, y = make_zero_inflated_counts(
            int(rng.integers(3, 40)),
            rate=10 ** rng.uniform(-1, 8),
            zero_inflation=rng.uniform(0, 0.95),
            theta=[None, 0.3][seed % 2],
            random_state=seed,
        )
        model.fit(X, y)
        assert model.summary()["coef"].notna().all() and np.isfinite(model.predict(X)).all()
        assert model.log_likelihood(X, y).sum() == pytest.approx(model.loglik_, abs=1e-5)
