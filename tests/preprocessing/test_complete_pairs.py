import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from skzi.exceptions import MisreadInputWarning
from skzi.preprocessing import complete_pairs

EDGES = pd.DataFrame({"to": list("bac"), "from": list("abb"), "n": [2, 2, 5]}, index=[7, 7, 1])


def rows(table):
    return ["".join(map(str, row)) for row in table.to_numpy()]


@pytest.mark.parametrize("container", [pd.DataFrame.copy, pl.from_pandas])
@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, "ab2 ac0 ba2 bc0 ca0 cb5"),
        ({"directed": False}, "ab2 ac0 bc5"),
        ({"directed": False, "self_pairs": True}, "aa0 ab2 ac0 bb0 bc5 cc0"),
        ({"directed": False, "hosts": list("dcba")}, "dc0 db0 da0 cb5 ca0 ba2"),
        ({"source_hosts": pd.DataFrame(index=list("abz"))}, "ab2 az0 ba2 bz0 ca0 cb5 cz0"),
    ],
)
def test_pairs_and_their_order(container, options, expected):
    edges = container(EDGES)
    out = complete_pairs(edges, **options)
    assert rows(out) == expected.split() and type(out) is type(edges)
    assert edges.equals(container(EDGES))


@pytest.mark.parametrize("container", [pd.DataFrame.copy, pl.from_pandas])
def test_two_sets_no_response_and_missing_values(container):
    edges = pd.DataFrame({"farm": ["a", "b"], "market": [1, 2]})
    assert rows(complete_pairs(container(edges))) == ["a11", "a20", "b10", "b21"]
    edges = edges.assign(share=[np.nan, 0.5], seen=True, km=3.0)
    with pytest.warns(MisreadInputWarning, match="'km' are missing in every added row"):
        out = complete_pairs(container(edges), response=["share", "seen"])
    np.testing.assert_array_equal(out["share"], [np.nan, 0, 0, 0.5])
    np.testing.assert_array_equal(out["km"], [3, np.nan, np.nan, 3])
    assert out["seen"].to_list() == [True, False, False, True]


@pytest.mark.parametrize("name, response", [("covid", "proba"), ("equine", "weight")])
def test_published_tables_come_back_from_their_non_zeros(load_data, name, response):
    data = load_data(name)[["ID.source", "ID.recep", response]]
    data = data.sort_values(["ID.recep", "ID.source"], ignore_index=True)
    hosts = {"hosts": data["ID.recep"].unique(), "source_hosts": sorted(set(data["ID.source"]))}
    out = complete_pairs(data[data[response] > 0], receiver="ID.recep", source="ID.source", **hosts)
    assert_frame_equal(out, data)


@pytest.mark.parametrize(
    "edges, options, message",
    [
        (pd.concat([EDGES, EDGES[:1]]), {}, r"\(receiver 'b', source 'a'\) is repeated"),
        (EDGES.assign(n=[1, 2, 3]), {"directed": False}, "listed both ways"),
        (EDGES.assign(km=1.0), {}, "Name in response"),
        (EDGES.assign(n="x"), {}, "must be numeric"),
        (EDGES.assign(to="b"), {}, "self_pairs=True"),
        (EDGES, {"hosts": ["a", "b"]}, r"receiver\(s\) 'c', which hosts lacks"),
        (pd.DataFrame({"a": [1, 2], "b": ["2", "3"]}), {}, "one dtype"),
    ],
)
def test_bad_edges(edges, options, message):
    with pytest.raises(ValueError, match=message):
        complete_pairs(edges, **options)


def test_a_source_that_comes_first_is_noticed_where_it_matters():
    edges = EDGES[["from", "to", "n"]]
    assert len(complete_pairs(edges)) == 6
    with pytest.warns(MisreadInputWarning, match="receiver='to', source='from'"):
        complete_pairs(edges, source_hosts=list("abc"))


def test_two_sets_that_are_numbered_apart():
    edges = pd.DataFrame({"farm": [1, 2], "market": [2, 3]})
    with pytest.warns(MisreadInputWarning, match="label both a receiver and a source"):
        complete_pairs(edges, source_hosts=[1, 2, 3])
    assert len(complete_pairs(edges, source_hosts=[1, 2, 3], self_pairs=False)) == 4
    assert len(complete_pairs(edges, source_hosts=[1, 2, 3], self_pairs=True)) == 6


def test_a_pyarrow_table_stays_one():
    out = complete_pairs(pa.table(EDGES.to_dict("list")), hosts=pa.array(list("abcd")))
    assert out.to_pydict() == complete_pairs(EDGES, hosts=list("abcd")).to_dict("list")


def test_a_respelled_host_is_named():
    edges = EDGES.assign(to=["b", "a ", "c"])
    with pytest.warns(MisreadInputWarning, match="'a' and 'a '"):
        complete_pairs(edges)
    with pytest.raises(ValueError, match="hosts lacks.*'a ' and 'a'"):
        complete_pairs(edges, hosts=list("abc"))


def test_a_wrong_separator_is_named():
    with pytest.raises(ValueError, match="sep=';'"):
        complete_pairs(pd.DataFrame({"to;from;n": ["a;b;1"]}))
    with pytest.raises(ValueError, match="skiprows=1"):
        complete_pairs(pd.DataFrame({"sep=": ["from", "b"], "Unnamed: 1": ["n", "1"]}))
