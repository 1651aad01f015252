"""Marginal means: set some columns to one value in every row, and average the predictions."""

import itertools
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._resampling.pvalues import adjust
from .._runtime.limits import MAX_LEVELS, MAX_PAIRWISE_LEVELS
from .._runtime.messages import listed
from .effects import Population, interval_within
from .errors import Errors

# A numeric column with at most this many values is taken at each of them, unless told otherwise.
_FEW_VALUES = 12


def read_grid(population: Population, by: Any) -> list[tuple[Column, dict[Any, Any]]]:
    """Each column of `by`, and by label what it is set to."""
    if not isinstance(by, Mapping):
        several = isinstance(by, list | tuple | np.ndarray | pd.Index)
        by = dict.fromkeys(by if several else [by])
    if not by:
        raise ValueError("by is empty. Name a column of X.")
    in_model = {column.position for column in population.columns()}
    grid = []
    for key, values in by.items():
        (column,) = population.table.select([key], "by")
        if column.position not in in_model:
            raise ValueError(f"by names the column {column.name!r}, which is in no term.")
        grid.append((column, _settings(population, column, values)))
    if (size := np.prod([float(len(settings)) for _, settings in grid])) > MAX_LEVELS:
        raise ValueError(f"by gives {size:g} combinations; the limit is {MAX_LEVELS}.")
    return grid


def _settings(population: Population, column: Column, values: Any) -> dict[Any, Any]:
    levels = population.levels(column)
    if values is not None:
        values = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        if not values:
            raise ValueError(f"by gives no values for {column.name!r}.")
    if levels is not None:
        if unknown := [value for value in values or () if value not in levels]:
            raise ValueError(
                f"Column {column.name!r} has no level {unknown[0]!r}. Its levels are "
                f"{listed(levels)}."
            )
        return levels if values is None else {value: levels[value] for value in values}
    if values is None:
        numbers = np.unique(population.numbers(column))
        if len(numbers) > _FEW_VALUES:
            raise ValueError(
                f"Column {column.name!r} is numeric, with {len(numbers)} values. Say at which to "
                f"take the mean, as in by={{{column.name!r}: [{numbers[0]:g}, {numbers[-1]:g}]}}."
            )
        values = [int(n) if n.is_integer() else n for n in numbers.tolist()]
    if not all(isinstance(value, Real) and math.isfinite(value) for value in values):
        raise ValueError(f"by must give finite numbers for the numeric column {column.name!r}.")
    return {value: float(value) for value in values}


def means_table(
    population: Population, by: Any, errors: Errors, coverage: float, pairwise: bool
) -> pd.DataFrame:
    """The means with their errors and intervals, or else their differences two by two."""
    grid = read_grid(population, by)
    names, positions = [column.name for column, _ in grid], [column.position for column, _ in grid]
    labels = list(itertools.product(*(settings for _, settings in grid)))
    if pairwise and not 2 <= len(labels) <= MAX_PAIRWISE_LEVELS:
        raise ValueError(
            f"contrasts='pairwise' needs 2 to {MAX_PAIRWISE_LEVELS} means; by gives {len(labels)}."
        )
    results = []
    for values in itertools.product(*(settings.values() for _, settings in grid)):
        results.append(population.mean(dict(zip(positions, values, strict=True)), checked=True))
    means, gradients = (np.array(column) for column in zip(*results, strict=True))
    index = pd.MultiIndex.from_tuples(labels, names=names)
    if len(names) == 1:
        index = index.get_level_values(0)
    if pairwise:
        return _differences(means, gradients, index.to_flat_index(), errors, coverage)
    stderr = errors.of(gradients)
    low, high = (
        population.average(bound) for bound in population.model.mean_range(population.rows({}))
    )
    interval = interval_within(means, errors.critical_value(coverage) * stderr, low, high)
    columns = {"mean": means, "stderr": stderr, "ci_low": interval[:, 0], "ci_high": interval[:, 1]}
    return errors.label(pd.DataFrame(columns, index))


def _differences(
    means: np.ndarray, gradients: np.ndarray, labels: pd.Index, errors: Errors, coverage: float
) -> pd.DataFrame:
    first, second = np.triu_indices(len(means), 1)
    stderr = errors.of(gradients[first] - gradients[second])
    index = pd.MultiIndex([labels, labels], [first, second], names=["level_a", "level_b"])
    table = errors.wald_table("difference", means[first] - means[second], stderr, coverage, index)
    pvalues = table["pvalue"].to_numpy()
    adjusted, tested = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    adjusted[tested] = adjust(pvalues[tested], "holm")
    table.insert(4, "pvalue_adjusted", adjusted)
    return table
