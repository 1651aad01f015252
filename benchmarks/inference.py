"""Size and power of the regression tests, and coverage under survey weights.

``python -m benchmarks.inference [part ...]``; each part takes a few minutes.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import skzi
from benchmarks.common import rate, run_parts
from skzi.stats import check_fit, likelihood_ratio_test, parallel_slopes_test


def study(run, repeats, **settings):
    """The share of runs in which each of the p-values that `run` names is at most 0.05."""
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skzi.SkziWarning)
        pvalues = pd.DataFrame([run(rng, **settings) for _ in range(repeats)])
    return {name: rate(column <= 0.05) for name, column in pvalues.items()}


def size_and_power(run, repeats, effect, **settings):
    size = study(run, repeats, effect=0.0, **settings)
    power = study(run, repeats // 4, effect=effect, **settings)
    return pd.DataFrame({"no effect": size, "effect": power})


def cluster_run(rng, effect, n_sites, unequal):
    """Zero-inflated counts with a random site effect; `height` is the same within a site."""
    sizes = np.rint(np.geomspace(8, 120, n_sites)).astype(int) if unequal else 30
    site = np.repeat(np.arange(n_sites), sizes)
    X = pd.DataFrame({"height": rng.normal(size=n_sites)[site], "age": rng.normal(size=len(site))})
    noise = 0.5 * rng.normal(size=n_sites)[site] + 0.2 * rng.normal(size=n_sites)[site] * X["age"]
    y = rng.poisson(np.exp(1 + effect * (X["height"] + X["age"] / 2) + noise))
    model = skzi.ZIPoissonEM(zero_features=[])
    model.fit(X, y * (rng.random(len(site)) > 0.3), groups=site)
    pvalues = {
        kind: model.summary(kind)["pvalue"]["count"] for kind in ("model", "cluster", "auto")
    }
    return {
        "site-level, model": pvalues["model"]["height"],
        "site-level, cluster": pvalues["cluster"]["height"],
        "site-level, jackknife": pvalues["auto"]["height"],
        "row-level, jackknife": pvalues["auto"]["age"],
    }


def clusters():
    tables = {
        (n_sites, sizes): size_and_power(
            cluster_run, 800, 0.5, n_sites=n_sites, unequal=sizes != "30"
        )
        for n_sites in (4, 8, 23)
        for sizes in ("30", "8-120")
    }
    return pd.concat(tables, names=["clusters", "sizes", "test"])


def carried_run(
    rng, effect, treated=2, n_sites=30, sizes=(20, 20), sd=0.6, intercept=0.5, n_arms=2
):
    """Poisson counts. Each arm but the first has `treated` sites, and the second the effect."""
    sizes = rng.permutation(np.rint(np.geomspace(*sizes, n_sites)).astype(int))
    site = np.repeat(np.arange(n_sites), sizes)
    arm = np.where(site < treated * (n_arms - 1), site // treated + 1, 0)
    y = rng.poisson(np.exp(intercept + effect * (arm == 1) + rng.normal(0, sd, n_sites)[site]))
    model = skzi.PoissonRegressor().fit(pd.DataFrame({"arm": pd.Categorical(arm)}), y, groups=site)
    return first_term(model, "cluster")


def first_term(model, other):
    """Whether each test rejects, under the default errors and under those of another kind."""
    found = {}
    for cov_type in "auto", other:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pvalue = model.term_tests(cov_type=cov_type)["pvalue"].iloc[0]
        found |= {cov_type: pvalue <= 0.05, f"{cov_type} warned": bool(caught)}
        found[f"{cov_type} unwarned"] = pvalue <= 0.05 and not caught
    return found


def rejections(run, designs, effect, repeats):
    """In percent: size, warnings, the false alarms that come without one, and power."""
    rows = {}
    for name, settings in designs.items():
        rng = np.random.default_rng(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", skzi.SkziWarning)
            null = pd.DataFrame([run(rng, 0.0, **settings) for _ in range(repeats)])
            power = np.mean([run(rng, effect, **settings)["auto"] for _ in range(repeats // 5)])
        rows[name] = {**null.mean(), "power": power}
    return (100 * pd.DataFrame(rows).T).round(1)


CARRIED = {
    "2 of 30": {},
    "3 of 30": {"treated": 3},
    "5 of 30": {"treated": 5},
    "15 of 30": {"treated": 15},
    "3 of 6": {"treated": 3, "n_sites": 6},
    "5 of 30, sizes 4 to 100": {"treated": 5, "sizes": (4, 100)},
    "5 of 10, sizes 4 to 100": {"treated": 5, "n_sites": 10, "sizes": (4, 100)},
    "8 of 30, 5% events": {"treated": 8, "intercept": -3.2},
    "4 arms of 4": {"treated": 4, "n_sites": 16, "n_arms": 4},
}


def few_treated(designs=CARRIED, repeats=600):
    return rejections(carried_run, designs, 1.0, repeats)


def level_run(rng, effect, n_rows, intercept=1.6, frailty=0.0):
    """A level with few rows beside one with 200, under sampling weights."""
    is_rare = np.arange(200 + n_rows) < n_rows
    rates = np.exp(intercept + effect * is_rare + rng.normal(0, frailty, len(is_rare)))
    model = skzi.PoissonRegressor(weight_type="sampling")
    model.fit(1.0 * is_rare[:, None], rng.poisson(rates), rng.uniform(1, 3, len(is_rare)))
    return first_term(model, "sandwich")


LEVELS = {f"{n_rows} rows": {"n_rows": n_rows} for n_rows in (1, 2, 3, 5, 10, 30)}
LEVELS |= {f"{n} rows, overdispersed": {"n_rows": n, "frailty": 0.6} for n in (2, 5, 10)}
LEVELS |= {"10 rows, 70% zeros": {"n_rows": 10, "intercept": -1.0}}


def rare_levels(designs=LEVELS, repeats=600):
    return rejections(level_run, designs, 0.7, repeats)


def term_run(rng, effect):
    """A factor of seven levels, beside a real second effect, with and without their interaction."""
    X = pd.DataFrame({"spp": rng.choice(list("abcdefg"), 500), "x": rng.normal(size=500)})
    mean = np.exp(1 + 0.4 * X["x"] + effect * X["spp"].isin(["a", "b"]))
    y = rng.poisson(mean * rng.gamma(2, 1 / 2, 500)) * (rng.random(500) > 0.3)
    model = skzi.ZINegativeBinomialEM(formula="spp * x", zero_features=[])
    model.fit(X, y, groups=np.arange(500) % 20)
    tables = {
        "Wald": model.term_tests(cov_type="model"),
        "likelihood ratio": model.term_tests(X, y, "lr", cov_type="model"),
        "Wald, jackknife over 20 clusters": model.term_tests(),
    }
    return {
        f"{term}, {name}": table.loc[("count", term), "pvalue"]
        for term in ("spp", "spp:x")
        for name, table in tables.items()
    }


def terms():
    return size_and_power(term_run, 400, 0.4)


def boundary_run(rng, effect):
    X = rng.normal(size=(300, 2))
    frailty = rng.gamma(1 / effect, effect, 300) if effect else 1
    y = rng.poisson(np.exp(1 + 0.4 * X[:, 0]) * frailty)
    larger = skzi.NegativeBinomialRegressor().fit(X, y)
    smaller = {"theta": None, "theta and one slope": [0]}
    return {
        name: likelihood_ratio_test(
            skzi.PoissonRegressor(count_features=columns).fit(X, y), larger
        ).pvalue
        for name, columns in smaller.items()
    }


def boundaries():
    return size_and_power(boundary_run, 800, 0.06)


def slopes_run(rng, effect):
    """Four levels; the effect makes the latent spread depend on x."""
    site = np.arange(400) % 40
    X = pd.DataFrame({"x": rng.normal(size=400), "kind": rng.choice(list("uvw"), 400)})
    latent = 0.8 * X["x"] + 0.5 * (X["kind"] == "w")
    y = np.digitize(latent + rng.logistic(size=400) * np.exp(effect * X["x"]), [-1, 0.2, 1.4])
    pvalues = {}
    for name, groups in ("likelihood ratio", None), ("jackknife over 40 clusters", site):
        model = skzi.OrdinalLogit().fit(X, y, groups=groups)
        table = parallel_slopes_test(model, X, y, groups=groups)
        pvalues |= {f"{term}, {name}": pvalue for term, pvalue in table["pvalue"].items()}
    return pvalues


def parallel_slopes():
    return size_and_power(slopes_run, 600, 0.25)


def check_run(rng, fault):
    X = rng.normal(size=(200, 1))
    mean = np.exp(1 + 0.4 * X[:, 0]) * (rng.gamma(5, 1 / 5, 200) if fault == "overdispersed" else 1)
    y = rng.poisson(mean) * (rng.random(200) > 0.1 * (fault == "10% more zeros"))
    model = skzi.PoissonRegressor()
    if fault == "none, a hurdle model":
        model = skzi.HurdleRegressor()
        y = model.fit(X, y * (rng.random(200) > 0.3)).sample(X, random_state=rng)[:, 0]
    table = check_fit(model.fit(X, y), X, y, n_simulations=39, random_state=rng)
    return table["pvalue"].to_dict()


def checks():
    repeats = {"none": 300, "none, a hurdle model": 200, "10% more zeros": 50, "overdispersed": 50}
    return pd.DataFrame({fault: study(check_run, n, fault=fault) for fault, n in repeats.items()})


def survey_run(rng):
    """Rows are sampled more often the larger their count, so the weights are informative."""
    X = rng.normal(size=(6000, 1))
    y = rng.poisson(np.exp(1 + 0.4 * X[:, 0])) * (
        rng.random(6000) > special.expit(-0.5 + 0.5 * X[:, 0])
    )
    chance = 0.05 + 0.04 * np.minimum(y, 5)
    kept = rng.random(6000) < chance
    truth, covering = np.array([1, 0.4, -0.5, 0.5]), {}
    for name, weights, kind in (
        ("sampling weights", 1 / chance[kept], "sampling"),
        ("the same, taken as frequencies", 1 / chance[kept], "frequency"),
        ("no weights", None, "frequency"),
    ):
        table = skzi.ZIPoissonEM(weight_type=kind).fit(X[kept], y[kept], weights).summary()
        covered = (table["ci_low"] < truth) & (truth < table["ci_high"])
        covering |= {(name, *term): value for term, value in covered.items()}
    return covering


def survey_weights():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skzi.SkziWarning)
        covered = pd.DataFrame([survey_run(rng) for _ in range(1000)])
    rates = {name: rate(column) for name, column in covered.items()}
    return pd.Series(rates, name="coverage").unstack(0)


if __name__ == "__main__":
    run_parts(
        clusters,
        few_treated,
        rare_levels,
        terms,
        boundaries,
        parallel_slopes,
        checks,
        survey_weights,
    )
