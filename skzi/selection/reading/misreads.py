"""Warnings for tables of pairs that seem to be laid out in another way than was meant."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ..._input.columns import Column
from ..._runtime.messages import warn
from ...exceptions import MisreadInputWarning
from .direction import is_listed_once
from .hosts import find_regions
from .layout import Layout

ADD_ZEROS = (
    "If the table lists only the non-zero pairs, add the zeros with "
    "skzi.preprocessing.complete_pairs."
)

_SOURCE_WORDS = {"source", "src", "from", "sender", "donor", "origin", "infector"}
_LABEL_WORDS = {"id", "label", "name", "code", "host"}
# A treatment also occurs once in each block, but seldom has this many levels.
_MANY_LEVELS = 10
# Folds of a complete table keep at least half of the pairs.
_EDGE_LIST_SHARE = 0.45
_LONE_BLOCKS = 0.1


def warn_if_source_is_a_factor(
    columns: Sequence[Column], declared: Collection[int], layout: Layout
) -> None:
    """`declared` holds the positions of the columns that the user named as categorical."""
    if layout.scheme not in ("within", "sources"):
        return
    for column in columns:
        if column.position in declared:
            continue
        if layout.sources is None and _could_be_sources(column, layout):
            warn(
                f"Column {column.name!r} has each of its labels at most once in a block, as the "
                "source of a pair does, and is being tested as a factor. If it is the source, "
                f"pass source={column.name!r}: the test then allows for sources that all "
                "receivers favour. If it is a factor, list it in categorical_features.",
                MisreadInputWarning,
            )
        elif layout.sources is not None and _repeats_sources(column, layout.sources, layout):
            warn(
                f"Column {column.name!r} holds the sources' labels, and is being tested as a "
                f"factor. Pass source={column.name!r} in place of the sources, or drop the column.",
                MisreadInputWarning,
            )


def _could_be_sources(column: Column, layout: Layout) -> bool:
    values = column.values
    if column.is_categorical:
        codes, labels = values, column.levels or ()
    elif values[0] % 1 == 0 and np.array_equal(values, np.round(values)):
        distinct, codes = np.unique(values, return_inverse=True)
        labels = tuple(distinct.tolist())
    else:
        return False
    n_rows, n_labels = len(codes), len(labels)
    if n_labels < 3 or 2 * n_labels > n_rows or 2 * len(layout.labels) > n_rows or codes.min() < 0:
        return False
    if len(np.unique(layout.blocks * n_labels + codes)) < n_rows:
        return False

    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column.name).lower()))
    if words & _SOURCE_WORDS and words <= _SOURCE_WORDS | _LABEL_WORDS:
        return True
    if column.is_categorical and n_labels >= _MANY_LEVELS:
        return True
    # Numbers could be days or doses. Hosts have the blocks' labels, and never meet themselves.
    block_of = {label: code for code, label in enumerate(layout.labels)}
    as_block = np.array([block_of.get(label, -1) for label in labels])
    return bool((as_block >= 0).mean() > 0.6 and (as_block[codes] != layout.blocks).all())


def _repeats_sources(column: Column, sources: np.ndarray, layout: Layout) -> bool:
    def label(row: int) -> object:
        value = column.values[row]
        return column.levels[value] if column.levels else float(value)

    if column.missing[0] or not label(0) == layout.labels[sources[0]] or column.missing.any():
        return False
    rows = np.unique(sources, return_index=True)[1]
    by_source = np.empty(len(layout.labels), dtype=column.values.dtype)
    by_source[sources[rows]] = column.values[rows]
    same = all(label(row) == layout.labels[sources[row]] for row in rows)
    return same and np.array_equal(by_source[sources], column.values)


def warn_if_zeros_are_left_out(y: np.ndarray, layout: Layout) -> None:
    """An edge list has no zeros, and lacks most pairs in no regular pattern."""
    if y.min() <= 0:
        return
    if layout.sources is None:
        _warn_if_shares_stand_alone(y, layout)
        return
    receivers, sources = layout.blocks[layout.order], layout.sources[layout.order]
    regions = find_regions(receivers, sources)
    hosts = np.unique(receivers), np.unique(sources)
    if np.median(np.bincount(regions[receivers])[np.unique(regions[receivers])]) < 4:
        # Hardly any pairs are linked, so these are not regions that were sampled in full.
        regions = np.zeros_like(regions)
    n_regions = regions.max() + 1
    n_receivers, n_sources = (np.bincount(regions[side], minlength=n_regions) for side in hosts)
    possible = n_receivers @ n_sources - len(np.intersect1d(*hosts))
    if layout.directed is False or is_listed_once(receivers, sources):
        possible //= 2
    if len(receivers) >= _EDGE_LIST_SHARE * possible:
        return
    # The hosts of a band may be in the order of their labels, or in that of the rows.
    by_row = pd.factorize(np.r_[layout.blocks, layout.sources])[0].reshape(2, -1)
    if not (_is_banded(receivers, sources) or _is_banded(*by_row)):
        warn(
            f"y has no zeros, and only {len(receivers) / possible:.0%} of the (receiver, source) "
            f"pairs have a row. {ADD_ZEROS} Absent pairs are taken as unknown, not as zero, so "
            "this test asks only what makes a non-zero value larger.",
            MisreadInputWarning,
        )


def _warn_if_shares_stand_alone(y: np.ndarray, layout: Layout) -> None:
    """Without sources, an edge list shows in receivers whose one row holds the whole share."""
    alone = (np.bincount(layout.blocks) == 1).mean()
    are_shares = np.allclose(np.bincount(layout.blocks, y), 1, atol=0.01)
    if layout.scheme == "within" and are_shares and alone >= _LONE_BLOCKS:
        warn(
            f"y has no zeros, and {alone:.0%} of the blocks have a single row. {ADD_ZEROS}",
            MisreadInputWarning,
        )


def _is_banded(receivers: np.ndarray, sources: np.ndarray) -> bool:
    """Whether nearly every receiver meets a run of neighbouring sources, itself aside."""
    order = np.lexsort((sources, receivers))
    receivers, sources = receivers[order], sources[order]
    inside = np.diff(receivers) == 0
    steps = np.diff(sources) - ((sources[:-1] < receivers[1:]) & (receivers[1:] < sources[1:]))
    return bool(2 * inside.sum() >= len(sources) and (steps[inside] == 1).mean() > 0.85)
