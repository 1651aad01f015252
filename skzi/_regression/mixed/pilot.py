"""A subsample of whole groups, whose fit starts that of large data close to the maximum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..basis import Piece
from ..blocks import Block, Data
from ..law import Law, Outcomes
from .rows import Term

LEAST_ROWS = 20_000
# One level in this many is kept, of a grouping that has at least LEAST_LEVELS.
STRIDE = 13
LEAST_LEVELS = 400


def subsample(law: Law, data: Data, terms: Sequence[Term]) -> tuple[Data, list[Term]] | None:
    """Data in the same standardised units, and their terms; None if a pilot would not pay."""
    large = [term for term in terms if term.n_levels >= LEAST_LEVELS]
    pieces = data.blocks[0].pieces.values()
    if (
        data.n_rows < LEAST_ROWS
        or not large
        or data.n_levels
        or not all(isinstance(piece.matrix, np.ndarray) for piece in pieces)
    ):
        return None
    # Among nested groupings, only the outermost keeps the groups of all whole.
    kept = min(large, key=lambda term: term.n_levels).codes % STRIDE == 0
    by_kind: dict[int, list[Block]] = {}
    for block in data.blocks:
        if kept[block.rows].any():
            by_kind.setdefault(int(law.kinds(block.y.values[:1])[0]), []).append(block)
    blocks = [
        _joined(same[start : start + STRIDE], kept)
        for same in by_kind.values()
        for start in range(0, len(same), STRIDE)
    ]
    if not blocks:
        return None
    total = float(sum(block.weights.sum() for block in blocks))
    n_rows = sum(len(block.rows) for block in blocks)
    few = replace(data, blocks=blocks, total_weight=total, n_rows=n_rows)
    lacks_levels = law.n_cutpoints and len(np.unique(few.y)) <= law.n_cutpoints
    if lacks_levels or law.forced_boundary(few.y) is not None:
        return None
    return few, [_renumbered(term, kept) for term in terms]


def _joined(blocks: list[Block], kept: np.ndarray) -> Block:
    chosen = [np.flatnonzero(kept[block.rows]) for block in blocks]

    def join(arrays: list[np.ndarray]) -> np.ndarray:
        pairs = zip(arrays, chosen, strict=True)
        return np.concatenate([array.take(rows, axis=-1) for array, rows in pairs], axis=-1)

    first = blocks[0]
    return Block(
        join([block.rows for block in blocks]),
        Outcomes(join([block.y.values for block in blocks])),
        join([block.weights for block in blocks]),
        {name: Piece(join([b.pieces[name].matrix for b in blocks])) for name in first.pieces},
        {name: join([block.offsets[name] for block in blocks]) for name in first.offsets},
        {name: join([block.known[name] for block in blocks]) for name in first.known},
        None,
    )


def _renumbered(term: Term, kept: np.ndarray) -> Term:
    """The term without the levels that the kept rows lack."""
    present = np.bincount(term.codes[kept], minlength=term.n_levels) > 0
    return replace(term, n_levels=int(present.sum()), codes=(np.cumsum(present) - 1)[term.codes])
