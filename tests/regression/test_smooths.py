"""Penalised smooths: against mgcv and a restricted likelihood by hand, and beside each option."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from scipy.stats import poisson
from sklearn.base import clone

import skzi
from skzi import stats
from skzi._input.formula.design import smooths_of
from skzi._regression import tolerances
from skzi.exceptions import (
    LowPowerWarning,
    MisreadInputWarning,
    RedundantColumnWarning,
    SmallBasisWarning,
)

NB = skzi.NegativeBinomialRegressor


def simulate(seed=0, n_rows=400):
    """The log mean is a wave in x, and the logit of an extra zero is one in z."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.random(n_rows), "z": rng.random(n_rows), "u": rng.random(n_rows)})
    X = X.assign(f=rng.choice(list("abc"), n_rows), g=np.arange(n_rows) // 10, trials=6)
    eta = np.sin(2 * np.pi * X["x"].to_numpy())
    is_kept = rng.random(n_rows) > special.expit(2 * np.cos(2 * np.pi * X["z"].to_numpy()) - 0.5)
    mean = special.expit(eta)
    responses = {
        "counts": rng.poisson(np.exp(eta + 1) * rng.gamma(5, 0.2, n_rows)),
        "successes": rng.binomial(6, mean),
        "amounts": rng.gamma(3, np.exp(eta)),
        "shares": rng.beta(8 * mean, 8 * (1 - mean)),
    }
    responses["positive counts"] = poisson.ppf(
        rng.uniform(np.exp(-np.exp(eta + 1)), 1), np.exp(eta + 1)
    )
    return X, responses["counts"], {name: y * is_kept for name, y in responses.items()}


X, y, WITH_ZEROS = simulate()


def curves(model, X, part="mean"):
    """Each smooth's value in the rows of X, and its standard error."""
    fitted, matrix = model._model, model._rows(X, conditional=False).parts[part].matrix
    for term in smooths_of(fitted.designs[part]):
        gradients, columns = np.zeros((len(X), len(fitted.params))), np.array(term.columns)
        gradients[:, fitted.term_slice(part).start + columns] = matrix[:, columns]
        yield gradients @ fitted.params, model._uncertainty("auto").covariance.errors(gradients)


# Against other implementations.


@pytest.mark.filterwarnings("ignore::skzi.exceptions.SmallBasisWarning")
@pytest.mark.parametrize(
    ("name", "law", "regressor"),
    [
        ("biochemists", "poisson", skzi.PoissonRegressor),
        ("biochemists", "negative_binomial", NB),
        ("biochemists", "hurdle", skzi.HurdleRegressor),
        ("psid_hours", "binomial", skzi.BinomialRegressor),
        ("psid_hours", "ordinal", skzi.OrdinalLogit),
        ("rain", "tweedie", skzi.TweedieRegressor),
        ("pcod", "tweedie", skzi.TweedieRegressor),
    ],
)
def test_curves_and_bands_are_mgcvs(name, law, regressor, load_data, load_reference):
    data, expected = load_data(name), load_reference("smooths")[name][law]
    if name == "psid_hours":
        data["works"] = data["hours"] > 0
        data["grade"] = np.searchsorted([1, 1000, 1800], data["hours"], "right")
    if name == "rain":
        data["season"] = data["month"].astype(str).str[5:7].astype(int)
    model = regressor(formula=expected["formula"]).fit(data)
    found = curves(model, data.iloc[expected["rows"]])
    for (curve, stderr), theirs in zip(found, expected["smooths"], strict=True):
        errors = np.array(theirs["stderr"])
        # A line has no error where it crosses its mean, nor has a curve at another level.
        shown = errors > 0.2 * errors[errors > 0].mean()
        assert (abs(curve - theirs["curve"]) / np.where(shown, errors, np.inf)).max() < 0.3
        assert (abs(stderr - errors) < 0.15 * np.maximum(errors, errors[shown].mean())).all()


def test_the_strength_maximises_the_restricted_likelihood():
    """For the lognormal law at a given variance, Laplace's approximation is exact."""
    amounts = np.exp(np.log(y + 1.0) + np.random.default_rng(1).normal(0, 0.3, len(y)))
    model = skzi.TwoPartRegressor(distribution="lognormal", formula="s(x)", zero_formula="1")
    with pytest.warns(skzi.exceptions.BoundaryWarning):
        model.fit(X, amounts)
    (term,) = smooths_of(model._model.designs["mean"])
    design = np.column_stack([np.ones(len(y)), term.smooth(X["x"])])
    roughness, logs = np.r_[0, term.smooth.roughness], np.log(amounts)
    variance = np.var(logs - np.log(model.predict(X)))

    def solved(log_strength):
        penalty = np.exp(log_strength) * roughness
        information = design.T @ design / variance + np.diag(penalty)
        coef = np.linalg.solve(information, design.T @ logs / variance)
        loss = np.sum((logs - design @ coef) ** 2) / variance + penalty @ coef**2
        loss += np.linalg.slogdet(information)[1] - log_strength * np.count_nonzero(roughness)
        return loss, np.sum(1 - np.linalg.inv(information).diagonal() * penalty) - 1

    best = optimize.minimize_scalar(lambda each: solved(each)[0], bounds=(-10, 10)).x
    assert model.smooths_["smoothing"].iloc[0] == pytest.approx(np.exp(best), rel=0.02)
    assert model.smooths_["edf"].iloc[0] == pytest.approx(solved(best)[1], abs=0.02)


def test_bands_cover_and_null_tests_hold():
    covered, null = [], []
    for seed in range(100):
        X, y, _ = simulate(seed, 200)
        model = NB(formula="s(x) + s(u)").fit(X, y)
        (curve, stderr), _ = curves(model, X)
        truth = np.sin(2 * np.pi * X["x"].to_numpy())
        covered.append(np.mean(abs(curve - truth + truth.mean()) < 1.96 * stderr))
        real, idle = model.term_tests()["pvalue"]
        null.append(idle)
        assert real < 1e-6
    assert 0.93 < np.mean(covered) < 0.99
    assert np.mean(np.array(null) < 0.05) <= 0.11 and np.mean(np.array(null) < 0.3) > 0.15


@pytest.mark.filterwarnings("ignore::skzi.exceptions.SmallBasisWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_species_of_one_band_is_found_however_long_the_stretch_of_zeros(seed):
    rng = np.random.default_rng(seed)
    even, skewed = rng.random(500), rng.lognormal(0, 1.2, 500)
    for x, eta in (even, 1 - ((even - 0.2) / 0.08) ** 2), (skewed, 1 - np.log(skewed) ** 2 / 2):
        model = skzi.PoissonRegressor(formula="s(x0)").fit(x[:, None], rng.poisson(np.exp(eta)))
        assert model.term_tests()["pvalue"].item() < 1e-6
        assert np.isfinite(model.predict_mean_interval([[0.2]])).all()


def test_a_curve_that_separates_the_outcomes_is_left_to_permutation():
    is_present = abs(X["x"] - 0.4) < 0.15
    model = skzi.BinomialRegressor(formula="s(x)").fit(X, is_present)
    with pytest.warns(LowPowerWarning, match="nearly separates.*permutation"):
        model.term_tests()
    assert model.term_tests(X, is_present, "permutation", random_state=0)["pvalue"].item() < 1e-3


# The bases.


def test_a_straight_line_is_the_fit_without_a_smooth():
    grid = pd.DataFrame({"x": np.linspace(0, 1, 200)})
    counts = np.round(20 * np.exp(grid["x"]))
    smooth, line = (skzi.PoissonRegressor(formula=f).fit(grid, counts) for f in ("s(x)", "x"))
    assert smooth.smooths_.iloc[0].tolist() == [pytest.approx(1, abs=1e-4), np.inf]
    assert smooth.aic_ == pytest.approx(line.aic_, abs=1e-3)
    np.testing.assert_allclose(
        smooth.predict_mean_interval(grid), line.predict_mean_interval(grid), rtol=1e-5
    )
    np.testing.assert_allclose(smooth.term_tests(), line.term_tests(), rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize("bs", ["tp", "cr"])
def test_a_curve_goes_on_as_its_tangent_whatever_the_units(bs):
    model = NB(formula=f"s(x, bs='{bs}')").fit(X, y)
    end = X["x"].max()
    places = pd.DataFrame({"x": [end - 1e-5, end, end + 0.5, end + 1]})
    slopes = np.diff(np.log(model.predict(places))) / np.diff(places["x"])
    np.testing.assert_allclose(slopes, slopes[0], rtol=1e-3)
    moved = clone(model).fit(1e9 * X[["x"]] - 3e10, y).predict(1e9 * places - 3e10)
    np.testing.assert_allclose(moved, model.predict(places), rtol=1e-6)


def test_a_cycle_repeats_with_its_period():
    months = pd.DataFrame({"month": np.ceil(12 * X["x"])})
    model = NB(formula="s(month, bs='cc', period=12)").fit(months, y)
    np.testing.assert_allclose(model.predict(months - 24), model.predict(months))
    december, january = model.predict(pd.DataFrame({"month": [12, 1]}))
    assert january > 1.2 * december
    # Without a period the ends of the data join, as in mgcv.
    ends = NB(formula="s(month, bs='cc')").fit(months, y).predict(pd.DataFrame({"month": [12, 1]}))
    assert ends[0] == pytest.approx(ends[1])


def test_the_same_month_of_many_years_is_one_value():
    years = pd.DataFrame({"t": 2000 + np.arange(len(y)) / 12})
    months = pd.DataFrame({"t": np.arange(len(y)) % 12})
    counts = np.random.default_rng(0).poisson(np.exp(1 + np.sin(2 * np.pi * years["t"])))
    first, second = (
        skzi.PoissonRegressor(formula=f"s(t, bs='cc', k=12, period={period})").fit(times, counts)
        for times, period in ((years, 1), (months, 12))
    )
    np.testing.assert_allclose(first.predict(years), second.predict(months), rtol=1e-6)
    with pytest.raises(ValueError, match="training rows have 12"):
        NB(formula="s(t %% 1, k=20)").fit(years, counts)


def test_a_surface_does_not_depend_on_the_compass():
    turned = pd.DataFrame(X[["x", "z"]].to_numpy() @ [[0.6, 0.8], [-0.8, 0.6]], columns=["x", "z"])
    first, second = (NB(formula="s(x, z)").fit(each, y).predict(each) for each in (X, turned))
    np.testing.assert_allclose(first, second, rtol=tolerances.SETTLED_FREEDOM)


def test_each_level_has_its_own_curve_and_a_number_multiplies_one():
    rng, wave = np.random.default_rng(2), np.sin(2 * np.pi * X["x"])
    counts = rng.poisson(np.exp(2 + wave * (X["f"] == "a")))
    model = skzi.PoissonRegressor(formula="f + s(x, by=f)").fit(X, counts)
    edf = model.smooths_["edf"].droplevel("part")
    assert edf.index.tolist() == ["s(x):f_a", "s(x):f_b", "s(x):f_c"]
    assert edf.iloc[0] > 5 > edf.iloc[1:].max()
    counts = rng.poisson(np.exp(2 + (1 + wave) * X["u"]))
    model = skzi.PoissonRegressor(formula="s(x, by=u)").fit(X, counts)
    ((slopes, stderr),) = curves(model, X.assign(u=1))
    assert (abs(slopes - 1 - wave) < 3 * stderr).all() and stderr.mean() < 0.1


def test_a_covariate_may_be_mostly_zeros():
    rng = np.random.default_rng(3)
    dose = pd.DataFrame({"dose": rng.uniform(0, 3, 1000) * (rng.random(1000) < 0.15)})
    truth = np.exp(1 + np.sin(2 * dose["dose"]))
    for bs in "tp", "cr":
        model = skzi.PoissonRegressor(formula=f"s(dose, bs='{bs}')").fit(dose, rng.poisson(truth))
        assert np.abs(np.log(model.predict(dose) / truth))[dose["dose"] > 0].mean() < 0.2


def test_too_small_a_basis_is_warned_of():
    counts = np.random.default_rng(4).poisson(np.exp(1 + np.sin(30 * X["x"])))
    with pytest.warns(SmallBasisWarning, match=r"k may be too small for s\(x\)"):
        skzi.PoissonRegressor(formula="s(x) + s(z)").fit(X, counts)
    assert not skzi.PoissonRegressor(formula="s(x, k=30) + s(z)").fit(X, counts)._warnings


def test_a_skewed_column_that_defeats_the_basis_is_warned_of():
    with pytest.warns(SmallBasisWarning, match="log of a skewed column"):
        NB(formula="s(exp(20 * x))").fit(X, y)


def test_a_term_that_a_smooth_holds_is_warned_of():
    with pytest.warns(RedundantColumnWarning, match=r"that of s\(x\):u .*is collinear with 'u'"):
        NB(formula="s(x) + u + s(x, by=u)").fit(X, y)


def test_a_surface_of_unlike_units_is_warned_of():
    with pytest.warns(MisreadInputWarning, match=r"s\(scale\(a\), scale\(b\)\)"):
        NB(formula="s(x, z)").fit(X.assign(z=X["z"] / 100), y)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("te(x, z)", r"no function te\(\)"),
        ("s(x, bs='ps')", "bs='ps' is not offered"),
        ("s(x, fx=TRUE)", "fx= is not offered"),
        ("s(x, z, u)", "one variable"),
        ("s(x, z, bs='cr')", "one variable"),
        ("s(x, k=2)", "from 3 to 200"),
        ("s(x, k=201)", "from 3 to 200"),
        ("s(g, k=41)", "41 distinct values, but the training rows have 40"),
        ("s(x, I(2 * x))", "on one line"),
        ("s(x, period=1)", "needs bs='cc'"),
        ("s(x, bs='cc', period=c(1, 0))", "two rising ends"),
        ("s(f)", "holds categories"),
        ("s(x) * f", "by=f"),
        ("s(x) + s(x, k=5)", "twice"),
        ("s(u, bs='re')", "holds fractions"),
        ("(s(x) | g)", "no smooth"),
        ("s(x, g, bs='re')", r"\(0 \+ x \| group\)"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(formula, message):
    with pytest.raises(ValueError, match=message):
        NB(formula=formula).fit(X, y)


# Beside the other options.


@pytest.mark.filterwarnings("ignore::skzi.exceptions.RedundantColumnWarning")
@pytest.mark.parametrize("seed", range(3))
def test_collinear_smooths_have_the_errors_of_the_penalised_information(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.exp(0.5 + np.sin(6 * X["x"]) * (X["f"] == "a") / 2))
    model = skzi.PoissonRegressor(formula="f + s(x) + s(x, by=f)").fit(X, counts)
    maximum = model._fit_again(X, counts, None, {}).maximum
    used = maximum.likelihood.layout.in_use()
    expected = np.linalg.inv(maximum.information.border[used][:, used]).diagonal()
    np.testing.assert_allclose(maximum.inverses[0].diagonal()[used], expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::skzi.exceptions.ResponseWarning")
def test_a_curve_that_a_whole_composition_shares_is_no_find():
    rng, wave = np.random.default_rng(0), np.sin(9 * X["x"].to_numpy()[:160])
    rows = X[:160].assign(treated=rng.random(160) < special.expit(3 * wave))
    Y = rng.poisson(
        np.exp(rng.normal(1, 0.5, 60) + 0.6 * wave[:, None]) * rng.gamma(1, 1, (160, 60))
    )
    model = skzi.MultiResponseRegressor(NB(formula="treated + s(x)")).fit(rows, Y)
    tests = model.term_tests(rows, Y, compositional=True, n_permutations=199, random_state=0)
    assert (tests["pvalue"] <= 0.05).mean() < 0.1


@pytest.mark.parametrize("bs", ["tp", "cc"])
def test_a_level_of_zeros_is_not_blamed_on_k(bs):
    with pytest.warns(skzi.exceptions.SeparationWarning, match="only test='permutation'"):
        NB(formula=f"f + s(x, by=f, bs='{bs}')").fit(X, y * (X["f"] != "c"))


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (skzi.ZIPoissonEM(), "counts"),
        (skzi.ZINegativeBinomialEM(cluster="g"), "counts"),
        (skzi.HurdleRegressor(random="g"), "positive counts"),
        (skzi.ZIBinomialRegressor(trials="trials"), "successes"),
        (skzi.TwoPartRegressor(dispersion_formula="s(u)", alpha=1e-3), "amounts"),
        (skzi.ZIBetaRegressor(), "shares"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")
def test_every_part_finds_its_curve(model, kind):
    response = WITH_ZEROS[kind]
    model = clone(model).set_params(formula="s(x) + f", zero_formula="s(z)").fit(X, response)
    for part, truth in (
        ("mean", np.sin(2 * np.pi * X["x"])),
        ("zero", 2 * np.cos(2 * np.pi * X["z"])),
    ):
        ((curve, stderr),) = curves(model, X, part)
        assert np.mean(abs(curve - truth + truth.mean()) < 3 * stderr) > 0.9
        assert np.corrcoef(curve, truth)[0, 1] > 0.9
    by_permutation = model.term_tests(X, response, "permutation", n_permutations=199)
    for tests in model.term_tests(), by_permutation:
        assert (tests["pvalue"].droplevel("part")[["s(x)", "s(z)"]] < 0.01).all()
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(again.predict_mean_interval(X), model.predict_mean_interval(X))
    pd.testing.assert_frame_equal(again.smooths_, model.smooths_)


@pytest.mark.filterwarnings("ignore::skzi.exceptions.SmallBasisWarning")
def test_weights_are_repeated_rows_and_an_offset_is_an_exposure():
    weights, model = np.arange(len(y)) % 3, NB(formula="s(x) + s(z, u, k=12)")
    repeated = clone(model).fit(X.loc[X.index.repeat(weights)], y.repeat(weights))
    model.fit(X, y, sample_weight=weights)
    np.testing.assert_allclose(model.predict_mean_interval(X), repeated.predict_mean_interval(X))
    offset, exposed = NB(formula="s(x) + offset(log(u))"), NB(formula="s(x)", exposure="u")
    np.testing.assert_allclose(offset.fit(X, y).predict(X), exposed.fit(X, y).predict(X))


def test_a_smooth_of_groups_is_a_random_intercept():
    counts = np.random.default_rng(5).poisson((y + 1) * (1 + X["g"] % 3))
    first, second = (NB(formula=f"s(x) + {g}").fit(X, counts) for g in ("s(g, bs='re')", "(1 | g)"))
    assert str(first.report()).count("g: sd(intercept)") == 1
    np.testing.assert_array_equal(first.predict(X), second.predict(X))


def test_tables_show_a_smooth_as_one_row_and_count_its_freedom():
    model, plain = NB(formula="s(x) + f").fit(X, y), NB(formula="f").fit(X, y)
    edf, text = model.smooths_["edf"].iloc[0], str(model.report())
    assert model.summary().index.tolist() == plain.summary().index.tolist()
    assert "smooths_" in str(model.summary()) and not hasattr(plain, "smooths_")
    assert "s(x)_" not in text and f"s(x)     {edf:.2f}" in text
    sizes = stats.compare_models({"smooth": model, "plain": plain})["n_params"]
    assert sizes["smooth"] - sizes["plain"] == pytest.approx(edf, abs=0.02)
    with pytest.raises(ValueError, match="a smooth is penalised"):
        stats.likelihood_ratio_test(plain, model)
    with pytest.raises(ValueError, match="a smooth, which OrdinalProbitGibbs"):
        skzi.OrdinalProbitGibbs(formula="s(x)").fit(X, y)


def test_means_carry_the_curves_uncertainty():
    model = NB(formula="s(x)").fit(X, y)
    means = model.marginal_means(X, {"x": [0.25, 0.75]})
    expected = model.predict_mean_interval(pd.DataFrame({"x": [0.25, 0.75]}))
    np.testing.assert_allclose(means[["ci_low", "ci_high"]], expected, rtol=1e-6)
    assert (means["ci_low"] < np.exp([2, 0])).all() and (np.exp([2, 0]) < means["ci_high"]).all()


def test_many_responses_have_each_their_own_smoothness():
    Y = pd.DataFrame({"wave": y, "flat": np.random.default_rng(6).poisson(2, len(y))})
    single = skzi.PoissonRegressor(formula="s(x) + f")
    model = skzi.MultiResponseRegressor(single).fit(X, Y)
    for k, name in enumerate(Y):
        alone = clone(single).fit(X, Y[name])
        np.testing.assert_allclose(model.predict(X)[:, k], alone.predict(X), rtol=1e-6)
        np.testing.assert_allclose(model.smooths_.loc[name], alone.smooths_, rtol=1e-6)
    pvalues = model.term_tests(X, Y, terms="s(x)", n_permutations=199, random_state=0)["pvalue"]
    assert pvalues.iloc[0] < 0.01 < pvalues.iloc[1]


@pytest.mark.filterwarnings("ignore::skzi.exceptions.InvalidTestWarning")
def test_many_sparse_curves_converge():
    X, _, responses = simulate(7, 600)
    model = NB(formula="s(x, by=factor(g %% 25), k=5) + factor(g %% 25)")
    assert model.fit(X, responses["counts"]).converged_
    assert model.predict(X).max() < 3 * responses["counts"].max()
