"""Speed and memory of the count models, with standard errors, against statsmodels and pscl."""

import contextlib
import cProfile
import pstats
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import sparse

from benchmarks import two_part
from benchmarks.common import best_time, peak_bytes, run_parts, run_r
from skzi import (
    HurdleRegressor,
    NegativeBinomialRegressor,
    OrdinalProbit,
    ZIBetaRegressor,
    ZINegativeBinomialEM,
    ZIPoissonEM,
)
from skzi.datasets import make_zero_inflated_counts


def make(n_rows=100_000, theta=None):
    slopes = np.linspace(-0.2, 0.2, 10)
    return make_zero_inflated_counts(
        n_rows, coef=slopes, zero_coef=-1.5 * slopes, theta=theta, random_state=0
    )


def fit(model, X, y):
    return model().fit(X, y).summary()


def against_statsmodels(model, peer, theta):
    X, y = make(theta=theta)
    design = np.c_[np.ones(len(y)), X]
    ours, loglik = best_time(partial(fit, model, X, y), 5), model().fit(X, y).loglik_
    print(f"{model.__name__}: {ours:.3f} s")
    for method in ("bfgs", "lbfgs", "newton"):
        results = []

        def run(method=method, results=results):
            result = peer(y, design, exog_infl=design).fit(method=method, maxiter=200, disp=0)
            results.append((result.llf, result.bse))

        with warnings.catch_warnings(record=True):
            try:
                theirs = best_time(run, 1 if theta else 2, warm=False)
            except np.linalg.LinAlgError as error:
                print(f"  statsmodels {method}: {error}")
                continue
        gap = results[0][0] - loglik
        print(
            f"  statsmodels {method}: {theirs:.2f} s, {theirs / ours:.1f}x, loglik {gap:+.1e}",
            flush=True,
        )
    return ours


def negbin():
    against_statsmodels(ZINegativeBinomialEM, sm.ZeroInflatedNegativeBinomialP, 2)


def poisson():
    ours = against_statsmodels(ZIPoissonEM, sm.ZeroInflatedPoisson, None)
    X, y = make()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.bin"
        np.c_[y, X].tofile(path)
        output = run_r(
            "pscl",
            f"d <- as.data.frame(matrix(readBin('{path}', 'double', {11 * len(y)}), ncol = 11, "
            "byrow = TRUE)); cat(sum(system.time(vcov(zeroinfl(V1 ~ ., data = d)))[1:2]))",
        )
    if output:
        print(f"  pscl::zeroinfl: {float(output):.1f} s, {float(output) / ours:.0f}x")


def breakdown():
    """Where the time of the inflated Poisson and beta fits goes, in milliseconds and percent."""
    stages = {"reading": "_read_training", "standardising": "prepare", "Gram matrices": "grams"}
    stages |= {"predictors": "eta", "the law": "derivatives", "gradients": "add_sums"}
    table = {}
    for model, X, y in (ZIPoissonEM, *make()), (ZIBetaRegressor, *two_part.make("beta")[1:3]):
        row = table[model.__name__] = {"ms": 1e3 * best_time(partial(fit, model, X, y), 7)}
        with cProfile.Profile() as profile:
            for _ in range(10):
                fit(model, X, y)
        seconds = {}
        for (_, _, name), (*_, cumulative, _) in pstats.Stats(profile).stats.items():
            seconds[name] = max(cumulative, seconds.get(name, 0))  # a law may call another
        row |= {stage: 100 * seconds[name] / seconds["fit"] for stage, name in stages.items()}
        row["the rest"] = 100 - sum(row[stage] for stage in stages)
    return pd.DataFrame(table).round()


def scaling():
    for n_rows in (10_000, 100_000, 1_000_000):
        X, y = make(n_rows)
        seconds = best_time(partial(fit, ZIPoissonEM, X, y), 2, warm=False)
        peak = peak_bytes(partial(fit, ZIPoissonEM, X, y))
        print(f"{n_rows:>9,} rows: {seconds:.3f} s, peak allocation {peak / X.nbytes:.1f}x X")


def levels():
    """One factor on 20,000 rows. With ten rows to a level, some levels are separated."""
    rng = np.random.default_rng(0)
    y = rng.poisson(3, 20_000) * (rng.random(20_000) < 0.6)
    shops = {
        n: pd.DataFrame({"shop": pd.Categorical(rng.integers(0, n, 20_000))}) for n in (200, 2000)
    }
    for name, model in (
        ("count part", partial(ZIPoissonEM, zero_features=[])),
        ("both parts", ZIPoissonEM),
    ):
        with warnings.catch_warnings(action="ignore"):
            few, many = (best_time(partial(fit, model, X, y)) for X in shops.values())
            peak = peak_bytes(partial(fit, model, shops[2000], y))
        print(
            f"{name}: 200 levels {few:.3f} s, 2,000 levels {many:.3f} s "
            f"({many / few:.1f}x), peak {peak / 1e6:.0f} MB"
        )


def jackknife():
    X, y = make()
    groups = np.random.default_rng(0).integers(0, 1000, len(y))
    plain = best_time(partial(fit, ZIPoissonEM, X, y), 7)
    clustered = best_time(lambda: ZIPoissonEM().fit(X, y, groups=groups).summary(), 7)
    print(f"1,000 clusters add {clustered - plain:.3f} s, {clustered / plain - 1:.2f} of a fit")


def refusal():
    rows = np.arange(20_000)
    wide = sparse.csr_array((np.ones(20_000), (rows, rows * 50)), shape=(20_000, 2**20))

    def run():
        with contextlib.suppress(ValueError):
            ZIPoissonEM().fit(wide, rows % 3)

    print(f"2**20 columns refused: {best_time(run) * 1e3:.1f} ms, {peak_bytes(run) / 1e6:.1f} MB")


def small():
    """Run this part in a checkout of another version too, to compare the two."""
    for model, theta in (
        (ZIPoissonEM, None),
        (ZINegativeBinomialEM, 2),
        (HurdleRegressor, None),
        (NegativeBinomialRegressor, 2),
        (OrdinalProbit, None),
    ):
        samples = [
            make_zero_inflated_counts(500, theta=theta, random_state=seed) for seed in range(10)
        ]
        with warnings.catch_warnings(action="ignore"):
            seconds = np.mean([best_time(partial(fit, model, *sample), 5) for sample in samples])
        print(f"{model.__name__}, 500 x 3: {seconds * 1e3:.1f} ms")


if __name__ == "__main__":
    run_parts(poisson, negbin, breakdown, scaling, levels, jackknife, refusal, small)
