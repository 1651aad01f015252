"""Arguments that name columns, and refusals for size."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from skzi._input import containers
from skzi._input.table import read_fit
from skzi.exceptions import AbsentColumnWarning

X = pd.DataFrame({"breed": [1, 2, 4], "Weight ": [3.0, 5, 4]})


def test_a_categorical_column_that_is_gone_gets_a_warning():
    with pytest.warns(AbsentColumnWarning, match="names 'code', which X does not have") as caught:
        table = read_fit(None, X, categorical_features=["code", "breed"])
    assert "nearest" not in str(caught[0].message)
    assert table.schema.levels == {0: (1, 2, 4), 1: None}
    with pytest.warns(AbsentColumnWarning, match="names 2020, which"):
        read_fit(None, X.set_axis([2019, 2021], axis=1), categorical_features=[2020])


@pytest.mark.parametrize("typo, meant", [("bread", "breed"), ("weight", "Weight ")])
def test_a_typo_is_shown_its_nearest_column(typo, meant):
    message = f"nearest name to '{typo}' is '{meant}'"
    with pytest.warns(AbsentColumnWarning, match=message):
        read_fit(None, X, categorical_features=typo)
    with pytest.raises(ValueError, match=message):
        read_fit(None, X, metadata={"block": typo})


@pytest.mark.parametrize(
    "data, spec, message",
    [
        (X, [2], "unknown column 2"),
        (X, [0.5], "unknown column 0.5"),
        (X, [True], "mask of length 1"),
        (X.to_numpy(), ["breed"], "X has no column names"),
    ],
)
def test_what_cannot_be_a_dropped_name_is_refused(data, spec, message):
    with pytest.raises(ValueError, match=message):
        read_fit(None, data, categorical_features=spec)


def test_a_name_inside_an_unsplit_header_points_at_the_separator():
    with pytest.raises(ValueError, match="'farm' is part of 'farm;dose'.*sep=';'"):
        read_fit(None, pd.read_csv(io.StringIO("farm;dose\na;1")), metadata={"block": "farm"})


def test_too_many_features_are_refused_before_anything_is_built():
    wide = sparse.csr_array((10, 2**20))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="1048575 features.*the limit is 5000"):
            read_fit(None, wide, metadata={"exposure": 3}, accept_sparse=True, max_features=5000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * 2**20  # the names alone would take 60 MB


def test_only_the_chosen_features_count_towards_the_limit():
    use = {"features": [0, "x4"], "zero_features": np.array([4, -1])}
    assert list(read_fit(None, np.eye(9), use=use, max_features=3).schema.levels) == [0, 4, 8]
    with pytest.raises(ValueError, match="3 features.*the limit is 2"):
        read_fit(None, np.eye(9), use=use, max_features=2)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_too_many_levels_are_refused(dtype):
    frame = pd.DataFrame({"id": ["p", "q", "r", "s"]}, dtype=dtype)
    with pytest.raises(ValueError, match="'id' has 4 levels.*limit is 3.*such as 'p'"):
        read_fit(None, frame, max_levels=3)
    assert read_fit(None, frame[1:], max_levels=3).columns[0].levels == ("q", "r", "s")


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, pd.DataFrame])
def test_floats_are_read_without_a_series_for_each_column(convert, monkeypatch):
    array = np.random.default_rng(0).normal(size=(5, 40))
    data = convert(array)
    monkeypatch.delattr(containers, "series_at")
    table = read_fit(None, data)
    assert_array_equal([column.values for column in table.columns], array.T)
    if isinstance(data, np.ndarray):
        assert all(np.shares_memory(column.values, data) for column in table.columns)


def test_a_large_array_in_row_order_is_read_into_contiguous_columns():
    array = np.random.default_rng(0).normal(size=(20_001, 7))
    columns = [column.values for column in read_fit(None, array).columns]
    assert_array_equal(columns, array.T)
    assert all(values.flags.contiguous for values in columns)


def test_each_column_is_fetched_once(monkeypatch):
    fetched, series_at = [], containers.series_at
    monkeypatch.setattr(containers, "series_at", lambda X, j: fetched.append(j) or series_at(X, j))
    frame = X.assign(farm=["u", None, "v"], gaps=[np.nan, 1, 2])
    read_fit(None, frame, metadata={"block": "farm", "cluster": "farm"}, allow_missing=True)
    assert sorted(fetched) == [0, 1, 2, 3]
