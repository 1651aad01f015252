"""A table of counts, in any of its usual shapes, as one row for each cell."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import to_floats
from .._input.containers import is_frame, labels_of, series_at, take
from .._runtime.messages import listed, warn
from ..exceptions import MisreadInputWarning
from .misreads import is_count_name
from .roles import raw_numbers

_TOTAL = re.compile(r"\s*(all|sum|(grand )?totals?)\s*", re.IGNORECASE)


def read_crosstab(table: Any) -> tuple[Any, np.ndarray]:
    """An X with one column for each axis of the table, and the count of each of its rows."""
    if isinstance(table, pd.Series):
        axes, counts = [table.index], to_floats(table, "counts")
    elif is_frame(table):
        axes, counts = _from_frame(table)
    else:
        axes, counts = None, _from_array(table)
    if counts.ndim < 2 and (axes is None or axes[0].nlevels < 2):
        raise ValueError(
            "counts must cross at least two variables: pass a crosstab, an array with two or more "
            "dimensions, or a Series with a MultiIndex."
        )
    if counts.size == 0:
        raise ValueError(f"counts has no cells: its shape is {counts.shape}.")
    places = np.indices(counts.shape).reshape(counts.ndim, -1)
    X = places.T if axes is None else _labels_by_cell(axes, places)
    _check_counts(X, counts.ravel())
    _check_totals(X, counts)
    return X, counts.ravel()


def axes_of(X: Any, names: tuple[Any, ...] | None) -> Any:
    """The columns of a frame that were a table's axes; X itself unless it has them all."""
    labels = labels_of(X)
    if names is None or labels is None or not set(names) <= set(labels):
        return X
    return take(X, columns=[labels.index(name) for name in names])


def _from_array(table: Any) -> np.ndarray:
    try:
        values = np.ma.asarray(table.toarray() if hasattr(table, "toarray") else table)
        if values.dtype.kind not in "iufO":
            raise TypeError
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
    except (TypeError, ValueError):
        raise ValueError(
            "counts must be a rectangular table of numbers. For one row an observation, use fit."
        ) from None


def _from_frame(frame: Any) -> tuple[list[pd.Index], np.ndarray]:
    """The labels of the rows and of the columns, and the counts. Text columns label the rows."""
    is_pandas = isinstance(frame, pd.DataFrame)
    header = frame.columns if is_pandas else pd.Index(labels_of(frame))
    series = [series_at(frame, j) for j in range(len(header))]
    numbers = {j: v for j, column in enumerate(series) if (v := raw_numbers(column)) is not None}
    if not numbers:
        raise ValueError(
            f"counts has no column of numbers among {listed(header)}. For one row an observation, "
            "use fit."
        )
    # In a list of cells every column but the counts repeats its labels, which may be numbers.
    named = [j for j in numbers if is_count_name(header[j]) and not _is_total(header[j])]
    if len(named) == 1 and len(header) > 2 and header.names == [None]:
        if all(column.duplicated().any() for j, column in enumerate(series) if j != named[0]):
            numbers = {named[0]: numbers[named[0]]}
    labels = [series[j].rename(header[j]) for j in range(len(header)) if j not in numbers]
    index = frame.index if is_pandas else pd.RangeIndex(len(frame))
    numbered = index.names == [None] and index.dtype.kind in "iu"
    if labels:
        kept = [] if numbered else [index.get_level_values(k) for k in range(index.nlevels)]
        index = pd.MultiIndex.from_arrays([*kept, *labels])
    elif isinstance(index, pd.RangeIndex) and numbered and header.name is not None:
        if isinstance(header[0], str) and not any(isinstance(label, str) for label in header[1:]):
            warn(
                f"Column {header[0]!r} of counts is read as counts. If it labels the rows, move it "
                f"with .set_index({header[0]!r}).",
                MisreadInputWarning,
            )
    if index.has_duplicates:
        raise ValueError(
            f"counts has several rows labelled {index[index.duplicated()][0]!r}, so it is no "
            "crosstab. For one row an observation use fit, with any counts as sample_weight."
        )
    counts = np.column_stack(list(numbers.values()))
    if len(numbers) == 1:
        return [index], counts[:, 0]
    return [index, header[list(numbers)]], counts


def _labels_by_cell(axes: list[pd.Index], places: np.ndarray) -> pd.DataFrame:
    """A categorical column for each level of each axis, with its labels in the table's order."""
    columns: dict[Any, pd.Categorical] = {}
    for axis, place in zip(axes, places, strict=True):
        for level, name in enumerate(axis.names):
            values = axis.get_level_values(level)
            # A Series from value_counts comes in the order of its counts, which means nothing.
            try:
                codes, labels = pd.factorize(values, sort=len(axes) == 1)
            except TypeError:
                codes, labels = pd.factorize(values)
            name = f"x{len(columns)}" if name is None else name
            while name in columns:
                name = f"{name}_"
            categories = pd.Index(list(labels), dtype=object, tupleize_cols=False)
            columns[name] = pd.Categorical.from_codes(codes[place], categories)
    return pd.DataFrame(columns)


def _check_counts(X: Any, counts: np.ndarray) -> None:
    bad = ~np.isfinite(counts) | (counts < 0)
    if bad.any():
        row = bad.argmax()
        cell = tuple((X.iloc[row] if isinstance(X, pd.DataFrame) else X[row]).tolist())
        advice = " If the cell is empty, use .fillna(0)." if np.isnan(counts[row]) else ""
        raise ValueError(
            f"counts must be finite and not negative, but cell {cell} holds "
            f"{counts[row]:g}.{advice}"
        )
    if not counts.any():
        raise ValueError("counts is all zero.")


def _is_total(label: Any) -> bool:
    return _TOTAL.fullmatch(str(label)) is not None


def _check_totals(X: Any, counts: np.ndarray) -> None:
    """Margins that were left in the table would count every observation again."""
    for name, column in X.items() if isinstance(X, pd.DataFrame) else ():
        for label in filter(_is_total, column.cat.categories):
            if np.isclose(2 * counts.ravel()[column == label].sum(), counts.sum(), rtol=1e-9):
                raise ValueError(
                    f"The level {label!r} of {name!r} holds the totals of the others. Drop it from "
                    "counts, or make the crosstab with margins=False."
                )
    # Without such a label, only a sum that holds in several places is more than chance.
    for axis, length in enumerate(counts.shape if counts.ndim > 1 else ()):
        *parts, last = np.moveaxis(counts, axis, 0)
        convincing = length > 2 and (np.count_nonzero(last) > 2 or last.sum() > 100)
        if convincing and np.allclose(np.sum(parts, axis=0), last, rtol=1e-9, atol=0):
            part = ("row", "column")[axis] if counts.ndim == 2 else f"slice of axis {axis}"
            warn(
                f"The last {part} of counts is the sum of the others, and is read as a level. If "
                "it holds totals, drop it.",
                MisreadInputWarning,
            )
            return
