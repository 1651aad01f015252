"""What a new process pays, in CPU time: the import, each first fit, and the demo.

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

COUNTS = "X, y = skzi.datasets.make_zero_inflated_counts(random_state=0)"
PAIRS = "X, y = skzi.datasets.make_proportions(random_state=0)"
# Each receiver's rows are numbered, as its sources.
SOURCES = f"{PAIRS}; X['source'] = X.groupby('receiver').cumcount()"
ABSENT_PAIRS = f"{SOURCES}; X = X.sample(frac=0.9, random_state=0); y = pd.Series(y)[X.index]"
MAIN_JOB = (
    "make_pipeline(skzi.BlockPermutationSelector(block='receiver', random_state=0, {}), "
    "skzi.SpearmanIndicatorRegressor(random_state=0)).fit(X, y).predict(X)"
)
JOBS = {
    "the main job": (PAIRS, MAIN_JOB.format("")),
    "the main job, with sources": (SOURCES, MAIN_JOB.format("source='source'")),
    "the main job, with absent pairs": (ABSENT_PAIRS, MAIN_JOB.format("source='source'")),
    "ZIPoissonEM": (COUNTS, "skzi.ZIPoissonEM().fit(X, y)"),
    "OrdinalProbitGibbs": (COUNTS, "skzi.OrdinalProbitGibbs(random_state=0).fit(X, y).predict(X)"),
    "LocalAssociation": (COUNTS, "skzi.LocalAssociation(columns=[0, 1]).fit(X, y)"),
}


def timed(setup, statement, **env):
    clock = "time.process_time()"
    code = f"import time; {setup}; start = {clock}; {statement}; print({clock} - start)"
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | env
    return float(subprocess.check_output([sys.executable, "-c", code], env=env))


def imports():
    seconds = min(timed("import sklearn.base, pandas", "import skzi") for _ in range(5))
    print(f"import skzi, after scikit-learn and pandas: {seconds:.2f} s")


def first_fits():
    modules = "import pandas as pd, skzi; from sklearn.pipeline import make_pipeline"
    for name, (data, job) in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (timed(f"{modules}; {data}", job, NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"{name}: {warm:.1f} s from the cache, and {cold - warm:.1f} s more to compile")


def demo():
    with tempfile.TemporaryDirectory() as folder:
        start, env = os.times(), os.environ | {"NUMBA_CACHE_DIR": folder}
        subprocess.check_output([sys.executable, "-m", "skzi"], cwd=folder, env=env)
        print(f"python -m skzi, compiling: {os.times().children_user - start.children_user:.0f} s")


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
