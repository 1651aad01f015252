"""The derivatives of a block's predictors in the parameters, with the effects held."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..layout import Layout
from . import compiled
from .structure import Structure


@dataclass(frozen=True)
class Jacobian:
    """The derivatives of one predictor in a run of parameters."""

    predictor: int  # its position in `Jacobians.names`
    where: slice
    matrix: Any  # parameters by rows, dense or sparse

    @property
    def dense(self) -> np.ndarray:
        return self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()

    def scatter(self, out: np.ndarray, places: np.ndarray, weights: np.ndarray) -> None:
        """Add each row's weighted derivatives to the column of `out` that is its place."""
        if isinstance(self.matrix, np.ndarray):
            compiled.scatter_rows(out[self.where], places, weights, self.matrix)
        else:
            parameters, rows = self.matrix.row, self.matrix.col
            np.add.at(out[self.where], (parameters, places[rows]), self.matrix.data * weights[rows])


class Jacobians:
    """The Jacobians of every block. The variance parameters follow the fixed ones."""

    def __init__(self, layout: Layout, structure: Structure) -> None:
        self.structure, self.n_fixed = structure, layout.size
        self.names = tuple(dict.fromkeys([*structure.parts, *layout.predictors[0]]))
        self.fixed = [self._fixed(layout, number) for number in range(len(layout.predictors))]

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

    def of(self, number: int, effects: np.ndarray) -> list[Jacobian]:
        """One block's Jacobians at these effects."""
        slots, found = self.structure.blocks[number], list(self.fixed[number])
        by_slot = effects.take(slots.effects)
        for j, (row, slot) in enumerate(self.structure.free, start=self.n_fixed):
            matrix = (slots.covariates[row] * by_slot[slot])[None]
            found.append(Jacobian(self.structure.part_of[slot], slice(j, j + 1), matrix))
        return found


def _convenient(matrix: Any) -> Any:
    """A dense matrix in the kernels' order, unless it is sparse and has many parameters."""
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(matrix)
    return matrix.toarray(order="C") if matrix.shape[0] <= 20 else sparse.coo_array(matrix)
