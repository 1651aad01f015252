"""One matrix of values by pair, from any container, with its labels if it has any."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.containers import is_frame, series_at
from .._runtime.limits import check_stored


@dataclass(frozen=True)
class Matrix:
    """Values with receivers in rows and sources in columns. They may be the user's own array."""

    name: str  # for messages
    values: np.ndarray
    rows: pd.Index | None = None
    columns: pd.Index | None = None
    categories: Any = None  # the dtype of a frame of category columns

    @property
    def is_square(self) -> bool:
        return self.values.shape[0] == self.values.shape[1]


def read_matrix(data: Any, name: str) -> Matrix:
    """Read a frame, an array, condensed distances, or a matrix of scikit-bio or xarray."""
    if hasattr(data, "to_data_frame"):
        data = data.to_data_frame()
    elif hasattr(data, "coords") and data.ndim == 2:
        data = data.to_pandas()
    if isinstance(data, pd.DataFrame):
        return _from_pandas(data, name)
    if is_frame(data):
        return _from_pandas(_polars_with_index(data, name), name)
    if isinstance(data, pd.Series) and not isinstance(data.index, pd.RangeIndex):
        raise ValueError(
            f"{name} is a labelled Series, not a matrix. If it has one value for each pair, "
            "unstack it; if one for each host, use PairFeatures."
        )
    if sparse.issparse(data):
        check_stored(math.prod(data.shape), name, "Use fewer hosts.")
        data = data.toarray()
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float if data.dtype.kind in "iuf" else object), np.nan)
    values = np.asarray(data)
    if values.dtype.kind in "US":
        values = np.asarray(data, dtype=object)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(
            f"{name} must be a matrix or a vector of condensed distances; got shape {values.shape}."
        )
    return Matrix(name, _from_condensed(values, name) if values.ndim == 1 else values)


def label_keys(labels: pd.Index) -> pd.Index:
    """Labels as text: a file's header gives "7" for the host that its first column calls 7."""
    whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in labels.tolist()]
    return pd.Index([str(label) for label in whole], dtype=object)


def check_labels(labels: pd.Index, where: str) -> pd.Index:
    """The labels as a flat index, if none is missing or repeated."""
    labels = pd.Index(labels.tolist(), tupleize_cols=False)
    bad = label_keys(labels).duplicated() | labels.isna()
    if bad.any():
        raise ValueError(f"{where} has the repeated or missing label {labels[bad].tolist()[0]!r}.")
    return labels


def differs_from_mirror(values: np.ndarray) -> np.ndarray:
    """Where a square matrix differs from its transpose by more than rounding."""
    missing = pd.isna(values)
    if values.dtype.kind == "f":
        # Relative only: a tiny proportion is not a zero.
        tolerance = 1e-6 if values.dtype.itemsize < 8 else 1e-10
        return ~np.isclose(values, values.T, rtol=tolerance, atol=0, equal_nan=True)
    known = np.where(missing, np.nan, values) if values.dtype == object else values
    return (known != known.T) & ~(missing & missing.T)


def _from_pandas(frame: pd.DataFrame, name: str) -> Matrix:
    if frame.empty:
        raise ValueError(f"{name} is empty: it has shape {frame.shape}.")
    first = frame.iloc[:, 0]
    if isinstance(frame.index, pd.RangeIndex) and frame.shape[1] == len(frame) + 1:
        header = set(label_keys(frame.columns[1:]))
        if set(label_keys(pd.Index(first))) == header:
            raise ValueError(
                f"{name} has its row labels in the column {frame.columns[0]!r}. Make that column "
                "the index, with set_index or by reading the file with index_col=0."
            )
    dtypes = set(frame.dtypes)
    categories = None
    if all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
        categories = first.dtype if len(dtypes) == 1 else "category"
        values = frame.astype(object).to_numpy()
    elif all(dtype.kind in "iuf" for dtype in dtypes):
        plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
        values = frame.to_numpy() if plain else frame.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = frame.to_numpy()
    rows = check_labels(frame.index, f"The index of {name}")
    return Matrix(
        name, values, rows, check_labels(frame.columns, f"The header of {name}"), categories
    )


def _polars_with_index(frame: Any, name: str) -> pd.DataFrame:
    """A polars frame has no index: its first column holds the row labels."""
    columns = {label: series_at(frame, j) for j, label in enumerate(frame.columns)}
    labels = pd.Index(columns.pop(frame.columns[0]))
    if labels.dtype.kind in "fb" or (labels.dtype.kind in "iu" and labels.has_duplicates):
        raise ValueError(
            f"{name} is a polars frame, so its first column must hold the row labels, but "
            f"{frame.columns[0]!r} holds values. Add the labels, or pass .to_numpy()."
        )
    return pd.DataFrame(columns).set_axis(labels)


def _from_condensed(values: np.ndarray, name: str) -> np.ndarray:
    """The square matrix of values that are listed as SciPy's `pdist` lists them."""
    n_hosts = (1 + math.isqrt(1 + 8 * len(values))) // 2
    if n_hosts * (n_hosts - 1) // 2 != len(values):
        raise ValueError(
            f"{name} has {len(values)} values, but condensed distances between n hosts have "
            "n (n - 1) / 2. For one value for each host, use PairFeatures."
        )
    square = np.zeros((n_hosts, n_hosts), dtype=values.dtype)
    first, second = np.triu_indices(n_hosts, 1)
    square[first, second] = square[second, first] = values
    return square
