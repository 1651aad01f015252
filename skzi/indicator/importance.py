"""How much each column of X moves the index."""

import numpy as np

from .problem import OUTLYING
from .ranks import centre_and_spread


def column_importances(
    matrix: np.ndarray,
    coef: np.ndarray,
    sources: np.ndarray,
    n_columns: int,
    weights: np.ndarray | None,
) -> np.ndarray:
    """The standard deviation of each column's part of the index, as a share of their sum."""
    deviations = np.zeros(n_columns)
    for source in np.unique(sources[coef != 0]):
        part = np.zeros(len(matrix))
        for term in np.flatnonzero(sources == source):
            # One wild value moves one rank, so it must not make its column look important.
            centre, spread = centre_and_spread(matrix[:, term], weights)
            limit = OUTLYING * spread
            part += coef[term] * np.clip(matrix[:, term] - centre, -limit, limit)
        part -= np.average(part, weights=weights)
        deviations[source] = np.sqrt(np.average(part**2, weights=weights))
    return _shares(deviations)


def importances_from_ranges(coef: np.ndarray, sources: np.ndarray, n_columns: int) -> np.ndarray:
    """The same from the range of each part, for saved models, which hold no training rows."""
    highest, lowest = np.zeros((2, n_columns))
    np.maximum.at(highest, sources, coef)
    np.minimum.at(lowest, sources, coef)
    return _shares(highest - lowest)


def _shares(sizes: np.ndarray) -> np.ndarray:
    return sizes / sizes.sum() if sizes.any() else sizes
