"""The one path from a problem to its maximum, its estimates and its model."""

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ..._input.design import Encoding
from ..._runtime.saved import saved
from .. import tolerances
from ..laws.contract import Law, Predictors, boundaries_between
from ..laws.zeros import ZeroInflated
from ..solve.batches import Data, prepare
from ..solve.inflation import InflationSearch
from ..solve.likelihood import Layout, Likelihood
from ..solve.search import Maximum, Search, settle, tolerance_of
from ..solve.smoothing import with_chosen_strengths
from ..training.problem import Problem, RandomRows, RandomTerms, Start
from .covariance import CHUNK, Units, sandwich
from .estimates import Estimates, estimate
from .model import Model
from .outline import Outline
from .robust import with_robust_errors

# The largest standard error of a precise fit, in standardised units.
_PRECISE = 0.5
# How often a fit may be searched for again, after its smooths have got other strengths.
_MORE_SEARCHES = 2


class OtherDataError(ValueError):
    """Data that should be those of a fit are not."""


def plain_search(problem: Problem, data: Data, objective: type[Likelihood]) -> Search:
    """The search that suits a law, without random effects."""
    search = InflationSearch if isinstance(problem.law, ZeroInflated) else Search
    return search(problem, data, objective)


@dataclass(frozen=True)
class RowScores:
    """What a score test needs of a fit."""

    parts: tuple[str, ...]  # those that the fit has kept
    # Parts by two arrays over the problem's rows: the slope of a row's log-likelihood in the part's
    # predictor, and the information that the model's errors go by.
    by_row: np.ndarray
    totals: np.ndarray  # parts by parts: that information, summed over the rows
    # For each random term, whose effects are then at their modes: its rows, and its variance.
    variances: tuple[tuple[RandomRows, float], ...] = ()

    @classmethod
    def of(cls, likelihood: Likelihood, etas: Iterable[Predictors], n_rows: int) -> "RowScores":
        """From the predictors of each batch."""
        law, parts = likelihood.law.for_errors(likelihood.layout.varying), likelihood.law.parts
        by_row, totals = np.zeros((len(parts), 2, n_rows)), np.zeros((len(parts), len(parts)))
        for batch, eta in zip(likelihood.data.batches, etas, strict=True):
            rows = law.derivatives(batch.y, eta)
            for k, name in enumerate(parts):
                by_row[k, 0, batch.rows] = rows.first.get(name, 0.0)
                by_row[k, 1, batch.rows] = -rows.curvature(name, name)
                totals[k] -= [np.sum(batch.weights * rows.curvature(name, each)) for each in parts]
        return cls(parts, by_row, totals)

    def variance_of(self, part: str, codes: np.ndarray) -> float | None:
        """What the random effects of these groups add to a part; None if it has none."""
        own = [
            variance
            for term, variance in self.variances
            if term.part == part
            and np.array_equal(*(pd.factorize(c)[0] for c in (term.codes, codes)))
        ]
        return sum(own) if own else None


class Fit:
    """A problem at its maximum. The rest is worked out when it is first asked for.

    Where the rows are not independent, a subclass names another objective and model.
    """

    objective: ClassVar[type[Likelihood]] = Likelihood
    model_type: ClassVar[type[Model]] = Model

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.merged = problem.merged()  # the solver's rows refer to this
        self.data = prepare(self.merged)
        law, forced = settle(problem.law, problem.rows, self.data.y)
        if law.parts:
            settled = replace(self.merged, law=law)
            self.maximum = self._search(settled)
            if problem.has_smooths:
                self.maximum = self._with_smoothness(settled, self.maximum)
        else:
            nothing = Likelihood(law, self.data, problem.settings)
            self.maximum = Maximum(nothing, nothing.evaluate(np.empty(0)), [0.0], True)
        # Those that lie between the law that was asked for and the one that was found.
        self.boundaries = [*forced, *(boundaries_between(law, self.maximum.law) or ())]

    def _search(self, problem: Problem) -> Maximum:
        return plain_search(problem, self.data, self.objective).run()

    def _with_smoothness(self, problem: Problem, maximum: Maximum) -> Maximum:
        """Other strengths may favour another law or peak, so a vague fit is searched for again."""
        tol = tolerance_of(problem.settings, self.data)
        chosen = with_chosen_strengths(maximum, tol)
        for _ in range(_MORE_SEARCHES):
            if chosen is maximum or (chosen.law == problem.law and _pins_down(chosen)):
                break
            maximum = self._search(problem.with_penalty(chosen.likelihood.settings.penalty))
            if maximum.law == chosen.law and maximum.value < chosen.value + tolerances.SAME_MAXIMUM:
                break
            chosen = with_chosen_strengths(maximum, tol)
        return chosen if chosen is maximum else chosen.finished()

    def refit(self, problem: Problem) -> Self:
        """Fit a variant of this problem, with another y, other weights or other columns.

        It starts from these estimates, unless either fit is vague: the likelihood may then have
        several peaks, and the result must be that of a fit by itself.
        """
        if self.is_precise:
            again = type(self)(replace(problem, start=self._as_start))
            if again.is_precise:
                return again
        return type(self)(replace(problem, start=None))

    @cached_property
    def is_precise(self) -> bool:
        """Whether the maximum lies inside all boundaries, and pins every parameter down."""
        return not self.boundaries and _pins_down(self.maximum)

    @cached_property
    def _as_start(self) -> Start:
        rows = self.problem.rows
        eta = self.model.fixed_predictors(rows)
        predictors = {name: np.broadcast_to(eta[name], rows.n_rows) for name in rows.parts}
        return Start(predictors, self.model.constants, self.maximum.variances)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.maximum.likelihood.layout, self.problem.rows.parts)

    @cached_property
    def model(self) -> Model:
        limits = {name: at for boundary in self.boundaries for name, at in boundary.limits.items()}
        params = self.units.to_user(self.maximum.params)
        return self.model_type(self.maximum.law, dict(self.problem.designs), params, limits)

    @cached_property
    def estimates(self) -> Estimates:
        maximum, likelihood = self.maximum, self.maximum.likelihood
        estimates = estimate(self.merged, maximum, self.units)
        for_errors = maximum.law.for_bands if self.problem.has_smooths else maximum.law.for_errors
        law = for_errors(likelihood.layout.varying)
        if not self.boundaries and law != maximum.law:
            inverse = likelihood.invert(likelihood.evaluate(maximum.params, law).information)[0]
            estimates.covariances["model"] = sandwich(
                self.units, inverse, maximum.inverses[1], None
            )
        return with_robust_errors(estimates, self.merged, maximum, self.units)

    def row_scores(self) -> RowScores:
        likelihood = self.maximum.likelihood
        if self.merged is not self.problem:
            likelihood = self.objective(likelihood.law, prepare(self.problem), likelihood.settings)
        return RowScores.of(likelihood, likelihood.etas(self.maximum.params), len(self.problem.y))

    @property
    def n_observations(self) -> float:
        """The total weight of the rows, or of the blocks if they are tied in blocks."""
        if (blocks := self.problem.blocks) is None:
            return self.data.total_weight
        return float(self.problem.weights @ (1 / np.bincount(blocks)[blocks]))

    @property
    def free(self) -> dict[str, int]:
        """By part, the parameters that were free to move, whether or not they ended at a limit."""
        law = self.problem.law
        free = {part: int(self.data.bases[part].in_use.sum()) for part in law.parts}
        # A random term counts towards its part, as it means nothing once that part is gone.
        for term in self.problem.rows.random:
            free[term.part] += math.comb(term.width + 1, 2)
        return free | {"constants": law.constants.size}


def _pins_down(maximum: Maximum) -> bool:
    if not maximum.converged:
        return False
    return bool(np.all(sum(inverse.diagonal() for inverse in maximum.inverses) < _PRECISE**2))


@saved("fit_record")
@dataclass(frozen=True)
class Record:
    """What was fitted to what, so that fits can be compared and repeated."""

    law: Law  # as it was asked for
    free: dict[str, int]  # as in `Fit`
    fingerprint: int | None  # of the outcomes and weights; None if a file did not keep it
    weighted: bool
    penalised: bool  # by ridge
    variances: tuple[str, ...] = ()  # the names of any variances of random effects
    random: RandomTerms = ()  # as they were asked for
    outline: Outline | None = None  # None in old files

    @classmethod
    def of(cls, fit: Fit) -> "Record":
        problem = fit.problem
        weighted = bool((problem.weights != 1).any())
        fingerprint = fingerprint_of(problem.y, problem.rows.known, problem.weights)
        # The groupings a:b and b:a are the same.
        variances = tuple(
            f"{part} {effect} | {sorted(term.name.split(':'))}"
            for part, term in problem.random
            for effect in term.effect_names
        )
        penalised = any(not form.is_smooth for form in problem.settings.penalty)
        random = tuple(problem.random)
        law, outline = problem.law, Outline.of(problem)
        return cls(law, fit.free, fingerprint, weighted, penalised, variances, random, outline)


def fingerprint_of(y: np.ndarray, known: Mapping[str, np.ndarray], weights: np.ndarray) -> int:
    """A checksum of outcomes in their order, with their weights and any numbers of trials."""
    weighted = bool((weights != 1).any())
    used = weights > 0 if weighted else slice(None)
    fingerprint = 0
    for vector in y, *known.values(), *[weights] * weighted:
        fingerprint = zlib.crc32((vector[used] + 0.0).data, fingerprint)
    return fingerprint


def column_importances(
    maximum: Maximum, designs: Mapping[str, Encoding], names: Sequence[str]
) -> np.ndarray:
    """By column of X, the root of twice the log-likelihood that a row loses without it.

    The loss is that of the quadratic approximation, with the intercepts fitted again and the
    other coefficients held. It weighs all parts on one scale, and a level that is separated, whose
    coefficient is arbitrary, adds nothing to it.
    """
    layout, params, information = maximum.likelihood.layout, maximum.params, maximum.information
    members: dict[int, list[np.ndarray]] = {}
    for part in layout.parts:
        basis = layout.data.bases[part]
        position_of = np.full(len(basis.scale), -1)
        position_of[basis.columns] = layout.positions[part]
        for group in designs[part].groups(names):
            for source in group.sources:
                members.setdefault(source, []).append(position_of[1:][list(group.columns)])
    intercepts = _intercept_directions(layout)
    pulls = information.dot(intercepts)
    values, vectors = np.linalg.eigh(intercepts.T @ pulls)
    bounded = values > tolerances.NO_CURVATURE
    whitened = pulls @ vectors[:, bounded] / np.sqrt(values[bounded])
    importances, sources = np.zeros(len(names)), list(members)
    step = max(CHUNK // max(layout.size, 1), 1)
    for start in range(0, len(sources), step):
        chunk = sources[start : start + step]
        # The extra last row takes the dropped columns, whose position is -1.
        chosen = np.zeros((layout.size + 1, len(chunk)))
        for k, source in enumerate(chunk):
            chosen[np.concatenate(members[source]), k] = 1
        moves = chosen[:-1] * params[:, None]
        losses = (moves * information.dot(moves)).sum(axis=0) - ((whitened.T @ moves) ** 2).sum(0)
        importances[chunk] = np.sqrt(np.maximum(losses, 0) / layout.data.total_weight)
    return importances


def _intercept_directions(layout: Layout) -> np.ndarray:
    """As columns, the changes that are alike in all rows: of an intercept, or of a constant."""
    with_intercept = [name for name in layout.parts if layout.data.bases[name].has_intercept]
    moved = [layout.positions[name][0] for name in with_intercept]
    constants = layout.positions.get("constants", ())
    moved += [constants] if layout.constants.replace_intercept else list(constants)
    directions = np.zeros((layout.size, len(moved)))
    for k, positions in enumerate(moved):
        directions[positions, k] = 1
    return directions
