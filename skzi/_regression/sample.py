"""The training rows as plain arrays, in the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

# A sparse design this small is faster, and better conditioned, as a centred dense one.
DENSIFY_CELLS = 100_000
MERGE_ROWS = 500


@dataclass(frozen=True)
class Part:
    """What makes one linear predictor. Parts with equal designs share one `matrix` object."""

    matrix: Any  # rows by terms, without the intercept: an array, or a CSR array
    intercept: bool = True
    offset: np.ndarray | None = None


@dataclass(frozen=True)
class Rows:
    """All that a prediction needs of some rows."""

    n_rows: int
    parts: dict[str, Part]
    known: dict[str, np.ndarray] = field(default_factory=dict)  # such as the number of trials

    def take(self, rows: Any) -> Self:
        """Some of the rows, by a slice or by positions."""
        matrices: dict[int, Any] = {}
        parts = {}
        for name, part in self.parts.items():
            if id(part.matrix) not in matrices:
                matrices[id(part.matrix)] = part.matrix[rows]
            offset = None if part.offset is None else part.offset[rows]
            parts[name] = replace(part, matrix=matrices[id(part.matrix)], offset=offset)
        known = {name: values[rows] for name, values in self.known.items()}
        n_rows = len(range(self.n_rows)[rows] if isinstance(rows, slice) else rows)
        return replace(self, n_rows=n_rows, parts=parts, known=known)

    def certain_zeros(self) -> np.ndarray:
        """The rows without exposure or trials, whose y can only be zero."""
        offset = self.parts["mean"].offset
        zeros = np.zeros(self.n_rows, dtype=bool) if offset is None else offset == -np.inf
        return zeros | (self.known["trials"] == 0) if "trials" in self.known else zeros


@dataclass(frozen=True)
class Sample:
    """Rows with their outcomes."""

    rows: Rows
    y: np.ndarray
    weights: np.ndarray
    clusters: np.ndarray | None = None  # codes
    # Under sampling weights, their squares: what a row's score adds to the sandwich's middle.
    squared_weights: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Sample":
        clusters = None if self.clusters is None else self.clusters[rows]
        squared = None if self.squared_weights is None else self.squared_weights[rows]
        return Sample(self.rows.take(rows), self.y[rows], self.weights[rows], clusters, squared)

    def informative(self) -> np.ndarray:
        """Which rows bear on the estimates: those with both weight and exposure."""
        used = (self.weights > 0) & ~self.rows.certain_zeros()
        if not used.any():
            raise ValueError("No row has both a positive weight and a positive exposure.")
        return used


def merge_repeats(sample: Sample) -> Sample:
    """Merge the equal rows of a small sample, and sort them.

    Under separation rounding decides the estimates. In this one form, weighted, repeated and
    shuffled rows round alike.
    """
    parts = sample.rows.parts.values()
    matrices = list({id(part.matrix): part.matrix for part in parts}.values())
    n_rows = sample.rows.n_rows
    if n_rows > MERGE_ROWS or n_rows * sum(m.shape[1] for m in matrices) > DENSIFY_CELLS:
        return sample
    vectors = [sample.y, sample.clusters, *(p.offset for p in parts), *sample.rows.known.values()]
    columns = [m.toarray() if sparse.issparse(m) else m for m in matrices]
    columns += [vector for vector in vectors if vector is not None]
    used = np.flatnonzero(sample.informative())
    # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
    table = np.ascontiguousarray(np.column_stack(columns)[used] + 0.0)
    keys = table.view(np.dtype((np.void, table.itemsize * table.shape[1]))).ravel()
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    merged = replace(sample.take(used[first]), weights=np.bincount(codes, sample.weights[used]))
    if sample.squared_weights is None:
        return merged
    return replace(merged, squared_weights=np.bincount(codes, sample.squared_weights[used]))
