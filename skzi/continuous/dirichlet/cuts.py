"""Noticing blocks that were cut apart, as by a splitter that draws single rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._runtime.messages import warn
from ..._runtime.saved import saved
from ...exceptions import ResponseWarning
from ..inputs import ROUNDING
from .blocks import by_block

_ADVICE = (
    "Missing shares look like a remainder, and a prediction depends on all rows of its block. "
    "Keep blocks whole, for example with ZeroStratifiedGroupKFold or GroupKFold."
)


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
