"""Plots of the indicator path and of cross-validated fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from ._steps import find_step
from ._style import COLORS, drawing, rows_size, set_x_labels
from ._text import tick_labels


def plot_indicator_path(path: pd.DataFrame, ax: Any = None) -> Any:
    """Plot the indicator against the number of top factors.

    Parameters
    ----------
    path : DataFrame
        The result of `skzi.model_selection.indicator_path`.
    ax : matplotlib Axes, default=None
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(path, pd.DataFrame) or "indicator" not in path:
        raise TypeError("path must be the table that indicator_path returns.")
    with drawing(ax, (max(5.6, 0.28 * len(path)), 3.6)) as ax:
        ax.plot(path.index, path["indicator"], "o-", color=COLORS[0], label="all rows")
        if "test_mean" in path:
            mean, sd = path["test_mean"], path["test_std"]
            ax.plot(path.index, mean, "s--", color=COLORS[1], label="held out, mean ± sd")
            ax.fill_between(path.index, mean - sd, mean + sd, color=COLORS[1], alpha=0.2, lw=0)
            ax.legend()
        labels = tick_labels(f"{name} ({k})" for k, name in path["factor"].items())
        set_x_labels(ax, path.index, labels, room=60)
        ax.set(xlabel="last factor added (number of factors)", ylabel="indicator")
    return ax


def plot_coefficient_stability(fitted: Any, ax: Any = None) -> Any:
    """Plot each coefficient's spread over folds, and how many folds had it.

    Parameters
    ----------
    fitted : dict or list
        The result of ``cross_validate(..., return_estimator=True)``, or fitted estimators or
        Pipelines that end in a skzi regressor.
    ax : matplotlib Axes, default=None
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib Axes
    """
    if isinstance(fitted, Mapping):
        if "estimator" not in fitted:
            raise ValueError("Call cross_validate with return_estimator=True.")
        fitted = fitted["estimator"]
    models = [
        find_step(model, RegressorMixin, "n_features_in_", "a skzi regressor") for model in fitted
    ]
    if not models or not all(hasattr(model, "coef_names_") for model in models):
        raise TypeError("fitted must hold fitted skzi regressors, one per fold.")
    coefs = pd.DataFrame([dict(zip(m.coef_names_, m.coef_, strict=True)) for m in models])
    coefs = coefs[coefs.median().sort_values().index]
    with drawing(ax, rows_size(coefs.shape[1])) as ax:
        rows = np.arange(coefs.shape[1])
        low, lower, median, upper, high = coefs.quantile([0, 0.25, 0.5, 0.75, 1]).to_numpy()
        ax.axvline(0, color=COLORS[-1], lw=0.8)
        ax.hlines(rows, low, high, color=COLORS[0], lw=1)
        ax.hlines(rows, lower, upper, color=COLORS[0], lw=5)
        ax.plot(median, rows, "o", color=COLORS[1], ms=4)
        ax.set_yticks(rows, tick_labels(f"{name} ({n})" for name, n in coefs.count().items()))
        ax.set(
            xlabel="coefficient: median, quartiles and range",
            ylabel=f"term (in how many of {len(models)} folds)",
            ylim=(-0.6, len(rows) - 0.4),
        )
    return ax
