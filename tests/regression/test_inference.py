"""Errors, tests and means against R, against refits, and against the numerical delta method."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skzi
from skzi.exceptions import FewGroupsWarning, InvalidTestWarning, WeightWarning
from skzi.stats import check_fit, compare_models, likelihood_ratio_test, parallel_slopes_test

rng = np.random.default_rng(0)
X = pd.DataFrame({"a": rng.normal(size=400), "kind": rng.choice(list("uvw"), 400)})
rate = np.exp(1.2 + 0.4 * X["a"] + 0.3 * (X["kind"] == "w")) * rng.gamma(4, 1 / 4, 400)
y = rng.poisson(rate) * (rng.random(400) > 0.3)
SITES = np.arange(400) % 10


@pytest.fixture(scope="module")
def reference(load_reference):
    return load_reference("inference")


@pytest.mark.parametrize("survey", ["streams", "salamanders"])
def test_terms_and_means_match_r(load_data, reference, survey):
    data, expected = load_data(survey), reference[survey]["terms"]
    model = skzi.ZINegativeBinomialEM(count_features=["spp", "mined"], zero_features=["mined"])
    model.fit(data, data["count"])
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-5)
    for test, name in ("wald", "wald_spp"), ("lr", "likelihood_ratio_spp"):
        statistic, df, pvalue = model.term_tests(data, data["count"], test).loc["count", "spp"]
        assert (statistic, df) == pytest.approx((expected[name], expected["df"]), rel=1e-3)
        assert pvalue == pytest.approx(stats.chi2.sf(statistic, 6))
    means = model.marginal_means(data, "spp")["mean"].to_dict()
    assert means == pytest.approx(expected["mean_with_every_row_set_to_spp"], rel=1e-3)


@pytest.mark.parametrize("scale", [1, 1e-7])
def test_sampling_weights_match_r_on_any_scale(load_data, reference, scale):
    data, weights = load_data("biochemists"), 200 + 100 * (np.arange(1, 916) % 29)
    model = skzi.ZIPoissonEM(
        count_features=["fem", "ment"], zero_features=["ment"], weight_type="sampling"
    )
    table = model.fit(data, data["art"], sample_weight=weights * scale).summary("sandwich")
    expected = reference["biochemists"]["survey_weights"]["stderr"]
    assert_allclose(table["stderr"], list(expected.values()), 1e-3)
    assert model.summary().attrs["cov_type"] == "sandwich" and np.isnan(model.aic_)


def test_ordinal_tests_match_r(load_data, reference):
    wine, expected = load_data("wine"), reference["wine"]["ordinal_probit"]
    features = wine[["temp", "contact"]]
    model = skzi.OrdinalProbit().fit(features, wine["rating"])
    table = parallel_slopes_test(model, features, wine["rating"])
    assert table["statistic"].to_dict() == pytest.approx(
        expected["parallel_slopes_likelihood_ratio"], rel=1e-3
    )
    assert table["df"].tolist() == [3, 3]
    with pytest.warns(FewGroupsWarning, match="9 clusters.*jackknife"):
        table = model.fit(features, wine["rating"], groups=wine["judge"]).summary("cluster")
    assert_allclose(
        table["stderr"][:2], list(expected["cluster_stderr_by_judge_polr"].values()), 1e-3
    )


@pytest.mark.parametrize("n_sites", [10, 50])
def test_a_term_that_rests_on_one_cluster_gets_no_error(n_sites):
    sites = np.arange(400) % n_sites
    model = skzi.PoissonRegressor().fit(X.assign(pilot=sites == 3), y + 1, groups=sites)
    with pytest.warns(FewGroupsWarning, match=r"determines 'pilot_True' \(count part\), so"):
        assert model.summary()["stderr"].isna().tolist() == [False] * 4 + [True]
    model.fit(X.assign(site=pd.Categorical(sites)), y + 1, groups=sites)
    with pytest.warns(FewGroupsWarning, match="site_1"):
        assert model.summary().dropna().loc["count"].index.tolist() == ["a", "kind_v", "kind_w"]


def test_a_likelihood_that_is_not_concave_without_one_site_keeps_its_errors(load_data):
    data = load_data("salamanders")
    model = skzi.ZINegativeBinomialEM(formula="spp * mined + poly(DOY, 2) | mined", cluster="site")
    stderr = model.fit(data, data["count"]).summary()["stderr"]
    with pytest.warns(FewGroupsWarning, match="23 clusters"):
        assert (stderr > model.summary("cluster")["stderr"]).all()


def test_a_cluster_that_holds_nearly_all_information_is_left_out_by_a_whole_fit():
    sites, plain = np.arange(400) < 8, skzi.PoissonRegressor(count_features=[])
    counts = np.where(sites, 1, y + 1)
    whole = np.log(counts.mean())
    changes = [np.log(counts[rest].mean()) - whole for rest in (sites, ~sites)]
    with pytest.warns(FewGroupsWarning, match="Two or three clusters"):
        stderr = plain.fit(X, counts, groups=sites).summary()["stderr"].iloc[0]
    assert stderr == pytest.approx(np.linalg.norm(changes) / np.sqrt(2), rel=1e-4)


def test_everything_follows_the_chosen_errors():
    model = skzi.ZIPoissonEM(zero_features=[]).fit(X, y, groups=SITES)
    for cov_type in "auto", "model", "sandwich":
        table, tests = model.summary(cov_type), model.term_tests(cov_type=cov_type)
        assert tests.loc[("count", "a"), "pvalue"] == pytest.approx(
            table.loc[("count", "a"), "pvalue"]
        )
        effects = model.marginal_effects(X, cov_type)
        pairs = model.marginal_means(X, "kind", "pairwise", cov_type=cov_type)
        assert_allclose(pairs.loc["u", "pvalue"], effects["pvalue"][1:])
        means = model.marginal_means(X[:1], {"a": X["a"][0]}, cov_type=cov_type)
        assert_allclose(
            means[["ci_low", "ci_high"]], model.predict_mean_interval(X[:1], cov_type=cov_type)
        )
        tables = [tests, effects, pairs, means, model.ratios(cov_type), model.covariance(cov_type)]
        assert {each.attrs["cov_type"] for each in tables} == {table.attrs["cov_type"]}


def test_means_and_contrasts_follow_the_numerical_delta_method():
    model = skzi.HurdleRegressor(distribution="negbin").fit(X, y)
    weights, by = 1 + np.arange(400) % 3, {"kind": None, "a": [-1, 1]}
    table = model.marginal_means(X, by, sample_weight=weights)
    pairs = model.marginal_means(X, by, "pairwise", sample_weight=weights)
    fitted, covariance = model._model, model.covariance().to_numpy()

    def means(shift):
        model._model = replace(fitted, params=fitted.params + shift)
        predictions = [model.predict(X.assign(kind=kind, a=a)) for kind, a in table.index]
        return np.average(predictions, axis=1, weights=weights)

    jacobian = np.array([means(h) - means(-h) for h in 1e-5 * np.eye(len(covariance))]) / 2e-5
    joint = jacobian.T @ covariance @ jacobian
    assert_allclose(table["mean"], means(0))
    assert_allclose(table["stderr"], np.sqrt(joint.diagonal()), rtol=1e-6)
    i, j = np.triu_indices(6, 1)
    assert_allclose(pairs["difference"], means(0)[i] - means(0)[j])
    assert_allclose(pairs["stderr"] ** 2, joint[i, i] + joint[j, j] - 2 * joint[i, j], rtol=1e-6)
    assert_allclose(
        pairs["pvalue_adjusted"], sm.stats.multipletests(pairs["pvalue"], method="holm")[1]
    )


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("a", r"by=\{'a': \["),
        ({"kind": ["z"]}, "no level 'z'"),
        ("knd", "'kind'"),
        ({"a": ["x"]}, "finite"),
    ],
)
def test_means_by_what_cannot_be_set(by, message):
    with pytest.raises(ValueError, match=message):
        skzi.PoissonRegressor().fit(X, y).marginal_means(X, by)


def test_sampling_weights_are_refused_where_a_likelihood_is_needed():
    weights = 0.5 + np.arange(400) % 2
    with pytest.warns(WeightWarning, match="weight_type='sampling'"):
        skzi.OrdinalLogit().fit(X, y, sample_weight=weights)
    model = skzi.OrdinalLogit(weight_type="sampling").fit(X, y, sample_weight=weights)
    for call in (
        lambda: model.summary("model"),
        lambda: model.term_tests(X, y, "lr", sample_weight=weights),
        lambda: compare_models({"one": model}),
        lambda: likelihood_ratio_test(model, model),
        lambda: parallel_slopes_test(model, X, y),
        lambda: check_fit(model, X, y),
    ):
        with pytest.raises(ValueError, match="true likelihood"):
            call()


def test_equal_rows_do_not_merge_their_sampling_weights():
    weights, few = 1.0 + np.arange(400) % 5, X[["kind"]]
    ours = skzi.PoissonRegressor(weight_type="sampling").fit(few, y, sample_weight=weights)
    design = sm.add_constant(pd.get_dummies(few, drop_first=True, dtype=float))
    peer = sm.GLM(y, design, sm.families.Poisson(), var_weights=weights).fit(cov_type="HC0")
    assert_allclose(ours.summary("sandwich")["stderr"], peer.bse, rtol=1e-6)


def test_refits_insist_on_the_training_data_and_mind_clusters():
    days = 1 + np.arange(400) % 2
    model = skzi.PoissonRegressor().fit(X, y, exposure=days, groups=SITES)
    with pytest.raises(ValueError, match="exposure"):
        model.term_tests(X, y, "lr")
    with pytest.warns(InvalidTestWarning, match="clusters"):
        table = model.term_tests(X, y, "lr", exposure=days)
    smaller = skzi.PoissonRegressor(count_features=["a"]).fit(X, y, exposure=days)
    assert table.loc[("count", "kind"), "statistic"] == pytest.approx(
        2 * (model.loglik_ - smaller.loglik_)
    )


def test_comparing_models():
    models = {
        "poisson": skzi.PoissonRegressor().fit(X, y),
        "zinb": make_pipeline(FunctionTransformer(), skzi.ZINegativeBinomialEM()).fit(X, y),
        "hurdle": skzi.HurdleRegressor(distribution="negbin").fit(X, y),
    }
    table = compare_models(models)
    assert table.index[-1] == "poisson" and table.loc["poisson", "aic"] == models["poisson"].aic_
    assert_allclose(
        table["weight"], np.exp(-table["delta_aic"] / 2) / np.exp(-table["delta_aic"] / 2).sum()
    )
    for other in (
        {"X": X[1:], "y": y[1:]},
        {"X": X, "y": y[::-1]},
        {"X": X, "y": y, "sample_weight": 2},
    ):
        with pytest.raises(ValueError, match="different data"):
            compare_models({**models, "other": skzi.PoissonRegressor().fit(**other)})


def test_the_likelihood_ratio_knows_its_boundaries():
    plain, dispersed = skzi.PoissonRegressor().fit(X, y), skzi.NegativeBinomialRegressor().fit(X, y)
    fewer = skzi.PoissonRegressor(count_features=["a"]).fit(X, y)
    inflated = skzi.ZINegativeBinomialEM(zero_features=[]).fit(X, y)
    result = likelihood_ratio_test(fewer, plain)
    assert (result.df, result.boundary) == (2, False)
    assert result.pvalue == pytest.approx(stats.chi2.sf(2 * (plain.loglik_ - fewer.loglik_), 2))
    result = likelihood_ratio_test(dispersed, inflated)
    assert result.pvalue == pytest.approx(
        skzi.stats.zero_inflation_test(y, X, distribution="negbin").pvalue, rel=1e-5, abs=0
    )
    result = likelihood_ratio_test(fewer, dispersed)
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, [2, 3]).mean(), abs=0)
    for pair, message in [
        ((plain, fewer), "smaller one first"),
        ((plain, skzi.HurdleRegressor().fit(X, y)), "not nested"),
        ((plain, skzi.ZIPoissonEM().fit(X, y)), "zero_inflation_test"),
        ((fewer, skzi.PoissonRegressor(alpha=1).fit(X, y)), "alpha=0"),
    ]:
        with pytest.raises(ValueError, match=message):
            likelihood_ratio_test(*pair)
    with pytest.warns(InvalidTestWarning, match="nested"):
        likelihood_ratio_test(fewer, skzi.PoissonRegressor(count_features=["kind"]).fit(X, y))


def test_check_fit_tells_a_wrong_model_from_the_right_one():
    options = {"n_simulations": 39, "random_state": 0}
    wrong = check_fit(skzi.PoissonRegressor().fit(X, y), X, y, **options)
    assert (wrong["pvalue"] <= 0.05).all() and (wrong["statistic"] > wrong["simulated"]).all()
    right = skzi.HurdleRegressor(distribution="negbin").fit(X, y)
    table = check_fit(right, X, y, **options)
    assert (table["pvalue"] > 0.05).all() and table.loc["zeros", "pvalue"] == 1
    pd.testing.assert_frame_equal(check_fit(right, X, y, n_jobs=2, **options), table)
    # On other data the model is taken as it is, not fitted to them.
    assert check_fit(right, X, y * (X["a"] > 0), **options).loc["zeros", "pvalue"] == 0.05


def test_check_fit_takes_frequencies_and_labels():
    grade = pd.Series(pd.Categorical.from_codes(np.minimum(y, 2), list("zyx"), ordered=True))
    weights, options = np.arange(400) % 3, {"n_simulations": 9, "random_state": 0}
    model, rows = (
        skzi.OrdinalProbit().fit(X, grade, sample_weight=weights),
        np.arange(400).repeat(weights),
    )
    repeated = check_fit(model, X.iloc[rows], grade.iloc[rows], **options)
    assert_allclose(check_fit(model, X, grade, sample_weight=weights, **options), repeated)
    with pytest.raises(ValueError, match="fitted with weights"):
        check_fit(model, X, grade)


def test_parallel_slopes_with_clusters_ignore_copies_of_rows():
    grade, rows = np.minimum(y // 2, 2), np.arange(400).repeat(5)
    once = parallel_slopes_test(skzi.OrdinalLogit().fit(X, grade), X, grade)
    copies = X.iloc[rows].assign(row=rows)
    model = skzi.OrdinalLogit(cluster="row").fit(copies, grade[rows])
    assert_allclose(
        parallel_slopes_test(model, copies, grade[rows])["statistic"], once["statistic"], rtol=0.3
    )


def test_a_density_does_not_compare_with_a_probability():
    models = {
        "count": skzi.HurdleRegressor().fit(X, y),
        "amount": skzi.TwoPartRegressor().fit(X, y),
    }
    with pytest.raises(ValueError, match="density"):
        compare_models(models)


def test_main_effects_are_tested_without_their_interaction():
    full = skzi.PoissonRegressor(formula="a * kind").fit(X, y)
    additive = skzi.PoissonRegressor(formula="a + kind").fit(X, y)
    exact = full.term_tests(X, y, "lr")
    assert_allclose(exact[:2], additive.term_tests(X, y, "lr"), rtol=1e-6)
    assert exact["statistic"].iloc[2] == pytest.approx(2 * (full.loglik_ - additive.loglik_))
    # Wald's test does not depend on the origin of the column, or on the reference level.
    moved = X.assign(a=X["a"] + 50, kind=X["kind"].replace("u", "z"))
    assert_allclose(clone(full).fit(moved, y).term_tests(), full.term_tests(), rtol=1e-6)


def test_a_column_that_moves_in_steps_has_no_slope():
    model = skzi.PoissonRegressor(formula="I(a > 0) + kind").fit(X, y)
    with pytest.warns(InvalidTestWarning, match="steps with 'a'"):
        assert model.marginal_effects(X)["effect"].isna().tolist() == [True, False, False]
