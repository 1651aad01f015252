"""From the user's columns and arguments to level codes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import MISSING, Column
from .._input.containers import series_at
from .._input.names import locate_remaining
from .._input.table import Schema, locate, read_fit
from .._runtime.saved import saved
from .binning import assign, bin_labels, has_few_values, learn_edges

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


def declared_categorical(spec: Any, schema: Schema) -> list[int]:
    """Positions of `categorical_features`, which may name a column that a selector dropped."""
    if spec is None or (isinstance(spec, str) and spec == "from_dtype"):
        return []
    return locate_remaining(spec, schema.names, schema.labels, "categorical_features")


def mask(chosen: list[int], width: int) -> np.ndarray:
    """Positions as a mask, which integer column names cannot be mistaken for."""
    return np.isin(np.arange(width), chosen)


def raw_columns(X: Any, chosen: Iterable[int]) -> list[pd.Series]:
    """Columns of a frame or an array as they are, unread and unchecked."""
    return [series_at(X, position) for position in chosen]


def raw_numbers(series: pd.Series) -> np.ndarray | None:
    """The values, with NaN for missing ones, if the column holds numbers."""
    if series.dtype == object:
        kind = pd.api.types.infer_dtype(series)
        if kind not in ("integer", "floating", "mixed-integer-float", "integer-na", "decimal"):
            return None
        series = series.where(series.notna(), np.nan)
    elif series.dtype.kind not in "iuf":
        return None
    return series.to_numpy(dtype=np.float64, na_value=np.nan)


def are_labels(values: np.ndarray) -> bool:
    """Whether a given column's numbers name strata: whole numbers, or a few much repeated ones."""
    known = values[~np.isnan(values)]
    if known.size == 0 or np.isinf(known).any():
        return False
    return not (known % 1).any() or has_few_values(known, len(known))


def bins_by_position(bins: Any, schema: Schema) -> dict[int, Any]:
    """The entries of a per-column `bins`; empty if it is one value for all."""
    if not isinstance(bins, Mapping):
        return {}
    return {positions([key], schema, "bins")[0]: value for key, value in bins.items()}


def learn_variables(
    columns: list[Column], weights: np.ndarray, own: dict[int, Any], bins: Any, binning: str
) -> list[Variable]:
    """Learn levels and bins from complete rows; `own` holds the bins of single columns."""
    default = DEFAULT_BINS if isinstance(bins, Mapping) else bins
    variables = []
    for column in columns:
        levels, edges = column.levels, None
        if levels is None:
            spec = own.get(column.position, default)
            edges = learn_edges(column.values, weights, spec, binning, column.name)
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
