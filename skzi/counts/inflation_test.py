"""The likelihood-ratio test for zero inflation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._input.design import Design
from .._input.table import Table, read_fit
from .._input.vectors import read_weights
from .._regression.fitted.fit import plain_search
from .._regression.laws.contract import Law, Predictors, at_rows
from .._regression.laws.zeros import ZeroInflated
from .._regression.solve.batches import prepare
from .._regression.solve.likelihood import Likelihood
from .._regression.solve.search import Maximum, settle
from .._regression.training.per_row import check_exposed, read_role, warn_if_fractional
from .._regression.training.problem import Problem, Settings, encode
from .._regression.training.specification import check_size, share_equal
from .._resampling.batches import batch_sizes, run_batches
from .._resampling.pvalues import count_extreme, pvalues_from_counts
from .._runtime.limits import MAX_BOOTSTRAP_ROWS, MAX_COEFFICIENTS, MAX_LEVELS
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option
from ..exceptions import ResponseWarning
from .estimators import count_law
from .inputs import read_counts, table_without_features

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
    variance: str = "quadratic",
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
    variance : {"quadratic", "linear"}, default="quadratic"
        For "negbin", as for `NegativeBinomialRegressor`.
    count_features, zero_features, categorical_features
        As for `ZIPoissonEM`, except that the inflation is constant by default.
    exposure : str, int or array-like of shape (n_samples,), default=None
        A column of X, or the values.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each row occurred. The bootstrap needs whole numbers.
    method : {"auto", "mixture", "bootstrap"}, default="auto"
        "mixture" is half a point mass at 0 and half a chi-squared law with one degree of
        freedom. It needs a constant inflation, and a dispersion off its boundary. "auto" uses it
        when it holds, and otherwise a parametric bootstrap from the plain count fit.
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
    law = count_law(distribution, variance)
    features = {"count_features": count_features, "zero_features": zero_features}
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
            use=features,
            max_features=MAX_COEFFICIENTS,
            max_levels=MAX_LEVELS,
        )
    problem = _read_problem(table, y, sample_weight, exposure, ZeroInflated(law), features)
    varies = problem.rows.parts["zero"].matrix.shape[1] > 0
    if method == "mixture" and varies:
        raise ValueError("The mixture holds for a constant inflation only: use method='bootstrap'.")
    statistic, plain = _likelihood_ratio(problem)
    if plain is None:
        warn("y is all zero, which says nothing about inflation.", ResponseWarning)
    elif method == "bootstrap" or (method == "auto" and (varies or plain.law != law)):
        batches = run_batches(
            _bootstrap,
            batch_sizes(n_bootstrap, 20),
            (*_written_out(problem, plain), plain.law),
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
    warn_if_fractional(problem.weights)
    pvalue = float(special.chdtrc(1, statistic)) / 2 if statistic else 1.0
    critical = {level: float(special.chdtri(1, 2 * level)) for level in LEVELS}
    return ZeroInflationResult(statistic, pvalue, "mixture", critical)


def _read_problem(
    table: Table, y: Any, sample_weight: Any, exposure: Any, law: Law, features: dict[str, Any]
) -> Problem:
    """`features` holds the arguments that choose the columns of the count and the zero part."""
    counts, weights = read_counts(y, table), read_weights(sample_weight, table)
    known = read_role(table, "exposure", exposure)
    check_exposed(table, known, counts * (weights > 0))
    designs = dict.fromkeys(law.parts, Design(()))
    for part, (argument, chosen) in zip(("mean", "zero"), features.items(), strict=True):
        designs[part] = Design.learn(table.select(chosen, argument))
    check_size(designs, list(features))
    rows = encode(law, share_equal(designs), (), table, known)
    # Data and bootstrap samples get the same search, so the level holds without restarts.
    return Problem(law, rows, counts, weights, Settings(restarts=False))


def _likelihood_ratio(problem: Any) -> tuple[float, Maximum | None]:
    """The statistic, and the maximum without inflation; None for that if y is all zero."""
    data = prepare(problem)
    if not data.y.any():
        return 0.0, None

    def maximum(law: Law) -> Maximum:
        return plain_search(replace(problem, law=law), data, Likelihood).run()

    inflated = maximum(settle(problem, data.y)[0])
    if "zero" not in inflated.law.parts:
        return 0.0, inflated
    plain = maximum(problem.law.base)
    return max(2 * (inflated.value - plain.value), 0.0), plain


def _written_out(problem: Problem, plain: Maximum) -> tuple[Problem, Predictors]:
    """The problem and the fitted predictors, with weighted rows written out."""
    data = plain.likelihood.data
    weights = data.weights
    if (weights != np.floor(weights)).any() or weights.sum() > MAX_BOOTSTRAP_ROWS:
        raise ValueError(
            "The bootstrap repeats each row sample_weight times, so the weights must be whole "
            f"numbers that sum to at most {MAX_BOOTSTRAP_ROWS}."
        )
    repeated = np.arange(data.n_rows).repeat(weights.astype(np.intp))
    eta = at_rows(plain.likelihood.layout.whole_eta(plain.params), repeated)
    rows = problem.rows.take(data.rows[repeated])
    return replace(problem, rows=rows, y=data.y[repeated], weights=np.ones(rows.n_rows)), eta


def _bootstrap(
    size: int, rng: np.random.Generator, problem: Problem, eta: Predictors, fitted: Law
) -> list[float]:
    draws = (fitted.sample(rng, eta, problem.rows.n_rows) for _ in range(size))
    return [_likelihood_ratio(problem.with_y(y))[0] for y in draws]
