"""The maximum-likelihood estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._input.vectors import read_weights
from .._regression.intervals import wald_table
from .._runtime.messages import listed, warn
from .._runtime.params import check_int, check_real
from .base import BaseOrdinal
from .newton import fit_probit


class OrdinalProbit(BaseOrdinal):
    """Ordinal probit regression on the distinct values of y, by maximum likelihood.

    A latent ``N(x @ coef_, 1)`` value falls between two cutpoints, and so picks a level. The
    cutpoints take the place of an intercept, and of any assumed count distribution.

    Parameters
    ----------
    alpha : float, default=0.0
        Ridge penalty: ``alpha / 2`` times the sum of squared coefficients of the standardised
        columns is taken from the total log-likelihood. It acts as a prior of variance 1 / alpha.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Columns to encode as dummies, besides text, category and boolean columns.
    max_iter : int, default=100
        Most Newton steps.
    tol : float, default=1e-12
        Stop when the Newton decrement per row is below this.

    Attributes
    ----------
    levels_ : ndarray of shape (n_levels,)
        The values or labels of y seen in training, in order. All others have probability zero.
    level_values_ : ndarray of shape (n_levels,)
        The numbers that `predict` averages: the values, or the labels' declared positions.
    cutpoints_, cutpoint_stderr_ : ndarray of shape (n_levels - 1,)
        Cutpoints and their standard errors.
    coef_, coef_stderr_, coef_names_ : ndarray of shape (n_terms,)
        Coefficients in the units of X, their standard errors and their names.
    loglik_, aic_, bic_ : float
        Log-likelihood without the penalty, and criteria that count cutpoints as parameters.
    converged_ : bool
        Whether a finite maximum was reached.
    n_iter_ : int
        Newton steps taken.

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

    def __init__(
        self,
        *,
        alpha: float = 0.0,
        categorical_features: Any = "from_dtype",
        max_iter: int = 100,
        tol: float = 1e-12,
    ) -> None:
        self.alpha = alpha
        self.categorical_features = categorical_features
        self.max_iter = max_iter
        self.tol = tol

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Covariates, without a column of ones.
        y : array-like of shape (n_samples,)
            Numbers, or an ordered pandas categorical.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights, which count as repeated rows.

        Returns
        -------
        self
        """
        check_real("alpha", self.alpha, 0)
        check_int("max_iter", self.max_iter, 1)
        check_real("tol", self.tol, 0, closed="neither")
        table, matrix = self._read_features(X)
        weights = read_weights(sample_weight, table)
        used = slice(None) if weights.all() else weights > 0
        codes = self._read_levels(y, table, used)
        fit = fit_probit(matrix[used], codes, weights[used], self.alpha, self.max_iter, self.tol)

        self.coef_, self.coef_stderr_ = fit.coef, fit.coef_stderr
        self.cutpoints_, self.cutpoint_stderr_ = fit.cuts, fit.cut_stderr
        self.loglik_, self.n_iter_ = fit.loglik, fit.n_iter
        self.converged_ = fit.converged and not fit.separated
        n_parameters = fit.rank + len(fit.cuts)
        self.aic_ = 2 * n_parameters - 2 * fit.loglik
        self.bic_ = float(np.log(weights.sum()) * n_parameters - 2 * fit.loglik)
        if fit.aliased.any():
            names = self.coef_names_[fit.aliased].tolist()
            warn(
                f"{len(names)} column(s) are constant, duplicated or collinear: {listed(names)}. "
                "Their coefficients are not identified and have no standard errors. "
                "Drop the redundant ones, or set alpha > 0."
            )
        if fit.separated:
            warn(
                "Perfect separation: the covariates split some levels of y without error, so the "
                "likelihood has no finite maximum and the estimates are arbitrary. Set alpha > 0, "
                "or use OrdinalProbitGibbs.",
                ConvergenceWarning,
            )
        elif not fit.converged:
            warn(
                f"The fit did not converge in {fit.n_iter} Newton steps. Raise max_iter or alpha.",
                ConvergenceWarning,
            )
        return self

    def _draws(self) -> tuple[np.ndarray, np.ndarray]:
        return self.coef_[None], self.cutpoints_[None]

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates, with Wald tests and intervals.

        Parameters
        ----------
        coverage : float, default=0.95
            Coverage of the intervals.

        Returns
        -------
        DataFrame
            By part ("coef" or "cutpoint") and term: coef, stderr, z, pvalue, ci_low, ci_high.
        """
        check_is_fitted(self, "coef_")
        estimate = np.r_[self.coef_, self.cutpoints_]
        stderr = np.r_[self.coef_stderr_, self.cutpoint_stderr_]
        return wald_table("coef", estimate, stderr, coverage, self._summary_index())
