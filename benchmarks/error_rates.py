"""Error rate and power of the tests at a level of 5%, and coverage of intervals, in percent."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import skzi
from benchmarks.common import rate, run_parts
from skzi.datasets import make_zero_inflated_counts
from skzi.stats import block_permutation_test, fit_zip, vuong_test, zero_inflation_test


def study(tests, repeats, columns=("no effect", "effect")):
    """Each test maps (effect is present, rng) to a p-value, or to the smallest adjusted one."""
    rng = np.random.default_rng(3)
    rows = {
        name: [rate([test(effect, rng) <= 0.05 for _ in range(repeats)]) for effect in (0, 1)]
        for name, test in tests.items()
    }
    return pd.DataFrame(rows, index=columns).T


def levels():
    """300 rows in 15 blocks; the share of non-zeros is 15%, or 30% in one of three levels."""

    def test(pairwise, **options):
        def run(effect, rng):
            level = rng.integers(3, size=300)
            y = rng.random(300) * (rng.random(300) < 0.15 * (1 + effect * (level == 0)))
            groups = None if "scheme" in options else np.arange(300) // 20
            X = pd.DataFrame({"level": pd.Categorical(level)})
            result = block_permutation_test(
                X, y, groups, n_permutations=599, pairwise=pairwise, random_state=rng, **options
            )
            return result.pairwise["pvalue_adjusted"].min() if pairwise else result.pvalue[0]

        return run

    tests = {
        "categorical factor, mean": test(False),
        "categorical factor, rank": test(False, discrete_statistic="rank"),
        "categorical factor, free scheme": test(False, scheme="free"),
        "any pair of levels (Holm)": test(True),
    }
    return study(tests, 1000)


def models():
    """300 rows; the effect is 5% structural zeros, or a coefficient of 0.1."""

    def inflation(coef=(0.5,), **options):
        def run(effect, rng):
            X, y = make_zero_inflated_counts(
                300, rate=2, coef=coef, zero_inflation=0.05 * effect, random_state=rng
            )
            return zero_inflation_test(y, X, random_state=rng, **options).pvalue

        return run

    def wald(model, **options):
        def run(effect, rng):
            X, y = make_zero_inflated_counts(300, coef=[0.1 * effect], random_state=rng, **options)
            table = model.fit(X, y).summary()
            return table["pvalue"][table.index.get_level_values(-1) == "x0"].iloc[0]

        return run

    def vuong(effect, rng):
        # Each model knows one of two covariates; they are equally good when those weigh the same.
        coef = [0.3 + 0.1 * effect, 0.3]
        X, y = make_zero_inflated_counts(300, coef=coef, random_state=rng)
        fits = [skzi.ZIPoissonEM(count_features=[j], zero_features=[]).fit(X, y) for j in (0, 1)]
        return vuong_test(*fits, X, y).pvalue

    quick = {
        "zero inflation, no covariates": inflation([0], count_features=[]),
        "zero inflation, one count covariate": inflation(),
        "zero inflation, three count covariates": inflation([0.5, -0.3, 0]),
        "Vuong": vuong,
        "Wald, ZIPoissonEM": wald(skzi.ZIPoissonEM()),
        "Wald, ZINegativeBinomialEM": wald(skzi.ZINegativeBinomialEM(), theta=3),
        "Wald, HurdleRegressor": wald(skzi.HurdleRegressor()),
        "Wald, NegativeBinomialRegressor": wald(
            skzi.NegativeBinomialRegressor(), theta=3, zero_inflation=0
        ),
        "Wald, OrdinalProbit": wald(skzi.OrdinalProbit()),
    }
    slow = {"zero inflation, bootstrap": inflation(zero_features=[0], n_bootstrap=19)}
    return pd.concat([study(quick, 2000), study(slow, 400)])


def sparse_table(effect, rng):
    """4 x 4, 60 rows, margins (0.6, 0.25, 0.1, 0.05); the effect copies 30% of one column."""
    X = rng.choice(4, (60, 2), p=[0.6, 0.25, 0.1, 0.05])
    X[:, 1] = np.where(rng.random(60) < 0.3 * effect, X[:, 0], X[:, 1])
    return stats.contingency.crosstab(*X.T).count


def table_with_rare_levels(effect, rng):
    """10 x 10, 200 rows, margins as 1 / level^2; the effect links the two commonest levels."""
    shares = 1 / np.arange(1, 11) ** 2
    X = rng.choice(10, (200, 2), p=shares / shares.sum())
    linked = (X < 2).all(axis=1) & (rng.random(200) < 0.5 * effect)
    X[:, 1] = np.where(linked, X[:, 0], X[:, 1])
    return stats.contingency.crosstab(*X.T).count


def table_study(make_table, repeats):
    """Every test sees the same tables. The two peers of the global test use SciPy's draws."""
    rng, columns = np.random.default_rng(3), {}

    def fit(counts, **options):
        model = skzi.LocalAssociation(n_permutations=999, random_state=rng, **options)
        return model.fit_table(counts)

    for effect, column in enumerate(["no effect", "effect"]):
        pvalues = []
        for _ in range(repeats):
            counts = make_table(effect, rng)
            law = stats.random_table(counts.sum(axis=1), counts.sum(axis=0))
            drawn = np.concatenate([counts[None], law.rvs(999, random_state=rng)])
            pearson = (drawn**2 / law.mean()).sum(axis=(1, 2))
            ratio = special.xlogy(drawn, drawn).sum(axis=(1, 2))
            default, papers = fit(counts), fit(counts, alternative="absolute")
            maxt, chi2 = fit(counts, correction="maxt"), fit(counts, method="chi2")
            pvalues.append(
                {
                    "any cell, default (exact, BH)": default.pvalues_adjusted_.min(),
                    "any cell, permutation, BH": stats.false_discovery_control(maxt.pvalues_).min(),
                    "any cell, permutation, max-T": maxt.pvalues_adjusted_.min(),
                    "any cell, absolute, BH": papers.pvalues_adjusted_.min(),
                    "any cell, chi2, BH": chi2.pvalues_adjusted_.min(),
                    "whole table, default": default.global_pvalue_,
                    "whole table, Pearson permuted": np.mean(pearson >= pearson[0] - 1e-9),
                    "whole table, likelihood ratio permuted": np.mean(ratio >= ratio[0] - 1e-9),
                    "whole table, absolute": papers.global_pvalue_,
                    "whole table, chi2": chi2.global_pvalue_,
                }
            )
        columns[column] = (pd.DataFrame(pvalues) <= 0.05).apply(rate)
    return pd.DataFrame(columns)


def tables():
    """Local association in sparse tables."""
    studies = {
        "4 x 4": table_study(sparse_table, 1000),
        "rare levels": table_study(table_with_rare_levels, 150),
    }
    return pd.concat(studies)


def coverage():
    """95% intervals of a zero-inflated Poisson model of 500 rows."""
    rng, covered = np.random.default_rng(4), []
    truth = np.array([np.log(3), 0.5, -0.3, special.logit(0.3), 0, 0.8])
    targets = np.r_[truth, 3 * 0.7, 3, 0.3]
    for _ in range(2000):
        X, y = make_zero_inflated_counts(coef=truth[1:3], zero_coef=truth[4:], random_state=rng)
        model = skzi.ZIPoissonEM().fit(X, y)
        plain = fit_zip(make_zero_inflated_counts(coef=[0], random_state=rng)[1])
        ends = model.summary()[["ci_low", "ci_high"]]
        mean = model.predict_mean_interval([[0, 0]])
        low, high = np.vstack([ends, mean, plain.rate_interval, plain.zero_inflation_interval]).T
        covered.append((low <= targets) & (targets <= high))
    names = [*map(" ".join, ends.index), "mean", "fit_zip rate", "fit_zip inflation"]
    return pd.Series(map(rate, np.transpose(covered)), names)


if __name__ == "__main__":
    # Boundary fits and sparse tables are the point here.
    warnings.simplefilter("ignore", skzi.SkziWarning)
    run_parts(levels, models, coverage, tables)
