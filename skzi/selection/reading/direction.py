"""Whether pairs have a direction.

A distance matrix's triangle and a table in which only earlier hosts infect later ones list the
same pairs. Reading them as undirected is right for any symmetric factor, whatever the response.
It is wrong for a factor that tells the source from the receiver, so such factors are looked for.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._input.columns import Column
from ..by_group import group_means, group_sums, leaders
from .hosts import find_regions

_MIN_HOSTS = 10
_MAX_LEVELS = 25
# The gap between a host's values in its two roles must explain this share of the factor's
# variance, and be this many times as large as chance makes it.
_MIN_SHARE = 0.3
_MIN_RATIO = 4.5
# Both bars are halved if the hosts of one side alone explain this share.
_ONE_SIDED_SHARE = 0.55
_MAX_SMOOTHNESS = 0.45


def is_listed_once(receivers: np.ndarray, sources: np.ndarray) -> bool:
    """Whether most hosts have both roles, and yet no pair is listed both ways."""
    n_hosts = max(receivers.max(), sources.max()) + 1
    receives = np.bincount(receivers, minlength=n_hosts) > 0
    sends = np.bincount(sources, minlength=n_hosts) > 0
    if 2 * np.count_nonzero(receives & sends) < max(receives.sum(), sends.sum()):
        return False
    forward, backward = receivers < sources, receivers > sources
    there = receivers[forward] * n_hosts + sources[forward]
    back = sources[backward] * n_hosts + receivers[backward]
    return bool((forward | backward).any() and not np.isin(there, back).any())


def merge_directions(
    receivers: np.ndarray,
    sources: np.ndarray,
    labels: tuple[Any, ...],
    y: np.ndarray,
    columns: Sequence[Column],
) -> np.ndarray:
    """The rows that list a pair a second time. Raise if a pair's two rows disagree."""
    cells = np.minimum(receivers, sources) * len(labels) + np.maximum(receivers, sources)
    order = np.lexsort((receivers, cells))
    repeated = np.flatnonzero(np.diff(cells[order]) == 0)
    first, second = order[repeated], order[repeated + 1]
    named = [("y", y), *((f"column {column.name!r}", column.values) for column in columns)]
    for name, values in named:
        agree = np.isclose(values[first], values[second], rtol=1e-9, atol=0, equal_nan=True)
        if not agree.all():
            row = first[agree.argmin()]
            raise ValueError(
                f"With directed=False, ({labels[receivers[row]]!r}, {labels[sources[row]]!r}) and "
                f"its reverse are one pair, but {name} differs between them. Combine the two "
                "rows, or use directed=True."
            )
    return second


def shows_direction(column: Column, receivers: np.ndarray, sources: np.ndarray) -> bool:
    """Whether a factor on pairs that are listed once clearly tells the two roles apart."""
    known = ~column.missing
    values = column.values
    if not known.all():
        values, receivers, sources = values[known], receivers[known], sources[known]
    if len(values) < 2:
        return False
    if _is_attribute(values, sources) or _is_attribute(values, receivers):
        return True
    if not column.is_categorical:
        return _roles_differ(values, receivers, sources)
    levels = np.argsort(-np.bincount(values), kind="stable")[:_MAX_LEVELS]
    return any(_roles_differ(1.0 * (values == level), receivers, sources) for level in levels)


def _is_attribute(values: np.ndarray, hosts: np.ndarray) -> bool:
    """Whether the values belong to the hosts on this side, and are not just in their order."""
    if (values != values[leaders(hosts)]).any():
        return False
    _, rows, degrees = np.unique(hosts, return_index=True, return_counts=True)
    if 2 * len(rows) > len(values):
        return False
    # The larger of two attributes also belongs to one side, if the hosts are sorted by it.
    steps = np.diff(values[rows[np.argsort(degrees, kind="stable")]])
    return bool((steps > 0).any() and (steps < 0).any())


def _roles_differ(values: np.ndarray, receivers: np.ndarray, sources: np.ndarray) -> bool:
    """Whether a host's mean as a source differs from its mean as a receiver, host by host."""
    n_hosts = max(receivers.max(), sources.max()) + 1
    received = np.bincount(receivers, minlength=n_hosts)
    sent = np.bincount(sources, minlength=n_hosts)
    hosts = np.flatnonzero((received > 0) & (sent > 0))
    values = values / (np.abs(values).max() or 1)
    if len(hosts) < _MIN_HOSTS or not (variance := values.var()):
        return False
    hosts = hosts[np.argsort((sent - received)[hosts], kind="stable")]
    sent, received = sent[hosts], received[hosts]
    gaps = group_sums(values, sources, n_hosts)[hosts] / sent
    gaps -= group_sums(values, receivers, n_hosts)[hosts] / received
    gaps /= np.sqrt(variance * (1 / sent + 1 / received))
    total = gaps @ gaps
    bar = max(_MIN_RATIO * len(hosts), len(hosts) + _MIN_SHARE * len(values))
    if total < bar / 2:
        return False
    unexplained = min(np.var(values - group_means(values, h)[h]) for h in (receivers, sources))
    if total < bar and unexplained > (1 - _ONE_SIDED_SHARE) * variance:
        return False
    # A distance between hosts that are sorted by place has gaps too, but they follow the order.
    is_rough = gaps[1:] @ gaps[:-1] < _MAX_SMOOTHNESS * total
    return bool(is_rough and not _marks_groups(values, receivers, sources))


def _marks_groups(values: np.ndarray, receivers: np.ndarray, sources: np.ndarray) -> bool:
    """Whether the lowest or the highest value means that two hosts are in the same group."""
    for value in (values.min(), values.max()):
        marked = values == value
        # A marked pair links its hosts, and any other pair links a host to itself.
        groups = find_regions(
            np.r_[receivers, sources], np.r_[np.where(marked, sources, receivers), sources]
        )
        if marked.sum() > 1 and np.array_equal(groups[receivers] == groups[sources], marked):
            return True
    return False
