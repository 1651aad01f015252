"""The search's view of the data: distinct rows in well-conditioned coordinates."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .ranks import centre_and_spread, centred_ranks

# Rows further than this many typical distances from the centre count less in the whitening.
OUTLYING = 5.0
# Directions with a smaller share of the largest singular value are collinearity.
COLLINEAR = 1e-9


class Problem(NamedTuple):
    """Distinct rows, and what the concordance needs to know of each.

    The concordance of an index s is the sum over pairs i < j of
    ``(totals[i] counts[j] - totals[j] counts[i]) sign(s[i] - s[j])``. It is twice the numerator of
    Spearman's r, whose denominator is fixed as long as distinct rows do not tie.
    """

    rows: np.ndarray  # whitened, distinct rows × rank
    counts: np.ndarray  # how often each occurs
    totals: np.ndarray  # the sum of its centred ranks of y
    active: np.ndarray  # a pair has a weight only if one of its rows is active
    axes: np.ndarray  # unit directions that each change the coefficient of one column
    start: np.ndarray  # least squares on the ranks of y


def linear_index(matrix: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """``matrix @ coef``, with equal results for equal rows, which BLAS does not promise."""
    index = np.zeros(len(matrix))
    for j in np.flatnonzero(coef):
        index += matrix[:, j] * coef[j]
    return index


def make_problem(
    matrix: np.ndarray, y: np.ndarray, row_weights: np.ndarray | None = None
) -> tuple[Problem, np.ndarray]:
    """The problem for columns that all vary, and the map from its directions to coefficients."""
    kept, group = _distinct_rows(matrix)
    counts = np.bincount(group, row_weights).astype(np.float64)
    ranks = centred_ranks(y, row_weights)
    totals = np.bincount(group, ranks if row_weights is None else ranks * row_weights)
    means = totals / counts
    if row_weights is not None:
        # Rounding must not give rows of one rank different means: all would count as active.
        alone = np.bincount(group, ranks != ranks[kept][group]) == 0
        means[alone] = ranks[kept][alone]
    values, frequencies = np.unique(means, return_counts=True)
    active = means != values[frequencies.argmax()]

    # Ranks ignore outliers, so the coordinates must too: with plain variances, one wild value
    # would squeeze the rest of its column below every bandwidth and step.
    rows = np.empty((len(kept), matrix.shape[1]), order="F")
    spreads = np.empty(matrix.shape[1])
    for j, column in enumerate(matrix.T):
        centre, spreads[j] = centre_and_spread(column, row_weights)
        rows[:, j] = (column[kept] - centre) / spreads[j]
    distance = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    weights = counts / np.maximum(distance / (OUTLYING * max(np.median(distance), 1.0)), 1) ** 2
    weights /= weights.sum()
    rows -= weights @ rows
    triangle = linalg.qr(rows * np.sqrt(weights)[:, None], mode="raw", overwrite_a=True)[1]
    _, singular, right = linalg.svd(triangle, full_matrices=False)
    rank = int((singular > COLLINEAR * singular[0]).sum())
    basis = right[:rank].T / singular[:rank]
    rows = rows @ basis
    axes = right[:rank].T * singular[:rank]
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), np.finfo(float).tiny)
    start = (weights * (means - weights @ means)) @ rows
    if not start.any():
        start = np.ones(rank)
    problem = Problem(rows, counts, totals, active, axes, start / np.linalg.norm(start))
    return problem, basis / spreads[:, None]


def _distinct_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One position for each distinct row, in lexical order, and each row's number among them."""
    group = np.zeros(len(matrix), dtype=np.int64)
    for column in matrix.T:
        values, codes = np.unique(column, return_inverse=True)
        found, group = np.unique(group * len(values) + codes, return_inverse=True)
        if len(found) == len(matrix):
            break
    kept = np.empty(len(found), dtype=np.intp)
    kept[group] = np.arange(len(matrix))
    return kept, group
