"""Degrees of freedom: how well the errors themselves are known."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import tolerances


class Freedom(Protocol):
    """`gradients` are as for a `Covariance`."""

    def of_each(self, gradients: np.ndarray | None) -> np.ndarray | float:
        """Those of Student's t for each quantity, or without gradients for each parameter."""

    def of_all(self, gradients: np.ndarray) -> tuple[float, float]:
        """For Wald's statistic of all the quantities: a divisor that makes it an F, and its df."""


@dataclass(frozen=True)
class SameFreedom:
    """The same for every quantity."""

    degrees: float

    def of_each(self, gradients: np.ndarray | None) -> float:
        return self.degrees

    def of_all(self, gradients: np.ndarray) -> tuple[float, float]:
        size = len(gradients)
        return joint_freedom(size, 2 * size / self.degrees, size * (size + 1) / self.degrees)


@dataclass(frozen=True)
class Satterthwaite:
    """For an estimated covariance factor (I + Σ zₖ doubts[k]) factor', with standard normal z.

    The doubts concern the factor's leading columns, and a gradient may stop before its last rows.
    """

    factor: np.ndarray
    doubts: np.ndarray
    n_parameters: int

    def _spread(self, gradients: np.ndarray | None) -> np.ndarray:
        if gradients is None:
            return self.factor[: self.n_parameters]
        return gradients @ self.factor[: gradients.shape[1]]

    def of_each(self, gradients: np.ndarray | None) -> np.ndarray:
        spread = unit_rows(self._spread(gradients))[:, : self.doubts.shape[1]]
        variances = np.zeros(len(spread))
        for doubt in self.doubts:
            variances += ((spread @ doubt) * spread).sum(axis=1) ** 2
        return degrees_of(variances)

    def of_all(self, gradients: np.ndarray) -> tuple[float, float]:
        axes = np.linalg.qr(self._spread(gradients).T)[0][: self.doubts.shape[1]]
        doubts = axes.T @ self.doubts @ axes
        traces = np.trace(doubts, axis1=1, axis2=2)
        return joint_freedom(len(gradients), traces @ traces, (doubts**2).sum())


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Each row with a length of 1, or of 0."""
    rows = rows / (np.abs(rows).max(axis=1, initial=0, keepdims=True) + tolerances.LEAST_POSITIVE)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1)


def degrees_of(variances: np.ndarray) -> np.ndarray:
    """Those of a χ² law that has a mean of 1 and this variance; at least 1."""
    return 2 / np.clip(variances, 2 / tolerances.MOST_FREEDOM, 2)


def joint_freedom(size: int, of_trace: float, of_entries: float) -> tuple[float, float]:
    """`Freedom.of_all`, for an estimated covariance matrix whose mean is the identity.

    `of_trace` is the variance of its trace, and `of_entries` the sum of its entries' variances.
    They are matched by a Wishart matrix times a χ² scale. The first alone gives Hotelling's law,
    and the second alone the F of an analysis of variance.
    """
    # One over the degrees of freedom of each.
    wishart = max(of_entries - of_trace / size, 0) / max((size + 2) * (size - 1), 1)
    scale = of_trace / (2 * size**2) - wishart / size
    left = 1 - (size - 1) * wishart
    if left <= tolerances.INNER_ROUNDING:
        return np.nan, np.nan
    return size / left, float(degrees_of(np.array(2 * (wishart / left + scale))))
