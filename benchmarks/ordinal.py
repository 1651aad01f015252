"""Speed of the ordinal fits and samplers, beside R and statsmodels."""

import time
import warnings

import numpy as np
from statsmodels.miscmodels.ordinal_model import OrderedModel
from threadpoolctl import threadpool_limits

from benchmarks.common import DATA, best_time, load, run_r
from skzi import OrdinalProbit, OrdinalProbitGibbs

TRUE = [f"cov{j}" for j in (6, 7, 11, 14, 27, 38, 43, 46)]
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


def main():
    data = load("valle_poisson")
    X, y = data.drop(columns="y"), data["y"]
    fast = ess_per_second(X, y, TRUE)
    classic = ess_per_second(X, y, TRUE, sampler="classic", n_draws=20_000, n_warmup=2000)
    print(f"S3: fast is {fast / classic:.0f}x classic")

    ours = best_time(lambda: OrdinalProbit().fit(X, y), 10)
    peer = OrderedModel(y, X)
    theirs = best_time(lambda: peer.fit(method="bfgs", maxiter=1000, disp=False), 1, warm=False)
    print(f"OrdinalProbit, 55 covariates: {ours:.4f} s, {theirs / ours:.0f}x statsmodels")
    if out := run_r("ordinal", CLM.format(DATA / "valle_poisson.csv")):
        print(f"  {float(out) / ours:.1f}x ordinal::clm")

    data = load("valle_negbin")
    fixed = ess_per_second(data.drop(columns="y"), data["y"], ["x1", "x1sq"], select=False)
    if out := run_r("MCMCpack", COWLES.format(DATA / "valle_negbin.csv")):
        print(f"S1: {fixed / float(out):.0f}x MCMCoprobit ({float(out):.1f} a second)")

    rng = np.random.default_rng(0)
    for n in 10_000, 100_000:
        X = rng.normal(size=(n, 5))
        y = np.argsort(np.argsort(X[:, 0] + rng.normal(size=n))) // 10
        seconds = best_time(lambda X=X, y=y: OrdinalProbit().fit(X, y))
        print(f"OrdinalProbit, {n:,} rows and {n // 10:,} levels: {seconds:.3f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
