"""The blocks of effects that quadrature takes together: those of one group, as a rule."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, product

import numpy as np
import pandas as pd

from .. import tolerances
from ..training.problem import RandomRows
from .mode import Guess
from .structure import Structure, same_groups

# The number of nodes in a block is that of one effect to the power of this.
MAX_WIDTH = 3


def allows_full_quadrature(terms: Sequence[RandomRows]) -> bool:
    """Whether all the effects of a row fit into one block."""
    is_narrow = sum(term.width for term in terms) <= MAX_WIDTH
    return is_narrow and all(same_groups(terms[0].codes, term.codes) for term in terms[1:])


class Block:
    """Some slots of one grouping. Arrays have its groups as their first axis."""

    def __init__(self, structure: Structure, slots: list[int]) -> None:
        self.slots, batches = slots, structure.batches
        codes, distinct = pd.factorize(np.concatenate([each.effects[slots[0]] for each in batches]))
        cuts = np.cumsum([each.effects.shape[1] for each in batches])[:-1]
        self.groups = np.split(codes.astype(np.uint32), cuts)  # by batch and row
        self.n_groups, self.width = len(distinct), len(slots)
        self.effects = np.empty((self.n_groups, self.width), dtype=np.intp)  # positions in v
        self.entries = np.empty((self.n_groups, self.width, self.width), dtype=np.intp)  # in H
        for groups, each in zip(self.groups, batches, strict=True):
            self.effects[groups] = each.effects[slots].T
            self.entries[groups] = each.entries[np.ix_(slots, slots)].T


def find_blocks(mode: Guess) -> list[Block]:
    """One for each grouping, but several where its parts do not interact, as in a hurdle model.

    A grouping with too many effects for one block gets a block for each.
    """
    structure = mode.joint.structure

    def belong_together(one: RandomRows, other: RandomRows) -> bool:
        return _interact(mode, one.part, other.part) and same_groups(one.codes, other.codes)

    terms = structure.terms
    sets: list[list[int]] = []  # of terms
    for number, term in enumerate(terms):
        joined = [each for each in sets if any(belong_together(terms[k], term) for k in each)]
        sets = [each for each in sets if each not in joined] + [sum(joined, [number])]
    blocks = []
    for numbers in sets:
        ranges = (structure.slots_of[number] for number in sorted(numbers))
        slots = [slot for each in ranges for slot in range(each.start, each.stop)]
        pieces = [slots] if len(slots) <= MAX_WIDTH else [[slot] for slot in slots]
        blocks += [Block(structure, piece) for piece in pieces]
    return blocks


def are_coupled(mode: Guess, blocks: list[Block]) -> bool:
    """Whether some blocks bear on each other, so that quadrature on each is not exact."""
    structure = mode.joint.structure
    parts = [{structure.parts[structure.part_of[slot]] for slot in each.slots} for each in blocks]
    pairs = (pair for one, other in combinations(parts, 2) for pair in product(one, other))
    return any(_interact(mode, *pair) for pair in pairs)


def _interact(mode: Guess, one: str, other: str) -> bool:
    """Whether the log-likelihood is more than a sum of a term for each of two parts."""
    tied = (set(pair) for _, rows in mode.by_batch for pair in rows.second)
    return one == other or {one, other} in tied


class Curvature:
    """A block's precision in each group, by its eigenvalues, and the spread of its nodes."""

    def __init__(self, block: Block, precision: np.ndarray) -> None:
        matrices = precision[block.entries]
        if block.width == 1:
            self.values, self.axes = matrices[:, 0], np.ones_like(matrices)
        else:
            self.values, self.axes = np.linalg.eigh(matrices)
        # Where a peak is flatter than the prior, its curvature overstates its width.
        self.is_flat = self.values < 1
        self.spreads = np.sqrt(np.where(self.is_flat, 2 - self.values, 1 / self.values))
        self.scale = self.with_values(self.spreads)
        self.inverse = self.with_values(1 / self.values)

    def with_values(self, values: np.ndarray) -> np.ndarray:
        """The matrices with the same axes and other eigenvalues."""
        return np.einsum("gak,gk,gbk->gab", self.axes, values, self.axes)

    def through_scale(self, slopes: np.ndarray) -> np.ndarray:
        """From a function's derivatives in `scale`, those in the precision."""
        tangents = -0.5 * np.where(self.is_flat, 1 / self.spreads, self.spreads**3)
        if self.values.shape[1] == 1:
            return slopes * tangents[:, None]
        # Between two axes, the derivative of a function of a matrix is a difference quotient.
        gaps = self.values[:, :, None] - self.values[:, None]
        rises = self.spreads[:, :, None] - self.spreads[:, None]
        is_close = np.abs(gaps) < tolerances.CLOSE_CURVATURES * np.abs(self.values[:, None])
        quotients = np.where(is_close, tangents[:, None], rises / np.where(is_close, 1, gaps))
        turned = self.axes.swapaxes(1, 2)
        return self.axes @ (quotients * (turned @ slopes @ self.axes)) @ turned


class BetweenBlocks:
    """The `Determinant` of H over those of its blocks: 1, unless the blocks bear on each other."""

    def __init__(self, mode: Guess, blocks: list[Block], curvatures: list[Curvature]) -> None:
        self.factors, self.within = mode.factors, list(zip(blocks, curvatures, strict=True))

    def log_determinant(self) -> float:
        within = sum(np.log(curvature.values).sum() for _, curvature in self.within)
        return self.factors.log_determinant() - float(within)

    @cached_property
    def inverse(self) -> np.ndarray:
        out = self.factors.inverse.copy()
        for block, curvature in self.within:
            out[block.entries] -= curvature.inverse
        return out

    def traces(self, changes: np.ndarray, n_exact: int) -> np.ndarray:
        out = self.factors.traces(changes, n_exact)
        for block, curvature in self.within:
            root = curvature.with_values(curvature.values**-0.5)
            half = np.einsum("gab,gbcj->gacj", root, changes.T[block.entries])
            whitened = np.einsum("gacj,gcd->gadj", half, root).reshape(-1, len(changes))
            out -= whitened.T @ whitened
        return out
