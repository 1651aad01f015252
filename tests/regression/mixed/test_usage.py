"""Random effects together with the other options and tools, and with bad input."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.stats import chi2
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold

import skzi
from skzi import PoissonRegressor, ZINegativeBinomialEM, ZIPoissonEM, stats
from skzi._regression.mixed import precision, structure
from skzi.exceptions import (
    BoundaryWarning,
    FewGroupsWarning,
    NotConvergedWarning,
    RedundantColumnWarning,
    SeparationWarning,
)
from skzi.metrics import log_likelihood_scorer
from skzi.plots import plot_random_effects

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.normal(size=300), "g": np.arange(300) // 12})
ETA = 1 + 0.4 * X["x"].to_numpy() + rng.normal(0, 0.6, 25)[X["g"]]
y = rng.poisson(np.exp(ETA))
ZEROS = rng.random(300) < 0.3
NOISE = rng.normal(size=300)


@pytest.fixture(scope="module")
def model():
    return PoissonRegressor(random="g").fit(X, y)


def assert_same_fit(one, other):
    assert one.loglik_ == pytest.approx(other.loglik_, abs=1e-6)
    assert_allclose(one.summary()[["coef", "stderr"]], other.summary()[["coef", "stderr"]], 1e-4)
    assert_allclose(one.variance_components_, other.variance_components_, rtol=1e-4)


@pytest.mark.parametrize("n_quadrature", [1, "auto"])
def test_weights_are_repeated_rows(n_quadrature):
    weights = np.arange(300) % 3 * (X["g"] != 4)
    rows, model = np.arange(300).repeat(weights), ZIPoissonEM(random="g", n_quadrature=n_quadrature)
    weighted = clone(model).fit(X, y * ~ZEROS, sample_weight=weights)
    assert_same_fit(weighted, model.fit(X.iloc[rows], (y * ~ZEROS)[rows]))
    assert_allclose(weighted.predict(X), model.predict(X), rtol=1e-5)


def test_exposure_is_an_offset(model):
    exposed = PoissonRegressor(random="g", exposure="t").fit(X.assign(t=5.0), y)
    assert exposed.intercept_ == pytest.approx(model.intercept_ - np.log(5))
    new = X[:2].assign(g=-1)
    assert_allclose(exposed.predict(new.assign(t=[0, 10])), [0, 2] * model.predict(new), rtol=1e-6)


def test_the_units_of_a_slope_do_not_matter():
    counts = np.random.default_rng(0).poisson(np.exp(ETA + 0.3 * NOISE[X["g"]] * X["x"]))
    model = PoissonRegressor(formula="x + (1 + x | g)")
    plain, scaled = (clone(model).fit(each, counts) for each in (X, X.assign(x=1e7 + 1e4 * X["x"])))
    assert scaled.loglik_ == pytest.approx(plain.loglik_, abs=1e-6)
    slopes = [each.variance_components_.iloc[1] for each in (plain, scaled)]
    assert_allclose(slopes[0], 1e4 * slopes[1], rtol=1e-4)


def test_arrays_and_saved_models(model):
    from_array = pickle.loads(pickle.dumps(PoissonRegressor(random=1).fit(X.to_numpy(), y)))
    assert_same_fit(model, from_array)
    assert_allclose(from_array.predict_mean_interval(X.to_numpy()), model.predict_mean_interval(X))
    assert b"skzi._regression" not in pickle.dumps(model)


def test_a_penalty_shrinks_the_slopes_alone(model):
    penalised = PoissonRegressor(random="g", alpha=5.0).fit(X, y)
    assert 0 < penalised.coef_[0] < 0.6 * model.coef_[0]
    assert 2 < penalised.n_params_ < 2.6


def test_redundant_and_separated_columns(model):
    with pytest.warns(RedundantColumnWarning):
        doubled = clone(model).fit(X.assign(twice=2 * X["x"]), y)
    assert doubled.loglik_ == pytest.approx(model.loglik_) and doubled.n_params_ == 3
    rare = np.arange(300) % 30 == 0
    with pytest.warns(SeparationWarning, match="'rare'"):
        separated = clone(model).fit(X.assign(rare=rare * 1.0), y * ~rare)
    expected = clone(model).fit(X[~rare], y[~rare]).summary()["stderr"]
    assert_allclose(separated.summary()["stderr"], [*expected, np.nan], rtol=1e-4)


def test_a_factor_with_many_levels(model):
    levels = pd.Categorical(np.arange(300) % 43)
    sparse = clone(model).fit(X.assign(f=levels), y)
    dense = clone(model).fit(X.join(pd.get_dummies(levels, "f", drop_first=True, dtype=float)), y)
    assert_same_fit(sparse, dense)
    assert sparse.feature_importances_[1] == 0 < sparse.feature_importances_[2]


def test_the_boundaries_of_the_law_take_their_terms_along():
    counts = np.round(np.exp(ETA + 0.2))  # too regular for any extra dispersion or zeros
    counts[counts.argmin()] = 0
    model = ZINegativeBinomialEM(formula="x + (1 | g)", zero_formula="1 + (1 | g)")
    with pytest.warns(BoundaryWarning):
        model.fit(X, counts)
    assert model.theta_ == np.inf and model.zero_intercept_ == -np.inf
    assert model.loglik_ == pytest.approx(PoissonRegressor(random="g").fit(X, counts).loglik_)
    assert model.variance_components_["estimate"].isna().tolist() == [False, True]
    with pytest.warns(BoundaryWarning, match="all zero"):
        assert not model.fit(X, 0 * y).predict(X).any()
    assert model.variance_components_["estimate"].isna().all() and model.random_effects_.empty


def test_a_variance_of_zero():
    alike = X.assign(x=np.tile(X["x"][:12], 25)), np.tile(y[:12], 25)
    with pytest.warns(BoundaryWarning, match="variance of 'intercept' between the levels of 'g'"):
        mixed = PoissonRegressor(random="g").fit(*alike)
    plain = PoissonRegressor(count_features=["x"]).fit(*alike)
    assert_allclose(mixed.summary("model"), plain.summary(), rtol=1e-5, atol=1e-12)
    assert stats.likelihood_ratio_test(plain, mixed).pvalue == 1
    estimate, _, low, high = mixed.variance_components_.iloc[0]
    # Equal groups lose log(1 + sd² total) each, in twice the log-likelihood.
    assert estimate == low == 0
    share = chi2.ppf(0.025, 24) / 25  # which sets the loss that 25 groups and an intercept allow
    loss = share - 1 - np.log(share)
    assert high == pytest.approx(np.sqrt(np.expm1(loss) / y[:12].sum()), rel=0.03)


def test_groups_of_zeros_are_explained_the_better_way():
    """Chance in the zero part is a local maximum, far below that of a large variance."""
    counts = np.random.default_rng(0).poisson(8, 300) * ~ZEROS * (X["g"] % 3 > 0)
    model = ZIPoissonEM(random="g", zero_features=[]).fit(X, counts)
    assert model.variance_components_["estimate"].item() > 2
    assert model.predict_zero_inflation(X)[0] == pytest.approx(0.3, abs=0.06)


def test_where_laplace_has_no_maximum():
    rng, groups = np.random.default_rng(0), np.arange(600) // 2
    data = pd.DataFrame({"x": rng.normal(size=600), "g": groups, "h": groups % 25})
    rates = np.exp(1.5 + rng.normal(0, 1.5, 300)[groups] + 0.5 * data["x"])
    counts = rng.poisson(rates) * (rng.random(600) > 0.4)
    model = ZIPoissonEM(formula="x + (1 | g)", zero_formula="1", n_quadrature=1)
    with pytest.warns(NotConvergedWarning, match="fitted with n_quadrature=25 instead"):
        model.fit(data, counts)
    low, high = model.variance_components_[["ci_low", "ci_high"]].iloc[0]
    assert model.converged_ and low < 1.5 < high
    with pytest.warns(skzi.SkziWarning) as caught:
        model.set_params(formula="x + (1 | g) + (1 | h)").fit(data, counts)
    assert any("errors are rough" in str(each.message) for each in caught)
    assert np.isfinite(model.summary().to_numpy()).all()


def test_tests_and_comparisons(model):
    plain = PoissonRegressor(count_features=["x"]).fit(X, y)
    result = stats.likelihood_ratio_test(plain, model)
    assert (result.df, result.boundary) == (1, True) and result.pvalue < 1e-10
    assert stats.compare_models({"plain": plain, "mixed": model})["n_params"].tolist() == [3, 2]
    without = PoissonRegressor(formula="1 + (1 | g)").fit(X, y)
    ratio = model.term_tests(X, y, test="lr")["statistic"].item()
    assert ratio == pytest.approx(2 * (model.loglik_ - without.loglik_))
    assert model.term_tests()["statistic"].item() == pytest.approx(ratio, rel=0.05)
    assert not stats.likelihood_ratio_test(without, model).boundary


def test_check_fit_tells_a_wrong_law(model):
    options = {"n_simulations": 19, "random_state": 0}
    assert (stats.check_fit(model, X, y, **options)["pvalue"] > 0.1).all()
    wrong = clone(model).fit(X, y * ~ZEROS)
    assert (stats.check_fit(wrong, X, y * ~ZEROS, **options)["pvalue"] <= 0.1).all()


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_over_groups(model, routing):
    options = {"cv": GroupKFold(2), "scoring": log_likelihood_scorer, "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(model, {"alpha": [0, 50]}, **options).fit(X, y, groups=X["g"])
    assert search.best_params_ == {"alpha": 0}


@pytest.mark.parametrize(
    ("model", "response"),
    [
        (skzi.TwoPartRegressor(distribution="lognormal"), np.exp(ETA + 1e-3 * NOISE) * ~ZEROS),
        (skzi.TwoPartRegressor(), np.exp(ETA + 0.3 * NOISE) * ~ZEROS),
        (skzi.OrdinalLogit(), np.round(ETA + 0.3 * NOISE, 1)),
        (skzi.ZIBetaRegressor(), ~ZEROS / (1 + np.exp(1 - ETA - 0.3 * NOISE))),
    ],
)
def test_other_laws_find_the_effects(model, response):
    model = clone(model).set_params(random="g").fit(X, response)
    effects = (ETA - 0.4 * X["x"])[::12]
    assert np.corrcoef(model.random_effects_["mode"], effects)[0, 1] > 0.95
    low, high = model.predict_interval(X[:40], 0.9, conditional=False).T
    assert 0.7 < ((low <= response[:40]) & (response[:40] <= high)).mean()
    assert np.isfinite(model.marginal_effects(X).to_numpy()).all()


@pytest.mark.parametrize("random", [None, "g"])
def test_progress(random, capsys):
    PoissonRegressor(random=random, verbose=True).fit(X, y)
    assert "steps" in capsys.readouterr().err.replace(" 0 steps", "").rpartition(": ")[2][:12]


def test_running_out_of_iterations():
    with pytest.warns(NotConvergedWarning):
        assert not ZIPoissonEM(random="g", max_iter=1).fit(X, y * ~ZEROS).converged_


def test_a_level_for_each_row_suits_counts_but_not_amounts():
    single = X.assign(g=np.arange(300))
    assert PoissonRegressor(random="g").fit(single, y).converged_
    with pytest.warns(RedundantColumnWarning, match="single row"), warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundaryWarning)
        skzi.TwoPartRegressor(distribution="lognormal", random="g").fit(
            single, np.exp(ETA) * ~ZEROS
        )


def test_few_groups():
    with pytest.warns(FewGroupsWarning, match="only 4 levels"):
        PoissonRegressor(random="g").fit(X[:48], y[:48])
    PoissonRegressor(random="g").fit(X[:72].assign(arm=X["g"] % 2), y[:72])


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"random": "g"}, {"g": X["g"].where(X["g"] > 0)}, "missing labels"),
        ({"random": "g"}, {"g": "a"}, "only one level"),
        ({"formula": "x + (1 + x | g)"}, {"x": X["g"] / 3}, "constant within every level"),
        ({"formula": "(1 + x + z | g)"}, {"z": 1 - X["x"]}, "collinear"),
        ({"random": ["g", "h"]}, {"h": -X["g"]}, "cannot be told apart"),
        ({"random": ["g", "h"]}, {"h": np.arange(300) % 12}, "12 random effects; the limit is"),
        ({"random": ["g", "h"], "n_quadrature": 5}, {"h": X["g"] // 2}, "needs a single grouping"),
        ({"formula": "(1 + x + z | g)", "n_quadrature": 99}, {"z": NOISE}, "the limit is"),
        ({"random": "g", "n_quadrature": "many"}, {}, "n_quadrature, unless it is a number"),
        ({"n_quadrature": 5}, {}, "no meaning without random effects"),
        ({"random": "g", "n_quadrature": 0}, {}, "n_quadrature"),
        ({"random": "g", "solver": "em"}, {}, "cannot fit random effects"),
        ({"random": "g", "cluster": "h"}, {"h": X["g"] // 2}, "Cluster-robust"),
        ({"random": "g", "weight_type": "sampling"}, {}, "sampling"),
    ],
)
def test_refusals(options, columns, message, monkeypatch):
    monkeypatch.setattr(structure, "MAX_CROSSED_EFFECTS", 10)
    with pytest.raises(ValueError, match=message):
        ZIPoissonEM(**options).fit(X.assign(**columns), y, sample_weight=np.ones(300))


def test_many_variances_beside_a_large_crossed_grouping_are_refused():
    rows = np.arange(20_000)
    slopes = np.random.default_rng(0).normal(size=(len(rows), 6))
    data = pd.DataFrame(slopes, columns=list("abcdef")).assign(g=rows % 1001, h=rows % 4900)
    with pytest.raises(ValueError, match="29 variances and covariances, with 4900 random effects"):
        PoissonRegressor(formula="(a + b + c + d + e + f | g) + (1 | h)").fit(data, rows % 3)


@pytest.mark.parametrize("kind", [PoissonRegressor, ZIPoissonEM])
def test_the_search_for_large_crossed_groupings_finds_the_same_fit(kind, monkeypatch):
    def fit():
        h = np.random.default_rng(0).integers(0, 12, 300)
        return kind(formula="x + (1 | g) + (1 | h)").fit(X.assign(h=h), y * (1 + h % 3))

    usual = fit()
    monkeypatch.setattr(precision, "WIDE_TAIL", 1)
    monkeypatch.setattr("skzi._regression.mixed.search.LEAD_WORK", 0)
    led = fit()
    assert led.loglik_ == pytest.approx(usual.loglik_, abs=1e-6)
    assert_allclose(led.summary()[["coef", "stderr"]], usual.summary()[["coef", "stderr"]], 1e-3)


def test_crossed_groupings_that_defeat_conjugate_gradients(monkeypatch):
    """Large counts on few rows tie the effects of the two groupings closely."""
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 600, 1600), rng.integers(0, 550, 1600)
    counts = rng.poisson(np.exp(7 + rng.normal(0, 2, 600)[a] + rng.normal(0, 2, 550)[b]))
    model, frame = PoissonRegressor(formula="(1 | a) + (1 | b)"), pd.DataFrame({"a": a, "b": b})
    wide = clone(model).fit(frame, counts)
    monkeypatch.setattr(precision, "WIDE_TAIL", 10**9)
    assert wide.loglik_ == pytest.approx(model.fit(frame, counts).loglik_, abs=1e-5)


def test_what_a_fit_lacks(model):
    with pytest.raises(ValueError, match="not offered with random effects"):
        model.summary(cov_type="sandwich")
    with pytest.raises(ValueError, match="True, False, .mode."):
        model.predict(X, conditional="no")
    plain = clone(model).fit(X, y).set_params(random=None).fit(X, y)
    assert not hasattr(plain, "random_effects_") and not hasattr(plain, "variance_components_")
    with pytest.raises(ValueError, match="no random effects"):
        plot_random_effects(plain)


def test_the_plot_shows_the_modes_in_order(model):
    ax, modes = plot_random_effects(model), model.random_effects_["mode"].sort_values()
    assert_allclose(ax.lines[-1].get_xdata(), modes)
    assert [int(label.get_text()) for label in ax.get_yticklabels()] == [i[3] for i in modes.index]
    with pytest.raises(ValueError, match="Choose from 'g'"):
        plot_random_effects(model, group="site")
    plt.close("all")


def test_each_class_of_groups_may_have_its_own_variance():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(48), 10)
    frame = pd.DataFrame({"arm": np.array(["a", "b"])[site % 2], "site": site})
    counts = rng.poisson(np.exp(1 + rng.normal(size=48)[site] * np.where(site % 2, 0.9, 0.3)))
    model = skzi.PoissonRegressor(formula="arm + diag(0 + arm | site)").fit(frame, counts)
    apart = [
        skzi.PoissonRegressor(formula="(1 | site)").fit(frame[rows], counts[rows])
        for rows in (site % 2 == 0, site % 2 == 1)
    ]
    expected = pd.concat([each.variance_components_ for each in apart])["estimate"]
    assert_allclose(model.variance_components_["estimate"], expected, rtol=1e-5)
    assert model.loglik_ == pytest.approx(sum(each.loglik_ for each in apart))
    for formula, message in {
        "(1 | site) + diag(0 + arm | site)": "cannot be told apart",
        "(0 + arm | site)": r"write diag\(0 \+ class \| site\)",
    }.items():
        with pytest.raises(ValueError, match=message):
            skzi.PoissonRegressor(formula=formula).fit(frame, counts)
