"""Tests of terms: for each response, and for all of them together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._regression.fitted.estimability import Estimability
from .._regression.fitted.fit import Fit
from .._regression.fitted.many import FAILURES, fit_each
from .._regression.questions.permutation.draws import Draws
from .._regression.questions.permutation.schemes import Groups
from .._regression.questions.permutation.scores import ScoreTest
from .._regression.questions.permutation.tables import described
from .._regression.questions.tables import label_index
from .._regression.questions.terms import (
    Hypothesis,
    ModelTerm,
    WaldTests,
    attained,
    hypotheses_of,
    model_terms,
)
from .._regression.training.problem import Problem
from .._resampling.pvalues import adjust
from .._runtime.display import plain_table
from .._runtime.messages import listed, warn
from ..exceptions import LowPowerWarning
from .fits import ResponseFit, coefficients, fit_batch, uncertainty_of
from .training import Batches, Training

# The typical slope of a composition needs this many responses that determine theirs.
_LEAST_COMPOSITION = 10


@dataclass(frozen=True)
class Posed:
    """A hypothesis, and the problem to test it in."""

    hypothesis: Hypothesis
    problem: Problem
    shifts: dict[str, np.ndarray]  # by part, a composition's typical slopes, now in the offsets


@dataclass(frozen=True)
class Tests:
    """The tests of some terms, for the responses that have a fit."""

    batches: Batches
    fits: Sequence[ResponseFit]  # of the chosen responses
    compositional: bool

    @cached_property
    def problem(self) -> Problem:
        return self.batches.training.problem()

    def hypotheses(self, names: Any) -> list[Hypothesis]:
        """Of the terms with these names, or of all; by part, and jointly."""
        training = self.batches.training
        parts = {part for fit in self.fits for part in fit.model.designs}  # type: ignore[union-attr]
        designs = {part: design for part, design in training.designs.items() if part in parts}
        found = hypotheses_of(list(model_terms(designs, training.table.schema.names)), True)
        present = list(dict.fromkeys(each.name for each in found))
        if not present:
            raise ValueError("The model has no term to test.")
        names = present if names is None else [names] if isinstance(names, str) else list(names)
        if not names or (unknown := [name for name in names if name not in present]):
            problem = f"has {listed(unknown)}" if names else "is empty"
            raise ValueError(f"terms {problem}, but the model's terms are {listed(present)}.")
        return [each for each in found if each.name in names]

    def pose(self, hypothesis: Hypothesis) -> Posed:
        """A composition is tested against the slopes of its typical response."""
        problem, shifts = self.problem, {}
        part_names = self.batches.training.part_names
        for term in hypothesis.terms if self.compositional else ():
            if not part_names[term.part].has_ratios:
                continue
            if (typical := _typical_slopes(*self._slopes(term))) is None:
                continue
            shifts[term.part] = typical
            part = problem.rows.parts[term.part]
            offset = part.matrix[:, list(term.group.columns)] @ shifts[term.part]
            offset = offset if part.offset is None else offset + part.offset
            problem = problem.with_parts({term.part: replace(part, offset=offset)})
        if self.compositional and hypothesis.terms[0].part == "mean" and "mean" not in shifts:
            raise ValueError(
                f"compositional=True takes the typical slope of {hypothesis.name!r} from the "
                f"responses, but fewer than {_LEAST_COMPOSITION} of them determine theirs."
            )
        return Posed(hypothesis, replace(problem, designs=self.problem.designs), shifts)

    def _slopes(self, term: ModelTerm) -> tuple[np.ndarray, np.ndarray]:
        """Responses by columns, with their errors: in the model without the containing terms."""
        fits = self.fits
        if term.containing:
            problem = self.problem.with_zero_columns(term.part, term.containing)
            fits = [
                fit for batch in self.batches.map(fit_batch, problem, "Slopes") for fit in batch
            ]
        slopes, errors, _ = coefficients(fits, term.part, self.problem.designs[term.part])
        return slopes[:, list(term.group.columns)], errors[:, list(term.group.columns)]

    # By permutation.

    def _draws(
        self, posed: Posed, groupings: Sequence[Groups], entropy: int
    ) -> tuple[Draws, Iterator[np.ndarray]]:
        """The draws of a test, and the scores of all responses, batch by batch."""
        test = ScoreTest(posed.problem, posed.hypothesis, groupings)
        scores = self.batches.map(_scores, test.null, f"Testing {posed.hypothesis.name}", test)
        return Draws(test, entropy, self.batches.n_jobs), scores

    def by_permutation(
        self, terms: Any, groupings: Sequence[Groups], budget: int | None, entropy: int
    ) -> pd.DataFrame:
        posed, tests, results = list(map(self.pose, self.hypotheses(terms))), [], []
        short: dict[str, None] = {}
        for each in posed:
            draws, scores = self._draws(each, groupings, entropy)
            found = draws.each(scores, len(self.fits), budget)
            tests.append(draws.test)
            results.append(np.array(found[:3]))
            if (found.is_at_floor & (_adjusted(found.pvalue) > 0.05)).any():
                short[each.hypothesis.name] = None
        if short:
            warn(
                f"n_permutations={budget} is too small for {len(self.fits):,} responses: for "
                f"{listed(short, 5)}, some beat every draw and still miss an adjusted p-value of "
                "0.05. Use 'auto'.",
                LowPowerWarning,
            )
        return described(self._table(posed, results), tests, self._opening("Score tests"))

    def community(
        self, terms: Any, groupings: Sequence[Groups], n_draws: int, entropy: int
    ) -> pd.DataFrame:
        """A term that is in several parts is tested in all at once."""
        widest = {each.name: each for each in self.hypotheses(terms)}  # joint ones come last
        tests, rows = [], []
        for hypothesis in widest.values():
            draws, scores = self._draws(self.pose(hypothesis), groupings, entropy)
            tests.append(draws.test)
            rows.append(draws.together(scores, n_draws))
        table = pd.DataFrame(rows, pd.Index(widest, name="term"), ["statistic", "pvalue"])
        return described(table, tests, self._opening("Sums of the responses' score statistics"))

    # By large-sample laws.

    def by_large_samples(self, terms: Any, test: str) -> pd.DataFrame:
        posed = list(map(self.pose, self.hypotheses(terms)))
        function = _wald_tests if test == "wald" else _likelihood_ratios
        # Hypotheses with the same problem share its fits.
        results: list[np.ndarray] = []
        for together in [[each] for each in posed] if self.compositional else [posed]:
            hypotheses = [each.hypothesis for each in together]
            found = self.batches.map(function, together[0].problem, "Testing", hypotheses)
            results += list(np.concatenate(list(found), axis=2))
        opening = self._opening("Wald tests" if test == "wald" else "Likelihood-ratio tests")
        caption = f"{opening}. They reject too often where the law fits only roughly."
        return plain_table(self._table(posed, results), caption=caption)

    # The table.

    def _opening(self, tests: str) -> str:
        return f"{tests} against the typical response's slope" if self.compositional else tests

    def _table(self, posed: Sequence[Posed], results: Sequence[np.ndarray]) -> pd.DataFrame:
        """From each hypothesis's statistics, degrees of freedom and p-values."""
        names, part_names = self.batches.responses.names, self.batches.training.part_names
        columns = ["coef", "stderr", "statistic", "df", "pvalue", "pvalue_adjusted"]
        numbers, labels = np.full((len(names), len(posed), len(columns)), np.nan), []
        typical, column_of = {}, {}
        for k, (each, found) in enumerate(zip(posed, results, strict=True)):
            term, *further = each.hypothesis.terms
            labels.append(("joint" if further else part_names[term.part].label, term.group.name))
            numbers[self.batches.chosen, k, 2:] = np.vstack([found, _adjusted(found[2])]).T
            if not further and term.part in each.shifts:
                typical[labels[-1]] = each.shifts[term.part].tolist()
            if not further and len(term.group.columns) == 1:
                design = self.problem.designs[term.part]
                column_of[term.group.name] = str(design.names[term.group.columns[0]])
                slopes, errors = self._slopes(term)
                slopes = slopes - each.shifts.get(term.part, 0.0)
                numbers[self.batches.chosen, k, :2] = np.hstack([slopes, errors])
        table = pd.DataFrame(numbers.reshape(-1, len(columns)), _index(names, labels), columns)
        table["df"] = table["df"].fillna(0).astype(int)
        # For the plots' axes.
        table.attrs["columns"] = column_of
        table.attrs["log_of"] = {each.label: each.log_of for each in part_names.values()}
        if self.compositional:
            table.attrs["typical_slopes"] = typical
        return table


def _typical_slopes(slopes: np.ndarray, errors: np.ndarray) -> np.ndarray | None:
    """By column, the median of the better-determined half; None if too few are determined."""
    is_used = ~np.isnan(errors).all(axis=0)  # a redundant column has no error in any response
    spread = errors[:, is_used].sum(axis=1)
    if (n_known := np.count_nonzero(spread > 0)) < _LEAST_COMPOSITION:
        return None
    better = np.argsort(np.where(spread > 0, spread, np.inf), kind="stable")[: n_known // 2]
    return np.median(slopes[better], axis=0)


def _adjusted(pvalues: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, among those that exist."""
    adjusted, is_known = pvalues.copy(), ~np.isnan(pvalues)
    adjusted[is_known] = adjust(pvalues[is_known], "bh")
    return adjusted


def _index(names: pd.Index, labels: list[tuple[str, str]]) -> pd.MultiIndex:
    """Every label for each response."""
    own = label_index(labels)
    codes = [np.arange(len(names)).repeat(len(own)), *(np.tile(c, len(names)) for c in own.codes)]
    return pd.MultiIndex([names, *own.levels], codes, names=["response", "part", "term"])


# What is done with one batch of responses.


def _scores(y: np.ndarray, training: Training, problem: Problem, test: ScoreTest) -> np.ndarray:
    return test.scores(training.checked(problem, y)[0], training.template._solve)


def _likelihood_ratios(
    y: np.ndarray, training: Training, problem: Problem, hypotheses: list[Hypothesis]
) -> np.ndarray:
    """Hypotheses by (statistic, df, pvalue) by responses."""
    outcomes, problem = training.checked(problem, y)[0], replace(problem, clusters=None)

    def maxima(problem: Problem) -> np.ndarray:
        fits = fit_each(problem, outcomes, training.template._solve)
        return np.array([attained(fit) if isinstance(fit, Fit) else (np.nan, 0) for fit in fits]).T

    results, whole = [], None
    for hypothesis in hypotheses:
        if (alternative := hypothesis.alternative(problem)) is problem:
            larger = whole = maxima(problem) if whole is None else whole
        else:
            larger = maxima(alternative)
        gain, df = larger - maxima(hypothesis.null(problem))
        statistic = np.where(df > 0, 2 * np.maximum(gain, 0), np.nan)
        results.append([statistic, df * ~np.isnan(gain), special.chdtrc(df, statistic)])
    return np.array(results)


def _wald_tests(
    y: np.ndarray, training: Training, problem: Problem, hypotheses: list[Hypothesis]
) -> np.ndarray:
    """The same. As for one model, the likelihood ratio stands in where estimates are unbounded."""
    template = training.template
    results = np.full((len(hypotheses), 3, len(y)), np.nan)
    for k, fit in enumerate(fit_each(problem, training.checked(problem, y)[0], template._solve)):
        try:
            if isinstance(fit, Fit):
                results[:, :, k] = list(_wald_rows(fit, template, hypotheses))
        except FAILURES:
            continue
    if problem.clusters is None and problem.squared_weights is None and not template.alpha:
        is_open = np.isnan(results[:, 0]) & (results[:, 1] < 0)
        for number in np.flatnonzero(is_open.any(axis=1)):
            some, hypothesis = is_open[number], hypotheses[number]
            results[number][:, some] = _likelihood_ratios(y[some], training, problem, [hypothesis])[
                0
            ]
    results[:, 1] = np.abs(results[:, 1])
    return results


def _wald_rows(fit: Fit, template: Any, hypotheses: list[Hypothesis]) -> Iterator[tuple]:
    """A negative df marks a term that is unbounded."""
    estimability = Estimability.of(fit, template._schema)
    tests = WaldTests(fit.model, fit.estimates, estimability, uncertainty_of(fit, template))
    for hypothesis in hypotheses:
        terms = [term for term in hypothesis.terms if term.part in fit.model.designs]
        statistic, df, pvalue, *_ = tests.test(*terms)[0] if terms else (np.nan, 0, np.nan)
        yield statistic, -df if np.isnan(statistic) else df, pvalue
