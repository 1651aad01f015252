"""From the columns and their weights to a contingency table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.columns import Column
from .._input.table import Schema, Table
from .._input.vectors import read_weights
from .._runtime.messages import warn
from ..exceptions import MissingValueWarning
from .roles import DEFAULT_BINS, Roles
from .tables import Contingency, tabulate
from .variables import Variable, bin_labels, learn_edges, warn_if_merged


def tabulate_sample(
    data: Table, roles: Roles, weights: np.ndarray, bins: Any, binning: str, check_bins: bool
) -> tuple[Schema, list[Variable], Contingency, int]:
    """Learn levels and bins from the complete rows with positive weight, and count those rows.

    The last result is the number of incomplete rows.
    """
    columns = data.columns
    complete = _complete_rows(columns, weights)
    used = complete & (weights > 0)
    if not used.all():
        columns, weights = [_keep_rows(column, used) for column in columns], weights[used]
    default, variables = DEFAULT_BINS if isinstance(bins, Mapping) else bins, []
    for column in columns:
        edges, levels = None, column.levels
        if levels is None:
            own = roles.bins.get(column.position, default)
            edges = learn_edges(column.values, weights, own, binning, column.name)
            levels = bin_labels(edges)
            if check_bins and column.position not in roles.bins:
                warn_if_merged(column.values, weights, edges, column.name)
        elif column.position in roles.bins:
            raise ValueError(f"bins names the column {column.name!r}, which is categorical.")
        variables.append(Variable(column.name, column.position, levels, edges))
    codes = np.array([v.encode(c) for v, c in zip(variables, columns, strict=True)]).T
    table = tabulate(codes, weights, tuple(v.name for v in variables), len(roles.chosen))
    for variable, found in zip(variables[: len(roles.chosen)], table.cells.T, strict=False):
        if (found == found[0]).all():
            raise ValueError(
                f"Column {variable.name!r} has only one level or occupied bin, "
                f"{variable.levels[found[0]]!r}, in the {used.sum()} sample(s) used, so it "
                "cannot be associated with anything. Leave it out with columns=."
            )
    kept = data.schema.levels | {column.position: column.levels for column in columns}
    return replace(data.schema, levels=kept), variables, table, int((~complete).sum())


def read_counts(sample_weight: Any, data: Table, method: str | None, name: str) -> np.ndarray:
    """Weights, which tests that draw tables need to be whole on the complete rows."""
    weights = read_weights(sample_weight, data)
    if sample_weight is None or method not in ("exact", "permutation"):
        return weights
    whole = np.rint(weights)
    fractional = np.abs(weights - whole) > 1e-12 * weights
    for column in data.columns:
        fractional &= ~column.missing
    if fractional.any():
        row = fractional.argmax()
        where = f" in row {row}" if name == "sample_weight" else " in a cell"
        raise ValueError(
            f"Permutation and exact tests need integer counts, but {name} is "
            f"{weights[row]}{where}. Use method='chi2' or method=None."
        )
    return whole


def _complete_rows(columns: list[Column], weights: np.ndarray) -> np.ndarray:
    incomplete, gaps = np.zeros(len(weights), dtype=bool), []
    for column in columns:
        if (missing := column.missing).any():
            incomplete |= missing
            gaps.append(f"{missing.sum()} in {column.name!r}")
    if gaps:
        if not weights[~incomplete].any():
            raise ValueError(f"No row is left without missing values: {', '.join(gaps)}.")
        lost = weights[incomplete].sum()
        weighted = "" if lost == incomplete.sum() else f" They stand for {lost:g} observations."
        warn(
            f"Dropped {incomplete.sum()} of {len(weights)} rows with missing values: "
            f"{', '.join(gaps)}.{weighted}",
            MissingValueWarning,
        )
    return ~incomplete


def _keep_rows(column: Column, rows: np.ndarray) -> Column:
    """These rows and their levels alone, so that nothing of a row that was left out is stored."""
    values = column.values[rows]
    if column.levels is None:
        return replace(column, values=values)
    occurs = np.bincount(values, minlength=len(column.levels)) > 0
    levels = tuple(level for level, kept in zip(column.levels, occurs, strict=True) if kept)
    return replace(column, values=(np.cumsum(occurs) - 1)[values], levels=levels)
