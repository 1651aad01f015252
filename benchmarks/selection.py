"""Speed and memory of the block permutation test, with its peers in the same run."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from benchmarks.common import ABSENT, best_time, peak_bytes, run_parts, run_r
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


def equine():
    """Narrow panels with three patterns of missing values: the opposite of the COVID-19 data.

    It uses only what every release has, so it can compare two of them.
    """
    data = load("equine")
    X, y, blocks = data.iloc[:, 3:], data["weight"], data["ID.recep"]
    options = {"categorical_features": list(X.columns.drop("DistYard")), "n_permutations": DRAWS}
    for scheme, labels in ("within", [blocks]), ("sources", [blocks, data["ID.source"]]):
        seconds = best_time(fitter(X, y, *labels, **options), repeats=5)
        print(f"Equine influenza, {DRAWS:,} permutations, scheme={scheme!r}: {seconds:.3f} s")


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


def fitter(X, y, *labels, **options):
    return lambda: BlockPermutationSelector(random_state=0, **options).fit(X, y, *labels)


def distances(nonzero_share, n_factors=10, n_hosts=300):
    """Distances between hosts, with each pair listed once, and an unrelated response."""
    rng = np.random.default_rng(0)
    i, j = np.triu_indices(n_hosts, 1)
    places = rng.normal(size=(n_hosts, n_factors))
    y = rng.random(len(i)) * (rng.random(len(i)) < nonzero_share)
    return np.abs(places[i] - places[j]), y, i, j


def mantel():
    try:
        from skbio import DistanceMatrix
        from skbio.stats.distance import mantel as peer
    except ImportError:
        print(f"{ABSENT}scikit-bio")
        peer = None
    for share in (0.1, 1.0):
        X, y, i, j = distances(share)
        ours = best_time(fitter(X, y, i, j))
        print(f"Ten factors on 300 hosts, {share:.0%} non-zero, 9,999 draws: {ours:.2f} s")
        if peer is not None:
            response, *factors = (DistanceMatrix(values.copy()) for values in (y, *X.T))
            peer(factors[0], response, "spearman", 9)
            start = time.process_time()
            for factor in factors:
                peer(factor, response, "spearman", 9999)
            seconds = time.process_time() - start
            print(f"  scikit-bio: {seconds:.1f} s, {seconds / ours:.1f} times as long")
        # The full run would take vegan many minutes, and its cost is linear in the draws.
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "pairs.txt"
            np.savetxt(path, np.column_stack([X[:, 0], y]))
            output = run_r(
                "vegan",
                f"d <- lapply(read.table('{path}'), structure, Size = 300, class = 'dist');"
                "run <- function(n) sum(system.time(mantel(d[[1]], d[[2]], 'spearman', n))[1:2]);"
                "cat((run(299) - run(99)) / 200)",
            )
        if output is not None:
            seconds = float(output) * 9999 * 10
            print(f"  vegan, scaled from 200 draws: {seconds:.0f} s, {seconds / ours:.0f} times")


def adjusted():
    """The same factors and 9,999 draws, with and without five adjusters."""
    rng = np.random.default_rng(0)
    covid = load("covid")
    covid = covid.iloc[:, 3:].to_numpy(), covid["proba"], covid["ID.recep"], covid["ID.source"]
    equine = load("equine")
    equine = rng.normal(size=(2256, 15)), equine["weight"], equine["ID.recep"], equine["ID.source"]
    y = rng.random(10_000) * (rng.random(10_000) < 0.1)
    cases = {
        "COVID-19, within": covid[:3],
        "COVID-19, sources": covid,
        "equine response, 10 factors, within": equine[:3],
        "equine response, 10 factors, sources": equine,
        "10,000 rows, 10 factors, 10% non-zero, within": (
            rng.normal(size=(10_000, 15)),
            y,
            np.arange(10_000) // 50,
        ),
        "300 hosts, 10 factors, 10% non-zero": distances(0.1, 15),
        "300 hosts, 10 factors, dense": distances(1.0, 15),
    }
    for name, (X, *rest) in cases.items():
        given = list(range(-5, 0))
        repeats = 2 if len(X) > 5000 else 7
        plain = best_time(fitter(X[:, :-5], *rest), repeats)
        seconds = best_time(fitter(X, *rest, given=given), repeats)
        print(f"{name}: {plain:.3f} s; adjusted {seconds:.3f} s, {seconds / plain:.1f} times")


def gaps():
    """Missing values and an absent pair, each against the complete data."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(500, 2000)), rng.random(500) * (rng.random(500) < 0.2)
    holes, blocks = np.where(rng.random(X.shape) < 0.02, np.nan, X), np.arange(500) // 20
    cases = {"500 x 2,000, 2% missing": (fitter(X, y, blocks), fitter(holes, y, blocks))}
    r, s = np.divmod(np.arange(90_000), 300)
    X, y = rng.normal(size=(90_000, 5)), rng.random(90_000) * (rng.random(90_000) < 0.05)
    cases["300 x 300 pairs, one absent"] = (
        fitter(X, y, r, s + 300),
        fitter(X[1:], y[1:], r[1:], s[1:] + 300),
    )
    for name, runs in cases.items():
        complete, seconds = (best_time(run, 2) for run in runs)
        print(f"{name}: {seconds:.2f} s, {seconds / complete:.1f} times {complete:.2f} s")


def wide():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(500, 20_000)), rng.random(500) * (rng.random(500) < 0.2)
    X[:, :20] += y[:, None] > 0
    blocks = np.arange(500) // 20
    fitter(X[:, :300], y, blocks, n_permutations="auto", max_permutations=999)()
    for draws in (9999, "auto"):
        start = time.process_time()
        found = fitter(X, y, blocks, n_permutations=draws, correction="bh")().support_
        print(
            f"500 x 20,000, n_permutations={draws!r}: {time.process_time() - start:.1f} s; "
            f"{found[:20].sum()} of 20 real factors and {found[20:].sum()} others selected"
        )


if __name__ == "__main__":
    run_parts(speed, equine, jobs, memory, mantel, adjusted, gaps, wide)
