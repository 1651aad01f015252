"""The paper's 90/10 comparison on the COVID-19 data, every model scored by the signed indicator."""

import warnings

import pandas as pd
from scipy.stats import rankdata
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

from benchmarks.common import run_parts
from benchmarks.published import FACTORS, load
from skzi import BlockPermutationSelector, SpearmanIndicatorRegressor
from skzi.metrics import spearman_indicator
from skzi.model_selection import ZeroStratifiedShuffleSplit


def fit_all(X, y):
    # The tree has the leaf sizes of R's rpart; a fully grown one is shown beside it.
    pruned = DecisionTreeRegressor(min_samples_split=20, min_samples_leaf=7, random_state=0)
    return {
        "SpearmanIndicatorRegressor": SpearmanIndicatorRegressor(random_state=0).fit(X, y),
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


if __name__ == "__main__":
    run_parts(compare)
