"""The plot of a model's mean over one column, optionally by a second."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input.columns import Column
from .._input.containers import Opened, series_at
from .._input.table import Table
from .._input.vectors import read_weights
from .._regression.predictive import takes_row_values
from .._regression.questions.linear import tails
from .._regression.questions.outcomes import goes_by_block
from .._regression.questions.targets import Targets
from . import _sweeps
from ._columns import open_rows, read_column, read_either
from ._regressors import (
    average_means,
    factor_levels,
    own_means,
    quantity_name,
    read_targets,
    response_name,
    training_positions,
    training_schema,
)
from ._steps import Step, last_step
from ._style import MAX_SERIES, drawing, legend_above, series_style, set_x_labels, set_x_levels
from ._text import plain, value_labels

_MAX_LEVELS = 100
# Up to this many rows that lie on one curve are drawn as they are.
_MAX_TRACED = 2000
# Beyond this many rows a curve gets fewer points.
_MANY_ROWS = 20_000


@dataclass(frozen=True)
class _Picture:
    places: np.ndarray  # on the x axis; a factor's levels are at 0, 1, ...
    means: np.ndarray  # for each series and place, the mean and the two ends of its interval
    shape: str  # "curve", "steps" (joined points), "points" or "cloud"
    x_name: str
    interval: str  # its name, or "" if there is none
    levels: list[Any] | None = None  # of x
    by_name: str = ""
    by_values: list[Any] | None = None
    observed: np.ndarray | None = None  # the values of x in the data
    note: str = ""


@takes_row_values
def plot_mean_curve(
    fitted: Any,
    X: Any,
    x: Any,
    ax: Any = None,
    *,
    by: Any = None,
    values: Any = None,
    quantity: str = "mean",
    cov_type: str = "auto",
    coverage: float = 0.95,
    sample_weight: Any = None,
    **kwargs: Any,
) -> Any:
    """Plot the mean response over one column: a curve for a number, and points for a factor.

    At each value, the column is set to that value in every row of X, and the predictions are
    averaged, as in ``marginal_means``. A column that is a smooth function of it, such as its
    square, moves along. Random effects are averaged over. For `ZIDirichletRegressor` one row
    changes at a time, while the rest of its block stays as it is.

    Parameters
    ----------
    fitted : fitted estimator
        A regressor, or a pipeline or search that ends in one. Maximum-likelihood models get
        confidence intervals and `OrdinalProbitGibbs` credible ones; other models get none.
    X : array-like or frame of shape (n_samples, n_features)
        Rows to average over, usually the training data, as `fitted` takes them. A hand-made grid,
        in which `x` runs in order and the other columns are constant or computed from it, is
        drawn row by row.
    x : column of X or array-like of shape (n_samples,)
        The column's name or position. With an array, nothing is averaged: each row's own
        prediction is drawn at its entry.
    ax : matplotlib Axes, default=None
        Where to draw; a new figure by default.
    by : column of X or dict, default=None
        A second column, which gives a series for each level, or for the 10th, 50th and 90th
        percentiles of a number. ``{"age": [30, 50]}`` chooses the values.
    values : array-like, default=None
        The values or levels of `x` to show; by default all that X spans.
    quantity : {"mean", "zero", "positive", "levels"}, default="mean"
        For a maximum-likelihood model: the mean of y, P(y = 0), E[y | y > 0], or in an ordinal
        model a series for the probability of each level.
    cov_type : str, default="auto"
        The errors of a maximum-likelihood model, as for its ``summary``.
    coverage : float, default=0.95
        Level of the intervals, each of which holds for one value of `x`.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the average.
    **kwargs
        Other arguments of the predictive methods, such as ``conditional``.

    Returns
    -------
    matplotlib Axes
    """
    tails(coverage)
    step = last_step(fitted)
    data = open_rows(X)
    targets = read_targets(step.estimator, quantity)
    if quantity == "levels" and (by is not None or len(targets) > MAX_SERIES):
        raise ValueError(
            "quantity='levels' draws a series for each level of y, so it takes no by, and at most "
            f"{MAX_SERIES} levels. For more, pass the table of marginal_means to plot_means."
        )
    request = _Request(step, data.container, data, targets, cov_type, coverage, kwargs)
    column = read_either(data.container, x, "x")
    is_plain = by is None and values is None and sample_weight is None
    if column.position >= 0 and is_plain and request.is_curve(column):
        picture = request.trace_grid(column)
    elif column.position >= 0:
        picture = request.average(column, values, by, sample_weight)
    elif is_plain:
        picture = request.trace(column)
    else:
        raise ValueError(
            "by, values and sample_weight need x to be the name or position of a column of X. "
            "With an array as x, each row's own prediction is drawn."
        )
    if quantity == "levels":
        name = response_name(step.estimator) or "level"
        picture = replace(picture, by_name=name, by_values=list(targets))
    n_points = len(picture.levels or ()) * (1 + 0.4 * (len(picture.means) - 1))
    with drawing(ax, (min(max(5.6, 0.22 * n_points), 30), 3.6)) as ax:
        _draw(ax, picture)
        ax.set_ylabel(plain(quantity_name(step.estimator, quantity), 44))
    return ax


@dataclass(frozen=True)
class _Request:
    """The model and the rows that a plot is about."""

    step: Step
    X: Any
    columns: Opened
    targets: Targets
    cov_type: str
    coverage: float
    row_values: dict[str, Any]

    def is_curve(self, column: Column) -> bool:
        """Whether the rows lie on one curve over the column, so that there is none to average."""
        if column.is_categorical or column.missing.any() or self._known_levels(column):
            return False
        if goes_by_block(self.step.estimator):
            return False
        per_row = [values for values in self.row_values.values() if np.ndim(values)]
        if any(_sweeps.is_ragged(np.asarray(values, dtype=float)) for values in per_row):
            return False
        used = self._used_columns(but=[column])
        if not _sweeps.is_handmade_grid(self.X, column, used):
            return False
        return self.X.shape[0] <= _MAX_TRACED or len(used) > 0

    def trace_grid(self, column: Column) -> _Picture:
        """`trace` over a column of X, with a note of the other columns that vary."""
        others = self._used_columns(but=[column])
        moved = [j for j in others if series_at(self.X, j).nunique() > 1]
        return replace(self.trace(column), note=self._note(moved))

    def trace(self, column: Column) -> _Picture:
        """Each row's own prediction."""
        if column.missing.any():
            raise ValueError(f"x contains NaN, first in row {column.missing.argmax()}.")
        model, X = self.step.estimator, self.step.transform(self.X)
        found = [
            own_means(model, X, target, self.cov_type, self.coverage, self.row_values)
            for target in self.targets.values()
        ]
        order, interval = np.argsort(column.values, kind="stable"), found[0][1]
        places, means = column.values[order], np.array([each[order] for each, _ in found])
        if column.levels is not None:
            return _Picture(places, means, "points", column.name, interval, list(column.levels))
        shape = "cloud" if _sweeps.is_ragged(means[0, :, 0]) else "curve"
        return _Picture(places, means, shape, column.name, interval)

    def average(self, column: Column, values: Any, by: Any, sample_weight: Any) -> _Picture:
        """The average prediction at each value of the column, and of `by`."""
        second, by_values = self._read_by(by, column)
        fixed = [column] if second is None else [column, second]
        # Fewer points keep a costly plot quick.
        coarse = self.X.shape[0] > _MANY_ROWS or hasattr(self.step.estimator, "coef_draws_")
        coarse |= second is not None and len(second.levels or ()) > 3
        sweep = self._sweep(column, values, "values", self._used_columns(but=fixed), coarse)
        if sweep.is_factor and len(sweep.values) > _MAX_LEVELS:
            raise ValueError(
                f"Column {column.name!r} has {len(sweep.values)} levels, and at most {_MAX_LEVELS} "
                "are drawn. Choose some with values=."
            )
        outer, settings = None, [dict[int, Any]()]
        if second is not None:
            free = [j for j in self._used_columns(but=fixed) if j not in sweep.followers]
            outer = self._sweep(second, by_values, "by", free)
            if len(outer.values) > MAX_SERIES:
                raise ValueError(
                    f"by gives {len(outer.values)} series, and at most {MAX_SERIES} can be told "
                    f"apart. Choose some, as in by={{{second.name!r}: {outer.values[:2]}}}."
                )
            settings = [outer.constants(value) for value in outer.values]
        changes = [each | sweep.constants(value) for each in settings for value in sweep.values]
        weights = read_weights(sample_weight, Table.without_columns(self.X))
        means, interval = average_means(
            self.step,
            self.X,
            changes,
            self.targets.values(),
            weights,
            self.cov_type,
            self.coverage,
            self.row_values,
        )
        places = np.array(range(len(sweep.values)) if sweep.is_factor else sweep.values, float)
        is_curve = not sweep.is_factor and len(places) > _sweeps.FEW_VALUES
        return _Picture(
            places,
            means.reshape(-1, len(places), 3),
            "points" if sweep.is_factor else "curve" if is_curve else "steps",
            column.name,
            interval,
            levels=sweep.values if sweep.is_factor else None,
            by_name="" if outer is None else outer.column.name,
            by_values=None if outer is None else outer.values,
            observed=column.values[~column.missing] if is_curve else None,
            note=self._note([*sweep.followers, *(outer.followers if outer else ())]),
        )

    def _read_by(self, by: Any, column: Column) -> tuple[Column | None, Any]:
        if by is None:
            return None, None
        chosen = by if isinstance(by, Mapping) else {by: None} if np.ndim(by) == 0 else {}
        if len(chosen) != 1:
            raise ValueError("by must be one column of X, or a dict of the values of one column.")
        ((key, values),) = chosen.items()
        second = read_column(self.columns, key, "by")
        if second.position == column.position:
            raise ValueError(f"x and by are the same column, {column.name!r}.")
        return second, values

    def _sweep(
        self, column: Column, values: Any, argument: str, others: list[int], coarse: bool = False
    ) -> _sweeps.Sweep:
        known = self._known_levels(column)
        is_factor = column.is_categorical or known is not None
        numbers = column.values[~column.missing]
        if values is not None:
            values = _sweeps.given_values(column, values, known, argument)
        elif is_factor:
            values = list(column.levels or np.unique(numbers).tolist())
        elif argument == "by":
            values = _sweeps.series_values(numbers)
        else:
            values = _sweeps.curve_values(numbers, bool(self.step.before), coarse)
            is_factor = len(values) <= 2
        followers = {} if is_factor else _sweeps.find_followers(self.X, column, others)
        for position, curve in followers.items():
            if np.isnan([curve(value) for value in values]).any():
                raise ValueError(
                    f"Column {self.columns.names[position]!r} is computed from {column.name!r}, "
                    f"and is not known beyond the range of X. Keep {argument} within that range, "
                    "or let a formula compute the column."
                )
        return _sweeps.Sweep(column, values, is_factor, followers)

    def _used_columns(self, but: list[Column]) -> list[int]:
        """The positions of the other columns on which the mean may depend."""
        skipped = {column.position for column in but}
        others = [j for j in range(self.X.shape[1]) if j not in skipped]
        if (places := training_positions(self.step, self.columns)) is None:
            return others
        schema = training_schema(self.step.estimator)
        amounts = [j for role, j in schema.metadata.items() if role in ("exposure", "trials")]
        return [j for j in others if places[j] in schema.levels or places[j] in amounts]

    def _known_levels(self, column: Column) -> tuple[Any, ...] | None:
        """The column's levels, if the model takes it as a factor."""
        if (places := training_positions(self.step, self.columns)) is None:
            return None
        return factor_levels(self.step.estimator, places[column.position])

    def _note(self, moved: list[int]) -> str:
        """Which other columns change with the one that is drawn."""
        names = [self.columns.names[position] for position in moved]
        if len(names) > 3:
            return f"{len(names)} other columns move along"
        return f"{', '.join(names)} move{'s' * (len(names) == 1)} along" if names else ""


def _draw(ax: Any, picture: _Picture) -> None:
    n_series = len(picture.means)
    labels = ["mean"] if picture.by_values is None else value_labels(picture.by_values)
    # Bars at one place would hide each other, so the series stand side by side.
    gap = np.diff(np.unique(picture.places)).min(initial=np.inf)
    shift = min(0.12, 0.7 / n_series) * (gap if np.isfinite(gap) else 1)
    keys = []
    for number, series in enumerate(picture.means):
        color, marker, dashes = series_style(number)
        places, (mean, low, high) = picture.places, series.T
        line = {"color": color, "label": labels[number]}
        if picture.shape == "curve":
            keys += ax.plot(places, mean, linestyle=dashes, **line)
        elif picture.shape == "cloud":
            keys += ax.plot(places, mean, ".", markersize=4, **line)
        else:
            places = places + shift * (number - (n_series - 1) / 2)
            joined = dashes if picture.shape == "steps" else "none"
            keys += ax.plot(places, mean, marker=marker, linestyle=joined, linewidth=1, **line)
        if picture.interval and picture.shape == "curve":
            opacity = 0.25 if n_series < 4 else 0.12
            # Where bands overlap, the dashes of their edges say whose each is.
            edge = {"edgecolor": (color, 0.7), "linestyle": dashes, "linewidth": 0.5}
            edge = edge if 1 < n_series <= 4 else {"linewidth": 0}
            spread = ax.fill_between(places, low, high, facecolor=(color, opacity), **edge)
        elif picture.interval:
            opacity = 0.15 if picture.shape == "cloud" else 1
            spread = ax.vlines(places, low, high, color=color, alpha=opacity)
    if picture.levels is not None:
        set_x_levels(ax, picture.levels)
    elif picture.shape == "steps" and gap > np.ptp(picture.places) / 16:
        set_x_labels(ax, picture.places, value_labels(picture.places.tolist()))
    if picture.observed is not None:
        _draw_rug(ax, picture.observed, picture.places)
    ax.set_xlabel(plain(picture.x_name))
    _limit_height(ax, picture)
    if picture.by_values is not None:
        title = plain(picture.by_name, 28)
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
        ax.legend(keys, labels, title=title, frameon=False, handlelength=2.8, **place)
        heading = f"mean and {picture.interval}" if picture.interval else ""
        heading = "; ".join(filter(None, [heading, picture.note]))
        ax.set_title(plain(heading, 80), loc="right", fontsize="small")
    elif picture.interval or picture.note:
        if picture.interval:
            spread.set_label(picture.interval)
        legend_above(ax, title=plain(picture.note, 70) or None, title_fontsize="small")


def _draw_rug(ax: Any, observed: np.ndarray, places: np.ndarray) -> None:
    """Ticks along the bottom, which show where the curve rests on data."""
    ordered = np.sort(observed[(observed >= places[0]) & (observed <= places[-1])])
    if len(ordered):
        ticks = np.unique(ordered[np.linspace(0, len(ordered) - 1, 300).round().astype(int)])
        style = {"color": "0.3", "linewidth": 0.5, "transform": ax.get_xaxis_transform()}
        limits = ax.dataLim.frozen()
        ax.vlines(ticks, 0, 0.025, **style)
        ax.dataLim.set(limits)


def _limit_height(ax: Any, picture: _Picture) -> None:
    """Keep a vast interval, as under separation, from flattening the means; and say if flat."""
    mean, low, high = picture.means.T
    size, finite = np.abs(mean).max(), high[np.isfinite(high)]
    if finite.max(initial=0) > 10 * size > 0 and mean.min() >= 0:
        top = max(finite[finite <= 5 * size].max(initial=0), 2 * size)
        ax.set_ylim(min(np.nanmin(low), 0) - 0.04 * top, 1.05 * top)
    if len(picture.places) > 1 and np.ptp(mean, axis=0).max() <= 1e-12 * size:
        note = "The fitted mean does not depend on this column."
        ax.text(0.5, 0.9, note, ha="center", fontsize="small", transform=ax.transAxes)
