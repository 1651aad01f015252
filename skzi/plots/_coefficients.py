"""The plot of a regressor's coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.table import Table
from .._input.vectors import read_weights
from .._regression.intervals import tails
from .._runtime.messages import listed
from .._runtime.params import check_bool, check_int
from ..model_selection.bootstrap_result import IndicatorBootstrapResult
from ._averages import refuse_cov_type
from ._steps import last_step
from ._style import drawing, legend_above, plain_log_ticks, rows_size, series_style, set_row_labels
from ._terms import Terms, bootstrap_terms, read_terms, term_spreads
from ._text import tick_labels

_NUMBERS = ["coef", "ci_low", "ci_high"]
# By part, what its coefficients stand for, and what their exponentials do.
_MEANINGS = {
    "coef": ("estimate", "estimate"),
    "count": ("log rate", "rate ratio"),
    "zero": ("log odds of zero", "odds ratio of zero"),
    "one": ("log odds of one", "odds ratio of one"),
}
# A ratio beyond exp(±this) is off the scale.
_MAX_LOG_RATIO = 25


def plot_coefficients(
    fitted: Any,
    ax: Any = None,
    *,
    cov_type: str = "auto",
    coverage: float = 0.95,
    intercept: bool = False,
    ratios: bool = False,
    standardize: bool = False,
    X: Any = None,
    sample_weight: Any = None,
    parts: Any = None,
    terms: Any = None,
    max_terms: int | None = 60,
) -> Any:
    """Plot a regressor's coefficients with their intervals, one marker for each part.

    A term that is redundant, or that the data do not bound, gets a note instead of a marker. One
    that has an estimate but no error under `cov_type` gets a hollow marker.

    Parameters
    ----------
    fitted : fitted regressor or IndicatorBootstrapResult
        A skzi regressor, or a pipeline or search that ends in one. `SpearmanIndicatorRegressor`
        has no intervals, but the result of `bootstrap_indicator` has.
    ax : matplotlib Axes, default=None
        Where to draw.
    cov_type, coverage
        As for the model's ``summary``.
    intercept : bool, default=False
        Whether to show the intercepts. They are shown anyway if there is nothing else.
    ratios : bool, default=False
        Show exp(coef) on a logarithmic axis, for the parts that the model's ``ratios`` lists.
    standardize : bool, default=False
        Multiply each coefficient by the standard deviation of its term, dummies included, so
        that terms in different units can be compared.
    X : array-like or frame of shape (n_samples, n_features), default=None
        The rows whose standard deviations `standardize` uses, usually the training data.
        `OrdinalProbitGibbs` keeps its own.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of those rows.
    parts : str or list of str, default=None
        The parts to show, such as "count" or "zero"; by default all but the cutpoints.
    terms : str or list of str, default=None
        The terms to show, in this order. A factor's name stands for all its levels.
    max_terms : int or None, default=60
        Beyond this many terms, show those that are farthest from zero for their intervals.

    Returns
    -------
    matplotlib Axes
    """
    for name, value in (("intercept", intercept), ("ratios", ratios), ("standardize", standardize)):
        check_bool(name, value)
    tails(coverage)
    if not standardize and (X is not None or sample_weight is not None):
        raise ValueError("X and sample_weight serve only to standardize. Set standardize=True.")
    if standardize and intercept:
        raise ValueError("An intercept has no spread, so standardize=True cannot show it.")
    if isinstance(fitted, IndicatorBootstrapResult):
        model, found = fitted, _read_bootstrap(fitted, cov_type, coverage, standardize, ratios)
        table = found.table
    else:
        step = last_step(fitted)
        model, found = step.estimator, read_terms(step, cov_type, coverage)
        table = found.table
        if standardize:
            if X is None and sample_weight is not None:
                raise ValueError("sample_weight needs the X whose rows it weighs.")
            weights = None if X is None else read_weights(sample_weight, Table.without_columns(X))
            spreads = term_spreads(model, None if X is None else step.transform(X), weights)
            table = table[~table["is_intercept"]].copy()
            table[_NUMBERS] = table[_NUMBERS].mul(spreads, axis=0)
            table.loc[(spreads == 0) & (table["note"] == ""), "note"] = "constant in X"
    all_parts = list(dict.fromkeys(table["part"]))
    table = _choose_parts(table, parts, _parts_with_ratios(model) if ratios else all_parts)
    if terms is not None:
        table = _choose_terms(table, terms)
    elif not intercept and not table["is_intercept"].all():
        table = table[~table["is_intercept"]]
    if table.empty:
        raise ValueError("The model has no coefficients to show.")
    absent = _parts_without_estimates(table)
    table = table[~table["part"].isin(list(absent))]
    n_terms = table["term"].nunique()
    names = _leading_terms(table, max_terms)
    table = table[table["term"].isin(names)]
    row_height = max(0.24, 0.15 * table["part"].nunique() + 0.04 * (table["note"] != "").any())
    with drawing(ax, rows_size(len(names), row_height)) as ax:
        _draw(ax, table, names, all_parts, ratios, has_intervals=bool(found.interval))
        for part, note in absent.items():
            ax.plot([], [], " ", label=f"{part} part: {note}")
        if ax.get_legend_handles_labels()[1] != ["estimate"]:
            legend_above(ax)
        quantity = "ratio" if ratios else found.quantity
        quantity += " per standard deviation" if standardize else ""
        ax.set_xlabel(f"{quantity}, with {found.interval}" if found.interval else quantity)
        ax.set_ylabel("term" if len(names) == n_terms else f"{len(names)} of {n_terms} terms")
    return ax


def _read_bootstrap(
    result: IndicatorBootstrapResult,
    cov_type: str,
    coverage: float,
    standardize: bool,
    ratios: bool,
) -> Terms:
    refuse_cov_type(result, cov_type)
    if standardize or ratios:
        raise ValueError(
            "standardize and ratios do not apply to the result of bootstrap_indicator, whose "
            "weights are those of columns scaled to their ranges. See its ratios method."
        )
    if coverage not in (0.95, result.confidence_level):
        raise ValueError(
            "Set the level of these intervals by bootstrap_indicator's confidence_level."
        )
    return bootstrap_terms(result)


def _parts_with_ratios(model: Any) -> list[str]:
    labels = [
        names.label for names in getattr(model, "_part_names", {}).values() if names.has_ratios
    ]
    if not labels:
        raise ValueError(
            f"The coefficients of {type(model).__name__} are not logs of ratios. Leave ratios at "
            "False, or use a model with a log or logit link."
        )
    return labels


def _choose_parts(table: pd.DataFrame, parts: Any, allowed: list[str]) -> pd.DataFrame:
    allowed = [part for part in dict.fromkeys(table["part"]) if part in allowed]
    chosen = allowed if parts is None else [parts] if isinstance(parts, str) else list(parts)
    if unknown := [part for part in chosen if part not in allowed]:
        raise ValueError(f"parts names {unknown[0]!r}, but can name only {listed(allowed)} here.")
    return table[table["part"].isin(chosen)]


def _choose_terms(table: pd.DataFrame, terms: Any) -> pd.DataFrame:
    chosen: list[Any] = []
    for name in [terms] if np.ndim(terms) == 0 else terms:
        matches = table.index[(table["term"] == str(name)) | (table["group"] == str(name))]
        if matches.empty:
            known = listed(list(dict.fromkeys(table["term"])), 30)
            raise ValueError(f"terms names the unknown term {name!r}. The terms are {known}.")
        chosen += list(matches)
    return table.loc[list(dict.fromkeys(chosen))]


def _parts_without_estimates(table: pd.DataFrame) -> dict[str, str]:
    """By part, the one note that all its terms have, if another part leaves something to draw."""
    if (table["note"] != "").all():
        return {}
    notes = table.groupby("part", sort=False)["note"].unique()
    return {str(part): found[0] for part, found in notes.items() if len(found) == 1 and found[0]}


def _leading_terms(table: pd.DataFrame, max_terms: int | None) -> list[str]:
    """The terms to show, in the table's order."""
    names = list(dict.fromkeys(table["term"]))
    if max_terms is None:
        return names
    check_int("max_terms", max_terms, 1)
    widths = table["ci_high"] - table["ci_low"]
    strength = table["coef"].abs() / (widths.where(widths > 0) if widths.notna().any() else 1)
    strength = strength.where(table["note"] == "").groupby(table["term"], sort=False).max()
    leading = set(strength.sort_values(ascending=False, kind="stable").index[:max_terms])
    return [name for name in names if name in leading]


def _limits(table: pd.DataFrame, largest: float) -> np.ndarray:
    """The ends of the axis. A vast interval runs off them, or it would crush all the others."""
    table = table[table["coef"].abs() <= largest]
    coef = np.append(table["coef"], 0)
    widths = (table["ci_high"] - table["ci_low"]).dropna()
    reach = 2 * max(np.ptp(coef), widths.median() if len(widths) else 0)
    ends = np.append(table[["ci_low", "ci_high"]].dropna(), coef)
    ends = np.clip(ends, max(coef.min() - reach, -largest), min(coef.max() + reach, largest))
    return np.array([ends.min(), ends.max()]) + np.array([-0.05, 0.05]) * (np.ptp(ends) or 10)


def _draw(
    ax: Any,
    table: pd.DataFrame,
    names: list[str],
    all_parts: list[str],
    ratios: bool,
    has_intervals: bool,
) -> None:
    parts = [part for part in all_parts if part in set(table["part"])]
    # The parts that share a term stand side by side in its row.
    table = table.iloc[np.argsort(table["part"].map(parts.index).to_numpy(), kind="stable")]
    by_term = table.groupby("term")["part"]
    offsets = (by_term.cumcount() - (by_term.transform("size") - 1) / 2) * 0.72 / len(parts)
    table = table.assign(at=table["term"].map({name: k for k, name in enumerate(names)}) + offsets)
    limits = _limits(table[table["note"] == ""], _MAX_LOG_RATIO if ratios else np.inf)
    if ratios:
        too_far = (table["coef"].abs() > _MAX_LOG_RATIO) & (table["note"] == "")
        table.loc[too_far, "note"] = "off the scale: try standardize=True"
        table[_NUMBERS] = np.exp(table[_NUMBERS].clip(-_MAX_LOG_RATIO, _MAX_LOG_RATIO))
        ax.set_xscale("log")
    hollow = []
    for part in parts:
        rows = table[(table["part"] == part) & (table["note"] == "")]
        color, marker, _ = series_style(all_parts.index(part))
        bare = rows["ci_low"].isna() & has_intervals
        full, style = rows[~bare], {"marker": marker, "color": color, "markersize": 5, "ls": ""}
        label = _MEANINGS[part][ratios] if part in _MEANINGS else f"{part} part"
        ax.hlines(full["at"], full["ci_low"], full["ci_high"], color=color)
        ax.plot(full["coef"], full["at"], label=label, **style)
        hollow += [(rows[bare], style)] if bare.any() else []
    for number, (rows, style) in enumerate(hollow):
        label = "no standard error" if number == 0 else "_nolegend_"
        ax.plot(rows["coef"], rows["at"], markerfacecolor="white", label=label, **style)
    ax.axvline(1 if ratios else 0, color="black", linewidth=0.8, zorder=1)
    for row in range(1, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.955", linewidth=0, zorder=0)
    for row in table[table["note"] != ""].itertuples():
        note = f"{row.part}: {row.note}" if len(parts) > 1 else row.note
        color = series_style(all_parts.index(row.part))[0]
        style = {"color": color, "va": "center", "fontsize": "x-small", "style": "italic"}
        ax.text(0.01, row.at, note, transform=ax.get_yaxis_transform(), **style)
    ax.set_xlim(np.exp(limits) if ratios else limits)
    if ratios:
        plain_log_ticks(ax.xaxis)
    set_row_labels(ax, tick_labels(names))
