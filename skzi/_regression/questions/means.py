"""Means: of each row, or averaged over the rows with columns set to each of their levels."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._input.columns import Column
from ..._input.design import free_name
from ..._input.labels import KnownLabels
from ..._runtime.limits import MAX_LEVELS
from ..._runtime.messages import listed
from ..fitted.covariance import CHUNK
from ..fitted.estimability import Estimability
from ..fitted.model import Model
from ..training.problem import Rows
from .contrasts import contrasts_table, read_contrasts
from .linear import Uncertainty
from .population import Population
from .quantities import Average, Quantities
from .targets import Mean, Targets

# A numeric column with at most this many values is taken at each of them, unless told otherwise.
_FEW_VALUES = 12

# A column, and by label what it is set to.
Axis = tuple[Column, dict[Any, Any]]


def row_means(
    model: Model,
    rows: Rows,
    target: Mean,
    estimability: Estimability,
    uncertainty: Uncertainty,
    coverage: float,
) -> np.ndarray:
    """Each row's mean and its interval, on the log or logit scale that keeps it within range."""
    model, found = model.centred(), np.full((rows.n_rows, 3), np.nan)
    found[:, 0] = target.of_rows(model, rows)
    if not model.law.parts:
        return found
    # As in `predict`, a numeric column that repeats others counts as absent.
    is_estimable = target.estimable(model, rows, estimability, of_levels=True)
    is_open = np.zeros(rows.n_rows, dtype=bool)
    # A row of a block cannot be predicted without the others.
    step = rows.n_rows if "block" in rows.known else max(CHUNK // len(model.params), 1)
    for first in range(0, rows.n_rows, step):
        chunk = slice(first, first + step)
        some = rows.take(chunk)
        gradients, added = target.with_known_effects(model, some, target.gradients(model, some))
        asked = Quantities(
            found[chunk, 0].copy(),
            gradients,
            target.range(model, some),
            added,
            is_estimable[chunk],
            partial(_rows_again, target, some),
        )
        answer = uncertainty.answer(asked, coverage)
        found[chunk], is_open[chunk] = np.c_[answer.values, answer.interval], answer.is_open
    if is_open.any() or not is_estimable.all():
        uncertainty.warn_of(is_estimable, is_open, [f"row {k}" for k in range(rows.n_rows)])
    return found


def _rows_again(
    target: Mean, rows: Rows, model: Model, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    model = model.centred()
    if "block" in rows.known:
        return target.of_rows(model, rows)[chosen], target.gradients(model, rows)[chosen]
    rows = rows.take(chosen)
    return target.of_rows(model, rows), target.gradients(model, rows)


def means_table(
    population: Population,
    targets: Targets,
    by: Any,
    within: Any,
    contrasts: Any,
    scale: str,
    uncertainty: Uncertainty,
    coverage: float,
) -> pd.DataFrame:
    """The means with their errors and intervals, or else their contrasts."""
    outer = [] if within is None else _read_grid(population, within, "within")
    inner = _read_grid(population, by, "by")
    grid = [*outer, *inner]
    positions = [column.position for column, _ in grid]
    for column, _ in grid:
        if positions.count(column.position) > 1:
            raise ValueError(f"by and within name the column {column.name!r} twice.")
    if (size := len(targets) * math.prod(len(settings) for _, settings in grid)) > MAX_LEVELS:
        raise ValueError(f"by gives {size:g} combinations; the limit is {MAX_LEVELS}.")
    compared = read_contrasts(contrasts, scale, _index(inner))

    def average(values: Sequence[Any], target: Mean) -> Average:
        changes = dict(zip(positions, values, strict=True))
        return replace(population, target=target).average(changes, checked=True)

    cells = list(itertools.product(*(settings.values() for _, settings in grid)))
    population = population.starting_from(dict(zip(positions, cells[0], strict=True)))
    makers = [partial(average, cell, target) for cell in cells for target in targets.values()]
    means, leading = Quantities.of(population.model, makers), [_index(outer)] if outer else []
    if compared is None:
        index = crossed_index([*leading, _index(inner)], targets)
        return uncertainty.table(means, coverage, "mean", index)
    index = crossed_index([*leading, compared.index], targets)
    return contrasts_table(means, compared, len(targets), index, uncertainty, coverage)


def _index(grid: Sequence[Axis]) -> pd.Index:
    labels = list(itertools.product(*(settings for _, settings in grid)))
    index = pd.MultiIndex.from_tuples(labels, names=[column.name for column, _ in grid])
    return index.get_level_values(0) if len(grid) == 1 else index


def crossed_index(indexes: list[pd.Index], targets: Targets) -> pd.Index:
    """Every combination of some indexes' entries, and last of any levels of y."""
    if None not in targets:
        taken = {name for index in indexes for name in index.names}
        indexes = [*indexes, pd.Index(list(targets), name=free_name("level", taken))]
    if len(indexes) == 1:
        return indexes[0]
    places = np.indices([len(index) for index in indexes]).reshape(len(indexes), -1)
    levels, codes = [], []
    for index, chosen in zip(indexes, places, strict=True):
        for number in range(index.nlevels):
            # Levels in order of appearance keep the index sorted, which pandas wants for look-ups.
            own, labels = index.get_level_values(number).factorize()
            levels.append(labels.to_flat_index())
            codes.append(own[chosen])
    return pd.MultiIndex(levels, codes, names=[name for each in indexes for name in each.names])


def _read_grid(population: Population, chosen: Any, argument: str) -> list[Axis]:
    if not isinstance(chosen, Mapping):
        several = isinstance(chosen, list | tuple | np.ndarray | pd.Index)
        chosen = dict.fromkeys(chosen if several else [chosen])
    if not chosen:
        raise ValueError(f"{argument} is empty. Name a column of X.")
    grid = []
    for key, values in chosen.items():
        column = population.column(key, argument)
        grid.append((column, _settings(population, column, values, argument)))
    return grid


def _settings(population: Population, column: Column, values: Any, argument: str) -> dict[Any, Any]:
    levels = population.levels(column)
    if values is not None:
        values = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        if not values:
            raise ValueError(f"{argument} gives no values for {column.name!r}.")
    if levels is not None:
        if values is None:
            return levels
        known, settings = KnownLabels(tuple(levels)), list(levels.values())
        places = known.find(values)
        if (places < 0).any():
            raise ValueError(
                f"Column {column.name!r} has no level {values[places.argmin()]!r}. Its levels are "
                f"{listed(levels)}.{known.explain(values)}"
            )
        return {value: settings[place] for value, place in zip(values, places, strict=True)}
    if values is None:
        numbers = np.unique(population.numbers(column))
        if len(numbers) > _FEW_VALUES:
            raise ValueError(
                f"Column {column.name!r} is numeric, with {len(numbers)} values. Say at which to "
                f"take the mean, as in {argument}={{{column.name!r}: "
                f"[{numbers[0]:g}, {numbers[-1]:g}]}}."
            )
        values = [int(n) if n.is_integer() else n for n in numbers.tolist()]
    if not all(isinstance(value, Real) and math.isfinite(value) for value in values):
        raise ValueError(
            f"{argument} must give finite numbers for the numeric column {column.name!r}."
        )
    population.check_values(column, values, argument)
    return {value: float(value) for value in values}
