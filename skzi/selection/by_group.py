"""Codes of groups, and sums over their rows."""

import numpy as np
from scipy import sparse


def renumber(codes: np.ndarray) -> np.ndarray:
    """Codes from 0 without unused numbers, in the same order."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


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


def live_rows(y: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """The rows that share their leader with one whose response differs."""
    return np.bincount(leaders, y != y[leaders])[leaders] > 0
