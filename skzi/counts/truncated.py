"""A count law given that y is positive: the second part of a hurdle model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._regression.law import Boundary, Derivatives, Law, Outcomes, Predictors, Runaway
from .._runtime.saved import saved
from .poisson import Poisson

ZERO_COUNT = Outcomes(np.zeros(1))


@saved("truncated")
@dataclass(frozen=True)
class Truncated(Law):
    """`base` without its zeros."""

    base: Poisson

    @property
    def parts(self) -> tuple[str, ...]:
        return self.base.parts

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        # Below 1, this likelihood would grow without bound as the rate falls.
        counts = y.cached("at least one", lambda: Outcomes(np.maximum(y.values, 1)))
        whole, zero = self.base.derivatives(counts, eta), self.base.derivatives(ZERO_COUNT, eta)
        positive = -np.expm1(zero.value)
        odds = np.exp(zero.value) / positive
        first = {name: whole.first[name] + odds * zero.first[name] for name in whole.first}
        second = {
            (one, other): whole.curvature(one, other)
            + odds * (zero.curvature(one, other) + zero.first[one] / positive * zero.first[other])
            for one, other in whole.pairs()
        }
        return Derivatives(whole.value - np.log(positive), first, second)

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray:
        return self.base.guess(y, known)

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        return self.base.start(np.maximum(y, 1), weights, eta)

    def boundaries(self) -> list[Boundary]:
        return [replace(each, law=replace(self, base=each.law)) for each in self.base.boundaries()]  # type: ignore[arg-type]

    def runaways(self) -> list[Runaway]:
        message = (
            "theta runs to its boundary, 0: the positive counts are as dispersed as a logarithmic "
            "series, the limit of this model. theta and the intercept of the count part are "
            "arbitrary and have no standard errors; the other estimates and the predictions hold."
        )
        return [Runaway("dispersion", -1, message, ("mean",))] * ("dispersion" in self.parts)

    def _chance_positive(self, eta: Predictors) -> np.ndarray:
        return -np.expm1(self.base.derivatives(ZERO_COUNT, eta).value)

    def mean(self, eta: Predictors) -> np.ndarray:
        return self.base.mean(eta) / self._chance_positive(eta)

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        zero, mean = self.base.derivatives(ZERO_COUNT, eta), self.mean(eta)
        odds = np.exp(zero.value) / -np.expm1(zero.value)
        return {
            name: mean * ((name == "mean") + odds * slope) for name, slope in zero.first.items()
        }

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return y > 0

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        above = self.base.survival(np.floor(np.maximum(y, 0)), eta)
        return np.where(y < 1, 0.0, np.maximum(1 - above / self._chance_positive(eta), 0))
