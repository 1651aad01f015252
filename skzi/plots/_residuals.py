"""Plots that check a fitted distribution against the outcomes."""

from typing import Any

import numpy as np
from scipy import special

from .._input.table import Table
from .._regression.predictive import takes_row_values
from .._regression.questions.outcomes import (
    goes_by_block,
    is_continuous,
    model_outcomes,
    unwrap,
    unwrap_with_y,
)
from .._regression.questions.residuals import residuals_of
from .._runtime.params import check_int, check_real
from ..metrics import quantile_residuals
from ._columns import read_either, read_values
from ._style import (
    BOX_COLOR,
    COLORS,
    draw_boxes,
    drawing,
    legend_above,
    plain_log_ticks,
    set_x_labels,
    set_x_levels,
)
from ._sweeps import FEW_VALUES
from ._text import plain, value_labels

_MAX_BARS = 60
_N_RANGES = 20  # of a continuous outcome
_MAX_BOXES = 100
_QUARTILES = (0.25, 0.5, 0.75)


@takes_row_values
def plot_rootogram(
    fitted: Any,
    X: Any,
    y: Any = None,
    *,
    max_count: float | None = None,
    ax: Any = None,
    **kwargs: Any,
) -> Any:
    """Hang the observed frequencies from the expected ones, on a square-root scale.

    A bar that reaches below zero is an outcome that the model predicts too rarely. A continuous
    response is cut into ranges; its zeros, and the ones of a proportion, have bars of their own.

    Parameters
    ----------
    fitted : fitted estimator
        A regressor with a likelihood, or a pipeline or search that ends in one.
    X, y
        Rows and their outcomes. Without y, it is the left side of the model's formula.
    max_count : int or float, default=None
        The largest outcome shown; by default all levels, or counts to the 99.5th percentile of
        the positive ones. Beyond 60 outcomes, all but the first are pooled into ranges.
        It can be any positive number if the response is continuous.
    ax : matplotlib Axes, default=None
        Where to draw.
    **kwargs
        Other arguments of the predictive methods, such as ``conditional``.

    Returns
    -------
    matplotlib Axes
    """
    rows = Table.without_columns(X)
    model, X, y = unwrap_with_y(fitted, X, y)
    y, scale = model_outcomes(model, y, rows)
    if is_continuous(model):
        is_share = hasattr(model, "one_features") or goes_by_block(model)
        tops, names = _ranges(y, max_count, is_share)
        shown, pooled = tops, True
    else:
        tops, shown, pooled = _outcomes(y, max_count, getattr(model, "levels_", None), scale)
        names = shown.tolist()
    expected = np.diff(model.predict_cdf(X, shown, **kwargs).sum(axis=0), prepend=0)
    observed = np.diff(np.searchsorted(np.sort(y), tops, "right"), prepend=0)
    curve, bars, at = np.sqrt(np.maximum(expected, 0)), np.sqrt(observed), np.arange(len(tops))
    with drawing(ax) as ax:
        ax.use_sticky_edges = False
        ax.bar(
            at, bars, bottom=curve - bars, color=BOX_COLOR, edgecolor=COLORS[0], label="observed"
        )
        ax.plot(at, curve, "o-", color=COLORS[1], markersize=4, label="expected")
        ax.axhline(0, color="black", linewidth=0.8)
        ticks = at[:: -(-len(at) // (6 if tops[-1] > 999 else 14))]
        if "<1" in names:
            ticks = np.append(at[:-3:4], at[-1])
        set_x_labels(ax, ticks, value_labels(names[k] for k in ticks))
        ax.set(xlabel="outcome (upper end of range)" if pooled else "outcome", ylabel="√frequency")
        ax.legend(frameon=False)
    return ax


def _outcomes(
    y: np.ndarray, largest: Any, levels: Any, scale: Any
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each bar's last outcome, on the scale of y and as the user knows it; whether bars pool."""
    if largest is not None:
        check_int("max_count", largest, 0)
    if levels is not None:
        last = len(scale) if largest is None else np.searchsorted(scale, largest, "right")
        ends = _bar_ends(max(int(last) - 1, 0))
        return scale[ends], np.asarray(levels)[ends], ends[-1] >= len(ends)
    ends = _bar_ends(int(np.ceil(_usual_top(y))) if largest is None else largest)
    return ends, ends, ends[-1] >= len(ends)


def _ranges(y: np.ndarray, largest: Any, is_share: bool) -> tuple[np.ndarray, list[Any]]:
    """The upper ends of the bars of a continuous response, from 0 on, and their names."""
    from_data = largest is None
    if not from_data:
        check_real("max_count", largest, 0, closed="neither")
    top = _usual_top(y) if from_data else float(largest)
    if is_share and (top >= 1 or (from_data and (y == 1).any())):
        below = np.arange(_N_RANGES) / _N_RANGES
        return np.append(below, [np.nextafter(1, 0), 1]), [*below.tolist(), "<1", 1]
    # Round widths give readable ticks.
    widths = 10 ** np.floor(np.log10(top / _N_RANGES)) * np.array([1, 2, 2.5, 5, 10])
    width = widths[np.argmin(np.abs(np.log(widths * _N_RANGES / top)))]
    tops = np.array([float(f"{k * width:.12g}") for k in range(int(np.ceil(top / width)) + 1)])
    if is_share and tops[-1] >= 1:
        return _ranges(y, 1, is_share)
    if not from_data:
        tops = np.unique(np.minimum(tops, top))
    return tops, tops.tolist()


def _usual_top(y: np.ndarray) -> float:
    return float(np.quantile(y[y > 0], 0.995)) if y.any() else 1.0


def _bar_ends(last: int) -> np.ndarray:
    width = max(1, -(-last // _MAX_BARS))
    return np.minimum(np.arange(0, last + width, width), last)


@takes_row_values
def plot_quantile_residuals(
    fitted: Any, X: Any, y: Any = None, *, random_state: Any = None, ax: Any = None, **kwargs: Any
) -> Any:
    """Plot randomised quantile residuals against normal quantiles, with a pointwise 95% band.

    Parameters
    ----------
    fitted : fitted estimator
        A regressor with a likelihood, or a pipeline or search that ends in one.
    X, y
        Rows and their outcomes. Without y, it is the left side of the model's formula.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the randomisation.
    ax : matplotlib Axes, default=None
        Where to draw.
    **kwargs
        Other arguments of the predictive methods, such as ``conditional``.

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


@takes_row_values
def plot_residuals(
    fitted: Any,
    X: Any,
    y: Any = None,
    x: Any = None,
    *,
    random_state: Any = None,
    ax: Any = None,
    **kwargs: Any,
) -> Any:
    """Plot randomised quantile residuals against a column, or against the fitted mean.

    Under a true model they are standard normal everywhere, so their quartiles follow the three
    level lines. A bend calls for another term, and a fan for a model of the dispersion.

    Parameters
    ----------
    fitted : fitted estimator
        A regressor with a likelihood, or a pipeline or search that ends in one.
    X, y
        Rows and their outcomes. Without y, it is the left side of the model's formula.
    x : column of X or array-like of shape (n_samples,), default=None
        What to plot against; by default the fitted mean. An array can hold a variable that the
        model lacks. A factor, or a column with up to 12 values, gets a box for each.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the randomisation.
    ax : matplotlib Axes, default=None
        Where to draw.
    **kwargs
        Other arguments of the predictive methods, such as ``conditional``.

    Returns
    -------
    matplotlib Axes
    """
    weights = kwargs.pop("sample_weight", None)
    residuals, left_out = residuals_of(fitted, X, y, random_state, weights, kwargs)
    if x is None:
        model, inner = unwrap(fitted, X)
        # A mean that has seen the row's own y would rise with its residual.
        means = model.predict(inner, **kwargs) if left_out is None else left_out.mean()
        column = read_values(means, X, "fitted mean")
    else:
        column = read_either(X, x, "x")
    values, residuals = column.values[~column.missing], residuals[~column.missing]
    distinct = np.unique(values)
    if column.is_categorical and len(distinct) > _MAX_BOXES:
        raise ValueError(
            f"{column.name!r} has {len(distinct)} levels; at most {_MAX_BOXES} boxes are drawn. "
            "Pass the rows of fewer levels, or merge levels."
        )
    has_boxes = column.is_categorical or len(distinct) <= FEW_VALUES
    with drawing(ax, (max(5.6, 0.22 * len(distinct) * has_boxes), 3.6)) as ax:
        if has_boxes:
            draw_boxes(ax, [residuals[values == value] for value in distinct], vertical=True)
            set_x_levels(ax, column.levels or distinct.tolist())
        else:
            _draw_cloud(ax, values, residuals)
            # Fitted means often crowd near zero.
            if x is None and distinct[0] > 0 and 10 < distinct[-1] / distinct[0] < 1e8:
                ax.set_xscale("log")
                plain_log_ticks(ax.xaxis)
        for k, level in enumerate(special.ndtri(_QUARTILES)):
            label = "expected quartiles" if k == 0 else None
            ax.axhline(level, color="black", linewidth=0.8, linestyle="--", label=label)
        ax.set(xlabel=plain(column.name), ylabel="quantile residual")
        legend_above(ax)
    return ax


def _draw_cloud(ax: Any, values: np.ndarray, residuals: np.ndarray) -> None:
    """Every row as a dot, and the residuals' quartiles in bins with about equally many rows."""
    n_rows = len(values)
    opacity = float(np.clip(25 / np.sqrt(n_rows), 0.1, 1))
    size = float(np.clip(130 / np.sqrt(n_rows), 4, 9))
    dots = {"markersize": size, "markeredgewidth": 0, "rasterized": n_rows > 5000}
    ax.plot(values, residuals, ".", color=COLORS[5], alpha=opacity, **dots)
    n_bins = int(np.clip(np.sqrt(n_rows) / 4, 2, 20))
    edges = np.unique(np.quantile(values, np.arange(1, n_bins) / n_bins))
    bins = np.searchsorted(edges, values)
    members = [bins == number for number in np.unique(bins)]
    centres = [np.median(values[rows]) for rows in members]
    quartiles = np.array([np.quantile(residuals[rows], _QUARTILES) for rows in members])
    lines = ax.plot(centres, quartiles, "o-", color=COLORS[1], markersize=3.5, linewidth=1.6)
    lines[0].set_label("observed quartiles")
