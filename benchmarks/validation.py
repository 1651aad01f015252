"""The paper's 90/10 comparison, every model scored by the signed indicator.

The Dirichlet model needs whole blocks, so it is in the parts that hold out a tenth of the blocks.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupShuffleSplit
from sklearn.tree import DecisionTreeRegressor

from benchmarks.common import run_parts
from benchmarks.published import FACTORS, load
from skzi import (
    BlockPermutationSelector,
    SkziWarning,
    SpearmanIndicatorRegressor,
    ZIBetaRegressor,
    ZIDirichletRegressor,
)
from skzi.metrics import continuous_ranked_probability_scorer, spearman_indicator
from skzi.model_selection import ZeroStratifiedShuffleSplit


def fit_all(X, y):
    # The tree has the leaf sizes of R's rpart; a fully grown one is shown beside it.
    pruned = DecisionTreeRegressor(min_samples_split=20, min_samples_leaf=7, random_state=0)
    with warnings.catch_warnings():
        # Some splits separate the zeros.
        warnings.simplefilter("ignore", SkziWarning)
        beta = ZIBetaRegressor(one_features=[]).fit(X, y)
    return {
        "SpearmanIndicatorRegressor": SpearmanIndicatorRegressor(random_state=0).fit(X, y),
        "ZIBetaRegressor": beta,
        "least squares on ranks": LinearRegression().fit(X, rankdata(y)),
        "linear regression": LinearRegression().fit(X, y),
        "tree, leaves of 7 or more": pruned.fit(X, y),
        "tree, fully grown": DecisionTreeRegressor(random_state=0).fit(X, y),
    }


def compare():
    data = load("covid")
    X, y = data.drop(columns=["ID.source", "proba"]), data["proba"]
    selector = BlockPermutationSelector(block="ID.recep", alternative="less", random_state=0)
    fixed = FACTORS["covid_10"]
    rows = []
    for train, test in ZeroStratifiedShuffleSplit(random_state=0).split(X, y):
        selected = list(selector.fit(X.iloc[train], y.iloc[train]).get_feature_names_out())
        for factors, columns in ("selected in each fold", selected), ("fixed covid_10", fixed):
            for name, model in fit_all(X.iloc[train][columns], y.iloc[train]).items():
                with warnings.catch_warnings():
                    # A tree may predict one value for a whole test set, which scores 0.
                    warnings.simplefilter("ignore")
                    scores = [
                        spearman_indicator(y.iloc[part], model.predict(X.iloc[part][columns]))
                        for part in (train, test)
                    ]
                rows.append((factors, name, *scores))
    table = pd.DataFrame(rows, columns=["factors", "model", "train", "test"])
    summary = table.groupby(["factors", "model"], sort=False).agg(
        train=("train", "mean"), test=("test", "mean"), sd=("test", "std"), folds=("test", "count")
    )
    return summary.sort_index(level=0, sort_remaining=False).round(3)


def covid():
    data = load("covid")
    return data[FACTORS["covid_10"]], data["proba"], data["ID.recep"]


def equine():
    """All rows, with an unknown sex as a level: to drop those rows would cut the blocks."""
    data = load("equine")
    sex = {"same sex": data["SameSex"].eq(1), "sex unknown": data["SameSex"].isna()}
    return (
        data[["SameYard", "DistYard"]].assign(**sex).astype(float),
        data["weight"],
        data["ID.recep"],
    )


def validate(X, y, blocks, whole_blocks):
    """Mean test scores over 100 splits. R² is for the models of the mean, and pools the splits."""
    splits = ZeroStratifiedShuffleSplit(random_state=0).split(X, y)
    if whole_blocks:
        splits = GroupShuffleSplit(100, test_size=0.1, random_state=0).split(X, y, blocks)
    rows, predictions, observed = [], {}, []
    for train, test in splits:
        models = fit_all(X.iloc[train], y.iloc[train])
        tables = dict.fromkeys(models, X)
        if whole_blocks:
            name = "ZIDirichletRegressor"
            tables[name] = X.assign(block=blocks)
            models[name] = ZIDirichletRegressor(block="block")
            models[name].fit(tables[name].iloc[train], y.iloc[train])
        observed.append(y.iloc[test])
        for name, model in models.items():
            new, crps = tables[name].iloc[test], np.nan
            predictions.setdefault(name, []).append(model.predict(new))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                indicator = spearman_indicator(y.iloc[test], predictions[name][-1])
            if hasattr(model, "predict_cdf"):
                crps = -continuous_ranked_probability_scorer(model, new, y.iloc[test])
            rows.append((name, indicator, crps))
    by_model = pd.DataFrame(rows, columns=["model", "test", "crps"]).groupby("model", sort=False)
    table = by_model.agg(test=("test", "mean"), sd=("test", "std"), crps=("crps", "mean"))
    for name in table.index.difference(["SpearmanIndicatorRegressor", "least squares on ranks"]):
        table.loc[name, "r2"] = r2_score(
            np.concatenate(observed), np.concatenate(predictions[name])
        )
    return table.round({"test": 3, "sd": 3, "r2": 3, "crps": 5})


def covid_rows():
    return validate(*covid(), whole_blocks=False)


def covid_blocks():
    return validate(*covid(), whole_blocks=True)


def equine_rows():
    return validate(*equine(), whole_blocks=False)


def equine_blocks():
    return validate(*equine(), whole_blocks=True)


if __name__ == "__main__":
    run_parts(compare, covid_rows, covid_blocks, equine_rows, equine_blocks)
