"""One small data set and one quick instance of each estimator, for tests across families."""

import numpy as np
import pandas as pd
from sklearn.base import is_regressor
from sklearn.pipeline import Pipeline

import skzi

# Those of one response. The tests of the other are in tests/multiresponse.
NAMES = [name for name in skzi.__all__ if hasattr(getattr(skzi, name), "fit")]
NAMES.remove("MultiResponseRegressor")
REGRESSORS = [name for name in NAMES if is_regressor(getattr(skzi, name)())]
FOR_SHARES = ["ZIBetaRegressor", "ZIDirichletRegressor"]
FOR_SUCCESSES = ["BinomialRegressor", "ZIBinomialRegressor"]
TRIALS = 16
QUICK = {"random_state": 0, "n_permutations": 199, "n_draws": 40, "n_warmup": 40, "n_chains": 2}


def make(name, **params):
    model = getattr(skzi, name)()
    quick = {key: value for key, value in QUICK.items() if key in model.get_params()}
    return model.set_params(**{**quick, **params})


def make_data(n=150):
    rng = np.random.default_rng(0)
    # Multiples of 1/64 are the same numbers in float32.
    dose, noise = np.round(rng.normal(size=(2, n)) * 64) / 64
    site = rng.choice(["east", "north", "west"], n)
    rate = np.exp(0.9 + 0.7 * dose + 0.4 * (site == "west")) * rng.gamma(4, 1 / 4, n)
    y = rng.poisson(rate) * (rng.random(n) > 0.35)
    return pd.DataFrame({"dose": dose, "noise": noise, "site": site}), pd.Series(y, name="count")


def suited(name, counts):
    """Counts as a response in the range of this estimator. Sixteenths are exact in float32."""
    if name in FOR_SHARES:
        return np.minimum(counts, TRIALS) / TRIALS
    return np.minimum(counts, TRIALS) if name in FOR_SUCCESSES else counts


def fit(model, X, y):
    """Fit an estimator, or a pipeline or search that ends in one, with any trials that it needs."""
    last, prefix = getattr(model, "estimator", model), ""
    if isinstance(last, Pipeline):
        last, prefix = last[-1], f"{last.steps[-1][0]}__"
    trials = {f"{prefix}trials": TRIALS} if type(last).__name__ in FOR_SUCCESSES else {}
    return model.fit(X, y, **trials)


def result(model, X):
    """The numbers a user would take from a fitted model."""
    if is_regressor(model):
        return model.predict(X)
    if hasattr(model, "get_support"):
        return np.r_[model.scores_, model.pvalues_]
    return np.asarray(model.transform(X), dtype=float).ravel()
