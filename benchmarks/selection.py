"""Speed and memory of the block permutation test, with its peers in the same run."""

import time
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from benchmarks.common import best_time, peak_bytes, run_parts, run_r
from benchmarks.published import DATA, load
from skzi import BlockPermutationSelector

DRAWS = 100_000


def shuffle_and_multiply(X, y, groups, n_permutations, batch=2000):
    """The plain NumPy test: shuffle each block for a batch of draws, then one matrix product."""
    rng = np.random.default_rng(0)
    order = np.argsort(groups, kind="stable")
    design, ranks = rankdata(X[order], axis=0), rankdata(y[order])
    design -= design.mean(axis=0)
    edges = np.r_[0, np.cumsum(np.unique(groups, return_counts=True)[1])]
    observed, counts = np.abs(ranks @ design), 0
    draws = np.tile(ranks, (batch, 1))
    for _ in range(n_permutations // batch):
        for start, stop in zip(edges[:-1], edges[1:], strict=True):
            rng.permuted(draws[:, start:stop], axis=1, out=draws[:, start:stop])
        counts += (np.abs(draws @ design) >= observed).sum(axis=0)
    return (counts + 1) / (n_permutations + 1)


def fit_covid(data, n_permutations=DRAWS, sources=None, **options):
    selector = BlockPermutationSelector(n_permutations=n_permutations, random_state=0, **options)
    return selector.fit(data.iloc[:, 3:], data["proba"], data["ID.recep"], sources)


def speed():
    data = load("covid")
    ours = best_time(lambda: fit_covid(data), repeats=7)
    print(f"COVID-19, {DRAWS:,} permutations, within blocks: {ours:.3f} s")
    arrays = data.iloc[:, 3:].to_numpy(), data["proba"].to_numpy(), data["ID.recep"].factorize()[0]
    times = {
        "scheme='sources'": best_time(lambda: fit_covid(data, sources=data["ID.source"]), 7),
        "correction='maxt'": best_time(lambda: fit_covid(data, correction="maxt")),
        "NumPy shuffle and multiply": best_time(lambda: shuffle_and_multiply(*arrays, DRAWS), 2),
    }
    output = run_r(
        "coin",
        f"d <- read.csv('{DATA / 'covid.csv'}'); x <- names(d)[-(1:3)];"
        "d[c('proba', x)] <- lapply(d[c('proba', x)], rank); d$b <- factor(d$ID.recep);"
        "f <- as.formula(paste('proba ~', paste(x, collapse = '+'), '| b'));"
        "cat(min(replicate(3, sum(system.time(independence_test("
        f"f, d, distribution = approximate(nresample = {DRAWS})))[1:2]))))",
    )
    if output is not None:
        times["R coin::independence_test"] = float(output)
    for name, seconds in times.items():
        print(f"  {name}: {seconds:.3f} s, {seconds / ours:.1f} times as long")


def jobs():
    data = load("covid")
    fit_covid(data)
    wall = {1: [], 2: []}
    for n_jobs in (1, 2, 1, 2):
        start, cpu = time.perf_counter(), time.process_time()
        fit_covid(data, 8_000_000, n_jobs=n_jobs)
        wall[n_jobs].append(time.perf_counter() - start)
        cores = (time.process_time() - cpu) / wall[n_jobs][-1]
        print(f"8,000,000 draws, n_jobs={n_jobs}: {wall[n_jobs][-1]:.2f} s on {cores:.2f} cores")
    print(f"  speed-up in wall time, which needs two idle cores: {min(wall[1]) / min(wall[2]):.2f}")


def memory():
    rng = np.random.default_rng(0)
    n = 1_000_000
    X = pd.DataFrame(rng.normal(size=(n, 20)), copy=False)
    groups = rng.integers(n // 50, size=n)
    BlockPermutationSelector(random_state=0).fit(X[:200], rng.random(200), groups[:200] % 5)
    for share, draws in ((0.1, 99), (0.1, 999), (1.0, 99)):
        y = rng.random(n) * (rng.random(n) < share)
        size = X.memory_usage().sum() + y.nbytes + groups.nbytes
        selector = BlockPermutationSelector(n_permutations=draws, random_state=0)
        start = time.process_time()
        peak = peak_bytes(partial(selector.fit, X, y, groups))
        seconds = time.process_time() - start
        print(
            f"1,000,000 x 20, {share:.0%} non-zero, {draws} permutations: {seconds:.1f} s, "
            f"peak with the input {1 + peak / size:.2f} times the input"
        )


if __name__ == "__main__":
    run_parts(speed, jobs, memory)
