import itertools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel

from skzi import OrdinalProbitGibbs
from skzi.stats import ess_bulk, r_hat

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz


def integrate(X, y, variance, size_prior):
    """Posterior means of inclusion, coefficients and cutpoints, on a grid, for three levels."""
    cuts, grid = np.linspace(-4, 4, 65), np.linspace(-4, 4, 33)
    total, sums = 0.0, np.zeros(6)
    for model in itertools.product([0, 1], repeat=2):
        for beta in itertools.product(*(grid if used else [0.0] for used in model)):
            F = special.ndtr(cuts - (X @ beta)[:, None])
            middle = np.maximum(F[y == 1][:, None, :] - F[y == 1][:, :, None], 0).prod(axis=0)
            mass = middle * np.outer(F[y == 0].prod(axis=0), (1 - F[y == 2]).prod(axis=0))
            density = (
                0.25 * np.exp(-np.square(beta) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            )
            mass *= size_prior[sum(model)] * np.where(model, density, 1).prod()
            total += mass.sum()
            sums += np.r_[mass.sum() * np.r_[model, beta], mass.sum(1) @ cuts, mass.sum(0) @ cuts]
    return sums / total


@pytest.mark.parametrize("sampler, n_draws", [("fast", 10_000), ("classic", 60_000)])
@pytest.mark.parametrize(
    "options, by_size",
    [
        ({}, [1, 1 / 2, 1]),
        ({"inclusion_prior": 0.3, "prior_variance": 0.5}, [0.49, 0.21, 0.09]),
        ({"select": False}, [0, 0, 1]),
    ],
)
def test_posterior_matches_numerical_integration(sampler, n_draws, options, by_size):
    rng = np.random.default_rng(0)
    X = stats.zscore(rng.normal(size=(20, 2)) @ [[1, 0.5], [0, 1]])
    y = np.digitize(0.6 * X[:, 0] + rng.normal(size=20), [-0.5, 0.5])
    model = OrdinalProbitGibbs(sampler=sampler, n_draws=n_draws, random_state=0, **options).fit(
        X, y
    )
    expected = integrate(X, y, model.prior_variance, by_size)
    found = np.r_[model.inclusion_probabilities_, model.coef_, model.cutpoints_]
    # About four Monte Carlo standard errors.
    assert_allclose(found, expected, atol=0.015)


def test_appendix_s3(load_data, load_reference):
    data, truth = (
        load_data("valle_poisson"),
        load_reference("ordinal")["valle_poisson"]["true_coef"],
    )
    table = OrdinalProbitGibbs(random_state=0).fit(data.drop(columns="y"), data["y"]).summary()
    coef, cuts = table.loc["coef"], table.loc["cutpoint"]
    signs = (coef["ci_low"] > 0).astype(int) - (coef["ci_high"] < 0)
    assert signs[signs != 0].to_dict() == {name: np.sign(b) for name, b in truth.items()}
    assert cuts["ess_bulk"].min() >= 400
    assert max(cuts["r_hat"].max(), coef.loc[list(truth), "r_hat"].max()) <= 1.01


def test_the_empty_model_leads_on_noise():
    rng = np.random.default_rng(0)
    model = OrdinalProbitGibbs(random_state=0).fit(rng.normal(size=(200, 6)), rng.poisson(2, 200))
    assert model.top_models(1)["size"].item() == 0


def test_diagnostics_match_arviz():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(4, 301))
    for draws in noise, noise.cumsum(axis=1), noise * (rng.random(noise.shape) < 0.3):
        assert_allclose(ess_bulk(draws), arviz.ess(draws), rtol=1e-6)
        assert_allclose(r_hat(draws), arviz.rhat(draws), rtol=1e-6)


def test_groups_forcing_selection_and_export():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(120, 2)), rng.integers(3, size=120)])
    y = rng.poisson(np.exp(X[:, 0]))
    model = OrdinalProbitGibbs(categorical_features=[2], force_in=[1], random_state=0).fit(X, y)
    used = model.coef_draws_ != 0
    assert used[..., 1].all() and (used[..., 2] == used[..., 3]).all() and not used[..., 2].all()
    pointwise = model.to_arviz().log_likelihood["y"].to_numpy()
    assert_allclose(np.log(np.exp(pointwise).mean(axis=(0, 1))), model.log_likelihood(X, y))


def test_select_from_model_keeps_a_true_column_whatever_its_units():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(3, size=120), rng.normal(size=(120, 2)) * [1e3, 1e-3]])
    y = rng.poisson(np.exp(X[:, 1] / 1e3))
    model = OrdinalProbitGibbs(categorical_features=[0], random_state=0)
    selector = SelectFromModel(model, threshold=0.5, importance_getter="feature_importances_")
    assert selector.fit(X, y).get_support().tolist() == [False, True, False]


def test_poor_mixing_and_oversized_runs():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(500, 1)), rng.poisson(3, 500)
    with pytest.warns(ConvergenceWarning, match="not mixed"):
        assert not OrdinalProbitGibbs(sampler="classic", random_state=0).fit(X, y).converged_
    with pytest.raises(ValueError, match="Lower n_draws"):
        OrdinalProbitGibbs(n_draws=10**9).fit(X, y)
