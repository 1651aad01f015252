"""Contrasts and the means of parts: against emmeans, closed forms and `predict`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skzi
from skzi._regression.questions.population import with_values
from skzi._regression.questions.quantities import Quantities
from skzi.exceptions import InvalidTestWarning, MisreadInputWarning

rng = np.random.default_rng(0)
X = pd.DataFrame({"a": rng.choice(list("uvw"), 600), "x": rng.normal(size=600)})
X = X.assign(hours=rng.uniform(1, 4, 600), n=rng.integers(2, 9, 600), g=np.arange(600) // 15)
ETA = 0.3 * X["x"].to_numpy() + 0.5 * (X["a"] == "w") + rng.normal(0, 0.6, 40)[X["g"]]
KEPT = rng.logistic(size=600) < 0.8 + 0.5 * X["x"] + rng.normal(0, 0.9, 40)[X["g"]]
COUNTS = (rng.poisson(X["hours"] * np.exp(ETA)) * KEPT).to_numpy()
AMOUNTS = (np.exp(ETA) * rng.gamma(3, 1 / 3, 600) * KEPT).to_numpy()
SUCCESSES = (rng.binomial(X["n"], 1 / (1 + np.exp(-ETA))) * KEPT).to_numpy()
BOTH_RANDOM = {"formula": "a + x + (1 | g)", "zero_formula": "x + (1 | g)"}


def assert_matches(table, expected):
    assert_allclose(table.iloc[:, 0], expected["estimate"], rtol=1e-4)
    assert_allclose(table["stderr"], expected["stderr"], rtol=1e-3)
    if "pvalue" in expected:
        assert_allclose(table["pvalue_adjusted"], expected["pvalue"], rtol=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        "reference_ratio",
        "pairwise_ratio",
        "consecutive_difference",
        "custom_ratio",
        "custom_difference",
    ],
)
def test_contrasts_within_levels_match_emmeans(load_data, load_reference, case):
    data, (kind, scale) = load_data("streams"), case.split("_")
    contrasts = {"ends": {"A": 1, "F": -0.5, "G": -0.5}} if kind == "custom" else kind
    model = skzi.PoissonRegressor(formula="count ~ spp * mined").fit(data)
    table = model.marginal_means(data, "spp", contrasts, within="mined", scale=scale)
    assert table.index.names[0] == "mined" and table.columns[0] == scale
    assert_matches(table, load_reference("means")["streams"][case])


@pytest.mark.parametrize("quantity", ["mean", "zero"])
def test_a_hurdles_parts_match_emmeans(load_data, load_reference, quantity):
    data = load_data("streams")
    model = skzi.HurdleRegressor(formula="count ~ spp * mined").fit(data)
    table = model.marginal_means(data, ["spp", "mined"], quantity=quantity)
    assert_matches(table, load_reference("means")["streams"][f"hurdle_{quantity}"])


def test_the_levels_of_an_ordinal_model_match_emmeans(load_data, load_reference):
    wine = load_data("wine")
    model = skzi.OrdinalLogit(formula="rating ~ temp + contact").fit(wine)
    table = model.marginal_means(wine, "temp", quantity="levels")
    assert table.index.names == ["temp", "level"]
    assert_matches(table, load_reference("means")["wine"]["levels"])
    assert model.marginal_effects(wine, quantity="levels")["effect"].sum() == pytest.approx(0)


def test_a_ratio_of_poisson_means_has_its_closed_form():
    model = skzi.PoissonRegressor(formula="a").fit(X, COUNTS)
    row = model.marginal_means(X, "a", "reference", scale="ratio").loc[("w", "u")]
    one, other = COUNTS[X["a"] == "w"], COUNTS[X["a"] == "u"]
    ratio, error = one.mean() / other.mean(), np.sqrt(1 / one.sum() + 1 / other.sum())
    ends = ratio * np.exp(stats.norm.ppf([0.025, 0.975]) * error)
    assert_allclose(row[["ratio", "z", "ci_low", "ci_high"]], [ratio, np.log(ratio) / error, *ends])


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (skzi.ZINegativeBinomialEM(formula="a + x", exposure="hours"), COUNTS),
        (skzi.HurdleRegressor(**BOTH_RANDOM), COUNTS),
        (skzi.ZIPoissonEM(**BOTH_RANDOM, exposure="hours"), COUNTS),
        (skzi.ZIBinomialRegressor(formula="a + x", trials="n"), SUCCESSES),
        (skzi.TwoPartRegressor(formula="a + x", cluster="g"), AMOUNTS),
        (skzi.TweedieRegressor(formula="a + x + (1 | g)"), AMOUNTS),
        (skzi.ZIBetaRegressor(formula="a + x"), AMOUNTS / (1 + AMOUNTS)),
        (skzi.OrdinalProbit(formula="a + x + (1 | g)"), np.minimum(COUNTS, 3)),
    ],
)
@pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")
def test_parts_follow_the_predictions(model, y):
    model.fit(X, y)
    rows = X[:60]

    def predicted(rows):
        means = model.predict(rows, conditional=False)
        zeros = model.predict_cdf(rows, [0], conditional=False)[:, 0]
        return {"mean": means, "zero": zeros, "positive": means / (1 - zeros)}

    up, down = (predicted(rows.assign(x=rows["x"] + step)) for step in (1e-3, -1e-3))
    for quantity, values in predicted(rows.assign(a="v")).items():
        row = model.marginal_means(rows, "a", quantity=quantity).loc["v"]
        assert row["mean"] == pytest.approx(values.mean(), rel=1e-5)
        assert row["ci_low"] < row["mean"] < row["ci_high"]
        effect = model.marginal_effects(rows, quantity=quantity).loc["x", "effect"]
        assert effect == pytest.approx((up[quantity] - down[quantity]).mean() / 2e-3, rel=1e-3)


@pytest.mark.parametrize("quantity", ["zero", "positive"])
def test_the_errors_of_parts_follow_the_numerical_delta_method(quantity):
    model = skzi.ZIPoissonEM(formula="a + x").fit(X, COUNTS)
    expected, fitted, slopes = model.marginal_means(X, "a", quantity=quantity), model._model, []
    covariance = model.covariance().to_numpy()
    for step in 1e-6 * np.eye(len(fitted.params)):
        model._model = replace(fitted, params=fitted.params + step)
        slopes.append(model.marginal_means(X, "a", quantity=quantity)["mean"] - expected["mean"])
    slopes = np.array(slopes).T / 1e-6
    assert_allclose(expected["stderr"], np.diag(slopes @ covariance @ slopes.T) ** 0.5, rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "y", "column"),
    [
        (skzi.HurdleRegressor(zero_formula="log(hours)", exposure="hours"), COUNTS, "hours"),
        (skzi.PoissonRegressor(formula="a + offset(log(hours))"), COUNTS, "hours"),
        (skzi.PoissonRegressor(exposure="hours"), COUNTS, "hours"),
        (skzi.ZIBinomialRegressor(zero_formula="n", trials="n"), SUCCESSES, "n"),
    ],
)
def test_an_amount_moves_with_its_column(model, y, column):
    model.set_params(formula=model.formula or "a").fit(X, y)
    expected = [model.predict(X.assign(**{column: value})).mean() for value in (1, 6)]
    assert_allclose(model.marginal_means(X, {column: [1, 6]})["mean"], expected)


def test_an_exposure_and_an_offset_have_the_same_effect():
    options = {"zero_formula": "log(hours)"}
    named = skzi.HurdleRegressor(formula="x", exposure="hours", **options).fit(X, COUNTS)
    offset = skzi.HurdleRegressor(formula="x + offset(log(hours))", **options).fit(X, COUNTS)
    assert_allclose(named.marginal_effects(X), offset.marginal_effects(X), rtol=1e-4)
    rates = named.marginal_means(X.assign(hours=1.0), {"x": [0]})
    assert_allclose(named.marginal_means(X, {"x": [0]}, exposure=1), rates)
    with pytest.raises(ValueError, match="and exposure= does too"):
        named.marginal_means(X, {"hours": [2, 3]}, exposure=1)
    with pytest.raises(ValueError, match="leave exposure= out"):
        skzi.plots.plot_mean_curve(named, X, "hours", exposure=1)
    with pytest.raises(ValueError, match="no exposure to set"):
        offset.marginal_means(X, {"x": [0]}, exposure=1)
    with pytest.warns(MisreadInputWarning, match="multiplies the formula's offset"):
        offset.predict(X, exposure=2)


def test_a_column_that_is_only_a_random_slope_moves_the_mean():
    y = np.random.default_rng(0).poisson(np.exp(1 + ETA[X["g"]].to_numpy() * X["x"]))
    model = skzi.PoissonRegressor(formula="a + (0 + x | g)").fit(X, y)
    expected = [model.predict(X.assign(x=value), conditional=False).mean() for value in (0, 2)]
    assert_allclose(model.marginal_means(X, {"x": [0, 2]})["mean"], expected)


def test_a_root_has_no_average_slope_at_zero():
    doses = X.assign(dose=np.maximum(X["x"], 0))
    model = skzi.PoissonRegressor(formula="sqrt(dose) + hours").fit(doses, COUNTS)
    with pytest.warns(InvalidTestWarning, match="infinitely steep where 'dose' is 0"):
        assert model.marginal_effects(doses)["effect"].isna().to_dict() == {
            "hours": False,
            "dose": True,
        }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrasts": "all"}, "'pairwise', 'reference'.* 'consecutive'"),
        ({"contrasts": {"c": {"u": 1, "z": -1}}}, "level 'z', but by has only 'u', 'v'"),
        ({"contrasts": {"c": [1, -1, 0]}}, "weights by level"),
        ({"contrasts": {"c": {"u": 0}}}, "no weight other than 0"),
        ({"scale": "ratio"}, "needs contrasts"),
        ({"contrasts": {"c": {"u": 1, "v": 1, "w": -1}}, "scale": "ratio"}, "must sum to 0"),
        ({"scale": "log"}, "'difference', 'ratio'"),
        ({"quantity": "levels"}, "needs an ordinal model"),
        ({"quantity": "rate"}, "'mean', 'zero', 'positive'"),
        ({"within": "a"}, "twice"),
        ({"within": "g"}, "in no term. The model uses 'a', 'x'"),
        ({"within": "x"}, r"within=\{'x'"),
    ],
)
def test_a_wrong_argument_lists_the_valid_ones(options, message):
    model = skzi.PoissonRegressor(formula="a + x").fit(X, COUNTS)
    with pytest.raises(ValueError, match=message):
        model.marginal_means(X, "a", **options)


@pytest.mark.parametrize("changes", [{0: 0.7}, {1: 2.5}, {2: 1}, {3: 7, 0: -1.0}, {4: 3.0}])
@pytest.mark.parametrize(
    "formula",
    [None, "poly(a, 2) * f + log(b) + g + a:b + offset(b) + (a | site)", "s(a, b) + f + g"],
)
def test_a_change_of_a_few_terms_is_that_of_the_whole_design(formula, changes):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=600), "b": rng.uniform(1, 2, 600)})
    X = X.assign(f=pd.Categorical(np.arange(600) % 3), g=pd.Categorical(np.arange(600) // 12))
    X = X.assign(days=rng.uniform(1, 2, 600), site=rng.integers(0, 20, 600))
    y = rng.poisson(8 * np.exp(np.sin(X["site"]) * (1 + X["a"] / 3) + np.cos(X["site"]) / 2))
    y *= rng.random(600) < 0.8
    model = skzi.ZIPoissonEM(formula=formula, zero_formula="b", exposure="days").fit(X, y)
    population = model._population(X, None, {})
    known = population.known | ({"exposure": np.full(600, changes[4])} if 4 in changes else {})
    whole = model._model.encode(with_values(population.table, changes), known)
    makers = [lambda: population.average(changes), lambda: population.average_of(whole)]
    both = Quantities.of(model._model, makers)
    assert_allclose(*both.values, rtol=1e-12)
    assert_allclose(*both.gradients, rtol=1e-9, atol=1e-12)


def test_means_ignore_the_values_that_they_replace():
    model, by = skzi.PoissonRegressor(formula="x + I(x^2) + a").fit(X, COUNTS), {"x": [0, 1]}
    assert_allclose(model.marginal_means(X.assign(x=1e9), by), model.marginal_means(X, by), 1e-12)
