"""The blocks of the user's rows, checked, and what the shares of each add up to."""

from typing import Any

import numpy as np
import pandas as pd

from ..._input.table import Table
from ..._input.vectors import read_row_labels
from ..inputs import ROUNDING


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


def composition(shares: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The shares, and by row its block's remainder ("rest") and 1 / its non-zeros ("portion").

    Shares whose sum is 1 but for rounding are made to sum to 1 exactly.
    """
    sums = np.bincount(blocks, shares)
    is_complete = sums >= 1 - ROUNDING
    rests = np.where(is_complete | (sums == 0), 0.0, 1 - sums)
    portions = 1 / np.maximum(np.bincount(blocks, shares > 0), 1)
    exact = shares / np.where(is_complete, sums, 1.0)[blocks]
    return exact, {"rest": rests[blocks], "portion": portions[blocks]}
