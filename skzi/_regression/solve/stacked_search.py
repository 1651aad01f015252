"""`Search` for a stack of responses: the same starts, simpler laws and restarts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import tolerances
from ..laws.contract import Law, Outcomes, at_rows, boundaries_between, simpler_laws
from ..laws.zeros import ZeroInflated
from ..training.problem import Problem, QuadraticForm
from . import inflation
from .batches import Data, prepare
from .inflation import Sides, clear_gain, zero_excess
from .likelihood import Coefficients, Likelihood, Penalty
from .search import SIDE_ITER, Search
from .stacked import Points, StackedLikelihood, climb, newton_steps

# Rows times squared coefficients. In a larger design the arithmetic outweighs Python's share.
_MOST_WORK = 4e6
# A stack with fewer cells would gain less than loading compiled code costs.
_COMPILED_CELLS = 10_000


def can_stack(problem: Problem) -> bool:
    """Whether the rows are independent and their errors the model's, and the design is small."""
    rows, law = problem.rows, problem.law
    if rows.random or problem.blocks is not None or problem.settings.solver == "em":
        return False
    if problem.clusters is not None or problem.squared_weights is not None or problem.has_smooths:
        return False
    if law.constants.names or law.support is not None:  # a law reads a constant as one number
        return False
    widest = max(part.intercept + part.matrix.shape[1] for part in rows.parts.values())
    return rows.n_rows * widest**2 <= _MOST_WORK


def shared_data(problem: Problem) -> Data | None:
    """The problem's rows as one batch, for any response; None unless they make a dense design."""
    n_rows = problem.rows.n_rows
    data = prepare(replace(problem, y=np.zeros(n_rows)))
    if not data.is_dense or not all(len(basis.border) for basis in data.bases.values()):
        return None
    return data.subsample(problem.law, [np.arange(len(each.rows)) for each in data.batches], n_rows)


@dataclass(frozen=True)
class Peaks:
    """Where each response stopped under one law. One that was not fitted has the value -inf."""

    likelihood: Likelihood
    points: Points
    converged: np.ndarray
    may_compile: bool

    def take(self, responses: np.ndarray) -> "Peaks":
        return replace(
            self, points=self.points.take(responses), converged=self.converged[responses]
        )

    @property
    def law(self) -> Law:
        return self.likelihood.law

    @property
    def coefficients(self) -> Coefficients:
        positions = self.likelihood.layout.positions
        return {name: self.points.params[:, where] for name, where in positions.items()}


class StackedSearch:
    """The responses are the rows of `y`, on the rows of `shared_data`. Each fits the same law."""

    def __init__(self, problem: Problem, data: Data, y: np.ndarray) -> None:
        self.law, self.settings, self.data = problem.law, problem.settings, data
        self.alone = Search(problem, data, Likelihood)  # for all that does not depend on y
        self.y, self.everyone = y, np.arange(len(y))
        self.may_compile = y.size >= _COMPILED_CELLS
        self.fresh_start = self._fresh_start()

    def run(self) -> tuple[list[Peaks], np.ndarray]:
        """The candidates, and the number of each response's best.

        That is -1 for a response that did not converge, which needs a `Search` of its own.
        """
        full = self.climb(self.law, self.fresh_start, self.everyone, self.settings.max_iter)
        rivals = [
            self.climb(law, self.fresh_start, self.everyone) for law in simpler_laws(self.law)
        ]
        candidates = [*rivals, full]
        if isinstance(self.law, ZeroInflated):
            candidates = self._under_inflation(rivals, full)
        return candidates, np.where(full.converged, self.best(candidates), -1)

    def climb(
        self, law: Law, start: Coefficients, responses: np.ndarray, max_iter: int = SIDE_ITER
    ) -> Peaks:
        """Fit one law to some of the responses."""
        return self._climb_from_each(law, [start], responses, max_iter)[0]

    def _climb_from_each(
        self, law: Law, starts: list[Coefficients], responses: np.ndarray, max_iter: int = SIDE_ITER
    ) -> list[Peaks]:
        """All starts climb in one stack, so that the slowest steps are paid for only once."""
        likelihood = Likelihood(law, self.data, self.settings)
        size, total = likelihood.layout.size, len(self.everyone)
        found = []
        for start in starts:
            params = np.hstack([start[name] for name in law.parts])
            empty = np.zeros((total, size)), np.zeros((total, size, size))
            points = Points(params, np.full(total, -np.inf), *empty)
            found.append(Peaks(likelihood, points, np.zeros(total, dtype=bool), self.may_compile))
        if not len(responses):
            return found
        y = self.y[np.tile(responses, len(starts))]
        objective = StackedLikelihood(likelihood, y, self.may_compile)
        params = np.vstack([peaks.points.params[responses] for peaks in found])
        points, converged = climb(objective, params, max_iter, self.alone.tol)
        points.value[~np.isfinite(points.value)] = -np.inf
        for peaks, own in zip(found, np.arange(len(params)).reshape(len(starts), -1), strict=True):
            peaks.points.put(responses, points.take(own))
            peaks.converged[responses] = converged[own]
        return found

    def best(self, candidates: list[Peaks]) -> np.ndarray:
        """For each response, the first candidate that no other beats by more than rounding."""
        values = np.array([each.points.value for each in candidates])
        top = values.max(axis=0)
        return (values >= top - self.alone.slack(top)).argmax(axis=0)

    # Starting values.

    def _fresh_start(self) -> Coefficients:
        law, batch = self.law, self.data.batches[0]
        design = StackedLikelihood(Likelihood(law, self.data, self.settings), self.y[:0], False)
        if law.stacked() is not None:
            slopes = self._regress(design, self._guesses(self.y.ravel()).reshape(self.y.shape))
            shifts = law.start(self.y, batch.weights, {"mean": design.predictor("mean", slopes)})
        else:
            slopes = self._regress(design, np.array([self._guesses(y) for y in self.y]))
            pairs = zip(self.y, design.predictor("mean", slopes), strict=True)
            each = [law.start(y, batch.weights, {"mean": eta, **batch.known}) for y, eta in pairs]
            shifts = {name: [one.get(name, 0.0) for one in each] for name in law.parts}
        start = {name: self.level(name, shifts.get(name, 0.0)) for name in law.parts}
        start["mean"] += slopes - self.alone.level("mean", 0.0)
        return start

    def _guesses(self, y: np.ndarray) -> np.ndarray:
        """NaN where the law has none."""
        guesses, kinds = np.full(len(y), np.nan), self.law.kinds(y)
        for kind in range(kinds.max() + 1):
            if (rows := np.flatnonzero(kinds == kind)).size:
                guess = self.law.guess(Outcomes(y[rows]), at_rows(self.data.batches[0].known, rows))
                guesses[rows] = np.nan if guess is None else guess
        return guesses

    def _regress(self, design: StackedLikelihood, targets: np.ndarray) -> np.ndarray:
        """Least squares for the mean part, on the rows that have a target, with a slight ridge."""
        mean, has_target = design.predictors["mean"], ~np.isnan(targets)
        residuals = np.where(has_target, targets - (0.0 if mean.offset is None else mean.offset), 0)
        ridge = Penalty([QuadraticForm("mean", tolerances.START_RIDGE)], design.likelihood.layout)
        totals = has_target @ self.data.weights
        products = design.products("mean", "mean", 1.0 * has_target)
        products += totals[:, None, None] * np.diag(ridge.diagonal[mean.where])
        return newton_steps(products, design.sums("mean", residuals), np.full(len(targets), np.inf))

    def level(self, part: str, values: Any) -> np.ndarray:
        """For each response, coefficients that put a part's predictor near its value."""
        at_zero, at_one = self.alone.level(part, 0.0), self.alone.level(part, 1.0)
        return at_zero + np.outer(np.broadcast_to(values, len(self.everyone)), at_one - at_zero)

    def completed(self, simpler: Peaks, distances: Any) -> Coefficients:
        """A simpler law's coefficients, with each part that it lacks this far towards its limit."""
        start = self.fresh_start | simpler.coefficients
        for boundary in boundaries_between(self.law, simpler.law) or ():
            for part in boundary.limits.keys() & set(self.law.parts):
                start[part] = self.level(part, np.sign(boundary.limits[part]) * distances)
        return start

    # Inflation, as in `InflationSearch`.

    def _under_inflation(self, rivals: list[Peaks], full: Peaks) -> list[Peaks]:
        plain = [each for each in rivals if "zero" not in each.law.parts]
        reduced = [each for each in rivals if "zero" in each.law.parts]
        gain = np.max([each.points.value for each in (*reduced, full)], axis=0)
        gain -= np.max([each.points.value for each in plain], axis=0)
        clear = clear_gain(self.data)
        if not (is_weak := gain < inflation.WEAK_GAIN * clear).any():
            return [*plain, *reduced, full]

        best_plain = self.best(plain)
        log_chances = _chosen(best_plain, [self._log_zero_chances(each) for each in plain])
        excess = zero_excess(log_chances, self.y == 0, self.data.weights)
        lacks_zeros = (gain < clear) & (excess < -inflation.LACK_OF_ZEROS)
        for each in (*reduced, full):
            each.points.value[lacks_zeros] = -np.inf
        is_small = self.data.n_rows * full.likelihood.layout.size**2 <= inflation.RESTART_WORK
        weak = np.flatnonzero(is_weak & ~lacks_zeros)
        if not (self.settings.restarts and is_small and weak.size):
            return [*plain, *reduced, full]

        starts = self._restarts(plain, best_plain, reduced, log_chances, weak)
        inflated = [*reduced, full, *self._climb_from_each(self.law, starts, weak)]
        best = self.best(inflated)
        from_best = _chosen_coefficients(
            np.maximum(best - len(reduced), 0), inflated[len(reduced) :]
        )
        restarted = np.flatnonzero(best > len(reduced))
        again = [self.climb(each.law, from_best, restarted) for each in reduced]
        return [*plain, *reduced, *again, *inflated[len(reduced) :]]

    def _log_zero_chances(self, plain: Peaks) -> np.ndarray:
        zeros = StackedLikelihood(plain.likelihood, np.zeros(self.y.shape), self.may_compile)
        return np.vstack([rows.value for _, rows in zeros.by_block(plain.points.params)])

    def _restarts(
        self,
        plain: list[Peaks],
        best_plain: np.ndarray,
        reduced: list[Peaks],
        log_chances: np.ndarray,
        weak: np.ndarray,
    ) -> list[Coefficients]:
        intercepts = _chosen(best_plain, [each.points.params[:, 0] for each in plain])
        log_mean = np.maximum(intercepts, 0) * self.data.bases["mean"].has_intercept
        bases = [self.completed(each, inflation.PLAIN_DISTANCE + log_mean) for each in plain]
        base = {name: _chosen(best_plain, [each[name] for each in bases]) for name in bases[0]}
        starts = [base | {"zero": self.level("zero", inflation.SMALL_LOGIT)}]
        starts += [self.completed(each, inflation.REDUCED_DISTANCE + log_mean) for each in reduced]
        sides, is_zero = Sides(self.data), self.y == 0
        by_response = [list(sides.starts(log_chances[k], is_zero[k])) for k in weak]
        for zero_parts in zip(*by_response, strict=True):
            zero = base["zero"].copy()
            zero[weak] = zero_parts
            starts.append(base | {"zero": zero})
        return starts


def _chosen(choice: np.ndarray, arrays: list[np.ndarray]) -> np.ndarray:
    """For each response, its entry in the array of its choice."""
    return np.array(arrays)[choice, np.arange(len(choice))]


def _chosen_coefficients(choice: np.ndarray, candidates: list[Peaks]) -> Coefficients:
    by_candidate = [each.coefficients for each in candidates]
    return {name: _chosen(choice, [c[name] for c in by_candidate]) for name in by_candidate[0]}
