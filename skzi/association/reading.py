"""From the arguments of fit to a contingency table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input.columns import Column
from .._input.containers import as_container
from .._input.table import Schema, Table, read_fit
from .._input.vectors import read_weights
from .._runtime.messages import warn
from ..exceptions import MissingValueWarning
from . import frequencies
from . import variables as var
from .binning import warn_if_merged
from .tables import Contingency, tabulate


@dataclass(frozen=True)
class Roles:
    """What the estimator's arguments say about the columns of X, by position."""

    chosen: list[int]
    given: list[int]
    categorical: list[int]
    bins: dict[int, Any]  # for the columns that have bins of their own
    layout: frequencies.Layout


@dataclass(frozen=True)
class Sample:
    """The training data, reduced to what a fitted estimator keeps."""

    schema: Schema
    variables: list[var.Variable]
    table: Contingency
    n_dropped: int


def assign_roles(X: Any, columns: Any, given: Any, categorical_features: Any, bins: Any) -> Roles:
    """Resolve the arguments that name columns."""
    frequencies.refuse_other_tables(X)
    schema = var.header(X)
    X = as_container(X)[0]
    strata = var.positions(given, schema, "given")
    listed = var.positions(columns, schema, "columns")
    candidates = range(len(schema.names)) if columns is None else listed
    chosen = [j for j in candidates if j not in strata]
    declared = var.declared_categorical(categorical_features, schema)
    own_bins = var.bins_by_position(bins, schema)
    used = chosen + strata
    series = dict(zip(used, var.raw_columns(X, used), strict=True))
    numbers = {j: var.raw_numbers(series[j]) for j in used if j not in declared}
    numeric = {j: values for j, values in numbers.items() if values is not None}
    if not isinstance(bins, Mapping):
        own_bins = {j: bins for j in numeric if _is_meant_for(bins, j in strata, len(numeric) == 1)}
    numbered = [
        j for j in strata if j in numeric and j not in own_bins and var.are_labels(numeric[j])
    ]
    settled = [j for j in used if j in own_bins or (j in declared and _is_numeric(series[j]))]
    layout = frequencies.Layout(X, schema.names, used, listed + strata, settled)
    return Roles(chosen, strata, declared + numbered, own_bins, layout)


def check_enough_columns(roles: Roles) -> None:
    """Raise unless there are two columns to associate."""
    if len(roles.chosen) < 2:
        raise ValueError(
            f"Association needs at least two columns besides any given; got {len(roles.chosen)} "
            f"feature(s): {[roles.layout.names[j] for j in roles.chosen]}."
        )


def read_columns(estimator: Any, X: Any, roles: Roles) -> Table:
    """Read the columns in use, and set the estimator's record of X's width and names."""
    width = len(roles.layout.names)
    return read_fit(
        estimator,
        X,
        categorical_features=var.mask(roles.categorical, width) if roles.categorical else None,
        allow_missing=True,
        use={"columns": var.mask(roles.chosen + roles.given, width)},
    )


def warn_if_frequencies(roles: Roles, y: Any, weights: np.ndarray | None) -> bool:
    """Give one warning, for the likeliest cause, if counts are not used as counts."""
    layout = roles.layout
    if weights is not None:
        return frequencies.warn_if_weights_in_x(layout, weights)
    return (
        frequencies.warn_if_counts_in_y(layout, y)
        or frequencies.warn_if_counts_in_x(layout)
        or frequencies.warn_if_crosstab(layout)
    )


def tabulate_sample(
    data: Table,
    roles: Roles,
    weights: np.ndarray,
    *,
    bins: Any,
    binning: str,
    check_bins: bool,
) -> Sample:
    """Learn levels and bins from the complete rows with positive weight, and count those rows."""
    by_position = {column.position: column for column in data.columns}
    columns = [by_position[j] for j in roles.chosen + roles.given]
    complete = _complete_rows(columns, weights)
    used = complete & (weights > 0)
    if not used.all():
        columns, weights = [_keep_rows(column, used) for column in columns], weights[used]
    variables = var.learn_variables(columns, weights, roles.bins, bins, binning)
    codes = np.array([v.encode(c) for v, c in zip(variables, columns, strict=True)]).T
    for variable, column in zip(variables, columns, strict=True):
        if check_bins and variable.edges is not None and column.position not in roles.bins:
            warn_if_merged(column.values, weights, variable.edges, column.name)
    table = tabulate(codes, weights, tuple(v.name for v in variables), len(roles.chosen))
    for variable, found in zip(variables[: len(roles.chosen)], table.cells.T, strict=False):
        if (found == found[0]).all():
            raise ValueError(
                f"Column {variable.name!r} has only one level or occupied bin, "
                f"{variable.levels[found[0]]!r}, in the {used.sum()} sample(s) used, so it "
                "cannot be associated with anything. Leave it out with columns=."
            )
    levels = data.schema.levels | {column.position: column.levels for column in columns}
    return Sample(replace(data.schema, levels=levels), variables, table, int((~complete).sum()))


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


def _is_meant_for(bins: Any, is_given: bool, is_only_numeric: bool) -> bool:
    """Whether one setting for all columns shows that the user wants this one binned."""
    if np.iterable(bins):
        return is_only_numeric or not is_given
    return is_only_numeric and not is_given and bins != var.DEFAULT_BINS


def _is_numeric(series: Any) -> bool:
    return var.raw_numbers(series) is not None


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
