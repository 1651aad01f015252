"""LocalAssociation inside scikit-learn's tools, and in a saved file."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skzi import LocalAssociation
from skzi.datasets import make_trial

X = make_trial(120, resistant_share=0.5, random_state=0)
y, GROUPS, WEIGHTS = X.postbiom, np.arange(120) % 6, np.arange(120) % 4 + 1


def make():
    return LocalAssociation(columns=["drug", "postbiom"], bins=2, method=None)


def by_hand(with_regressor, fit_weights, score_weights):
    scores = []
    for train, test in GroupKFold(3).split(X, groups=GROUPS):
        model = make().fit(X.iloc[train], sample_weight=WEIGHTS[train] if fit_weights else None)
        weights = WEIGHTS[test] if score_weights else None
        if with_regressor:
            line = LinearRegression().fit(model.transform(X.iloc[train]), y.iloc[train])
            scores.append(line.score(model.transform(X.iloc[test]), y.iloc[test], weights))
        else:
            scores.append(model.score(X.iloc[test], sample_weight=weights))
    return scores


@pytest.mark.parametrize("place", ["alone", "last", "first"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("routing", [False, True])
def test_validation_and_search(place, weighted, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        step, line = make(), LinearRegression()
        if routing and weighted:
            step.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
            line.set_fit_request(sample_weight=False).set_score_request(sample_weight=True)
        model = {
            "alone": step,
            "last": make_pipeline(FunctionTransformer(), step),
            "first": make_pipeline(step, line),
        }[place]
        prefix = "" if place == "alone" else "localassociation__"
        params = {("" if routing else prefix) + "sample_weight": WEIGHTS} if weighted else {}
        split = {"groups": GROUPS}
        arguments = {"params": params | split} if routing else {"params": params, **split}
        scores = cross_val_score(model, X, y, cv=GroupKFold(3), error_score="raise", **arguments)
        grid = {prefix + "measure": ["z", "d"]}
        search = GridSearchCV(model, grid, cv=GroupKFold(3), error_score="raise")
        search.fit(X, y, **params, **split)
    expected = by_hand(place == "first", weighted, weighted and routing)
    assert_allclose(scores, expected)
    # Without routing, it depends on scikit-learn's version whether a search weights its scores.
    if routing or not weighted:
        assert search.cv_results_["mean_test_score"][0] == pytest.approx(np.mean(expected))
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_subgroups_need_no_unused_column():
    model = make().fit(X)
    expected = model.subgroups(X, "resistance").summary()
    assert model.subgroups(X.drop(columns="prebiom"), 1).summary().equals(expected)
    with pytest.raises(ValueError, match="'resistance', which X lacks"):
        model.subgroups(X.drop(columns="resistance"), "resistance")


@pytest.mark.filterwarnings("ignore:Dropped 1 of")
def test_a_saved_model_holds_nothing_of_rows_or_columns_that_it_left_out():
    data = X.assign(name=[f"patient {i}" for i in range(120)])
    data.loc[0, ["drug", "postbiom"]] = "withdrew", 123.456
    data.loc[1, ["drug", "postbiom"]] = "unmeasured", np.nan
    model = make().fit(data, sample_weight=np.arange(120) > 0)
    for fitted in model, model.subgroups(data[2:], "resistance"):
        saved = pickle.dumps(fitted)
        for secret in b"patient", b"withdrew", b"unmeasured", np.float64(123.456).tobytes():
            assert secret not in saved


@pytest.mark.parametrize("params", [{}, {"given": "prebiom"}, {"prior": 1, "binning": "quantile"}])
def test_a_saved_model_holds_neither_the_order_of_rows_nor_their_weights(params):
    model = make().set_params(random_state=0, **params)
    written_out = X.loc[X.index.repeat(WEIGHTS)].sample(frac=1, random_state=0)
    halved = pd.concat([X, X]), np.r_[np.ones(120), WEIGHTS - 1]
    first = pickle.dumps(sklearn.clone(model).fit(X, sample_weight=WEIGHTS))
    assert pickle.dumps(sklearn.clone(model).fit(halved[0], sample_weight=halved[1])) == first
    plain = pickle.dumps(sklearn.clone(model).fit(written_out))
    assert pickle.dumps(sklearn.clone(model).fit(written_out.sort_index())) == plain
