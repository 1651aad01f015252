"""Ranks, dummies and sums by group."""

import numpy as np
from scipy import sparse

from .._runtime.limits import check_stored


def midranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1, with ties at their mean."""
    order = np.argsort(values)
    ordered = values[order]
    edges = np.concatenate([[0], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1, [len(values)]])
    ranks = np.empty(len(values))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, edges[1:] - edges[:-1])
    return ranks


def above_baseline(y: np.ndarray) -> np.ndarray:
    """Subtract the commonest value, so that the rows that hold it drop out of every sum."""
    values, counts = np.unique(y, return_counts=True)
    return y - values[counts.argmax()]


def renumber(codes: np.ndarray) -> np.ndarray:
    """Codes from 0 without unused numbers, in the same order."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def dummies(codes: np.ndarray, name: str) -> np.ndarray:
    """A column of zeros and ones for each code."""
    n_levels = int(codes.max()) + 1
    advice = "Merge levels, or drop the column."
    check_stored(len(codes) * n_levels, f"The {n_levels} levels of column {name!r}", advice)
    return (codes[:, None] == np.arange(n_levels)).astype(np.float64)


def group_sums(values: np.ndarray, codes: np.ndarray, n_groups: int) -> np.ndarray:
    """Sums of a vector, or of a matrix's rows, by code."""
    if values.ndim == 1:
        return np.bincount(codes, values, minlength=n_groups)
    n = len(codes)
    return sparse.csc_matrix((np.ones(n), codes, np.arange(n + 1)), (n_groups, n)) @ values


def group_means(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Means of a vector, or of a matrix's rows, by code."""
    counts = np.maximum(np.bincount(codes), 1)
    return (group_sums(values, codes, len(counts)).T / counts).T


def leaders(codes: np.ndarray) -> np.ndarray:
    """For each row, one fixed row with the same code."""
    leader = np.empty(codes.max() + 1, dtype=np.intp)
    leader[codes] = np.arange(len(codes))
    return leader[codes]
