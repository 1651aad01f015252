"""Many responses: the speed of fits and tests against their peers, and memory at scale."""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, special

import skzi
from benchmarks.common import best_time, run_parts, run_r
from benchmarks.published import read_table
from skzi import MultiResponseRegressor

N_ROWS, N_RESPONSES = 200, 2000
# A loop is timed on this many responses, and its time scaled up.
N_LOOPED = 100


def simulate(log_mean=0.0, inflation=0.0, n_responses=N_RESPONSES):
    """Counts of very unequal abundance; one response in twenty differs between the groups."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"group": rng.integers(2, size=N_ROWS), "age": rng.normal(size=N_ROWS)})
    effects = rng.choice([-1, 1], n_responses) * (np.arange(n_responses) % 20 == 0)
    eta = rng.normal(log_mean, 1.5, n_responses) + np.outer(X["group"], effects)
    theta = np.exp(rng.normal(-0.5, 0.7, n_responses))
    counts = rng.negative_binomial(theta, theta / (theta + np.exp(eta)))
    return X, counts * (rng.random(counts.shape) >= inflation)


def glmgampoi_seconds(X, Y):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.bin"
        np.column_stack([X, Y]).astype(float).tofile(path)
        output = run_r(
            "glmGamPoi",
            f"d <- matrix(readBin('{path}', 'double', {X.size + Y.size}), ncol = {len(X)});"
            "fit <- function() glm_gp(d[-(1:2), ], cbind(1, t(d[1:2, ])), size_factors = FALSE,"
            "on_disk = FALSE);"
            "cat(min(replicate(3, sum(system.time(fit())[1:2]))))",
        )
    return float(output) if output else np.nan


def statsmodels_seconds(X, Y):
    import statsmodels.api as sm

    def loop():
        for y in Y.T[:N_LOOPED]:
            sm.NegativeBinomial(y, sm.add_constant(X.to_numpy(float))).fit(disp=0).pvalues  # noqa: B018

    return best_time(loop, 2) * Y.shape[1] / N_LOOPED


def negative_binomial():
    """Seconds, and how many times faster skzi is."""
    rows = {}
    for name, log_mean in ("sparse counts", 0.0), ("large counts", 4.0):
        X, Y = simulate(log_mean)
        model = MultiResponseRegressor(skzi.NegativeBinomialRegressor())
        fit = best_time(lambda model=model, X=X, Y=Y: model.fit(X, Y), 5)
        options = {"terms": "group", "n_permutations": 9999, "random_state": 0}
        test = best_time(lambda model=model, X=X, Y=Y, o=options: model.term_tests(X, Y, **o))
        peer, loop = glmgampoi_seconds(X, Y), statsmodels_seconds(X, Y)
        rows[name] = {
            "fit": fit,
            "glmGamPoi": peer,
            "glmGamPoi / fit": peer / fit,
            "test": test,
            "statsmodels": loop,
            "statsmodels / (fit + test)": loop / (fit + test),
        }
    return pd.DataFrame(rows).round(2)


def other_laws():
    """Against a loop over skzi's own fits, whose log-likelihoods must be the same."""
    X, counts = simulate(1.0, 0.3, 1000)
    rng = np.random.default_rng(1)
    amounts = (counts > 0) * rng.gamma(2, size=counts.shape)
    stool = read_table("hmp_stool_counts.csv.gz").iloc[:, :1000]
    split = pd.DataFrame({"group": rng.integers(2, size=len(stool)), "reads": stool.sum(axis=1)})
    successes = rng.binomial(20, special.expit(rng.normal(size=1000)), counts.shape) * (counts > 0)
    cases = {
        "zero-inflated Poisson": (skzi.ZIPoissonEM(), X, counts),
        "zero-inflated negative binomial": (skzi.ZINegativeBinomialEM(), X, counts),
        "the same, on stool counts": (skzi.ZINegativeBinomialEM(exposure="reads"), split, stool),
        "negative binomial hurdle": (skzi.HurdleRegressor(distribution="negbin"), X, counts),
        "zero-inflated binomial": (skzi.ZIBinomialRegressor(trials="n"), X.assign(n=20), successes),
        "zero-inflated beta": (skzi.ZIBetaRegressor(), X, amounts / (1 + amounts)),
        "two-part gamma": (skzi.TwoPartRegressor(), X, amounts),
        "Tweedie": (skzi.TweedieRegressor(), X, amounts[:, :N_LOOPED]),
    }
    rows = {}
    for name, (single, X, Y) in cases.items():
        model, columns = MultiResponseRegressor(single), np.asarray(Y).T[:N_LOOPED]
        ours = best_time(lambda model=model, X=X, Y=Y: model.fit(X, Y), 2)
        start = time.process_time()
        logliks = [single.fit(X, y).loglik_ for y in columns]
        loop = (time.process_time() - start) * Y.shape[1] / N_LOOPED
        n_differ = np.sum(np.abs(model.loglik_[:N_LOOPED] - logliks) > 1e-4)
        rows[name] = Y.shape[1], ours, loop, loop / ours, n_differ
    columns = ["responses", "seconds", "loop", "ratio", f"differ, of {N_LOOPED}"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).round(2)


def one_size(n_rows, n_responses):
    """Run in a process of its own, whose peak memory is then that of this job."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"group": rng.integers(2, size=n_rows), "age": rng.normal(size=n_rows)})
    blocks = []
    for _ in range(n_responses // 100):
        mean = 0.055 * np.exp(np.outer(X["group"], 0.5 * (np.arange(100) == 0)))
        blocks.append(sparse.csc_array(rng.negative_binomial(0.5, 0.5 / (0.5 + mean))))
    Y = sparse.hstack(blocks, format="csc")
    del blocks
    model = MultiResponseRegressor(skzi.NegativeBinomialRegressor()).fit(X, Y[:, :20])
    before = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    start = time.process_time()
    model.fit(X, Y)
    fitted = time.process_time()
    tests = model.term_tests(X, Y, terms="group", random_state=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    zeros, n_found = 1 - Y.nnz / n_rows / n_responses, (tests["pvalue_adjusted"] <= 0.05).sum()
    print(zeros, fitted - start, time.process_time() - fitted, (peak - before) / 1e9, n_found)


def scale():
    """One response in a hundred has an effect. Memory is read from Linux's /proc."""
    rows = {}
    for size in (5000, 5000), (10_000, 5000), (10_000, 20_000):
        code = (
            "import threadpoolctl; from benchmarks.responses import one_size\n"
            f"with threadpoolctl.threadpool_limits(1): one_size{size}"
        )
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
        rows[size] = [float(word) for word in done.stdout.split()]
    table = pd.DataFrame(rows, ["zeros", "fit", "test", "GB beyond the input", "found"]).T
    return table.rename_axis(["rows", "responses"]).round(2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(negative_binomial, other_laws, scale)
