import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skzi import LocalAssociation, SkziWarning
from skzi._demo.association import run
from skzi.association.variables import assign, bin_labels, learn_edges
from skzi.datasets import make_trial


@pytest.fixture
def trial():
    return make_trial(200, resistant_share=0.6, random_state=0)


def make(**params):
    defaults = {"columns": ["drug", "postbiom"], "bins": {"postbiom": [0, 0.7, 1]}}
    return LocalAssociation(**{**defaults, "n_permutations": 199, "random_state": 0, **params})


def binned(values, bins=4, binning="quantile"):
    values = np.array(values, dtype=float)
    edges = learn_edges(values, np.ones(len(values)), bins, binning, "x")
    return dict(zip(bin_labels(edges), np.bincount(assign(values, edges)), strict=True))


def test_bins_and_labels():
    assert binned(range(5), 2, "uniform") == {"[0, 2]": 3, "(2, 4]": 2}
    assert binned(range(1, 9)) == {"[1, 2]": 2, "(2, 4]": 2, "(4, 6]": 2, "(6, 8]": 2}
    assert binned([0] * 90 + [1, 2, 3, 4, 5, 6]) == {"0": 90, "(0, 2]": 2, "(2, 4]": 2, "(4, 6]": 2}
    assert binned([-2, -1, 0, 0, 0, 5], 3) == {"[-2, 0)": 2, "0": 3, "(0, 5]": 1}
    assert binned([-2, 0, 0]) == {"[-2, 0)": 1, "0": 2}
    assert len(binned(1 + 1e-9 * np.arange(8))) == 4


@pytest.mark.parametrize("seed", range(20))
def test_quantile_bins_never_collapse(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice(np.arange(-3, 6), 40, p=rng.dirichlet(np.full(9, 0.3)))
    counts = binned(values, 5)
    assert len(counts) == min(5, len(set(values))) and min(counts.values()) > 0
    if (values == 0).sum() > 1:
        assert counts["0"] == (values == 0).sum()


def test_transform_and_score(trial):
    model = make().fit(trial)
    assert model.score(trial) == pytest.approx(model.global_association_)
    new = trial[:4].assign(drug=["drug", "drug", "other", None], postbiom=[-5, 9, 0.5, 0.5])
    with pytest.warns(SkziWarning, match="1 row.*unseen.*drug"):
        assert_allclose(model.transform(new)[:, 0], [*model.local_["drug"], 0, np.nan])
    assert model.set_output(transform="pandas").transform(trial).columns.tolist() == ["local_z"]
    with pytest.warns(SkziWarning, match="-inf"):
        assert make(measure="pmi").fit(trial).score(trial.assign(drug="placebo")) == -np.inf


def test_pipeline_search_and_polars(trial):
    pipeline = make_pipeline(make(method=None), LinearRegression()).fit(trial, trial.prebiom)
    assert pipeline.predict(trial).shape == (200,)
    search = GridSearchCV(make(method=None), {"columns": [[0, 1], [0, 3]]}, cv=3).fit(trial)
    assert search.best_params_ == {"columns": [0, 3]}
    assert make().fit(pl.from_pandas(trial)).summary().equals(make().fit(trial).summary())


def test_subgroups(trial):
    model = make().fit(trial)
    failed = (trial.drug == "drug") & (trial.postbiom <= 0.7)
    assert_array_equal(model.predict_subgroups(trial), np.where(failed, "negative", "positive"))
    lenient = np.where(failed, "independent", "positive")
    assert_array_equal(model.predict_subgroups(trial, (-0.9, 0.9)), lenient)
    papers = make(alternative="absolute").fit(trial)
    alpha = papers.pvalues_adjusted_["drug", "[0, 0.7]"] / 2
    assert_array_equal(papers.predict_subgroups(trial, alpha=alpha), lenient)
    found = model.subgroups(trial, ["resistance", "prebiom"], bins={"prebiom": 2})
    assert found.local_.index.names == ["subgroup", "resistance", "prebiom"]
    assert len(found.local_) == 8
    doubled = model.subgroups(trial, "resistance", sample_weight=np.full(200, 2))
    assert doubled.counts_.sum() == 400 and doubled.local_["negative", "resistant"] > 0.8
    with pytest.raises(ValueError, match="Every row"):
        model.subgroups(trial, "resistance", (-1, 1))
    with pytest.raises(ValueError, match="thresholds"):
        model.predict_subgroups(trial, (0.1, -0.1))
    with pytest.raises(ValueError, match="method=None"):
        make(method=None).fit(trial).predict_subgroups(trial, alpha=0.05)


def test_missing_rows_are_dropped_and_reported(trial):
    holed = trial.copy()
    holed.loc[:2, "drug"], holed.loc[2:4, "postbiom"], holed.loc[9, "prebiom"] = None, None, None
    with pytest.warns(SkziWarning, match="Dropped 5 of 200 rows.*3 in 'drug'"):
        model = make(bins=3).fit(holed)
    assert model.n_dropped_ == 5
    assert model.summary().equals(make(bins=3).fit(trial[5:]).summary())


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"columns": ["drug", "site"]}, "'site' has only one level"),
        ({"columns": ["drug", "dose"]}, "'dose' has only one level"),
        ({"columns": ["drug", "nope"]}, "unknown column 'nope'"),
        ({"columns": ["drug"]}, "at least two columns"),
        ({"bins": {"nope": 3}}, "unknown column 'nope'"),
        ({"bins": {"drug": 3}}, "categorical"),
        ({"bins": [0, 1, 0.7]}, "'postbiom' must be sorted"),
        ({"bins": [0.6, 0.7, 1]}, "miss data"),
        ({"bins": 2.5}, "must be an integer"),
        ({"permute_together": ["drug", "postbiom"]}, "one group"),
        ({"permute_together": [["drug"], ["drug"]]}, "twice"),
        ({"permute_together": [["prebiom"]]}, "not among columns"),
        ({"columns": [0, 1, 3], "method": "exact"}, "needs two columns"),
        ({"method": "chi2", "correction": "maxt"}, "maxt"),
        ({"measure": "Z"}, "measure"),
        ({"prior": -1}, "prior"),
    ],
)
def test_bad_arguments(trial, params, message):
    with pytest.raises(ValueError, match=message):
        make(**params).fit(trial.assign(site="a", dose=1.0))


def test_weights_that_tests_cannot_use(trial):
    with pytest.raises(ValueError, match="integer counts"):
        make().fit(trial, sample_weight=np.full(200, 1.5))
    with pytest.raises(ValueError, match="at most 999,999,999"):
        make().fit(trial, sample_weight=np.full(200, 1e7))
    assert make(method="chi2").fit(trial, sample_weight=np.full(200, 1.5)).global_pvalue_ < 0.01


def test_wide_tables_are_kept_thin_or_refused():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.arange(100_000), "group": rng.integers(10, size=100_000)})
    model = LocalAssociation(categorical_features=["id", "group"])
    with pytest.raises(ValueError, match=r"too large.*'id' \(100,000 levels\): choose"):
        model.fit(X)
    assert len(model.set_params(method=None).fit(X).local_) == 100_000
    with pytest.raises(ValueError, match="prior adds.*'id'"):
        model.set_params(prior=1).fit(X)
    assert len(LocalAssociation(method=None).fit(rng.random((50, 60))).local_) == 50
    with pytest.raises(ValueError, match="too wide"):
        LocalAssociation().fit(rng.random((50, 600)))


def test_demo(capsys):
    run()
    assert "sensitive" in capsys.readouterr().out
