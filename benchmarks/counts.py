"""Speed and memory of the count models, with standard errors, against statsmodels and pscl."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm

from benchmarks.common import best_time, peak_bytes, run_parts, run_r
from skzi import ZINegativeBinomialEM, ZIPoissonEM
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
    design, weights = np.c_[np.ones(len(y)), X], y + 1.0
    ours, loglik = best_time(partial(fit, model, X, y), 5), model().fit(X, y).loglik_
    gram = best_time(lambda: (design.T * weights) @ design, 10)
    print(f"{model.__name__}: {ours:.3f} s, {ours / gram:.0f} Gram matrices of {gram * 1e3:.1f} ms")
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


def scaling():
    for n_rows in (10_000, 100_000, 1_000_000):
        X, y = make(n_rows)
        seconds = best_time(partial(fit, ZIPoissonEM, X, y), 2, warm=False)
        peak = peak_bytes(partial(fit, ZIPoissonEM, X, y))
        print(f"{n_rows:>9,} rows: {seconds:.3f} s, peak allocation {peak / X.nbytes:.1f}x X")


if __name__ == "__main__":
    run_parts(poisson, negbin, scaling)
