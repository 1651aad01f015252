import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skzi._regression.fitted.model import RowDistribution
from skzi._regression.laws.zeros import Hurdle, Truncated, ZeroInflated
from skzi._regression.solve.batches import prepare
from skzi._regression.solve.inflation import CompleteData, posteriors
from skzi._regression.solve.likelihood import Likelihood
from skzi._regression.training.problem import Part, Problem, Rows, Settings, ridge
from skzi.counts.negative_binomial import NegativeBinomial
from skzi.counts.poisson import Poisson
from skzi.datasets import make_zero_inflated_counts


@pytest.mark.parametrize("base", [Poisson(), NegativeBinomial()], ids=repr)
def test_the_m_step_has_the_derivatives_of_its_objective(base):
    rng, law = np.random.default_rng(0), ZeroInflated(base)
    X, y = make_zero_inflated_counts(80, rate=10, theta=1, random_state=0)
    rows = Rows(80, {name: Part(X[:, : 3 - i]) for i, name in enumerate(law.parts)})
    data = prepare(Problem(law, rows, y * 1.0, rng.uniform(0.5, 2, 80)))
    likelihood = Likelihood(law, data, Settings(ridge(law, 8)))
    params = rng.normal(0, 0.5, likelihood.layout.size)
    frozen = CompleteData(base), posteriors(likelihood, base, params / 2)
    point = likelihood.evaluate(params, *frozen)
    for j, step in enumerate(1e-5 * np.eye(len(params))):
        up, down = (likelihood.evaluate(params + s, *frozen) for s in (step, -step))
        assert_allclose((up.value - down.value) / 2e-5, point.gradient[j], rtol=1e-6, atol=1e-6)
        curvature = point.information.border[j]
        assert_allclose((down.gradient - up.gradient) / 2e-5, curvature, atol=1e-5)
    # Where the posteriors were taken, both objectives climb in the same direction.
    touching = likelihood.evaluate(params / 2, *frozen)
    assert_allclose(touching.gradient, likelihood.evaluate(params / 2).gradient)


@pytest.mark.parametrize("hurdle", [False, True])
@pytest.mark.parametrize("theta", [0.2, 45.0, np.inf])
def test_distribution_matches_scipy(theta, hurdle):
    mu, phi, k = np.array([[0.01], [3.0], [40.0]]), 0.25, np.arange(6000.0)[None, :]
    law = stats.poisson(mu) if theta == np.inf else stats.nbinom(theta, theta / (theta + mu))
    pmf = (1 - phi) * (law.pmf(k) * (k > 0) / law.sf(0) if hurdle else law.pmf(k)) + phi * (k == 0)
    base = Poisson() if theta == np.inf else NegativeBinomial()
    eta = {"mean": np.log(mu[:, 0]), "zero": np.log(1 / 3), "dispersion": np.log(theta)}
    wrapped = Hurdle(Truncated(base)) if hurdle else ZeroInflated(base)
    ours = RowDistribution(wrapped, eta, np.zeros(3, dtype=bool))
    assert_allclose(np.exp(ours.logpmf(k)), pmf, rtol=1e-9, atol=1e-200)
    assert_allclose(ours.cdf(k), pmf.cumsum(axis=1), rtol=1e-9)
    assert_allclose(ours.mean(), pmf @ k[0], rtol=1e-9)
    q = np.array([[0.1, 0.3, 0.9, 0.9999]])
    assert_allclose(ours.ppf(q), [np.searchsorted(row, q[0]) for row in pmf.cumsum(axis=1)])
    assert (ours.logpmf(np.array([[-1, 0.5]])) == -np.inf).all()


def test_a_huge_theta_gives_poisson_probabilities():
    eta = {"mean": np.full(40, np.log(7)), "dispersion": np.log(1e15)}
    found = NegativeBinomial().log_mass(np.arange(40.0), eta)
    assert_allclose(found, stats.poisson.logpmf(range(40), 7))
