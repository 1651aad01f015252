"""Every law on designs that strain its defaults: size, power, coverage, and who is warned.

A cell is a law, a layout and a share of non-zero rows. Each layout meets each share with a third
of the laws. All rates are in percent, and but for "warned" they are those of the unwarned runs.
"""

import os
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import run_parts
from benchmarks.sparse_laws import LAWS, TRIALS
from skzi.exceptions import BoundaryWarning, SkziWarning

SHARES = 0.02, 0.1, 0.5
# Groups, and the rows in each.
LAYOUTS = (6, 5), (6, 50), (30, 5), (20, 50), (300, 1), (300, 2), (300, 5)
SLOPE, SPREAD = 0.4, 0.8
FIRST_RUNS = 15
REPEATS = int(os.environ.get("REPEATS", 200))


@dataclass(frozen=True)
class Cell:
    name: str  # of the law
    share: float
    layout: tuple

    @property
    def law(self):
        return LAWS[self.name]

    def response(self, intercept, x, groups, rng, spread=SPREAD):
        """Both parts of a two-part law have the slope, and effects of their own."""
        first, second = SLOPE * x + rng.normal(0, spread, (2, groups.max() + 1))[:, groups]
        return self.law.response(intercept, first, rng, second)

    def true_mean(self, intercept, x, spread=SPREAD):
        x = np.resize(x, len(x) * (2_000_000 // len(x)))
        return self.response(
            intercept, x, np.arange(len(x)), np.random.default_rng(0), spread
        ).mean()

    def slopes(self, table):
        """The true coefficient of x in each of the table's parts."""
        parts = table.xs("x", level="term").index
        # A hurdle's zero part is for the zeros, and the laws' draws are for the others.
        return np.where(parts == "zero", -SLOPE, SLOPE)


def judged(row, truth):
    """Whether an interval holds the truth; NaN if there is none."""
    low, high = row["ci_low"], row["ci_high"]
    return np.nan if np.isnan([low, high]).any() else float(low <= truth <= high)


def rejects(pvalue):
    return np.nan if np.isnan(pvalue) else float(pvalue < 0.05)


def heard(ask):
    """What `ask` finds; or if it is warned or refused, only that."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", SkziWarning)
        warnings.simplefilter("ignore", BoundaryWarning)  # which says that the fit is valid
        try:
            return ask() | {"warned": False, "cause": None}
        except (SkziWarning, ValueError) as cause:
            return {"warned": True, "cause": str(cause)}


def repeated(ask, repeats):
    """A cell ends early if its first runs are nearly all warned, as those are the slowest."""
    runs = pd.DataFrame([heard(ask) for _ in range(FIRST_RUNS)])
    if runs["warned"].mean() > 0.7:
        return runs
    return pd.concat([runs, pd.DataFrame([heard(ask) for _ in range(repeats - FIRST_RUNS)])])


def grouped_runs(cell, repeats, is_clustered=False):
    """`arm` differs between groups and `z` within them. Neither has an effect."""
    (n_groups, size), rng = cell.layout, np.random.default_rng(0)
    groups = np.arange(n_groups * size) // size
    X = pd.DataFrame(rng.normal(size=(len(groups), 2)), columns=["x", "z"])
    X = X.assign(g=groups, arm=np.where(groups % 2, "b", "a"), trials=TRIALS)
    intercept = cell.law.intercept(cell.share, np.hypot(SLOPE, SPREAD))
    mean = cell.true_mean(intercept, X["x"].to_numpy())
    random, options = ("", {"cluster": "g"}) if is_clustered else ("(1 | g)", {})

    def ask():
        y = cell.response(intercept, X["x"].to_numpy(), groups, rng)
        model = cell.law.model("arm + x + z", random, **options).fit(X, y)
        table = model.summary()
        found = {"non-zero": np.count_nonzero(y)}
        for term, name in ("arm_b", "size between"), ("z", "size within"), ("x", "power"):
            found[name] = pd.Series(map(rejects, table.xs(term, level="term")["pvalue"])).mean()
        found["mean"] = judged(model.marginal_means(X, "arm").iloc[0], mean)
        if not is_clustered:  # whose slopes are averaged over the groups, and so are smaller
            rows = (row for _, row in table.xs("x", level="term").iterrows())
            found["slope"] = pd.Series(map(judged, rows, cell.slopes(table))).mean()
            deviations = (row for _, row in model.variance_components_.iterrows())
            found["sd"] = pd.Series([judged(row, SPREAD) for row in deviations]).mean()
        return found

    return repeated(ask, repeats)


def celled_runs(cell, repeats):
    """Three by two cells, of which one is empty and one small, so that it often has only zeros."""
    (n_rows, n_small), rng = cell.layout, np.random.default_rng(0)
    sizes = {("u", "no"): n_rows, ("u", "yes"): n_small, ("v", "no"): n_rows}
    sizes |= {("v", "yes"): n_rows, ("w", "no"): n_rows}
    X = pd.DataFrame([key for key, size in sizes.items() for _ in range(size)], columns=["a", "b"])
    X = X.assign(x=rng.normal(size=len(X)), trials=TRIALS)
    x, intercept = X["x"].to_numpy(), cell.law.intercept(cell.share, SLOPE)
    mean, small = cell.true_mean(intercept, x, 0.0), {"a": ["u"], "b": ["yes"]}

    def ask():
        y = cell.response(intercept, x, np.arange(len(X)), rng, 0.0)
        with warnings.catch_warnings():
            # These name the empty cell and any cell of zeros, and say that the tables hold.
            warnings.filterwarnings("ignore", "Redundant columns|Separation")
            model = cell.law.model("a * b + x").fit(X, y)
        tests = model.term_tests()["pvalue"].map(rejects).groupby("term").mean()
        contrast = model.marginal_means(X, "b", "reference", within={"a": ["u"]}, scale="ratio")
        return {
            "non-zero": np.count_nonzero(y),
            "only zeros": not y[n_rows : n_rows + n_small].any(),
            "size term": tests["a"],
            "size ratio": rejects(contrast["pvalue"].item()),
            "power": tests["x"],
            "mean": judged(model.marginal_means(X, small).iloc[0], mean),
        }

    return repeated(ask, repeats)


def cells_of(layouts):
    return [
        Cell(name, SHARES[(one + other) % len(SHARES)], layout)
        for one, layout in enumerate(layouts)
        for other, name in enumerate(LAWS)
    ]


def study(run, cells, *arguments):
    """Print each cell, and those that miss without a warning; return the pooled layouts."""
    tasks = (delayed(run)(cell, REPEATS, *arguments) for cell in cells)
    runs = Parallel(n_jobs=-1, batch_size=1)(tasks)
    keys = [(str(cell.layout), cell.share, cell.name) for cell in cells]
    runs = pd.concat(runs, keys=keys, names=["layout", "share", "law", "run"])
    print(
        runs["cause"].dropna().astype(str).str[:50].value_counts().head(12).to_string(), end="\n\n"
    )
    runs = 100 * runs.drop(columns=["non-zero", "cause"], errors="ignore").astype(float)
    is_unwarned, by_cell = runs["warned"] == 0, ["layout", "share", "law"]
    print(runs.groupby(by_cell, sort=False).mean().round(1).to_string(), end="\n\n")
    print(misses(runs[is_unwarned].groupby(by_cell, sort=False)).to_string(), end="\n\n")
    pooled = runs[is_unwarned].groupby(by_cell[:2]).mean()
    pooled = pooled.reindex(runs.index.droplevel([2, 3]).unique())
    warned = runs["warned"].groupby(by_cell).mean().groupby(by_cell[:2]).mean()
    n_runs = is_unwarned.groupby(by_cell[:2]).sum()
    return pooled.assign(warned=warned, runs=n_runs).sort_index().round(1)


def misses(unwarned):
    """Sizes outside 2.5-7.5% and coverage under 92%, in cells with 100 unwarned runs or more."""
    rates = pd.concat({"rate": unwarned.mean().stack(), "runs": unwarned.count().stack()}, axis=1)
    names = rates.index.get_level_values(-1)
    is_size, is_coverage = names.str.startswith("size"), names.isin(["mean", "slope", "sd"])
    rates = rates[(is_size | is_coverage) & (rates["runs"] >= 100)]
    is_size = rates.index.get_level_values(-1).str.startswith("size")
    nearest = np.where(is_size, rates["rate"].clip(2.5, 7.5), rates["rate"].clip(92))
    errors = np.sqrt(nearest * (100 - nearest) / rates["runs"])
    rates = rates.assign(**{"errors beyond the limit": abs(rates["rate"] - nearest) / errors})
    missed = rates[rates["rate"] != nearest]
    print(f"{len(missed)} of {len(rates)} rates of unwarned runs lie beyond their limits:")
    return missed.round(1)


def random_effects():
    return study(grouped_runs, cells_of(LAYOUTS))


def clusters():
    return study(grouped_runs, cells_of(LAYOUTS), True)


def empty_cells():
    return study(celled_runs, cells_of([(30, 4), (100, 10), (400, 40)]))


def well_behaved():
    """Percent of runs with a warning, on 40 groups of 15 rows of which half are not zero."""
    cells, table = [Cell(name, 0.5, (40, 15)) for name in LAWS], {}
    for name, is_clustered in ("random effects", False), ("clusters", True):
        runs = Parallel(n_jobs=-1)(delayed(grouped_runs)(cell, 30, is_clustered) for cell in cells)
        table[name] = [100 * each["warned"].mean() for each in runs]
    table = pd.DataFrame(table, list(LAWS))
    return pd.concat([table, table.mean().to_frame("all").T]).round(1)


if __name__ == "__main__":
    run_parts(random_effects, clusters, empty_cells, well_behaved)
