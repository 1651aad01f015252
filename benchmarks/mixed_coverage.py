"""Coverage of intervals, and the size and power of tests, in models with random effects."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import skzi
from benchmarks.common import rate, run_parts
from skzi.stats import likelihood_ratio_test

TRUTH = np.array([0.8, 0.3, 0.5])  # the intercept, and the terms within and between groups
SD = 0.6


def simulate(rng, n_groups, sd, inflation=0.3):
    """Zero-inflated Poisson counts in groups of 4 to 20 rows; and each row's true mean."""
    g = np.repeat(np.arange(n_groups), rng.integers(4, 21, n_groups))
    X = pd.DataFrame({"within": rng.normal(size=len(g)), "between": g % 2, "g": g})
    eta = TRUTH[0] + X.to_numpy()[:, :2] @ TRUTH[1:] + rng.normal(0, sd, n_groups)[g]
    y = rng.poisson(np.exp(eta)) * (rng.random(len(g)) >= inflation)
    return X, y, (1 - inflation) * np.exp(eta)


def covered(rng, n_groups):
    X, y, means = simulate(rng, n_groups, SD)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = skzi.ZIPoissonEM(random="g", zero_features=[]).fit(X, y)
    table = model.summary()[["ci_low", "ci_high"]].to_numpy()
    deviation = model.variance_components_[["ci_low", "ci_high"]].to_numpy()
    low, high = np.vstack([table[:4], deviation, model.predict_mean_interval(X[:1])]).T
    truth = [*TRUTH, np.log(0.3 / 0.7), SD, means[0]]
    warned = any(each.category is skzi.exceptions.FewGroupsWarning for each in caught)
    return [*((low <= truth) & (truth <= high)), warned]


def coverage():
    names = ["intercept", "within", "between", "zero part", "sd", "a group's mean", "warned"]
    rows = {}
    for n_groups, n_runs in (30, 600), (8, 300):
        rng = np.random.default_rng(n_groups)
        runs = np.array([covered(rng, n_groups) for _ in range(n_runs)])
        rows[f"{n_groups} groups, {n_runs} runs"] = [rate(column) for column in runs.T]
    return pd.DataFrame(rows, names).T


def variance_test():
    """How often the likelihood ratio finds a variance at the 5% level, with 30 groups."""
    rows = {}
    for sd, n_runs in (0.0, 400), (0.2, 100):
        rng, rejected = np.random.default_rng(0), []
        for _ in range(n_runs):
            X, y, _ = simulate(rng, 30, sd, inflation=0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", skzi.exceptions.SkziWarning)
                mixed = skzi.PoissonRegressor(random="g").fit(X, y)
            plain = skzi.PoissonRegressor().fit(X.drop(columns="g"), y)
            rejected.append(likelihood_ratio_test(plain, mixed).pvalue < 0.05)
        rows[f"sd {sd}, {n_runs} runs"] = {"rejected": rate(rejected)}
    return pd.DataFrame(rows).T


# By law: its estimator and options, a draw of y, and the mean of y, given the mean's predictor.
LAWS = {
    "Poisson": (skzi.PoissonRegressor, {}, lambda rng, eta: rng.poisson(np.exp(eta)), np.exp),
    "negative binomial": (
        skzi.NegativeBinomialRegressor,
        {},
        lambda rng, eta: rng.poisson(np.exp(eta) * rng.gamma(2, 1 / 2, len(eta))),
        np.exp,
    ),
    "inflated Poisson": (
        skzi.ZIPoissonEM,
        {"zero_formula": "1"},
        lambda rng, eta: rng.poisson(np.exp(eta)) * (rng.random(len(eta)) > 0.3),
        lambda eta: 0.7 * np.exp(eta),
    ),
    "binary": (
        skzi.BinomialRegressor,
        {},
        lambda rng, eta: 1 * (rng.logistic(size=len(eta)) < eta),
        special.expit,
    ),
    "two-part gamma": (
        skzi.TwoPartRegressor,
        {"zero_formula": "1"},
        lambda rng, eta: rng.gamma(2, np.exp(eta) / 2) * (rng.random(len(eta)) > 0.3),
        lambda eta: 0.7 * np.exp(eta),
    ),
    "ordinal": (
        skzi.OrdinalLogit,
        {},
        lambda rng, eta: np.digitize(eta + rng.logistic(size=len(eta)), [0, 1, 2]),
        lambda eta: sum(special.expit(eta - cut) for cut in (0, 1, 2)),
    ),
}


@dataclass(frozen=True)
class Design:
    """Groups in turn get each level of `arm`, which has no effect. The slope of x is 0.3."""

    law: str = "Poisson"
    n_groups: int = 6
    sizes: tuple[int, int] = (12, 12)  # of the smallest group and of the largest
    sd: float = 0.6
    intercept: float = 1.0
    n_arms: int = 2
    random: str = "(1 | g)"

    def draw(self, rng):
        """X, y, each row's true mean, and the variance of its random effects."""
        sizes = np.rint(np.geomspace(*self.sizes, self.n_groups)).astype(int)
        g = np.repeat(np.arange(self.n_groups), rng.permutation(sizes))
        rows = np.arange(len(g))
        X = pd.DataFrame({"g": g, "x": rng.normal(size=len(g)), "plot": rows // 3, "day": rows % 6})
        X["arm"] = np.array(list("abcd"))[g % self.n_arms]
        effects = {"": (g, 1.0, self.sd), "x |": (g, X["x"].to_numpy(), self.sd / 2)}
        effects |= {name: (X[name].to_numpy(), 1.0, self.sd / 2) for name in ("plot", "day")}
        eta, variance = self.intercept + 0.3 * X["x"].to_numpy(), np.zeros(len(g))
        for name, (codes, covariate, sd) in effects.items():
            if name in self.random:
                eta = eta + covariate * rng.normal(0, sd, codes.max() + 1)[codes]
                variance += (covariate * sd) ** 2
        _, _, sample, mean = LAWS[self.law]
        return X, sample(rng, eta), mean(eta), variance

    def covered(self, rng):
        """Whether each 95% interval holds the truth, or each test accepts it; NaN if none."""
        X, y, means, variance = self.draw(rng)
        estimator, options, _, mean = LAWS[self.law]
        model = estimator(formula=f"x + arm + {self.random}", **options)
        nodes, weights = special.roots_hermitenorm(30)
        eta = self.intercept + 0.3 * X["x"].to_numpy() + np.outer(nodes, np.sqrt(variance))
        average = np.average(mean(eta).mean(axis=1), weights=weights)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table, plain = (model.fit(X, y).summary(), model.summary("model"))
            table, plain = table.droplevel(0), plain.droplevel(0)
            intervals = {
                '"model", between': (plain.loc["arm_b"], 0),
                "between": (table.loc["arm_b"], 0),
                "within": (table.loc["x"], 0.3),
                "mean": (model.marginal_means(X, "arm").iloc[0], average),
                "contrast": (model.marginal_means(X, "arm", "pairwise").iloc[0], 0),
            }
            ends = {
                name: (row["ci_low"], row["ci_high"], at) for name, (row, at) in intervals.items()
            }
            ends["known group"] = (*model.predict_mean_interval(X[:1])[0], means[0])
            pvalues = {
                "Wald": model.term_tests()["pvalue"].iloc[1],
                "likelihood ratio": model.term_tests(X, y, "lr")["pvalue"].iloc[1],
            }
        ends |= {name: (0.05, 1, pvalue) for name, pvalue in pvalues.items()}
        found = {
            name: np.nan if np.isnan(each).any() else 1.0 * (each[0] <= each[2] <= each[1])
            for name, each in ends.items()
        }
        found["power within"] = table.loc["x", "pvalue"] < 0.05
        found['"model", power within'] = plain.loc["x", "pvalue"] < 0.05
        found["warned"] = any("has only" in str(each.message) for each in caught)
        return found


DESIGNS = {
    "6 groups": Design(),
    "no variance": Design(sd=0),
    "sd 0.2": Design(sd=0.2),
    "sd 1.2": Design(sd=1.2),
    "sizes 3 to 60": Design(sizes=(3, 60)),
    "12 groups": Design(n_groups=12),
    "40 groups": Design(n_groups=40, sizes=(5, 5)),
    "4 arms, 8 groups": Design(n_groups=8, n_arms=4),
    "80% zeros": Design(sizes=(30, 30), intercept=-1.7),
    "random slopes": Design(random="(x | g)"),
    "nested": Design(random="(1 | g / plot)"),
    "crossed": Design(random="(1 | g) + (1 | day)"),
    "negative binomial": Design("negative binomial"),
    "inflated Poisson": Design("inflated Poisson"),
    "binary": Design("binary", sizes=(30, 30), sd=1, intercept=-1),
    "ordinal": Design("ordinal", sizes=(20, 20), sd=1),
    "two-part gamma, groups of 5": Design("two-part gamma", sizes=(5, 5)),
}


def few_groups(designs=DESIGNS, n_runs=400):
    """In percent, among the runs that give an answer."""
    rows = {}
    for name, design in designs.items():
        rng = np.random.default_rng(0)
        rows[name] = pd.DataFrame([design.covered(rng) for _ in range(n_runs)]).mean()
    return (100 * pd.DataFrame(rows).T).round(1)


if __name__ == "__main__":
    run_parts(coverage, few_groups, variance_test)
