"""The normal approximation to the posterior, which starts the chains and scales their steps."""

from dataclasses import dataclass

import numpy as np

from .likelihood import Objective
from .newton import maximize, standardize


@dataclass(frozen=True)
class Approximation:
    """A centre, and the factors of the negative Hessian [[A, B], [B', D]] there.

    A belongs to the cutpoints and is tridiagonal; D belongs to the coefficients.
    """

    cuts: np.ndarray
    coef: np.ndarray
    root: np.ndarray  # the Cholesky factor of A, in SciPy's upper banded form
    coupling: np.ndarray  # inv(A) B
    schur: np.ndarray  # D - B' inv(A) B


def standardize_columns(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns of mean 0 and variance 1, with the means and scales. Constants become zero."""
    return standardize(X, np.ones(len(X)))


def approximate(
    Z: np.ndarray,
    codes: np.ndarray,
    precision: float,
    spacing_power: float,
    centre: tuple[np.ndarray, np.ndarray] | None = None,
) -> Approximation:
    """Expand the log posterior about `centre` (cutpoints, coefficients), or about its mode.

    It is the log-likelihood - precision * sum(coef**2) / 2 + spacing_power * sum(log(spacings)).
    """
    n_rows, n_terms = Z.shape
    objective = Objective(Z, codes, np.ones(n_rows), np.full(n_terms, precision), spacing_power)
    if centre is None:
        mode = maximize(objective, tol=1e-8)
        centre, curvature = (mode.cuts, mode.coef), mode.curvature
    else:
        curvature = objective.derivatives(*centre)[2]
    return Approximation(*centre, curvature.root, curvature.coupling, curvature.schur)
