"""The count regressors."""

from typing import Any

import numpy as np
from scipy import special

from .._runtime.params import check_option
from .base import CountRegressor
from .search import MAX_ITER, TOL


class TwoPartRegressor(CountRegressor):
    """A count regressor with a zero part."""

    def predict_zero_inflation(self, X: Any) -> np.ndarray:
        """Predict phi: the probability of a structural zero, or in a hurdle model of any zero.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return special.expit(self._combine(*self._parts(X, None, needs_exposure=False)[1:]).logit)


class ZeroInflatedRegressor(TwoPartRegressor):
    """A count regressor whose zeros have two origins."""

    def __init__(
        self,
        *,
        count_features: Any = None,
        zero_features: Any = None,
        exposure: Any = None,
        cluster: Any = None,
        categorical_features: Any = "from_dtype",
        alpha: float = 0.0,
        solver: str = "auto",
        max_iter: int = MAX_ITER,
        tol: float = TOL,
    ) -> None:
        self.count_features = count_features
        self.zero_features = zero_features
        self.exposure = exposure
        self.cluster = cluster
        self.categorical_features = categorical_features
        self.alpha = alpha
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol

    def predict_structural_zero(self, X: Any, exposure: Any = None) -> np.ndarray:
        """Predict the probability that a zero, if one is observed in a row, is structural.

        Parameters
        ----------
        X, exposure
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        distribution = self._distribution(X, exposure)
        return special.expit(distribution.logit - distribution.log_count_zero())


class ZIPoissonEM(ZeroInflatedRegressor):
    """Zero-inflated Poisson regression.

    A row is a structural zero with probability phi, and otherwise a Poisson count. The log of
    the rate and the logit of phi are linear.

    Parameters
    ----------
    count_features : names, positions or mask, default=None
        Columns of the log rate. None is all of them; ``[]`` is an intercept alone.
    zero_features : names, positions or mask, default=None
        Columns of the logit of phi, chosen the same way.
    exposure : str or int, default=None
        The column of X that multiplies the rate. It is never a feature.
    cluster : str or int, default=None
        The column of X with labels for cluster-robust errors. It is never a feature.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Columns to treat as categorical, besides those of text, category or boolean type.
    alpha : float, default=0.0
        Ridge penalty: ``alpha / 2`` times the squared slopes of the standardised columns is
        added to the mean negative log-likelihood.
    solver : {"auto", "em"}, default="auto"
        "auto" starts with EM and finishes with Newton steps; "em" is EM throughout.
    max_iter : int, default=1000
        Most iterations.
    tol : float, default=1e-11
        Stop when less log-likelihood than this, per row, remains to be gained.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    zero_coef_, zero_intercept_, zero_coef_names_
        The logit of phi. The intercept is ``-inf`` when phi is at its boundary, 0.
    loglik_, aic_, bic_, n_params_ : float
        The log-likelihood without penalty, its criteria, and the (effective) parameter count.
    converged_, n_iter_, loglik_path_
        The solver's outcome, and its objective at the start and after each iteration.

    Examples
    --------
    >>> from skzi import ZIPoissonEM
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(5000, coef=[0.5, -0.3], random_state=0)
    >>> ZIPoissonEM().fit(X, y).coef_.round(1)
    array([ 0.5, -0.3])
    """

    def _structure(self) -> tuple[str | None, bool]:
        return "inflated", False


class ZINegativeBinomialEM(ZeroInflatedRegressor):
    """Zero-inflated negative binomial regression.

    As `ZIPoissonEM`, for counts that vary more than Poisson counts do.

    Parameters
    ----------
    count_features : names, positions or mask, default=None
        Columns of the log rate. None is all of them; ``[]`` is an intercept alone.
    zero_features : names, positions or mask, default=None
        Columns of the logit of phi, chosen the same way.
    exposure : str or int, default=None
        The column of X that multiplies the rate. It is never a feature.
    cluster : str or int, default=None
        The column of X with labels for cluster-robust errors. It is never a feature.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Columns to treat as categorical, besides those of text, category or boolean type.
    alpha : float, default=0.0
        Ridge penalty: ``alpha / 2`` times the squared slopes of the standardised columns is
        added to the mean negative log-likelihood.
    solver : {"auto", "em"}, default="auto"
        "auto" starts with EM and finishes with Newton steps; "em" is EM throughout.
    max_iter : int, default=1000
        Most iterations.
    tol : float, default=1e-11
        Stop when less log-likelihood than this, per row, remains to be gained.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    zero_coef_, zero_intercept_, zero_coef_names_
        The logit of phi. The intercept is ``-inf`` when phi is at its boundary, 0.
    theta_ : float
        Negative binomial counts have variance ``mu + mu**2 / theta_``; ``inf`` is Poisson.
    loglik_, aic_, bic_, n_params_ : float
        The log-likelihood without penalty, its criteria, and the (effective) parameter count.
    converged_, n_iter_, loglik_path_
        The solver's outcome, and its objective at the start and after each iteration.

    Examples
    --------
    >>> from skzi import ZINegativeBinomialEM
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(5000, theta=2.0, random_state=0)
    >>> round(ZINegativeBinomialEM().fit(X, y).theta_)
    2
    """

    def _structure(self) -> tuple[str | None, bool]:
        return "inflated", True


class HurdleRegressor(TwoPartRegressor):
    """Hurdle regression: a logistic model of phi = P(y = 0), and a truncated one of the rest.

    Exposure acts on the count part alone.

    Parameters
    ----------
    distribution : {"poisson", "negbin"}, default="poisson"
        The law of the positive counts, before truncation.
    count_features : names, positions or mask, default=None
        Columns of the log rate. None is all of them; ``[]`` is an intercept alone.
    zero_features : names, positions or mask, default=None
        Columns of the logit of phi, chosen the same way.
    exposure : str or int, default=None
        The column of X that multiplies the rate. It is never a feature.
    cluster : str or int, default=None
        The column of X with labels for cluster-robust errors. It is never a feature.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Columns to treat as categorical, besides those of text, category or boolean type.
    alpha : float, default=0.0
        Ridge penalty: ``alpha / 2`` times the squared slopes of the standardised columns is
        added to the mean negative log-likelihood.
    max_iter : int, default=1000
        Most iterations.
    tol : float, default=1e-11
        Stop when less log-likelihood than this, per row, remains to be gained.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    zero_coef_, zero_intercept_, zero_coef_names_
        The logit of phi. The intercept is ``-inf`` when phi is at its boundary, 0.
    theta_ : float
        Negative binomial counts have variance ``mu + mu**2 / theta_``; ``inf`` is Poisson.
    loglik_, aic_, bic_, n_params_ : float
        The log-likelihood without penalty, its criteria, and the (effective) parameter count.
    converged_, n_iter_, loglik_path_
        The solver's outcome, and its objective at the start and after each iteration.

    Examples
    --------
    >>> from skzi import HurdleRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(500, random_state=0)
    >>> zeros = HurdleRegressor().fit(X, y).predict_pmf(X, [0])
    >>> bool(abs(zeros.mean() - (y == 0).mean()) < 1e-8)
    True
    """

    def __init__(
        self,
        *,
        distribution: str = "poisson",
        count_features: Any = None,
        zero_features: Any = None,
        exposure: Any = None,
        cluster: Any = None,
        categorical_features: Any = "from_dtype",
        alpha: float = 0.0,
        max_iter: int = MAX_ITER,
        tol: float = TOL,
    ) -> None:
        self.distribution = distribution
        self.count_features = count_features
        self.zero_features = zero_features
        self.exposure = exposure
        self.cluster = cluster
        self.categorical_features = categorical_features
        self.alpha = alpha
        self.max_iter = max_iter
        self.tol = tol

    def _structure(self) -> tuple[str | None, bool]:
        check_option("distribution", self.distribution, ("poisson", "negbin"))
        return "hurdle", self.distribution == "negbin"


class NegativeBinomialRegressor(CountRegressor):
    """Negative binomial regression, with theta estimated by maximum likelihood.

    Parameters
    ----------
    count_features : names, positions or mask, default=None
        Columns of the log rate. None is all of them; ``[]`` is an intercept alone.
    exposure : str or int, default=None
        The column of X that multiplies the rate. It is never a feature.
    cluster : str or int, default=None
        The column of X with labels for cluster-robust errors. It is never a feature.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Columns to treat as categorical, besides those of text, category or boolean type.
    alpha : float, default=0.0
        Ridge penalty: ``alpha / 2`` times the squared slopes of the standardised columns is
        added to the mean negative log-likelihood.
    max_iter : int, default=1000
        Most iterations.
    tol : float, default=1e-11
        Stop when less log-likelihood than this, per row, remains to be gained.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    theta_ : float
        Negative binomial counts have variance ``mu + mu**2 / theta_``; ``inf`` is Poisson.
    loglik_, aic_, bic_, n_params_ : float
        The log-likelihood without penalty, its criteria, and the (effective) parameter count.
    converged_, n_iter_, loglik_path_
        The solver's outcome, and its objective at the start and after each iteration.

    Examples
    --------
    >>> from skzi import NegativeBinomialRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(5000, zero_inflation=0, theta=2.0, random_state=0)
    >>> round(NegativeBinomialRegressor().fit(X, y).theta_)
    2
    """

    def __init__(
        self,
        *,
        count_features: Any = None,
        exposure: Any = None,
        cluster: Any = None,
        categorical_features: Any = "from_dtype",
        alpha: float = 0.0,
        max_iter: int = MAX_ITER,
        tol: float = TOL,
    ) -> None:
        self.count_features = count_features
        self.exposure = exposure
        self.cluster = cluster
        self.categorical_features = categorical_features
        self.alpha = alpha
        self.max_iter = max_iter
        self.tol = tol

    def _structure(self) -> tuple[str | None, bool]:
        return None, True
