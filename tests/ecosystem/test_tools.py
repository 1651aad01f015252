import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import REGRESSORS, fit, make, make_data
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.inspection import PartialDependenceDisplay, permutation_importance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skzi.model_selection import ZeroStratifiedKFold

X = make_data()[0]


@pytest.mark.parametrize("name", REGRESSORS)
def test_inspection_tools_find_the_true_factor(name, y):
    model = fit(make(name), X, y)
    importance = permutation_importance(model, X, y, n_repeats=3, random_state=0)
    assert importance.importances_mean.argmax() == 0
    display = PartialDependenceDisplay.from_estimator(model, X, ["dose"], grid_resolution=5)
    plt.close(display.figure_)
    curve = display.pd_results[0].average[0]
    assert curve[-1] > curve[0]


@pytest.mark.parametrize("name", REGRESSORS)
def test_parallel_search_over_a_pipeline_matches_a_serial_one(name, y):
    columns = ColumnTransformer([("z", StandardScaler(), ["dose"])], remainder="passthrough")
    pipeline = make_pipeline(columns, make(name)).set_output(transform="pandas")
    grid = {"columntransformer__z": [StandardScaler(), "drop"]}
    searches = [
        GridSearchCV(pipeline, grid, cv=ZeroStratifiedKFold(2), n_jobs=jobs, error_score="raise")
        for jobs in (1, 2)
    ]
    serial, parallel = (fit(search, X, y).cv_results_["mean_test_score"] for search in searches)
    assert_allclose(parallel, serial)
    assert serial[0] > serial[1]


@pytest.mark.parametrize("name", ["BlockPermutationSelector", "LocalAssociation"])
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_transformers_inside_a_column_transformer(name, output, y):
    columns = ColumnTransformer([("t", make(name), ["dose", "noise"])])
    out = columns.set_output(transform=output).fit_transform(X, y)
    assert isinstance(out, pd.DataFrame) == (output == "pandas")
    assert list(out.columns) == list(columns.get_feature_names_out())
    assert_allclose(out.to_numpy(), np.asarray(make(name).fit_transform(X[["dose", "noise"]], y)))


def test_import_is_light():
    code = "import sys, skzi, skzi.plots; print({'matplotlib', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
