"""Plots of block permutation tests."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.table import Table
from .._input.vectors import read_labels
from .._resampling.ranks import tie_unless_harmless
from .._runtime.params import check_int
from ..selection import BlockPermutationResult, BlockPermutationSelector
from ._columns import open_rows, read_column, read_values
from ._steps import find_step
from ._style import BOX_COLOR, COLORS, draw_boxes, drawing, legend_above, rows_size, set_row_labels
from ._text import plain, tick_labels

_WANTED = "a BlockPermutationSelector or the result of block_permutation_test"


def plot_pvalues(fitted: Any, ax: Any = None, *, max_factors: int = 40) -> Any:
    """Plot each factor's adjusted p-value on a log scale, smallest at the top.

    A triangle points up if the response rises with the factor, and down if it falls; a factor
    with more than two levels has no direction, and gets a circle. Markers grow with the effect,
    which is written at the right, and are filled for the selected factors.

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
    table = _best(table, max_factors)
    adjusted, raw = table["pvalue_adjusted"].to_numpy(), table["pvalue"].to_numpy()
    effect, signed = table["effect"].to_numpy(), table["signed"].to_numpy()
    rows = np.arange(len(table))
    tested, chosen = ~np.isnan(effect), table["chosen"].to_numpy()
    sizes = 22 + 110 * np.abs(effect) / (np.abs(effect[tested]).max(initial=0) or 1)
    directions = [
        (signed & (effect > 0), "^", "rises"),
        (signed & (effect < 0), "v", "falls"),
        (tested & (~signed | (effect == 0)), "o", "no direction"),
    ]
    with drawing(ax, rows_size(len(table))) as ax:
        ax.hlines(rows, raw, 1, color="0.88", zorder=1)
        markers = np.select([mask for mask, _, _ in directions], ["^", "v", "o"], "")[tested]
        colors = _marker_colors(chosen[tested])
        points = ax.scatter(adjusted[tested], rows[tested], sizes[tested], zorder=3, **colors)
        points.set_paths([_marker_path(marker) for marker in markers.tolist()])
        keys = [
            _key(label, marker, "0.2", "0.2") for mask, marker, label in directions if any(mask)
        ]
        keys += _chosen_keys(table, "s")
        corrected = bool((raw != adjusted).any())
        if corrected:
            ticks = {"c": "black", "marker": "|", "linewidths": 1, "label": "before correction"}
            keys.append(ax.scatter(raw[tested], rows[tested], **ticks))
        alpha = result.alpha
        keys.append(ax.axvline(alpha, color=COLORS[1], linestyle="--", label=f"alpha = {alpha:g}"))
        ax.set(xscale="log", xlim=(min(raw.min(), alpha) / 2, 1.4))
        ax.set_xlabel("adjusted p-value" if corrected else "p-value")
        _name_factors(ax, table, result)
        right = ax.secondary_yaxis("right")
        right.set_yticks(rows, list(map(_effect_text, effect, signed)))
        right.tick_params(length=0)
        right.set_ylabel(f"effect, as a {_kind_of_correlation(result)}")
        legend_above(ax, 3, handles=keys, fontsize="small", columnspacing=1, handletextpad=0.4)
    return ax


def plot_correlations(
    fitted: Any,
    X: Any = None,
    y: Any = None,
    *,
    groups: Any = None,
    max_factors: int = 40,
    ax: Any = None,
) -> Any:
    """Plot each factor's Spearman correlation with the response, as in Ribaud et al.'s Figure 6.

    With X and y, a box shows how the correlation varies from block to block. Factors with more
    than two levels have no correlation, and are left out.

    Parameters
    ----------
    fitted : BlockPermutationSelector or BlockPermutationResult
        A fitted selector, a pipeline or search that holds one, or what
        `block_permutation_test` returned.
    X, y : array-like, default=None
        The data that were tested. The boxes are not adjusted for other columns, and leave out
        each block in which the factor or the response is constant.
    groups : column of X or array-like of shape (n_samples,), default=None
        The blocks, unless the selector's `block` names their column.
    max_factors : int, default=40
        Show no more than this many factors, those with the smallest p-values.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    result, table = _tests(fitted)
    table = table[table["signed"] & table["effect"].notna()]
    if table.empty:
        raise ValueError(
            "No tested factor is numeric or has two levels, so none has a correlation. "
            "plot_pvalues shows the size of every effect."
        )
    table = _best(table, max_factors).sort_values("effect", kind="stable")
    boxes = None
    if X is not None or y is not None or groups is not None:
        if X is None or y is None:
            raise ValueError("Pass both X and y to see the correlations within blocks.")
        boxes = _correlations_by_block(fitted, X, y, groups, list(table.index))
    with drawing(ax, rows_size(len(table), 0.26)) as ax:
        rows, keys = np.arange(len(table)), _chosen_keys(table, "D")
        if boxes is None:
            ax.hlines(rows, 0, table["effect"], color="0.75", zorder=1)
        else:
            draw_boxes(ax, boxes)
            keys.append(_key("within blocks", "s", BOX_COLOR, "0.3", size=10))
        colors = _marker_colors(table["chosen"].to_numpy())
        ax.scatter(table["effect"], rows, 30, marker="D", zorder=3, **colors)
        ax.axvline(0, color=COLORS[1], linewidth=1, zorder=1)
        ax.set_xlabel(f"Spearman's {_kind_of_correlation(result)} with the response")
        _name_factors(ax, table, result)
        legend_above(ax, 3, handles=keys, columnspacing=1, handletextpad=0.2)
    return ax


def _correlations_by_block(
    fitted: Any, X: Any, y: Any, groups: Any, factors: list[str]
) -> list[np.ndarray]:
    """For each factor, its Spearman correlation with y in each block that has one."""
    response = read_values(y, X, "y").values
    if np.ndim(groups):
        blocks = read_labels(groups, "groups", Table.without_columns(X))[0]
    elif groups is not None:
        blocks = read_column(open_rows(X), groups, "groups").values
    if not isinstance(fitted, BlockPermutationResult):
        selector = find_step(fitted, BlockPermutationSelector, "support_", _WANTED)
        X = selector.transform(X)
        if groups is None and (groups := selector.estimator.block) is not None:
            blocks = read_column(open_rows(X), groups, "block").values
    if groups is None:
        raise ValueError("The blocks are not known. Pass groups=, as a column of X or an array.")
    data, found = open_rows(X), []
    by_name = dict(zip(data.names, data.labels or (), strict=False))
    for factor in factors:
        column = read_column(data, by_name.get(factor, factor), "The test")
        pairs = pd.DataFrame({"x": column.values, "y": response})[~column.missing]
        block = blocks[~column.missing]
        ranks = pairs.apply(tie_unless_harmless, raw=True).groupby(block).rank()
        ranks -= ranks.groupby(block).transform("mean")
        sums = (ranks**2).assign(xy=ranks["x"] * ranks["y"]).groupby(block).sum()
        found.append((sums["xy"] / np.sqrt(sums["x"] * sums["y"])).dropna().to_numpy())
    return found


def _best(table: pd.DataFrame, max_factors: int) -> pd.DataFrame:
    """The first factors by p-value. Strong factors tie in that, and go by their effects."""
    check_int("max_factors", max_factors, 1)
    order = np.lexsort((-table["effect"].abs(), table["pvalue"], table["pvalue_adjusted"]))
    return table.iloc[order[:max_factors]]


def _name_factors(ax: Any, table: pd.DataFrame, result: BlockPermutationResult) -> None:
    set_row_labels(ax, tick_labels(table.index))
    is_cut = len(table) < len(result.factors)
    ax.set_ylabel(f"{len(table)} of {len(result.factors)} factors" if is_cut else "factor")


def _kind_of_correlation(result: BlockPermutationResult) -> str:
    return "partial correlation" if result.given or result.partial else "correlation"


def _effect_text(effect: float, signed: bool) -> str:
    if np.isnan(effect):
        return "not tested"
    return f"{effect:+.2f}".replace("-", "\N{MINUS SIGN}") if signed else f"{effect:.2f}"


def _marker_path(marker: str) -> Any:
    from matplotlib.markers import MarkerStyle

    style = MarkerStyle(marker)
    return style.get_path().transformed(style.get_transform())


def _marker_colors(chosen: np.ndarray) -> dict[str, list[str]]:
    return {
        "facecolors": np.where(chosen, COLORS[0], "white").tolist(),
        "edgecolors": np.where(chosen, COLORS[0], COLORS[-1]).tolist(),
    }


def _chosen_keys(table: pd.DataFrame, marker: str) -> list[Any]:
    """Legend entries for the filled and the hollow markers."""
    word = "selected" if "selected" in table else "significant"
    filled = _key(word, marker, COLORS[0], COLORS[0])
    hollow = _key(f"not {word}", marker, "white", COLORS[-1])
    return [
        key for key, state in ((filled, True), (hollow, False)) if any(table["chosen"] == state)
    ]


def _key(label: str, marker: str, face: str, edge: str, size: float = 6) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], ls="", marker=marker, mfc=face, mec=edge, ms=size, label=label)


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
    """The result, and its summary with the further columns "signed" and "chosen"."""
    if isinstance(fitted, BlockPermutationResult):
        result, table = fitted, fitted.summary()
        chosen = (result.pvalue_adjusted <= result.alpha) & (result.n_draws > 0)
    else:
        selector = find_step(fitted, BlockPermutationSelector, "support_", _WANTED).estimator
        result, table = selector.result_, selector.summary()
        chosen = table["selected"].to_numpy()
    return result, table.assign(signed=result.signed, chosen=chosen)
