"""The panels that test a group's factors."""

from collections.abc import Sequence

import numpy as np

from .._input.columns import Column
from .adjustment import residualise
from .building import adjusted_panel, plain_panel
from .grouping import DETERMINED, EQUAL_BLOCK_MEANS, Y_DETERMINED, Group, Skipped
from .panel import Panel
from .scope import Scope
from .sums import above_baseline, dummies, midranks, renumber


def read_response(y: np.ndarray, on_ranks: bool) -> tuple[np.ndarray, float]:
    """What is compared, with its commonest value at 0 and at most 1 in size; and its unit."""
    values = above_baseline(midranks(y) if on_ranks else y)
    # Squares of very small or very large responses would leave the floating-point range.
    # A power of two keeps ranks exact.
    unit = float(np.ldexp(1.0, np.frexp(np.abs(values).max())[1] - 1))
    return values / unit / 2, 2 * unit


def has_equal_means(scope: Scope, response: np.ndarray) -> bool:
    """Whether whole blocks are moved, and have nothing but rounding to tell them apart."""
    return scope.scheme == "blocks" and bool(np.ptp(scope.by_unit(response)) < 1e-12)


def encode(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    """By unit, ranks and dummies without the first level; and where each column's part starts."""
    parts = [np.empty((len(scope.by_unit(scope.blocks)), 0))]
    for column in columns:
        values = column.values[scope.rows]
        if column.is_categorical:
            parts.append(scope.by_unit(dummies(renumber(values), column.name)[:, 1:]))
        else:
            parts.append(midranks(scope.by_unit(values))[:, None])
    return np.hstack(parts), np.cumsum([part.shape[1] for part in parts])


def factor_panels(
    group: Group,
    y: np.ndarray,
    numbers: dict[int, int],
    skipped: Skipped,
    *,
    levels_on_ranks: bool,
    partial: bool,
) -> list[Panel]:
    """A panel for the numeric factors and one for the categorical ones, where there are any.

    `numbers` gives each factor's test number by its position in X.
    """
    scope, panels = group.scope, []
    for signed in (True, False):
        columns = [column for column in group.columns if column.is_categorical != signed]
        if not columns:
            continue
        response = read_response(y[scope.rows], on_ranks=signed or levels_on_ranks)[0]
        tests = np.array([numbers[column.position] for column in columns])
        if has_equal_means(scope, response):
            for column in columns:
                skipped.add(EQUAL_BLOCK_MEANS, column)
        elif group.given or partial:
            others = [c for c in group.columns if partial and c.is_categorical == signed]
            given = encode(scope, [*group.given, *others])[0]
            residuals = residualise(scope, response, *encode(scope, columns), given, partial)
            for j in np.flatnonzero(~residuals.testable):
                skipped.add(DETERMINED if residuals.determined[j] else Y_DETERMINED, columns[j])
            if residuals.testable.any():
                panels.append(adjusted_panel(scope, residuals, tests[residuals.testable], signed))
        else:
            design, lengths, starts = (_ranks if signed else _levels)(scope, columns)
            panels.append(
                plain_panel(
                    scope, response, design, lengths, tests=tests, starts=starts, signed=signed
                )
            )
    return panels


def _ranks(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n_units = len(scope.by_unit(scope.blocks))
    design = np.empty((n_units, len(columns)))
    for j, column in enumerate(columns):
        design[:, j] = midranks(scope.by_unit(column.values[scope.rows])) - (n_units + 1) / 2
    return design, np.sqrt(np.einsum("ij,ij->j", design, design)), np.arange(len(columns) + 1)


def _levels(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    codes = [renumber(scope.by_unit(column.values[scope.rows])) for column in columns]
    counts = [np.bincount(levels) for levels in codes]
    if scope.has_gaps:
        # Filled cells hold parts of several levels, which a code cannot stand for.
        design = np.hstack([dummies(v, c.name) for v, c in zip(codes, columns, strict=True)])
    else:
        design = np.column_stack(codes).astype(np.uint32)
    return design, np.sqrt(np.concatenate(counts)), np.cumsum([0, *map(len, counts)])
