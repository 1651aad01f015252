"""The ordinal regressors that are fitted by maximum likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._input.table import Table
from .._regression.estimator import Known, LikelihoodRegressor
from .._regression.fitted.fit import Fit
from .._regression.laws.contract import Law
from .._regression.predictive import public_regressor
from .._runtime.params import check_real
from ..exceptions import SeparationWarning
from .cumulative import Logit, Probit
from .migration import from_first_release
from .response import COEF, cutpoint_names, read_ordered


class OrdinalSeparationWarning(SeparationWarning, ConvergenceWarning):
    """An ordinal fit under separation also counts as not converged."""


@dataclass(kw_only=True, eq=False, repr=False)
class OrdinalRegressor(LikelihoodRegressor):
    """Base of the ordinal regressors, which name their law.

    Parameters
    ----------
    alpha : float, default=0.0
        Ridge penalty: ``alpha / 2`` times the sum of squared coefficients of the standardised
        columns is taken from the total log-likelihood. It acts as a prior of variance 1 / alpha.

    Attributes
    ----------
    cutpoints_, cutpoint_stderr_ : ndarray of shape (n_levels - 1,)
        Cutpoints and their standard errors.
    coef_, coef_stderr_, coef_names_ : ndarray of shape (n_terms,)
        Coefficients in the units of X, their standard errors and their names. These errors
        ignore any clusters, which `summary` allows for.
    loglik_, aic_, bic_, n_params_ : float
        Log-likelihood without the penalty, its criteria, and the number of coefficients and
        cutpoints in use.
    converged_ : bool
        Whether a finite maximum was reached.
    """

    features: Any = None
    max_iter: int = 100
    tol: float = 1e-12

    _min_rows = 2
    _samples_by_quantiles = True
    _separation_example = "the columns split some levels of y without error"
    _separation_warning = OrdinalSeparationWarning

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = False
        return tags

    def _check_options(self) -> None:
        super()._check_options()
        check_real("tol", self.tol, 0, closed="neither")

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return self._read_outcomes(y, "y", rows)

    def _read_response(self, y: Any, table: Table, weights: np.ndarray, known: Known) -> np.ndarray:
        if hasattr(self, "levels_"):  # the training data are read again
            return self._read_scored(y, table)
        outcomes, self._labels = read_ordered(y, table, weights > 0)
        return outcomes

    def _ridge_strength(self, total_weight: float) -> float:
        return self.alpha

    def _constant_names(self, law: Law) -> list[str]:
        return cutpoint_names(self._as_labels(np.asarray(law.support)))

    def _count_parameters(self) -> float:
        # Here ridge stands for a prior, and leaves the count as it is.
        estimates = self._estimates
        spent = sum(len(smooth.columns) - smooth.edf for smooth in estimates.smooths)
        return float((estimates.known | estimates.diverging).sum() + len(self._components) - spent)

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        self.level_values_ = np.asarray(fit.model.law.support)
        self.levels_ = self._as_labels(self.level_values_)
        estimates, slices = self._estimates, self._model.slices
        kind = "sandwich" if estimates.sampling else "model"
        errors = np.where(estimates.known, estimates.covariances[kind].parameter_errors(), np.nan)
        self.cutpoints_ = fit.model.constants.copy()
        self.coef_stderr_ = errors[slices["mean"]]
        self.cutpoint_stderr_ = errors[slices["constants"]]
        self.converged_ = self.converged_ and not estimates.diverging.any()

    def summary(self, cov_type: Any = "auto", coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates, with Wald tests and intervals.

        Parameters
        ----------
        cov_type
            As for `ZIPoissonEM.summary`. A number in this place is taken as the coverage.

        Returns
        -------
        DataFrame
            By part ("coef" or "cutpoint") and term: coef, stderr, z, pvalue, ci_low, ci_high.
        """
        if not isinstance(cov_type, str):
            return super().summary(coverage=cov_type)
        return super().summary(cov_type, coverage)


@public_regressor
class OrdinalProbit(OrdinalRegressor):
    """Ordinal probit regression on the distinct values of y, by maximum likelihood.

    A latent ``N(x @ coef_, 1)`` value falls between two cutpoints, and so picks a level. The
    cutpoints take the place of an intercept, and of any assumed count distribution. y holds
    numbers, or is an ordered pandas categorical.

    Attributes
    ----------
    levels_, level_values_, cutpoints_, cutpoint_stderr_, coef_, coef_stderr_, coef_names_
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Examples
    --------
    >>> from skzi import OrdinalProbit
    >>> from skzi.datasets import make_ordinal_negbin
    >>> X, y = make_ordinal_negbin(random_state=0)
    >>> model = OrdinalProbit().fit(X, y)
    >>> (model.coef_ > 0).tolist()
    [True, False]
    >>> model.predict_pmf(X[:3], model.levels_).sum(axis=1).round(9)
    array([1., 1., 1.])
    """

    _part_names = {"mean": replace(COEF, features="features", has_ratios=False)}

    @property
    def _law_name(self) -> str:
        return f"ordinal probit, {len(self.levels_):,} levels"

    def _law(self) -> Law:
        return Probit(np.empty(0))  # y gives it its levels

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        if saved_format == 0 and "coef_" in state:
            from_first_release(state)
        super()._migrate(state, saved_format)


@public_regressor
class OrdinalLogit(OrdinalRegressor):
    """Proportional-odds regression on the distinct values of y, by maximum likelihood.

    A latent value, ``x @ coef_`` plus a logistic error, falls between two cutpoints, and so picks
    a level. ``exp(coef_)``, which `ratios` tabulates, multiplies the odds of being above any level.
    y holds numbers, or is an ordered pandas categorical.

    Attributes
    ----------
    levels_, level_values_, cutpoints_, cutpoint_stderr_, coef_, coef_stderr_, coef_names_
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Examples
    --------
    >>> from skzi import OrdinalLogit
    >>> from skzi.datasets import make_ordinal_negbin
    >>> X, y = make_ordinal_negbin(random_state=0)
    >>> (OrdinalLogit().fit(X, y).ratios()["ratio"] > 1).tolist()
    [True, False]
    """

    _part_names = {"mean": replace(COEF, features="features", log_of="the odds of a higher level")}

    @property
    def _law_name(self) -> str:
        return f"ordinal logit, {len(self.levels_):,} levels"

    def _law(self) -> Law:
        return Logit(np.empty(0))  # y gives it its levels
