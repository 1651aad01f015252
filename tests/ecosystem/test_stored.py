"""Estimators saved by a release must load in every later one.

stored_cases.py writes the files. Never rewrite one: migrate in the estimator's `_migrate` instead.
"""

import functools
import io
import lzma
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import NAMES, fit, make, make_data, result, suited
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from stored_cases import CASES, STORED, VERSIONS, answer, calls, portable

import skzi
from skzi.preprocessing import PairFeatures

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

FILES = sorted(path.name.removesuffix(".pickle.xz") for path in STORED.glob("*.pickle.xz"))
PUBLIC = {"skzi", *(f"skzi.{name}" for name in skzi.__all__)}
# Stored results that a later release put right: the end of a case's name, the start of a call's.
CORRECTED = [
    # The delta method does not hold for what rests on an unbounded estimate.
    (": separated", ("predict_mean_interval", "marginal_effects")),
    ("ZIBetaRegressor: formula", ("term_tests", "predict_mean_interval", "marginal_effects")),
]
# The same, for results that are not exact to seven digits, and are now reached by other steps.
APPROXIMATE = [
    # The rounding of a difference quotient shows beside a column of a million, or in a slope of 0.
    (": uncentred", ("marginal_effects",)),
    ("ZIPoissonEM: smooths, curves", ("marginal_effects",)),
    # These end a search, within its tolerance.
    ("ZIDirichletRegressor: blocks, shares of a block", ("predict_quantile", "predict_interval")),
    ("MultiResponseRegressor: random", ("estimator",)),
]
# The files whose predictions for known groups are those of conditional="mode".
AT_MODES = {"format-1", "format-2"}


def fitted():
    X, y = make_data()
    models = {name: fit(make(name), X, suited(name, y)) for name in NAMES}
    hosts = pd.DataFrame({"height": [1.0, 5.0, 2.0]}, index=["east", "north", "west"])
    pairs = PairFeatures(hosts, receiver="site", source="site")
    models["PairFeatures"] = make_pipeline(pairs, make("SpearmanIndicatorRegressor")).fit(X, y)
    return X, models


def release(version):
    return tuple(int(part) for part in version.split(".")[:2])


def skip_if_newer(versions):
    if any(release(VERSIONS[name]) < release(version) for name, version in versions.items()):
        pytest.skip(f"stored under newer dependencies: {versions}")


@functools.cache
def read(file):
    with lzma.open(STORED / f"{file}.pickle.xz") as stream:
        return pickle.load(stream)


class PlainUnpickler(pickle.Unpickler):
    """Refuses our private modules, and the libraries whose objects must not be saved."""

    def find_class(self, module, name):
        refused = {"skzi", "pandas", "polars", "pyarrow", "scipy"}
        assert module in PUBLIC or module.partition(".")[0] not in refused, f"{module}.{name}"
        assert module not in PUBLIC or name in sys.modules[module].__all__, f"{module}.{name}"
        return super().find_class(module, name)


def saved_and_loaded(item):
    return PlainUnpickler(io.BytesIO(pickle.dumps(item))).load()


def assert_same(found, stored, where, rtol=1e-7):
    """Compare all that was stored. A table may have gained columns, and a result fields."""
    if isinstance(stored, pd.DataFrame):
        assert set(stored.columns) <= set(found.columns), where
        found = pd.DataFrame(found)[stored.columns]
        pd.testing.assert_frame_equal(found, stored, rtol=rtol, atol=1e-12, obj=where)
    elif isinstance(stored, pd.Series):
        pd.testing.assert_series_equal(found, stored, rtol=rtol, atol=1e-12, obj=where)
    elif isinstance(stored, dict):
        for key, value in stored.items():
            assert_same(found[key], value, f"{where}[{key!r}]", rtol)
    elif isinstance(stored, list | tuple):
        assert len(found) == len(stored), where
        for ours, theirs in zip(found, stored, strict=True):
            assert_same(ours, theirs, where, rtol)
    elif np.asarray(stored).dtype.kind == "f":
        assert np.shape(found) == np.shape(stored), where
        assert_allclose(found, stored, rtol=rtol, atol=1e-12, err_msg=where)
    else:
        found, stored = (pd.Series(np.ravel(value), dtype=object) for value in (found, stored))
        pd.testing.assert_series_equal(found, stored, obj=where)


def is_among(listed, name, call):
    return any(name.endswith(case) and call.startswith(calls) for case, calls in listed)


def tolerance(name, call):
    if is_among(APPROXIMATE, name, call):
        return 1e-5
    # The sampler's mean is promised to six digits.
    return 1e-6 if "Gibbs" in name else 1e-7


@pytest.mark.parametrize(
    ("file", "name"), [(file, name) for file in FILES for name in read(file)["cases"]]
)
def test_stored_cases_load_whole(file, name):
    skip_if_newer(read(file)["versions"])
    data, case = pickle.loads(read(file)["data"]), CASES[name]
    model, answers = map(pickle.loads, read(file)["cases"][name])
    assert type(model) is type(case.model)
    assert clone(model).get_params().keys() == case.model.get_params().keys()
    # Saved again, so that migrated state is also shown to be plain and to last.
    model = saved_and_loaded(model)
    functions = calls(model, case, data, at_modes=file in AT_MODES)
    for call, stored in answers.items():
        found = answer(model, call, functions.get(call))
        if file in AT_MODES | {"0.1.0-options"} and is_among(CORRECTED, name, call):
            is_kept = ~pd.isna(found)  # what is not withheld stays as it was
            assert_allclose(np.asarray(found)[is_kept], np.asarray(stored)[is_kept], 1e-7, 1e-12)
        else:
            assert_same(found, stored, call, tolerance(name, call))
    if case.y is None or name.endswith(": frame"):
        CASES[name.replace("unfitted", "frame")].fit(model, data)


@pytest.mark.parametrize("file", FILES)
def test_stored_results_of_functions_load_whole(file):
    skip_if_newer(read(file)["versions"])
    results, fields = map(pickle.loads, read(file)["others"])
    assert_same([portable(item) for item in saved_and_loaded(results[:-1])], fields[:-1], "results")
    assert_same(results[-1], fields[-1], "summary")


@pytest.mark.parametrize("name", NAMES)
def test_a_new_fit_is_saved_as_plain_values(name):
    X, y = make_data()
    model = fit(make(name), X, suited(name, y))
    loaded = saved_and_loaded(model)
    assert vars(loaded).keys() == vars(model).keys()
    assert_array_equal(result(loaded, X), result(model, X))


@pytest.mark.parametrize("path", sorted(STORED.glob("*.joblib")), ids=lambda path: path.stem)
def test_stored_estimators_give_their_stored_results(path):
    versions, payload = joblib.load(path)
    skip_if_newer(versions)
    X, models, results, summaries = pickle.loads(payload)
    for name, model in models.items():
        assert_allclose(
            result(model, X), results[name], rtol=1e-6 if "Gibbs" in name else 1e-9, err_msg=name
        )
    for name, summary in summaries.items():
        pd.testing.assert_frame_equal(models[name].summary()[summary.columns], summary)


@pytest.mark.parametrize("file", FILES)
def test_a_failed_refit_of_a_stored_estimator_leaves_no_result(file):
    skip_if_newer(read(file)["versions"])
    for pickled, _ in read(file)["cases"].values():
        model = pickle.loads(pickled)
        if hasattr(model, "coef_"):
            with pytest.raises(ValueError):
                model.fit(np.empty((0, 2)), [])
            assert not hasattr(model, "coef_")


def test_this_version_is_stored():
    assert list(STORED.glob(f"{skzi.__version__}[.-]*"))


@pytest.mark.parametrize("name", NAMES)
def test_fitted_state_does_not_grow_with_the_rows(name):
    # The sampler keeps its rows for to_arviz() unless told otherwise.
    options = {"store_data": False} if name == "OrdinalProbitGibbs" else {}
    sizes = []
    for n_rows in 500, 5000:
        X, y = make_data(n_rows)
        sizes.append(
            len(pickle.dumps(fit(make(name, **options), X, suited(name, y.clip(upper=5)))))
        )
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
