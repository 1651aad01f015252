"""Means and effects: set columns to other values in every row, and average the predictions.

A column is changed in the table, and the designs are built again. Interactions, powers and
splines therefore move with it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._input.columns import Column
from ..._input.design import Design
from ..._input.labels import KnownLabels
from ..._input.table import Table
from ..._resampling.pvalues import adjust
from ..._runtime.limits import MAX_LEVELS, MAX_PAIRWISE_LEVELS
from ..._runtime.messages import listed, warn
from ...exceptions import InvalidTestWarning
from ..fitted.covariance import CHUNK
from ..fitted.model import Model
from ..tolerances import EFFECT_STEP
from ..training.problem import Rows
from .linear import Quantities, Uncertainty

# A numeric column with at most this many values is taken at each of them, unless told otherwise.
_FEW_VALUES = 12


def mean_intervals(
    model: Model, rows: Rows, uncertainty: Uncertainty, coverage: float
) -> np.ndarray:
    """An interval for each row's mean, on the log or logit scale that keeps it within range."""
    intervals = np.full((rows.n_rows, 2), np.nan)
    if not model.law.parts:
        return intervals
    model = model.centred()
    means = model.distribution(rows).mean()
    # A row of a block cannot be predicted without the others.
    step = rows.n_rows if "block" in rows.known else max(CHUNK // len(model.params), 1)
    for first in range(0, rows.n_rows, step):
        chunk = slice(first, first + step)
        some = rows.take(chunk)
        gradients, added = model.with_known_effects(some, model.mean_gradients(some))
        asked = Quantities(means[chunk], gradients, model.mean_range(some), added)
        answer = uncertainty.answer(asked, coverage)
        # A mean that nothing moves, as without exposure, is known exactly.
        no_error = np.flatnonzero(np.isnan(answer.stderr))
        exact = first + no_error[~(gradients[no_error] ** 2).any(axis=1)]
        intervals[chunk] = answer.interval
        intervals[exact] = means[exact, None]
    return intervals


@dataclass(frozen=True)
class Population:
    """Rows over which a model's predictions are averaged."""

    model: Model
    table: Table
    known: Mapping[str, np.ndarray]
    shares: np.ndarray  # the weight of each row
    anchor: Rows | None = None  # see `_anchored`

    def rows(self, changes: Mapping[int, Any], checked: bool = False) -> Rows:
        """The rows, with the columns at some positions set to other numbers or level codes."""
        rows = self.model.encode(with_values(self.table, changes), self.known, checked)
        return rows if self.anchor is None else _anchored(self.model, rows, self.anchor)

    def mean(self, changes: Mapping[int, Any], checked: bool = False) -> tuple[float, np.ndarray]:
        """The average prediction, and its derivatives in the parameters."""
        return self.model.weighted_mean(self.rows(changes, checked), self.shares)

    def means(self, settings: Iterable[Mapping[int, Any]]) -> Quantities:
        """`mean` under each of several changes."""
        values, gradients = zip(*(self.mean(each, checked=True) for each in settings), strict=True)
        low, high = (
            self.shares @ bound if np.ndim(bound) else bound
            for bound in self.model.mean_range(self.rows({}))
        )
        return Quantities(np.array(values), np.array(gradients), (low, high))

    def numbers(self, column: Column) -> np.ndarray:
        """The values of a numeric column."""
        if self.table.sparse is None:
            return column.values
        return self.table.sparse[:, [column.position]].toarray().ravel()

    def columns(self) -> list[Column]:
        """The columns that the model's terms are made from."""
        names = self.table.schema.names
        groups = [group for design in self.model.designs.values() for group in design.groups(names)]
        used = {source for group in groups for source in group.sources}
        return [column for column in self.table.columns if column.position in used]

    def levels(self, column: Column) -> dict[Any, Any] | None:
        """By label, what a categorical column is set to for each level; None for a number."""
        if column.levels is not None:
            return {level: code for code, level in enumerate(column.levels)}
        for design in self.model.designs.values():
            if numbers := design.numbered_levels.get(column.position):
                return {int(n) if float(n).is_integer() else n: n for n in numbers}
        return None


def with_values(table: Table, changes: Mapping[int, Any]) -> Table:
    """A table in which some columns, by position, hold other values."""
    if table.sparse is not None:
        matrix = table.sparse
        for position, values in changes.items():
            change = values - matrix[:, [position]].toarray().ravel()
            places = np.arange(table.n_rows), np.full(table.n_rows, position)
            matrix = matrix + sparse.csr_array((change, places), shape=matrix.shape)
        return replace(table, sparse=matrix)
    columns = [
        replace(column, values=np.broadcast_to(changes[column.position], table.n_rows), unseen=())
        if column.position in changes
        else column
        for column in table.columns
    ]
    return replace(table, columns=columns)


# Marginal means.


def means_table(
    population: Population, by: Any, uncertainty: Uncertainty, coverage: float, pairwise: bool
) -> pd.DataFrame:
    """The means with their errors and intervals, or else their differences two by two."""
    columns, settings = zip(*_read_grid(population, by), strict=True)
    labels = list(itertools.product(*settings))
    if pairwise and not 2 <= len(labels) <= MAX_PAIRWISE_LEVELS:
        raise ValueError(
            f"contrasts='pairwise' needs 2 to {MAX_PAIRWISE_LEVELS} means; by gives {len(labels)}."
        )
    positions = [column.position for column in columns]
    grid = itertools.product(*(each.values() for each in settings))
    means = population.means(dict(zip(positions, values, strict=True)) for values in grid)
    index = pd.MultiIndex.from_tuples(labels, names=[column.name for column in columns])
    if len(columns) == 1:
        index = index.get_level_values(0)
    if pairwise:
        return _differences(means, index.to_flat_index(), uncertainty, coverage)
    return uncertainty.table(means, coverage, "mean", index)


def _differences(
    means: Any, labels: pd.Index, uncertainty: Uncertainty, coverage: float
) -> pd.DataFrame:
    first, second = np.triu_indices(len(labels), 1)
    values, gradients = (each[first] - each[second] for each in (means.values, means.gradients))
    index = pd.MultiIndex([labels, labels], [first, second], names=["level_a", "level_b"])
    table = uncertainty.table(Quantities(values, gradients), coverage, "difference", index)
    pvalues = table["pvalue"].to_numpy()
    adjusted, tested = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    adjusted[tested] = adjust(pvalues[tested], "holm")
    table.insert(4, "pvalue_adjusted", adjusted)
    return table


def _read_grid(population: Population, by: Any) -> list[tuple[Column, dict[Any, Any]]]:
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
                f"take the mean, as in by={{{column.name!r}: [{numbers[0]:g}, {numbers[-1]:g}]}}."
            )
        values = [int(n) if n.is_integer() else n for n in numbers.tolist()]
    if not all(isinstance(value, Real) and math.isfinite(value) for value in values):
        raise ValueError(f"by must give finite numbers for the numeric column {column.name!r}.")
    return {value: float(value) for value in values}


# Marginal effects.


def average_effects(population: Population) -> tuple[np.ndarray, Quantities]:
    """The name and the effect of each column, or of each level but the first.

    A number's effect is a derivative; a level's is the change from the first level.
    """
    columns, results = [], []
    stepped = {
        position for design in population.model.designs.values() for position in design.jumps
    }
    for column in population.columns():
        levels = population.levels(column)
        if levels is None and column.position in stepped:
            warn(
                f"The formula moves in steps with {column.name!r}, which therefore has no slope. "
                "Compare chosen values with marginal_means.",
                InvalidTestWarning,
            )
            results.append((np.nan, np.nan * population.mean({})[1]))
        elif levels is None:
            results.append(_slope(population, column))
        else:
            results.extend(_level_changes(population, column, list(levels.values())))
        labels = None if levels is None else tuple(levels)
        columns.append(Column(column.name, column.position, np.empty(0), labels))
    effects = np.array([effect for effect, _ in results])
    gradients = np.array([gradient for _, gradient in results])
    if not results:
        gradients = np.empty((0, len(population.model.params)))
    return Design.learn(columns).names, Quantities(effects, gradients)


def _level_changes(
    population: Population, column: Column, values: list[Any]
) -> Iterator[tuple[float, np.ndarray]]:
    reference, reference_gradient = population.mean({column.position: values[0]})
    for value in values[1:]:
        mean, gradient = population.mean({column.position: value})
        yield mean - reference, gradient - reference_gradient


def _slope(population: Population, column: Column) -> tuple[float, np.ndarray]:
    position, values = column.position, population.numbers(column)
    rows = population.rows({})
    steps, below, above = _steps(population, rows, position, values)

    def quotient(share: float) -> np.ndarray:
        low, high = values - share * steps * below, values + share * steps * above
        per_unit = replace(population, shares=population.shares / (high - low), anchor=rows)
        upper, lower = per_unit.mean({position: high}), per_unit.mean({position: low})
        return np.append(upper[0] - lower[0], upper[1] - lower[1])

    # Richardson's extrapolation allows steps so long that rounding does not matter.
    result = (4 * quotient(0.5) - quotient(1.0)) / 3
    return float(result[0]), result[1:]


def _anchored(model: Model, moved: Rows, rows: Rows) -> Rows:
    """`moved`, with offsets under which its predictors share their rounding errors with `rows`.

    A column far from zero cancels against the intercept, which would drown a small difference.
    """
    parts = dict(moved.parts)
    for name in model.law.parts:
        part, before = parts[name], rows.parts[name].matrix
        coef, intercept = model.params[model.term_slice(name)], model.intercept(name)
        exact = (intercept + before @ coef) + (part.matrix - before) @ coef
        error = exact - (intercept + part.matrix @ coef)
        parts[name] = replace(part, offset=error if part.offset is None else error + part.offset)
    return replace(moved, parts=parts)


def _steps(
    population: Population, rows: Rows, position: int, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row a step over which the model is nearly linear, and whether each side exists."""
    model = population.model
    here = model.law_and_predictors(rows)[1]

    def movement(steps: np.ndarray) -> np.ndarray:
        there = model.law_and_predictors(population.rows({position: values + steps}))[1]
        with np.errstate(invalid="ignore"):
            moves = sum(np.abs(there[name] - here[name]) for name in model.law.parts)
        return np.where(rows.certain_zeros(), 0.0, moves)

    sizes = np.abs(values)
    steps = np.full(len(values), EFFECT_STEP * (values.std() or sizes.max() or 1.0))
    up, down = movement(steps), movement(-steps)
    # A logarithm bends sharply near zero, so such a row gets a step in proportion to its value.
    with np.errstate(invalid="ignore"):
        bent = ~(np.abs(up - down) <= 10 * EFFECT_STEP * np.minimum(up, down)) & (sizes > 0)
    steps[bent] = np.minimum(steps, EFFECT_STEP * sizes)[bent]
    moves = np.nan_to_num(movement(steps), nan=0.0, posinf=0.0)
    steps = np.maximum(steps / np.maximum(moves / EFFECT_STEP, 1), 16 * np.spacing(sizes))
    if (blocks := rows.known.get("block")) is not None:
        # A column that describes a block moves in all its rows, and so by the same step.
        shortest = np.full(blocks.max() + 1, np.inf)
        np.minimum.at(shortest, blocks, steps)
        steps = shortest[blocks]
    # At the end of a transform's range, as for the root of zero, only one side exists.
    below = np.isfinite(movement(-steps))
    if blocks is not None:
        below = (np.bincount(blocks, ~below) == 0)[blocks]
    return steps, below, np.isfinite(movement(steps)) | ~below
