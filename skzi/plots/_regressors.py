"""What the plots ask of a regressor beyond its public methods.

No other file of the plots reads a regressor's private attributes.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from .._input.containers import Opened, labels_of, series_at
from .._input.labels import factorize
from .._input.table import read_predict
from .._regression.estimator import LikelihoodRegressor
from .._regression.questions.linear import tails
from .._regression.questions.outcomes import goes_by_block
from .._regression.questions.quantities import Average, Quantities
from .._regression.questions.targets import Mean, Targets, describe_quantity
from ..ordinal import OrdinalProbitGibbs
from ._columns import with_constants
from ._posterior_means import posterior_means
from ._steps import Step


def refuse_cov_type(model: Any, cov_type: str) -> None:
    """Refuse a choice of errors for a model that offers none."""
    if cov_type != "auto":
        raise ValueError(
            f"cov_type={cov_type!r} applies to maximum-likelihood models, and "
            f"{type(model).__name__} is not one. Leave it at 'auto'."
        )


def interval_name(coverage: float, kind: str) -> str:
    """Such as "95% interval (sandwich)"; `kind` is a cov_type, "posterior" or "bootstrap"."""
    share = f"{100 * coverage:g}%"
    if kind == "posterior":
        return f"{share} credible interval"
    return f"{share} interval" if kind in ("model", "auto") else f"{share} interval ({kind})"


def training_schema(model: Any) -> Any:
    """The `Schema` of the columns that a model was fitted on; None unless it is one of ours."""
    return getattr(model, "_schema", None)


def training_positions(step: Step, columns: Opened) -> dict[int, int] | None:
    """By position in X, each column's position in the model's training data, if known."""
    schema = training_schema(step.estimator)
    if schema is None or step.before:
        return None
    if columns.labels is None or schema.labels is None:
        return {j: j for j in range(columns.container.shape[1])}
    places = {label: j for j, label in enumerate(schema.labels)}
    return {j: places.get(label, -1) for j, label in enumerate(columns.labels)}


def quantity_name(model: Any, quantity: str) -> str:
    """What the axis of a model's predictions is called."""
    has_labels = getattr(model, "_labels", None) is not None
    return describe_quantity(quantity, response_name(model), has_labels)


def response_name(model: Any) -> str:
    """The name of y, or "" if it had none."""
    return getattr(model, "_response_name", "")


def read_targets(model: Any, quantity: str) -> Targets:
    """What is predicted in each row, as in `marginal_means`."""
    if isinstance(model, LikelihoodRegressor):
        return model._targets(quantity)
    if quantity != "mean":
        raise ValueError(
            f"quantity={quantity!r} applies to maximum-likelihood models, and "
            f"{type(model).__name__} is not one. Leave it at 'mean'."
        )
    return {None: Mean()}


def factor_levels(model: Any, position: int) -> tuple[Any, ...] | None:
    """The levels of a column of the training data, if the model takes it as a factor."""
    for design in _designs(model):
        if position in design.numbered_levels:
            return design.numbered_levels[position]
    return model._schema.levels.get(position)


def _designs(model: Any) -> list[Any]:
    if isinstance(model, LikelihoodRegressor):
        return list(model._model.designs.values())
    return [model._design] if hasattr(model, "_design") else []


# Coefficients


def likelihood_terms(model: LikelihoodRegressor, summary: pd.DataFrame) -> pd.DataFrame:
    """The summary's rows of parts and named constants, with the columns note and is_intercept."""
    fit, estimates = model._model, model._estimates
    notes = np.where(estimates.known, "", "redundant").astype(object)
    notes[estimates.diverging] = "not bounded by the data"
    is_used = estimates.known | estimates.diverging
    notes[is_used & ~model._estimability.of_parameters(fit)] = "not estimable"
    pieces = []
    for part, design in fit.designs.items():
        if part == "dispersion" and not len(design.names):
            continue
        table = summary.iloc[fit.slices[part]].reset_index()
        table["note"] = "not estimated" if part in fit.limits else notes[fit.slices[part]]
        table["is_intercept"] = np.arange(len(table)) < fit.has_intercept(part)
        pieces.append(table)
    if fit.law.constants.names:
        table = summary.iloc[fit.slices["constants"]].reset_index()
        pieces.append(table.assign(note=notes[fit.slices["constants"]], is_intercept=True))
    return pd.concat(pieces, ignore_index=True)


def term_groups(model: Any) -> list[str]:
    """For each term but the intercepts, the column of X or the formula's term that it is of."""
    found = []
    for design in _designs(model):
        names = np.full(len(design.names), "", dtype=object)
        for group in design.groups(model._schema.names):
            names[list(group.columns)] = group.name
        found += names.tolist()
    return found


def term_matrices(model: Any, X: Any) -> list[Any]:
    """By part, what the coefficients multiply. An X of None means the rows that the model kept."""
    if X is None:
        if getattr(model, "_training", None) is None:
            raise ValueError(
                "standardize=True needs the spread of each term, which the model does not keep. "
                "Pass the training data as X=."
            )
        return [model._training[0]]
    if isinstance(model, LikelihoodRegressor):
        table = model._read_table(X, roles=())
        return [design.encode(table)[0] for design in _designs(model)]
    if isinstance(model, OrdinalProbitGibbs):
        return [model._distribution(X).X]
    table = read_predict(model, X, model._schema, allow_missing=True)
    return [model._design.matrix(table) / model.data_range_]


# Means


def own_means(
    model: Any, X: Any, target: Mean, cov_type: str, coverage: float, row_values: dict[str, Any]
) -> tuple[np.ndarray, str]:
    """As `average_means`, for each row as it is."""
    if isinstance(model, LikelihoodRegressor):
        found = model._row_means(X, target, cov_type, coverage, {"conditional": False} | row_values)
        return found, interval_name(coverage, model._uncertainty(cov_type).cov_type)
    refuse_cov_type(model, cov_type)
    means = model.predict(X, **row_values)
    if not hasattr(model, "predict_mean_interval"):
        return np.column_stack([means, np.full((len(means), 2), np.nan)]), ""
    ends = model.predict_mean_interval(X, coverage=coverage, **row_values)
    kind = "posterior" if hasattr(model, "coef_draws_") else "model"
    return np.column_stack([means, ends]), interval_name(coverage, kind)


def average_means(
    step: Step,
    X: Any,
    settings: Sequence[dict[int, Any]],
    targets: Iterable[Mean],
    weights: np.ndarray,
    cov_type: str,
    coverage: float,
    row_values: dict[str, Any],
) -> tuple[np.ndarray, str]:
    """By target and setting of X's columns, the average and its interval; and the intervals' name.

    It is what `marginal_means` gives, for rows that a Pipeline may go on to change in any way. A
    model without intervals gives NaN, and no name.
    """
    model, shares = step.estimator, weights / weights.sum()
    tables = (step.transform(with_constants(X, setting)) for setting in settings)
    if isinstance(model, LikelihoodRegressor):
        uncertainty = model._uncertainty(cov_type)
        if goes_by_block(model):
            average = _shares_in_blocks(step, X, weights, row_values)
        else:
            average = partial(_average, step, X, weights, row_values)
        cases = [(setting, target) for target in targets for setting in settings]
        makers = [partial(average, *case) for case in cases]
        answer = uncertainty.answer(Quantities.of(model._model, makers), coverage)
        names = [", ".join(map(str, setting.values())) for setting, _ in cases]
        uncertainty.warn_of(answer.is_estimable, answer.is_open, names)
        found = np.column_stack([answer.values, answer.interval])
        return found, interval_name(coverage, uncertainty.cov_type)
    refuse_cov_type(model, cov_type)
    if isinstance(model, OrdinalProbitGibbs):
        if row_values:
            raise TypeError(f"{type(model).__name__} takes no argument {min(row_values)!r} here.")
        coef, cuts = np.concatenate(model.coef_draws_), np.concatenate(model.cutpoint_draws_)
        matrices = (term_matrices(model, table)[0] for table in tables)
        draws = posterior_means(matrices, shares, coef, cuts, model.level_values_)
        ends = np.quantile(draws, tails(coverage), axis=0)
        return np.column_stack([draws.mean(axis=0), *ends]), interval_name(coverage, "posterior")
    means = [np.average(model.predict(table, **row_values), weights=weights) for table in tables]
    return np.column_stack([means, np.full((len(means), 2), np.nan)]), ""


def _average(
    step: Step,
    X: Any,
    weights: np.ndarray,
    row_values: dict[str, Any],
    setting: dict[int, Any],
    target: Mean,
) -> Average:
    changed = step.transform(with_constants(X, setting))
    population = step.estimator._population(changed, weights, row_values)
    labels = labels_of(X)
    for role in () if step.before else population.given:
        place = population.table.schema.metadata[role]
        if labels is not None and population.table.schema.labels is not None:
            label = population.table.schema.labels[place]
            place = labels.index(label) if label in labels else -1
        if place in setting:
            raise ValueError(f"The plot varies the column of the {role}, so leave {role}= out.")
    return replace(population, target=target).average_of(population.unchanged)


def _shares_in_blocks(
    step: Step, X: Any, weights: np.ndarray, row_values: dict[str, Any]
) -> Callable[[dict[int, Any], Mean], Average]:
    """A Dirichlet model's average share, with each setting made in one row at a time.

    The shares of a block have a bounded sum, so a change to all its rows would mostly cancel. But
    a column that is constant within blocks describes the block, and is set in all its rows.
    """
    model = step.estimator
    population = model._population(step.transform(X), weights, row_values)
    unchanged, blocks = population.unchanged, population.known["block"]

    @cache
    def is_of_block(position: int) -> bool:
        codes = factorize(series_at(X, position))[0]
        return bool(len(np.unique(blocks * (codes.max() + 2) + codes + 1)) == blocks.max() + 1)

    def rows_with(constants: dict[int, Any]) -> Any:
        if not constants:
            return unchanged
        table = model._read_table(step.transform(with_constants(X, constants)), roles=())
        return model._model.encode(table, unchanged.known)

    def average(setting: dict[int, Any], target: Mean) -> Average:
        rivals = rows_with({j: value for j, value in setting.items() if is_of_block(j)})
        return replace(population, target=target).average_of(rows_with(setting), rivals=rivals)

    return average
