"""Average predictions under changed columns, and the delta method for the mean.

A column is changed in the table, and the designs are built again. Interactions, powers and
splines therefore move with it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from .._input.columns import Column
from .._input.design import Design
from .._input.table import Table
from .._runtime.messages import warn
from ..exceptions import InvalidTestWarning
from .covariance import CHUNK, Covariance
from .model import Model
from .sample import Rows
from .special import MAX_ETA

# A difference quotient moves the linear predictors by at most about this much.
_STEP = 5e-3


@dataclass(frozen=True)
class Population:
    """Rows over which a model's predictions are averaged."""

    model: Model
    table: Table
    known: Mapping[str, np.ndarray]
    shares: np.ndarray  # sum to 1

    def rows(self, changes: Mapping[int, Any], checked: bool = False) -> Rows:
        """The rows, with the columns at some positions set to other numbers or level codes."""
        return self.model.encode(with_values(self.table, changes), self.known, checked)

    def mean(self, changes: Mapping[int, Any], checked: bool = False) -> tuple[float, np.ndarray]:
        """The average prediction, and its derivatives in the parameters."""
        return self.model.weighted_mean(self.rows(changes, checked), self.shares)

    def average(self, values: Any) -> float:
        """The average of a value for each row, or of one for all."""
        return float(self.shares @ values if np.ndim(values) else values)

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


def average_effects(population: Population) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Names, effects, and their derivatives in the parameters.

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
    return Design.learn(columns).names, effects, gradients


def _level_changes(
    population: Population, column: Column, values: list[Any]
) -> Iterator[tuple[float, np.ndarray]]:
    reference, reference_gradient = population.mean({column.position: values[0]})
    for value in values[1:]:
        mean, gradient = population.mean({column.position: value})
        yield mean - reference, gradient - reference_gradient


def _slope(population: Population, column: Column) -> tuple[float, np.ndarray]:
    position, values = column.position, population.numbers(column)
    model, rows = population.model, population.rows({})
    steps, below, above = _steps(population, rows, position, values)

    def quotient(share: float) -> np.ndarray:
        low, high = values - share * steps * below, values + share * steps * above
        weights = population.shares / (high - low)
        upper, lower = (
            model.weighted_mean(_anchored(model, population.rows({position: side}), rows), weights)
            for side in (high, low)
        )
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
    here = model.predictors(rows)

    def movement(steps: np.ndarray) -> np.ndarray:
        there = model.predictors(population.rows({position: values + steps}))
        with np.errstate(invalid="ignore"):
            moves = sum(np.abs(there[name] - here[name]) for name in model.law.parts)
        return np.where(rows.certain_zeros(), 0.0, moves)

    sizes = np.abs(values)
    steps = np.full(len(values), _STEP * (values.std() or sizes.max() or 1.0))
    up, down = movement(steps), movement(-steps)
    # A logarithm bends sharply near zero, so such a row gets a step in proportion to its value.
    with np.errstate(invalid="ignore"):
        bent = ~(np.abs(up - down) <= 10 * _STEP * np.minimum(up, down)) & (sizes > 0)
    steps[bent] = np.minimum(steps, _STEP * sizes)[bent]
    moves = np.nan_to_num(movement(steps), nan=0.0, posinf=0.0)
    steps = np.maximum(steps / np.maximum(moves / _STEP, 1), 16 * np.spacing(sizes))
    # At the end of a transform's range, as for the root of zero, only one side exists.
    below = np.isfinite(movement(-steps))
    return steps, below, np.isfinite(movement(steps)) | ~below


def mean_interval(model: Model, rows: Rows, covariance: Covariance, critical: float) -> np.ndarray:
    """An interval for each row's mean, on the log or logit scale that keeps it within range."""
    if not model.law.parts:
        return np.full((rows.n_rows, 2), np.nan)
    step = max(CHUNK // len(model.params), 1)
    chunks = (rows.take(slice(start, start + step)) for start in range(0, rows.n_rows, step))
    errors = np.concatenate([model.mean_errors(chunk, covariance) for chunk in chunks])
    mean = model.distribution(rows).mean()
    low, high = model.mean_range(rows)
    return interval_within(mean, critical * errors, low, high)


def interval_within(mean: np.ndarray, margin: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """mean ± margin, bent by the delta method so that it stays between the bounds."""
    above, below = mean - low, high - mean
    inside = (above > 0) & (below > 0)
    above, below = np.where(inside, above, 1.0), np.where(inside, below, 1.0)
    shift = np.outer(np.minimum(margin / above + margin / below, MAX_ETA), [-1, 1])
    if np.all(np.isinf(high)):
        distance = above[:, None] * np.exp(shift)
    else:
        distance = (above + below)[:, None] * special.expit(np.log(above / below)[:, None] + shift)
    at_bound = mean[:, None] + 0 * shift  # NaN where the margin is
    return np.where(inside[:, None], np.reshape(low, (-1, 1)) + distance, at_bound)
