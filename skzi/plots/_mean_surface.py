"""The map of a model's mean over two columns."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._input.containers import take
from .._regression.estimator import LikelihoodRegressor
from .._regression.predictive import takes_row_values
from .._regression.questions.outcomes import goes_by_block
from .._runtime.params import check_real
from ._columns import open_rows, read_column, with_constants, with_numbers
from ._regressors import (
    factor_levels,
    quantity_name,
    read_targets,
    training_positions,
    training_schema,
)
from ._steps import Step, last_step
from ._style import drawing, plain_log_ticks
from ._text import plain

_CELLS = 70  # along each axis
# The rows that stand for all in each cell's average, and the cells that are predicted at one time.
_STAND_INS, _CHUNK = 64, 1000
_MOST_DOTS = 3000


@takes_row_values
def plot_mean_surface(
    fitted: Any,
    X: Any,
    columns: Any,
    ax: Any = None,
    *,
    quantity: str = "mean",
    too_far: float = 0.05,
    **kwargs: Any,
) -> Any:
    """Draw the mean response over two numeric columns, as a map that is blank far from the data.

    In each cell the two columns are set in every row of X, and the predictions are averaged, as in
    ``marginal_means``. So the map shows what place adds, with all else equal. Of many rows, 64
    stand for all, each for those with a like prediction. Dots mark the data.

    Parameters
    ----------
    fitted : fitted estimator
        A maximum-likelihood regressor, or a pipeline or search that ends in one.
    X : array-like or frame of shape (n_samples, n_features)
        Rows to average over, usually the training data, as `fitted` takes them.
    columns : two columns of X
        Their names or positions: across, and then up.
    ax : matplotlib Axes, default=None
        Where to draw; a new figure by default.
    quantity : {"mean", "zero", "positive"}, default="mean"
        The mean of y, P(y = 0), or E[y | y > 0].
    too_far : float, default=0.05
        A cell is blank if no row is nearer than this share of the axes.
    **kwargs
        Other arguments of the predictive methods.

    Returns
    -------
    matplotlib Axes
    """
    check_real("too_far", too_far, 0, closed="neither")
    step, data = last_step(fitted), open_rows(X)
    if not isinstance(step.estimator, LikelihoodRegressor) or goes_by_block(step.estimator):
        raise TypeError("plot_mean_surface needs a maximum-likelihood regressor of single rows.")
    if quantity == "levels":
        raise ValueError("A map shows one quantity: 'mean', 'zero' or 'positive'.")
    (target,) = read_targets(step.estimator, quantity).values()
    if isinstance(columns, str) or np.shape(columns)[:1] != (2,) or columns[0] == columns[1]:
        raise ValueError(
            f"columns must name two columns of X, as in ['lon', 'lat']; got {columns!r}."
        )
    pair = [read_column(data, key, "columns") for key in columns]
    for column in pair:
        if column.is_categorical or column.missing.any() or not np.ptp(column.values):
            raise ValueError(f"Column {column.name!r} must hold numbers that vary, and no NaN.")
        if (places := training_positions(step, data)) is not None:
            used, place = training_schema(step.estimator).levels, places[column.position]
            if place not in used or factor_levels(step.estimator, place) is not None:
                raise ValueError(f"The model has no term that takes {column.name!r} as a number.")

    points = np.column_stack([column.values for column in pair])
    low, spans = points.min(axis=0), np.ptp(points, axis=0)
    centres = (np.arange(_CELLS) + 0.5) / _CELLS
    grid = np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2)
    is_near = KDTree((points - low) / spans).query(grid)[0] <= max(too_far, 1 / _CELLS)
    means, positions = np.full(len(grid), np.nan), [column.position for column in pair]
    means[is_near] = _averages(
        step, data.container, positions, low + grid[is_near] * spans, points[0], target, kwargs
    )
    # Coordinates keep their shape; other columns get a frame of the usual one.
    is_map = 0.25 < spans[1] / spans[0] < 4
    with drawing(ax, 4.6 * spans / spans.max() + [0.6, 0] if is_map else (5.6, 3.6)) as ax:
        edges = low + np.linspace(0, 1, _CELLS + 1)[:, None] * spans
        _draw(ax, edges, means, plain(quantity_name(step.estimator, quantity), 44))
        dots = points[:: -(-len(points) // _MOST_DOTS)]
        ax.scatter(*dots.T, s=1.5, color="black", alpha=0.35, linewidths=0)
        ax.set(xlabel=plain(pair[0].name), ylabel=plain(pair[1].name))
        if is_map:
            ax.set_aspect("equal")
    return ax


def _averages(
    step: Step,
    X: Any,
    positions: list[int],
    places: np.ndarray,
    some_place: np.ndarray,
    target: Any,
    row_values: dict[str, Any],
) -> np.ndarray:
    """The average prediction, with two columns set to each of the `places` in turn."""

    def predicted(table: Any, rows: Any) -> np.ndarray:
        own = {name: np.asarray(v)[rows] if np.ndim(v) else v for name, v in row_values.items()}
        model = step.estimator
        encoded = model._rows(step.transform(table), **{"conditional": False} | own)
        return model._withheld(target.of_rows(model._model, encoded), encoded)

    there = with_constants(X, dict(zip(positions, some_place.tolist(), strict=True)))
    rows, weights = _stand_ins(predicted(there, slice(None)))
    averages = []
    for some in np.array_split(places, -(-len(places) // _CHUNK)):
        repeated = np.tile(rows, len(some))
        changes = dict(zip(positions, some.repeat(len(rows), axis=0).T, strict=True))
        means = predicted(with_numbers(take(X, repeated), changes), repeated)
        averages.append(means.reshape(len(some), len(rows)) @ weights)
    return np.concatenate(averages)


def _stand_ins(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few rows, and weights that make their sum the average of all these means.

    Where the place multiplies every row's mean alike, that holds in every place.
    """
    rows, weights = [], []
    for like in np.array_split(np.argsort(means, kind="stable"), min(_STAND_INS, len(means))):
        average = means[like].mean()
        row = like[min(np.searchsorted(means[like], average), len(like) - 1)]
        rows.append(row)
        weights.append(len(like) / len(means) * (average / means[row] if means[row] else 1))
    return np.array(rows), np.array(weights)


def _draw(ax: Any, edges: np.ndarray, means: np.ndarray, name: str) -> None:
    """Means that span orders of magnitude get logarithmic colours, over at most three."""
    from matplotlib.colors import LogNorm

    known = means[np.isfinite(means)]
    is_wide = bool(known.size) and known.max() > 20 * known.min() > 0
    is_cut = is_wide and known.max() > 1000 * known.min()
    norm = LogNorm(max(known.min(), known.max() / 1000), known.max()) if is_wide else None
    cells = np.ma.masked_invalid(means.reshape(_CELLS, _CELLS))
    mesh = ax.pcolormesh(*edges.T, cells, cmap="viridis", norm=norm, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=name, extend="min" if is_cut else "neither")
    if is_wide:
        plain_log_ticks(bar.ax.yaxis)
