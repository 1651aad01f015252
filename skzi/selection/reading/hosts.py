"""The graph of (receiver, source) pairs: its regions, and where a relabelling can take a pair."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._runtime.limits import MAX_CELLS

RECEIVER, BOTH, SOURCE = 0, 1, 2


@dataclass(frozen=True)
class HostGraph:
    """Pairs of hosts. Hosts are numbered by region and then by role, and the pairs are sorted.

    A region is a connected part of the graph. Pure receivers keep their labels. Hosts with both
    roles are relabelled among those of their region, and so are pure sources. Without direction,
    every host has both roles.

    Each region has a table with a cell for every receiver and source. The tables are laid end to
    end, and the cell of (r, s) is number ``origins[r] + s``.
    """

    receivers: np.ndarray  # by pair
    sources: np.ndarray
    roles: np.ndarray  # by host
    regions: np.ndarray
    origins: np.ndarray
    widths: np.ndarray  # the number of cells that a host has as a receiver
    directed: bool

    @cached_property
    def classes(self) -> np.ndarray:
        """The first host of each set that is relabelled together, then the number of hosts."""
        differs = (np.diff(self.regions) != 0) | (np.diff(self.roles) != 0)
        is_first = np.r_[True, differs] | (self.roles == RECEIVER)
        return np.r_[np.flatnonzero(is_first), len(self.roles)]

    def orbits(self, receivers: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """A number that two pairs share if a relabelling can take one to the other."""
        class_of = np.repeat(np.arange(len(self.classes) - 1), np.diff(self.classes))
        return 3 * class_of[receivers] + np.where(receivers == sources, 0, self.roles[sources])

    @cached_property
    def lookup(self) -> np.ndarray:
        """Each cell's pair, or the number of pairs if it has none."""
        n_pairs = len(self.receivers)
        table = np.full(self.widths.sum(), n_pairs, dtype=np.uint32)
        table[self.origins[self.receivers] + self.sources] = np.arange(n_pairs)
        if not self.directed:
            table[self.origins[self.sources] + self.receivers] = np.arange(n_pairs)
        return table

    @cached_property
    def absent(self) -> tuple[np.ndarray, np.ndarray]:
        """Receivers and sources of the cells that a pair can land on, but that hold no data."""
        cells = np.flatnonzero(self.lookup == len(self.receivers))
        receivers = np.searchsorted(np.cumsum(self.widths), cells, side="right")
        sources = cells - self.origins[receivers]
        in_use = np.zeros(3 * len(self.classes), dtype=bool)
        in_use[self.orbits(self.receivers, self.sources)] = True
        reachable = in_use[self.orbits(receivers, sources)]
        if not self.directed:
            reachable &= receivers <= sources
        return receivers[reachable], sources[reachable]

    @property
    def present_share(self) -> float:
        """The share of the reachable cells that hold data."""
        return len(self.receivers) / (len(self.receivers) + len(self.absent[0]))

    def subgraph(self, pairs: np.ndarray) -> tuple["HostGraph", np.ndarray]:
        """`read_graph` for some of the pairs, whose hosts keep their roles and regions."""
        ends = self.receivers[pairs], self.sources[pairs]
        return _number_hosts(*ends, self.roles, self.regions, self.directed)


def read_graph(
    receivers: np.ndarray, sources: np.ndarray, directed: bool
) -> tuple[HostGraph, np.ndarray]:
    """The graph of pairs given as host codes, and the order in which it holds them."""
    n_hosts = max(receivers.max(), sources.max()) + 1
    roles = np.full(n_hosts, BOTH)
    if directed:
        roles[np.bincount(sources, minlength=n_hosts) == 0] = RECEIVER
        roles[np.bincount(receivers, minlength=n_hosts) == 0] = SOURCE
    return _number_hosts(receivers, sources, roles, find_regions(receivers, sources), directed)


def find_regions(receivers: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """By host code, the number of its connected part of the graph."""
    n_hosts = max(receivers.max(), sources.max()) + 1
    links = sparse.csr_matrix((np.ones(len(sources)), (receivers, sources)), (n_hosts, n_hosts))
    return connected_components(links, directed=False)[1]


def _number_hosts(
    receivers: np.ndarray,
    sources: np.ndarray,
    roles: np.ndarray,
    regions: np.ndarray,
    directed: bool,
) -> tuple[HostGraph, np.ndarray]:
    hosts = np.flatnonzero(np.bincount(np.r_[receivers, sources]))
    hosts = hosts[np.lexsort((roles[hosts], regions[hosts]))]
    number = np.empty(len(roles), dtype=np.intp)
    number[hosts] = np.arange(len(hosts))
    receivers, sources = number[receivers], number[sources]
    if not directed:
        receivers, sources = np.minimum(receivers, sources), np.maximum(receivers, sources)
    roles, regions = roles[hosts], np.unique(regions[hosts], return_inverse=True)[1]

    n_sources = np.bincount(regions, roles != RECEIVER).astype(np.intp)
    first_source = np.cumsum(np.bincount(regions)) - n_sources
    widths = np.where(roles == SOURCE, 0, n_sources[regions])
    if widths.sum() > MAX_CELLS:
        raise ValueError(
            f"scheme='sources' needs a table of {np.count_nonzero(widths)} receivers by "
            f"{widths.max()} sources, above the limit of {MAX_CELLS} cells. Use scheme='within' "
            "or fewer hosts."
        )
    origins = np.cumsum(widths) - widths - first_source[regions]
    order = np.argsort(origins[receivers] + sources, kind="stable")
    graph = HostGraph(receivers[order], sources[order], roles, regions, origins, widths, directed)
    return graph, order
