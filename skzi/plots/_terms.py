"""Every kind of regressor's coefficients as one kind of table, and the spreads of their terms."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.table import read_predict
from .._regression.estimator import LikelihoodRegressor
from ..indicator import SpearmanIndicatorRegressor
from ..model_selection.bootstrap_result import IndicatorBootstrapResult
from ..ordinal import OrdinalProbitGibbs
from ._averages import interval_name, refuse_cov_type
from ._steps import Located


@dataclass(frozen=True)
class Terms:
    """`table` has part, term, group, coef, ci_low, ci_high, is_intercept and note.

    A group is a column of X or a term of a formula. A note says why a coefficient means nothing.
    """

    table: pd.DataFrame
    interval: str  # its name, or "" if there is none
    quantity: str = "coefficient"


def read_terms(step: Located, cov_type: str, coverage: float) -> Terms:
    model = step.estimator
    if isinstance(model, LikelihoodRegressor):
        terms = _likelihood_terms(model, cov_type, coverage)
    elif isinstance(model, OrdinalProbitGibbs):
        refuse_cov_type(model, cov_type)
        table = model.summary(coverage).loc[["coef"]].reset_index()
        table = table.assign(coef=table["mean"], group=_groups(model._design, model))
        terms = Terms(
            table.assign(is_intercept=False, note=""), interval_name(coverage, "posterior")
        )
    elif isinstance(model, SpearmanIndicatorRegressor):
        refuse_cov_type(model, cov_type)
        terms = _index_terms(model.summary().assign(ci_low=np.nan, ci_high=np.nan), "")
    else:
        raise TypeError(
            "fitted must be a skzi regressor, or a fitted Pipeline or search that ends in one; "
            f"got {type(model).__name__}."
        )
    if model._schema.labels is None and (names := step.input_names()):
        # An earlier step passed on an array, but knows what its columns are.
        def named(match: re.Match[str]) -> str:
            return names[int(match[1])]

        for column in ("term", "group"):
            terms.table[column] = [re.sub(r"\bx(\d+)", named, text) for text in terms.table[column]]
    return terms


def bootstrap_terms(result: IndicatorBootstrapResult) -> Terms:
    return _index_terms(result.summary(), interval_name(result.confidence_level, "bootstrap"))


def _index_terms(summary: pd.DataFrame, interval: str) -> Terms:
    table = summary.rename_axis("term").reset_index().rename(columns={"factor": "group"})
    return Terms(table.assign(part="coef", is_intercept=False, note=""), interval, "index weight")


def _likelihood_terms(model: LikelihoodRegressor, cov_type: str, coverage: float) -> Terms:
    summary = model.summary(cov_type=cov_type, coverage=coverage)
    fit, estimates, pieces = model._model, model._estimates, []
    for part, design in fit.designs.items():
        where, has_intercept = fit.slices[part], fit.has_intercept(part)
        table = summary.iloc[where].reset_index()
        if part == "dispersion" and not len(design.names):
            continue
        notes = np.where(estimates.known[where], "", "redundant").astype(object)
        notes[estimates.diverging[where]] = "not bounded by the data"
        if part in fit.limits:
            notes[:] = "not estimated"
        table["note"] = notes
        table["group"] = ["intercept"] * has_intercept + _groups(design, model)
        table["is_intercept"] = np.arange(len(table)) < has_intercept
        pieces.append(table)
    kind = summary.attrs["cov_type"]
    return Terms(pd.concat(pieces, ignore_index=True), interval_name(coverage, kind))


def _groups(design: Any, model: Any) -> list[str]:
    names = [""] * len(design.names)
    for group in design.groups(model._schema.names):
        for column in group.columns:
            names[column] = group.name
    return names


def term_spreads(model: Any, X: Any, weights: np.ndarray | None) -> np.ndarray:
    """For each term but the intercepts, the standard deviation of what its coefficient multiplies.

    X is as it reaches the model, or None for the rows that the model has kept.
    """
    if X is None:
        if getattr(model, "_training", None) is None:
            raise ValueError(
                "standardize=True needs the spread of each term, which the model does not keep. "
                "Pass the training data as X=."
            )
        matrices = [model._training[0]]
    elif isinstance(model, LikelihoodRegressor):
        table = model._read_table(X, roles=())
        matrices = [design.encode(table)[0] for design in model._model.designs.values()]
    elif isinstance(model, OrdinalProbitGibbs):
        matrices = [model._distribution(X).X]
    else:
        table = read_predict(model, X, model._schema, allow_missing=True)
        matrices = [model._design.matrix(table) / model.data_range_]
    return np.concatenate([_deviations(matrix, weights) for matrix in matrices])


def _deviations(matrix: Any, weights: np.ndarray | None) -> np.ndarray:
    shares = np.ones(matrix.shape[0]) if weights is None else weights
    shares = shares / shares.sum()
    means = shares @ matrix
    if not sparse.issparse(matrix):
        return np.sqrt(shares @ (matrix - means) ** 2)
    # The stored entries are centred one by one, and all the zeros of a column at once.
    entries = sparse.coo_array(matrix)
    row_shares, width = shares[entries.row], matrix.shape[1]
    squares = np.bincount(entries.col, row_shares * (entries.data - means[entries.col]) ** 2, width)
    zeros = np.maximum(1 - np.bincount(entries.col, row_shares, width), 0)
    return np.sqrt(squares + zeros * means**2)
