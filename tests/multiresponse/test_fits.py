"""Each response's fit is the single fit, and one bad response harms no other."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skzi
from skzi import MultiResponseRegressor, NegativeBinomialRegressor
from skzi._regression.laws.contract import Outcomes
from skzi._regression.laws.zeros import Hurdle, Truncated, ZeroInflated
from skzi.counts.negative_binomial import NegativeBinomial
from skzi.counts.poisson import Poisson
from skzi.exceptions import AbsentColumnWarning, ResponseWarning

pytestmark = pytest.mark.filterwarnings("ignore::skzi.SkziWarning")

N_ROWS, N_RESPONSES = 90, 8
rng = np.random.default_rng(0)
X = pd.DataFrame({"dose": rng.normal(size=N_ROWS), "soil": rng.choice([*"abc"], N_ROWS)})
X = X.assign(site=np.arange(N_ROWS) // 6, hours=rng.uniform(1, 3, N_ROWS), trials=12)
RATES = np.exp(rng.normal(0.8, 0.8, N_RESPONSES) + np.outer(X["dose"], np.linspace(-0.5, 0.5, 8)))
COUNTS = rng.poisson(RATES * rng.gamma(2, 0.5, RATES.shape)) * (rng.random(RATES.shape) > 0.3)
COUNTS[:, 0] = rng.binomial(3, 0.4, N_ROWS)  # on the boundaries of both dispersion and inflation
COUNTS[X["soil"] == "b", 1] = 0  # separated
COUNTS[:, 2] += 1  # without zeros
AMOUNTS = COUNTS * rng.gamma(3, size=RATES.shape)
SHARES = np.where(np.arange(N_RESPONSES) % 2, np.minimum(AMOUNTS / 20, 1), AMOUNTS / (1 + AMOUNTS))
IN_BLOCKS = AMOUNTS / (1 + pd.DataFrame(AMOUNTS).groupby(X["site"]).transform("sum").to_numpy())
WEIGHTS = {"sample_weight": np.arange(N_ROWS) % 3}
F = {"formula": "dose + soil"}

CASES = {
    "poisson": (skzi.PoissonRegressor(exposure="hours", **F), COUNTS, WEIGHTS),
    "negbin": (NegativeBinomialRegressor(formula="dose * soil + offset(log(hours))"), COUNTS, {}),
    "nb1": (NegativeBinomialRegressor(variance="linear", **F), COUNTS, {"exposure": X["hours"]}),
    "dispersion": (NegativeBinomialRegressor(dispersion_formula="dose", **F), COUNTS, {}),
    "ridge": (skzi.ZIPoissonEM(alpha=0.1, **F), COUNTS, {}),
    "redundant": (skzi.PoissonRegressor(formula="dose + I(2 * dose) + soil"), COUNTS, {}),
    "zinb": (skzi.ZINegativeBinomialEM(zero_formula="1", **F), COUNTS, {}),
    "hurdle": (skzi.HurdleRegressor(distribution="negbin", formula="dose"), COUNTS, WEIGHTS),
    "binomial": (skzi.ZIBinomialRegressor(formula="dose"), COUNTS.clip(0, 12), {"trials": 12}),
    "beta": (skzi.ZIBetaRegressor(formula="dose"), SHARES, {}),
    "gamma": (skzi.TwoPartRegressor(**F), AMOUNTS, {}),
    "tweedie": (skzi.TweedieRegressor(formula="dose"), AMOUNTS, {}),
    "fixed power": (skzi.TweedieRegressor(power=1.5, formula="dose"), AMOUNTS, {}),
    "ordinal": (skzi.OrdinalLogit(**F), COUNTS.clip(0, 4), {}),
    "dirichlet": (skzi.ZIDirichletRegressor(block="site", formula="dose"), IN_BLOCKS, {}),
    "mixed": (skzi.PoissonRegressor(formula="dose + (1 | site)"), COUNTS, {}),
    "clusters": (skzi.PoissonRegressor(formula="dose"), COUNTS, {"groups": X["site"]}),
    "survey": (skzi.PoissonRegressor(weight_type="sampling", **F), COUNTS, WEIGHTS),
}


@pytest.mark.parametrize("name", CASES)
def test_each_response_gets_the_single_fit(name):
    single, Y, given = CASES[name]
    model = pickle.loads(pickle.dumps(MultiResponseRegressor(single).fit(X, Y, **given)))
    per_row = {key: given[key] for key in given.keys() & {"exposure", "trials"}}
    summary, predicted = model.summary(), model.predict(X, **per_row)
    wald = model.term_tests(X, Y, "wald")
    for k in range(N_RESPONSES):
        alone = clone(single).fit(X, Y[:, k], **given)
        expected, found = alone.summary(), summary.loc[k]
        assert found.index.tolist() == expected.index.tolist()
        assert_array_equal(found["stderr"].isna(), expected["stderr"].isna())
        is_known = expected["stderr"].notna()
        assert_allclose(found[is_known], expected[is_known], rtol=1e-4, atol=1e-5)
        assert_allclose(model.loglik_[k], alone.loglik_, atol=1e-6)
        assert_allclose(predicted[:, k], alone.predict(X, **per_row), rtol=1e-4, atol=1e-6)
        said = model.diagnostics_["message"][k]
        assert all(message in said for _, message in alone._warnings)
        assert bool(said) == bool(alone._warnings) or name in ("clusters", "survey")
        if is_known.all():
            assert_allclose(model.coef_[k], alone.coef_, atol=1e-5)
            tests = alone.term_tests()
            assert_allclose(wald.loc[k].loc[tests.index, "pvalue"], tests["pvalue"], atol=1e-5)
    pd.testing.assert_frame_equal(model.estimator(k).summary(), expected)


@pytest.mark.parametrize("single", [NegativeBinomialRegressor(), skzi.ZIPoissonEM()], ids=str)
def test_a_large_stack_finds_the_same_peaks_as_single_fits(single):
    """Enough cells for compiled code, and inflation so weak that the restarts decide."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(100, 2))
    Y = rng.poisson(np.exp(rng.normal(0, 2, 120)) * rng.gamma(8, 1 / 8, (100, 120)))
    model = MultiResponseRegressor(single).fit(x, Y)
    for k in np.flatnonzero(model.diagnostics_["n_nonzero"] >= 3)[:25]:
        assert_allclose(model.loglik_[k], single.fit(x, Y[:, k]).loglik_, atol=1e-5)
        if not single._warnings:
            assert_allclose(model.summary().loc[k], single.summary(), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("base", [Poisson(), NegativeBinomial()], ids=str)
@pytest.mark.parametrize("wrap", [None, ZeroInflated, lambda law: Hurdle(Truncated(law))])
def test_compiled_derivatives_are_the_law_s(base, wrap):
    law, rng = wrap(base) if wrap else base, np.random.default_rng(2)
    shape = 12, 300
    y = np.floor(np.exp(rng.uniform(-4, 9, shape)))
    eta = {"mean": rng.uniform(-30, 12, shape), "zero": rng.uniform(-40, 40, shape)}
    eta["dispersion"] = np.linspace(-8, 14, 12)[:, None] + np.zeros(shape)
    eta = {name: eta[name] for name in law.parts}
    found = law.stacked().derivatives(y, eta)
    for cells in y == 0, y > 0:
        expected = law.derivatives(Outcomes(y[cells]), {k: v[cells] for k, v in eta.items()})
        pairs = [(found.value, expected.value)]
        pairs += [(found.first[name], expected.first.get(name, 0.0)) for name in eta]
        pairs += [(values, expected.curvature(*pair)) for pair, values in found.second.items()]
        for ours, theirs in pairs:
            assert_allclose(ours[cells], theirs, rtol=1e-9, atol=1e-8)


def test_bad_responses_get_nan_a_row_and_one_warning():
    Y = pd.DataFrame(COUNTS[:, 3:], columns=[*"vwxyz"], dtype=float)
    good = MultiResponseRegressor(skzi.PoissonRegressor(**F)).fit(X, Y)
    bad = {"empty": 0.0, "rare": 1.0 * (X.index < 2), "negative": Y["v"] - 1}
    Y = Y.assign(**bad, missing=Y["v"].mask(X.index == 4), halves=Y["v"] / 2)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        model = clone(good).fit(X, Y)
    assert [each.category for each in warned] == [ResponseWarning]
    assert "2 have fewer non-zeros" in str(warned[0].message) and "2 cannot" in str(warned[0])
    failed, diagnostics = [*bad, "missing"], model.diagnostics_
    assert diagnostics.index[~diagnostics["converged"]].tolist() == failed
    assert (
        "NaN" in diagnostics["message"]["missing"] and "non-int" in diagnostics["message"].iloc[-1]
    )
    assert_allclose(model.coef_[:5], good.coef_, atol=1e-9)
    assert model.summary().loc[failed].isna().all(axis=None)
    assert np.isnan(model.predict(X)[:, 5:9]).all()
    assert np.isfinite(model.score(X, Y.assign(v=Y["missing"])))
    assert model.term_tests(X, Y, n_permutations=99).loc[failed, "pvalue"].isna().all()
    with pytest.raises(ValueError, match="'negative' has no fit. y must not be negative"):
        model.estimator("negative")
    with pytest.raises(KeyError, match="nearest name"):
        model.estimator("negativ")
    with pytest.raises(ValueError, match="No response can be fitted. For 'negative'"):
        model.fit(X, Y[[*bad]]).summary()
    with pytest.raises(ValueError, match="No response can be fitted. For 'missing'"):
        model.fit(X, Y[["rare", "missing"]])
    assert not hasattr(model, "coef_")


def test_the_total_is_the_exposure_or_the_trials():
    totals = COUNTS.sum(axis=1)
    for single, role in (
        (skzi.PoissonRegressor(**F), "exposure"),
        (skzi.BinomialRegressor(**F), "trials"),
    ):
        model = MultiResponseRegressor(single, exposure="total").fit(X, COUNTS)
        alone = single.fit(X, COUNTS[:, 4], **{role: model.totals_})
        assert_allclose(model.coef_[4], alone.coef_, atol=1e-7)
        assert model.score(X, COUNTS) == pytest.approx(
            r2_score(COUNTS, model.predict(X, **{role: totals}))
        )
        with pytest.warns(AbsentColumnWarning):
            assert_allclose(model.predict(X)[:, 4], alone.predict(X, **{role: 1}), rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (MultiResponseRegressor(skzi.ZIBetaRegressor(), exposure="total"), {}, "takes no exposure"),
        (
            MultiResponseRegressor(skzi.PoissonRegressor(), exposure="total"),
            {"exposure": 2},
            "one of",
        ),
        (MultiResponseRegressor(skzi.PoissonRegressor()), {"trials": 2}, "takes no trials"),
        (MultiResponseRegressor(skzi.PoissonRegressor(), min_nonzero=-1), {}, "min_nonzero"),
        (MultiResponseRegressor(skzi.OrdinalProbitGibbs()), {}, "maximum-likelihood regressors"),
        (MultiResponseRegressor(skzi.PoissonRegressor(n_quadrature=5)), {}, "no meaning"),
    ],
)
def test_options_that_do_not_go_together(model, given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, COUNTS, **given)


def test_the_argument_and_the_method_share_their_name():
    first, second = skzi.PoissonRegressor(**F), NegativeBinomialRegressor(**F)
    model = MultiResponseRegressor(first)
    assert model.get_params()["estimator"] is first
    model.set_params(estimator=second, estimator__alpha=0.5).fit(X, COUNTS)
    assert model.estimator(3).alpha == 0.5 and model.estimator(3).theta_ > 0
    assert not hasattr(second, "coef_")


def test_in_scikit_learn_s_tools():
    model = MultiResponseRegressor(NegativeBinomialRegressor(), exposure="total")
    pipeline = make_pipeline(StandardScaler(), model)
    grid = {"multiresponseregressor__estimator__alpha": [0.0, 100.0]}
    search = GridSearchCV(pipeline, grid, cv=3).fit(X[["dose"]], COUNTS)
    unscaled = cross_val_score(model, X[["dose"]], COUNTS, cv=3).mean()
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(unscaled)
    assert search.cv_results_["mean_test_score"][1] != pytest.approx(unscaled)
    model = MultiResponseRegressor(skzi.PoissonRegressor(formula="dose", exposure="hours"))
    named = cross_val_score(model, X, COUNTS, groups=X["site"], cv=GroupKFold(3))
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_params(estimator__exposure=None)
        params = {"groups": X["site"], "exposure": X["hours"]}
        assert_allclose(cross_val_score(model, X, COUNTS, params=params, cv=GroupKFold(3)), named)


def test_later_changes_to_the_data_do_not_reach_the_model():
    x, Y = X[["dose"]].to_numpy(copy=True), COUNTS.astype(float)
    model = MultiResponseRegressor(skzi.PoissonRegressor()).fit(x, Y)
    x[:], Y[:] = 0, 0
    assert_allclose(model.estimator(4).coef_, model.coef_[4], atol=1e-7)
