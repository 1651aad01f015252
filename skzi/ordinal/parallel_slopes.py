"""The test that a term shifts all cutpoints alike, as the ordinal models assume."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._regression.fitted.covariance import user_slices
from .._regression.fitted.fit import Fit
from .._regression.laws.contract import Derivatives, Outcomes, Predictors
from .._regression.laws.zeros import Around
from .._regression.questions.comparison import refuse_penalty, refuse_sampling_weights
from .._regression.questions.errors import choose_uncertainty
from .._regression.questions.linear import Uncertainty
from .._regression.questions.outcomes import unwrap_with_y
from .._regression.questions.terms import (
    TestRow,
    attained,
    chi_squared_test,
    selection,
    tests_table,
)
from .._regression.training.problem import Part, Problem, as_dense
from .._runtime.limits import check_coefficients
from .._runtime.messages import listed, warn
from ..exceptions import InvalidTestWarning
from .cumulative import Cumulative
from .estimators import OrdinalRegressor

# Levels of y beyond which a slope for every cutpoint is no useful alternative.
MAX_LEVELS_OF_Y = 50
# With fewer rows than this in a level for each coefficient it gains, the test rejects too often.
_FEW_ROWS = 5


@dataclass(frozen=True)
class Unparallel(Around):
    """A cumulative law in which each cutpoint but the first has a linear predictor added to it."""

    base: Cumulative

    @property
    def parts(self) -> tuple[str, ...]:
        return ("mean", *(f"shift {k}" for k in range(1, self.constants.size)))

    @property
    def support(self) -> np.ndarray:
        return self.base.support

    def kinds(self, y: np.ndarray) -> np.ndarray:
        return self.base.intervals(y)

    def guess(self, y: Outcomes, known: Predictors) -> None:
        return None

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        return self.base.start(y, weights, eta)

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        level = int(self.base.intervals(y.values[:1])[0])
        # Each predictor, by the one of `base` that it adds to.
        acts_on = {"mean": "mean", "lower": "lower", "upper": "upper"}
        moved = dict(eta)
        for bound, number in ("lower", level - 1), ("upper", level):
            if (shift := f"shift {number}") in eta:
                acts_on[shift], moved[bound] = bound, eta[bound] + eta[shift]
        plain = self.base.derivatives(y, moved)
        out = Derivatives(plain.value, {name: plain.first[on] for name, on in acts_on.items()}, {})
        for one, other in out.pairs():
            out.second[one, other] = plain.curvature(acts_on[one], acts_on[other])
        return out


def parallel_slopes_test(
    fitted: Any, X: Any, y: Any = None, *, sample_weight: Any = None, groups: Any = None
) -> pd.DataFrame:
    """Test, for each term, that it has the same slope at every cutpoint.

    The model is fitted again with that term's slope free at each cutpoint. The test is the
    likelihood ratio, or with clusters Wald's test on the jackknife covariance.

    Parameters
    ----------
    fitted : OrdinalProbit or OrdinalLogit
        Fitted without a penalty, or a pipeline or search that ends in one.
    X, y, sample_weight, groups
        What it was fitted to. Without y, the left side of its formula names that column of X.

    Returns
    -------
    DataFrame
        By term: statistic, df, pvalue. A small p-value says that the term's effect differs
        between the low and the high levels of y.

    Examples
    --------
    >>> import numpy as np
    >>> from skzi import OrdinalLogit
    >>> from skzi.stats import parallel_slopes_test
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(400, 2))
    >>> y = np.digitize(X[:, 0] + rng.logistic(size=400) * np.exp(X[:, 1] / 2), [-1, 0, 1])
    >>> (parallel_slopes_test(OrdinalLogit().fit(X, y), X, y)["pvalue"] < 0.001).tolist()
    [False, True]
    """
    what = "parallel_slopes_test"
    model, X, y = unwrap_with_y(fitted, X, y)
    if not isinstance(model, OrdinalRegressor):
        raise TypeError(
            f"{what} needs an OrdinalProbit or OrdinalLogit; got {type(model).__name__}."
        )
    refuse_sampling_weights(model, what)
    parallel = model._fit_again(X, y, sample_weight, {"groups": groups}, clustered=True)
    problem = parallel.problem
    refuse_penalty(model, what)
    if not 3 <= len(model.levels_) <= MAX_LEVELS_OF_Y:
        raise ValueError(
            f"{what} needs 3 to {MAX_LEVELS_OF_Y} levels of y, and y has {len(model.levels_)}. "
            "With two there is nothing to test; with more, merge neighbouring levels."
        )
    if model._estimates.n_clusters > 1 and problem.clusters is None:
        raise ValueError("The model was fitted with clusters. Pass them here too, as groups.")
    terms = problem.designs["mean"].groups(model._schema.names)
    _warn_if_sparse(model, problem, max((len(term.columns) for term in terms), default=0))
    rows, uncertainty = [], None
    for term in terms:
        freed = parallel.refit(_with_free_slopes(problem, list(term.columns)))
        if model._estimates.n_clusters > 1:
            row, uncertainty = _wald_test(freed)
        else:
            row = chi_squared_test(attained(parallel), attained(freed))
        rows.append(row)
    return tests_table(rows, pd.Index([term.name for term in terms], name="term"), uncertainty)


def _with_free_slopes(problem: Any, columns: list[int]) -> Problem:
    law = Unparallel(problem.law)
    check_coefficients(len(columns) * law.constants.size)
    matrix = as_dense(problem.rows.parts["mean"].matrix[:, columns])
    # Centred, so that the cutpoints, which must increase, are those of a typical row.
    centred = matrix - np.average(matrix, axis=0, weights=problem.weights)
    centred[:, np.ptp(matrix[problem.weights > 0], axis=0) == 0] = 0
    shift = Part(centred, intercept=False)
    return replace(problem.with_parts(dict.fromkeys(law.parts[1:], shift)), law=law)


def _wald_test(freed: Fit) -> tuple[TestRow, Uncertainty]:
    estimates = freed.estimates
    uncertainty = choose_uncertainty(replace(estimates, lost=None), "jackknife", list)
    slices = user_slices(freed.problem.rows.parts, freed.problem.law.constants)
    shifts = np.arange(slices["mean"].stop, slices["constants"].start)
    shifts = shifts[(estimates.known | estimates.diverging)[shifts]]
    unbounded = (
        estimates.diverging if estimates.lost is None else estimates.diverging | estimates.lost
    )
    if not shifts.size or unbounded[shifts].any():
        return (np.nan, len(shifts), np.nan), uncertainty
    contrasts = selection(shifts.tolist(), len(estimates.params))
    statistic, pvalue = uncertainty.joint_test(estimates.params[shifts], contrasts)
    return (statistic, len(shifts), pvalue), uncertainty


def _warn_if_sparse(model: OrdinalRegressor, problem: Problem, widest: int) -> None:
    used = problem.weights > 0
    counts = np.bincount(
        np.searchsorted(model.level_values_, problem.y[used]), problem.weights[used]
    )
    # Between two cutpoints that are free to cross, a rare level inflates the likelihood.
    rare = np.flatnonzero(counts[1:-1] < _FEW_ROWS * (1 + widest)) + 1
    if rare.size:
        warn(
            f"The level(s) {listed(model.levels_[rare].tolist(), 8)} of y have too few rows for a "
            "slope at each of their cutpoints, so these p-values may be too small. Merge them "
            "with their neighbours.",
            InvalidTestWarning,
        )
