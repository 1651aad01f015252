"""Finding the columns of a design that earlier ones determine."""

import numpy as np
from scipy import linalg

# A column is redundant if the earlier ones leave less than this share of its variance.
RANK_TOL = 1e-12
# A column takes part in a dependence if its standardised coefficient there is above this.
_INVOLVED = 1e-5


def find_redundant(
    products: np.ndarray,
    cross: np.ndarray,
    squares: np.ndarray,
    ordinary: np.ndarray,
    levels: np.ndarray,
    penalised: bool,
) -> dict[int, list[int]]:
    """By redundant column, the others that determine it, the intercept (0) aside.

    The `ordinary` columns have the mean products `products`. The columns `levels` are orthogonal
    to each other, have the mean squares `squares`, and `cross` with the ordinary ones.
    """
    empty = np.concatenate([ordinary[products.diagonal() == 0], levels[squares == 0]])
    redundant: dict[int, list[int]] = {int(column): [] for column in empty}
    if penalised:
        # A penalty identifies all but the constant columns.
        return redundant
    coupling = cross / np.where(squares > 0, squares, 1)[:, None]
    dependences = _dependences(products - cross.T @ coupling, products.diagonal())
    if not len(dependences):
        return redundant
    in_full = np.zeros((len(dependences), len(ordinary) + len(levels)))
    in_full[:, ordinary], in_full[:, levels] = dependences, -dependences @ coupling.T
    # Of each dependence the last column goes, though the levels were eliminated first.
    for _ in range(len(in_full)):
        involved = np.abs(in_full) > _INVOLVED
        last = int(np.flatnonzero(involved.any(axis=0))[-1])
        row = int(np.abs(in_full[:, last]).argmax())
        redundant[last] = [int(j) for j in np.flatnonzero(involved[row, :last]) if j]
        pivot, in_full = in_full[row] / in_full[row, last], np.delete(in_full, row, axis=0)
        touched = np.flatnonzero(in_full[:, last])
        in_full[touched] -= np.outer(in_full[touched, last], pivot)
    return dict(sorted(redundant.items()))


def _dependences(products: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Combinations of the non-empty columns that vanish: one for each that depends on earlier."""
    size = len(products)
    root, failed = linalg.lapack.dpotrf(products)
    if not failed and (root.diagonal() ** 2 > 1e-6 * sizes).all():
        return np.empty((0, size))
    # Rows of `inverse` are the kept columns made orthonormal, as in Gram-Schmidt.
    inverse, found = np.zeros((size, size)), []
    for j in np.flatnonzero(sizes):
        loadings = inverse[:j, :j] @ products[:j, j]
        combination = np.zeros(size)
        combination[:j], combination[j] = -loadings @ inverse[:j, :j], 1
        left = products[j, j] - loadings @ loadings
        # Rounding error in `left` grows with the size of the combination.
        if left <= RANK_TOL * sizes[j] + 1e-14 * (combination @ combination):
            found.append(combination)
        else:
            inverse[j] = combination / np.sqrt(left)
    return np.array(found).reshape(len(found), size)
