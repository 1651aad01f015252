import threading

import pytest
from joblib import Parallel, delayed, parallel_config

from skzi._resampling.batches import run_batches


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_do_not_depend_on_the_backend(backend, capsys):
    def draw(task, rng, offset):
        return task + offset + rng.random()

    expected = list(run_batches(draw, [0] * 6, (10,), random_state=3))
    assert len(set(expected)) == 6
    with parallel_config(backend=backend):
        results = run_batches(draw, [0] * 6, (10,), n_jobs=2, random_state=3, verbose=True)
        assert list(results) == expected
    assert "6/6" in capsys.readouterr().err


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_batches_inside_a_parallel_search_start_no_threads(backend):
    def outer():
        threads = run_batches(lambda task, rng: threading.get_ident(), range(8), n_jobs=2)
        return set(threads) == {threading.get_ident()}

    assert all(Parallel(n_jobs=2, backend=backend)(delayed(outer)() for _ in range(2)))
