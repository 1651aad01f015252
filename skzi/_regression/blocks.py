"""The training data as the solver wants it: cut into blocks of rows of one kind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .basis import Basis, Piece, standardise, stays_sparse
from .law import Law, Outcomes, at_rows
from .levels import shared_levels
from .sample import Sample

# A block's design and working vectors stay in the processor's cache.
BLOCK_ROWS = 8192
SPARSE_BLOCK_ROWS = 65536


@dataclass(frozen=True)
class Block:
    """Rows to which one formula of the law applies."""

    rows: np.ndarray  # positions in the sample
    y: Outcomes
    weights: np.ndarray
    pieces: dict[str, Piece]
    offsets: dict[str, np.ndarray]
    known: dict[str, np.ndarray]
    codes: np.ndarray | None  # each row's level, if the data have levels


@dataclass(frozen=True)
class Data:
    """The blocks, and what is needed to return to the user's units."""

    blocks: list[Block]
    bases: dict[str, Basis]
    n_levels: int  # of the one factor whose dummies are eliminated first
    total_weight: float
    n_rows: int

    @property
    def unit(self) -> float:
        """The weight that tolerances take for one observation: 1, unless weights are extreme."""
        mean = self.total_weight / self.n_rows
        return max(min(mean, 1.0), 1e-3 * mean)

    @property
    def y(self) -> np.ndarray:
        return np.concatenate([block.y.values for block in self.blocks])

    @property
    def weights(self) -> np.ndarray:
        return np.concatenate([block.weights for block in self.blocks])

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate([block.rows for block in self.blocks])


def prepare(sample: Sample, law: Law, penalised: bool = False) -> Data:
    """Arrange the rows that carry information, for this law or any at its boundaries."""
    parts, used = sample.rows.parts, sample.informative()
    levels = shared_levels(parts, at_least=law.n_cutpoints)
    factor = next(iter(levels.values()), None)
    size = BLOCK_ROWS
    if any(stays_sparse(part.matrix) for part in parts.values()):
        size = SPARSE_BLOCK_ROWS
    # Each block pays once for every cutpoint, so many cutpoints call for long blocks.
    cuts = _cut(np.where(used, law.kinds(sample.y), -1), max(size, 8 * law.n_cutpoints))
    weights = [sample.weights[rows] for rows in cuts]
    total = float(sum(values.sum() for values in weights))
    shares = [values / total for values in weights]
    done: dict[tuple[int, bool], tuple[Basis, list[Piece]]] = {}
    bases, pieces = {}, {}
    for name, part in parts.items():
        key = id(part.matrix), part.intercept
        if key not in done:
            absorbed = name == "mean" and law.n_cutpoints > 0
            done[key] = standardise(part, levels.get(name), cuts, shares, penalised, absorbed)
        bases[name], pieces[name] = done[key]
    offsets = {name: part.offset for name, part in parts.items() if part.offset is not None}
    blocks = [
        Block(
            rows,
            Outcomes(sample.y[rows]),
            weights[i],
            {name: pieces[name][i] for name in parts},
            at_rows(offsets, rows),
            at_rows(sample.rows.known, rows),
            None if factor is None else factor.codes[rows],
        )
        for i, rows in enumerate(cuts)
    ]
    return Data(blocks, bases, factor.size if factor else 0, total, sum(map(len, cuts)))


def _cut(kinds: np.ndarray, size: int) -> list[np.ndarray]:
    """The positions of each kind of row, in runs of at most `size`; kind -1 is left out."""
    by_kind = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
    return [rows[i : i + size] for rows in by_kind for i in range(0, len(rows), size)]


def thinned(data: Data, law: Law, stride: int) -> Data:
    """Every `stride`-th row of dense data without levels, in the same standardised units."""
    by_kind: dict[int, list[Block]] = {}
    for block in data.blocks:
        by_kind.setdefault(int(law.kinds(block.y.values[:1])[0]), []).append(block)
    blocks = [
        _joined(same[i : i + stride], stride)
        for same in by_kind.values()
        for i in range(0, len(same), stride)
    ]
    total = float(sum(block.weights.sum() for block in blocks))
    n_rows = sum(len(block.rows) for block in blocks)
    return replace(data, blocks=blocks, total_weight=total, n_rows=n_rows)


def _joined(blocks: list[Block], stride: int) -> Block:
    def join(arrays: Any) -> np.ndarray:
        return np.concatenate([array[..., ::stride] for array in arrays], axis=-1)

    first = blocks[0]
    by_identity = {
        id(piece): Piece(join(block.pieces[name].matrix for block in blocks))
        for name, piece in first.pieces.items()
    }
    return Block(
        join(block.rows for block in blocks),
        Outcomes(join(block.y.values for block in blocks)),
        join(block.weights for block in blocks),
        {name: by_identity[id(piece)] for name, piece in first.pieces.items()},
        {name: join(block.offsets[name] for block in blocks) for name in first.offsets},
        {name: join(block.known[name] for block in blocks) for name in first.known},
        None,
    )
