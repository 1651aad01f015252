"""The rows that each factor is tested on, and the factors that a scheme cannot test."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._input.columns import Column
from ..._resampling.ranks import merge_close
from ...exceptions import LowPowerWarning, RedundantColumnWarning, ResponseWarning
from ..by_group import group_means, leaders, live_rows, renumber
from ..reading.direction import shows_direction
from ..reading.hosts import HostGraph, read_graph
from ..reading.inputs import Inputs
from ..reading.layout import Layout
from .arrangements import block_starts


@dataclass(frozen=True)
class Scope:
    """Rows sorted by block, or as `graph` holds them. Units are rows, or whole blocks."""

    scheme: str
    rows: np.ndarray  # of the table
    blocks: np.ndarray  # by row, from 0; the regions if pairs have no direction
    limit: int  # the most arrangements that are enumerated
    graph: HostGraph | None = None

    @cached_property
    def leaders(self) -> np.ndarray:
        """For each row, one fixed row of its block."""
        return leaders(self.blocks)

    @cached_property
    def orbit_leaders(self) -> np.ndarray:
        """For each row, one fixed row of those that the scheme can move it to."""
        if self.graph is not None:
            return leaders(self.graph.orbits(self.graph.receivers, self.graph.sources))
        return np.zeros(len(self.rows), dtype=np.intp) if self.scheme == "blocks" else self.leaders

    @property
    def has_gaps(self) -> bool:
        """Whether a relabelled pair can land on one that is absent."""
        return self.graph is not None and len(self.graph.absent[0]) > 0

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Values by row as values by unit. Block means that are equal but for rounding tie."""
        if self.scheme != "blocks":
            return values
        first = values[block_starts(self.blocks)[:-1]]
        if values.dtype.kind != "f":
            return first
        if values.ndim == 2:
            return np.array([self.by_unit(v) for v in values.T]).reshape(-1, len(first)).T
        steps = values - first[self.blocks]
        if not steps.any():
            return first
        means = first + group_means(steps, self.blocks)
        # A bound on the rounding of a mean, whatever the order of its rows.
        errors = 4 * np.finfo(float).eps * (np.abs(means) + np.bincount(self.blocks, np.abs(steps)))
        return merge_close(means, errors)

    def precision(self, response: np.ndarray) -> np.ndarray | None:
        """Under "blocks", one over each block mean's standard deviation, with a largest of 1.

        Small blocks have noisy means, so they can trade places with large ones only on this
        scale. The variances between and within blocks come from a one-way analysis of variance.
        """
        if self.scheme != "blocks":
            return None
        sizes, means = np.bincount(self.blocks), self.by_unit(response)
        n_rows, n_blocks = len(response), len(sizes)
        within = np.square(response - means[self.blocks]).sum() / max(n_rows - n_blocks, 1)
        if within == 0 or n_blocks < 2:
            return np.ones(n_blocks)
        excess = sizes @ np.square(means - response.mean()) - (n_blocks - 1) * within
        between = max(excess, 0) / (n_rows - sizes @ sizes / n_rows)
        variances = between + within / sizes
        return np.sqrt(variances.min() / variances)

    def narrow(self, chosen: np.ndarray) -> tuple["Scope", np.ndarray]:
        """The scope of some of the rows, and their positions in this one."""
        positions, graph = np.flatnonzero(chosen), None
        if self.graph is not None:
            graph, order = self.graph.subgraph(positions)
            positions = positions[order]
        blocks = renumber(self.blocks[positions])
        return replace(self, rows=self.rows[positions], blocks=blocks, graph=graph), positions


Reason = tuple[str, type[Warning]]

ALL_MISSING = "all values are missing", RedundantColumnWarning
NO_COMMON_ROWS = "no row has it together with all that it is adjusted for", RedundantColumnWarning
CONSTANT = "the factor is constant", RedundantColumnWarning
CONSTANT_IN_BLOCKS = (
    "the factor is constant inside every block, so only scheme='blocks' can test it",
    RedundantColumnWarning,
)
CONSTANT_IN_REGIONS = (
    "the factor is constant wherever a relabelling can move a pair, such as inside each region "
    "of linked hosts, so scheme='sources' has no power",
    LowPowerWarning,
)
CONSTANT_WHERE_Y_VARIES = (
    "the factor is constant inside every block or region where y varies",
    RedundantColumnWarning,
)
VARIES_IN_BLOCKS = (
    "the factor varies inside a block, and scheme='blocks' moves whole blocks; scheme='within' "
    "or 'sources' can test it",
    LowPowerWarning,
)
VARIES_ALONE = (
    "the factor varies inside a block, but y does not vary there, so the data cannot show what it "
    "does to a single row. Only its mean by block can be tested",
    LowPowerWarning,
)
Y_CONSTANT = "y is constant on the rows where the factor is known", ResponseWarning
Y_CONSTANT_IN_BLOCKS = (
    "y is constant inside every block or region on the rows where the factor is known",
    ResponseWarning,
)
EQUAL_BLOCK_MEANS = (
    "y has the same mean in every block, so no scheme can test a factor of whole blocks",
    ResponseWarning,
)
DETERMINED = "the columns that it is adjusted for determine it", RedundantColumnWarning
Y_DETERMINED = "the columns that it is adjusted for determine y", ResponseWarning


# The names of the factors that are not tested, by reason.
Skipped = defaultdict[Reason, list[str]]


@dataclass(frozen=True)
class Group:
    """Factors with the same complete rows, and the columns that all of them are adjusted for."""

    scope: Scope
    members: list[Column]
    columns: list[Column]  # the members that the scheme can test
    given: list[Column]


def group_factors(inputs: Inputs, skipped: Skipped) -> list[Group]:
    """A group for each pattern of missing values. The factors left out are added to `skipped`."""
    layout, settings = inputs.layout, inputs.settings
    groups, limit = [], settings.enumeration_limit(len(inputs.factors))
    for known, directed, members in _patterns(inputs, skipped):
        rows = layout.order[known[layout.order]]
        if not len(rows):
            skipped[NO_COMMON_ROWS] += [column.name for column in members]
            continue
        scope = _make_scope(layout, rows, directed, limit)
        y = inputs.y[scope.rows]
        is_live = live_rows(y, scope.orbit_leaders)
        tested, given = [], list(inputs.given)
        for column in members:
            if reason := _why_untestable(scope, column.values[scope.rows], y, is_live):
                skipped[reason].append(column.name)
                given += [column] if settings.partial else []
            else:
                tested.append(column)
        groups.append(Group(scope, members, tested, given))
    return groups


def _patterns(inputs: Inputs, skipped: Skipped) -> Iterator[tuple[np.ndarray, bool, list[Column]]]:
    """The mask of complete rows, whether the pairs have a direction, and the factors."""
    layout = inputs.layout

    def is_directed(column: Column) -> bool:
        if layout.directed is None and layout.sources is not None:
            return shows_direction(column, layout.blocks, layout.sources)
        return bool(layout.directed)

    present = []
    for column in inputs.factors:
        missing = column.missing
        if missing.all():
            skipped[ALL_MISSING].append(column.name)
        else:
            present.append((column, np.packbits(missing)))
    known, directed = np.ones(len(layout.blocks), dtype=bool), False
    for column in [*inputs.given, *(column for column, _ in present if inputs.settings.partial)]:
        known &= ~column.missing
        directed = directed or is_directed(column)
    patterns, unknown = defaultdict(list), np.packbits(~known)
    for column, missing in present:
        patterns[(unknown | missing).tobytes(), directed or is_directed(column)].append(column)
    for (_, has_direction), members in patterns.items():
        yield known & ~members[0].missing, has_direction, members


def _make_scope(layout: Layout, rows: np.ndarray, directed: bool, limit: int) -> Scope:
    if layout.scheme != "sources" or layout.sources is None:
        return Scope(layout.scheme, rows, renumber(layout.blocks[rows]), limit)
    graph, order = read_graph(layout.blocks[rows], layout.sources[rows], directed)
    blocks = renumber(graph.receivers) if directed else graph.regions[graph.receivers]
    return Scope(layout.scheme, rows[order], blocks, limit, graph)


def _why_untestable(
    scope: Scope, x: np.ndarray, y: np.ndarray, is_live: np.ndarray
) -> Reason | None:
    """The reason why no arrangement can tell anything about the factor `x`, if there is one."""
    varies = x != x[scope.leaders]
    if scope.graph is None and scope.scheme != "blocks" and (varies & is_live).any():
        return None  # the usual case, which wide tables should reach quickly
    if (x == x[0]).all():
        return CONSTANT
    if scope.scheme == "blocks":
        if varies.any():
            return VARIES_IN_BLOCKS if live_rows(y, scope.leaders)[varies].any() else VARIES_ALONE
        return None if is_live.any() else Y_CONSTANT
    if scope.graph is not None:
        if scope.graph.directed and not varies.any():
            return CONSTANT_IN_BLOCKS
        varies = x != x[scope.orbit_leaders]
    if not varies.any():
        return CONSTANT_IN_BLOCKS if scope.graph is None else CONSTANT_IN_REGIONS
    if not is_live.any():
        return Y_CONSTANT if scope.scheme == "free" else Y_CONSTANT_IN_BLOCKS
    return None if (varies & is_live).any() else CONSTANT_WHERE_Y_VARIES
