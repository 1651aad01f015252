"""The count regressors."""

from dataclasses import dataclass

from .._regression.hurdle import Hurdle
from .._regression.law import Law
from .._regression.optional_parts import WithDispersionPart, WithZeroPart
from .._regression.training.choices import HURDLE, ZERO
from .._runtime.params import check_option
from .base import COUNT, THETA, CountRegressor, ZeroInflatedRegressor
from .inflated import ZeroInflated
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .truncated import Truncated


def count_law(distribution: str) -> Poisson:
    """The law that a `distribution` argument names."""
    check_option("distribution", distribution, ("poisson", "negbin"))
    return NegativeBinomial() if distribution == "negbin" else Poisson()


@dataclass(kw_only=True, eq=False, repr=False)
class ZIPoissonEM(ZeroInflatedRegressor, CountRegressor):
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

    _part_names = {"mean": COUNT, "zero": ZERO}

    def _law(self) -> Law:
        return ZeroInflated(Poisson())


@dataclass(kw_only=True, eq=False, repr=False)
class ZINegativeBinomialEM(WithDispersionPart, ZeroInflatedRegressor, CountRegressor):
    """Zero-inflated negative binomial regression.

    As `ZIPoissonEM`, for counts that vary more than Poisson counts do.

    Parameters
    ----------
    dispersion_features : names, positions or mask, default=()
        Columns of log(theta). By default theta is constant.
    dispersion_formula : str, default=None
        The terms of log(theta), in place of that list.
    count_features, zero_features, formula, zero_formula, exposure, solver
        As for `ZIPoissonEM`.
    random, n_quadrature, cluster, weight_type, categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    theta_ : float
        The counts have variance ``mu + mu**2 / theta_``; ``inf`` is Poisson. With terms for the
        dispersion, this is theta where all of them are 0.
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        The log of theta.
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

    _part_names = {"mean": COUNT, "zero": ZERO, "dispersion": THETA}

    def _law(self) -> Law:
        return ZeroInflated(NegativeBinomial())


@dataclass(kw_only=True, eq=False, repr=False)
class HurdleRegressor(WithDispersionPart, WithZeroPart, CountRegressor):
    """Hurdle regression: a logistic model of phi = P(y = 0), and a truncated one of the rest.

    Exposure acts on the count part alone.

    Parameters
    ----------
    distribution : {"poisson", "negbin"}, default="poisson"
        The law of the positive counts, before truncation.
    dispersion_features : names, positions or mask, default=()
        Columns of log(theta), for "negbin". By default theta is constant.
    dispersion_formula : str, default=None
        The terms of log(theta), in place of that list.
    count_features, zero_features, formula, zero_formula, exposure
        As for `ZIPoissonEM`.
    random, n_quadrature, cluster, weight_type, categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    theta_, dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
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

    _part_names = {"mean": COUNT, "zero": HURDLE, "dispersion": THETA}

    def _law(self) -> Law:
        return Hurdle(Truncated(count_law(self.distribution)))


@dataclass(kw_only=True, eq=False, repr=False)
class NegativeBinomialRegressor(WithDispersionPart, CountRegressor):
    """Negative binomial regression, with theta estimated by maximum likelihood.

    Parameters
    ----------
    dispersion_features : names, positions or mask, default=()
        Columns of log(theta). By default theta is constant.
    dispersion_formula : str, default=None
        The terms of log(theta), in place of that list.
    count_features, formula, exposure
        As for `ZIPoissonEM`.
    random, n_quadrature, cluster, weight_type, categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    theta_, dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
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

    _part_names = {"mean": COUNT, "dispersion": THETA}

    def _law(self) -> Law:
        return NegativeBinomial()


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
