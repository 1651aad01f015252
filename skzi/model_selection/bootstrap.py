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
from .._input.table import Table, read_fit
from .._input.vectors import read_labels, read_row_labels, read_series, read_target
from .._resampling.batches import root_entropy, run_batches
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option, check_real
from ..exceptions import FewGroupsWarning, SkziWarning
from ..indicator import SpearmanIndicatorRegressor
from ..indicator.metric import correlation_and_indicator
from ..preprocessing import PairFeatures
from .bootstrap_result import IndicatorBootstrapResult, correct_for_optimism
from .refit import Refit, constant_fit, describe, label_arguments, refit
from .resamples import BlockResampler, HostResampler, determines, hosts_lie_inside, listed_once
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

# With fewer units that hold a non-zero, the resamples are too alike to trust.
FEW_UNITS = 10
# Samples drawn in search of one whose response varies.
ATTEMPTS = 100


class _Hosts(NamedTuple):
    """The labels that the steps read, as codes by row."""

    receivers: np.ndarray | None = None
    sources: np.ndarray | None = None
    undirected: bool = False


class _Draw(NamedTuple):
    """The results of one resample."""

    indicators: tuple[float, float, float]  # on the resample, on all rows, on the rows left out
    fit: Refit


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
    y = read_target(y, rows)
    labels = {
        name: read_series(values, name, rows).to_numpy()
        for name, values in (("groups", groups), ("sources", sources))
        if values is not None
    }

    whole, hosts, candidates = _fit_all_rows([seeded(step, seed) for step in steps], X, y, labels)
    units = None if groups is None else read_labels(labels["groups"], "groups", None)[0]
    resample, resampler = _choose_resampler(resample, units, hosts, len(y))
    _check_enough(resampler, resample, y)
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
    steps: list[Any], X: Any, y: np.ndarray, labels: dict[str, np.ndarray]
) -> tuple[Refit, _Hosts, list[str]]:
    """The fit, the hosts that its steps name, and the factors that its selectors tested."""
    X_fitted, names = X, column_names(X)
    hosts = _read_hosts(Table.without_columns(X), labels, "auto")
    candidates: list[str] = []
    for step in steps[:-1]:
        if is_selector(step):
            step.fit(X_fitted, y, **label_arguments(step, labels, set(labels)))
            candidates += [names[j] for j in np.flatnonzero(~np.isnan(step.pvalues_))]
            hosts = _hosts_of_selector(step, X_fitted, labels, hosts)
            X_fitted = step.transform(X_fitted)
        else:
            output = fit_transform(step, X_fitted, y)
            if isinstance(thawed(step), PairFeatures) and hosts.sources is None:
                hosts = _hosts_of_lookup(step, X_fitted)
            X_fitted = output
        if X_fitted.shape[1] == 0:
            return constant_fit(len(y)), hosts, candidates
        X = step.transform(X)
        names = names_after(step, names, X)
    return describe(steps[-1].fit(X_fitted, y), X, names, np.arange(len(y))), hosts, candidates


def _hosts_of_selector(step: Any, X: Any, labels: dict[str, np.ndarray], known: _Hosts) -> _Hosts:
    """The hosts as a selector reads them, filled up with those `known` from earlier steps."""
    table = read_fit(None, X, metadata={"block": step.block, "source": step.source}, use={})
    own = label_arguments(step, labels, set(labels))
    if step.source is not None and "sources" in labels:
        own["sources"] = labels["sources"]  # to be checked against the column
    hosts = _read_hosts(table, own, getattr(step, "directed", "auto"))
    if hosts.receivers is None:
        return known
    if hosts.sources is None and known.receivers is not None and known.sources is not None:
        return known if _same_partition(hosts.receivers, known.receivers) else hosts
    return hosts


def _hosts_of_lookup(step: Any, X: Any) -> _Hosts:
    """The hosts as a PairFeatures step reads them."""
    table = read_fit(None, X, metadata={"block": step.receiver, "source": step.source}, use={})
    if any(column.isna().any() for column in table.metadata.values()):
        raise ValueError("Some rows have no receiver or no source. Drop them, or give them labels.")
    return _read_hosts(table, {}, "auto", two_populations=step.source_hosts is not None)


def _read_hosts(
    table: Table, labels: dict[str, np.ndarray], directed: Any, two_populations: bool = False
) -> _Hosts:
    with _quiet():
        receivers = read_row_labels(table, "block", labels.get("groups"), "groups")
        sources = read_row_labels(table, "source", labels.get("sources"), "sources")
    if receivers is None or sources is None:
        return _Hosts(None if receivers is None else receivers[0])
    if two_populations:
        return _Hosts(receivers[0], sources[0] + len(receivers[1]))
    codes = {label: code for code, label in enumerate(receivers[1])}
    source_codes = np.array([codes.setdefault(label, len(codes)) for label in sources[1]])
    pairs = receivers[0], source_codes[sources[0]]
    return _Hosts(*pairs, listed_once(*pairs) if directed == "auto" else not directed)


def _choose_resampler(
    resample: str, units: np.ndarray | None, hosts: _Hosts, n_rows: int
) -> tuple[str, BlockResampler | HostResampler]:
    """Settle ``resample="auto"``. `units` are the codes of the groups argument."""
    receivers, sources, undirected = hosts
    if receivers is None:
        if resample != "auto":
            raise ValueError(
                f"resample={resample!r} needs each row's receiver: pass groups, or name its "
                "column in the selector's block."
            )
        return "rows", BlockResampler(np.arange(n_rows), np.arange(n_rows), None)
    if units is None:
        units = receivers
    by_receiver = _same_partition(units, receivers)
    if resample == "hosts" or (resample == "auto" and undirected and by_receiver):
        if sources is None:
            raise ValueError(
                "resample='hosts' needs each row's source: pass sources, or name its column in "
                "the selector's source."
            )
        if not by_receiver:
            raise ValueError("resample='hosts' draws hosts, not groups. Leave groups unset.")
        return "hosts", HostResampler(receivers, sources)
    if undirected and sources is not None and not hosts_lie_inside(units, receivers, sources):
        raise ValueError(
            "The pairs are undirected, so a host's pairs lie in many blocks, which cannot be "
            "drawn apart. Use resample='hosts' without groups. If the pairs do have a direction, "
            "give the selector directed=True."
        )
    return "blocks", BlockResampler(units, receivers, sources)


def _same_partition(first: np.ndarray, second: np.ndarray) -> bool:
    return determines(first, second) and determines(second, first)


def _check_enough(resampler: BlockResampler | HostResampler, what: str, y: np.ndarray) -> None:
    if resampler.n_units < 2:
        raise ValueError(f"The bootstrap needs at least two {what} to draw from.")
    n_informative = resampler.n_informative(y)
    if n_informative < FEW_UNITS:
        warn(
            f"Only {n_informative} of the {what} hold a non-zero. With fewer than {FEW_UNITS}, the "
            "intervals may be too narrow and the optimism too small.",
            FewGroupsWarning,
        )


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
    # The index is as long as X, and is not needed again.
    return _Draw(
        (fit.indicator, scores[0], scores[1]), Refit(np.empty(0), 0, fit.terms, fit.factors)
    )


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
    fits = [draw.fit for draw in draws]
    factors = list(dict.fromkeys(name for fit in [whole, *fits] for name in fit.factors))
    times_kept = Counter(name for fit in fits for name in fit.factors)
    kept = pd.Series(
        {name: times_kept[name] / len(fits) for name in [*candidates, *factors]},
        name="kept",
        dtype=float,
    ).rename_axis("factor")

    # The fit to all rows comes first, and so gives the order and the ranges.
    first_seen = {}
    for fit in [whole, *fits]:
        for term in fit.terms:
            first_seen.setdefault(term.name, term)
    names = pd.Index(list(first_seen), name="term")
    coefs = np.zeros((1 + len(fits), len(names)))
    for row, fit in zip(coefs, [whole, *fits], strict=True):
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
