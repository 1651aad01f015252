"""Bootstrap samples of a table of pairs: which rows are drawn, and what their hosts are called.

A selector takes rows with one label for one block, and refuses a pair that is listed twice. Each
copy of a block or a host therefore gets a label of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Resample(NamedTuple):
    """Positions of the rows drawn, and whole numbers that label their receivers and sources."""

    rows: np.ndarray
    receivers: np.ndarray
    sources: np.ndarray | None


@dataclass(frozen=True)
class BlockResampler:
    """Draws units with replacement, each with all its rows. Every array has a code for each row."""

    units: np.ndarray
    receivers: np.ndarray
    sources: np.ndarray | None

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def n_informative(self, y: np.ndarray) -> int:
        """The number of units with a non-zero."""
        return len(np.unique(self.units[y != 0]))

    def draw(self, rng: np.random.Generator) -> Resample:
        rows, copy = _repeat(_times_drawn(self.n_units, rng)[self.units])
        if self.sources is None:
            return Resample(rows, self.receivers[rows] + copy * (self.receivers.max() + 1), None)
        n_hosts = max(self.receivers.max(), self.sources.max()) + 1
        receivers, sources = self.receivers[rows] + copy * n_hosts, self.sources[rows]
        if hosts_lie_inside(self.units, self.receivers, self.sources):
            # A copy of a region has its own hosts, on both sides.
            return Resample(rows, receivers, sources + copy * n_hosts)
        # Two copies of a receiver cannot both be the one source of that name, so the receivers
        # become a set apart from the sources.
        return Resample(rows, receivers + n_hosts, sources)


@dataclass(frozen=True)
class HostResampler:
    """Draws hosts with replacement, and takes the pairs among the hosts drawn.

    A source with a receiver's label has that receiver's code. Without such hosts, receivers have
    the lower codes, and the two sets are drawn apart.
    """

    receivers: np.ndarray
    sources: np.ndarray

    @property
    def set_sizes(self) -> list[int]:
        n_hosts = int(max(self.receivers.max(), self.sources.max())) + 1
        n_receivers = int(self.receivers.max()) + 1
        return (
            [n_hosts] if self.sources.min() < n_receivers else [n_receivers, n_hosts - n_receivers]
        )

    @property
    def n_units(self) -> int:
        return min(self.set_sizes)

    def n_informative(self, y: np.ndarray) -> int:
        """The number of hosts with a non-zero, in the set that has fewest."""
        receivers, sources = np.unique(self.receivers[y != 0]), np.unique(self.sources[y != 0])
        if len(self.set_sizes) == 1:
            return len(np.union1d(receivers, sources))
        return min(len(receivers), len(sources))

    def draw(self, rng: np.random.Generator) -> Resample:
        times = np.concatenate([_times_drawn(size, rng) for size in self.set_sizes])
        # A host that is paired with itself stays so in each of its copies.
        with_itself = self.receivers == self.sources
        source_times = np.where(with_itself, 1, times[self.sources])
        rows, copy = _repeat(times[self.receivers] * source_times)
        receiver_copy, source_copy = np.divmod(copy, source_times[rows])
        source_copy = np.where(with_itself[rows], receiver_copy, source_copy)
        return Resample(
            rows,
            self.receivers[rows] + receiver_copy * len(times),
            self.sources[rows] + source_copy * len(times),
        )


def hosts_lie_inside(units: np.ndarray, receivers: np.ndarray, sources: np.ndarray) -> bool:
    """Whether every host, as a receiver and as a source, occurs in one unit only."""
    hosts, their_units = np.r_[receivers, sources], np.r_[units, units]
    return determines(hosts, their_units)


def determines(codes: np.ndarray, others: np.ndarray) -> bool:
    """Whether rows with equal `codes` have equal `others`."""
    one_of_each = np.empty(codes.max() + 1, dtype=others.dtype)
    one_of_each[codes] = others
    return bool((one_of_each[codes] == others).all())


def listed_once(receivers: np.ndarray, sources: np.ndarray) -> bool:
    """Whether some hosts are on both sides, and yet no pair is listed in both directions."""
    n_hosts = max(receivers.max(), sources.max()) + 1
    apart = receivers != sources
    receivers, sources = receivers[apart], sources[apart]
    both_ways = np.isin(receivers * n_hosts + sources, sources * n_hosts + receivers)
    return bool(np.isin(sources, receivers).any() and not both_ways.any())


def _times_drawn(n_units: int, rng: np.random.Generator) -> np.ndarray:
    return np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)


def _repeat(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each position as many times as given, and the number of each copy, from 0."""
    rows = np.repeat(np.arange(len(times)), times)
    return rows, np.arange(len(rows)) - (np.cumsum(times) - times)[rows]
