"""Frequency data: fit_table, and the warnings when counts are not used as counts."""

import itertools
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skzi import LocalAssociation
from skzi.exceptions import BinningWarning, LowPowerWarning, MisreadInputWarning, WeightWarning

GRID = itertools.product(["early", "late", "night"], ["no", "yes"], ["a", "b"])
CELLS = pd.DataFrame(GRID, columns=["shift", "fault", "plant"])
CELLS["Freq"] = [90, 85, 4, 3, 30, 28, 26, 31, 14, 9, 7, 20]
KEYS = CELLS.drop(columns="Freq")
ROWS = KEYS.loc[KEYS.index.repeat(CELLS.Freq)].reset_index(drop=True)
CODED = CELLS.assign(**{name: pd.factorize(CELLS[name])[0] + 1 for name in KEYS})
CROSS = pd.crosstab(ROWS["shift"], ROWS["fault"])


def make(**params):
    return LocalAssociation(**{"n_permutations": 199, "random_state": 0, **params})


def said(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [(warning.category, str(warning.message)) for warning in caught]


def assert_one_warning(work, category, *phrases):
    [(found, message)] = said(work)
    assert found is category and all(phrase in message for phrase in phrases), message


@pytest.mark.parametrize(
    "table",
    [
        pd.crosstab(ROWS["shift"], [ROWS["fault"], ROWS["plant"]]),
        pd.crosstab([ROWS["shift"], ROWS["fault"]], ROWS["plant"]),
        pd.crosstab([ROWS["shift"], ROWS["fault"]], ROWS["plant"]).reset_index(),
        CELLS.pivot_table("Freq", ["shift", "fault"], "plant", "sum"),
        ROWS.value_counts(),
        CELLS,
        pl.from_pandas(CELLS),
        pa.table(CELLS),
    ],
)
@pytest.mark.parametrize(
    "params",
    [{}, {"given": "plant"}, {"columns": ["fault", "shift"]}, {"permute_together": [0, 2]}],
)
def test_a_table_gives_the_results_of_its_rows(table, params):
    model, expected = (
        make(prior=0.5, **params).fit_table(table),
        make(prior=0.5, **params).fit(ROWS),
    )
    assert model.local_.index.tolist() == expected.local_.index.tolist()
    assert model.local_.index.names == expected.local_.index.names
    assert_array_equal(model.pvalues_, expected.pvalues_)
    assert model.global_pvalue_ == expected.global_pvalue_
    assert_array_equal(model.transform(ROWS), expected.transform(ROWS))


def test_arrays_and_numbered_levels():
    expected = make(given="plant").fit(ROWS)
    model = make(given=2).fit_table(CELLS.Freq.to_numpy().reshape(3, 2, 2))
    assert_array_equal(model.summary(), expected.summary())
    assert_array_equal(model.transform([[2, 1, 0]]), [[expected.local_["night", "yes", "a"]]])
    assert_array_equal(make(given="plant").fit_table(CODED).summary(), expected.summary())
    assert len(make().fit_table(pd.crosstab(np.arange(70) % 7, np.arange(70) % 5)).local_) == 35


def test_labels_keep_the_tables_order_and_empty_levels_go():
    table = pd.DataFrame({"cases": [9, 0, 3], "controls": [4, 0, 8]}, ["low", "mid", "high"])
    for counts in table, table.reset_index():
        assert make().fit_table(counts).counts_.tolist() == [9, 4, 3, 8]
    assert make().fit_table(table).counts_.index[0] == ("low", "cases")


def test_after_a_table_rows_may_have_other_columns():
    model, expected = make().fit_table(CROSS), make(columns=["shift", "fault"]).fit(ROWS)
    assert model.score(ROWS) == pytest.approx(expected.global_association_)
    expected = expected.subgroups(ROWS, "plant").summary()
    assert model.subgroups(ROWS, "plant").summary().equals(expected)
    assert model.subgroups(CELLS, "plant", sample_weight=CELLS.Freq).summary().equals(expected)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.crosstab(ROWS["shift"], ROWS["fault"], margins=True), "'All' of 'shift' holds the tot"),
        (CROSS.assign(Total=CROSS.sum(axis=1)), "'Total' of 'fault'"),
        (CROSS.where(CROSS > 10), r"\('early', 'yes'\) holds nan.*fillna"),
        (CROSS - 10, "not negative"),
        (CROSS / 7, "integer counts, but counts"),
        (CROSS * 0, "all zero"),
        (ROWS, "no column of numbers"),
        (ROWS.assign(age=30), "several rows labelled"),
        ([1, 2, 3], "at least two variables"),
        (ROWS["shift"].value_counts(), "at least two variables"),
        ([[1, 2], [3]], "rectangular"),
        ([["a", "b"], ["c", "d"]], "table of numbers"),
    ],
)
def test_what_is_no_table_of_counts(table, message):
    with pytest.raises(ValueError, match=message):
        make().fit_table(table)


def test_totals_and_labels_that_hide_among_the_counts():
    with_totals = pd.crosstab(ROWS["shift"], ROWS["fault"], margins=True).to_numpy()
    assert_one_warning(lambda: make().fit_table(with_totals), MisreadInputWarning, "last row")
    reset = CODED.pivot_table("Freq", "shift", "fault", "sum").reset_index()
    assert_one_warning(lambda: make().fit_table(reset), MisreadInputWarning, "set_index('shift')")


@pytest.mark.parametrize(
    "X",
    [
        CROSS,
        CROSS.to_numpy(),
        CROSS.reset_index(),
        CROSS.rename_axis(index=None, columns=None),
        pl.from_pandas(CROSS.reset_index()),
        pa.table(CROSS.reset_index()),
        pd.crosstab(ROWS["shift"], ROWS["fault"], normalize=True),
        pd.crosstab(ROWS["shift"], [ROWS["fault"], ROWS["plant"]]),
        pd.crosstab(*np.random.default_rng(0).integers([[40], [2]], size=(2, 2000))),
        [[3, 1], [1, 3]],
    ],
)
def test_a_crosstab_as_x(X):
    assert_one_warning(lambda: make(method=None).fit(X), MisreadInputWarning, "fit_table")


@pytest.mark.parametrize(
    ("X", "params", "name"),
    [
        (CELLS, {}, "Freq"),
        (CELLS, {"columns": ["shift", "fault"]}, "Freq"),
        (CELLS, {"given": "plant"}, "Freq"),
        (CELLS.rename(columns={"Freq": "workers"}), {}, "workers"),
        (CELLS.rename(columns={"Freq": "workers"}), {"columns": [0, 1]}, "workers"),
        (CELLS.assign(percent=(100 * CELLS.Freq / CELLS.Freq.sum()).round(1)), {}, "Freq"),
        (CELLS.iloc[[0, 1, 3, 4, 6, 9, 11], ::-1], {}, "Freq"),
        (CODED, {}, "Freq"),
        (CODED.to_numpy(), {}, "x3"),
        (pl.from_pandas(ROWS).group_by("shift", "fault").len(), {}, "len"),
        (ROWS.value_counts().reset_index(), {}, "count"),
    ],
)
def test_a_column_of_counts_in_x(X, params, name):
    assert_one_warning(lambda: make(**params).fit(X), WeightWarning, repr(name), "sample_weight")


@pytest.mark.parametrize(
    "X", [ROWS.value_counts(), ROWS.value_counts().to_frame(), np.ones((2, 2, 2))]
)
def test_shapes_that_only_a_table_has(X):
    with pytest.raises(ValueError, match="fit_table"):
        make().fit(X)


def test_cells_without_a_label_are_dropped_with_their_count():
    table = pd.DataFrame({"no": [9, 4, 20], "yes": [3, 8, 10]}, ["a", "b", None])
    assert "30 observations" in said(lambda: make().fit_table(table))[0][1]


def test_weights_that_are_also_analysed():
    work = lambda: make().fit(CELLS, sample_weight=CELLS.Freq)  # noqa: E731
    assert_one_warning(work, WeightWarning, "'Freq'", "columns=")


@pytest.mark.parametrize(
    "y", [CELLS.Freq, CELLS.Freq.tolist(), CELLS[["Freq"]], pl.Series(CELLS.Freq), CELLS.Freq // 9]
)
@pytest.mark.parametrize("columns", [None, ["shift", "fault"]])
def test_counts_as_y(y, columns):
    assert_one_warning(lambda: make(columns=columns).fit(KEYS, y), WeightWarning, "y is ignored")


def test_each_remedy_silences_its_warning():
    make(columns=["shift", "fault"]).fit(CELLS, sample_weight=CELLS.Freq)
    make(columns=["shift", "fault"]).fit(CELLS, sample_weight=1)
    make().fit(KEYS, CELLS.Freq, sample_weight=1)
    make(bins={"Freq": 2}).fit(CELLS)
    make(categorical_features=["Freq"]).fit(CELLS)
    make(bins={"no": 4}).fit(CROSS)


def test_weights_forgotten_after_the_fit():
    model = make(columns=["shift", "fault"]).fit(CELLS, sample_weight=CELLS.Freq)
    for fitted in model, make().fit_table(CROSS):
        assert_one_warning(lambda m=fitted: m.subgroups(CELLS, "plant"), WeightWarning, "sample_w")
        assert_one_warning(lambda m=fitted: m.score(CELLS), WeightWarning, "'Freq'")
        fitted.subgroups(CELLS, "plant", sample_weight=1)
        assert fitted.subgroups(ROWS.assign(Freq=1), "plant").counts_.sum() == len(ROWS)
    # Weights that add up to the number of rows are still weights.
    weights = np.r_[2, np.ones(len(ROWS) - 2), 0]
    model = make(columns=["shift", "fault"]).fit(ROWS, sample_weight=weights)
    assert_one_warning(lambda: model.subgroups(ROWS, "plant"), WeightWarning, "sample_weight")


@pytest.mark.parametrize("values", [range(1, 8), range(11), [1, 2, 99], [0, 0.5, 1, 10]])
def test_few_values_are_not_merged_in_silence(values):
    X = ROWS.assign(level=np.random.default_rng(0).choice(values, len(ROWS)))[["fault", "level"]]
    assert_one_warning(lambda: make().fit(X), BinningWarning, "'level'", "categorical_features")
    assert len(make(categorical_features=["level"]).fit(X).local_) == 2 * len(values)
    make(bins={"level": 4}).fit(X)
    make(bins=2).fit(X)
    model = make(columns=["shift", "fault"]).fit(X.join(ROWS["shift"]))
    work = lambda: model.subgroups(X.join(ROWS["shift"]), "level")  # noqa: E731
    assert_one_warning(work, BinningWarning, "'level'")


@pytest.mark.parametrize(
    "labels", [np.arange(30), np.arange(30.0) * 100, 2**60 + np.arange(30), [0.1, 0.2, 0.25, 9.5]]
)
@pytest.mark.parametrize("params", [{}, {"bins": 3}, {"binning": "quantile"}])
def test_numbered_strata_are_never_merged(labels, params):
    X = ROWS.assign(clinic=np.random.default_rng(0).choice(labels, len(ROWS)))
    settings = {"columns": ["shift", "fault"], "given": "clinic", **params}
    model, declared = (make(**settings, categorical_features=c).fit(X) for c in (None, ["clinic"]))
    assert model.summary().equals(declared.summary())
    assert_allclose(model.transform(X), declared.transform(X))
    inner = model.subgroups(X, "plant", given="clinic")
    assert inner.local_.index.get_level_values("clinic").nunique() == len(labels)


def test_a_given_measurement_is_binned_or_noticed():
    rng = np.random.default_rng(0)
    X = ROWS.assign(income=rng.integers(10**6, size=len(ROWS)))
    assert_one_warning(lambda: make(given="income").fit(X), LowPowerWarning, "bins={'income': 4}")
    assert len(make(given="income", bins={"income": 4}).fit(X).bin_edges_["income"]) == 5
    assert len(make(given="income", bins=[0, 5e5, 1e6]).fit(X).bin_edges_["income"]) == 3
    assert len(make(given="income").fit(X.assign(income=X.income / 7)).bin_edges_["income"]) == 5


@pytest.mark.parametrize("n_rows", [15, 40, 300])
def test_observations_raise_no_alarm(n_rows):
    rng = np.random.default_rng(0)
    for _ in range(20):
        X = pd.DataFrame({name: rng.choice(list("abcd"), n_rows) for name in "uvw"})
        X = X.assign(
            id=np.arange(n_rows), age=rng.permutation(400)[:n_rows], size=rng.random(n_rows)
        )
        y = pd.Series(rng.poisson(20, n_rows), name="visits")
        for columns in None, ["u", "v"], ["u", "age"], ["age", "id"]:
            make(columns=columns, method=None).fit(X, y)


USUAL = {
    "trial": [{}, {"columns": ["drug", "postbiom"], "bins": {"postbiom": [0, 0.7, 1]}}],
    "trial_half_resistant": [{}, {"columns": ["drug", "postbiom"], "given": "resistance"}],
    "biochemists": [{"columns": ["art", "fem", "mar", "kid5"]}, {"binning": "quantile"}],
    "salamanders": [
        {},
        {"columns": ["spp", "mined"]},
        {"columns": ["spp", "mined", "count"], "binning": "quantile"},
        {"columns": ["spp", "count"], "given": ["mined", "sample"]},
    ],
    "wine": [{"categorical_features": ["rating", "judge"]}, {"columns": [1, 2], "given": "judge"}],
    "lirat": [{"columns": ["group", "dead"]}, {"columns": ["hb", "group", "litter_size"]}],
    "psid_hours": [{"columns": ["hours", "youngkids", "city", "age", "education"]}],
    "valle_negbin": [{}],
    "valle_poisson": [{"columns": ["y", "cov2"], "categorical_features": ["y"]}],
    "covid": [{"columns": ["proba", "pop_diff", "gdp2019_diff"]}, {"columns": ["ID.source", 2]}],
    "equine": [{"columns": ["weight", "SameYard"], "binning": "quantile"}],
    "ziprop_example": [{"columns": ["y", "F1", "X1"]}, {"columns": ["F1", "F2"], "given": 1}],
}


@pytest.mark.parametrize("name", USUAL)
def test_published_data_raise_no_alarm(name, load_data):
    data = load_data(name)
    for params in USUAL[name]:
        assert said(lambda p=params: make(method=None, **p).fit(data)) == []
