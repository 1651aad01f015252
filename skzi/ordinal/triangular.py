"""Compiled Cholesky factors of a submatrix that gains and loses columns.

The factor of ``matrix[active[:m]][:, active[:m]]`` is the top left corner of `lower`.
"""

import math

import numpy as np

from .._runtime.jit import kernel

SUMS = {"reassoc", "contract"}  # lets sums vectorise, and keeps inf and NaN meaningful


@kernel(error_model="numpy", fastmath=SUMS)
def extend(lower: np.ndarray, matrix: np.ndarray, active: np.ndarray, m: int) -> None:
    """Fill row m of the factor, for the column active[m]."""
    new = active[m]
    rest = matrix[new, new]
    for i in range(m):
        total = matrix[new, active[i]]
        for j in range(i):
            total -= lower[i, j] * lower[m, j]
        total /= lower[i, i]
        lower[m, i] = total
        rest -= total * total
    lower[m, m] = math.sqrt(max(rest, 1e-14 * matrix[new, new]))


@kernel(error_model="numpy", fastmath=SUMS)
def remove(lower: np.ndarray, active: np.ndarray, m: int, place: int) -> None:
    """Drop active[place], and make the factor triangular again by Givens rotations."""
    for i in range(place, m - 1):
        active[i] = active[i + 1]
        for j in range(i + 2):
            lower[i, j] = lower[i + 1, j]
    for j in range(place, m - 1):
        norm = math.sqrt(lower[j, j] * lower[j, j] + lower[j, j + 1] * lower[j, j + 1])
        cos, sin = lower[j, j] / norm, lower[j, j + 1] / norm
        for i in range(j, m - 1):
            left, right = lower[i, j], lower[i, j + 1]
            lower[i, j], lower[i, j + 1] = cos * left + sin * right, cos * right - sin * left


@kernel(error_model="numpy", fastmath=SUMS)
def solve_lower(lower: np.ndarray, x: np.ndarray, m: int) -> None:
    """x <- inv(L) x."""
    for i in range(m):
        total = x[i]
        for j in range(i):
            total -= lower[i, j] * x[j]
        x[i] = total / lower[i, i]


@kernel(error_model="numpy", fastmath=SUMS)
def solve_upper(lower: np.ndarray, x: np.ndarray, m: int) -> None:
    """x <- inv(L') x."""
    for i in range(m - 1, -1, -1):
        value = x[i] / lower[i, i]
        x[i] = value
        for j in range(i):
            x[j] -= lower[i, j] * value


@kernel(fastmath=SUMS)
def row_dot(matrix: np.ndarray, row: int, x: np.ndarray) -> float:
    """matrix[row] @ x."""
    total = 0.0
    for i in range(len(x)):
        total += matrix[row, i] * x[i]
    return total


@kernel(fastmath=SUMS)
def combine(
    matrix: np.ndarray, active: np.ndarray, m: int, coef: np.ndarray, out: np.ndarray
) -> None:
    """out <- coef[:m] @ matrix[active[:m]]."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(m):
        row, value = active[j], coef[j]
        for i in range(len(out)):
            out[i] += value * matrix[row, i]
