"""Who each row belongs to: blocks and sources, and the scheme that they allow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.table import Table
from .._input.vectors import read_row_labels
from .._runtime.messages import warn

SCHEMES = ("auto", "within", "sources", "free")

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


def read_layout(table: Table, scheme: str, groups: Any, sources: Any) -> Layout:
    """Read the labels and settle `scheme="auto"`."""
    receivers = read_row_labels(table, "block", groups, "groups")
    senders = read_row_labels(table, "source", sources, "sources")
    if scheme == "free" or (scheme == "auto" and receivers is None and senders is None):
        if scheme == "auto":
            warn(
                f"No blocks were given, so the response is shuffled over all rows. {_HOW} "
                "If the rows are independent, say so with scheme='free'."
            )
        return Layout("free", np.zeros(table.n_rows, dtype=np.intp))
    if scheme == "auto":
        scheme = "within" if senders is None else "sources"
    if receivers is None:
        raise ValueError(f"scheme={scheme!r} needs blocks, each row's receiver. {_HOW}")
    blocks, labels = receivers
    if senders is None:
        if scheme == "sources":
            raise ValueError(
                "scheme='sources' needs each row's source: name its column (source='column'), "
                "or pass sources to fit."
            )
        return Layout(scheme, blocks)

    hosts = {label: code for code, label in enumerate(labels)}
    codes = np.array([hosts.setdefault(label, len(hosts)) for label in senders[1]])[senders[0]]
    if scheme == "sources":
        _check_pairs(blocks, codes, list(hosts), labels, senders[1])
    return Layout(scheme, blocks, codes)


def _check_pairs(
    receivers: np.ndarray,
    sources: np.ndarray,
    hosts: list[Any],
    receiver_labels: tuple[Any, ...],
    source_labels: tuple[Any, ...],
) -> None:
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
            "on both sides. If receivers and sources are separate sets, give them distinct labels."
        )
    elif len(hosts) == len(receiver_labels) + len(source_labels):
        if alike := set(map(str, receiver_labels)) & set(map(str, source_labels)):
            warn(
                f"The label {min(alike)} has one type as a receiver and another as a source, so "
                "they are read as different hosts. If they are the same, give them one dtype."
            )
