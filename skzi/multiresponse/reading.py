"""The user's table of responses as a sparse matrix, and the ways in which it may be misread."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.columns import to_floats
from .._input.containers import is_frame, labels_of, series_at
from .._input.names import nearest_name
from .._input.table import Table
from .._runtime.messages import joined, listed, warn
from .._runtime.saved import saved
from ..exceptions import MisreadInputWarning

# Cells of a dense table that are converted at one time.
_CHUNK = 2**22
_NAME_OF_LABELS = re.compile(r"unnamed: 0|index|#?samples?([ ._]?(id|name)s?)?|(.*[ ._])?id", re.I)
_NAME_OF_TOTALS = re.compile(
    r"(.*[ ._])?(total|sum|reads|depth|lib(rary)?[ ._]?size)([ ._].*|s)?", re.I
)
# Shares are often saved with few digits.
_ROUNDED = 1e-3
# An empty sample is odd if the usual one has this many responses.
_WELL_FILLED = 20


@saved("responses")
@dataclass(frozen=True, eq=False)
class Responses:
    """Y, of which only the non-zeros are held."""

    names: pd.Index
    matrix: sparse.csc_array  # rows by responses
    is_vector: bool = False  # whether Y was a single response without a second axis

    def position(self, name: Any) -> int:
        if name not in self.names:
            hint = nearest_name(name, [str(each) for each in self.names])
            raise KeyError(f"{name!r} is none of the responses: {listed(self.names, 8)}.{hint}")
        return int(self.names.get_loc(name))

    def column(self, position: int) -> np.ndarray:
        """One response in full."""
        matrix, values = self.matrix, np.zeros(self.matrix.shape[0])
        held = slice(*matrix.indptr[position : position + 2])
        values[matrix.indices[held]] = matrix.data[held]
        return values

    def n_nonzero(self, weights: np.ndarray) -> np.ndarray:
        matrix = self.matrix
        columns = np.repeat(np.arange(matrix.shape[1], dtype=np.int32), np.diff(matrix.indptr))
        return np.bincount(columns, weights[matrix.indices], matrix.shape[1])

    def equals(self, other: "Responses") -> bool:
        ours, theirs = self.matrix, other.matrix
        return ours.shape == theirs.shape and all(
            np.array_equal(getattr(ours, name), getattr(theirs, name), equal_nan=True)
            for name in ("indptr", "indices", "data")
        )

    def totals(self) -> np.ndarray:
        """Each row's sum, without any column of totals, and without values that no count can be."""
        values = self.matrix.data
        is_counted = np.isfinite(values) & (values > 0)
        counts = self.matrix
        if not is_counted.all():
            parts = np.where(is_counted, values, 0), counts.indices, counts.indptr
            counts = sparse.csc_array(parts, shape=counts.shape)
        is_total = _columns_of_totals(counts, self.names)
        if is_total.any():
            warn(
                f"Column(s) {listed(self.names[is_total], 5)} of Y look like the total of the "
                "others. They are left out of the rows' sums, but are fitted as responses. If they "
                "are none, drop them.",
                MisreadInputWarning,
            )
        return counts @ ~is_total


def _columns_of_totals(counts: sparse.csc_array, names: pd.Index) -> np.ndarray:
    """Those that are at least the sum of the others in every row, and hardly by chance."""
    is_named = np.array([isinstance(n, str) and bool(_NAME_OF_TOTALS.fullmatch(n)) for n in names])
    sizes, is_total = counts.sum(axis=0), np.zeros(len(names), dtype=bool)
    largest = int((sizes * ~is_named).argmax())
    others = counts @ (~is_named & (np.arange(len(names)) != largest))
    for position in {largest, *np.flatnonzero(is_named)}:
        column = counts[:, [position]].toarray()[:, 0]
        is_sum = np.allclose(column, others, rtol=_ROUNDED) and np.count_nonzero(sizes) > 2
        # Among a few responses, one may well outnumber the rest throughout.
        is_odd = is_named[position] or min(counts.shape) >= _WELL_FILLED
        is_total[position] = is_sum or (is_odd and (column >= others).all() and others.any())
    return is_total


def read_responses(Y: Any, rows: Table) -> Responses:
    """Read a frame, an array or a sparse matrix whose rows are those of X."""
    if Y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if not (is_frame(Y) or sparse.issparse(Y) or isinstance(Y, pd.Series)):
        Y = np.ma.filled(Y.astype(float), np.nan) if np.ma.isMaskedArray(Y) else np.asarray(Y)
    if is_vector := len(Y.shape) == 1:
        Y = Y.to_frame() if isinstance(Y, pd.Series) else Y.reshape(-1, 1)
    if len(Y.shape) != 2 or not Y.shape[1]:
        raise ValueError(f"Y must have a column for each response; got the shape {Y.shape}.")
    names = pd.RangeIndex(Y.shape[1])
    if (labels := labels_of(Y)) is not None:
        names = pd.Index(list(labels), tupleize_cols=False)
    _check_rows(Y, names, rows)
    if names.has_duplicates:
        repeated = listed(names[names.duplicated()].unique(), 5)
        raise ValueError(f"Y has several columns named {repeated}. Rename them, or add them up.")
    responses = Responses(names.rename("response"), _as_sparse(Y, names), is_vector)
    _refuse_labels(responses)
    return responses


def _check_rows(Y: Any, names: pd.Index, rows: Table) -> None:
    """Rows are matched by position only if no index says otherwise."""
    ours, theirs = rows.index, Y.index if isinstance(Y, pd.DataFrame) else None
    is_labelled = ours is not None and theirs is not None
    if Y.shape[0] == rows.n_rows and (not is_labelled or ours.equals(theirs)):  # type: ignore
        return
    as_text = None if ours is None else pd.Index(ours.map(str))
    named_by_rows = as_text is not None and is_frame(Y) and as_text.isin(names.map(str)).all()
    fits_turned = Y.shape[0] != rows.n_rows and Y.shape[1] in (rows.n_rows, rows.n_rows + 1)
    if ours is not None and theirs is not None and ours.isin(theirs).all():
        fits_turned = named_by_rows = False
    if fits_turned or (named_by_rows and not isinstance(ours, pd.RangeIndex)):
        raise ValueError(
            f"Y has the shape {Y.shape} and X has {rows.n_rows} rows, so Y seems to have the "
            "responses in its rows and the samples in its columns. Drop any column that is no "
            "sample, such as a taxonomy or a total, and then transpose it: Y.T."
        )
    if ours is None or theirs is None:
        raise ValueError(
            f"Y has {Y.shape[0]} rows, but X has {rows.n_rows}: inconsistent numbers of samples."
        )
    raise ValueError(
        f"The indexes of X and Y disagree, so their rows cannot be matched: "
        f"{_disagreement(ours, theirs)}"
    )


def _disagreement(ours: pd.Index, theirs: pd.Index) -> str:
    absent, further = ours.difference(theirs, sort=False), theirs.difference(ours, sort=False)
    if absent.empty:
        cause = f"has further samples, such as {listed(further, 3)}" if len(further) else ""
        return f"Y {cause or 'has the samples of X in another order'}. Pass Y.loc[X.index]."
    if set(ours.map(str)) == set(theirs.map(str)):
        return "one has its labels as numbers, and the other as text. Use index.astype(str)."
    return (
        f"Y lacks {len(absent):,} of the {len(ours):,} samples of X, such as {listed(absent, 3)}; "
        f"its own begin with {listed(theirs[:3])}. Give both the samples' names as their index, "
        "and keep those that both have. If they are in the same order, use Y.set_axis(X.index)."
    )


def _as_sparse(Y: Any, names: pd.Index) -> sparse.csc_array:
    """A copy. A dense table is converted a few columns at a time."""
    if sparse.issparse(Y):
        matrix = sparse.csc_array(Y, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix
    step, values, rows, counts = max(_CHUNK // Y.shape[0], 1), [], [], [np.zeros(1, dtype=int)]
    for first in range(0, len(names), step):
        dense = _numbers(Y, range(first, min(first + step, len(names))), names)
        is_held = dense != 0
        values.append(dense[is_held])
        rows.append(np.nonzero(is_held)[1].astype(np.int32))
        counts.append(is_held.sum(axis=1))
    ends = np.concatenate(counts).cumsum()
    ends = ends.astype(np.int32) if ends[-1] < 2**31 else ends
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), ends), shape=Y.shape)


def _numbers(Y: Any, columns: range, names: pd.Index) -> np.ndarray:
    """Some columns, as responses by rows."""
    where = slice(columns.start, columns.stop)
    if isinstance(Y, np.ndarray) and Y.dtype.kind in "biuf":
        return np.ascontiguousarray(Y[:, where].T, dtype=np.float64)
    if isinstance(Y, pd.DataFrame) and all(each.kind in "biuf" for each in Y.dtypes.iloc[where]):
        return np.ascontiguousarray(Y.iloc[:, where].to_numpy(np.float64, na_value=np.nan).T)
    try:
        return np.array([to_floats(series_at(Y, j), f"Column {names[j]!r} of Y") for j in columns])
    except ValueError as error:
        raise ValueError(
            f"{error} If it is no response, such as a taxonomy or the samples' names, drop it or "
            "make it the index."
        ) from None


def _refuse_labels(responses: Responses) -> None:
    """A column of numbered samples would pass for the most abundant response."""
    for position, name in enumerate(responses.names if len(responses.names) > 1 else ()):
        if isinstance(name, str) and _NAME_OF_LABELS.fullmatch(name):
            if pd.Series(responses.column(position)).is_unique:
                raise ValueError(
                    f"Column {name!r} of Y looks like the samples' labels. Make it the index, as "
                    "index_col=0 does, or rename it if it is a response."
                )


def warn_of_empty_samples(
    responses: Responses, totals: np.ndarray, rows: Table, are_left_out: bool
) -> None:
    """A sample without reads has failed, where a site without any of a few species has not."""
    filled = np.bincount(responses.matrix.indices, minlength=rows.n_rows)
    if (is_empty := totals == 0).any() and (are_left_out or np.median(filled) >= _WELL_FILLED):
        labels = np.flatnonzero(is_empty) if rows.index is None else rows.index[is_empty]
        outcome = (
            "With a total of zero they say nothing, and are left out of the fits and the tests."
            if are_left_out
            else "They count as true zeros. If they are samples with no reads, drop them."
        )
        named = joined(map(repr, labels.tolist()), 5)
        warn(f"Y is all zero in {len(labels):,} row(s): {named}. {outcome}", MisreadInputWarning)
