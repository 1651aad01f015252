"""The two-part models against glmmTMB and least squares in R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skzi
from skzi.exceptions import SeparationWarning

WORK = ["youngkids", "age", "education", "experience"]
BETA = skzi.ZIBetaRegressor()
BETA_PRECISION = skzi.ZIBetaRegressor(
    features=["DistYard"], zero_features=["DistYard"], dispersion_features=["SameYard"]
)
BINOMIAL = skzi.ZIBinomialRegressor(trials="litter_size", zero_features=[])
BETABINOMIAL = skzi.BinomialRegressor(trials="litter_size", distribution="betabinomial")
# For each data set and law, the model, its columns and its response.
CASES = {
    ("covid", "beta"): (BETA, ["smokers_diff", "hospibed_diff"], "proba"),
    ("psid_hours", "gamma"): (skzi.TwoPartRegressor(), WORK, "hours"),
}
for name in "contacts", "equine":
    CASES[name, "beta"] = (BETA, ["DistYard", "SameYard"], "weight")
    CASES[name, "beta_precision"] = (BETA_PRECISION, ["DistYard", "SameYard"], "weight")
for name in "litters", "lirat":
    CASES[name, "binomial"] = (BINOMIAL, ["hb", "litter_size"], "dead")
    CASES[name, "betabinomial"] = (BETABINOMIAL, ["group", "litter_size"], "dead")
# glmmTMB differences its gradient with a step that is too long for a column in kilometres, so its
# errors for DistYard are 0.1% to 0.2% off. These are from the same calls with DistYard / 100.
RESCALED = {
    ("equine", "beta", "mean"): 0.001136255389,
    ("equine", "beta", "zero"): 0.001142085346,
    ("equine", "beta_precision", "mean"): 0.001145442493,
    ("equine", "beta_precision", "zero"): 0.001149109529,
}


@pytest.mark.parametrize(("name", "law"), CASES)
def test_fits_match_glmmtmb(name, law, load_data, load_reference):
    data, expected = load_data(name), load_reference("two_part")[name][law]
    model, features, response = CASES[name, law]
    if response == "weight":
        data = data.query("weight < 1")
    X, y = data[features], data[response]
    table = model.fit(X, y).summary()
    assert -1e-8 < model.loglik_ - expected["loglik"] < 1e-4
    assert model.n_params_ == expected["n_params"] == len(table)
    assert model.log_likelihood(X, y).sum() == pytest.approx(model.loglik_)
    for ours, theirs in ("mean", "cond"), ("zero", "zi"), ("dispersion", "disp"):
        # A constant dispersion is compared below, as sigma.
        if theirs in expected and not (theirs == "disp" and "sigma" in expected):
            coef, stderr = (list(expected[theirs][key].values()) for key in ("coef", "stderr"))
            if (name, law, ours) in RESCALED:
                stderr[1] = RESCALED[name, law, ours]
            assert_allclose((table.loc[ours, "coef"] - coef) / stderr, 0, atol=1e-3)
            assert_allclose(table.loc[ours, "stderr"], stderr, rtol=1e-3)
    if "sigma" in expected:
        sigma = model.shape_**-0.5 if law == "gamma" else model.precision_
        assert sigma == pytest.approx(expected["sigma"], rel=1e-4)


def test_lognormal_matches_least_squares(load_data, load_reference):
    expected, data = load_reference("two_part")["psid_hours"]["lognormal"], load_data("psid_hours")
    model = skzi.TwoPartRegressor(distribution="lognormal").fit(data[WORK], data["hours"])
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-8)
    assert_allclose(np.r_[model.intercept_, model.coef_], list(expected["coef"].values()), 1e-8)


def test_a_separated_zero_part_spares_the_beta_binomial(load_data, load_reference):
    expected = load_reference("two_part")["salamanders"]["betabinomial"]
    data = load_data("salamanders")
    model = skzi.ZIBinomialRegressor(
        distribution="betabinomial", features=["cover", "DOY"], zero_features=["mined"]
    )
    with pytest.warns(SeparationWarning, match="zero part"):
        model.fit(data, data["count"].clip(upper=10), trials=10)
    assert -1e-8 < model.loglik_ - expected["loglik"] < 1e-4
    errors = model.summary().loc["mean", "stderr"]
    assert_allclose(errors, list(expected["cond"]["stderr"].values()), rtol=1e-3)
