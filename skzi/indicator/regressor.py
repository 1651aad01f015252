"""The estimator around the index search."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._input.containers import is_frame
from .._input.design import Design
from .._input.table import Table, read_fit, read_predict
from .._input.vectors import read_target
from .._resampling.ranks import tie_unless_harmless
from .._runtime.display import plain_table
from .._runtime.limits import MAX_COEFFICIENTS, MAX_LEVELS, check_coefficients
from .._runtime.messages import warn
from .._runtime.params import check_int, check_real
from .._runtime.reports.cells import count_rows
from .._runtime.reports.document import Report
from .._runtime.saved import SavedState, replaces_results
from ..exceptions import RedundantColumnWarning
from .calibration import Calibration
from .importance import column_importances, importances_from_ranges
from .metric import correlation_and_indicator, read_rank_weights, signed_indicator
from .problem import linear_index
from .ranks import median
from .report import indicator_report

_KEEP_ONE = "If a selector kept no factor, its min_features=1 keeps the best one."


class SpearmanIndicatorRegressor(SavedState, RegressorMixin, BaseEstimator):
    """The linear index whose ranks agree best with a response that is mostly zeros.

    The index is a weighted sum of min-max scaled numeric columns and dummies, chosen to maximise
    Spearman's correlation with the response (Ribaud et al., 2020, section 3.2). A missing value
    is a level of its own in a categorical column, and the median plus a flag in a numeric one.

    Parameters
    ----------
    features : names, positions or mask, default=None
        The columns of the index. None is all of them.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Text, category and boolean columns are always categorical; this adds others.
    smoothing : float, default=0.0
        0 maximises the exact correlation. A positive value maximises a smoothed one, in which
        rows closer than about this many standard deviations of the index count as partly tied.
        That regularises, and uses no random numbers. Values from 0.03 to 1 are worth tuning over.
    n_starts : int, default=4
        Independent annealing runs, of which the best is kept. Unused if `smoothing` is positive.
    n_jobs : int, optional
        Runs at a time. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seed of the annealing.
    verbose : bool, default=False
        Show a progress bar over the runs.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
        Weights of the scaled columns, of largest magnitude 1. A constant column gets 0.
    coef_names_ : ndarray of shape (n_terms,)
        Their names. The first level of a categorical column is the reference and has none.
    data_min_, data_range_ : ndarray of shape (n_terms,)
        The index is ``((terms - data_min_) / data_range_) @ coef_``.
    feature_importances_ : ndarray of shape (n_features_in_,)
        For each column of X, the standard deviation of its part of the index, with wild values
        pulled in, as a share of the sum over all columns. It does not depend on a column's units.
    indicator_ : float
        The indicator on the training rows. It is optimistic: cross-validate `score`, or use
        `skzi.model_selection.bootstrap_indicator`.
    spearman_ : float
        Spearman's correlation of the index with the response, on the training rows.
    n_features_in_ : int
        Number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if they are all strings.

    Notes
    -----
    A frame without columns, as from a selector that kept nothing, gives a warning and a constant
    model that scores 0. An array without columns is an error, as scikit-learn requires.

    A constant y is an error in `fit`, and gives NaN in `score`. With nearly as many terms as rows
    any y can be ranked perfectly, and the fit warns. In `fit` and `score`, numbers that are equal
    but for rounding tie.

    After the search, a factor's weights are set to exactly 0 if the resulting ties raise the
    correlation and do not lower the indicator. `predict` joins the steps of an isotonic regression
    of y on the index by straight lines.

    Examples
    --------
    >>> import numpy as np
    >>> from skzi import SpearmanIndicatorRegressor
    >>> X = np.random.default_rng(0).random((200, 2))
    >>> y = np.maximum(X[:, 0] - 0.5 * X[:, 1] - 0.6, 0) ** 2
    >>> model = SpearmanIndicatorRegressor(random_state=0).fit(X, y)
    >>> model.coef_.round(1)
    array([ 1. , -0.5])
    >>> round(model.indicator_, 3)
    1.0
    """

    __metadata_request__fit = {"sample_weight": True}
    __metadata_request__score = {"sample_weight": True}

    def __init__(
        self,
        *,
        features: Any = None,
        categorical_features: Any = "from_dtype",
        smoothing: float = 0.0,
        n_starts: int = 4,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.features = features
        self.categorical_features = categorical_features
        self.smoothing = smoothing
        self.n_starts = n_starts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @replaces_results
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the index and calibrate it.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            The factors. Missing values are allowed.
        y : array-like of shape (n_samples,)
            The response: finite, and not constant.
        sample_weight : array-like of shape (n_samples,), default=None
            A row of weight 2 counts as two equal rows. Only the ratios of the weights matter.

        Returns
        -------
        self
        """
        check_real("smoothing", self.smoothing, 0, 1e3)
        check_int("n_starts", self.n_starts, 1)
        table = self._read_training(X)
        target = read_target(y, table)
        weights = None
        if sample_weight is not None:
            weights = read_rank_weights(sample_weight, table)
            counted = weights > 0
            table, target, weights = _keep_rows(table, counted), target[counted], weights[counted]
        table, target = _without_rounding(table), tie_unless_harmless(target)
        if target.min() == target.max():
            raise ValueError(
                f"y is constant (every value is {target[0]:g}), so there are no ranks to fit."
            )
        design = Design.learn(table.select(self.features, "features"), missing=True)
        if weights is not None:
            design = _with_weighted_medians(design, table, weights)
        check_coefficients(len(design.terms))
        matrix = design.matrix(table)
        low = matrix.min(axis=0)
        span = matrix.max(axis=0) - low
        varies = span > 0
        span[~varies] = 1
        matrix -= low
        matrix /= span

        coef = np.zeros(len(span))
        if varies.any():
            # Imported here so that importing the package does not load Numba.
            from .search import search_index

            if varies.sum() >= max(len(target) - 1, 2):
                warn(
                    f"X gives {varies.sum()} terms for {len(target)} rows, enough to rank any y "
                    "perfectly, so indicator_ says nothing. Select factors first, or drop "
                    "identifier columns.",
                    RedundantColumnWarning,
                )
            coef[varies] = search_index(
                matrix if varies.all() else matrix[:, varies],
                target,
                design.sources[varies],
                weights=weights,
                smoothing=self.smoothing,
                n_starts=self.n_starts,
                n_jobs=self.n_jobs,
                random_state=self.random_state,
                verbose=self.verbose,
            )
        else:
            cause = "Every column of X is constant" if table.columns else "X has no columns"
            hint = "" if table.columns else f" {_KEEP_ONE}"
            warn(
                f"{cause}, so the model predicts the mean of y and scores 0.{hint}",
                RedundantColumnWarning,
            )

        index = linear_index(matrix, coef)
        self._counted = count_rows(target, weights)
        self._schema, self._design = table.schema, design
        self._calibration = Calibration.learn(index, target, weights)
        self.data_min_, self.data_range_ = low, span
        self.coef_, self.coef_names_ = coef, design.names
        self.spearman_, self.indicator_ = correlation_and_indicator(target, index, weights)
        self.feature_importances_ = column_importances(
            matrix, coef, design.sources, self.n_features_in_, weights
        )
        return self

    def predict_index(self, X: Any) -> np.ndarray:
        """The linear index. Equal rows get exactly equal values.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            The factors. A level unseen in training counts as the reference, with a warning.
            A frame may lack the columns whose coefficients are 0.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._index(self._read_new(X))

    def predict(self, X: Any) -> np.ndarray:
        """The expected response: a strictly increasing function of the index.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            The factors.

        Returns
        -------
        ndarray of shape (n_samples,)
            Values within the range of the training response.
        """
        index = self.predict_index(X)
        return self._calibration(index)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The signed indicator of the index, not R².

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            The factors.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            A row of weight 2 counts as two equal rows.

        Returns
        -------
        float
            1 at best. NaN, with a warning, if `y` is constant.
        """
        table = _without_rounding(self._read_new(X))
        weights = None if sample_weight is None else read_rank_weights(sample_weight, table)
        return signed_indicator(read_target(y, table), self._index(table), weights)

    def summary(self) -> pd.DataFrame:
        """The coefficients.

        Returns
        -------
        DataFrame
            By term: `factor`, the column of X that it comes from, and `coef`.
        """
        check_is_fitted(self, "coef_")
        factors = [self._schema.names[source] for source in self._design.sources]
        terms = pd.Index(self.coef_names_, name="term")
        return plain_table(pd.DataFrame({"factor": factors, "coef": self.coef_}, index=terms))

    def report(self) -> Report:
        """Describe the index, its indicator and the fit's warnings on one screen.

        Returns
        -------
        Report
            It prints, shows in a notebook, and has `to_html`, `to_markdown` and `to_latex`.
        """
        return indicator_report(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        if "coef_" in state and "feature_importances_" not in state:
            state["feature_importances_"] = importances_from_ranges(
                self.coef_, self._design.sources, self.n_features_in_
            )

    def _read_training(self, X: Any) -> Table:
        shape: tuple[int, ...] = getattr(X, "shape", ())
        if len(shape) == 2 and shape[0] > 0 and shape[1] == 0:
            if not is_frame(X):
                raise ValueError(
                    f"Found array with 0 feature(s) (shape={shape}) while a minimum of 1 is "
                    f"required. {_KEEP_ONE} A pandas frame without columns gives a constant model."
                )
            self.n_features_in_ = 0
            self.feature_names_in_ = np.empty(0, dtype=object)
            return Table.without_columns(X)
        return read_fit(
            self,
            X,
            categorical_features=self.categorical_features,
            use={"features": self.features},
            allow_missing=True,
            min_rows=2,
            max_features=MAX_COEFFICIENTS,
            max_levels=MAX_LEVELS,
        )

    def _read_new(self, X: Any) -> Table:
        check_is_fitted(self, "coef_")
        if self.n_features_in_ == 0 and np.shape(X)[1:] == (0,):
            return Table.without_columns(X)
        used = set(self._design.sources[self._used_terms()].tolist())
        levels = {j: levels for j, levels in self._schema.levels.items() if j in used}
        return read_predict(self, X, replace(self._schema, levels=levels), allow_missing=True)

    def _used_terms(self) -> np.ndarray:
        """Positions of all the terms of those columns that have a coefficient other than 0."""
        sources = self._design.sources
        return np.flatnonzero(np.isin(sources, sources[self.coef_ != 0]))

    def _index(self, table: Table) -> np.ndarray:
        used = self._used_terms()
        matrix = Design(tuple(self._design.terms[j] for j in used)).matrix(table)
        matrix -= self.data_min_[used]
        matrix /= self.data_range_[used]
        return linear_index(matrix, self.coef_[used])


def _without_rounding(table: Table) -> Table:
    """The table with ties restored. Scaling a column would magnify the rounding that broke them."""
    columns = [
        column
        if column.is_categorical
        else replace(column, values=tie_unless_harmless(column.values))
        for column in table.columns
    ]
    return replace(table, columns=columns)


def _keep_rows(table: Table, rows: np.ndarray) -> Table:
    """The table as if only these rows had been read: levels that they lack are gone too."""
    columns = []
    for column in table.columns:
        values, levels = column.values[rows], column.levels
        if levels is not None:
            present = np.unique(values[values >= 0])
            values = np.where(values >= 0, np.searchsorted(present, values), values)
            levels = tuple(levels[code] for code in present)
        columns.append(replace(column, values=values, levels=levels))
    schema = replace(table.schema, levels={column.position: column.levels for column in columns})
    return replace(table, columns=columns, n_rows=int(rows.sum()), index=None, schema=schema)


def _with_weighted_medians(design: Design, table: Table, weights: np.ndarray) -> Design:
    """The design with the weighted median in place of each missing number."""
    columns = {column.position: column for column in table.columns}
    terms = []
    for term in design.terms:
        column = columns[term.source]
        known = ~column.missing
        if term.kind == "value" and known.any():
            term = replace(term, fill=median(column.values[known], weights[known]))
        terms.append(term)
    return Design(tuple(terms))
