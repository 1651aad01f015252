"""What the regressors for successes add to the engine's: the trials."""

from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from scipy import special

from .._input.table import Table
from .._regression.law import Law
from .._regression.optional_parts import WithDispersionPart
from .._regression.problem import Problem
from .._runtime.messages import warn
from .._runtime.params import check_option
from ..exceptions import AbsentColumnWarning
from .beta_binomial import BetaBinomial
from .binomial import Binomial
from .inputs import check_within_trials, read_successes, read_trials


@dataclass(kw_only=True, eq=False, repr=False)
class SuccessRegressor(WithDispersionPart):
    """Base of the regressors whose y counts the successes in known numbers of trials."""

    trials: Any = None
    distribution: str = "binomial"
    features: Any = None

    __metadata_request__fit = {"trials": True, "groups": True, "sample_weight": True}
    __metadata_request__predict = {"trials": True}
    __metadata_request__score = {"trials": True, "sample_weight": True}

    _roles = ("trials",)
    _trials_unless_given = cast(Any, 1)
    _separation_example = "a level has only successes, only failures, or no excess zeros"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _law(self, trials: np.ndarray) -> Law:
        check_option("distribution", self.distribution, ("binomial", "betabinomial"))
        return Binomial() if self.distribution == "binomial" else BetaBinomial()

    def _read_training(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, row_values: dict[str, Any]
    ) -> Problem:
        width, labels = getattr(X, "shape", [np.inf])[-1], getattr(X, "columns", ())
        if isinstance(self.trials, int) and self.trials >= width and self.trials not in labels:
            raise ValueError(
                f"trials={self.trials} in the constructor is the position of a column, which X "
                f"lacks. If every row has that many trials, pass trials={self.trials} to fit."
            )
        trials = row_values.get("trials")
        if trials is None:
            trials = self._trials_unless_given
        # For later rows that come without trials; None if each training row had its own.
        self._usual_trials = trials if np.isscalar(trials) else None
        return super()._read_training(X, y, sample_weight, groups, row_values)

    def _quiet_twin(self) -> Self:
        twin = super()._quiet_twin()
        twin._trials_unless_given = self._usual_trials
        return twin

    def _read_known(self, table: Table, trials: Any = None) -> dict[str, np.ndarray]:
        if known := read_trials(table, trials):
            return known
        if self._usual_trials is None:
            warn(
                "The model was fitted with each row's trials, but none are given here, so there "
                "is taken to be 1. Pass trials=, or name their column in the constructor.",
                AbsentColumnWarning,
            )
        return read_trials(table, 1 if self._usual_trials is None else self._usual_trials)

    def _read_response(
        self, y: Any, table: Table, weights: np.ndarray, known: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, Law]:
        successes, trials = read_successes(y, table), known["trials"]
        check_within_trials(successes * (weights > 0), trials)
        if not trials[weights > 0].any():
            raise ValueError("No row has both a positive weight and a trial.")
        return successes, self._law(trials[weights > 0])

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return read_successes(y, rows)

    def _check_scored(self, X: Any, y: Any, trials: Any) -> None:
        known = self._read_new(X, trials=trials)[1]
        check_within_trials(read_successes(y, Table.without_columns(X)), known["trials"])

    def _store_estimates(self, total_weight: float) -> None:
        super()._store_estimates(total_weight)
        self.precision_ = np.inf
        if "dispersion" in self._model.designs:
            with np.errstate(over="ignore"):
                self.precision_ = float(np.exp(self._model.intercept("dispersion")))

    def _draws(self, distribution: Any, rng: np.random.Generator, n_draws: int) -> np.ndarray:
        return np.column_stack([distribution.draw(rng) for _ in range(n_draws)])

    def fit(  # type: ignore[override]
        self, X: Any, y: Any, sample_weight: Any = None, trials: Any = None, groups: Any = None
    ) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any trials or cluster column named in the constructor.
        y : array-like of shape (n_samples,)
            Numbers of successes.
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
        return self._fit(X, y, sample_weight, groups, trials=trials)

    def predict(  # type: ignore[override]
        self, X: Any, trials: Any = None, *, conditional: bool = True
    ) -> np.ndarray:
        """Predict the mean number of successes.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        trials : int or array-like of shape (n_samples,), default=None
            Numbers of trials, unless they are a column of X.
        conditional : bool, default=True
            With random effects, whether rows of known groups get those groups' effects. False
            averages over the effects, as is always done for a group that training did not have.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, trials=trials, conditional=conditional).mean()

    def predict_success_probability(self, X: Any, *, conditional: bool = True) -> np.ndarray:
        """Predict the chance that one trial succeeds, before any zero inflation.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict. The trials are not needed.
        conditional : bool, default=True
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predict_part(X, "mean", special.expit, conditional)

    def log_likelihood(self, X: Any, y: Any, trials: Any = None, **kwargs: Any) -> np.ndarray:
        """Compute the log of the probability of each row's successes.

        Parameters
        ----------
        X, y, trials
            As for `fit`.
        **kwargs
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        self._check_scored(X, y, trials)
        return super().log_likelihood(X, y, trials=trials, **kwargs)

    def score(self, X: Any, y: Any, sample_weight: Any = None, trials: Any = None) -> float:
        """Compute R² of the predicted number of successes.

        Parameters
        ----------
        X, y, sample_weight, trials
            As for `fit`.

        Returns
        -------
        float
        """
        self._check_scored(X, y, trials)
        return self._r2(X, y, sample_weight, trials=trials)
