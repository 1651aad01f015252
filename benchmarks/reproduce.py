"""Each paper's published numbers beside ours."""

import functools

import pandas as pd
from sklearn.preprocessing import minmax_scale

import skzi
from benchmarks.common import run_parts
from benchmarks.published import FACTORS, S3_EFFECTS, factors_and_response, load
from skzi.metrics import spearman_indicator
from skzi.stats import block_permutation_test, fit_zip

TABLE_4 = [-5.05, -9.94, -5.58, -2.75, -2.06, 0.37, -0.62, -0.34, -1.3, 5.73]


def indicator(name):
    X, y = factors_and_response(name)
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
    yield "equine indicator, 3 factors", 0.28, indicator("equine_3")

    covid = load("covid")
    X, y = covid.filter(like="_diff"), covid["proba"]
    test = block_permutation_test(X, y, covid["ID.recep"], random_state=0)
    yield "COVID-19 factors, two-sided", 14, (test.pvalue <= 0.05).sum()
    index = minmax_scale(X[FACTORS["covid_10"]]) @ TABLE_4
    yield "indicator at Table 4", 0.71, spearman_indicator(y, index)
    yield "indicator, 10 factors", 0.71, indicator("covid_10")
    yield "indicator, 14 factors", 0.81, indicator("covid_14")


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
    table = table.loc["coef"]
    found = (table["ci_low"] > 0) | (table["ci_high"] < 0)
    real = X.columns.isin(S3_EFFECTS)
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


def beside(paper):
    @functools.wraps(paper)
    def table():
        rows = pd.DataFrame(paper(), columns=[paper.__name__, "published", "skzi"])
        return rows.set_index(paper.__name__).map("{:.7g}".format)

    return table


if __name__ == "__main__":
    run_parts(*map(beside, (ribaud, roberts, valle, martin_ducher)))
    print("docs/r-users.md explains the differences.")
