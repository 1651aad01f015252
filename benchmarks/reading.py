"""What it costs to read X, and to refuse one that is too large."""

import contextlib
import importlib.util

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array

from benchmarks.common import best_time, peak_bytes, run_parts
from skzi._input.table import read_fit
from skzi._input.vectors import read_labels
from skzi._runtime.limits import MAX_COEFFICIENTS, MAX_LEVELS


def tables():
    """Milliseconds to read floats, beside scikit-learn's check of the same X."""
    rng, rows = np.random.default_rng(0), {}
    for shape in (100_000, 10), (500, 20_000):
        array = rng.normal(size=shape)
        for form, X in ("array", array), ("pandas", pd.DataFrame(array).add_prefix("c")):
            rows[f"{shape[0]:,} x {shape[1]:,}, {form}"] = {
                "skzi ms": 1e3 * best_time(lambda X=X: read_fit(BaseEstimator(), X)),
                "check_array ms": 1e3 * best_time(lambda X=X: check_array(X)),
            }
    return pd.DataFrame(rows).T.round(1)


def text():
    """Milliseconds to read a million rows of text with 50 levels, from each library."""
    words = np.random.default_rng(0).choice([f"site {i}" for i in range(50)], 10**6).tolist()
    frames = {"pandas": pd.DataFrame({"site": words})}
    for library, build in ("polars", "DataFrame"), ("pyarrow", "table"):
        if importlib.util.find_spec(library):
            frames[library] = getattr(importlib.import_module(library), build)({"site": words})
    times = {name: best_time(lambda X=X: read_fit(None, X)) for name, X in frames.items()}
    return (1e3 * pd.Series(times)).round(1).to_frame("ms")


def labels():
    """Seconds to code, sort and check a million different labels, beside pandas' sorted codes."""
    numbers = pd.Series(np.random.default_rng(0).permutation(10**6))
    inputs = {
        "integers": numbers,
        "text": "plot_" + numbers.astype(str),
        "times": pd.to_datetime(numbers, unit="m"),
    }
    rows = {
        name: {
            "skzi s": best_time(lambda values=values: read_labels(values, "groups", None)),
            "factorize s": best_time(lambda values=values: pd.factorize(values, sort=True)),
        }
        for name, values in inputs.items()
    }
    return pd.DataFrame(rows).T.round(2)


def refusals():
    """Time and memory until the error, with the limits of the regressors."""
    identifiers = [f"P{i}" for i in np.random.default_rng(0).permutation(10**6)]
    inputs = {
        "sparse, 20,000 x 2^20": sparse.eye(20_000, 2**20, format="csr"),
        "a million identifiers, str": pd.DataFrame({"id": identifiers}),
        "a million identifiers, object": pd.DataFrame({"id": identifiers}, dtype=object),
    }
    rows = {}
    for name, X in inputs.items():

        def refuse(X=X):
            with contextlib.suppress(ValueError):
                limits = {"max_features": MAX_COEFFICIENTS, "max_levels": MAX_LEVELS}
                read_fit(BaseEstimator(), X, accept_sparse=True, **limits)
                raise RuntimeError("X was not refused.")

        rows[name] = {"ms": 1e3 * best_time(refuse), "MB": peak_bytes(refuse) / 1e6}
    return pd.DataFrame(rows).T.round(1)


if __name__ == "__main__":
    run_parts(tables, text, labels, refusals)
