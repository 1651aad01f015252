import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skzi import BlockPermutationSelector, SpearmanIndicatorRegressor
from skzi.exceptions import FewGroupsWarning
from skzi.indicator.rescaling import terms_on_all_rows
from skzi.model_selection import bootstrap_indicator
from skzi.model_selection.bootstrap_result import percentile_interval
from skzi.model_selection.resamples import BlockResampler, HostResampler
from skzi.preprocessing import PairFeatures, pair_table

REGRESSOR = SpearmanIndicatorRegressor(smoothing=0.5)
# Few resamples, at a level that they can support.
QUICK = {"n_resamples": 4, "confidence_level": 0.5, "random_state": 0}


def blocks(n_blocks=20, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_blocks * 15, 3)), columns=["noise", "a", "b"])
    y = np.maximum(X["a"] - 0.5 * X["b"] + 0.5 * rng.normal(size=len(X)) - 0.7, 0)
    return X.assign(b=100 * X["b"], farm=np.arange(len(X)) // 15), y.to_numpy()


def network(undirected):
    rng = np.random.default_rng(0)
    hosts = pd.DataFrame(rng.random((18, 2)), [f"h{j}" for j in range(18)], ["age", "noise"])
    cells = np.argwhere(np.tri(18, k=-1) if undirected else 1 - np.eye(18))
    pairs = pd.DataFrame(hosts.index.to_numpy()[cells], columns=["to", "from"])
    gap = PairFeatures(hosts).fit_transform(pairs)["age_diff"]
    return hosts, pairs, np.maximum(0.2 - gap + 0.05 * rng.normal(size=len(gap)), 0)


def selector(**options):
    return BlockPermutationSelector(**{"n_permutations": 39, "random_state": 0, **options})


def test_ratios_optimism_and_selection():
    X, y = blocks()
    model = make_pipeline(selector(block="farm"), REGRESSOR)
    result = bootstrap_indicator(model, X, y, n_resamples=40, random_state=0)
    assert not hasattr(model[-1], "coef_")
    model.fit(X, y)
    assert result.indicator == model[-1].indicator_
    assert_allclose(result.summary()["coef"][model[-1].coef_names_], model[-1].coef_)
    assert result.kept[["a", "b"]].tolist() == [1, 1] and result.kept["noise"] < 0.5
    assert result.ratios().loc["b", "reference"] == "a"
    low, high = result.ratios("a").loc["b", ["ci_low", "ci_high"]]
    assert -0.01 < low < -0.005 < high < 0
    assert result.ci_low < model.score(*blocks(500, seed=1)) < result.ci_high
    assert result.corrected == pytest.approx(result.indicator - result.optimism)
    assert_frame_equal(pickle.loads(pickle.dumps(result)).summary(), result.summary())


def test_most_of_the_fit_to_pure_noise_is_taken_for_optimism():
    rng = np.random.default_rng(0)
    found = []
    for _ in range(8):
        X, y = rng.normal(size=(150, 12)), rng.random(150) * (rng.random(150) < 0.3)
        result = bootstrap_indicator(REGRESSOR, X, y, **QUICK)
        found.append((result.indicator, result.corrected))
    apparent, corrected = np.mean(found, axis=0)
    assert result.resample == "rows" and apparent > 0.08 and abs(corrected) < apparent / 2


def test_the_result_is_the_same_however_the_data_come():
    X, y = blocks()
    factors = X.drop(columns="farm")
    expected = bootstrap_indicator(make_pipeline(selector(block="farm"), REGRESSOR), X, y, **QUICK)
    for steps, data, options in [
        ([selector(block=3)], X.to_numpy(), {}),
        ([selector(block="farm")], pl.from_pandas(X), {"n_jobs": 2}),
        ([selector(block="farm")], pa.table(X), {}),
        ([selector(block="farm")], X, {"groups": X["farm"]}),
        ([selector(), StandardScaler()], factors, {"groups": X["farm"]}),
    ]:
        found = bootstrap_indicator(make_pipeline(*steps, REGRESSOR), data, y, **options, **QUICK)
        assert_allclose(found.coef_draws, expected.coef_draws, atol=1e-5)
        assert_array_equal(found.kept, expected.kept)
    assert list(found.kept.index) == ["noise", "a", "b"]


@pytest.mark.parametrize(
    "undirected, resample, drawn",
    [(False, "auto", "blocks"), (False, "hosts", "hosts"), (True, "auto", "hosts")],
)
def test_hosts_are_looked_up_by_their_own_labels(undirected, resample, drawn):
    hosts, pairs, y = network(undirected)
    model = make_pipeline(PairFeatures(hosts), selector(block="to", source="from"), REGRESSOR)
    result = bootstrap_indicator(model, pairs, y, resample=resample, **QUICK)
    assert result.resample == drawn and result.n_units == 18 and result.kept["age_diff"] == 1
    assert result.summary().loc["age_diff", "ci_high"] == -1


def test_a_frozen_selector_keeps_its_factors():
    X, y = blocks()
    frozen = FrozenEstimator(selector(block="farm", min_features=3).fit(X, y))
    result = bootstrap_indicator(make_pipeline(frozen, REGRESSOR), X, y, **QUICK)
    assert result.resample == "blocks" and (result.kept == 1).all()


@pytest.mark.parametrize("container", [pd.DataFrame.copy, pd.DataFrame.to_numpy])
def test_no_factor_is_kept(container):
    X, y = blocks()
    model = make_pipeline(selector(block=3, max_features=0), REGRESSOR)
    with pytest.warns(UserWarning, match="No factor was selected"):
        result = bootstrap_indicator(model, container(X), y, **QUICK)
    assert result.corrected == 0 and result.summary().empty and result.kept.tolist() == [0, 0, 0]


@pytest.mark.parametrize("layout", ["blocks", "regions", "hosts", "two sets"])
def test_copies_are_whole_and_have_labels_of_their_own(layout):
    region = np.arange(12) // 3
    present = region[:, None] == region if layout == "regions" else np.ones((12, 12), dtype=bool)
    receivers, sources = np.nonzero(present & ~np.eye(12, dtype=bool))
    resampler = {
        "blocks": BlockResampler(receivers, receivers, sources),
        "regions": BlockResampler(region[receivers], receivers, sources),
        "hosts": HostResampler(receivers, sources),
        "two sets": HostResampler(receivers, sources + 12),
    }[layout]
    rows, new_receivers, new_sources = resampler.draw(np.random.default_rng(0))
    assert len(set(rows)) < len(rows) == len(set(zip(new_receivers, new_sources, strict=True)))
    assert len(set(new_receivers)) == 12 and not (new_receivers == new_sources).any()
    assert (pd.Series(receivers[rows]).groupby(new_receivers).nunique() == 1).all()
    assert (pd.Series(sources[rows]).groupby(new_sources).nunique() == 1).all()
    if layout in ("regions", "hosts"):
        assert set(new_receivers) == set(new_sources)
    else:
        assert not set(new_receivers) & set(new_sources)
    if layout in ("blocks", "regions"):
        assert len(rows) == len(receivers)


def test_rescaled_coefficients_give_the_same_index():
    X, y = blocks()
    X = X[["a", "b"]].assign(site=np.resize(["u", "v", "w", None], len(X)))
    X.loc[::7, "a"] = np.nan
    rows = np.arange(100)
    part, whole = (SpearmanIndicatorRegressor(smoothing=0.5).fit(X[:n], y[:n]) for n in (100, None))
    terms = terms_on_all_rows(part, X, list(X), rows)
    assert [term.name for term in terms] == list(whole.coef_names_)
    whole.coef_ = np.array([term.coef for term in terms])
    assert np.ptp(whole.predict_index(X) - part.predict_index(X)) < 1e-12
    # Without the reference level, no contrast with it is known.
    rows = np.flatnonzero(X["site"] != "u")
    terms = terms_on_all_rows(part.fit(X.iloc[rows], y[rows]), X, list(X), rows)
    assert [np.isnan(term.coef) for term in terms] == [term.factor == "site" for term in terms]


def test_the_interval_of_a_mean_is_students():
    draws = stats.norm.ppf(np.arange(1, 100_000) / 100_000) * np.sqrt(9 / 10)
    assert_allclose(percentile_interval(draws, 0.95, 10), stats.t.interval(0.95, 9), rtol=1e-3)


def test_a_weak_reference_gives_unbounded_ratios():
    X, y = blocks()
    result = bootstrap_indicator(REGRESSOR, X[["noise", "a"]], y, n_resamples=40, random_state=0)
    assert np.isinf(result.ratios("noise").loc["a", ["ci_low", "ci_high"]].tolist()).any()
    with pytest.raises(ValueError, match="'noise', 'a'"):
        result.ratios("b")


def test_too_few_blocks_or_resamples():
    X, y = blocks()
    with pytest.warns(FewGroupsWarning, match="Only 4 of the blocks"):
        bootstrap_indicator(REGRESSOR, X[["a"]], y, X["farm"] % 4, **QUICK)
    with pytest.warns(FewGroupsWarning, match="Raise n_resamples"):
        bootstrap_indicator(REGRESSOR, X[["a"]], y, n_resamples=3)


def test_a_response_left_in_x_is_noticed():
    X, y = blocks()
    X["share"] = y
    with pytest.warns(UserWarning, match="'share' of X is y itself"):
        bootstrap_indicator(REGRESSOR, X, X["share"], **QUICK)


def test_what_cannot_be_resampled():
    X, y = blocks()
    nested = make_column_transformer((selector(block="farm"), list(X)))
    for model, options, message in [
        (LinearRegression(), {}, "got LinearRegression"),
        (FrozenEstimator(REGRESSOR), {}, "FrozenEstimator prevents"),
        (make_pipeline(nested, REGRESSOR), {}, "inside a ColumnTransformer"),
        (REGRESSOR, {"resample": "blocks"}, "pass groups"),
        (REGRESSOR, {"resample": "hosts", "groups": X["farm"]}, "pass sources"),
        (REGRESSOR, {"sources": X["farm"]}, "pass groups"),
        (REGRESSOR, {"groups": np.zeros(len(y))}, "at least two blocks"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            bootstrap_indicator(model, X, y, **options)
    hosts, pairs, y = network(undirected=True)
    with pytest.raises(ValueError, match="undirected"):
        bootstrap_indicator(
            make_pipeline(PairFeatures(hosts), selector(block="to", source="from"), REGRESSOR),
            pairs,
            y,
            resample="blocks",
        )


def test_a_lookup_after_the_selector_gets_the_real_labels():
    hosts, pairs, y = network(undirected=False)
    X = pairs.assign(echo=y + np.random.default_rng(0).normal(size=len(y)))
    test = selector(block="to", source="from", keep=["to", "from"], directed=True)
    drop_labels = make_column_transformer(("drop", ["to", "from"]), remainder="passthrough")
    model = make_pipeline(test, PairFeatures(hosts), drop_labels, REGRESSOR)
    result = bootstrap_indicator(model, X, y, **QUICK)
    assert result.summary().loc["remainder__age_diff", "ci_high"] == -1


def test_an_adjusted_test_of_undirected_pairs_from_matrices():
    rng = np.random.default_rng(0)
    near, other = pdist(rng.random((16, 2))), pdist(rng.random((16, 2)))
    X, y = pair_table(np.maximum(0.8 - near - other, 0), {"near": near, "other": other})
    test = selector(block="receiver", source="source", given="near", directed=False)
    result = bootstrap_indicator(make_pipeline(test, REGRESSOR), X, y, **QUICK)
    assert result.resample == "hosts" and result.kept["near"] == 1
    assert result.ratios("near").loc["other", "ratio"] == pytest.approx(1, abs=0.3)
