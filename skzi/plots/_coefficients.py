"""Plots of a regressor's coefficients, and of its random effects."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._input.table import Table
from .._input.vectors import read_weights
from .._regression.estimator import LikelihoodRegressor
from .._regression.questions.linear import critical_value, tails
from .._runtime.messages import listed
from .._runtime.params import check_bool, check_int
from ..indicator import SpearmanIndicatorRegressor
from ..model_selection import IndicatorBootstrapResult
from ..ordinal import OrdinalProbitGibbs
from ._regressors import (
    interval_name,
    likelihood_terms,
    refuse_cov_type,
    term_groups,
    term_matrices,
    training_schema,
)
from ._steps import Step, find_step, last_step
from ._style import (
    COLORS,
    drawing,
    legend_above,
    plain_log_ticks,
    rows_size,
    series_style,
    set_row_labels,
)
from ._text import plain, tick_labels

_INDEX = SpearmanIndicatorRegressor, IndicatorBootstrapResult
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
# Beyond this many levels their labels would not be read, and their ranks take their place.
_MOST_LABELS = 60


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
        _check_bootstrap(fitted, coverage, standardize or ratios)
        step = Step(fitted, [])
    else:
        step = last_step(fitted)
    model = step.estimator
    table, interval = _read_terms(step, cov_type, coverage)
    if standardize:
        table = _standardized(table, step, X, sample_weight)
    if isinstance(model, LikelihoodRegressor) and model._estimates.smooths:
        smooths = {(model._part_names[s.part].label, s.name) for s in model._estimates.smooths}
        is_smooth = pd.MultiIndex.from_frame(table[["part", "group"]]).isin(smooths)
        if terms is not None and table["group"][is_smooth].isin(np.ravel(terms)).any():
            raise ValueError("A smooth has no coefficients to show. Draw it with plot_mean_curve.")
        table = table[~is_smooth]
    all_parts = list(dict.fromkeys(table["part"]))
    table = _choose_parts(table, parts, _with_ratios(model, cov_type) if ratios else all_parts)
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
        _draw(ax, table, names, all_parts, ratios, has_intervals=bool(interval))
        for part, note in absent.items():
            ax.plot([], [], " ", label=f"{part} part: {note}")
        if ax.get_legend_handles_labels()[1] != ["estimate"]:
            legend_above(ax)
        quantity = "index weight" if isinstance(model, _INDEX) else "coefficient"
        quantity = "ratio" if ratios else quantity
        quantity += " per standard deviation" if standardize else ""
        ax.set_xlabel(f"{quantity}, with {interval}" if interval else quantity)
        ax.set_ylabel("term" if len(names) == n_terms else f"{len(names)} of {n_terms} terms")
    return ax


def _check_bootstrap(result: IndicatorBootstrapResult, coverage: float, rescaled: bool) -> None:
    if rescaled:
        raise ValueError(
            "standardize and ratios do not apply to the result of bootstrap_indicator, whose "
            "weights are those of columns scaled to their ranges. See its ratios method."
        )
    if coverage not in (0.95, result.confidence_level):
        raise ValueError(
            "Set the level of these intervals by bootstrap_indicator's confidence_level."
        )


def _read_terms(step: Step, cov_type: str, coverage: float) -> tuple[pd.DataFrame, str]:
    """Any regressor's coefficients as one kind of table; and the name of their intervals, if any.

    The table has part, term, group, coef, ci_low, ci_high, is_intercept and note. A group is a
    column of X or a term of a formula. A note says why a coefficient means nothing.
    """
    model, plain_terms = step.estimator, {"is_intercept": False, "note": ""}
    if isinstance(model, LikelihoodRegressor):
        summary = model._summary_in_full(cov_type, coverage)
        table = likelihood_terms(model, summary).assign(group="intercept")
        table.loc[~table["is_intercept"], "group"] = term_groups(model)
        interval = interval_name(coverage, summary.attrs["cov_type"])
    elif isinstance(model, OrdinalProbitGibbs):
        refuse_cov_type(model, cov_type)
        table = model.summary(coverage).loc[["coef"]].reset_index()
        table = table.assign(coef=table["mean"], group=term_groups(model), **plain_terms)
        interval = interval_name(coverage, "posterior")
    elif isinstance(model, _INDEX):
        refuse_cov_type(model, cov_type)
        table = model.summary().rename_axis("term").reset_index()
        table = table.assign(part="coef", group=table["factor"], **plain_terms)
        if isinstance(model, IndicatorBootstrapResult):
            return table, interval_name(model.confidence_level, "bootstrap")
        table, interval = table.assign(ci_low=np.nan, ci_high=np.nan), ""
    else:
        raise TypeError(
            "fitted must be a skzi regressor, or a fitted Pipeline or search that ends in one; "
            f"got {type(model).__name__}."
        )
    if training_schema(model).labels is None and (names := step.input_names()):
        # An earlier step passed on an array, but knows what its columns are.
        def named(match: re.Match[str]) -> str:
            return names[int(match[1])]

        for column in ("term", "group"):
            table[column] = [re.sub(r"\bx(\d+)", named, text) for text in table[column]]
    return table, interval


def _standardized(table: pd.DataFrame, step: Step, X: Any, sample_weight: Any) -> pd.DataFrame:
    """The terms but the intercepts, each times the standard deviation of what it multiplies."""
    if X is None and sample_weight is not None:
        raise ValueError("sample_weight needs the X whose rows it weighs.")
    weights = None if X is None else read_weights(sample_weight, Table.without_columns(X))
    matrices = term_matrices(step.estimator, None if X is None else step.transform(X))
    spreads = np.concatenate([_deviations(matrix, weights) for matrix in matrices])
    table = table[~table["is_intercept"]].copy()
    table[_NUMBERS] = table[_NUMBERS].mul(spreads, axis=0)
    table.loc[(spreads == 0) & (table["note"] == ""), "note"] = "constant in X"
    return table


def _deviations(matrix: Any, weights: np.ndarray | None) -> np.ndarray:
    shares = np.ones(matrix.shape[0]) if weights is None else weights
    shares = shares / shares.sum()
    if sparse.issparse(matrix):
        return np.sqrt(mean_variance_axis(sparse.csr_array(matrix), 0, shares)[1])
    # Measured from one of the rows, a constant column has no spread even after rounding.
    matrix = matrix - matrix[shares.argmax()]
    return np.sqrt(shares @ (matrix - shares @ matrix) ** 2)


def _with_ratios(model: Any, cov_type: str) -> list[str]:
    """The parts whose coefficients are logs of ratios."""
    has_method = isinstance(model, LikelihoodRegressor) and hasattr(model, "ratios")
    labels = list(model.ratios(cov_type).index.unique("part")) if has_method else []
    if not labels:
        raise ValueError(
            f"The coefficients of {type(model).__name__} are not logs of ratios. Leave ratios at "
            "False, or use a model with a log or logit link."
        )
    return labels


def _choose_parts(table: pd.DataFrame, parts: Any, allowed: list[str]) -> pd.DataFrame:
    allowed = [part for part in table["part"].unique() if part in allowed]
    chosen = allowed if parts is None else [parts] if isinstance(parts, str) else list(parts)
    if unknown := [part for part in chosen if part not in allowed]:
        raise ValueError(f"parts names {unknown[0]!r}, but can name only {listed(allowed)} here.")
    return table[table["part"].isin(chosen)]


def _choose_terms(table: pd.DataFrame, terms: Any) -> pd.DataFrame:
    chosen: list[Any] = []
    for name in [terms] if np.ndim(terms) == 0 else terms:
        matches = table.index[(table["term"] == str(name)) | (table["group"] == str(name))]
        if matches.empty:
            known = listed(table["term"].unique(), 30)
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


def plot_random_effects(
    fitted: Any,
    ax: Any = None,
    *,
    group: str | None = None,
    term: str | None = None,
    part: str | None = None,
    coverage: float = 0.95,
) -> Any:
    """Plot each level's random effect with its interval, in order of size.

    A band shows where the fitted variance puts that share of all levels.

    Parameters
    ----------
    fitted : fitted regressor with random effects
        The model, or a pipeline or search that holds it.
    ax : matplotlib Axes, default=None
        Where to draw.
    group, term, part : str, default=None
        Which effect, as the index of ``random_effects_`` names it. The default is the first that
        agrees with the others.
    coverage : float, default=0.95
        Probability of the intervals and of the band.

    Returns
    -------
    matplotlib Axes
    """
    wanted = "a regressor with random effects"
    model = find_step(fitted, LikelihoodRegressor, "coef_", wanted).estimator
    if not hasattr(model, "variance_components_") or model.random_effects_.empty:
        raise ValueError(
            "The fit has no random effects to plot. Ask for them with random=, or with a term "
            "such as (1 | site) in a formula."
        )
    critical = critical_value(coverage)
    effects = _one_effect(model.random_effects_, {"part": part, "group": group, "term": term})
    part, group, term = effects.iloc[0][["part", "group", "term"]]
    spread = model.variance_components_["estimate"][[(part, group, f"sd({term})")]].iloc[0]
    modes, margins = effects["mode"].to_numpy(), critical * effects["sd"].to_numpy()
    ranks, few = np.arange(1, len(modes) + 1), len(modes) <= _MOST_LABELS
    with drawing(ax, rows_size(len(modes), 0.2) if few else (5.0, 4.5)) as ax:
        band = f"{100 * coverage:g}% of all levels (sd {spread:.3g})"
        ax.axvspan(-critical * spread, critical * spread, color="0.92", linewidth=0, label=band)
        ax.axvline(0, color="black", linewidth=0.8)
        light = {} if few else {"linewidth": 0.5, "alpha": 0.35, "rasterized": True}
        ax.hlines(ranks, modes - margins, modes + margins, color=COLORS[0], **light)
        ax.plot(
            modes, ranks, "o", color=COLORS[0], markersize=4 if few else 1.5, rasterized=not few
        )
        if few:
            ax.set_yticks(ranks, tick_labels(effects["level"]))
        ax.set(ylim=(0.3, len(modes) + 0.7), ylabel=plain(group if few else f"{group}, by rank"))
        ax.set_xlabel(plain(f"effect on {term} ({part} part), with {100 * coverage:g}% interval"))
        legend_above(ax)
    return ax


def _one_effect(effects: pd.DataFrame, wanted: dict[str, str | None]) -> pd.DataFrame:
    """The levels of the first effect that has the wanted names, sorted by their modes."""
    table = effects.reset_index()
    for name, value in wanted.items():
        if value is not None:
            if not (table[name] == value).any():
                choices = listed(table[name].unique())
                raise ValueError(f"No random effect has {name}={value!r}. Choose from {choices}.")
            table = table[table[name] == value]
    names = table[list(wanted)]
    return table[(names == names.iloc[0]).all(axis=1)].sort_values("mode", kind="stable")
