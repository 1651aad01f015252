"""The ranked probability score of each row: the integral over t of (F(t) - [y <= t])².

For counts that is a sum. Small counts are added one by one, from a table of their probabilities.
Large ones change so little from one to the next that a few of them give the sum.
"""

from collections.abc import Callable

import numpy as np

from .. import tolerances
from ..laws.contract import Law, Predictors, at_rows

# The tables that are tried in turn, by their number of counts.
_TABLE_SIZES = 16, 32, 64, 128, 256, 512, 1024
# Cells of a table that are worked on at once, and rows whose counts are large.
_TABLE_CELLS, _LARGE_ROWS = 2**15, 2**12
# A panel of large counts has this many steps of one length, which is a power of two.
_STEPS = 8
# A continuous distribution without a formula for the score is scored by this many draws.
_DRAWS = 2000


def scores_of_table(pmf: np.ndarray, y: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From the probabilities of some increasing values, rows by values."""
    outside = np.abs(y - np.clip(y, values[0], values[-1]))
    return outside + scores_of_steps(pmf.cumsum(axis=1)[:, :-1], y, values)


def scores_of_steps(cdf: np.ndarray, y: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The integral between the first and last edge, for a cdf that is constant between edges."""
    widths = np.diff(edges)
    below = np.clip(y[:, None] - edges[..., :-1], 0, widths)
    return (below * cdf**2 + (widths - below) * (1 - cdf) ** 2).sum(axis=1)


def scores_of_draws(draw: Callable[[np.random.Generator], np.ndarray], y: np.ndarray) -> np.ndarray:
    """As E|Y - y| - E|Y - Y'| / 2. The seed is fixed, so a model always gets the same score."""
    rng, total = np.random.default_rng(0), np.zeros(len(y))
    previous = draw(rng)
    for _ in range(_DRAWS):
        current = draw(rng)
        total += np.abs(current - y) + np.abs(previous - y) - np.abs(current - previous)
        previous = current
    return total / (2 * _DRAWS)


def scores_of_counts(law: Law, y: np.ndarray, eta: Predictors) -> np.ndarray:
    """For a law on 0, 1, 2, ..."""
    scores, means = np.full(len(y), np.nan), np.broadcast_to(law.mean(eta), y.shape)
    for size in _TABLE_SIZES:
        may_fit = np.flatnonzero(np.isnan(scores) & (np.maximum(y, 1.5 * means) < size - 1))
        for rows in _chunks(may_fit, _TABLE_CELLS // size):
            scores[rows] = _by_table(law, y[rows], at_rows(eta, rows), means[rows], size)
    for rows in _chunks(np.flatnonzero(np.isnan(scores)), _LARGE_ROWS):
        scores[rows] = _by_panels(law, y[rows], at_rows(eta, rows))
    return scores


def _chunks(rows: np.ndarray, size: int) -> list[np.ndarray]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _by_table(law: Law, y: np.ndarray, eta: Predictors, means: np.ndarray, size: int) -> np.ndarray:
    """NaN in the rows for which the table is too short."""
    if (masses := law.first_masses(size, eta)) is None:
        return np.full(len(y), np.nan)
    counts = np.arange(float(size))
    scores, tail = scores_of_table(masses.T, y, counts), 1 - masses[:-1].sum(axis=0)
    # The table leaves out squares of tail probabilities. None of these is above the first, and
    # their sum is the part of the mean that lies beyond the table.
    left_out = tail * (means - counts[:-1] @ masses[:-1] - counts[-1] * tail)
    is_exact = left_out <= tolerances.RANKED_TABLE_ERROR * scores + tolerances.LEAST_TAIL
    return np.where(is_exact, scores, np.nan)


def _by_panels(law: Law, y: np.ndarray, eta: Predictors) -> np.ndarray:
    """Each row starts with a panel on either side of y. Panels are halved where they need it."""
    n_rows, whole = len(y), np.floor(y)
    last = law.quantile(np.full(n_rows, 1 - tolerances.RANKED_TAIL), eta)

    def cdf(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Panels by counts."""
        rows = np.broadcast_to(rows[:, None], counts.shape)
        out, is_inside = (counts > last[rows]).astype(float), (counts >= 0) & (counts <= last[rows])
        out[is_inside] = law.cdf(counts[is_inside], at_rows(eta, rows[is_inside]))
        return out

    # A panel runs away from y: downwards, where its terms are F², or upwards, with (1 - F)².
    rows, starts = np.tile(np.arange(n_rows), 2), np.tile(whole, 2)
    reaches = np.maximum(np.r_[whole, last - whole] + 1, _STEPS)
    steps = np.repeat([-1, 1], n_rows) * 2 ** np.ceil(np.log2(reaches / _STEPS))
    values = cdf(rows, starts[:, None] + steps[:, None] * np.arange(_STEPS + 1))
    # Either side's sum has half of the term at y, which a fraction of y shares out otherwise.
    at_y = values[:n_rows, 0]
    scores = (y - whole - 0.5) * (at_y**2 - (1 - at_y) ** 2)
    while rows.size:
        sums, errors = _panel_sums(np.where(steps[:, None] < 0, values, 1 - values) ** 2, steps)
        totals = scores + np.bincount(rows, sums, n_rows)
        split = errors > tolerances.RANKED_PANEL_ERROR * totals[rows]
        split &= np.abs(steps) > np.maximum(1, tolerances.LAST_DIGIT * np.abs(starts))
        scores += np.bincount(rows[~split], sums[~split], n_rows)
        rows, starts, steps = rows[split], starts[split], steps[split] / 2
        finer = np.empty((len(rows), 2 * _STEPS + 1))
        finer[:, ::2] = values[split]
        finer[:, 1::2] = cdf(rows, starts[:, None] + steps[:, None] * np.arange(1, 2 * _STEPS, 2))
        values = np.vstack([finer[:, : _STEPS + 1], finer[:, _STEPS:]])
        starts = np.r_[starts, starts + _STEPS * steps]
        rows, steps = np.tile(rows, 2), np.tile(steps, 2)
    return scores


def _panel_sums(terms: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums over all counts of the panels, with their ends halved; and the errors of those.

    That is the trapezoidal rule with steps of 1. Romberg's method extrapolates to it from the rules
    with every term, every second one, and so on.
    """
    ends, strides = (terms[:, 0] + terms[:, -1]) / 2, (1, 2, 4, 8)
    sums = [k * np.abs(steps) * (terms[:, ::k].sum(axis=1) - ends) for k in strides]
    squares = [k * k for k in strides]
    while len(sums) > 1:
        gap = len(strides) - len(sums) + 1
        sums = [
            fine + (fine - coarse) * (low - steps**-2.0) / (high - low)
            for fine, coarse, low, high in zip(sums, sums[1:], squares, squares[gap:], strict=False)
        ]
    # It is exact where the terms lie on a polynomial, whose high differences vanish.
    return sums[0], np.abs(steps) * np.abs(np.diff(terms, _STEPS - 1)).max(axis=1)
