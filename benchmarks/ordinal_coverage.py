"""How often the Gibbs estimator's 95% intervals hold the true slopes, by number of levels."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.common import rate, run_parts
from skzi import OrdinalProbitGibbs

N_ROWS = 500
SLOPES = np.array([1.0, -0.5, 0.0])


def study(prior, n_data_sets):
    rows = {}
    for n_levels in 5, 50, 250:
        rng = np.random.default_rng(n_levels)
        model = OrdinalProbitGibbs(
            select=False, cutpoint_prior=prior, n_chains=1, n_draws=400, n_warmup=100
        )
        covered, means = [], []
        for seed in range(n_data_sets):
            X = rng.normal(size=(N_ROWS, len(SLOPES)))
            ranks = (X @ SLOPES + rng.normal(size=N_ROWS)).argsort().argsort()
            model.set_params(random_state=seed).fit(X, ranks * n_levels // N_ROWS)
            low, high = np.quantile(model.coef_draws_[0], [0.025, 0.975], axis=0)
            covered.append((low <= SLOPES) & (high >= SLOPES))
            means.append(model.coef_[0])
        row = {f"covers {b:g}": rate(c) for b, c in zip(SLOPES, np.transpose(covered), strict=True)}
        rows[prior, n_levels] = {**row, "mean estimate of 1": round(np.mean(means), 3)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["prior", "levels"])


def log_spacings():
    return study("log-spacings", 600)


def flat():
    return study("flat", 100)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(log_spacings, flat)
