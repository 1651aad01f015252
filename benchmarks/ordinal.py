"""Speed of the ordinal fits and samplers, beside R and statsmodels."""

import time
import warnings
from functools import partial

import numpy as np
from statsmodels.miscmodels.ordinal_model import OrderedModel

from benchmarks.common import best_time, peak_bytes, run_parts, run_r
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
    for n_levels in 2, 5, 25, 250:
        model = OrdinalProbitGibbs(random_state=0)
        y = latent[:500].argsort().argsort() * n_levels // 500
        fit = best_time(partial(model.fit, X[:500], y), 1)
        mean = best_time(partial(model.predict, X[:10_000]), 1)
        interval = best_time(partial(model.predict_mean_interval, X[:10_000]), 1, warm=False)
        print(
            f"Gibbs, {n_levels} levels: fit of 500 rows {fit:.2f} s; mean of 10,000 rows "
            f"{mean:.2f} s, {mean / fit:.1f}x the fit; its intervals {interval:.2f} s"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(selection, fixed, scaling, prediction)
