"""The columns that are needed, each fetched from the container once and not yet typed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .containers import series_at

# From this many float columns on, one array is cheaper to get from pandas than a series for each.
_MANY_COLUMNS = 32
# An array of this size is copied into column order. A smaller one stays in the processor's cache
# anyway, and a larger one is not worth the memory.
_COPIED_BYTES = range(1024**2, 128 * 1024**2)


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
