"""The ranked probability score of counts, against the plain sum over every count."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skzi._regression.fitted.ranked import scores_of_counts
from skzi._regression.laws.contract import Law, at_rows
from skzi._regression.laws.zeros import Hurdle, Truncated, ZeroInflated
from skzi._regression.mixed.averaged import gauss_hermite, with_noise
from skzi.counts.beta_binomial import BetaBinomial
from skzi.counts.binomial import Binomial
from skzi.counts.linear_negative_binomial import LinearNegativeBinomial
from skzi.counts.negative_binomial import NegativeBinomial
from skzi.counts.poisson import Poisson

LAWS = [
    Poisson(),
    NegativeBinomial(),
    LinearNegativeBinomial(),
    Binomial(),
    BetaBinomial(),
    ZeroInflated(Poisson()),
    ZeroInflated(BetaBinomial()),
    Hurdle(Truncated(NegativeBinomial())),
]


def rows_of(law, size, n_rows=6):
    rng = np.random.default_rng(0)
    eta = {part: rng.normal(0.5, 0.5, n_rows) for part in law.parts}
    if isinstance(getattr(law, "base", law), Binomial):
        eta["trials"] = np.ceil(size * rng.uniform(0.5, 3, n_rows))
    else:
        eta["mean"] += np.log(size / 2)
    y = law.sample(rng, eta, n_rows)
    y[:3] = 0, y[1] + 0.3, 5 * size + 20  # a zero, a fraction and an outlier
    return y, eta


def plain_sum(masses, outcome):
    cdf, below = masses.cumsum(), np.clip(outcome - np.arange(len(masses)), 0, 1)
    return below @ cdf**2 + (1 - below) @ (1 - cdf) ** 2


@pytest.mark.parametrize("size", [0.01, 4, 150, 1000])
@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_the_score_is_the_plain_sum(law, size):
    y, eta = rows_of(law, size)
    counts, expected = np.arange(25 * size + 200.0), []
    for row, outcome in enumerate(y):
        masses = np.exp(law.log_mass(counts, at_rows(eta, np.full(len(counts), row))))
        expected.append(plain_sum(masses, outcome))
    assert_allclose(scores_of_counts(law, y, eta), expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_also_under_noise(law):
    y, eta = rows_of(law, 3, n_rows=3)
    parts = law.parts[:2]
    covariance = (0.1 * np.eye(len(parts)) + 0.06)[..., None] * np.array([0.01, 1, 2])
    # The reference mixes the law over a long Gauss-Hermite rule.
    nodes, weights = gauss_hermite(30)
    grid = np.array(np.meshgrid(*[nodes] * len(parts))).reshape(len(parts), -1)
    weights = np.prod(np.meshgrid(*[weights] * len(parts)), axis=0).ravel()
    grid, weights = grid[:, weights > 1e-12], weights[weights > 1e-12]
    expected, counts = [], np.arange(40.0 if "trials" in eta else 100.0)
    for row, outcome in enumerate(y):
        there = at_rows(eta, np.full(len(weights) * len(counts), row))
        for part, noise in zip(parts, np.linalg.cholesky(covariance[..., row]) @ grid, strict=True):
            there[part] += noise.repeat(len(counts))
        masses = np.exp(law.log_mass(np.tile(counts, len(weights)), there))
        expected.append(plain_sum(weights @ masses.reshape(len(weights), -1), outcome))
    law, eta = with_noise(law, eta, parts, covariance)
    assert_allclose(scores_of_counts(law, y, eta), expected, rtol=1e-6)


def test_a_law_without_steps_needs_only_its_cdf():
    class Shifted(Poisson):
        def cdf(self, y, eta):
            return super().cdf(y - 2, eta)

    y, eta = rows_of(Poisson(), 4)
    expected = scores_of_counts(Poisson(), y, eta)
    assert_allclose(scores_of_counts(Shifted(), y + 2, eta), expected, rtol=1e-6)


def test_steps_do_not_give_zeros_to_a_law_without_them():
    class Positive(Truncated):
        first_masses = Law.first_masses

        def log_steps(self, counts, eta):
            return self.base.log_steps(counts, eta)

    y, eta = rows_of(Poisson(), 4)
    expected = scores_of_counts(Truncated(Poisson()), y, eta)
    assert_allclose(scores_of_counts(Positive(Poisson()), y, eta), expected, rtol=1e-6)


def test_a_narrow_peak_far_from_zero():
    """For the Poisson law, half of E|Y - Y'| has a closed form, and E|Y - y| one at the mean."""
    mean = np.array([1e5, 1e6])
    at_mean = 2 * mean * np.exp(mean * np.log(mean) - mean - special.gammaln(mean + 1))
    expected = at_mean - mean * (special.i0e(2 * mean) + special.i1e(2 * mean))
    assert_allclose(scores_of_counts(Poisson(), mean, {"mean": np.log(mean)}), expected, rtol=1e-6)


@pytest.mark.parametrize("precision", [0.3, 8, 5000])
def test_the_beta_binomial_cdf_at_both_ends_and_between(precision):
    counts, eta = np.arange(0.0, 1200, 7), {"mean": 0.2, "dispersion": np.log(precision)}
    expected = stats.betabinom.pmf(np.arange(1200), 1200, *BetaBinomial().shapes(eta)).cumsum()
    assert_allclose(BetaBinomial().cdf(counts, eta | {"trials": 1200.0}), expected[::7], atol=1e-9)
