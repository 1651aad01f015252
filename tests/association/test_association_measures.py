import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skzi import LocalAssociation
from skzi.association import tables
from skzi.association.measures import MEASURES
from skzi.datasets import make_trial

BINS = {"postbiom": [0, 0.7, 1]}


def random_frame(seed, n=60, widths=(3, 4, 2)):
    rng = np.random.default_rng(seed)
    frame = {}
    for name, k in zip("abc", widths, strict=False):
        codes = np.r_[np.arange(k), rng.choice(k, n - k, p=rng.dirichlet(np.ones(k)))]
        frame[name] = np.array(list("klmnop"))[rng.permutation(codes)]
    return pd.DataFrame(frame)


def test_every_reference_case(load_data, load_reference):
    cases = load_reference("association")["cases"]
    assert len(cases) == 28
    for case in cases:
        model = LocalAssociation(
            measure=case["measure"], columns=case["columns"], bins=BINS, method=None
        ).fit(load_data(case["data"]))
        assert model.global_association_ == pytest.approx(case["global"], abs=1e-8)
        assert len(model.local_) == len(case["cells"])
        for cell in case["cells"]:
            key = tuple(cell[name].replace(",", ", ") for name in case["columns"])
            expected = -np.inf if cell["value"] is None else cell["value"]
            assert model.local_[key] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "bar", "expected"),
    [("trial", 0.1, 0.509652), ("trial_half_resistant", 0.05, 0.495465)],
)
def test_the_papers_subgroup_tables(load_data, name, bar, expected):
    data = load_data(name)
    model = LocalAssociation(columns=["drug", "postbiom"], bins=BINS, random_state=0).fit(data)
    found = model.subgroups(data, "resistance", thresholds=(-bar, bar))
    assert found.global_association_ == pytest.approx(expected, abs=5e-7)
    assert found.global_pvalue_ < 0.01


@pytest.mark.parametrize("seed", range(10))
def test_normalised_measures_are_bounded(seed):
    X = random_frame(seed, n=12)
    for measure, columns in itertools.product(["z", "z_frechet", "npmi"], [["a", "b"], None]):
        local = LocalAssociation(measure=measure, columns=columns, method=None).fit(X).local_
        assert (local.abs() <= 1).all()
    bouma = LocalAssociation(measure="npmi_bouma", columns=["a", "b"], method=None).fit(X)
    assert (bouma.local_.abs() <= 1 + 1e-12).all()


@pytest.mark.parametrize("measure", MEASURES)
def test_order_and_names_change_nothing(measure):
    X = random_frame(1, widths=(3, 4))
    rename = dict(zip("klmn", "zxyw", strict=True))
    other = X.sample(frac=1, random_state=0)[["b", "a"]].replace(rename)
    model = LocalAssociation(measure=measure, n_permutations=9)
    first, overall = model.fit(X).summary(), model.global_association_
    second = model.fit(other).summary().loc[[(rename[b], rename[a]) for a, b in first.index]]
    assert_allclose(first, second, atol=1e-12)
    assert model.global_association_ == pytest.approx(overall)


@pytest.mark.parametrize("measure", MEASURES)
def test_an_independent_table_gives_zero(measure):
    cells = np.array(list(itertools.product([1, 2, 7], [3, 11], [1, 5, 13])))
    model = LocalAssociation(measure=measure, categorical_features=[0, 1, 2], n_permutations=99)
    model.fit(cells, sample_weight=cells.prod(axis=1))
    assert (model.local_ == 0).all() and (model.pvalues_ == 1).all()
    assert model.global_association_ == pytest.approx(0, abs=1e-10)
    assert model.global_pvalue_ == 1


@pytest.mark.parametrize("binning", ["uniform", "quantile"])
def test_weights_are_repeated_rows(binning):
    X = make_trial(80, random_state=0)[["drug", "postbiom"]]
    weights = np.random.default_rng(0).integers(0, 4, len(X))
    model = LocalAssociation(binning=binning, n_permutations=99, random_state=0)
    weighted = model.fit(X, sample_weight=weights).summary()
    pd.testing.assert_frame_equal(weighted, model.fit(X.loc[X.index.repeat(weights)]).summary())


@pytest.mark.parametrize("measure", MEASURES)
def test_given_equals_a_fit_in_each_stratum(measure):
    X = random_frame(3, n=200)
    settings = {"measure": measure, "n_permutations": 9}
    model = LocalAssociation(given="c", **settings).fit(X)
    overall = 0
    for level, rows in X.groupby("c"):
        part = LocalAssociation(columns=["a", "b"], **settings).fit(rows)
        assert_allclose(model.local_.xs(level, level="c"), part.local_, atol=1e-12)
        assert_allclose(model.pvalues_.xs(level, level="c"), part.pvalues_)
        overall += part.global_association_ * (1 if measure == "chisq" else len(rows) / len(X))
    assert model.global_association_ == pytest.approx(overall)


@pytest.mark.filterwarnings("ignore:.*where pmi")
@pytest.mark.parametrize("measure", MEASURES)
def test_listing_only_occupied_cells_changes_no_value(measure, monkeypatch):
    X = random_frame(0, n=20, widths=(6, 6, 6))
    new = X.apply(np.random.default_rng(0).permutation)
    full = LocalAssociation(measure=measure, method=None).fit(X)
    monkeypatch.setattr(tables, "MAX_LISTED_GRID", 0)
    thin = LocalAssociation(measure=measure, method=None).fit(X)
    assert (thin.counts_ > 0).all() and len(full.counts_) == 216
    assert thin.global_association_ == pytest.approx(full.global_association_)
    assert_allclose(thin.transform(new), full.transform(new))


def test_prior_adds_pseudo_counts_and_keeps_pvalues():
    X = pd.DataFrame({"a": list("xxyy"), "b": list("uvuv")})
    counts = np.array([7, 0, 3, 12])
    model = LocalAssociation(measure="pmi", prior=0.5, random_state=0).fit(X, sample_weight=counts)
    plain = LocalAssociation(measure="pmi", method=None).fit(X, sample_weight=counts + 0.5)
    assert_allclose(model.local_, plain.local_)
    assert model.global_association_ == pytest.approx(plain.global_association_)
    assert_allclose(model.pvalues_, LocalAssociation(measure="pmi").fit(X, None, counts).pvalues_)
    p = stats.dirichlet(counts + 0.5).rvs(100_000, random_state=0).reshape(-1, 2, 2)
    pmi = np.log2(p / p.sum(1, keepdims=True) / p.sum(2, keepdims=True)).reshape(-1, 4)
    bounds = model.credible_intervals(0.9, 20_000)
    assert_allclose((pmi < bounds.ci_low.to_numpy()).mean(0), 0.05, atol=0.007)
    assert_allclose((pmi > bounds.ci_high.to_numpy()).mean(0), 0.05, atol=0.007)
    assert model.summary().eval("ci_low < local < ci_high").all()
    with pytest.raises(ValueError, match="positive prior"):
        plain.credible_intervals()
