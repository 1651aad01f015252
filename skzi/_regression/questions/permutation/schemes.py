"""What a permutation may move: rows or whole groups, freely or within coarser groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from ...._runtime.limits import MAX_BOOTSTRAP_ROWS
from ...training.problem import Problem

# The sums of strata can tell the variance of a statistic if they are this many,
_FEW_STRATA = 12
# and so many more for each tested column.
_STRATA_PER_COLUMN = 3
# Beyond this many they are joined, as each costs a pass over all draws and responses.
_MOST_BUNDLES = 48


class Groups(NamedTuple):
    """Rows that are not independent of each other."""

    name: str  # for the caption
    codes: np.ndarray  # by row of the problem
    slopes: frozenset[int] = frozenset()  # the columns of X whose effects vary between the groups


@dataclass(frozen=True)
class Scheme:
    """The units that move are rows or whole groups. They are numbered stratum by stratum."""

    description: str
    rows: np.ndarray  # of the problem; a weighted row stands here as often as it occurred
    units: np.ndarray  # by entry of `rows`
    strata: np.ndarray | None = None  # by unit; a unit stays within its stratum
    flips: np.ndarray | None = None  # by unit; in place of moving, these groups change their sign
    groups: Groups | None = None  # those that are the units
    obstacle: str = ""  # why no draw gives a valid test, if none does

    @cached_property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        """By unit, along the last axis."""
        if self.groups is None:
            return by_row[..., self.rows]
        return sums_by(self.units, by_row[..., self.rows])

    def means(self, by_row: np.ndarray) -> np.ndarray:
        return self.sums(by_row) / np.bincount(self.units)

    def totals(self, by_unit: np.ndarray) -> np.ndarray:
        """For each unit, the sum over its stratum; without strata, over all."""
        if self.strata is None:
            return np.broadcast_to(by_unit.sum(axis=-1, keepdims=True), by_unit.shape)
        return sums_by(self.strata, by_unit)[..., self.strata]

    def draw(self, rng: np.random.Generator, n_draws: int, columns: list[np.ndarray]) -> list:
        """Each array of columns by units, under the same draws: as columns by draws by units."""
        if self.flips is not None:
            signs = rng.choice([-1.0, 1.0], (n_draws, self.flips.max() + 1))[:, self.flips]
            return [each[:, None, :] * signs for each in columns]
        if self.strata is None:
            order = np.tile(np.arange(self.n_units), (n_draws, 1))
            rng.permuted(order, axis=1, out=order)
        else:
            order = np.argsort(rng.random((n_draws, self.n_units)) + self.strata, axis=1)
        return [each.take(order, axis=1) for each in columns]

    def within(self, by_row: np.ndarray) -> np.ndarray:
        """Columns by rows of the problem, less the means of their strata."""
        centred, strata = np.array(by_row), np.asarray(self.strata)[self.units]
        centred[:, self.rows] -= (sums_by(strata, by_row[:, self.rows]) / np.bincount(strata))[
            :, strata
        ]
        return centred

    def varying_strata(self, columns: np.ndarray) -> np.ndarray:
        """The codes of the strata in which some columns by units vary."""
        strata = np.zeros(self.n_units, dtype=np.intp) if self.strata is None else self.strata
        firsts = np.flatnonzero(np.diff(strata, prepend=-1))
        return np.unique(strata[(columns != columns[:, firsts[strata]]).any(axis=0)])

    def bundles(self, columns: np.ndarray) -> list[slice]:
        """Runs of whole strata, whose sums show how much a statistic varies; or none if too few.

        `columns` are the tested ones by units. A permutation takes a stratum's units to be
        exchangeable. With such sums it also holds where they follow each other in time.
        """
        if self.strata is None:
            return []
        if self.flips is not None:
            firsts = np.flatnonzero(np.diff(self.flips, prepend=-1))
        else:
            firsts = np.searchsorted(self.strata, self.varying_strata(columns))
            if len(firsts) < _FEW_STRATA + _STRATA_PER_COLUMN * len(columns):
                return []
        runs = np.array_split(firsts, min(len(firsts), _MOST_BUNDLES))
        starts = [0, *(run[0] for run in runs[1:])]
        return list(map(slice, starts, [*starts[1:], self.n_units]))

    def least_pvalue(self, columns: np.ndarray) -> float:
        """One over the number of ways in which the draws can arrange some columns by units."""
        if self.flips is not None:
            is_moved = np.abs(columns).sum(axis=0) > 0
            return 0.5 ** (len(np.unique(self.flips[is_moved])) - 1)
        strata = np.zeros(self.n_units) if self.strata is None else self.strata
        alike = np.unique(np.vstack([strata, columns]), axis=1, return_counts=True)[1]
        sizes = np.unique(strata, return_counts=True)[1]
        return float(np.exp(special.gammaln(alike + 1).sum() - special.gammaln(sizes + 1).sum()))


def sums_by(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sums along the last axis, for each code."""
    size = len(codes)
    members = sparse.csc_array((np.ones(size), codes, np.arange(size + 1)))
    return (members @ values.reshape(-1, size).T).T.reshape(*values.shape[:-1], members.shape[0])


def groups_of(
    problem: Problem, names: Sequence[str], given: np.ndarray | None, cluster: str
) -> list[Groups]:
    """Any groups that the user gave, and the model's random effects, clusters and blocks."""
    found = [] if given is None else [Groups("groups", given)]
    for (_, term), rows in zip(problem.random, problem.rows.random, strict=True):
        slopes = frozenset(j for group in term.design.groups(names) for j in group.sources)
        found.append(Groups(f"groups of {term.name!r}", rows.codes, slopes))
    if problem.clusters is not None:
        found.append(Groups(cluster, problem.clusters))
    if problem.blocks is not None:
        found.append(Groups("blocks", problem.blocks))
    return found


def choose_scheme(
    problem: Problem, groupings: Sequence[Groups], columns: np.ndarray, sources: frozenset[int]
) -> Scheme:
    """For a term with these columns by rows, which are made from the `sources` in X.

    The units are the largest groups in which the term is constant, or else the rows. They move
    within the smallest groups that hold them whole.
    """
    rows = _rows_as_they_occurred(problem)
    if not groupings:
        return Scheme("permuting rows", rows, np.arange(len(rows)))
    values = np.unique(columns[:, rows], axis=1, return_inverse=True)[1].ravel()
    by_size = sorted(groupings, key=lambda each: len(np.unique(each.codes[rows])))
    constant = [each for each in by_size if _lie_within(each.codes[rows], values)]
    varying = [each for each in by_size if not _lie_within(each.codes[rows], values)]
    whole = constant[0] if constant else None
    units = np.arange(len(rows)) if whole is None else whole.codes[rows]
    moved = "rows" if whole is None else f"whole {whole.name}"
    coarser = [each for each in varying if _lie_within(units, each.codes[rows])]

    # If each group has a slope of its own, only the signs of whole groups are left to chance.
    flipped = None
    if sloped := [each for each in varying if each.slopes & sources]:
        flipped = sloped[0].codes
        if not all(
            _lie_within(fine, flipped[rows]) for fine in (units, *(s.codes[rows] for s in sloped))
        ):
            obstacle = "it has a random slope on a crossed grouping, which no draw can move"
            return Scheme(
                f"permuting {moved}", rows, _codes(units), groups=whole, obstacle=obstacle
            )
        coarser = [each for each in coarser if _lie_within(each.codes[rows], flipped[rows])]
    if not coarser:
        return Scheme(f"permuting {moved}", rows, _codes(units), groups=whole)

    finest = min(coarser, key=lambda each: -len(np.unique(each.codes[rows])))
    order = np.lexsort([finest.codes[rows], *([] if flipped is None else [flipped[rows]])])
    rows, units = rows[order], _codes(units[order])
    firsts = rows[np.unique(units, return_index=True)[1]]
    strata = _codes(finest.codes[firsts])
    if flipped is None:
        return Scheme(f"permuting {moved} within {finest.name}", rows, units, strata, None, whole)
    description = f"changing the signs of whole {sloped[0].name}"
    return Scheme(description, rows, units, strata, _codes(flipped[firsts]), whole)


def _rows_as_they_occurred(problem: Problem) -> np.ndarray:
    used, weights = problem.informative(), problem.weights
    if problem.squared_weights is not None:
        raise ValueError(
            "Rows that were sampled with unequal chances cannot be permuted, so test='permutation' "
            "does not go with weight_type='sampling'. Use test='wald'."
        )
    if (weights != np.floor(weights)).any() or weights.sum() > MAX_BOOTSTRAP_ROWS:
        raise ValueError(
            "test='permutation' writes out each row as often as sample_weight says, so the weights "
            f"must be whole numbers that add up to at most {MAX_BOOTSTRAP_ROWS:,}."
        )
    if problem.blocks is not None and (weights > 1).any():
        raise ValueError("test='permutation' takes no weights of blocks. Write out the repeats.")
    return np.repeat(np.arange(len(weights)), (weights * used).astype(np.intp))


def _codes(labels: np.ndarray) -> np.ndarray:
    """0, 1, ... in the order of appearance."""
    return pd.factorize(labels)[0]


def _lie_within(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Whether entries with the same code in `fine` have the same in `coarse`."""
    seen = np.empty(fine.max() + 1, dtype=np.intp)
    seen[fine] = coarse
    return bool((seen[fine] == coarse).all())
