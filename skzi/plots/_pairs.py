"""A response on pairs, as a matrix of receivers by sources."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._input.containers import series_at
from .._input.labels import KnownLabels
from .._input.vectors import read_labels
from .._runtime.params import check_bool, check_option
from ._columns import open_rows, read_column, read_values
from ._style import drawing, legend_above
from ._text import plain, value_labels

_MAX_CELLS = 25_000_000
_MAX_TICKS = 60


def plot_pair_matrix(
    X: Any,
    y: Any,
    *,
    receiver: Any = "receiver",
    source: Any = "source",
    order: str = "label",
    log: bool = False,
    ax: Any = None,
) -> Any:
    """Show a response on pairs as a matrix, with receivers in rows and sources in columns.

    Zeros are white, and a pair that is absent or has no value is hatched. A pair that is listed
    several times shows its mean.

    Parameters
    ----------
    X : frame or array of shape (n_pairs, n_columns)
        One row for each pair, as from `skzi.preprocessing.pair_table`.
    y : array-like of shape (n_pairs,)
        The response, or any other number for each pair, such as a prediction or a residual.
    receiver, source : column of X, default="receiver" and "source"
        The names or positions of the columns that identify the two hosts.
    order : {"label", "total"}, default="label"
        Sort the hosts by their labels (a pandas categorical keeps its own order), or put those
        with the largest totals first. Hosts that have both roles get one order on both axes.
    log : bool, default=False
        Use a logarithmic colour scale, which tells small positive values apart.
    ax : matplotlib Axes, default=None
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib Axes
    """
    check_option("order", order, ("label", "total"))
    check_bool("log", log)
    data = open_rows(X)
    response = read_values(y, data.container, "y")
    values = response.values
    if response.levels is not None:
        if not set(response.levels) <= {False, True}:
            raise ValueError(f"y must be numeric, but holds levels such as {response.levels[0]!r}.")
        values = np.where(response.missing, np.nan, np.array(response.levels, float)[values])
    if log and (values < 0).any():
        raise ValueError("log=True needs a y without negative values.")
    receivers = read_column(data, receiver, "receiver")
    sources = read_column(data, source, "source")
    if receivers.position == sources.position:
        raise ValueError(f"receiver and source are the same column, {receivers.name!r}.")
    down, across = (series_at(data.container, each.position) for each in (receivers, sources))
    table, is_averaged = _matrix(down, across, values, order)
    n_rows, n_columns = table.shape
    cell = min(0.35, 9 / max(n_rows, n_columns), max(0.16, 4 / max(n_rows, n_columns)))
    with drawing(ax, (max(cell * n_columns, 2.8) + 0.5, max(cell * n_rows, 2.8))) as ax:
        image = _draw_cells(ax, table.to_numpy(), log)
        name = f"mean of {response.name}" if is_averaged else response.name
        bar = ax.figure.colorbar(image, ax=ax, fraction=0.05, pad=0.03, aspect=30)
        bar.set_label(plain(name, 40))
        for axis, hosts in ((ax.yaxis, table.index), (ax.xaxis, table.columns)):
            ticks = range(0, len(hosts), -(-len(hosts) // _MAX_TICKS))
            axis.set_ticks(ticks, value_labels(hosts[ticks].tolist()), fontsize="small")
        ax.tick_params(axis="x", labelrotation=90)
        ax.set(xlabel=plain(sources.name, 40), ylabel=plain(receivers.name, 40))
    return ax


def _matrix(
    receiver: pd.Series, source: pd.Series, values: np.ndarray, order: str
) -> tuple[pd.DataFrame, bool]:
    """Receivers by sources, and whether any cell is the mean of several rows."""
    down, receivers = read_labels(receiver, "receiver", None)
    across, sources = read_labels(source, "source", None)
    # Separate sets of hosts may share a few labels; one set shares most.
    n_shared = np.count_nonzero(KnownLabels(receivers).find(sources) >= 0)
    is_one_set = 2 * n_shared > max(len(receivers), len(sources))
    if is_one_set:
        both = pd.concat([receiver, source], ignore_index=True)
        codes, receivers = read_labels(both, "receiver and source", None)
        (down, across), sources = np.split(codes, 2), receivers
    shape = len(receivers), len(sources)
    if shape[0] * shape[1] > _MAX_CELLS:
        raise ValueError(
            f"{shape[0]} receivers by {shape[1]} sources are too many to draw; the limit is "
            f"{_MAX_CELLS:,} cells. Check that the two columns identify hosts, or pass fewer rows."
        )
    known = ~np.isnan(values)
    means = pd.Series(values[known]).groupby((down * shape[1] + across)[known]).mean()
    matrix = np.full(shape, np.nan)
    matrix.flat[means.index.to_numpy()] = means.to_numpy()
    index, columns = (pd.Index(hosts, tupleize_cols=False) for hosts in (receivers, sources))
    table = pd.DataFrame(matrix, index, columns)
    if order == "label" and "category" not in (receiver.dtype.name, source.dtype.name):
        table = table.iloc[_natural_order(receivers), _natural_order(sources)]
    elif order == "total":
        totals = [np.nansum(matrix, axis=1), np.nansum(matrix, axis=0)]
        totals = [totals[0] + totals[1]] * 2 if is_one_set else totals
        table = table.iloc[tuple(np.argsort(-total, kind="stable") for total in totals)]
    return table, len(means) < known.sum()


def _natural_order(hosts: tuple[Any, ...]) -> list[int]:
    """The positions of sorted labels, with "farm 2" moved before "farm 10"."""
    if not all(isinstance(host, str) for host in hosts):
        return list(range(len(hosts)))
    keys = [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), host) for host in hosts]
    return sorted(range(len(hosts)), key=keys.__getitem__)


def _draw_cells(ax: Any, matrix: np.ndarray, log: bool) -> Any:
    from matplotlib import colormaps, colors, patches

    known = ~np.isnan(matrix)
    largest = np.abs(matrix[known]).max() or 1.0
    norm: colors.Normalize
    if (matrix < 0).any():
        shades, norm = colormaps["RdBu_r"], colors.Normalize(-largest, largest)
    else:
        # The lightest shade is well short of white, so that no small value passes for a zero.
        shades = colors.ListedColormap(colormaps["YlGnBu"](np.linspace(0.3, 1, 256)))
        least = matrix[matrix > 0].min(initial=largest)
        if log:
            norm = colors.LogNorm(least if least < largest else largest / 10, largest)
        else:
            norm = colors.Normalize(0, largest)
    # Where cells are smaller than pixels, picking the nearest would lose rare non-zeros.
    smoothing = "nearest" if max(matrix.shape) <= 400 else "antialiased"
    options = {"aspect": "auto", "interpolation": smoothing, "interpolation_stage": "rgba"}
    white = colors.ListedColormap(["white"])
    ax.imshow(np.where(known, 0.0, np.nan), cmap=white, zorder=1, **options)
    image = ax.imshow(np.where(matrix == 0, np.nan, matrix), shades, norm, zorder=2, **options)
    keys = []
    if (matrix == 0).any():
        keys.append(patches.Patch(facecolor="white", edgecolor="0.4", label="zero"))
    if not known.all():
        hatch: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.6", "hatch": "/////"}
        ax.add_patch(patches.Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=0, **hatch))
        keys.append(patches.Patch(label="no value", **hatch))
    if keys:
        legend_above(ax, handles=keys)
    return image
