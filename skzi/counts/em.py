"""The EM algorithm for a zero-inflated law. It never accepts a step that lowers the objective."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._regression.hurdle import WithPointMass
from .._regression.law import Derivatives, Law, Outcomes, Predictors
from .._regression.likelihood import Likelihood, Point
from .._regression.newton import RADIUS, Ascent, is_lost_in_rounding, newton, newton_step
from .._regression.special import logistic, logistic_and_softplus


@dataclass(frozen=True)
class CompleteData(WithPointMass):
    """The objective of the M step, given the chances "structural" and "sampled" of each zero."""

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        if y.first != 0:
            return self.off_the_point(y, eta)
        structural, sampled = eta["structural"], eta["sampled"]
        phi, rest, softplus = logistic_and_softplus(eta["zero"])
        drawn = self.base.derivatives(y, eta)
        value = structural * eta["zero"] + sampled * drawn.value - softplus
        first = {name: sampled * slope for name, slope in drawn.first.items()}
        second = {pair: sampled * curvature for pair, curvature in drawn.second.items()}
        first["zero"], second["zero", "zero"] = structural * rest - sampled * phi, -phi * rest
        return Derivatives(value, first, second)


def posteriors(likelihood: Likelihood, base: Law, params: np.ndarray) -> list[dict[str, Any]]:
    """The E step: by block, the chances that each zero is structural and that it is not."""
    chances: list[dict[str, Any]] = []
    for number, block in enumerate(likelihood.data.blocks):
        chances.append({})
        if block.y.first == 0:
            eta = likelihood.layout.eta(number, params)
            structural, sampled = logistic(eta["zero"] - base.derivatives(block.y, eta).value)
            chances[-1].update(structural=structural, sampled=sampled)
    return chances


def em(
    likelihood: Likelihood, base: Law, point: Point, max_iter: int, tol: float, inner: int = 25
) -> Ascent:
    """Alternate E steps with M steps of up to `inner` Newton iterations.

    EM can crawl far from the maximum, so it stops on the gain still to be had, as `newton` does,
    and not on the size of its last step.
    """
    path = [point.value]
    for _ in range(max_iter):
        chances = posteriors(likelihood, base, point.params)
        expected = partial(likelihood.evaluate, law=CompleteData(base), extra=chances)
        maximum = newton(expected, expected(point.params), inner, tol)
        trial = likelihood.evaluate(maximum.point.params)
        stalled = trial.value <= point.value
        point = point if stalled else trial
        path.append(point.value)
        slope = float(point.gradient @ newton_step(point, RADIUS))
        if slope <= 2 * tol or stalled:
            return Ascent(point, path, slope <= 2 * tol or is_lost_in_rounding(slope, point))
    return Ascent(point, path, False)
