"""Empty cells, nested factors and levels of zeros: what is NaN, what stays, what is profiled."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn import clone

import skzi
from skzi._regression.questions.remnant import KEPT_ROWS
from skzi.exceptions import RedundantColumnWarning, SeparationWarning

CRITICAL = stats.chi2.ppf(0.95, 1)


def survey(fault, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.choice(list("uvw"), 360), "b": rng.choice(["no", "yes"], 360)})
    X = X.assign(x=rng.normal(size=360), g=np.arange(360) // 12)
    eta = 1 + 0.3 * X["x"] + 0.4 * (X["b"] == "yes") + rng.normal(0, 0.4, 30)[X["g"]]
    y = rng.poisson(np.exp(eta)) * (rng.random(360) > 0.3)
    in_cell = ((X["a"] == "u") & (X["b"] == "yes")).to_numpy()
    if fault == "nested":
        return X.assign(b=np.where(X["a"] == "u", "no", "yes")), y
    return (X[~in_cell], y[~in_cell]) if fault == "empty" else (X, y * ~in_cell)


def answers(model, X, y):
    """By labels that do not depend on the order of the levels."""
    grid = {"a": list("uvw"), "b": ["no", "yes"]}
    rows = pd.MultiIndex.from_product([*grid.values(), [0.5], [3]], names=X.columns).to_frame()
    found = [
        model.marginal_means(X, grid),
        model.marginal_means(X, {"a": grid["a"]}, "pairwise"),
        model.marginal_means(X, {"b": grid["b"]}, "reference", within={"a": grid["a"]}),
        model.marginal_effects(X).loc[["x"]],
        model.term_tests(),
        model.predict(rows),
        model.predict_mean_interval(rows),
    ]
    return [np.asarray(each, dtype=float) for each in found]


@pytest.mark.parametrize("fault", ["empty", "nested", "zeros"])
@pytest.mark.parametrize(
    "model",
    [
        skzi.NegativeBinomialRegressor(),
        skzi.ZIPoissonEM(zero_formula="1"),
        skzi.HurdleRegressor(),
        skzi.OrdinalLogit(),
        skzi.PoissonRegressor(cluster="g"),
        skzi.PoissonRegressor(random="g"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::skzi.exceptions.SkziWarning")
def test_no_answer_depends_on_the_order_of_the_levels(model, fault):
    X, y = survey(fault)
    terms = "a + b + x" if fault == "nested" else "a * b + x"
    model = clone(model).set_params(formula=terms + " + (1 | g)" * bool(model.random), random=None)
    results = []
    for a, b in ("uvw", ["no", "yes"]), ("wuv", ["yes", "no"]):
        ordered = X.assign(a=pd.Categorical(X["a"], list(a)), b=pd.Categorical(X["b"], b))
        results.append(answers(model.fit(ordered, y), ordered, y))
    for one, other in zip(*results, strict=True):
        assert_allclose(one, other, rtol=5e-3, atol=1e-4)
    assert np.isfinite(results[0][0][:, 0]).sum() == {"empty": 5, "nested": 3, "zeros": 6}[fault]


def test_an_empty_cell_is_named_and_the_rest_stays():
    X, y = survey("empty")
    with pytest.warns(RedundantColumnWarning):
        model = skzi.PoissonRegressor(formula="a * b").fit(X, y)
    with pytest.warns(RedundantColumnWarning, match=r"do not determine \('u', 'yes'\)"):
        means = model.marginal_means(X, ["a", "b"])
    cells = pd.Series(y, X.index).groupby([X["a"], X["b"]])
    assert_allclose(means["mean"].dropna(), cells.mean())
    assert_allclose(means["stderr"].dropna(), np.sqrt(cells.sum()) / cells.size(), rtol=1e-6)
    with pytest.warns(RedundantColumnWarning, match=r"prediction for row\(s\) 1"):
        predicted = model.predict(pd.DataFrame({"a": "u", "b": ["no", "yes"]}))
    assert np.isnan(predicted).tolist() == [False, True]
    assert model.term_tests()["df"].tolist() == [2, 1, 1]


@pytest.mark.parametrize("test", ["wald", "lr"])
def test_a_factor_that_another_determines_has_no_test(test):
    X, y = survey("nested")
    with pytest.warns(RedundantColumnWarning):
        model = skzi.PoissonRegressor(formula="b + a").fit(X, y)
    with pytest.warns(RedundantColumnWarning, match="The other terms determine"):
        tests = model.term_tests(X, y, test)
    assert tests["df"].tolist() == [0, 1] and tests["pvalue"].isna().tolist() == [True, False]


@pytest.mark.parametrize("zeros", ["a", "z"])
def test_four_zeros_beside_a_rate_have_their_closed_forms(zeros):
    X, y = pd.DataFrame({"level": ["m"] * 40 + [zeros] * 4}), np.repeat([1, 0], [12, 32])
    with pytest.warns(SeparationWarning):
        model = pickle.loads(pickle.dumps(skzi.PoissonRegressor().fit(X, y)))
    mean = model.marginal_means(X, "level").loc[zeros]
    assert_allclose(mean, [0, np.nan, 0, CRITICAL / 2 / 4], rtol=1e-3)
    # With the rates in the ratio r, the likelihood ratio is 2 * 12 * log(1 + 4 r / 40).
    pvalue, highest = stats.chi2.sf(24 * np.log(1.1), 1), 10 * np.expm1(CRITICAL / 24)
    row = model.marginal_means(X, {"level": ["m", zeros]}, "reference", scale="ratio").iloc[0]
    assert_allclose(row[["ratio", "pvalue", "ci_low", "ci_high"]], [0, pvalue, 0, highest], 1e-3)
    for table in model.summary(), model.term_tests(), model.marginal_effects(X):
        assert table["pvalue"].iloc[-1] == pytest.approx(pvalue, rel=1e-3)


@pytest.mark.parametrize("n_rows", [120, 4000])
@pytest.mark.parametrize(
    ("model", "random"),
    [
        (skzi.NegativeBinomialRegressor(), ""),
        (skzi.ZIPoissonEM(zero_formula="1"), ""),
        (skzi.PoissonRegressor(), " + (1 | g)"),
    ],
)
def test_the_profile_is_that_of_whole_fits(model, random, n_rows):
    """A large fit keeps only some of its rows for that."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "g": np.arange(n_rows) % 12})
    X["rare"] = 1.0 * (np.arange(n_rows) < 5)
    rate = np.exp(0.7 + 0.4 * X["x"] + rng.normal(0, 0.5, 12)[X["g"]])
    y = rng.poisson(rate) * (rng.random(n_rows) > 0.3) * (1 - X["rare"])
    with pytest.warns(SeparationWarning):
        whole = clone(model).set_params(formula="x + rare" + random).fit(X, y)
    held = clone(model).set_params(formula="x + offset(shift)" + random)

    def ratio(coef):
        return 2 * (whole.loglik_ - held.fit(X.assign(shift=coef * X["rare"]), y).loglik_)

    row = whole.summary("model").loc[("count", "rare")]
    assert row["ci_low"] == -np.inf
    # With random effects, the rows that were not kept are only roughly independent of the others.
    error = 0.05 if random and n_rows > KEPT_ROWS else 0.01
    assert ratio(row["ci_high"]) == pytest.approx(CRITICAL, rel=error)
    assert stats.chi2.isf(row["pvalue"], 1) == pytest.approx(ratio(0), rel=error)
    assert len(pickle.dumps(whole)) < 80_000


def test_a_difference_from_a_level_of_failures_has_its_profile_interval():
    X, y = pd.DataFrame({"level": np.repeat(["a", "b"], [40, 3])}), np.repeat([1, 0], [12, 31])
    with pytest.warns(SeparationWarning):
        row = skzi.BinomialRegressor().fit(X, y).marginal_means(X, "level", "pairwise").iloc[0]

    def loss(a, b):
        return -2 * (stats.binom.logpmf(12, 40, a) + stats.binom.logpmf(0, 3, b))

    for end in row["ci_low"], row["ci_high"]:
        bounds = max(-end, 0), min(1 - end, 1)
        least = optimize.minimize_scalar(lambda b, d=end: loss(b + d, b), bounds=bounds).fun
        assert least - loss(0.3, 0) == pytest.approx(CRITICAL, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"cluster": "g"}])
def test_a_cell_of_zeros_leaves_the_main_effects_their_tests(options):
    X, y = survey("zeros")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeparationWarning)
        tests = skzi.PoissonRegressor(formula="a * b", **options).fit(X, y).term_tests()
    additive = skzi.PoissonRegressor(formula="a + b", **options).fit(X, y)
    expected = additive.term_tests() if options else additive.term_tests(X, y, test="lr")
    assert_allclose(tests["statistic"][:2], expected["statistic"], rtol=1e-3)


def test_with_clusters_a_level_of_zeros_gets_nan_and_a_warning():
    X, y = survey("zeros")
    with pytest.warns(SeparationWarning):
        model = skzi.PoissonRegressor(formula="a * b", cluster="g").fit(X, y)
    with pytest.warns(SeparationWarning, match="does not hold with clusters"):
        table = model.marginal_means(X, "b", "reference", within="a")
    assert table["pvalue"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize("order", ["abc", "bac", "cab"])
@pytest.mark.parametrize("estimator", [skzi.HurdleRegressor, skzi.TwoPartRegressor])
def test_behind_a_hurdle_a_level_of_zeros_is_an_empty_cell(estimator, order):
    X = pd.DataFrame({"h": pd.Categorical(np.repeat(list("abc"), [20, 20, 4]), list(order))})
    y = [0, 1, 2, 1] * 5 + [0, 8, 9, 10] * 5 + [0] * 4
    with pytest.warns(SeparationWarning):
        constant, varying = estimator(zero_features=[]).fit(X, y), estimator().fit(X, y)
    assert_allclose(varying.predict(X[::20]), [1, 6.75, 0], atol=1e-4)
    with pytest.warns(RedundantColumnWarning, match=r"prediction for row\(s\) 2"):
        assert np.isnan(constant.predict(X[::20])).tolist() == [False, False, True]
    with pytest.warns(RedundantColumnWarning):
        assert constant.variance_explained(X).isna().all()


def test_two_means_of_zero_do_not_differ():
    X, y = pd.DataFrame({"h": ["bog"] * 40 + ["road"] * 4, "x": [0, 1] * 22}), [1, 4] * 20 + [0] * 4
    with pytest.warns(SeparationWarning):
        table = skzi.PoissonRegressor().fit(X, y).marginal_means(X, "x", "reference", within="h")
    assert_allclose(table[["difference", "pvalue", "ci_low"]].iloc[1], [0, 1, 0])
    assert table["pvalue"].iloc[0] < 1e-6 and table["ci_high"].iloc[1] > 0


def test_a_response_of_zeros_alone_gives_no_exact_mean():
    X = survey("empty")[0]
    with pytest.warns(skzi.exceptions.BoundaryWarning):
        model = skzi.PoissonRegressor().fit(X, np.zeros(len(X)))
    assert model.marginal_means(X, "a")["ci_high"].isna().all()
