"""The heatmap of local association."""

from typing import Any

import numpy as np

from ..association import LocalAssociation
from ..association.measures import NORMALISED
from ..association.variables import Variable
from ._steps import find_step
from ._style import drawing, set_x_labels
from ._text import plain, tick_labels

_MAX_PANELS = 24
_MAX_SIDE = 200
_MAX_ANNOTATED = 150
_MAX_TICKS = 50


def plot_local_association(fitted: Any, ax: Any = None, *, annotate: bool | None = None) -> Any:
    """Draw the local values as a heatmap centred at zero, with adjusted p-values.

    The first column gives the rows and the second the columns. Further columns, `given` ones
    included, give one panel for each combination of their levels. Grey cells have no value.

    Parameters
    ----------
    fitted : LocalAssociation
        A fitted estimator, or a pipeline or search that holds one.
    ax : Axes or sequence of Axes, default=None
        One for each panel. A single Axes is divided among the panels.
    annotate : bool, default=None
        Write the values in the cells; by default, in panels of up to 150 cells.

    Returns
    -------
    Axes, or an array of Axes for several panels
    """
    fitted = find_step(fitted, LocalAssociation, "local_", "a LocalAssociation")
    index, local = fitted.local_.index, fitted.local_.to_numpy()
    # The codes keep the order of bins and categories, which sorting their labels would lose.
    cells, variables = fitted._table.cells, fitted._variables
    (rows, row), (columns, column) = (np.unique(cells[:, j], return_inverse=True) for j in (0, 1))
    facets, facet = np.unique(cells[:, 2:], axis=0, return_inverse=True)
    if len(facets) > _MAX_PANELS or max(len(rows), len(columns)) > _MAX_SIDE:
        raise ValueError(
            f"The columns {list(index.names)} make {len(facets)} panel(s) of {len(rows)} x "
            f"{len(columns)} cells; the limit is {_MAX_PANELS} of {_MAX_SIDE} x {_MAX_SIDE}. "
            "Use summary(), or fit fewer columns."
        )
    if annotate is None:
        annotate = len(rows) * len(columns) <= _MAX_ANNOTATED
    across = min(len(facets), 3) if len(facets) != 4 else 2
    down = -(-len(facets) // across)
    cell = np.array([0.85, 0.42] if annotate else [0.24, 0.24])
    size = np.clip(cell * (len(columns), len(rows)), 2.2, 13) * (across, down)
    several = np.iterable(ax)
    axes = np.array(list(ax) if several else [ax], dtype=object).ravel()
    if several and len(axes) != len(facets):
        raise ValueError(f"ax holds {len(axes)} axes, but the plot has {len(facets)} panel(s).")
    # The colour bar takes its share of the width.
    with drawing(axes[0], (size[0] * 1.12, size[1])) as first:
        if not several:
            axes = _divide(first, len(facets), down, across)
        limit = np.abs(local[np.isfinite(local)]).max(initial=0) or 1.0
        if fitted.measure in NORMALISED:
            limit = max(limit, 1.0)
        overall = f"global {fitted.measure} = {fitted.global_association_:.3g}"
        if fitted.method_ is not None:
            overall += f", {_p_text(fitted.global_pvalue_)}"
        width = int(11 * size[0] / across)
        for number, (panel, levels) in enumerate(zip(axes, facets, strict=True)):
            own = np.flatnonzero(facet.ravel() == number)
            grid = np.full((len(rows), len(columns)), np.nan)
            grid[row[own], column[own]] = np.clip(local[own], -limit, limit)
            image = panel.imshow(grid, cmap=_colors(), vmin=-limit, vmax=limit, aspect="auto")
            for i in own if annotate else ():
                text = _cell_text(fitted.measure, local[i], fitted.pvalues_adjusted_.iloc[i])
                color = "white" if abs(local[i]) > 0.6 * limit else "black"
                panel.text(column[i], row[i], text, ha="center", va="center", color=color, size=8)
            set_x_labels(panel, *_ticks(variables[1], columns), room=width)
            panel.set_xlabel(plain(variables[1].name, width))
            panel.set_yticks(*_ticks(variables[0], rows))
            if several or number % across == 0:
                panel.set_ylabel(plain(variables[0].name, int(11 * size[1] / down)))
            else:
                panel.tick_params(labelleft=False)
            named = zip(variables[2:], levels, strict=True)
            title = "\n".join(plain(f"{v.name} = {v.levels[c]}", width) for v, c in named)
            panel.set_title(title or overall, size=10)
        label = f"local {fitted.measure}" + (f"\n{overall}" if len(variables) > 2 else "")
        axes[0].figure.colorbar(image, ax=list(axes), label=label, fraction=0.08, pad=0.03)
    return axes[0] if len(axes) == 1 else axes


def _colors() -> Any:
    from matplotlib import colormaps

    return colormaps["RdBu_r"].with_extremes(bad="0.8")


def _ticks(variable: Variable, codes: np.ndarray) -> tuple[range, list[str]]:
    ticks = range(0, len(codes), -(-len(codes) // _MAX_TICKS))
    return ticks, tick_labels(variable.levels[codes[t]] for t in ticks)


def _cell_text(measure: str, value: float, pvalue: float) -> str:
    text = f"{value:.2g}" if measure == "d" else f"{value:.2f}"
    return text if np.isnan(pvalue) else f"{text}\n{_p_text(pvalue)}"


def _p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _divide(ax: Any, n_panels: int, down: int, across: int) -> np.ndarray:
    if n_panels == 1:
        return np.array([ax])
    figure, grid = ax.figure, ax.get_subplotspec().subgridspec(down, across)
    ax.remove()
    return np.array([figure.add_subplot(grid[i]) for i in range(n_panels)])
