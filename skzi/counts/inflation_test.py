"""The likelihood-ratio test for zero inflation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from .._input.design import Design
from .._input.table import Table, read_fit
from .._input.vectors import read_series, read_weights
from .._regression.fitted.fit import Fit, plain_search
from .._regression.fitted.model import Simulator
from .._regression.laws.contract import Law, Predictors, at_rows
from .._regression.laws.zeros import ZeroInflated
from .._regression.mixed.fit import MixedFit
from .._regression.questions.comparison import (
    refuse_penalty,
    refuse_sampling_weights,
    warn_if_clustered,
)
from .._regression.questions.outcomes import unwrap_with_y
from .._regression.solve.batches import prepare
from .._regression.solve.likelihood import Likelihood
from .._regression.solve.search import Maximum, settle
from .._regression.training.per_row import check_exposed, read_role, warn_if_fractional
from .._regression.training.problem import Part, Problem, Settings, encode
from .._regression.training.specification import check_size, share_equal
from .._resampling.batches import batch_sizes, run_batches
from .._resampling.pvalues import count_extreme, pvalues_from_counts
from .._runtime.limits import MAX_BOOTSTRAP_ROWS, MAX_COEFFICIENTS, MAX_LEVELS
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option
from ..exceptions import ResponseWarning
from .binomial import Binomial
from .estimators import count_law
from .inputs import read_counts, table_without_features
from .poisson import Poisson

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


@dataclass(frozen=True)
class _Comparison:
    """A model against its inflated version, on some data."""

    problem: Problem  # with inflation
    statistic: float
    plain_law: Law | None  # that the fit without inflation ended at; None if y is all zero
    # Gives a function that draws a response without inflation, and returns its statistic.
    bootstrap: Callable[[], Callable[[np.random.Generator], float]]


def zero_inflation_test(
    fitted: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    distribution: str = "poisson",
    variance: str = "quadratic",
    features: Any = None,
    count_features: Any = None,
    zero_features: Any = (),
    categorical_features: Any = "from_dtype",
    exposure: Any = None,
    trials: Any = None,
    sample_weight: Any = None,
    method: str = "auto",
    n_bootstrap: int = 999,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> ZeroInflationResult:
    """Test a count model against its zero-inflated version, by their likelihood ratio.

    Call it as ``zero_inflation_test(fitted, X, y)``, or without a model as
    ``zero_inflation_test(y, X)``. Only the second takes the options that describe a model, from
    `distribution` to `categorical_features`.

    Parameters
    ----------
    fitted : fitted estimator
        A Poisson, negative binomial or binomial regressor, or a pipeline or search that ends in
        one. Its formulas, exposure and random effects hold with and without inflation. A plain
        model is tested against a constant inflation, and a zero-inflated one against itself
        without its zero part. The counts y may stand here instead.
    X : array-like, frame or sparse matrix of shape (n_samples, n_features), default=None
        The model's training rows. Without a model, the covariates, if any.
    y : array-like of shape (n_samples,), default=None
        Counts, unless they are the left side of the model's formula.
    distribution : {"poisson", "negbin"}, default="poisson"
        The count law. Overdispersion alone makes the Poisson test reject.
    variance : {"quadratic", "linear"}, default="quadratic"
        For "negbin", whether the variance grows with the square of the mean, or in proportion.
    features, count_features, zero_features, categorical_features
        The columns of each part, and those that are categories. The count part has all columns
        by default, and the inflation is constant. `count_features` is another name for `features`.
    exposure : str, int or array-like of shape (n_samples,), default=None
        A column of X, or the values. With a model, only values that were given to `fit`.
    trials : int or array-like of shape (n_samples,), default=None
        For a binomial model, as they were given to `fit`.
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

    >>> from skzi import PoissonRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> X, y = make_zero_inflated_counts(random_state=0)
    >>> zero_inflation_test(PoissonRegressor().fit(X, y), X, y).pvalue < 0.001
    True
    """
    check_option("method", method, ("auto", "mixture", "bootstrap"))
    check_int("n_bootstrap", n_bootstrap, 1)
    if features is not None and count_features is not None:
        raise ValueError("count_features is another name for features. Give only one of them.")
    if callable(getattr(fitted, "fit", None)):
        _refuse_options(
            distribution=distribution != "poisson",
            variance=variance != "quadratic",
            features=features is not None,
            count_features=count_features is not None,
            zero_features=not isinstance(zero_features, tuple | list) or len(zero_features) > 0,
            categorical_features=str(categorical_features) != "from_dtype",
        )
        found = _of_model(fitted, X, y, sample_weight, {"exposure": exposure, "trials": trials})
    elif (fitted is None) == (y is None) or trials is not None:
        raise ValueError(
            "Call zero_inflation_test(fitted, X, y) with a fitted model, which trials= needs too, "
            "or zero_inflation_test(y, X) with counts."
        )
    else:
        y, law = y if fitted is None else fitted, ZeroInflated(count_law(distribution, variance))
        main = count_features if features is None else features
        columns = {"count_features": main, "zero_features": zero_features}
        table, exposure = _read_table(X, y, exposure, categorical_features, columns)
        found = _of_counts(_read_problem(table, y, sample_weight, exposure, law, columns))
    problem, statistic = found.problem, found.statistic
    zero = problem.rows.parts["zero"]
    varies = zero.matrix.shape[1] > 0 or any(part == "zero" for part, _ in problem.random)
    if method == "mixture" and varies:
        raise ValueError("The mixture holds for a constant inflation only: use method='bootstrap'.")
    if found.plain_law is None:
        warn("y is all zero, which says nothing about inflation.", ResponseWarning)
    elif method == "bootstrap" or (
        method == "auto" and (varies or ZeroInflated(found.plain_law) != problem.law)
    ):
        batches = run_batches(
            _bootstrap,
            batch_sizes(n_bootstrap, 20),
            (found.bootstrap(),),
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


def _bootstrap(size: int, rng: np.random.Generator, simulate: Callable) -> list[float]:
    return [simulate(rng) for _ in range(size)]


def _written_out(problem: Problem, rows: np.ndarray) -> tuple[Problem, np.ndarray]:
    """The problem of some rows, each repeated by its weight; and their positions among those."""
    weights = problem.weights[rows]
    if (weights != np.floor(weights)).any() or weights.sum() > MAX_BOOTSTRAP_ROWS:
        raise ValueError(
            "The bootstrap repeats each row sample_weight times, so the weights must be whole "
            f"numbers that sum to at most {MAX_BOOTSTRAP_ROWS}."
        )
    repeated = np.arange(len(rows)).repeat(weights.astype(np.intp))
    taken, y = problem.rows.take(rows[repeated]), problem.y[rows[repeated]]
    return replace(problem, rows=taken, y=y, weights=np.ones(len(y))), repeated


# With a fitted model.


def _refuse_options(**given: bool) -> None:
    if names := [name for name, is_given in given.items() if is_given]:
        raise ValueError(
            f"A fitted model brings its own law and terms, so leave out {', '.join(names)}. To "
            "test an inflation with covariates, pass the fitted zero-inflated model."
        )


def _of_model(fitted: Any, X: Any, y: Any, weights: Any, row_values: dict) -> _Comparison:
    what = "zero_inflation_test"
    if X is None:
        raise ValueError(f"{what} fits the model again, so it needs the training X and y.")
    rows = Table.without_columns(X)
    model, X, y = unwrap_with_y(fitted, X, y)
    check_is_fitted(model)
    law = model._record.law if hasattr(model, "_record") else None
    if not isinstance(law, Poisson | Binomial | ZeroInflated):
        raise ValueError(
            f"{what} takes a Poisson, negative binomial or binomial model, with or without "
            f"inflation. The zeros of {type(model).__name__} cannot be inflated."
        )
    refuse_sampling_weights(model, what)
    refuse_penalty(model, what)
    warn_if_clustered(model, what)
    given = {name: values for name, values in row_values.items() if values is not None}
    fit = model._fit_again(X, read_series(y, "y", rows), weights, given)
    if np.max(fit.problem.rows.known.get("trials", 2)) <= 1:
        raise ValueError("With one trial in each row, a structural zero is like any other failure.")
    if isinstance(law, ZeroInflated):
        plain, inflated = _fit(_with_law(fit.problem, law.base)), fit
    else:
        plain, inflated = fit, _fit(_with_law(fit.problem, ZeroInflated(law)))

    def bootstrap() -> Callable[[np.random.Generator], float]:
        every_row = np.arange(len(fit.problem.y))
        null, other = (_fit(_written_out(each.problem, every_row)[0]) for each in (plain, inflated))
        return partial(_after_refits, null.model.simulator(null.problem.rows, None), null, other)

    plain_law = plain.maximum.law if fit.data.y.any() else None
    return _Comparison(inflated.problem, _gain(plain, inflated), plain_law, bootstrap)


def _with_law(problem: Problem, law: Law) -> Problem:
    """The problem with a constant zero part, or without its zero part."""
    parts = {"zero": Part(np.empty((problem.rows.n_rows, 0))), **problem.rows.parts}
    designs = {"zero": Design(()), **problem.designs}
    rows = replace(
        problem.rows,
        parts={name: parts[name] for name in law.parts},
        random=tuple(term for term in problem.rows.random if term.part in law.parts),
    )
    return replace(
        problem,
        law=law,
        rows=rows,
        designs={name: designs[name] for name in law.parts},
        random=[(part, term) for part, term in problem.random if part in law.parts],
        settings=problem.settings
        if "zero" in law.parts
        else replace(problem.settings, solver="auto"),
    )


def _fit(problem: Problem) -> Fit:
    return MixedFit(problem) if problem.random else Fit(problem)


def _gain(plain: Fit, inflated: Fit) -> float:
    if "zero" not in inflated.maximum.law.parts:
        return 0.0
    return max(2 * (inflated.maximum.loglik - plain.maximum.loglik), 0.0)


def _after_refits(draw: Simulator, plain: Fit, inflated: Fit, rng: np.random.Generator) -> float:
    y = draw(rng)
    return _gain(*(each.refit(each.problem.with_y(y)) for each in (plain, inflated)))


# With counts and columns.


def _read_table(
    X: Any, y: Any, exposure: Any, categorical_features: Any, features: dict[str, Any]
) -> tuple[Table, Any]:
    """Also the exposure, unless it is a column."""
    if X is None:
        return table_without_features(y), exposure
    column = exposure if isinstance(exposure, str | int) else None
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
    return table, exposure if column is None else None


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

    inflated = maximum(settle(problem.law, problem.rows, data.y)[0])
    if "zero" not in inflated.law.parts:
        return 0.0, inflated
    plain = maximum(problem.law.base)
    return max(2 * (inflated.value - plain.value), 0.0), plain


def _of_counts(problem: Problem) -> _Comparison:
    statistic, plain = _likelihood_ratio(problem)

    def bootstrap() -> Callable[[np.random.Generator], float]:
        assert plain is not None
        written, repeated = _written_out(problem, plain.likelihood.data.rows)
        eta = at_rows(plain.likelihood.layout.whole_eta(plain.params), repeated)
        return partial(_after_searches, written, eta, plain.law)

    return _Comparison(problem, statistic, None if plain is None else plain.law, bootstrap)


def _after_searches(problem: Problem, eta: Predictors, law: Law, rng: np.random.Generator) -> float:
    return _likelihood_ratio(problem.with_y(law.sample(rng, eta, problem.rows.n_rows)))[0]
