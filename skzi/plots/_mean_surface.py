"""The map of a model's mean over two columns."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._input.containers import take
from .._regression.estimator import LikelihoodRegressor
from .._regression.predictive import takes_row_values
from .._regression.questions.outcomes import goes_by_block
from .._runtime.gathering import cells_of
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
_PROBES = 9  # places in which all rows are predicted, to see which are alike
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
    stand for all, each for those with like predictions. Dots mark the data.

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
        step, data.container, positions, low + grid[is_near] * spans, target, kwargs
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
    target: Any,
    row_values: dict[str, Any],
) -> np.ndarray:
    """The average prediction, with two columns set to each of the `places` in turn."""

    def predicted(table: Any, given: dict[str, Any]) -> np.ndarray:
        model = step.estimator
        encoded = model._rows(step.transform(table), **{"conditional": False} | given)
        return model._withheld(target.of_rows(model._model, encoded), encoded)

    probed = []
    for place in places[np.linspace(0, len(places) - 1, _PROBES).astype(int)].tolist():
        there = with_constants(X, dict(zip(positions, place, strict=True)))
        probed.append(predicted(there, row_values))
        if (is_open := np.isnan(probed[-1])).any():
            raise ValueError(
                f"The model has no such prediction for {is_open.sum()} row(s) of X, first row "
                f"{is_open.argmax()}, as in an empty cell or without exposure. Leave them out."
            )
    rows, weights = _stand_ins(np.column_stack(probed))
    averages = []
    for some in np.array_split(places, -(-len(places) // _CHUNK)):
        repeated = np.tile(rows, len(some))
        changes = dict(zip(positions, some.repeat(len(rows), axis=0).T, strict=True))
        given = {k: np.asarray(v)[repeated] if np.ndim(v) else v for k, v in row_values.items()}
        means = predicted(with_numbers(take(X, repeated), changes), given)
        averages.append(means.reshape(len(some), len(rows)) @ weights)
    return np.concatenate(averages)


def _stand_ins(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the means of all rows in a few places: some rows, and weights that average them alike.

    If the place multiplies every row's mean by the same factor, their average is exact.
    """
    totals = means.sum(axis=1)
    kinds = cells_of(np.log(np.maximum(means, np.finfo(float).tiny)), _STAND_INS)
    order, rows, weights = np.argsort(totals, kind="stable"), [], []
    for kind in range(kinds.max() + 1):
        like = order[kinds[order] == kind]
        average = totals[like].mean()
        # From above, so that a map of chances stays below 1.
        row = like[min(np.searchsorted(totals[like], average), len(like) - 1)]
        rows.append(row)
        weights.append(len(like) / len(means) * (average / totals[row] if totals[row] else 1))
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
