"""Rows with their groups and the covariates of their random effects, as plain arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._input.random_terms import RandomTerm
from ..._input.table import Table
from ..sample import Rows


@dataclass(frozen=True)
class Term:
    """One random term on some rows."""

    part: str
    name: str  # of its grouping
    n_levels: int
    codes: np.ndarray  # by row; -1 where the effects are not known
    covariates: np.ndarray  # effects by rows, with a row of ones for an intercept

    @property
    def width(self) -> int:
        return len(self.covariates)


@dataclass(frozen=True)
class MixedRows(Rows):
    """`Rows` with random terms."""

    terms: tuple[Term, ...] = ()

    def take(self, rows: Any) -> Self:
        terms = [
            replace(term, codes=term.codes[rows], covariates=term.covariates[:, rows])
            for term in self.terms
        ]
        return replace(super().take(rows), terms=tuple(terms))


def with_terms(
    rows: Rows, random: Iterable[tuple[str, RandomTerm]], table: Table, checked: bool = True
) -> MixedRows:
    """Add to the rows of a table some random terms, each given with its part."""
    terms, codes = [], {}
    for part, term in random:
        if id(term.grouping) not in codes:
            codes[id(term.grouping)] = term.codes(table)
        covariates = np.ones((len(term.effect_names), rows.n_rows))
        if len(term.design.names):
            slopes = term.design.encode(table, checked)[0]
            slopes = slopes.toarray() if sparse.issparse(slopes) else slopes
            covariates[int(term.design.has_intercept) :] = slopes.T
        terms.append(Term(part, term.name, term.n_levels, codes[id(term.grouping)], covariates))
    return MixedRows(rows.n_rows, rows.parts, rows.known, tuple(terms))
