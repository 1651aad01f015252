import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from skzi.ordinal import distribution
from skzi.ordinal.cumulative import log_interval, pad
from skzi.ordinal.distribution import OrdinalDistribution
from skzi.ordinal.means import interpolate_means

VALUES = {
    "two levels": np.array([0.0, 1.0]),
    "counts": np.arange(30.0),
    "huge gaps": np.r_[0, 1e-6, 1, 2, 1e9, 1e30],
    "negative": -np.r_[1e12, 50, 2, 1, 0],
    "both signs": np.r_[-1e12, np.arange(-100.0, 200)],
}


def weighted_probabilities(eta, cuts, values):
    """Draws x rows x levels: each value times its probability."""
    edges = pad(cuts)[:, None, :] - eta[..., None]
    return np.exp(log_interval(edges[..., :-1], edges[..., 1:])) * values


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("spread", [0.05, 2, 200])
def test_each_mean_is_accurate_relative_to_itself(name, spread):
    rng, values = np.random.default_rng(0), VALUES[name]
    shifts = np.array([[0.0], [2000.0], [-3.0]])
    cuts = shifts + np.sort(spread * rng.normal(size=(3, len(values) - 1)))
    eta = shifts + np.r_[spread * rng.normal(size=200), np.linspace(-45, 45, 400), -1e6, 1e6]
    terms = weighted_probabilities(eta, cuts, values)
    error = np.abs(interpolate_means(eta, cuts, values) - terms.sum(axis=2))
    assert (error <= 1e-8 * np.abs(terms).sum(axis=2) + 1e-270).all()


def test_predictors_that_overflow():
    eta = np.array([[-np.inf, -1e308, np.nan, 0.5, 1e308, np.inf]])
    means = interpolate_means(eta, np.array([[0.0, 1.0]]), np.array([1.0, 2.0, 3.0]))
    assert_allclose(means[0], [1, 1, np.nan, 2, 3, 3])


@pytest.mark.parametrize("n_draws", [1, 41])
@pytest.mark.parametrize("few_terms", [0, np.inf], ids=["compiled", "direct"])
def test_means_and_their_quantiles_across_blocks(monkeypatch, n_draws, few_terms):
    monkeypatch.setattr(distribution, "_FEW_TERMS", few_terms)
    monkeypatch.setattr("skzi.ordinal.means._BLOCK", 20)
    monkeypatch.setattr(distribution, "_MEANS_BLOCK", 300_000)
    rng, values = np.random.default_rng(0), np.array([-2.0, 0, 1, 9])
    X, coef = rng.normal(size=(8000, 2)), rng.normal(size=(n_draws, 2))
    cuts = np.sort(rng.normal(size=(n_draws, 3)))
    means = values[0] + special.ndtr((coef @ X.T)[..., None] - cuts[:, None]) @ np.diff(values)
    law, q = OrdinalDistribution(X, coef, cuts, values), [0.03, 0.97]
    assert_allclose(law.mean(), means.mean(axis=0), atol=1e-8)
    assert_allclose(law.mean_quantiles(q), np.quantile(means, q, axis=0).T, atol=1e-8)
