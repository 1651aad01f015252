"""The count regressors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.metaestimators import available_if

from .._input.table import Table
from .._regression.estimator import LikelihoodRegressor
from .._regression.laws.contract import Law
from .._regression.laws.special import clipped
from .._regression.laws.zeros import Hurdle, Truncated, ZeroInflated
from .._regression.predictive import public_regressor
from .._regression.training.choices import HURDLE, ZERO, PartNames, dispersion_names
from .._runtime.params import check_option
from .inputs import read_counts
from .linear_negative_binomial import LinearNegativeBinomial
from .migration import from_first_release
from .negative_binomial import NegativeBinomial
from .poisson import Poisson

COUNT = PartNames("count", "features", other_name="count_features", log_of="the rate")


def count_law(distribution: str, variance: str) -> Law:
    """The law that these two arguments name."""
    check_option("distribution", distribution, ("poisson", "negbin"))
    check_option("variance", variance, ("quadratic", "linear"))
    if distribution == "negbin":
        return NegativeBinomial() if variance == "quadratic" else LinearNegativeBinomial()
    if variance == "linear":
        raise ValueError("variance='linear' is a negative binomial law. Set distribution='negbin'.")
    return Poisson()


def _count_law_name(distribution: str, variance: str) -> str:
    if distribution == "poisson":
        return "Poisson"
    return f"negative binomial with a {variance} variance (NB{1 if variance == 'linear' else 2})"


def _dispersion_names(variance: str) -> PartNames:
    return dispersion_names("log_dispersion" if variance == "linear" else "log_theta")


@dataclass(kw_only=True, eq=False, repr=False)
class CountRegressor(LikelihoodRegressor):
    """Base of the count regressors, which name their parts and their law."""

    features: Any = None
    count_features: Any = None
    exposure: Any = None

    __metadata_request__fit = {"exposure": True, "groups": True, "sample_weight": True}
    __metadata_request__predict = {"exposure": True}
    __metadata_request__score = {"exposure": True, "sample_weight": True}

    _roles = {"exposure": "exposure"}
    _samples_by_quantiles = True

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        if saved_format == 0 and "_count_design" in state:
            from_first_release(state)
        super()._migrate(state, saved_format)

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return read_counts(y, rows)

    def fit(  # type: ignore[override]
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        exposure: Any = None,
        groups: Any = None,
    ) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any exposure or cluster column named in the constructor.
        y : array-like of shape (n_samples,)
            Counts. None takes the column of X that the formula names before its ``~``.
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
        return self._fit(X, y, sample_weight, groups, {"exposure": exposure})

    def predict(  # type: ignore[override]
        self, X: Any, exposure: Any = None, *, conditional: bool | str = True
    ) -> np.ndarray:
        """Predict the mean count.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, exposure=exposure, conditional=conditional).mean()

    def predict_rate(
        self, X: Any, exposure: Any = None, *, conditional: bool | str = True
    ) -> np.ndarray:
        """Predict the mean of the count part, exposure included, before inflation or truncation.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        rows = self._rows(X, exposure=exposure, conditional=conditional)
        rate = self._average_of(rows, "mean", lambda log_rate: np.exp(clipped(log_rate)))
        return np.where(rows.certain_zeros(), 0.0, rate)

    @available_if(lambda self: hasattr(self, "solver"))  # which only inflation needs
    def predict_structural_zero(
        self, X: Any, exposure: Any = None, *, conditional: bool | str = True
    ) -> np.ndarray:
        """Predict the probability that a zero, if one is observed in a row, is structural.

        Only the zero-inflated models have this method.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._structural_zero(self._rows(X, exposure=exposure, conditional=conditional))

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, exposure: Any = None
    ) -> float:
        """Compute R² of the predicted mean.

        Returns
        -------
        float
        """
        return self._r2(X, y, sample_weight, exposure=exposure)


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class ZIPoissonEM(CountRegressor):
    """Zero-inflated Poisson regression.

    A row is a structural zero with probability phi, and otherwise a Poisson count. The log of
    the rate and the logit of phi are linear.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    zero_coef_, zero_intercept_, zero_coef_names_
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Notes
    -----
    Weak inflation with covariates can give the likelihood several peaks, so on small data the
    solver tries several starts. If the zeros are over two standard deviations too few, a peak with
    inflation is ignored unless it is significant at 0.001.

    Examples
    --------
    >>> from skzi import ZIPoissonEM
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(5000, coef=[0.5, -0.3], random_state=0)
    >>> ZIPoissonEM().fit(X, y).coef_.round(1)
    array([ 0.5, -0.3])
    """

    zero_features: Any = None
    zero_formula: str | None = None
    solver: str = "auto"

    _part_names = {"mean": COUNT, "zero": ZERO}

    @property
    def _law_name(self) -> str:
        return "zero-inflated Poisson"

    def _law(self) -> Law:
        return ZeroInflated(Poisson())


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class ZINegativeBinomialEM(CountRegressor):
    """Zero-inflated negative binomial regression.

    A row is a structural zero with probability phi, and otherwise a negative binomial count, which
    varies more than a Poisson count. The log of the rate and the logit of phi are linear.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    zero_coef_, zero_intercept_, zero_coef_names_
    theta_, dispersion_, dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Examples
    --------
    >>> from skzi import ZINegativeBinomialEM
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(5000, theta=2.0, random_state=0)
    >>> round(ZINegativeBinomialEM().fit(X, y).theta_)
    2
    """

    variance: str = "quadratic"
    zero_features: Any = None
    zero_formula: str | None = None
    dispersion_features: Any = ()
    dispersion_formula: str | None = None
    solver: str = "auto"

    @property
    def _part_names(self) -> dict[str, PartNames]:  # type: ignore[override]
        return {"mean": COUNT, "zero": ZERO, "dispersion": _dispersion_names(self.variance)}

    @property
    def _law_name(self) -> str:
        return "zero-inflated " + _count_law_name("negbin", self.variance)

    def _law(self) -> Law:
        return ZeroInflated(count_law("negbin", self.variance))


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class HurdleRegressor(CountRegressor):
    """Hurdle regression: a logistic model of phi = P(y = 0), and a truncated one of the rest.

    Exposure acts on the count part alone.

    Parameters
    ----------
    distribution : {"poisson", "negbin"}, default="poisson"
        The law of the positive counts, before truncation.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    zero_coef_, zero_intercept_, zero_coef_names_
    theta_, dispersion_, dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Examples
    --------
    >>> from skzi import HurdleRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(500, random_state=0)
    >>> zeros = HurdleRegressor().fit(X, y).predict_pmf(X, [0])
    >>> bool(abs(zeros.mean() - (y == 0).mean()) < 1e-8)
    True
    """

    distribution: str = "poisson"
    variance: str = "quadratic"
    zero_features: Any = None
    zero_formula: str | None = None
    dispersion_features: Any = ()
    dispersion_formula: str | None = None

    @property
    def _part_names(self) -> dict[str, PartNames]:  # type: ignore[override]
        return {"mean": COUNT, "zero": HURDLE, "dispersion": _dispersion_names(self.variance)}

    @property
    def _law_name(self) -> str:
        return "hurdle, truncated " + _count_law_name(self.distribution, self.variance)

    def _law(self) -> Law:
        return Hurdle(Truncated(count_law(self.distribution, self.variance)))


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class NegativeBinomialRegressor(CountRegressor):
    """Negative binomial regression, with its dispersion estimated by maximum likelihood.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    theta_, dispersion_, dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Notes
    -----
    With the quadratic variance, model-based errors come from the expected information, as in R's
    ``glm.nb``. The other count models use the observed information.

    Examples
    --------
    >>> from skzi import NegativeBinomialRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(5000, zero_inflation=0, theta=2.0, random_state=0)
    >>> round(NegativeBinomialRegressor().fit(X, y).theta_)
    2
    """

    variance: str = "quadratic"
    dispersion_features: Any = ()
    dispersion_formula: str | None = None

    @property
    def _part_names(self) -> dict[str, PartNames]:  # type: ignore[override]
        return {"mean": COUNT, "dispersion": _dispersion_names(self.variance)}

    @property
    def _law_name(self) -> str:
        return _count_law_name("negbin", self.variance)

    def _law(self) -> Law:
        return count_law("negbin", self.variance)


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class PoissonRegressor(CountRegressor):
    """Poisson regression: the log of the mean count is linear.

    Unlike scikit-learn's class of this name, it has no penalty by default, takes categorical
    columns and an exposure, and gives standard errors and predictive distributions.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Examples
    --------
    >>> from skzi import PoissonRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(5000, zero_inflation=0, coef=[0.5, -0.3], random_state=0)
    >>> PoissonRegressor().fit(X, y).coef_.round(1)
    array([ 0.5, -0.3])
    """

    _part_names = {"mean": COUNT}

    @property
    def _law_name(self) -> str:
        return "Poisson"

    def _law(self) -> Law:
        return Poisson()
