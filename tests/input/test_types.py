"""Types of polars and Arrow, and labels that floats cannot hold."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skzi._input.containers import take
from skzi._input.table import read_fit, read_predict
from skzi._input.vectors import read_labels, read_series, read_target
from skzi.exceptions import MisreadInputWarning

LONG = [2**60 + 1, 2**60, None, 2**60 + 2]


def arrow_frame(values):
    return pd.DataFrame({"a": pd.arrays.ArrowExtensionArray(values)})


def arrow_table(array):
    return pa.table(list(array.T), names=list("abc"))


def dictionary(indices, labels, ordered=False):
    return pa.DictionaryArray.from_arrays(pa.array(indices, pa.uint8()), labels, ordered=ordered)


@pytest.mark.parametrize(
    "values, levels, codes",
    [
        (pa.array([40, 10, None, 20]).dictionary_encode(), (10, 20, 40), [2, 0, -1, 1]),
        (pa.array(["v", "u", "v"]).dictionary_encode(), ("u", "v"), [1, 0, 1]),
        (dictionary([2, 0, None], ["low", "mid", "high"], True), ("low", "high"), [1, 0, -1]),
        (dictionary([0, 1, 2, 3], ["v", None, "u", "v"]), ("u", "v"), [1, -1, 0, 1]),
        (
            pa.chunked_array([dictionary([0, 1], [7, 5]), dictionary([0, 1], [5, 6])]),
            (5, 6, 7),
            [2, 0, 0, 1],
        ),
        (pa.array(LONG).dictionary_encode(), (2**60, 2**60 + 1, 2**60 + 2), [1, 0, -1, 2]),
    ],
)
def test_an_arrow_dictionary_is_categorical(values, levels, codes):
    table = read_fit(None, arrow_frame(values), allow_missing=True)
    again = read_predict(None, arrow_frame(values), table.schema, allow_missing=True)
    for (column,) in table.columns, again.columns:
        assert column.levels == levels
        assert_array_equal(column.values, codes)


def test_an_arrow_dictionary_beside_x():
    grades = dictionary([1, 0, 1], ["low", "high"], ordered=True)
    for form in grades, pa.chunked_array([grades]), arrow_frame(grades)["a"]:
        dtype = read_series(form, "y", None).dtype
        assert dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert_array_equal(read_target(pa.array([3, 0, 3]).dictionary_encode(), None), [3, 0, 3])


WIDE_INTEGERS = [getattr(pl, name) for name in ("Int64", "UInt64", "Int128") if hasattr(pl, name)]


@pytest.mark.parametrize(
    "X",
    [
        *(pl.DataFrame({"a": pl.Series(LONG, dtype=t)}) for t in WIDE_INTEGERS),
        pd.DataFrame({"a": pd.array(LONG, dtype="Int64")}),
        arrow_frame(pa.array(LONG)),
        [[label] for label in LONG],
        [[np.nan if label is None else label] for label in LONG],
    ],
)
def test_long_labels_stay_distinct_beside_a_gap(X):
    table = read_fit(None, X, categorical_features=[0], allow_missing=True)
    assert table.columns[0].levels == (2**60, 2**60 + 1, 2**60 + 2)
    again = read_predict(None, X, table.schema, allow_missing=True)
    assert_array_equal(again.columns[0].values, [1, 0, -1, 2])


def test_long_labels_stay_distinct_beside_floats():
    table = read_fit(None, [[2**60, 0.5], [2**60 + 1, 1.5]], metadata={"block": 0})
    assert_array_equal(read_labels(table.metadata["block"], "block", table)[0], [0, 1])
    assert_array_equal(read_labels([2**63 + 1, 2**63, -1], "groups", None)[0], [2, 1, 0])


def test_long_labels_that_are_floats_already_are_named():
    with pytest.warns(MisreadInputWarning, match="'a' holds long labels as floats.*dtype="):
        read_fit(None, pd.DataFrame({"a": LONG}), categorical_features=["a"], allow_missing=True)


@pytest.mark.parametrize("empty", [pl.DataFrame({"a": [None] * 2}), arrow_frame(pa.nulls(2))])
def test_a_null_typed_column_is_missing_throughout(empty):
    assert read_fit(None, empty, allow_missing=True).columns[0].missing.all()
    with pytest.raises(ValueError, match="'a' contains missing values"):
        read_fit(None, empty)
    for training in [1.5, 2.5], ["u", "v"]:
        schema = read_fit(None, pd.DataFrame({"a": training})).schema
        assert read_predict(None, empty, schema, allow_missing=True).columns[0].missing.all()


@pytest.mark.parametrize("convert", [np.array, pd.DataFrame, pl.DataFrame, arrow_table])
@pytest.mark.parametrize("rows", [slice(None), [2, 0], np.array([True, False, True]), []])
@pytest.mark.parametrize("columns", [None, [], np.flatnonzero([0]), [2, 1], np.arange(3) > 0])
def test_take_agrees_with_numpy(convert, rows, columns):
    array = np.arange(9).reshape(3, 3)
    expected = array[rows][:, slice(None) if columns is None else columns]
    if (
        convert is pl.DataFrame
        and not expected.shape[1]
        and not pl.DataFrame([[0]]).drop("column_0").height
    ):
        pytest.skip("in this version of polars a frame without columns has no rows")
    taken = take(convert(array), rows, columns)
    assert type(taken) is type(convert(array)) and taken.shape == expected.shape
    if expected.size:
        assert_array_equal(np.asarray(taken), expected)


@pytest.mark.parametrize(
    "values, levels",
    [
        (pa.array(["v", None, "u"]), ("u", "v")),
        (pa.array(["v", None, "u"], getattr(pa, "string_view", pa.string)()), ("u", "v")),
        (pa.array([True, None, False]), (False, True)),
        (pa.array([2.5, np.nan, 1.5]), (1.5, 2.5)),
        (pa.array([2**60 + 1, None, 2**60]), (2**60, 2**60 + 1)),
    ],
)
@pytest.mark.parametrize("convert", [pa.table, pa.record_batch, pl.DataFrame])
def test_tables_of_pyarrow_and_polars_are_read_alike(convert, values, levels):
    if convert is pa.record_batch and not hasattr(pa.RecordBatch, "shape"):
        pytest.skip("in this version of pyarrow only a table has a shape")
    table = read_fit(None, convert({"a": values}), categorical_features="a", allow_missing=True)
    assert table.columns[0].levels == levels
    assert_array_equal(table.columns[0].values, [1, -1, 0])


@pytest.mark.parametrize(
    "y, advice",
    [
        (["0", "0,5"], "'0,5'.*decimal="),
        (["none", "1,200"], "'1,200'.*thousands="),
        (["1", "n/a"], "'n/a'.*na_values="),
        (["1", "2"], "to_numeric"),
        (["yes", "no, never"], r"'yes'.*\.map"),
    ],
)
def test_the_advice_on_a_y_of_text_suits_the_text(y, advice):
    with pytest.raises(ValueError, match=advice) as error:
        read_target(y, None)
    assert ("decimal=" in str(error.value)) == ("," in advice)
