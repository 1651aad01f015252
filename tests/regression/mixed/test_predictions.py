"""Predictions in known and in new groups, and the errors of means."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from laws import LAWS, extras
from numpy.testing import assert_allclose
from scipy import special, stats

import skzi
from skzi._regression.laws.contract import at_rows
from skzi._regression.mixed.averaged import Averaged, spread_name
from skzi.counts.poisson import Poisson

pytestmark = pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")


@pytest.mark.parametrize("name", LAWS)
def test_an_averaged_law_against_a_grid(name):
    rng, (law, known) = np.random.default_rng(0), LAWS[name]
    noisy = law.parts[:2]
    eta = {part: rng.normal(0.4, 0.5, 3) for part in law.parts}
    eta |= extras(law, known, 3)
    eta |= {spread_name(part): np.array([0.0, 0.4, 0.9]) for part in noisy}
    averaged, y = Averaged(law, noisy), law.sample(rng, eta, 3)
    line = np.arange(-7, 8.01, 0.125)
    grids = [grid.ravel() for grid in np.meshgrid(*[line, line[::2]][: len(noisy)])]
    weights = special.softmax(-sum(grid**2 for grid in grids) / 2)
    there, repeated = at_rows(eta, np.arange(3).repeat(len(weights))), y.repeat(len(weights))
    for part, grid in zip(noisy, grids, strict=True):
        there[part] = there[part] + there[spread_name(part)] * np.tile(grid, 3)

    def average(values):
        return values.reshape(3, -1) @ weights

    density = average(np.exp(law.log_density(repeated, there)))
    assert_allclose(np.exp(averaged.log_density(y, eta)), density, rtol=1e-5)
    assert_allclose(averaged.cdf(y, eta), average(law.cdf(repeated, there)), rtol=1e-5)
    if "lognormal" not in name:  # a noisy spread has no finite mean
        assert_allclose(averaged.mean(eta), average(law.mean(there)), rtol=1e-6)
    averaged = Averaged(law, noisy[:1])
    q = np.array([0.9, 0.1, 0.8])
    quantiles = averaged.quantile(q, eta)
    assert (averaged.cdf(quantiles, eta) >= q - 1e-9).all()
    assert (averaged.cdf(quantiles - 1e-6 * (1 + quantiles), eta) < q).all()


def test_a_huge_count_in_a_new_group():
    """The counts' own noise is then negligible, which leaves a lognormal law."""
    law, y = Averaged(Poisson(), ("mean",)), np.array([3e5, 1e7, 4e9])
    eta = {"mean": np.full(3, 15.0), spread_name("mean"): np.full(3, 0.8)}
    limit = stats.lognorm(0.8, scale=np.exp(15))
    assert_allclose(law.log_density(y, eta), limit.logpdf(y), atol=1e-4)
    assert_allclose(law.cdf(y, eta), limit.cdf(y), rtol=1e-4)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=500), "g": rng.integers(0, 25, 500)})
    X["h"] = rng.integers(0, 3, 500)
    effects = rng.normal(0, [0.6, 0.3, 1.0], (25, 3))[X["g"]]
    eta = 1 + effects[:, 0] + (0.3 + effects[:, 1]) * X["x"]
    eta += rng.normal(0, 0.4, (25, 3))[X["g"], X["h"]]
    return X, rng.poisson(np.exp(eta)) * (rng.random(500) > special.expit(effects[:, 2] - 1))


@pytest.fixture(scope="module")
def model(data):
    formula = "x + (1 + x | g) + (1 | g:h)"
    return skzi.ZIPoissonEM(formula=formula, zero_formula="1 + (1 | g)").fit(*data)


def test_known_groups_can_get_their_modes_and_new_ones_an_average(model):
    rows = pd.DataFrame({"x": 0.7, "g": [3, 3, 99], "h": [1, 7, 1]})
    modes = model.random_effects_["mode"].to_dict()
    sd, sd_x, correlation, sd_h, sd_zero = model.variance_components_["estimate"]
    fixed = model.intercept_ + 0.7 * model.coef_[0]
    own = modes["count", "g", "intercept", 3] + 0.7 * modes["count", "g", "x", 3]
    variance = sd**2 + (0.7 * sd_x) ** 2 + 1.4 * correlation * sd * sd_x + sd_h**2
    logs = [own + modes["count", "g:h", "intercept", "3:1"], own + sd_h**2 / 2, variance / 2]
    rates = np.exp(fixed + np.array(logs))
    phi = [special.expit(model.zero_intercept_ + modes["zero", "g", "intercept", 3])] * 2
    phi.append(stats.norm(model.zero_intercept_, sd_zero).expect(special.expit))
    mode = {"conditional": "mode"}
    assert_allclose(model.predict_rate(rows, **mode), rates)
    assert_allclose(model.predict_zero_inflation(rows, **mode), phi)
    assert_allclose(model.predict(rows, **mode), rates * (1 - np.array(phi)))
    pmf = model.predict_pmf(rows, np.arange(400), **mode)
    assert_allclose(model.predict_structural_zero(rows, **mode), phi / pmf[:, 0])


def test_the_predictive_methods_agree_with_each_other(model):
    rows = pd.DataFrame({"x": 0.7, "g": [3, 3, 99], "h": [1, 7, 1]})
    pmf = model.predict_pmf(rows, np.arange(400))
    assert_allclose(pmf.sum(axis=1), 1, atol=1e-6)
    assert_allclose(pmf.cumsum(axis=1)[:, :9], model.predict_cdf(rows, np.arange(9)), atol=1e-7)
    assert_allclose(pmf @ np.arange(400), model.predict(rows), rtol=1e-4)
    assert_allclose(
        model.predict_structural_zero(rows), model.predict_zero_inflation(rows) / pmf[:, 0]
    )


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("predict", ()),
        ("predict_rate", ()),
        ("predict_zero_inflation", ()),
        ("predict_structural_zero", ()),
        ("predict_pmf", ([0, 3],)),
        ("predict_cdf", ([0, 3],)),
        ("predict_quantile", (0.9,)),
        ("predict_interval", ()),
        ("predict_mean_interval", ()),
        ("log_likelihood", ([0, 1, 2, 3, 4],)),
    ],
)
def test_unconditional_is_as_for_new_groups_and_needs_no_labels(model, data, method, arguments):
    rows, predict = data[0][:5], getattr(model, method)
    averaged = predict(rows[["x"]], *arguments, conditional=False)
    assert_allclose(averaged, predict(rows.assign(g=-1), *arguments))
    assert not np.allclose(averaged, predict(rows, *arguments))


def test_the_rows_of_a_new_group_share_its_draws(model):
    rows = pd.DataFrame({"x": 0.0, "g": [-1, -1, -2, 3, 3], "h": 0})
    draws = model.sample(rows, 3000, random_state=0)
    correlations = np.corrcoef(draws)
    assert correlations[0, 1] > 0.25 and np.abs(correlations[0, 2:]).max() < 0.07
    assert_allclose(draws.mean(axis=1), model.predict(rows), rtol=0.08)


def test_the_gradient_of_an_average_mean_reaches_the_variances(model, data):
    fitted, weights = model._model, np.linspace(0, 1, 500)
    rows = model._rows(data[0], conditional=False)
    gradient = fitted.weighted_mean(rows, weights)[1]
    assert_allclose(weights @ fitted.mean_gradients(rows), gradient)
    step = 1e-6 * np.random.default_rng(0).normal(size=len(gradient))

    def moved(step):
        sizes = np.cumsum([len(fitted.params), *(term.root.size for term in fitted.random)])
        fixed, *roots = np.split(step, sizes[:-1])
        pairs = zip(fitted.random, roots, strict=True)
        random = tuple(replace(t, root=t.root + r.reshape(t.root.shape)) for t, r in pairs)
        return replace(fitted, params=fitted.params + fixed, random=random)

    up, down = (moved(side).weighted_mean(rows, weights)[0] for side in (step, -step))
    assert_allclose((up - down) / 2, gradient @ step, rtol=1e-6)


def test_a_well_observed_group_is_as_sure_as_its_own_counts_make_it():
    """The errors of the intercept and of the nested effects are large, but cancel."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": np.arange(400) // 20, "h": np.arange(400) // 5})
    y = rng.poisson(np.exp(7 + rng.normal(0, 1, 20)[X["g"]] + rng.normal(0, 0.5, 80)[X["h"]]))
    model = skzi.PoissonRegressor(formula="1 + (1 | g) + (1 | h)").fit(X, y)
    widths = np.diff(np.log(model.predict_mean_interval(X[::5]))).ravel()
    assert_allclose(widths, 2 * 1.96 / np.sqrt(y.reshape(80, 5).sum(axis=1)), rtol=0.02)


def test_marginal_effects_and_means_average_over_the_groups(model, data):
    X = data[0]
    up, down = (model.predict(X.assign(x=X["x"] + h), conditional=False) for h in (1e-4, -1e-4))
    assert_allclose(model.marginal_effects(X)["effect"], (up - down).mean() / 2e-4, rtol=1e-6)
    means = model.marginal_means(X, {"x": [1.0]})
    assert_allclose(means["mean"], model.predict(X.assign(x=1.0), conditional=False).mean())
    with pytest.raises(ValueError, match="averaged over the random effects"):
        model.marginal_effects(X, conditional=True)
