"""Tests of terms: for each response, and for all of them together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._regression.fitted.estimability import Estimability
from .._regression.fitted.fit import Fit
from .._regression.fitted.many import FAILURES, fit_each
from .._regression.questions.permutation.draws import Draws
from .._regression.questions.permutation.schemes import Groups, Scheme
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
from .._regression.training.problem import Problem, as_dense
from .._resampling.batches import progress
from .._resampling.pvalues import adjust
from .._runtime.display import plain_table
from .._runtime.messages import listed, warn
from ..exceptions import InvalidTestWarning, LowPowerWarning
from .fits import ResponseFit, coefficients, fit_batch, uncertainty_of
from .training import Batches, Training

# The typical slope of a composition needs this many responses that determine theirs.
_LEAST_COMPOSITION = 10


@dataclass(frozen=True)
class Posed:
    """A hypothesis, the problem to test it in, and by part what its row of the table shows."""

    hypothesis: Hypothesis
    problem: Problem
    slopes: dict[str, tuple[np.ndarray, np.ndarray]]  # responses by columns, and their errors
    shifts: dict[str, np.ndarray]  # a composition's typical slopes, which are now in the offsets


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
        names = present if names is None else np.array(names, dtype=object, ndmin=1).tolist()
        if not names or (unknown := [name for name in names if name not in present]):
            problem = f"has {listed(unknown)}" if names else "is empty"
            raise ValueError(f"terms {problem}, but the model's terms are {listed(present)}.")
        return [each for each in found if each.name in names]

    def pose(self, hypothesis: Hypothesis, groupings: Sequence[Groups] = ()) -> Posed:
        """A composition is tested against the slopes of its typical response."""
        problem, slopes, shifts = self.problem, {}, {}
        part_names, (first, *further) = self.batches.training.part_names, hypothesis.terms
        is_shown = not further and len(first.group.columns) == 1
        scheme = ScoreTest(problem, hypothesis, groupings).scheme if groupings else None
        for term in hypothesis.terms:
            is_shifted = self.compositional and part_names[term.part].has_ratios
            if is_shown or is_shifted:
                slopes[term.part] = self._slopes(term, scheme)
            if is_shifted and (typical := _typical_slopes(*slopes[term.part])) is not None:
                part, shifts[term.part] = problem.rows.parts[term.part], typical
                offset = part.matrix[:, list(term.group.columns)] @ typical
                offset = offset if part.offset is None else offset + part.offset
                problem = problem.with_parts({term.part: replace(part, offset=offset)})
            elif is_shifted and not further:
                _say_that_nothing_is_typical(term, part_names[term.part].label)
        return Posed(hypothesis, replace(problem, designs=self.problem.designs), slopes, shifts)

    def _slopes(self, term: ModelTerm, scheme: Scheme | None) -> tuple[np.ndarray, np.ndarray]:
        """Those that the test is about: without the containing terms, and within any strata."""
        problem, columns = self.problem, list(term.group.columns)
        if self.compositional and problem.has_smooths:
            # Smoothing biases all responses' slopes alike, and their median would keep that bias.
            forms = problem.settings.penalty
            problem = problem.with_penalty(tuple(form for form in forms if not form.is_smooth))
        if term.containing:
            problem = problem.with_zero_columns(term.part, term.containing)
        if scheme is not None and scheme.strata is not None:
            # Differences between groups could give the slope another sign than the test has seen.
            part = problem.rows.parts[term.part]
            matrix = np.array(as_dense(part.matrix))
            matrix[:, columns] = scheme.within(matrix[:, columns].T).T
            changed = problem.with_parts({term.part: replace(part, matrix=matrix)})
            problem = replace(changed, designs=problem.designs)
        fits = self.fits
        if problem is not self.problem:
            fits = list(chain.from_iterable(self.batches.map(fit_batch, problem, "Slopes")))
        slopes, errors, _ = coefficients(fits, term.part, problem.designs[term.part])
        return slopes[:, columns], errors[:, columns]

    def _label(self, hypothesis: Hypothesis) -> tuple[str, str]:
        first, *further = hypothesis.terms
        part = "joint" if further else self.batches.training.part_names[first.part].label
        return part, hypothesis.name

    # By permutation.

    @contextmanager
    def _draws(
        self, posed: Posed, groupings: Sequence[Groups], entropy: int
    ) -> Iterator[tuple[Draws, Iterator[np.ndarray]]]:
        """The draws of a test, and the scores of all responses, batch by batch."""
        test, batches = ScoreTest(posed.problem, posed.hypothesis, groupings), self.batches
        name = "{1} ({0})".format(*self._label(posed.hypothesis))
        depth = len(test.tested) * test.n_layers
        scores = batches.map(_scores, test.null, f"Fitting without {name}", test, depth=depth)
        with progress(None, f"Permuting {name}", " draws", batches.verbose) as advance:
            yield Draws(test, entropy, batches.n_jobs, advance), scores

    def by_permutation(
        self, terms: Any, groupings: Sequence[Groups], budget: int | None, entropy: int
    ) -> pd.DataFrame:
        posed, tests, results = [self.pose(h, groupings) for h in self.hypotheses(terms)], [], []
        short: dict[str, None] = {}
        for each in posed:
            with self._draws(each, groupings, entropy) as (draws, scores):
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
            posed = Posed(hypothesis, self.problem, {}, {})
            posed = self.pose(hypothesis, groupings) if self.compositional else posed
            with self._draws(posed, groupings, entropy) as (draws, scores):
                rows.append(draws.together(scores, n_draws))
            tests.append(draws.test)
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
        if self.problem.has_smooths:
            caption += " They can miss a smooth that is steep enough to separate the outcomes."
        if test == "wald" and _has_likelihood(self.problem):
            caption += (
                " Where Wald's test fails, as for a level of zeros, the likelihood ratio stands."
            )
        return plain_table(self._table(posed, results), caption=caption)

    # The table.

    def _opening(self, tests: str) -> str:
        return f"{tests} against the typical response's slope" if self.compositional else tests

    def _table(self, posed: Sequence[Posed], results: Sequence[np.ndarray]) -> pd.DataFrame:
        """From each hypothesis's statistics, degrees of freedom and p-values."""
        names, part_names = self.batches.responses.names, self.batches.training.part_names
        columns = ["coef", "stderr", "statistic", "df", "pvalue", "pvalue_adjusted"]
        numbers = np.full((len(names), len(posed), len(columns)), np.nan)
        labels, column_of = [self._label(each.hypothesis) for each in posed], {}
        typical: dict[str, dict[str, list[float]]] = {}
        for k, (each, found, (part, name)) in enumerate(zip(posed, results, labels, strict=True)):
            term = each.hypothesis.terms[0]
            numbers[self.batches.chosen, k, 2:] = np.vstack([found, _adjusted(found[2])]).T
            if part != "joint" and term.part in each.shifts:
                typical.setdefault(part, {})[name] = each.shifts[term.part].tolist()
            if part != "joint" and len(term.group.columns) == 1:
                column_of[name] = str(self.problem.designs[term.part].names[term.group.columns[0]])
                slopes, errors = each.slopes[term.part]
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


def _say_that_nothing_is_typical(term: ModelTerm, label: str) -> None:
    message = (
        f"compositional=True takes the typical slope of {term.group.name!r} in the {label} part "
        f"from the responses, but fewer than {_LEAST_COMPOSITION} of them determine theirs."
    )
    if term.part == "mean":
        raise ValueError(f"{message} Leave that term out with terms=.")
    warn(f"{message} That part is tested against zero.", InvalidTestWarning)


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
    """The same. The likelihood ratio stands in where Wald's test fails."""
    template = training.template
    results = np.full((len(hypotheses), 3, len(y)), np.nan)
    for k, fit in enumerate(fit_each(problem, training.checked(problem, y)[0], template._solve)):
        with suppress(*FAILURES):
            if isinstance(fit, Fit):
                results[:, :, k] = list(_wald_rows(fit, template, hypotheses))
    for found, hypothesis in zip(results, hypotheses, strict=True):
        if _has_likelihood(problem) and (is_open := np.isnan(found[0]) & (found[1] > 0)).any():
            found[:, is_open] = _likelihood_ratios(y[is_open], training, problem, [hypothesis])[0]
    return results


def _has_likelihood(problem: Problem) -> bool:
    """Whether a likelihood ratio has its usual law."""
    return (
        problem.clusters is None
        and problem.squared_weights is None
        and not problem.settings.penalty
    )


def _wald_rows(fit: Fit, template: Any, hypotheses: list[Hypothesis]) -> Iterator[tuple]:
    estimability = Estimability.of(fit, template._schema)
    tests = WaldTests(fit.model, fit.estimates, estimability, uncertainty_of(fit, template))
    for hypothesis in hypotheses:
        terms = [term for term in hypothesis.terms if term.part in fit.model.designs]
        yield tests.test(*terms)[0][:3] if terms else (np.nan, 0, np.nan)
