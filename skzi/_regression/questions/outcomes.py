"""Observed outcomes beside any model that has the shared predictive methods."""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ..._input.labels import KnownLabels, distinct
from ..._input.table import Table
from ..._input.vectors import read_series, read_target
from ..._runtime.messages import listed


def unwrap(estimator: Any, X: Any) -> tuple[Any, Any]:
    """The model inside any pipelines, searches and frozen wrappers, and X as it reaches that."""
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 and X is not None else X
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "predict_cdf") or hasattr(estimator, "predict_pmf"):
            return estimator, X
        else:
            refuse_many_responses(estimator)
            raise TypeError(
                f"{type(estimator).__name__} has no predictive distribution (predict_pmf or "
                "predict_cdf). Pass a fitted skzi regressor that has a likelihood."
            )


def refuse_many_responses(estimator: Any) -> None:
    if hasattr(estimator, "community_tests"):
        raise TypeError(
            f"This takes a model of one response, and {type(estimator).__name__} has many. Pass "
            "one of them, as in model.estimator('name')."
        )


def unwrap_with_y(estimator: Any, X: Any, y: Any) -> tuple[Any, Any, Any]:
    """`unwrap`, and y: if that is None, the column that the model's formula names before its ~."""
    model, inner = unwrap(estimator, X)
    if hasattr(model, "_response"):
        try:
            y = model._response(X, y)
        except ValueError:  # a Pipeline's steps may make that column
            y = model._response(inner, y)
    if y is None:
        raise ValueError(
            "y is missing. Pass it, or fit a formula whose left side names its column of X, as in "
            "'count ~ depth'."
        )
    return model, inner, y


def is_continuous(model: Any) -> bool:
    """Whether a model gives y a density, apart from single values such as 0."""
    return getattr(model, "_is_continuous", False)


def goes_by_block(model: Any) -> bool:
    """Whether a model's unit is a block of rows, which its `_blocks` method gives."""
    return hasattr(model, "_blocks")


def label_positions(values: Any, labels: np.ndarray, name: str, rows: Table | None) -> np.ndarray:
    """The position of each value among ordered labels, as a float."""
    series = read_series(values, name, rows)
    codes, found = distinct(series)
    known = KnownLabels(labels)
    positions = np.append(known.find(found), -1)[codes]
    if (positions < 0).any():
        raise ValueError(
            f"{name} holds {series.tolist()[positions.argmin()]!r}, which is not one of the "
            f"categories {listed(labels.tolist())}.{known.explain(found)}"
        )
    return positions.astype(float)


def read_outcomes(y: Any, levels: Any, rows: Table) -> tuple[np.ndarray, Any]:
    """y and any `levels` on a numeric scale: their own values, or positions for labels."""
    if levels is None:
        return read_target(y, rows, nonnegative=True), None
    levels = np.asarray(levels)
    if levels.dtype.kind in "iuf" and (levels[1:] > levels[:-1]).all():
        return read_target(y, rows), levels.astype(float)
    return label_positions(y, levels, "y", rows), np.arange(len(levels), dtype=float)


def model_outcomes(model: Any, y: Any, rows: Table) -> tuple[np.ndarray, Any]:
    """`read_outcomes` on a model's scale, which may know labels that training never saw."""
    if hasattr(model, "level_values_"):
        return model._read_outcomes(y, "y", rows), model.level_values_
    if is_continuous(model):
        return model._read_scored(y, rows), None
    return read_outcomes(y, getattr(model, "levels_", None), rows)
