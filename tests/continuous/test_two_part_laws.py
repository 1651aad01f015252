"""The laws at the ends of their ranges, against SciPy and exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skzi._regression.laws.special import log_gamma_rest
from skzi.continuous.beta import Beta
from skzi.counts.beta_binomial import BetaBinomial
from skzi.counts.binomial import Binomial


def test_log_gamma_rest_matches_scipy_and_its_limits():
    x = np.geomspace(1e-140, 50, 20_001)
    expected = (
        special.gammaln(x) - x * np.log(x) + x,
        x * (special.digamma(x) - np.log(x)),
        x * x * special.zeta(2, x) - x,
    )
    assert_allclose(log_gamma_rest(x), expected, rtol=0, atol=1e-12)
    x = np.geomspace(1e4, 1e300, 1001)
    limits = np.log(2 * np.pi / x) / 2 + 1 / x / 12, -0.5 - 1 / x / 12, 0.5 + 1 / x / 6
    assert_allclose(log_gamma_rest(x), limits, rtol=0, atol=1e-12)


@pytest.mark.parametrize("precision", [0.1, 30, 1e5])
def test_the_beta_density_at_extreme_shares(precision):
    y = np.array([1e-300, 1e-9, 0.2, 0.9, 1 - 1e-15])
    found = Beta(700.0).log_density(y, {"mean": np.log(0.25), "dispersion": np.log(precision)})
    assert_allclose(found, stats.beta.logpdf(y, 0.2 * precision, 0.8 * precision), rtol=1e-10)


@pytest.mark.parametrize("precision", [4, 4000, 4 * 10**14])
def test_the_beta_binomial_keeps_its_digits_on_the_way_to_the_binomial(precision):
    a, b, y = precision // 4, 3 * precision // 4, np.array([0, 1, 130, 499, 500])

    def rising(x, count):
        return math.prod(range(x, x + count))

    exact = [
        Fraction(math.comb(500, k) * rising(a, k) * rising(b, 500 - k), rising(precision, 500))
        for k in y.tolist()
    ]
    eta = {"mean": np.full(5, -np.log(3)), "dispersion": np.log(precision), "trials": 500.0}
    expected = [math.log(each.numerator) - math.log(each.denominator) for each in exact]
    assert_allclose(BetaBinomial().log_density(1.0 * y, eta), expected, rtol=1e-10)


def test_the_binomial_keeps_its_digits_with_many_trials():
    y = np.array([0, 25e10 - 1e6, 25e10, 1e12])
    found = Binomial().log_density(y, {"mean": np.full(4, -np.log(3)), "trials": 1e12})
    # From SciPy 1.17's binom.pmf; older versions lose these digits.
    assert_allclose(found[1:3], [-16.56412857823338, -13.897460874383471], rtol=1e-8)
    assert_allclose(found[[0, 3]], 1e12 * np.log([0.75, 0.25]))


@pytest.mark.parametrize("precision", [0.1, 5, 150, 1e4, 1e7])
@pytest.mark.parametrize("chance", [0.03, 0.5, 0.98])
def test_the_beta_binomial_distribution_function_is_the_sum_of_its_terms(precision, chance):
    y, law = np.arange(3001.0), BetaBinomial()
    eta = {"mean": special.logit(chance), "dispersion": np.log(precision), "trials": 3000.0}
    expected = np.exp(law.log_density(y, eta)).cumsum()
    chosen = np.r_[0:130:3, 130:2870:20, 2870:3001]
    assert_allclose(law.cdf(y[chosen], eta), expected[chosen], rtol=0, atol=1e-9)
