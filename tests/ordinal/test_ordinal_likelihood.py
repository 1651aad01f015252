import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skzi import OrdinalProbit
from skzi.ordinal.cumulative import log_interval
from skzi.ordinal.normal import interval, truncated

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 2)) * [1, 50] + [0, 300]
y = np.digitize(X[:, 0] + rng.normal(size=60), [-1, 0, 1])
WEIGHTS = rng.integers(4, size=60)
BOUNDS = [(-1, 2), (0.1, 0.2), (1, np.inf), (-np.inf, -6), (8, 9), (-35, -34.9), (45, np.inf)]


@pytest.mark.parametrize("low, high", BOUNDS)
def test_probabilities_and_draws_hold_in_the_tails(low, high):
    law, low, high = stats.truncnorm(low, high), float(low), float(high)
    expected = stats.norm.logpdf(law.median()) - law.logpdf(law.median())
    assert_allclose(log_interval(np.array(low), np.array(high)), expected, rtol=1e-10)
    assert_allclose(interval(low, high, True), [expected, *law.pdf([low, high])], rtol=1e-9)
    generator = np.random.default_rng(0)
    draws = [truncated(generator, low, high) for _ in range(5000)]
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("alpha", [0.0, 5.0])
def test_weights_count_as_repeated_rows(alpha):
    weighted = OrdinalProbit(alpha=alpha).fit(X, y, sample_weight=WEIGHTS)
    repeated = OrdinalProbit(alpha=alpha).fit(X.repeat(WEIGHTS, axis=0), y.repeat(WEIGHTS))
    assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-7)
    assert weighted.bic_ == pytest.approx(repeated.bic_)


def test_the_ridge_fit_maximises_the_documented_objective():
    Z = stats.zscore(X)

    def loss(p):
        edges, eta = np.r_[-np.inf, np.cumsum([p[0], *np.exp(p[1:3])]), np.inf], Z @ p[3:]
        mass = stats.norm.cdf(edges[y + 1] - eta) - stats.norm.cdf(edges[y] - eta)
        return 5.0 / 2 * p[3:] @ p[3:] - np.log(mass).sum()

    best = optimize.minimize(loss, [-1, 0, 0, 0, 0], bounds=[(-2, 1)] * 5, tol=1e-14).x
    assert_allclose(OrdinalProbit(alpha=5.0).fit(X, y).coef_ * X.std(axis=0), best[3:], atol=1e-5)
