"""Speed of the ordinal fits and samplers, beside R and statsmodels."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.miscmodels.ordinal_model import OrderedModel

from benchmarks.common import ABSENT, best_time, peak_bytes, run_parts, run_r
from benchmarks.published import DATA, S3_EFFECTS, load
from skzi import OrdinalProbit, OrdinalProbitGibbs

CLM = """d <- read.csv("{}"); d$y <- factor(d$y)
cat(min(replicate(5, system.time(clm(y ~ ., data = d, link = "probit"))[[1]])))"""
COWLES = """d <- read.csv("{}"); best <- 0
for (tune in c(0.02, 0.05, 0.1)) {{
  sink("/dev/null")
  t <- system.time(m <- MCMCoprobit(y ~ x1 + x1sq, data = d, burnin = 500, mcmc = 8000,
                                    tune = tune, mcmc.method = "Cowles"))[[1]]
  sink(); best <- max(best, min(effectiveSize(m)) / t)
}}
cat(best)"""
# Run by each version in a process of its own: the least ESS per second, averaged over seeds.
SAMPLING = """
import sys, time, warnings
import numpy as np, pandas as pd
from skzi import OrdinalProbitGibbs

warnings.simplefilter("ignore")
data = pd.read_csv(sys.argv[1])
X, y, select = data.drop(columns="y"), data["y"], sys.argv[2] == "True"
OrdinalProbitGibbs(select=select, n_draws=10, n_warmup=10).fit(X, y)
start, ess = time.process_time(), 0
for seed in range(3):
    model = OrdinalProbitGibbs(select=select, random_state=seed).fit(X, y)
    counted = np.r_[model.inclusion_probabilities_ > 0.5, np.isfinite(model.cutpoints_)]
    ess += model.ess_bulk_[counted].min()
print(ess / (time.process_time() - start))
"""


def ess_per_second(X, y, terms, **params):
    OrdinalProbitGibbs(**{**params, "n_draws": 10, "n_warmup": 10}).fit(X, y)
    start = time.process_time()
    model = OrdinalProbitGibbs(random_state=0, **params).fit(X, y)
    seconds = time.process_time() - start
    table = model.summary()
    ess = min(table.loc["cutpoint", "ess_bulk"].min(), table.loc["coef"]["ess_bulk"][terms].min())
    print(f"  {params}: least ESS {ess:.0f} in {seconds:.2f} s, {ess / seconds:.1f} a second")
    return ess / seconds


def selection():
    data = load("valle_poisson")
    X, y = data.drop(columns="y"), data["y"]
    fast = ess_per_second(X, y, S3_EFFECTS)
    classic = ess_per_second(X, y, S3_EFFECTS, sampler="classic", n_draws=20_000, n_warmup=2000)
    print(f"S3: fast is {fast / classic:.0f}x classic")

    ours = best_time(lambda: OrdinalProbit().fit(X, y), 10)
    peer = OrderedModel(y, X)
    theirs = best_time(lambda: peer.fit(method="bfgs", maxiter=1000, disp=False), 1, warm=False)
    print(f"OrdinalProbit, 55 covariates: {ours:.4f} s, {theirs / ours:.0f}x statsmodels")
    if out := run_r("ordinal", CLM.format(DATA / "valle_poisson.csv")):
        print(f"  {float(out) / ours:.1f}x ordinal::clm")


def fixed():
    data = load("valle_negbin")
    ours = ess_per_second(data.drop(columns="y"), data["y"], ["x1", "x1sq"], select=False)
    if out := run_r("MCMCpack", COWLES.format(DATA / "valle_negbin.csv")):
        print(f"S1: {ours / float(out):.0f}x MCMCoprobit ({float(out):.1f} a second)")


def scaling():
    rng = np.random.default_rng(0)
    for n in 10_000, 100_000:
        X = rng.normal(size=(n, 5))
        y = np.argsort(np.argsort(X[:, 0] + rng.normal(size=n))) // 10
        fit = partial(OrdinalProbit().fit, X, y)
        cost = f"{best_time(fit):.3f} s, peak allocation {peak_bytes(fit) / 1e6:.1f} MB"
        print(f"OrdinalProbit, {n:,} rows and {n // 10:,} levels: {cost}")


def prediction():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200_000, 3))
    latent = X[:, 0] + rng.normal(size=len(X))
    for n in 2000, 20_000, 200_000:
        model = OrdinalProbit().fit(X[:n], latent[:n].argsort().argsort() // 10)
        seconds = best_time(partial(model.predict, X[:n]))
        print(f"OrdinalProbit.predict, {n:,} rows and {n // 10:,} levels: {seconds:.4f} s")
    for n_levels in 2, 25, 250:
        model = OrdinalProbitGibbs(random_state=0)
        y = latent[:500].argsort().argsort() * n_levels // 500
        fit = best_time(partial(model.fit, X[:500], y), 1)
        mean = best_time(partial(model.predict, X[:20_000]), 1)
        interval = best_time(partial(model.predict_mean_interval, X[:20_000]), 1, warm=False)
        print(
            f"Gibbs, {n_levels} levels: fit of 500 rows {fit:.2f} s; mean of 20,000 rows "
            f"{mean:.2f} s, {mean / fit:.1f}x the fit; its intervals {interval:.2f} s"
        )


def release():
    """Compare with the copy of skzi 0.1.0 that lies in the folder SKZI_RELEASE."""
    if "SKZI_RELEASE" not in os.environ:
        print(f"{ABSENT}release 0.1.0 (set SKZI_RELEASE to a folder that holds it)")
        return None
    folders = {"now": os.getcwd(), "0.1.0": os.environ["SKZI_RELEASE"]}
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(500, 3)))
    latent = X[0] + rng.normal(size=500)
    tasks = {
        "S3": (load("valle_poisson"), True),
        "S1": (load("valle_negbin"), False),
        "250 levels": (X.assign(y=(latent.rank() - 1) // 2), False),
        "80% zeros, the rest distinct": (X.assign(y=(latent - 1.2).clip(lower=0)), True),
    }
    table = pd.DataFrame(index=list(tasks), columns=list(folders), dtype=float)
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as scratch:
        path = os.path.join(scratch, "data.csv")
        for name, (data, select) in tasks.items():
            data.to_csv(path, index=False)
            for version, folder in folders.items():
                # With -c, Python imports from the working folder first.
                command = [sys.executable, "-c", SAMPLING, path, str(select)]
                output = subprocess.check_output(command, cwd=folder, env=environment)
                table.loc[name, version] = float(output)
    table["ratio"] = table["now"] / table["0.1.0"]
    return table.rename_axis("ESS per second").round(2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(selection, fixed, scaling, prediction, release)
