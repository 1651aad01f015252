"""Tests across many responses: their tables, error rates and power."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skzi
from skzi import MultiResponseRegressor, NegativeBinomialRegressor, PoissonRegressor
from skzi._regression.questions.permutation import draws
from skzi.exceptions import InvalidTestWarning, LowPowerWarning
from skzi.plots import plot_response_effects, plot_volcano

pytestmark = pytest.mark.filterwarnings("ignore::skzi.exceptions.ResponseWarning")


def study(n_responses, effects=0.0, n_rows=60, seed=0):
    """Lognormal rates, which no law here fits."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"group": np.arange(n_rows) % 3 == 0, "age": rng.normal(size=n_rows)})
    eta = rng.normal(0.5, 1, n_responses) + X[["group"]].to_numpy() * effects
    return X, rng.poisson(np.exp(eta + rng.normal(size=(n_rows, n_responses))))


@pytest.mark.parametrize("test", ["permutation", "lr"])
def test_a_response_s_tests_are_those_of_its_own_model(test):
    X, Y = study(5, 0.7)
    Y[np.random.default_rng(0).random(Y.shape) < 0.3] = 0
    single = skzi.HurdleRegressor(formula="group * age", zero_formula="group")
    model = MultiResponseRegressor(single).fit(X, Y)
    table = model.term_tests(X, Y, test, random_state=3)
    assert table.index.names == ["response", "part", "term"]
    assert table.loc[0].index[-1] == ("joint", "group")
    alone = model.estimator(2).term_tests(X, Y[:, 2], test, random_state=3)
    assert_allclose(table.loc[2].loc[alone.index, alone.columns], alone, rtol=1e-5)
    by_part = table.xs("group", level="term")["statistic"].unstack()
    assert_allclose(by_part["joint"], by_part["count"] + by_part["zero"], rtol=1e-5)
    for _, rows in table.groupby(["part", "term"]):
        assert_allclose(rows["pvalue_adjusted"], stats.false_discovery_control(rows["pvalue"]))
    # The estimate of a main effect is that of the model in which it is tested.
    without = skzi.HurdleRegressor(formula="group + age").fit(X, Y[:, 2])
    assert table.loc[(2, "count", "group"), "coef"] == pytest.approx(without.coef_[0], abs=1e-5)


def test_permutations_hold_where_wald_s_test_does_not():
    X, Y = study(1500)
    model = MultiResponseRegressor(NegativeBinomialRegressor()).fit(X, Y)
    rates = {
        test: (model.term_tests(X, Y, test, terms="group", random_state=0)["pvalue"] <= 0.05).mean()
        for test in ("permutation", "wald")
    }
    assert abs(rates["permutation"] - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 1500) < rates["wald"] - 0.05


def test_wald_s_test_gives_way_to_the_likelihood_ratio_for_a_level_of_zeros():
    X, Y = study(3)
    Y[X["group"], 1] = 0
    model = MultiResponseRegressor(PoissonRegressor()).fit(X, Y)
    wald, ratio = (model.term_tests(X, Y, test, terms="group") for test in ("wald", "lr"))
    assert_allclose(wald.loc[1], ratio.loc[1])


def test_auto_lets_one_effect_among_many_pass_the_correction():
    X, Y = study(3000, 5.0 * (np.arange(3000) == 7), n_rows=45)
    model = MultiResponseRegressor(PoissonRegressor(formula="group")).fit(X, Y)
    assert model.term_tests(X, Y, random_state=0).loc[7, "pvalue_adjusted"].item() < 0.025
    with pytest.warns(LowPowerWarning, match="n_permutations=999 is too small"):
        model.term_tests(X, Y, n_permutations=999, random_state=0)


def test_results_do_not_depend_on_how_many_scores_are_held(monkeypatch):
    X, Y = study(40, 1.0 * (np.arange(40) % 8 == 0))
    model = MultiResponseRegressor(PoissonRegressor(formula="group")).fit(X, Y)

    def results():
        options = {"n_permutations": 5000, "random_state": 0}
        return model.term_tests(X, Y, **options), model.community_tests(X, Y, **options)

    at_once = results()
    monkeypatch.setattr(draws, "_HELD_CELLS", 1000)
    monkeypatch.setattr("skzi.multiresponse.training._MOST_STACKED", 7)
    for found, expected in zip(results(), at_once, strict=True):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("test", ["permutation", "wald", "lr"])
@pytest.mark.parametrize("as_shares", [False, True])
def test_a_bloom_fools_all_but_the_compositional_test(test, as_shares):
    rng = np.random.default_rng(0)
    X, blooms = pd.DataFrame({"group": np.arange(80) % 2}), np.arange(100) < 10
    amounts = rng.gamma(4, size=(80, 100)) * np.where(np.outer(X["group"], blooms), 10, 1)
    Y = rng.multinomial(3000, amounts / amounts.sum(axis=1, keepdims=True))
    model = MultiResponseRegressor(NegativeBinomialRegressor(), exposure="total")
    if as_shares:
        Y, model = Y / 3000, MultiResponseRegressor(skzi.TwoPartRegressor(zero_features=[]))
    model.fit(X, Y)
    assert (model.term_tests(X, Y, test, random_state=0)["pvalue"][~blooms] < 0.05).mean() > 0.8
    table = model.term_tests(X, Y, test, compositional=True, random_state=0)
    assert (table["pvalue"][~blooms] < 0.05).mean() < 0.15
    assert (table["pvalue_adjusted"][blooms] < 0.05).all()
    assert table["coef"][blooms].mean() == pytest.approx(np.log(10), abs=0.15)
    (typical,) = table.attrs["typical_slopes"].values()
    assert typical["group"] == pytest.approx([-np.log(1.9)], abs=0.1)


def test_the_community_test_holds_with_correlated_responses_and_finds_small_shifts():
    pvalues = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        X, Y = rng.normal(size=(30, 1)), rng.poisson(np.exp(rng.normal(size=(30, 1))), (30, 15))
        model = MultiResponseRegressor(PoissonRegressor()).fit(X, Y)
        pvalues.append(model.community_tests(X, Y, n_permutations=99, random_state=rng).iloc[0, 1])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    X, Y = study(400, np.resize([0.3, -0.3], 400))
    model = MultiResponseRegressor(NegativeBinomialRegressor()).fit(X, Y)
    community = model.community_tests(X, Y, random_state=0)["pvalue"]
    least = model.term_tests(X, Y, terms="group", random_state=0)["pvalue_adjusted"].min()
    assert community["group"] < min(0.001, least) and community["age"] > 0.01


def test_a_term_that_is_tested_within_subjects_shows_its_slope_within_them():
    """The drug goes mostly to those with high counts, and lowers them."""
    rng, subject = np.random.default_rng(0), np.arange(40).repeat(10)
    X = pd.DataFrame({"drug": 1 * (rng.random(400) < 0.1 + subject / 50), "subject": subject})
    Y = rng.poisson(np.exp(1 + subject / 12 - 0.5 * X["drug"]).to_numpy()[:, None], (400, 3))
    model = MultiResponseRegressor(NegativeBinomialRegressor(formula="drug")).fit(X, Y)
    table = model.term_tests(X, Y, groups="subject", random_state=0)
    assert (
        (model.coef_ > 0).all() and (table["coef"] < -0.2).all() and (table["pvalue"] < 0.01).all()
    )


def test_refusals():
    X, Y = study(4)
    model = MultiResponseRegressor(PoissonRegressor()).fit(X, Y)
    for options, message in (
        ({"terms": "sex"}, "terms has 'sex', but the model's terms are 'group', 'age'"),
        ({"compositional": True}, "fewer than 10"),
        ({"n_permutations": 0}, "n_permutations"),
        ({"groups": "site"}, "groups names the column 'site', which X lacks"),
        ({"test": "score"}, "test must be one of"),
    ):
        with pytest.raises(ValueError, match=message):
            model.term_tests(X, Y, **options)
    with pytest.raises(TypeError, match=r"model.estimator\('name'\)"):
        skzi.plots.plot_mean_curve(model, X, "age")
    with pytest.warns(InvalidTestWarning, match="does not use"):
        model.term_tests(X, Y, "wald", groups=np.arange(60) // 2)
    with pytest.raises(ValueError, match="alpha=0"):
        model.set_params(estimator__alpha=1).fit(X, Y).term_tests(X, Y, "lr")
    with pytest.raises(ValueError, match="counts, amounts or shares"):
        model.set_params(estimator=skzi.OrdinalLogit()).fit(X, Y).term_tests(
            X, Y, compositional=True
        )


def test_plots():
    import matplotlib.pyplot as plt

    X, Y = study(30, 3.0 * (np.arange(30) < 3))
    Y[X["group"], 5], Y[~X["group"], 5] = 0, 9
    Y, X = pd.DataFrame(Y).add_prefix("$taxon "), X.assign(soil=np.resize([*"abcd"], 60))
    model = MultiResponseRegressor(skzi.HurdleRegressor(zero_formula="group")).fit(X, Y)
    tests = model.term_tests(X, Y, random_state=0)
    ax = plot_response_effects(tests, "group", n_responses=3)
    assert {label.get_text() for label in ax.get_yticklabels()} == {
        rf"\$taxon {k}" for k in range(3)
    }
    assert "group_True on the log of the rate" in ax.get_xlabel()
    ax = plot_volcano(tests, "group", part="zero", n_labels=1)
    assert [text.get_text() for text in ax.texts] == [r"\$taxon 5"]
    n_tested = tests.xs(("zero", "group"), level=[1, 2])["pvalue"].count()
    assert sum(len(points.get_offsets()) for points in ax.collections) == n_tested
    for arguments, message in (
        ((tests, "soil"), "several columns"),
        ((tests, "sex"), "no term 'sex'"),
        ((model.summary(), "age"), "must come from"),
    ):
        with pytest.raises(ValueError, match=message):
            plot_volcano(*arguments)
    plt.close("all")
