"""Rows over which predictions are averaged, with some columns set to other values.

A column is changed in the table, and the designs are built again. Interactions, powers, splines
and offsets therefore move with it, and so does an exposure or a number of trials.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._input.columns import Column
from ..._input.formula.design import FormulaDesign
from ..._input.names import locate
from ..._input.table import Table
from ..._runtime.messages import listed
from ..fitted.estimability import Estimability
from ..fitted.model import Model
from ..training.problem import Rows
from .quantities import Average
from .targets import Mean

# The per-row quantities that are amounts, and may be set as any other column.
AMOUNTS = ("exposure", "trials")


@dataclass(frozen=True)
class Population:
    """Rows over which a model's predictions are averaged."""

    model: Model
    table: Table
    known: Mapping[str, np.ndarray]
    shares: np.ndarray  # the weight of each row
    estimability: Estimability = field(default_factory=Estimability)
    target: Mean = Mean()  # what is predicted
    given: tuple[str, ...] = ()  # the amounts whose values were given in place of their columns

    def rows(self, changes: Mapping[int, Any], checked: bool = False) -> Rows:
        """The rows, with the columns at some positions set to other numbers or level codes."""
        known = dict(self.known)
        for role, position in self._amounts().items():
            if position in changes:
                known[role] = np.broadcast_to(changes[position], self.table.n_rows)
        return self.model.encode(with_values(self.table, changes), known, checked)

    def rivals(self, changes: Mapping[int, Any]) -> dict[str, Rows]:
        """Where a row's mean depends on other rows, those that it is set among, by keyword."""
        return {}

    def average(self, changes: Mapping[int, Any], checked: bool = False) -> Average:
        """The average prediction under some changes."""
        return self.average_of(self.rows(changes, checked), **self.rivals(changes))

    def average_of(self, rows: Rows, **rivals: Any) -> Average:
        shares = self.target.shares_of(rows, self.shares)
        low, high = (
            shares @ bound if np.ndim(bound) else bound
            for bound in self.target.range(self.model, rows)
        )
        function = partial(self.target.weighted, rows=rows, weights=shares, **rivals)
        return Average(function, low, high, self.is_estimable(rows))

    def is_estimable(self, rows: Rows) -> bool:
        """An average is estimable if all its rows are."""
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
        for design in self.model.designs.values():
            for offset in design.offsets if isinstance(design, FormulaDesign) else ():
                used |= {position: features[position] for position in offset.sources}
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
        """The values of a numeric column."""
        if self.table.sparse is None:
            return column.values
        return self.table.sparse[:, [column.position]].toarray().ravel()

    def columns(self) -> list[Column]:
        """The columns that the model's terms are made from."""
        names = self.table.schema.names
        slopes = [term.design for _, term in self.model.random_terms]
        designs = [*self.model.designs.values(), *slopes]
        groups = [group for design in designs for group in design.groups(names)]
        used = {source for group in groups for source in group.sources}
        return [column for column in self.table.columns if column.position in used]

    def levels(self, column: Column) -> dict[Any, Any] | None:
        """By label, what a categorical column is set to for each level; None for a number."""
        if column.levels is not None:
            return {level: code for code, level in enumerate(column.levels)}
        for design in self.model.designs.values():
            if numbers := design.numbered_levels.get(column.position):
                return {int(n) if float(n).is_integer() else n: n for n in numbers}
        return None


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
