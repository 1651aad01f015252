"""The two-part models against glmmTMB and statsmodels on published data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skzi
from skzi.exceptions import SeparationWarning

WORK = ["youngkids", "age", "education", "experience"]


def equine(load):
    data = load("equine").query("weight < 1")
    return data[["DistYard", "SameYard"]], data["weight"]


def columns(name, features, response):
    return lambda load: (load(name)[features], load(name)[response])


CASES = {
    "beta_equine": (skzi.ZIBetaRegressor(), equine),
    "beta_equine_precision": (
        skzi.ZIBetaRegressor(
            features=["DistYard"], zero_features=["DistYard"], dispersion_features=["SameYard"]
        ),
        equine,
    ),
    "beta_covid": (
        skzi.ZIBetaRegressor(),
        columns("covid", ["smokers_diff", "hospibed_diff"], "proba"),
    ),
    "gamma_hours": (skzi.TwoPartRegressor(), columns("psid_hours", WORK, "hours")),
    "binomial_lirat": (
        skzi.ZIBinomialRegressor(trials="litter_size", zero_features=[]),
        columns("lirat", ["hb", "litter_size"], "dead"),
    ),
    "betabinomial_lirat": (
        skzi.BinomialRegressor(trials="litter_size", distribution="betabinomial"),
        columns("lirat", ["group", "litter_size"], "dead"),
    ),
}
# glmmTMB differences its gradient with a step that is too long for a column in kilometres, so its
# errors for DistYard are 0.1% to 0.2% off. These are from the same calls with DistYard / 100.
RESCALED = {
    ("beta_equine", "mean"): 0.001136255389,
    ("beta_equine", "zero"): 0.001142085346,
    ("beta_equine_precision", "mean"): 0.001145442493,
    ("beta_equine_precision", "zero"): 0.001149109529,
}


@pytest.mark.parametrize("name", CASES)
def test_fits_match_glmmtmb(name, load_data, load_reference):
    expected, (model, data) = load_reference("two_part")[name], CASES[name]
    table = model.fit(*data(load_data)).summary()
    assert -1e-8 < model.loglik_ - expected["loglik"] < 1e-4
    assert model.n_params_ == expected["n_params"] == len(table)
    assert model.log_likelihood(*data(load_data)).sum() == pytest.approx(model.loglik_)
    for ours, theirs in ("mean", "cond"), ("zero", "zi"), ("dispersion", "disp"):
        if theirs in expected:
            coef, stderr = (list(expected[theirs][key].values()) for key in ("coef", "stderr"))
            if (name, ours) in RESCALED:
                stderr[1] = RESCALED[name, ours]
            assert_allclose((table.loc[ours, "coef"] - coef) / stderr, 0, atol=1e-3)
            assert_allclose(table.loc[ours, "stderr"], stderr, rtol=1e-3)
    if "sigma" in expected:
        sigma = model.shape_**-0.5 if name == "gamma_hours" else model.precision_
        assert sigma == pytest.approx(expected["sigma"], rel=1e-4)


def test_lognormal_matches_least_squares(load_data, load_reference):
    expected, data = load_reference("two_part")["lognormal_hours"], load_data("psid_hours")
    model = skzi.TwoPartRegressor(distribution="lognormal").fit(data[WORK], data["hours"])
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-8)
    assert_allclose(np.r_[model.intercept_, model.coef_], list(expected["coef"].values()), 1e-8)


def test_a_separated_zero_part_spares_the_beta_binomial(load_data, load_reference):
    expected = load_reference("two_part")["betabinomial_salamanders"]
    data = load_data("salamanders")
    model = skzi.ZIBinomialRegressor(
        distribution="betabinomial", features=["cover", "DOY"], zero_features=["mined"]
    )
    with pytest.warns(SeparationWarning, match="zero part"):
        model.fit(data, data["count"].clip(upper=10), trials=10)
    assert -1e-8 < model.loglik_ - expected["loglik"] < 1e-4
    errors = model.summary().loc["mean", "stderr"]
    assert_allclose(errors, list(expected["cond"]["stderr"].values()), rtol=1e-3)
