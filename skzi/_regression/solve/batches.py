"""A problem as the solver wants it: standardised, and cut into batches of rows of one kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import tolerances
from ..laws.contract import Law, Outcomes, at_rows
from ..training.problem import Problem
from .basis import Basis, Piece, shared_levels, standardise, stays_sparse

# A batch's design and working vectors stay in the processor's cache.
BATCH_ROWS = 8192
SPARSE_BATCH_ROWS = 65536


@dataclass(frozen=True)
class Batch:
    """Rows to which one formula of the law applies."""

    rows: np.ndarray  # positions in the problem
    y: Outcomes
    weights: np.ndarray
    pieces: dict[str, Piece]
    offsets: dict[str, np.ndarray]
    known: dict[str, np.ndarray]
    codes: np.ndarray | None  # each row's level, if the data have levels


class Data:
    """The batches, and what is needed to return to the user's units."""

    def __init__(self, batches: list[Batch], bases: dict[str, Basis], n_levels: int) -> None:
        self.batches, self.bases = batches, bases
        self.n_levels = n_levels  # of the one factor whose dummies are eliminated first
        self.total_weight = float(sum(batch.weights.sum() for batch in batches))
        self.n_rows = sum(len(batch.rows) for batch in batches)
        # The weight that tolerances take for one observation: 1, unless weights are extreme.
        mean_weight = self.total_weight / self.n_rows
        self.unit = max(min(mean_weight, 1.0), tolerances.LEAST_UNIT * mean_weight)

    @property
    def y(self) -> np.ndarray:
        return np.concatenate([batch.y.values for batch in self.batches])

    @property
    def weights(self) -> np.ndarray:
        return np.concatenate([batch.weights for batch in self.batches])

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate([batch.rows for batch in self.batches])

    @property
    def is_dense(self) -> bool:
        pieces = self.batches[0].pieces.values()
        return not self.n_levels and all(isinstance(each.matrix, np.ndarray) for each in pieces)

    def with_weights(self, weights: np.ndarray) -> "Data":
        """The same rows in the same standardised units, with other weights by row."""
        batches = [replace(batch, weights=weights[batch.rows]) for batch in self.batches]
        return Data(batches, self.bases, self.n_levels)

    def subsample(self, law: Law, chosen: Sequence[np.ndarray], stride: int) -> "Data":
        """Of dense data, the `chosen` positions in each batch: about one row in `stride`."""
        by_kind: dict[int, list[tuple[Batch, np.ndarray]]] = {}
        for batch, positions in zip(self.batches, chosen, strict=True):
            if positions.size:
                kind = int(law.kinds(batch.y.values[:1])[0])
                by_kind.setdefault(kind, []).append((batch, positions))
        batches = [
            _joined(same[first : first + stride])
            for same in by_kind.values()
            for first in range(0, len(same), stride)
        ]
        return Data(batches, self.bases, 0)


def _joined(chosen: list[tuple[Batch, np.ndarray]]) -> Batch:
    """One batch from the chosen positions of several."""
    batches, first = [batch for batch, _ in chosen], chosen[0][0]

    def join(arrays: Any) -> np.ndarray:
        pairs = zip(arrays, chosen, strict=True)
        return np.concatenate([array.take(rows, axis=-1) for array, (_, rows) in pairs], axis=-1)

    # Parts that share a design go on sharing it.
    names = {id(piece): name for name, piece in first.pieces.items()}
    pieces = {
        key: Piece(join(b.pieces[name].matrix for b in batches)) for key, name in names.items()
    }
    return Batch(
        join(batch.rows for batch in batches),
        Outcomes(join(batch.y.values for batch in batches)),
        join(batch.weights for batch in batches),
        {name: pieces[id(piece)] for name, piece in first.pieces.items()},
        {name: join(batch.offsets[name] for batch in batches) for name in first.offsets},
        {name: join(batch.known[name] for batch in batches) for name in first.known},
        None,
    )


def prepare(problem: Problem) -> Data:
    """Arrange the rows that carry information, for the problem's law or any at its boundaries."""
    parts, constants = problem.rows.parts, problem.law.constants
    ridged = {form.part for form in problem.settings.penalty if form.matrix is None}
    # Blocks of rows, and any penalty but ridge, may tie two levels together.
    tied = {form.part for form in problem.settings.penalty if form.matrix is not None}
    untied = {name: parts[name] for name in parts if name not in tied and problem.blocks is None}
    # Only one block of the Hessian can be the cheap one, and the larger gets to be it.
    levels = shared_levels(untied, at_least=constants.size)
    factor = next(iter(levels.values()), None)
    is_sparse = any(stays_sparse(part.matrix) for part in parts.values())
    # Each batch pays once for every constant, so many constants call for long batches.
    size = max(SPARSE_BATCH_ROWS if is_sparse else BATCH_ROWS, 8 * constants.size)
    cuts = _cut(np.where(problem.informative(), problem.law.kinds(problem.y), -1), size)
    weights = [problem.weights[rows] for rows in cuts]
    total = sum(values.sum() for values in weights)
    shares = [values / total for values in weights]

    done: dict[tuple[Any, ...], tuple[Basis, list[Piece]]] = {}
    bases, pieces = {}, {}
    for name, part in parts.items():
        key = id(part.matrix), part.intercept, name in ridged, name in levels
        if key not in done:
            absorbed = name == "mean" and constants.replace_intercept
            done[key] = standardise(part, levels.get(name), cuts, shares, name in ridged, absorbed)
        bases[name], pieces[name] = done[key]

    offsets = {name: part.offset for name, part in parts.items() if part.offset is not None}
    batches = [
        Batch(
            rows,
            Outcomes(problem.y[rows]),
            weights[number],
            {name: pieces[name][number] for name in parts},
            at_rows(offsets, rows),
            at_rows(problem.rows.known, rows),
            None if factor is None else factor.codes[rows],
        )
        for number, rows in enumerate(cuts)
    ]
    return Data(batches, bases, factor.size if factor else 0)


def _cut(kinds: np.ndarray, size: int) -> list[np.ndarray]:
    """The positions of each kind of row, in runs of at most `size`; kind -1 is left out."""
    by_kind = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
    return [rows[i : i + size] for rows in by_kind for i in range(0, len(rows), size)]
