"""The Dirichlet model against SciPy's density, enumeration of the zeros, and simulation."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import sparse, special, stats
from sklearn import clone
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

from skzi import ZIBetaRegressor, ZIDirichletRegressor, metrics
from skzi.datasets import make_zero_inflated_dirichlet
from skzi.exceptions import (
    AbsentColumnWarning,
    BoundaryWarning,
    FewGroupsWarning,
    ResponseWarning,
    SeparationWarning,
)
from skzi.stats import check_fit, compare_models, likelihood_ratio_test


def make(n_blocks=60, size=5, **options):
    options = {"coef": [0.5, -0.3], "zero_coef": [-0.6, 0.2], "random_state": 0} | options
    X, y, blocks = make_zero_inflated_dirichlet(n_blocks, size, **options)
    return pd.DataFrame(X, columns=["a", "b"]).assign(block=blocks), y


X, y = make(remainder_probability=0.5)
BLOCKS = X["block"].to_numpy()


@pytest.fixture(scope="module")
def model():
    return ZIDirichletRegressor(block="block").fit(X, y)


def linear(params, frame=X):
    design = np.c_[np.ones(len(frame)), frame[["a", "b"]]]
    return np.exp(design @ params[:3]), special.expit(design @ params[3:6])


def by_definition(params):
    """Each block's log-likelihood, straight from the statement of the model."""
    (alpha, zero), chance = linear(params), special.expit(params[7])
    out = np.bincount(BLOCKS, np.log(np.where(y == 0, zero, 1 - zero)))
    for block in range(len(out)):
        rows = (BLOCKS == block) & (y > 0)
        shares, alphas = y[rows], alpha[rows]
        if rows.any() and shares.sum() < 1 - 1e-6:
            shares, alphas = np.r_[shares, 1 - shares.sum()], np.r_[alphas, np.exp(params[6])]
            out[block] += np.log(chance)
        elif rows.any():
            out[block] += np.log(1 - chance)
        out[block] += stats.dirichlet.logpdf(shares, alphas) if len(shares) > 1 else 0
    return out


def patterns(params, frame):
    """Each pattern of one block's non-zero components, its chance, and the concentrations."""
    alpha, zero = linear(params, frame)
    chances, alpha = np.r_[1 - zero, special.expit(params[7])], np.r_[alpha, np.exp(params[6])]
    present = np.array(list(itertools.product([False, True], repeat=len(alpha))))
    return np.where(present, chances, 1 - chances).prod(axis=1), present * alpha


@pytest.mark.parametrize("name", ["contacts", "equine"])
def test_the_fit_matches_r(name, load_data, load_reference):
    data, expected = load_data(name), load_reference("two_part")[name]["dirichlet"]
    fitted = ZIDirichletRegressor(block="ID.recep")
    fitted.fit(data[["DistYard", "SameYard", "ID.recep"]], data["weight"])
    assert fitted.loglik_ == pytest.approx(expected["loglik"], abs=1e-5)
    coef = np.r_[fitted.intercept_, fitted.coef_]
    assert_allclose(coef, list(expected["coef"].values()), rtol=5e-4)
    assert (fitted.n_params_, fitted.remainder_probability_) == (6, 0)


def test_likelihood_and_all_errors_follow_from_the_definition(model):
    params, steps = model.summary()["coef"].to_numpy(), 1e-3 * np.eye(8)
    assert_allclose(np.bincount(BLOCKS, model.log_likelihood(X, y)), by_definition(params), 1e-8)
    assert model.loglik_ == pytest.approx(by_definition(params).sum())
    assert model.bic_ == pytest.approx(8 * np.log(60) - 2 * model.loglik_)
    up, down = (np.array([by_definition(params + s * h) for h in steps]) for s in (1, -1))
    scores, here = (up - down).T / 2e-3, by_definition(params)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-4)
    own = np.empty((60, 8, 8))
    for i, j in itertools.combinations_with_replacement(range(8), 2):
        both = sum(by_definition(params + s * (steps[i] + steps[j])) for s in (1, -1))
        own[:, i, j] = own[:, j, i] = (up[i] + down[i] + up[j] + down[j] - both - 2 * here) / 2e-6
    inverse = np.linalg.inv(own.sum(axis=0))
    expected = {
        "model": inverse,
        "sandwich": inverse @ scores.T @ scores @ inverse,
        "cluster": inverse @ scores.T @ scores @ inverse * 60 / 59,
    }
    for cov_type, matrix in (expected | {"auto": inverse}).items():
        assert_allclose(model.covariance(cov_type), matrix, atol=1e-6, err_msg=cov_type)
    rests = (clone(model).fit(X[BLOCKS != k], y[BLOCKS != k])._model.params for k in range(60))
    changes = np.array(list(rests)) - model._model.params
    stderr = np.sqrt((changes**2).sum(axis=0) * 59 / 60)
    assert_allclose(model.summary("jackknife")["stderr"], stderr, rtol=0.01)


def test_mean_and_distribution_match_enumeration(model):
    params, values = model.summary()["coef"].to_numpy(), np.array([0, 0.02, 0.1, 0.3, 0.7, 0.999])
    for block in range(4):
        frame = X[BLOCKS == block]
        chances, alphas = patterns(params, frame)
        totals = alphas.sum(axis=1, keepdims=True)
        means = chances @ (alphas / np.maximum(totals, 1e-300))
        assert_allclose(model.predict(frame), means[:5], rtol=1e-8)
        a, b = alphas[:, :5, None], (totals - alphas)[:, :5, None]
        below = np.where(
            a == 0, 1, np.where(b == 0, 0, special.betainc(a + 1e-300, b + 1e-300, values))
        )
        assert_allclose(
            model.predict_cdf(frame, values), np.tensordot(chances, below, 1), atol=2e-3
        )
    quantiles = model.predict_quantile(X, 0.9)
    inside = (quantiles > 0) & (quantiles < 1)
    assert_allclose(model.predict_cdf(X, quantiles[:, None])[inside], 0.9, atol=1e-5)


@pytest.mark.parametrize("options", [{"concentration": 0.05}, {"coef": [3.0, 0.0]}, {"size": 600}])
def test_predictions_agree_with_samples(options):
    fitted = ZIDirichletRegressor(block="block").fit(*make(**options))
    frame = make(2, **options)[0]
    draws = fitted.sample(frame, 4000, random_state=0)
    assert_allclose(draws[frame["block"] == 0].sum(axis=0).round(9) % 1, 0)
    gaps = (draws.mean(axis=1) - fitted.predict(frame)) / draws.std(axis=1) * np.sqrt(4000)
    assert np.abs(gaps).max() < 4.5
    middles = np.quantile(draws, 0.7, axis=1, keepdims=True).clip(1e-200, 0.999)
    assert_allclose(fitted.predict_cdf(frame, middles)[:, 0], (draws <= middles).mean(1), atol=0.03)


def test_mean_intervals_follow_the_delta_method(model):
    twin = pickle.loads(pickle.dumps(model))

    def logits(shift):
        twin._model = replace(model._model, params=model._model.params + shift)
        return special.logit(twin.predict(X[:10]))

    jacobian = np.array([logits(h) - logits(-h) for h in 1e-4 * np.eye(8)]) / 2e-4
    stderr = np.sqrt(np.diag(jacobian.T @ model.covariance().to_numpy() @ jacobian))
    widths = np.diff(special.logit(model.predict_mean_interval(X[:10])))[:, 0]
    assert_allclose(widths / 2, 1.959964 * stderr, rtol=1e-5)


@pytest.mark.parametrize("of_blocks", [False, True])
def test_means_and_effects_are_those_of_predict_with_the_rivals_held(of_blocks):
    frame = X.assign(c=np.exp(X["b"]))
    if of_blocks:
        frame["c"] = frame.groupby("block")["c"].transform("first")
    fitted = ZIDirichletRegressor(block="block", formula="a + log(c)").fit(frame, y)
    twin, weights = pickle.loads(pickle.dumps(fitted)), np.linspace(1, 2, len(y))
    place = frame.groupby("block").cumcount()

    def mean(a, c):
        """With one row of each block changed at a time; a column of the blocks, in all rows."""
        total = 0
        for own in (place == k for k in range(5)):
            changed = frame.assign(a=frame["a"].mask(own, a), c=frame["c"].mask(own | of_blocks, c))
            total += (weights * own) @ twin.predict(changed)
        return total / weights.sum()

    def measure(shift):
        twin._model = replace(fitted._model, params=fitted._model.params + shift)
        high, low = (mean(frame["a"], frame["c"] + step) for step in (1e-5, -1e-5))
        return np.array([mean(1.0, 2.0), (high - low) / 2e-5])

    jacobian = np.array([measure(h) - measure(-h) for h in 1e-3 * np.eye(8)]) / 2e-3
    stderr = np.sqrt(np.diag(jacobian.T @ fitted.covariance().to_numpy() @ jacobian))
    means = fitted.marginal_means(frame, {"a": [1.0], "c": [2.0]}, sample_weight=weights).iloc[0]
    effects = fitted.marginal_effects(frame, sample_weight=weights)
    assert_allclose([means["mean"], effects.loc["c", "effect"]], measure(0), rtol=1e-6)
    assert_allclose([means["stderr"], effects.loc["c", "stderr"]], stderr, rtol=1e-5)


def test_weights_repeat_whole_blocks():
    times = np.arange(60) % 3
    copies = [X[times[BLOCKS] > k].assign(block=lambda d, k=k: d.block + 100 * k) for k in (0, 1)]
    repeated = pd.concat(copies)
    expected = ZIDirichletRegressor(block="block").fit(repeated, y[repeated.index])
    weighted = ZIDirichletRegressor(block="block").fit(X, y, sample_weight=times[BLOCKS])
    for cov_type in "model", "sandwich":
        assert_allclose(weighted.summary(cov_type), expected.summary(cov_type), 1e-6, 1e-9)
    assert weighted.bic_ == pytest.approx(expected.bic_)
    survey = ZIDirichletRegressor(block="block", weight_type="sampling")
    survey.fit(X, y, sample_weight=7.5 * times[BLOCKS])
    by_cluster = weighted.summary("cluster")["stderr"] * np.sqrt(39 / 40)
    assert_allclose(survey.summary()["stderr"], by_cluster, rtol=1e-6)


def test_order_containers_and_the_way_to_give_blocks_change_nothing(model):
    order = np.random.default_rng(0).permutation(len(y))
    features, labels = sparse.csr_array(X[["a", "b"]].to_numpy()[order]), BLOCKS[order].astype(str)
    other = ZIDirichletRegressor().fit(features, y[order], groups=labels)
    assert_allclose(other.summary("jackknife"), model.summary("jackknife"), 1e-5, 1e-9)
    assert_allclose(other.predict(features, groups=labels), model.predict(X)[order], 1e-6)
    cdf = other.predict_cdf(features, [0.2], groups=labels)
    assert_allclose(cdf, model.predict_cdf(X, [0.2])[order], 1e-6)
    with pytest.raises(ValueError, match="no blocks are given"):
        other.predict(features)


def test_many_levels_and_clusters():
    frame, shares = make(100, 45)
    frame = frame.assign(source=[f"s{k}" for k in range(45)] * 100, region=frame["block"] // 10)
    fitted = ZIDirichletRegressor(block="block", cluster="region").fit(frame, shares)
    dummies = pd.get_dummies(frame, drop_first=True, dtype=float)
    expected = ZIDirichletRegressor(block="block", cluster="region").fit(dummies, shares)
    assert_allclose(fitted.summary(), expected.summary(), 1e-5, 1e-8)
    assert fitted.summary().attrs["cov_type"] == "jackknife"


def test_tests_and_comparisons(model):
    smaller = ZIDirichletRegressor(block="block", features=["a"]).fit(X, y)
    statistic = model.term_tests(X, y, "lr").loc[("mean", "b"), "statistic"]
    assert likelihood_ratio_test(smaller, model).statistic == pytest.approx(statistic)
    assert model.term_tests().loc[("mean", "b"), "statistic"] == pytest.approx(statistic, rel=0.2)
    assert compare_models({"smaller": smaller, "full": model}).index[0] == "full"
    with pytest.raises(ValueError, match="different data"):
        compare_models({"beta": ZIBetaRegressor(features=[], zero_features=[]).fit(X, y), 2: model})
    assert check_fit(model, X, y, n_simulations=9, random_state=0)["pvalue"].notna().all()


def test_parts_whose_events_never_occur_are_left_out():
    for chance, n_params in (0.0, 6), (1.0, 7):
        fitted = ZIDirichletRegressor(block="block").fit(*make(remainder_probability=chance))
        assert (fitted.n_params_, fitted.remainder_probability_) == (n_params, chance)
        assert np.isneginf(fitted.log_likelihood(X, y)).any()
    frame, shares = make(zero_inflation=0)
    with pytest.warns(BoundaryWarning, match="no zeros"):
        fitted = ZIDirichletRegressor(block="block").fit(frame, shares)
    assert fitted.n_params_ == 3
    assert_allclose(np.bincount(frame["block"], fitted.predict(frame)), 1, rtol=1e-8)
    with pytest.warns(BoundaryWarning, match="all zero"):
        fitted.fit(frame, 0 * shares)
    assert not fitted.predict(frame).any() and not fitted.predict_interval(frame).any()


def test_equal_shares_and_separation_are_reported():
    equal = (y > 0) / np.maximum(np.bincount(BLOCKS, y > 0), 1)[BLOCKS]
    with pytest.warns(BoundaryWarning, match="concentrations run to"):
        fitted = ZIDirichletRegressor(block="block").fit(X, equal)
    assert_allclose(fitted.coef_, 0, atol=1e-6)
    with pytest.warns(SeparationWarning, match="'never'"):
        fitted.fit(X.assign(never=1.0 * ((y == 0) & (X["b"] > 0))), y)


def test_cut_blocks_are_noticed_and_whole_ones_are_not():
    frame, shares = make(size=6)
    fresh, scorer = ZIDirichletRegressor(block="block"), metrics.log_likelihood_scorer
    with pytest.warns(ResponseWarning, match="index of X has gaps"):
        fresh.fit(frame[frame["a"] < 1], shares[frame["a"] < 1])
    by_position, array = ZIDirichletRegressor(block=2), frame.to_numpy()
    halves = [(np.arange(0, 360, 2), np.arange(1, 360, 2))]
    for cv in KFold(3, shuffle=True, random_state=0), halves:
        with pytest.warns(ResponseWarning, match="cut apart"):
            cross_val_score(by_position, array, shares, cv=cv)
    expected = cross_val_score(fresh, X, y, groups=BLOCKS, cv=GroupKFold(3), scoring=scorer)
    with sklearn.config_context(enable_metadata_routing=True):
        options = {"cv": GroupKFold(3), "params": {"groups": BLOCKS}}
        for each, table in (fresh, X), (ZIDirichletRegressor(), X[["a", "b"]]):
            assert_allclose(cross_val_score(each, table, y, scoring=scorer, **options), expected)
            assert np.isfinite(cross_val_score(each, table, y, **options)).all()


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"y": np.where(BLOCKS == 7, 0.3, y)}, "block '7' sum to 1.5, which is more than 1"),
        ({}, {"y": y.round(2)}, "If the shares were rounded"),
        ({}, {"y": 100 * y}, "percentages"),
        ({}, {"sample_weight": 1 + np.arange(300) % 2}, "sample_weight must be the same"),
        ({"cluster": "b"}, {}, "cluster must be the same in all rows of a block"),
        ({"random": "b"}, {}, "no random effects"),
        ({"formula": "a + (1 | b)"}, {}, "no random effects"),
    ],
)
def test_bad_input(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        ZIDirichletRegressor(block="block", **options).fit(**{"X": X, "y": y} | arguments)


def test_what_makes_no_sense_is_said():
    with pytest.warns(FewGroupsWarning, match="With 8 block"):
        ZIDirichletRegressor(block="block").fit(*make(8)).summary("sandwich")
    with pytest.warns(AbsentColumnWarning, match="each row is taken as a block"):
        ZIDirichletRegressor().fit(X[["a", "b"]], y)
