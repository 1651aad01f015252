"""The two factors of a score statistic: the term's columns, and each response's scores."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...._runtime.limits import check_stored
from ... import tolerances
from ...fitted.fit import Fit, RowScores
from ...fitted.many import fit_each
from ...laws.zeros import ZeroInflated
from ...training.problem import Problem, as_dense
from ..terms import Hypothesis, ModelTerm, attained, chi_squared_test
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
        self.bundles = scheme.bundles(_first_rows(scheme, designs[0][0]))
        # The nearest peak serves a score test, and a restart would only fence off single rows.
        problem = replace(
            problem, settings=replace(problem.settings, restarts=False), clusters=None
        )
        self.null, self.plainer = hypothesis.null(problem), None
        if hypothesis.elsewhere and isinstance(problem.law, ZeroInflated):
            self.plainer = Hypothesis(hypothesis.elsewhere).null(self.null)

    def without_problem(self) -> "ScoreTest":
        """All that a worker needs for the draws."""
        light = copy(self)
        del light.null, light.plainer
        return light

    def scores(self, y: np.ndarray, solve: Callable[[Problem], Fit]) -> np.ndarray:
        """Parts by (score, information) by responses by units. All are 0 where there is no test."""
        fits = fit_each(self.null, y, solve)
        if self.plainer is not None:
            fits = list(map(_chosen, fit_each(self.plainer, y, solve), fits))
        with np.errstate(all="ignore"):
            found = [fit.row_scores() if isinstance(fit, Fit) else None for fit in fits]
            return np.array([self._by_unit(found, term.part) for term in self.hypothesis.terms])

    def _by_row(self, found: list[RowScores | None], part: str) -> np.ndarray:
        """Responses by (score, information) by rows.

        What the scores share with those of the term's other parts is taken out, so that an effect
        there does not show here.
        """
        by_row = np.zeros((len(found), 2, self.null.rows.n_rows))
        alike = defaultdict(list)
        for k, each in enumerate(found):
            if each is not None and part in each.parts and np.isfinite(each.totals).all():
                alike[each.parts].append((k, each.by_row, each.totals))
        for parts, members in alike.items():
            responses, rows, totals = map(np.array, zip(*members, strict=True))
            own = parts.index(part)
            others = [parts.index(t.part) for t in self.hypothesis.elsewhere if t.part in parts]
            inverse = np.linalg.pinv(totals[:, others][:, :, others], tolerances.LEAST_LEFT)
            slopes = np.einsum("rab,rb->ra", inverse, totals[:, own, others])
            left = 1 - _ratio((slopes * totals[:, own, others]).sum(axis=1), totals[:, own, own])
            has_test = (left > tolerances.LEAST_LEFT) & (
                totals[:, own, own] > tolerances.LEAST_TESTED
            )
            scores = rows[:, own, 0] - np.einsum("ra,ran->rn", slopes, rows[:, others, 0])
            # A zero that may be structural can have a curvature of either sign.
            information = np.abs(rows[:, own, 1]) * left[:, None]
            by_row[responses[has_test]] = np.stack([scores, information], axis=1)[has_test]
        return by_row

    def _by_unit(self, found: list[RowScores | None], part: str) -> tuple[np.ndarray, np.ndarray]:
        """A part's scores and their variances, centred as the draws need them."""
        scheme, by_row = self.scheme, self._by_row(found, part)
        scores, information = scheme.sums(by_row).transpose(1, 0, 2)
        if scheme.groups is not None:
            # Rows of one group share an effect, so a large group says less than their sum. Scores
            # at the modes of random effects allow for that already.
            codes = scheme.groups.codes
            fitted = np.array([[each.variance_of(part, codes) if each else 0.0] for each in found])
            variances = np.where(np.isnan(fitted), _variance_of_groups(scheme, by_row), fitted)
            kept = 1 / (1 + variances * information)
            scores, information = np.where(np.isnan(fitted), kept, 1) * scores, kept * information
        shares = _ratio(information, scheme.totals(information))
        scores = scores - shares * scheme.totals(scores)
        if scheme.strata is not None:
            information = information * (1 - shares)
        # Scaled so that a statistic is near chi-squared, however roughly the law fits.
        dispersion = _ratio((scores**2).sum(axis=1), information.sum(axis=1))[:, None]
        scale = np.where(dispersion > tolerances.LEAST_LEFT, 1 / dispersion, 0)
        return scores * scale, information * scale


def _chosen(plainer: Any, fit: Any) -> Any:
    """The fit without the term in any part, unless the other parts clearly need it.

    In sparse counts one part of a mixture can mimic the other, and would hide a true effect. The
    plainer fit knows nothing of the term's rows, so its test is exact where no part has an effect.
    """
    if not (isinstance(plainer, Fit) and isinstance(fit, Fit)):
        return fit
    pvalue = chi_squared_test(attained(plainer), attained(fit))[2]
    return fit if pvalue < tolerances.CLEAR_EFFECT else plainer


def _variance_of_groups(scheme: Scheme, by_row: np.ndarray) -> np.ndarray:
    """For each response, that of the units' effects over that of the rows, by moments."""
    scores, information = by_row[..., scheme.rows].transpose(1, 0, 2)
    sums, totals = sums_by(scheme.units, scores), sums_by(scheme.units, information)
    shares = _ratio(information, totals[:, scheme.units])
    within = ((scores - shares * sums[:, scheme.units]) ** 2).sum(axis=1)
    dispersion = _ratio(within, (information * (1 - shares)).sum(axis=1))
    excess = _ratio(sums**2, totals).sum(axis=1) - dispersion * (totals > 0).sum(axis=1)
    return _ratio(np.maximum(excess, 0), dispersion * totals.sum(axis=1))[:, None]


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
