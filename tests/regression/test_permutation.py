"""`term_tests(test="permutation")`, against closed forms, enumeration and error rates."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skzi
from skzi import MultiResponseRegressor, PoissonRegressor
from skzi.exceptions import LowPowerWarning, RedundantColumnWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::skzi.exceptions.BoundaryWarning", "ignore::skzi.exceptions.ResponseWarning"
)


def permuted(model, X, y, **options):
    fitted = model.fit(X, y, sample_weight=options.get("sample_weight"))
    return fitted.term_tests(X, y, "permutation", **{"random_state": 0} | options)


def visits(n_subjects=24, n_visits=4, seed=0):
    rng = np.random.default_rng(seed)
    subject = np.arange(n_subjects).repeat(n_visits)
    X = pd.DataFrame({"subject": subject, "clinic": subject // 6, "treated": subject % 2})
    X["week"] = np.resize(np.arange(n_visits), len(X))
    eta = rng.normal(0.5, 0.5, n_subjects)[subject] + X["treated"] + 0.3 * X["week"]
    return X, rng.poisson(np.exp(eta)) * (rng.random(len(X)) > 0.15)


@pytest.mark.parametrize("n_levels", [2, 4, 8])
def test_the_statistic_is_rao_s_over_the_dispersion(n_levels):
    rng = np.random.default_rng(0)
    levels, y = np.arange(80) % n_levels, rng.poisson(3, 80)
    exposure = rng.uniform(1, 5, 80) if n_levels < 8 else np.ones(80)
    X = pd.DataFrame({"level": pd.Categorical(levels), "exposure": exposure})
    table = permuted(PoissonRegressor(exposure="exposure"), X, y)
    expected = exposure * y.sum() / exposure.sum()
    rao = stats.chisquare(np.bincount(levels, y), np.bincount(levels, expected)).statistic
    dispersion = ((y - expected) ** 2).sum() / expected.sum()
    assert_allclose(table[["statistic", "df"]].iloc[0], [rao / dispersion, n_levels - 1])


def test_the_p_value_is_that_of_all_arrangements():
    y, x = np.array([0, 0, 0, 1, 0, 2, 0, 0, 5, 0, 3, 9, 1, 4]), 1.0 * (np.arange(14) >= 10)
    sums = np.array([sum(chosen) for chosen in itertools.combinations(y, 4)])
    exact = np.mean(abs(sums - sums.mean()) >= abs(y @ x - sums.mean()) - 1e-9)
    found = [
        permuted(PoissonRegressor(), x[:, None], y, random_state=k).iloc[0, 2] for k in range(25)
    ]
    assert np.mean(found) == pytest.approx(exact, rel=3 * 0.1 / np.sqrt(25))


@pytest.mark.parametrize(
    ("model", "response"),
    [
        (skzi.ZINegativeBinomialEM(zero_formula="1"), lambda y: y),
        (skzi.HurdleRegressor(alpha=0.01), lambda y: y),
        (skzi.BinomialRegressor(), lambda y: y > 3),
        (skzi.ZIBetaRegressor(), lambda y: y / (y + 5)),
        (skzi.TweedieRegressor(), lambda y: y * np.resize([0.9, 1.1, 1.0], len(y))),
        (skzi.OrdinalProbit(), lambda y: y),
        (skzi.ZIDirichletRegressor(block="subject"), lambda y: y / 100),
    ],
    ids=lambda item: type(item).__name__,
)
def test_every_law_finds_a_true_effect(model, response):
    X, y = visits(60)
    X["noise"] = np.random.default_rng(1).normal(size=len(X))
    table = permuted(model.set_params(formula="week + noise"), X, response(y), n_permutations=999)
    assert table.index.equals(model.term_tests().index)
    assert table["pvalue"].iloc[0] < 0.01 < table["pvalue"].iloc[1]


def test_frequency_weights_are_repeated_rows():
    X, y = visits()
    weights, model = np.arange(len(X)) % 3, PoissonRegressor(formula="treated + clinic")
    rows = X.index.repeat(weights)
    for groups in None, "subject":
        expected = permuted(model, X.loc[rows], y[rows], groups=groups)
        assert_allclose(permuted(model, X, y, sample_weight=weights, groups=groups), expected)


WHOLE, WITHIN = "permuting whole {}".format, "permuting rows within {}".format


@pytest.mark.filterwarnings("ignore::skzi.exceptions.FewGroupsWarning")
@pytest.mark.parametrize(
    ("model", "groups", "treated", "week"),
    [
        ({}, None, "permuting rows", "permuting rows"),
        ({}, "subject", WHOLE("groups"), WITHIN("groups")),
        (
            {"cluster": "subject"},
            None,
            WHOLE("clusters of 'subject'"),
            WITHIN("clusters of 'subject'"),
        ),
        (
            {"random": "clinic"},
            "subject",
            WHOLE("groups within groups of 'clinic'"),
            WITHIN("groups"),
        ),
        (
            {"random": ["clinic", "subject"]},
            None,
            WHOLE("groups of 'subject' within groups of 'clinic'"),
            WITHIN("groups of 'subject'"),
        ),
        (
            {"formula": "treated + week + (1 + week | subject)"},
            None,
            WHOLE("groups of 'subject'"),
            "changing the signs of whole groups of 'subject'",
        ),
    ],
)
def test_what_is_permuted(model, groups, treated, week):
    X, y = visits()
    table = permuted(PoissonRegressor(**{"formula": "treated + week"} | model), X, y, groups=groups)
    assert table.attrs["permuted"] == {"treated": treated, "week": week}
    assert treated in table.attrs["caption"] and (table["pvalue"] < 0.02).all()


def sizes(single, X, Y, **options):
    """By part, the share of the responses whose test of x rejects at 5%."""
    model = MultiResponseRegressor(single).fit(X, Y)
    tests = model.term_tests(X, Y, terms="x", n_permutations=399, random_state=0, **options)
    return (tests["pvalue"] <= 0.05).groupby("part").mean()


def holds(size, n_tests=1000):
    return abs(size - 0.05) < 3 * np.sqrt(0.05 * 0.95 / n_tests)


@pytest.mark.filterwarnings("ignore::skzi.exceptions.LowPowerWarning")
class TestSize:
    def test_beside_many_covariates_in_few_rows(self):
        rng = np.random.default_rng(0)
        X = pd.DataFrame(rng.normal(size=(24, 8)), columns=[*"abcdefgx"])
        X["x"] += 2 * X["a"]
        Y = rng.poisson(np.exp(2 + 0.5 * X[["a"]].to_numpy()), (24, 1000))
        assert holds(sizes(PoissonRegressor(), X, Y)["count"])

    def test_if_a_small_group_has_far_more_exposure(self):
        rng = np.random.default_rng(0)
        X = pd.DataFrame({"x": np.arange(100) < 20, "hours": np.where(np.arange(100) < 20, 9, 1)})
        Y = rng.poisson(2 * X[["hours"]].to_numpy(), (100, 1000))
        assert holds(sizes(PoissonRegressor(exposure="hours"), X, Y)["count"])

    def test_between_subjects_whose_sizes_go_with_the_term(self):
        rng = np.random.default_rng(0)
        subject = np.arange(60).repeat(np.where(np.arange(60) < 15, 12, 3))
        X = pd.DataFrame({"x": subject < 15})
        Y = rng.poisson(np.exp(rng.normal(1, 0.4, (60, 1000)))[subject])
        assert holds(sizes(PoissonRegressor(), X, Y, groups=subject)["count"])
        assert sizes(PoissonRegressor(), X, Y)["count"] > 0.2

    def test_within_subjects_that_have_trends_of_their_own(self):
        rng, X = np.random.default_rng(0), visits(40, 6)[0].rename(columns={"week": "x"})
        slopes = rng.normal(0, 0.2, (40, 1000))[X["subject"]]
        Y = rng.poisson(np.exp(1 + slopes * (X[["x"]].to_numpy() - 2.5)))
        assert holds(sizes(PoissonRegressor(formula="x"), X, Y, groups="subject")["count"])

    @pytest.mark.parametrize(("acts_on", "other"), [("count", "zero"), ("zero", "count")])
    def test_of_one_part_if_the_other_has_an_effect(self, acts_on, other):
        rng, x = np.random.default_rng(0), np.arange(200)[:, None] % 2
        counts = rng.poisson(np.exp(0.7 + x * (acts_on == "count")), (200, 1000))
        Y = counts * (rng.random(counts.shape) > 0.3 + 0.4 * x * (acts_on == "zero"))
        found = sizes(skzi.ZIPoissonEM(), pd.DataFrame({"x": x[:, 0]}), Y)
        assert holds(max(found[other], 0.05))  # it may be cautious here
        assert min(found[acts_on], found["joint"]) > 0.9


def test_an_interaction_has_its_power_beside_strong_main_effects():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": np.arange(200) % 2, "b": np.arange(200) // 100})
    a, b = X.to_numpy().T[:, :, None]
    Y = rng.poisson(np.exp(-1 + 2 * a + 2 * b + 0.7 * a * b * (np.arange(1500) >= 1000)))
    model = MultiResponseRegressor(PoissonRegressor(formula="a * b")).fit(X, Y)
    found = model.term_tests(X, Y, terms="a:b", random_state=0)["pvalue"] <= 0.05
    by_ratio = model.term_tests(X, Y, "lr", terms="a:b")["pvalue"] <= 0.05
    assert holds(found[:1000].mean()) and found[1000:].mean() > by_ratio[1000:].mean() - 0.05


def test_given_groups_do_not_replace_the_model_s():
    X, y = visits(60)
    model = PoissonRegressor(formula="I(clinic > 4)", cluster="site")
    table = permuted(model, X.assign(site=X["clinic"]), y, groups="subject")
    assert list(table.attrs["permuted"].values()) == [WHOLE("clusters of 'site'")]
    model = skzi.ZIDirichletRegressor(block="subject", formula="I(clinic > 4)", zero_formula="1")
    table = permuted(model, X, y / 100, groups="clinic")
    assert list(table.attrs["permuted"].values()) == [WHOLE("groups")]


@pytest.mark.filterwarnings("ignore::skzi.exceptions.FewGroupsWarning")
@pytest.mark.parametrize(
    ("formula", "message"),
    [("0 + week", "without an intercept"), ("week + (1 + week | subject) + (1 | week)", "crossed")],
)
def test_hypotheses_that_no_draw_can_test(formula, message):
    with pytest.warns(RedundantColumnWarning, match=message):
        assert permuted(PoissonRegressor(formula=formula), *visits())["pvalue"].isna().all()


def test_designs_that_leave_no_test_say_so():
    X, y = visits(6)
    with pytest.warns(LowPowerWarning, match="'treated' has only 20 arrangements"):
        permuted(PoissonRegressor(formula="treated"), X, y, groups="subject")
    with pytest.warns(RedundantColumnWarning, match="too few units are left"):
        table = permuted(PoissonRegressor(formula="factor(subject)"), X, y, groups="subject")
    assert table["pvalue"].isna().all()
    with pytest.warns(LowPowerWarning, match=r"\('zero', 'week'\) is NaN"):
        permuted(skzi.ZIPoissonEM(formula="week"), X, y + 1)


def test_refusals():
    X, y = visits()
    model = PoissonRegressor(formula="week")
    with pytest.raises(ValueError, match="needs X and y"):
        model.fit(X, y).term_tests(test="permutation")
    with pytest.raises(ValueError, match="Pass the X and y that it was fitted to"):
        model.term_tests(X, y + 1, "permutation")
    with pytest.raises(ValueError, match="cov_type"):
        model.term_tests(X, y, "permutation", cov_type="sandwich")
    with pytest.raises(ValueError, match="fitted with groups"):
        model.fit(X, y, groups=X["subject"]).term_tests(X, y, "permutation")
    with pytest.raises(ValueError, match="whole numbers"), pytest.warns(skzi.SkziWarning):
        permuted(model, X, y, sample_weight=np.full(len(y), 0.5))
    with pytest.raises(ValueError, match="unequal chances"):
        permuted(model.set_params(weight_type="sampling"), X, y, sample_weight=1 + X["treated"])
