"""The row-wise two-part regressors: boundaries, bad input, and the engine's other options."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from sklearn import clone

import skzi
from skzi import BinomialRegressor, TwoPartRegressor, ZIBetaRegressor, ZIBinomialRegressor, datasets
from skzi.exceptions import AbsentColumnWarning, BoundaryWarning, ResponseWarning, SeparationWarning
from skzi.stats import check_fit, likelihood_ratio_test

OPTIONS = {"coef": [0.5, -0.3], "zero_coef": [0.6, 0.0], "random_state": 0}
FEATURES, SHARES = datasets.make_zero_inflated_beta(400, one_inflation=0.2, **OPTIONS)
AMOUNTS = datasets.make_zero_inflated_amounts(400, **OPTIONS)[1]
_, SUCCESSES, TRIALS = datasets.make_zero_inflated_binomial(400, precision=9.0, **OPTIONS)
X = pd.DataFrame(FEATURES, columns=["a", "b"])
KIND = np.resize(list("uvw"), 400)

CONTINUOUS = {
    "beta": (ZIBetaRegressor(), np.where(SHARES == 1, 0.5, SHARES)),
    "gamma": (TwoPartRegressor(), AMOUNTS),
    "lognormal": (TwoPartRegressor(distribution="lognormal"), AMOUNTS),
}
# The estimator, y, and the columns that it needs besides the features.
ALL = {name: (*case, {}) for name, case in CONTINUOUS.items()} | {
    "beta with ones": (ZIBetaRegressor(), SHARES, {}),
    "binomial": (BinomialRegressor(trials="n"), SUCCESSES, {"n": TRIALS}),
    "inflated beta-binomial": (
        ZIBinomialRegressor(trials="n", distribution="betabinomial"),
        SUCCESSES,
        {"n": TRIALS},
    ),
}


def test_the_part_for_ones_is_a_logistic_model_of_the_non_zeros():
    model, positive = ZIBetaRegressor().fit(X, SHARES), SHARES > 0
    peer = sm.Logit(SHARES[positive] == 1, sm.add_constant(X[positive])).fit(disp=0)
    assert_allclose(
        model.summary().loc["one", ["coef", "stderr"]], np.c_[peer.params, peer.bse], 1e-5
    )
    one, zero = model.predict_one_inflation(X), model.predict_zero_inflation(X)
    assert_allclose(one, (1 - zero) * peer.predict(sm.add_constant(X)), rtol=1e-6)
    between = special.expit(model.intercept_ + FEATURES @ model.coef_)
    assert_allclose(model.predict(X), one + (1 - zero - one) * between)
    assert ZIBetaRegressor(zero_features=["b"]).fit(X, SHARES).one_coef_names_.tolist() == ["b"]
    by_formula = ZIBetaRegressor(formula="a", zero_formula="1", one_formula="b").fit(X, SHARES)
    by_columns = ZIBetaRegressor(features=["a"], zero_features=[], one_features=["b"])
    assert_allclose(by_formula.summary(), by_columns.fit(X, SHARES).summary())


def test_a_part_whose_event_never_occurs_is_left_out():
    model = ZIBetaRegressor().fit(X, SHARES).fit(X[SHARES < 1], SHARES[SHARES < 1])
    assert (model.n_params_, model.one_intercept_, len(model.one_coef_)) == (7, -np.inf, 0)
    assert not model.predict_one_inflation(X).any() and model.sample(X, 20, 0).max() < 1
    with pytest.warns(BoundaryWarning, match="no zeros"):
        model.fit(X[SHARES > 0], SHARES[SHARES > 0])
    assert model.aic_ == pytest.approx(2 * 7 - 2 * model.loglik_)
    with pytest.warns(BoundaryWarning, match="Every positive y is 1"):
        model.fit(X, 1.0 * (SHARES > 0))
    logistic = BinomialRegressor().fit(X, SHARES > 0)
    assert model.aic_ == pytest.approx(logistic.aic_)
    assert_allclose(model.predict_mean_interval(X), logistic.predict_mean_interval(X), 1e-5)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_constant_values_are_predicted_as_they_are(name):
    model, y = clone(CONTINUOUS[name][0]), 0.3 * (SHARES > 0)
    with pytest.warns(BoundaryWarning, match="are all 0.3"):
        model.fit(X, y)
    assert model.n_params_ == 3 and model.converged_
    assert_allclose(model.predict(X), 0.3 * (1 - model.predict_zero_inflation(X)))
    assert set(model.sample(X, 3, 0).ravel()) == set(model.predict_interval(X).ravel()) == {0, 0.3}
    assert model.log_likelihood(X, y).sum() == pytest.approx(model.loglik_)
    for constant, message in (0.0, "all zero"), (0.3, "no zeros|are all 0.3"):
        with pytest.warns(BoundaryWarning, match=message):
            model.fit(X, np.full(400, constant))
        assert_allclose(np.c_[model.predict(X), model.predict_interval(X)], constant)
        assert skzi.metrics.continuous_ranked_probability_scorer(model, X, y) < 0


def test_constant_values_do_not_override_an_offset():
    frame, y = X.assign(days=1 + np.arange(400) % 3), 6.0 * (SHARES > 0)
    per_day = TwoPartRegressor(formula="a + offset(log(days))", zero_formula="a").fit(frame, y)
    expected = TwoPartRegressor(formula="a").fit(frame, y / frame["days"])
    assert_allclose(per_day.summary(), expected.summary(), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_an_exact_fit_converges_and_says_so(name):
    model, y = clone(CONTINUOUS[name][0]), np.where(KIND == "u", 0.2, 0.7) * (SHARES > 0)
    with pytest.warns(BoundaryWarning, match="exactly") as caught:
        model.fit(X.assign(kind=KIND), y)
    assert len(caught) == 1 and model.converged_
    expected = np.where(KIND == "u", 0.2, 0.7)
    assert_allclose(model.predict_quantile(X.assign(kind=KIND), 0.999), expected, rtol=1e-4)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_separation_names_its_terms_and_spares_the_rest(name):
    (model, y), rest = CONTINUOUS[name], np.arange(400) >= 20
    expected = clone(model).fit(X[rest], y[rest]).summary()
    with pytest.warns(
        SeparationWarning, match=r"of 'dead' \(mean part\), 'dead' \(zero part\), as"
    ):
        table = clone(model).fit(X.assign(dead=1.0 * ~rest), y * rest).summary()
    assert_allclose(table.dropna(), expected, atol=1e-5)


def test_a_single_value_in_a_level_of_the_dispersion_spares_the_other_estimates():
    frame, first = X.assign(lone=0.0), AMOUNTS.argmax()
    frame.loc[first, "lone"] = 1
    model = TwoPartRegressor(zero_features=[], dispersion_features=["lone"])
    with pytest.warns(SeparationWarning, match=r"'lone' \(dispersion part\)"):
        model.fit(frame, AMOUNTS)
    expected = TwoPartRegressor(zero_features=[]).fit(X.drop(first), np.delete(AMOUNTS, first))
    assert_allclose(model.coef_[:2], expected.coef_, rtol=1e-4)
    assert model.shape_ == pytest.approx(expected.shape_, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-250, 1e-12, 1e200])
def test_the_units_of_y_move_only_the_intercept(unit):
    for model, y in CONTINUOUS["gamma"], CONTINUOUS["lognormal"]:
        plain, scaled = clone(model).fit(X, y), clone(model).fit(X, y * unit)
        assert_allclose(scaled.summary()[1:], plain.summary()[1:], rtol=1e-5, atol=1e-9)
        assert_allclose(scaled.predict_interval(X) / unit, plain.predict_interval(X), rtol=1e-6)
    if unit < 1:
        # Tiny beta shares are gamma amounts.
        tiny, gamma = ZIBetaRegressor().fit(X, AMOUNTS * unit), TwoPartRegressor().fit(X, AMOUNTS)
        assert_allclose(
            tiny.predict(X) / unit, clone(tiny).fit(X, AMOUNTS * 1e-10).predict(X) * 1e10, 1e-4
        )
        assert tiny.converged_ and np.isfinite(tiny.summary()["stderr"]).all()
        assert_allclose(tiny.coef_, gamma.coef_, atol=0.2)


def test_binomial_matches_statsmodels_and_single_trials():
    model = BinomialRegressor().fit(X, SUCCESSES, trials=TRIALS)
    outcomes = np.c_[SUCCESSES, TRIALS - SUCCESSES]
    peer = sm.GLM(outcomes, sm.add_constant(X), sm.families.Binomial()).fit(tol=1e-13)
    assert_allclose(model.summary()[["coef", "stderr"]], np.c_[peer.params, peer.bse], 1e-6)
    assert model.aic_ == pytest.approx(peer.aic)
    assert_allclose(model.predict_success_probability(X), peer.predict(), rtol=1e-7)
    single = BinomialRegressor().fit(pd.concat([X, X]), np.repeat([1, 0], 400), outcomes.T.ravel())
    assert_allclose(single.summary(), model.summary(), rtol=1e-5)


def test_trials_by_column_by_row_or_as_one_number():
    y = np.minimum(SUCCESSES, 5)
    column = ZIBinomialRegressor(trials="n").fit(X.assign(n=5), y)
    number, by_row = (ZIBinomialRegressor().fit(X, y, trials=n) for n in (5, [5] * 400))
    expected = column.predict(X.assign(n=5))
    assert_allclose(number.predict(X), expected)
    assert_allclose(by_row.predict(X, trials=5), expected)
    assert_allclose(column.predict_success_probability(X), number.predict_success_probability(X))
    assert_allclose(number.predict_pmf(X, range(7)).sum(axis=1), 1)
    assert_allclose(number.term_tests(X, y, "lr"), by_row.term_tests(X, y, "lr", trials=5))
    structural = number.predict_structural_zero(X) * number.predict_pmf(X, [0])[:, 0]
    assert_allclose(structural, number.predict_zero_inflation(X))
    with pytest.warns(AbsentColumnWarning, match="taken to be 1"):
        assert_allclose(by_row.predict(X), expected / 5)
    with pytest.raises(ValueError, match="more successes than"):
        number.log_likelihood(X, y, trials=3)


def test_rows_without_trials_change_nothing():
    model, trials = ALL["inflated beta-binomial"][0], TRIALS * (np.arange(400) >= 50)
    expected = clone(model).fit(X.assign(n=trials)[50:], SUCCESSES[50:])
    padded = clone(model).fit(X.assign(n=trials), SUCCESSES * (trials > 0))
    assert_allclose(padded.summary(), expected.summary(), rtol=1e-5)
    assert padded.bic_ == pytest.approx(expected.bic_)
    assert not padded.predict_interval(X.assign(n=0)).any()


def test_boundaries_of_the_precision():
    model, rng = BinomialRegressor(distribution="betabinomial"), np.random.default_rng(0)
    with pytest.warns(BoundaryWarning, match="not overdispersed"):
        model.fit(X, rng.integers(4, 7, 400), trials=10)
    assert (model.precision_, model.n_params_) == (np.inf, 3)
    with pytest.warns(BoundaryWarning, match="all succeed or all fail"):
        model.fit(X, 10 * (SHARES > 0), trials=10)
    assert_allclose(model.coef_, BinomialRegressor().fit(X, SHARES > 0).coef_, rtol=1e-5)
    plain = BinomialRegressor().fit(X, SUCCESSES, trials=TRIALS)
    assert likelihood_ratio_test(plain, model.fit(X, SUCCESSES, trials=TRIALS)).boundary


@pytest.mark.parametrize(
    ("model", "y", "arguments", "message"),
    [
        (ZIBetaRegressor(), 100 * SHARES, {}, "look like percentages"),
        (ZIBetaRegressor(), AMOUNTS, {}, r"in row \d+\. For successes .* TwoPartRegressor"),
        (ZIBetaRegressor(), SHARES * (1 + 1e-12), {}, "rounding error"),
        (ZIBetaRegressor(), SHARES - 0.5, {}, "must not be negative"),
        (TwoPartRegressor(), -AMOUNTS, {}, "must not be negative"),
        (TwoPartRegressor(distribution="normal"), AMOUNTS, {}, "distribution"),
        (BinomialRegressor(), SUCCESSES / TRIALS, {"trials": TRIALS}, "look like proportions"),
        (BinomialRegressor(), SUCCESSES, {"trials": 3}, r"more successes .* of 3 in row"),
        (BinomialRegressor(), SUCCESSES, {}, "Pass trials="),
        (BinomialRegressor(), SUCCESSES, {"trials": TRIALS + 0.5}, "trials must hold whole"),
        (BinomialRegressor(), SUCCESSES, {"trials": "n"}, "to the constructor"),
        (BinomialRegressor(), 0 * SUCCESSES, {"trials": 0}, "a positive weight and a trial"),
        (BinomialRegressor(trials=20), SUCCESSES, {}, "pass trials=20 to fit"),
        (BinomialRegressor(dispersion_features=["a"]), SUCCESSES, {"trials": 20}, "no dispersion"),
    ],
)
def test_bad_input(model, y, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y, **arguments)


def test_responses_that_suit_another_model_point_to_it():
    with pytest.warns(ResponseWarning, match="ZIBetaRegressor.*TwoPartRegressor"):
        skzi.HurdleRegressor().fit(X, AMOUNTS)
    with pytest.warns(skzi.SkziWarning) as caught:
        ZIBinomialRegressor().fit(X, SUCCESSES > 0)
    assert "No row has more than one trial" in str(caught[0].message)


@pytest.mark.parametrize("name", ALL)
def test_the_engines_options_and_tables(name):
    (model, y, columns), times = ALL[name], np.arange(400) % 3
    frame = X.assign(kind=np.resize(list("uvwx"), 400), **columns)
    model, rows = clone(model), np.arange(400).repeat(times)
    repeated = clone(model).fit(frame.iloc[rows], y[rows]).summary("sandwich")
    assert_allclose(model.fit(frame, y, times).summary("sandwich"), repeated, rtol=1e-5, atol=1e-8)
    model.fit(frame, y, groups=np.arange(400) // 5)
    ratio = model.summary()["stderr"] / model.summary("sandwich")["stderr"]
    assert ratio.between(0.75, 1.4).all()

    model.fit(frame, y)
    mean = lambda **changes: model.predict(frame.assign(**changes)).mean()  # noqa: E731
    slope = (mean(a=X["a"] + 1e-5) - mean(a=X["a"] - 1e-5)) / 2e-5
    assert model.marginal_effects(frame).loc["a", "effect"] == pytest.approx(slope, rel=1e-5)
    assert model.marginal_means(frame, "kind").loc["v", "mean"] == pytest.approx(mean(kind="v"))
    wald, ratio = (model.term_tests(frame, y, test)["statistic"] for test in ("wald", "lr"))
    assert_allclose(np.sqrt(wald), np.sqrt(ratio), rtol=0.2, atol=0.1)
    assert check_fit(model, frame, y, n_simulations=3, random_state=0).notna().all(axis=None)
    assert (
        np.abs(clone(model).set_params(alpha=10).fit(frame, y).coef_).max() < 0.8 * model.coef_[0]
    )
    by_formula = clone(model).set_params(formula="a + b + kind").fit(frame, y)
    assert by_formula.loglik_ == pytest.approx(model.loglik_)


@pytest.mark.parametrize("name", ["beta with ones", "lognormal", "inflated beta-binomial"])
def test_random_effects_keep_the_predictive_methods_consistent(name):
    model, y, columns = ALL[name]
    frame = X.assign(site=np.digitize(X["a"], np.linspace(-1.5, 1.5, 12)), **columns)
    model = clone(model).set_params(formula="b + (1 | site)", zero_formula="1").fit(frame, y)
    some, options = frame[:4], {"conditional": False}
    draws = model.sample(some, 1500, 0, **options)
    assert_allclose(draws.mean(axis=1), model.predict(some, **options), rtol=0.12)
    upper = model.predict_quantile(some, 0.7, **options)[:, None]
    assert_allclose(
        (draws <= upper).mean(axis=1), model.predict_cdf(some, upper, **options)[:, 0], atol=0.05
    )
    by_draws = skzi.metrics.continuous_ranked_probability_score(y[:4], draws)
    scorer = skzi.metrics.continuous_ranked_probability_scorer
    assert -scorer(model, some, y[:4], **options) == pytest.approx(by_draws, rel=0.1)
    assert np.isfinite(scorer(model, frame, y))
