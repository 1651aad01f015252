"""Newton and EM ascent. Neither ever accepts a step that lowers the objective."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from .likelihood import Likelihood, Point

# The first limit on a step, in standardised coefficients. A longer one can land where the
# logistic function is flat, with no gradient to lead back.
RADIUS = 2.0


@dataclass(frozen=True)
class Ascent:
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
            # The last step gains little, but doubles the correct digits of the estimates.
            trial = evaluate(point.params + step)
            if trial.value >= point.value - 1e-14 * abs(point.value):
                point = trial
            return Ascent(point, [*path, point.value], True)
        length = 1.0
        while True:
            trial = evaluate(point.params + length * step)
            if trial.value > point.value + 1e-4 * length * slope:
                break
            length /= 3
            if length * slope < 1e-15 * abs(point.value) or length < 1e-12:
                # Success, if the gain that was promised is lost in the objective's rounding.
                return Ascent(point, [*path, point.value], slope < 1e-6 + 1e-9 * abs(point.value))
        radius = max(RADIUS, 2 * length * float(np.abs(step).max()))
        point = trial
        path.append(point.value)
    return Ascent(point, path, False)


def newton_step(point: Point, radius: float) -> np.ndarray:
    """An ascent direction: Newton's, made safe where the objective is flat or not concave."""
    scale = 1 / np.sqrt(np.maximum(np.abs(point.information.diagonal()), 1e-12))
    information, gradient = point.information * scale * scale[:, None], point.gradient * scale
    factor, failed = linalg.lapack.dpotrf(information)
    if not failed and factor.diagonal().min() > 1e-6:
        step = scale * linalg.lapack.dpotrs(factor, gradient)[0]
        if np.abs(step).max() <= radius:
            return step
    values, vectors = np.linalg.eigh(information)
    lengths = (gradient @ vectors) / np.maximum(np.abs(values), 1e-14 * max(values[-1], 1))
    vectors *= scale[:, None]
    # Each direction is limited alone, so that a flat one does not hold back the others.
    limits = radius / np.abs(vectors).max(axis=0)
    return vectors @ np.clip(lengths, -limits, limits)


def em(model: Likelihood, point: Point, max_iter: int, tol: float, inner: int = 25) -> Ascent:
    """Alternate E steps with M steps of up to `inner` Newton iterations.

    EM can crawl far from the maximum, so it stops on the gain still to be had, as `newton` does,
    and not on the size of its last step.
    """
    path = [point.value]
    for _ in range(max_iter):
        expected = partial(model.evaluate, posteriors=model.posteriors(point.params))
        trial = model.evaluate(newton(expected, expected(point.params), inner, tol).point.params)
        stalled = trial.value <= point.value
        point = point if stalled else trial
        path.append(point.value)
        slope = float(point.gradient @ newton_step(point, RADIUS))
        if slope <= 2 * tol or stalled:
            return Ascent(point, path, slope < max(2 * tol, 1e-6 + 1e-9 * abs(point.value)))
    return Ascent(point, path, False)


def maximise(
    model: Likelihood, start: np.ndarray, solver: str, max_iter: int, tol: float
) -> Ascent:
    """Climb from `start` by "em", "newton", or "auto": one EM step, then Newton's."""
    point = model.evaluate(start)
    if model.zero != "inflated" or solver == "newton":
        return newton(model.evaluate, point, max_iter, tol)
    if solver == "em":
        return em(model, point, max_iter, tol)
    first = em(model, point, 1, tol, inner=1)
    rest = newton(model.evaluate, first.point, max_iter - 1, tol)
    return Ascent(rest.point, first.path + rest.path[1:], rest.converged)
