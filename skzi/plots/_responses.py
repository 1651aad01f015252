"""The tests of many responses: their largest effects, and all at a glance."""

from typing import Any

import numpy as np
import pandas as pd

from .._regression.questions.linear import critical_value
from .._runtime.messages import listed
from .._runtime.params import check_int, check_real
from ._style import COLORS, drawing, legend_above, rows_size, set_row_labels
from ._text import plain, tick_labels


def plot_response_effects(
    tests: pd.DataFrame,
    term: str,
    *,
    part: str | None = None,
    n_responses: int = 20,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw the largest effects of a term, with intervals of 1.96 standard errors.

    Rare responses have huge estimates by chance. So the largest are taken among those that pass the
    correction, and any room that is left goes to the next smallest p-values. An arrow stands for
    an estimate that the data do not bound, as for a response that one group lacks. One that they
    do not determine at all is left out.

    Parameters
    ----------
    tests : DataFrame
        A result of ``MultiResponseRegressor.term_tests``.
    term : str
        A term with one column: a number, or a factor with two levels.
    part : str, default=None
        The part of the model; by default the first that has the term.
    n_responses : int, default=20
        How many responses to show.
    alpha : float, default=0.05
        The adjusted p-value up to which a response counts as found.
    ax : matplotlib Axes, default=None
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    check_int("n_responses", n_responses, 1)
    rows, label = _read(tests, term, part, alpha)
    rows["rank"] = np.where(rows["is_found"], -rows["coef"].abs(), rows["pvalue"])
    rows = rows.sort_values("rank", kind="stable")[:n_responses].sort_values("coef")[::-1]
    margin, places = critical_value(0.95) * rows["stderr"], np.arange(len(rows))
    lows, highs = rows["coef"] - margin, rows["coef"] + margin
    with drawing(ax, rows_size(len(rows))) as ax:
        ax.hlines(places, lows, highs, color=np.where(rows["is_found"], COLORS[0], "0.6"))
        _draw_points(ax, rows, places, [*lows, *highs], alpha, size=30)
        set_row_labels(ax, tick_labels(rows.index))
        ax.set_ylabel("response")
        ax.set_xlabel(f"{label}\n± 1.96 standard errors")
    return ax


def plot_volcano(
    tests: pd.DataFrame,
    term: str,
    *,
    part: str | None = None,
    n_labels: int = 5,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw every response's effect of a term against its p-value.

    An arrow at the side stands for an estimate that the data do not bound. Responses that beat
    every permutation share the smallest p-value, and so lie in one row.

    Parameters
    ----------
    tests : DataFrame
        A result of ``MultiResponseRegressor.term_tests``.
    term : str
        A term with one column: a number, or a factor with two levels.
    part : str, default=None
        The part of the model; by default the first that has the term.
    n_labels : int, default=5
        How many of the responses that were found to name, starting with the clearest.
    alpha : float, default=0.05
        The adjusted p-value up to which a response counts as found.
    ax : matplotlib Axes, default=None
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    check_int("n_labels", n_labels, 0)
    rows, label = _read(tests, term, part, alpha)
    rows["height"] = -np.log10(np.maximum(rows["pvalue"], np.finfo(float).tiny))
    with drawing(ax) as ax:
        bounded = rows["coef"][rows["stderr"].notna()]
        ends = _draw_points(ax, rows, rows["height"].to_numpy(), list(bounded), alpha, size=12)
        found = rows[rows["is_found"]].sort_values(["pvalue", "statistic"], ascending=[True, False])
        named = found[:n_labels].sort_values(["height", "coef"], ascending=False)
        # The names stand in a column beside the axes, where they cannot hide each other.
        for k, (name, row) in enumerate(
            zip(tick_labels(named.index), named.itertuples(), strict=True)
        ):
            ax.annotate(
                name,
                (np.clip(row.coef, *ends), row.height),
                (1.04, 0.97 - k * min(0.07, 0.95 / len(named))),
                textcoords="axes fraction",
                va="center",
                fontsize="small",
                arrowprops={"arrowstyle": "-", "color": "0.7", "lw": 0.6, "relpos": (0, 0.5)},
            )
        ax.set_xlabel(label)
        ax.set_ylabel("−log₁₀ p-value")
    return ax


def _read(tests: Any, term: str, part: str | None, alpha: float) -> tuple[pd.DataFrame, str]:
    """By response, the rows of one part and term that have a test; and what their coef means."""
    check_real("alpha", alpha, 0, 1, "neither")
    is_frame = isinstance(tests, pd.DataFrame)
    if not is_frame or "pvalue_adjusted" not in tests or tests.index.names[1:] != ["part", "term"]:
        raise ValueError("tests must come from MultiResponseRegressor.term_tests.")
    terms = tests.index.get_level_values("term")
    if term not in terms:
        raise ValueError(f"tests has no term {term!r}. Its terms are {listed(terms.unique())}.")
    rows = pd.DataFrame(tests[terms == term]).droplevel("term")
    parts = [name for name in rows.index.unique("part") if name != "joint"]
    part = parts[0] if part is None and parts else part
    if part not in parts:
        raise ValueError(f"{term!r} has estimates in the parts {listed(parts)}; got {part!r}.")
    rows = rows.xs(part, level="part")
    if rows["coef"].isna().all():
        raise ValueError(
            f"{term!r} has several columns, and so no single effect to draw. For a factor, fit "
            "the rows of two levels, or give each level a column of its own."
        )
    rows = rows[rows["pvalue"].notna() & rows["coef"].notna()]
    # Without an error, an estimate has either run off beyond all others, or means nothing.
    bounded = rows["coef"][rows["stderr"].notna()]
    rows = rows[rows["stderr"].notna() | (rows["coef"].abs() > np.append(bounded.abs(), 0).max())]
    log_of = tests.attrs.get("log_of", {}).get(part)
    column = tests.attrs.get("columns", {}).get(term, term)
    label = f"effect of {column} on the log of {log_of}" if log_of else f"effect of {column}"
    if term in tests.attrs.get("typical_slopes", {}).get(part, ()):
        label += ", less the typical one"
    return rows.assign(is_found=rows["pvalue_adjusted"] <= alpha), plain(label, 70)


def _draw_points(
    ax: Any, rows: pd.DataFrame, heights: np.ndarray, shown: list[float], alpha: float, size: float
) -> tuple[float, float]:
    """Returns the ends of the x axis, which has room for the values `shown`."""
    low, high = np.nanmin([0, *shown]), np.nanmax([0, *shown])
    ends = ax.set_xlim(low - 0.08 * (high - low or 10), high + 0.08 * (high - low or 10))
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    coef, is_found = rows["coef"].to_numpy(), rows["is_found"].to_numpy()
    is_open = rows["stderr"].isna().to_numpy()
    for chosen, face, edge, label in (
        (is_found, COLORS[0], COLORS[0], f"adjusted p ≤ {alpha:g}"),
        (~is_found, "white", "0.5", "others"),
    ):
        style = {"s": size, "facecolor": face, "edgecolor": edge, "linewidth": 0.8, "zorder": 3}
        ax.scatter(coef[chosen & ~is_open], heights[chosen & ~is_open], label=label, **style)
        for end, arrow, side in (ends[0], "<", coef < 0), (ends[1], ">", coef > 0):
            at_end = heights[chosen & is_open & side]
            ax.scatter(0 * at_end + end, at_end, marker=arrow, clip_on=False, **style | {"s": 36})
    if is_open.any():
        ax.scatter([], [], s=36, c="white", marker=">", edgecolor="0.5", label="not bounded")
    legend_above(ax, 3)
    return ends
