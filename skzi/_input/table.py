"""The user's X, whatever its container, read into typed columns."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.messages import listed
from .._runtime.saved import saved
from .columns import Column, apply_column, learn_column
from .containers import open_needed, open_training, series_at
from .sheets import warn_if_misread_header, warn_if_stray_rows


@saved("schema")
@dataclass(frozen=True)
class Schema:
    """How the training X was read. Plain data, kept by fitted estimators."""

    names: tuple[str, ...]  # of every column of X
    labels: tuple[Any, ...] | None  # the same as the frame had them; None for an array
    levels: dict[int, tuple[Any, ...] | None]  # by position, for the features alone
    metadata: dict[str, int]  # role -> position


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
        """The features given by names, positions or a mask; all of them for None."""
        if spec is None:
            return list(self.columns)
        features = {column.position: column for column in self.columns}
        positions = locate(spec, self.schema.names, self.schema.labels, argument)
        for position in positions:
            if position not in features:
                raise ValueError(
                    f"{argument} names the column {self.schema.names[position]!r}, "
                    "which is not a feature here."
                )
        return [features[position] for position in positions]


def locate(
    spec: Any, names: tuple[str, ...], labels: tuple[Any, ...] | None, argument: str
) -> list[int]:
    """Positions of the columns given by names, positions or a mask. A name wins over a position."""
    known = {label: i for i, label in enumerate(names if labels is None else labels)}
    single = not np.iterable(spec) or isinstance(spec, str)
    keys = [spec] if single or (isinstance(spec, tuple) and spec in known) else list(spec)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != len(names):
            raise ValueError(
                f"{argument} is a mask of length {len(keys)}, but X has {len(names)} columns."
            )
        return np.flatnonzero(keys).tolist()
    positions = []
    for key in keys:
        if isinstance(key, Hashable) and key in known:
            positions.append(known[key])
        elif isinstance(key, Integral) and -len(names) <= int(key) < len(names):
            positions.append(int(key) % len(names))
        else:
            hint = " X has no column names: pass a frame, or a position." if labels is None else ""
            raise ValueError(
                f"{argument} names the unknown column {key!r}. The columns are "
                f"{listed(names, 30)}.{hint}"
            )
    return list(dict.fromkeys(positions))


def read_fit(
    estimator: Any,
    X: Any,
    *,
    categorical_features: Any = "from_dtype",
    metadata: Mapping[str, Any] | None = None,
    allow_missing: bool = False,
    accept_sparse: bool = False,
    min_rows: int = 1,
    use: Mapping[str, Any] | None = None,
) -> Table:
    """Read a training X, and set the estimator's `n_features_in_` and `feature_names_in_`.

    `metadata` maps a role to the column that holds it, or None. `use` maps arguments to the
    columns that they choose, with None for all; a column that none chooses is never looked at.
    """
    X, labels = open_training(estimator, X, accept_sparse, min_rows)
    width = X.shape[1]
    names = tuple(f"x{j}" for j in range(width)) if labels is None else tuple(map(str, labels))
    roles = {}
    for role, key in (metadata or {}).items():
        if key is not None:
            if np.iterable(key) and not isinstance(key, str | tuple):
                raise ValueError(
                    f"{role} must be the name or position of one column of X. "
                    "Pass per-row values to fit instead."
                )
            roles[role] = locate([key], names, labels, role)[0]
    declared: set[int] = set()
    from_dtype = isinstance(categorical_features, str) and categorical_features == "from_dtype"
    if categorical_features is not None and not from_dtype:
        declared = set(locate(categorical_features, names, labels, "categorical_features"))
    wanted: set[int] = set()
    for argument, spec in ({"X": None} if use is None else use).items():
        wanted.update(range(width) if spec is None else locate(spec, names, labels, argument))
    positions = sorted(wanted - set(roles.values()))
    if labels is not None:
        warn_if_misread_header(X, names, positions)
    if sparse.issparse(X):
        if declared:
            raise ValueError("categorical_features cannot be used with a sparse X.")
        columns = [Column(names[j], j, np.empty(0)) for j in positions]
    else:
        columns = [learn_column(series_at(X, j), names[j], j, j in declared) for j in positions]
    schema = Schema(names, labels, {c.position: c.levels for c in columns}, roles)
    if not sparse.issparse(X):
        warn_if_stray_rows(X, columns, refuse_empty=not allow_missing)
    return _assemble(X, columns, roles, schema, allow_missing)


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
    if sparse.issparse(X):
        if any(levels is not None for levels in schema.levels.values()):
            raise ValueError("X cannot be sparse: the model has categorical features.")
        columns = [Column(schema.names[j], j, np.empty(0)) for j in schema.levels]
    else:
        columns = [
            apply_column(series_at(X, places[j]), schema.names[j], j, levels)
            for j, levels in schema.levels.items()
        ]
    return _assemble(
        X, columns, {role: places[j] for role, j in held.items()}, schema, allow_missing
    )


def _assemble(
    X: Any, columns: list[Column], roles: dict[str, int], schema: Schema, allow_missing: bool
) -> Table:
    if sparse.issparse(X):
        bad = np.flatnonzero(~np.isfinite(X.data))
        bad = bad[np.isin(X.indices[bad], list(schema.levels))]
        if bad.size:
            row = np.searchsorted(X.indptr, bad[0], side="right") - 1
            name = schema.names[X.indices[bad[0]]]
            raise ValueError(f"Column {name!r} contains NaN or infinity, first in row {row}.")
    for column in columns:
        _check_values(column, allow_missing)
    return Table(
        columns,
        {role: series_at(X, position) for role, position in roles.items()},
        X.shape[0],
        X.index if isinstance(X, pd.DataFrame) else None,
        schema,
        sparse.csr_array(X) if sparse.issparse(X) else None,
    )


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
        raise ValueError(
            f"Column {column.name!r} contains missing values (NaN), first in row "
            f"{column.missing.argmax()}. Drop those rows or impute them."
        )
