"""One fit of a Pipeline's steps, to all rows or to a bootstrap sample of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._input.containers import as_container, is_arrow_table, is_frame, labels_of, take
from .._input.table import locate
from ..indicator.rescaling import ScaledTerm, terms_on_all_rows
from .resamples import Resample
from .steps import column_names, fit_transform, is_selector, names_after


@dataclass(frozen=True)
class Refit:
    """What the bootstrap needs of a fit."""

    index: np.ndarray  # of every row of X, drawn or not
    indicator: float  # on the rows that were fitted
    terms: list[ScaledTerm]
    factors: list[str]  # the columns that reached the regressor


def refit(
    steps: list[Any], X: Any, y: np.ndarray, sample: Resample, by_argument: set[str]
) -> Refit:
    """Fit the steps on a sample. `by_argument` names the labels that a selector's fit takes."""
    X_drawn, y_drawn, names = take(X, sample.rows), y[sample.rows], column_names(X)
    if isinstance(X_drawn, pd.DataFrame):
        X_drawn = X_drawn.reset_index(drop=True)
    for step in steps[:-1]:
        if is_selector(step):
            # Only the test sees the new labels. Other steps may look hosts up by the real ones.
            labels = {"groups": sample.receivers, "sources": sample.sources}
            relabelled = _with_column(X_drawn, step.block, sample.receivers)
            relabelled = _with_column(relabelled, step.source, sample.sources)
            step.fit(relabelled, y_drawn, **label_arguments(step, labels, by_argument))
            X_drawn = step.transform(X_drawn)
        else:
            X_drawn = fit_transform(step, X_drawn, y_drawn)
        if X_drawn.shape[1] == 0:
            return constant_fit(len(y))
        X = step.transform(X)
        names = names_after(step, names, X)
    return describe(steps[-1].fit(X_drawn, y_drawn), X, names, sample.rows)


def describe(regressor: Any, X: Any, names: list[str], rows: np.ndarray) -> Refit:
    """The results of a regressor that was fitted on these rows of X."""
    terms = terms_on_all_rows(regressor, as_container(X)[0], names, rows)
    return Refit(regressor.predict_index(X), regressor.indicator_, terms, names)


def constant_fit(n_rows: int) -> Refit:
    """The results where no factor was kept."""
    return Refit(np.zeros(n_rows), 0.0, [], [])


def label_arguments(selector: Any, labels: dict[str, Any], given: set[str]) -> dict[str, Any]:
    """Those of the labels given that the selector does not read from a column."""
    columns = {"groups": selector.block, "sources": selector.source}
    return {name: labels[name] for name in given if columns[name] is None}


def _with_column(X: Any, key: Any, values: Any) -> Any:
    """A copy of X with new values in one column; X itself if `key` is None."""
    if key is None:
        return X
    labels = labels_of(X)
    position = locate([key], tuple(column_names(X)), labels, "block or source")[0]
    if isinstance(X, pd.DataFrame):
        X = X.copy(deep=False)
        X.isetitem(position, values)
        return X
    if is_arrow_table(X):
        return X.set_column(position, X.field(position).name, [values])
    if is_frame(X):
        import polars as pl

        return X.with_columns(pl.Series(X.columns[position], values))
    # A narrow type could not hold the new labels.
    X = X.astype(np.float64 if X.dtype.kind in "iuf" else object)
    X[:, position] = values
    return X
