"""Files whose rows end in a separator, and clean tables that resemble them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skzi._input.table import read_fit, read_predict
from skzi._input.vectors import read_labels, read_target
from skzi.exceptions import MisreadInputWarning

FIRST_COLUMNS = {
    "numbers": [0.5, 1.5, 2.5, 0.25],
    "text": ["u", "v", "w", "x"],
    "codes": [0, 1, 0, 1],
    "rows from 1": [1, 2, 3, 4],
    "identifiers": [1007, 1003, 1020, 1011],
}


def file(first, header_end, row_end):
    rows = [f"{value},{row % 3},{row % 2},{row}{row_end}" for row, value in enumerate(first)]
    return io.BytesIO("\n".join([f"a,b,c,d{header_end}", *rows]).encode())


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize("end", [",", ",,", ", "])
def test_a_column_without_header_and_values_is_named(read, end):
    X = read(file(FIRST_COLUMNS["numbers"], end, end))
    message = "no header and only missing.*ends in a separator.*usecols="
    with pytest.raises(ValueError, match=message):
        read_fit(None, X)
    with pytest.warns(MisreadInputWarning, match=message) as caught:
        read_fit(None, X, allow_missing=True)
    assert len(caught) == 1
    assert len(read_fit(None, X, use={"features": ["a", "b"]}).columns) == 2


@pytest.mark.parametrize("first", FIRST_COLUMNS)
@pytest.mark.parametrize("end", [",", ",,"])
def test_columns_shifted_into_the_index_are_named(first, end):
    X = pd.read_csv(file(FIRST_COLUMNS[first], "", end))
    message = "'d' contains missing values.*index_col=False"
    with pytest.raises(ValueError, match=message):
        read_fit(None, X)
    with pytest.warns(MisreadInputWarning, match=message):
        read_fit(None, X, allow_missing=True)
    with pytest.warns(MisreadInputWarning, match=message):
        read_fit(None, X, use={"features": ["a", "b"]})
    with pytest.raises(ValueError, match="'d' contains missing values.*index_col=False"):
        read_fit(None, X[["d", "a"]])
    with pytest.raises(ValueError, match="column 'd'.*index_col=False"):
        read_target(X["d"], None)
    with pytest.raises(ValueError, match="column 'd'.*index_col=False"):
        read_labels(X["d"], "groups", None)


def test_new_data_that_are_shifted_are_named():
    first = FIRST_COLUMNS["numbers"] * 3
    clean, shifted = pd.read_csv(file(first, "", "")), pd.read_csv(file(first, "", ","))
    schema = read_fit(None, clean).schema
    with pytest.warns(MisreadInputWarning, match="'d' contains missing values.*index_col=False"):
        read_predict(None, shifted, schema, allow_missing=True)
    table = read_predict(None, clean.assign(d=np.nan), schema, allow_missing=True)
    assert table.columns[-1].missing.all()


def test_the_advice_gives_the_clean_table():
    X = pd.read_csv(file(FIRST_COLUMNS["numbers"], "", ","), index_col=False)
    assert read_fit(None, X).columns[0].values.tolist() == FIRST_COLUMNS["numbers"]


@pytest.mark.parametrize(
    "index",
    [range(4), [5, 2, 0, 3], pd.Index(list("wxyz"), name="id"), pd.date_range(0, periods=4)],
)
def test_an_unused_column_of_empty_notes_is_no_alarm(index):
    X = pd.DataFrame({"a": [1.0, 4, 2, 3], "notes": np.nan}, index=index)
    assert len(read_fit(None, X, use={"features": ["a"]}).columns) == 1


def test_columns_that_are_often_missing_together_are_no_alarm():
    X = pd.DataFrame({"a": [1, np.nan, 2] * 20, "b": ["u", None, "v"] * 20})
    assert read_fit(None, X, allow_missing=True).columns[1].missing.sum() == 20


@pytest.mark.parametrize("index", [[1000, 1001, 1002, 1003], [3, 40, 41, 97], [5, 2, 0, 3]])
def test_an_empty_feature_in_a_filtered_frame_is_no_alarm(index):
    X = pd.DataFrame({"a": [1.0, 4, 2, 3], "b": np.nan}, index=index)
    assert read_fit(None, X, allow_missing=True).columns[1].missing.all()
