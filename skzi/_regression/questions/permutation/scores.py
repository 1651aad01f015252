"""The two factors of a score statistic: the term's columns, and each response's scores."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...._runtime.limits import check_stored
from ... import tolerances
from ...fitted.fit import Fit, RowScores
from ...fitted.many import fit_each
from ...training.problem import Problem, as_dense
from ..terms import Hypothesis, ModelTerm
from .schemes import Groups, Scheme, choose_scheme, sums_by


class ScoreTest:
    """One hypothesis, made ready for any response.

    For each of its parts, `tested` is an orthonormal basis of what the term's columns add to the
    other columns, and `others` one of those. Both are columns by units.
    """

    def __init__(self, problem: Problem, hypothesis: Hypothesis, groupings: Sequence[Groups]):
        self.hypothesis, terms = hypothesis, hypothesis.terms
        widths = sum(problem.rows.parts[term.part].matrix.shape[1] for term in terms)
        advice = "Make a factor with many levels a random effect, or use test='wald'."
        check_stored(problem.rows.n_rows * widths, "The design of a permutation test", advice)
        designs = [_own_and_other_columns(problem, term) for term in terms]
        columns = np.vstack([own for own, _ in designs])
        sources = frozenset(terms[0].group.sources)
        self.scheme = scheme = choose_scheme(problem, groupings, columns, sources)
        self.tested, self.others = [], []
        for own, other in designs:
            others = _basis(scheme, _at_the_units(scheme, other), np.empty((0, scheme.n_units)))
            tested = _basis(scheme, scheme.means(own), others)
            n_strata = 1 if scheme.strata is None else scheme.strata.max() + 1
            # With nothing left over, every draw spans the same columns.
            is_full = len(tested) + len(others) + n_strata >= scheme.n_units
            self.tested.append(tested[:0] if is_full else tested)
            self.others.append(others)
        self.least_pvalue = scheme.least_pvalue(_first_rows(scheme, columns))
        # The nearest peak serves a score test, and a restart would only fence off single rows.
        null = hypothesis.null(problem)
        settings = replace(null.settings, restarts=False)
        self.null = replace(null, settings=settings, clusters=None)

    def without_problem(self) -> "ScoreTest":
        """All that a worker needs for the draws."""
        light = copy(self)
        del light.null
        return light

    def scores(self, y: np.ndarray, solve: Callable[[Problem], Fit]) -> np.ndarray:
        """Parts by (score, information) by responses by units. All are 0 where there is no test."""
        fits = fit_each(self.null, y, solve)
        nothing = RowScores({})
        with np.errstate(all="ignore"):
            found = [fit.row_scores() if isinstance(fit, Fit) else nothing for fit in fits]
            others = [self._by_unit(found, part)[0] for part in self.hypothesis.other_parts]
            by_part = [self._by_unit(found, term.part) for term in self.hypothesis.terms]
            return np.array([_standardised(*each, others) for each in by_part])

    def _by_unit(self, found: list[RowScores], part: str) -> tuple[np.ndarray, np.ndarray]:
        """A part's scores and their variances up to a factor, centred as the draws need them."""
        scheme, absent = self.scheme, np.zeros((2, self.null.rows.n_rows))
        by_row = np.array([each.by_part.get(part, absent) for each in found])
        by_row[~np.isfinite(by_row).all(axis=(1, 2))] = 0
        # A zero that may be structural can have a curvature of either sign.
        by_row[:, 1] = np.abs(by_row[:, 1])
        scores, information = scheme.sums(by_row).transpose(1, 0, 2)
        if scheme.groups is not None:
            # Rows of one group share an effect, so a large group says less than their sum.
            fitted = np.array([each.variance_of(part, scheme.groups.codes) for each in found])
            moments = _variance_of_groups(scheme, by_row)[:, None]
            scores = scores / (1 + np.where(np.isnan(fitted)[:, None], moments, 0) * information)
            variances = np.where(np.isnan(fitted)[:, None], moments, fitted[:, None])
            information = information / (1 + variances * information)
        shares = _ratio(information, scheme.totals(information))
        scores = scores - shares * scheme.totals(scores)
        return scores, information if scheme.strata is None else information * (1 - shares)


def _standardised(scores: np.ndarray, information: np.ndarray, others: list[np.ndarray]) -> Any:
    """Scaled so that a statistic is near chi-squared, however roughly the law fits.

    The parts that keep the term have used up what their scores share with these. That is taken
    out, or the draws would vary more than the data can.
    """
    whole, total = (scores**2).sum(axis=1), information.sum(axis=1)
    done: list[np.ndarray] = []
    for other in others:
        for earlier in done:
            other = _without(other, earlier)
        done.append(other)
        scores = _without(scores, other)
    left = _ratio((scores**2).sum(axis=1), whole)
    has_test = (total > tolerances.LEAST_TESTED) & (left > tolerances.LEAST_LEFT)
    has_test &= whole > tolerances.LEAST_LEFT * total
    factor = (has_test * _ratio(total, whole))[:, None]
    return scores * factor, information * factor * left[:, None]


def _without(scores: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each response's residuals from a regression on its other scores."""
    slopes = _ratio((scores * other).sum(axis=1), (other**2).sum(axis=1))
    return scores - slopes[:, None] * other


def _variance_of_groups(scheme: Scheme, by_row: np.ndarray) -> np.ndarray:
    """For each response, that of the units' effects over that of the rows, by moments."""
    scores, information = by_row[..., scheme.rows].transpose(1, 0, 2)
    sums, totals = sums_by(scheme.units, scores), sums_by(scheme.units, information)
    shares = _ratio(information, totals[:, scheme.units])
    within = ((scores - shares * sums[:, scheme.units]) ** 2).sum(axis=1)
    dispersion = _ratio(within, (information * (1 - shares)).sum(axis=1))
    excess = _ratio(sums**2, totals).sum(axis=1) - dispersion * (totals > 0).sum(axis=1)
    return _ratio(np.maximum(excess, 0), dispersion * totals.sum(axis=1))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """0 where there is nothing to divide by."""
    return top / np.where(bottom > tolerances.NEARLY_NOTHING, bottom, np.inf)


# The columns.


def _own_and_other_columns(problem: Problem, term: ModelTerm) -> tuple[np.ndarray, np.ndarray]:
    """As columns by rows. The terms that contain this one are in neither."""
    matrix = as_dense(problem.rows.parts[term.part].matrix).T
    own = list(term.group.columns)
    return matrix[own], np.delete(matrix, [*own, *term.containing], axis=0)


def _first_rows(scheme: Scheme, columns: np.ndarray) -> np.ndarray:
    """The columns at one row of each unit."""
    return columns[:, scheme.rows[np.unique(scheme.units, return_index=True)[1]]]


def _at_the_units(scheme: Scheme, columns: np.ndarray) -> np.ndarray:
    """The units' means of the other columns.

    The fit has allowed for those that vary within units, so few units need not pay for them.
    """
    if 2 * len(columns) <= scheme.n_units:
        return scheme.means(columns)
    firsts = _first_rows(scheme, columns)
    return firsts[(firsts[:, scheme.units] == columns[:, scheme.rows]).all(axis=1)]


def _basis(scheme: Scheme, columns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Orthonormal, for what some columns add to the strata's means and to the basis `others`."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1)
    varies = lengths > tolerances.INNER_ROUNDING * np.linalg.norm(columns, axis=1)
    centred = centred[varies] / lengths[varies, None]
    centred -= scheme.totals(centred) / scheme.totals(np.ones(scheme.n_units))
    centred -= centred @ others.T @ others
    if not len(centred):
        return centred
    _, sizes, basis = np.linalg.svd(centred, full_matrices=False)
    return basis[sizes**2 > tolerances.REDUNDANT]
