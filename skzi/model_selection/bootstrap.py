"""Intervals for the index and its indicator, from refitting on bootstrap samples."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import config_context, get_config

from .._input.containers import as_container
from .._input.table import Table
from .._input.vectors import read_labels, read_series, read_target
from .._resampling.batches import root_entropy, run_batches
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option, check_real
from ..exceptions import FewGroupsWarning, SkziWarning
from ..indicator import SpearmanIndicatorRegressor
from ..indicator.metric import correlation_and_indicator
from ..indicator.rescaling import ScaledTerm
from ..preprocessing import PairFeatures
from .bootstrap_result import IndicatorBootstrapResult, correct_for_optimism
from .refit import Refit, constant_fit, describe, label_arguments, refit
from .resamples import BlockResampler, HostResampler
from .steps import (
    check_refittable,
    column_names,
    fit_transform,
    is_selector,
    names_after,
    seeded,
    steps_of,
    thawed,
)
from .units import (
    Hosts,
    check_enough,
    choose_resampler,
    hosts_of_lookup,
    hosts_of_selector,
    read_hosts,
)

# Samples drawn in search of one whose response varies.
ATTEMPTS = 100


class _Draw(NamedTuple):
    """The results of one resample."""

    indicators: tuple[float, float, float]  # on the resample, on all rows, on the rows left out
    terms: list[ScaledTerm]
    factors: list[str]


def bootstrap_indicator(
    estimator: Any,
    X: Any,
    y: Any,
    groups: Any = None,
    *,
    n_resamples: int = 200,
    sources: Any = None,
    resample: str = "auto",
    confidence_level: float = 0.95,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> IndicatorBootstrapResult:
    """Find intervals for the coefficients and the indicator, and the indicator less its optimism.

    Every step, selection included, is fitted on all rows and then again on each bootstrap sample.
    The selector sees each copy of a block under a label of its own.

    Parameters
    ----------
    estimator : SpearmanIndicatorRegressor or Pipeline
        A Pipeline must end in that regressor. It is cloned. A step inside a `FrozenEstimator` is
        not refitted, so its part in the uncertainty and the optimism is left out.
    X : array-like or frame of shape (n_samples, n_features)
        The input of the estimator.
    y : array-like of shape (n_samples,)
        The response.
    groups : array-like of shape (n_samples,), default=None
        The blocks to draw. The default is the selector's block column, or else the receiver column
        of a `PairFeatures` step. A selector without a block column is given these labels.
    n_resamples : int, default=200
        Number of bootstrap samples.
    sources : array-like of shape (n_samples,), default=None
        Each row's source, unless a step reads it from a column.
    resample : {"auto", "blocks", "hosts"}, default="auto"
        "blocks" draws whole blocks and holds the sources fixed. "hosts" draws the sources as well,
        so that the intervals also speak for other sources. "auto" draws hosts if the pairs are
        undirected, blocks if there are any, and otherwise single rows.
    confidence_level : float, default=0.95
        The level of the intervals.
    n_jobs : int, default=None
        Resamples to fit at once. The results do not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the resamples, and the steps that have no seed.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    IndicatorBootstrapResult

    Notes
    -----
    Two copies of a receiver cannot both be the source of that name. So when blocks are drawn, the
    selector takes the receivers as a set apart from the sources. When hosts are drawn, each is
    drawn on both sides at once. A resample whose response is constant is drawn again.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skzi import BlockPermutationSelector, SpearmanIndicatorRegressor
    >>> from skzi.datasets import make_proportions
    >>> from skzi.model_selection import bootstrap_indicator
    >>> X, y = make_proportions(n_continuous=3, n_discrete=0, n_informative=2, random_state=0)
    >>> selector = BlockPermutationSelector(block="receiver", n_permutations=199)
    >>> model = make_pipeline(selector, SpearmanIndicatorRegressor(smoothing=0.05))
    >>> result = bootstrap_indicator(model, X, y, n_resamples=40, random_state=0)
    >>> result.kept[["X1", "X2"]].tolist(), result.corrected > 0.99
    ([1.0, 1.0], True)
    """
    check_int("n_resamples", n_resamples, 2)
    check_option("resample", resample, ("auto", "blocks", "hosts"))
    check_real("confidence_level", confidence_level, 0, 1, "neither")
    steps = _read_steps(estimator)
    seed = root_entropy(random_state)
    X = as_container(X, min_rows=2)[0]
    rows = Table.without_columns(X)
    # The fit to all rows gets y as it was given, whose name shows if it was left in X.
    given_y, y = y, read_target(y, rows)
    labels = {
        name: read_series(values, name, rows).to_numpy()
        for name, values in (("groups", groups), ("sources", sources))
        if values is not None
    }

    whole, hosts, candidates = _fit_all_rows(
        [seeded(step, seed) for step in steps], X, given_y, labels
    )
    if sources is not None and hosts.receivers is None:
        raise ValueError("sources needs each row's receiver too: pass groups.")
    units = None if groups is None else read_labels(labels["groups"], "groups", None)[0]
    resample, resampler = choose_resampler(resample, units, hosts, len(y))
    check_enough(resampler, resample, y)
    if (n_resamples + 1) * (1 - confidence_level) / 2 < 1 - 1e-9:
        warn(
            f"n_resamples={n_resamples} is too few for confidence_level={confidence_level}: even "
            "the range of all resamples covers less. Raise n_resamples.",
            FewGroupsWarning,
        )
    with _quiet():
        draws = list(
            run_batches(
                _run_resample,
                range(n_resamples),
                (steps, X, y, resampler, set(labels), get_config()),
                n_jobs=n_jobs,
                random_state=seed,
                verbose=verbose,
                description="Resamples",
            )
        )
    return _collect(whole, draws, candidates, resample, resampler.n_units, confidence_level)


def _read_steps(estimator: Any) -> list[Any]:
    steps = steps_of(estimator)
    if not steps or not isinstance(thawed(steps[-1]), SpearmanIndicatorRegressor):
        raise TypeError(
            "estimator must be a SpearmanIndicatorRegressor, or a Pipeline that ends in one; got "
            f"{type(steps[-1] if steps else estimator).__name__}. For a search, pass its "
            "best_estimator_."
        )
    check_refittable(steps[-1])
    for step in steps:
        if thawed(step) is step and any(map(is_selector, step.get_params().values())):
            raise ValueError(
                f"A selector inside a {type(step).__name__} cannot be told which blocks are "
                "repeated. Make it a step of the Pipeline, and name in its keep the columns that "
                "are to pass untested."
            )
    return steps


def _fit_all_rows(
    steps: list[Any], X: Any, y: Any, labels: dict[str, np.ndarray]
) -> tuple[Refit, Hosts, list[str]]:
    """The fit, the hosts that its steps name, and the factors that its selectors tested."""
    X_fitted, names = X, column_names(X)
    hosts = read_hosts(Table.without_columns(X), labels, "auto")
    candidates: list[str] = []
    for step in steps[:-1]:
        if is_selector(step):
            step.fit(X_fitted, y, **label_arguments(step, labels, set(labels)))
            candidates += [names[j] for j in np.flatnonzero(~np.isnan(step.pvalues_))]
            hosts = hosts_of_selector(step, X_fitted, labels, hosts)
            X_fitted = step.transform(X_fitted)
        else:
            output = fit_transform(step, X_fitted, y)
            if isinstance(thawed(step), PairFeatures) and hosts.sources is None:
                hosts = hosts_of_lookup(step, X_fitted)
            X_fitted = output
        if X_fitted.shape[1] == 0:
            return constant_fit(len(y)), hosts, candidates
        X = step.transform(X)
        names = names_after(step, names, X)
    return describe(steps[-1].fit(X_fitted, y), X, names, np.arange(len(y))), hosts, candidates


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide warnings about a resample. The fit to all rows gave those that concern the data."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SkziWarning)
        yield


def _run_resample(
    number: int,
    rng: np.random.Generator,
    steps: list[Any],
    X: Any,
    y: np.ndarray,
    resampler: BlockResampler | HostResampler,
    by_argument: set[str],
    config: dict[str, Any],
) -> _Draw:
    for _ in range(ATTEMPTS):
        sample = resampler.draw(rng)
        if _varies(y[sample.rows]):
            break
    else:
        raise ValueError("y is constant in nearly every resample, so there are no ranks to fit.")
    seed = int(rng.integers(2**32))
    # Another process has its own warning filters, and another thread its own settings.
    with _quiet(), config_context(**config):
        fit = refit([seeded(step, seed) for step in steps], X, y, sample, by_argument)
    left_out = np.bincount(sample.rows, minlength=len(y)) == 0
    scores = [_indicator(y[rows], fit.index[rows]) for rows in (slice(None), left_out)]
    return _Draw((fit.indicator, scores[0], scores[1]), fit.terms, fit.factors)


def _varies(y: np.ndarray) -> bool:
    return bool(y.size and y.min() < y.max())


def _indicator(y: np.ndarray, index: np.ndarray) -> float:
    return correlation_and_indicator(y, index)[1] if _varies(y) else np.nan


def _collect(
    whole: Refit,
    draws: list[_Draw],
    candidates: list[str],
    resample: str,
    n_units: int,
    level: float,
) -> IndicatorBootstrapResult:
    fits: list[Refit | _Draw] = [whole, *draws]
    factors = list(dict.fromkeys(name for fit in fits for name in fit.factors))
    times_kept = Counter(name for draw in draws for name in draw.factors)
    kept = pd.Series(
        {name: times_kept[name] / len(draws) for name in [*candidates, *factors]},
        name="kept",
        dtype=float,
    ).rename_axis("factor")

    # The fit to all rows comes first, and so gives the order and the ranges.
    first_seen: dict[str, ScaledTerm] = {}
    for fit in fits:
        for term in fit.terms:
            first_seen.setdefault(term.name, term)
    names = pd.Index(list(first_seen), name="term")
    coefs = np.zeros((len(fits), len(names)))
    for row, fit in zip(coefs, fits, strict=True):
        row[names.get_indexer([term.name for term in fit.terms])] = [t.coef for t in fit.terms]
        row /= np.nanmax(np.abs(row), initial=0) or 1
    terms = pd.DataFrame(
        {
            "factor": [term.factor for term in first_seen.values()],
            "coef": coefs[0],
            "range": [term.span for term in first_seen.values()],
        },
        index=names,
    )

    indicators = pd.DataFrame(
        [draw.indicators for draw in draws], columns=["resample", "all_rows", "left_out"]
    )
    corrected, low, high = correct_for_optimism(whole.indicator, indicators, level, n_units)
    return IndicatorBootstrapResult(
        indicator=whole.indicator,
        optimism=whole.indicator - corrected,
        corrected=corrected,
        ci_low=low,
        ci_high=high,
        kept=kept,
        terms=terms,
        coef_draws=pd.DataFrame(coefs[1:], columns=names),
        indicator_draws=indicators,
        resample=resample,
        n_units=n_units,
        confidence_level=level,
    )
