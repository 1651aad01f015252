"""What the estimator's arguments say about the columns of X, before any column is read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._input.containers import Opened, series_at
from .._input.names import locate
from .._input.table import Schema, Table, locate_categorical, read_table
from .variables import has_few_values

DEFAULT_BINS = 4


@dataclass(frozen=True)
class Roles:
    """The user's X, and by position what the analysis does with its columns."""

    X: Opened
    chosen: list[int]
    given: list[int]
    named: list[int]  # those that the user listed in an argument
    settled: list[int]  # those whose reading the user chose: as categories, or with own bins
    categorical: list[int] = field(default_factory=list)
    bins: dict[int, Any] = field(default_factory=dict)  # for those that have bins of their own

    @property
    def used(self) -> list[int]:
        return self.chosen + self.given

    def series(self, which: Iterable[int]) -> dict[int, pd.Series]:
        """Some columns as they are, unread and unchecked."""
        return {j: series_at(self.X.container, j) for j in which}

    def read(self) -> Table:
        """Read the columns in use, in their order."""
        # They go as masks, which no integer names can be taken for.
        everything = np.arange(len(self.X.names))
        declared = np.isin(everything, self.categorical) if self.categorical else None
        use = {"columns": np.isin(everything, self.used)}
        data = read_table(self.X, categorical_features=declared, allow_missing=True, use=use)
        by_position = {column.position: column for column in data.columns}
        return replace(data, columns=[by_position[j] for j in self.used])


def assign_roles(
    X: Opened, columns: Any, given: Any, categorical_features: Any, bins: Any
) -> Roles:
    """Resolve the arguments that name columns."""
    strata, listed = positions(given, X, "given"), positions(columns, X, "columns")
    candidates = range(len(X.names)) if columns is None else listed
    chosen = [j for j in candidates if j not in strata]
    declared = list(locate_categorical(X, categorical_features))
    own_bins = bins_by_position(bins, X)
    numbers = {j: raw_numbers(series_at(X.container, j)) for j in chosen + strata}
    binned = {j: v for j, v in numbers.items() if v is not None and j not in declared}
    if not isinstance(bins, Mapping):
        own_bins = {j: bins for j in binned if _is_meant_for(bins, j in strata, len(binned) == 1)}
    numbered = [j for j in strata if j in binned and j not in own_bins and _are_labels(binned[j])]
    settled = [j for j, v in numbers.items() if j in own_bins or (j in declared and v is not None)]
    return Roles(X, chosen, strata, listed + strata, settled, declared + numbered, own_bins)


def positions(spec: Any, X: Opened | Schema, argument: str) -> list[int]:
    """Positions of the columns named by an argument; none for None."""
    return [] if spec is None else locate(spec, X.names, X.labels, argument)


def bins_by_position(bins: Any, X: Opened | Schema) -> dict[int, Any]:
    """The entries of a per-column `bins`; empty if it is one value for all."""
    if not isinstance(bins, Mapping):
        return {}
    return {positions([key], X, "bins")[0]: value for key, value in bins.items()}


def permutation_groups(spec: Any, roles: Roles) -> list[list[int]]:
    """Partition the chosen variables, numbered from 0, into groups that are shuffled whole."""
    spec, chosen = [] if spec is None else spec, roles.chosen
    nested = np.iterable(spec) and any(np.iterable(g) and not isinstance(g, str) for g in spec)
    groups: list[list[int]] = []
    taken: set[int] = set()
    for entry in spec if nested else [spec]:
        group = positions(entry, roles.X, "permute_together")
        for position in group:
            if position in taken or position not in chosen:
                why = " twice" if position in taken else ", which is given or not among columns"
                raise ValueError(f"permute_together names {roles.X.names[position]!r}{why}.")
            taken.add(position)
        if group:
            groups.append(sorted(map(chosen.index, group)))
    groups += [[j] for j, position in enumerate(chosen) if position not in taken]
    if len(groups) < 2:
        raise ValueError(
            "permute_together puts all columns in one group, so shuffling would change nothing."
        )
    return sorted(groups)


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


def _are_labels(values: np.ndarray) -> bool:
    """Whether a given column's numbers name strata: whole numbers, or a few much repeated ones."""
    known = values[~np.isnan(values)]
    if known.size == 0 or np.isinf(known).any():
        return False
    return not (known % 1).any() or has_few_values(known, len(known))


def _is_meant_for(bins: Any, is_given: bool, is_only_numeric: bool) -> bool:
    """Whether one setting for all columns shows that the user wants this one binned."""
    if np.iterable(bins):
        return is_only_numeric or not is_given
    return is_only_numeric and not is_given and bins != DEFAULT_BINS
