"""The tables and intervals that every maximum-likelihood regressor offers."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._input.table import Schema, Table
from .._input.vectors import read_weights
from .._runtime.params import check_option
from .comparison import refuse_penalty, warn_if_clustered
from .effects import Population, average_effects, mean_interval
from .errors import Errors, choose_errors
from .estimates import Estimates
from .means import means_table
from .model import Model
from .naming import PartNames, part_and_term_index
from .problem import Problem
from .terms import likelihood_ratio_tests, model_terms, tests_table, wald_test
from .weights import refuse_sampling_weights


def _has_ratios(model: Any) -> bool:
    if not any(names.has_ratios for names in model._part_names.values()):
        raise AttributeError(
            f"The coefficients of {type(model).__name__} are not logs of ratios. Use "
            "marginal_effects, or a model with a log or logit link."
        )
    return True


class InferenceMixin:
    """Inference from the `_model` and `_estimates` that `LikelihoodRegressor` stores."""

    _model: Model
    _estimates: Estimates
    _schema: Schema
    _part_names: ClassVar[dict[str, PartNames]]

    def _parameter_labels(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _read_new(self, X: Any, **row_values: Any) -> tuple[Table, dict[str, np.ndarray]]:
        raise NotImplementedError

    def _fit_again(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, row_values: dict[str, Any]
    ) -> tuple[Any, Problem, tuple[float, int]]:
        raise NotImplementedError

    def _errors(self, cov_type: str) -> Errors:
        check_is_fitted(self)
        return choose_errors(self._estimates, cov_type, self._parameter_labels)

    def covariance(self, cov_type: str = "auto") -> pd.DataFrame:
        """Return the covariance of the estimates.

        Parameters
        ----------
        cov_type : str, default="auto"
            As for `summary`.

        Returns
        -------
        DataFrame
            By (part, term) in both directions.
        """
        errors = self._errors(cov_type)
        matrix = errors.covariance.between(np.eye(len(errors.known)))
        matrix = np.where(np.outer(errors.known, errors.known), matrix, np.nan)
        index = part_and_term_index(self._parameter_labels())
        return errors.label(pd.DataFrame(matrix, index, index))

    def summary(self, cov_type: str = "auto", coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates with Wald tests and intervals.

        Parameters
        ----------
        cov_type : {"auto", "model", "sandwich", "cluster", "jackknife"}, default="auto"
            "model" trusts the model's variance. "sandwich" is robust to a wrong variance.
            "cluster" and "jackknife" also allow for dependence within the clusters given to
            `fit`; the first is R's ``vcovCL``, and needs 30 clusters or more, while the second,
            with Student's t, holds with few. "auto" is "jackknife" if there are clusters, else
            "sandwich" under sampling weights, else "model".
        coverage : float, default=0.95
            Confidence level.

        Returns
        -------
        DataFrame
            By (part, term): coef, stderr, z, pvalue, ci_low, ci_high. A term that is redundant,
            separated or at a boundary has NaN in all but coef. The caption, and
            ``attrs["cov_type"]``, say which errors the table holds.
        """
        errors = self._errors(cov_type)
        stderr = np.where(errors.known, errors.covariance.parameter_errors(), np.nan)
        index = part_and_term_index(self._parameter_labels())
        return errors.wald_table("coef", self._model.shown_params, stderr, coverage, index)

    @available_if(_has_ratios)
    def ratios(self, cov_type: str = "auto", coverage: float = 0.95) -> pd.DataFrame:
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
        table = self.summary(cov_type=cov_type, coverage=coverage).rename(columns={"coef": "ratio"})
        table = table[table.index.get_level_values("part").isin(labels)]
        table = table[["ratio", "pvalue", "ci_low", "ci_high"]]
        with np.errstate(over="ignore"):
            return table.assign(**{c: np.exp(table[c]) for c in ("ratio", "ci_low", "ci_high")})

    def predict_mean_interval(
        self, X: Any, coverage: float = 0.95, *, cov_type: str = "auto", **kwargs: Any
    ) -> np.ndarray:
        """Compute a confidence interval for the mean, by the delta method on its log or logit.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        coverage : float, default=0.95
            Confidence level.
        cov_type : str, default="auto"
            As for `summary`.
        **kwargs
            As for `predict`, such as ``exposure``.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        errors = self._errors(cov_type)
        rows = self._model.encode(*self._read_new(X, **kwargs))
        return mean_interval(self._model, rows, errors.covariance, errors.critical_value(coverage))

    def marginal_effects(
        self,
        X: Any,
        cov_type: str = "auto",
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
        errors = self._errors(cov_type)
        names, effects, gradients = average_effects(self._population(X, sample_weight, kwargs))
        index = pd.Index(list(names), name="term")
        return errors.wald_table("effect", effects, errors.of(gradients), coverage, index)

    def marginal_means(
        self,
        X: Any,
        by: Any,
        contrasts: str | None = None,
        *,
        cov_type: str = "auto",
        coverage: float = 0.95,
        sample_weight: Any = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Average the predicted mean with a column set to each of its levels in every row.

        The other columns keep their values, so the means are adjusted to the rows of X.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to average over.
        by : column, list of columns, or dict of values by column
            Several columns give every combination. A numeric column with more than 12 values
            needs the dict, as in ``{"age": [30, 50]}``; None in it stands for all levels.
        contrasts : {None, "pairwise"}, default=None
            "pairwise" tabulates the differences between the means, two by two.
        cov_type, coverage
            As for `summary`.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the average.
        **kwargs
            As for `predict`, such as ``exposure``.

        Returns
        -------
        DataFrame
            By level: mean, stderr, ci_low, ci_high; an interval keeps within the range of y.
            With contrasts, by (level_a, level_b): difference (a less b), stderr, z, pvalue,
            pvalue_adjusted (Holm's), and ci_low and ci_high, which are not adjusted.
        """
        check_option("contrasts", contrasts, (None, "pairwise"))
        errors, population = self._errors(cov_type), self._population(X, sample_weight, kwargs)
        return means_table(population, by, errors, coverage, pairwise=contrasts is not None)

    def term_tests(
        self,
        X: Any = None,
        y: Any = None,
        test: str = "wald",
        *,
        cov_type: str = "auto",
        sample_weight: Any = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Test each term as a whole, such as a factor with all its levels.

        A term is tested in the model without the interactions that contain it (type II).

        Parameters
        ----------
        X, y : array-like, default=None
            The training data, which only ``test="lr"`` needs.
        test : {"wald", "lr"}, default="wald"
            Wald's test on the chosen errors, or the likelihood ratio from fits without each
            term. That is the better one for small samples and under separation, but takes the
            rows as independent.
        cov_type : str, default="auto"
            As for `summary`. The likelihood ratio goes only with "auto" and "model".
        sample_weight : array-like of shape (n_samples,), default=None
            As given to `fit`, for ``test="lr"``.
        **kwargs
            Other per-row arguments that were given to `fit`, such as ``exposure``.

        Returns
        -------
        DataFrame
            By (part, term): statistic, df, pvalue. The statistic is on the chi-squared scale;
            under the jackknife its p-value is from Hotelling's law. Wald's test is NaN for a
            term with a coefficient that has no error, or with as many as there are clusters.
        """
        check_option("test", test, ("wald", "lr"))
        check_is_fitted(self)
        terms = list(model_terms(self._model, self._schema.names))
        index = part_and_term_index([(self._part_names[t.part].label, t.group.name) for t in terms])
        if test == "wald":
            errors = self._errors(cov_type)
            rows = [wald_test(term, self._model, self._estimates, errors) for term in terms]
            return tests_table(rows, index, errors)
        check_option("With test='lr', cov_type", cov_type, ("auto", "model"))
        refuse_sampling_weights(self, "test='lr'")
        if X is None or y is None:
            raise ValueError("test='lr' fits the model again, so it needs the training X and y.")
        twin, problem, _ = self._fit_again(X, y, sample_weight, kwargs.pop("groups", None), kwargs)
        refuse_penalty(twin, "test='lr'")
        if cov_type == "auto":
            warn_if_clustered(self, "test='lr'")
        return tests_table(likelihood_ratio_tests(terms, problem, twin._maximum), index, None)

    def _population(self, X: Any, sample_weight: Any, row_values: dict[str, Any]) -> Population:
        table, known = self._read_new(X, **row_values)
        weights = read_weights(sample_weight, table)
        population = Population(self._model, table, known, weights / weights.sum())
        population.rows({}, checked=True)
        return population
