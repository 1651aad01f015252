"""The indicator against the number of top factors."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.model_selection import check_cv

from .._input.containers import as_container, is_frame, labels_of, take
from .._input.names import locate_remaining
from .._input.table import Table, read_fit
from .._input.vectors import read_series, read_target
from .._resampling.batches import root_entropy, run_batches
from .._runtime.display import plain_table
from .._runtime.params import check_int
from ..indicator import SpearmanIndicatorRegressor
from ..metrics import spearman_indicator
from ..selection import BlockPermutationSelector
from .splitters import ZeroStratifiedKFold
from .steps import (
    check_refittable,
    column_names,
    fit_transform,
    is_selector,
    names_after,
    seeded,
    steps_of,
    unfitted,
)


class _Split(NamedTuple):
    """Training and test rows, as they reach the selector."""

    X_train: Any
    y_train: np.ndarray
    X_test: Any
    y_test: np.ndarray


def indicator_path(
    X: Any,
    y: Any,
    *,
    selector: Any = None,
    estimator: Any = None,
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
    selector : BlockPermutationSelector or Pipeline, default=None
        Ranks the factors, and says which are categorical. Columns that it keeps untested are in
        every model. A Pipeline must end in the selector. It is cloned; inside a
        `FrozenEstimator` it keeps its ranking, in every fold too.
    estimator : SpearmanIndicatorRegressor or Pipeline, default=None
        Fitted at each step. It is cloned. A Pipeline may hold the selector, in place of
        `selector`: the steps before that one then prepare the factors.
    groups, sources : array-like of shape (n_samples,), default=None
        Block and source labels, unless `selector` takes them from columns.
    max_features : int, default=None
        Stop after this many factors.
    cv : int or splitter, default=None
        Also score held-out rows, ranking the factors anew inside each fold. A number means
        shuffled `ZeroStratifiedKFold`. A group splitter gets `groups`, or else the blocks.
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
    preparation, selector, model = _arrange(selector, estimator, seed)
    X = as_container(X)[0]
    rows = Table.without_columns(X)
    y = read_target(y, rows)
    labels = {
        name: read_series(values, name, rows).to_numpy()
        for name, values in (("groups", groups), ("sources", sources))
        if values is not None
    }

    def trace(train: np.ndarray, split: _Split, names: list[str]) -> pd.DataFrame:
        train_labels = {name: values[train] for name, values in labels.items()}
        if cv is not None and selector.block is not None:
            # The selector has its blocks, so these are meant for the splitter.
            train_labels.pop("groups", None)
        fitted = unfitted(selector).fit(split.X_train, split.y_train, **train_labels)
        ranked, untested, categorical = _read_ranking(fitted, split.X_train, names)
        ranked = ranked[:max_features]
        scores = run_batches(
            _score_columns,
            [np.r_[ranked[: k + 1], untested] for k in range(len(ranked))],
            (model, names, categorical, get_config(), *split),
            n_jobs=n_jobs,
            random_state=seed,
            verbose=verbose,
            description="Factors",
        )
        return pd.DataFrame(
            {
                "factor": [names[j] for j in ranked],
                "pvalue": fitted.pvalues_[ranked],
                "indicator": list(scores),
            },
            index=pd.RangeIndex(1, len(ranked) + 1, name="n_features"),
        )

    everything = np.arange(len(y))
    whole, names = _prepare(preparation, X, y, everything, everything)
    path = trace(everything, whole, names)
    if cv is not None:
        if isinstance(cv, Integral):
            cv = ZeroStratifiedKFold(int(cv), shuffle=True, random_state=seed)
        cv = check_cv(cv)
        routing = getattr(cv, "get_metadata_routing", None)
        blocks = None
        if routing is None or routing().consumes("split", ["groups"]):
            table = read_fit(None, whole.X_train, metadata={"block": selector.block}, use={})
            blocks = labels.get("groups", table.metadata.get("block"))
        folds = [
            trace(train, *_prepare(preparation, X, y, train, test))["indicator"]
            for train, test in cv.split(X, y, blocks)
        ]
        scores = np.array([fold.reindex(path.index) for fold in folds])
        path["test_mean"], path["test_std"] = scores.mean(axis=0), scores.std(axis=0)
    return plain_table(path)


def _arrange(selector: Any, estimator: Any, seed: int) -> tuple[list[Any], Any, list[Any]]:
    """Seeded clones of the steps before the selector, the selector, and the steps after it."""
    model = steps_of(estimator)
    if not model or not hasattr(model[-1], "predict"):
        if estimator is not None:
            raise TypeError("estimator must be a regressor, or a Pipeline that ends in one.")
        model = [SpearmanIndicatorRegressor()]
    check_refittable(model[-1])
    ranking = steps_of(selector)
    if selector is not None and not (ranking and is_selector(ranking[-1])):
        raise TypeError(
            "selector must be a BlockPermutationSelector, or a Pipeline that ends in one. Pass a "
            "Pipeline that ends in a regressor as estimator."
        )
    steps = [*ranking, *model]
    places = [place for place, step in enumerate(steps) if is_selector(step)]
    if len(places) > 1:
        raise ValueError(
            "The path takes one selector. If the Pipeline given as estimator holds it, leave "
            "selector unset."
        )
    if not places:
        steps, places = [BlockPermutationSelector(), *steps], [0]
    steps = [seeded(step, seed) for step in steps]
    return steps[: places[0]], steps[places[0]], steps[places[0] + 1 :]


def _prepare(
    steps: list[Any], X: Any, y: np.ndarray, train: np.ndarray, test: np.ndarray
) -> tuple[_Split, list[str]]:
    """Both sets of rows through steps that are fitted on the first, and the columns' names."""
    X_train, X_test, names = take(X, train), take(X, test), column_names(X)
    for step in map(unfitted, steps):
        X_train = fit_transform(step, X_train, y[train])
        X_test, names = step.transform(X_test), names_after(step, names, X_train)
    return _Split(X_train, y[train], X_test, y[test]), names


def _read_ranking(
    selector: Any, X: Any, names: list[str]
) -> tuple[np.ndarray, np.ndarray, set[str]]:
    """Tested columns, best first; columns that are kept untested; the categorical ones' names."""
    if selector.n_features_in_ != X.shape[1] or (
        is_frame(X) and list(getattr(selector, "feature_names_in_", names)) != names
    ):
        raise ValueError("The frozen selector was fitted on other columns than those of X.")
    tested = ~np.isnan(selector.pvalues_)
    ranked = np.flatnonzero(tested)[np.argsort(selector.ranking_[tested])]
    untested = np.flatnonzero(selector.get_support() & ~tested)
    declared = selector.categorical_features
    if declared is None or (isinstance(declared, str) and declared == "from_dtype"):
        declared = []
    labels = labels_of(X)
    positions = locate_remaining(declared, tuple(names), labels, "categorical_features")
    # Later steps may turn a category column into plain numbers.
    kinds = selector.summary()["kind"]
    known_as = np.array(column_names(X))
    positions += np.flatnonzero(np.isin(known_as, kinds.index[kinds == "categorical"])).tolist()
    return ranked, untested, {names[j] for j in positions}


def _score_columns(
    columns: np.ndarray,
    rng: np.random.Generator,
    model: list[Any],
    all_names: list[str],
    categorical: set[str],
    config: dict[str, Any],
    X_train: Any,
    y_train: np.ndarray,
    X_test: Any,
    y_test: np.ndarray,
) -> float:
    """The indicator on the test rows of the model that is fitted on these columns."""
    X_train, X_test = take(X_train, columns=columns), take(X_test, columns=columns)
    names = [all_names[j] for j in columns]
    # scikit-learn's settings do not reach other threads by themselves.
    with config_context(**config):
        *transformers, regressor = map(unfitted, model)
        for step in transformers:
            X_train = fit_transform(step, X_train, y_train)
            X_test, names = step.transform(X_test), names_after(step, names, X_train)
        if "categorical_features" in vars(regressor):
            own = np.ravel(regressor.categorical_features).tolist()
            mask = np.array([name in categorical or name in own for name in names])
            regressor.categorical_features = mask
        regressor.fit(X_train, y_train)
        predict = getattr(regressor, "predict_index", regressor.predict)
        return spearman_indicator(y_test, predict(X_test))
