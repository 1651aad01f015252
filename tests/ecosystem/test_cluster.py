"""The same results on threads, processes and a real cluster on loopback."""

import os
import signal
import time

import numpy as np
import pytest
from cases import make, make_data
from distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_array_equal

from skzi import MultiResponseRegressor, PoissonRegressor
from skzi._resampling.batches import run_batches
from skzi.stats import zero_inflation_test

X, y = make_data()
PAIRS = {"groups": np.arange(150) // 10, "sources": 100 + np.arange(150) % 10}


def within(**options):
    model = make("BlockPermutationSelector", n_permutations=30_000, correction="maxt", **options)
    return model.fit(X, y, groups=PAIRS["groups"]).pvalues_adjusted_


def sources(**options):
    model = make("BlockPermutationSelector", n_permutations=30_000, **options)
    return model.fit(X, y, **PAIRS).pvalues_


def search(**options):
    return make("SpearmanIndicatorRegressor", **options).fit(X, y).coef_


def chains(**options):
    return make("OrdinalProbitGibbs", **options).fit(X, y).coef_draws_


def tables(**options):
    return make("LocalAssociation", n_permutations=4999, **options).fit(X).pvalues_.to_numpy()


def bootstrap(**options):
    counts = np.random.default_rng(0).poisson(2, len(X))
    test = zero_inflation_test(
        counts, X, zero_features=["dose"], n_bootstrap=59, random_state=0, **options
    )
    return [test.statistic, test.pvalue]


def responses(**options):
    Y = np.random.default_rng(0).poisson(np.exp(X[["dose"]].to_numpy() / 8), (len(X), 1100))
    model = MultiResponseRegressor(PoissonRegressor(), **options).fit(X, Y)
    tests = model.term_tests(X, Y, terms="dose", n_permutations=1500, random_state=0)
    community = model.community_tests(X, Y, terms="site", n_permutations=1500, random_state=0)
    return np.r_[model.coef_.ravel(), tests["pvalue"], community["pvalue"]]


def start_cluster():
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def client():
    with start_cluster() as cluster, Client(cluster) as client:
        # Every two seconds it would drop a worker's idle copy of an array, to be sent again.
        client.amm.stop()
        yield client


# distributed leaves sockets and coroutines to the garbage collector.
pytestmark = [
    pytest.mark.xdist_group("cluster"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]


@pytest.mark.parametrize("job", [within, sources, search, chains, tables, bootstrap, responses])
def test_results_are_identical_on_every_backend(job, client, capsys):
    expected = job(n_jobs=1)
    for backend in "threading", "loky", "multiprocessing", "dask":
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        with parallel_config(backend=backend):
            assert_array_equal(job(n_jobs=2, verbose=True), expected, err_msg=backend)
        assert "100%" in capsys.readouterr().err
    assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before


def test_a_large_array_is_sent_to_each_worker_once(client):
    def identify(task, rng, array):
        return os.getpid(), array.ctypes.data, array[task]

    with parallel_config(backend="dask"):
        seen = list(run_batches(identify, range(40), (np.arange(1e6),), n_jobs=2))
    assert [value for *_, value in seen] == list(range(40))
    assert len({(pid, address) for pid, address, _ in seen}) <= 2


def test_killing_a_worker_changes_nothing(client, tmp_path):
    def draw(task, rng, array, flag):
        if task == 5 and flag is not None and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.01)
        return array[task] + rng.random()

    array, flag = np.arange(1e6), tmp_path / "killed"
    expected = list(run_batches(draw, range(40), (array, None), random_state=0))
    with parallel_config(backend="dask"):
        results = list(run_batches(draw, range(40), (array, flag), n_jobs=2, random_state=0))
    assert flag.exists() and results == expected
