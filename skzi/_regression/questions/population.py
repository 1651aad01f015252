"""Rows over which predictions are averaged, with some columns set to other values.

A column is changed in the table, and its terms are built again. Interactions, powers, splines
and offsets therefore move with it, and so does an exposure or a number of trials.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._input.columns import Column
from ..._input.design import Design, Encoding
from ..._input.formula.design import FormulaDesign
from ..._input.names import locate
from ..._input.table import Table
from ..._runtime.messages import listed
from ..fitted.changed import ChangedPart, SharedDesign
from ..fitted.estimability import Estimability
from ..fitted.model import Model
from ..training.problem import Part, Rows, encode
from .quantities import Average
from .targets import Mean

# The per-row quantities that are amounts, and may be set as any other column.
AMOUNTS = ("exposure", "trials")


class _Reach(NamedTuple):
    """What a change to some columns of X reaches."""

    table: Table  # with only the columns that are read again
    designs: dict[str, Encoding]  # by part, of the terms that read a changed column
    columns: dict[str, np.ndarray]  # where those terms lie in the whole design
    before: Rows  # those terms before the change


@dataclass(frozen=True)
class Population:
    """Rows over which a model's predictions are averaged."""

    model: Model
    table: Table
    known: Mapping[str, np.ndarray]
    shares: np.ndarray  # the weight of each row
    unchanged: Rows
    estimability: Estimability = field(default_factory=Estimability)
    target: Mean = Mean()  # what is predicted
    given: tuple[str, ...] = ()  # the amounts whose values were given in place of their columns
    base: Mapping[int, Any] = field(default_factory=dict)  # what `starting_from` set in `unchanged`
    # By part. Copies for other targets share both of these.
    _shared: dict[str, SharedDesign] = field(default_factory=dict)
    _last_reach: dict[frozenset[int], _Reach] = field(default_factory=dict)

    def starting_from(self, changes: Mapping[int, Any]) -> Self:
        """For further changes to the same columns, whose own values then cannot cost any digits."""
        rows = self._whole_rows(changes)
        return replace(self, unchanged=rows, base=changes, _shared={}, _last_reach={})

    def _whole_rows(self, changes: Mapping[int, Any]) -> Rows:
        table = with_values(self.table, changes)
        return self.model.encode(table, self._known(changes), checked=False)

    def changed_rows(self, changes: Mapping[int, Any], checked: bool = False) -> Rows:
        """The rows, with the columns at some positions set to other numbers or level codes.

        Only the terms that read those columns are built again, into `ChangedPart`s.
        """
        reach = self._reach(frozenset(changes))
        table, known = with_values(reach.table, changes), self._known(changes)
        rows = encode(self.model.law, reach.designs, self.model.random_terms, table, known, checked)
        parts: dict[str, Part] = {}
        for name, part in rows.parts.items():
            parts[name] = ChangedPart(
                intercept=part.intercept,
                offset=part.offset,
                shared=self._shared.setdefault(
                    name, SharedDesign(self.unchanged.parts[name].matrix)
                ),
                columns=reach.columns[name],
                values=part.matrix,
                differences=part.matrix - reach.before.parts[name].matrix,
            )
        return replace(rows, parts=parts)

    def _known(self, changes: Mapping[int, Any]) -> dict[str, np.ndarray]:
        known = dict(self.known)
        for role, position in self._amounts().items():
            if position in changes:
                known[role] = np.broadcast_to(changes[position], self.table.n_rows)
        return known

    def _reach(self, positions: frozenset[int]) -> _Reach:
        if positions not in self._last_reach:
            model, names = self.model, self.table.schema.names
            designs: dict[str, Encoding] = {}
            columns = {}
            for name, design in model.designs.items():
                assert isinstance(design, Design | FormulaDesign)
                columns[name], designs[name] = design.reading(positions)
            slopes = [term.design for _, term in model.random_terms]
            read = _sources([*designs.values(), *slopes], names) | _offset_sources(model)
            few = [
                replace(c, values=self.numbers(c)) for c in self.table.columns if c.position in read
            ]
            table = replace(self.table, columns=few, sparse=None)
            before = encode(
                model.law, designs, (), with_values(table, self.base), {}, checked=False
            )
            self._last_reach.clear()
            self._last_reach[positions] = _Reach(table, designs, columns, before)
        return self._last_reach[positions]

    def rivals(self, changes: Mapping[int, Any]) -> dict[str, Rows]:
        """Where a row's mean depends on other rows, those that it is set among, by keyword."""
        return {}

    def average(self, changes: Mapping[int, Any], checked: bool = False) -> Average:
        """The average prediction under some changes."""
        rows = self.changed_rows(changes, checked)
        return self._average(rows, self.stays_estimable(changes), self.rivals(changes))

    def average_of(self, rows: Rows, **rivals: Rows) -> Average:
        """The average prediction of rows with whole designs."""
        return self._average(rows, self.is_estimable(rows), rivals)

    def _average(self, rows: Rows, is_estimable: bool, rivals: dict[str, Any]) -> Average:
        shares = self.target.shares_of(rows, self.shares)
        low, high = (
            shares @ bound if np.ndim(bound) else bound
            for bound in self.target.range(self.model, rows)
        )
        function = partial(self.target.weighted, rows=rows, weights=shares, **rivals)
        return Average(function, low, high, is_estimable)

    def stays_estimable(self, changes: Mapping[int, Any]) -> bool:
        """`is_estimable`, under some changes."""
        if not (vectors := self.estimability.vectors):
            return True
        # Changes to columns outside every dependence, and to no offset, leave the answer as it is.
        columns, rows = self._reach(frozenset(changes)).columns, self.unchanged
        of_offsets = _offset_sources(self.model) | set(self._amounts().values())
        if of_offsets & changes.keys() or any(
            np.isin(columns[part] + 1, each.indices).any() for part, each in vectors.items()
        ):
            rows = self._whole_rows(changes)
        return self.is_estimable(rows)

    def is_estimable(self, rows: Rows) -> bool:
        """An average is estimable if all its rows are."""
        if not self.estimability.vectors:
            return True
        return bool(
            self.target.estimable(self.model, rows, self.estimability)[self.shares > 0].all()
        )

    def _amounts(self) -> dict[str, int]:
        """By role, the position of each amount that is a column of X."""
        metadata = self.table.schema.metadata
        return {role: metadata[role] for role in AMOUNTS if role in metadata}

    def column(self, key: Any, argument: str) -> Column:
        """A column on which the model depends: through a term, an offset, or as an amount."""
        names, used = self.table.schema.names, {c.position: c for c in self.columns()}
        features = {column.position: column for column in self.table.columns}
        used |= {position: features[position] for position in sorted(_offset_sources(self.model))}
        for role, position in self._amounts().items():
            used[position] = Column(names[position], position, self.known[role], None)
        (position,) = locate([key], names, self.table.schema.labels, argument)
        for role in self.given:
            if position == self._amounts()[role]:
                raise ValueError(
                    f"{argument} sets the column {names[position]!r}, and {role}= does too. Leave "
                    "one of them out."
                )
        if position not in used:
            raise ValueError(
                f"{argument} names the column {names[position]!r}, which is in no term. The "
                f"model uses {listed(column.name for column in used.values()) or 'no column'}."
            )
        return used[position]

    def check_values(self, column: Column, values: Any, argument: str) -> None:
        """Refuse what cannot be an exposure or a number of trials, if the column is one."""
        for role, position in self._amounts().items():
            for value in values if position == column.position else ():
                if value < 0 or (role == "trials" and value % 1):
                    raise ValueError(
                        f"{argument} sets {column.name!r} to {value:g}, which cannot be the {role}."
                    )

    def numbers(self, column: Column) -> np.ndarray:
        """The values of a column: numbers, or the codes of levels."""
        if self.table.sparse is None:
            return column.values
        return self.table.sparse[:, [column.position]].toarray().ravel()

    def columns(self) -> list[Column]:
        """The columns that the model's terms are made from."""
        slopes = [term.design for _, term in self.model.random_terms]
        used = _sources([*self.model.designs.values(), *slopes], self.table.schema.names)
        return [column for column in self.table.columns if column.position in used]

    def levels(self, column: Column) -> dict[Any, Any] | None:
        """By label, what a categorical column is set to for each level; None for a number."""
        if column.levels is not None:
            return {level: code for code, level in enumerate(column.levels)}
        for design in self.model.designs.values():
            if numbers := design.numbered_levels.get(column.position):
                return {int(n) if float(n).is_integer() else n: n for n in numbers}
        return None


def _sources(designs: Sequence[Encoding], names: Sequence[str]) -> set[int]:
    """The positions of the columns that some designs' terms are made from."""
    return {j for design in designs for group in design.groups(names) for j in group.sources}


def _offset_sources(model: Model) -> set[int]:
    formulas = [design for design in model.designs.values() if isinstance(design, FormulaDesign)]
    return {j for design in formulas for offset in design.offsets for j in offset.sources}


def with_values(table: Table, changes: Mapping[int, Any]) -> Table:
    """A table in which some columns, by position, hold other values."""
    if table.sparse is not None:
        matrix = table.sparse
        for position, values in changes.items():
            change = values - matrix[:, [position]].toarray().ravel()
            places = np.arange(table.n_rows), np.full(table.n_rows, position)
            matrix = matrix + sparse.csr_array((change, places), shape=matrix.shape)
        return replace(table, sparse=matrix)
    columns = [
        replace(column, values=np.broadcast_to(changes[column.position], table.n_rows), unseen=())
        if column.position in changes
        else column
        for column in table.columns
    ]
    return replace(table, columns=columns)
