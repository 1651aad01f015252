"""Formulas in the regressors, and in scikit-learn's tools."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skzi
from skzi import (
    NegativeBinomialRegressor,
    OrdinalLogit,
    OrdinalProbitGibbs,
    PoissonRegressor,
    ZIPoissonEM,
)
from skzi.exceptions import InvalidTestWarning, MisreadInputWarning, SkziWarning

N = 600
rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "x": rng.normal(size=N),
        "days": rng.uniform(1, 4, N),
        "kind": rng.choice(["a", "b", "c"], N),
        "kids": rng.integers(0, 4, N),
    }
)
RATE = np.exp(0.5 + 0.4 * X["x"] - 0.3 * X["x"] ** 2 + 0.6 * (X["kind"] == "b") * X["x"])
Y = pd.Series(rng.poisson(RATE * X["days"]) * (rng.random(N) < 0.7), name="count")
LEVELS = np.digitize(np.log(RATE) + 0.3 * rng.normal(size=N), [-0.2, 0.4, 0.8])


@pytest.mark.parametrize(
    "params",
    [
        {"formula": "art ~ fem*kid5 + ment + I(ment^2) | log(ment+1)"},
        {"formula": "fem*kid5 + poly(ment, 2)", "zero_formula": "~ log(ment + 1)"},
    ],
)
def test_pscl(params, load_data, load_reference):
    data, expected = load_data("biochemists"), load_reference("inference")["biochemists"]["formula"]
    model = skzi.ZINegativeBinomialEM(**params).fit(data, data["art"])
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-5)
    assert model.theta_ == pytest.approx(expected["theta"], rel=1e-4)


def test_a_factor_as_a_whole_and_its_means(load_data, load_reference):
    data, expected = load_data("streams"), load_reference("inference")["streams"]["terms"]
    model = skzi.ZINegativeBinomialEM(formula="count ~ spp + mined | mined").fit(
        data, data["count"]
    )
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-5)
    wald = model.term_tests().loc["count", "spp"]
    assert wald["statistic"] == pytest.approx(expected["wald_spp"], rel=1e-3) and wald["df"] == 6
    ratio = model.term_tests(data, data["count"], test="lr").loc["count", "spp"]
    assert ratio["statistic"] == pytest.approx(expected["likelihood_ratio_spp"], rel=1e-3)
    means = model.marginal_means(data, "spp")["mean"].to_dict()
    assert means == pytest.approx(expected["mean_with_every_row_set_to_spp"], rel=1e-3)


def test_clm(load_data, load_reference):
    data, expected = load_data("wine"), load_reference("inference")["wine"]["ordinal_logit"]
    model = OrdinalLogit(formula="rating ~ temp + contact").fit(data, data["rating"])
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-5)
    assert model.coef_names_.tolist() == ["temp_warm", "contact_yes"]


@pytest.mark.parametrize("estimator", [ZIPoissonEM, skzi.HurdleRegressor, OrdinalLogit])
def test_a_dot_gives_the_fit_without_a_formula(estimator):
    plain = estimator(categorical_features="kids").fit(X, Y)
    model = estimator(formula="count ~ .", categorical_features="kids").fit(X.assign(count=Y), Y)
    pd.testing.assert_frame_equal(model.summary(), plain.summary())
    assert_allclose(model.feature_importances_, [*plain.feature_importances_, 0])
    assert_allclose(model.predict(X), plain.predict(X))
    pd.testing.assert_frame_equal(model.marginal_effects(X), plain.marginal_effects(X))


def test_an_offset_is_an_exposure_and_stays_out_of_the_zero_part():
    model = ZIPoissonEM(formula="x + offset(log(days))").fit(X, Y)
    plain = ZIPoissonEM(exposure="days").fit(X[["x", "days"]], Y)
    assert model.loglik_ == pytest.approx(plain.loglik_, abs=1e-7)
    assert_allclose(model.predict(X), plain.predict(X[["x", "days"]]), rtol=1e-6)
    rows = model._rows(X)
    assert rows.parts["mean"].matrix is rows.parts["zero"].matrix


@pytest.mark.parametrize(
    "estimator, argument, base, attribute",
    [
        (ZIPoissonEM, "zero_formula", {"formula": "x"}, "zero_coef_"),
        (NegativeBinomialRegressor, "dispersion_formula", {"formula": "x"}, "dispersion_coef_"),
        (OrdinalLogit, "formula", {}, "coef_"),
    ],
)
def test_an_offset_in_any_part_shifts_its_coefficient(estimator, argument, base, attribute):
    plain = estimator(**base, **{argument: "x"}).fit(X, Y)
    shifted = estimator(**base, **{argument: "x + offset(x / 2)"}).fit(X, Y)
    assert_allclose(getattr(shifted, attribute), getattr(plain, attribute) - 0.5, atol=1e-4)
    assert_allclose(shifted.predict(X), plain.predict(X), rtol=1e-4)


def test_without_an_intercept():
    cells, usual = (ZIPoissonEM(formula=f).fit(X, Y) for f in ("0 + kind + x", "kind + x"))
    assert cells.intercept_ == 0 and cells.loglik_ == pytest.approx(usual.loglik_, abs=1e-7)
    assert_allclose(cells.coef_[:3], usual.intercept_ + np.r_[0, usual.coef_[:2]], atol=1e-5)
    through_zero = PoissonRegressor(formula="days - 1").fit(X, Y)
    assert through_zero.n_params_ == 1
    assert X["days"] @ (Y - through_zero.predict(X)) == pytest.approx(0, abs=1e-3)
    assert_allclose(PoissonRegressor(formula="0 + offset(x)").fit(X, Y).predict(X), np.exp(X["x"]))
    with pytest.warns(SkziWarning, match="cutpoints stand for it"):
        ordinal = OrdinalLogit(formula="0 + kind").fit(X, LEVELS)
    assert ordinal.coef_names_.tolist() == ["kind_b", "kind_c"]


def test_columns_that_no_formula_names_are_not_read():
    junk = X.assign(when=pd.Timestamp(0), notes=[[]] * N, gaps=np.nan, kids=np.inf)
    model = ZIPoissonEM(formula="x * kind").fit(junk, Y)
    expected = ZIPoissonEM(formula=". - when - notes - gaps - kids - days + x:kind").fit(junk, Y)
    assert_allclose(model.predict(X[["x", "kind"]]), expected.predict(junk))
    with pytest.warns(MisreadInputWarning, match="differ only in case"):
        PoissonRegressor(formula="kind").fit(X.assign(kind=X["kind"].replace("c", "A")), Y)


def test_a_column_with_a_role_is_a_term_only_if_it_is_named():
    model = ZIPoissonEM(formula=". - kids", zero_formula="log(days)", exposure="days").fit(X, Y)
    assert model.coef_names_.tolist() == ["x", "kind_b", "kind_c"]
    assert model.zero_coef_names_.tolist() == ["log(days)"]
    model = ZIPoissonEM(zero_formula="count ~ days", exposure="days").fit(X.assign(count=Y), Y)
    assert model.coef_names_.tolist() == ["x", "kind_b", "kind_c", "kids"]


def test_a_formula_for_one_part_and_columns_for_another():
    model = ZIPoissonEM(formula="x * kind", zero_features=["days"]).fit(X, Y)
    assert model.loglik_ == pytest.approx(ZIPoissonEM(formula="x * kind | days").fit(X, Y).loglik_)


def test_the_part_for_ones_follows_the_zero_part():
    shares = np.where(Y > 5, 1, Y / 6)
    model = skzi.ZIBetaRegressor(formula="x", zero_formula="log(days)").fit(X, shares)
    assert model.one_coef_names_.tolist() == ["log(days)"]
    assert model.fit(X, shares / 2).converged_


def test_containers_agree():
    model = ZIPoissonEM(formula="ns(x, 3) * kind + factor(kids) | 1")
    expected = model.fit(X, Y).predict(X)
    frame = pl.DataFrame(X.to_dict("list"))
    assert_allclose(model.fit(frame, pl.Series("count", Y.to_numpy())).predict(frame), expected)
    numbers = X[["x", "kids"]].to_numpy()
    expected = PoissonRegressor(formula="poly(x, 2) + factor(kids)").fit(X, Y).predict(X)
    for array in numbers, sparse.csr_array(numbers):
        model = PoissonRegressor(formula="poly(x0, 2) + factor(x1)").fit(array, Y)
        assert_allclose(model.predict(array), expected)


def test_names_and_levels_stay_text():
    levels = {"a": "__import__('os')", "b": "1) + (x", "c": "`~|"}
    odd = pd.DataFrame({"a + b": X["x"], "log(days)": X["kids"], "it's `k`": X["kind"].map(levels)})
    expected = PoissonRegressor(formula="x + kids + kind").fit(X, Y).loglik_
    for formula in ".", r"`a + b` + `log(days)` + `it's \`k\``":
        model = PoissonRegressor(formula=formula).fit(odd, Y)
        assert model.loglik_ == pytest.approx(expected)
        assert model.coef_names_[-1] == "it's `k`_`~|"


def test_formulas_are_candidates_in_a_search():
    true = "x + I(x^2) + x:I(kind == 'b') + offset(log(days)) | 1"
    search = GridSearchCV(
        make_pipeline(FunctionTransformer(), ZIPoissonEM()),
        {"zipoissonem__formula": ["1", "bs(x, df=4) | 1", true]},
        cv=KFold(3),
        error_score="raise",
    ).fit(X, Y)
    assert search.best_params_ == {"zipoissonem__formula": true}


@pytest.mark.parametrize(
    "params, requested",
    [
        ({"formula": "x | kind"}, True),
        ({"formula": "I(x > 1 | x < 0) + `a|b`", "random": []}, True),
        ({"formula": "x + (1 | "}, True),
        ({"formula": "x + (1 | kind) | x"}, False),
        ({"formula": "x | (1 | kind)"}, False),
        ({"dispersion_formula": "diag(x | kind)"}, False),
        ({"random": 0}, False),
    ],
)
def test_routed_groups_are_clusters_unless_there_are_random_effects(params, requested):
    requests = skzi.ZINegativeBinomialEM(**params).get_metadata_routing().fit.requests
    assert requests["groups"] is requested


def test_saved_models_hold_plain_values():
    formula = (
        "bs(x, 4) + poly(days, 2) + C(kind, sum) + cut(kids, 2) + offset(log(days)) | scale(x)"
    )
    model = ZIPoissonEM(formula=formula).fit(X, Y)
    saved = pickle.dumps(model)
    assert not any(name in saved for name in (b"skzi._", b"scipy", b"pandas"))
    assert_array_equal(pickle.loads(saved).predict(X), model.predict(X))


def test_effects_go_through_the_formula():
    model = ZIPoissonEM(formula="poly(x, 2) * kind + I(kids > 0) + log(days) | x").fit(X, Y)
    effects = model.marginal_effects(X)["effect"]

    def mean(**changes):
        return model.predict(X.assign(**changes)).mean()

    slope = (mean(x=X["x"] + 1e-5) - mean(x=X["x"] - 1e-5)) / 2e-5
    assert effects["x"] == pytest.approx(slope, rel=1e-6)
    assert effects["kind_c"] == pytest.approx(mean(kind="c") - mean(kind="a"))
    assert effects["kids_2"] == pytest.approx(mean(kids=2) - mean(kids=0))


def test_a_step_in_a_column_of_many_values_has_no_slope():
    model = PoissonRegressor(formula="I(x > 0) + days").fit(X, Y)
    with pytest.warns(InvalidTestWarning, match="moves in steps with 'x'"):
        effects = model.marginal_effects(X)["effect"]
    assert np.isnan(effects["x"]) and effects["days"] > 0


def test_a_factor_with_many_levels():
    frame = X.assign(farm=np.arange(N) % 50)
    model = PoissonRegressor(formula="x + factor(farm)").fit(frame, Y)
    plain = PoissonRegressor(count_features=["x", "farm"], categorical_features="farm")
    pd.testing.assert_frame_equal(model.summary(), plain.fit(frame, Y).summary())


@pytest.mark.parametrize(
    "model, message",
    [
        (ZIPoissonEM(formula="x", count_features=["x"]), "formula and count_features both"),
        (ZIPoissonEM(zero_formula="x", zero_features=[]), "zero_formula and zero_features both"),
        (ZIPoissonEM(formula="x | x", zero_features=["x"]), "formula and zero_features both"),
        (ZIPoissonEM(formula="x | x", zero_formula="x"), "both after the . of formula and in"),
        (ZIPoissonEM(formula="x | x | x"), "only one"),
        (PoissonRegressor(formula="x + 1 | kind"), "random term goes in brackets"),
        (ZIPoissonEM(zero_formula="dys"), "^zero_formula .*nearest name to 'dys' is 'days'"),
        (ZIPoissonEM(zero_formula="~0"), "no term and no intercept"),
        (ZIPoissonEM(formula="kids ~ x"), "response 'kids', but y is the column 'count'"),
        (ZIPoissonEM(formula="count ~ x + log1p(count)"), "response 'count' among its terms"),
        (ZIPoissonEM(formula="log(count) ~ x"), "only a name may stand"),
        (ZIPoissonEM(formula="cbind(count, kids) ~ x"), "trials="),
        (
            skzi.HurdleRegressor(distribution="poisson", formula="x", dispersion_formula="x"),
            "dispersion_formula chooses terms, but .* no dispersion part",
        ),
        (OrdinalProbitGibbs(formula="x + (1 | kind)"), "random term, which OrdinalProbitGibbs"),
        (OrdinalProbitGibbs(formula="x + offset(days)"), "an offset"),
        (OrdinalProbitGibbs(formula="x", force_in="days"), "'days', but the formula has no such"),
        (OrdinalProbitGibbs(formula="x", force_in="x:kind"), "no such term. Its terms are 'x'"),
    ],
)
def test_errors(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X.assign(count=Y), Y)


@pytest.mark.filterwarnings("ignore::skzi.exceptions.NotConvergedWarning")
class TestSampler:
    options = {"n_draws": 200, "n_warmup": 100, "n_chains": 1, "random_state": 0}

    def test_a_dot_gives_the_same_draws(self):
        plain = OrdinalProbitGibbs(force_in="kids", **self.options).fit(X, LEVELS)
        model = OrdinalProbitGibbs(formula=".", force_in=[3], **self.options).fit(X, LEVELS)
        assert_array_equal(model.coef_draws_, plain.coef_draws_)
        assert_array_equal(model.predict(X[:5]), plain.predict(X[:5]))
        pd.testing.assert_frame_equal(model.top_models(), plain.top_models())

    def test_terms_move_whole(self):
        formula = "x * kind + I(x^2) + poly(days, 2) + log1p(kids) + kids:days"
        model = OrdinalProbitGibbs(formula=formula, force_in=["kind", "kids"], **self.options)
        included = pd.DataFrame(model.fit(X, LEVELS).coef_draws_[0] != 0, columns=model.coef_names_)
        assert included["poly(days, 2)_1"].equals(included["poly(days, 2)_2"])
        best = ("x", "kind", "I(x^2)", "log1p(kids)", "x:kind")
        assert model.top_models(1)["features"][0] == best
        with_days = included[["poly(days, 2)_1", "kids:days"]].any(axis=1).mean()
        assert 0 < with_days < 0.5
        assert_allclose(model.feature_importances_, [1, with_days, 1, 1])

    def test_a_term_is_forced_in_however_it_is_spelt(self):
        model = OrdinalProbitGibbs(
            formula="x + days * kids", force_in="kids : days", **self.options
        )
        shares = model.fit(X, LEVELS).inclusion_probabilities_
        assert shares[3] == 1 and shares[1:3].max() < 0.9
