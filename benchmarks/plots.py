"""CPU time of the plots on 100,000 rows, and the error of the sampler's pooled effect curve."""

import time
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skzi
from benchmarks.common import run_parts
from skzi import plots
from skzi.datasets import make_zero_inflated_dirichlet


def counts(n_rows):
    """Nine numbers and a factor of three levels."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, 9))).add_prefix("x")
    X["bed"] = pd.Categorical(rng.choice(["mud", "rock", "sand"], n_rows))
    rate = np.exp(0.5 * X["x0"] - 0.4 * X["x1"] + 0.3 * X["x2"] + 0.5 * (X["bed"] == "rock"))
    return X, rng.poisson(rate) * (rng.random(n_rows) > 0.3)


def report(name, plot, *arguments, **options):
    ax, start = Figure().subplots(), time.process_time()
    plot(*arguments, ax=ax, **options)
    print(f"  {name}: {time.process_time() - start:.2f} s")


def speed():
    X, y = counts(100_000)
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["bed"]), remainder=StandardScaler()
    )
    models = {
        "ZIPoissonEM": skzi.ZIPoissonEM(),
        "the same in a Pipeline": make_pipeline(encode, skzi.ZIPoissonEM()),
        "OrdinalProbit": skzi.OrdinalProbit(),
        "OrdinalProbitGibbs": skzi.OrdinalProbitGibbs(random_state=0),
        "SpearmanIndicatorRegressor": skzi.SpearmanIndicatorRegressor(smoothing=0.3),
    }
    for name, model in models.items():
        # A plot's cost depends on the rows that it is given, and not on those of the fit.
        model.fit(X[:1000], y[:1000])
        plots.plot_mean_curve(model, X[:100], "bed", Figure().subplots())
        report(f"plot_mean_curve, {name}", plots.plot_mean_curve, model, X, "x0")
    model = models["ZIPoissonEM"]
    report("plot_mean_curve by a factor", plots.plot_mean_curve, model, X, "x0", by="bed")
    report("plot_residuals", plots.plot_residuals, model, X, y)
    report("plot_rootogram", plots.plot_rootogram, model, X, y)
    X = X.assign(site=X.index % 50)
    model = skzi.PoissonRegressor(random="site").fit(X[:1000], y[:1000])
    report("plot_mean_curve, random intercepts", plots.plot_mean_curve, model, X, "x0")
    X, y, blocks = make_zero_inflated_dirichlet(10_000, random_state=0)
    model = skzi.ZIDirichletRegressor().fit(X[:1000], y[:1000], groups=blocks[:1000])
    report("plot_mean_curve, Dirichlet", plots.plot_mean_curve, model, X, 0, groups=blocks)


def pooling():
    for n_rows in (100, 2000):
        X, y = counts(n_rows)
        X = X.drop(columns="bed")
        model = skzi.OrdinalProbitGibbs(select=False, n_draws=100, random_state=0).fit(X, y)
        values = [-2.0, 0.0, 2.0]
        ax = plots.plot_mean_curve(model, X, "x0", Figure().subplots(), values=values)
        coef, cuts = np.concatenate(model.coef_draws_), np.concatenate(model.cutpoint_draws_)
        errors = []
        for value, bar in zip(values, ax.collections[0].get_segments(), strict=True):
            eta = X.assign(x0=value).to_numpy() @ coef.T
            means = (special.ndtr(eta[..., None] - cuts) @ np.diff(model.levels_)).mean(axis=0)
            exact = np.quantile(means, [0.025, 0.975])
            errors.append(np.abs(bar[:, 1] - exact).max() / np.ptp(exact))
        print(f"  {n_rows} rows: the ends are off by at most {max(errors):.2%} of the width")


if __name__ == "__main__":
    warnings.simplefilter("ignore", skzi.SkziWarning)
    run_parts(speed, pooling)
