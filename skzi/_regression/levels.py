"""Finding, in sparse designs, the dummies of a factor with many levels.

No row has two of them, so their block of the Hessian is diagonal and costs almost nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._runtime.limits import MANY_LEVELS
from .sample import Part


@dataclass(frozen=True)
class Levels:
    """Neighbouring columns of a design, of which each row uses at most one."""

    columns: slice
    codes: np.ndarray  # by row: which of them, or 0 if none
    values: np.ndarray  # by row: its entry, or 0 if none

    @property
    def size(self) -> int:
        return self.columns.stop - self.columns.start


def shared_levels(parts: Mapping[str, Part], at_least: int) -> dict[str, Levels]:
    """The longest run of such columns, in each of the parts that have that same run."""
    by_matrix: dict[int, Levels | None] = {}
    found = {}
    for name, part in parts.items():
        if id(part.matrix) not in by_matrix:
            by_matrix[id(part.matrix)] = _longest_run(part.matrix)
        levels = by_matrix[id(part.matrix)]
        if levels is not None and levels.size >= max(at_least, MANY_LEVELS):
            found[name] = levels
    if not found:
        return {}
    best = max(found.values(), key=lambda levels: levels.size)
    return {
        name: levels
        for name, levels in found.items()
        if levels.size == best.size and np.array_equal(levels.codes, best.codes)
    }


def _longest_run(matrix: sparse.csr_array | np.ndarray) -> Levels | None:
    if not isinstance(matrix, sparse.sparray) or matrix.shape[1] < MANY_LEVELS:
        return None
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    n_rows, n_columns = matrix.shape
    rows, columns = np.repeat(np.arange(n_rows), np.diff(matrix.indptr)), matrix.indices
    # A run that ends at a column starts after every earlier column that shares a row with it.
    neighbours = rows[1:] == rows[:-1]
    starts = np.zeros(n_columns, dtype=np.intp)
    np.maximum.at(starts, columns[1:][neighbours], columns[:-1][neighbours] + 1)
    starts = np.maximum.accumulate(starts)
    last = int(np.argmax(np.arange(n_columns) - starts))
    first = int(starts[last])
    inside = (columns >= first) & (columns <= last)
    codes, values = np.zeros(n_rows, dtype=np.intp), np.zeros(n_rows)
    codes[rows[inside]], values[rows[inside]] = columns[inside] - first, matrix.data[inside]
    return Levels(slice(first, last + 1), codes, values)
