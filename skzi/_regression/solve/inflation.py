"""The search for the maximum of a zero-inflated law.

It starts with EM, and restarts where the inflation is weak: the likelihood then has several peaks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .. import tolerances
from ..laws.contract import Derivatives, Law, Outcomes, Predictors
from ..laws.special import logistic, logistic_and_softplus
from ..laws.zeros import WithPointMass, ZeroInflated
from .batches import Data
from .likelihood import Coefficients, Likelihood, Point
from .newton import RADIUS, Ascent, is_lost_in_rounding, newton, newton_step
from .search import Maximum, Search

# Restarts are for small problems; this bounds rows times squared parameters.
RESTART_WORK = 5e6
# They are made if inflation gains less than this many times the `clear_gain`.
WEAK_GAIN = 3
# A plain fit that expects this many standard deviations more zeros than y has needs no inflation.
LACK_OF_ZEROS = 2
# How far a restart goes towards the limits of a plain law and of an inflated one, beyond the log of
# the mean; and the logit of the restart with a constant inflation.
PLAIN_DISTANCE, REDUCED_DISTANCE, SMALL_LOGIT = 5, 3, -3.0


class InflationSearch(Search):
    """Compares the inflated law with its base, each with and without the base's boundaries."""

    law: ZeroInflated

    def climb_as_asked(self) -> Maximum:
        """By "em", "newton", or "auto": one EM step, then Newton's."""
        solver, max_iter = self.settings.solver, self.settings.max_iter
        if solver == "newton":
            return super().climb_as_asked()
        likelihood = self.objective(self.law, self.data, self.settings)
        start = likelihood.evaluate(
            likelihood.layout.join(self.earlier_start() or self.fresh_start)
        )
        if solver == "em":
            return Maximum(likelihood, *em(likelihood, self.law.base, start, max_iter, self.tol))
        first = em(likelihood, self.law.base, start, 1, self.tol, inner=1)
        rest = newton(likelihood.evaluate, first.point, max_iter - 1, self.tol)
        return Maximum(likelihood, rest.point, first.path + rest.path[1:], rest.converged)

    def candidates(self, full: Maximum, restart: bool) -> list[Maximum]:
        plain = self.best([each for each in self.rivals if "zero" not in each.law.parts])
        reduced = [each for each in self.rivals if "zero" in each.law.parts]
        gain = max(each.value for each in (*reduced, full)) - plain.value
        clear, is_zero = clear_gain(self.data), self.data.y == 0
        if (
            gain < clear
            and zero_excess(_log_zero_chances(plain), is_zero, self.data.weights) < -LACK_OF_ZEROS
        ):
            # With plainly too few zeros, a small gain comes from fencing off single rows.
            return [plain]
        is_small = self.data.n_rows * len(full.params) ** 2 <= RESTART_WORK
        if not (
            restart and self.settings.solver == "auto" and is_small and gain < WEAK_GAIN * clear
        ):
            return [plain, *reduced, full]
        restarts = [self.climb(self.law, start) for start in self._restarts(plain, reduced)]
        best = self.best([*reduced, full, *restarts])
        if best.law == self.law and best is not full:
            reduced += [self.climb(each.law, best.coefficients) for each in reduced]
        return [plain, *reduced, full, *restarts]

    def _restarts(self, plain: Maximum, reduced: list[Maximum]) -> Iterator[Coefficients]:
        log_mean = max(plain.params[0], 0) if self.data.bases["mean"].has_intercept else 0
        base = self.completed(plain, PLAIN_DISTANCE + log_mean)
        yield {**base, "zero": self.level("zero", SMALL_LOGIT)}
        for each in reduced:
            yield self.completed(each, REDUCED_DISTANCE + log_mean)
        for zero in Sides(self.data).starts(_log_zero_chances(plain), self.data.y == 0):
            yield {**base, "zero": zero}


def _log_zero_chances(plain: Maximum) -> np.ndarray:
    zeros = Outcomes(np.zeros(plain.likelihood.data.n_rows))
    return plain.law.derivatives(zeros, plain.likelihood.layout.whole_eta(plain.params)).value


def clear_gain(data: Data) -> float:
    """What an inflation must add to the log-likelihood to be beyond doubt."""
    return special.chdtri(data.bases["zero"].in_use.sum(), tolerances.CLEAR_INFLATION) / 2


def zero_excess(log_chances: np.ndarray, is_zero: np.ndarray, weights: np.ndarray) -> Any:
    """Observed less expected zeros along the last axis, in standard deviations."""
    chances = np.exp(log_chances)
    excess = (is_zero - chances) @ weights
    return excess / np.sqrt((chances * (1 - chances)) @ weights + tolerances.LEAST_SPREAD)


class Sides:
    """Directions through the design of the zero part, and the order of the rows along each."""

    def __init__(self, data: Data) -> None:
        self.basis, self.weights = data.bases["zero"], data.weights
        n_slopes = len(self.basis.border) - 1
        self.exist = n_slopes > 0 and self.basis.has_intercept
        if not self.exist:
            return
        oblique = np.random.default_rng(0).normal(size=(64 if n_slopes > 1 else 0, n_slopes))
        directions = np.vstack([np.eye(n_slopes), -np.eye(n_slopes), oblique])
        self.directions = np.c_[np.zeros(len(directions)), directions]
        index = np.hstack([self.directions @ each.pieces["zero"].matrix for each in data.batches])
        centred = index - (index @ self.weights / data.total_weight)[:, None]
        covariance = (centred * self.weights) @ centred.T / data.total_weight
        self.spread = np.sqrt(covariance.diagonal()) + tolerances.LEAST_SPREAD
        self.are_alike = covariance > 0.9 * np.outer(self.spread, self.spread)
        self.order = np.argsort(-index, axis=1)
        self.index = np.take_along_axis(index, self.order, axis=1)
        # No edge can part rows that lie at the same place.
        self.is_edge = -np.diff(self.index, append=-np.inf) > tolerances.INNER_ROUNDING

    def starts(self, log_chances: np.ndarray, is_zero: np.ndarray) -> Iterator[np.ndarray]:
        """Zero coefficients that confine the inflation to the sides where it would gain most.

        `log_chances` are those of a zero under a plain count fit.
        """
        for phi, slope in ((0.99, 30.0), (0.5, 8.0), (0.15, 3.0)) if self.exist else ():
            gains = np.where(is_zero, np.logaddexp(np.log(phi) - log_chances, np.log1p(-phi)), 0)
            gains[~is_zero] = np.log1p(-phi)
            totals = np.cumsum((self.weights * gains)[self.order], axis=1)
            totals = np.where(self.is_edge, totals, -np.inf)
            # Rounding must not choose among the directions that fence off the same rows.
            most = totals.max(axis=1).round(tolerances.MERGED_DECIMALS)
            first = most.argmax()
            second = np.where(self.are_alike[first], -np.inf, most).argmax()
            for side in first, second:
                zero = slope * self.directions[side] / self.spread[side]
                edge = self.index[side, totals[side].argmax()]
                zero[0] = special.logit(phi) - slope * edge / self.spread[side]
                yield np.concatenate([zero, np.zeros(len(self.basis.levels))])


# The EM algorithm.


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
    """The E step: by batch, the chances that each zero is structural and that it is not."""
    chances: list[dict[str, Any]] = []
    for number, batch in enumerate(likelihood.data.batches):
        chances.append({})
        if batch.y.first == 0:
            eta = likelihood.layout.eta(number, params)
            structural, sampled = logistic(eta["zero"] - base.derivatives(batch.y, eta).value)
            chances[-1].update(structural=structural, sampled=sampled)
    return chances


def em(
    likelihood: Likelihood, base: Law, point: Point, max_iter: int, tol: float, inner: int = 25
) -> Ascent:
    """Alternate E steps with M steps of up to `inner` Newton iterations, and never go down.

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
