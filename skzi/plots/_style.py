"""What the plots share."""

from typing import Any

# Okabe and Ito's colour-blind-safe palette.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#666666"]


def get_axes(ax: Any, figsize: tuple[float, float] = (6.4, 4.2)) -> Any:
    """The given axes, or new ones."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("skzi.plots needs matplotlib: pip install matplotlib") from error
    return plt.subplots(figsize=figsize, layout="constrained")[1]


def plain(text: Any) -> str:
    """A user's name as text that matplotlib does not read as mathematics."""
    return str(text).replace("$", r"\$")
