import threading

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config

from skzi._resampling.batches import run_batches


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_results_do_not_depend_on_the_backend(backend, capsys):
    def draw(task, rng, offset):
        return task + offset + rng.random()

    expected = list(run_batches(draw, [0] * 40, (10,), random_state=3))
    assert len(set(expected)) == 40
    with parallel_config(backend=backend):
        results = run_batches(draw, [0] * 40, (10,), n_jobs=2, random_state=3, verbose=True)
        assert list(results) == expected
    assert "40/40" in capsys.readouterr().err


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_batches_inside_a_parallel_search_start_no_threads(backend):
    def outer():
        threads = run_batches(lambda task, rng: threading.get_ident(), range(8), n_jobs=2)
        return set(threads) == {threading.get_ident()}

    assert all(Parallel(n_jobs=2, backend=backend)(delayed(outer)() for _ in range(2)))


def test_no_random_state_follows_numpys_global_seed():
    def draws():
        return list(run_batches(lambda task, rng: rng.random(), range(3)))

    np.random.seed(1)  # noqa: NPY002
    first, second = draws(), draws()
    np.random.seed(1)  # noqa: NPY002
    assert [draws(), draws()] == [first, second]
    assert first != second


@pytest.mark.parametrize("config", [{}, {"backend": "threading"}])
def test_no_n_jobs_follows_joblibs_configuration(config):
    # Only two batches that run at once can pass the barrier.
    barrier = threading.Barrier(2, timeout=30)
    with parallel_config(n_jobs=2, **config):
        assert sorted(run_batches(lambda task, rng: barrier.wait(), range(2))) == [0, 1]
        threads = run_batches(lambda task, rng: threading.get_ident(), range(4), n_jobs=1)
        assert set(threads) == {threading.get_ident()}


def test_batches_run_in_the_calling_thread_by_default():
    threads = run_batches(lambda task, rng: threading.get_ident(), range(4))
    assert set(threads) == {threading.get_ident()}
