"""Sort factors by the rows they are known on, and set aside those that cannot be tested."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._input.columns import Column
from .._runtime.messages import listed, warn
from .arrangements import Arrangements, relabelled_hosts, within_blocks
from .layout import Layout
from .panel import Panel, above_baseline, build_panel, calibrate_overlap

_SPARSE_PAIRS = 0.3


@dataclass(frozen=True)
class Group:
    """Testable factors with the same complete rows, in the order of the panel's statistics."""

    columns: list[Column]
    panel: Panel
    moves: Arrangements
    unit: float  # of the level differences


def group_factors(
    columns: Sequence[Column],
    y: np.ndarray,
    layout: Layout,
    *,
    discrete_statistic: str,
    pairwise: bool,
    limit: int,
) -> list[Group]:
    """One group per pattern of missing values, with a warning for the factors left out."""
    order = np.argsort(layout.blocks, kind="stable")
    if layout.scheme == "within" and not _varies(y[order], layout.blocks[order]).any():
        warn(
            "No block can be shuffled: each has a single row or a constant response, so every "
            "p-value is 1. Check that the blocks are receivers, not row identifiers."
        )
        return []
    patterns = defaultdict(list)
    for column in columns:
        patterns[np.packbits(column.missing).tobytes()].append(column)

    groups, skipped, sparse = [], defaultdict(list), []
    for members in patterns.values():
        rows = order[~members[0].missing[order]]
        blocks, response = layout.blocks[rows], y[rows]
        varies = _varies(response, blocks)
        # The rows, after a block's first, of the blocks where a shuffle changes something.
        live = np.isin(blocks[1:], blocks[1:][varies])
        tested = []
        for column in members:
            if reason := _why_untestable(column.values[rows], blocks, live, layout.scheme):
                skipped[reason].append(column.name)
            else:
                tested.append(column)
        if not tested:
            continue
        response = above_baseline(response)
        if layout.scheme == "sources" and layout.sources is not None:
            moves, present = relabelled_hosts(blocks, layout.sources[rows], response, limit)
            if present < _SPARSE_PAIRS:
                sparse += [column.name for column in tested]
        else:
            moves = within_blocks(blocks, response, limit)
        numeric = [column for column in tested if not column.is_categorical]
        categorical = [column for column in tested if column.is_categorical]
        panel, unit = build_panel(
            numeric, categorical, rows, response, moves.home, discrete_statistic, pairwise
        )
        if moves.has_gaps:
            panel = calibrate_overlap(panel, moves)
        groups.append(Group(numeric + categorical, panel, moves, unit))

    for reason, names in skipped.items():
        warn(f"Cannot test {listed(names)}: {reason}. The p-value is set to 1.")
    if sparse:
        warn(
            f"Under {_SPARSE_PAIRS:.0%} of the (receiver, source) pairs have data for "
            f"{listed(sparse)}, so scheme='sources' has little power. If receivers do not share "
            "their sources, use scheme='within'."
        )
    return groups


def _varies(values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Which rows differ from the previous row of their block."""
    return (values[1:] != values[:-1]) & (blocks[1:] == blocks[:-1])


def _why_untestable(x: np.ndarray, blocks: np.ndarray, live: np.ndarray, scheme: str) -> str:
    if len(x) == 0:
        return "all values are missing"
    if (x == x[0]).all():
        return "the factor is constant"
    varies = _varies(x, blocks)
    if not varies.any():
        return "the factor is constant inside every block"
    if not live.any():
        where = "" if scheme == "free" else " inside every block"
        return f"y is constant{where} on the rows where the factor is known"
    if scheme == "within" and not (varies & live).any():
        return "the factor is constant inside every block where y varies"
    return ""
