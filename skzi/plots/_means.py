"""A table of marginal means, contrasts or effects, as points with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.design import free_name
from ._regressors import interval_name
from ._style import (
    MAX_SERIES,
    drawing,
    legend_above,
    plain_log_ticks,
    rows_size,
    series_style,
    set_row_labels,
)
from ._text import plain, value_labels

# By the column that holds the estimates: the words before the quantity, and the value of no effect.
_KINDS = {
    "mean": ("", None),
    "difference": ("difference in ", 0.0),
    "ratio": ("ratio of ", 1.0),
    "effect": ("effect on ", 0.0),
}
_MOST_ROWS = 200
_LEGEND_WIDTH = 48  # characters


def plot_means(table: pd.DataFrame, ax: Any = None) -> Any:
    """Draw a table of marginal means, contrasts or effects, with the intervals.

    If the index has several levels, the last one gives the series. Ratios are on a logarithmic
    axis. An arrow stands for an end that the axis cannot show, as with a level of zeros.

    Parameters
    ----------
    table : DataFrame
        A result of ``marginal_means`` or ``marginal_effects``, or some of its rows.
    ax : matplotlib Axes, default=None
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    kind = _read_kind(table)
    rows, series, shared = _split_labels(table.index, " / " if kind == "ratio" else " − ")
    (row_codes, row_labels), (series_codes, series_labels) = rows.factorize(), series.factorize()
    numbers = table[[kind, "ci_low", "ci_high"]].to_numpy(dtype=float)
    words, no_effect = _KINDS[kind]
    n_series = len(series_labels)
    keys = []
    with drawing(ax, rows_size(len(row_labels), 0.2 + 0.09 * n_series)) as ax:
        ends = _set_axis(ax, numbers, no_effect, is_log=kind == "ratio")
        places = row_codes + min(0.25, 0.75 / n_series) * (series_codes - (n_series - 1) / 2)
        for number, label in enumerate(series_labels):
            chosen = series_codes == number
            keys.append(_draw_series(ax, places[chosen], numbers[chosen], ends, number))
            keys[-1].set_label(label)
        set_row_labels(ax, list(row_labels))
        ax.set_ylabel(rows.name)
        lines = [plain(words + table.attrs.get("quantity", "expected response")), shared]
        if "coverage" in table.attrs:
            lines.append(interval_name(table.attrs["coverage"], table.attrs["cov_type"]))
        ax.set_xlabel("\n".join(filter(None, lines)))
        if n_series > 1:
            n_columns = min(n_series, max(_LEGEND_WIDTH // max(1, *map(len, series_labels)), 1), 4)
            legend_above(ax, n_columns, handles=keys, labels=list(series_labels), title=series.name)
    return ax


def _read_kind(table: Any) -> str:
    columns = set(table.columns) if isinstance(table, pd.DataFrame) else set()
    kinds = [kind for kind in _KINDS if {kind, "ci_low", "ci_high"} <= columns]
    if not kinds:
        raise ValueError(
            "table must come from marginal_means or marginal_effects, as in "
            "plot_means(model.marginal_means(X, 'site'))."
        )
    if not 0 < len(table) <= _MOST_ROWS:
        raise ValueError(f"table has {len(table)} rows, and a plot can show 1 to {_MOST_ROWS}.")
    return kinds[0]


def _split_labels(index: pd.Index, sign: str) -> tuple[pd.Series, pd.Series, str]:
    """Each entry's row and series, and in words what all entries share."""
    labels = {}
    for number, name in enumerate(index.names):
        codes, values = index.get_level_values(number).factorize()
        values = [", ".join(map(str, v)) if isinstance(v, tuple) else v for v in values.tolist()]
        labels["" if name is None else plain(name)] = np.array(value_labels(values))[codes]
    table = pd.DataFrame(labels)
    if {"level_a", "level_b"} <= set(table):
        table["level_a"] += sign + table.pop("level_b")
        table = table.rename(columns={"level_a": free_name("contrast", set(table))})
    varying = [name for name in table if table[name].nunique() > 1] or [table.columns[-1]]
    shared = ", ".join(f"{name}: {table[name][0]}" for name in table if name not in varying)
    series = pd.Series([""] * len(table))
    if len(varying) > 1 and table[varying[-1]].nunique() <= MAX_SERIES:
        series = table[varying.pop()]
    return table[varying].agg(", ".join, axis=1).rename(", ".join(varying)), series, shared


def _set_axis(
    ax: Any, numbers: np.ndarray, no_effect: float | None, is_log: bool
) -> tuple[float, float]:
    """Make room for all that can be shown, and return the ends of the axis."""
    shown = numbers[np.isfinite(numbers) & ((numbers > 0) | (not is_log))]
    if no_effect is not None:
        ax.axvline(no_effect, color="0.6", linewidth=0.8, zorder=0)
        shown = np.append(shown, no_effect)
    if is_log:
        ax.set_xscale("log")
    ax.update_datalim(np.column_stack([shown, 0 * shown]))
    ax.margins(x=0.08)
    ax.autoscale_view()
    ends = ax.set_xlim(ax.get_xlim())
    if is_log:
        plain_log_ticks(ax.xaxis)
    return ends


def _draw_series(ax: Any, places: np.ndarray, numbers: np.ndarray, ends: Any, number: int) -> Any:
    """Returns the points, for a legend."""
    color, marker, _ = series_style(number)
    estimates, lows, highs = numbers.T
    ax.hlines(places, np.clip(lows, *ends), np.clip(highs, *ends), color=color)
    is_inside = (ends[0] <= estimates) & (estimates <= ends[1])
    (points,) = ax.plot(estimates[is_inside], places[is_inside], marker, color=color)
    for end, arrow, beyond in (ends[0], "<", numbers < ends[0]), (ends[1], ">", numbers > ends[1]):
        for place in places[beyond.any(axis=1)]:
            ax.plot(end, place, arrow, color=color, clip_on=False)
    for place in places[np.isnan(estimates)]:
        where = {"transform": ax.get_yaxis_transform(), "va": "center"}
        ax.text(0.02, place, "not determined", color=color, fontsize="small", **where)
    return points
