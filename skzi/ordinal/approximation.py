"""The normal approximation to the posterior, which starts the chains and scales their steps."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from .._regression.solve.batches import prepare
from .._regression.solve.bordered import Tridiagonal
from .._regression.solve.likelihood import Likelihood, Point
from .._regression.solve.newton import newton
from .._regression.solve.search import Search
from .._regression.training.problem import Part, Problem, Rows, Settings, ridge
from .cumulative import Probit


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
    size = np.abs(X).max(axis=0)
    size[size == 0] = 1.0
    Z = X / size  # so that squares neither overflow nor vanish
    constant = np.ptp(Z, axis=0) <= 4 * np.finfo(float).eps
    mean = Z.mean(axis=0)
    Z -= mean
    Z[:, constant] = 0.0
    scale = np.where(constant, 1.0, np.sqrt((Z**2).mean(axis=0)))
    Z /= scale
    return Z, mean * size, scale * size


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
    law = Probit(np.arange(codes.max() + 1.0))
    rows = Rows(n_rows, {"mean": Part(Z, intercept=False)})
    # Z is standardised already and the prior keeps every column, so the solver's units are ours.
    settings = Settings(ridge(law, precision))
    problem = Problem(law, rows, codes.astype(float), np.ones(n_rows), settings)
    likelihood = Likelihood(law, prepare(problem), settings)

    def log_posterior(params: np.ndarray) -> Point:
        point = likelihood.evaluate(params)
        return _with_spacing_prior(point, n_terms, spacing_power)

    if centre is None:
        first = Search(problem, likelihood.data, Likelihood).fresh_start
        start = log_posterior(likelihood.layout.join(first))
        point = newton(log_posterior, start, max_iter=100, tol=1e-8 * n_rows).point
    else:
        point = log_posterior(np.r_[centre[1], centre[0]])
    inverse = cast(Tridiagonal, point.information.cheap).inverse()
    coef, cuts = np.split(point.params, [n_terms])
    return Approximation(cuts, coef, inverse.root, *point.information.eliminate(inverse))


def _with_spacing_prior(point: Point, n_terms: int, power: float) -> Point:
    """Add power * sum(log(spacings of the cutpoints)) to a point, whose arrays are changed."""
    if not power or point.value == -np.inf:
        return point
    spacings = np.diff(point.params[n_terms:])
    gradient, bands = point.gradient[n_terms:], cast(Tridiagonal, point.information.cheap).bands
    gradient[1:] += power / spacings
    gradient[:-1] -= power / spacings
    bands[1, 1:] += power / spacings**2
    bands[1, :-1] += power / spacings**2
    bands[0, 1:] -= power / spacings**2
    return point._replace(value=point.value + power * float(np.log(spacings).sum()))
