"""How the random effects are numbered, and which of them each row uses.

Every row uses the same number of effects, one in each *slot*: a term with an intercept and a
slope fills two slots. Λ is a block-diagonal matrix over the slots, with a lower triangle for each
term, and its free entries are the variance parameters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._runtime.limits import MAX_CROSSED_EFFECTS, check_stored
from ..solve.batches import Data
from ..training.problem import RandomRows
from .precision import Pattern


@dataclass(frozen=True)
class Slots:
    """The effects of one batch of rows."""

    effects: np.ndarray  # slots by rows: positions in v
    entries: np.ndarray  # slots by slots by rows: positions in the precision matrix
    covariates: np.ndarray  # slots by rows, standardised


class Structure:
    """The numbering for some terms on the rows of `data`; `to_user` is found unless given."""

    def __init__(
        self, terms: Sequence[RandomRows], data: Data, to_user: np.ndarray | None = None
    ) -> None:
        self.terms = tuple(terms)
        self.parts = tuple(dict.fromkeys(term.part for term in terms))
        self.part_of = [self.parts.index(t.part) for t in terms for _ in range(t.width)]
        ends = np.cumsum([term.width for term in terms], dtype=int)
        self.slots_of = [slice(end - t.width, end) for t, end in zip(terms, ends, strict=True)]
        # For each variance parameter, its row and its column in Λ.
        self.free = [
            (row, column)
            for slots in self.slots_of
            for column in range(slots.start, slots.stop)
            for row in range(column, slots.stop)
        ]
        rows, n_slots = data.rows, len(self.part_of)
        codes = [term.codes[rows] for term in terms]
        self.seen = [
            np.bincount(c, minlength=t.n_levels) > 0 for c, t in zip(codes, terms, strict=True)
        ]
        self.firsts, size, n_leading = _number(terms, codes)
        effects = np.empty((n_slots, len(rows)), dtype=np.uint32)
        covariates = np.empty((n_slots, len(rows)))
        self.to_user = np.zeros((n_slots, n_slots))  # from standardised effects
        shares = data.weights / data.total_weight
        for number, (term, slots) in enumerate(zip(terms, self.slots_of, strict=True)):
            effects[slots] = self.positions(number).T[:, codes[number]]
            values = term.covariates[:, rows]
            given = None if to_user is None else to_user[slots, slots]
            self.to_user[slots, slots] = _whitening(values, shares) if given is None else given
            covariates[slots] = self.to_user[slots, slots].T @ values
        self.pattern, entries = _pattern(effects, size, n_leading)
        self.tries_iterating = self.pattern.has_wide_tail  # until conjugate gradients fail once
        cuts = np.cumsum([0, *(len(batch.rows) for batch in data.batches)])
        self.batches = [
            Slots(*(each[..., start:end].copy() for each in (effects, entries, covariates)))
            for start, end in zip(cuts[:-1], cuts[1:], strict=True)
        ]

    def positions(self, number: int) -> np.ndarray:
        """Levels by effects: where one term lies in v."""
        term = self.terms[number]
        return self.firsts[number][:, None] + np.arange(term.width)

    def root(self, params: np.ndarray) -> np.ndarray:
        """Λ, from an array whose first axis ends with the variance parameters."""
        root = np.zeros((len(self.part_of), len(self.part_of), *params.shape[1:]))
        for place, value in zip(self.free, params[len(params) - len(self.free) :], strict=True):
            root[place] = value
        return root

    def with_spread(self, fixed: np.ndarray, spread: float) -> np.ndarray:
        """Parameters under which each term has independent effects, and adds this spread."""
        widths = np.array([term.width for term in self.terms for _ in range(term.width)])
        return np.append(fixed, self.free_entries(np.diag(spread / np.sqrt(widths))))

    def free_entries(self, root: np.ndarray) -> np.ndarray:
        """The inverse of `root`."""
        return np.array([root[place] for place in self.free])


def is_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each level of `inner` lies within one level of `outer`."""
    parents = np.zeros(inner.max() + 1, dtype=outer.dtype)
    parents[inner] = outer
    return bool((parents[inner] == outer).all())


def same_groups(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two groupings differ in their codes at most."""
    return is_nested(one, other) and is_nested(other, one)


def _number(
    terms: Sequence[RandomRows], codes: list[np.ndarray]
) -> tuple[list[np.ndarray], int, int]:
    """Each term's first effect in each level, the number of effects, and of the leading ones.

    The term with most effects leads, together with all that form one chain of nested groupings
    with it, innermost first. Eliminating those fills in nothing but the dense tail of the others.
    """
    chain: list[int] = []
    crossed: list[int] = []
    for number in sorted(range(len(terms)), key=lambda k: -terms[k].n_levels * terms[k].width):
        own = codes[number]
        fits = all(is_nested(codes[k], own) or is_nested(own, codes[k]) for k in chain)
        (chain if fits else crossed).append(number)
    chain.sort(key=lambda k: -np.count_nonzero(np.bincount(codes[k])))
    firsts, size = [np.empty(0, dtype=int)] * len(terms), 0
    for number in chain + crossed:
        term = terms[number]
        firsts[number] = size + term.width * np.arange(term.n_levels)
        size += term.width * term.n_levels
    n_crossed = sum(terms[k].width * terms[k].n_levels for k in crossed)
    if n_crossed > MAX_CROSSED_EFFECTS:
        names = ", ".join(dict.fromkeys(repr(terms[k].name) for k in crossed))
        raise ValueError(
            f"The groupings that are crossed with {terms[chain[0]].name!r} ({names}) have "
            f"{n_crossed} random effects; the limit is {MAX_CROSSED_EFFECTS}. Merge levels, or "
            "drop a term. The largest grouping, and those nested with it, may have any size."
        )
    n_variances = sum(math.comb(term.width + 1, 2) for term in terms)
    check_stored(
        n_variances * math.comb(n_crossed + 1, 2),
        f"The errors of {n_variances} variances and covariances, with {n_crossed} random effects "
        "in groupings that are crossed with the largest,",
        "Merge levels, drop slopes, or make them independent with ||.",
    )
    return firsts, size, size - n_crossed


def _whitening(covariates: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """T such that the covariates T'z are uncorrelated and have a mean square of 1."""
    if len(covariates) == 1:
        return np.array([[(covariates[0] ** 2 @ shares) ** -0.5]])
    triangle = np.asarray(np.linalg.qr((covariates * np.sqrt(shares)).T, mode="r"))
    return np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None])


def _pattern(effects: np.ndarray, size: int, n_leading: int) -> tuple[Pattern, np.ndarray]:
    """The pattern of the precision matrix, and each row's entries in it."""
    n_slots, n_rows = effects.shape
    keys, found = [np.arange(size) * (size + 1)], {}
    for one in range(n_slots):
        for other in range(one):
            low = np.minimum(effects[one], effects[other]).astype(np.int64)
            high = np.maximum(effects[one], effects[other])
            found[one, other] = pd.factorize(low * size + high)
            keys.append(found[one, other][1])
    ordered = np.sort(np.concatenate(keys))
    columns, rows = np.divmod(ordered, max(size, 1))
    pattern = Pattern(np.searchsorted(columns, np.arange(size + 1)), rows, n_leading)
    entries = np.empty((n_slots, n_slots, n_rows), dtype=np.uint32)
    for one in range(n_slots):
        entries[one, one] = pattern.diagonal[effects[one]]
    for (one, other), (codes, distinct) in found.items():
        entries[one, other] = entries[other, one] = np.searchsorted(ordered, distinct)[codes]
    return pattern, entries
