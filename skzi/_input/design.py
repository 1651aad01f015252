"""Design matrices: numeric columns as they are, categorical ones as dummies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._runtime.limits import MAX_DUMMY_BYTES, MAX_LEVELS, check_span
from .._runtime.messages import listed, warn
from .._runtime.saved import saved
from .columns import MISSING, UNSEEN, Column
from .table import Table


@saved("term")
@dataclass(frozen=True)
class Term:
    """One column of a design."""

    name: str
    source: int  # position in X
    kind: str  # "value", "level" or "missing"
    code: int = 0  # the level of a dummy
    fill: float = 0.0  # what stands for a missing value


@saved("design")
@dataclass(frozen=True)
class Design:
    """The encoding learnt from the training columns. Plain data."""

    terms: tuple[Term, ...]

    @classmethod
    def learn(cls, columns: Sequence[Column], missing: bool = False) -> "Design":
        """Learn the encoding. With `missing`, gaps become a level, or the median and a flag."""
        _check_size(columns)
        terms = []
        for column in columns:
            name, source = column.name, column.position
            gaps = missing and bool(column.missing.any())
            if column.levels is None:
                if column.values.size:
                    check_span(name, column.values)
                known = column.values[~column.missing] if missing else np.empty(0)
                fill = float(np.median(known)) if known.size else 0.0
                terms.append(Term(name, source, "value", fill=fill))
            else:
                for code, level in enumerate(column.levels[1:], start=1):
                    terms.append(Term(f"{name}_{level}", source, "level", code))
            if gaps:
                terms.append(Term(f"{name}_missing", source, "missing"))
        return cls(_with_distinct_names(terms))

    @property
    def names(self) -> np.ndarray:
        return np.array([term.name for term in self.terms], dtype=object)

    @property
    def sources(self) -> np.ndarray:
        return np.array([term.source for term in self.terms], dtype=np.intp)

    def matrix(self, table: Table) -> Any:
        """A new matrix without intercept: Fortran-ordered float64, or CSR for sparse X."""
        if table.sparse is not None:
            return table.sparse[:, self.sources]
        columns = {column.position: column for column in table.columns}
        flagged = {term.source for term in self.terms if term.kind == "missing"}
        for source in dict.fromkeys(term.source for term in self.terms):
            _warn_if_unseen(columns[source], source in flagged)
        out = np.empty((table.n_rows, len(self.terms)), order="F")
        for j, term in enumerate(self.terms):
            column = columns[term.source]
            if term.kind == "value":
                out[:, j] = column.values
                out[np.isnan(out[:, j]), j] = term.fill
            else:
                out[:, j] = column.missing if term.kind == "missing" else column.values == term.code
        return out


def _with_distinct_names(terms: list[Term]) -> tuple[Term, ...]:
    """A dummy gives way, by trailing underscores, to a column or an earlier dummy of its name."""
    taken = {term.name for term in terms if term.kind == "value"}
    for j, term in enumerate(terms):
        if term.kind != "value":
            name = term.name
            while name in taken:
                name += "_"
            taken.add(name)
            terms[j] = replace(term, name=name)
    return tuple(terms)


def _check_size(columns: Sequence[Column]) -> None:
    sizes = [(len(column.levels), column) for column in columns if column.levels]
    if not sizes:
        return
    most, widest = max(sizes, key=lambda pair: pair[0])
    n_bytes = 8 * len(widest.values) * sum(size - 1 for size, _ in sizes)
    if most > MAX_LEVELS or n_bytes > MAX_DUMMY_BYTES:
        raise ValueError(
            f"Column {widest.name!r} has {most} levels, too many to encode (the limits are "
            f"{MAX_LEVELS} levels and {MAX_DUMMY_BYTES >> 30} GiB of dummies). Drop it, or merge "
            "rare levels."
        )


def _warn_if_unseen(column: Column, missing_was_seen: bool) -> None:
    if column.levels:
        unseen = column.values == UNSEEN
        if not missing_was_seen:
            unseen |= column.values == MISSING
        if unseen.any():
            warn(
                f"Column {column.name!r} has a level unseen in training in {unseen.sum()} row(s), "
                f"first row {unseen.argmax()}: {listed(column.unseen, 3) or 'a missing value'}. "
                f"It is treated as the reference level {column.levels[0]!r}. Check its spelling "
                f"against {listed(column.levels, 10)}, or merge rare levels."
            )
