"""Mixtures of beta laws, against SciPy's incomplete beta function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from skzi.continuous.dirichlet.mixture import Mixture


@pytest.mark.parametrize("size", [0.02, 1, 50, 1e4, 1e8])
def test_the_cdf_and_its_quantiles(size):
    rng = np.random.default_rng(0)
    a, b = size * rng.lognormal(size=(300, 1)), size * rng.lognormal(1, size=(300, 5))
    weights = rng.dirichlet(np.ones(5))
    mixture = Mixture(a, b, weights)

    def cdf(logits):
        return special.betainc(a, b, special.expit(logits)[:, None]) @ weights

    logits = np.log(a / b)[:, 0] + np.clip(rng.normal(size=300) / np.sqrt(size), -10, 10)
    assert_allclose(mixture.at(logits)[0], cdf(logits), rtol=1e-7, atol=1e-300)
    q = special.expit(3 * rng.normal(size=300))
    found = mixture.logit_quantile(q, np.zeros(300))
    inside = (found > -699) & (found < 15)  # SciPy needs a share that does not round
    assert inside.sum() > 100
    assert ((cdf(found - 1e-4) <= q + 1e-9) & (q <= cdf(found + 1e-4) + 1e-9))[inside].all()
