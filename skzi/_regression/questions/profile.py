"""Profile likelihoods of a separated fit, where the delta method says nothing.

At the maximum the separated rows lie so far out that no derivative points back. Every search
therefore starts *nearby*: where those rows are pulled in, as by one event in each empty level.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..fitted.model import Model
from ..mixed.likelihood import MixedLikelihood
from ..mixed.model import MixedModel
from ..mixed.structure import Structure
from ..solve.batches import Data
from ..solve.bordered import Bordered, DiagonalBlocks, Inverse, Tridiagonal
from ..solve.likelihood import Likelihood, Point
from ..training.problem import Settings
from .remnant import Remnant

# From a model to some values, and to their gradients in its parameters, one in each row.
Function = Callable[[Model], tuple[np.ndarray, np.ndarray]]

_MAX_STEPS, _MAX_TRIALS = 80, 25
# One limit or test takes about 20 evaluations. With hardly any events it may never end.
_MAX_EVALUATIONS = 400
# The longest step in a standardised coefficient, and in a standard deviation of random effects.
_RADIUS, _SPREAD_RADIUS = 5.0, 0.5
# A variance of 0 is a saddle, so a search starts with at least this standard deviation.
_LEAST_SPREAD = 0.05
# A likelihood that has stopped falling this many standard errors away bounds nothing.
_FAR = 6.0


class _Held(NamedTuple):
    """A maximum under constraints."""

    params: np.ndarray
    value: float
    slopes: np.ndarray  # of the value, in the targets of the constraints


class Profile:
    """The log-likelihood of a `Remnant`, as a function of the solver's parameters."""

    def __init__(self, remnant: Remnant, model: Model, objective: type[Likelihood]) -> None:
        self.remnant, self.model = remnant, model
        data = Data(remnant.batches, remnant.bases, remnant.n_levels)
        settings = Settings(n_nodes=remnant.n_nodes)
        if remnant.random:
            structure = Structure(remnant.random, data, remnant.effects_to_user)
            self.likelihood: Likelihood = MixedLikelihood(model.law, data, settings, structure)
        else:
            self.likelihood = objective(model.law, data, settings)
        self.layout, self.evaluations_left = self.likelihood.layout, _MAX_EVALUATIONS
        self.top = self._of_kept_rows(remnant.params)
        self.rest = remnant.information and _left_out(remnant.information, self.top.information)

    # The objective.

    def _of_kept_rows(self, params: np.ndarray) -> Point:
        likelihood = self.likelihood
        if not isinstance(likelihood, MixedLikelihood):
            with np.errstate(all="ignore"):
                return likelihood.evaluate(params)
        if (integral := likelihood.integral(params, exact=True)) is None:
            return likelihood.nowhere(params)
        likelihood.best = integral  # where the next search for the effects starts
        return likelihood.point(integral)

    def evaluate(self, params: np.ndarray) -> Point:
        """The log-likelihood of all the rows, less its maximum."""
        point = self._of_kept_rows(params)
        self.evaluations_left -= 1
        if self.rest is None:
            return point._replace(value=point.value - self.top.value)
        step = params - self.top.params
        pull = self.rest.dot(step)
        value = point.value - self.top.value - (self.top.gradient + pull / 2) @ step
        if value > tolerances.ABOVE_MAXIMUM:
            value = -np.inf  # so far out, the rows that were kept no longer stand for the others
        gradient = point.gradient - self.top.gradient - pull
        return Point(params, value, gradient, _sum(point.information, self.rest, 1))

    def _pulled_in(self, params: np.ndarray, is_exact: bool = False) -> Point:
        """`evaluate`, less the distance from 0 of the predictors that run away.

        Unless `is_exact`, the distance gets more curvature than it has, so that no step overshoots.
        """
        point, layout = self.evaluate(params), self.layout
        value, bends = point.value, layout.zeros()
        for number, batch in enumerate(layout.data.batches):
            eta = layout.eta(number, params[: layout.size])
            for part, shares in self.remnant.shares.items():
                distances = np.hypot(1, eta[part])
                forces = shares[batch.rows] / distances
                value -= forces @ np.broadcast_to(distances**2, len(forces))
                layout.add_sums(point.gradient[: layout.size], number, {part: -forces * eta[part]})
                curvatures = forces / distances**2 if is_exact else forces
                layout.add_products(bends, number, {(part, part): curvatures})
        if self.remnant.random:
            dense = np.zeros_like(point.information.border)
            dense[: layout.size, : layout.size] = bends.dot(np.eye(layout.size))
            bends = Bordered.dense(dense)
        return Point(params, value, point.gradient, _sum(point.information, bends, 1))

    # Between the solver's parameters and the model's.

    def model_at(self, params: np.ndarray) -> Model:
        model = replace(self.model, params=self.remnant.units.to_user(params[: self.layout.size]))
        if not isinstance(model, MixedModel):
            return model
        pairs = zip(model.random, self._roots(params), strict=True)
        return replace(model, random=tuple(replace(term, root=root) for term, root in pairs))

    def _roots(self, params: np.ndarray) -> list[np.ndarray]:
        if not isinstance(self.likelihood, MixedLikelihood):
            return []
        structure = self.likelihood.structure
        root = np.tensordot(structure.to_user, structure.root(params), axes=1)
        return [root[slots, slots] for slots in structure.slots_of]

    def _normals(self, gradients: np.ndarray) -> np.ndarray:
        """Gradients in the model's parameters, one in each row, as columns in the solver's."""
        units, n_variances = self.remnant.units, len(self.top.params) - self.layout.size
        of_variances = np.zeros((n_variances, len(gradients)))
        if gradients.shape[1] > units.size:
            roots = [root.reshape(-1, n_variances) for root in self._roots(np.eye(n_variances))]
            of_variances = (gradients[:, units.size :] @ np.vstack(roots)).T
        return np.vstack([units.from_user(gradients[:, : units.size]), of_variances])

    # The point nearby.

    @cached_property
    def _near(self) -> tuple[np.ndarray, Inverse]:
        self.evaluations_left = _MAX_EVALUATIONS
        found = self._maximise(self._pulled_in, self.top.params)
        params = self.top.params if found is None else found.params
        return params, _positive_inverse(self._pulled_in(params, is_exact=True).information)

    @cached_property
    def near_model(self) -> Model:
        return self.model_at(self._near[0])

    def near_errors(self, gradients: np.ndarray) -> np.ndarray:
        """The standard errors, at `near_model`, of quantities with these gradients there."""
        normals = self._normals(gradients)
        return np.sqrt(np.abs(np.einsum("ij,ij->j", normals, self._near[1].dot(normals))))

    # Tests and intervals.

    def loss(self, function: Function) -> float:
        """How far the log-likelihood falls with all the values held at 0; NaN if not found."""
        scale = self.near_errors(function(self.near_model)[1])
        self.evaluations_left = _MAX_EVALUATIONS
        held = self._hold(function, np.zeros(len(scale)), scale, self._near[0])
        return np.nan if held is None else max(-held.value, 0.0)

    def limit(self, function: Function, estimate: float, side: int, loss: float) -> float:
        """Where one value costs this `loss`, below (`side` -1) or above (1) its estimate.

        It is infinite if no value costs that much, and NaN if the search fails.
        """
        (centre,), gradient = function(self.near_model)
        (scale,), start = self.near_errors(gradient), self._near[0]
        # Places are counted from the centre towards `side`, in standard errors.
        inside, outside = side * (estimate - centre) / scale, np.inf
        if inside > _FAR:
            return side * np.inf  # the estimate itself has run that way
        place, failures = max(inside, -1.0) + np.sqrt(2 * loss), 0
        self.evaluations_left = _MAX_EVALUATIONS
        for _ in range(_MAX_TRIALS):
            held = self._hold(function, centre + side * scale * place, scale, start)
            step = np.nan
            if held is None:
                # The value may lie beyond all that the model can give.
                outside, failures = place, failures + 1
                if failures > 4 or self.evaluations_left <= 0:
                    break
            else:
                lost, slope, start = max(-held.value, 0.0), -side * held.slopes[0], held.params
                inside, outside = (place, outside) if lost < loss else (inside, place)
                is_level = slope * place < tolerances.ROUGH_PROFILE_GAIN
                if place > _FAR and is_level and outside == np.inf:
                    return side * np.inf
                if slope > 0 and lost > 0:
                    step = 2 * (np.sqrt(loss * lost) - lost) / slope  # Newton's, on the root
                if abs(step) < tolerances.PROFILE_STEP:
                    return centre + side * scale * (place + step)
            reach = max(abs(place), 2.0)
            place += np.clip(step, -reach, reach)
            if not inside < place < outside:
                middle = max((inside + outside) / 2, outside - reach)
                place = inside + reach if outside == np.inf else middle
        return np.nan

    def _hold(
        self, function: Function, target: np.ndarray, scale: np.ndarray, start: np.ndarray
    ) -> _Held | None:
        """The maximum with the values at their targets. Its slopes are for one unit of `scale`."""

        def constraints(params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            with np.errstate(all="ignore"):
                values, gradients = function(self.model_at(params))
                return (values - target) / scale, self._normals(gradients) / scale

        if isinstance(self.likelihood, MixedLikelihood):
            structure = self.likelihood.structure
            least = structure.with_spread(np.zeros(self.layout.size), _LEAST_SPREAD)
            start = np.where(np.abs(start) < least, least, start)
        return self._maximise(self.evaluate, start, constraints)

    def _maximise(
        self,
        evaluate: Callable[[np.ndarray], Point],
        start: np.ndarray,
        constraints: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None,
    ) -> _Held | None:
        """Sequential quadratic programming; `constraints` gives their gaps and their gradients."""
        constraints = constraints or (lambda params: (np.empty(0), np.empty((len(params), 0))))
        point, (gaps, normals) = evaluate(start), constraints(start)
        held, left, last_gain = None, np.inf, np.inf
        for _ in range(_MAX_STEPS):
            if not np.isfinite(point.value + gaps.sum() + normals.sum()):
                return None
            inverse = _positive_inverse(point.information)
            free, across = inverse.dot(point.gradient), inverse.dot(normals)
            try:
                holding, closing = np.linalg.solve(
                    normals.T @ across, np.column_stack([normals.T @ free, gaps])
                ).T
            except np.linalg.LinAlgError:
                return None
            along, slopes = free - across @ holding, holding + closing
            gain = point.gradient @ along
            held = _Held(point.params, point.value + gain / 2 - slopes @ gaps, slopes)
            left = max(abs(gain), gaps @ gaps)
            if left < tolerances.PROFILE_GAIN:
                return held
            if self.evaluations_left <= 0:
                break
            # Rows that are free to run away again gain a fixed share in each of Newton's steps.
            is_slow = gain > last_gain / 10 and gaps @ gaps < gain
            prices, last_gain = 2 * np.abs(slopes) + 1, gain
            merit = point.value - prices @ np.abs(gaps)
            for length in [4.0] * bool(is_slow) + [3.0**-k for k in range(10)]:
                params = point.params + self._cut(along, length)
                params -= self._cut(across @ closing, min(length, 1))
                new_gaps, new_normals = constraints(params)
                if length >= 1 and gaps @ gaps < new_gaps @ new_gaps < 1:
                    # A curved constraint is left by a step along it, and one more returns to it.
                    params -= self._cut(across @ np.linalg.solve(normals.T @ across, new_gaps), 1)
                    new_gaps, new_normals = constraints(params)
                trial = evaluate(params)
                if trial.value - prices @ np.abs(new_gaps) > merit:
                    point, gaps, normals = trial, new_gaps, new_normals
                    break
            else:
                break
        return held if left < tolerances.ROUGH_PROFILE_GAIN else None

    def _cut(self, step: np.ndarray, length: float) -> np.ndarray:
        """A multiple of a step, within the radius, or that multiple of it if it is below 1."""
        radii = np.where(np.arange(len(step)) < self.layout.size, _RADIUS, _SPREAD_RADIUS)
        longest = np.abs(step / radii).max(initial=tolerances.NEARLY_NOTHING)
        return step * min(length, min(length, 1) / longest)


def _sum(one: Bordered, other: Bordered, sign: int) -> Bordered:
    """One matrix plus or minus another of the same form."""
    cheap = one.cheap
    if isinstance(cheap, DiagonalBlocks) and isinstance(other.cheap, DiagonalBlocks):
        cheap = DiagonalBlocks(cheap.blocks + sign * other.cheap.blocks)
    elif isinstance(cheap, Tridiagonal) and isinstance(other.cheap, Tridiagonal):
        cheap = Tridiagonal(cheap.bands + sign * other.cheap.bands)
    return Bordered(one.border + sign * other.border, one.cross + sign * other.cross, cheap)


def _left_out(whole: Bordered, kept: Bordered) -> Bordered:
    """The information of the rows that were not kept.

    With random effects or thinned rows a plain difference can be negative in some direction, along
    which a quadratic would rise for ever. It is taken as 0 there.
    """
    rest = _sum(whole, kept, -1)
    if rest.cheap is not None:
        return rest
    whitening = _positive_inverse(Bordered.dense(whole.border.copy())).factor
    values, vectors = np.linalg.eigh(whitening.T @ rest.border @ whitening)
    axes = np.linalg.solve(whitening.T, vectors)
    return Bordered.dense(rest.border - axes * np.minimum(values, 0) @ axes.T)


def _positive_inverse(information: Bordered) -> Inverse:
    """The inverse, with every curvature taken as positive. It changes `information` slightly."""
    information.add_to_diagonal(np.full(len(information.diagonal()), tolerances.PROFILE_RIDGE))
    cheap, coupling, schur = None, information.cross, information.border
    if information.cheap is not None:
        cheap = information.cheap.inverse_for_step(np.zeros(len(coupling)), _RADIUS)
        coupling, schur = information.eliminate(cheap)
    values, vectors = np.linalg.eigh(schur)
    floor = tolerances.PROFILE_RIDGE + tolerances.ROUNDING * values.max(initial=0)
    factor = vectors / np.sqrt(np.maximum(np.abs(values), floor))
    return Inverse(np.vstack([factor, -coupling @ factor]), cheap, len(schur))
