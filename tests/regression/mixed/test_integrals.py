"""The integrated likelihood and its derivatives, against dense algebra and brute force."""

import numpy as np
import pytest
from laws import LAWS, constants_of, extras, known_of
from numpy.testing import assert_allclose
from scipy import sparse, special

from skzi._regression.laws.contract import at_rows
from skzi._regression.mixed import jacobians, precision
from skzi._regression.mixed.likelihood import MixedLikelihood
from skzi._regression.mixed.precision import Factors, Uncoupled
from skzi._regression.mixed.quadrature import correction
from skzi._regression.mixed.structure import Structure
from skzi._regression.solve.batches import prepare
from skzi._regression.training.problem import Part, Problem, RandomRows, Rows, Settings, ridge

N_ROWS = 150
# Differences of gradients would magnify the usual tolerance.
MODE_TOL = 1e-10


def make_terms(rng, design, parts):
    plots, years = rng.integers(0, 24, N_ROWS), rng.integers(0, 5, N_ROWS)
    ones, slopes = np.ones((1, N_ROWS)), np.array([np.ones(N_ROWS), rng.normal(3, 2, N_ROWS)])
    terms = [RandomRows("mean", "site", 6, plots // 4, slopes if design != "scalar" else ones)]
    if design in ("nested", "everything"):
        terms.append(RandomRows(parts[-1], "plot", 24, plots, ones))
    if design in ("crossed", "everything"):
        terms.append(RandomRows(parts[len(parts) // 2], "year", 5, years, ones))
    if design == "everything":
        terms.append(RandomRows("mean", "day", 3, rng.integers(0, 3, N_ROWS), slopes))
    return terms


def make_problem(name, design, n_nodes=1, many_levels=False):
    rng = np.random.default_rng(0)
    law, given = LAWS[name]
    eta = {part: rng.normal(0.3, 0.5, N_ROWS) for part in law.parts}
    y = law.sample(rng, eta | extras(law, given, N_ROWS), N_ROWS)
    parts = {part: Part(rng.normal(size=(N_ROWS, k % 2))) for k, part in enumerate(law.parts)}
    matrix = rng.normal(size=(N_ROWS, 2))
    if many_levels:
        matrix = sparse.csr_array(np.c_[matrix, np.eye(42)[np.arange(N_ROWS) % 42, 1:]])
    parts["mean"] = Part(matrix, not law.constants.replace_intercept, rng.normal(0, 0.2, N_ROWS))
    rows = Rows(N_ROWS, parts, known_of(law, given, N_ROWS))
    data = prepare(Problem(law, rows, y, rng.uniform(0.5, 2, N_ROWS)))
    structure = Structure(make_terms(rng, design, law.parts), data)
    objective = MixedLikelihood(law, data, Settings(ridge(law, 2.0), n_nodes=n_nodes), structure)
    params = rng.normal(0, 0.25, objective.layout.size + len(structure.free))
    params[objective.layout.positions.get("constants", [])] = constants_of(law, given)
    return objective, params


def check_derivatives(objective, params, hessian_tol=1e-5):
    def at(params):
        return objective.point(objective.integral(params, exact=True, tol=MODE_TOL))

    point = at(params)
    for direction in np.random.default_rng(1).normal(size=(3, len(params))):
        up, down = at(params + 1e-4 * direction), at(params - 1e-4 * direction)
        assert_allclose((up.value - down.value) / 2e-4, point.gradient @ direction, 1e-5, 1e-4)
        expected = point.information.dot(direction)
        tolerance = hessian_tol * np.abs(expected).max()
        assert_allclose((down.gradient - up.gradient) / 2e-4, expected, atol=tolerance)


@pytest.mark.parametrize("name", LAWS)
def test_laplace_derivatives_for_every_law(name):
    check_derivatives(*make_problem(name, "everything"))


@pytest.mark.parametrize("design", ["scalar", "slopes", "nested", "crossed"])
def test_laplace_derivatives_for_every_design(design):
    check_derivatives(*make_problem("inflated negative binomial", design))


@pytest.mark.parametrize("name", ["inflated poisson", "probit", "tweedie"])
def test_derivatives_with_many_fixed_levels(name, monkeypatch):
    monkeypatch.setattr(jacobians, "_WIDE", 1)
    objective, params = make_problem(name, "crossed", many_levels=True)
    assert objective.data.n_levels
    check_derivatives(objective, params)


def test_quadrature_by_sparse_terms_equals_that_by_their_sum(monkeypatch):
    objective, params = make_problem("inflated poisson", "nested", n_nodes=5, many_levels=True)
    summed = objective.integral(params, exact=True)
    monkeypatch.setattr(jacobians, "_WIDE", 1)
    by_terms = objective.integral(params, exact=True)
    assert_allclose(by_terms.gradient, summed.gradient, atol=1e-10)
    assert_allclose(by_terms.hessian, summed.hessian, atol=1e-10)


def test_the_correction_alone_is_that_of_quadrature():
    objective, params = make_problem("inflated poisson", "everything", n_nodes=5)
    whole = objective.integral(params, exact=False, tol=MODE_TOL)
    objective.n_nodes = 1
    laplace = objective.integral(params, exact=False, tol=MODE_TOL)
    assert_allclose(correction(whole.mode, objective.blocks, 5), whole.value - laplace.value)


def test_probes_estimate_the_traces_that_are_not_asked_for_exactly(monkeypatch):
    objective, params = make_problem("poisson", "everything")
    integral = objective.integral(params, exact=True)
    pattern, values = objective.structure.pattern, integral.mode.precision
    exact = integral.mode.factors.traces(integral.precision_slopes, len(params))
    monkeypatch.setattr(precision, "_CHEAP_TRACES", 0)
    monkeypatch.setattr(precision, "N_PROBES", 6)
    rough = Factors(pattern, values).traces(integral.precision_slopes, 2)
    assert_allclose(rough[-2:, -2:], exact[-2:, -2:])
    # The variance of Hutchinson's estimate is at most 2 / probes, in these units.
    misses = np.abs(rough - exact) / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert 0 < misses.max() < np.sqrt(2 / 6)


@pytest.mark.parametrize("design", ["scalar", "slopes", "nested", "crossed", "everything"])
def test_factors_agree_with_dense_algebra(design):
    objective, params = make_problem("negative binomial hurdle", design)
    pattern, values = objective.structure.pattern, objective.mode(params, MODE_TOL).precision
    assert (pattern.n_leading == pattern.size) == (design in ("scalar", "slopes", "nested"))

    def as_dense(values):
        matrix = np.zeros((pattern.size, pattern.size))
        matrix[pattern.rows, pattern.columns] = matrix[pattern.columns, pattern.rows] = values
        return matrix

    factors, inverse = Factors(pattern, values), np.linalg.inv(as_dense(values))
    changes = np.random.default_rng(0).normal(size=(3, len(values)))
    entries = pattern.rows, pattern.columns
    assert_allclose(factors.log_determinant(), -np.linalg.slogdet(inverse)[1])
    assert_allclose(factors.solve(np.eye(pattern.size)), inverse, atol=1e-12)
    assert_allclose(factors.inverse, inverse[entries], atol=1e-12)
    assert_allclose(Uncoupled(pattern, values).solve(np.eye(pattern.size)), inverse, atol=1e-3)
    products = [inverse @ as_dense(change) for change in changes]
    expected = np.einsum("jab,kba->jk", products, products)
    assert_allclose(factors.traces(changes, 3), expected, atol=1e-12)


@pytest.mark.parametrize("name", LAWS)
def test_quadrature_agrees_with_brute_force(name):
    objective, params = make_problem(name, "scalar", n_nodes=25)
    params[-1] = 0.8
    likelihood, grid = objective, np.linspace(-8, 8, 401)
    data, groups = likelihood.data, objective.structure.terms[0].codes[likelihood.data.rows]
    eta = at_rows(likelihood.layout.whole_eta(params[:-1]), np.tile(np.arange(N_ROWS), len(grid)))
    eta["mean"] = eta["mean"] + 0.8 * grid.repeat(N_ROWS)
    logs = likelihood.law.log_density(np.tile(data.y, len(grid)), eta).reshape(len(grid), -1)
    by_group = (logs * data.weights) @ np.eye(6)[groups] - grid[:, None] ** 2 / 2
    expected = (special.logsumexp(by_group, axis=0) + np.log(0.04 / np.sqrt(2 * np.pi))).sum()
    assert_allclose(
        objective.integral(params, exact=True, tol=MODE_TOL).value, expected, rtol=0, atol=1e-5
    )
    check_derivatives(objective, params, hessian_tol=1e-3)


@pytest.mark.parametrize("design", ["slopes", "nested", "crossed", "everything"])
def test_the_gradient_of_quadrature_in_blocks(design):
    check_derivatives(*make_problem("inflated poisson", design, n_nodes=9), hessian_tol=0.05)


def test_the_gradient_of_a_short_rule_is_exact_too():
    objective, params = make_problem("inflated poisson", "scalar", n_nodes=2)
    check_derivatives(objective, params, hessian_tol=0.05)
