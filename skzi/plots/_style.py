"""What the plots share: colours, and figures with room for their labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ._text import add_fallback_fonts

# Okabe and Ito's colour-blind-safe palette.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#666666"]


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


def set_x_labels(ax: Any, ticks: Any, labels: list[str], room: int) -> None:
    """Label the x axis, at a slant if it has no room for as many characters."""
    crowded = (max(map(len, labels), default=0) + 1) * len(labels) > room
    slant = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(ticks, labels, **slant)


def _label_room(figure: Any) -> np.ndarray:
    """Inches, across and down, that the labels take around all panels."""
    across: dict[float, float] = {}
    down: dict[float, float] = {}
    for panel in figure.axes:
        inside, outside = panel.bbox, panel.get_tightbbox(for_layout_only=True)
        across[inside.x0] = max(across.get(inside.x0, 0), outside.width - inside.width)
        down[inside.y0] = max(down.get(inside.y0, 0), outside.height - inside.height)
    return np.array([sum(across.values()), sum(down.values())]) / figure.dpi + 0.1
