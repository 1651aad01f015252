"""The plot of held-out scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.tree import DecisionTreeRegressor

import skzi
from skzi.plots import plot_coefficient_stability, plot_scores


def boxes(ax):
    return [np.unique(box.get_path().vertices[:, 0]) for box in ax.patches]


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("container", [dict, pd.DataFrame])
def test_boxes_means_and_the_reference(container, ax):
    scores = container({"index": [0, 1, 2, 3, 9], "tree": [np.nan, -np.inf, 1, 2, 3]})
    plot_scores(scores, ax, reference={"tree": 4})
    assert_allclose(boxes(ax), [[1, 3], [1.5, 2.5]])
    assert_allclose(ax.lines[-1].get_data(), [[3, 2], [0, 1]])
    assert_allclose(ax.collections[0].get_segments()[0].mean(axis=0), [4, 1])
    assert names(ax) == ["index", "tree\n(2 of 5 not finite)"]


def test_results_of_scikit_learn(survey, ax):
    scoring = ["r2", "neg_mean_absolute_error"]
    folds = cross_validate(skzi.PoissonRegressor(), *survey, scoring=scoring, cv=3)
    quartiles = np.quantile(folds["test_r2"], [0.25, 0.75])
    for scores in (folds, {"Poisson": folds}, folds["test_r2"]):
        assert_allclose(boxes(plot_scores(scores, ax, metric="r2")), [quartiles])
        ax.clear()
    with pytest.raises(ValueError, match="metric must be one of 'r2'"):
        plot_scores(folds)
    search = GridSearchCV(skzi.PoissonRegressor(), {"alpha": [9, 0]}, cv=3).fit(*survey)
    assert_allclose(boxes(plot_scores(search, ax))[1], quartiles)
    assert names(ax) == ["alpha=9", "alpha=0"]


def test_bad_input():
    with pytest.raises(ValueError, match="reference names 'b'"):
        plot_scores({"a": [1, 2]}, reference={"b": 1})
    with pytest.raises(ValueError, match="empty"):
        plot_scores({})
    with pytest.raises(TypeError, match="results of cross_validate"):
        plot_scores(skzi.PoissonRegressor())


def test_a_fitted_model_without_coefficients_is_not_called_unfitted():
    with pytest.raises(TypeError, match="must hold fitted skzi regressors"):
        plot_coefficient_stability([DecisionTreeRegressor().fit([[0], [1]], [0, 1])])
