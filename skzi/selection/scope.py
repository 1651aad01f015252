"""The rows of a test under a scheme: their order, and the units that the scheme moves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .hosts import HostGraph, read_graph
from .layout import Layout
from .sums import group_means, leaders, renumber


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
