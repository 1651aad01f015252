"""Reading an ordered response: numbers, or labels in a declared order."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import kind_of
from .._input.labels import check_labels
from .._input.table import Table
from .._input.vectors import read_series, read_target
from .._regression.training.choices import PartNames

# The one part of every ordinal model.
COEF = PartNames("coef", None, in_place_of_intercept="in an ordinal model the cutpoints")


def read_ordered(y: Any, table: Table, used: Any = slice(None)) -> tuple[np.ndarray, Any]:
    """y as numbers; and if it holds labels, all of them, whose positions those numbers are."""
    labels = None
    if y is not None:
        y = read_series(y, "y", table)
        if isinstance(y.dtype, pd.CategoricalDtype) and y.dtype.ordered:
            categories = y.dtype.categories
            # Numbers in their natural order keep their values; other labels count 0, 1, ...
            if not (categories.dtype.kind in "iuf" and categories.is_monotonic_increasing):
                labels, y = categories.to_numpy(), y.cat.codes.where(y.notna())
                check_labels("y", categories, allow_blank=True)
        elif kind_of(pd.Series(np.asarray(y)), "y") == "text":
            raise ValueError(
                "y holds text, which has no order. Convert it to numbers, or declare the "
                "order with pandas.Categorical(y, categories=[...], ordered=True)."
            )
    values = read_target(y, table)
    if not np.ptp(values[used]):
        only = values[used][:1] if labels is None else labels[values[used][:1].astype(np.intp)]
        raise ValueError(
            f"y is constant: every row that counts is {only.tolist()[0]!r}. "
            "An ordinal model needs at least two levels."
        )
    return values, labels


def cutpoint_names(levels: np.ndarray) -> list[str]:
    names = [f"{v:.15g}" if isinstance(v, float) else str(v) for v in levels.tolist()]
    return [f"{low}|{high}" for low, high in zip(names, names[1:], strict=False)]
