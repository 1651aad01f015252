"""Many responses: error rates and power of the tests, mostly on real tables split at random.

REPEATS in the environment scales the number of runs: 1 is the usual.
"""

import os
import warnings
from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

import skzi
from benchmarks.common import ABSENT, rate, run_parts
from benchmarks.published import load, read_table
from skzi import MultiResponseRegressor, NegativeBinomialRegressor

N_SAMPLES, N_TAXA, N_PLANTED = 100, 500, 40
SPLITS = {"50 and 50": 50, "15 and 85": 15}


def runs(number):
    """A generator for each run."""
    return map(np.random.default_rng, range(round(number * float(os.environ.get("REPEATS", 1)))))


@cache
def all_stool():
    return read_table("hmp_stool_counts.csv.gz").to_numpy()


def stool(rng, n_treated):
    """Random samples and taxa, with two made-up groups."""
    counts = rng.permutation(all_stool())[:N_SAMPLES]
    counts = counts[:, rng.permutation(np.flatnonzero((counts > 0).sum(axis=0) >= 10))[:N_TAXA]]
    return pd.DataFrame({"group": 1 * (np.arange(N_SAMPLES) < n_treated)}), counts


def pvalues(single, X, Y, rng, exposure="total", **options):
    """By part, those of the term "group"."""
    model = MultiResponseRegressor(single, exposure=exposure).fit(X, Y)
    tests = model.term_tests(X, Y, terms="group", random_state=rng, **options)
    return {part: rows["pvalue"].to_numpy() for part, rows in tests.groupby("part", sort=False)}


def wilcoxon(X, Y):
    shares, treated = Y / Y.sum(axis=1, keepdims=True), X["group"] == 1
    return stats.mannwhitneyu(shares[treated], shares[~treated]).pvalue


@cache
def find_ancombc():
    try:
        from skbio.stats.composition import ancombc
    except ImportError:
        return print(f"{ABSENT}scikit-bio 0.7.1 or later")
    return ancombc


def peers(X, Y):
    found = {"Wilcoxon": wilcoxon(X, Y)}
    if ancombc := find_ancombc():
        result = ancombc(pd.DataFrame(Y + 1).rename(columns=str), X, "group")
        table = getattr(result, "result", result)
        found["ANCOM-BC"] = table.xs("group", level=1)["pvalue"].to_numpy(float)
    return found


def summarised(results):
    """From each run's p-values and true effects, by row of the table."""
    rows = {}
    for name, each in results.items():
        columns = defaultdict(list)
        for p, is_true in each:
            p, is_true = p[~np.isnan(p)], is_true[~np.isnan(p)]
            is_found = stats.false_discovery_control(p) <= 0.05
            columns["at 5%"].append(np.mean(p[~is_true] <= 0.05))
            columns["at 0.5%"].append(np.mean(p[~is_true] <= 0.005))
            columns["false finds"].append(np.sum(is_found & ~is_true) / max(is_found.sum(), 1))
            columns["found"].append(np.sum(is_found & is_true) / 100)
        rows[name] = {column: rate(values) for column, values in columns.items()}
    return pd.DataFrame(rows).T


def true_nulls():
    """Percent of true nulls rejected; "false finds" is then the share of runs with any find."""
    laws = {
        "negative binomial": NegativeBinomialRegressor(),
        "Poisson": skzi.PoissonRegressor(),
        "zero-inflated": skzi.ZINegativeBinomialEM(),
        "hurdle": skzi.HurdleRegressor(distribution="negbin"),
    }
    results = defaultdict(list)
    for split, n_treated in SPLITS.items():
        for number, rng in enumerate(runs(60)):
            X, Y = stool(rng, n_treated)
            nothing = np.zeros(Y.shape[1], dtype=bool)
            for name, single in list(laws.items())[: 4 if number % 3 == 0 else 2]:
                for part, p in pvalues(single, X, Y, rng).items():
                    results[split, f"{name}, {part}"].append((p, nothing))
            if number % 3 == 0:
                wald = pvalues(NegativeBinomialRegressor(), X, Y, rng, test="wald")["count"]
                results[split, "negative binomial, Wald"].append((wald, nothing))
    return summarised(results).drop(columns="found")


def compare(results, row, X, Y, is_true, rng):
    ours = {
        "skzi": pvalues(NegativeBinomialRegressor(), X, Y, rng),
        "compositional": pvalues(NegativeBinomialRegressor(), X, Y, rng, compositional=True),
    }
    for name, p in ({name: p["count"] for name, p in ours.items()} | peers(X, Y)).items():
        results[row, name].append((p, is_true))


def planted():
    """Forty taxa keep a fifth of their reads in one group: half of them in each."""
    results = defaultdict(list)
    for split, n_treated in SPLITS.items():
        for rng in runs(60):
            X, Y = stool(rng, n_treated)
            is_true = np.arange(Y.shape[1]) < N_PLANTED
            is_thinned = is_true & (X["group"].to_numpy()[:, None] == np.arange(Y.shape[1]) % 2)
            compare(results, split, X, rng.binomial(Y, np.where(is_thinned, 0.2, 1)), is_true, rng)
    return summarised(results)


def bloom():
    """Forty taxa grow tenfold in one group, and every sample's reads are drawn again."""
    designs = {
        "50 and 50": (50, 0, False),
        "15 and 85": (15, 0, False),
        "the ten largest among them": (50, 10, False),
        "the same, with a tenth of the reads": (50, 10, True),
    }
    results = defaultdict(list)
    for name, (n_treated, n_largest, is_thinned) in designs.items():
        for rng in runs(40):
            X, Y = stool(rng, n_treated)
            is_true = np.arange(Y.shape[1]) < N_PLANTED - n_largest
            is_true[np.argsort(-Y.sum(axis=0) * ~is_true)[:n_largest]] = True
            growth = np.where(np.outer(X["group"], is_true), 10, 1)
            factors = growth / (Y * growth).sum(axis=1, keepdims=True) * Y.sum(axis=1)[:, None]
            if is_thinned:
                Y = rng.binomial(Y, factors / factors.max())
            else:
                Y = rng.multinomial(Y.sum(axis=1), Y * factors / Y.sum(axis=1)[:, None])
            compare(results, name, X, Y, is_true, rng)
    return summarised(results)


def limits():
    """Designs in which the rows are not exchangeable, though no mean depends on the group."""

    def confounded(rng):
        X, Y = stool(rng, 0)
        X["age"] = rng.normal(size=N_SAMPLES)
        X["group"] = 1 * (X["age"] + 0.6 * rng.normal(size=N_SAMPLES) > 0)
        slopes = rng.normal(size=Y.shape[1])
        kept = np.exp(np.outer(X["age"], slopes) - 2 * np.abs(slopes)).clip(max=1)
        return X.assign(reads=Y.sum(axis=1)), rng.binomial(Y, kept)

    def unequal_depth(n_treated, kept):
        def make(rng):
            X, Y = stool(rng, n_treated)
            Y = rng.binomial(Y, np.take(kept, X["group"])[:, None])
            return X.assign(reads=Y.sum(axis=1)), Y

        return make

    def unequal_spread(n_treated, thetas):
        def make(rng):
            X = pd.DataFrame({"group": 1 * (np.arange(N_SAMPLES) < n_treated), "reads": 1})
            theta, mean = np.take(thetas, X["group"])[:, None], np.exp(rng.normal(0.5, 1, N_TAXA))
            return X, rng.negative_binomial(theta, theta / (theta + mean))

        return make

    designs = {
        "a confounder, correlated 0.7 with the group": confounded,
        "15 samples with five times the reads of 85": unequal_depth(15, [0.2, 1]),
        "15 samples with a fifth of the reads of 85": unequal_depth(15, [1, 0.2]),
        "theta 0.5 in 50 samples, 1 in 50": unequal_spread(50, [1, 0.5]),
        "theta 0.5 in 15 samples, 1 in 85": unequal_spread(15, [1, 0.5]),
        "theta 0.25 in 15 samples, 1 in 85": unequal_spread(15, [1, 0.25]),
        "theta 1 in 15 samples, 0.5 in 85": unequal_spread(15, [0.5, 1]),
    }
    results = defaultdict(list)
    for name, make in designs.items():
        for rng in runs(30):
            X, Y = make(rng)
            p = pvalues(NegativeBinomialRegressor(), X, Y, rng, exposure="reads")["count"]
            results[name].append((p, np.zeros(len(p), dtype=bool)))
    return summarised(results).drop(columns="found")


def parts():
    """Zero-inflated counts in which the group acts on one part alone: percent rejected at 5%."""
    results = defaultdict(list)
    for n_rows, acts_on, effect in product((60, 600), ("count", "zero"), (1, 2)):
        for rng in runs(3):
            X = pd.DataFrame({"group": 1 * (np.arange(n_rows) < n_rows / 3)})
            shift = effect * X.to_numpy() * rng.choice([-1, 1], N_TAXA)
            mean = np.exp(rng.normal(1, 0.5, N_TAXA) + shift * (acts_on == "count"))
            chance = special.expit(rng.normal(0, 0.5, N_TAXA) + shift * (acts_on == "zero"))
            Y = rng.poisson(mean) * (rng.random(chance.shape) > chance)
            found = pvalues(skzi.ZIPoissonEM(), X, Y, rng, None, n_permutations=999)
            results[n_rows, acts_on, effect].append(
                {k: np.mean(p <= 0.05) for k, p in found.items()}
            )
    return pd.DataFrame({name: pd.DataFrame(each).apply(rate) for name, each in results.items()}).T


def repeated_measures():
    """Made-up columns on the shares of the hmp2 files, with up to 24 samples of a subject."""
    Y = read_table("hmp2_species.csv.gz")
    samples = read_table("hmp2_samples.csv").loc[Y.index]
    subjects, labels = pd.factorize(samples["participant_id"])
    weeks = samples["week_num"].to_numpy()
    made_up = {
        "a trait of half the subjects": lambda rng: rng.integers(2, size=len(labels))[subjects],
        "a trait of a sixth of them": lambda rng: 1 * (rng.random(len(labels)) < 1 / 6)[subjects],
        "a trait of single samples": lambda rng: rng.integers(2, size=len(subjects)),
        "a spell of eight weeks": lambda rng: (
            1 * (abs(weeks - rng.uniform(0, 50, len(labels))[subjects]) < 4)
        ),
        "a trend in each subject": lambda rng: rng.normal(size=len(labels))[subjects] * weeks,
    }
    given = skzi.ZIBetaRegressor(formula="group"), {"groups": "subject"}
    cases = [(name, "groups given", *given, 25) for name in made_up]
    cases.append(("a trait of half the subjects", "groups ignored", given[0], {}, 5))
    for name, random in (
        ("a trait of half the subjects", "1"),
        ("a trend in each subject", "1 + group"),
    ):
        formula = f"group + ({random} | subject)"
        single = skzi.TwoPartRegressor(distribution="lognormal", formula=formula, zero_formula="1")
        cases.append((name, f"({random} | subject)", single, {}, 5))
    results = defaultdict(list)
    for name, how, single, options, n_runs in cases:
        for rng in runs(n_runs):
            X = pd.DataFrame({"group": made_up[name](rng), "subject": subjects}, Y.index)
            for part, p in pvalues(single, X, Y, rng, None, **options).items():
                if part != "one":
                    results[name, how, part].append((p, np.zeros(len(p), dtype=bool)))
    return summarised(results).drop(columns="found")


def community():
    """Percent of runs that reject at 5%: by the sum, and by the least corrected p-value."""
    spider = load("spider")
    sites, species = spider.iloc[:, :6], spider.iloc[:, 6:].to_numpy()

    def noise_beside(columns):
        return lambda rng: (sites[columns].assign(group=rng.normal(size=len(sites))), species)

    def proxy(rng):
        dryness = stats.zscore(sites["soil.dry"])
        return sites[["soil.dry"]].assign(group=dryness + rng.normal(size=len(sites))), species

    def shifted(kept):
        def make(rng):
            X, Y = stool(rng, 50)
            is_thinned = X["group"].to_numpy()[:, None] == np.arange(Y.shape[1]) % 2
            return X.assign(reads=Y.sum(axis=1)), rng.binomial(Y, np.where(is_thinned, kept, 1))

        return make

    designs = {
        "spiders, a made-up column": (noise_beside([]), 500),
        "spiders, the same beside three real ones": (noise_beside(list(sites)[:3]), 500),
        "spiders, a noisy copy of a real one beside it": (proxy, 500),
        "stool, no effect": (shifted(1.0), 300),
        "stool, every taxon 15% up or down": (shifted(0.85), 50),
        "stool, every taxon 25% up or down": (shifted(0.75), 50),
    }
    rows = {}
    for name, (make, n_runs) in designs.items():
        by_sum, by_least = [], []
        for rng in runs(n_runs):
            X, Y = make(rng)
            single = NegativeBinomialRegressor(exposure="reads" if "reads" in X else None)
            model = MultiResponseRegressor(single).fit(X, Y)
            options = {"terms": "group", "random_state": rng}
            test = model.community_tests(X, Y, n_permutations=999, **options)
            by_sum.append(test["pvalue"].item() <= 0.05)
            by_least.append(model.term_tests(X, Y, **options)["pvalue_adjusted"].min() <= 0.05)
        rows[name] = {"community test": rate(by_sum), "least corrected p-value": rate(by_least)}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(true_nulls, planted, bloom, limits, parts, repeated_measures, community)
