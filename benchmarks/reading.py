"""What it costs to read X, and to refuse one that is too large."""

import contextlib

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array

from benchmarks.common import best_time, peak_bytes, run_parts
from skzi._input.table import read_fit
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
    run_parts(tables, refusals)
