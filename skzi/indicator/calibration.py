"""A strictly increasing map from the index to the scale of the response."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from .._runtime.saved import saved
from .ranks import centre_and_spread

# Share of the response's range spent on keeping the map strictly increasing.
TILT = 1e-4


@saved("calibration")
@dataclass(frozen=True)
class Calibration:
    """Straight lines between the centres of an isotonic fit's steps, slightly tilted.

    The tilt is a bounded increasing function, so ranks survive beyond the outer knots while
    predictions stay within the range of the training response.
    """

    knots: np.ndarray
    values: np.ndarray
    centre: float
    spread: float
    low: float
    high: float

    @classmethod
    def learn(
        cls, index: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None
    ) -> "Calibration":
        distinct, group = np.unique(index, return_inverse=True)
        counts = np.bincount(group, weights)
        totals = np.bincount(group, y if weights is None else y * weights)
        fit = isotonic_regression(totals / counts, weights=counts)
        starts = fit.blocks[:-1]
        knots = np.add.reduceat(distinct * counts, starts) / fit.weights
        # Rounding must not carry a centre out of its step.
        knots = np.clip(knots, distinct[starts], distinct[fit.blocks[1:] - 1])
        # A constant index has no ranks to keep, and predicts the mean untilted.
        low, high = (y.min(), y.max()) if len(distinct) > 1 else (fit.x[0], fit.x[0])
        return cls(knots, fit.x[starts], *centre_and_spread(index, weights), low, high)

    def __call__(self, index: np.ndarray) -> np.ndarray:
        level = np.interp(index, self.knots, self.values)
        # arcsinh slows the approach to the bounds, so that far-out rows are not rounded to ties.
        share = 0.5 + np.arctan(np.arcsinh((index - self.centre) / self.spread)) / np.pi
        return (1 - TILT) * level + TILT * (self.low + share * (self.high - self.low))
