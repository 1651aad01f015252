"""The heatmap of local association."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..association.measures import NORMALISED
from ._style import get_axes, plain

_MAX_PANELS = 24
_MAX_SIDE = 200
_MAX_ANNOTATED = 150


def plot_local_association(fitted: Any, ax: Any = None, *, annotate: bool | None = None) -> Any:
    """Draw the local values as a heatmap centred at zero, with adjusted p-values.

    The first column gives the rows and the second the columns. Further columns, `given` ones
    included, give one panel for each combination of their levels. Grey cells have no value.

    Parameters
    ----------
    fitted : LocalAssociation
        A fitted estimator.
    ax : Axes or sequence of Axes, default=None
        One for each panel. A single Axes is divided among the panels.
    annotate : bool, default=None
        Write the values in the cells; by default, in panels of up to 150 cells.

    Returns
    -------
    Axes, or an array of Axes for several panels
    """
    check_is_fitted(fitted, "local_")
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
    axes = _panels(ax, len(facets), len(rows), len(columns))
    from matplotlib import colormaps

    limit = np.abs(local[np.isfinite(local)]).max(initial=0) or 1.0
    if fitted.measure in NORMALISED:
        limit = max(limit, 1.0)
    colors = colormaps["RdBu_r"].with_extremes(bad="0.8")
    pvalues = fitted.pvalues_adjusted_.to_numpy()
    overall = f"Global {fitted.measure} = {fitted.global_association_:.3g}"
    if fitted.method_ is not None:
        overall += f", {_p_text(fitted.global_pvalue_)}"
    for number, (panel, levels) in enumerate(zip(axes, facets, strict=True)):
        own = np.flatnonzero(facet.ravel() == number)
        grid = np.full((len(rows), len(columns)), np.nan)
        grid[row[own], column[own]] = np.clip(local[own], -limit, limit)
        image = panel.imshow(grid, cmap=colors, vmin=-limit, vmax=limit, aspect="auto")
        for i in own if annotate else ():
            text = f"{local[i]:.2g}" if fitted.measure == "d" else f"{local[i]:.2f}"
            text += "" if pd.isna(pvalues[i]) else f"\n{_p_text(pvalues[i])}"
            color = "white" if abs(local[i]) > 0.6 * limit else "black"
            panel.text(column[i], row[i], text, ha="center", va="center", color=color, size=8)
        for axis, codes, variable in zip(
            (panel.yaxis, panel.xaxis), (rows, columns), variables, strict=False
        ):
            ticks = range(0, len(codes), 1 + len(codes) // 30)
            axis.set_ticks(ticks, [plain(variable.levels[codes[t]]) for t in ticks])
            axis.set_label_text(plain(variable.name))
        if sum(len(label.get_text()) for label in panel.get_xticklabels()) > 30:
            for label in panel.get_xticklabels():
                label.set(rotation=35, ha="right", rotation_mode="anchor")
        title = [f"{v.name} = {v.levels[c]}" for v, c in zip(variables[2:], levels, strict=True)]
        panel.set_title(plain("\n".join(title)) or overall, size=10)
    label = f"Local {fitted.measure}" + (f"\n{overall}" if len(variables) > 2 else "")
    axes[0].figure.colorbar(image, ax=list(axes), label=label)
    return axes[0] if len(axes) == 1 else axes


def _p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _panels(ax: Any, n_panels: int, n_rows: int, n_columns: int) -> np.ndarray:
    if np.iterable(ax):
        axes = np.array(list(ax), dtype=object).ravel()
        if len(axes) != n_panels:
            raise ValueError(f"ax holds {len(axes)} axes, but the plot has {n_panels} panel(s).")
        return axes
    across = min(n_panels, 3) if n_panels != 4 else 2
    down = -(-n_panels // across)
    width, height = np.clip(0.8 * n_columns + 1.4, 3.4, 11), np.clip(0.5 * n_rows + 1.4, 3, 9)
    ax = get_axes(ax, figsize=(across * width + 1, down * height))
    if n_panels == 1:
        return np.array([ax])
    figure, grid = ax.figure, ax.get_subplotspec().subgridspec(down, across)
    ax.remove()
    return np.array([figure.add_subplot(grid[i]) for i in range(n_panels)])
