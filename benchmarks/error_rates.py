"""Error rate and power of the tests at a level of 5%, and coverage of intervals, in percent."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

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


def tables():
    """4 x 4, 60 rows, margins (0.6, 0.25, 0.1, 0.05); the effect copies 30% of one column."""

    def test(whole=False, **options):
        def run(effect, rng):
            X = rng.choice(4, (60, 2), p=[0.6, 0.25, 0.1, 0.05])
            X[:, 1] = np.where(rng.random(60) < 0.3 * effect, X[:, 0], X[:, 1])
            model = skzi.LocalAssociation(
                categorical_features=[0, 1], n_permutations=999, random_state=rng, **options
            ).fit(X)
            return model.global_pvalue_ if whole else model.pvalues_adjusted_.min()

        return run

    tests = {
        "any cell, exact, BH": test(method="exact"),
        "any cell, permutation, BH": test(method="permutation"),
        "any cell, permutation, max-T": test(method="permutation", correction="maxt"),
        "any cell, chi2, BH": test(method="chi2"),
        "whole table, permutation": test(True),
        "whole table, chi2": test(True, method="chi2"),
    }
    return study(tests, 1000)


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
