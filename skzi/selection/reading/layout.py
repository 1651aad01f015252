"""Who each row belongs to: blocks and sources, and the scheme that they allow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._input.labels import join_hosts
from ..._input.table import Table
from ..._input.vectors import read_row_labels
from ..._runtime.messages import warn
from ...exceptions import AbsentColumnWarning, InvalidTestWarning, MisreadInputWarning
from .direction import is_listed_once, merge_directions

_HOW = (
    "Name the column of X that holds them (block='column'), or pass groups to fit. Inside a "
    "Pipeline or a search, a plain groups= reaches only the splitter: pass "
    "params={'<step>__groups': ...} or set sklearn.set_config(enable_metadata_routing=True)."
)


@dataclass(frozen=True)
class Layout:
    """Codes by row. A source with a receiver's label has that receiver's code."""

    scheme: str
    blocks: np.ndarray
    sources: np.ndarray | None = None
    labels: tuple[Any, ...] = ()  # of the codes
    # None: the pairs are listed once, so they have no direction unless a factor shows one.
    directed: bool | None = True
    repeats: np.ndarray | None = None  # the rows that list an undirected pair a second time

    @cached_property
    def order(self) -> np.ndarray:
        """The rows that count, sorted by block."""
        order = np.argsort(self.blocks, kind="stable")
        return order if self.repeats is None else order[~np.isin(order, self.repeats)]


def read_layout(
    table: Table, y: np.ndarray, groups: Any, sources: Any, scheme: str, directed: bool | str
) -> Layout:
    """Read the labels, and settle `scheme="auto"` and `directed="auto"`."""
    receivers = read_row_labels(table, "block", groups, "groups")
    senders = read_row_labels(table, "source", sources, "sources")
    scheme = _settle_scheme(scheme, receivers is not None, senders is not None)
    if scheme == "free" or receivers is None:
        _require_direction(directed, scheme)
        return Layout("free", np.zeros(table.n_rows, dtype=np.intp))
    if senders is None:
        _require_direction(directed, scheme)
        return Layout(scheme, receivers[0], labels=receivers[1])

    as_receivers, as_sources, labels = join_hosts(receivers[1], senders[1])
    blocks, partners = as_receivers[receivers[0]], as_sources[senders[0]]
    is_once = directed == "auto" and is_listed_once(blocks, partners)
    # Between two separate sets of hosts, a direction makes no difference.
    directed = directed or len(labels) == len(receivers[1]) + len(senders[1])
    if scheme != "sources":
        _require_direction(directed, scheme)
        if is_once:
            without = "use scheme='sources'"
            if scheme == "blocks":
                without = "the data cannot show the effect of a factor of the block alone"
            warn(
                f"Each pair of hosts is listed once, so the result of scheme={scheme!r} depends on "
                f"which host of a pair is the block. If the pairs have no direction, {without}. "
                "If they have one, say so with directed=True.",
                InvalidTestWarning,
            )
        return Layout(scheme, blocks, partners, labels)

    _check_pairs(blocks, partners, labels)
    if is_once:
        return Layout(scheme, blocks, partners, labels, directed=None)
    if directed:
        return Layout(scheme, blocks, partners, labels)
    repeats = merge_directions(blocks, partners, labels, y, table.columns)
    return Layout(scheme, blocks, partners, labels, directed=False, repeats=repeats)


def _require_direction(directed: bool | str, scheme: str) -> None:
    if not directed:
        raise ValueError(
            "directed=False needs scheme='sources', and the two hosts of each pair as block and "
            f"source: undirected pairs have no receiver. The scheme here is {scheme!r}."
        )


def _settle_scheme(scheme: str, has_blocks: bool, has_sources: bool) -> str:
    if scheme == "auto" and not (has_blocks or has_sources):
        warn(
            f"No blocks were given, so the response is shuffled over all rows. {_HOW} "
            "If the rows are independent, say so with scheme='free'.",
            AbsentColumnWarning,
        )
        return "free"
    if scheme == "auto":
        scheme = "sources" if has_sources else "within"
    if scheme != "free" and not has_blocks:
        raise ValueError(f"scheme={scheme!r} needs blocks, each row's receiver. {_HOW}")
    if scheme == "sources" and not has_sources:
        raise ValueError(
            "scheme='sources' needs each row's source: name its column (source='column'), "
            "or pass sources to fit."
        )
    return scheme


def _check_pairs(receivers: np.ndarray, sources: np.ndarray, hosts: tuple[Any, ...]) -> None:
    cells, counts = np.unique(receivers * len(hosts) + sources, return_counts=True)
    if counts.max() > 1:
        receiver, source = divmod(int(cells[counts.argmax()]), len(hosts))
        raise ValueError(
            f"The pair (receiver {hosts[receiver]!r}, source {hosts[source]!r}) is repeated: it "
            f"has {counts.max()} rows, and scheme='sources' needs at most one."
        )
    same = receivers == sources
    if same.any():
        warn(
            f"{same.sum()} row(s) pair a host with itself, such as "
            f"{hosts[receivers[same.argmax()]]!r}. Equal labels are read as one host, relabelled "
            "on both sides. If receivers and sources are separate sets, give them distinct labels.",
            MisreadInputWarning,
        )
