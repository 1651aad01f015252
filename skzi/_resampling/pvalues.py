"""Permutation p-values and corrections for many tests.

Counts add up over batches, so null draws need never be kept.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import digamma
from scipy.stats import false_discovery_control

from .._runtime.messages import warn
from ..exceptions import LowPowerWarning

ALTERNATIVES = ("two-sided", "less", "greater", "equal-tailed")
CORRECTIONS = (None, "bonferroni", "holm", "bh", "by", "maxt")

# Far above rounding in long sums, and far below the spacing that matters to a p-value.
TIE_TOLERANCE = 1e-11


def tie_slack(observed: np.ndarray, scale: float | np.ndarray = 1.0) -> np.ndarray:
    """How far a draw may fall short and still tie; `scale` is the statistic's typical size."""
    return TIE_TOLERANCE * np.maximum(np.where(np.isfinite(observed), np.abs(observed), 0), scale)


def count_extreme(
    null: np.ndarray, observed: np.ndarray, alternative: str, scale: float | np.ndarray = 1.0
) -> np.ndarray:
    """Count draws (rows) at least as extreme, as [lower tail, upper tail] x statistics.

    "two-sided" compares absolute values and counts in the upper tail. An unused tail is zero.
    """
    counts = np.zeros((2, len(observed)), dtype=np.int64)
    for tail, marks in _mark_tails(null, observed, alternative, scale):
        counts[tail] = np.count_nonzero(marks, axis=0)
    return counts


def is_extreme(null: np.ndarray, observed: np.ndarray, alternative: str) -> np.ndarray:
    """The draws that `count_extreme` counts, as a mask of tails x draws x statistics."""
    extreme = np.zeros((2, *null.shape), dtype=bool)
    for tail, marks in _mark_tails(null, observed, alternative, 1.0):
        extreme[tail] = marks
    return extreme


def _mark_tails(
    null: np.ndarray, observed: np.ndarray, alternative: str, scale: float | np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    slack = tie_slack(observed, scale)
    if alternative == "two-sided":
        null, observed = np.abs(null), np.abs(observed)
    if alternative in ("less", "equal-tailed"):
        yield 0, null <= observed + slack
    if alternative != "less":
        yield 1, null >= observed - slack


def tail_probability(
    counts: np.ndarray, n_draws: int | np.ndarray, exact: bool = False
) -> np.ndarray:
    """(1 + count) / (1 + draws); an enumeration already holds the observed arrangement."""
    return counts / n_draws if exact else (counts + 1) / (n_draws + 1)


def pvalues_from_counts(
    counts: np.ndarray, n_draws: int, alternative: str, exact: bool = False
) -> np.ndarray:
    """P-values from the summed results of `count_extreme`."""
    lower, upper = tail_probability(counts, n_draws, exact)
    return upper if alternative == "two-sided" else from_tails(lower, upper, alternative)


def from_tails(lower: np.ndarray, upper: np.ndarray, alternative: str) -> np.ndarray:
    """One tail's probability for "less" and "greater"; otherwise twice the smaller."""
    if alternative in ("less", "greater"):
        return lower if alternative == "less" else upper
    return np.minimum(2 * np.minimum(lower, upper), 1.0)


def count_maxt(null: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Step-down Westfall-Young counts, for statistics on one scale with larger more extreme."""
    order = np.argsort(observed, kind="stable")
    # Each statistic meets the maximum over itself and all less extreme ones.
    maxima = np.maximum.accumulate(null[:, order], axis=1)
    counts = np.empty(len(observed), dtype=np.int64)
    counts[order] = count_extreme(maxima, observed[order], "greater")[1]
    return counts


def maxt_pvalues(
    counts: np.ndarray, observed: np.ndarray, n_draws: int, exact: bool = False
) -> np.ndarray:
    """Adjusted p-values from the summed results of `count_maxt`."""
    order = np.argsort(observed, kind="stable")[::-1]
    adjusted = np.empty(len(observed))
    adjusted[order] = np.maximum.accumulate(tail_probability(counts[order], n_draws, exact))
    return adjusted


def adjust(pvalues: np.ndarray, correction: str | None, n_tests: float | None = None) -> np.ndarray:
    """Apply any correction that needs the p-values alone. Further tests count as p = 1."""
    p = np.array(pvalues, dtype=np.float64)
    if correction is None or p.size == 0:
        return p
    n = p.size if n_tests is None else n_tests
    if correction == "bonferroni":
        p *= n
    elif correction == "holm":
        order = np.argsort(p, kind="stable")
        p[order] = np.maximum.accumulate(p[order] * (n - np.arange(p.size)))
    elif correction in ("bh", "by"):
        harmonic = digamma(n + 1) + np.euler_gamma if correction == "by" and n > 1 else 1
        p = np.atleast_1d(false_discovery_control(p)) * (n / p.size * harmonic)
    else:
        raise ValueError(f"correction={correction!r} cannot be computed from p-values alone.")
    return np.minimum(p, 1.0)


def warn_if_unreachable(
    smallest_p: float,
    n_tests: int,
    correction: str | None,
    alpha: float,
    argument: str = "n_permutations",
) -> None:
    """Warn when no data could bring an adjusted p-value down to `alpha`.

    `argument` names the setting that limits the draws.
    """
    if n_tests == 0:
        return
    # The best case has every test at the floor.
    method = None if correction == "maxt" else correction
    best = adjust(np.full(n_tests, min(smallest_p, 1.0)), method)[0]
    if best > alpha * (1 + TIE_TOLERANCE):
        warn(
            f"{argument} is too small: with {n_tests} test(s) and correction={correction!r}, "
            f"no p-value can fall below {best:.3g}, so none can reach alpha={alpha}. "
            f"Raise {argument}.",
            LowPowerWarning,
        )
