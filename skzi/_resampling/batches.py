"""Seeded batches of work, with the same results for any number of jobs and any backend."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from sklearn.utils import check_random_state

_ATTEMPTS = 5
_BATCHES_PER_JOB_AND_ROUND = 8


def batch_sizes(total: int, size: int) -> list[int]:
    """Cut `total` into batches of at most `size`."""
    full, rest = divmod(total, size)
    return [size] * full + [rest] * bool(rest)


def root_entropy(random_state: Any) -> int:
    """One integer from a seed, or from a RandomState or Generator, which advances.

    None stands for NumPy's global state, as in scikit-learn, so `numpy.random.seed` fixes it.
    """
    if random_state is None or random_state is np.random:
        random_state = check_random_state(None)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(16), "little")
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a Generator; "
        f"got {random_state!r}."
    )


def make_rng(random_state: Any) -> np.random.Generator:
    """A Generator from any accepted `random_state`."""
    return np.random.default_rng(root_entropy(random_state))


def run_batches(
    func: Callable[..., Any],
    tasks: Sequence[Any],
    shared: Sequence[Any] = (),
    *,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
    description: str = "",
) -> Iterator[Any]:
    """Yield ``func(task, rng, *shared)`` for each task, in order.

    Give large arrays as items of `shared`, not inside another object: joblib then maps them
    into worker processes, and sends them to a cluster once.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
    entropy = root_entropy(random_state)
    backend, configured_jobs = get_active_backend()
    if backend.nesting_level:
        # An outer search already has the cores.
        n_jobs = 1
    elif n_jobs is None:
        # joblib itself forgets the configured number when it follows a preference for threads.
        n_jobs = configured_jobs

    def results() -> Iterator[Any]:
        with progress(len(tasks), description, "batch", verbose) as advance:
            for result in _run_all(func, tasks, shared, entropy, n_jobs):
                advance(1)
                yield result

    return results()


@contextmanager
def progress(
    total: int | None, description: str, unit: str, verbose: bool
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a progress bar, or does nothing unless `verbose`."""
    if not verbose:
        yield lambda steps: None
        return
    with warnings.catch_warnings():
        # In a notebook without widgets tqdm warns, and then draws a text bar that serves as well.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm
    with tqdm(total=total, desc=description, unit=unit) as bar:
        yield bar.update


def _run_all(
    func: Callable[..., Any],
    tasks: Sequence[Any],
    shared: Sequence[Any],
    entropy: int,
    n_jobs: int | None,
) -> Iterator[Any]:
    run = _one_by_one
    if not get_active_backend(prefer="threads")[0].supports_return_generator:
        # The multiprocessing backend also uses plain pickle, which cannot send a closure.
        run, func = _in_rounds, wrap_non_picklable_objects(func, keep_wrapper=False)
    done = 0
    for attempts_left in reversed(range(_ATTEMPTS)):
        calls = (
            delayed(_run)(func, tasks[i], entropy, i, *shared) for i in range(done, len(tasks))
        )
        try:
            for result in run(calls, n_jobs):
                done += 1
                yield result
            return
        except CancelledError:
            # Dask cancels the batches whose shared arrays were lost with a dead worker.
            # A new call sends the arrays again.
            if not attempts_left:
                raise


def _one_by_one(calls: Iterator[Any], n_jobs: int | None) -> Iterator[Any]:
    return Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")(calls)


def _in_rounds(calls: Iterator[Any], n_jobs: int | None) -> Iterator[Any]:
    """For backends that return only whole lists: rounds keep memory low and progress moving."""
    size = _BATCHES_PER_JOB_AND_ROUND * effective_n_jobs(n_jobs)
    with Parallel(n_jobs=n_jobs, prefer="threads") as parallel:
        while round_of_calls := list(islice(calls, size)):
            yield from parallel(round_of_calls)


def _run(func: Callable[..., Any], task: Any, entropy: int, number: int, *shared: Any) -> Any:
    # The generator is made in the worker, so a batch that is run again gives the same result.
    seed = np.random.SeedSequence(entropy, spawn_key=(number,))
    return func(task, np.random.default_rng(seed), *shared)
