"""Mid-ranks, and ties between values that differ only by rounding."""

import numpy as np

# Some hundreds of units in the last place, which a short calculation can lose.
_ROUNDING = 1e-13
# Rounding may break ties as long as it makes no more than this share of the ranks' variance.
# It then changes no conclusion, and the statistics equal those of R and SciPy to the last digit.
_HARMLESS_SHARE = 5e-4


def midranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1, with ties at their mean."""
    order = np.argsort(values)
    ordered = values[order]
    is_new = ordered[1:] != ordered[:-1]
    ranks = np.empty(len(values))
    if is_new.all():
        ranks[order] = np.arange(1.0, len(values) + 1)
    else:
        edges = np.concatenate([[0], np.flatnonzero(is_new) + 1, [len(values)]])
        ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, edges[1:] - edges[:-1])
    return ranks


def merge_close(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Give one value to each run of values that lie within their `errors` of each other."""
    order = np.argsort(values)
    ordered, errors = values[order], errors[order]
    is_apart = ordered[1:] - np.maximum(errors[1:], errors[:-1]) > ordered[:-1]
    firsts = np.flatnonzero(np.append(True, is_apart))
    sizes = np.diff(firsts, append=len(values))
    # A long chain of small steps is a dense measurement, and no single value.
    is_one = ordered[firsts + sizes - 1] - ordered[firsts] <= np.maximum.reduceat(errors, firsts)
    merged = np.empty(len(values))
    merged[order] = np.where(is_one.repeat(sizes), ordered[firsts].repeat(sizes), ordered)
    return merged


def tie_rounded(values: np.ndarray, blocks: np.ndarray | None = None) -> np.ndarray:
    """The values, with those that are equal but for rounding made equal, unless that is needless.

    NaN stays. With `blocks`, what counts is the variance of the ranks inside them.
    """
    ordered = np.sort(values)
    lower, upper = ordered[:-1], ordered[1:]
    if not ((lower < upper) & (upper - _errors(upper) <= lower)).any():
        return values
    known = ~np.isnan(values)
    tied = values.copy()
    tied[known] = merge_close(values[known], _errors(values[known]))
    ranks = midranks(tied[known])
    by_rounding = midranks(values[known]) - ranks
    codes = np.zeros(len(ranks), dtype=np.intp) if blocks is None else blocks[known]
    spread = ranks - np.bincount(codes, ranks)[codes] / np.bincount(codes)[codes]
    return tied if by_rounding @ by_rounding > _HARMLESS_SHARE * (spread @ spread) else values


def _errors(values: np.ndarray) -> np.ndarray:
    """How far rounding can have moved each value. Large whole numbers, such as times, are exact."""
    return np.minimum(_ROUNDING * np.abs(values), 0.25)
