"""One scale for statistics of different kinds, so that their maximum has a meaning.

Any increasing map keeps max-T valid; this one shares the power evenly. Tails are matched rather
than variances, because the nulls differ in skewness.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .panel import Panel, pilot_null, signed_tests

_PILOT_DRAWS = (2000, 10_000)
_PILOT_CELLS = 2**21
_PILOT_TAIL = 0.025


@dataclass(frozen=True)
class CommonScale:
    """Maps the statistics of some panels, side by side, so that larger is more extreme."""

    signed: np.ndarray  # a mask of the correlations; the rest are shares of variance
    alternative: str
    tails: np.ndarray  # where the nulls lie before folding: mean, lower reach, upper reach
    folded: np.ndarray  # the same after folding

    @classmethod
    def from_pilot(
        cls, panels: Sequence[Panel], alternative: str, n_draws: int, seed: int, exact: bool
    ) -> Self:
        """Locate each null's mean and tails from separate draws, or if `exact` from all."""
        signed = signed_tests(panels)
        if not exact:
            size = min(int(np.clip(n_draws, *_PILOT_DRAWS)), max(_PILOT_CELLS // len(signed), 200))
            return cls._of(signed, alternative, pilot_null(panels, size, [seed, 1]))
        scales = [
            cls._of(signed_tests([few]), alternative, pilot_null([few], n_draws, 0, exact=True))
            for panel in panels
            for few in _in_pieces(panel, max(_PILOT_CELLS // n_draws, 1))
        ]
        tails, folded = np.hstack([s.tails for s in scales]), np.hstack([s.folded for s in scales])
        return cls(signed, alternative, tails, folded)

    @classmethod
    def _of(cls, signed: np.ndarray, alternative: str, draws: np.ndarray) -> Self:
        scale = cls(signed, alternative, np.empty(0), np.empty(0))
        draws = scale._orient(draws)
        scale = replace(scale, tails=_locate(draws))
        folds = alternative == "equal-tailed"
        return replace(scale, folded=_locate(scale._fold(draws)) if folds else scale.tails)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        mean, _, upper = self.folded
        return (self._fold(self._orient(values)) - mean) / upper

    def _orient(self, values: np.ndarray) -> np.ndarray:
        """Make larger more extreme, with tails that are roughly normal."""
        size = np.abs(values)
        size[..., ~self.signed] = np.sqrt(size[..., ~self.signed])
        if self.alternative == "two-sided":
            return size
        return np.where(self.signed, -values if self.alternative == "less" else values, size)

    def _fold(self, values: np.ndarray) -> np.ndarray:
        """Under "equal-tailed", lay each correlation's lower tail over its upper one."""
        if self.alternative != "equal-tailed":
            return values
        mean, lower, upper = self.tails
        below = self.signed & (values < mean)
        return np.where(below, mean + (mean - values) * (upper / lower), values)


def _in_pieces(panel: Panel, n_tests: int) -> list[Panel]:
    piece = np.arange(len(panel.tests)) // n_tests
    return [panel.take(piece == number) for number in np.unique(piece)]


def _locate(draws: np.ndarray) -> np.ndarray:
    """Each column's mean, and its distances to the means of the lower and the upper tail."""
    draws = np.sort(draws, axis=0)
    mean, tail = draws.mean(axis=0), max(int(len(draws) * _PILOT_TAIL), 1)
    reach = np.array([mean - draws[:tail].mean(axis=0), draws[-tail:].mean(axis=0) - mean])
    # The floor keeps rounding in a constant statistic below the tolerance for ties.
    return np.vstack([mean, np.maximum(reach, 1e-4)])
