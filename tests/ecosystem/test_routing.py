"""Every regressor in scikit-learn's validation tools, with metadata routing on and off."""

import numpy as np
import pytest
import sklearn
from cases import FOR_SUCCESSES, REGRESSORS, TRIALS, make, make_data
from numpy.testing import assert_allclose
from sklearn import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import has_fit_parameter

GROUPS, WEIGHTS = np.arange(150) % 7, 1 + np.arange(150) % 3


def model_and_rows(name, **params):
    """The regressor, and an X with the column of trials or blocks that it needs."""
    X = make_data()[0]
    if name in FOR_SUCCESSES:
        return make(name, trials="trials", **params), X.assign(trials=TRIALS)
    if name == "ZIDirichletRegressor":
        return make(name, block="block", **params), X.assign(block=np.arange(150))
    return make(name, **params), X


@pytest.mark.parametrize("routing", [False, True], ids=["plain", "routed"])
@pytest.mark.parametrize("extras", [False, True], ids=["bare", "weights and groups"])
@pytest.mark.parametrize("name", REGRESSORS)
def test_scores_equal_those_of_a_loop(name, y, extras, routing):
    model, X = model_and_rows(name)
    weighted = extras and has_fit_parameter(model, "sample_weight")
    cv, groups = (GroupKFold(2), {"groups": GROUPS}) if extras else (KFold(2), {})
    expected = []
    for train, test in cv.split(X, y, **groups):
        in_fit = {"sample_weight": WEIGHTS[train]} if weighted else {}
        # Without routing, scikit-learn gives a Pipeline's score no weights.
        in_score = {"sample_weight": WEIGHTS[test]} if weighted and routing else {}
        fitted = clone(model).fit(X.iloc[train], y.iloc[train], **in_fit)
        expected.append(fitted.score(X.iloc[test], y.iloc[test], **in_score))
    pipeline = make_pipeline(FunctionTransformer(), model)
    key = "sample_weight" if routing else f"{name.lower()}__sample_weight"
    params = {key: WEIGHTS} if weighted else {}
    with sklearn.config_context(enable_metadata_routing=routing):
        if routing and sklearn.__version__.startswith("1.6."):
            pipeline.set_score_request(sample_weight=True)  # later versions ask the last step
        arguments = {"params": params | groups} if routing else {"params": params, **groups}
        assert_allclose(cross_val_score(pipeline, X, y, cv=cv, **arguments), expected, atol=1e-6)
        search = GridSearchCV(pipeline, {}, cv=cv, refit=False).fit(X, y, **params, **groups)
    assert search.best_score_ == pytest.approx(np.mean(expected), abs=1e-6)


@pytest.mark.parametrize("name", [name for name in REGRESSORS if hasattr(make(name), "cluster")])
def test_groups_for_the_splitter_do_not_clash_with_a_cluster_column(name, y):
    if name == "ZIDirichletRegressor" and sklearn.__version__.startswith("1.6."):
        pytest.skip("this version's default scorer does not ask an estimator for its requests")
    model, X = model_and_rows(name, cluster="herd")
    frame = X.assign(herd=np.arange(len(y)) % 21)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(model, frame, y, cv=GroupKFold(2), params={"groups": GROUPS})
    assert_allclose(routed, cross_val_score(model, frame, y, cv=GroupKFold(2), groups=GROUPS))
