"""One name for one thing, and a help() that is complete."""

import inspect
import pydoc
import re

import pytest
import sklearn
from cases import NAMES, REGRESSORS, fit, make, make_data
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skzi
from skzi._runtime.docstrings import public_methods

X, Y = make_data()[:2]
FIRST, SECOND = X.columns[:2]


@pytest.mark.parametrize("name", NAMES)
def test_help_refers_to_nothing_else_and_hides_nothing(name):
    cls = getattr(skzi, name)
    assert not re.search(r"(As for|as for|As in) `", pydoc.plaintext.document(cls))
    for method in public_methods(cls).values():
        assert "kwargs" not in inspect.signature(method).parameters, method


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ZIPoissonEM", ["exposure", "conditional"]),
        ("TweedieRegressor", ["exposure", "conditional"]),
        ("ZIBinomialRegressor", ["trials", "conditional"]),
        ("ZIDirichletRegressor", ["groups", "conditional"]),
        ("OrdinalLogit", ["conditional"]),
        ("OrdinalProbitGibbs", []),
    ],
)
def test_a_signature_lists_what_the_model_takes(name, expected):
    method = make(name).predict_interval
    assert list(inspect.signature(method).parameters) == ["X", "coverage", *expected]
    assert all(f"\n{argument} : " in method.__doc__ for argument in expected)


def test_a_method_stays_absent_where_it_has_no_meaning():
    assert not hasattr(skzi.ZIBetaRegressor(), "predict_pmf")


def test_conditional_can_be_routed():
    with sklearn.config_context(enable_metadata_routing=True):
        model = skzi.TwoPartRegressor().set_predict_request(conditional=True)
        pipeline = make_pipeline(model).fit(X, Y)
        assert_array_equal(pipeline.predict(X, conditional=False), model.predict(X))


@pytest.mark.parametrize("name", REGRESSORS)
def test_features_chooses_the_main_columns(name, y):
    model = fit(make(name, features=[FIRST]), X, y)
    assert list(model.coef_names_) == [FIRST]


def test_count_features_is_another_name():
    expected = skzi.ZIPoissonEM(features=[FIRST]).fit(X, Y).predict(X)
    for options in {"count_features": [FIRST]}, {"count_features": [0], "features": [FIRST]}:
        assert_array_equal(skzi.ZIPoissonEM(**options).fit(X, Y).predict(X), expected)
    with pytest.raises(ValueError, match="features and count_features are two names"):
        skzi.ZIPoissonEM(features=[FIRST], count_features=[SECOND]).fit(X, Y)
    for name in "features", "count_features":
        with pytest.raises(ValueError, match=f"formula and {name} both"):
            skzi.ZIPoissonEM(formula=FIRST, **{name: [FIRST]}).fit(X, Y)
        search = GridSearchCV(skzi.PoissonRegressor(), {name: [[FIRST]]}, cv=2).fit(X, Y)
        assert list(search.best_estimator_.coef_names_) == [FIRST]
