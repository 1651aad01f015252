"""The coefficients of a fit to some rows, on the scale that a fit to all rows has."""

from typing import Any, NamedTuple

import numpy as np

from .._input.columns import Column, to_floats
from .._input.containers import series_at
from .._input.design import Design, Term
from .._input.labels import factorize
from .regressor import SpearmanIndicatorRegressor


class ScaledTerm(NamedTuple):
    """One coefficient, which is NaN if the rows that were fitted say nothing of it."""

    name: str
    factor: str
    coef: float
    span: float  # the range over all rows, by which the column was divided


def terms_on_all_rows(
    model: SpearmanIndicatorRegressor, X: Any, names: list[str], rows: np.ndarray
) -> list[ScaledTerm]:
    """The terms of X, with the coefficients of a model that was fitted on these `rows` of it.

    Those rows have their own ranges and medians, and may lack levels, even the reference level.
    """
    columns = {}
    for position, levels in model._schema.levels.items():
        series, name = series_at(X, position), names[position]
        read = (to_floats(series, name),) if levels is None else factorize(series)
        columns[position] = Column(name, position, *read)
    # For each column, the model's terms with their coefficients in the column's own units.
    fitted: dict[int, list[tuple[Term, float]]] = {position: [] for position in columns}
    for term, slope in zip(model._design.terms, model.coef_ / model.data_range_, strict=True):
        fitted[term.source].append((term, slope))

    scaled = []
    for term in Design.learn(list(columns.values()), missing=True).terms:
        column = columns[term.source]
        span = 1.0
        if column.levels is not None:
            effects = _level_effects(fitted[term.source], model._schema.levels[term.source] or ())
            level = column.levels[term.code] if term.kind == "level" else None
            reference = column.levels[0] if column.levels else None
            coef = effects.get(level, np.nan) - effects.get(reference, np.nan)
        elif term.kind == "missing":
            coef = _gap_effect(fitted[term.source], column)
        else:
            span = _span(column.values)
            unknown = span > 0 and _span(column.values[rows]) == 0
            coef = np.nan if unknown else fitted[term.source][0][1] * span
        scaled.append(ScaledTerm(term.name, column.name, coef, span or 1.0))
    return scaled


def _level_effects(terms: list[tuple[Term, float]], levels: tuple[Any, ...]) -> dict[Any, float]:
    """What each level adds to the index, with None for a missing value."""
    effects = dict.fromkeys(levels[:1], 0.0)
    for term, slope in terms:
        effects[levels[term.code] if term.kind == "level" else None] = slope
    return effects


def _gap_effect(terms: list[tuple[Term, float]], column: Column) -> float:
    """What a missing number adds to the index, against the median of all rows."""
    if len(terms) == 1:
        return np.nan
    (value, slope), (_, flag) = terms
    known = column.values[~column.missing]
    return flag + slope * (value.fill - np.median(known)) if known.size else 0.0


def _span(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.ptp(known)) if known.size else 0.0
