"""500 awkward fits with random effects, beside glmmTMB.

R needs several minutes, so its results are kept in the temporary folder and used again.
"""

import tempfile
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import skzi
from benchmarks.common import run_parts, run_r

N_FITS = 500
# By name: our estimator, its options, glmmTMB's family, and whether there is a zero part.
LAWS = {
    "poisson": (skzi.PoissonRegressor, {}, "poisson", False),
    "negbin": (skzi.NegativeBinomialRegressor, {}, "nbinom2", False),
    "zip": (skzi.ZIPoissonEM, {}, "poisson", True),
    "zinb": (skzi.ZINegativeBinomialEM, {}, "nbinom2", True),
    "hurdle": (skzi.HurdleRegressor, {}, "truncated_poisson", True),
    "beta": (skzi.ZIBetaRegressor, {}, "beta_family", True),
    "gamma": (skzi.TwoPartRegressor, {"distribution": "gamma"}, "ziGamma", True),
}
TROUBLES = [
    "none",
    "singletons",
    "all-zero groups",
    "variance 0",
    "correlation 1",
    "unscaled slope",
    "crossed",
    "nested",
    "zero part",
]
R_CODE = """
cases <- read.csv('{folder}/cases.csv', colClasses = 'character')
for (i in seq_len(nrow(cases))) {{
  d <- read.csv(sprintf('{folder}/%s.csv', cases$key[i]))
  d[c('g', 'h')] <- lapply(d[c('g', 'h')], factor)
  family <- if (cases$family[i] == 'ziGamma') ziGamma(link = 'log') else get(cases$family[i])()
  line <- tryCatch(suppressWarnings({{
    m <- glmmTMB(as.formula(paste('y ~', cases$formula[i])), data = d, family = family,
                 ziformula = as.formula(paste('~', cases$zero[i])))
    c(-m$fit$objective, m$fit$convergence == 0, m$sdr$pdHess)
  }}), error = function(e) c(NA, 0, 0))
  cat(format(line, digits = 12), file = sprintf('{folder}/%s.txt', cases$key[i]))
}}
"""


def make_case(number):
    """A small data set, and the model to fit to it."""
    rng = np.random.default_rng(number)
    law, trouble = list(LAWS)[number % len(LAWS)], TROUBLES[number % len(TROUBLES)]
    n_groups = rng.choice([3, 5, 8, 15, 30, 100, 500], p=[0.17] * 5 + [0.1, 0.05])
    sizes = 1 + rng.poisson(max(rng.choice([80, 200]) / n_groups - 1, 0.6), n_groups)
    if trouble == "singletons":
        sizes[rng.random(n_groups) < 0.6] = 1
        sizes[0] = 30
    g = np.repeat(np.arange(n_groups), sizes)
    x, h = rng.normal(size=len(g)), rng.integers(0, 6 if trouble == "crossed" else 3, len(g))
    sd = 0.0 if trouble == "variance 0" else rng.choice([0.3, 0.7, 1.5])
    effects = sd * rng.normal(size=n_groups)
    eta = rng.choice([-0.3, 0.7, 2.0]) + 0.4 * x + effects[g]
    logit, formula, zero = rng.choice([-2.0, -0.5]), "x + (1 | g)", "1"
    if trouble == "correlation 1":
        eta, formula = eta + 0.4 * effects[g] * x, "x + (1 + x | g)"
    elif trouble == "unscaled slope":
        eta, formula = eta + rng.normal(0, 0.3, n_groups)[g] * x, "x + (1 + x | g)"
        x = 1000 + 300 * x
    elif trouble == "crossed":
        eta, formula = eta + rng.normal(0, 0.4, 6)[h], "x + (1 | g) + (1 | h)"
    elif trouble == "nested":
        eta, formula = eta + rng.normal(0, 0.4, (n_groups, 3))[g, h], "x + (1 | g/h)"
    elif trouble == "zero part":
        logit, zero = logit + rng.normal(0, 0.8, n_groups)[g], "1 + (1 | g)"
    y = draw(law, eta, rng)
    if LAWS[law][3]:
        y[rng.random(len(y)) < special.expit(logit)] = 0
    if trouble == "all-zero groups":
        y[g % 3 == 1] = 0
    data = pd.DataFrame({"x": x, "g": g, "h": h, "y": y})
    zero = zero if LAWS[law][3] else "0"
    key = f"{zlib.crc32(f'{law} {formula} {zero} {data.to_csv()}'.encode()):08x}"
    case = {"law": law, "trouble": trouble, "groups": n_groups, "formula": formula, "zero": zero}
    return case | {"family": LAWS[law][2], "key": key}, data


def draw(law, eta, rng):
    if law == "beta":
        mean = special.expit(eta - 1.5)
        return np.clip(rng.beta(8 * mean, 8 * (1 - mean)), 1e-9, 1 - 1e-9)
    if law == "gamma":
        return np.exp(eta) * rng.gamma(2, 0.5, len(eta))
    noise = rng.gamma(2, 0.5, len(eta)) if law in ("negbin", "zinb") else 1
    return rng.poisson(np.exp(eta) * noise)


def fit_glmmtmb(cases):
    """By case: the log-likelihood, and whether it converged and had a definite Hessian."""
    folder = Path(tempfile.gettempdir()) / "skzi-mixed-stress"
    folder.mkdir(exist_ok=True)
    missing = [pair for pair in cases if not (folder / f"{pair[0]['key']}.txt").exists()]
    if missing:
        for case, data in missing:
            data.to_csv(folder / f"{case['key']}.csv", index=False)
        pd.DataFrame([case for case, _ in missing]).to_csv(folder / "cases.csv", index=False)
        if run_r("glmmTMB", R_CODE.format(folder=folder.as_posix())) is None:
            return None
    results = [np.genfromtxt(folder / f"{case['key']}.txt") for case, _ in cases]
    return pd.DataFrame(results, columns=["r_loglik", "r_converged", "r_definite"])


def fit_ours(case, data, n_quadrature):
    estimator, options, _, has_zero_part = LAWS[case["law"]]
    options = options | ({"zero_formula": case["zero"]} if has_zero_part else {})
    model = estimator(formula=case["formula"], n_quadrature=n_quadrature, **options)
    X = data.drop(columns="y")
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", skzi.exceptions.SkziWarning)
        try:
            model.fit(X, data["y"])
            numbers = [model.loglik_, model.coef_, model.predict(X), model.random_effects_]
            numbers.append(model.predict(X, conditional=False))
        except Exception as error:
            return {"loglik": np.nan, "error": repr(error), "nan": False, "converged": False}
    return {
        "loglik": model.loglik_,
        "error": "",
        "nan": not all(np.isfinite(np.asarray(each)).all() for each in numbers),
        "converged": model.converged_,
        "strained": any("Laplace" in str(each.message) for each in caught),
        "seconds": time.process_time() - start,
    }


def stress():
    cases = [make_case(number) for number in range(N_FITS)]
    theirs = fit_glmmtmb(cases)
    table = pd.DataFrame([case | fit_ours(case, data, 1) for case, data in cases])
    counts = {"exception": table["error"] != "", "NaN": table["nan"]}
    counts["not converged"] = ~table["converged"]
    counts["warned of Laplace"] = table["strained"].eq(True)
    if theirs is not None:
        gap = table["loglik"] - theirs["r_loglik"]
        # Without a definite Hessian, glmmTMB's logLik() is NA; its optimiser's value is used here.
        sound = theirs["r_definite"] == 1
        counts["below a sound R fit"] = (gap < -0.01) & sound
        counts["below a failed R fit"] = (gap < -0.01) & ~sound
        counts["above R"] = gap > 0.01
        counts["R: error or NaN"] = ~np.isfinite(theirs["r_loglik"])
        counts["R: not converged"] = theirs["r_converged"] == 0
        counts["R: Hessian not definite"] = theirs["r_definite"] == 0
    summary = pd.DataFrame({"fits": 1, **counts}).groupby(table["trouble"], sort=False).sum()
    return pd.concat([summary, summary.sum().to_frame("all").T])


def default_rule():
    """The same fits by the default quadrature, whose likelihoods do not compare with R's."""
    table = pd.DataFrame([fit_ours(*make_case(number), "auto") for number in range(N_FITS)])
    print(table["error"][table["error"] != ""].to_string())
    counts = {"exception": table["error"] != "", "NaN": table["nan"]}
    counts |= {
        "not converged": ~table["converged"],
        "warned of Laplace": table["strained"].eq(True),
    }
    return pd.concat([pd.DataFrame(counts).sum(), table["seconds"].describe()[["50%", "max"]]])


if __name__ == "__main__":
    run_parts(stress, default_rule)
