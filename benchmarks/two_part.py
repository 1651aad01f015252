"""Speed and memory of the two-part models, with their errors, against glmmTMB and statsmodels."""

from functools import partial

import numpy as np
import statsmodels.api as sm
from statsmodels.othermod.betareg import BetaModel

from benchmarks.common import best_time, compare_with_glmmtmb, peak_bytes, run_parts
from skzi import (
    TwoPartRegressor,
    ZIBetaRegressor,
    ZIBinomialRegressor,
    ZIDirichletRegressor,
    datasets,
)

SLOPES = np.linspace(-0.2, 0.2, 10)
SHARED = {"coef": SLOPES, "zero_coef": -1.5 * SLOPES, "zero_inflation": 0.5, "random_state": 0}


def make(name, n_rows=100_000):
    """The estimator, X, y, and the other arguments of fit."""
    if name == "beta":
        return ZIBetaRegressor(), *datasets.make_zero_inflated_beta(n_rows, **SHARED), {}
    if name == "betabinomial":
        X, y, trials = datasets.make_zero_inflated_binomial(n_rows, precision=5.0, **SHARED)
        return ZIBinomialRegressor(distribution=name), X, y, {"trials": trials}
    if name == "dirichlet":
        X, y, blocks = datasets.make_zero_inflated_dirichlet(n_rows // 20, 20, **SHARED)
        return ZIDirichletRegressor(), X, y, {"groups": blocks}
    X, y = datasets.make_zero_inflated_amounts(n_rows, distribution=name, **SHARED)
    return TwoPartRegressor(distribution=name), X, y, {}


def fit(model, X, y, arguments):
    return model.fit(X, y, **arguments).summary()


def against_glmmtmb(name, family, response="V1"):
    model, X, y, arguments = make(name)
    ours = best_time(partial(fit, model, X, y, arguments), 7)
    print(f"{name}: {ours:.3f} s", flush=True)
    terms = " + ".join(f"V{j}" for j in range(3, 13))
    model_in_r = f"{response} ~ {terms}, zi = ~ {terms}, family = {family}"
    table = np.c_[y, arguments.get("trials", y), X]
    compare_with_glmmtmb(model_in_r, table, ours, model.loglik_)


def beta():
    against_glmmtmb("beta", "beta_family()")


def gamma():
    against_glmmtmb("gamma", "ziGamma(link = 'log')")


def betabinomial():
    against_glmmtmb("betabinomial", "betabinomial", "cbind(V1, V2 - V1)")


def statsmodels():
    model, X, y, arguments = make("beta")
    logliks = []

    def peer():
        design = sm.add_constant(X)
        parts = sm.Logit(y == 0, design).fit(disp=0), BetaModel(y[y > 0], design[y > 0]).fit(disp=0)
        logliks.append(sum(part.llf for part in parts))
        return [part.bse for part in parts]

    ours, theirs = best_time(partial(fit, model, X, y, arguments), 7), best_time(peer, 5)
    print(
        f"beta: {ours:.3f} s; statsmodels' BetaModel and Logit: {theirs:.2f} s, "
        f"{theirs / ours:.1f}x, loglik {logliks[0] - model.loglik_:+.1e}"
    )


def scaling():
    for name in ("beta", "gamma", "lognormal", "betabinomial", "dirichlet"):
        for n_rows in (100_000, 1_000_000):
            case = make(name, n_rows)
            seconds = best_time(partial(fit, *case), 1 if n_rows > 100_000 else 3, warm=False)
            peak = peak_bytes(partial(fit, *case)) / case[1].nbytes
            print(f"{name}, {n_rows:,} rows: {seconds:.3f} s, peak allocation {peak:.1f}x X")


if __name__ == "__main__":
    run_parts(beta, gamma, betabinomial, statsmodels, scaling)
