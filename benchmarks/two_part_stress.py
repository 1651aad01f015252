"""Seeded stress study of the two-part models.

``python -m benchmarks.two_part_stress [n_fits] [first_seed]``

A fit fails if it raises, meets a floating-point fault, or gives NaN for an estimate, a prediction
or its likelihood. It has missed its maximum if the parameters that made the data do better.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

import skzi
from skzi._regression.laws.zeros import Hurdle, ZeroInflated
from skzi.continuous.beta import Beta
from skzi.continuous.dirichlet.law import INCOMPLETE, REMAINDER
from skzi.continuous.dirichlet.model import BlockDistribution
from skzi.continuous.gamma import Gamma
from skzi.continuous.lognormal import Lognormal
from skzi.counts.beta_binomial import BetaBinomial
from skzi.counts.binomial import Binomial
from skzi.exceptions import BoundaryWarning, SeparationWarning

NAMES = ["beta", "gamma", "lognormal", "binomial", "betabinomial", "dirichlet"]


def make_case(seed):
    """The estimator, X, y, the other arguments of fit, and the log-likelihood of the truth."""
    rng, name = np.random.default_rng(seed), NAMES[seed % len(NAMES)]
    n, p = round(np.exp(rng.uniform(np.log(30), np.log(5000)))), rng.integers(1, 4)
    X = rng.standard_normal((n, p))
    zeros = 0.0 if rng.random() < 0.15 else rng.uniform(0, 0.98)
    eta = {
        "mean": X @ rng.normal(0, 0.5, p),
        "zero": special.logit(zeros) + X @ rng.normal(0, 0.5, p),
        "dispersion": np.log(10) * rng.uniform(-1, 6),
    }
    X = X * 10 ** (rng.uniform(-6, 6, p) * rng.integers(2))
    if name == "dirichlet":
        blocks = pd.factorize(rng.integers(max(n // rng.integers(2, 50), 2), size=n))[0]
        eta["mean"] += eta["dispersion"]
        eta |= {"block": blocks, REMAINDER: eta["dispersion"] + rng.normal()}
        eta[INCOMPLETE] = rng.choice([-np.inf, 0, np.inf])
        y = BlockDistribution.of(eta).draw(rng)
        return skzi.ZIDirichletRegressor(), X, y, {"groups": blocks}, -np.inf
    arguments = {}
    if name == "beta":
        eta["mean"] += rng.uniform(-5, 5) * rng.choice([1, 3])
        eta["one"] = rng.choice([-np.inf, rng.normal(-1)])
        model, law = skzi.ZIBetaRegressor(), Hurdle(Hurdle(Beta(), "one", 1.0))
    elif name in ("gamma", "lognormal"):
        eta["mean"] += np.log(10) * rng.uniform(-6, 12)
        eta["dispersion"] /= 1 if name == "gamma" else -2
        model = skzi.TwoPartRegressor(distribution=name)
        law = Hurdle(Gamma() if name == "gamma" else Lognormal())
    else:
        eta["mean"] += rng.uniform(-5, 5)
        most = rng.uniform(0, 6)
        arguments["trials"] = eta["trials"] = np.rint(
            10 ** rng.uniform(most * rng.random(), most, n)
        )
        model = skzi.ZIBinomialRegressor(distribution=name)
        law = ZeroInflated(Binomial() if name == "binomial" else BetaBinomial())
    y = law.sample(rng, eta, n)
    if name == "beta":
        y = np.where((y > 0) & (y < 1), np.clip(y, 1e-300, 1 - 1e-15), y)
    # A single positive value, or equal ones, have a probability in the fit and not a density.
    comparable = law.is_discrete or len(np.unique(y[(y > 0) & (y != 1)])) > 1
    eta["zero"] = np.maximum(eta["zero"], -100)
    return model, X, y, arguments, law.log_density(y, eta).sum() if comparable else -np.inf


def run_case(seed):
    model, X, y, arguments, truth = make_case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            model.fit(X, y, **arguments)
            some = {name: values[:20] for name, values in arguments.items()}
            results = [
                model.loglik_,
                model.predict(X, **arguments),
                model.predict_interval(X[:20], **some),
                model.log_likelihood(X, y, **arguments),
            ]
            failed = model.summary()["coef"].isna().any()
            failed |= not all(np.isfinite(result).all() for result in results)
        except Exception as error:
            print(f"seed {seed}: {error!r}")
            return {"law": NAMES[seed % len(NAMES)], "fits": True, "NaN or exception": True}
    reported = any(each.category in (BoundaryWarning, SeparationWarning) for each in caught)
    return {
        "law": NAMES[seed % len(NAMES)],
        "fits": True,
        "NaN or exception": failed,
        "not converged": not model.converged_,
        "below the truth": model.loglik_ < truth - 1e-4,
        "NaN errors without a warning": model.summary()["stderr"].isna().any() and not reported,
        "boundary or separation": reported,
    }


def main(n_fits=1000, first_seed=0):
    seeds = range(first_seed, first_seed + n_fits)
    with threadpool_limits(1):
        table = pd.DataFrame([run_case(seed) for seed in seeds], index=seeds)
    flags = table.drop(columns="law").eq(True)
    counts = flags.groupby(table["law"], sort=False).sum().T
    print(counts.assign(all=counts.sum(axis=1)).to_string())
    for column in flags.columns[1:5]:
        print(column, "at seeds", flags.index[flags[column]].tolist())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
