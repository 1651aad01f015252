"""The chain rule from the rows' predictors to the parameters, with the effects held or moving.

A sum by effect, by group or by entry of the precision has the parameters as its last axis, so that
each row of the data adds to one run of memory.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..solve.bordered import gram
from ..solve.likelihood import Layout
from . import compiled
from .structure import Slots, Structure

# With this many parameters for each slot, sparse terms cost less than their dense sum.
_WIDE = 50


@dataclass(frozen=True)
class Jacobian:
    """The derivatives of one predictor in a run of parameters."""

    predictor: int  # its position in `Jacobians.names`
    where: slice
    matrix: Any  # parameters by rows, dense or sparse

    @property
    def is_dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    def times(self, factors: np.ndarray) -> "Jacobian":
        """A dense one, with a factor for each row."""
        return Jacobian(self.predictor, self.where, self.matrix * factors)

    def scatter(self, out: np.ndarray, places: np.ndarray, weights: np.ndarray) -> None:
        """Add each row's weighted derivatives to the row of `out` that is its place."""
        first, matrix = self.where.start, self.matrix
        if self.is_dense:
            compiled.scatter_products(out[:, None], first, places, weights[:, None], matrix.T)
        else:
            cells = places[matrix.col].astype(np.intp) * out.shape[1] + first + matrix.row
            np.add.at(out.reshape(-1), cells, matrix.data * weights[matrix.col])

    def scatter_each(self, out: np.ndarray, places: np.ndarray, weights: np.ndarray) -> None:
        """`scatter` with each column of `weights`, which has its place in the middle of `out`."""
        if self.is_dense:
            compiled.scatter_products(out, self.where.start, places, weights, self.matrix.T)
        else:
            for k, column in enumerate(weights.T):
                self.scatter(out.reshape(-1, out.shape[2]), places * out.shape[1] + k, column)


@dataclass(frozen=True)
class Move(Jacobian):
    """In all parameters, as the effects follow them, by the terms of that sum.

    Beside a factor with many levels the terms are sparse, and their sum is not.
    """

    held: list[Jacobian]  # with the effects held
    effects: np.ndarray  # the predictor's slots by rows
    loadings: np.ndarray
    path: np.ndarray  # parameters by effects

    def summed(self) -> Jacobian:
        n_rows = self.effects.shape[1]
        matrix, rows = np.zeros((n_rows, len(self.path))), np.arange(n_rows, dtype=np.uint32)
        for each in self.held:
            each.scatter(matrix, rows, np.ones(n_rows))
        for effects, loadings in zip(self.effects, self.loadings, strict=True):
            compiled.gather_rows(matrix, effects, loadings, self.path.T)
        return Jacobian(self.predictor, self.where, matrix.T)

    def scatter(self, out: np.ndarray, places: np.ndarray, weights: np.ndarray) -> None:
        for each in self.held:
            each.scatter(out, places, weights)
        codes, present = pd.factorize(places)
        cells = np.tile(codes, len(self.effects)), self.effects.ravel()
        shape = len(present), self.path.shape[1]
        by_effect = sparse.csr_array(((self.loadings * weights).ravel(), cells), shape=shape)
        out[present] += by_effect @ self.path.T


class Products:
    """A symmetric matrix over the parameters, summed from the products of Jacobians.

    `path` holds the derivatives of the effects, by parameter, that the moves were made with.
    """

    def __init__(self, path: np.ndarray) -> None:
        self.path, self.half = path, np.zeros((len(path), len(path)))
        self.by_effect = np.zeros(path.shape[::-1])  # what `path` has yet to multiply

    def add(self, one: Jacobian, curvatures: np.ndarray, other: Jacobian) -> None:
        """Add one diag(curvatures) other', and its transpose unless the two are the same."""
        self._add(one, curvatures / 2 if one is other else curvatures, other)

    def _add(self, one: Jacobian, curvatures: np.ndarray, other: Jacobian) -> None:
        if isinstance(one, Move):
            for each in one.held:
                self._add(other, curvatures, each)
            for effects, loadings in zip(one.effects, one.loadings, strict=True):
                other.scatter(self.by_effect, effects, loadings * curvatures)
        elif isinstance(other, Move):
            self._add(other, curvatures, one)
        else:
            self.half[one.where, other.where] += gram(one.matrix, curvatures, other.matrix)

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
        found, structure = list(self.fixed[number]), self.structure
        for term in structure.slots_of:
            by_slot = effects.take(structure.batches[number].effects[term])
            pieces = list(map(Jacobian.times, self.of_loadings[number][term], by_slot))
            matrix = np.asfortranarray(np.concatenate([each.matrix for each in pieces]))
            where = slice(pieces[0].where.start, pieces[-1].where.stop)
            found.append(Jacobian(pieces[0].predictor, where, matrix))
        return found

    def along(
        self, number: int, held: list[Jacobian], loadings: np.ndarray, path: np.ndarray
    ) -> list[Jacobian]:
        """The same as the effects follow the parameters; `path` has their derivatives."""
        structure, effects = self.structure, self.structure.batches[number].effects
        moves: list[Jacobian] = []
        for part in range(len(structure.parts)):
            own = [each for each in held if each.predictor == part]
            slots = np.equal(structure.part_of, part)
            move = Move(part, slice(0, len(path)), None, own, effects[slots], loadings[slots], path)
            is_wide = len(path) > _WIDE * len(effects) and not all(each.is_dense for each in held)
            moves.append(move if is_wide else move.summed())
        return moves + [each for each in held if each.predictor >= len(moves)]


def _convenient(matrix: Any) -> Any:
    """A dense matrix in the kernels' order, unless it is sparse and has many parameters."""
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(matrix)
    return matrix.toarray(order="C") if matrix.shape[0] <= 20 else sparse.coo_array(matrix)
