"""The base of every regressor that predicts a whole distribution for each row."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.metaestimators import available_if

from .._input.formula.syntax import parse
from .._input.pipelines import refuse_if_a_pipeline_changed
from .._input.table import Table
from .._input.vectors import column_in_place_of_y, read_target, read_vector, read_weights
from .._resampling.batches import make_rng
from .._runtime.docstrings import described, described_function, public_methods
from .._runtime.params import check_int, check_real
from .._runtime.saved import SavedState
from .fitted.model import Distribution, Simulator
from .laws.contract import TINY
from .questions.linear import tails
from .questions.outcomes import label_positions
from .training.choices import response_name

_Class = TypeVar("_Class", bound=type)
_Function = TypeVar("_Function", bound=Callable[..., Any])

_ROW_VALUES = "exposure", "trials"


class PredictiveRegressor(SavedState, RegressorMixin, BaseEstimator, ABC):
    """A subclass provides `fit` and `_distribution`."""

    __metadata_request__predict: ClassVar[dict[str, Any]] = {"conditional": None}

    # If y holds ordered labels, all of them. The outcomes are then their positions.
    _labels: np.ndarray | None = None

    @property
    def _is_continuous(self) -> bool:
        """Whether y has a density, apart from single values such as 0, and so no predict_pmf."""
        return False

    @property
    def _law_name(self) -> str:
        """For the report."""
        return type(self).__name__.removesuffix("Regressor")

    @abstractmethod
    def _distribution(self, X: Any, **kwargs: Any) -> Distribution:
        """The predictive distribution of new rows."""

    def _response(self, X: Any, y: Any) -> Any:
        """y, or without one the column of X that the formula names before its ~."""
        formula = getattr(self, "formula", None)
        if y is not None or formula is None or (left := parse(formula, "formula").response) is None:
            return y
        name = response_name(left, None, "formula")
        y = column_in_place_of_y(X, name, "formula")
        refuse_if_a_pipeline_changed(name, y)
        return y

    def _read_outcomes(self, values: Any, name: str, rows: Table | None = None) -> np.ndarray:
        """Outcomes as numbers."""
        if self._labels is not None:
            return label_positions(values, self._labels, name, rows)
        return read_target(values, rows) if name == "y" else read_vector(values, name, rows)

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        """Outcomes whose likelihood is asked for, checked as `fit` checks them."""
        return self._read_outcomes(y, "y", rows)

    def _as_labels(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `_read_outcomes`."""
        return values if self._labels is None else self._labels[values.astype(np.intp)]

    def _sample(self, X: Any, rng: np.random.Generator, n_draws: int, kwargs: dict) -> np.ndarray:
        """Rows by draws."""
        return _by_quantiles(self._distribution(X, **kwargs), rng, n_draws)

    def _simulator(self, X: Any, kwargs: dict) -> Simulator:
        """What draws one whole response for these rows."""
        return partial(_one_response, self._distribution(X, **kwargs))

    def predict(self, X: Any, **kwargs: Any) -> np.ndarray:
        """Predict the mean.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, **kwargs).mean()

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute R² of the predicted mean; ordered labels count as their positions 0, 1, ...

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to score.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
        """
        return self._r2(X, y, sample_weight)

    def _r2(self, X: Any, y: Any, sample_weight: Any, **kwargs: Any) -> float:
        predicted, rows = self.predict(X, **kwargs), Table.without_columns(X)
        outcomes = self._read_outcomes(self._response(X, y), "y", rows)
        weights = read_weights(sample_weight, rows)
        # A row that the training data do not determine has been warned of, and is left out.
        scored = ~np.isnan(predicted)
        if not weights[scored].any():
            return np.nan
        return float(r2_score(outcomes[scored], predicted[scored], sample_weight=weights[scored]))

    @available_if(lambda self: not self._is_continuous)
    def predict_pmf(self, X: Any, values: Any, **kwargs: Any) -> np.ndarray:
        """Predict the probability of each of `values`.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to predict.
        values : array-like of shape (n_values,)
            Outcomes.

        Returns
        -------
        ndarray of shape (n_samples, n_values)
        """
        distribution = self._distribution(X, **kwargs)
        outcomes = self._read_outcomes(np.atleast_1d(values), "values")
        return np.exp(distribution.logpmf(outcomes[None, :]))

    def predict_cdf(self, X: Any, values: Any, **kwargs: Any) -> np.ndarray:
        """Predict the probability of an outcome of at most each of `values`.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to predict.
        values : array-like of shape (n_values,) or (n_samples, n_values)
            Outcomes: the same for all rows, or each row's own.

        Returns
        -------
        ndarray of shape (n_samples, n_values)
        """
        distribution = self._distribution(X, **kwargs)
        grid = np.atleast_2d(values)
        if grid.ndim > 2 or len(grid) not in (1, distribution.n_rows):
            raise ValueError(f"values has shape {grid.shape}; X has {distribution.n_rows} rows.")
        return distribution.cdf(self._read_outcomes(grid.ravel(), "values").reshape(grid.shape))

    def predict_quantile(self, X: Any, q: Any = 0.5, **kwargs: Any) -> np.ndarray:
        """Predict the smallest outcome whose cumulative probability reaches `q`.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to predict.
        q : float or array-like of shape (n_quantiles,), default=0.5
            Probabilities, strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_quantiles)
        """
        levels = read_vector(np.atleast_1d(q), "q", None)
        for level in levels:
            check_real("q", float(level), 0, 1, "neither")
        quantiles = self._distribution(X, **kwargs).ppf(levels[None, :])
        quantiles = self._as_labels(quantiles)
        return quantiles if np.ndim(q) else quantiles[:, 0]

    def predict_interval(self, X: Any, coverage: float = 0.95, **kwargs: Any) -> np.ndarray:
        """Predict an equal-tailed interval for a new outcome, both ends included.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to predict.
        coverage : float, default=0.95
            Least probability of the interval under the fitted model.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        return self.predict_quantile(X, tails(coverage), **kwargs)

    def log_likelihood(self, X: Any, y: Any = None, **kwargs: Any) -> np.ndarray:
        """Compute the log of the probability, or of the density, of each row's outcome.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to score.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        distribution = self._distribution(X, **kwargs)
        outcomes = self._read_scored(self._response(X, y), Table.without_columns(X))
        return distribution.log_density(outcomes[:, None])[:, 0]

    def sample(
        self, X: Any, n_draws: int = 1, random_state: Any = None, **kwargs: Any
    ) -> np.ndarray:
        """Draw outcomes from each row's predictive distribution.

        With random effects, the rows of one unseen group share a new effect in each draw.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to predict.
        n_draws : int, default=1
            Draws per row.
        random_state : int, RandomState, Generator or None, default=None
            Seed.

        Returns
        -------
        ndarray of shape (n_samples, n_draws)
        """
        check_int("n_draws", n_draws, 1)
        return self._as_labels(self._sample(X, make_rng(random_state), n_draws, kwargs))


def public_regressor(cls: _Class) -> _Class:
    """Make help() on a regressor complete.

    The methods that all regressors share take ``**kwargs``. This class gets its own, which list the
    per-row arguments of its `_roles`, and ``conditional`` if they predict. Then all are described.
    """
    per_row = dict.fromkeys(getattr(cls, "_roles", {}).values())
    conditional = {"conditional": True} if hasattr(cls, "random") else {}
    for name, method in public_methods(cls).items():
        *named, last = inspect.signature(method).parameters.values()
        if last.kind is not last.VAR_KEYWORD:
            continue
        predicts = name.startswith("predict") or name in ("log_likelihood", "sample")
        for argument, default in (per_row | conditional if predicts else per_row).items():
            if argument not in (each.name for each in named):
                kind = inspect.Parameter.KEYWORD_ONLY
                named.append(inspect.Parameter(argument, kind, default=default, annotation=Any))
        setattr(cls, name, _with_parameters(inspect.getattr_static(cls, name), named))
    return described(cls)


def takes_row_values(function: _Function) -> _Function:
    """For a function that hands its ``**kwargs`` to a model: list and describe the usual ones."""
    *named, others = inspect.signature(function).parameters.values()
    kind = inspect.Parameter.KEYWORD_ONLY
    named += [inspect.Parameter(name, kind, default=None, annotation=Any) for name in _ROW_VALUES]

    @wraps(function)
    def listed(*args: Any, **kwargs: Any) -> Any:
        # A model that lacks an argument would refuse even its default.
        given = {k: v for k, v in kwargs.items() if k not in _ROW_VALUES or v is not None}
        return function(*args, **given)

    signature = inspect.signature(function).replace(parameters=[*named, others])
    listed.__signature__ = signature  # type: ignore[attr-defined]
    return cast(_Function, described_function(listed))


def _with_parameters(method: Any, parameters: list[inspect.Parameter]) -> Callable[..., Any]:
    """A method that shows these parameters, and is available wherever the given one is."""
    function = method if inspect.isfunction(method) else method.__wrapped__

    @wraps(function)
    def listed(*args: Any, **kwargs: Any) -> Any:
        return function(*args, **kwargs)

    signature = inspect.signature(function).replace(parameters=parameters)
    listed.__signature__ = signature  # type: ignore[attr-defined]
    return (
        listed
        if method is function
        else available_if(lambda self: method.__get__(self, type(self)))(listed)
    )


def _by_quantiles(distribution: Distribution, rng: np.random.Generator, n_draws: int) -> np.ndarray:
    return distribution.ppf(np.maximum(rng.random((distribution.n_rows, n_draws)), TINY))


def _one_response(distribution: Distribution, rng: np.random.Generator) -> np.ndarray:
    return _by_quantiles(distribution, make_rng(rng), 1)[:, 0]
