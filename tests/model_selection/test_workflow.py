"""Ribaud et al.'s workflow, across the selector, the regressor and the splitters."""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

from skzi import BlockPermutationSelector, SpearmanIndicatorRegressor, plots
from skzi.datasets import make_gradient, make_proportions
from skzi.model_selection import (
    ZeroStratifiedGroupKFold,
    ZeroStratifiedKFold,
    ZeroStratifiedShuffleSplit,
    indicator_path,
)


def selector(**params):
    params = {"block": "receiver", "n_permutations": 199, "random_state": 0, **params}
    return BlockPermutationSelector(**params)


@pytest.mark.parametrize("share", [0.05, 0.1, 0.25, 1.0])
def test_simulation_follows_the_recipe(share):
    X, y, coef = make_proportions(nonzero_share=share, return_coef=True, random_state=0)
    assert (y > 0).sum() == round(440 * share)
    assert_allclose(y.groupby(X["receiver"]).sum(), 1)
    assert list(coef.index[coef > 0]) == [f"{kind}{j}" for kind in "XF" for j in range(1, 6)]
    index = X[coef.index].astype(float) @ coef
    assert y[index.sort_values().index].is_monotonic_increasing


@pytest.mark.parametrize("share, power", [(0.1, 0.78), (0.25, 0.89)])
def test_section_4_error_rate_and_power(share, power):
    rejected = []
    for seed in range(200):
        X, y = make_proportions(nonzero_share=share, random_state=seed)
        rejected.append(selector(random_state=seed).fit(X, y).summary()["pvalue"] <= 0.05)
    rates = np.mean(rejected, axis=0).reshape(4, 5).mean(axis=1)
    # Three standard errors of 2,000 null tests; the power is published only as "near".
    assert rates[[1, 3]].mean() == pytest.approx(0.05, abs=0.015)
    assert rates[0] == pytest.approx(power, abs=0.05)


def test_appendix_a1_has_power_only_in_blocks():
    blocked, free = [], []
    for seed in range(100):
        X, y = make_gradient(random_state=seed)
        blocked.append(selector(random_state=seed).fit(X, y).summary()["pvalue"].item())
        # Without blocks the true p-values lie just above 0.05, which takes many draws to resolve.
        plain = selector(block=None, scheme="free", n_permutations=9999, random_state=seed)
        free.append(plain.fit(X[["distance"]], y).pvalues_[0])
    assert max(blocked) <= 0.05
    assert np.mean(np.array(free) <= 0.05) <= 0.05


def test_path_reaches_one_at_the_true_factors_and_stays():
    X, y = make_proportions(n_continuous=4, n_discrete=4, n_informative=2, random_state=0)
    path = indicator_path(X, y, selector=selector(), cv=3, random_state=0)
    assert set(path["factor"].iloc[:4]) == {"X1", "X2", "F1", "F2"}
    assert path["pvalue"].is_monotonic_increasing
    assert path.loc[3, "indicator"] < 0.95 < 0.99 < path.loc[4:, "indicator"].min()
    assert path.loc[4, "test_mean"] > 0.95
    ax = plots.plot_indicator_path(path)
    assert_allclose(ax.lines[0].get_ydata(), path["indicator"])
    plt.close(ax.figure)


def test_path_is_the_same_however_the_data_come():
    X, y = make_proportions(n_continuous=3, n_discrete=0, n_informative=2, random_state=0)
    options = {"cv": ZeroStratifiedGroupKFold(2), "max_features": 2, "random_state": 0}
    expected = indicator_path(X, y, selector=selector(), **options).drop(columns="factor")
    factors = X.drop(columns="receiver")
    for data in (
        factors.to_numpy(),
        pl.from_pandas(factors),
        pa.table(factors),
        factors.set_axis([2, 0, 1], axis=1),
    ):
        path = indicator_path(
            data, y, selector=selector(block=None), groups=X["receiver"], n_jobs=2, **options
        )
        assert_allclose(path.drop(columns="factor"), expected)


def test_stability_plot_counts_the_folds_of_each_term():
    X, y = make_proportions(n_continuous=2, n_discrete=1, n_informative=1, random_state=0)
    model = make_pipeline(selector(max_features=2), SpearmanIndicatorRegressor(random_state=0))
    folds = cross_validate(model, X, y, cv=ZeroStratifiedKFold(3), return_estimator=True)
    ax = plots.plot_coefficient_stability(folds)
    assert {label.get_text() for label in ax.get_yticklabels()} == {"X1 (3)", "F1_1 (3)"}
    plt.close(ax.figure)


@pytest.mark.parametrize("name, response", [("equine", "weight"), ("covid", "proba")])
def test_raw_published_frames_go_through_validation(load_data, name, response):
    data = load_data(name)
    model = make_pipeline(selector(block="ID.recep"), SpearmanIndicatorRegressor(random_state=0))
    X, cv = data.drop(columns=["ID.source", response]), ZeroStratifiedShuffleSplit(3, 0.1, 0)
    scores = cross_validate(model, X, data[response], cv=cv, error_score="raise")["test_score"]
    assert ((scores > 0) & (scores <= 1)).all()
