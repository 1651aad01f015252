"""What the bootstrap draws: the blocks and hosts that the steps of a Pipeline name."""

from typing import Any, NamedTuple

import numpy as np

from .._input.labels import KnownLabels
from .._input.table import Table, read_fit
from .._input.vectors import read_row_labels
from .._runtime.messages import warn
from ..exceptions import FewGroupsWarning
from .refit import label_arguments
from .resamples import BlockResampler, HostResampler, determines, hosts_lie_inside, listed_once

# With fewer units that hold a non-zero, the resamples are too alike to trust.
FEW_UNITS = 10


class Hosts(NamedTuple):
    """The labels that the steps read, as codes by row."""

    receivers: np.ndarray | None = None
    sources: np.ndarray | None = None
    undirected: bool = False


def hosts_of_selector(step: Any, X: Any, labels: dict[str, np.ndarray], known: Hosts) -> Hosts:
    """The hosts as a selector reads them, filled up with those `known` from earlier steps."""
    table = read_fit(None, X, metadata={"block": step.block, "source": step.source}, use={})
    own = label_arguments(step, labels, set(labels))
    if step.source is not None and "sources" in labels:
        own["sources"] = labels["sources"]  # to be checked against the column
    hosts = read_hosts(table, own, getattr(step, "directed", "auto"))
    if hosts.receivers is None:
        return known
    if hosts.sources is None and known.receivers is not None and known.sources is not None:
        return known if _same_partition(hosts.receivers, known.receivers) else hosts
    return hosts


def hosts_of_lookup(step: Any, X: Any) -> Hosts:
    """The hosts as a PairFeatures step reads them."""
    table = read_fit(None, X, metadata={"block": step.receiver, "source": step.source}, use={})
    if any(column.isna().any() for column in table.metadata.values()):
        raise ValueError("Some rows have no receiver or no source. Drop them, or give them labels.")
    return read_hosts(table, {}, "auto", two_populations=step.source_hosts is not None)


def read_hosts(
    table: Table, labels: dict[str, np.ndarray], directed: Any, two_populations: bool = False
) -> Hosts:
    receivers = read_row_labels(table, "block", labels.get("groups"), "groups")
    sources = read_row_labels(table, "source", labels.get("sources"), "sources")
    if receivers is None or sources is None:
        return Hosts(None if receivers is None else receivers[0])
    if two_populations:
        return Hosts(receivers[0], sources[0] + len(receivers[1]))
    source_codes = KnownLabels(receivers[1]).find(sources[1])
    is_new = source_codes < 0
    source_codes[is_new] = len(receivers[1]) + np.arange(is_new.sum())
    pairs = receivers[0], source_codes[sources[0]]
    return Hosts(*pairs, listed_once(*pairs) if directed == "auto" else not directed)


def choose_resampler(
    resample: str, units: np.ndarray | None, hosts: Hosts, n_rows: int
) -> tuple[str, BlockResampler | HostResampler]:
    """Settle ``resample="auto"``. `units` are the codes of the groups argument."""
    receivers, sources, undirected = hosts
    if receivers is None:
        if resample != "auto":
            raise ValueError(
                f"resample={resample!r} needs each row's receiver: pass groups, or name its "
                "column in the selector's block."
            )
        return "rows", BlockResampler(np.arange(n_rows), np.arange(n_rows), None)
    if units is None:
        units = receivers
    by_receiver = _same_partition(units, receivers)
    if resample == "hosts" or (resample == "auto" and undirected and by_receiver):
        if sources is None:
            raise ValueError(
                "resample='hosts' needs each row's source: pass sources, or name its column in "
                "the selector's source."
            )
        if not by_receiver:
            raise ValueError("resample='hosts' draws hosts, not groups. Leave groups unset.")
        return "hosts", HostResampler(receivers, sources)
    if undirected and sources is not None and not hosts_lie_inside(units, receivers, sources):
        raise ValueError(
            "The pairs are undirected, so a host's pairs lie in many blocks, which cannot be "
            "drawn apart. Use resample='hosts' without groups. If the pairs do have a direction, "
            "give the selector directed=True."
        )
    return "blocks", BlockResampler(units, receivers, sources)


def _same_partition(first: np.ndarray, second: np.ndarray) -> bool:
    return determines(first, second) and determines(second, first)


def check_enough(resampler: BlockResampler | HostResampler, what: str, y: np.ndarray) -> None:
    if resampler.n_units < 2:
        raise ValueError(f"The bootstrap needs at least two {what} to draw from.")
    n_informative = resampler.n_informative(y)
    if n_informative < FEW_UNITS:
        warn(
            f"Only {n_informative} of the {what} hold a non-zero. With fewer than {FEW_UNITS}, the "
            "intervals may be too narrow and the optimism too small.",
            FewGroupsWarning,
        )
