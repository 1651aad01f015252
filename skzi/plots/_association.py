"""The heat map of local association."""

from typing import Any

import numpy as np
import pandas as pd

from .._runtime.params import check_real
from ..association import LocalAssociation
from ..association.measures import NORMALISED
from ..association.variables import Variable
from ._steps import find_step
from ._style import drawing, set_x_labels
from ._text import plain, tick_labels

_MAX_PANELS = 24
_MAX_SIDE = 200
_MAX_TICKS = 60
# Inches: the least and the greatest side of a panel, and the height of a cell with three lines.
_PANEL_SIDES = 2.6, 13
_FULL_CELL = np.array([0.8, 0.52])
# Cells of a panel up to which the value, the count and the p-value are all written.
_MAX_ANNOTATED = 150
# The opacity of a cell that is not significant. An empty one, whose value is extreme, stays white.
_FADED = 0.1


def plot_local_association(
    fitted: Any, ax: Any = None, *, annotate: bool | None = None, alpha: float = 0.05
) -> Any:
    """Draw the local values as a heat map in which the significant cells stand out.

    Significant cells are framed and in full colour, and the others are faded. The first column
    gives the rows and the second the columns. Further columns, `given` ones included, give one
    panel for each combination of their levels.

    Parameters
    ----------
    fitted : LocalAssociation
        A fitted estimator, or a pipeline or search that holds one.
    ax : Axes or sequence of Axes, default=None
        One for each panel. A single Axes is divided among the panels.
    annotate : bool, default=None
        Write each cell's value, count and adjusted p-value. By default that is done in panels of
        up to 150 cells, and larger ones show the counts alone if they fit. Where no value is
        written, a triangle points up for an excess and down for a deficit.
    alpha : float, default=0.05
        A cell is significant if its adjusted p-value is at most this. With 1, none is faded.

    Returns
    -------
    Axes, or an array of Axes for several panels
    """
    fitted = find_step(fitted, LocalAssociation, "local_", "a LocalAssociation").estimator
    check_real("alpha", alpha, 0, 1, "right")
    # The codes keep the order of bins and categories, which sorting their labels would lose.
    codes, variables = fitted._table.cells, fitted._variables
    (rows, row), (columns, column) = (np.unique(codes[:, j], return_inverse=True) for j in (0, 1))
    facets, facet = np.unique(codes[:, 2:], axis=0, return_inverse=True)
    shape = len(rows), len(columns)
    if len(facets) > _MAX_PANELS or max(shape) > _MAX_SIDE:
        raise ValueError(
            f"The columns {[v.name for v in variables]} make {len(facets)} panel(s) of "
            f"{shape[0]} x {shape[1]} cells; the limit is {_MAX_PANELS} of {_MAX_SIDE} x "
            f"{_MAX_SIDE}. Use summary(), or fit fewer columns."
        )
    several = np.iterable(ax)
    axes = np.array(list(ax) if several else [ax], dtype=object).ravel()
    if several and len(axes) != len(facets):
        raise ValueError(f"ax holds {len(axes)} axes, but the plot has {len(facets)} panel(s).")

    cells = pd.DataFrame({"row": row, "column": column, "n": fitted.counts_.to_numpy()})
    cells["local"], cells["pvalue"] = fitted.local_.to_numpy(), fitted.pvalues_adjusted_.to_numpy()
    # Without a test the p-values are NaN, and a cell is neither.
    cells["significant"], cells["faded"] = cells["pvalue"] <= alpha, cells["pvalue"] > alpha
    limit = _color_limit(cells, fitted.measure)
    # A colour that can be read on the cell.
    is_dark = cells["local"].abs() > 0.6 * limit
    cells["ink"] = np.select([cells["faded"], is_dark], ["0.4", "white"], "black")
    detail, panel_size = _choose_detail(annotate, shape, cells["n"])
    across = min(len(facets), 3) if len(facets) != 4 else 2
    down = -(-len(facets) // across)
    width, height = (int(11 * inches) for inches in panel_size)  # in characters
    # The colour bar takes its share of the width.
    with drawing(axes[0], (panel_size[0] * across * 1.12, panel_size[1] * down)) as first:
        if not several:
            axes = _divide(first, len(facets), down, across)
        for number, (panel, levels) in enumerate(zip(axes, facets, strict=True)):
            own = cells[facet.ravel() == number]
            image = _paint(panel, own, shape, limit)
            _frame(panel, own, shape)
            if detail != "nothing":
                _write(panel, own, detail, fitted.measure)
            if detail != "values":
                _mark_direction(panel, own, detail, panel_size / shape[::-1])
            set_x_labels(panel, *_ticks(variables[1], columns), room=width)
            panel.set_xlabel(plain(variables[1].name, width))
            panel.set_yticks(*_ticks(variables[0], rows))
            if several or number % across == 0:
                panel.set_ylabel(plain(variables[0].name, height))
            else:
                panel.tick_params(labelleft=False)
            named = zip(variables[2:], levels, strict=True)
            title = "\n".join(plain(f"{v.name} = {v.levels[c]}", width) for v, c in named)
            panel.set_title(title or _overall(fitted), size=10)
        _add_color_bar(axes, image, fitted, alpha)
    return axes[0] if len(axes) == 1 else axes


def _color_limit(cells: pd.DataFrame, measure: str) -> float:
    """The significant cells set the scale, so that no chance extreme makes them look pale."""
    sizes = np.nan_to_num(cells["local"].abs(), posinf=0)
    if limit := sizes[cells["significant"]].max(initial=0):
        return float(limit)
    return float(sizes.max(initial=measure in NORMALISED)) or 1.0


def _choose_detail(
    annotate: bool | None, shape: tuple[int, int], counts: pd.Series
) -> tuple[str, np.ndarray]:
    """What the cells say, "values", "counts" or "nothing", and a panel's inches across and down."""
    digits = max(len(_count_text(count)) for count in np.unique(counts))
    full = np.maximum(_FULL_CELL, (0.07 * (digits + 5), 0)) * shape[::-1]
    short = np.array([0.2 + 0.07 * digits, 0.22]) * shape[::-1]
    smallest, largest = _PANEL_SIDES
    if annotate or (annotate is None and np.prod(shape) <= _MAX_ANNOTATED and max(full) <= largest):
        return "values", np.clip(full, smallest, largest)
    if annotate is None and max(short) <= largest:
        return "counts", np.maximum(short, smallest)
    return "nothing", np.clip(0.2 * np.array(shape[::-1]), smallest, largest)


def _paint(panel: Any, cells: pd.DataFrame, shape: tuple[int, int], limit: float) -> Any:
    values, opacity = np.full(shape, np.nan), np.zeros(shape)
    places = cells["row"], cells["column"]
    values[places] = cells["local"].clip(-limit, limit)
    opacity[places] = np.where(cells["faded"], _FADED * (cells["n"] > 0), 1.0)
    panel.set_facecolor("white")
    panel.grid(False)
    scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    return panel.imshow(values, alpha=opacity, aspect="auto", interpolation="nearest", **scale)


def _frame(panel: Any, cells: pd.DataFrame, shape: tuple[int, int]) -> None:
    from matplotlib.collections import PolyCollection

    centres = cells.loc[cells["significant"], ["column", "row"]].to_numpy()
    corners = centres[:, None] + 0.5 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    line = 1.5 if max(shape) <= _MAX_TICKS else 0.5
    frames = PolyCollection(list(corners), facecolors="none", edgecolors="black", linewidths=line)
    panel.add_collection(frames, autolim=False)


def _write(panel: Any, cells: pd.DataFrame, detail: str, measure: str) -> None:
    for cell in cells.itertuples():
        # A count alone stands to the right, which leaves room for the triangle.
        text, x, align = _count_text(cell.n), cell.column + 0.42, "right"
        if detail == "values":
            lines = [f"{cell.local:{'.2g' if measure == 'd' else '.2f'}}", f"n = {text}"]
            if not np.isnan(cell.pvalue):
                lines.append(_p_text(cell.pvalue))
            text, x, align = "\n".join(lines), cell.column, "center"
        style = {"color": cell.ink, "size": 8, "weight": "bold" if cell.significant else "normal"}
        panel.text(x, cell.row, text, ha=align, va="center", in_layout=False, **style)


def _mark_direction(panel: Any, cells: pd.DataFrame, detail: str, cell_inches: np.ndarray) -> None:
    """Red and blue are the same grey in print, so triangles carry the sign."""
    shift = -0.5 + 0.1 / cell_inches[0] if detail == "counts" else 0
    points = min(5, 40 * cell_inches.min())
    for marker, side in ("^", cells["local"] > 0), ("v", cells["local"] < 0):
        shown = cells[side & ~cells["faded"]]
        x, y, colors = shown["column"] + shift, shown["row"], shown["ink"].tolist()
        panel.scatter(x, y, points**2, color=colors, marker=marker, linewidths=0)


def _add_color_bar(axes: np.ndarray, image: Any, fitted: Any, alpha: float) -> None:
    from matplotlib.cm import ScalarMappable

    lines = [f"local {fitted.measure}"]
    if fitted.method_ is not None:
        kind = "p" if fitted.correction is None else "adjusted p"
        found = (fitted.pvalues_adjusted_ <= alpha).any()
        lines.append(f"{'framed:' if found else 'no cell has'} {kind} ≤ {alpha:g}")
    if fitted.local_.index.nlevels > 2:
        lines.append(_overall(fitted))
    colors = ScalarMappable(image.norm, image.cmap)
    axes[0].figure.colorbar(colors, ax=list(axes), label="\n".join(lines), fraction=0.08, pad=0.03)


def _overall(fitted: Any) -> str:
    text = f"global {fitted.measure} = {fitted.global_association_:.3g}"
    return text if fitted.method_ is None else f"{text}; table {_p_text(fitted.global_pvalue_)}"


def _ticks(variable: Variable, codes: np.ndarray) -> tuple[range, list[str]]:
    ticks = range(0, len(codes), -(-len(codes) // _MAX_TICKS))
    return ticks, tick_labels(variable.levels[codes[t]] for t in ticks)


def _count_text(count: float) -> str:
    return f"{count:,.0f}" if 100 <= count < 1e9 else f"{count:.3g}"


def _p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _divide(ax: Any, n_panels: int, down: int, across: int) -> np.ndarray:
    if n_panels == 1:
        return np.array([ax])
    figure, grid = ax.figure, ax.get_subplotspec().subgridspec(down, across)
    ax.remove()
    return np.array([figure.add_subplot(grid[i]) for i in range(n_panels)])
