"""Speed of LocalAssociation: ``python -m benchmarks.association``."""

import numpy as np
import pandas as pd

from benchmarks.common import best_time, run_parts
from skzi import LocalAssociation

N_PERMUTATIONS = 9999


def shuffle_and_count(a, b):
    rng, a, b = np.random.default_rng(0), a * 5, b.copy()
    for _ in range(N_PERMUTATIONS):
        rng.shuffle(b)
        np.bincount(a + b, minlength=25)


def fit_time(X, weights=None, repeats=3, **params):
    model = LocalAssociation(categorical_features=range(X.shape[1]), random_state=0, **params)
    return best_time(lambda: model.fit(X, sample_weight=weights), repeats, warm=repeats > 1)


def speed():
    rng = np.random.default_rng(0)
    codes = rng.integers(5, size=(100_000, 2))
    baseline = best_time(lambda: shuffle_and_count(*codes.T), repeats=1, warm=False)
    print(f"5 x 5, 100,000 rows, {N_PERMUTATIONS} permutations; NumPy shuffles: {baseline:.1f} s")
    for kind, X in [("integers", codes), ("text", pd.DataFrame(np.array(list("abcde"))[codes]))]:
        for method in ["permutation", "auto"]:
            seconds = fit_time(X, method=method)
            print(f"  {kind}, {method}: {seconds * 1e3:.0f} ms, {baseline / seconds:.0f}x")
    cells = np.indices((5, 5)).reshape(2, -1).T
    print("rows, fit from the frequency table (permutation, auto), whole fit from rows")
    for n in 10 ** np.arange(3, 8):
        X = rng.integers(5, size=(n, 2))
        counts = np.bincount(X @ [5, 1])
        times = [fit_time(cells, counts, method=method) for method in ["permutation", "auto"]]
        times.append(fit_time(X, repeats=1, method="permutation"))
        print(f"  {n:>10,}", *(f"{t * 1e3:6.0f} ms" for t in times))
    fit_time(rng.integers(10, size=(30, 12)), repeats=1, correction="maxt")
    wide = fit_time(rng.integers(10, size=(1000, 12)), repeats=1, correction="maxt")
    print(f"12 columns of 10 levels, 1,000 rows, max-T: {wide:.1f} s")


if __name__ == "__main__":
    run_parts(speed)
