"""A formula from pscl, glmmTMB or lme4 gives R's fit, or a warning with the spelling that does."""

import re

import numpy as np
import pandas as pd
import pytest

from skzi import HurdleRegressor, PoissonRegressor, TwoPartRegressor, ZIPoissonEM
from skzi.exceptions import MisreadInputWarning

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "x": rng.normal(size=300),
        "t": np.exp(rng.normal(size=300)),
        "site": np.arange(300) % 30,
        "f": rng.choice(["p", "q"], 300),
    }
)
RATE = X["t"] * np.exp(
    0.5 + 0.3 * X["x"] + rng.normal(0, 0.7, (30, 2))[X["site"], 1 * (X["f"] == "q")]
)
Y = rng.poisson(RATE) * (rng.random(300) < rng.uniform(0.3, 1, 30)[X["site"]])


def fit_with_warning(model, **arguments):
    with pytest.warns(MisreadInputWarning) as caught:
        model.fit(X, Y, **arguments)
    (message,) = caught
    return str(message.message)


# The log-likelihoods of pscl 1.5.5's hurdle() and zeroinfl(), with the same formulas.
@pytest.mark.parametrize(
    "estimator, formula, in_pscl",
    [
        (HurdleRegressor, "x + offset(log(t)) | x + offset(log(t))", -522.7124),
        (HurdleRegressor, "x | offset(t / 2 - 1)", -688.4484),
        (HurdleRegressor, "y ~ x + offset(log(t))", -522.7124),
        (ZIPoissonEM, "y ~ x + offset(log(t))", -531.6634),
    ],
)
def test_offsets_of_pscls_zero_part(estimator, formula, in_pscl):
    model = estimator(formula=formula)
    spellings = re.findall("zero_formula='(.*?)'", fit_with_warning(model))
    theirs, ours = (
        estimator(formula=formula.split("|")[0], zero_formula=spelling).fit(X, Y)
        for spelling in spellings
    )
    assert theirs.loglik_ == pytest.approx(in_pscl, abs=1e-3)
    assert ours.loglik_ == pytest.approx(model.loglik_)


def test_a_hurdle_in_which_effort_makes_zeros_is_glmmtmbs_but_is_doubted():
    model = HurdleRegressor(formula="x", zero_formula="~ offset(log(t))")
    assert "offset(-log(t))" in fit_with_warning(model)
    # glmmTMB(y ~ x, family = truncated_poisson, ziformula = ~ offset(log(t)))
    assert model.loglik_ == pytest.approx(-762.2288, abs=1e-3)
    assert "offset(-t)" in fit_with_warning(TwoPartRegressor(formula="x | offset(t)"))


@pytest.mark.parametrize("logarithm", ["np.log(t)", "log1p(t)"])
def test_any_logarithm_stands_for_effort(logarithm):
    model = HurdleRegressor(formula="x", zero_formula=f"offset({logarithm})")
    assert f"offset(-{logarithm})" in fit_with_warning(model)


def test_the_dot_of_glmmtmbs_zero_part():
    model = HurdleRegressor(formula="y ~ x + offset(log(t)) + (1 | site)", zero_formula="~ .")
    spelling = re.search("write '(.*?)' in its place", fit_with_warning(model))[1]
    assert model.zero_coef_names_.tolist() == ["x", "t", "f_q"]
    # glmmTMB with that formula, family = truncated_poisson and ziformula = ~ .
    loglik = model.set_params(zero_formula=spelling, n_quadrature=1).fit(X, Y).loglik_
    assert loglik == pytest.approx(-506.7490, abs=1e-3)


def test_a_factor_before_a_double_bar():
    model = PoissonRegressor(formula="offset(log(t)) + (f || site)", n_quadrature=1)
    assert "Write diag(f | site) for independent" in fit_with_warning(model)
    assert model.loglik_ == pytest.approx(-573.1884, abs=1e-3)  # glmmTMB


@pytest.mark.parametrize(
    "formula, spelling",
    [
        ("x + 1 | site", "(1 | site)"),
        ("x + 1 + t | site", "(1 + t | site)"),
        ("x + 0 + t | site", "(0 + t | site)"),
        ("1 + x | site", "(1 + x | site)"),
        ("x + 1 | site + t", "(1 | site)"),
    ],
)
def test_a_random_term_without_brackets(formula, spelling):
    model = HurdleRegressor(formula=formula)
    assert f"write {spelling}" in fit_with_warning(model)
    assert "site" in model.zero_coef_names_


def test_a_random_term_without_brackets_that_groups_by_a_factor():
    model = HurdleRegressor(formula="1 + x | factor(f)")
    assert "write (1 + x | factor(f))" in fit_with_warning(model)


@pytest.mark.parametrize(
    "offset, in_constructor",
    [
        ("log(t)", True),
        ("log(t * (site + 1))", True),
        ("log(t)", False),
        ("round(log(60 * t), 3)", False),
    ],
)
def test_an_offset_that_repeats_the_exposure(offset, in_constructor):
    model = PoissonRegressor(formula=f"offset({offset})", exposure="t" if in_constructor else None)
    assert "counts twice" in fit_with_warning(model, exposure=None if in_constructor else X["t"])


@pytest.mark.parametrize(
    "params",
    [
        {"formula": "1 | site"},
        {"formula": "x + 0 | site"},
        {"formula": "0 + x | site"},
        {"formula": "1 + x | 1 + t"},
        {"formula": "1 + x | t + f"},
        {"formula": "x | ."},
        {"formula": ".", "zero_formula": "."},
        {"zero_formula": "."},
        {"formula": "x + offset(log(t))"},
        {"formula": "y ~ x + offset(log(t)) | x"},
        {"formula": "log(t) + offset(x / 3)", "exposure": "t"},
    ],
)
def test_what_has_one_meaning_gets_no_warning(params):
    assert HurdleRegressor(**params).fit(X, Y).converged_
