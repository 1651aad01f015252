"""What a batch costs on each joblib backend, beyond its own work."""

import time

import numpy as np
from distributed import Client, LocalCluster
from joblib import parallel_config

from skzi._resampling.batches import run_batches


def nothing(task, rng, array):
    return task


def wall_time(n_batches, array):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        list(run_batches(nothing, range(n_batches), (array,), n_jobs=2))
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    array = np.ones(1_000_000)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster):
        for backend in "threading", "loky", "dask":
            with parallel_config(backend=backend):
                few, many = wall_time(2, array), wall_time(102, array)
            print(
                f"{backend:10} {1e3 * few:6.1f} ms per call, {10 * (many - few):5.2f} ms per batch"
            )


if __name__ == "__main__":
    main()
