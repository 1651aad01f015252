"""The main Pipeline in scikit-learn's tools, with metadata routing on and off."""

from copy import deepcopy

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from skzi import BlockPermutationSelector, SpearmanIndicatorRegressor
from skzi.datasets import make_proportions
from skzi.metrics import spearman_indicator, spearman_indicator_scorer
from skzi.model_selection import (
    ZeroStratifiedGroupKFold,
    ZeroStratifiedKFold,
    ZeroStratifiedShuffleSplit,
    bootstrap_indicator,
    indicator_path,
)

X, y = make_proportions(12, 10, n_continuous=3, n_discrete=1, n_informative=3, random_state=0)
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, len(y))
BLOCKS = pd.factorize(X["receiver"])[0]
SELECTOR = BlockPermutationSelector(
    block="receiver", n_permutations=49, min_features=2, max_features=2, random_state=0
)
MODEL = make_pipeline(SELECTOR, SpearmanIndicatorRegressor(smoothing=0.3))
STEP = "spearmanindicatorregressor__"


@pytest.mark.parametrize("scoring", [None, spearman_indicator_scorer], ids=["score", "scorer"])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("routing", [False, True])
def test_scores_are_those_of_a_plain_loop(routing, weighted, grouped, scoring):
    cv = ZeroStratifiedGroupKFold(2) if grouped else ZeroStratifiedKFold(2)
    groups = {"groups": BLOCKS} if grouped else {}
    expected = []
    for train, test in cv.split(X, y, **groups):
        weights = {STEP + "sample_weight": WEIGHTS[train]} if weighted else {}
        found = clone(MODEL).fit(X.iloc[train], y[train], **weights).predict(X.iloc[test])
        # Without routing, scikit-learn keeps a step's weights from the scorer.
        weights = WEIGHTS[test] if weighted and routing else None
        expected.append(spearman_indicator(y[test], found, sample_weight=weights))

    weights = {("" if routing else STEP) + "sample_weight": WEIGHTS} if weighted else {}
    arguments = {"params": weights | groups} if routing else {"params": weights, **groups}
    options = {"cv": cv, "scoring": scoring, "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=routing):
        assert_allclose(cross_val_score(MODEL, X, y, **options, **arguments), expected)
        search = GridSearchCV(MODEL, {STEP + "smoothing": [0.3]}, refit=False, **options)
        assert_allclose(search.fit(X, y, **weights, **groups).best_score_, np.mean(expected))


@pytest.mark.parametrize("routing", [False, True])
def test_a_frozen_pipeline_scores_as_itself(routing):
    model = clone(MODEL).fit(X, y)
    frozen, cv = FrozenEstimator(model), ZeroStratifiedShuffleSplit(2, 0.5, random_state=0)
    expected = [model.score(X.iloc[test], y[test]) for _, test in cv.split(X, y)]
    with sklearn.config_context(enable_metadata_routing=routing):
        assert_allclose(
            cross_val_score(frozen, X, y, cv=cv, scoring=spearman_indicator_scorer, params={}),
            expected,
        )


@pytest.mark.parametrize(
    "work",
    [
        lambda: SpearmanIndicatorRegressor(n_starts=1).fit(X[["X1", "X2", "F1"]], y).coef_,
        lambda: next(ZeroStratifiedShuffleSplit().split(X, y))[1],
        lambda: next(ZeroStratifiedKFold(shuffle=True).split(X, y))[1],
        lambda: indicator_path(X, y, estimator=MODEL, cv=2, max_features=1)["test_mean"],
    ],
)
def test_numpys_global_seed_is_followed(work):
    results = []
    for seed in 1, 1, 2:
        np.random.seed(seed)  # noqa: NPY002
        results.append(work())
    assert_array_equal(results[0], results[1])
    assert not np.array_equal(results[0], results[2])


def test_the_jobs_of_joblibs_settings_are_used(monkeypatch):
    asked = []
    original = joblib.Parallel.__call__

    def spy(self, calls):
        asked.append(self.n_jobs)
        return original(self, calls)

    monkeypatch.setattr(joblib.Parallel, "__call__", spy)
    with joblib.parallel_config(n_jobs=2):
        SpearmanIndicatorRegressor(n_starts=2).fit(X[["X1", "X2"]], y)
    assert asked == [2]


@pytest.mark.parametrize(
    ("cv", "params"),
    [
        (KFold(2), {"groups": BLOCKS}),
        (KFold(2), {"sources": np.arange(120) % 10}),
        (GroupKFold(2), {"groups": BLOCKS, "sources": np.arange(120) % 10}),
        (GroupKFold(2), {"groups": BLOCKS // 2}),
    ],
)
def test_routed_labels_may_stand_beside_named_columns(cv, params):
    frame = X.assign(source=np.arange(120) % 10)
    model = clone(MODEL).set_params(blockpermutationselector__source="source")
    groups = params["groups"] if isinstance(cv, GroupKFold) else None
    expected = cross_val_score(model, frame, y, cv=cv, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(cross_val_score(model, frame, y, cv=cv, params=params), expected)


class ShortSelector(BlockPermutationSelector):
    def __init__(self, block="receiver"):
        super().__init__(block=block, n_permutations=49, min_features=2, max_features=2)

    def fit(self, X, y):
        self.n_rows_ = len(y)
        return super().fit(X, y)


class ShortRegressor(SpearmanIndicatorRegressor):
    def __init__(self):
        super().__init__(n_starts=1)

    def fit(self, X, y):
        self.n_rows_ = len(y)
        return super().fit(X, y)


def test_subclasses_with_fewer_arguments_and_own_attributes_act_as_their_bases():
    mine = make_pipeline(ShortSelector(), ShortRegressor())
    base = make_pipeline(
        clone(SELECTOR).set_params(random_state=None), SpearmanIndicatorRegressor(n_starts=1)
    )
    for tool in (
        lambda model: indicator_path(X, y, estimator=model, cv=2, max_features=2, random_state=0),
        lambda model: bootstrap_indicator(
            model, X, y, n_resamples=3, confidence_level=0.3, random_state=0
        ).summary(),
    ):
        pd.testing.assert_frame_equal(tool(mine), tool(base))
    with sklearn.config_context(enable_metadata_routing=True):
        assert np.isfinite(cross_val_score(mine, X, y, cv=2, params={}, error_score="raise")).all()
    mine.fit(X, y).fit(X, y)
    assert mine[0].n_rows_ == mine[1].n_rows_ == len(y)
    assert_array_equal(deepcopy(mine).predict(X), mine.predict(X))
