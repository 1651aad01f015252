"""Plots find their estimator inside Pipelines, searches and FrozenEstimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skzi
from skzi import plots

DRAW = {
    "plot_pvalues": lambda plot, fitted, X, y, ax: plot(fitted, ax=ax),
    "plot_null_distribution": lambda plot, fitted, X, y, ax: plot(fitted, ax=ax),
    "plot_correlations": lambda plot, fitted, X, y, ax: plot(fitted, X, y, groups="nets", ax=ax),
    "plot_coefficients": lambda plot, fitted, X, y, ax: plot(fitted, ax, standardize=True, X=X),
    "plot_coefficient_stability": lambda plot, fitted, X, y, ax: plot([fitted], ax),
    "plot_mean_curve": lambda plot, fitted, X, y, ax: plot(fitted, X, "bed", ax),
    "plot_rootogram": lambda plot, fitted, X, y, ax: plot(fitted, X, y, ax=ax),
    "plot_residuals": lambda plot, fitted, X, y, ax: plot(fitted, X, y, random_state=0, ax=ax),
}


@pytest.fixture(scope="module")
def search(survey):
    options = {"scheme": "free", "keep_null": True, "n_permutations": 99, "random_state": 0}
    selector = skzi.BlockPermutationSelector(**options, min_features=3)
    pipeline = make_pipeline(selector, skzi.PoissonRegressor())
    return GridSearchCV(pipeline, {"poissonregressor__alpha": [0.0]}, cv=2).fit(*survey)


@pytest.mark.parametrize("name", DRAW)
def test_wrappers_change_nothing(name, search, survey, ax):
    pipeline, pictures = search.best_estimator_, []
    frozen_steps = make_pipeline(*map(FrozenEstimator, pipeline))
    for fitted in (pipeline, FrozenEstimator(search), frozen_steps):
        DRAW[name](getattr(plots, name), fitted, *survey, ax)
        pictures.append(np.concatenate([line.get_xydata() for line in ax.lines]))
        ax.clear()
    assert_allclose(pictures[1:], [pictures[0]] * 2)


def test_a_frozen_table_of_association(survey, ax):
    table = skzi.LocalAssociation(method="chi2").fit(survey[0][["bed", "nets"]].astype("category"))
    assert plots.plot_local_association(FrozenEstimator(table), ax=ax) is ax


def test_the_wrong_estimator_and_an_unfitted_one(search, survey):
    for plot in plots.plot_local_association, plots.plot_trace:
        with pytest.raises(TypeError, match="search that holds one; got GridSearchCV"):
            plot(search)
    with pytest.raises(TypeError, match="must be a regressor"):
        plots.plot_mean_curve(search.best_estimator_[0], survey[0], "bed")
    for unfitted in (skzi.PoissonRegressor(), GridSearchCV(skzi.PoissonRegressor(), {})):
        with pytest.raises(NotFittedError):
            plots.plot_coefficients(unfitted)
