"""Newton's method with a line search. It never accepts a step that lowers the objective."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .. import tolerances
from .likelihood import Point

# The first limit on a step, in standardised coefficients. A longer one can land where the
# logistic function is flat, with no gradient to lead back.
RADIUS = 2.0


class Ascent(NamedTuple):
    """Where a solver stopped, and the objective at the start and after each iteration."""

    point: Point
    path: list[float]
    converged: bool


def newton(
    evaluate: Callable[[np.ndarray], Point], point: Point, max_iter: int, tol: float
) -> Ascent:
    """Maximise until a further Newton step promises to gain less than `tol`."""
    path, radius = [point.value], RADIUS
    for _ in range(max_iter):
        step = newton_step(point, radius)
        slope = float(point.gradient @ step)
        if slope <= 2 * tol:
            point = _last_step(evaluate, point, step, slope)
            return Ascent(point, [*path, point.value], True)
        length = 1.0
        while True:
            trial = evaluate(point.params + length * step)
            if trial.value > point.value + tolerances.SUFFICIENT_GAIN * length * slope:
                break
            length /= 3
            can_show = length * slope >= tolerances.LAST_DIGIT * abs(point.value)
            if not can_show or length < tolerances.SHORTEST_STEP:
                return Ascent(point, [*path, point.value], is_lost_in_rounding(slope, point))
        border = step[: len(point.information.border)]
        radius = max(RADIUS, 2 * length * float(np.abs(border).max(initial=0)))
        point = trial
        path.append(point.value)
    return Ascent(point, path, False)


def _last_step(
    evaluate: Callable[[np.ndarray], Point], point: Point, step: np.ndarray, slope: float
) -> Point:
    """It gains little, but doubles the correct digits of the estimates."""
    if np.abs(step).max(initial=0) < tolerances.QUADRATIC_STEP:
        return Point(point.params + step, point.value + slope / 2, 0 * step, point.information)
    trial = evaluate(point.params + step)
    return trial if trial.value >= point.value - tolerances.ROUNDING * abs(point.value) else point


def is_lost_in_rounding(slope: Any, point: Any) -> Any:
    """Whether a gain that was promised, and not found, is too small for the objective to show."""
    return slope < tolerances.LOST_GAIN + tolerances.LOST_GAIN_SHARE * abs(point.value)


def newton_step(point: Point, radius: float, level_radius: float = RADIUS) -> np.ndarray:
    """An ascent direction: Newton's, made safe where the objective is flat or not concave.

    The limit for levels never grows: one line search for all cannot notice one that overshoots.
    """
    information = point.information
    if information.cheap is None:
        return _dense_step(information.border, point.gradient, radius)
    by_border, by_cheap = np.split(point.gradient, [len(information.border)])
    inverse = information.cheap.inverse_for_step(by_cheap, level_radius)
    coupling, schur = information.eliminate(inverse)
    step = _dense_step(schur, by_border - by_cheap @ coupling, radius)
    return np.concatenate([step, inverse.dot(by_cheap) - coupling @ step])


def _dense_step(information: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
    if not gradient.size:
        return gradient
    scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()), tolerances.LEAST_CURVATURE))
    # Cholesky's factor needs no scaling, and LAPACK takes the transpose without reordering it.
    factor, failed = linalg.lapack.dpotrf(information.T, lower=True, clean=False)
    if not failed and (factor.diagonal() * scale).min() > tolerances.LEAST_ROOT_PIVOT:
        step = linalg.lapack.dpotrs(factor, gradient, lower=True)[0]
        if np.abs(step).max() <= radius:
            return step
    scaled = information * scale * scale[:, None]
    return spectral_step(scaled, gradient * scale, scale, np.array(radius))


def spectral_step(
    information: np.ndarray, gradient: np.ndarray, scale: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """The step along the eigenvectors of an information that was scaled; or of a stack of them."""
    values, vectors = np.linalg.eigh(information)
    rounding = tolerances.ROUNDING * np.maximum(values[..., -1:], 1)
    lengths = (gradient[..., None, :] @ vectors)[..., 0, :] / np.maximum(np.abs(values), rounding)
    vectors *= scale[..., None]
    # Each direction is limited alone, so that a flat one does not hold back the others.
    limits = radius[..., None] / np.abs(vectors).max(axis=-2)
    return (vectors @ np.clip(lengths, -limits, limits)[..., None])[..., 0]
