"""What the plots share: colours, and figures with room for their labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ._text import add_fallback_fonts, value_labels

# Okabe and Ito's colour-blind-safe palette.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#666666"]
BOX_COLOR = "#CFE6F5"
# Series differ in marker and dashes too, so that they stay apart in greyscale.
MARKERS = ["o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "p", "h"]
_DASHES = ["-", "--", "-.", ":", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (7, 2, 1, 2, 1, 2))]
MAX_SERIES = len(MARKERS)


def series_style(number: int) -> tuple[str, str, Any]:
    """The colour, marker and dashes of one of several series."""
    dashes = _DASHES[(number + number // len(COLORS)) % len(_DASHES)]
    return COLORS[number % len(COLORS)], MARKERS[number % len(MARKERS)], dashes


@contextmanager
def drawing(ax: Any, size: tuple[float, float] = (5.6, 3.6)) -> Iterator[Any]:
    """Yield the given axes, or those of a new figure with `size` inches inside its labels."""
    is_new = ax is None
    if is_new:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("skzi.plots needs matplotlib: pip install matplotlib") from error
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    figure = ax.figure
    yield ax
    add_fallback_fonts(figure)
    if is_new:
        figure.set_size_inches(np.add(size, _label_room(figure)))


def rows_size(n_rows: int, row_height: float = 0.24) -> tuple[float, float]:
    """The size of a plot with one labelled row per name."""
    return 5.0, min(max(1.8, row_height * (n_rows + 1)), 40)


def set_x_labels(ax: Any, ticks: Any, labels: list[str], room: int = 60) -> None:
    """Label the x axis, at a slant if it has no room for as many characters."""
    crowded = (max(map(len, labels), default=0) + 1) * len(labels) > room
    slant = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(ticks, labels, **slant)


def set_x_levels(ax: Any, levels: Any) -> None:
    """Name the places 0, 1, ... from left to right."""
    set_x_labels(ax, range(len(levels)), value_labels(levels))
    ax.set_xlim(-0.6, len(levels) - 0.4)


def legend_above(ax: Any, n_columns: int = 2, **options: Any) -> None:
    """Put the legend outside the axes, where it hides no data."""
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=n_columns, frameon=False, **options
    )


def set_row_labels(ax: Any, labels: list[str]) -> None:
    """Name the rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def draw_boxes(ax: Any, samples: list[np.ndarray], vertical: bool = False) -> None:
    """A box plot of each sample, at the positions 0, 1, ..."""
    import matplotlib

    # matplotlib 3.10 replaced `vert`.
    is_recent = matplotlib.__version_info__ >= (3, 10)
    turned = {"orientation": "horizontal"} if is_recent else {"vert": False}
    ax.boxplot(
        samples,
        positions=range(len(samples)),
        widths=0.55,
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": BOX_COLOR, "edgecolor": "0.3"},
        medianprops={"color": "black", "linewidth": 1.5},
        whiskerprops={"color": "0.3"},
        capprops={"color": "0.3"},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": "0.3"},
        **({} if vertical else turned),
    )


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, such as 0.5, 1 and 2."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high / low < 15:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    elif high / low < 200:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _label_room(figure: Any) -> np.ndarray:
    """Inches, across and down, that the labels take around all panels."""
    across: dict[float, float] = {}
    down: dict[float, float] = {}
    for panel in figure.axes:
        inside, outside = panel.bbox, panel.get_tightbbox(for_layout_only=True)
        across[inside.x0] = max(across.get(inside.x0, 0), outside.width - inside.width)
        down[inside.y0] = max(down.get(inside.y0, 0), outside.height - inside.height)
    return np.array([sum(across.values()), sum(down.values())]) / figure.dpi + 0.1
