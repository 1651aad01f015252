"""The likelihood-ratio test for zero inflation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._input.table import Table, read_fit
from .._input.vectors import read_weights
from .._regression.blocks import prepare
from .._regression.designs import encode, learn_design
from .._regression.law import Law, Predictors, at_rows
from .._regression.sample import Rows, Sample
from .._regression.search import Fit, Settings, search
from .._regression.training.specification import check_size, share_equal
from .._regression.weights import warn_if_fractional
from .._resampling.batches import batch_sizes, run_batches
from .._resampling.pvalues import count_extreme, pvalues_from_counts
from .._runtime.limits import MAX_BOOTSTRAP_ROWS, MAX_COEFFICIENTS, MAX_LEVELS
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option
from ..exceptions import ResponseWarning
from .estimators import count_law
from .inflated import ZeroInflated
from .inputs import check_exposed, read_counts, read_exposure, table_without_features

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
    law = count_law(distribution)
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
            max_features=MAX_COEFFICIENTS,
            max_levels=MAX_LEVELS,
        )
    sample = _read_sample(table, y, sample_weight, exposure, law, count_features, zero_features)
    varies = sample.rows.parts["zero"].matrix.shape[1] > 0
    if method == "mixture" and varies:
        raise ValueError("The mixture holds for a constant inflation only: use method='bootstrap'.")
    statistic, plain = _likelihood_ratio(sample, law)
    if plain is None:
        warn("y is all zero, which says nothing about inflation.", ResponseWarning)
    elif method == "bootstrap" or (method == "auto" and (varies or plain.law != law)):
        batches = run_batches(
            _bootstrap,
            batch_sizes(n_bootstrap, 20),
            (*_null_rows(sample, plain), plain.law, law),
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
    warn_if_fractional(sample.weights)
    pvalue = float(special.chdtrc(1, statistic)) / 2 if statistic else 1.0
    critical = {level: float(special.chdtri(1, 2 * level)) for level in LEVELS}
    return ZeroInflationResult(statistic, pvalue, "mixture", critical)


def _read_sample(
    table: Table,
    y: Any,
    sample_weight: Any,
    exposure: Any,
    law: Law,
    count_features: Any,
    zero_features: Any,
) -> Sample:
    counts, weights = read_counts(y, table), read_weights(sample_weight, table)
    known = read_exposure(table, exposure)
    check_exposed(table, known, counts * (weights > 0))
    chosen = {"mean": (count_features, "count_features"), "zero": (zero_features, "zero_features")}
    parts = ZeroInflated(law).parts
    designs = share_equal({p: learn_design(table, *chosen.get(p, ((), p))) for p in parts})
    check_size(designs, ["count_features", "zero_features"])
    return Sample(encode(designs, table, known), counts, weights)


def _likelihood_ratio(sample: Sample, law: Law) -> tuple[float, Fit | None]:
    """The statistic, and the plain fit; None for that if y is all zero."""
    data = prepare(sample, ZeroInflated(law))
    if not data.y.any():
        return 0.0, None
    # Data and bootstrap samples get the same search, so the level holds without restarts.
    inflated = search(ZeroInflated(law), data, Settings(restarts=False))
    if "zero" not in inflated.law.parts:
        return 0.0, inflated
    plain = search(law, data, Settings())
    return max(2 * (inflated.value - plain.value), 0.0), plain


def _null_rows(sample: Sample, plain: Fit) -> tuple[Rows, Predictors]:
    """The designs and the fitted predictors, with weighted rows written out."""
    data = plain.likelihood.data
    weights = data.weights
    if (weights != np.floor(weights)).any() or weights.sum() > MAX_BOOTSTRAP_ROWS:
        raise ValueError(
            "The bootstrap repeats each row sample_weight times, so the weights must be whole "
            f"numbers that sum to at most {MAX_BOOTSTRAP_ROWS}."
        )
    repeated = np.arange(data.n_rows).repeat(weights.astype(np.intp))
    eta = plain.likelihood.layout.whole_eta(plain.params)
    return sample.rows.take(data.rows[repeated]), at_rows(eta, repeated)


def _bootstrap(
    size: int, rng: np.random.Generator, rows: Rows, eta: Predictors, fitted: Law, law: Law
) -> list[float]:
    weights = np.ones(rows.n_rows)
    draws = (fitted.sample(rng, eta, rows.n_rows) for _ in range(size))
    return [_likelihood_ratio(Sample(rows, y, weights), law)[0] for y in draws]
