import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skzi.counts.blocks import Sample, prepare
from skzi.counts.distribution import CountDistribution
from skzi.counts.likelihood import Likelihood
from skzi.datasets import make_zero_inflated_counts


@pytest.mark.parametrize("negbin", [False, True])
@pytest.mark.parametrize("zero", [None, "inflated", "complete", "hurdle"])
def test_derivatives_match_finite_differences(zero, negbin):
    rng = np.random.default_rng(0)
    X, y = make_zero_inflated_counts(80, rate=10, theta=1, random_state=0)
    data = prepare(Sample(X, X[:, :2], y.astype(float), *rng.uniform(0.5, 2, (2, 80))))
    model = Likelihood(data, "inflated" if zero == "complete" else zero, negbin, alpha=0.1)
    params = rng.normal(0, 0.5, model.size)
    frozen = model.posteriors(params / 2) if zero == "complete" else None
    point = model.evaluate(params, frozen)
    for j, step in enumerate(1e-5 * np.eye(model.size)):
        up, down = model.evaluate(params + step, frozen), model.evaluate(params - step, frozen)
        assert_allclose((up.value - down.value) / 2e-5, point.gradient[j], rtol=1e-6, atol=1e-6)
        assert_allclose((down.gradient - up.gradient) / 2e-5, point.information[j], atol=1e-5)


@pytest.mark.parametrize("hurdle", [False, True])
@pytest.mark.parametrize("theta", [0.2, 45.0, np.inf])
def test_distribution_matches_scipy(theta, hurdle):
    mu, phi, k = np.array([[0.01], [3.0], [40.0]]), 0.25, np.arange(6000.0)[None, :]
    law = stats.poisson(mu) if theta == np.inf else stats.nbinom(theta, theta / (theta + mu))
    pmf = (1 - phi) * (law.pmf(k) * (k > 0) / law.sf(0) if hurdle else law.pmf(k)) + phi * (k == 0)
    ours = CountDistribution(mu[:, 0], np.full(3, np.log(1 / 3)), theta, hurdle)
    assert_allclose(np.exp(ours.logpmf(k)), pmf, rtol=1e-9, atol=1e-200)
    assert_allclose(ours.cdf(k), pmf.cumsum(axis=1), rtol=1e-9)
    assert_allclose(ours.mean(), pmf @ k[0], rtol=1e-9)
    q = np.array([[0.1, 0.3, 0.9, 0.9999]])
    assert_allclose(ours.ppf(q), [np.searchsorted(row, q[0]) for row in pmf.cumsum(axis=1)])
    assert (ours.logpmf(np.array([[-1, 0.5]])) == -np.inf).all()


def test_a_huge_theta_gives_poisson_probabilities():
    law = CountDistribution(np.array([7.0]), np.array([-np.inf]), 1e15, False)
    assert_allclose(law.logpmf(np.arange(40.0)[None])[0], stats.poisson.logpmf(range(40), 7))
