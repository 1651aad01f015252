"""The blocks of the user's rows, read and checked, and the signs that some were cut apart."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._input.table import Table
from ..._input.vectors import read_row_labels
from ..._runtime.messages import warn
from ..._runtime.saved import saved
from ...exceptions import ResponseWarning
from ..inputs import ROUNDING

_ADVICE = (
    "Missing shares look like a remainder, and a prediction depends on all rows of its block. "
    "Keep blocks whole, for example with ZeroStratifiedGroupKFold or GroupKFold."
)


def read_blocks(table: Table, groups: Any) -> dict[str, np.ndarray]:
    """By row, the "block" as a code and a hash of its "label"; without labels, a block each."""
    labelled = read_row_labels(table, "block", groups, "groups")
    if labelled is None:
        return {"block": np.arange(table.n_rows)}
    codes, labels = labelled
    hashes = pd.util.hash_array(np.array([str(label) for label in labels], dtype=object))
    # In order of appearance, so that no unused label leaves a gap.
    return {"block": pd.factorize(codes)[0], "label": hashes[codes]}


def _name_of_block(table: Table, row: int) -> str:
    if "block" not in table.metadata:
        return f"the block of row {row}"
    return f"block {str(table.metadata['block'].iloc[row])!r}"


def check_sums(shares: np.ndarray, blocks: np.ndarray, table: Table) -> None:
    """Refuse a block whose shares add up to more than the whole."""
    sums = np.bincount(blocks, shares)[blocks]
    if (excess := sums > 1 + ROUNDING).any():
        row = int(excess.argmax())
        advice = "Check the labels of the blocks, or divide y by each block's total."
        if sums.max() < 1.05:
            advice = "If the shares were rounded, divide them by their block's sum."
        raise ValueError(
            f"The shares of {_name_of_block(table, row)} sum to {sums[row]:.7g}, which is more "
            f"than 1. {advice}"
        )


def check_same_in_block(values: np.ndarray, blocks: np.ndarray, name: str, table: Table) -> None:
    """Refuse a per-row quantity that belongs to whole blocks, if it varies inside one."""
    if (differs := values != by_block(values, blocks)[blocks]).any():
        raise ValueError(
            f"{name} must be the same in all rows of a block, which is the unit of this model, "
            f"but varies in {_name_of_block(table, int(differs.argmax()))}."
        )


def by_block(values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """For each block, the value in one of its rows."""
    out = np.zeros(blocks.max() + 1, dtype=values.dtype)
    out[blocks] = values
    return out


@saved("seen_blocks")
@dataclass(frozen=True)
class SeenBlocks:
    """Blocks by the hashes of their labels, with their numbers of rows and their sums."""

    labels: np.ndarray
    sizes: np.ndarray
    sums: np.ndarray | None = None

    @classmethod
    def of(cls, known: dict[str, np.ndarray], shares: np.ndarray | None = None) -> Self:
        blocks = known["block"]
        sums = None if shares is None else np.bincount(blocks, shares)
        return cls(by_block(known["label"], blocks), np.bincount(blocks), sums)

    def warn_if_cut(self, new: Self) -> None:
        """Warn if some of the `new` blocks are pieces of these, or the rest of them."""
        _, ours, theirs = np.intersect1d(self.labels, new.labels, return_indices=True)
        cut = self.sizes[ours] != new.sizes[theirs]
        if not cut.any() and self.sums is not None and new.sums is not None:
            # Halves have equal sizes, but their sums give them away.
            before, now = self.sums[ours], new.sums[theirs]
            cut = (np.abs(before + now - 1) <= ROUNDING) & (np.abs(before - now) > ROUNDING)
            cut &= np.minimum(before, now) > ROUNDING
        if cut.any():
            warn(
                "Blocks seem to have been cut apart: some have other rows here than they had in "
                f"training. {_ADVICE} If these are new blocks, give them labels of their own.",
                ResponseWarning,
            )


def warn_of_holes(index: pd.Index | None, blocks: np.ndarray, rests: np.ndarray) -> None:
    """Warn if the row numbers of a frame show gaps inside blocks that have a remainder."""
    if index is None or index.dtype.kind not in "iu" or not index.is_unique or not rests.any():
        return
    order = np.argsort(index.to_numpy())
    steps, inside = np.diff(index.to_numpy()[order]), np.diff(blocks[order]) == 0
    # Gaps mean something only if the rows were numbered one by one, block after block.
    if np.count_nonzero(~inside) != blocks.max() or not (steps[inside] == 1).any():
        return
    if (inside & (steps > 1) & (rests[order][1:] > 0)).any():
        warn(
            "Blocks seem to have been cut apart: the index of X has gaps inside blocks whose "
            f"shares sum to less than 1. {_ADVICE} If rows were dropped on purpose, reset the "
            "index.",
            ResponseWarning,
        )
