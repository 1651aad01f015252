"""Plots of block permutation tests."""

from typing import Any

import numpy as np
import pandas as pd

from .._runtime.params import check_int
from ..selection import BlockPermutationResult, BlockPermutationSelector
from ._steps import find_step
from ._style import COLORS, drawing, rows_size
from ._text import plain, tick_labels


def plot_pvalues(fitted: Any, ax: Any = None, *, max_factors: int = 40) -> Any:
    """Plot each factor's adjusted p-value on a log scale, smallest at the top.

    Parameters
    ----------
    fitted : BlockPermutationSelector or BlockPermutationResult
        A fitted selector, a pipeline or search that holds one, or what
        `block_permutation_test` returned.
    ax : matplotlib Axes, optional
        Where to draw.
    max_factors : int, default=40
        Show no more than this many of the best factors.

    Returns
    -------
    matplotlib Axes
    """
    result, table = _tests(fitted)
    check_int("max_factors", max_factors, 1)
    table = table.sort_values(["pvalue_adjusted", "pvalue"]).head(max_factors)
    adjusted, raw = table["pvalue_adjusted"].to_numpy(), table["pvalue"].to_numpy()
    word = "selected" if "selected" in table else "significant"
    chosen = np.asarray(table.get("selected", adjusted <= result.alpha))
    rows = np.arange(len(table))

    with drawing(ax, rows_size(len(table))) as ax:
        ax.hlines(rows, raw, 1, color="0.88", zorder=1)
        for mask, color, marker, label in (
            (chosen, COLORS[0], "o", word),
            (~chosen, COLORS[-1], "s", f"not {word}"),
        ):
            if mask.any():
                ax.scatter(adjusted[mask], rows[mask], s=28, c=color, marker=marker, label=label)
        corrected = bool((raw != adjusted).any())
        if corrected:
            ax.scatter(raw, rows, c="black", marker="|", linewidths=1, label="before correction")
        ax.axvline(result.alpha, color=COLORS[1], linestyle="--", label=f"alpha = {result.alpha:g}")
        ax.set_yticks(rows, tick_labels(table.index))
        ax.set(xscale="log", ylabel="factor", ylim=(len(table) - 0.4, -0.6))
        ax.set_xlim(min(raw.min(), result.alpha) / 2, 1.3)
        ax.set_xlabel("adjusted p-value" if corrected else "p-value")
        if len(table) < len(result.factors):
            ax.set_ylabel(f"best {len(table)} of {len(result.factors)} factors")
        # Outside the axes, where it hides no factor.
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def plot_null_distribution(fitted: Any, factor: Any = None, ax: Any = None) -> Any:
    """Plot one factor's null distribution with its observed statistic.

    Parameters
    ----------
    fitted : BlockPermutationSelector or BlockPermutationResult
        Made with ``keep_null=True``.
    factor : str, optional
        The factor's name in ``summary()``. By default, the one with the smallest p-value.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    result = _tests(fitted)[0]
    if result.null_distribution is None:
        raise ValueError("The null draws were not kept. Fit again with keep_null=True.")
    best = np.lexsort((result.n_draws == 0, result.pvalue))[0]
    name = result.factors[best] if factor is None else str(factor)
    if name not in result.factors:
        raise ValueError(f"Unknown factor {factor!r}. The factors are {list(result.factors)}.")
    if name not in result.null_distribution:
        raise ValueError(f"The factor {name!r} could not be tested, so it has no null draws.")
    j, draws = result.factors.index(name), result.null_distribution[name]

    with drawing(ax) as ax:
        count = f"all {len(draws):,} arrangements" if result.exact[j] else f"{len(draws):,} draws"
        # Draws that differ only by rounding cannot be cut into bins.
        span = None if np.ptp(draws) > 1e-12 else (draws[0] - 0.01, draws[0] + 0.01)
        ax.hist(draws, bins=50, range=span, color=COLORS[5], label=f"null, {count}")
        observed = result.statistic[j]
        ax.axvline(observed, color=COLORS[1], linewidth=2, label=f"observed, {observed:.3g}")
        if result.kinds[j] == "categorical":
            ax.set_xlabel("between-level share of variance")
        else:
            ax.set_xlabel("Spearman's r²" if result.alternative == "two-sided" else "Spearman's r")
        ax.set(ylabel="arrangements", title=f"{plain(name)}\np = {result.pvalue[j]:.3g}")
        ax.legend(loc="best", fontsize="small")
    return ax


def _tests(fitted: Any) -> tuple[BlockPermutationResult, pd.DataFrame]:
    if isinstance(fitted, BlockPermutationResult):
        return fitted, fitted.summary()
    wanted = "a BlockPermutationSelector or the result of block_permutation_test"
    selector = find_step(fitted, BlockPermutationSelector, "support_", wanted)
    return selector.result_, selector.summary()
