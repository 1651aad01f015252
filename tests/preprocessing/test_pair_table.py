import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from skzi import BlockPermutationSelector
from skzi.exceptions import MisreadInputWarning
from skzi.preprocessing import pair_table

HOSTS = list("abcdef")
rng = np.random.default_rng(0)
NEAR, FAR = pdist(rng.random((6, 2))), pdist(rng.random((6, 2)))
FLOWS = rng.random((6, 6)) * (rng.random((6, 6)) < 0.5)


def frame(values, rows=HOSTS, columns=None):
    values = squareform(values) if np.ndim(values) == 1 else values
    return pd.DataFrame(values, index=rows, columns=rows if columns is None else columns)


def shuffled(matrix):
    return matrix.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)


def looked_up(matrix, X):
    return [matrix.loc[pair] for pair in zip(X["receiver"], X["source"], strict=True)]


@pytest.mark.parametrize("response, n_pairs", [(FLOWS, 30), (NEAR, 15)])
def test_matrices_are_aligned_by_label(response, n_pairs):
    kinds = frame(np.where(squareform(FAR) > 0.5, "far", "near"))
    factors = {"km": frame(FAR), "kind": kinds, "far": frame(FAR) > 0.5}
    X, y = pair_table(shuffled(frame(response)), {k: v.iloc[::-1] for k, v in factors.items()})
    assert len(X) == n_pairs and (X["receiver"] != X["source"]).all()
    assert y.tolist() == looked_up(frame(response), X)
    for name, matrix in factors.items():
        assert X[name].tolist() == looked_up(matrix, X)
    assert X["far"].dtype == bool


def test_every_container_gives_the_same_table():
    expected, _ = pair_table(frame(NEAR), {"km": frame(FAR)})
    assert_array_equal(expected["km"], FAR)
    as_polars = pl.from_pandas(frame(FAR).reset_index())
    triangle = frame(FAR).where(np.tri(6, dtype=bool))
    nullable = frame(FAR).astype("Float64")
    for km in (
        FAR,
        squareform(FAR),
        sparse.csr_array(squareform(FAR)),
        as_polars,
        pa.table(frame(FAR)),
        pa.table(frame(FAR).reset_index()),
        triangle,
        nullable,
    ):
        X, y = pair_table(frame(NEAR), {"km": km})
        assert_frame_equal(X, expected)
        assert_array_equal(y, NEAR)
    assert_frame_equal(pair_table(NEAR, {"km": FAR}, labels=HOSTS)[0], expected)
    assert_frame_equal(pair_table(NEAR, {"km": frame(FAR)})[0], expected)


def test_pairs_are_listed_once_only_if_everything_is_symmetric():
    assert len(pair_table(NEAR, {"flow": FLOWS})[1]) == 30
    assert len(pair_table(NEAR, directed=True)[1]) == 30
    assert len(pair_table(np.corrcoef(FLOWS))[1]) == 15
    tiny = squareform(NEAR) * np.where(np.tri(6), 1e-300, 2e-300)
    assert len(pair_table(tiny)[1]) == 30
    with pytest.raises(ValueError, match=r"factors\['flow'\] has two values for 'a' and"):
        pair_table(frame(NEAR), {"flow": FLOWS}, directed=False)


def test_a_missing_response_drops_its_pair_and_a_missing_factor_stays():
    response, km = frame(FLOWS.copy()), frame(FAR)
    response.loc["a", "b"] = km.loc["a", "c"] = np.nan
    X, _ = pair_table(response, {"km": km})
    assert len(X) == 29 and X["km"].isna().tolist()[:2] == [True, False]


def test_rectangles():
    response = frame(FLOWS).loc[["a", "b"], ["c", "d", "e"]]
    lying = frame(FLOWS).loc[["e", "c", "d"], ["b", "a"]]
    X, y = pair_table(response, {"km": frame(FAR), "back": lying})
    assert y.tolist() == looked_up(response, X) and len(y) == 6
    assert X["km"].tolist() == looked_up(frame(FAR), X)
    assert X["back"].tolist() == looked_up(lying.T, X)
    assert len(pair_table(frame(FLOWS).iloc[:3])[1]) == 15
    for X, _ in pair_table(FLOWS[:3]), pair_table(frame(FLOWS).iloc[:3], shared=False):
        assert len(X) == 18 and not set(X["receiver"]) & set(X["source"])


def test_numbered_hosts_survive_a_file():
    text = frame(NEAR, [3, 1, 20, 4, 5, 6]).to_csv()
    X, y = pair_table(pd.read_csv(io.StringIO(text), index_col=0))
    assert X["source"].tolist()[:2] == [1, 20] and X["source"].dtype == X["receiver"].dtype
    assert_allclose(y, NEAR)
    with pytest.raises(ValueError, match="index_col=0"):
        pair_table(pd.read_csv(io.StringIO(text)))


def test_category_columns_stay_categorical():
    codes = frame(np.digitize(FAR, [0.3, 0.6])).astype("category")
    assert pair_table(frame(NEAR), {"zone": codes})[0]["zone"].dtype == "category"


@pytest.mark.parametrize(
    "response, factor, message",
    [
        (frame(NEAR), frame(FAR).drop(index="c"), r"lacks the receiver\(s\) 'c'\."),
        (frame(NEAR), frame(FAR).rename(columns={"e": "E"}), r"lacks the source\(s\) 'e'"),
        (frame(NEAR), frame(FAR, list("aacdef")), "repeated or missing label 'a'"),
        (frame(NEAR), FAR[:10], r"shape \(5, 5\), but there are 6"),
        (frame(NEAR), FAR[:11], "11 values"),
        (frame(NEAR), pd.Series(1.0, index=HOSTS), "PairFeatures"),
        (shuffled(frame(NEAR)), FAR, "different orders"),
        (frame(NEAR).astype(str), FAR, "must be numeric"),
    ],
)
def test_bad_matrices(response, factor, message):
    with pytest.raises(ValueError, match=message):
        pair_table(response, {"km": factor})


@pytest.mark.parametrize(
    "response, factors, message",
    [
        (frame(NEAR), {"a": FAR, "b": shuffled(frame(FAR))}, "response's order"),
        (frame(NEAR, range(6), [f"X{j}" for j in range(6)]), {}, "two sets of hosts"),
        (pd.DataFrame(FLOWS[:4] + FLOWS[2:] + 1), {}, "shared=False"),
        (NEAR, {"km": np.tril(squareform(FAR))}, "add its transpose"),
    ],
)
def test_doubtful_matrices(response, factors, message):
    with pytest.warns(MisreadInputWarning, match=message):
        pair_table(response, factors)


@pytest.mark.parametrize("name, response", [("covid", "proba"), ("equine", "weight")])
def test_published_tables_come_back_from_their_matrices(load_data, name, response):
    data = load_data(name).sort_values(["ID.recep", "ID.source"], ignore_index=True)
    matrices = {
        c: data.pivot(index="ID.recep", columns="ID.source", values=c) for c in data.columns[2:8]
    }
    X, y = pair_table(matrices.pop(response), matrices)
    assert_array_equal(y, data[response])
    options = {"n_permutations": 99, "random_state": 0}
    found = BlockPermutationSelector(block="receiver", source="source", **options).fit(X, y)
    expected = BlockPermutationSelector(block="ID.recep", source="ID.source", **options)
    expected.fit(data[["ID.recep", "ID.source", *matrices]], data[response])
    assert_frame_equal(found.summary(), expected.summary())


def from_file(matrix, edit=str, **options):
    return pd.read_csv(io.StringIO(edit(matrix.to_csv())), **({"index_col": 0} | options))


@pytest.mark.parametrize(
    "labels, options",
    [
        ([f"{i:03}" for i in range(1, 7)], {}),
        ([f"{i}.10" for i in range(6)], {}),
        ([float(i) for i in range(6)], {}),
        (pd.date_range("2020", periods=6), {"parse_dates": True}),
    ],
)
def test_a_header_matches_the_numbers_or_dates_that_it_spells(labels, options):
    near, far = (from_file(frame(values, labels), **options) for values in (NEAR, FAR))
    for km in far, shuffled(frame(FAR, labels)):
        X, y = pair_table(near, {"km": km})
        assert_allclose(np.c_[y, X["km"]], np.c_[NEAR, FAR])
        assert X["source"].dtype == X["receiver"].dtype


@pytest.mark.parametrize(
    "response, message",
    [
        (from_file(frame(FLOWS), lambda text: text.replace(",", ", ")), "' a' and 'a'"),
        (frame(FLOWS).rename(index={"c": "C"}), "'c' and 'C'"),
        (frame(FLOWS).rename(index={"c": "cc"}), "'cc' has the header 'c'"),
        (frame(FLOWS, range(1, 7), [f"X{i}" for i in range(1, 7)]), "1 has the header 'X1'"),
    ],
)
def test_a_host_that_is_split_in_two_is_named(response, message):
    with pytest.warns(MisreadInputWarning, match=message):
        pair_table(response)
    assert len(pair_table(response, shared=False)[1]) == 36


def test_a_factor_that_respells_a_host_is_refused_with_both_labels():
    with pytest.raises(ValueError, match="lacks.*'e' and 'e '"):
        pair_table(frame(NEAR), {"km": frame(FAR).rename(columns={"e": "e "})})


@pytest.mark.parametrize(
    "response, message",
    [
        (frame(FLOWS).assign(Total=1.0), "the column 'Total'"),
        (frame(np.vstack([FLOWS, FLOWS.sum(0)]), [*HOSTS, "All"], HOSTS), "the row 'All'"),
        (np.c_[FLOWS.sum(1), FLOWS], "the column 0"),
        ((np.c_[FLOWS, FLOWS.sum(1)] / 7).round(3), "the column 6"),
        (frame(FLOWS).assign(All=FLOWS.mean(1)), "the column 'All'"),
    ],
)
def test_totals_are_named(response, message):
    with pytest.warns(MisreadInputWarning, match=f"totals, in {message}"):
        pair_table(response)


@pytest.mark.parametrize("separator", [";", "\t", "|", " "])
def test_a_wrong_separator_is_named(separator):
    text = frame(FLOWS).to_csv(sep=separator)
    for response in (
        pd.read_csv(io.StringIO(text), index_col=0),
        pd.read_csv(io.StringIO(text)),
        pl.read_csv(io.StringIO(text)),
    ):
        with pytest.raises(ValueError, match=re.escape(f"sep={separator!r}")):
            pair_table(response)


def test_a_wrong_separator_is_named_beside_decimal_commas():
    text = frame(FLOWS + 0.5).to_csv(sep=";", decimal=",")
    with pytest.raises(ValueError, match="sep=';'"):
        pair_table(pd.read_csv(io.StringIO(text)))


def test_rows_that_end_in_a_separator_are_refused():
    header, *lines = frame(FLOWS).rename_axis("farm").to_csv().splitlines()
    text = "\n".join([header, *(f"{line}," for line in lines)])
    with pytest.raises(ValueError, match="index_col=False"):
        pair_table(pd.read_csv(io.StringIO(text), index_col=0))
    mended = pd.read_csv(io.StringIO(text), index_col=False).set_index("farm")
    assert_allclose(pair_table(mended)[1], pair_table(frame(FLOWS))[1])
