"""The designs of the parts, in the forms that the Dirichlet model needs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._regression.model import Model
from ..._regression.sample import Part, Rows
from ..._runtime.limits import check_stored


def dense_parts(parts: dict[str, Part]) -> dict[str, Part]:
    """The parts with dense designs: blocks tie any two dummies together, so none is cheap."""
    dense: dict[int, np.ndarray] = {}
    for matrix in (part.matrix for part in parts.values()):
        if sparse.issparse(matrix) and id(matrix) not in dense:
            n_cells = matrix.shape[0] * matrix.shape[1]
            check_stored(n_cells, "The design", "Merge levels, or use fewer columns.")
            dense[id(matrix)] = matrix.toarray()
    return {
        name: replace(part, matrix=dense.get(id(part.matrix), part.matrix))
        for name, part in parts.items()
    }


def component_designs(model: Model, rows: Rows, n_components: int) -> np.ndarray:
    """The derivatives of the components' log concentrations and log odds in the parameters."""
    out = np.zeros((2, n_components, len(model.params)))
    of_rows, of_remainders = out[:, : rows.n_rows], out[:, rows.n_rows :]
    for name, part in dense_parts(rows.parts).items():
        if name in ("remainder", "incomplete"):
            of_remainders[int(name == "incomplete"), :, model.slices[name]] = 1
        else:
            design = np.c_[np.ones((rows.n_rows, int(part.intercept))), part.matrix]
            k, sign = (1, -1) if name == "zero" else (0, 1)
            of_rows[k, :, model.slices[name]] = sign * design
    return out
