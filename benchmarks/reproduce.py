"""Each paper's published numbers beside ours."""

import pandas as pd
from sklearn.preprocessing import minmax_scale

import skzi
from benchmarks.common import load
from benchmarks.validation import COVID_10
from skzi.metrics import spearman_indicator
from skzi.stats import block_permutation_test, fit_zip

TABLE_4 = [-5.05, -9.94, -5.58, -2.75, -2.06, 0.37, -0.62, -0.34, -1.3, 5.73]


def indicator(X, y):
    return skzi.SpearmanIndicatorRegressor(random_state=0).fit(X, y).indicator_


def ribaud():
    equine = load("equine").astype(dict.fromkeys(["SameYard", "SameSex", "DiffAge"], "category"))
    table_3 = {
        "SameYard": (0.033, 0),
        "SameSex": (0.009, 0.009),
        "DiffAge": (0.001, 0.637),
        "DistYard": (0.05, 0),
    }
    test = block_permutation_test(
        equine[list(table_3)], equine["weight"], equine["ID.recep"], random_state=0
    )
    for j, (name, (statistic, pvalue)) in enumerate(table_3.items()):
        yield f"equine {name}: T", statistic, test.statistic[j]
        yield f"equine {name}: p", pvalue, test.pvalue[j]
    three = equine[["SameYard", "SameSex", "DistYard"]].dropna()
    yield "equine indicator, 3 factors", 0.28, indicator(three, equine["weight"][three.index])

    covid = load("covid")
    X, y = covid.filter(like="_diff"), covid["proba"]
    test = block_permutation_test(X, y, covid["ID.recep"], random_state=0)
    yield "COVID-19 factors, two-sided", 14, (test.pvalue <= 0.05).sum()
    ten = [f"{name}_diff" for name in COVID_10.split()]
    four = ["avghumidity_diff", "obesity_diff", "pop_male_65_up_diff", "physicians_per_1K_diff"]
    yield "indicator at Table 4", 0.71, spearman_indicator(y, minmax_scale(X[ten]) @ TABLE_4)
    yield "indicator, 10 factors", 0.71, indicator(X[ten], y)
    yield "indicator, 14 factors", 0.81, indicator(X[ten + four], y)


def roberts():
    """The paper prints no estimates, so these stand beside R's pscl."""
    data = load("biochemists")
    plain = fit_zip(data["art"])
    yield "rate (pscl)", 2.133772, plain.rate
    yield "zero inflation (pscl)", 0.206618, plain.zero_inflation
    model = skzi.ZIPoissonEM().fit(data.drop(columns="art"), data["art"])
    yield "log-likelihood with covariates (pscl)", -1604.772853, model.loglik_


def valle():
    data = load("valle_negbin")
    X, y = data.drop(columns="y"), data["y"]
    yield "S1 ordinal log-likelihood", -943.901, skzi.OrdinalProbit().fit(X, y).loglik_
    yield "S1 negative binomial", -945.8729, skzi.NegativeBinomialRegressor().fit(X, y).loglik_
    data = load("valle_poisson")
    X = data.drop(columns="y")
    table = skzi.OrdinalProbitGibbs(random_state=0).fit(X, data["y"]).summary()
    table = table.loc["coef"] if table.index.nlevels > 1 else table.loc[X.columns]
    found = (table["ci_low"] > 0) | (table["ci_high"] < 0)
    real = X.columns.isin([f"cov{j}" for j in (6, 7, 11, 14, 27, 38, 43, 46)])
    yield "S3 true effects found", 8, found[real].sum()
    yield "S3 nulls left out", 47, (~found[~real]).sum()


def martin_ducher():
    for name, cut, published in ("trial", 0.1, 0.509652), ("trial_half_resistant", 0.05, 0.495465):
        data = load(name)
        model = skzi.LocalAssociation(
            columns=["drug", "postbiom"], bins={"postbiom": [0, 0.7, 1]}, method=None
        ).fit(data)
        subgroups = model.subgroups(data, "resistance", thresholds=(-cut, cut))
        yield f"{name}: subgroups' global Z", published, subgroups.global_association_


if __name__ == "__main__":
    papers = {
        "Ribaud et al.": ribaud,
        "Roberts": roberts,
        "Valle et al.": valle,
        "Martin and Ducher": martin_ducher,
    }
    for title, paper in papers.items():
        table = pd.DataFrame(paper(), columns=[title, "published", "skzi"]).set_index(title)
        print(table.to_string(float_format="{:.7g}".format), end="\n\n")
    print("docs/departures.md explains the differences.")
