"""Degrees of freedom: how well the errors themselves are known."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Freedom:
    """The same for every quantity. `gradients` are as for a `Covariance`."""

    degrees: float

    def of_each(self, gradients: np.ndarray | None) -> np.ndarray | float:
        """Those of Student's t for each quantity, or without gradients for each parameter."""
        return self.degrees

    def of_all(self, gradients: np.ndarray) -> tuple[float, float]:
        """For Wald's statistic of all the quantities: a divisor that makes it an F, and its df."""
        size = len(gradients)
        # Hotelling's law.
        left = self.degrees - size + 1
        return (size * self.degrees / left, left) if left > 0 else (np.nan, np.nan)
