"""The regressors for successes out of known numbers of trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from .._input.table import Table
from .._regression.estimator import Known, LikelihoodRegressor
from .._regression.fitted.fit import Fit
from .._regression.laws.contract import Law
from .._regression.laws.zeros import ZeroInflated
from .._regression.predictive import public_regressor
from .._regression.training.choices import ZERO, PartNames, dispersion_names
from .._runtime.messages import warn
from .._runtime.params import check_option
from ..exceptions import AbsentColumnWarning, ResponseWarning
from .beta_binomial import BetaBinomial
from .binomial import Binomial
from .inputs import check_within_trials, read_successes, read_trials

MEAN = PartNames("mean", "features", log_of="the odds of success")
PRECISION = dispersion_names("log_precision")


@dataclass(kw_only=True, eq=False, repr=False)
class SuccessRegressor(LikelihoodRegressor):
    """Base of the regressors whose y counts the successes in known numbers of trials."""

    trials: Any = None
    distribution: str = "binomial"
    features: Any = None
    dispersion_features: Any = ()
    dispersion_formula: str | None = None

    __metadata_request__fit = {"trials": True, "groups": True, "sample_weight": True}
    __metadata_request__predict = {"trials": True}
    __metadata_request__score = {"trials": True, "sample_weight": True}

    _roles = {"trials": "trials"}
    _separation_example = "a level has only successes, only failures, or no excess zeros"

    @property
    def _law_name(self) -> str:
        return "binomial" if self.distribution == "binomial" else "beta-binomial"

    def _law(self) -> Law:
        check_option("distribution", self.distribution, ("binomial", "betabinomial"))
        return Binomial() if self.distribution == "binomial" else BetaBinomial()

    def _read_rows(self, X: Any, y: Any, sample_weight: Any, row_values: dict[str, Any]) -> Any:
        trials = row_values.get("trials")
        # For later rows that come without trials; None if each training row had its own.
        self._usual_trials = 1 if trials is None else trials if np.isscalar(trials) else None
        return super()._read_rows(X, y, sample_weight, row_values)

    def _read_known(self, table: Table, row_values: Mapping[str, Any]) -> Known:
        if known := read_trials(table, row_values.get("trials")):
            return known
        if self._usual_trials is None:
            warn(
                "The model was fitted with each row's trials, but none are given here, so there "
                "is taken to be 1. Pass trials=, or name their column in the constructor.",
                AbsentColumnWarning,
            )
        return read_trials(table, 1 if self._usual_trials is None else self._usual_trials)

    def _read_response(self, y: Any, table: Table, weights: np.ndarray, known: Known) -> np.ndarray:
        successes, trials = read_successes(y, table), known["trials"]
        check_within_trials(successes * (weights > 0), trials)
        if not trials[weights > 0].any():
            raise ValueError("No row has both a positive weight and a trial.")
        return successes

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return read_successes(y, rows)

    def _check_scored(self, X: Any, y: Any, trials: Any) -> None:
        known = self._read_new(X, trials=trials)[1]
        check_within_trials(read_successes(y, Table.without_columns(X)), known["trials"])

    def _store(self, fit: Fit) -> None:
        self.precision_ = np.inf  # unless the law has one
        super()._store(fit)

    def fit(  # type: ignore[override]
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        trials: Any = None,
        groups: Any = None,
    ) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any trials or cluster column named in the constructor.
        y : array-like of shape (n_samples,)
            Numbers of successes. None takes the column of X that the formula names before
            its ``~``.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of whole rows. They are not the trials.
        trials : int or array-like of shape (n_samples,), default=None
            Numbers of trials, unless they are a column of X. One number holds for all rows, and
            for later predictions too. Without any, each row is one trial.
        groups : array-like of shape (n_samples,), default=None
            Cluster labels, unless `cluster` names a column. They change only the errors.

        Returns
        -------
        self
        """
        width, labels = getattr(X, "shape", [np.inf])[-1], getattr(X, "columns", ())
        if isinstance(self.trials, int) and self.trials >= width and self.trials not in labels:
            raise ValueError(
                f"trials={self.trials} in the constructor is the position of a column, which X "
                f"lacks. If every row has that many trials, pass trials={self.trials} to fit."
            )
        return self._fit(X, y, sample_weight, groups, {"trials": trials})

    def predict(  # type: ignore[override]
        self, X: Any, trials: Any = None, *, conditional: bool | str = True
    ) -> np.ndarray:
        """Predict the mean number of successes.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, trials=trials, conditional=conditional).mean()

    def predict_success_probability(self, X: Any, *, conditional: bool | str = True) -> np.ndarray:
        """Predict the chance that one trial succeeds, before any zero inflation.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict. The trials are not needed.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predict_part(X, "mean", special.expit, conditional)

    def log_likelihood(
        self, X: Any, y: Any = None, trials: Any = None, **kwargs: Any
    ) -> np.ndarray:
        """Compute the log of the probability of each row's successes.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        y = self._response(X, y)
        self._check_scored(X, y, trials)
        return super().log_likelihood(X, y, trials=trials, **kwargs)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, trials: Any = None) -> float:
        """Compute R² of the predicted number of successes.

        Returns
        -------
        float
        """
        y = self._response(X, y)
        self._check_scored(X, y, trials)
        return self._r2(X, y, sample_weight, trials=trials)


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class BinomialRegressor(SuccessRegressor):
    """Binomial or beta-binomial regression: y counts the successes in known numbers of trials.

    The logit of the chance of success is linear. With one trial in each row, this is logistic
    regression.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The logit of the chance of success.
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        The log precision, for "betabinomial".
    precision_
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Examples
    --------
    >>> from skzi import BinomialRegressor
    >>> from skzi.datasets import make_zero_inflated_binomial
    >>> X, y, trials = make_zero_inflated_binomial(
    ...     5000, zero_inflation=0, coef=[0.5, -0.3], random_state=0
    ... )
    >>> BinomialRegressor().fit(X, y, trials=trials).coef_.round(1)
    array([ 0.5, -0.3])
    """

    _part_names = {"mean": MEAN, "dispersion": PRECISION}


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class ZIBinomialRegressor(SuccessRegressor):
    """Zero-inflated binomial or beta-binomial regression.

    A row is a structural zero with probability phi, and otherwise y counts the successes in known
    numbers of trials. The logits of phi and of the chance of success are linear.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The logit of the chance of success.
    zero_coef_, zero_intercept_, zero_coef_names_
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        The log precision, for "betabinomial".
    precision_
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Examples
    --------
    >>> from skzi import ZIBinomialRegressor
    >>> from skzi.datasets import make_zero_inflated_binomial
    >>> X, y, trials = make_zero_inflated_binomial(5000, coef=[0.5, -0.3], random_state=0)
    >>> ZIBinomialRegressor().fit(X, y, trials=trials).coef_.round(1)
    array([ 0.5, -0.3])
    """

    zero_features: Any = None
    zero_formula: str | None = None
    solver: str = "auto"

    _part_names = {"mean": MEAN, "zero": ZERO, "dispersion": PRECISION}

    @property
    def _law_name(self) -> str:
        return f"zero-inflated {super()._law_name}"

    def _law(self) -> Law:
        return ZeroInflated(super()._law())

    def _read_response(self, y: Any, table: Table, weights: np.ndarray, known: Known) -> np.ndarray:
        successes = super()._read_response(y, table, weights, known)
        if known["trials"][weights > 0].max() <= 1:
            warn(
                "No row has more than one trial, so the data can hardly tell a structural zero "
                "from a failure. Pass the trials, or use BinomialRegressor.",
                ResponseWarning,
            )
        return successes

    def predict_structural_zero(
        self, X: Any, trials: Any = None, *, conditional: bool | str = True
    ) -> np.ndarray:
        """Predict the probability that a zero, if one is observed in a row, is structural.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._structural_zero(self._rows(X, trials=trials, conditional=conditional))
