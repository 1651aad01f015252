"""Compiled Cholesky factors of a submatrix that gains and loses columns.

The factor of ``matrix[active[:m]][:, active[:m]]`` is the top left corner of `lower`.
"""

import math

import numpy as np

from .._runtime.jit import keep_short, subroutine
from .vectors import SUMS, add_scaled, copy, dot


@subroutine(fastmath=SUMS)
def solve_lower(lower: np.ndarray, x: np.ndarray, m: int) -> None:
    """x <- inv(L) x."""
    for i in range(m):
        total = x[i]
        for j in range(i):
            total -= lower[i, j] * x[j]
        x[i] = total / lower[i, i]


@subroutine(fastmath=SUMS)
def solve_upper(lower: np.ndarray, x: np.ndarray, m: int) -> None:
    """x <- inv(L') x."""
    keep_short()
    for i in range(m - 1, -1, -1):
        value = x[i] / lower[i, i]
        x[i] = value
        add_scaled(x, -value, lower[i], i)


@subroutine
def whiten(lower: np.ndarray, x: np.ndarray, active: np.ndarray, m: int, out: np.ndarray) -> float:
    """out <- inv(L) x[active[:m]]; return its squared length."""
    keep_short()
    for i in range(m):
        out[i] = x[active[i]]
    solve_lower(lower, out, m)
    return dot(out, out, m)


@subroutine
def extend(lower: np.ndarray, matrix: np.ndarray, active: np.ndarray, m: int) -> None:
    """Fill row m of the factor, for the column active[m]."""
    keep_short()
    new = active[m]
    diagonal = matrix[new, new]
    rest = diagonal - whiten(lower, matrix[new], active, m, lower[m])
    lower[m, m] = math.sqrt(max(rest, 1e-14 * diagonal))


@subroutine(fastmath=SUMS)
def remove(lower: np.ndarray, active: np.ndarray, m: int, place: int) -> None:
    """Drop active[place], and make the factor triangular again by Givens rotations."""
    keep_short()
    for j in range(place, m - 1):
        first, second = lower[j + 1, j], lower[j + 1, j + 1]
        norm = math.sqrt(first * first + second * second)
        cos, sin = first / norm, second / norm
        for i in range(j + 1, m):
            left, right = lower[i, j], lower[i, j + 1]
            lower[i, j], lower[i, j + 1] = cos * left + sin * right, cos * right - sin * left
        active[j] = active[j + 1]
        copy(lower[j], lower[j + 1], j + 1)
