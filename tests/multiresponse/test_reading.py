"""Tables of responses as people have them."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skzi import MultiResponseRegressor, PoissonRegressor
from skzi.exceptions import MisreadInputWarning

rng = np.random.default_rng(0)
X = pd.DataFrame({"dose": rng.normal(size=30)}, pd.Index(np.arange(700, 730), name="sample"))
Y = pd.DataFrame(rng.poisson(3, (30, 24)), X.index).add_prefix("taxon ")
TOTALS = Y.sum(axis=1)


def fit(responses, rows=X, exposure="total"):
    return MultiResponseRegressor(PoissonRegressor(), exposure=exposure).fit(rows, responses)


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        lambda Y: Y.to_numpy().tolist(),
        lambda Y: Y.astype("Int64"),
        lambda Y: Y.astype(object),
        lambda Y: Y.astype(pd.SparseDtype(int, 0)),
        lambda Y: pl.DataFrame(Y.to_dict("list")),
        lambda Y: pa.table(Y.to_dict("list")),
        sparse.csr_matrix,
        sparse.coo_array,
    ],
)
def test_containers(convert):
    model = fit(convert(Y))
    assert_array_equal(model.coef_, fit(Y).coef_)
    assert len(model.term_tests(X, Y, "lr")) == 24


def test_one_response_may_be_a_vector():
    for y in Y["taxon 0"], pl.Series(Y["taxon 0"].tolist()), Y["taxon 0"].tolist():
        assert fit(y, exposure=None).predict(X).shape == (30,)


@pytest.mark.filterwarnings("ignore::skzi.SkziWarning")
def test_a_sparse_table_is_never_dense_as_a_whole():
    rng = np.random.default_rng(1)
    table = sparse.random_array((4000, 3000), density=0.003, random_state=rng).ceil()
    x = rng.normal(size=(4000, 1))
    fit(table[:, :5] if table.format != "coo" else table.tocsc()[:, :5], x, None)  # to compile
    tracemalloc.start()
    fit(table, x, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 3000 / 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (Y.T, "responses in its rows"),
        (Y.T.to_numpy(), "responses in its rows"),
        (Y.T.rename(columns=str).assign(taxonomy="k__Bacteria", total=1), "responses in its rows"),
        (Y.join(Y.iloc[:, :6].add_suffix("b")).T, "responses in its rows"),
        (Y[::-1], r"in another order. Pass Y.loc\[X.index\]"),
        (Y[1:], "lacks 1 of the 30 samples of X, such as 700"),
        (pd.concat([Y, Y.sum().to_frame("Total").T]), "further samples, such as 'Total'"),
        (Y.reset_index(drop=True), "lacks 30 of the 30"),
        (Y.rename(index=str), "labels as numbers, and the other as text"),
        (Y.to_numpy()[2:], "inconsistent numbers of samples"),
        (Y.assign(taxonomy="k__Bacteria"), "'taxonomy' of Y must be numeric.*drop it"),
        (Y.reset_index().set_axis(X.index), "'sample' of Y looks like the samples' labels"),
        (Y.assign(sample_id=Y.index), "'sample_id' of Y looks like the samples' labels"),
        (Y.iloc[:, [0, 1, 0]], "several columns named 'taxon 0'"),
        (Y.iloc[:, :0], "a column for each response"),
    ],
)
def test_a_misread_table_is_refused_with_its_cause(table, message):
    with pytest.raises(ValueError, match=message):
        fit(table)


@pytest.mark.parametrize(
    "total", [{"all": TOTALS}, {"N": TOTALS + 9}, {"total": TOTALS, "n_reads": TOTALS + 9}]
)
def test_a_column_of_totals_is_not_counted_twice(total):
    with pytest.warns(MisreadInputWarning, match="look like the total"):
        assert_allclose(fit(Y.assign(**total)).intercept_[:24], fit(Y).intercept_)


def test_samples_with_no_reads():
    emptied = Y.mul(Y.index != 703, axis=0)
    with pytest.warns(MisreadInputWarning, match="703. With a total of zero they say nothing"):
        model = fit(emptied)
    rest, kept = Y.drop(703), X.drop(703)
    expected = fit(rest, kept).term_tests(kept, rest, random_state=0)
    assert_allclose(model.term_tests(X, emptied, random_state=0), expected, atol=1e-9)
    with pytest.warns(MisreadInputWarning, match="They count as true zeros"):
        fit(emptied, exposure=None)


def test_the_tests_want_the_training_data():
    model = fit(Y)
    for rows, table, message in (
        (X * 2, Y, "not the X"),
        (X, Y + 1, "not the Y"),
        (X, Y.iloc[:, ::-1], "in the same order"),
    ):
        with pytest.raises(ValueError, match=message):
            model.term_tests(rows, table)
