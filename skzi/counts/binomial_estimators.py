"""The regressors for successes out of known numbers of trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._regression.law import Law
from .._regression.training.choices import ZERO, PartNames, dispersion_names
from .._runtime.messages import warn
from ..exceptions import ResponseWarning
from .base import ZeroInflatedRegressor
from .binomial_base import SuccessRegressor
from .inflated import ZeroInflated

MEAN = PartNames("mean", "features")
PRECISION = dispersion_names("log_precision")


@dataclass(kw_only=True, eq=False, repr=False)
class BinomialRegressor(SuccessRegressor):
    """Binomial or beta-binomial regression: y counts the successes in known numbers of trials.

    The logit of the chance of success is linear. With one trial in each row, this is logistic
    regression.

    Parameters
    ----------
    trials : str or int, default=None
        The column of X with the numbers of trials, by name or position. It is never a feature.
        A number of trials that holds for all rows goes to `fit` instead.
    distribution : {"binomial", "betabinomial"}, default="binomial"
        With "betabinomial", the chance varies between like rows by a beta law.
    features : names, positions or mask, default=None
        Columns of the logit of the chance. None is all of them; ``[]`` is an intercept alone.
    dispersion_features : names, positions or mask, default=()
        Columns of the log precision, for "betabinomial". By default the precision is constant.
    formula, dispersion_formula, random, n_quadrature, weight_type
        As for `ZINegativeBinomialEM`.
    cluster, categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The logit of the chance of success.
    precision_ : float
        Two trials of a row have correlation ``1 / (1 + precision_)``; ``inf`` is binomial. With
        terms for the dispersion, this is the precision where all of them are 0.
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        The log precision, for "betabinomial".
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
        As for `ZIPoissonEM`.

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


@dataclass(kw_only=True, eq=False, repr=False)
class ZIBinomialRegressor(ZeroInflatedRegressor, SuccessRegressor):
    """Zero-inflated binomial or beta-binomial regression.

    A row is a structural zero with probability phi, and otherwise as in `BinomialRegressor`.

    Parameters
    ----------
    zero_features : names, positions or mask, default=None
        Columns of the logit of phi. None is all of them; ``[]`` is an intercept alone.
    trials, distribution, features, dispersion_features
        As for `BinomialRegressor`.
    formula, zero_formula, dispersion_formula, random, n_quadrature, weight_type
        As for `ZINegativeBinomialEM`.
    cluster, categorical_features, alpha, solver, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    zero_coef_, zero_intercept_, zero_coef_names_
        The logit of phi. The intercept is ``-inf`` when phi is at its boundary, 0.
    coef_, intercept_, coef_names_, precision_
        As for `BinomialRegressor`.
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        As for `BinomialRegressor`.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
        As for `ZIPoissonEM`.

    Examples
    --------
    >>> from skzi import ZIBinomialRegressor
    >>> from skzi.datasets import make_zero_inflated_binomial
    >>> X, y, trials = make_zero_inflated_binomial(5000, coef=[0.5, -0.3], random_state=0)
    >>> ZIBinomialRegressor().fit(X, y, trials=trials).coef_.round(1)
    array([ 0.5, -0.3])
    """

    _part_names = {"mean": MEAN, "zero": ZERO, "dispersion": PRECISION}

    def _law(self, trials: np.ndarray) -> Law:
        if trials.max() <= 1:
            warn(
                "No row has more than one trial, so the data can hardly tell a structural zero "
                "from a failure. Pass the trials, or use BinomialRegressor.",
                ResponseWarning,
            )
        return ZeroInflated(super()._law(trials))

    def predict_structural_zero(
        self, X: Any, trials: Any = None, *, conditional: bool = True
    ) -> np.ndarray:
        """Predict the probability that a zero, if one is observed in a row, is structural.

        Parameters
        ----------
        X, trials, conditional
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._structural_zero(self._rows(X, trials=trials, conditional=conditional))
