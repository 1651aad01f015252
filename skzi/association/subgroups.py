"""Subgroups: rows labelled by the association of their cell."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.containers import Opened
from .._input.table import Schema, locate_categorical
from .._runtime.messages import warn
from ..exceptions import WeightWarning
from .roles import Roles, assign_roles, bins_by_position, positions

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


def subgroup_roles(X: Opened, by: Any, fitted: Opened | Schema, settings: dict[str, Any]) -> Roles:
    """The roles of the columns of X in the new analysis, whose parameters are `settings`.

    Positions and masks count the columns seen in fit, of which X may lack some. After a fit to a
    table, they count the columns of X, which is then passed as `fitted` too.
    """

    def keys_in_x(found: list[int], needed_by: str | None = None) -> list[Any]:
        if X.labels is None:
            return found
        if len(X.names) == len(fitted.names):
            return [X.labels[j] for j in found]
        labels = dict(zip(X.names, X.labels, strict=True))
        names = [fitted.names[j] for j in found]
        for name in names:
            if needed_by and name not in labels:
                raise ValueError(f"{needed_by} names the column {name!r}, which X lacks.")
        return [labels[name] for name in names if name in labels]

    declared = keys_in_x(sorted(locate_categorical(fitted, settings["categorical_features"])))
    bins = settings["bins"]
    if isinstance(bins, Mapping):
        own_bins = bins_by_position(bins, fitted)
        bins = {key: own for j, own in own_bins.items() for key in keys_in_x([j])}
    chosen = keys_in_x(positions(by, fitted, "by"), "by")
    given = keys_in_x(positions(settings["given"], fitted, "given"), "given")
    roles = assign_roles(X, chosen, given, declared, bins)
    if not roles.chosen:
        raise ValueError("by must name at least one column that is not in given.")
    return roles


def axes_in(X: Opened, fitted: Schema) -> list[Any]:
    """The columns of X that were axes of the fitted table, and so are categories."""
    if X.labels is None or fitted.labels is None:
        return list(range(len(X.names)))
    return [label for label in X.labels if label in fitted.labels]


def inherited_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """The parameters that pass to the new analysis: all but those about the old columns."""
    bins = settings["bins"] if isinstance(settings["bins"], Mapping | Integral) else {}
    return settings | {"columns": None, "given": None, "permute_together": None, "bins": bins}


def settings_for_frame(roles: Roles, settings: dict[str, Any]) -> dict[str, Any]:
    """The parameters that name columns, in terms of `subgroup_frame`."""
    names, bins = roles.X.names, settings["bins"]
    if isinstance(bins, Mapping):
        bins = {names[j]: own for j, own in roles.bins.items() if j in roles.used}
    together = [names[j] for j in roles.chosen] if len(roles.chosen) > 1 else None
    return {
        "categorical_features": "from_dtype",
        "bins": bins,
        "given": [names[j] for j in roles.given] or None,
        "permute_together": together,
    }


def warn_if_weights_forgotten(cells: np.ndarray, fitted_counts: np.ndarray) -> None:
    """After a fit to counts, warn unless the rows, given by their cells, are those written out."""
    if not np.array_equal(
        np.bincount(cells[cells >= 0], minlength=len(fitted_counts)), fitted_counts
    ):
        warn(
            "The model was fitted to weights or counts, but subgroups got none, so each of the "
            f"{len(cells)} rows counts once. Pass them as sample_weight, or sample_weight=1 if "
            "each row is one observation.",
            WeightWarning,
        )
