"""Groupings and random terms, from `random` and from formulas."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from skzi import ZIPoissonEM
from skzi._input.table import read_predict
from skzi._regression.training.specification import read_specification
from skzi.exceptions import MisreadInputWarning, UnseenLevelWarning

X = pd.DataFrame(
    {
        "x": [0.5, 1, 2, 3.5, 4, 6],
        "f": list("pqrpqr"),
        "site": ["b", "a", "b", "c", "a", "b"],
        "visit": [1, 1, 2, 1, 1, 2],
    }
)


def read(frame=X, **params):
    model = ZIPoissonEM(**params)
    return read_specification(model, frame, None, model._part_names, ("cluster",), 1)


def codes_of(specification, new, roles=None):
    table = read_predict(None, new, specification.table.schema, roles=roles)
    return specification.random["mean"][-1].codes(table).tolist()


@pytest.mark.parametrize(
    "params, expected",
    [
        ({"random": "site"}, [("site", "intercept")]),
        ({"random": [2, "visit"]}, [("site", "intercept"), ("visit", "intercept")]),
        ({"formula": "(x | site)"}, [("site", "intercept", "x")]),
        ({"formula": "(0 + f | site)"}, [("site", "f_p", "f_q", "f_r")]),
        ({"formula": "diag(f | site)"}, [("site", "intercept"), ("site", "f_q"), ("site", "f_r")]),
        ({"formula": "(1 | site/visit)"}, [("site", "intercept"), ("site:visit", "intercept")]),
        ({"formula": "(0 + x | site)", "random": "site"}, [("site", "x"), ("site", "intercept")]),
    ],
)
def test_terms(params, expected):
    random = read(**params).random
    assert list(random) == ["mean"]
    assert [(term.name, *term.effect_names) for term in random["mean"]] == expected


def test_slopes_and_shared_groupings():
    specification = read(formula="diag(0 + log(x) + f | site) | (1 | site)")
    slopes = [term.design.encode(specification.table)[0] for term in specification.random["mean"]]
    assert_array_equal(np.hstack(slopes), np.c_[np.log(X["x"]), pd.get_dummies(X["f"])])
    assert specification.random["zero"][0].grouping is specification.random["mean"][1].grouping


def test_a_grouping_is_a_feature_only_if_it_is_named():
    def names(**params):
        return [design.names.tolist() for design in read(**params).designs.values()]

    assert names(random=["site", "f"]) == [["x", "visit"]] * 2
    assert names(formula=". + (1 | site:f)") == [["x", "visit"]] * 2
    assert names(zero_formula="(1 | site:f)") == [["x", "visit"], []]
    assert names(formula="visit + (1 | visit)") == [["visit"]] * 2
    assert names(random=["f", "site", "visit"], zero_features=["visit"]) == [["x"], ["visit"]]


def test_codes_of_old_and_new_groups():
    specification = pickle.loads(pickle.dumps(read(formula="(1 | site/visit)")))
    assert specification.random["mean"][1].levels.tolist() == ["a:1", "b:1", "b:2", "c:1"]
    assert codes_of(specification, X) == [1, 0, 2, 3, 0, 2]
    new = X[:4].assign(site=["a", "z", "c", "b"], visit=[2.0, 1, 1, 9])
    assert codes_of(specification, new) == [-1, -1, 3, -1]
    assert codes_of(specification, new[["x"]], roles=()) == [-1] * 4


def test_labels_that_join_to_the_same_text_stay_apart():
    frame = pd.DataFrame({"a": ["u:v", "u"], "b": ["w", "v:w"]})
    assert codes_of(read(frame, formula="(1 | a:b)"), frame) == [1, 0]


@pytest.mark.parametrize(
    "labels",
    [
        [2**62 + 1, 2**62, 2**62 + 1],
        [True, False, True],
        [(2, "a"), (1, "b"), (2, "a")],
        ["a", 1, "a"],
        pd.Categorical(["a", "b", "a"], ["z", "b", "a"]),
        pd.array([5, 4, 5], dtype="Int64"),
        pd.to_datetime(["2021-01-01", "2020-01-01", "2021-01-01"]),
        pd.to_datetime(["2021-01-01", "2020-01-01", "2021-01-01"], utc=True),
    ],
)
def test_labels_of_any_type(labels):
    frame = pd.DataFrame({"x": [1.0, 5, 2], "g": labels})
    specification = read(frame, random="g")
    assert codes_of(specification, frame) == [1, 0, 1]
    assert codes_of(specification, frame[2:]) == [1]


def test_polars_and_arrays():
    assert codes_of(read(random="site"), pl.DataFrame(X.to_dict("list"))) == [1, 0, 1, 2, 0, 1]
    array = X[["x", "visit"]].to_numpy()
    assert codes_of(read(array, random=1), array) == [0, 0, 1, 0, 0, 1]


def test_more_groups_than_a_feature_may_have_levels():
    frame = pd.DataFrame({"x": 1.0, "g": np.arange(30_000).astype(str)})
    term = read(frame, random="g").random["mean"][0]
    assert_array_equal(term.levels[codes_of(read(frame, random="g"), frame)], frame["g"])


def test_doubtful_labels_are_reported():
    with pytest.warns(MisreadInputWarning, match="grouping column 'site'.*'A' and 'a'"):
        read(X.assign(site=list("aAbbcc")), random="site")
    with pytest.warns(UnseenLevelWarning, match="Text and numbers never match"):
        codes_of(read(random="visit"), X.astype({"visit": str}))


@pytest.mark.parametrize(
    "params, message",
    [
        ({"random": "gappy"}, r"'gappy' has missing labels in 1 row\(s\), first in row 2"),
        ({"random": "sit"}, "nearest name to 'sit' is 'site'"),
        ({"random": "(1 | site)"}, "goes in formula"),
        ({"formula": "(x | site)", "random": "site"}, "'intercept' by 'site' is asked for twice"),
        ({"formula": "(1 | site:visit) + (1 | visit:site)"}, "twice"),
    ],
)
def test_errors(params, message):
    with pytest.raises(ValueError, match=message):
        read(X.assign(gappy=["a", "b", None, "a", "b", "b"]), **params)
