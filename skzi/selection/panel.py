"""Factors that share their complete rows, and their statistics under any arrangement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._input.columns import Column
from .arrangements import Arrangements

_PILOT_DRAWS = 500


class Panel(NamedTuple):
    """Arrays for the statistics: correlations, then between-level shares, then level differences.

    `design` and `codes` end with a row that absent pairs land on, and that adds nothing.
    """

    design: np.ndarray  # centred mid-ranks of the numeric factors
    norms: np.ndarray  # their lengths
    codes: np.ndarray  # levels of the categorical factors, numbered across factors
    level_starts: np.ndarray
    level_counts: np.ndarray
    pairs: np.ndarray  # 2 x the level pairs to compare
    ranks: np.ndarray  # the response's mid-ranks above its baseline, on the rows that leave it
    values: np.ndarray  # the same for what levels are compared on, in standard deviations
    overlap: np.ndarray = np.empty((2, 0))  # with absent pairs: each null's centre and inflation

    @property
    def width(self) -> int:
        return len(self.norms) + self.codes.shape[1] + self.pairs.shape[1]


def midranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1, with ties at their mean."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[inverse]


def above_baseline(y: np.ndarray) -> np.ndarray:
    """Subtract the commonest value, so that the rows that hold it drop out of every sum."""
    values, counts = np.unique(y, return_counts=True)
    return y - values[counts.argmax()]


def build_panel(
    numeric: Sequence[Column],
    categorical: Sequence[Column],
    rows: np.ndarray,
    y: np.ndarray,
    home: np.ndarray,
    discrete_statistic: str,
    pairwise: bool,
) -> tuple[Panel, float]:
    """The panel on `rows`, where the response is `y`, and the unit of its level differences."""
    n, p = len(rows), len(numeric)
    # Whole vector registers spare the kernel a scalar remainder loop.
    design = np.zeros((n + 1, p if p < 3 else -(-p // 4) * 4))
    norms = np.empty(p)
    for j, column in enumerate(numeric):
        design[:n, j] = centred = midranks(column.values[rows]) - (n + 1) / 2
        norms[j] = np.sqrt(np.square(centred).sum())

    codes = np.empty((n + 1, len(categorical)), dtype=np.uint32)
    starts, pairs = [0], [np.empty((2, 0), dtype=np.intp)]
    counts: list[np.ndarray] = [np.empty(0)]
    for j, column in enumerate(categorical):
        codes[:n, j] = column.values[rows] + starts[-1]
        counts.append(np.bincount(column.values[rows]))
        if pairwise:
            pairs.append(np.array(np.triu_indices(len(counts[-1]), 1)) + starts[-1])
        starts.append(starts[-1] + len(counts[-1]))
    codes[n] = starts[-1]

    ranks = above_baseline(midranks(y))
    values = ranks if discrete_statistic == "rank" else y
    # Squares of very small or very large responses would leave the floating-point range.
    largest = np.abs(values).max()
    unit = float(largest * (values / largest).std())
    levels = np.array(starts), np.concatenate(counts), np.hstack(pairs)
    return Panel(design, norms, codes, *levels, ranks[home], values[home] / unit), unit


def statistics(panel: Panel, slots: np.ndarray) -> np.ndarray:
    """Draws x statistics, when every row of the response lands on a row."""
    n = len(panel.design) - 1
    parts = []
    if len(panel.norms):
        spread = np.sqrt(np.square(panel.ranks).sum() - panel.ranks.sum() ** 2 / n)
        parts.append(_row_sums(panel, slots, panel.ranks, panel.design) / (panel.norms * spread))
    if len(panel.level_counts):
        means = _level_sums(panel, slots, panel.values) / panel.level_counts
        between = np.square(means - panel.values.sum() / n) * (panel.level_counts / n)
        parts.append(np.add.reduceat(between, panel.level_starts[:-1], axis=1))
        parts.append(means[:, panel.pairs[0]] - means[:, panel.pairs[1]])
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def overlap_statistics(
    panel: Panel, slots: np.ndarray, every: np.ndarray, n: np.ndarray
) -> np.ndarray:
    """The same on the pairs present before and after a relabelling; NaN where undefined.

    `every` is where all rows land, and `n` counts the overlap, whose means and variances are used.
    """
    absent = len(panel.design) - 1
    ones = np.ones(absent)
    kept = (slots != absent).T

    def moments(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = (kept * weights).sum(axis=1, keepdims=True)
        return total, _centre(total, (kept * weights**2).sum(axis=1, keepdims=True), n)

    parts = []
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(panel.norms):
            total, spread = moments(panel.ranks)
            x = _row_sums(panel, every, ones, panel.design)
            xx = _centre(x, _row_sums(panel, every, ones, panel.design**2), n)
            xy = _row_sums(panel, slots, panel.ranks, panel.design) - x * total / n
            parts.append(xy / np.sqrt(xx * spread))
        if len(panel.level_counts):
            total, spread = moments(panel.values)
            counts = _level_sums(panel, every, ones)
            means = _level_sums(panel, slots, panel.values) / counts
            between = np.where(counts > 0, np.square(means - total / n) * counts, 0)
            parts.append(np.add.reduceat(between, panel.level_starts[:-1], axis=1) / spread)
            parts.append(means[:, panel.pairs[0]] - means[:, panel.pairs[1]])
    return np.hstack(parts)


def null_statistics(
    panel: Panel, moves: Arrangements, size: int, origin: np.random.Generator | int
) -> np.ndarray:
    """Statistics of `size` arrangements, random or enumerated from the number `origin`."""
    slots = moves.draw(size, origin)
    if not moves.has_gaps:
        return statistics(panel, slots)
    null, excess = _on_overlap(panel, moves, slots)
    centre, inflation = panel.overlap
    shrink = inflation / (inflation + excess)
    # Shares are squares already.
    null = centre + (null - centre) * np.where(_shares(panel), shrink, np.sqrt(shrink))
    # A draw that says nothing counts as a tie, which can only raise a p-value.
    return np.where(np.isnan(null), observed_statistics(panel, moves), null)


def calibrate_overlap(panel: Panel, moves: Arrangements) -> Panel:
    """Learn how to standardise draws on an overlap for its number of pairs.

    In units of the variance that independent rows would give, a null has variance v on all
    pairs, and v + 1/f - 1 on a share f of them: host effects do not average out over pairs.
    Taking v = 1 would shrink the draws too far, so v is estimated, with 1 as its floor.
    """
    # A fixed seed keeps enumerated p-values free of `random_state`.
    rng = np.random.default_rng([0, 2])
    size = max(min(_PILOT_DRAWS, 2**20 // len(moves.cells)), 2)
    parts = [_on_overlap(panel, moves, moves.draw(size, rng)) for _ in range(_PILOT_DRAWS // size)]
    null, excess = (np.vstack(part) for part in zip(*parts, strict=True))
    known = ~np.isnan(null)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)

    n, shares = len(panel.design) - 1, _shares(panel)
    independent = np.r_[
        np.full(len(panel.norms), 1 / (n - 1)),
        (np.diff(panel.level_starts) - 1) / (n - 1),
        (1 / panel.level_counts[panel.pairs]).sum(axis=0),
    ]
    centre = np.where(shares, 0, mean(null))
    variance = mean(np.where(shares, null, (null - centre) ** 2))
    inflation = np.maximum(variance / independent - mean(excess), 1)
    return panel._replace(overlap=np.array([centre, inflation]))


def _on_overlap(
    panel: Panel, moves: Arrangements, slots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Raw statistics of each draw's overlap, and 1/f - 1 for its share f of the rows."""
    slots, every = slots[: len(moves.home)], slots[len(moves.home) :]
    n = np.count_nonzero(every != len(every), axis=0)[:, None]
    return overlap_statistics(panel, slots, every, n), len(every) / np.maximum(n, 1) - 1


def _shares(panel: Panel) -> np.ndarray:
    sizes = len(panel.norms), panel.codes.shape[1], panel.pairs.shape[1]
    return np.repeat([False, True, False], sizes)


def observed_statistics(panel: Panel, moves: Arrangements) -> np.ndarray:
    """Statistics of the data as they are."""
    return statistics(panel, moves.home.reshape(-1, 1))[0]


def _centre(total: np.ndarray, squares: np.ndarray, n: np.ndarray) -> np.ndarray:
    centred = squares - total**2 / n
    return np.where(centred > 1e-12 * squares, centred, np.nan)


def _row_sums(panel: Panel, slots: np.ndarray, weights: np.ndarray, of: np.ndarray) -> np.ndarray:
    from .kernels import add_rows

    out = np.zeros((slots.shape[1], of.shape[1]))
    add_rows(slots, weights, of, out)
    return out[:, : len(panel.norms)]


def _level_sums(panel: Panel, slots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    from .kernels import add_levels

    out = np.zeros((slots.shape[1], len(panel.level_counts) + 1))
    add_levels(slots, weights, panel.codes, out)
    return out[:, :-1]
