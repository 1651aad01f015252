"""What is known of the random effects once y has been seen: their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._runtime.saved import saved
from ..fitted.covariance import CHUNK
from .precision import Diagonal, Factors, Pattern


@saved("effects_covariance")
@dataclass(frozen=True, eq=False)
class EffectsCovariance:
    """The covariance of v given y and the parameters, for the pairs that shared a training row."""

    size: int
    keys: np.ndarray  # sorted: the smaller position times `size`, plus the larger
    values: np.ndarray
    # For the same pairs, the curvature at the mode. None in old files, whose values invert it.
    precision: np.ndarray | None = None

    def places(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Where pairs of positions lie among the `keys`; -1 for a pair that shared no row."""
        keys = np.minimum(one, other).astype(np.int64) * self.size + np.maximum(one, other)
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, places, -1)

    def between(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The covariances of pairs, with 0 for those that shared no row."""
        places = self.places(one, other)
        return np.where(places >= 0, self.values[places], 0.0)

    def pattern(self, terms: Sequence[np.ndarray]) -> Pattern:
        """The pattern of the keys, given each term's positions by level and effect."""
        columns, rows = np.divmod(self.keys, self.size)
        n_leading = self.size
        for positions in terms:
            # The dense tail starts with a term of which some earlier effect met several levels.
            first = int(positions.min())
            met = columns[(columns < first) & np.isin(rows, positions[:, 0])]
            if (met[1:] == met[:-1]).any():
                n_leading = min(n_leading, first)
        return Pattern(np.searchsorted(columns, np.arange(self.size + 1)), rows, n_leading)


def inverse_entries(
    factors: Diagonal | Factors, size: int, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """Any entries of an inverse. That takes a solve for each distinct position in `other`."""
    distinct, codes = np.unique(other, return_inverse=True)
    out, step = np.empty(len(one)), max(CHUNK // size, 1)
    for start in range(0, len(distinct), step):
        solved = factors.solve(1.0 * (distinct[start : start + step, None] == np.arange(size)))
        pairs = np.flatnonzero(codes // step == start // step)
        out[pairs] = solved[codes[pairs] - start, one[pairs]]
    return out
