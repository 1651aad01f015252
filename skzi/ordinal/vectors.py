"""Compiled arithmetic on the first `n` entries of vectors.

A loop takes several times as long to compile as a call, so the sampler calls these.
"""

import numpy as np

from .._runtime.jit import keep_short, subroutine

SUMS = {"reassoc", "contract"}  # lets sums vectorise, and keeps inf and NaN meaningful


@subroutine
def clear(out: np.ndarray, n: int) -> None:
    """out <- 0."""
    for i in range(n):
        out[i] = 0.0


@subroutine
def copy(out: np.ndarray, x: np.ndarray, n: int) -> None:
    """out <- x."""
    for i in range(n):
        out[i] = x[i]


@subroutine(fastmath=SUMS)
def add_scaled(out: np.ndarray, scale: float, x: np.ndarray, n: int) -> None:
    """out <- out + scale * x."""
    for i in range(n):
        out[i] += scale * x[i]


@subroutine
def add_noise(rng: np.random.Generator, out: np.ndarray, n: int) -> None:
    """Add standard normal draws."""
    keep_short()
    for i in range(n):
        out[i] += rng.standard_normal()


@subroutine(fastmath=SUMS)
def dot(x: np.ndarray, y: np.ndarray, n: int) -> float:
    """x @ y."""
    total = 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


@subroutine
def combine(
    out: np.ndarray, coef: np.ndarray, matrix: np.ndarray, active: np.ndarray, m: int, n: int
) -> None:
    """out <- coef[:m] @ matrix[active[:m]]."""
    keep_short()
    clear(out, n)
    for j in range(m):
        add_scaled(out, coef[j], matrix[active[j]], n)
