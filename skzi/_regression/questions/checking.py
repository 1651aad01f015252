"""Checking a fitted model against data that it simulates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._input.containers import as_container, labels_of, take
from ..._input.table import Table
from ..._input.vectors import read_series, read_weights
from ..._resampling.batches import batch_sizes, run_batches
from ..._resampling.pvalues import count_extreme, pvalues_from_counts
from ..._runtime.display import plain_table
from ..._runtime.limits import MAX_BOOTSTRAP_ROWS
from ..._runtime.messages import warn
from ..._runtime.params import check_int
from ...exceptions import InvalidTestWarning
from .. import tolerances
from ..fitted.fit import Fit, OtherDataError, fingerprint_of
from ..fitted.model import Distribution, Simulator
from ..mixed.left_out import AtModes
from ..mixed.model import MixedModel, in_new_groups
from ..tolerances import NO_PROBABILITY
from .comparison import refuse_sampling_weights, warn_if_clustered
from .outcomes import goes_by_block, unwrap_with_y
from .redrawn import redrawing_simulator
from .residuals import normal_scores, steps_at

# By check, the side on which a statistic speaks against the model.
_ALTERNATIVES = {"zeros": "equal-tailed", "dispersion": "equal-tailed", "uniformity": "greater"}
# Where the residuals' distribution function is compared with the uniform one.
_GRID = np.arange(1, 50) / 50


def check_fit(
    fitted: Any,
    X: Any,
    y: Any = None,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    trials: Any = None,
    n_simulations: int = 199,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
    **kwargs: Any,
) -> pd.DataFrame:
    """Test whether y looks like the outcomes that a fitted model simulates.

    On the training data the model is fitted again to every simulated y, because a model always
    suits the data that it has seen: without that the tests would almost never reject. On other
    data it is not, and the simulations allow for the errors of its estimates instead.
    `OrdinalProbitGibbs` is always taken as it is. The table's caption, and ``attrs["refitted"]``,
    say which was done.

    Parameters
    ----------
    fitted : fitted estimator
        A regressor with a likelihood, or a pipeline or search that ends in one.
    X, y
        Rows and their outcomes. Without y, it is the left side of the model's formula.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each row occurred, in whole numbers.
    exposure, trials : array-like of shape (n_samples,), default=None
        Each row's exposure or number of trials, unless the model names their column of X.
    n_simulations : int, default=199
        Simulated responses. No two-sided p-value is below ``2 / (n_simulations + 1)``.
    n_jobs, random_state, verbose
        The simulations' joblib workers, seed and progress bar.
    **kwargs
        Other arguments of the model's predictive methods. ``conditional`` chooses the residuals,
        as in `quantile_residuals`.

    Returns
    -------
    DataFrame
        By check: statistic, simulated (its mean over the simulations) and pvalue. "zeros" is the
        ratio of observed to expected zeros. "dispersion" is the mean square of the quantile
        residuals, which is above 1 if y varies more than the model says. "uniformity" is the
        largest gap between the residuals' distribution function and the one they should have.

    Examples
    --------
    >>> from skzi import PoissonRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> from skzi.stats import check_fit
    >>> X, y = make_zero_inflated_counts(random_state=0)
    >>> checks = check_fit(PoissonRegressor().fit(X, y), X, y, n_simulations=39, random_state=0)
    >>> checks["pvalue"].tolist()
    [0.05, 0.05, 0.025]
    """
    check_int("n_simulations", n_simulations, 1)
    amounts = {"exposure": exposure, "trials": trials}
    kwargs |= {name: values for name, values in amounts.items() if values is not None}
    rows = Table.without_columns(X)
    model, X, y = unwrap_with_y(fitted, X, y)
    y = read_series(y, "y", rows)
    refuse_sampling_weights(model, "check_fit")
    is_likelihood_fit, weights = hasattr(model, "_record"), read_weights(sample_weight, rows)
    has_training_y = is_likelihood_fit and _has_training_y(model, X, y, weights, kwargs)
    if goes_by_block(model) and (sample_weight is not None or model._record.weighted):
        raise ValueError("check_fit cannot check a model of whole blocks that has weights.")
    if sample_weight is not None:
        X, y, kwargs = _written_out(X, y, kwargs, weights)
    distribution = model._distribution(X, **kwargs)
    outcomes = model._read_scored(y, Table.without_columns(X))
    fit, conditional = None, kwargs.get("conditional", True)
    if is_likelihood_fit:
        warn_if_clustered(model, "check_fit")
        fit = _training_fit(model, X, y, outcomes, kwargs, has_training_y)
        if fit is None and sample_weight is None and model._record.weighted:
            raise ValueError(
                "The model was fitted with weights. Pass these rows' as sample_weight, which for "
                "new rows may be ones."
            )
    if fit is None:
        if is_likelihood_fit and not (conditional == "mode" and model._components):
            table, known = model._read_new(X, **kwargs)
            new = model._encode(table, known, conditional)
            draw = redrawing_simulator(model._model, model._estimates, new, table)
        else:
            draw = model._simulator(X, kwargs)
        simulate = partial(_checked_as_it_is, draw, distribution)
        observed = _statistics(distribution, outcomes)
    else:
        draw = fit.model.simulator(fit.problem.rows, None)
        simulate = partial(_checked_after_refit, draw, fit, conditional)
        observed = _statistics(_training_distribution(fit, conditional), outcomes)
    batches = run_batches(
        _simulations,
        batch_sizes(n_simulations, 10),
        (simulate,),
        n_jobs=n_jobs,
        random_state=random_state,
        verbose=verbose,
        description="simulations",
    )
    null = _without_failures([each for batch in batches for each in batch])
    pvalues = []
    for j, alternative in enumerate(_ALTERNATIVES.values()):
        counts = count_extreme(
            null[:, [j]], observed[[j]], alternative, scale=tolerances.CHECK_TIE_SCALE
        )
        pvalues.append(pvalues_from_counts(counts, len(null), alternative)[0])
    columns = {"statistic": observed, "simulated": null.mean(axis=0), "pvalue": pvalues}
    checks = pd.DataFrame(columns, pd.Index(list(_ALTERNATIVES), name="check"))
    how = "not fitted again, as for new data" if fit is None else "fitted again to each"
    checks = plain_table(checks, caption=f"{len(null)} simulations; the model was {how}.")
    checks.attrs["refitted"] = fit is not None
    return checks


def _has_training_y(
    estimator: Any, X: Any, y: Any, weights: np.ndarray, row_values: dict[str, Any]
) -> bool:
    outcomes = estimator._read_scored(y, Table.without_columns(X))
    known = estimator._rows(X, **row_values | {"conditional": False}).known
    return bool(fingerprint_of(outcomes, known, weights) == estimator._record.fingerprint)


def _training_fit(
    estimator: Any,
    X: Any,
    y: Any,
    outcomes: np.ndarray,
    row_values: dict[str, Any],
    has_training_y: bool,
) -> Fit | None:
    """The fit, if these are its data in any order.

    No fit is tried on other data, which may allow none. So an error from one is a real error.
    """
    model, ones = estimator._model, np.ones(len(outcomes))
    row_values = {name: value for name, value in row_values.items() if name != "conditional"}
    if not _has_groups(estimator, X):
        is_likely = False
    elif isinstance(model, MixedModel) and any(each.root.any() for each in model.random):
        rows = estimator._rows(X, **row_values)
        is_likely = AtModes(model, rows, outcomes, ones).are_all_training_rows()
    else:
        gap = estimator.log_likelihood(X, y, **row_values).sum() - estimator.loglik_
        slack = tolerances.SAME_MAXIMUM + tolerances.SAME_MAXIMUM_SHARE * abs(estimator.loglik_)
        is_likely = bool(abs(gap) <= slack)
    if is_likely:
        with suppress(OtherDataError):  # which gets the warning below
            return estimator._fit_again(X, y, None, row_values)
    if is_likely or has_training_y:
        warn(
            "This looks like the training y, but X, an argument such as exposure, or an option of "
            "the model is not as it was in fit. check_fit cannot repeat the fit, and takes these "
            "rows as new, so its tests may be far too lenient.",
            InvalidTestWarning,
        )
    return None


def _has_groups(estimator: Any, X: Any) -> bool:
    """Whether X has the grouping columns, which conditional=False can do without."""
    schema, labels = estimator._schema, labels_of(X)
    if labels is None or schema.labels is None:
        return True
    roles = estimator._roles_of_groups(True)
    return all(schema.labels[schema.metadata[role]] in labels for role in roles)


def _training_distribution(fit: Fit, conditional: Any) -> Distribution:
    model, rows = fit.model, fit.problem.rows
    if not isinstance(model, MixedModel) or conditional == "mode":
        return model.distribution(replace(rows, at_modes=True))
    if not conditional:
        return model.distribution(in_new_groups(rows))
    # The simulations share any error of Laplace's quadratics, so these need no improving.
    return AtModes(model, rows, fit.problem.y, fit.problem.weights).left_out(sweeps=0)


def _without_failures(results: list[np.ndarray | str]) -> np.ndarray:
    """Simulations by statistics. A text stands for a response that the law refused."""
    if reasons := [each for each in results if isinstance(each, str)]:
        message = (
            f"The model cannot be fitted to {len(reasons)} of the {len(results)} responses that it "
            f"simulated: {reasons[0]}"
        )
        if len(reasons) == len(results):
            raise ValueError(message)
        warn(f"{message} The p-values come from the others.", InvalidTestWarning)
    return np.array([each for each in results if not isinstance(each, str)])


def _written_out(
    X: Any, y: pd.Series, row_values: dict[str, Any], weights: np.ndarray
) -> tuple[Any, Any, dict[str, Any]]:
    if (weights != np.floor(weights)).any() or weights.sum() > MAX_BOOTSTRAP_ROWS:
        raise ValueError(
            "check_fit repeats each row sample_weight times, so the weights must be whole numbers "
            f"that sum to at most {MAX_BOOTSTRAP_ROWS}."
        )
    rows = np.arange(len(y)).repeat(weights.astype(np.intp))
    repeated = {k: np.asarray(v)[rows] if np.ndim(v) else v for k, v in row_values.items()}
    return take(as_container(X, accept_sparse=True)[0], rows), y.array[rows], repeated


def _simulations(size: int, rng: np.random.Generator, simulate: Callable) -> list[Any]:
    return [simulate(rng) for _ in range(size)]


def _checked_as_it_is(draw: Simulator, distribution: Distribution, rng: np.random.Generator) -> Any:
    return _statistics(distribution, draw(rng))


def _checked_after_refit(
    draw: Simulator, fit: Fit, conditional: Any, rng: np.random.Generator
) -> np.ndarray | str:
    """The reason, if the law refuses the simulated y, as when an ordinal y has one level."""
    y = draw(rng)
    try:
        problem = fit.problem.with_y(y)
    except ValueError as error:
        return str(error)
    return _statistics(_training_distribution(fit.refit(problem), conditional), y)


def _statistics(distribution: Distribution, y: np.ndarray) -> np.ndarray:
    """A discrete outcome's residual is spread evenly over its step of the distribution function.

    Averaging over that step, in place of drawing from it, keeps noise out of the tests.
    """
    expected_zeros = np.exp(distribution.logpmf(np.zeros((1, 1)))).sum()
    zeros = (np.count_nonzero(y == 0) + NO_PROBABILITY) / (expected_zeros + NO_PROBABILITY)
    low, high = steps_at(distribution, y)
    width = np.maximum(high - low, tolerances.LEAST_POSITIVE)
    below = np.array([np.clip((u - low) / width, 0, 1).mean() for u in _GRID])
    return np.array([zeros, _mean_square(low, high), np.abs(below - _GRID).max()])


def _mean_square(low: np.ndarray, high: np.ndarray) -> float:
    """The mean square of a standard normal that lies, in each row, between two probabilities."""
    a, b = normal_scores(low), normal_scores(high)
    width = high - low
    ends = (a * np.exp(-a * a / 2) - b * np.exp(-b * b / 2)) / np.sqrt(2 * np.pi)
    return float(
        np.where(width > NO_PROBABILITY, 1 + ends / np.maximum(width, NO_PROBABILITY), a * b).mean()
    )
