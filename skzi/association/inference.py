"""P-values for the cells and for the whole table, by the method that was chosen."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._resampling import pvalues as pv
from .._runtime.messages import warn
from ..exceptions import InvalidTestWarning, LowPowerWarning
from .exact import exact_pvalues
from .null import NullModel, Significance, null_model
from .permutation import permutation_test
from .tables import Contingency, blame

METHODS = ("auto", "permutation", "exact", "chi2", None)
ALTERNATIVES = ("two-sided", "less", "greater", "equal-tailed", "absolute")


def choose_method(method: str | None, correction: str | None, n_groups: int) -> str | None:
    """Settle "auto", and refuse a method that does not apply."""
    if method == "auto":
        return "exact" if n_groups == 2 and correction != "maxt" else "permutation"
    if method == "exact" and n_groups > 2:
        raise ValueError(
            f"method='exact' needs two columns, or two groups from permute_together; got "
            f"{n_groups}. Use method='permutation'."
        )
    if correction == "maxt" and method in ("exact", "chi2"):
        raise ValueError(f"correction='maxt' needs method='permutation', not {method!r}.")
    return method


def significance(
    table: Contingency,
    groups: list[list[int]],
    *,
    method: str | None,
    measure: str,
    alternative: str,
    correction: str | None,
    n_permutations: int,
    **parallel: Any,
) -> Significance:
    """Test that the groups of variables are independent within strata.

    Corrections count the unlisted cells too. Cells are listed because they are occupied, and in
    a wide table that alone is rare enough to look significant.
    """
    if method is None:
        return Significance()
    model, maxt = null_model(table, groups), correction == "maxt"
    residuals = (table.counts - model.listed.mean) * model.listed.inverse_sd()
    _warn_if_strata_are_fixed(table, model)
    if method == "chi2":
        found = _chi2_test(table, model, residuals, alternative)
    else:
        by_cell = method == "permutation"
        found = permutation_test(
            table, model, measure, alternative, n_permutations, by_cell, maxt, **parallel
        )
    if method == "exact":
        found = replace(found, pvalues=exact_pvalues(table.counts, model, measure, alternative))
    elif method == "permutation":
        smallest_p = (1 + (alternative == "equal-tailed")) / (n_permutations + 1)
        _warn_if_unreachable(table, smallest_p, correction)
    if maxt:
        return replace(found, residuals=residuals)
    adjusted = pv.adjust(np.asarray(found.pvalues), correction, table.n_possible)
    return replace(found, adjusted=adjusted, residuals=residuals)


def _warn_if_strata_are_fixed(table: Contingency, model: NullModel) -> None:
    """Warn if tiny strata leave the shuffles almost nothing to move."""
    sizes = np.bincount(table.ids(), table.counts)
    alone = (sizes <= 1) & (model.degrees_of_freedom() == 0)
    if len(sizes) > 1 and sizes[alone].sum() > sizes.sum() / 2:
        names = table.names[table.n_variables :]
        warn(
            f"given={list(names)} makes {len(sizes):,} strata, and {alone.sum():,} of them hold a "
            "single row, which says nothing about association. If a given column is a "
            f"measurement, bin it by name, as in bins={{{names[-1]!r}: 4}}.",
            LowPowerWarning,
        )


def _warn_if_unreachable(table: Contingency, smallest_p: float, correction: str | None) -> None:
    n_listed = len(table.cells)
    if table.is_complete or correction in (None, "maxt"):
        pv.warn_if_unreachable(smallest_p, n_listed, correction, 0.05)
    elif pv.adjust(np.full(n_listed, smallest_p), correction, table.n_possible)[0] > 0.05:
        warn(
            f"Only {n_listed:,} of {table.n_possible:.3g} cells are occupied, and the correction "
            "counts them all, so no adjusted p-value can reach 0.05. Use correction='maxt'. "
            f"{blame(table)}",
            LowPowerWarning,
        )


def _chi2_test(
    table: Contingency, model: NullModel, residuals: np.ndarray, alternative: str
) -> Significance:
    """Normal p-values of the adjusted residuals; Pearson's statistic, and its p-value."""
    mean, possible = model.listed.mean, model.listed.mean > 0
    if not table.is_complete or (mean[possible] < 1).any() or (mean[possible] < 5).mean() > 0.2:
        warn(
            "method='chi2' gives p-values that can be far too small here: expected counts are "
            f"as low as {mean[possible].min():.2g}. Use method='auto'.",
            InvalidTestWarning,
        )
    counts = table.counts[possible]
    statistic = max(float(counts @ (counts / mean[possible] - 1)), 0.0)
    df = model.degrees_of_freedom().sum()
    # The normal law is symmetric, so all the two-sided rules agree.
    tails = alternative if alternative in ("less", "greater") else "equal-tailed"
    p = pv.from_tails(special.ndtr(residuals), special.ndtr(-residuals), tails)
    p[model.listed.inverse_sd() == 0] = 1.0
    global_p = float(special.chdtrc(df, statistic)) if df else 1.0
    return Significance("pearson", statistic, global_p, p)
