"""How the time and the peak memory of every method of every regressor grow with the job.

Each method is called at a usual size, and then with ten times the rows, the numeric columns, the
levels of a factor, the groups and the counts, in turn. A cell gives the time and the memory over
those at the usual size. The last table lists what grew more than the job: over `SUSPECT` times.

``python -m benchmarks.growth [name ...]`` runs the models whose labels contain one of the names.
"""

import inspect
import sys
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import skzi
from benchmarks.common import peak_bytes
from skzi.metrics import quantile_residuals, ranked_probability_scorer

SUSPECT = 20
# Calls below these are too small for their ratios to mean anything.
LEAST_SECONDS, LEAST_BYTES = 0.2, 20e6


@dataclass(frozen=True)
class Size:
    rows: int = 2000
    columns: int = 5
    levels: int = 10
    groups: int = 40
    counts: int = 5  # the mean count, the trials, or the levels of an ordinal y


USUAL = Size()
LARGER = {name: replace(USUAL, **{name: 10 * value}) for name, value in vars(USUAL).items()}

# By label: the model, and its kind of response.
MODELS = {
    "Poisson": (skzi.PoissonRegressor(), "counts"),
    "NegativeBinomial": (skzi.NegativeBinomialRegressor(), "counts"),
    "ZIPoisson": (skzi.ZIPoissonEM(), "counts"),
    "ZINegativeBinomial": (skzi.ZINegativeBinomialEM(), "counts"),
    "Hurdle": (skzi.HurdleRegressor(), "counts"),
    "Binomial": (skzi.BinomialRegressor(trials="n"), "successes"),
    "ZIBetaBinomial": (
        skzi.ZIBinomialRegressor(trials="n", distribution="betabinomial"),
        "successes",
    ),
    "ZIBeta": (skzi.ZIBetaRegressor(), "proportions"),
    "TwoPart": (skzi.TwoPartRegressor(), "amounts"),
    "Tweedie": (skzi.TweedieRegressor(), "amounts"),
    "OrdinalLogit": (skzi.OrdinalLogit(), "levels"),
    "OrdinalProbit": (skzi.OrdinalProbit(), "levels"),
}
MODELS |= {
    f"{label} (1 | g)": (clone(model).set_params(random="g"), kind)
    for label, (model, kind) in MODELS.items()
}
MODELS |= {
    "ZIDirichlet": (skzi.ZIDirichletRegressor(block="g"), "shares"),
    "Gibbs": (skzi.OrdinalProbitGibbs(n_draws=250, n_warmup=250, random_state=0), "levels"),
    "Indicator": (skzi.SpearmanIndicatorRegressor(random_state=0), "proportions"),
    "MultiResponse": (skzi.MultiResponseRegressor(skzi.NegativeBinomialRegressor()), "table"),
}


def simulate(size, kind, model):
    """A table with the columns that the model reads, and a response with 30% of added zeros."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(size.rows, size.columns))).add_prefix("x")
    X["f"] = pd.Categorical(rng.permutation(size.rows) % size.levels)
    groups = rng.permutation(size.rows) % size.groups
    eta = 0.4 * X["x0"].to_numpy() + 0.4 * rng.normal(size=size.groups)[groups]
    if "g" in model.get_params().values():
        X["g"] = groups
    present, amounts = rng.random(size.rows) < 0.7, rng.gamma(3, np.exp(eta) / 3)
    if kind == "table":
        return X, rng.poisson(size.counts * amounts[:, None] * (rng.random((size.rows, 20)) < 0.7))
    if kind == "successes":
        X["n"] = 4 * size.counts
        return X, present * rng.binomial(X["n"], special.expit(np.log(amounts)))
    if kind == "levels":
        cuts = np.quantile(amounts, np.linspace(0.4, 1, size.counts)[:-1])
        return X, np.searchsorted(cuts, amounts)
    responses = {
        "counts": rng.poisson(size.counts * amounts),
        "proportions": amounts / (1 + amounts),
        "amounts": size.counts * amounts,
        "shares": amounts / np.bincount(groups, amounts)[groups],
    }
    return X, present * responses[kind]


def calls(model, X, y):
    """By name, a call of each public method, and of the functions that take a fitted model."""
    required = {"X": X, "y": y, "Y": y, "values": np.unique(y)[:5], "by": "f", "response": 0}
    required["n_permutations"] = 199
    found = {"fit": partial(clone(model).fit, X, y)}
    for name in dir(type(model)):
        if name.startswith(("_", "get_", "set_", "fit")) or name.endswith("_"):
            continue
        if callable(method := getattr(model, name, None)):
            wanted = inspect.signature(method).parameters.keys() & required.keys()
            found[name] = partial(method, **{key: required[key] for key in wanted})
    if hasattr(model, "predict_cdf"):
        found["ranked score"] = partial(ranked_probability_scorer, model, X, y)
        found["quantile_residuals"] = partial(quantile_residuals, model, X, y)
    if getattr(model, "random", None):
        new = X.assign(g=-1 - X["g"])
        found["predict_interval, new groups"] = partial(model.predict_interval, new)
        found["ranked score, new groups"] = partial(ranked_probability_scorer, model, new, y)
    return found


def costs(model, kind, size):
    """By call, its CPU seconds and its peak bytes; NaN if the model refuses it."""
    X, y = simulate(size, kind, model)
    table = {}
    for name, call in calls(clone(model).fit(X, y), X, y).items():
        try:
            most_bytes = peak_bytes(call)  # first, as it also compiles
        except ValueError:
            table[name] = np.nan, np.nan
            continue
        start = time.process_time()
        call()
        table[name] = time.process_time() - start, most_bytes
    return pd.DataFrame(table, index=["seconds", "bytes"]).T


def report(label):
    """Print a model's table, and return its suspects."""
    usual = costs(*MODELS[label], USUAL)
    table = pd.DataFrame({"ms": usual["seconds"] * 1e3, "MB": usual["bytes"] / 1e6}).round(1)
    suspects = []
    for axis, size in LARGER.items():
        large = costs(*MODELS[label], size)
        ratios = large / usual
        table[axis] = [f"{seconds:.1f} | {memory:.1f}" for seconds, memory in ratios.to_numpy()]
        grew = (ratios > SUSPECT) & (large > [LEAST_SECONDS, LEAST_BYTES])
        for name in large.index[grew.any(axis=1)]:
            seconds, most_bytes = large.loc[name]
            suspects.append((label, name, axis, table[axis][name], seconds, most_bytes / 1e6))
    print(f"{label}\n{table.to_string()}\n", flush=True)
    return suspects


def main():
    warnings.simplefilter("ignore")
    labels = [label for label in MODELS if any(name in label for name in sys.argv[1:] or [""])]
    with threadpool_limits(1):
        suspects = [row for label in labels for row in report(label)]
    columns = ["model", "call", "ten times the", "time | memory", "seconds", "MB"]
    print(pd.DataFrame(suspects, columns=columns).round(1).to_string(index=False))


if __name__ == "__main__":
    main()
