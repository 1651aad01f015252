"""Estimators saved by a release must load in every later one.

`python tests/ecosystem/test_stored.py` stores the current version's. Never rewrite a released
version's file: add a migration in `__setstate__` instead.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from cases import NAMES, make, make_data, result
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

import skzi
from skzi.preprocessing import PairFeatures

STORED = Path(__file__).parents[1] / "stored"
VERSIONS = {"scikit-learn": sklearn.__version__, "pandas": pd.__version__, "numpy": np.__version__}


def fitted():
    X, y = make_data()
    models = {name: make(name).fit(X, y) for name in NAMES}
    hosts = pd.DataFrame({"height": [1.0, 5.0, 2.0]}, index=["east", "north", "west"])
    pairs = PairFeatures(hosts, receiver="site", source="site")
    models["PairFeatures"] = make_pipeline(pairs, make("SpearmanIndicatorRegressor")).fit(X, y)
    return X, models


def release(version):
    return tuple(int(part) for part in version.split(".")[:2])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(STORED.glob("*.joblib")), ids=lambda path: path.stem)
def test_stored_estimators_give_their_stored_results(path):
    versions, payload = joblib.load(path)
    if any(release(VERSIONS[name]) < release(version) for name, version in versions.items()):
        pytest.skip(f"stored under newer dependencies: {versions}")
    X, models, results, summaries = pickle.loads(payload)
    for name, model in models.items():
        assert_allclose(result(model, X), results[name], rtol=1e-9, err_msg=name)
    for name, summary in summaries.items():
        pd.testing.assert_frame_equal(models[name].summary()[summary.columns], summary)


def test_this_version_is_stored():
    assert (STORED / f"{skzi.__version__}.joblib").exists()


@pytest.mark.parametrize("name", NAMES)
def test_fitted_state_does_not_grow_with_the_rows(name):
    # The sampler keeps its rows for to_arviz() unless told otherwise.
    options = {"store_data": False} if name == "OrdinalProbitGibbs" else {}
    sizes = []
    for n_rows in 500, 5000:
        X, y = make_data(n_rows)
        sizes.append(len(pickle.dumps(make(name, **options).fit(X, y.clip(upper=5)))))
    assert sizes[1] - sizes[0] < 4500, "a byte or more per row"


def test_pickles_work_in_a_new_process(tmp_path):
    X, models = fitted()
    (tmp_path / "in").write_bytes(pickle.dumps((X, models)))
    code = (
        "import joblib, sys; sys.path.append(sys.argv[1]); from cases import result;"
        "X, models = joblib.load(sys.argv[2]);"
        "joblib.dump({name: result(model, X) for name, model in models.items()}, sys.argv[3])"
    )
    arguments = [Path(__file__).parent, tmp_path / "in", tmp_path / "out"]
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)
    for name, values in joblib.load(tmp_path / "out").items():
        assert_array_equal(values, result(models[name], X))


if __name__ == "__main__":
    X, models = fitted()
    results = {name: result(model, X) for name, model in models.items()}
    summaries = {name: m.summary() for name, m in models.items() if hasattr(m, "summary")}
    with open(STORED / f"{skzi.__version__}.joblib", "xb") as file:
        joblib.dump((VERSIONS, pickle.dumps((X, models, results, summaries))), file, compress=9)
