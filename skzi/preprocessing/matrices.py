"""One matrix of values by pair, from any container, with its labels if it has any."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.containers import is_frame, labels_of, series_at
from .._input.labels import KnownLabels, read_hosts
from .._input.misreads import is_total, separator_advice
from .._runtime.limits import check_stored
from .._runtime.messages import warn
from ..exceptions import MisreadInputWarning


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
        return _from_pandas(_with_index(data, name), name)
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


def places_in(labels: pd.Index, hosts: pd.Index) -> np.ndarray:
    """Each host's position among a matrix's labels, or -1. A header's "007" is the host 7."""
    return KnownLabels(labels).find(hosts, read_text=True)


def warn_of_totals(matrix: Matrix) -> None:
    """Warn of a row or a column of totals, known by its label or by its values."""
    found = []
    sides = ("row", matrix.rows, matrix.values), ("column", matrix.columns, matrix.values.T)
    for side, labels, values in sides:
        names = list(range(len(values))) if labels is None else labels.tolist()
        # "All" is pandas' name for margins.
        totals = [name for name in names if is_total(name) or str(name) == "All"]
        totals += [names[line] for line in (-1, 0) if _is_sum_of_others(values, line)]
        found += [f"the {side} {name!r}" for name in totals[:1]]
    if found:
        warn(
            f"{matrix.name} seems to hold totals, in {' and '.join(found)}. Every row and column "
            "is read as a host, so drop the totals first.",
            MisreadInputWarning,
        )


def _is_sum_of_others(values: np.ndarray, row: int) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    # The corner of the totals is often left empty.
    known = np.flatnonzero(~np.isnan(values[row]))
    others = values[:-1] if row else values[1:]
    with np.errstate(over="ignore", invalid="ignore"):
        # The first few columns nearly always settle it. A file may hold rounded values.
        for columns in known[:8], known:
            sums = np.nansum(others[:, columns], axis=0)
            if not np.allclose(sums, values[row, columns], rtol=0.01, atol=0):
                return False
    # A few small counts can add up by chance.
    terms = (np.abs(others[:, known]) > 0).sum(axis=0)
    return bool(terms[terms > 1].sum() >= 6)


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
    # Under a wrong separator all of a line is one field: the index, or the only column. Decimal
    # commas cut it into more, of which pandas makes an index of several levels without names.
    is_cut = frame.index.nlevels > 1 and not any(frame.index.names)
    if frame.shape[1] < 2 and (is_cut or all(dtype.kind not in "iufb" for dtype in frame.dtypes)):
        if advice := separator_advice([*frame.columns, *frame.index.names]):
            raise ValueError(f"{name} has {frame.shape[1]} column(s).{advice}")
    if frame.empty:
        raise ValueError(f"{name} is empty: it has shape {frame.shape}.")
    first = frame.iloc[:, 0]
    if isinstance(frame.index, pd.RangeIndex) and frame.shape[1] == len(frame) + 1:
        if (places_in(pd.Index(first).unique(), frame.columns[1:]) >= 0).all():
            raise ValueError(
                f"{name} has its row labels in the column {frame.columns[0]!r}. Make that column "
                "the index, with set_index or by reading the file with index_col=0."
            )
    if frame.shape[1] == len(frame) + 1 > 2 and frame.iloc[:, -1].isna().all():
        if (places_in(frame.index.unique(), frame.columns[1:]) >= 0).all():
            raise ValueError(
                f"{name} has an empty last column, and its values stand one column too far left, "
                "as when the rows of a file end in a separator and its header does not. Read the "
                "file with index_col=False, and then use set_index."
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
    rows = read_hosts(frame.index, f"The index of {name}")
    return Matrix(
        name, values, rows, read_hosts(frame.columns, f"The header of {name}"), categories
    )


def _with_index(frame: Any, name: str) -> pd.DataFrame:
    """A frame of polars or pyarrow has no index: its first column holds the row labels."""
    header = labels_of(frame) or ()
    columns = {label: series_at(frame, j) for j, label in enumerate(header)}
    # pyarrow puts the index of a pandas frame last.
    first = "__index_level_0__" if "__index_level_0__" in columns else header[0]
    labels = pd.Index(columns.pop(first), name=first)
    if labels.dtype.kind in "fb" or (labels.dtype.kind in "iu" and labels.has_duplicates):
        raise ValueError(
            f"{name} has no index, so its first column must hold the row labels, but "
            f"{first!r} holds values. Add the labels, or pass an array."
        )
    return pd.DataFrame(columns, pd.RangeIndex(len(labels))).set_axis(labels)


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
