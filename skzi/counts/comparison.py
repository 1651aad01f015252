"""Tests between count models: for zero inflation, and Vuong's for non-nested models."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._core.exceptions import warn
from .._core.parallel import batch_sizes, run_batches
from .._core.params import check_int, check_option
from .._core.pvalues import count_extreme, pvalues_from_counts
from .._core.table import read_fit
from .._core.vectors import read_vector
from .blocks import Sample, prepare
from .estimators import NegativeBinomialRegressor, ZeroInflatedRegressor
from .inputs import read_sample, table_without_features
from .metrics import unwrap
from .search import Fit, search
from .simulate import draw_counts

LEVELS = (0.1, 0.05, 0.025, 0.01, 0.005, 0.001)
MAX_BOOTSTRAP_ROWS = 10_000_000


@dataclass(frozen=True)
class ZeroInflationResult:
    """The outcome of `zero_inflation_test`.

    Attributes
    ----------
    statistic, pvalue : float
        Twice the gain in log-likelihood from inflation, and its p-value.
    method : {"mixture", "bootstrap"}
        The null distribution used.
    critical_values : dict
        By significance level, the value that the statistic must exceed; ``inf`` where there
        are too few bootstrap samples.
    """

    statistic: float
    pvalue: float
    method: str
    critical_values: dict[float, float]


@dataclass(frozen=True)
class VuongResult:
    """The outcome of `vuong_test`.

    Attributes
    ----------
    statistic, pvalue : float
        A standard normal score, positive in favour of the first model, and its p-value.
    correction : {None, "aic", "bic"}
        The allowance made for the numbers of parameters.
    """

    statistic: float
    pvalue: float
    correction: str | None


def zero_inflation_test(
    y: Any,
    X: Any = None,
    *,
    distribution: str = "poisson",
    count_features: Any = None,
    zero_features: Any = (),
    categorical_features: Any = "from_dtype",
    exposure: Any = None,
    sample_weight: Any = None,
    method: str = "auto",
    n_bootstrap: int = 999,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> ZeroInflationResult:
    """Test a count model against its zero-inflated version, by their likelihood ratio.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        Counts.
    X : array-like, frame or sparse matrix of shape (n_samples, n_features), default=None
        Covariates, if any.
    distribution : {"poisson", "negbin"}, default="poisson"
        The count law. Overdispersion alone makes the Poisson test reject.
    count_features, zero_features, categorical_features
        As for `ZIPoissonEM`, except that the inflation is constant by default.
    exposure : str, int or array-like of shape (n_samples,), default=None
        A column of X, or the values.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each row occurred. The bootstrap needs whole numbers.
    method : {"auto", "mixture", "bootstrap"}, default="auto"
        "mixture" is half a point mass at 0 and half a chi-squared law with one degree of
        freedom. It needs a constant inflation, and theta off its boundary. "auto" uses it when
        it holds, and otherwise a parametric bootstrap from the plain count fit.
    n_bootstrap : int, default=999
        Bootstrap samples.
    n_jobs, random_state, verbose
        The bootstrap's joblib workers, seed and progress bar.

    Returns
    -------
    ZeroInflationResult

    Examples
    --------
    >>> from skzi.counts import zero_inflation_test
    >>> result = zero_inflation_test([0, 1, 2, 3, 4], sample_weight=[168, 32, 16, 6, 1])
    >>> result.pvalue < 0.001, round(result.critical_values[0.05], 3)
    (True, 2.706)
    """
    check_option("distribution", distribution, ("poisson", "negbin"))
    check_option("method", method, ("auto", "mixture", "bootstrap"))
    check_int("n_bootstrap", n_bootstrap, 1)
    if hasattr(y, "fit"):
        raise ValueError("zero_inflation_test takes the counts y and then X, not an estimator.")
    if X is None:
        table = table_without_features(y)
    else:
        column = exposure if isinstance(exposure, str | int) else None
        exposure = exposure if column is None else None
        table = read_fit(
            None,
            X,
            categorical_features=categorical_features,
            metadata={"exposure": column},
            accept_sparse=True,
        )
    sample, _, zero = read_sample(table, y, sample_weight, exposure, count_features, zero_features)
    if method == "mixture" and zero.terms:
        raise ValueError("The mixture holds for a constant inflation only: use method='bootstrap'.")
    negbin = distribution == "negbin"
    statistic, plain = _likelihood_ratio(sample, negbin)
    if plain is None:
        warn("y is all zero, which says nothing about inflation.")
    elif method == "bootstrap" or (
        method == "auto" and (zero.terms or negbin != plain.model.negbin)
    ):
        batches = run_batches(
            _bootstrap,
            batch_sizes(n_bootstrap, 20),
            (*_null_rows(sample, plain), plain.model.theta(plain.params), negbin),
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            description="bootstrap",
        )
        null = np.sort(np.concatenate(list(batches)))
        counts = count_extreme(null[:, None], np.array([statistic]), "greater")
        pvalue = float(pvalues_from_counts(counts, n_bootstrap, "greater")[0])
        ranks = {level: int(level * (n_bootstrap + 1) + 1e-9) for level in LEVELS}
        critical = {level: float(null[-k]) if k else np.inf for level, k in ranks.items()}
        return ZeroInflationResult(statistic, pvalue, "bootstrap", critical)
    pvalue = float(special.chdtrc(1, statistic)) / 2 if statistic else 1.0
    critical = {level: float(special.chdtri(1, 2 * level)) for level in LEVELS}
    return ZeroInflationResult(statistic, pvalue, "mixture", critical)


def _likelihood_ratio(sample: Sample, negbin: bool) -> tuple[float, Fit | None]:
    data = prepare(sample)
    if not any(block.positive for block in data.blocks):
        return 0.0, None
    # Data and bootstrap samples get the same search, so the level holds without restarts.
    inflated = search(data, "inflated", negbin, restarts=False)
    if not inflated.model.zero:
        return 0.0, inflated
    plain = search(data, None, negbin)
    return max(2 * (inflated.value - plain.value), 0.0), plain


def _null_rows(sample: Sample, plain: Fit) -> tuple[Any, Any, np.ndarray | None, np.ndarray]:
    """Both designs, the exposure and the fitted means, with weighted rows written out."""
    blocks = plain.model.data.blocks
    weights = np.concatenate([block.weights for block in blocks])
    if (weights != np.floor(weights)).any() or weights.sum() > MAX_BOOTSTRAP_ROWS:
        raise ValueError(
            "The bootstrap repeats each row sample_weight times, so the weights must be whole "
            f"numbers that sum to at most {MAX_BOOTSTRAP_ROWS}."
        )
    repeats = weights.astype(np.intp)
    rows = np.concatenate([block.rows for block in blocks]).repeat(repeats)
    eta = np.concatenate([plain.model.eta(block, plain.params) for block in blocks])
    exposure = None if sample.exposure is None else sample.exposure[rows]
    return sample.X[rows], sample.Z[rows], exposure, np.exp(eta).repeat(repeats)


def _bootstrap(
    size: int,
    rng: np.random.Generator,
    X: Any,
    Z: Any,
    exposure: np.ndarray | None,
    mu: np.ndarray,
    theta: float,
    negbin: bool,
) -> list[float]:
    rows = Sample(X, Z, mu, np.ones(len(mu)), exposure)
    draws = (draw_counts(rng, mu, theta).astype(float) for _ in range(size))
    return [_likelihood_ratio(replace(rows, y=y), negbin)[0] for y in draws]


def vuong_test(
    first: Any,
    second: Any,
    X: Any,
    y: Any,
    *,
    correction: str | None = None,
    alternative: str = "two-sided",
    sample_weight: Any = None,
    **kwargs: Any,
) -> VuongResult:
    """Test whether two fitted, non-nested models are equally close to the truth.

    Parameters
    ----------
    first, second : fitted estimators
        Models with a ``log_likelihood`` method, or pipelines or searches that end in one.
    X, y
        The data that both were fitted to.
    correction : {None, "aic", "bic"}, default=None
        Charge each model for its parameters, as that criterion does.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" is that the first model is the closer.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each row occurred.
    **kwargs
        Passed to ``log_likelihood``, such as ``exposure``.

    Returns
    -------
    VuongResult
    """
    check_option("correction", correction, (None, "aic", "bic"))
    check_option("alternative", alternative, ("two-sided", "greater", "less"))
    (first, X_first), (second, X_second) = unwrap(first, X), unwrap(second, X)
    logliks = (
        first.log_likelihood(X_first, y, **kwargs),
        second.log_likelihood(X_second, y, **kwargs),
    )
    weights = np.ones(len(logliks[0]))
    if sample_weight is not None:
        weights = read_vector(sample_weight, "sample_weight", table_without_features(y), True)
    used, n = weights > 0, weights.sum()
    if n <= 1:
        raise ValueError("Vuong's test needs more than one observation.")
    if (impossible := used & ~np.isfinite(logliks).all(axis=0)).any():
        raise ValueError(f"A model gives probability zero to row {impossible.argmax()}.")
    _warn_if_nested(first, second)
    gaps, weights = logliks[0][used] - logliks[1][used], weights[used]
    total = weights @ gaps
    spread = np.sqrt(weights @ (gaps - total / n) ** 2 / (n - 1))
    if correction:
        total -= (_n_params(first) - _n_params(second)) * (
            1 if correction == "aic" else np.log(n) / 2
        )
    if spread < 1e-6:
        warn("The models give every row the same likelihood, so the test cannot tell them apart.")
        return VuongResult(0.0, 1.0, correction)
    z = float(total / (spread * np.sqrt(n)))
    tails = {"greater": special.ndtr(-z), "less": special.ndtr(z)}
    return VuongResult(z, float(tails.get(alternative, 2 * min(tails.values()))), correction)


def _n_params(model: Any) -> float:
    if hasattr(model, "n_params_"):
        return model.n_params_
    if hasattr(model, "cutpoints_"):
        return len(model.coef_) + len(model.cutpoints_)
    raise ValueError(f"{type(model).__name__} has no n_params_, so use correction=None.")


def _warn_if_nested(*models: Any) -> None:
    inflated = [model for model in models if isinstance(model, ZeroInflatedRegressor)]
    plain = any(
        isinstance(model, NegativeBinomialRegressor)
        or getattr(model, "zero_intercept_", 0) == -np.inf
        for model in models
    )
    if inflated and plain:
        warn(
            "Vuong's test is not valid as a test of zero inflation: the plain model lies on the "
            "boundary of the inflated one. Use zero_inflation_test, or compare aic_."
        )
    elif len(inflated) == 2 or type(models[0]) is type(models[1]):
        for names in ("coef_names_", "zero_coef_names_"):
            a, b = (set(getattr(model, names, ())) for model in models)
            if not (a <= b or b <= a):
                return
        warn("The models look nested, and Vuong's test is valid for non-nested models only.")
