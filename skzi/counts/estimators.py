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
from .._regression.training.choices import HURDLE, ZERO, PartNames, dispersion_names
from .._runtime.params import check_option
from .inputs import read_counts
from .linear_negative_binomial import LinearNegativeBinomial
from .migration import from_first_release
from .negative_binomial import NegativeBinomial
from .poisson import Poisson

COUNT = PartNames("count", "count_features")


def count_law(distribution: str, variance: str) -> Law:
    """The law that these two arguments name."""
    check_option("distribution", distribution, ("poisson", "negbin"))
    check_option("variance", variance, ("quadratic", "linear"))
    if distribution == "negbin":
        return NegativeBinomial() if variance == "quadratic" else LinearNegativeBinomial()
    if variance == "linear":
        raise ValueError("variance='linear' is a negative binomial law. Set distribution='negbin'.")
    return Poisson()


def _dispersion_names(variance: str) -> PartNames:
    return dispersion_names("log_dispersion" if variance == "linear" else "log_theta")


@dataclass(kw_only=True, eq=False, repr=False)
class CountRegressor(LikelihoodRegressor):
    """Base of the count regressors, which name their parts and their law."""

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
        return self._fit(X, y, sample_weight, groups, {"exposure": exposure})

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

    @available_if(lambda self: hasattr(self, "solver"))  # which only inflation needs
    def predict_structural_zero(
        self, X: Any, exposure: Any = None, *, conditional: bool = True
    ) -> np.ndarray:
        """Predict the probability that a zero, if one is observed in a row, is structural.

        Only the zero-inflated models have this method.

        Parameters
        ----------
        X, exposure, conditional
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._structural_zero(self._rows(X, exposure=exposure, conditional=conditional))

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
class ZIPoissonEM(CountRegressor):
    """Zero-inflated Poisson regression.

    A row is a structural zero with probability phi, and otherwise a Poisson count. The log of
    the rate and the logit of phi are linear.

    Parameters
    ----------
    count_features : names, positions or mask, default=None
        Columns of the log rate. None is all of them; ``[]`` is an intercept alone.
    zero_features : names, positions or mask, default=None
        Columns of the logit of phi, chosen the same way.
    formula, zero_formula : str, default=None
        The terms of each part as in R, such as ``"spp * mined + log(depth) + (1 | site)"``, in
        place of its list of columns. After a `formula`, the zero part has the same fixed terms
        unless it is given its own. A formula is code: never take one from an untrusted source.
    random : column or list of columns, default=None
        Grouping columns with a random intercept in the count part; short for ``(1 | column)``.
    n_quadrature : int, default=1
        Points of adaptive quadrature for a single random effect. 1 is Laplace's approximation.
    exposure : str or int, default=None
        The column of X that multiplies the rate. It is never a feature.
    cluster : str or int, default=None
        The column of X with labels for cluster-robust errors. It is never a feature.
    weight_type : {"frequency", "sampling"}, default="frequency"
        Whether `sample_weight` counts repeats of a row, or is a survey weight: the inverse of
        the chance that the row was sampled, on any scale. `aic_` and `bic_` are then NaN.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Columns to treat as categorical, besides those of text, category or boolean type.
    alpha : float, default=0.0
        Ridge penalty: ``alpha / 2`` times the squared slopes of the standardised columns is
        added to the mean negative log-likelihood.
    solver : {"auto", "em"}, default="auto"
        "auto" starts with an EM step, or on large data with a fit to a subsample, and finishes
        with Newton steps; "em" is EM throughout.
    max_iter : int, default=1000
        Most iterations.
    tol : float, default=1e-11
        Stop when less log-likelihood than this, per row, remains to be gained.
    verbose : bool, default=False
        Show the progress of the fit.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    zero_coef_, zero_intercept_, zero_coef_names_
        The logit of phi. The intercept is ``-inf`` when phi is at its boundary, 0.
    loglik_, aic_, bic_, n_params_ : float
        The log-likelihood without penalty, its criteria, and the number of parameters in use,
        which a penalty makes smaller.
    feature_importances_ : ndarray of shape (n_features_in_,)
        By column of X, through all parts and free of its units: the root of twice the
        log-likelihood that a row would lose without the column, in a quadratic approximation.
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

    zero_features: Any = None
    zero_formula: str | None = None
    solver: str = "auto"

    _part_names = {"mean": COUNT, "zero": ZERO}

    def _law(self) -> Law:
        return ZeroInflated(Poisson())


@dataclass(kw_only=True, eq=False, repr=False)
class ZINegativeBinomialEM(CountRegressor):
    """Zero-inflated negative binomial regression.

    As `ZIPoissonEM`, for counts that vary more than Poisson counts do.

    Parameters
    ----------
    variance : {"quadratic", "linear"}, default="quadratic"
        How the variance grows with the mean mu: as ``mu + mu**2 / theta_`` (NB2, glmmTMB's
        ``nbinom2``), or as ``mu * (1 + dispersion_)`` (NB1, its ``nbinom1``).
    dispersion_features : names, positions or mask, default=()
        Columns of the log of theta, or of the dispersion. By default that is constant.
    dispersion_formula : str, default=None
        The terms of that logarithm, in place of that list.
    count_features, zero_features, formula, zero_formula, exposure, solver
        As for `ZIPoissonEM`.
    random, n_quadrature, cluster, weight_type, categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    theta_ : float
        With ``variance="quadratic"``; ``inf`` is Poisson. If the dispersion part has terms, this
        is theta where all of them are 0.
    dispersion_ : float
        In its place with ``variance="linear"``; 0 is Poisson.
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        The log of `theta_` or of `dispersion_`.
    coef_, intercept_, coef_names_, zero_coef_, zero_intercept_, zero_coef_names_
        As for `ZIPoissonEM`.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
        As for `ZIPoissonEM`.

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

    def _law(self) -> Law:
        return ZeroInflated(count_law("negbin", self.variance))


@dataclass(kw_only=True, eq=False, repr=False)
class HurdleRegressor(CountRegressor):
    """Hurdle regression: a logistic model of phi = P(y = 0), and a truncated one of the rest.

    Exposure acts on the count part alone.

    Parameters
    ----------
    distribution : {"poisson", "negbin"}, default="poisson"
        The law of the positive counts, before truncation.
    variance : {"quadratic", "linear"}, default="quadratic"
        For "negbin", how the variance before truncation grows with the mean mu: as
        ``mu + mu**2 / theta_`` (NB2), or as ``mu * (1 + dispersion_)`` (NB1).
    dispersion_features : names, positions or mask, default=()
        For "negbin", columns of the log of theta, or of the dispersion. By default it is constant.
    dispersion_formula : str, default=None
        The terms of that logarithm, in place of that list.
    count_features, zero_features, formula, zero_formula, exposure
        As for `ZIPoissonEM`.
    random, n_quadrature, cluster, weight_type, categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    theta_, dispersion_, dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        For "negbin", as for `ZINegativeBinomialEM`.
    coef_, intercept_, coef_names_, zero_coef_, zero_intercept_, zero_coef_names_
        As for `ZIPoissonEM`.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
        As for `ZIPoissonEM`.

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

    def _law(self) -> Law:
        return Hurdle(Truncated(count_law(self.distribution, self.variance)))


@dataclass(kw_only=True, eq=False, repr=False)
class NegativeBinomialRegressor(CountRegressor):
    """Negative binomial regression, with its dispersion estimated by maximum likelihood.

    Parameters
    ----------
    variance : {"quadratic", "linear"}, default="quadratic"
        How the variance grows with the mean mu: as ``mu + mu**2 / theta_`` (NB2, glmmTMB's
        ``nbinom2``), or as ``mu * (1 + dispersion_)`` (NB1, its ``nbinom1``).
    dispersion_features : names, positions or mask, default=()
        Columns of the log of theta, or of the dispersion. By default that is constant.
    dispersion_formula : str, default=None
        The terms of that logarithm, in place of that list.
    count_features, formula, exposure
        As for `ZIPoissonEM`.
    random, n_quadrature, cluster, weight_type, categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    theta_, dispersion_, dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        As for `ZINegativeBinomialEM`.
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
        As for `ZIPoissonEM`.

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

    def _law(self) -> Law:
        return count_law("negbin", self.variance)


@dataclass(kw_only=True, eq=False, repr=False)
class PoissonRegressor(CountRegressor):
    """Poisson regression: the log of the mean count is linear.

    Unlike scikit-learn's class of this name, it has no penalty by default, takes categorical
    columns and an exposure, and gives standard errors and predictive distributions.

    Parameters
    ----------
    count_features, formula, exposure
        As for `ZIPoissonEM`.
    random, n_quadrature, cluster, weight_type, categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log rate, in the units of X.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
        As for `ZIPoissonEM`.

    Examples
    --------
    >>> from skzi import PoissonRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(5000, zero_inflation=0, coef=[0.5, -0.3], random_state=0)
    >>> PoissonRegressor().fit(X, y).coef_.round(1)
    array([ 0.5, -0.3])
    """

    _part_names = {"mean": COUNT}

    def _law(self) -> Law:
        return Poisson()
