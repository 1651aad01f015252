"""The shortcuts for large data give the results of the plain path."""

import numpy as np
import pandas as pd
import pytest
from laws import LAWS
from numpy.testing import assert_allclose

import skzi
from skzi._regression.laws.contract import Outcomes
from skzi._regression.mixed import search
from skzi._regression.mixed.laplace import expand
from skzi._regression.solve.batches import Batch
from skzi.counts.kernels import FusedNegativeBinomial


@pytest.mark.parametrize("law", [law for law, _ in LAWS.values() if law.fused()], ids=repr)
@pytest.mark.parametrize("log_theta", [-4.0, 0.7, 18.0])
@pytest.mark.parametrize("largest", [0, 300])
def test_fused_derivatives(law, log_theta, largest):
    rng, fused = np.random.default_rng(0), law.fused()
    y = Outcomes(np.ceil(largest * rng.random(1000) ** 4))
    eta = {"mean": rng.normal(0, 3, 1000), "zero": rng.normal(0, 3, 1000), "dispersion": log_theta}
    block = Batch(np.arange(1000), y, rng.uniform(0.5, 2, 1000), {}, {}, {}, None)
    assert fused.suits(y, eta)
    plain, rows = law.derivatives(y, eta), fused.along_mean(y, eta)
    assert_allclose(rows.value, plain.value, rtol=1e-10, atol=1e-11)
    assert_allclose(rows.first["mean"], plain.first["mean"], rtol=1e-10, atol=1e-11)
    assert_allclose(rows.curvature("mean", "mean"), plain.curvature("mean", "mean"), 1e-9, 1e-11)
    expected = expand(law, block, eta, plain, law.parts, 1)
    for ours, theirs in zip(fused.expand(y, eta, block.weights), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4)


def test_what_the_kernel_leaves_to_the_plain_path():
    fused, eta = FusedNegativeBinomial(False), {"dispersion": 0.0}
    assert not fused.suits(Outcomes(np.full(1000, 1e9)), eta)
    assert not fused.suits(Outcomes(np.full(1000, 1.5)), eta)
    assert not fused.suits(Outcomes(np.ones(1000)), {"dispersion": np.zeros(1000)})


def test_a_pilot_and_a_kernel_do_not_change_the_fit(monkeypatch):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=6000), "g": rng.integers(0, 450, 6000)})
    mean = np.exp(1.5 + 0.3 * X["x"] + rng.normal(0, 0.7, 450)[X["g"]])
    y = rng.poisson(mean * rng.gamma(3, 1 / 3, 6000)) * (rng.random(6000) > 0.3)
    monkeypatch.setattr(search, "PILOT_ROWS", 0)
    fast = skzi.ZINegativeBinomialEM(random="g", n_quadrature=1).fit(X, y)
    monkeypatch.undo()
    monkeypatch.setattr(FusedNegativeBinomial, "suits", lambda *_: False)
    plain = skzi.ZINegativeBinomialEM(random="g", n_quadrature=1).fit(X, y)
    assert fast.loglik_path_[0] > plain.loglik_path_[0]
    assert fast.loglik_ == pytest.approx(plain.loglik_, abs=1e-6)
    assert_allclose(
        fast.summary()[["coef", "stderr"]], plain.summary()[["coef", "stderr"]], 1e-4, 1e-6
    )
    assert_allclose(fast.random_effects_, plain.random_effects_, atol=1e-4)
