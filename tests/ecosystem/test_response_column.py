"""y from the formula's left side, and new frames that are matched by name."""

import numpy as np
import pandas as pd
import pytest
from cases import FOR_SUCCESSES, REGRESSORS, TRIALS, make, make_data, suited
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skzi import OrdinalLogit, PoissonRegressor, ZIPoissonEM
from skzi.model_selection import ZeroStratifiedKFold

X, Y = make_data()
DATA = X.join(Y)
FORMULA = "count ~ dose + site"


@pytest.mark.parametrize("name", [name for name in REGRESSORS if hasattr(make(name), "formula")])
def test_the_left_side_stands_for_y(name):
    y = suited(name, Y)
    features = X.assign(trials=TRIALS) if name in FOR_SUCCESSES else X
    options = {"formula": "count ~ ."} | ({"trials": "trials"} if name in FOR_SUCCESSES else {})
    data = features.join(y)
    model, apart = make(name, **options).fit(data), make(name, **options).fit(features, y)
    assert_array_equal(model.coef_, apart.coef_)
    assert model.score(data) == apart.score(data) == apart.score(features, y)
    assert_array_equal(model.log_likelihood(data), apart.log_likelihood(features, y))
    shuffled = features.iloc[:, ::-1].assign(note="new")
    assert_array_equal(model.predict(shuffled), apart.predict(features))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_scikit_learn_s_tools_need_no_y(library):
    data = pytest.importorskip(library).DataFrame(DATA.to_dict("list"))
    model = make_pipeline(FunctionTransformer(), PoissonRegressor(formula=FORMULA))
    expected = cross_val_score(model, X, Y, cv=ZeroStratifiedKFold(2))
    cv = ZeroStratifiedKFold(2, response="count")
    assert_allclose(cross_val_score(model, data, cv=cv), expected)
    search = GridSearchCV(model, {"poissonregressor__formula": ["count ~ noise", FORMULA]}, cv=cv)
    assert search.fit(data).best_score_ == pytest.approx(expected.mean())
    assert_allclose(
        search.best_estimator_[-1].predict(data[["site", "dose"]]), search.predict(data)
    )


def test_ordered_labels_keep_their_order():
    grades = pd.cut(Y, [-1, 0, 3, np.inf], labels=["none", "few", "many"])
    model = OrdinalLogit(formula=FORMULA).fit(DATA.assign(count=grades))
    assert model.levels_.tolist() == ["none", "few", "many"]


@pytest.mark.parametrize(
    "options",
    [{"zero_features": ["count"]}, {"zero_features": [True] * 4}, {"zero_formula": "log1p(count)"}]
    + [{role: "count"} for role in ("exposure", "cluster", "random")],
    ids=str,
)
def test_the_response_is_never_a_feature(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} has the response 'count'"):
        ZIPoissonEM(formula=FORMULA, **options).fit(DATA)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("cuont ~ dose", DATA, "'cuont', which X lacks.*'dose', 'noise'.*nearest.*'count'"),
        ("dose", DATA, "requires y to be passed.*left side"),
        ("log(count) ~ dose", DATA, "only a name may stand"),
        ("count ~ x0", np.ones((5, 2)), "X has no column names"),
        (FORMULA, DATA.assign(count=Y.where(Y < 9)), r"y \(column 'count'\) contains NaN"),
    ],
)
def test_errors_name_the_cause(formula, data, message):
    with pytest.raises(ValueError, match=message):
        PoissonRegressor(formula=formula).fit(data)


def test_what_new_frames_lack_is_named():
    model = PoissonRegressor(formula=FORMULA).fit(DATA)
    with pytest.raises(ValueError, match="'count', which X lacks"):
        model.score(X)
    with pytest.raises(ValueError, match="missing the column.*'dose'.*nearest.*'Dose'"):
        model.predict(X.rename(columns={"dose": "Dose"}))
    with pytest.raises(ValueError, match="response="):
        cross_val_score(model, DATA, cv=ZeroStratifiedKFold(2))
