"""The index search: what it reaches, against differential evolution, and how it scales."""

import time
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import rankdata

from benchmarks.common import best_time, run_parts
from benchmarks.published import FACTORS, factors_and_response
from skzi import SpearmanIndicatorRegressor
from skzi.metrics import spearman_indicator


def simulated(n_rows, n_columns):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_columns))
    latent = X @ rng.normal(size=n_columns) + 2 * rng.normal(size=n_rows)
    return X, np.maximum(latent - np.quantile(latent, 0.9), 0)


def fit(X, y, seed=0):
    return SpearmanIndicatorRegressor(random_state=seed).fit(X, y)


def quality():
    for name in FACTORS:
        X, y = factors_and_response(name)
        found = [fit(X, y, seed).indicator_ for seed in range(10)]
        seconds = best_time(partial(fit, X, y))
        print(f"{name}: {min(found):.5f} to {max(found):.5f} over seeds 0-9, {seconds:.3f} s a fit")


def peer():
    X, y = factors_and_response("covid_11")
    scaled = ((X - X.min()) / (X.max() - X.min())).to_numpy()
    ranks = rankdata(y) - (len(y) + 1) / 2
    ranks /= np.linalg.norm(ranks)

    def loss(population):
        found = rankdata(population.T @ scaled.T, axis=1) - (len(y) + 1) / 2
        return -found @ ranks / np.linalg.norm(found, axis=1)

    def reached(intermediate_result):
        return spearman_indicator(y, scaled @ intermediate_result.x) >= 0.750

    times = []
    for seed in range(5):
        start = time.process_time()
        result = differential_evolution(
            loss,
            [(-10, 10)] * X.shape[1],
            vectorized=True,
            updating="deferred",
            polish=False,
            tol=0,
            callback=reached,
            seed=seed,
        )
        times.append(time.process_time() - start)
        value = spearman_indicator(y, scaled @ result.x)
        print(f"differential evolution, seed {seed}: {value:.4f} in {times[-1]:.2f} s")
    ours = best_time(partial(fit, X, y))
    print(
        f"skzi: {fit(X, y).indicator_:.4f} in {ours:.3f} s, {np.median(times) / ours:.1f}x the "
        f"median run and {min(times) / ours:.1f}x the fastest"
    )


def scaling():
    print(f"400 x 10: {best_time(partial(fit, *simulated(400, 10))):.3f} s")
    previous = None
    for n_rows in (10_000, 100_000, 1_000_000):
        seconds = best_time(partial(fit, *simulated(n_rows, 20)), repeats=2, warm=False)
        growth = f", {seconds / previous:.1f}x" if previous else ""
        print(f"{n_rows:,} x 20: {seconds:.2f} s{growth}")
        previous = seconds


if __name__ == "__main__":
    run_parts(quality, peer, scaling)
