"""Plots of count models. The rootogram and the residuals serve ordinal models too."""

from typing import Any

import numpy as np
from scipy import special

from .._input.table import Table
from .._regression.outcomes import model_outcomes, unwrap
from .._runtime.params import check_int
from ..counts.base import CountRegressor
from ..metrics import quantile_residuals
from ._steps import find_step
from ._style import COLORS, drawing, rows_size, set_x_labels
from ._text import tick_labels

_MAX_BARS = 60
_PARTS = {"count": ("log rate", COLORS[0], "o"), "zero": ("log odds of zero", COLORS[1], "s")}


def plot_rootogram(
    fitted: Any, X: Any, y: Any, *, max_count: int | None = None, ax: Any = None, **kwargs: Any
) -> Any:
    """Hang the observed frequencies from the expected ones, on a square-root scale.

    A bar that reaches below zero is an outcome that the model predicts too rarely.

    Parameters
    ----------
    fitted : fitted estimator
        A count or ordinal regressor, or a pipeline or search that ends in one.
    X, y
        Rows and their outcomes.
    max_count : int, default=None
        The largest outcome shown; by default all levels, or counts to the 99.5th percentile of
        the positive ones. Beyond 60 outcomes, all but the first are pooled into ranges.
    ax : matplotlib Axes, default=None
        Where to draw.
    **kwargs
        Passed to the predictive methods, such as ``exposure``.

    Returns
    -------
    matplotlib Axes
    """
    if max_count is not None:
        check_int("max_count", max_count, 0)
    rows = Table.without_columns(X)
    model, X = unwrap(fitted, X)
    levels = getattr(model, "levels_", None)
    y, scale = model_outcomes(model, y, rows)
    if levels is not None:
        last = len(scale) if max_count is None else np.searchsorted(scale, max_count, "right")
        ends = _bar_ends(max(int(last) - 1, 0))
        tops, shown = scale[ends], np.asarray(levels)[ends]
    else:
        if max_count is None:
            max_count = int(np.ceil(np.quantile(y[y > 0], 0.995))) if y.any() else 1
        tops = shown = ends = _bar_ends(max_count)
    expected = np.diff(model.predict_cdf(X, shown, **kwargs).sum(axis=0), prepend=0)
    observed = np.diff(np.searchsorted(np.sort(y), tops, "right"), prepend=0)
    curve, bars, at = np.sqrt(np.maximum(expected, 0)), np.sqrt(observed), np.arange(len(ends))
    with drawing(ax) as ax:
        ax.use_sticky_edges = False
        ax.bar(at, bars, bottom=curve - bars, color=COLORS[5], label="observed")
        ax.plot(at, curve, "o-", color=COLORS[1], markersize=4, label="expected")
        ax.axhline(0, color="black", linewidth=0.8)
        ticks = at[:: -(-len(at) // (6 if tops[-1] > 999 else 14))]
        names = [f"{v:g}" if isinstance(v, float) else v for v in shown[ticks].tolist()]
        set_x_labels(ax, ticks, tick_labels(names), room=60)
        pooled = ends[-1] >= len(ends)
        ax.set(xlabel="outcome (upper end of range)" if pooled else "outcome", ylabel="√frequency")
        ax.legend(frameon=False)
    return ax


def _bar_ends(last: int) -> np.ndarray:
    width = max(1, -(-last // _MAX_BARS))
    return np.minimum(np.arange(0, last + width, width), last)


def plot_quantile_residuals(
    fitted: Any, X: Any, y: Any, *, random_state: Any = None, ax: Any = None, **kwargs: Any
) -> Any:
    """Plot randomised quantile residuals against normal quantiles, with a pointwise 95% band.

    Parameters
    ----------
    fitted : fitted estimator
        A count or ordinal regressor, or a pipeline or search that ends in one.
    X, y
        Rows and their outcomes.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the randomisation.
    ax : matplotlib Axes, default=None
        Where to draw.
    **kwargs
        Passed to the predictive methods, such as ``exposure``.

    Returns
    -------
    matplotlib Axes
    """
    residuals = np.sort(quantile_residuals(fitted, X, y, random_state=random_state, **kwargs))
    n, rank = len(residuals), np.arange(1, len(residuals) + 1)
    normal = special.ndtri((rank - 0.5) / n)
    # The band is smooth, so a few hundred ranks, dense in the tails, draw it.
    some = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 300))) + 1
    low, high = (special.ndtri(special.betaincinv(some, n + 1 - some, q)) for q in (0.025, 0.975))
    with drawing(ax) as ax:
        ax.fill_between(normal[some - 1], low, high, color="0.88", label="95% band")
        ax.plot(normal[[0, -1]], normal[[0, -1]], color="black", linewidth=0.8)
        ax.plot(normal, residuals, ".", color=COLORS[0], markersize=4, label="residuals")
        ax.set(xlabel="normal quantile", ylabel="quantile residual")
        ax.legend(frameon=False, loc="upper left")
    return ax


def plot_coefficients(
    fitted: Any,
    ax: Any = None,
    *,
    cov_type: str = "model",
    coverage: float = 0.95,
    intercept: bool = False,
) -> Any:
    """Plot a count model's coefficients with their confidence intervals, one colour per part.

    Parameters
    ----------
    fitted : fitted count regressor
        The model, or a pipeline or search that holds it.
    ax : matplotlib Axes, default=None
        Where to draw.
    cov_type, coverage
        As for the model's ``summary``.
    intercept : bool, default=False
        Whether to show the intercepts. They are shown anyway if there is nothing else.

    Returns
    -------
    matplotlib Axes
    """
    fitted = find_step(fitted, CountRegressor, "coef_", "a count regressor")
    table = fitted.summary(cov_type, coverage).reset_index().query("part != 'dispersion'")
    slopes = table[table["part"].duplicated()]
    table = table if intercept or slopes.empty else slopes
    terms = {term: i for i, term in enumerate(dict.fromkeys(table["term"]))}
    with drawing(ax, rows_size(len(terms), 0.3)) as ax:
        parts = table.groupby("part", sort=False)
        for i, (part, rows) in enumerate(parts):
            at = rows["term"].map(terms) + 0.25 * (i - (len(parts) - 1) / 2)
            known = rows["stderr"].notna()
            label, color, marker = _PARTS[part]
            ax.hlines(at[known], rows["ci_low"][known], rows["ci_high"][known], color=color)
            ax.plot(rows["coef"][known], at[known], marker, color=color, markersize=5, label=label)
            for height in at[~known]:
                ax.text(0, height, " not estimable", color=color, va="center", fontsize="small")
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_yticks(range(len(terms)), tick_labels(terms))
        ax.set(ylim=(len(terms) - 0.5, -0.5), ylabel="term")
        ax.set_xlabel(f"coefficient, with {100 * coverage:g}% interval")
        ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
