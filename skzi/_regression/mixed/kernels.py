"""Compiled loops: sums by level, and the factorisation L D L' of the effects' precision.

The precision's lower triangle is held by columns: column j has the entries `starts[j]` up to
`starts[j + 1]`, in the rows `rows`, and the diagonal comes first. The leading columns are
eliminated here, and their order causes no fill. The trailing ones form the dense `tail`, of which
the upper triangle is used.
"""

import numpy as np

from ..._runtime.jit import kernel


@kernel
def scatter(out: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    """Add each value to its place in `out`."""
    for i in range(len(places)):
        out[places[i]] += values[i]


@kernel
def scatter_products(
    out: np.ndarray, first: int, places: np.ndarray, weights: np.ndarray, matrix: np.ndarray
) -> None:
    """Add the outer product of weights[i] and matrix[i] to ``out[places[i], :, first:]``."""
    # Unsigned indices spare the check for negative ones, here and below.
    start = np.uintp(first)
    for i in range(len(places)):
        place = places[i]
        for k in range(np.uintp(weights.shape[1])):
            weight = weights[i, k]
            for j in range(np.uintp(matrix.shape[1])):
                out[place, k, start + j] += weight * matrix[i, j]


@kernel
def gather_rows(
    out: np.ndarray, places: np.ndarray, weights: np.ndarray, matrix: np.ndarray
) -> None:
    """Add ``weights[:, None] * matrix[places]`` to `out`."""
    for i in range(len(places)):
        place, weight = places[i], weights[i]
        for j in range(np.uintp(matrix.shape[1])):
            out[i, j] += weight * matrix[place, j]


@kernel
def _find(rows: np.ndarray, low: int, high: int, row: int) -> int:
    """The entry of `row`, which is known to lie between `low` and `high`."""
    while rows[low] != row:
        middle = (low + high + 1) // 2
        if rows[middle] <= row:
            low = middle
        else:
            low, high = low + 1, middle
    return low


@kernel
def _subtract_outer(
    starts: np.ndarray,
    rows: np.ndarray,
    column: int,
    left: np.ndarray,
    right: np.ndarray,
    values: np.ndarray,
    tail: np.ndarray,
) -> None:
    """Take left right' and its transpose from the matrix, below a column's diagonal."""
    n_leading, end = len(starts) - 1 - len(tail), starts[column + 1]
    for one in range(starts[column] + 1, end):
        row, on_left, on_right = rows[one], left[one], right[one]
        if row < n_leading:
            entry = starts[row]
            for other in range(np.uintp(one), np.uintp(end)):
                if rows[np.uintp(entry)] != rows[other]:
                    entry = _find(rows, entry, starts[row + 1] - 1, rows[other])
                values[np.uintp(entry)] -= on_left * right[other] + on_right * left[other]
                entry += 1
        else:
            line = np.uintp(row - n_leading)
            for other in range(np.uintp(one), np.uintp(end)):
                product = on_left * right[other] + on_right * left[other]
                tail[line, np.uintp(rows[other] - n_leading)] -= product


@kernel
def _subtract_product(
    starts: np.ndarray,
    rows: np.ndarray,
    column: int,
    values: np.ndarray,
    tail: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take the symmetric matrix times `vector` from `out`, below a column's diagonal."""
    n_leading, end = len(starts) - 1 - len(tail), starts[column + 1]
    for one in range(starts[column] + 1, end):
        row, factor = rows[one], vector[one]
        if row < n_leading:
            entry = starts[row]
            total = values[entry] * factor
            for later in range(np.uintp(one + 1), np.uintp(end)):
                entry += 1
                if rows[np.uintp(entry)] != rows[later]:
                    entry = _find(rows, entry, starts[row + 1] - 1, rows[later])
                value = values[np.uintp(entry)]
                total += value * vector[later]
                out[later] -= value * factor
        else:
            line = np.uintp(row - n_leading)
            total = tail[line, line] * factor
            for later in range(np.uintp(one + 1), np.uintp(end)):
                value = tail[line, np.uintp(rows[later] - n_leading)]
                total += value * vector[later]
                out[later] -= value * factor
        out[one] -= total


@kernel
def eliminate(
    starts: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    tail: np.ndarray,
    lower: np.ndarray,
    least_pivot: float,
) -> bool:
    """Write D and L into `lower`, and leave the Schur complement in `tail`.

    A pivot that is not positive is replaced, so that the factors still give an ascent direction.
    Returns whether none was.
    """
    definite = True
    for column in range(len(starts) - 1 - len(tail)):
        first, end = starts[column], starts[column + 1]
        pivot = values[first]
        if not pivot > least_pivot:
            pivot, definite = max(1.0, -pivot), False
        lower[first] = pivot
        if end > first + 1:
            for entry in range(first + 1, end):
                lower[entry] = values[entry] / pivot
                values[entry] /= 2  # as a product is subtracted together with its transpose
            _subtract_outer(starts, rows, column, lower, values, values, tail)
    return definite


@kernel
def solve_lower(
    starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, n_leading: int, vectors: np.ndarray
) -> None:
    """Apply the inverse of L, and then of D, to each row of `vectors`."""
    for j in range(len(vectors)):
        for column in range(n_leading):
            value = vectors[j, column]
            for entry in range(starts[column] + 1, starts[column + 1]):
                vectors[j, rows[entry]] -= lower[entry] * value
            vectors[j, column] = value / lower[starts[column]]


@kernel
def solve_upper(
    starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, n_leading: int, vectors: np.ndarray
) -> None:
    """Apply the inverse of L' to each row of `vectors`."""
    for j in range(len(vectors)):
        for column in range(n_leading - 1, -1, -1):
            value = vectors[j, column]
            for entry in range(starts[column] + 1, starts[column + 1]):
                value -= lower[entry] * vectors[j, rows[entry]]
            vectors[j, column] = value


@kernel
def invert(
    starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, tail: np.ndarray, out: np.ndarray
) -> None:
    """Takahashi's recursion: the inverse at the leading columns' entries, from the tail's."""
    for column in range(len(starts) - 2 - len(tail), -1, -1):
        first, end = starts[column], starts[column + 1]
        out[first] = 1 / lower[first]
        if end > first + 1:
            _subtract_product(starts, rows, column, out, tail, lower, out)
            for entry in range(first + 1, end):
                out[first] -= lower[entry] * out[entry]


@kernel
def eliminate_change(
    starts: np.ndarray,
    rows: np.ndarray,
    lower: np.ndarray,
    change: np.ndarray,
    tail_change: np.ndarray,
) -> None:
    """The derivative of `eliminate`: turn a change of the matrix into that of its factors."""
    for column in range(len(starts) - 1 - len(tail_change)):
        first, end = starts[column], starts[column + 1]
        if end > first + 1:
            half = change[first] / 2
            for entry in range(first + 1, end):
                change[entry] -= half * lower[entry]
            _subtract_outer(starts, rows, column, lower, change, change, tail_change)
            for entry in range(first + 1, end):
                change[entry] = (change[entry] - half * lower[entry]) / lower[first]


@kernel
def weigh_change(
    starts: np.ndarray,
    rows: np.ndarray,
    lower: np.ndarray,
    lower_change: np.ndarray,
    inverse: np.ndarray,
    tail: np.ndarray,
    out: np.ndarray,
) -> None:
    """Weights on any change of the factors that give the leading columns' share of a trace.

    With the pivot d, the column l below it and the inverse Σ there, a column adds
    d' d'' / d² + 2 d l'ᵀ Σ l'' to tr(H⁻¹ H' H⁻¹ H'').
    """
    for column in range(len(starts) - 1 - len(tail)):
        first, end = starts[column], starts[column + 1]
        out[first] = lower_change[first] / (lower[first] * lower[first])
        if end > first + 1:
            _subtract_product(starts, rows, column, inverse, tail, lower_change, out)
            for entry in range(first + 1, end):
                out[entry] *= -2 * lower[first]
