"""The user's X, whatever its container, read into typed columns."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .columns import Column, apply_column, as_series, learn_column
from .exceptions import warn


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


def is_frame(X: Any) -> bool:
    """Whether X is a pandas or polars frame."""
    return isinstance(X, pd.DataFrame) or hasattr(X, "get_columns")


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
            shown = ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")
            hint = " X has no column names: pass a frame, or a position." if labels is None else ""
            raise ValueError(
                f"{argument} names the unknown column {key!r}. The columns are {shown}.{hint}"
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
    use: Any = None,
) -> Table:
    """Read a training X, and set the estimator's `n_features_in_` and `feature_names_in_`.

    `metadata` maps a role to the column that holds it, or None. `use` limits the features to
    some columns; the others are never looked at.
    """
    X, labels = _check_container(estimator, X, True, accept_sparse, min_rows)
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
    wanted = range(width) if use is None else locate(use, names, labels, "columns")
    positions = [j for j in wanted if j not in roles.values()]
    if sparse.issparse(X):
        if declared:
            raise ValueError("categorical_features cannot be used with a sparse X.")
        columns = [Column(names[j], j, np.empty(0)) for j in positions]
    else:
        columns = [learn_column(_series(X, j), names[j], j, j in declared) for j in positions]
    schema = Schema(names, labels, {c.position: c.levels for c in columns}, roles)
    table = _assemble(X, columns, schema, allow_missing)
    if allow_missing and table.sparse is None:
        _warn_if_empty_rows(X, columns)
    return table


def read_predict(
    estimator: Any,
    X: Any,
    schema: Schema,
    *,
    allow_missing: bool = False,
    accept_sparse: bool = False,
) -> Table:
    """Read a new X the way the training X was read."""
    X, labels = _check_container(estimator, X, False, accept_sparse, 1)
    # scikit-learn compares text names only.
    if labels is not None and schema.labels is not None and labels != schema.labels:
        if set(labels) == set(schema.labels):
            raise ValueError(
                f"X has the columns {list(labels)}, but their order in fit was "
                f"{list(schema.labels)}. Put them in that order."
            )
    if sparse.issparse(X):
        if any(levels is not None for levels in schema.levels.values()):
            raise ValueError("X cannot be sparse: the model has categorical features.")
        columns = [Column(schema.names[j], j, np.empty(0)) for j in schema.levels]
    else:
        columns = [
            apply_column(_series(X, j), schema.names[j], j, levels)
            for j, levels in schema.levels.items()
        ]
    return _assemble(X, columns, schema, allow_missing)


def _check_container(
    estimator: Any, X: Any, reset: bool, accept_sparse: bool, min_rows: int
) -> tuple[Any, tuple[Any, ...] | None]:
    labels = None
    if is_frame(X):
        labels = tuple(X.columns)
        for name, count in Counter(map(str, labels)).items():
            if count > 1:
                raise ValueError(
                    f"X has {count} columns named {name!r}. Rename or drop the duplicates."
                )
        if X.shape[0] < min_rows or X.shape[1] == 0:
            raise ValueError(
                f"X has {X.shape[0]} sample(s) and {X.shape[1]} feature(s), while a minimum of "
                f"{min_rows} sample(s) and 1 feature is required."
            )
    else:
        if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
            # NumPy would turn the numbers beside a text column into text.
            X = np.array(X, dtype=object)
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(object), np.nan)
        X = check_array(
            X,
            accept_sparse="csr" if accept_sparse else False,
            dtype=np.float64 if sparse.issparse(X) else None,
            ensure_all_finite=False,
            ensure_min_samples=min_rows,
            estimator=estimator,
            input_name="X",
        )
    if estimator is not None:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    return X, labels


def _series(X: Any, position: int) -> pd.Series:
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, position]
    if sparse.issparse(X):
        return as_series(X[:, [position]].toarray().ravel())
    return as_series(X.to_series(position) if is_frame(X) else X[:, position])


def _assemble(X: Any, columns: list[Column], schema: Schema, allow_missing: bool) -> Table:
    if sparse.issparse(X):
        bad = np.flatnonzero(~np.isfinite(X.data))
        if bad.size:
            row = np.searchsorted(X.indptr, bad[0], side="right") - 1
            name = schema.names[X.indices[bad[0]]]
            raise ValueError(f"Column {name!r} contains NaN or infinity, first in row {row}.")
    for column in columns:
        _check_values(column, allow_missing)
    return Table(
        columns,
        {role: _series(X, position) for role, position in schema.metadata.items()},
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


def _warn_if_empty_rows(X: Any, columns: list[Column]) -> None:
    # In a narrow table, a row with nothing known is ordinary missingness.
    if len(columns) < 2 or X.shape[1] < 3:
        return
    empty = np.ones(X.shape[0], dtype=bool)
    for column in columns:
        empty &= column.missing
        if not empty.any():
            return
    for position in set(range(X.shape[1])) - {column.position for column in columns}:
        empty &= _series(X, position).isna().to_numpy()
    if empty.any():
        warn(
            f"X has {empty.sum()} wholly empty row(s), first row {empty.argmax()}. If they are "
            "blank lines of a file, drop them with .dropna(how='all')."
        )
