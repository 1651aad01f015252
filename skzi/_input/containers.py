"""The containers that X comes in: frames, arrays, lists and sparse matrices.

X is opened once, which gives its column names. Then the columns in use are fetched once.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import get_config
from sklearn.utils.validation import check_array, validate_data

from .._runtime.messages import listed
from .columns import as_series, may_have_lost_digits
from .names import ArrayNames, Labels, locate, nearest_name

# From this many float columns on, one array is cheaper to get from pandas than a series for each.
_MANY_COLUMNS = 32
# An array of this size is copied into column order. A smaller one stays in the processor's cache
# anyway, and a larger one is not worth the memory.
_COPIED_BYTES = range(1024**2, 128 * 1024**2)


@dataclass(frozen=True)
class Opened:
    """A training X whose shape and names are checked, and whose values are not yet read."""

    container: Any
    labels: Labels
    names: Sequence[str]  # the labels as text, or "x0", "x1", ...

    def locate(self, spec: Any, argument: str) -> list[int]:
        """Positions of the columns that an argument gives by names, positions or a mask."""
        return locate(spec, self.names, self.labels, argument)

    def locate_roles(self, metadata: Mapping[str, Any]) -> dict[str, int]:
        """By role, the position of the column that holds it, for those that are not None."""
        roles = {}
        for role, key in metadata.items():
            if np.iterable(key) and not isinstance(key, str | tuple):
                raise ValueError(
                    f"{role} must be the name or position of one column of X. "
                    "Pass per-row values to fit instead."
                )
            if key is not None:
                roles[role] = self.locate([key], role)[0]
        return roles


@dataclass(frozen=True)
class RawColumns:
    """All that is taken from X. Nothing after this step looks at the container."""

    features: dict[int, np.ndarray | pd.Series]  # by position; an array is always numeric
    metadata: dict[str, pd.Series]  # by role
    n_rows: int
    index: pd.Index | None
    all_finite: bool = False  # True if the features are known to hold no NaN and no infinity
    last_is_empty: bool = False  # whether a pandas frame's last column has no value at all
    sparse: Any = None  # all of a sparse X, whose `features` are then empty arrays


def is_frame(X: Any) -> bool:
    """Whether X is a frame of pandas or polars, or a table of pyarrow."""
    return isinstance(X, pd.DataFrame) or hasattr(X, "get_columns") or is_arrow_table(X)


def is_arrow_table(X: Any) -> bool:
    """Whether X is a table or a record batch of pyarrow, which need not be installed."""
    return type(X).__module__.startswith("pyarrow") and hasattr(X, "column_names")


def labels_of(X: Any) -> Labels:
    """The column names of a frame; None for anything else."""
    if is_arrow_table(X):
        return tuple(X.column_names)
    return tuple(X.columns) if is_frame(X) else None


def as_container(
    X: Any, estimator: Any = None, accept_sparse: bool = False, min_rows: int = 1
) -> tuple[Any, Labels]:
    """X as a frame, a 2-D array or a CSR matrix, with its values untouched; and its labels."""
    labels = labels_of(X)
    if labels is None:
        X = _as_array(X, estimator, accept_sparse)
    for name, count in Counter(map(str, labels or ())).items():
        if count > 1:
            raise ValueError(
                f"X has {count} columns named {name!r}. Rename or drop the duplicates."
            )
    if X.shape[0] < min_rows or X.shape[1] == 0:
        raise ValueError(
            f"X has {X.shape[0]} sample(s) and {X.shape[1]} feature(s), while a minimum of "
            f"{min_rows} sample(s) and 1 feature is required."
        )
    return X, labels


def open_training(estimator: Any, X: Any, accept_sparse: bool = False, min_rows: int = 1) -> Opened:
    """Open a training X, and set any estimator's `n_features_in_` and `feature_names_in_`."""
    X, labels = as_container(X, estimator, accept_sparse, min_rows)
    _validate(estimator, X, labels, reset=True)
    return Opened(X, labels, ArrayNames(X.shape[1]) if labels is None else tuple(map(str, labels)))


def open_needed(
    estimator: Any, X: Any, fitted: Labels, needed: Iterable[int], accept_sparse: bool = False
) -> tuple[Any, dict[int, int]]:
    """`as_container`, checked against the training X, whose labels were `fitted`.

    A frame may lack the training columns whose positions are not `needed`. After a formula it
    may also have others, in any order. Also returns the position in this X of each needed column,
    by its position in training.
    """
    X, labels = as_container(X, estimator, accept_sparse)
    places = {position: position for position in needed}
    if labels is None or fitted is None or labels == fitted or _renamed_wholly(labels, fitted):
        _validate(estimator, X, labels, reset=False)
        return X, places
    found = {label: place for place, label in enumerate(labels)}
    if any(getattr(estimator, name) for name in dir(estimator) if name.endswith("formula")):
        _check_present([fitted[position] for position in places], labels)
        return X, {position: found[fitted[position]] for position in places}
    spared = {j: label for j, label in enumerate(fitted) if j not in places and label not in found}
    expected = tuple(label for j, label in enumerate(fitted) if j not in spared)
    if labels == expected:
        return X, {position: found[fitted[position]] for position in places}
    # scikit-learn's error must not ask for columns that can be spared.
    completed = (*labels, *spared.values())
    _validate(estimator, _header(completed), completed, reset=False)
    # It compares names only if all are text.
    if set(labels) == set(expected):
        raise ValueError(
            f"X has the columns {listed(labels)}, but their order in fit was "
            f"{listed(expected)}. Put them in that order."
        )
    raise ValueError(
        f"X has the columns {listed(labels)}, but fit saw {listed(expected)}. Rename them, "
        "or pass .to_numpy() to match them by position."
    )


def _check_present(needed: list[Any], labels: tuple[Any, ...]) -> None:
    if absent := [label for label in needed if label not in labels]:
        # A column that the model uses anyway is no misspelling of another.
        hint = nearest_name(absent[0], [str(label) for label in labels if label not in needed])
        raise ValueError(
            f"X is missing the column(s) {listed(absent)}, which the model uses. Its columns are "
            f"{listed(labels, 30)}.{hint}"
        )


def fetch(X: Any, features: Collection[int], roles: Mapping[str, int]) -> RawColumns:
    """Take the features and the metadata, given by their positions, out of a container."""
    n_rows, width = X.shape
    held = {position: series_at(X, position) for position in set(roles.values())}
    metadata = {role: held[position] for role, position in roles.items()}
    columns: dict[int, np.ndarray | pd.Series]
    if sparse.issparse(X):
        columns = dict.fromkeys(features, np.empty(0))
        return RawColumns(columns, metadata, n_rows, None, sparse=sparse.csr_array(X))
    if isinstance(X, np.ndarray) and X.dtype.kind in "iuf":
        # One sweep in memory order is much faster than one down each column.
        mostly_used = 2 * len(features) >= width
        if mostly_used and width > 4 and not X.flags.f_contiguous and X.nbytes in _COPIED_BYTES:
            X = _in_column_order(X)
        finite = X.dtype.kind != "f" or (mostly_used and np.isfinite(X).all())
        return RawColumns({j: X[:, j] for j in features}, metadata, n_rows, None, bool(finite))
    if not isinstance(X, pd.DataFrame):
        return RawColumns({j: series_at(X, j) for j in features}, metadata, n_rows, None)
    floats = _float_columns(X, features)
    columns = {j: floats[j] if j in floats else series_at(X, j) for j in features}
    last = columns.get(width - 1, held.get(width - 1))
    last = series_at(X, width - 1) if last is None else last
    return RawColumns(columns, metadata, n_rows, X.index, last_is_empty=_is_empty(last))


def series_at(X: Any, position: int) -> pd.Series:
    """One column of a container."""
    if isinstance(X, pd.DataFrame):
        return as_series(X.iloc[:, position])
    if is_arrow_table(X):
        return as_series(X.column(position)).rename(X.field(position).name)
    if sparse.issparse(X):
        return as_series(X[:, [position]].toarray().ravel())
    return as_series(X.to_series(position) if is_frame(X) else X[:, position])


def take(X: Any, rows: Any = slice(None), columns: Any = None) -> Any:
    """Rows and columns by position, in the container's own kind."""
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows] if columns is None else X.iloc[rows, columns].copy()
    if not is_frame(X):
        return X[rows] if columns is None else X[rows][:, np.asarray(columns).tolist()]
    # polars reads a mask, or an empty list, as a choice of columns.
    rows = rows if isinstance(rows, slice) else np.arange(X.shape[0])[rows]
    chosen = X.take(rows) if is_arrow_table(X) and not isinstance(rows, slice) else X[rows]
    if columns is None:
        return chosen
    positions = np.arange(X.shape[1])[np.asarray(columns).tolist()].tolist()
    if is_arrow_table(X):
        return chosen.select(positions)
    # Selecting no column would lose the number of rows; dropping every column keeps it.
    return chosen[:, positions] if positions else chosen.drop(chosen.columns)


def as_output(transformer: Any, X: Any) -> Any:
    """The result of a transform, in a form that scikit-learn's `set_output` can convert."""
    chosen = getattr(transformer, "_sklearn_output_config", {}).get("transform")
    wants_pandas = (chosen or get_config()["transform_output"]) == "pandas"
    return X.to_pandas() if wants_pandas and is_arrow_table(X) else X


def _as_array(X: Any, estimator: Any, accept_sparse: bool) -> Any:
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind in "biuf":
        return X  # check_array would leave it as it is, and take a tenth of a small fit
    _refuse_other_tables(X)
    if isinstance(X, list | tuple):
        X = _from_rows(X)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(object), np.nan)
    return check_array(
        X,
        accept_sparse="csr" if accept_sparse else False,
        dtype=np.float64 if sparse.issparse(X) else None,
        ensure_all_finite=False,
        ensure_min_samples=0,
        estimator=estimator,
        input_name="X",
    )


def _refuse_other_tables(X: Any) -> None:
    if hasattr(X, "collect_schema"):
        raise TypeError("X is a lazy frame. Call .collect() on it first.")
    first = X[0] if isinstance(X, list | tuple) and X else X
    records = isinstance(X, np.ndarray) and X.dtype.names
    if (isinstance(first, Mapping) and not sparse.issparse(X)) or records or hasattr(X, "schema"):
        raise TypeError(
            f"X is a {type(X).__name__} with named fields, whose names and types would be lost. "
            "Convert it to a pandas or polars frame."
        )


def _from_rows(rows: list[Any] | tuple[Any, ...]) -> np.ndarray:
    try:
        array = np.asarray(rows)
    except ValueError:
        raise ValueError("The rows of X differ in length, or hold sequences.") from None
    # NumPy turns numbers beside text into text, booleans beside numbers into numbers, and
    # long integers beside floats into floats.
    mixed = array.dtype.kind in "US" or (
        array.ndim == 2 and len(array) > 0 and any(isinstance(v, bool | np.bool_) for v in rows[0])
    )
    return np.array(rows, dtype=object) if mixed or may_have_lost_digits(array) else array


def _header(labels: tuple[Any, ...]) -> pd.DataFrame:
    """A frame with these columns, in a form that scikit-learn takes."""
    # It refuses text names beside others, and does not take NumPy's for text.
    names = [str(label) for label in labels] if _all_text(labels) else None
    return pd.DataFrame(np.zeros((1, len(labels))), columns=names)


def _all_text(labels: tuple[Any, ...]) -> bool:
    return all(isinstance(label, str) for label in labels)


def _validate(estimator: Any, X: Any, labels: Labels, reset: bool) -> None:
    if estimator is None:
        return
    if labels is not None and (is_arrow_table(X) or {type(label) for label in labels} != {str}):
        X = _header(labels)
    validate_data(estimator, X, reset=reset, skip_check_array=True)


def _renamed_wholly(labels: tuple[Any, ...], fitted: tuple[Any, ...]) -> bool:
    """Whether names are text on one side only: scikit-learn then warns, and goes by position."""
    return len(labels) == len(fitted) and _all_text(labels) != _all_text(fitted)


def _in_column_order(X: np.ndarray) -> np.ndarray:
    """A copy, made in blocks of rows that fit the processor's cache."""
    out = np.empty(X.shape, X.dtype, order="F")
    step = max(2**15 // X.shape[1], 64)
    for start in range(0, len(X), step):
        out[start : start + step] = X[start : start + step]
    return out


def _float_columns(X: pd.DataFrame, features: Collection[int]) -> dict[int, np.ndarray]:
    if len(features) < _MANY_COLUMNS:
        return {}
    dtypes = X.dtypes.tolist()
    floats = [j for j in features if isinstance(dtypes[j], np.dtype) and dtypes[j].kind == "f"]
    return dict(zip(floats, X.iloc[:, floats].to_numpy(dtype=np.float64).T, strict=True))


def _is_empty(values: np.ndarray | pd.Series) -> bool:
    array = values.array if isinstance(values, pd.Series) else values
    # The first row nearly always settles it.
    return bool(pd.isna(array[:1]).all() and pd.isna(array).all())
