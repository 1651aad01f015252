"""The likelihood-ratio test for zero inflation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._input.table import read_fit
from .._resampling.batches import batch_sizes, run_batches
from .._resampling.pvalues import count_extreme, pvalues_from_counts
from .._runtime.limits import MAX_BOOTSTRAP_ROWS
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option
from .blocks import Sample, prepare
from .inputs import read_sample, table_without_features
from .search import Fit, search
from .simulate import draw_counts

LEVELS = (0.1, 0.05, 0.025, 0.01, 0.005, 0.001)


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
    >>> from skzi.stats import zero_inflation_test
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
            use={"count_features": count_features, "zero_features": zero_features},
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
