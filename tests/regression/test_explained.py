"""variance_explained, against simulation from the fitted model."""

import numpy as np
import pandas as pd
import pytest
from laws import LAWS, extras
from numpy.testing import assert_allclose

import skzi
from skzi._regression.laws.contract import Law, at_rows
from skzi.counts.poisson import Poisson
from skzi.exceptions import ResponseWarning

pytestmark = pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.uniform(-2, 2, 300), "g": np.arange(300) // 6})
effects = rng.normal(0, [0.4, 1.0], (50, 2))[X["g"]]
counts = rng.poisson(np.exp(1.2 + 0.4 * X["x"] + effects[:, 0]))
counts *= rng.logistic(size=300) + effects[:, 1] > -1


@pytest.mark.parametrize("name", LAWS)
def test_the_variance_of_a_law_is_that_of_its_draws(name):
    law, known = LAWS[name]
    eta = {part: np.array([-0.6 if "lognormal" in name else 0.4]) for part in law.parts}
    eta |= extras(law, known, 1)
    draws = law.sample(np.random.default_rng(0), at_rows(eta, np.zeros(50_000, int)), 50_000)
    squares = (draws - law.mean(eta)) ** 2
    assert_allclose(law.variance(eta), squares.mean(), atol=4 * squares.std() / 50_000**0.5)


def test_a_law_without_a_formula_gets_its_variance_from_draws():
    variances = Law.variance(Poisson(), {"mean": np.full(50, np.log(3))})
    assert variances.mean() == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (skzi.HurdleRegressor(formula="x + (1 | g)", zero_formula="1 + (1 | g)"), counts),
        (skzi.OrdinalProbit(formula="x + (1 | g)"), np.minimum(counts, 5) ** 2),
        (skzi.TweedieRegressor(formula="x", power=1.3), counts * 1.5),
    ],
)
def test_shares_against_simulation(model, y):
    """Two outcomes of one row and group have the variance of their mean as their covariance."""
    weights = 1 + 3 * (X["x"].to_numpy() > 0)
    found = model.fit(X, y).variance_explained(X, sample_weight=weights)
    rows = X.iloc[np.tile(np.arange(300).repeat(weights), 2)]
    rows = rows.assign(g=1000 + np.arange(len(rows)) % weights.sum())
    one, other = np.split(model.sample(rows, 200, random_state=0), 2)
    total, shared = one.var(), np.cov(one.ravel(), other.ravel())[0, 1]
    of_terms = np.cov(one.mean(axis=1), np.roll(other, 1, axis=1)[:, ::2].mean(axis=1))[0, 1]
    expected = [of_terms / total, shared / total, (shared - of_terms) / (total - of_terms)]
    assert_allclose(found[["r2_marginal", "r2_conditional", "icc"]], expected, atol=0.015)


def test_shares_of_a_block_against_simulation():
    shares = counts / (np.bincount(X["g"], counts) + np.arange(50) % 2).clip(1)[X["g"]]
    model = skzi.ZIDirichletRegressor(block="g").fit(X, shares)
    marginal = model.predict(X).var() / model.sample(X, 500, random_state=0).var()
    assert_allclose(model.variance_explained(X), [marginal, marginal, 0], rtol=0.03)


def test_a_variance_of_zero_or_infinity_has_no_shares():
    amounts = np.exp(np.random.default_rng(0).normal(size=300) * np.exp(effects[:, 0]))
    wild = skzi.TwoPartRegressor(distribution="lognormal", formula="1", dispersion_formula="(1|g)")
    assert wild.fit(X, amounts).predict(X).max() < 100  # in known groups the mean stays finite
    for model in wild, skzi.PoissonRegressor().fit(X, 0 * counts):
        with pytest.warns(ResponseWarning, match="no shares"):
            assert model.variance_explained(X).isna().all()
