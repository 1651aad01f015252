"""Random terms: a grouping of the rows, and the effects that vary between its groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._runtime.messages import warn
from .._runtime.saved import saved
from ..exceptions import UnseenLevelWarning
from .columns import kind_of
from .design import Encoding
from .labels import KnownLabels, check_digits, check_labels, distinct, in_order, warn_if_blank
from .table import Table

NEW_GROUP = -1


def grouping_role(position: int) -> str:
    """The metadata role under which the grouping column at this position of X is read."""
    return f"grouping {position}"


@saved("grouping")
@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups that one column of labels, or several together, made of the training rows."""

    name: str
    roles: tuple[str, ...]
    labels: tuple[np.ndarray, ...]  # for each column, its distinct labels
    members: np.ndarray  # groups by columns: positions in `labels`

    @classmethod
    def learn(cls, table: Table, positions: Sequence[int]) -> "Grouping":
        roles = tuple(map(grouping_role, positions))
        codes, labels = zip(*(_sorted_labels(table, role) for role in roles), strict=True)
        if len(roles) == 1:
            members = np.arange(len(labels[0]))[:, None]
        else:
            _, first_rows = np.unique(_combined(codes), return_index=True)
            members = np.column_stack([column[first_rows] for column in codes])
        return cls(":".join(table.schema.names[j] for j in positions), roles, labels, members)

    @property
    def levels(self) -> np.ndarray:
        """The label of each group. Those of several columns are joined by colons."""
        if len(self.labels) == 1:
            return self.labels[0]
        columns = zip(self.labels, self.members.T, strict=True)
        rows = zip(*(labels[members].tolist() for labels, members in columns), strict=True)
        return np.array([":".join(map(str, row)) for row in rows], dtype=object)

    @cached_property
    def _known(self) -> list[KnownLabels]:
        return [KnownLabels(labels) for labels in self.labels]

    def codes(self, table: Table) -> np.ndarray:
        """Each row's group: NEW_GROUP if training had none such, or if the labels are not read."""
        if not all(role in table.metadata for role in self.roles):
            return np.full(table.n_rows, NEW_GROUP, dtype=np.intp)
        columns = [
            _look_up(table, role, known)
            for role, known in zip(self.roles, self._known, strict=True)
        ]
        if len(columns) == 1:
            return columns[0]
        # The training groups and the new rows are numbered together.
        stacked = zip(self.members.T, columns, strict=True)
        keys = _combined([np.concatenate([known, new]) + 1 for known, new in stacked])
        n_groups = len(self.members)
        return pd.Index(keys[:n_groups]).get_indexer(keys[n_groups:])


@saved("random_term")
@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Correlated effects, of which each group has its own. Separate terms are independent."""

    grouping: Grouping  # terms with the same groups share this object
    design: Encoding

    @property
    def name(self) -> str:
        return self.grouping.name

    @property
    def levels(self) -> np.ndarray:
        return self.grouping.levels

    @property
    def n_levels(self) -> int:
        return len(self.grouping.members)

    @property
    def roles(self) -> tuple[str, ...]:
        return self.grouping.roles

    @property
    def effect_names(self) -> tuple[str, ...]:
        """The intercept, if the term has one, and then the columns of `design`."""
        return ("intercept",) * self.design.has_intercept + tuple(self.design.names)

    def codes(self, table: Table) -> np.ndarray:
        """Each row's position in `levels`, or -1."""
        return self.grouping.codes(table)


def _shown(table: Table, role: str) -> str:
    return f"The grouping column {table.schema.names[table.schema.metadata[role]]!r}"


def _distinct_labels(table: Table, role: str) -> tuple[np.ndarray, pd.Index]:
    """Codes, and the labels that occur, in the order of the rows."""
    series = table.metadata[role]
    try:
        codes, labels = distinct(series)
    except TypeError:
        kind_of(series, _shown(table, role))
        raise
    if (codes < 0).any():
        raise ValueError(
            f"{_shown(table, role)} has missing labels in {(codes < 0).sum()} row(s), first in "
            f"row {(codes < 0).argmax()}. Drop those rows or give them a label."
        )
    return codes, labels


def _sorted_labels(table: Table, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Codes and labels: in declared order if there is one, else sorted."""
    codes, labels = in_order(*_distinct_labels(table, role))
    check_labels(_shown(table, role), labels, table.metadata[role].dtype)
    return codes, np.asarray(labels.to_numpy())


def _look_up(table: Table, role: str, known: KnownLabels) -> np.ndarray:
    codes, labels = _distinct_labels(table, role)
    places, shown = known.find(labels), _shown(table, role)
    if labels.dtype == np.float32:
        check_digits(shown, labels, labels.dtype)
    if len(new := labels[places < 0]):
        warn_if_blank(shown, new)
        if hint := known.explain(labels):
            warn(
                f"{shown} has labels that training did not have, and that count as new "
                f"groups.{hint}",
                UnseenLevelWarning,
            )
    return places[codes]


def _combined(columns: Sequence[np.ndarray]) -> np.ndarray:
    """One number for each row of several columns of codes, which sorts as the rows do."""
    keys = columns[0].astype(np.int64)
    for column in columns[1:]:
        size = int(column.max()) + 1
        if (int(keys.max()) + 1) * size >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * size + column
    return keys
