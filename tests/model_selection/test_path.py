"""The indicator path with Pipelines."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skzi import BlockPermutationSelector, SpearmanIndicatorRegressor
from skzi.metrics import spearman_indicator
from skzi.model_selection import ZeroStratifiedGroupKFold, indicator_path
from skzi.preprocessing import PairFeatures

rng = np.random.default_rng(0)
HOSTS = pd.DataFrame(rng.random((16, 3)), columns=["age", "size", "noise"])
PAIRS = pd.DataFrame(np.argwhere(1 - np.eye(16)), columns=["to", "from"])
X = PairFeatures(HOSTS).fit_transform(PAIRS).assign(code=rng.integers(3, size=240))
y = np.maximum(0.5 - 2 * X["age_diff"] - X["size_diff"] + 0.4 * (X["code"] == 1), 0)
REGRESSOR = SpearmanIndicatorRegressor(smoothing=0.2)


def selector(**options):
    return BlockPermutationSelector(
        block="to", source="from", n_permutations=49, random_state=0, **options
    )


def test_every_arrangement_of_the_steps_gives_one_path():
    ranker = selector(categorical_features=["code"])
    expected = indicator_path(X, y, selector=ranker, estimator=REGRESSOR)
    lookup, raw = PairFeatures(HOSTS), X[["to", "from", "code"]]
    frozen = FrozenEstimator(make_pipeline(lookup, ranker).fit(raw, y))
    for data, options in [
        (X, {"selector": ranker, "estimator": make_pipeline(FunctionTransformer(), REGRESSOR)}),
        (X, {"estimator": make_pipeline(ranker, SimpleImputer(), "passthrough", REGRESSOR)}),
        (raw, {"estimator": make_pipeline(lookup, make_pipeline(ranker, REGRESSOR))}),
        (raw, {"selector": make_pipeline(lookup, ranker), "estimator": REGRESSOR}),
        (raw, {"selector": frozen, "estimator": REGRESSOR}),
    ]:
        assert_frame_equal(indicator_path(data, y, **options), expected)


def test_held_out_scores_are_those_of_the_pipeline():
    model = make_pipeline(PairFeatures(HOSTS), selector(min_features=2, max_features=2), REGRESSOR)
    cv = ZeroStratifiedGroupKFold(2)
    path = indicator_path(PAIRS, y, estimator=model, cv=cv, max_features=2)
    scores = cross_val_score(model, PAIRS, y, cv=cv, groups=PAIRS["to"])
    assert_allclose(path.loc[2, ["test_mean", "test_std"]].tolist(), [scores.mean(), scores.std()])


def test_another_regressor():
    path = indicator_path(X, y, selector=selector(), estimator=LinearRegression())
    factors = X[path["factor"]]
    expected = spearman_indicator(y, LinearRegression().fit(factors, y).predict(factors))
    assert path["indicator"].iloc[-1] == pytest.approx(expected)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"estimator": FrozenEstimator(REGRESSOR)}, "FrozenEstimator prevents"),
        (
            {"selector": selector(), "estimator": make_pipeline(selector(), REGRESSOR)},
            "one selector",
        ),
        ({"selector": make_pipeline(selector(), REGRESSOR)}, "as estimator"),
        ({"estimator": selector()}, "must be a regressor"),
    ],
)
def test_steps_that_make_no_path(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        indicator_path(X, y, **options)


def test_columns_that_are_kept_untested_are_in_every_model():
    path = indicator_path(X, y, selector=selector(given=["age_diff"]), estimator=REGRESSOR)
    assert "age_diff" not in set(path["factor"])
    columns = [path.loc[1, "factor"], "age_diff"]
    assert path.loc[1, "indicator"] == clone(REGRESSOR).fit(X[columns], y).indicator_
