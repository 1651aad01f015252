"""Warnings about tables of counts that are being read as one observation a row."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.columns import as_series
from .._input.containers import is_frame, labels_of, series_at
from .._runtime.messages import listed, warn
from ..exceptions import MisreadInputWarning, WeightWarning
from .roles import Roles, raw_numbers
from .tables import row_ids

# What R, pandas, polars, SQL and people call a column of counts.
_COUNT_NAME = re.compile(
    r"(.*[\W_])?(freq|frequency|frequencies|counts?|tally|weights?|wt)(\(.*\))?"
    r"|n|nn|w|len|size|num|number|total|cases|n[\W_]?obs",
    re.IGNORECASE,
)
# Whole numbers up to this size, under another name, are more likely ratings or codes.
_LARGEST_CODE = 12
# Rows up to which a block of whole numbers may be a crosstab: bare, with labels on its rows, and
# with a name on both axes, as pandas' crosstab and pivot_table leave it.
_BARE_ROWS, _LABELLED_ROWS, _NAMED_ROWS = 12, 25, 200
# Rows that are looked at first. A repeat among them settles most data sets at once.
_HEAD = 2000


def warn_if_counts_misread(roles: Roles, y: Any, weights: np.ndarray | None) -> bool:
    """Give one warning, for the likeliest cause, if counts are not used as counts."""
    if weights is not None:
        return _warn_if_weights_in_x(roles, weights)
    return warn_if_counts_in_y(roles, y) or warn_if_counts_in_x(roles) or _warn_if_crosstab(roles)


def is_count_name(name: Any) -> bool:
    """Whether a column of this name usually says how often each row occurs."""
    return _COUNT_NAME.fullmatch(str(name).strip()) is not None


def refuse_other_tables(X: Any) -> None:
    """Point to fit_table for the shapes that only a table of counts has."""
    shape = getattr(X, "shape", ())
    by_cell = isinstance(getattr(X, "index", None), pd.MultiIndex) and shape[1:] in [(), (1,)]
    # Decimal commas in a file with semicolons give such an index too; the reader says so.
    unsplit = any(mark in str(name) for name in getattr(X, "columns", ()) for mark in ";\t")
    if (by_cell and not unsplit) or len(shape) > 2:
        raise ValueError(
            f"X has the shape {shape}, but fit needs one row an observation and at least two "
            "columns. If X is a table of counts, call fit_table(X)."
        )


def _warn_if_crosstab(roles: Roles) -> bool:
    """Warn if the columns of X look like the levels of one variable, filled with counts."""
    X = roles.X.container
    n_rows = len(X)
    if n_rows > _NAMED_ROWS or roles.settled:
        return False
    series = roles.series(roles.used)
    numbers = {j: values for j in series if (values := raw_numbers(series[j])) is not None}
    labels = [series[j] for j in series if j not in numbers]
    if len(numbers) < 2 or (labels and not _all_distinct(_codes(labels))):
        return False
    body = np.column_stack(list(numbers.values()))
    is_pandas = isinstance(X, pd.DataFrame)
    has_axis_name = is_pandas and any(name is not None for name in X.columns.names)
    has_row_labels = bool(labels) or (is_pandas and X.index.dtype.kind not in "iu")
    counts = body[~np.isnan(body)]
    if counts.size == 0 or counts.min() < 0 or counts.max() >= 2**53:
        return False
    if (counts % 1).any():
        # Shares, as from crosstab(normalize=...).
        sums = np.nansum(body), np.nansum(body, axis=0), np.nansum(body, axis=1)
        found = has_axis_name and any(np.allclose(total, 1) for total in sums)
    elif has_axis_name:
        found = n_rows <= _BARE_ROWS or counts.max() > _LARGEST_CODE
    else:
        most_rows = _LABELLED_ROWS if has_row_labels else _BARE_ROWS
        found = n_rows <= most_rows and counts.max() > min(n_rows, _LARGEST_CODE)
    if found:
        names = [roles.X.names[j] for j in numbers]
        warn(
            f"X looks like a table of counts, but fit reads its {n_rows} rows as observations, and "
            f"bins the columns {listed(names, 6)} as measurements. For a crosstab call "
            "fit_table(X); for one row a cell, pass the counts as sample_weight. If they are "
            f"measurements, name their bins, as in bins={{{names[0]!r}: 4}}.",
            MisreadInputWarning,
        )
    return bool(found)


def _find_count_column(roles: Roles) -> int | None:
    """The position of a column of X that seems to say how often each row occurs."""
    everything = range(len(roles.X.names))
    # Named like counts first, and then from the right, where counts usually stand.
    order = sorted(everything, key=lambda j: (not is_count_name(roles.X.names[j]), -j))
    series = roles.series(everything)
    for j in order[:3]:
        if j in roles.settled:
            continue
        name = roles.X.names[j]
        used = [series[k] for k in roles.used if k != j]
        if (j in roles.used or is_count_name(name)) and _are_frequencies(series[j], name, used):
            return j
        # The analysis may take only some of a frequency table's columns.
        others = [series[k] for k in everything if k != j]
        partial = j not in roles.named and len(others) > len(used)
        if partial and _are_frequencies(series[j], name, others):
            return j
    return None


def warn_if_counts_in_x(roles: Roles) -> bool:
    """Warn if X has one row a cell, and a column of counts that is not passed as weights."""
    position = _find_count_column(roles)
    if position is None:
        return False
    name = roles.X.names[position]
    if position in roles.used:
        fate = "is binned as a variable"
        remedy = ", and leave it out with columns=. If it is a variable, name it in bins or in "
        remedy += "categorical_features."
    else:
        fate, remedy = "is not used", ". If each row does count once, pass sample_weight=1."
    warn(
        f"X lists each combination of values once, and its column {name!r} looks like their "
        f"counts, but {fate}. Pass it as sample_weight{remedy}",
        WeightWarning,
    )
    return True


def warn_if_counts_in_y(roles: Roles, y: Any) -> bool:
    """Warn if y, which is ignored, looks like the rows' counts rather than a Pipeline's target."""
    if y is None or sparse.issparse(y):
        return False
    values = y if hasattr(y, "shape") else np.asarray(y, dtype=object)
    if values.shape not in [(len(roles.X.container),), (len(roles.X.container), 1)]:
        return False
    if is_frame(values):
        counts = series_at(values, 0)
    else:
        counts = as_series(values if len(values.shape) == 1 else np.asarray(values)[:, 0])
    name = (labels_of(values) or [getattr(y, "name", None)])[0]
    series = roles.series(range(len(roles.X.names)))
    choices = [[series[j] for j in roles.used], list(series.values())]
    if not any(_are_frequencies(counts, name, keys, largest_code=1) for keys in choices):
        return False
    shown = f"y (column {name!r})" if isinstance(name, str) and name else "y"
    warn(
        f"X lists each combination of values once, and {shown} looks like their counts, but y is "
        "ignored. Pass counts by name, as sample_weight=. If each row does count once, pass "
        "sample_weight=1.",
        WeightWarning,
    )
    return True


def _warn_if_weights_in_x(roles: Roles, weights: np.ndarray) -> bool:
    """Warn if the column that was passed as weights is analysed too."""
    unlisted = [j for j in roles.used if j not in roles.named and j not in roles.settled]
    for position, series in roles.series(unlisted).items():
        values = raw_numbers(series)
        if values is not None and np.array_equal(values, weights):
            warn(
                f"Column {roles.X.names[position]!r} holds the counts that were passed as "
                "sample_weight, and is also binned as a variable. Leave it out with columns=.",
                WeightWarning,
            )
            return True
    return False


def _are_frequencies(
    series: pd.Series, name: Any, keys: list[pd.Series], largest_code: int = _LARGEST_CODE
) -> bool:
    """Whether these are counts, beside `keys` that list each cell of a table once."""
    counts = raw_numbers(series)
    if counts is None or not _are_counts(counts):
        return False
    named = is_count_name(name)
    if counts.max() <= (1 if named else largest_code):
        return False
    discrete = []
    for key in keys:
        values = raw_numbers(key)
        if values is None or not (values[np.isfinite(values)] % 1).any():
            discrete.append(key)
        elif _are_shares(values, counts):
            continue
        elif key.iloc[:_HEAD].nunique() > _LARGEST_CODE:
            return False  # a measurement
        else:
            discrete.append(key)
    if len(discrete) < 2 or not _all_distinct(_codes([key.iloc[:_HEAD] for key in discrete])):
        return False
    codes = _codes(discrete)
    if not _all_distinct(codes):
        return False
    # Rows also differ when one column is an identifier, or when there are many columns. Then
    # independent columns would give next to no equal pairs of rows either.
    n_pairs = len(codes) * (len(codes) - 1) / 2
    sizes = [np.bincount(column).astype(np.float64) for column in codes.T]
    equal_pairs = n_pairs * np.prod([size @ (size - 1) / 2 / n_pairs for size in sizes])
    if named:
        return bool(equal_pairs >= min(len(codes) / 10, 3))
    filled = len(codes) / np.prod([float(len(size)) for size in sizes])
    return bool(filled >= 0.6 and equal_pairs >= len(codes) / 10)


def _are_shares(values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the values are the counts again, as rounded shares or percentages."""
    if not ((values >= 0) & (values <= 100)).all():
        return False
    whole = 100 if values.sum() > 50 else 1
    adds_up = abs(values.sum() / whole - 1) < 0.05
    return bool(adds_up and np.allclose(values / whole, counts / counts.sum(), atol=0.006))


def _are_counts(values: np.ndarray) -> bool:
    return bool(
        len(values) > 2 and (values < 2**53).all() and values.min() >= 0 and not (values % 1).any()
    )


def _codes(columns: list[pd.Series]) -> np.ndarray:
    """Rows x columns of codes from 0, where missing is a value like any other."""
    codes = []
    for column in columns:
        try:
            codes.append(pd.factorize(column)[0])
        except TypeError:  # an unused column may hold lists
            codes.append(pd.factorize(column.astype(str))[0])
    stacked = np.column_stack(codes)
    return stacked - stacked.min(axis=0)


def _all_distinct(codes: np.ndarray) -> bool:
    return bool(row_ids(codes).max() + 1 == len(codes))
