import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from skzi.exceptions import MisreadInputWarning
from skzi.preprocessing import PairFeatures

HOSTS = pd.DataFrame({"age": [2, 5, None], "sex": ["F", "M", "M"]}, index=["a", "b", "c"])
PAIRS = pd.DataFrame({"to": ["a", "b", "c"], "from": ["b", "a", "b"]}, index=[9, 9, 3])


def test_defaults_follow_the_attribute_types():
    step = PairFeatures(HOSTS)
    out = step.fit_transform(PAIRS)
    assert list(out) == list(step.get_feature_names_out()) == ["to", "from", "age_diff", "sex_same"]
    assert_array_equal(out["age_diff"], [3, 3, np.nan])
    assert out["sex_same"].tolist() == [False, False, True]
    assert out.index.equals(PAIRS.index) and PAIRS.shape == (3, 2)


def test_two_populations_may_share_labels():
    sources = pd.DataFrame({"sex": ["X", "F"], "age": [10, 20]}, index=["a", "b"])
    step = PairFeatures(HOSTS, sources, difference="age", same=["sex", "age"], transition="sex")
    out = step.fit_transform(PAIRS)
    assert_array_equal(out["age_diff"], [18, 5, np.nan])
    assert out["sex_same"].tolist() == [True, False, False]
    assert out["age_same"].isna().tolist() == [False, False, True]
    assert out["sex_transition"].tolist() == ["F->F", "X->M", "F->M"]


def test_polars_and_arrays():
    hosts = pl.from_pandas(HOSTS.reset_index(names="id"))
    step = PairFeatures(hosts, host_id="id")
    assert step.fit_transform(pl.from_pandas(PAIRS)).row(2) == ("c", "b", None, True)
    assert step.fit_transform(PAIRS.to_numpy().tolist())[0].tolist() == ["a", "b", 3.0, False]


def test_unknown_host():
    pairs = PAIRS.replace("c", "z")
    with pytest.raises(ValueError, match="receiver 'z' in row 2"):
        PairFeatures(HOSTS).fit(pairs)
    out = PairFeatures(HOSTS, handle_unknown="missing").fit_transform(pairs)
    assert out.iloc[2, 2:].isna().all()


@pytest.mark.parametrize(
    "step, message",
    [
        (PairFeatures(HOSTS, difference=["sex"]), "'sex' is not numeric"),
        (PairFeatures(HOSTS, same=["height"]), "unknown column 'height'"),
        (PairFeatures(HOSTS, HOSTS[["age"]]), "source_hosts lacks the attribute 'sex'"),
        (PairFeatures(pd.concat([HOSTS, HOSTS])), "repeated or missing host label 'a'"),
    ],
)
def test_bad_tables(step, message):
    with pytest.raises(ValueError, match=message):
        step.fit(PAIRS)


@pytest.mark.parametrize(
    "names",
    [("source", "receiver"), ("ID.source", "ID.recep"), ("fromFarm", "farm"), ("a", "target_id")],
)
def test_a_table_whose_source_comes_first(names):
    pairs = PAIRS.set_axis(names, axis=1)
    with pytest.warns(MisreadInputWarning, match=f"receiver='{names[1]}', source='{names[0]}'"):
        PairFeatures(HOSTS, transition="sex").fit(pairs)
    named = PairFeatures(HOSTS, receiver=names[1], source=names[0], transition="sex")
    assert named.fit_transform(pairs)["sex_transition"].tolist() == ["F->M", "M->F", "M->M"]
    # Without a transition the order changes nothing, so there is nothing to warn of.
    PairFeatures(HOSTS).fit(pairs)


@pytest.mark.parametrize(
    "names",
    [("i", "j", "from_age", "to_age"), ("total", "tom", "a", "b"), ("to", "b", "src", "dst")],
)
def test_other_names_raise_no_alarm(names):
    PairFeatures(HOSTS, transition="sex").fit(PAIRS.assign(c=1, d=2).set_axis(names, axis=1))


def test_labels_that_are_not_in_the_first_columns():
    hosts = pd.DataFrame({"age": [1.0, 2.0, 4.0]})
    pairs = pd.DataFrame({"week": [0, 1], "wave": [1, 2], "source": [2, 0], "receiver": [0, 1]})
    with pytest.warns(MisreadInputWarning, match="receiver='receiver', source='source'"):
        PairFeatures(hosts).fit(pairs)


def test_labels_of_the_other_table_or_of_another_type():
    markets = HOSTS.set_axis([1, 2, 3])
    swapped = pd.DataFrame({"i": [1, 2], "j": ["a", "b"]})
    with pytest.raises(ValueError, match="'i' holds the labels of sources.*receiver="):
        PairFeatures(HOSTS, markets).fit(swapped)
    with pytest.warns(MisreadInputWarning, match="swap receiver="):
        PairFeatures(HOSTS, markets, handle_unknown="missing").fit(swapped)
    with pytest.warns(MisreadInputWarning, match="Text and numbers never match"):
        PairFeatures(markets, handle_unknown="missing").fit([["1", "2"]])


def places():
    rng = np.random.default_rng(0)
    hosts = pd.DataFrame({"lat": rng.uniform(-90, 90, 12), "lon": rng.uniform(-180, 180, 12)})
    return hosts.assign(note=pd.Timestamp(0)), np.argwhere(np.ones((12, 12)))


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_distances_match_scikit_learn(metric):
    hosts, pairs = places()
    step = PairFeatures(hosts, distance={"km": ["lat", "lon"]}, metric=metric)
    found = step.fit_transform(pairs)[:, 2].reshape(12, 12)
    points = hosts[["lat", "lon"]].to_numpy()
    sphere = 6371.0088 * haversine_distances(np.radians(points))
    assert_allclose(found, sphere if metric == "haversine" else cdist(points, points))
    assert_array_equal(found, found.T)
    assert list(step.pair_names_) == ["km"]


def test_distances_between_two_tables_beside_other_factors():
    farms = pd.DataFrame({"x": [0, 3, None], "y": [0, 4, 1], "age": [1, 2, 3]}, index=list("abc"))
    markets = pd.DataFrame({"age": [5, 7], "y": [0, 8], "x": [0, 6]}, index=list("ba"))
    step = PairFeatures(farms, markets, difference="age", distance={"d": ["x", "y"], "north": "y"})
    out = pickle.loads(pickle.dumps(step.fit(PAIRS))).transform(PAIRS)
    assert_array_equal(out[["age_diff", "d", "north"]], [[4, 0, 0], [5, 5, 4], [2, np.nan, 1]])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"distance": ["lat", "lon"]}, "must map the name"),
        ({"metric": "haversine"}, "no effect"),
        ({"distance": {"km": ["lat"]}, "metric": "haversine"}, "lists 1 column"),
        ({"distance": {"km": ["lon", "lat"]}, "metric": "haversine"}, "'lon' as a latitude"),
        ({"distance": {"km": ["lat", "height"]}}, "unknown column 'height'"),
        ({"distance": {"lat_diff": "lat"}, "difference": "lat"}, "another pair factor"),
    ],
)
def test_bad_distances(options, message):
    hosts, pairs = places()
    with pytest.raises(ValueError, match=message):
        PairFeatures(hosts, **options).fit(pairs)


def test_a_longitude_listed_first_is_noticed_by_its_name():
    hosts = pd.DataFrame({"lon": [2.35, -0.13], "lat": [48.86, 51.51]})
    with pytest.warns(MisreadInputWarning, match="latitude first"):
        PairFeatures(hosts, distance={"km": ["lon", "lat"]}, metric="haversine").fit([[0, 1]])


def test_polars_factors_keep_their_types_when_all_are_missing():
    hosts = pl.DataFrame({"id": ["a", "b", "c"], "age": [None] * 3, "sex": [None] * 3})
    step = PairFeatures(hosts, host_id="id", difference="age", same="sex", transition="sex")
    out = step.fit_transform(pl.from_pandas(PAIRS))
    assert out.dtypes[2:] == [pl.Float64, pl.Boolean, pl.String]
    assert out.row(0)[2:] == (None, None, None)


def test_a_pyarrow_table_stays_one():
    options = {"difference": "age", "same": "sex", "transition": "sex"}
    step = PairFeatures(pa.table(HOSTS.reset_index()), host_id="index", **options)
    expected = PairFeatures(HOSTS, **options).fit_transform(pl.from_pandas(PAIRS))
    assert step.fit_transform(pa.table(PAIRS.to_dict("list"))).to_pylist() == expected.to_dicts()
    out = step.set_output(transform="pandas").transform(pa.table(PAIRS.to_dict("list")))
    assert_array_equal(out["age_diff"], expected["age_diff"])


def test_levels_that_two_host_tables_spell_differently_are_named():
    sources = HOSTS.assign(sex=HOSTS["sex"].str.lower())
    with pytest.warns(MisreadInputWarning, match="'sex' has other levels.*'f' and 'F'"):
        PairFeatures(HOSTS, sources).fit(PAIRS)
