"""Subgroups: rows labelled by the association of their cell."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import Column

LABELS = ("negative", "independent", "positive")


def label_codes(local: np.ndarray, significant: np.ndarray | bool, thresholds: Any) -> np.ndarray:
    """Codes into LABELS; -1 where the local value is missing."""
    try:
        low, high = map(float, thresholds)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= 0 <= high:
        raise ValueError(
            f"thresholds must be two numbers (low, high) with low <= 0 <= high; got {thresholds!r}."
        )
    codes = 1 + ((local > high) & significant) - ((local < low) & significant)
    return np.where(np.isnan(local), -1, codes)


def subgroup_frame(codes: np.ndarray, columns: list[Column]) -> pd.DataFrame:
    """The labels, as a first column named "subgroup", beside other columns."""
    found = np.unique(codes[codes >= 0])
    if len(found) == 1:
        raise ValueError(
            f"Every row falls in the subgroup {LABELS[found[0]]!r}, so there is nothing to "
            "compare. Change thresholds or alpha."
        )
    name = "subgroup"
    while any(column.name == name for column in columns):
        name += "_"
    data: dict[str, Any] = {name: pd.Categorical.from_codes(codes, LABELS)}
    for column in columns:
        data[column.name] = column.values
        if column.levels is not None:
            levels = pd.Index(column.levels, dtype=object, tupleize_cols=False)
            data[column.name] = pd.Categorical.from_codes(column.values, levels)
    return pd.DataFrame(data)
