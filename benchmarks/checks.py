"""Predictions and residuals in known groups, and the size and power of the checks of a fit."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import skzi
from benchmarks.common import rate, run_parts
from skzi.metrics import quantile_residuals
from skzi.stats import check_fit, zero_inflation_test

# By name: the law, the intercept, the effects' standard deviation, the training rows of a group.
DESIGNS = {
    "counts near 55, 1 row": ("poisson", 4, 0.7, 1),
    "counts near 7, pairs": ("poisson", 2, 0.7, 2),
    "sparse counts, pairs": ("poisson", -2, 1.0, 2),
    "sparse counts, fives": ("poisson", -2, 1.5, 5),
    "rare events, pairs": ("binary", -3.5, 2.0, 2),
    "sparse counts, nested": ("nested", -1.5, 0.8, 2),
    "counts near 20, crossed": ("crossed", 3, 0.6, 5),
    "inflated, in both parts": ("inflated", 1, 0.8, 5),
    "no groups": ("plain", 0, 0.0, 2),
}


def simulate(rng, design, n_rows):
    """A model, and twice `n_rows` rows with their true means: every second one is for training."""
    law, intercept, sd, size = design
    row = np.arange(2 * n_rows)
    X = pd.DataFrame({"x": rng.normal(size=len(row)), "g": row // (2 * size)})
    eta = intercept + 0.3 * X["x"].to_numpy() + rng.normal(0, sd, n_rows)[X["g"]]
    formula = "x + (1 | g)" if sd else "x"
    if law in ("nested", "crossed"):
        X["h"] = X["g"] // 5 if law == "nested" else rng.integers(10, size=len(row))
        eta, formula = eta + rng.normal(0, sd, n_rows)[X["h"]], f"{formula} + (1 | h)"
    if law == "binary":
        means = special.expit(eta)
        return skzi.BinomialRegressor(formula=formula), X, rng.binomial(1, means), means
    y, means = rng.poisson(np.exp(eta)), np.exp(eta)
    if law == "inflated":
        kept = special.expit(0.5 + rng.normal(size=n_rows)[X["g"]])
        model = skzi.ZIPoissonEM(formula=formula, zero_formula="1 + (1 | g)")
        return model, X, y * rng.binomial(1, kept), means * kept
    return skzi.PoissonRegressor(formula=formula), X, y, means


def predictions():
    """On new rows of known groups, and for residuals also on the training rows."""
    table = {}
    for name, design in DESIGNS.items():
        rng, runs = np.random.default_rng(0), []
        for _ in range(4):
            model, X, y, means = simulate(rng, design, 1000)
            model.fit(X[::2], y[::2])
            new, run = X[1::2], {}
            for label, conditional in ("", True), (" at modes", "mode"):
                predicted = model.predict(new, conditional=conditional)
                run[f"mean / truth{label}"] = predicted.sum() / means[1::2].sum()
                low, high = model.predict_interval(new, conditional=conditional).T
                run[f"y covered{label}"] = np.mean((low <= y[1::2]) & (y[1::2] <= high))
            low, high = model.predict_mean_interval(new).T
            run["mean covered"] = np.mean((low <= means[1::2]) & (means[1::2] <= high))
            residuals = quantile_residuals(model, X[::2], y[::2], random_state=rng)
            runs.append(run | {"training mean": residuals.mean(), "training sd": residuals.std()})
        table[name] = pd.DataFrame(runs).mean().round(3)
    return pd.DataFrame(table).T


def rejections(name, n_runs, rows, theta=None):
    """How often each check rejects at 5%. With `theta`, y is more dispersed than the model."""
    rng, runs = np.random.default_rng(0), []
    for _ in range(n_runs):
        model, X, y, means = simulate(rng, DESIGNS[name], 120)
        if theta:
            y = rng.poisson(means * rng.gamma(theta, 1 / theta, len(y)))
        checks = check_fit(
            model.fit(X[::2], y[::2]), X[rows], y[rows], n_simulations=39, random_state=rng
        )
        runs.append(checks["pvalue"] <= 0.05)
    return pd.DataFrame(runs).apply(rate)


def new_rows():
    """check_fit on as many new rows as the fit had."""
    names = "no groups", "counts near 7, pairs", "rare events, pairs", "counts near 20, crossed"
    rows = slice(1, None, 2)
    table = {name: rejections(name, 100, rows) for name in names}
    table["power: pairs, theta = 5"] = rejections("counts near 7, pairs", 30, rows, theta=5)
    return pd.DataFrame(table).T


def training_rows():
    """check_fit on the training rows, with refits."""
    name, rows = "counts near 7, pairs", slice(0, None, 2)
    table = {name: rejections(name, 60, rows), "power: theta = 5": rejections(name, 15, rows, 5)}
    return pd.DataFrame(table).T


def inflation_found(share, n_runs, formula, zero_formula=None):
    """How often zero_inflation_test rejects at 5%, on 300 rows in 60 groups with an exposure."""
    rng, rejected = np.random.default_rng(0), []
    for _ in range(n_runs):
        X = pd.DataFrame({"x": rng.normal(size=300), "g": np.arange(300) // 5})
        hours, effects = rng.uniform(1, 3, 300), rng.normal(0, 0.8, 60)[X["g"]]
        y = rng.poisson(hours * np.exp(0.3 * X["x"] + (0 if zero_formula else effects)))
        y *= rng.random(300) >= share
        arguments = y, X[["x"]]
        if formula:
            model = skzi.PoissonRegressor(formula=formula)
            if zero_formula:
                model = skzi.ZIPoissonEM(formula=formula, zero_formula=zero_formula)
            arguments = model.fit(X, y, exposure=hours), X, y
        options = {"exposure": hours, "n_bootstrap": 19, "random_state": rng}
        rejected.append(zero_inflation_test(*arguments, **options).pvalue <= 0.05)
    return rate(rejected)


def inflation():
    """With groups that differ, by the mixture."""
    cases = {
        "counts and columns alone": (0.0, 50, None),
        "fitted model": (0.0, 200, "x + (1 | g)"),
        "fitted model, 10% inflated": (0.1, 30, "x + (1 | g)"),
    }
    return pd.Series({name: inflation_found(*case) for name, case in cases.items()})


def inflation_bootstrap():
    """Without groups, for a fitted zero part with a covariate."""
    cases = {"no inflation": (0.0, 80, "x", "x"), "10% inflated": (0.1, 15, "x", "x")}
    return pd.Series({name: inflation_found(*case) for name, case in cases.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", skzi.SkziWarning)
    run_parts(predictions, new_rows, training_rows, inflation, inflation_bootstrap)
