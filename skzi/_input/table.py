"""The user's X, whatever its container, read into typed columns.

X moves one way: it is opened and its columns are fetched (`containers`), they are typed
(`columns`) and checked (`misreads`, `labels`), and they make a `Table`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._runtime.saved import saved
from . import misreads
from .columns import Column, apply_column, holds_long_integers, holds_times, learn_column
from .containers import Opened, RawColumns, fetch, open_needed, open_training
from .labels import check_labels
from .names import locate, locate_remaining


@saved("schema")
@dataclass(frozen=True)
class Schema:
    """How the training X was read. Plain data, kept by fitted estimators."""

    names: tuple[str, ...]  # of every column of X
    labels: tuple[Any, ...] | None  # the same as the frame had them; None for an array
    levels: dict[int, tuple[Any, ...] | None]  # by position, for the features alone
    metadata: dict[str, int]  # role -> position


@saved("table")
@dataclass(frozen=True)
class Table:
    """X as feature columns and raw metadata columns.

    For sparse X the data are in `sparse` (all columns of X), and the columns' values are empty.
    """

    columns: list[Column]
    metadata: dict[str, pd.Series]
    n_rows: int
    index: pd.Index | None
    schema: Schema
    sparse: Any = None
    # What learning a formula computed, until its design takes it. A changed copy starts empty.
    computed: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def without_columns(cls, rows: Any) -> "Table":
        """A stand-in for X with the length and index of `rows`, to check others against."""
        index = rows.index if isinstance(rows, pd.Series | pd.DataFrame) else None
        if isinstance(rows, list | tuple):
            n_rows = len(rows)
        else:
            n_rows = (rows if hasattr(rows, "shape") else np.asarray(rows)).shape[0]
        return cls([], {}, n_rows, index, Schema((), None, {}, {}))

    def select(self, spec: Any, argument: str) -> list[Column]:
        """The features given by names, positions or a mask; for None, all that hold no role."""
        if spec is None:
            with_role = set(self.schema.metadata.values())
            return [column for column in self.columns if column.position not in with_role]
        features = {column.position: column for column in self.columns}
        positions = locate(spec, self.schema.names, self.schema.labels, argument)
        for position in positions:
            if position not in features:
                raise ValueError(
                    f"{argument} names the column {self.schema.names[position]!r}, "
                    "which is not a feature here."
                )
        return [features[position] for position in positions]


def read_fit(
    estimator: Any, X: Any, *, accept_sparse: bool = False, min_rows: int = 1, **options: Any
) -> Table:
    """`open_training` and `read_table`, where the options do not depend on X's names."""
    return read_table(open_training(estimator, X, accept_sparse, min_rows), **options)


def read_table(
    X: Opened,
    *,
    categorical_features: Any = "from_dtype",
    metadata: Mapping[str, Any] | None = None,
    allow_missing: bool = False,
    use: Mapping[str, Any] | None = None,
    also_features: Collection[int] = (),
    as_factors: Collection[int] = (),
    max_features: int | None = None,
    max_levels: int | None = None,
) -> Table:
    """Fetch, type and check the columns of a training X.

    `metadata` maps a role to the column that holds it, or None. `use` maps arguments to the
    columns that they choose, with None for all; a column that none chooses is not read. A
    column that holds a role is no feature, unless its position is among `also_features`.
    Dates, long integers and text of any look are categories if they are among `as_factors`.
    More than `max_features` features are refused from the shape of X alone, and a feature with
    more than `max_levels` levels as soon as they are counted.
    """
    roles = X.locate_roles(metadata or {})
    positions = _locate_features(X, use, also_features, roles, max_features)
    declared = locate_categorical(X, categorical_features)
    names, labels = tuple(X.names), X.labels
    # A file read with the wrong separator is one column, which is worth a look even if unused.
    unsplit = len(names) == 1 and any(mark in names[0] for mark in misreads.SEPARATORS)

    raw = fetch(X.container, [0] if unsplit else positions, roles)
    if raw.sparse is not None and declared:
        raise ValueError("categorical_features cannot be used with a sparse X.")

    for j in as_factors:
        if holds_times(raw.features[j]) or holds_long_integers(raw.features[j]):
            declared.add(j)
    columns, guessed = [], set()
    for j, values in raw.features.items():
        column, is_text = learn_column(values, names[j], j, j in declared, max_levels)
        columns.append(column)
        if is_text and j not in as_factors:
            guessed.add(j)

    if labels is not None:
        misreads.check_header(columns, len(names))
    columns = columns if positions else []
    schema = Schema(names, labels, {column.position: column.levels for column in columns}, roles)
    if raw.sparse is None:
        _check_layout(raw, columns, schema, refuse_missing=not allow_missing)
        _check_categories(raw, columns, guessed, declared)
    return _assemble(raw, columns, schema, allow_missing)


def read_predict(
    estimator: Any,
    X: Any,
    schema: Schema,
    *,
    roles: Collection[str] | None = None,
    allow_missing: bool = False,
    accept_sparse: bool = False,
) -> Table:
    """Read a new X the way the training X was read.

    `roles` names the metadata that this call needs, with None for all. A frame may lack any
    training column that is neither a feature nor holds a needed role.
    """
    held = {role: j for role, j in schema.metadata.items() if roles is None or role in roles}
    needed = [*schema.levels, *held.values()]
    X, places = open_needed(estimator, X, schema.labels, needed, accept_sparse)
    raw = fetch(
        X, [places[j] for j in schema.levels], {role: places[j] for role, j in held.items()}
    )
    if raw.sparse is not None and any(levels is not None for levels in schema.levels.values()):
        raise ValueError("X cannot be sparse: the model has categorical features.")
    columns = [
        apply_column(raw.features[places[j]], schema.names[j], j, levels)
        for j, levels in schema.levels.items()
    ]
    # In a few new rows, a feature can well be missing throughout.
    if raw.last_is_empty and raw.n_rows >= 10 and X.shape[1] - 1 in raw.features:
        last = max(columns, key=lambda column: places[column.position])
        misreads.check_empty_columns([], raw.index, last.name, refuse=False)
    return _assemble(raw, columns, schema, allow_missing)


def _locate_features(
    X: Opened,
    use: Mapping[str, Any] | None,
    also_features: Collection[int],
    roles: Mapping[str, int],
    max_features: int | None,
) -> list[int]:
    chosen = np.full(len(X.names), use is None)
    for argument, spec in (use or {}).items():
        chosen[slice(None) if spec is None else X.locate(spec, argument)] = True
    chosen[list(roles.values())] = False
    chosen[list(also_features)] = True
    if max_features is not None and chosen.sum() > max_features:
        raise ValueError(
            f"X has {chosen.sum()} features, each of which needs its own coefficients; the limit "
            f"is {max_features}. Use fewer columns."
        )
    return np.flatnonzero(chosen).tolist()


def locate_categorical(X: Opened | Schema, spec: Any) -> set[int]:
    """Positions of `categorical_features`, which may name a column that a selector dropped."""
    if spec is None or (isinstance(spec, str) and spec == "from_dtype"):
        return set()
    return set(locate_remaining(spec, X.names, X.labels, "categorical_features"))


def _check_categories(
    raw: RawColumns, columns: list[Column], guessed: set[int], declared: set[int]
) -> None:
    """`guessed` holds the positions of the columns that are categorical for being text."""
    for column in columns:
        if column.levels is not None:
            shown, j = f"Column {column.name!r}", column.position
            if j in guessed and not misreads.is_filler(column):
                misreads.warn_if_not_categories(shown, column.levels, column.values)
            allow_blank = j in guessed or j in declared
            check_labels(shown, column.levels, raw.features[j].dtype, allow_blank)


def _check_layout(
    raw: RawColumns, columns: list[Column], schema: Schema, refuse_missing: bool
) -> None:
    if schema.labels is not None:
        empty_last = schema.names[-1] if raw.last_is_empty else None
        misreads.check_empty_columns(columns, raw.index, empty_last, refuse_missing)
    # A row can be called empty only if every column was read.
    n_read = len({*schema.levels, *schema.metadata.values()})
    if not raw.all_finite and n_read == len(schema.names):
        misreads.check_empty_rows(columns, list(raw.metadata.values()), refuse_missing)
    misreads.check_totals(columns)


def _assemble(raw: RawColumns, columns: list[Column], schema: Schema, allow_missing: bool) -> Table:
    if raw.sparse is not None:
        _check_sparse_values(raw.sparse, schema)
    elif not raw.all_finite:
        for column in columns:
            _check_values(column, allow_missing)
    return Table(columns, raw.metadata, raw.n_rows, raw.index, schema, raw.sparse)


def _check_sparse_values(matrix: Any, schema: Schema) -> None:
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    bad = bad[np.isin(matrix.indices[bad], list(schema.levels))]
    if bad.size:
        row = np.searchsorted(matrix.indptr, bad[0], side="right") - 1
        name = schema.names[matrix.indices[bad[0]]]
        raise ValueError(f"Column {name!r} contains NaN or infinity, first in row {row}.")


def _check_values(column: Column, allow_missing: bool) -> None:
    if not column.is_categorical:
        if np.isfinite(column.values).all():
            return
        infinite = np.isinf(column.values)
        if infinite.any():
            raise ValueError(
                f"Column {column.name!r} contains infinity, first in row {infinite.argmax()}."
            )
    if not allow_missing and column.missing.any():
        wholly = len(column.values) > 1 and column.missing.all()
        advice = (
            "The whole column is empty: drop it." if wholly else "Drop those rows or impute them."
        )
        raise ValueError(
            f"Column {column.name!r} contains missing values (NaN), first in row "
            f"{column.missing.argmax()}. {advice}"
        )
