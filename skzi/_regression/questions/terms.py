"""Tests of whole terms, each in the model without the terms that contain it (type II)."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..._input.design import Encoding, TermGroup
from ..._input.table import Schema
from ..._runtime.display import plain_table
from ..._runtime.messages import listed, warn
from ..._runtime.saved import saved
from ...exceptions import LowPowerWarning, RedundantColumnWarning
from .. import tolerances
from ..fitted.covariance import Covariance
from ..fitted.estimability import Estimability
from ..fitted.estimates import Estimates
from ..fitted.fit import Fit
from ..fitted.model import Model
from ..fitted.smooths import FittedSmooth
from ..training.problem import Problem
from .linear import Uncertainty

# The statistic, its df and the p-value; and for an F test the df of its denominator.
TestRow = tuple[float, int, float] | tuple[float, int, float, float]


@dataclass(frozen=True)
class ModelTerm:
    """A term of one part, and the design's columns of the terms that contain it."""

    part: str
    group: TermGroup
    containing: tuple[int, ...]


def model_terms(designs: Mapping[str, Encoding], names: Sequence[str]) -> Iterator[ModelTerm]:
    for part, design in designs.items():
        groups = design.groups(names)
        interactions = [other for other in groups if len(other.factors) > 1]
        for group in groups:
            above = [other for other in interactions if set(group.factors) < set(other.factors)]
            yield ModelTerm(part, group, tuple(j for other in above for j in other.columns))


@dataclass(frozen=True)
class Hypothesis:
    """That a term has no effect in one part, or in any of several."""

    terms: tuple[ModelTerm, ...]
    elsewhere: tuple[ModelTerm, ...] = ()  # the same term in the parts where it stays

    @property
    def name(self) -> str:
        return self.terms[0].group.name

    def alternative(self, problem: Problem) -> Problem:
        """The problem without the terms that contain this one."""
        for term in self.terms:
            problem = (
                problem.without_columns(term.part, term.containing) if term.containing else problem
            )
        return problem

    def null(self, problem: Problem) -> Problem:
        """The same without the term itself."""
        for term in self.terms:
            problem = problem.without_columns(term.part, term.containing + term.group.columns)
        return problem


def hypotheses_of(terms: Sequence[ModelTerm], jointly: bool = False) -> list[Hypothesis]:
    """One for each term; with `jointly`, then one for each term that is in several parts."""
    by_name: dict[str, list[ModelTerm]] = {}
    for term in terms:
        by_name.setdefault(term.group.name, []).append(term)
    found = [
        Hypothesis((term,), tuple(t for t in by_name[term.group.name] if t is not term))
        for term in terms
    ]
    return found + [Hypothesis(tuple(same)) for same in by_name.values() if jointly and same[1:]]


@saved("reduced_fit")
@dataclass(frozen=True)
class Reduced:
    """A fit with some columns of one part held at zero. Its parameters keep their places."""

    part: str
    columns: tuple[int, ...]
    estimates: Estimates
    estimability: Estimability


def fits_without_separated_terms(
    fit: Fit, separated: np.ndarray, schema: Schema
) -> Iterator[Reduced]:
    """Robust errors for the terms that a separated interaction contains. They need the rows."""
    terms = model_terms(fit.model.designs, schema.names)
    containing = {(term.part, term.containing) for term in terms}
    for name, columns in sorted(containing):
        if separated[fit.model.term_slice(name)][list(columns)].any():
            again = fit.refit(fit.problem.with_zero_columns(name, columns))
            if len(again.estimates.params) == len(separated):
                yield Reduced(name, columns, again.estimates, Estimability.of(again, schema))


@dataclass(frozen=True)
class WaldTests:
    """What Wald's tests need of one fit."""

    model: Model
    estimates: Estimates
    estimability: Estimability
    uncertainty: Uncertainty

    def _estimable(self, part: str, columns: Sequence[int]) -> np.ndarray:
        """As gradients, all that the data can say of these columns."""
        if part not in self.estimability.vectors:
            in_use = (self.estimates.known | self.estimates.diverging)[self.model.term_slice(part)]
            columns = [j for j in columns if in_use[j]]
        return self.estimability.among(self.model, part, columns)

    def test(self, *terms: ModelTerm) -> tuple[TestRow, bool]:
        """The row of a term, or of terms in several parts together; and whether it is unbounded.

        Its df is the rank that it adds.
        """
        estimates, uncertainty = self.estimates, self.uncertainty
        tested_names = {(term.part, term.group.name) for term in terms}
        smooths = [each for each in estimates.smooths if (each.part, each.name) in tested_names]
        if smooths:
            return self._test_of_smooths(smooths)
        held = np.vstack([self._estimable(t.part, t.containing) for t in terms])
        tested = np.vstack([self._estimable(t.part, t.group.columns + t.containing) for t in terms])
        if not (df := len(tested) - len(held)):
            return (np.nan, 0, np.nan), False
        if tested[:, estimates.diverging].any():
            if (separation := uncertainty.separation) is None:
                return (np.nan, df, np.nan), False
            statistic = separation.statistic(held, tested)
            return (statistic, df, float(special.chdtrc(df, statistic))), True
        own = [self.model.term_slice(t.part).start + j for t in terms for j in t.group.columns]
        contrasts = tested[tested[:, own].any(axis=1)]
        if len(contrasts) > df:
            pivots = linalg.qr(contrasts[:, own].T, mode="r", pivoting=True)[1]
            contrasts = contrasts[pivots[:df]]
        if contrasts[:, estimates.known & ~uncertainty.known].any():
            return (np.nan, df, np.nan), False
        if len(held):
            contrasts = _given(contrasts, held, estimates.covariances["model"])
        return self._row(contrasts), False

    def _row(self, contrasts: np.ndarray) -> TestRow:
        uncertainty, df = self.uncertainty, len(contrasts)
        statistic, pvalue = uncertainty.joint_test(contrasts @ self.estimates.params, contrasts)
        if uncertainty.freedom is None or np.isnan(pvalue):
            return statistic, df, pvalue
        return statistic, df, pvalue, uncertainty.freedom.of_all(contrasts)[1]

    def _test_of_smooths(self, smooths: Sequence[FittedSmooth]) -> tuple[TestRow, bool]:
        """Wood's (2013): only the shapes that the penalty has left free, which vary most, count."""
        estimates, contrasts = self.estimates, []
        for smooth in smooths:
            curve = np.zeros((len(smooth.root), len(estimates.params)))
            positions = self.model.term_slice(smooth.part).start + np.array(smooth.columns)
            curve[:, positions] = smooth.root
            shapes = np.linalg.eigh(estimates.covariances["model"].between(curve))[1][:, ::-1]
            rank = max(math.ceil(smooth.rank - tolerances.LEAST_RANK), 1)
            contrasts.append(shapes[:, :rank].T @ curve)
        tested = np.vstack(contrasts)
        if not len(tested) or tested[:, estimates.diverging].any():
            return (np.nan, len(tested), np.nan), bool(len(tested))
        return self._row(tested), False


def _given(contrasts: np.ndarray, held: np.ndarray, covariance: Covariance) -> np.ndarray:
    """To first order, the estimates of some contrasts when others are held at zero."""
    size, joint = len(contrasts), covariance.between(np.vstack([contrasts, held]))
    scale = np.sqrt(joint.diagonal()[size:])
    among_held = joint[size:, size:] / scale / scale[:, None]
    slopes = np.linalg.lstsq(among_held, (joint[:size, size:] / scale).T, rcond=None)[0]
    return contrasts - (slopes.T / scale) @ held


def wald_table(
    terms: Sequence[ModelTerm],
    index: pd.Index,
    tests: WaldTests,
    reduced: Mapping[tuple[str, tuple[int, ...]], WaldTests],
) -> pd.DataFrame:
    """Wald's tests; for unbounded terms the likelihood ratio, or Wald's test in a `reduced` fit."""
    rows, by_ratio, is_open, uncertainty = [], [], [], tests.uncertainty
    for term in terms:
        if (without := reduced.get((term.part, term.containing))) is None:
            row, is_unbounded = tests.test(term)
        else:
            row, is_unbounded = without.test(replace(term, containing=()))
        rows.append(row)
        is_open.append(is_unbounded and np.isnan(row[0]))
        by_ratio.append(is_unbounded and not is_open[-1])
    warn_of_idle_terms(terms, rows, index, tests.model)
    _warn_of_steep_smooths(terms, rows, index, tests.estimates)
    uncertainty.warn_of(np.ones(len(rows), dtype=bool), np.array(is_open, dtype=bool), index)
    if any(by_ratio):
        names = listed(index[np.array(by_ratio)].tolist(), 4)
        note = f"Likelihood ratios, as some estimates are unbounded: {names}."
        uncertainty = uncertainty.noting(textwrap.fill(note, 80))
    return tests_table(rows, index, uncertainty)


def warn_of_idle_terms(
    terms: Sequence[ModelTerm], rows: Sequence[TestRow], index: pd.Index, model: Model
) -> None:
    is_idle = [t.part in model.law.parts and not row[1] for t, row in zip(terms, rows, strict=True)]
    if any(is_idle):
        warn(
            f"The other terms determine {listed(index[np.array(is_idle)].tolist(), 8)}, as when "
            "one factor is nested in another. Such a term adds no degrees of freedom, and its "
            "test is NaN. Drop one of them, or make the finer factor a random effect.",
            RedundantColumnWarning,
        )


def _warn_of_steep_smooths(
    terms: Sequence[ModelTerm], rows: Sequence[TestRow], index: pd.Index, estimates: Estimates
) -> None:
    """As a curve comes near to separating the outcomes, its errors grow faster than it does."""
    steep = {(s.part, s.name) for s in estimates.smooths if s.size > tolerances.STEEP_SMOOTH}
    is_missed = [
        (term.part, term.group.name) in steep and row[2] > 0.01
        for term, row in zip(terms, rows, strict=True)
    ]
    if any(is_missed):
        warn(
            f"The curve of {listed(index[np.array(is_missed)].tolist(), 8)} is so steep that it "
            "nearly separates the outcomes. Wald's test then misses even a clear effect. Use "
            "term_tests(X, y, test='permutation').",
            LowPowerWarning,
        )


def selection(positions: Sequence[int], size: int) -> np.ndarray:
    """Rows of the identity matrix."""
    rows = np.zeros((len(positions), size))
    rows[np.arange(len(positions)), positions] = 1
    return rows


def likelihood_ratio_tests(terms: Sequence[ModelTerm], fit: Fit) -> list[TestRow]:
    """Test terms by fitting again without them."""

    @cache
    def without(part: str, columns: tuple[int, ...]) -> tuple[float, int]:
        return attained(fit.refit(fit.problem.without_columns(part, columns)) if columns else fit)

    rows = []
    for term in terms:
        smaller = without(term.part, tuple(sorted(term.containing + term.group.columns)))
        rows.append(chi_squared_test(smaller, without(term.part, term.containing)))
    return rows


def attained(fit: Fit) -> tuple[float, int]:
    """The highest log-likelihood, and how many parameters were free to reach it."""
    return fit.maximum.loglik, sum(fit.free.values())


def chi_squared_test(smaller: tuple[float, int], larger: tuple[float, int]) -> TestRow:
    """The likelihood-ratio test of two fits, from what each has `attained`."""
    statistic, df = max(2 * (larger[0] - smaller[0]), 0.0), larger[1] - smaller[1]
    return (statistic, df, float(special.chdtrc(df, statistic))) if df else (np.nan, 0, np.nan)


def tests_table(
    rows: Sequence[TestRow], index: pd.Index, uncertainty: Uncertainty | None
) -> pd.DataFrame:
    """Wald tests under this uncertainty, or without any likelihood-ratio tests."""
    table = pd.DataFrame([row[:3] for row in rows], index, ["statistic", "df", "pvalue"])
    if uncertainty is not None and uncertainty.freedom is not None:
        table["df_denominator"] = [(*row, np.nan)[3] for row in rows]
    if uncertainty is None:
        return plain_table(table, caption="Likelihood-ratio tests.")
    return uncertainty.label(table)
