"""The rows that each factor is tested on, and the factors that a scheme cannot test."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._input.columns import Column
from ..._runtime.messages import listed, warn
from ...exceptions import LowPowerWarning, RedundantColumnWarning, ResponseWarning
from ..by_group import group_means, leaders, renumber
from ..reading.direction import shows_direction
from ..reading.hosts import HostGraph, read_graph
from ..reading.layout import Layout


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
        """Values by row as values by unit. A block's constant comes back exactly."""
        if self.scheme != "blocks":
            return values
        first = values[np.unique(self.leaders)]
        if values.dtype.kind != "f":
            return first
        return first + group_means(values - first[self.blocks], self.blocks)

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


def make_scope(layout: Layout, known: np.ndarray, directed: bool, limit: int) -> Scope:
    """The scope of the rows in the mask `known`, of which there must be at least one."""
    rows = layout.order[known[layout.order]]
    if layout.scheme != "sources" or layout.sources is None:
        return Scope(layout.scheme, rows, renumber(layout.blocks[rows]), limit)
    graph, order = read_graph(layout.blocks[rows], layout.sources[rows], directed)
    blocks = renumber(graph.receivers) if directed else graph.regions[graph.receivers]
    return Scope(layout.scheme, rows[order], blocks, limit, graph)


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
Y_CONSTANT = "y is constant on the rows where the factor is known", ResponseWarning
Y_CONSTANT_IN_BLOCKS = (
    "y is constant inside every block or region on the rows where the factor is known",
    ResponseWarning,
)
EQUAL_BLOCK_MEANS = "y has the same mean in every block", ResponseWarning
DETERMINED = "the columns that it is adjusted for determine it", RedundantColumnWarning
Y_DETERMINED = "the columns that it is adjusted for determine y", ResponseWarning


@dataclass
class Skipped:
    """The factors that are not tested, by reason."""

    names: dict[Reason, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, reason: Reason, column: Column) -> None:
        self.names[reason].append(column.name)

    def warn(self) -> None:
        for (text, category), names in self.names.items():
            warn(f"Cannot test {listed(names)}: {text}. The p-value is set to 1.", category)


@dataclass(frozen=True)
class Group:
    """Factors with the same complete rows, and the columns that all of them are adjusted for."""

    scope: Scope
    columns: list[Column]
    given: list[Column]


def group_factors(
    factors: Sequence[Column],
    given: Sequence[Column],
    y: np.ndarray,
    layout: Layout,
    skipped: Skipped,
    *,
    partial: bool,
    limit: int,
) -> Iterator[tuple[Group, list[Column]]]:
    """For each pattern of missing values, its group and all its factors, testable or not."""
    for known, directed, members in _patterns(factors, given, layout, skipped, partial):
        if not known[layout.order].any():
            for column in members:
                skipped.add(NO_COMMON_ROWS, column)
            continue
        scope = make_scope(layout, known, directed, limit)
        is_live = live_rows(scope, y[scope.rows])
        tested, others = [], []
        for column in members:
            if reason := why_untestable(scope, column.values[scope.rows], is_live):
                skipped.add(reason, column)
                others.append(column)
            else:
                tested.append(column)
        yield Group(scope, tested, [*given, *(others if partial else [])]), members


def _patterns(
    factors: Sequence[Column],
    given: Sequence[Column],
    layout: Layout,
    skipped: Skipped,
    partial: bool,
) -> Iterator[tuple[np.ndarray, bool, list[Column]]]:
    """The mask of complete rows, whether the pairs have a direction, and the factors."""

    def is_directed(column: Column) -> bool:
        if layout.directed is None and layout.sources is not None:
            return shows_direction(column, layout.blocks, layout.sources)
        return bool(layout.directed)

    present = []
    for column in factors:
        if column.missing.all():
            skipped.add(ALL_MISSING, column)
        else:
            present.append(column)
    known, directed = np.ones(len(layout.blocks), dtype=bool), False
    for column in [*given, *(present if partial else [])]:
        known &= ~column.missing
        directed = directed or is_directed(column)
    patterns = defaultdict(list)
    for column in present:
        rows = np.packbits(known & ~column.missing).tobytes()
        patterns[rows, directed or is_directed(column)].append(column)
    for (_, has_direction), members in patterns.items():
        yield known & ~members[0].missing, has_direction, members


def live_rows(scope: Scope, y: np.ndarray) -> np.ndarray:
    """The rows that the scheme can exchange with one whose response differs."""
    orbits = scope.orbit_leaders
    return np.bincount(orbits, y != y[orbits])[orbits] > 0


def why_untestable(scope: Scope, x: np.ndarray, is_live: np.ndarray) -> Reason | None:
    """The reason why no arrangement can tell anything about the factor `x`, if there is one."""
    if (x == x[0]).all():
        return CONSTANT
    varies = x != x[scope.leaders]
    if scope.scheme == "blocks":
        return VARIES_IN_BLOCKS if varies.any() else None if is_live.any() else Y_CONSTANT
    if scope.graph is not None:
        if scope.graph.directed and not varies.any():
            return CONSTANT_IN_BLOCKS
        varies = x != x[scope.orbit_leaders]
    if not varies.any():
        return CONSTANT_IN_BLOCKS if scope.graph is None else CONSTANT_IN_REGIONS
    if not is_live.any():
        return Y_CONSTANT if scope.scheme == "free" else Y_CONSTANT_IN_BLOCKS
    return None if (varies & is_live).any() else CONSTANT_WHERE_Y_VARIES
