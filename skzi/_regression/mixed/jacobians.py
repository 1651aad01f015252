"""The chain rule from the rows' predictors to the parameters, with the effects held or moving.

A sum by effect, by group or by entry of the precision has the parameters as its last axis, so that
each row of the data adds to one run of memory.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..solve.bordered import gram
from ..solve.likelihood import Layout
from . import compiled
from .structure import Slots, Structure


@dataclass(frozen=True)
class Jacobian:
    """The derivatives of one predictor in a run of parameters."""

    predictor: int  # its position in `Jacobians.names`
    where: slice
    matrix: Any  # parameters by rows: sparse, or dense in Fortran's order

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.matrix, np.ndarray)

    def times(self, factors: np.ndarray) -> "Jacobian":
        """A dense one, with a factor for each row."""
        return Jacobian(self.predictor, self.where, self.matrix * factors)

    def dense(self) -> "Jacobian":
        return replace(self, matrix=self.matrix.toarray(order="F")) if self.is_sparse else self

    def scatter(self, out: np.ndarray, places: np.ndarray, weights: np.ndarray) -> None:
        """Add each row's weighted derivatives to the row of `out` that is its place."""
        first, matrix = self.where.start, self.matrix
        if self.is_sparse:
            cells = places[matrix.col], first + matrix.row
            np.add.at(out, cells, matrix.data * weights[matrix.col])
        else:
            compiled.scatter_rows(out, first, places, weights, matrix.T)


@dataclass(frozen=True)
class Move(Jacobian):
    """In all parameters, as the effects follow them. It is dense, but a sum of thin terms."""

    held: list[Jacobian]  # with the effects held
    slots: list[tuple[np.ndarray, np.ndarray]]  # each one's effects and loadings, by row


class Products:
    """A symmetric matrix over the parameters, summed from the products of Jacobians.

    `path` holds the derivatives of the effects, by parameter, that the moves were made with.
    """

    def __init__(self, path: np.ndarray) -> None:
        self.path, self.half = path, np.zeros((len(path), len(path)))
        self.by_effect = np.zeros(path.shape[::-1])  # what `path` has yet to multiply

    def add(self, one: Jacobian, curvatures: np.ndarray, other: Jacobian) -> None:
        """Add one diag(curvatures) other', and its transpose unless the two are the same."""
        terms, curvatures = [one], curvatures / 2 if one is other else curvatures
        if isinstance(one, Move) and isinstance(other, Move) and any(j.is_sparse for j in one.held):
            # Term by term, a row costs the number of a factor's levels and not its square.
            terms = one.held
            for effects, loadings in one.slots:
                other.scatter(self.by_effect, effects, loadings * curvatures)
        for each in terms:
            self.half[each.where, other.where] += gram(each.matrix, curvatures, other.matrix)

    def total(self) -> np.ndarray:
        half = self.half + self.path @ self.by_effect
        return half + half.T


class Jacobians:
    """The Jacobians of every batch. The variance parameters follow the fixed ones."""

    def __init__(self, layout: Layout, structure: Structure) -> None:
        self.structure, self.n_fixed = structure, layout.size
        self.names = tuple(dict.fromkeys([*structure.parts, *layout.predictors[0]]))
        self.fixed = [self._fixed(layout, number) for number in range(len(layout.predictors))]
        # By batch and slot: the derivatives of its loading, in its column of Λ.
        self.of_loadings = [self._of_loadings(slots) for slots in structure.batches]

    def _fixed(self, layout: Layout, number: int) -> list[Jacobian]:
        found = []
        for name, predictor in layout.predictors[number].items():
            matrices = [(predictor.where, predictor.matrix)]
            if predictor.cells is not None:
                n_rows = len(predictor.cells)
                entries = predictor.loadings, (predictor.cells, np.arange(n_rows))
                cheap = sparse.coo_array(entries, shape=(layout.n_cheap, n_rows))
                matrices.append((slice(layout.n_border, layout.size), cheap))
            for where, matrix in matrices:
                if matrix is not None and matrix.shape[0]:
                    found.append(Jacobian(self.names.index(name), where, _convenient(matrix)))
        return found

    def _of_loadings(self, slots: Slots) -> list[Jacobian]:
        found, start = [], self.n_fixed
        for term in self.structure.slots_of:
            for slot in range(term.start, term.stop):
                matrix = _convenient(slots.covariates[slot : term.stop])
                where = slice(start, start := start + len(matrix))
                found.append(Jacobian(self.structure.part_of[slot], where, matrix))
        return found

    def of(self, number: int, effects: np.ndarray) -> list[Jacobian]:
        """One batch's Jacobians, with the effects held at these values."""
        by_slot = effects.take(self.structure.batches[number].effects)
        return [*self.fixed[number], *map(Jacobian.times, self.of_loadings[number], by_slot)]

    def along(
        self, number: int, held: list[Jacobian], loadings: np.ndarray, path: np.ndarray
    ) -> list[Jacobian]:
        """The same as the effects follow the parameters; `path` has their derivatives."""
        structure, n_rows, size = self.structure, loadings.shape[1], len(path)
        by_slot = list(zip(structure.batches[number].effects, loadings, strict=True))
        rows, ones = np.arange(n_rows, dtype=np.uint32), np.ones(n_rows)
        moves: list[Jacobian] = []
        for part in range(len(structure.parts)):
            own = [each for each in held if each.predictor == part]
            slots = [each for k, each in enumerate(by_slot) if structure.part_of[k] == part]
            matrix = np.zeros((n_rows, size))
            for each in own:
                each.scatter(matrix, rows, ones)
            for effects, loading in slots:
                compiled.gather_rows(matrix, effects, loading, path.T)
            moves.append(Move(part, slice(0, size), matrix.T, own, slots))
        return moves + [each for each in held if each.predictor >= len(moves)]


def _convenient(matrix: Any) -> Any:
    """A dense matrix in the kernels' order, unless it is sparse and has many parameters."""
    if not sparse.issparse(matrix):
        return np.asfortranarray(matrix)
    return matrix.toarray(order="F") if matrix.shape[0] <= 20 else sparse.coo_array(matrix)
