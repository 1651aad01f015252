import datetime
import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from skzi import SkziWarning
from skzi._input.design import Design
from skzi._input.table import read_fit, read_predict
from skzi._input.vectors import per_row, read_labels, read_target, read_weights

A, G = [1.0, None, 4.0, 2.0], ["v", "u", None, "u"]
BASE = pd.DataFrame({"a": A, "g": G})
FORMS = {
    "pandas": BASE,
    "nullable": BASE.convert_dtypes(),
    "arrow": BASE.convert_dtypes(dtype_backend="pyarrow"),
    "object": BASE.astype(object),
    "float32": BASE.astype({"a": "float32"}),
    "decimal": BASE.assign(a=[a and decimal.Decimal(a) for a in A]),
    "unused level": BASE.assign(g=pd.Categorical(G, ["t", "u", "v"])),
    "duplicate index": BASE.set_axis([7, 7, 1, 1]),
    "integer names": BASE.set_axis([10, 0], axis=1),
    "polars": pl.DataFrame({"a": A, "g": G}),
    "polars enum": pl.DataFrame({"a": A, "g": pl.Series(G, dtype=pl.Enum(["t", "u", "v"]))}),
    "array": BASE.to_numpy(),
    "list": [list(row) for row in zip(A, G, strict=True)],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_design(form):
    table = read_fit(None, FORMS[form], allow_missing=True)
    design = Design.learn(table.columns, missing=True)
    expected = [[1, 0, 1, 0], [2, 1, 0, 0], [4, 0, 0, 1], [2, 0, 0, 0]]
    assert_array_equal(design.matrix(table), expected)
    again = read_predict(None, FORMS[form], table.schema, allow_missing=True)
    assert_array_equal(design.matrix(again), expected)


@pytest.mark.parametrize(
    "values, message",
    [
        (["0,44", "0,5", "1"], "numbers as text, such as '0,44'"),
        (["12 %", "3 %", "4 %"], "numbers as text, such as '12 %'"),
        (["1,200", "900", "12"], "numbers as text, such as '1,200'"),
        ([1.5, "n/a", 2.5], "numbers as text.*beside 'n/a'"),
        (["2020-01-02", "2020-01-03"], "dates or times as text"),
        (["3. März 2020", "4. März 2020"], "dates or times as text, such as '3. März 2020'"),
        (["a", " ", "b"], "blank text, ' '"),
        (["0.5", "−0.25"], "numbers as text, such as '−0.25'"),
        (["12:30", "08:15"], "dates or times as text"),
        (["-"] * 20 + ["1", "2"], "numbers as text, such as '1' beside '-'"),
        ([f"{i % 12}.5 kg" for i in range(40)], "numbers as text, such as '0.5 kg'"),
        (["Genève", "GenÃ¨ve"], "differ only in spaces or encoding"),
        (["\ufeffeast", "east"], "differ only in spaces or encoding"),
        (["Évora", "évora"], "differ only in case or spaces"),
        (["Male", "male ", "female"], "differ only in case or spaces"),
        ([f"id{i}" for i in range(30)], "identifier"),
    ],
)
def test_doubtful_text_is_named(values, message):
    with pytest.warns(SkziWarning, match=f"'dose'.*{message}"):
        read_fit(None, pd.DataFrame({"dose": values}))


@pytest.mark.parametrize(
    "values",
    [
        ["5 mg", "10 mg", "placebo"] * 10,
        ["18-29", "30-44", "45+"] * 10,
        ["yes", "no", "n/a"] * 10,
        ["Total", "Shell", "Esso", "Total"] * 10,
        [0, 0, 1, 0, 0, 0, 0, 1],
        [1, -1, 1, -1, 1, -1, 1, 1],
        [0.0] * 10,
    ],
)
def test_ordinary_columns_get_no_warning(values):
    (column,) = read_fit(None, pd.DataFrame({"cost, net": values})).columns
    assert column.is_categorical == isinstance(values[0], str)


def test_dummies_never_share_a_name():
    X = pd.DataFrame({"a": ["b", "missing", None], "a_missing": [1.0, 2, 3]})
    table = read_fit(None, X, allow_missing=True)
    names = Design.learn(table.columns, missing=True).names
    assert names.tolist() == ["a_missing_", "a_missing__", "a_missing"]


def test_other_names_that_are_not_text_are_refused():
    schema = read_fit(None, pd.DataFrame({2019: [1], 2020: [2]})).schema
    with pytest.raises(ValueError, match="columns 2020, 2021, but fit saw 2019, 2020"):
        read_predict(None, pd.DataFrame({2020: [1], 2021: [2]}), schema)


def test_declaring_a_column_categorical_silences_the_guess():
    table = read_fit(None, pd.DataFrame({"d": ["0", "1", "+2"]}), categorical_features=["d"])
    assert table.columns[0].levels == ("+2", "0", "1")


@pytest.mark.parametrize(
    "X, message",
    [
        (pd.DataFrame({"t": pd.to_datetime(["2020-01-02"])}), "'t' holds dates.*2020-01-02"),
        (pl.DataFrame({"t": [datetime.date(2020, 1, 2)]}), "'t' holds dates"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "2 columns named 'a'"),
        (pd.DataFrame({"a": [1, np.inf]}), "'a' contains infinity, first in row 1"),
        (pd.DataFrame({"a": [1, np.nan]}), "'a' contains missing.*row 1"),
        (np.ma.masked_array([[1.0], [2.0]], [[0], [1]]), "'x0' contains missing.*row 1"),
        (pl.LazyFrame({"a": [1]}), "lazy frame.*collect"),
        ({"a": [1]}, "dict with named fields"),
        ([{"a": 1}], "list with named fields"),
        (BASE.to_records(), "recarray with named fields"),
        ([[1, 2], [3]], "rows of X differ in length"),
        (sparse.csr_array([[1, 0], [0, np.nan]]), "'x1' contains NaN.*row 1"),
    ],
)
def test_unusable_columns_are_named(X, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_fit(None, X, accept_sparse=True)


def test_blank_lines_of_a_file_are_reported():
    X = pd.read_csv(io.StringIO("a,b,c\n1,2,3\n,,\n"))
    with pytest.warns(SkziWarning, match="1 wholly empty row"):
        read_fit(None, X, allow_missing=True)


def test_metadata_column_is_no_feature():
    table = read_fit(None, BASE, metadata={"block": "g"}, allow_missing=True)
    assert [column.name for column in table.columns] == ["a"]
    with pytest.raises(ValueError, match="block column 'g' has missing labels, first in row 2"):
        read_labels(*per_row(table, "block", None, "groups"), table)
    with pytest.raises(ValueError, match="not both"):
        per_row(table, "block", [1, 1, 2, 2], "groups")
    with pytest.raises(ValueError, match="block names the unknown column 'h'"):
        read_fit(None, BASE, metadata={"block": "h"})


def test_new_data_is_read_like_the_training_data():
    table = read_fit(None, BASE.dropna())
    design = Design.learn(table.columns)
    new = read_predict(None, pd.DataFrame({"a": [1, 2], "g": ["w", "v"]}), table.schema)
    with pytest.warns(SkziWarning, match="'g' has a level unseen.*: 'w'.*against 'u', 'v'"):
        assert_array_equal(design.matrix(new), [[1, 0], [2, 1]])
    with pytest.raises(ValueError, match="'a' must be numeric.*'n/a'"):
        read_predict(None, pd.DataFrame({"a": ["1", "n/a"], "g": "u"}), table.schema)
    with pytest.raises(ValueError, match="order in fit"):
        read_predict(None, BASE[["g", "a"]], table.schema)


def test_an_index_that_was_reset_after_dropping_rows_is_no_misalignment():
    y = pd.Series(np.arange(20.0)).drop([3, 11])
    table = read_fit(None, y.to_frame("a").reset_index(drop=True))
    assert_array_equal(read_target(y, table), y)


def test_vectors():
    table = read_fit(None, BASE, allow_missing=True)
    y = pd.Series([0.0, 1, 2, 3])
    assert not np.shares_memory(read_target(y, table), y.to_numpy())
    with pytest.raises(ValueError, match="index of X in another order"):
        read_target(y[::-1], table)
    with pytest.raises(ValueError, match="not the name 'farm'"):
        read_labels("farm", "groups", table)
    with pytest.raises(ValueError, match="y has 3 rows, but X has 4"):
        read_target(y[:3], table)
    with pytest.raises(ValueError, match="sample_weight must not be negative.*row 2"):
        read_weights([1, 1, -1, 1], table)
    assert_array_equal(read_labels([(1, "a"), (0, "b")] * 2, "groups", table)[0], [1, 0, 1, 0])
    with pytest.warns(SkziWarning, match="groups .column 'farm'. .* only in type.* 1 and '1'"):
        codes, _ = read_labels(pd.Series(["1", 1, "1", 1], name="farm"), "groups", table)
    assert_array_equal(codes, [1, 0, 1, 0])
