"""The engine's refit, its penalty, and what it promises the author of a law."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats
from sklearn import clone

import skzi
from skzi._regression.fitted.fit import Fit
from skzi._regression.laws.zeros import ZeroInflated
from skzi._regression.training.problem import Part, Problem, QuadraticForm, Rows, Settings
from skzi.counts.negative_binomial import NegativeBinomial
from skzi.counts.poisson import Poisson
from skzi.stats import check_fit, vuong_test

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {"a": rng.normal(3, 2, 1200), "b": rng.normal(size=1200), "g": np.arange(1200) % 30}
)
MEAN = np.exp(0.6 + 0.2 * X["a"] + rng.normal(0, 0.5, 30)[X["g"]])
y, OTHER_Y = (
    rng.poisson(MEAN * rng.gamma(4, 1 / 4, (2, 1200))[0]),
    rng.negative_binomial(3, 3 / (3 + MEAN)),
)
y, OTHER_Y = (np.minimum(each, 12) * (rng.random(1200) < 0.7) for each in (y, OTHER_Y))


@pytest.mark.parametrize(
    "model",
    [
        skzi.ZIPoissonEM(formula="a + b"),
        skzi.OrdinalLogit(formula="a + b"),
        skzi.NegativeBinomialRegressor(formula="a + b + (1 | g)", n_quadrature=1),
    ],
    ids=repr,
)
def test_a_refit_equals_a_new_fit_and_starts_closer(model):
    fit, weights = model.fit(X, y)._fit_again(X, y, None, {}), 1.0 + np.arange(1200) % 3
    without_b = clone(model).set_params(formula=model.formula.replace(" + b", ""))
    if "zero_formula" in model.get_params():
        without_b.set_params(zero_formula="a + b")
    for problem, expected in [
        (fit.problem.with_y(OTHER_Y * 1.0), clone(model).fit(X, OTHER_Y)),
        (replace(fit.problem, weights=weights), clone(model).fit(X, y, weights)),
        (fit.problem.without_columns("mean", [1]), without_b.fit(X, y)),
    ]:
        again = fit.refit(problem)
        assert again.problem.start is not None
        assert again.maximum.loglik == pytest.approx(expected.loglik_, abs=1e-7)
    assert again.maximum.path[0] > expected.loglik_path_[0]


def test_refits_need_no_constructor():
    class Fixed(skzi.PoissonRegressor):
        def __init__(self, size=1):
            self.size = size
            super().__init__(formula="a + b")

    ours, plain = Fixed().fit(X, y), skzi.PoissonRegressor(formula="a + b").fit(X, y)
    assert_allclose(ours.term_tests(X, y, "lr"), plain.term_tests(X, y, "lr"))
    assert_allclose(*(check_fit(m, X, y, n_simulations=5, random_state=0) for m in (ours, plain)))


def test_a_refit_takes_the_training_columns_from_a_wider_frame():
    model = skzi.PoissonRegressor(formula="a + b").fit(X, y)
    wider = X.assign(y=y).iloc[:, ::-1]
    assert_allclose(model.term_tests(wider, y, "lr"), model.term_tests(X, y, "lr"))


@pytest.mark.parametrize("change", [{"g": X["g"] + 1}, {"a": X["b"]}])
def test_other_rows_are_not_taken_for_the_training_data(change):
    model = skzi.PoissonRegressor(formula="a + (1 | g)").fit(X, y)
    with pytest.raises(ValueError, match="Pass the X and y that it was fitted to"):
        model.term_tests(X.assign(**change), y, "lr")


def test_an_array_beside_a_sorted_frame_has_no_index():
    frame = X.sort_values("a")
    counts = y[frame.index]
    ordinal, poisson = (
        cls(formula="a").fit(frame, counts) for cls in (skzi.OrdinalLogit, skzi.PoissonRegressor)
    )
    assert vuong_test(ordinal, poisson, frame, counts).statistic > 0
    assert check_fit(poisson, frame, counts, n_simulations=3)["pvalue"].notna().all()
    assert np.isfinite(skzi.metrics.log_likelihood_scorer(ordinal, frame, counts))


@pytest.mark.parametrize("n_levels", [3, 45])
def test_a_sum_of_quadratic_forms_is_the_penalty(n_levels):
    """Ridge, and differences between the dummies of neighbouring levels, against SciPy."""
    design = np.c_[X["a"], np.eye(n_levels)[np.arange(1200) % n_levels, 1:]]
    differences = np.diff(np.eye(n_levels - 1), axis=0)
    smooth = QuadraticForm("mean", 300.0, tuple(range(1, n_levels)), differences.T @ differences)
    rows = Rows(1200, {"mean": Part(sparse.csr_array(design))})
    settings = Settings((QuadraticForm("mean", 20.0), smooth))
    estimates = Fit(Problem(Poisson(), rows, y * 1.0, np.ones(1200), settings)).estimates

    matrix, full = np.diag(np.r_[0, 20 * design.var(axis=0)]), np.c_[np.ones(1200), design]
    matrix[2:, 2:] += 300 * smooth.matrix
    score = lambda coef: full.T @ (y - np.exp(full @ coef)) - matrix @ coef  # noqa: E731
    coef = optimize.fsolve(score, np.zeros(n_levels + 1), xtol=1e-12)
    information = full.T * np.exp(full @ coef) @ full
    assert_allclose(estimates.params, coef, atol=1e-8)
    assert estimates.loglik == pytest.approx(stats.poisson.logpmf(y, np.exp(full @ coef)).sum())
    assert estimates.n_params == pytest.approx(
        np.trace(np.linalg.solve(information + matrix, information))
    )


@dataclass(frozen=True)
class Halved(NegativeBinomial):
    def derivatives(self, y, eta):
        return super().derivatives(y, {**eta, "mean": eta["mean"] - np.log(2)})


def test_a_subclass_of_a_law_inherits_no_stand_in_for_its_derivatives():
    class HalvedRegressor(skzi.NegativeBinomialRegressor):
        def _law(self):
            return Halved()

    assert NegativeBinomial().fused() and ZeroInflated(NegativeBinomial()).fused()
    assert not Halved().fused() and not ZeroInflated(Halved()).fused()
    assert Halved().for_errors(["mean"]) == Halved()
    # Enough rows of each kind for the parent's kernel to serve.
    frame, counts = pd.concat([X] * 4), np.tile(y, 4)
    parent, child = (
        cls(random="g").fit(frame, counts)
        for cls in (skzi.NegativeBinomialRegressor, HalvedRegressor)
    )
    assert child.intercept_ == pytest.approx(parent.intercept_ + np.log(2))
