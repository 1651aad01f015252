"""The fitted local value of each new row."""

import numpy as np

from .._input.columns import MISSING, Column
from .._input.labels import KnownLabels
from .._runtime.messages import joined, warn
from ..exceptions import BoundaryWarning, UnseenLevelWarning
from .measures import local_values
from .tables import Contingency, find, margins_of_empty
from .variables import Variable


def look_up(
    columns: list[Column],
    variables: list[Variable],
    table: Contingency,
    values: np.ndarray,
    measure: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's local value, from the listed cells' `values`; and its listed cell, or -1."""
    by_position = {column.position: column for column in columns}
    columns = [by_position[variable.position] for variable in variables]
    codes = np.array([v.encode(c) for v, c in zip(variables, columns, strict=True)]).T
    complete, known = (codes != MISSING).all(axis=1), (codes >= 0).all(axis=1)
    cell = np.full(len(codes), -1)
    cell[known] = find(table.cells, codes[known])
    local = np.where(cell >= 0, values[cell], np.where(complete, 0.0, np.nan))
    unseen = complete & (cell < 0)
    if not table.is_complete and (unseen & known).any():
        rows = np.flatnonzero(unseen & known)
        margins = margins_of_empty(table, codes[rows])
        possible = margins.expected > 0
        local[rows[possible]] = local_values(measure, np.zeros(1), margins)[possible]
        unseen[rows[possible]] = False
    if unseen.any():
        examples, hint = [], ""
        for j, (variable, column) in enumerate(zip(variables, columns, strict=True)):
            if len(new := np.setdiff1d(codes[unseen, j], table.cells[:, j])):
                value = column.unseen[0] if new[0] < 0 else variable.levels[new[0]]
                examples.append(f"{value!r} in column {variable.name!r}")
                hint = hint or KnownLabels(variable.levels).hint(column.unseen)
        where = f", such as {joined(examples)}," if examples else " in their stratum,"
        warn(
            f"{unseen.sum()} row(s) have a level or bin unseen in fit{where} and get 0.{hint}",
            UnseenLevelWarning,
        )
    if np.isinf(local).any():
        warn(
            f"{np.isinf(local).sum()} row(s) fall in cells that were empty in fit, where pmi "
            "is -inf. Set prior, or use measure='npmi'.",
            BoundaryWarning,
        )
    return local, cell
