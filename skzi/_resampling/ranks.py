"""Mid-ranks, and ties between values that differ only by rounding."""

import math
from typing import Any

import numpy as np

# Some hundreds of units in the last place, which a short calculation can lose.
_ROUNDING = 1e-13
# The coarsest grain that passes for rounding, against a column's largest value; how many grains a
# calculation can lose; and how much at most.
_DOUBLE_GRAIN, _SINGLE_GRAIN = 1e-10, 2.0**-22
_GRAINS_LOST, _WIDEST = 8, 1e-3
# What a cancellation can leave: of a zero, in grains, and of any other value, as a share of it.
_RESIDUE_GRAINS, _CANCELLED = 2**14, 1e-11
# Beyond these, a difference and a number in single precision overflow.
_LARGEST, _LARGEST_SINGLE = 1e307, 1e38
# The neighbours of a cluster of rounded values lie this many times its width away.
_ISOLATION = 1000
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
    merged = np.empty(len(values))
    merged[order] = _merge_runs(ordered, np.maximum(errors[1:], errors[:-1]), errors, 2)
    return merged


def _merge_runs(ordered: np.ndarray, reach: Any, errors: np.ndarray, least: int) -> np.ndarray:
    """Cut sorted values at each step over `reach`, and merge the runs of at least `least` values.

    A run stays if it is wider than its largest error or has near neighbours: it is then part of a
    dense measurement, and no single value.
    """
    steps = np.diff(ordered)
    firsts = np.flatnonzero(np.append(True, steps > reach))
    sizes = np.diff(firsts, append=len(ordered))
    low, high = ordered[firsts], ordered[firsts + sizes - 1]
    gaps = np.r_[np.inf, steps[firsts[1:] - 1], np.inf]
    widest = np.minimum(gaps[:-1], gaps[1:]) / _ISOLATION
    is_one = (sizes >= least) & (high - low <= widest.clip(max=np.maximum.reduceat(errors, firsts)))
    return np.where(is_one.repeat(sizes), np.clip(0, low, high).repeat(sizes), ordered)


def tie_rounded(values: np.ndarray) -> np.ndarray:
    """The values, with those that are equal but for rounding made equal. NaN stays."""
    ordered = np.sort(values)
    if len(ordered) and math.isnan(ordered[-1]):
        ordered = ordered[~np.isnan(ordered)]
    largest = float(max(-ordered[0], ordered[-1])) if len(ordered) else 0.0
    if not 0 < largest < _LARGEST:
        return values
    # Three copies of a value tell as much as more do.
    if (is_spare := ordered[3:] == ordered[:-3]).any():
        ordered = np.append(ordered[:3], ordered[3:][~is_spare])
    is_single = largest < _LARGEST_SINGLE and (ordered.astype(np.float32) == ordered).all()
    coarsest = (_SINGLE_GRAIN if is_single else _DOUBLE_GRAIN) * largest
    steps = ordered[1:] - ordered[:-1]
    is_short = steps <= _GRAINS_LOST * coarsest
    if not np.count_nonzero(steps[is_short]):
        return values
    # Only the ends of the short steps can merge, and their neighbours have a say.
    near = np.convolve(is_short, np.ones(4, dtype=bool))[1:-1]
    before = ordered[near]
    # Two values of a large sample can be within a few grains by chance, so it takes three.
    merged = _merge_runs(before, _GRAINS_LOST * coarsest, _coarse_errors(before, coarsest), 3)
    # Large whole numbers, such as times, are exact.
    merged = merge_close(merged, np.minimum(_ROUNDING * np.abs(before), 0.25))
    if (merged == before).all():
        return values
    tied = np.append(ordered, np.nan)
    tied[:-1][near] = merged
    return tied[np.searchsorted(ordered, values)]


def _coarse_errors(values: np.ndarray, coarsest: float) -> np.ndarray:
    """The errors of values that cancellation, or single precision, has left with few digits.

    Both give multiples of a coarse power of two, the grain: 0.3 - 0.1 - 0.2 is -2**-55. A value
    that is truly tiny has all its digits, and one with a grain over `coarsest` is exact.
    """
    fractions, exponents = np.frexp(values)
    digits = np.ldexp(fractions, 53).astype(np.int64)
    grains = np.ldexp(digits & -digits, exponents - 53)  # the lowest bit that is set
    grains *= grains <= coarsest
    # A further subtraction refines the grain, and keeps the error.
    sizes = np.abs(values)
    shares = np.where(sizes <= _RESIDUE_GRAINS * grains, 2.0, _CANCELLED)
    return np.maximum(_GRAINS_LOST * grains, shares * sizes).clip(max=_WIDEST)


def tie_unless_harmless(values: np.ndarray, *groupings: np.ndarray) -> np.ndarray:
    """`tie_rounded`, unless rounding makes a negligible share of the variance of the ranks.

    That must hold inside the groups of each of the `groupings`. Their code -1 leaves a row out.
    """
    if (tied := tie_rounded(values)) is values:
        return values
    known = ~np.isnan(values)
    ranks = midranks(tied[known])
    by_rounding = midranks(values[known]) - ranks
    for grouping in groupings or [np.zeros(len(values), dtype=np.intp)]:
        codes = grouping[known] + 1
        spread = ranks - np.bincount(codes, ranks)[codes] / np.bincount(codes)[codes]
        if (codes > 0) @ (by_rounding**2 - _HARMLESS_SHARE * spread**2) > 0:
            return tied
    return values
