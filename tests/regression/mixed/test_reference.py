"""Fits with random effects against those of glmmTMB and of ordinal's clmm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skzi
from skzi.exceptions import BoundaryWarning

BASE = "spp + mined + (1 | site)"
MODELS = {
    "poisson": skzi.PoissonRegressor(count_features=["spp", "mined"], random="site"),
    "negbin": skzi.NegativeBinomialRegressor(formula=BASE),
    "zip": skzi.ZIPoissonEM(formula="mined + (1 | site)"),
    "zinb": skzi.ZINegativeBinomialEM(formula=BASE, zero_formula="mined"),
    "zinb_interaction": skzi.ZINegativeBinomialEM(
        formula="spp * mined + (1 | site)", zero_formula="1"
    ),
    "zip_crossed": skzi.ZIPoissonEM(formula="mined + (1 | site) + (1 | spp)"),
    "zip_nested": skzi.ZIPoissonEM(formula="mined + spp + (1 | site/sample)", zero_formula="1"),
    "hurdle_both_parts": skzi.HurdleRegressor(
        distribution="negbin", formula=BASE, zero_formula=BASE
    ),
}
for each in MODELS.values():
    each.set_params(n_quadrature=1)


def check_against_glmmtmb(model, X, expected):
    assert model.converged_
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-4)
    assert model.n_params_ == expected["n_params"]
    table, deviations = model.summary("model"), model.variance_components_["estimate"]
    for key, part in ("cond", table.index[0][0]), ("zi", "zero"):
        if key in expected:
            coef, stderr = (list(expected[key][name].values()) for name in ("coef", "stderr"))
            # glmmTMB stops early along a direction that is almost flat.
            slack = np.maximum(1e-3, 1e-3 * np.array(stderr))
            assert (np.abs(table.loc[part, "coef"] - coef) < slack).all()
            assert_allclose(table.loc[part, "stderr"], stderr, rtol=0.01)
        for group, values in expected.get(f"{key}_random", {}).items():
            ours = deviations[part, group.replace("sample:site", "site:sample"), "sd(intercept)"]
            assert ours == pytest.approx(values["sd"]["(Intercept)"], abs=1e-3)
    assert_allclose(model.predict(X, conditional="mode")[:5], expected["fitted_first5"], rtol=1e-3)


@pytest.mark.parametrize("survey", ["streams", "salamanders"])
@pytest.mark.parametrize("name", MODELS)
def test_counts(name, survey, load_data, load_reference):
    data, expected = load_data(survey), load_reference("mixed")[survey][name]
    X = data.drop(columns="count")
    model = MODELS[name].fit(X, data["count"])
    check_against_glmmtmb(model, X, expected)
    if name != "zip_nested":
        modes = model.random_effects_.loc[("count", "site", "intercept"), "mode"]
        first = expected["modes_first3"]
        assert_allclose(modes[list(first)], list(first.values()), atol=1e-3)


@pytest.mark.parametrize("survey", ["streams", "salamanders"])
def test_the_interval_of_a_vague_deviation_follows_the_profile(survey, load_data, load_reference):
    data = load_data(survey)
    model = MODELS["zip"].fit(data.drop(columns="count"), data["count"])
    interval = model.variance_components_[["ci_low", "ci_high"]].iloc[0]
    assert_allclose(interval, load_reference("mixed")[survey]["zip_sd_interval"], atol=0.005)


def test_a_correlation_of_one(load_data, load_reference):
    data = load_data("salamanders")
    model = skzi.ZIPoissonEM(formula="mined + Wtemp + (1 + Wtemp | spp)", zero_formula="1")
    model.set_params(n_quadrature=1)
    with pytest.warns(BoundaryWarning, match="±1"):
        model.fit(data.drop(columns="count"), data["count"])
    assert model.loglik_ > load_reference("mixed")["salamanders"]["zip_slope"]["loglik"] - 1e-4
    assert model.variance_components_["estimate"].iloc[-1] == 1
    assert model.summary()["stderr"].notna().all()


@pytest.mark.parametrize("name", ["contacts", "equine"])
def test_crossed_effects_in_both_parts_of_a_beta_model(name, load_data, load_reference):
    data = load_data(name).query("weight < 1")
    formula = "DistYard + (1 | ID.recep) + (1 | ID.source)"
    X = data[["DistYard", "ID.recep", "ID.source"]]
    model = skzi.ZIBetaRegressor(formula=formula, zero_formula=formula, n_quadrature=1)
    model.fit(X, data["weight"])
    check_against_glmmtmb(model, X, load_reference("mixed")[name]["beta_crossed"])


@pytest.mark.parametrize(("name", "n_nodes"), [("ordinal_laplace", 1), ("ordinal_quadrature", 15)])
def test_wine(name, n_nodes, load_data, load_reference):
    data, expected = load_data("wine"), load_reference("mixed")["wine"][name]
    model = skzi.OrdinalProbit(random="judge", n_quadrature=n_nodes)
    model.fit(data[["temp", "contact", "judge"]], data["rating"])
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-4)
    assert model.n_params_ == 7
    coef, stderr = (list(expected[key].values()) for key in ("coef", "stderr"))
    assert_allclose(np.r_[model.cutpoints_, model.coef_], coef, atol=1e-3)
    assert_allclose(np.r_[model.cutpoint_stderr_, model.coef_stderr_], stderr, rtol=0.01)
    assert model.variance_components_["estimate"].item() == pytest.approx(expected["sd"], abs=1e-3)
