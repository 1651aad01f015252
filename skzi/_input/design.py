"""Design matrices: numeric columns as they are, categorical ones as dummies."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from .._runtime.limits import MANY_LEVELS, MAX_DUMMY_BYTES, check_span
from .._runtime.messages import listed, warn
from .._runtime.saved import saved
from ..exceptions import UnseenLevelWarning
from .columns import MISSING, UNSEEN, Column
from .labels import KnownLabels
from .table import Table


@saved("term_group")
@dataclass(frozen=True)
class TermGroup:
    """Columns of a design that are tested together, such as the dummies of one factor."""

    name: str
    columns: tuple[int, ...]  # of the design
    sources: tuple[int, ...]  # the positions in X that they are made from
    factors: tuple[str, ...]  # a group contains another if it has all of the other's factors


class Encoding(Protocol):
    """How a regression turns columns of X into one part's design: a `Design`, or a formula."""

    @property
    def names(self) -> np.ndarray:
        """Of the design's columns. The intercept is not among them."""

    @property
    def has_intercept(self) -> bool: ...

    def groups(self, names: Sequence[str]) -> tuple[TermGroup, ...]:
        """Every column of the design, in one group each. `names` are those of X's columns."""

    @property
    def numbered_levels(self) -> dict[int, tuple[float, ...]]:
        """By position, the levels of the numeric columns of X that are used as categories."""

    @property
    def jumps(self) -> frozenset[int]:
        """The positions of the other numeric columns in which the design moves by steps."""

    def encode(self, table: Table, checked: bool = True) -> tuple[Any, np.ndarray | None]:
        """The design, as a CSR array if it has many dummies, and any offset.

        Unless `checked`, nothing is reported, and values that cannot be computed are NaN.
        """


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

    has_intercept: ClassVar[bool] = True
    numbered_levels: ClassVar[dict[int, tuple[float, ...]]] = {}
    jumps: ClassVar[frozenset[int]] = frozenset()

    @classmethod
    def learn(cls, columns: Sequence[Column], missing: bool = False) -> "Design":
        """Learn the encoding. With `missing`, gaps become a level, or the median and a flag."""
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

    @cached_property
    def _columns_by_source(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for j, term in enumerate(self.terms):
            found.setdefault(term.source, []).append(j)
        return found

    @cached_property
    def _others_by_source(self) -> dict[int, list[Term]]:
        """The terms that are no dummies of levels. Each column's come after its dummies."""
        return {
            source: [self.terms[j] for j in columns if self.terms[j].kind != "level"]
            for source, columns in self._columns_by_source.items()
        }

    def groups(self, names: Sequence[str]) -> tuple[TermGroup, ...]:
        return tuple(
            TermGroup(names[source], tuple(columns), (source,), (names[source],))
            for source, columns in self._columns_by_source.items()
        )

    def reading(self, positions: Collection[int]) -> tuple[np.ndarray, "Design"]:
        """The columns that read any of these of X, and a design of them alone."""
        columns = sorted(j for source in positions for j in self._columns_by_source.get(source, ()))
        return np.array(columns, dtype=np.intp), Design(tuple(self.terms[j] for j in columns))

    def matrix(self, table: Table) -> Any:
        """A new matrix without intercept: Fortran-ordered float64, or CSR for sparse X."""
        self._warn_if_unseen(table)
        return self._dense(table)

    def encode(self, table: Table, checked: bool = True) -> tuple[Any, None]:
        """As `matrix`, but a factor with many levels makes the design sparse; and no offset."""
        if checked:
            self._warn_if_unseen(table)
        widest = max(map(len, self._columns_by_source.values()), default=0)
        return self._sparse(table) if widest >= MANY_LEVELS else self._dense(table), None

    def _warn_if_unseen(self, table: Table) -> None:
        for column in table.columns:
            if (others := self._others_by_source.get(column.position)) is not None:
                warn_if_unseen(column, any(term.kind == "missing" for term in others))

    def _dense(self, table: Table) -> Any:
        if table.sparse is not None:
            return table.sparse[:, self.sources]
        n_dummies = sum(term.kind == "level" for term in self.terms)
        if 8 * table.n_rows * n_dummies > MAX_DUMMY_BYTES:
            widest = max(table.columns, key=lambda column: len(column.levels or ()))
            raise ValueError(
                f"Column {widest.name!r} has {len(widest.levels or ())} levels, too many to encode "
                f"(the limit is {MAX_DUMMY_BYTES >> 30} GiB of dummies). Drop it, or merge rare "
                "levels."
            )
        columns = {column.position: column for column in table.columns}
        out = np.empty((table.n_rows, len(self.terms)), order="F")
        for j, term in enumerate(self.terms):
            _write(out[:, j], term, columns[term.source])
        return out

    def _sparse(self, table: Table) -> sparse.csr_array:
        columns = {column.position: column for column in table.columns}
        pieces = []
        for source, numbers in self._columns_by_source.items():
            column, others = columns[source], self._others_by_source[source]
            if n_dummies := len(numbers) - len(others):
                has_dummy = column.values > 0
                dummies = column.values[has_dummy].astype(np.intp) - 1
                entries = np.ones(len(dummies)), dummies, np.append(0, has_dummy.cumsum())
                pieces.append(sparse.csr_array(entries, shape=(table.n_rows, n_dummies)))
            for term in others:
                _write(values := np.empty(table.n_rows), term, column)
                pieces.append(sparse.csr_array(values[:, None]))
        return pieces[0] if len(pieces) == 1 else sparse.csr_array(sparse.hstack(pieces, "csr"))


def _write(out: np.ndarray, term: Term, column: Column) -> None:
    if term.kind == "value":
        out[:] = column.values
        out[np.isnan(out)] = term.fill
    else:
        out[:] = column.missing if term.kind == "missing" else column.values == term.code


def _with_distinct_names(terms: list[Term]) -> tuple[Term, ...]:
    """A dummy gives way to a column or an earlier dummy of its name."""
    taken = {term.name for term in terms if term.kind == "value"}
    return tuple(
        term if term.kind == "value" else replace(term, name=free_name(term.name, taken))
        for term in terms
    )


def free_name(name: str, taken: set[str]) -> str:
    """The name, with trailing underscores until it is not yet `taken`, which it then is."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def warn_if_unseen(column: Column, missing_was_seen: bool = False) -> None:
    """Warn if a categorical column has values that its training column did not."""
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
                f"{KnownLabels(column.levels).hint(column.unseen)}",
                UnseenLevelWarning,
            )
