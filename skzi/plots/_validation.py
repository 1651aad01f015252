"""Plots of the indicator path and of cross-validated fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from .._input.columns import to_floats
from .._input.vectors import read_series
from .._runtime.messages import listed
from ._steps import find_step
from ._style import (
    COLORS,
    draw_boxes,
    drawing,
    legend_above,
    rows_size,
    set_row_labels,
    set_x_labels,
)
from ._text import plain, tick_labels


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
        set_x_labels(ax, path.index, labels)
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
    steps = [find_step(m, RegressorMixin, "n_features_in_", "a skzi regressor") for m in fitted]
    models = [step.estimator for step in steps]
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
        ax.plot(median, rows, "o", color="black", markerfacecolor="white", ms=5)
        ax.set_yticks(rows, tick_labels(f"{name} ({n})" for name, n in coefs.count().items()))
        ax.set(
            xlabel="coefficient: median, quartiles and range",
            ylabel=f"term (in how many\nof {len(models)} folds)",
            ylim=(-0.6, len(rows) - 0.4),
        )
    return ax


def plot_scores(
    scores: Any, ax: Any = None, *, metric: str | None = None, reference: Any = None
) -> Any:
    """Plot each model's held-out scores as a box, as in Ribaud et al.'s Figure 7.

    Parameters
    ----------
    scores : dict, DataFrame, array or fitted search
        By the model's name, the result of ``cross_validate`` or of ``cross_val_score``. One such
        result can stand alone. A frame has a column for each model, and a search gives a box for
        each candidate. Scores that are not finite are left out, and counted in the model's label.
    ax : matplotlib Axes, default=None
        Where to draw; a new figure by default.
    metric : str, default=None
        Which scorer to show, if the validation had several. With only one, it names the axis.
    reference : float or dict, default=None
        The score of the fit to all rows: one number, or one for each model that is named.

    Returns
    -------
    matplotlib Axes
    """
    by_model = _scores_by_model(scores, metric)
    names = list(by_model)
    if reference is not None and not isinstance(reference, Mapping | pd.Series):
        reference = dict.fromkeys(names, reference)
    marks = {} if reference is None else dict(reference)
    if unknown := [name for name in marks if name not in by_model]:
        raise ValueError(f"reference names {unknown[0]!r}, but the models are {listed(names)}.")
    finite = [values[np.isfinite(values)] for values in by_model.values()]
    labels = tick_labels(names)
    for k, values in enumerate(by_model.values()):
        if n_lost := len(values) - len(finite[k]):
            labels[k] += f"\n({n_lost} of {len(values)} not finite)"
    with drawing(ax, rows_size(len(names), 0.5)) as ax:
        draw_boxes(ax, finite)
        means = [values.mean() if len(values) else np.nan for values in finite]
        ax.plot(means, range(len(names)), "D", color=COLORS[0], markersize=5, label="mean")
        if marks:
            rows, places = np.array([names.index(name) for name in marks]), list(marks.values())
            style = {"color": COLORS[1], "ls": "--", "label": "fitted and scored on all rows"}
            ax.vlines(np.array(places, dtype=float), rows - 0.45, rows + 0.45, **style)
        set_row_labels(ax, labels)
        ax.set(xlabel=plain(f"held-out {metric or 'score'}"), ylabel="model")
        legend_above(ax)
    return ax


def _scores_by_model(scores: Any, metric: str | None) -> dict[Any, np.ndarray]:
    if hasattr(scores, "cv_results_"):
        scores = _candidates(scores.cv_results_)
    elif hasattr(scores, "fit"):
        raise TypeError(
            "scores must hold results of cross_validate or cross_val_score, or be a fitted search; "
            f"got {type(scores).__name__}."
        )
    elif not isinstance(scores, Mapping | pd.DataFrame) or _is_validation(scores):
        scores = {"": scores}
    found = {}
    for name, values in scores.items():
        if isinstance(values, Mapping | pd.DataFrame):
            values = values[_score_key(values, metric)]
        shown = f"scores[{name!r}]" if name != "" else "scores"
        found[name] = to_floats(read_series(values, shown, None), shown)
    if not any(len(values) for values in found.values()):
        raise ValueError("scores is empty.")
    return found


def _is_validation(scores: Any) -> bool:
    return "fit_time" in scores or "test_score" in scores


def _score_key(result: Any, metric: str | None) -> str:
    """The entry of a result of cross_validate that holds the wanted scores."""
    metrics = [key.removeprefix("test_") for key in result if str(key).startswith("test_")]
    if not metrics:
        raise ValueError("A dict within scores must be a result of cross_validate.")
    if metrics == ["score"] or (metric is None and len(metrics) == 1):
        return f"test_{metrics[0]}"
    if metric not in metrics:
        raise ValueError(f"metric must be one of {listed(metrics)}; got {metric!r}.")
    return f"test_{metric}"


def _candidates(results: Mapping[str, Any]) -> dict[str, dict[str, list[float]]]:
    """A search's results, as if each candidate had gone through cross_validate."""
    found: dict[str, dict[str, list[float]]] = {}
    for k, params in enumerate(results["params"]):
        name = ", ".join(f"{key.rpartition('__')[2]}={value}" for key, value in params.items())
        folds = found[f"{name} ({k})" if name in found else name] = {}
        for key, values in results.items():
            if key.startswith("split"):
                folds.setdefault(key.partition("_")[2], []).append(values[k])
    return found
