"""Ribaud et al.'s workflow on their simulation."""

import importlib.util
from typing import Any

import pandas as pd
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

from .. import BlockPermutationSelector, SpearmanIndicatorRegressor, plots
from ..datasets import make_proportions
from ..model_selection import ZeroStratifiedShuffleSplit, indicator_path

FIGURE = "skzi-demo.png"


def run() -> None:
    X, y = make_proportions(random_state=0)
    print(f"{len(y)} pairs, {(y == 0).mean():.0%} zeros. X1-X5 and F1-F5 drive the response.\n")
    selector = BlockPermutationSelector(block="receiver", random_state=0)
    # Smoothing spares each of the 100 folds the slowest stage of the search.
    model = make_pipeline(selector, SpearmanIndicatorRegressor(smoothing=0.1)).fit(X, y)
    shown = ["kind", "effect", "pvalue", "pvalue_adjusted", "selected"]
    print(selector.summary()[shown].round(4).to_string())
    print(f"\nIndicator on the {len(model[-1].feature_names_in_)} selected factors: ", end="")
    print(f"{model[-1].indicator_:.3f}", flush=True)

    cv = ZeroStratifiedShuffleSplit(n_splits=100, test_size=0.1, random_state=0)
    folds = cross_validate(model, X, y, cv=cv, return_estimator=True, return_train_score=True)
    scores = pd.DataFrame({"train": folds["train_score"], "test": folds["test_score"]})
    print("\n100-fold 90/10 validation, with the selection inside each fold:")
    print(scores.describe().T.drop(columns="count").round(3).to_string())

    if importlib.util.find_spec("matplotlib") is None:
        print("\nInstall matplotlib to get the figure too.")
    else:
        _save_figure(X, y, model, folds)


def _save_figure(X: pd.DataFrame, y: pd.Series, model: Any, folds: Any) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 5), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=[1, 1.3, 1])
    plots.plot_pvalues(model, ax=left)
    plots.plot_indicator_path(indicator_path(X, y, estimator=model), ax=middle)
    plots.plot_coefficient_stability(folds, ax=right)
    try:
        figure.savefig(FIGURE, dpi=100)
    except OSError as error:
        print(f"\nCould not save {FIGURE}: {error.strerror}.")
    else:
        print(f"\nSaved {FIGURE}")
