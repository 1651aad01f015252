"""Coverage of intervals, and the size and power of tests, in models with random effects."""

import warnings

import numpy as np
import pandas as pd

import skzi
from benchmarks.common import rate, run_parts
from skzi.stats import likelihood_ratio_test

TRUTH = np.array([0.8, 0.3, 0.5])  # the intercept, and the terms within and between groups
SD = 0.6


def simulate(rng, n_groups, sd, inflation=0.3):
    """Zero-inflated Poisson counts in groups of 4 to 20 rows; and each row's true mean."""
    g = np.repeat(np.arange(n_groups), rng.integers(4, 21, n_groups))
    X = pd.DataFrame({"within": rng.normal(size=len(g)), "between": g % 2, "g": g})
    eta = TRUTH[0] + X.to_numpy()[:, :2] @ TRUTH[1:] + rng.normal(0, sd, n_groups)[g]
    y = rng.poisson(np.exp(eta)) * (rng.random(len(g)) >= inflation)
    return X, y, (1 - inflation) * np.exp(eta)


def covered(rng, n_groups):
    X, y, means = simulate(rng, n_groups, SD)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = skzi.ZIPoissonEM(random="g", zero_features=[]).fit(X, y)
    table = model.summary()[["ci_low", "ci_high"]].to_numpy()
    deviation = model.variance_components_[["ci_low", "ci_high"]].to_numpy()
    low, high = np.vstack([table[:4], deviation, model.predict_mean_interval(X[:1])]).T
    truth = [*TRUTH, np.log(0.3 / 0.7), SD, means[0]]
    warned = any(each.category is skzi.exceptions.FewGroupsWarning for each in caught)
    return [*((low <= truth) & (truth <= high)), warned]


def coverage():
    names = ["intercept", "within", "between", "zero part", "sd", "a group's mean", "warned"]
    rows = {}
    for n_groups, n_runs in (30, 600), (8, 300):
        rng = np.random.default_rng(n_groups)
        runs = np.array([covered(rng, n_groups) for _ in range(n_runs)])
        rows[f"{n_groups} groups, {n_runs} runs"] = [rate(column) for column in runs.T]
    return pd.DataFrame(rows, names).T


def variance_test():
    """How often the likelihood ratio finds a variance at the 5% level, with 30 groups."""
    rows = {}
    for sd, n_runs in (0.0, 400), (0.2, 100):
        rng, rejected = np.random.default_rng(0), []
        for _ in range(n_runs):
            X, y, _ = simulate(rng, 30, sd, inflation=0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", skzi.exceptions.SkziWarning)
                mixed = skzi.PoissonRegressor(random="g").fit(X, y)
            plain = skzi.PoissonRegressor().fit(X.drop(columns="g"), y)
            rejected.append(likelihood_ratio_test(plain, mixed).pvalue < 0.05)
        rows[f"sd {sd}, {n_runs} runs"] = {"rejected": rate(rejected)}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    run_parts(coverage, variance_test)
