"""From the user's columns and arguments to level codes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.columns import MISSING, Column
from .._input.table import Schema, locate, read_fit
from .._runtime.messages import warn
from .._runtime.saved import saved
from .binning import assign, bin_labels, learn_edges

DEFAULT_BINS = 4


@saved("variable")
@dataclass(frozen=True)
class Variable:
    """How one column of X becomes codes into `levels`."""

    name: str
    position: int
    levels: tuple[Any, ...]
    edges: np.ndarray | None

    def encode(self, column: Column) -> np.ndarray:
        if self.edges is None:
            return column.values
        return np.where(column.missing, MISSING, assign(column.values, self.edges))


def header(X: Any) -> Schema:
    """The column names of X, without reading any column."""
    return read_fit(None, X, use={}).schema


def positions(spec: Any, schema: Schema, argument: str) -> list[int]:
    """Positions of the columns named by an argument; none for None."""
    return [] if spec is None else locate(spec, schema.names, schema.labels, argument)


def mask(chosen: list[int], schema: Schema) -> np.ndarray:
    """Positions as a mask, which integer column names cannot be mistaken for."""
    return np.isin(np.arange(len(schema.names)), chosen)


def bins_by_position(bins: Any, schema: Schema) -> dict[int, Any]:
    """The entries of a per-column `bins`; empty if it is one value for all."""
    if not isinstance(bins, Mapping):
        return {}
    return {positions([key], schema, "bins")[0]: value for key, value in bins.items()}


def learn_variables(
    columns: list[Column], weights: np.ndarray, bins: Any, binning: str, schema: Schema
) -> list[Variable]:
    """Learn levels and bins from the rows with positive weight."""
    own = bins_by_position(bins, schema)
    default = DEFAULT_BINS if isinstance(bins, Mapping) else bins
    used = weights > 0
    variables = []
    for column in columns:
        levels, edges = column.levels, None
        if levels is None:
            spec = own.get(column.position, default)
            edges = learn_edges(column.values[used], weights[used], spec, binning, column.name)
            levels = bin_labels(edges)
        elif column.position in own:
            raise ValueError(f"bins names the column {column.name!r}, which is categorical.")
        variables.append(Variable(column.name, column.position, levels, edges))
    return variables


def permutation_groups(spec: Any, chosen: list[int], schema: Schema) -> list[list[int]]:
    """Partition the variables, numbered as in `chosen`, into groups that are shuffled whole."""
    if spec is None:
        spec = []
    nested = np.iterable(spec) and any(np.iterable(g) and not isinstance(g, str) for g in spec)
    groups: list[list[int]] = []
    taken: set[int] = set()
    for entry in spec if nested else [spec]:
        group = positions(entry, schema, "permute_together")
        for position in group:
            if position in taken or position not in chosen:
                why = " twice" if position in taken else ", which is given or not among columns"
                raise ValueError(f"permute_together names {schema.names[position]!r}{why}.")
            taken.add(position)
        if group:
            groups.append(sorted(map(chosen.index, group)))
    groups += [[j] for j, position in enumerate(chosen) if position not in taken]
    if len(groups) < 2:
        raise ValueError(
            "permute_together puts all columns in one group, so shuffling would change nothing."
        )
    return sorted(groups)


def complete_weights(
    columns: list[Column], weights: np.ndarray, method: str | None
) -> tuple[np.ndarray, int]:
    """Weights that are zero on rows with missing values, and the number of such rows."""
    incomplete, gaps = np.zeros(len(weights), dtype=bool), []
    for column in columns:
        if (missing := column.missing).any():
            incomplete |= missing
            gaps.append(f"{missing.sum()} in {column.name!r}")
    if gaps:
        weights = np.where(incomplete, 0.0, weights)
        if not weights.any():
            raise ValueError(f"No row is left without missing values: {', '.join(gaps)}.")
        warn(
            f"Dropped {incomplete.sum()} of {len(weights)} rows with missing values: "
            f"{', '.join(gaps)}."
        )
    if method in ("exact", "permutation"):
        whole = np.rint(weights)
        fractional = np.abs(weights - whole) > 1e-12 * weights
        if fractional.any():
            row = fractional.argmax()
            raise ValueError(
                f"Permutation and exact tests need integer counts, but sample_weight is "
                f"{weights[row]} in row {row}. Use method='chi2' or method=None."
            )
        weights = whole
    return weights, int(incomplete.sum())
