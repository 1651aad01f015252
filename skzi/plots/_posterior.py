"""Plots of ordinal probit posteriors."""

from typing import Any

import numpy as np

from .._runtime.params import check_int
from ..ordinal import OrdinalProbitGibbs
from ._steps import find_step
from ._style import COLORS, drawing, rows_size
from ._text import plain, tick_labels


def plot_trace(fitted: Any, term: str | None = None, ax: Any = None) -> Any:
    """Plot each chain's draws of one coefficient or cutpoint.

    Parameters
    ----------
    fitted : OrdinalProbitGibbs
        A fitted sampler, or a pipeline or search that holds one.
    term : str, default=None
        A term of ``fitted.summary()``; by default the one with the least effective sample size.
    ax : matplotlib Axes, default=None
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib Axes
    """
    fitted = _sampler(fitted)
    table = fitted.summary()
    terms = list(table.index.get_level_values(-1))
    if term is not None and term not in terms:
        raise ValueError(f"Unknown term {term!r}. The terms are in fitted.summary().")
    j = int(np.nanargmin(table["ess_bulk"])) if term is None else terms.index(term)
    n_coef = len(fitted.coef_)
    draws = fitted.coef_draws_[..., j] if j < n_coef else fitted.cutpoint_draws_[..., j - n_coef]
    with drawing(ax) as ax:
        for k, chain in enumerate(draws):
            ax.plot(chain, lw=0.6, alpha=0.8, color=COLORS[k % len(COLORS)], label=f"chain {k + 1}")
        ax.margins(y=0.15)
        ax.legend(ncols=4, fontsize="small", loc="upper center", frameon=False)
        ax.set(
            xlabel="draw",
            ylabel=plain(" ".join(table.index[j]), 40),
            title=f"R-hat {table['r_hat'].iloc[j]:.3f}, bulk ESS {table['ess_bulk'].iloc[j]:.0f}",
        )
    return ax


def plot_inclusion(fitted: Any, ax: Any = None, *, max_terms: int = 30) -> Any:
    """Plot coefficients with 95% credible intervals, beside their inclusion probabilities.

    Parameters
    ----------
    fitted : OrdinalProbitGibbs
        A fitted sampler, or a pipeline or search that holds one.
    ax : matplotlib Axes, default=None
        Where to draw; a new figure by default.
    max_terms : int, default=30
        Show this many of the most often included terms.

    Returns
    -------
    matplotlib Axes
    """
    check_int("max_terms", max_terms, 1)
    table = _sampler(fitted).summary().loc["coef"]
    table = table.sort_values("inclusion", ascending=False, kind="stable")[:max_terms][::-1]
    with drawing(ax, rows_size(len(table))) as ax:
        rows = np.arange(len(table))
        colors = np.where(table["inclusion"] >= 0.5, COLORS[0], COLORS[-1]).tolist()
        ax.axvline(0, color=COLORS[-1], lw=0.8)
        ax.hlines(rows, table["ci_low"], table["ci_high"], colors=colors)
        ax.scatter(table["mean"], rows, c=colors, s=16, zorder=3)
        ax.set_yticks(rows, tick_labels(table.index))
        ax.set(xlabel="coefficient: posterior mean and 95% interval", ylabel="term")
        ax.set_ylim(-0.6, len(table) - 0.4)
        right = ax.secondary_yaxis("right")
        right.set_yticks(rows, [f"{p:.2f}" for p in table["inclusion"]])
        right.set_ylabel("inclusion probability")
    return ax


def _sampler(fitted: Any) -> OrdinalProbitGibbs:
    return find_step(fitted, OrdinalProbitGibbs, "coef_draws_", "an OrdinalProbitGibbs").estimator
