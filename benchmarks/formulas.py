"""What a formula adds to a fit, and whether its columns and fits are R's."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import skzi
from benchmarks.common import best_time, run_parts, run_r
from skzi._input.table import read_predict
from skzi._regression.training.specification import read_specification

DESIGNS = """
a * b * c; a:b; a:b:c + x; 0 + a * b; x + a + b - 1; a/b/c; a/(1 + x) - 1; (a + c)/b; b %in% a + a;
x %in% (a + c); x + a:x; x:a + x:b; x:a + a:b; 0 + x:a + b; 0 + c + a:b; b:a + a; (a + b + x)^2;
(a + b + c)^3 - a:b:c; a * b - a; a * b - b - 1; x * z * a; . - g; (. - g - a - b)^2;
I(k^2) + I(-x^2) + I(2^-k) + I(x/z * 2) + I(k %% 2) + I(2 * k %/% 2); factor(k) * x;
relevel(factor(k), ref='2') + relevel(a, ref='r') * b; factor(a, levels=c('r', 'p', 'q'));
C(a, contr.sum) * C(b, contr.helmert); C(b, contr.poly) + C(a, contr.SAS); poly(x, 3) * a;
C(b, contr.treatment, base=3); a * poly(z, 2, raw=TRUE); splines::bs(z, df=6); ns(x, df=4) * c;
bs(x, knots=c(-1, 0, 1), degree=2); 0 + bs(x, df=5, intercept=TRUE); ns(z, 3) + ns(x, 1);
ns(log(z), df=3, Boundary.knots=c(-1, 1)); scale(x) + scale(z, scale=FALSE) + log(z, 2) + sqrt(z);
I(x > 0 & z < 2 | k == 1) + I(!x > 1) + I(a == 'p') + I(b %in% c('u', 'w')) + I(k %in% 1:2);
ifelse(x > 0, z, 0) + pmin(x, 1) + as.numeric(a != 'q') + ifelse(x > 0, 'hi', 'lo');
cut(x, c(-Inf, 0, 1, Inf)) + cut(k, c(0, 1, 3), include.lowest=TRUE); x + g * c; g:x + a; 0 + g;
g:c; C(g, contr.sum) * x; g * poly(x, 2); poly(x, 2) * g
"""
MODEL_MATRIX = """
setwd("{}"); X <- read.csv("X.csv", stringsAsFactors = TRUE)
new <- read.csv("new.csv", stringsAsFactors = TRUE); formulas <- readLines("formulas.txt")
for (j in seq_along(formulas)) {{
  learned <- terms(model.frame(as.formula(paste("~", formulas[j])), X))
  writeBin(as.vector(suppressWarnings(model.matrix(learned, new))), paste0(j, ".bin"))
}}"""
FITS = [
    "a * c + I(x^2) + offset(log(z)) | x",
    "0 + a + ns(x, 3) | c + offset(x / 4)",
    "c / x + poly(z, 2) + factor(k)",
]
ZEROINFL = """d <- read.csv("{}", stringsAsFactors = TRUE); library(splines)
cat(sprintf("%.8f", logLik(zeroinfl(y ~ {}, d, dist = "negbin", reltol = 1e-14))))"""


def simulate(n_rows, seed=0, spread=1.0, n_groups=45):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "x": spread * rng.normal(size=n_rows),
            "z": spread * rng.gamma(4, 0.5, n_rows),
            "k": rng.integers(0, 4, n_rows),
            "a": rng.choice(list("pqr"), n_rows),
            "b": rng.choice(list("uvwx"), n_rows),
            "c": rng.choice(list("mn"), n_rows),
            "g": [f"g{j:03}" for j in rng.permutation(n_rows) % n_groups],
        }
    )
    mean = np.exp(0.5 + 0.3 * X["x"] + 0.4 * (X["a"] == "q")) * X["z"]
    y = rng.poisson(mean * rng.gamma(4, 1 / 4, n_rows))
    return X, y * (rng.logistic(size=n_rows) > 0.5 * X["x"].to_numpy() - 1)


def design_of(formula, X, new):
    model = skzi.PoissonRegressor(formula=formula)
    specification = read_specification(model, X, None, model._part_names, (), 1)
    design = specification.designs["mean"]
    matrix = design.matrix(read_predict(model, new, specification.table.schema))
    return pd.DataFrame(matrix, columns=design.names), design.has_intercept


def overhead():
    """CPU time of 100,000 rows: with a formula, and without one on columns made beforehand."""
    X, y = simulate(100_000, n_groups=200)
    # Each formula, and the columns of X that the fit without a formula takes as they are.
    cases = {
        "x + z + k + a + b + c": ["x", "z", "k", "a", "b", "c"],
        "a * b + x * c + log(z) + I(x^2)": [],
        "ns(x, 4) + poly(z, 3) + factor(k)": [],
        "x + z + g": ["x", "z", "g"],
    }
    rows = {}
    for formula, columns in cases.items():
        ready = X[columns] if columns else design_of(formula, X, X)[0]
        for estimator in skzi.PoissonRegressor, skzi.ZIPoissonEM, skzi.ZINegativeBinomialEM:
            fits = (estimator(), ready), (estimator(formula=formula), X)
            # Taking turns lets a change in the machine's load affect both alike.
            turns = [
                [best_time(lambda m=model, d=data: m.fit(d, y), 1, False) for model, data in fits]
                for _ in range(6)
            ]
            plain, written = np.min(turns, axis=0)
            rows[formula, estimator.__name__] = {
                "plain ms": 1e3 * plain,
                "formula ms": 1e3 * written,
                "added %": 100 * (written / plain - 1),
            }
    return pd.DataFrame(rows).T.round(0)


def columns():
    """Beside R's model.matrix, on new rows that reach three times as far as the training rows."""
    formulas = [formula.strip() for formula in DESIGNS.split(";")]
    X, new = simulate(900)[0], simulate(900, seed=1, spread=3)[0]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        X.to_csv(folder / "X.csv", index=False)
        new.to_csv(folder / "new.csv", index=False)
        (folder / "formulas.txt").write_text("\n".join(formulas) + "\n")
        if run_r("splines", MODEL_MATRIX.format(folder)) is None:
            return None
        files = (folder / f"{j + 1}.bin" for j in range(len(formulas)))
        matrices = [np.fromfile(file).reshape(-1, len(new)).T for file in files]
    verdicts = {}
    for formula, theirs in zip(formulas, matrices, strict=True):
        matrix, has_intercept = design_of(formula, X, new)
        ours = np.c_[np.ones((len(new), int(has_intercept))), matrix]
        ranks = {np.linalg.matrix_rank(each) for each in (ours, theirs, np.c_[ours, theirs])}
        if ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-8, atol=1e-10):
            verdicts[formula] = "the same columns"
        else:
            verdicts[formula] = "the same span" if len(ranks) == 1 else "DIFFERENT"
            print(f"{verdicts[formula]}: {formula}")
    return pd.Series(verdicts).value_counts()


def fits():
    """Log-likelihoods beside pscl's zeroinfl."""
    (X, y), rows = simulate(2000), {}
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        X.assign(y=y).to_csv(file.name, index=False)
        for formula in FITS:
            if (theirs := run_r("pscl", ZEROINFL.format(file.name, formula))) is None:
                return None
            ours = skzi.ZINegativeBinomialEM(formula=formula).fit(X, y).loglik_
            rows[formula] = {"skzi": ours, "skzi less pscl": ours - float(theirs)}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    run_parts(overhead, columns, fits)
