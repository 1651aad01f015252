import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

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
