"""A known group's effect is uncertain: in predictions, in draws and in residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import skzi
from skzi._regression.laws.zeros import ZeroInflated
from skzi._regression.mixed.averaged import with_noise
from skzi._regression.questions.residuals import residuals_of
from skzi._resampling.batches import make_rng
from skzi.counts.poisson import Poisson
from skzi.exceptions import InvalidTestWarning, WeightWarning
from skzi.metrics import quantile_residuals
from skzi.stats import check_fit

pytestmark = pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")


def groups_of(size, n_groups, intercept):
    rng, g = np.random.default_rng(0), np.arange(size * n_groups) // size
    X = pd.DataFrame({"x": rng.normal(size=len(g)), "g": g})
    return X, rng.poisson(np.exp(intercept + 0.3 * X["x"] + rng.normal(0, 0.7, n_groups)[g]))


@pytest.fixture(scope="module")
def pairs():
    X, y = groups_of(2, 400, 1.5)
    return skzi.PoissonRegressor(formula="x + (1 | g)", n_quadrature=9).fit(X, y), X, y


def test_correlated_parts_against_a_grid():
    law, covariance = ZeroInflated(Poisson()), np.array([[1.0, 0.3], [0.3, 0.25]])
    eta = {"zero": np.array([-0.5]), "mean": np.array([1.0])}
    averaged, noisy = with_noise(law, eta, ["zero", "mean"], covariance[..., None])
    grid = np.mgrid[-7:7:141j, -4:4:161j].reshape(2, -1)
    weights = special.softmax(stats.multivariate_normal(cov=covariance).logpdf(grid.T))
    there = {"zero": grid[0] - 0.5, "mean": grid[1] + 1}
    assert_allclose(averaged.mean(noisy), weights @ law.mean(there), rtol=1e-7)
    for y in 0.0, 6.0:
        one, each = np.array([y]), np.full(len(weights), y)
        assert_allclose(averaged.cdf(one, noisy), weights @ law.cdf(each, there), rtol=1e-6)
        density = weights @ np.exp(law.log_density(each, there))
        assert_allclose(np.exp(averaged.log_density(one, noisy)), density, rtol=1e-6)


def test_slopes_and_crossed_groups_count_their_covariances():
    """Against the dense inverse of the curvature, also for levels that never met."""
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"a": np.arange(240) % 24, "b": np.arange(240) // 24})
    X["x"], u = rng.normal(size=240), rng.normal(0, [0.6, 0.3], (24, 2))[X["a"]]
    y = rng.poisson(np.exp(3 + u[:, 0] + u[:, 1] * X["x"] + rng.normal(0, 0.6, 10)[X["b"]]))
    train = rng.random(240) < 0.6
    model = skzi.PoissonRegressor(formula="x + (1 + x | a) + (1 | b)", n_quadrature=1)
    model.fit(X[train], y[train])
    sd, sd_x, correlation, sd_b = model.variance_components_["estimate"]
    a, b = np.eye(24)[X["a"]], np.eye(10)[X["b"]]
    Z, prior = np.c_[a, a * X[["x"]].to_numpy(), b], np.eye(58) * sd_b**2
    both = correlation * sd * sd_x
    prior[:48, :48] = np.kron([[sd**2, both], [both, sd_x**2]], np.eye(24))
    rates = model.predict(X, conditional="mode")
    curvature = np.linalg.inv(prior) + Z[train].T * rates[train] @ Z[train]
    expected = Z @ np.linalg.inv(curvature) @ Z.T
    noise = model._model.noise_covariance(model._rows(X))
    assert_allclose(noise[0, 0], expected.diagonal(), rtol=1e-4)
    # A huge exposure lays the drawn rates bare.
    logs = np.log(model.sample(X[:48], 1500, random_state=0, exposure=1e8))
    assert_allclose(logs.var(axis=1), expected.diagonal()[:48], rtol=0.15)


def test_nested_draws_have_the_covariance_given_y():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": np.arange(160) // 8, "h": np.arange(160) // 2})
    y = rng.poisson(np.exp(rng.normal(0, 0.8, 20)[X["g"]] + rng.normal(0, 0.6, 80)[X["h"]]))
    model = skzi.PoissonRegressor(formula="1 + (1 | h) + (1 | g)", n_quadrature=1).fit(X, y)
    Z = np.c_[np.eye(80)[X["h"]], np.eye(20)[X["g"]]]
    Z *= np.repeat(model.variance_components_["estimate"].to_numpy(), [80, 20])
    curvature = np.eye(100) + Z.T * model.predict(X, conditional="mode") @ Z
    expected = (Z @ np.linalg.inv(curvature) @ Z.T)[:10, :10]
    logs = np.log(model.sample(X[:10], 3000, random_state=0, exposure=1e8))
    assert_allclose(np.cov(logs), expected, atol=0.1 * expected.max())


def test_intervals_cover_new_rows_of_known_groups():
    X, y = groups_of(3, 400, 4)
    train = np.arange(1200) % 3 == 0
    model = skzi.PoissonRegressor(formula="x + (1 | g)").fit(X[train], y[train])
    X, y = X[~train], y[~train]
    low, high = model.predict_interval(X).T
    assert np.mean((low <= y) & (y <= high)) == pytest.approx(0.955, abs=0.025)
    assert quantile_residuals(model, X, y, random_state=0).std() == pytest.approx(1, abs=0.08)
    checks = check_fit(model, X, y, n_simulations=9, random_state=0)
    assert not checks.attrs["refitted"]
    # The slope's error adds about 0.07. With exact effects, the simulations would give a half.
    assert checks.loc["dispersion", "simulated"] == pytest.approx(1.07, abs=0.1)


def test_a_training_row_is_left_out_of_its_own_residual(pairs):
    """Against the integral over the effect, given the pair's other row."""
    model, X, y = pairs
    sd, z = model.variance_components_["estimate"].iloc[0], np.linspace(-6, 6, 241)
    rates = np.exp((model.intercept_ + model.coef_[0] * X[["x"]].to_numpy()) + sd * z)
    other = np.arange(800) ^ 1
    shares = special.softmax(stats.poisson.logpmf(y[other, None], rates[other]) - z**2 / 2, axis=1)
    low, high = ((shares * stats.poisson.cdf(k[:, None], rates)).sum(axis=1) for k in (y - 1, y))
    residuals = quantile_residuals(model, X, y, random_state=0)
    exact = special.ndtri(low + make_rng(0).random(800) * (high - low))
    assert np.abs(residuals - exact).mean() < 0.05
    assert residuals.std() == pytest.approx(1, abs=0.07)
    assert quantile_residuals(model, X, y, random_state=0, conditional="mode").std() < 0.85


def test_training_rows_are_recognised_in_any_order_and_by_whole_groups(pairs):
    model, X, y = pairs
    chosen = np.random.default_rng(0).permutation(600)
    assert quantile_residuals(model, X.iloc[chosen], y[chosen], random_state=0).std() > 0.92
    with pytest.warns(InvalidTestWarning, match="look like training rows"):
        quantile_residuals(model, X[1:], y[1:])


def test_weighted_training_rows_leave_out_one_copy():
    X, y = groups_of(3, 60, 1)
    y, weights = np.minimum(y, 5), np.arange(180) % 3
    rows = np.arange(180).repeat(weights)
    model = skzi.OrdinalLogit(formula="x + (1 | g)").fit(X, y, sample_weight=weights)
    found = [
        residuals_of(model, *data, 0, w, {})[1].mean()
        for data, w in [((X, y), weights), ((X.iloc[rows], y[rows]), None)]
    ]
    assert_allclose(found[0][rows], found[1], rtol=1e-6)
    with pytest.warns(WeightWarning, match="sample_weight"):
        quantile_residuals(model, X, y)


@pytest.mark.parametrize(("conditional", "expected"), [(True, 1), (False, 1), ("mode", 0.6)])
def test_check_fit_takes_conditional(pairs, conditional, expected):
    checks = check_fit(*pairs, n_simulations=2, random_state=0, conditional=conditional)
    assert checks.attrs["refitted"]
    assert_allclose(checks.loc["dispersion", ["statistic", "simulated"]], expected, atol=0.12)
