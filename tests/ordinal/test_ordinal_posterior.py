import itertools
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel

from skzi import OrdinalProbit, OrdinalProbitGibbs
from skzi.exceptions import NotConvergedWarning
from skzi.ordinal.cumulative import log_interval
from skzi.ordinal.normal import interval
from skzi.stats import ess_bulk, r_hat

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz


def integrate_cutpoints(eta, y, prior, grid):
    """The likelihood integrated over the cutpoints, and the same times each cutpoint.

    A level links only the two cutpoints around it, so the integral is a product of matrices.
    """
    below = special.ndtr(grid - eta[:, None])
    spacing = grid - grid[:, None]
    links = []
    for level in range(1, y.max()):
        rows = below[y == level]
        link = np.maximum(rows[:, None, :] - rows[:, :, None], 0).prod(axis=0)
        if prior == "log-spacings":
            link /= np.where(spacing > 0, spacing, 1)
            if len(rows) == 1:
                # One row's probability over its spacing tends to a density; the trapezoid rule.
                link += np.diag(stats.norm.pdf(grid - eta[y == level]) / 2)
        links.append(link)
    forward, backward = [below[y == 0].prod(axis=0)], [(1 - below[y == y.max()]).prod(axis=0)]
    for first, last in zip(links, links[::-1], strict=True):
        forward.append(forward[-1] @ first)
        backward.append(last @ backward[-1])
    marginals = np.array(forward) * backward[::-1]
    return marginals[0].sum(), marginals @ grid


def integrate(X, y, prior, variance, size_prior):
    """Posterior means of inclusion, coefficients and cutpoints, on a grid."""
    cuts, slopes = np.linspace(-6, 6, 97), np.linspace(-3, 4.5, 26)
    total, sums = 0.0, 0.0
    for model in itertools.product([0, 1], repeat=X.shape[1]):
        for beta in itertools.product(*(slopes if used else [0.0] for used in model)):
            mass, moments = integrate_cutpoints(X @ beta, y, prior, cuts)
            density = (
                0.3 * np.exp(-np.square(beta) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            )
            weight = size_prior[sum(model)] * np.where(model, density, 1).prod()
            total += weight * mass
            sums += weight * np.r_[mass * np.r_[model, beta], moments]
    return sums / total


def assert_matches_integration(X, y, size_prior, **options):
    n_draws = {"fast": 10_000, "classic": 60_000}[options["sampler"]]
    model = OrdinalProbitGibbs(n_draws=n_draws, random_state=0, **options).fit(X, y)
    expected = integrate(X, y, model.cutpoint_prior, model.prior_variance, size_prior)
    found = np.r_[model.inclusion_probabilities_, model.coef_, model.cutpoints_]
    # About four Monte Carlo standard errors.
    assert_allclose(found, expected, atol=0.015)


@pytest.mark.parametrize("sampler", ["fast", "classic"])
@pytest.mark.parametrize(
    "prior, options, by_size",
    [
        ("log-spacings", {}, [1, 1 / 2, 1]),
        ("flat", {"inclusion_prior": 0.3, "prior_variance": 0.5}, [0.49, 0.21, 0.09]),
        ("log-spacings", {"select": False}, [0, 0, 1]),
    ],
)
def test_posterior_matches_numerical_integration(sampler, prior, options, by_size):
    rng = np.random.default_rng(0)
    X = stats.zscore(rng.normal(size=(20, 2)) @ [[1, 0.5], [0, 1]])
    y = np.digitize(0.6 * X[:, 0] + rng.normal(size=20), [-0.5, 0.5])
    assert_matches_integration(X, y, by_size, sampler=sampler, cutpoint_prior=prior, **options)


@pytest.mark.parametrize("sampler", ["fast", "classic"])
@pytest.mark.parametrize("prior", ["log-spacings", "flat"])
def test_levels_seen_once_match_numerical_integration(sampler, prior):
    rng = np.random.default_rng(0)
    X = stats.zscore(rng.normal(size=(12, 1)))
    ranks = (X[:, 0] + rng.normal(size=12)).argsort().argsort()
    y = np.repeat(np.arange(6), [4, 1, 2, 1, 3, 1])[ranks]
    assert_matches_integration(X, y, [1, 1], sampler=sampler, cutpoint_prior=prior)


@pytest.mark.filterwarnings("ignore::skzi.exceptions.NotConvergedWarning")
@pytest.mark.parametrize("sampler", ["fast", "classic"])
def test_two_levels_have_no_spacing_so_the_priors_agree(sampler):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(50, 2)), rng.integers(2, size=50)
    model = OrdinalProbitGibbs(sampler=sampler, n_draws=50, n_warmup=50, random_state=0)
    default = model.fit(X, y).cutpoint_draws_
    assert_allclose(model.set_params(cutpoint_prior="flat").fit(X, y).cutpoint_draws_, default)


def test_only_the_flat_prior_inflates_the_slope_with_many_levels():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1))
    y = (X[:, 0] + rng.normal(size=300)).argsort().argsort() // 2
    slope = OrdinalProbit().fit(X, y).coef_[0]
    model = OrdinalProbitGibbs(select=False, n_chains=1, random_state=0)
    assert model.fit(X, y).coef_[0] == pytest.approx(slope, abs=0.03)
    assert model.set_params(cutpoint_prior="flat").fit(X, y).coef_[0] > 1.15 * slope
    with pytest.raises(ValueError, match="cutpoint_prior"):
        model.set_params(cutpoint_prior="uniform").fit(X, y)


def test_only_a_model_of_release_0_1_0_loads_with_the_flat_prior():
    assert pickle.loads(pickle.dumps(OrdinalProbitGibbs())).cutpoint_prior == "log-spacings"
    released = vars(OrdinalProbitGibbs())
    del released["cutpoint_prior"]
    model = OrdinalProbitGibbs.__new__(OrdinalProbitGibbs)
    model.__setstate__(released)
    assert clone(model).cutpoint_prior == "flat"


def test_appendix_s3(load_data):
    data = load_data("valle_poisson")
    truth = {f"cov{j}": 1 for j in (6, 7, 14, 27, 46)} | {f"cov{j}": -1 for j in (11, 38, 43)}
    table = OrdinalProbitGibbs(random_state=0).fit(data.drop(columns="y"), data["y"]).summary()
    coef, cuts = table.loc["coef"], table.loc["cutpoint"]
    signs = (coef["ci_low"] > 0).astype(int) - (coef["ci_high"] < 0)
    assert signs[signs != 0].to_dict() == truth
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


def test_diagnostics_rank_each_entry_by_itself():
    rng = np.random.default_rng(0)
    # Each entry's largest value is the next one's smallest.
    draws = rng.integers(3, size=(2, 50, 3)) + np.array([0, 2, 4])
    for statistic in ess_bulk, r_hat:
        assert_allclose(statistic(draws), [statistic(draws[..., j]) for j in range(3)])


def test_narrow_intervals_keep_their_probability():
    low = np.repeat(np.linspace(-29, 29, 233), 30)
    high = low + np.tile(np.geomspace(1e-4, 0.2, 30), 233)
    log_mass, *ratios = np.array([interval(a, b, True) for a, b in zip(low, high, strict=True)]).T
    assert_allclose(log_mass, log_interval(low, high), rtol=0, atol=1e-8)
    assert_allclose(np.log(ratios), stats.norm.logpdf([low, high]) - log_mass, atol=1e-10)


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
    with pytest.warns(NotConvergedWarning, match="not mixed"):
        assert not OrdinalProbitGibbs(sampler="classic", random_state=0).fit(X, y).converged_
    with pytest.raises(ValueError, match="Lower n_draws"):
        OrdinalProbitGibbs(n_draws=10**9).fit(X, y)
