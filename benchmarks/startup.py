"""What a new process pays, in wall time: the import, each first fit, and the demo.

Also what it costs to save and load an estimator, which a parallel search does for every fit.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import timeit

import pandas as pd

import skzi
from benchmarks.common import run_parts

FITS = {
    "BlockPermutationSelector": "scheme='free'",
    "SpearmanIndicatorRegressor": "",
    "ZIPoissonEM": "",
    "OrdinalProbitGibbs": "",
    "LocalAssociation": "columns=[0, 1]",
}


def timed(setup, statement, **env):
    clock = "time.perf_counter()"
    code = f"import time; {setup}; start = {clock}; {statement}; print({clock} - start)"
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | env))


def imports():
    seconds = min(timed("import sklearn.base, pandas", "import skzi") for _ in range(5))
    print(f"import skzi, after scikit-learn and pandas: {seconds:.2f} s")


def first_fits():
    setup = "import skzi; X, y = skzi.datasets.make_zero_inflated_counts(random_state=0)"
    for name, arguments in FITS.items():
        fit = f"skzi.{name}({arguments}).fit(X, y)"
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (timed(setup, fit, NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"first fit of {name}: {cold:.1f} s compiling, {warm:.1f} s from the cache")


def demo():
    with tempfile.TemporaryDirectory() as folder:
        start, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
        subprocess.check_output([sys.executable, "-m", "skzi"], cwd=folder, env=env)
        print(f"python -m skzi, compiling: {time.perf_counter() - start:.0f} s")


def saving():
    X, y = skzi.datasets.make_zero_inflated_counts(random_state=0)
    X = pd.DataFrame(X).assign(site=[f"site {row % 20}" for row in range(len(y))])
    X.columns = X.columns.astype(str)
    models = {
        "unfitted ZIPoissonEM": skzi.ZIPoissonEM(),
        "ZIPoissonEM": skzi.ZIPoissonEM().fit(X, y),
        "OrdinalProbit": skzi.OrdinalProbit().fit(X, y),
        "LocalAssociation": skzi.LocalAssociation(columns=["0", "site"], method=None).fit(X),
    }
    for name, model in models.items():
        timer = timeit.Timer(lambda m=model: pickle.loads(pickle.dumps(m)), timer=time.process_time)
        print(f"saving and loading {name}: {min(timer.repeat(3, 100)) * 10:.2f} ms of CPU time")


if __name__ == "__main__":
    run_parts(imports, first_fits, demo, saving)
