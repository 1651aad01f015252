"""Coverage of the laws' 95% intervals, in percent, on data drawn from each model."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import skzi
from benchmarks.common import run_parts
from skzi import datasets
from skzi.continuous.dirichlet.law import INCOMPLETE, REMAINDER
from skzi.continuous.dirichlet.model import BlockDistribution
from skzi.continuous.tweedie import Tweedie
from skzi.counts.linear_negative_binomial import LinearNegativeBinomial

REPLICATES, ROWS = 1000, 500
SHARED = {"coef": [0.5, -0.3], "zero_coef": [0.6, 0.0], "zero_inflation": 0.4}
SLOPES, ZERO_PART = SHARED["coef"], [special.logit(0.4), *SHARED["zero_coef"]]


def study(name, model, make, truth, true_mean, cov_types=("model", "sandwich"), **new):
    """`make` gives X, y and the other arguments of fit; `true_mean` holds where X is 0."""
    covered, origin = {cov_type: [] for cov_type in cov_types}, np.zeros((10, 2))
    mean_covered = []
    for seed in range(REPLICATES):
        X, y, arguments = make(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", skzi.SkziWarning)
            model.fit(X, y, **arguments)
        for cov_type, hits in covered.items():
            # An estimate at a boundary has no interval, which counts as a miss.
            low, high = model.summary(cov_type)[["ci_low", "ci_high"]].to_numpy().T
            hits.append((low <= truth) & (truth <= high))
        low, high = model.predict_mean_interval(origin, **new)[0]
        mean_covered.append(low <= true_mean <= high)
    rows = {}
    for cov_type, hits in covered.items():
        rates = 100 * np.mean(hits, axis=0)
        rows[name, cov_type] = {
            "lowest": rates.min(),
            "average": rates.mean(),
            "highest": rates.max(),
        }
    rows[name, "model"]["the mean of y"] = 100 * np.mean(mean_covered)
    return pd.DataFrame(rows).T.round(1)


def beta():
    def make(seed):
        options = {"one_inflation": 0.2, "random_state": seed}
        return *datasets.make_zero_inflated_beta(ROWS, **options, **SHARED), {}

    truth = [special.logit(0.3), *SLOPES, *ZERO_PART, special.logit(0.2), 0, 0, np.log(5)]
    return study("beta", skzi.ZIBetaRegressor(), make, truth, 0.6 * (0.2 + 0.8 * 0.3))


def amounts():
    variance = np.log(1.49)
    ends = {
        "gamma": (np.log(100), -np.log(0.49)),
        "lognormal": (np.log(100) - variance / 2, np.log(variance) / 2),
    }
    tables = []
    for law, (intercept, dispersion) in ends.items():

        def make(seed, law=law):
            options = {"distribution": law, "random_state": seed}
            return *datasets.make_zero_inflated_amounts(ROWS, **options, **SHARED), {}

        truth = [intercept, *SLOPES, *ZERO_PART, dispersion]
        tables.append(study(law, skzi.TwoPartRegressor(distribution=law), make, truth, 60))
    return pd.concat(tables)


def _of_a_mean_and_a_dispersion(name, model, law, constants):
    def make(seed):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(ROWS, 2))
        return X, law.sample(rng, {"mean": 0.3 + X @ SLOPES, "dispersion": np.log(2.5)}, ROWS), {}

    return study(name, model, make, [0.3, *SLOPES, np.log(2.5), *constants], np.exp(0.3))


def tweedie():
    return _of_a_mean_and_a_dispersion("Tweedie", skzi.TweedieRegressor(), Tweedie(1.5), [0.0])


def linear_negative_binomial():
    model = skzi.NegativeBinomialRegressor(variance="linear")
    return _of_a_mean_and_a_dispersion("NB1", model, LinearNegativeBinomial(), [])


def _successes(inflated):
    tables, inflation = [], 0.4 * inflated
    for law, precision in ("binomial", None), ("betabinomial", 8.0):

        def make(seed, precision=precision):
            options = SHARED | {"zero_inflation": inflation, "precision": precision}
            X, y, trials = datasets.make_zero_inflated_binomial(ROWS, random_state=seed, **options)
            return X, y, {"trials": trials}

        truth = [special.logit(0.4), *SLOPES, *ZERO_PART * inflated]
        truth += [] if precision is None else [np.log(precision)]
        model = (skzi.ZIBinomialRegressor if inflated else skzi.BinomialRegressor)(distribution=law)
        name = f"inflated {law}" if inflated else law
        tables.append(study(name, model, make, truth, 4 * (1 - inflation), trials=10))
    return pd.concat(tables)


def binomial():
    return _successes(inflated=False)


def inflated_binomial():
    return _successes(inflated=True)


def dirichlet():
    def make(seed):
        options = {"remainder_probability": 0.5, "random_state": seed}
        X, y, blocks = datasets.make_zero_inflated_dirichlet(100, 10, **options, **SHARED)
        return X, y, {"groups": blocks}

    truth, block = [np.log(2), *SLOPES, *ZERO_PART, np.log(2), 0], np.zeros(10, dtype=int)
    eta = {"mean": np.log(2), "zero": ZERO_PART[0], REMAINDER: np.log(2), INCOMPLETE: 0.0}
    mean = BlockDistribution.of(eta | {"block": block}).mean()[0]
    cov_types = "model", "sandwich", "jackknife"
    return study(
        "dirichlet", skzi.ZIDirichletRegressor(), make, truth, mean, cov_types, groups=block
    )


if __name__ == "__main__":
    run_parts(
        beta, amounts, tweedie, linear_negative_binomial, binomial, inflated_binomial, dirichlet
    )
