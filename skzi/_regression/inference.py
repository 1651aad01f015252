"""The tables and intervals that every maximum-likelihood regressor offers."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._input.table import Table
from .._input.vectors import read_weights
from .._runtime.display import plain_table
from .._runtime.params import check_option
from .covariance import Covariance
from .effects import Population, average_effects, mean_interval
from .estimates import Estimates
from .intervals import critical_value, wald_table
from .model import Model
from .naming import PartNames, part_and_term_index


class InferenceMixin:
    """Inference from the `_model` and `_estimates` that `LikelihoodRegressor` stores."""

    _model: Model
    _estimates: Estimates
    _part_names: ClassVar[dict[str, PartNames]]

    def _parameter_labels(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _read_new(self, X: Any, **row_values: Any) -> tuple[Table, dict[str, np.ndarray]]:
        raise NotImplementedError

    def _covariance(self, cov_type: str) -> Covariance:
        check_is_fitted(self)
        check_option("cov_type", cov_type, ("model", "sandwich", "cluster"))
        if cov_type not in self._estimates.covariances:
            raise ValueError(
                "cov_type='cluster' needs at least two clusters at fit: pass groups= to fit, or "
                "name a column with cluster= in the constructor."
            )
        return self._estimates.covariances[cov_type]

    def covariance(self, cov_type: str = "model") -> pd.DataFrame:
        """Return the covariance of the estimates.

        Parameters
        ----------
        cov_type : {"model", "sandwich", "cluster"}, default="model"
            As for `summary`.

        Returns
        -------
        DataFrame
            By (part, term) in both directions.
        """
        covariance, known = self._covariance(cov_type), self._estimates.known
        matrix = np.where(np.outer(known, known), covariance.between(np.eye(len(known))), np.nan)
        index = part_and_term_index(self._parameter_labels())
        return plain_table(pd.DataFrame(matrix, index, index))

    def summary(self, cov_type: str = "model", coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates with Wald tests and intervals.

        Parameters
        ----------
        cov_type : {"model", "sandwich", "cluster"}, default="model"
            Errors from the information matrix, robust to a wrong variance, or also robust to
            dependence within the clusters given to `fit`.
        coverage : float, default=0.95
            Confidence level.

        Returns
        -------
        DataFrame
            By (part, term): coef, stderr, z, pvalue, ci_low, ci_high. A term that is redundant,
            separated or at a boundary has NaN in all but coef.
        """
        errors = self._covariance(cov_type).parameter_errors()
        errors = np.where(self._estimates.known, errors, np.nan)
        index = part_and_term_index(self._parameter_labels())
        return wald_table("coef", self._model.shown_params, errors, coverage, index)

    def ratios(self, cov_type: str = "model", coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate exp(coef): ratios of rates or means, or of odds, for one unit of each term.

        Parameters
        ----------
        cov_type, coverage
            As for `summary`.

        Returns
        -------
        DataFrame
            By (part, term): ratio, pvalue, ci_low, ci_high. Parts whose coefficients are no log
            ratios, such as a dispersion, are left out.
        """
        labels = [names.label for names in self._part_names.values() if names.has_ratios]
        if not labels:
            raise ValueError(
                f"The coefficients of {type(self).__name__} are not logs of ratios. Use "
                "marginal_effects, or a model with a log or logit link."
            )
        table = self.summary(cov_type=cov_type, coverage=coverage).rename(columns={"coef": "ratio"})
        table = table[table.index.get_level_values("part").isin(labels)]
        table = table[["ratio", "pvalue", "ci_low", "ci_high"]]
        with np.errstate(over="ignore"):
            return table.assign(**{c: np.exp(table[c]) for c in ("ratio", "ci_low", "ci_high")})

    def predict_mean_interval(
        self, X: Any, coverage: float = 0.95, *, cov_type: str = "model", **kwargs: Any
    ) -> np.ndarray:
        """Compute a confidence interval for the mean, by the delta method on its log or logit.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        coverage : float, default=0.95
            Confidence level.
        cov_type : {"model", "sandwich", "cluster"}, default="model"
            As for `summary`.
        **kwargs
            As for `predict`, such as ``exposure``.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        covariance, critical = self._covariance(cov_type), critical_value(coverage)
        rows = self._model.encode(*self._read_new(X, **kwargs))
        return mean_interval(self._model, rows, covariance, critical)

    def marginal_effects(
        self,
        X: Any,
        cov_type: str = "model",
        coverage: float = 0.95,
        *,
        sample_weight: Any = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Average each column's effect on the mean, through all parts.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to average over.
        cov_type, coverage
            As for `summary`.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the average.
        **kwargs
            As for `predict`, such as ``exposure``.

        Returns
        -------
        DataFrame
            By term: effect, stderr, z, pvalue, ci_low, ci_high. The effect is a derivative for
            a number, and the change from the first level for a category.
        """
        covariance = self._covariance(cov_type)
        names, effects, gradients = average_effects(self._population(X, sample_weight, kwargs))
        errors = covariance.errors(gradients)
        errors[errors == 0] = np.nan
        return wald_table("effect", effects, errors, coverage, pd.Index(list(names), name="term"))

    def _population(self, X: Any, sample_weight: Any, row_values: dict[str, Any]) -> Population:
        table, known = self._read_new(X, **row_values)
        weights = read_weights(sample_weight, table)
        population = Population(self._model, table, known, weights / weights.sum())
        population.rows({}, checked=True)
        return population
