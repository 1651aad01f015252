"""The random effects of a regression."""

from typing import Any

import numpy as np
import pandas as pd

from .._regression.estimator import LikelihoodRegressor
from .._regression.intervals import critical_value
from .._runtime.messages import listed
from ._steps import find_step
from ._style import COLORS, drawing, legend_above, rows_size
from ._text import plain, tick_labels

# Beyond this many levels their labels would not be read, and their ranks take their place.
_MOST_LABELS = 60


def plot_random_effects(
    fitted: Any,
    ax: Any = None,
    *,
    group: str | None = None,
    term: str | None = None,
    part: str | None = None,
    coverage: float = 0.95,
) -> Any:
    """Plot each level's random effect with its interval, in order of size.

    A band shows where the fitted variance puts that share of all levels.

    Parameters
    ----------
    fitted : fitted regressor with random effects
        The model, or a pipeline or search that holds it.
    ax : matplotlib Axes, default=None
        Where to draw.
    group, term, part : str, default=None
        Which effect, as the index of ``random_effects_`` names it. The default is the first that
        agrees with the others.
    coverage : float, default=0.95
        Probability of the intervals and of the band.

    Returns
    -------
    matplotlib Axes
    """
    model = find_step(fitted, LikelihoodRegressor, "coef_", "a regressor with random effects")
    if not hasattr(model, "variance_components_") or model.random_effects_.empty:
        raise ValueError(
            "The fit has no random effects to plot. Ask for them with random=, or with a term "
            "such as (1 | site) in a formula."
        )
    critical = critical_value(coverage)
    effects = _one_effect(model.random_effects_, {"part": part, "group": group, "term": term})
    part, group, term = effects.iloc[0][["part", "group", "term"]]
    spread = model.variance_components_["estimate"][[(part, group, f"sd({term})")]].iloc[0]
    modes, margins = effects["mode"].to_numpy(), critical * effects["sd"].to_numpy()
    ranks, few = np.arange(1, len(modes) + 1), len(modes) <= _MOST_LABELS
    with drawing(ax, rows_size(len(modes), 0.2) if few else (5.0, 4.5)) as ax:
        band = f"{100 * coverage:g}% of all levels (sd {spread:.3g})"
        ax.axvspan(-critical * spread, critical * spread, color="0.92", linewidth=0, label=band)
        ax.axvline(0, color="black", linewidth=0.8)
        light = {} if few else {"linewidth": 0.5, "alpha": 0.35, "rasterized": True}
        ax.hlines(ranks, modes - margins, modes + margins, color=COLORS[0], **light)
        ax.plot(
            modes, ranks, "o", color=COLORS[0], markersize=4 if few else 1.5, rasterized=not few
        )
        if few:
            ax.set_yticks(ranks, tick_labels(effects["level"]))
        ax.set(ylim=(0.3, len(modes) + 0.7), ylabel=plain(group if few else f"{group}, by rank"))
        ax.set_xlabel(plain(f"effect on {term} ({part} part), with {100 * coverage:g}% interval"))
        legend_above(ax)
    return ax


def _one_effect(effects: pd.DataFrame, wanted: dict[str, str | None]) -> pd.DataFrame:
    """The levels of the first effect that has the wanted names, sorted by their modes."""
    table = effects.reset_index()
    for name, value in wanted.items():
        if value is not None:
            if not (table[name] == value).any():
                choices = listed(table[name].unique())
                raise ValueError(f"No random effect has {name}={value!r}. Choose from {choices}.")
            table = table[table[name] == value]
    names = table[list(wanted)]
    return table[(names == names.iloc[0]).all(axis=1)].sort_values("mode", kind="stable")
