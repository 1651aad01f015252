"""The indicator against the number of top factors."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import check_cv

from .._input.containers import as_container, take
from .._input.table import read_fit
from .._input.vectors import per_row, read_series, read_target
from .._resampling.batches import root_entropy, run_batches
from .._runtime.display import plain_table
from .._runtime.params import check_int
from ..indicator import SpearmanIndicatorRegressor, spearman_indicator
from ..selection import BlockPermutationSelector
from .splitters import ZeroStratifiedKFold


def indicator_path(
    X: Any,
    y: Any,
    *,
    selector: BlockPermutationSelector | None = None,
    estimator: SpearmanIndicatorRegressor | None = None,
    groups: Any = None,
    sources: Any = None,
    max_features: int | None = None,
    cv: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Fit the indicator on the best factor, the best two, and so on.

    Parameters
    ----------
    X : array-like or frame of shape (n_samples, n_features)
        The factors, and any block or source column that `selector` names.
    y : array-like of shape (n_samples,)
        The response.
    selector : BlockPermutationSelector, default=None
        Ranks the factors, and says which are categorical. It is cloned.
    estimator : SpearmanIndicatorRegressor, default=None
        Fitted at each step. It is cloned.
    groups, sources : array-like of shape (n_samples,), default=None
        Block and source labels, unless `selector` takes them from columns.
    max_features : int, default=None
        Stop after this many factors.
    cv : int or splitter, default=None
        Also score held-out rows, ranking the factors anew inside each fold. A number means
        shuffled `ZeroStratifiedKFold`. A group splitter gets the blocks.
    n_jobs : int, default=None
        Number of parallel fits.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the folds, and `selector` and `estimator` where they have no seed.
    verbose : bool, default=False
        Show progress bars.

    Returns
    -------
    DataFrame
        Indexed by ``n_features``, with the ``factor`` added, its ``pvalue`` and the training
        ``indicator``; with `cv`, also ``test_mean`` and ``test_std``.

    Examples
    --------
    >>> from skzi import BlockPermutationSelector
    >>> from skzi.datasets import make_proportions
    >>> from skzi.model_selection import indicator_path
    >>> X, y = make_proportions(n_continuous=3, n_discrete=0, n_informative=2, random_state=0)
    >>> selector = BlockPermutationSelector(block="receiver")
    >>> path = indicator_path(X, y, selector=selector, random_state=0)
    >>> sorted(path["factor"].iloc[:2]), bool(path.loc[2, "indicator"] > 0.99)
    (['X1', 'X2'], True)
    """
    if max_features is not None:
        check_int("max_features", max_features, 1)
    seed = root_entropy(random_state)
    selector = _seeded(BlockPermutationSelector() if selector is None else selector, seed)
    estimator = _seeded(SpearmanIndicatorRegressor() if estimator is None else estimator, seed)
    X = as_container(X)[0]
    table = read_fit(None, X, metadata={"block": selector.block}, use={})
    y = read_target(y, table)
    labels = {
        name: read_series(values, name, table).to_numpy()
        for name, values in (("groups", groups), ("sources", sources))
        if values is not None
    }

    def trace(train: np.ndarray, test: np.ndarray) -> pd.DataFrame:
        fitted = clone(selector).fit(
            take(X, train), y[train], **{name: values[train] for name, values in labels.items()}
        )
        tested = np.flatnonzero(~np.isnan(fitted.pvalues_))
        order = np.argsort(fitted.ranking_[tested])[:max_features]
        summary, columns = fitted.summary().iloc[order], tested[order]
        categorical = (summary["kind"] == "categorical").to_numpy()
        steps = run_batches(
            _score_step,
            [(columns[: k + 1], categorical[: k + 1]) for k in range(len(columns))],
            (estimator, X, y, train, test),
            n_jobs=n_jobs,
            verbose=verbose,
            description="Factors",
        )
        return pd.DataFrame(
            {"factor": summary.index, "pvalue": summary["pvalue"].array, "indicator": list(steps)},
            index=pd.RangeIndex(1, len(columns) + 1, name="n_features"),
        )

    everything = np.arange(table.n_rows)
    path = trace(everything, everything)
    if cv is not None:
        if isinstance(cv, Integral):
            cv = ZeroStratifiedKFold(int(cv), shuffle=True, random_state=seed)
        cv = check_cv(cv)
        routing = getattr(cv, "get_metadata_routing", None)
        by_group = routing is None or routing().consumes("split", ["groups"])
        blocks = per_row(table, "block", groups, "groups")[0] if by_group else None
        scores = np.array([trace(*rows)["indicator"] for rows in cv.split(X, y, blocks)])
        path["test_mean"], path["test_std"] = scores.mean(axis=0), scores.std(axis=0)
    return plain_table(path)


def _seeded(estimator: Any, seed: int) -> Any:
    copy = clone(estimator)
    return copy if copy.random_state is not None else copy.set_params(random_state=seed)


def _score_step(
    step: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
    estimator: Any,
    X: Any,
    y: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
) -> float:
    columns, categorical = step
    model = clone(estimator).set_params(categorical_features=categorical)
    model.fit(take(X, train, columns), y[train])
    return spearman_indicator(y[test], model.predict_index(take(X, test, columns)))
