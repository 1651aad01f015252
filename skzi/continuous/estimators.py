"""The regressors for shares and amounts that have a part of their own for the zeros."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input.table import Table
from .._regression.estimator import LikelihoodRegressor
from .._regression.fitted.fit import Fit
from .._regression.laws.contract import Law
from .._regression.laws.zeros import Hurdle
from .._regression.predictive import public_regressor
from .._regression.training.choices import HURDLE, PartNames, dispersion_names
from .._runtime.params import check_option
from .beta import Beta
from .gamma import Gamma
from .inputs import read_shares
from .lognormal import Lognormal

MEAN = PartNames("mean", "features")
ONE = PartNames(
    "one", "one_features", "one_", follows="zero", log_of="the odds of a one, if no zero"
)
SEPARATION_EXAMPLE = "a level has only zeros, no zeros, or only one positive value"


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class ZIBetaRegressor(LikelihoodRegressor):
    """Beta regression for proportions that may be exactly 0 or 1.

    One logistic part gives the probability of a zero, and another that of a one among the rest.
    The values in between follow a beta law, with the logit of its mean and the log of its
    precision linear. A part whose event never occurs is left out.

    Parameters
    ----------
    features : names, positions or mask, default=None
        Columns of the logit of the beta mean. None is all of them; ``[]`` is an intercept alone.
    zero_features : names, positions or mask, default=None
        Columns of the logit of P(y = 0), chosen the same way.
    one_features : names, positions or mask, default=None
        Columns of the logit of P(y = 1 | y > 0). None takes those of the zero part.
    dispersion_features : names, positions or mask, default=()
        Columns of the log precision. By default the precision is constant.
    one_formula : str, default=None
        The terms of the part for ones, in place of `one_features`.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The logit of the mean of the values strictly between 0 and 1.
    zero_coef_, zero_intercept_, zero_coef_names_
        The logit of P(y = 0). The intercept is ``-inf`` if y has no zeros.
    one_coef_, one_intercept_, one_coef_names_
        The logit of P(y = 1 | y > 0). If y has no ones, there are no coefficients, and the
        intercept is ``-inf``.
    precision_ : float
        The beta values have variance ``mu * (1 - mu) / (1 + precision_)``. With terms for the
        dispersion, this is the precision where all of them are 0.
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        The log precision.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Notes
    -----
    Values between 0 and 1 with the mean mu have the variance ``mu * (1 - mu) / (1 + precision_)``.
    Where the mean fits exactly, the precision stops near 1e12, and the log-likelihood is arbitrary.

    Examples
    --------
    >>> from skzi import ZIBetaRegressor
    >>> from skzi.datasets import make_zero_inflated_beta
    >>> X, y = make_zero_inflated_beta(5000, coef=[0.5, -0.3], random_state=0)
    >>> ZIBetaRegressor().fit(X, y).coef_.round(1)
    array([ 0.5, -0.3])
    """

    features: Any = None
    zero_features: Any = None
    zero_formula: str | None = None
    one_features: Any = None
    one_formula: str | None = None
    dispersion_features: Any = ()
    dispersion_formula: str | None = None

    _part_names = {
        "mean": replace(MEAN, log_of="the odds of the beta mean"),
        "zero": HURDLE,
        "one": ONE,
        "dispersion": dispersion_names("log_precision"),
    }
    _separation_example = (
        "a level has only zeros or none, or ones are too rare for their part's terms (which "
        "one_features=[] removes)"
    )

    @property
    def _law_name(self) -> str:
        return "beta, with zeros and ones" if "one" in self._model.designs else "beta, with zeros"

    def _law(self) -> Law:
        return Hurdle(Hurdle(Beta(), "one", 1.0))

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return read_shares(y, rows)

    def _store(self, fit: Fit) -> None:
        self.one_coef_, self.one_coef_names_ = np.empty(0), np.empty(0, dtype=object)
        self.one_intercept_ = -np.inf  # unless y has ones
        super()._store(fit)

    def predict_one_inflation(self, X: Any, **kwargs: Any) -> np.ndarray:
        """Predict the probability that y is exactly 1, among all outcomes.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return np.exp(self._distribution(X, **kwargs).logpmf(np.ones((1, 1)))[:, 0])


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class TwoPartRegressor(LikelihoodRegressor):
    """Regression for amounts with zeros: a logistic part for P(y = 0), and one for the rest.

    Parameters
    ----------
    distribution : {"gamma", "lognormal"}, default="gamma"
        The law of the positive amounts. The mean part is the log of their mean for "gamma", and
        the mean of their logs for "lognormal". Predictions and the likelihood are those of y.
    features : names, positions or mask, default=None
        Columns of the mean part. None is all of them; ``[]`` is an intercept alone.
    zero_features : names, positions or mask, default=None
        Columns of the logit of P(y = 0), chosen the same way.
    dispersion_features : names, positions or mask, default=()
        Columns of the log of the gamma shape, or of the lognormal sigma. By default it is constant.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The mean part.
    zero_coef_, zero_intercept_, zero_coef_names_
        The logit of P(y = 0). The intercept is ``-inf`` if y has no zeros.
    shape_ : float
        For "gamma": the positive amounts have variance ``mu**2 / shape_``.
    sigma_ : float
        For "lognormal": the standard deviation of their logs.
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        The log of the shape or of sigma. `shape_` and `sigma_` hold where all these terms are 0.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Notes
    -----
    Gamma amounts with the mean mu have the variance ``mu**2 / shape_``. Lognormal ones whose logs
    have the mean m have the mean ``exp(m + sigma_**2 / 2)``, so a term of the dispersion part moves
    that too. A spread below about a millionth of the mean counts as none.

    Examples
    --------
    >>> from skzi import TwoPartRegressor
    >>> from skzi.datasets import make_zero_inflated_amounts
    >>> X, y = make_zero_inflated_amounts(5000, coef=[0.5, -0.3], random_state=0)
    >>> TwoPartRegressor().fit(X, y).coef_.round(1)
    array([ 0.5, -0.3])
    """

    distribution: str = "gamma"
    features: Any = None
    zero_features: Any = None
    zero_formula: str | None = None
    dispersion_features: Any = ()
    dispersion_formula: str | None = None

    _separation_example = SEPARATION_EXAMPLE

    @property
    def _part_names(self) -> dict[str, PartNames]:  # type: ignore[override]
        constant = "log_sigma" if self.distribution == "lognormal" else "log_shape"
        mean = replace(MEAN, log_of="the mean of the positive amounts")
        if self.distribution == "lognormal":
            mean = replace(MEAN, log_of="the median of the positive amounts")
        return {"mean": mean, "zero": HURDLE, "dispersion": dispersion_names(constant)}

    @property
    def _law_name(self) -> str:
        return f"two-part {self.distribution}"

    def _law(self) -> Law:
        check_option("distribution", self.distribution, ("gamma", "lognormal"))
        return Hurdle(Gamma() if self.distribution == "gamma" else Lognormal())
