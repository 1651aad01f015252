"""What must hold for every law: its derivatives, its total probability and its sampler."""

import numpy as np
import pytest
from laws import LAWS, constants_of, extras, known_of
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skzi._regression.laws.contract import at_rows
from skzi._regression.solve.batches import prepare
from skzi._regression.solve.likelihood import Likelihood
from skzi._regression.training.problem import Part, Problem, Rows, Settings, ridge


def predictors(law, known, rng, n_rows):
    eta = {name: rng.normal(0.5, 0.7, n_rows) for name in law.parts}
    return eta | extras(law, known, n_rows)


def check_derivatives(law, known, rng):
    """Through the engine, so that constants, constant parts and the chain rule are covered."""
    y = law.sample(rng, predictors(law, known, rng, 120), 120)
    for width in 2, 0:
        parts = {name: Part(rng.normal(size=(120, width))) for name in law.parts}
        intercept = not law.constants.replace_intercept
        parts["mean"] = Part(rng.normal(size=(120, 2)), intercept, rng.normal(size=120))
        rows = Rows(120, parts, known_of(law, known, 120))
        data = prepare(Problem(law, rows, y, rng.uniform(0.5, 2, 120)))
        likelihood = Likelihood(law, data, Settings(ridge(law, 3.0)))
        params = rng.normal(0, 0.3, likelihood.layout.size)
        params[likelihood.layout.positions.get("constants", [])] = constants_of(law, known)
        point = likelihood.evaluate(params)
        for step in 1e-5 * np.eye(len(params)):
            up, down = likelihood.evaluate(params + step), likelihood.evaluate(params - step)
            assert_allclose(up.value - down.value, 2 * point.gradient @ step, 1e-6, 1e-11)
            assert_allclose(
                down.gradient - up.gradient, 2 * point.information.dot(step), 1e-6, 1e-10
            )


def check_mean_slopes(law, known, rng):
    eta = predictors(law, known, rng, 7)
    slopes = law.mean_slopes(eta)
    for name in law.parts:
        up, down = (law.mean({**eta, name: eta[name] + step}) for step in (1e-5, -1e-5))
        assert_allclose(slopes.get(name, 0), (up - down) / 2e-5, rtol=1e-6, atol=1e-9)

    def mean_at(constants):
        named = dict(zip(law.constants.names, constants, strict=False))
        return law.with_constants(constants).mean(eta | named)

    for k, step in enumerate(1e-5 * np.eye(law.constants.size)):
        up, down = (mean_at(constants_of(law, known) + s) for s in (step, -step))
        assert_allclose(law.constant_slopes(eta)[:, k], (up - down) / 2e-5, rtol=1e-6, atol=1e-9)
        assert law.constant_slopes(eta, np.ones(7))[k] == pytest.approx((up - down).sum() / 2e-5)


def check_probabilities(law, known, rng):
    row = at_rows(predictors(law, known, rng, 1), 0)

    def at(method, y):
        y = np.atleast_1d(np.asarray(y, dtype=float))
        return method(y, extras(law, row, len(y)))

    whole = np.arange(600.0)
    masses = np.exp(at(law.log_mass, whole))
    total, mean = masses.sum(), masses @ whole
    if law.is_discrete:
        assert_allclose(at(law.cdf, whole), masses.cumsum(), rtol=1e-9)
    else:
        # Between quantiles, so that the integration finds the peak wherever it lies.
        edges = np.unique([0, *at(law.quantile, [0.5, 0.9, 0.999]), law.mean_range(row)[1]])
        for low, high in zip(edges[:-1], edges[1:], strict=True):
            density = lambda y: np.exp(at(law.log_density, y))[0]  # noqa: E731
            total += integrate.quad(density, low, high)[0]
            mean += integrate.quad(lambda y: y * density(y), low, high)[0]  # noqa: B023
    assert total == pytest.approx(1, abs=1e-7)
    assert mean == pytest.approx(at(lambda y, eta: law.mean(eta), 0)[0], rel=1e-6)
    assert at(law.log_mass, [-1, 0.5]).tolist() == [-np.inf, -np.inf]
    q = np.array([0.03, 0.3, 0.6, 0.9, 0.999])
    quantiles = at(law.quantile, q)
    assert (at(law.cdf, quantiles) >= q - 1e-12).all()
    assert (at(law.cdf, quantiles - 1e-6) < q).all()


def check_sampler(law, known, rng):
    eta = predictors(law, known, rng, 20_000)
    y = law.sample(rng, eta, 20_000)
    uniform = law.cdf(y, eta) - rng.random(20_000) * np.exp(law.log_mass(y, eta))
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "check", [check_derivatives, check_mean_slopes, check_probabilities, check_sampler]
)
@pytest.mark.parametrize("name", LAWS)
def test_law(name, check):
    check(*LAWS[name], np.random.default_rng(0))
