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
        self.tested, self.others, self.obstacle = [], [], scheme.obstacle
        for term, (own, other) in zip(terms, designs, strict=True):
            others = _basis(scheme, _at_the_units(scheme, other), np.empty((0, scheme.n_units)))
            tested = _basis(scheme, scheme.means(own), others)
            n_strata = 1 if scheme.strata is None else scheme.strata.max() + 1
            if not _has_constant(problem, term.part, other):
                self.obstacle = "a permutation cannot test it in a part without an intercept"
            # With nothing left over, every draw would span the same columns.
            is_full = len(tested) + len(others) + n_strata >= scheme.n_units
            self.tested.append(tested[:0] if is_full or self.obstacle else tested)
            self.others.append(others)
        if not self.obstacle and not any(map(len, self.tested)):
            self.obstacle = (
                f"in {scheme.description}, the other terms determine it, or too few units are left"
            )
        self.least_pvalue = scheme.least_pvalue(_first_rows(scheme, columns))
        self.bundles = scheme.bundles(_first_rows(scheme, designs[0][0]))
        # Without bundles, the variances allow for the mean of each stratum that matters.
        self.dummies = np.ones((1, scheme.n_units))
        if scheme.strata is not None:
            varying = scheme.varying_strata(_first_rows(scheme, columns))
            self.dummies = 1.0 * (varying[: 0 if self.bundles else None, None] == scheme.strata)
        self.n_layers = 2 + len(self.dummies) + max(map(len, self.others))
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
        """Parts by layers by responses by units. All are 0 where there is no test.

        The layers are the scores, their information, and then the `dummies` and the `others`: made
        orthonormal under that information, and multiplied by it.
        """
        fits = fit_each(self.null, y, solve)
        if self.plainer is not None:
            fits = list(map(_chosen, fit_each(self.plainer, y, solve), fits))
        with np.errstate(all="ignore"):
            found = [fit.row_scores() if isinstance(fit, Fit) else None for fit in fits]
            layers = np.zeros((len(self.others), self.n_layers, len(y), self.scheme.n_units))
            for own, term, others in zip(layers, self.hypothesis.terms, self.others, strict=True):
                self._fill(own, *self._by_unit(found, term.part), others)
        return layers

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
        """Responses by units: a part's scores, and their information."""
        scheme, by_row = self.scheme, self._by_row(found, part)
        scores, information = scheme.sums(by_row).transpose(1, 0, 2)
        if scheme.groups is None:
            return scores, information
        # Rows of one group share an effect, so a large group says less than their sum.
        codes = scheme.groups.codes
        variances = [each.variance_of(part, codes) if each else None for each in found]
        estimated = _variance_of_groups(scheme, by_row)
        for k, variance in enumerate(variances):
            if variance is None:
                kept = 1 / (1 + estimated[k] * information[k])
                scores[k], information[k] = kept * scores[k], kept * information[k]
            else:  # the scores are at the modes of random effects, which have shrunk them
                information[k] /= 1 + variance * information[k]
        return scores, information

    def _fill(
        self, layers: np.ndarray, scores: np.ndarray, information: np.ndarray, others: np.ndarray
    ) -> None:
        """Take from the scores what the strata and the other columns explain, and scale them."""
        scheme = self.scheme
        totals = scheme.totals(information)
        shares = _ratio(information, totals)
        scores = scores - shares * scheme.totals(scores)
        first = 2 + len(self.dummies)
        layers[2:first] = self.dummies[:, None, :] * _ratio(information, np.sqrt(totals))
        if len(others):
            # Responses by columns by units.
            centred = others - scheme.totals(others * shares[:, None, :])
            values, vectors = np.linalg.eigh(
                (centred * information[:, None, :]) @ centred.transpose(0, 2, 1)
            )
            is_told = values > tolerances.LEAST_LEFT * information.mean(axis=1)[:, None]
            basis = (vectors * (is_told * _ratio(1, np.sqrt(values)))[:, None, :]).transpose(
                0, 2, 1
            ) @ centred
            scores = scores - information * np.einsum(
                "rc,rcu->ru", np.einsum("rcu,ru->rc", basis, scores), basis
            )
            layers[first : first + len(others)] = basis.transpose(1, 0, 2) * information
        # So that a statistic is near chi-squared, however roughly the law fits.
        expected = information if scheme.strata is None else information * (1 - shares)
        dispersion = _ratio((scores**2).sum(axis=1), expected.sum(axis=1))[:, None]
        scale = np.where(dispersion > tolerances.LEAST_LEFT, 1 / dispersion, 0)
        layers[0], layers[1] = scores * scale, information * scale
        layers[2:] *= np.sqrt(scale)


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
    return _ratio(np.maximum(excess, 0), dispersion * totals.sum(axis=1))


def _ratio(top: Any, bottom: np.ndarray) -> np.ndarray:
    """0 where there is nothing to divide by."""
    return top / np.where(bottom > tolerances.NEARLY_NOTHING, bottom, np.inf)


# The columns.


def _own_and_other_columns(problem: Problem, term: ModelTerm) -> tuple[np.ndarray, np.ndarray]:
    """As columns by rows. The terms that contain this one are in neither."""
    matrix = as_dense(problem.rows.parts[term.part].matrix).T
    own = list(term.group.columns)
    return matrix[own], np.delete(matrix, [*own, *term.containing], axis=0)


def _has_constant(problem: Problem, part: str, others: np.ndarray) -> bool:
    """Whether a part can add the same to all rows: by an intercept, or by its other columns."""
    if problem.rows.parts[part].intercept or (
        part == "mean" and problem.law.constants.replace_intercept
    ):
        return True
    ones = np.ones(others.shape[1])
    return np.allclose(np.linalg.lstsq(others.T, ones, rcond=None)[0] @ others, ones)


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
