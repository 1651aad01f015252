"""What the regressors for counts add to the engine's: exposure, rates and the zero part."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from .._input.table import Table
from .._regression.estimator import LikelihoodRegressor
from .._regression.law import Law
from .._regression.optional_parts import WithZeroPart
from .._regression.sample import Rows
from .._regression.search import Settings
from .._regression.special import clipped
from .._regression.training.choices import PartNames, dispersion_names
from .._runtime.messages import warn
from .._runtime.params import check_option
from ..exceptions import AbsentColumnWarning
from .inputs import check_exposed, read_counts, read_exposure
from .migration import from_first_release

COUNT = PartNames("count", "count_features")
THETA = dispersion_names("log_theta")


@dataclass(kw_only=True, eq=False, repr=False)
class CountRegressor(LikelihoodRegressor):
    """Base of the count regressors, which name their parts and supply `_law`."""

    count_features: Any = None
    exposure: Any = None

    __metadata_request__fit = {"exposure": True, "groups": True, "sample_weight": True}
    __metadata_request__predict = {"exposure": True}
    __metadata_request__score = {"exposure": True, "sample_weight": True}

    _roles = ("exposure",)

    def _law(self) -> Law:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        if saved_format == 0 and "_count_design" in state:
            from_first_release(state)

    def _read_response(
        self, y: Any, table: Table, weights: np.ndarray, known: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, Law]:
        counts = read_counts(y, table)
        check_exposed(table, known, counts * (weights > 0))
        return counts, self._law()

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return read_counts(y, rows)

    def _read_known(self, table: Table, exposure: Any = None) -> dict[str, np.ndarray]:
        return read_exposure(table, exposure)

    def _check_known(self, known: dict[str, np.ndarray]) -> None:
        if "exposure" in self._given_roles and "exposure" not in known:
            warn(
                "The model was fitted with an exposure, but none is given here, so it is taken "
                "as 1. Pass exposure=, or name its column in the constructor.",
                AbsentColumnWarning,
            )

    def _store_estimates(self, total_weight: float) -> None:
        super()._store_estimates(total_weight)
        if "dispersion" in self._model.designs:
            with np.errstate(over="ignore"):
                self.theta_ = float(np.exp(self._model.intercept("dispersion")))

    def fit(  # type: ignore[override]
        self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None, groups: Any = None
    ) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any exposure or cluster column named in the constructor.
        y : array-like of shape (n_samples,)
            Counts.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights, which count as repeated rows unless `weight_type` is "sampling".
        exposure : array-like of shape (n_samples,), default=None
            Multiplies the rate of the count part.
        groups : array-like of shape (n_samples,), default=None
            Cluster labels, unless `cluster` names a column. They change only the errors.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, groups, exposure=exposure)

    def predict(  # type: ignore[override]
        self, X: Any, exposure: Any = None, *, conditional: bool = True
    ) -> np.ndarray:
        """Predict the mean count.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        exposure : float or array-like of shape (n_samples,), default=None
            Exposure, unless it is a column of X.
        conditional : bool, default=True
            With random effects, whether rows of known groups get those groups' effects. False
            averages over the effects, as is always done for a group that training did not have.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, exposure=exposure, conditional=conditional).mean()

    def predict_rate(self, X: Any, exposure: Any = None, *, conditional: bool = True) -> np.ndarray:
        """Predict the mean of the count part, exposure included, before inflation or truncation.

        Parameters
        ----------
        X, exposure, conditional
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        rows = self._rows(X, exposure=exposure, conditional=conditional)
        rate = self._model.average_of(rows, "mean", lambda log_rate: np.exp(clipped(log_rate)))
        return np.where(rows.certain_zeros(), 0.0, rate)

    def score(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> float:
        """Compute R² of the predicted mean.

        Parameters
        ----------
        X, y, sample_weight, exposure
            As for `fit`.

        Returns
        -------
        float
        """
        return self._r2(X, y, sample_weight, exposure=exposure)


@dataclass(kw_only=True, eq=False, repr=False)
class ZeroInflatedRegressor(WithZeroPart):
    """A regressor whose zeros have two origins."""

    solver: str = "auto"

    def _check_options(self) -> None:
        super()._check_options()
        check_option("solver", self.solver, ("auto", "em"))

    def _settings(self, total_weight: float) -> Settings:
        return replace(super()._settings(total_weight), solver=self.solver)

    def predict_structural_zero(
        self, X: Any, exposure: Any = None, *, conditional: bool = True
    ) -> np.ndarray:
        """Predict the probability that a zero, if one is observed in a row, is structural.

        Parameters
        ----------
        X, exposure, conditional
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._structural_zero(self._rows(X, exposure=exposure, conditional=conditional))

    def _structural_zero(self, rows: Rows) -> np.ndarray:
        with np.errstate(divide="ignore"):
            log_phi = np.log(self._model.average_of(rows, "zero", special.expit))
        log_zero = self._model.distribution(rows).logpmf(np.zeros((1, 1)))[:, 0]
        return np.exp(np.minimum(log_phi - log_zero, 0))
