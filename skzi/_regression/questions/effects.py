"""Marginal effects: how the average prediction changes with each column."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from ..._input.columns import Column
from ..._input.design import Design
from ..._runtime.messages import warn
from ...exceptions import InvalidTestWarning
from ..fitted.changed import Total
from ..fitted.model import Model
from ..tolerances import EFFECT_STEP, SUMMED_ROUNDING
from ..training.problem import Rows
from .linear import Uncertainty
from .means import crossed_index
from .population import Population
from .quantities import Average, Quantities
from .targets import Mean, Targets

# For each row a step, and whether the model exists below and above its value.
Steps = tuple[np.ndarray, np.ndarray, np.ndarray]


def effects_table(
    population: Population, targets: Targets, uncertainty: Uncertainty, coverage: float
) -> pd.DataFrame:
    """The effect of each column, or of each level but the first.

    A number's effect is a derivative; a level's is the change from the first level.
    """
    columns, blocks = [], []
    makers: list[Callable[[Mean], Average]] = []
    for column in population.columns():
        if (levels := population.levels(column)) is None:
            makers.append(partial(_slope, population, column, _usable_steps(population, column)))
            blocks.append(sparse.csr_array([[1.0]]))
        else:
            makers += [partial(_at_level, population, column, code) for code in levels.values()]
            size = len(levels) - 1
            blocks.append(sparse.hstack([-np.ones((size, 1)), sparse.eye(size)], format="csr"))
        labels = None if levels is None else tuple(levels)
        columns.append(Column(column.name, column.position, np.empty(0), labels))
    each = [partial(make, target) for make in makers for target in targets.values()]
    averages = uncertainty.settled(Quantities.of(population.model, each))
    weights = sparse.block_diag(blocks) if blocks else sparse.csr_array((0, 0))
    effects = averages.combined(sparse.kron(weights, sparse.eye(len(targets))))
    index = crossed_index([pd.Index(list(Design.learn(columns).names), name="term")], targets)
    return uncertainty.table(effects, coverage, "effect", index)


def _at_level(population: Population, column: Column, code: float, target: Mean) -> Average:
    return replace(population, target=target).average({column.position: code})


def _slope(population: Population, column: Column, found: Steps | None, target: Mean) -> Average:
    population = replace(population, target=target)
    if found is None:
        nothing = np.zeros_like(population.average({}).function(population.model).gradient)
        return Average(lambda model: Total(np.nan, nothing))
    (steps, below, above), position = found, column.position
    values = population.numbers(column)
    shares = target.shares_of(population.unchanged, population.shares)

    def total(model: Model, moved: np.ndarray, weights: np.ndarray) -> Total:
        rows, rivals = (
            population.changed_rows({position: moved}),
            population.rivals({position: moved}),
        )
        return target.weighted(model, rows, weights, **rivals)

    def quotient(model: Model, share: float, factor: float) -> Total:
        low, high = values - share * steps * below, values + share * steps * above
        per_unit = factor * shares / (high - low)
        return total(model, high, per_unit).plus(total(model, low, -per_unit))

    def function(model: Model) -> Total:
        # Richardson's extrapolation allows steps so long that rounding does not matter.
        return quotient(model, 0.5, 4 / 3).plus(quotient(model, 1.0, -1 / 3))

    # A slope is estimable if the rows are, and stay so as the column moves.
    is_estimable = population.stays_estimable({position: values + 20 * steps})
    is_estimable = is_estimable and population.is_estimable(population.unchanged)
    return Average(function, is_estimable=is_estimable)


def _usable_steps(population: Population, column: Column) -> Steps | None:
    """None, with a warning, if the column has no slope."""
    model, position, values = population.model, column.position, population.numbers(column)
    if any(position in design.jumps for design in model.designs.values()):
        cause = f"moves in steps with {column.name!r}, which therefore has no slope"
    else:
        rows = population.changed_rows({position: values})
        here = _predictors(model, rows)

        def movement(steps: np.ndarray) -> np.ndarray:
            there = _predictors(model, population.changed_rows({position: values + steps}))
            with np.errstate(invalid="ignore"):
                moves = sum(np.abs(there[name] - here[name]) for name in here)
            return np.where(rows.certain_zeros(), 0.0, moves)

        found = _steps(movement, values, rows.known.get("block"))
        is_steep = _is_steep(movement, values, found) & (population.shares > 0)
        if not is_steep.any():
            return found
        cause = (
            f"is infinitely steep where {column.name!r} is {values[is_steep.argmax()]:g}, so the "
            "average slope is not finite"
        )
    warn(f"The formula {cause}. Compare chosen values with marginal_means.", InvalidTestWarning)
    return None


def _predictors(model: Model, rows: Rows) -> dict[str, np.ndarray]:
    eta = model.law_and_predictors(rows)[1]
    return {name: eta[name] for name in model.law.parts}


def _is_steep(movement: Callable, values: np.ndarray, found: Steps) -> np.ndarray:
    """The rows whose difference quotient grows without bound, as that of a root does at zero."""
    steps, below, above = found
    is_steep = (values == 0) | ~(below & above)
    if is_steep.any():
        steps = np.where(above, steps, -steps)
        long, middle, short = (movement(steps / 16**k) * 16**k for k in range(3))
        is_steep &= (short > 1.1 * middle) & (middle > 1.1 * long) & (long > SUMMED_ROUNDING)
    return is_steep


def _steps(movement: Callable, values: np.ndarray, blocks: np.ndarray | None) -> Steps:
    """Steps over which the model is nearly linear; `movement` is that of the predictors."""
    sizes = np.abs(values)
    steps = np.full(len(values), EFFECT_STEP * (values.std() or sizes.max() or 1.0))
    up, down = movement(steps), movement(-steps)
    # A logarithm bends sharply near zero, so such a row gets a step in proportion to its value.
    with np.errstate(invalid="ignore"):
        bent = ~(np.abs(up - down) <= 10 * EFFECT_STEP * np.minimum(up, down)) & (sizes > 0)
    steps[bent] = np.minimum(steps, EFFECT_STEP * sizes)[bent]
    moves = np.nan_to_num(movement(steps), nan=0.0, posinf=0.0)
    steps = np.maximum(steps / np.maximum(moves / EFFECT_STEP, 1), 16 * np.spacing(sizes))
    if blocks is not None:
        # A column that describes a block moves in all its rows, and so by the same step.
        shortest = np.full(blocks.max() + 1, np.inf)
        np.minimum.at(shortest, blocks, steps)
        steps = shortest[blocks]
    # At the end of a transform's range, as for the root of zero, only one side exists.
    below = np.isfinite(movement(-steps))
    if blocks is not None:
        below = (np.bincount(blocks, ~below) == 0)[blocks]
    return steps, below, np.isfinite(movement(steps)) | ~below
