"""The objective with the random effects integrated out, and its maximum."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import tolerances
from ..laws.contract import Law
from ..solve.batches import Data
from ..solve.bordered import Bordered, inverse_root
from ..solve.likelihood import Likelihood, Point
from ..solve.newton import newton
from ..solve.search import Maximum
from ..training.problem import QuadraticForm, Settings
from .blocks import MAX_WIDTH, Block, allows_full_quadrature, are_coupled, find_blocks
from .jacobians import Jacobians
from .laplace import Integral, Peak, rough_value, with_traces
from .mode import Guess, Joint, find_mode
from .quadrature import correction, quadrature
from .structure import Structure

# Given y, an effect's variance is normally below its prior 1. Where its peak flattens, the variance
# and Laplace's approximation with it grow without bound, though the true likelihood does not.
SOUND_VARIANCE, SPIKE_VARIANCE = 3.0, 30.0
# With this standard deviation nearly every group lies at an end of its link's range. With this
# standard error, the data do not tell a variance at all.
HUGE_DEVIATION, HUGE_ERROR = 10.0, 5.0


class Spike(Exception):
    """The search is running up a spike of Laplace's approximation."""


class MixedLikelihood(Likelihood):
    """Its parameters are the fixed ones, and then the entries of Λ.

    It remembers its best point, from which it predicts the mode at the next.
    """

    def __init__(self, law: Law, data: Data, settings: Settings, structure: Structure) -> None:
        super().__init__(law, data, settings)
        self.structure, self.jacobians = structure, Jacobians(self.layout, structure)
        self.n_nodes = (settings.n_nodes or 1) if structure.terms else 1
        self.can_spike = self.n_nodes == 1 or not allows_full_quadrature(structure.terms)
        self.is_uncoupled = False  # as in `Joint`
        self.blocks: list[Block] = []  # of the quadrature, found at its first use
        self.effects = np.zeros(structure.pattern.size)  # where the first search starts
        # A step that is shorter than the first, and gains less than the second, is not evaluated.
        self.foretold = tolerances.FORETOLD_STEP, tolerances.TIE
        self.best: Integral | None = None
        self.sound: Integral | None = None  # the best point that is near no spike
        self.sound_path: list[float] = []
        # Crossed groupings make an exact Hessian dear, and the steps do well without it.
        work = self.layout.size * structure.pattern.work()
        self.exact_steps = work < 1_000_000 + 30 * data.n_rows

    def mode(self, params: np.ndarray, tol: float) -> Guess | None:
        if not self.layout.allows(params):
            return None
        joint = Joint(self, self.structure, params, self.is_uncoupled)
        if self.best is None:
            return find_mode(joint.at(self.effects), tol)
        last, predicted = self.best.mode, self.best.effects_at(params)
        guess = joint.at(predicted)
        if np.abs(predicted - last.effects).max(initial=0) > 1 or not guess.is_finite:
            # So long a step may have carried the prediction far astray.
            held = joint.at(last.effects)
            guess = guess if guess.is_finite and guess.value > held.value else held
        return find_mode(guess, tol)

    def integral(
        self, params: np.ndarray, exact: bool, floor: float = -np.inf, tol: float = tolerances.MODE
    ) -> Integral | None:
        """None where the likelihood cannot be had, or is plainly below `floor`."""
        self.settings.progress()
        # A trial step may overflow anywhere, and is then turned down.
        with np.errstate(all="ignore"):
            mode = self.mode(params, tol)
            if mode is None or (self.n_nodes == 1 and rough_value(mode) < floor):
                return None
        return self.integral_about(mode, exact)

    def integral_about(self, mode: Guess, exact: bool) -> Integral | None:
        """Unless `exact`, the Hessian is only good enough to steer by."""
        with np.errstate(all="ignore"):
            if self.n_nodes == 1:
                integral = Peak(mode, self.jacobians, mode.factors).integral()
            else:
                self.blocks = self.blocks or find_blocks(mode)
                integral = quadrature(mode, self.jacobians, self.blocks, self.n_nodes)
            integral = self.with_traces(integral, exact)
            finite = np.isfinite(integral.value + integral.gradient.sum() + integral.hessian.sum())
        return integral if finite else None

    def with_traces(self, integral: Integral, exact: bool) -> Integral:
        """The trace term costs a factorisation for each parameter, and is small for most."""
        every = np.arange(len(integral.gradient))
        if exact:
            return with_traces(integral, every, len(self.structure.free))
        dispersion = self.layout.positions.get("dispersion", every[:0])[:1]
        return with_traces(integral, np.append(dispersion, every[self.layout.size :]), 0)

    def point(self, integral: Integral, params: np.ndarray | None = None) -> Point:
        """The objective where the integral was taken, or by its derivatives at `params`."""
        params = integral.mode.joint.params if params is None else params
        step = params - integral.mode.joint.params
        gradient = integral.gradient + integral.hessian @ step
        value = float(integral.value + (integral.gradient + gradient) @ step / 2)
        return self.penalty.applied_to(
            Point(params, value, gradient, Bordered.dense(-integral.hessian))
        )

    def evaluate(self, params: np.ndarray) -> Point:  # type: ignore[override]
        """The objective with its derivatives; minus infinity if it is below the best so far."""
        floor, tol = -np.inf, tolerances.MODE
        if self.best is not None:
            best, near = self.point(self.best), self.point(self.best, params)
            is_short = np.abs(params - best.params).max() < self.foretold[0]
            if is_short and abs(near.value - best.value) < self.foretold[1]:
                return near
            floor = best.value + self.penalty.value(params)
            if near.value > best.value + 0.1:
                tol = tolerances.EARLY_MODE  # more steps will follow one that gains so much
        integral = self.integral(params, self.exact_steps, floor - 0.1, tol)
        if integral is None:
            return self.nowhere(params)
        if integral.value >= floor - tolerances.SUMMED_ROUNDING * abs(floor):
            self._remember(integral)
        return self.point(integral)

    def nowhere(self, params: np.ndarray) -> Point:
        """A point that every search turns down."""
        return Point(params, -np.inf, np.zeros(len(params)), Bordered.dense(np.eye(len(params))))

    def _remember(self, integral: Integral) -> None:
        self.best = integral
        widest = integral.mode.variances.max(initial=0) if self.can_spike else 0
        if widest > SPIKE_VARIANCE:
            raise Spike
        if widest < SOUND_VARIANCE or self.sound is None:
            self.sound = integral
            self.sound_path.append(self.point(integral).value)


@dataclass(frozen=True)
class MixedMaximum(Maximum):
    """Its `information` is that of the fixed parameters, as the variances follow them."""

    likelihood: MixedLikelihood
    integral: Any = None  # None, with a value of -inf, if there was none even at the start
    spiked: bool = False  # the search ran up a spike, and this is its last point before that
    is_rough: bool = False  # the longest rule of quadrature still differed from the one before

    @property
    def structure(self) -> Structure:
        return self.likelihood.structure

    @property
    def deviations(self) -> np.ndarray:
        """By slot, the standard deviation that its effect adds to a predictor."""
        return np.linalg.norm(self.structure.root(self.variances), axis=1)

    def under(self, forms: tuple[QuadraticForm, ...], tol: float) -> Self:
        likelihood = self.likelihood.with_penalty(forms)
        likelihood.best, likelihood.sound_path = self.integral, []
        point = likelihood.point(self.integral)
        try:
            found = newton(likelihood.evaluate, point, likelihood.settings.max_iter, tol)
        except Spike:
            return replace(self, likelihood=likelihood, point=point, converged=False, spiked=True)
        return replace(self, likelihood=likelihood, integral=likelihood.best, **found._asdict())

    def modes(self) -> np.ndarray:
        """Of the effects. A last step that was only foretold has moved them too far to guess."""
        params, integral = self.point.params, self.integral
        if np.abs(params - integral.mode.joint.params).max() > tolerances.FORETOLD_STEP:
            with np.errstate(all="ignore"):
                guess = Joint(self.likelihood, self.structure, params).at(
                    integral.effects_at(params)
                )
                if (mode := find_mode(guess, tolerances.EARLY_MODE)) is not None:
                    return mode.effects + mode.step
        return integral.effects_at(params)

    @cached_property
    def _rough_factor(self) -> np.ndarray | None:
        """Of the covariance of all parameters, if the likelihood bends upwards nowhere."""
        information = self.point.information.border
        return inverse_root(information + tolerances.NO_CURVATURE * np.eye(len(information)))

    def rough_errors(self) -> np.ndarray:
        """Of all parameters. They are huge along a direction that is not well bounded."""
        if self._rough_factor is not None:
            return np.linalg.norm(self._rough_factor, axis=1)
        values, vectors = np.linalg.eigh(self.point.information.border)
        return np.sqrt(vectors**2 @ (1 / np.maximum(values, tolerances.NO_CURVATURE)))

    @cached_property
    def undetermined(self) -> list[bool]:
        """For each term, whether the likelihood is flat in a variance, or rises for ever."""
        structure, deviations = self.structure, self.deviations
        if (factor := self._rough_factor) is None:
            values, vectors = np.linalg.eigh(self.point.information.border)
            factor = vectors / np.sqrt(np.abs(values) + tolerances.NO_CURVATURE)
        moves = np.einsum("ek,ekd->ed", structure.root(self.variances), structure.root(factor))
        is_vague = np.linalg.norm(moves, axis=1) > HUGE_ERROR * deviations
        is_vague &= deviations > tolerances.SMALL_DEVIATION  # near 0 the curvature says little
        is_vague |= self.is_rough & (deviations > HUGE_DEVIATION)
        return [
            bool(is_vague[slots].any()) or self.has_single_rows(number)
            for number, slots in enumerate(structure.slots_of)
        ]

    @cached_property
    def _by_laplace(self) -> Integral | None:
        """The integral about the same mode by Laplace's rule; None where quadrature is exact."""
        likelihood, mode = self.likelihood, self.integral.mode
        if not likelihood.blocks or not are_coupled(mode, likelihood.blocks):
            return None
        with np.errstate(all="ignore"):
            return Peak(mode, likelihood.jacobians, mode.factors).integral()

    @cached_property
    def inexact_correction(self) -> float:
        """How many standard errors quadrature moved the estimates; 0 where it is exact."""
        if (laplace := self._by_laplace) is None:
            return 0.0
        return float(np.linalg.norm((laplace.gradient - self.integral.gradient) @ self.factor))

    def rough_value(self, params: np.ndarray) -> float:
        """The value of `rough_point`, at a small share of its cost."""
        likelihood = self.likelihood
        with np.errstate(all="ignore"):
            if (mode := likelihood.mode(params, tolerances.EARLY_MODE)) is None:
                return -np.inf
            added = correction(mode, likelihood.blocks, likelihood.n_nodes)
            return rough_value(mode) + added - likelihood.penalty.value(params)

    def rough_point(self, params: np.ndarray) -> Point | None:
        """The objective some standard errors away, as well as a profile needs it."""
        likelihood, laplace = self.likelihood, self._by_laplace
        # Blocks that bear on each other are held at the mode, so its error counts in each of them.
        tol = tolerances.PROFILE_MODE if laplace is None else tolerances.EARLY_MODE
        integral = None
        if laplace is not None and len(likelihood.blocks) > MAX_WIDTH:
            integral = self._with_straight_correction(laplace, params, tol)
        integral = integral or likelihood.integral(params, likelihood.exact_steps, tol=tol)
        return None if integral is None else likelihood.point(integral)

    def _with_straight_correction(
        self, laplace: Integral, params: np.ndarray, tol: float
    ) -> Integral | None:
        """Quadrature in many blocks, without their dear derivatives; None if those matter.

        They do not if what quadrature adds to Laplace's rule has kept the slopes that it has here.
        """
        likelihood = copy(self.likelihood)
        n_nodes, likelihood.n_nodes = likelihood.n_nodes, 1
        if (integral := likelihood.integral(params, likelihood.exact_steps, tol=tol)) is None:
            return None
        with np.errstate(all="ignore"):
            added = correction(integral.mode, likelihood.blocks, n_nodes)
        slopes = self.integral.gradient - laplace.gradient
        straight = self.integral.value - laplace.value + slopes @ (params - self.point.params)
        if not abs(added - straight) < tolerances.LAPLACE_GAP:
            return None
        return replace(integral, value=integral.value + added, gradient=integral.gradient + slopes)

    def has_single_rows(self, number: int) -> bool:
        """Whether a term's levels have one observation each, and the law's variance is no guide."""
        term, data = self.structure.terms[number], self.likelihood.data
        sizes, has_trials = np.zeros(term.n_levels), True
        for batch, (_, rows) in zip(data.batches, self.integral.mode.by_batch, strict=True):
            if term.part in rows.first:
                sizes += np.bincount(term.codes[batch.rows], batch.weights, term.n_levels)
        if "trials" in data.batches[0].known:
            has_trials = any((batch.known["trials"] > 1).any() for batch in data.batches)
        # Counts without a dispersion show an effect by varying more than they should.
        law = self.law
        is_count = law.is_discrete and law.support is None and has_trials
        shows = term.part == "mean" and is_count and "dispersion" not in law.parts
        return bool(sizes.max() <= 1) and not shows

    def finished(self) -> "MixedMaximum":
        """With the entries of Λ that ran to zero set there, and an exact Hessian."""
        likelihood, params = self.likelihood, self.point.params.copy()
        losses = params**2 * np.abs(self.point.information.diagonal())
        vanished = losses < tolerances.MIXED_TIE * likelihood.data.unit
        vanished &= np.abs(params) < tolerances.VANISHED_ENTRY
        vanished[: likelihood.layout.size] = False
        params[vanished], likelihood.best = 0, self.integral
        integral = likelihood.integral(params, exact=True) if vanished.any() else None
        if integral is None:
            params, integral = self.point.params, likelihood.with_traces(self.integral, exact=True)
        return replace(self, point=likelihood.point(integral, params), integral=integral)

    @cached_property
    def _elimination(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Eliminate the variances from the information.

        Returns what is left; minus the derivatives of the variances in the fixed parameters; and
        a factor of the variances' covariance, with the fixed parameters held.
        """
        information, size = self.point.information.border, self.likelihood.layout.size
        if self.spiked:
            # Near a spike the curvature may have either sign, and only its size says something.
            values, vectors = np.linalg.eigh(information)
            information = vectors * np.abs(values) @ vectors.T
        values, vectors = np.linalg.eigh(information[size:, size:])
        least = tolerances.FREE_TURN * self.likelihood.data.unit
        bounded = values > least + tolerances.FREE_TURN_SHARE * values.max(initial=0)
        factor = vectors[:, bounded] / np.sqrt(values[bounded])
        coupling = factor @ (factor.T @ information[size:, :size])
        return information[:size, :size] - information[:size, size:] @ coupling, coupling, factor

    @property
    def information(self) -> Bordered:
        return Bordered.dense(self._elimination[0])

    @cached_property
    def factor(self) -> np.ndarray:
        """A factor of the covariance of all parameters, along the bounded directions."""
        fixed, (_, coupling, of_variances) = self.inverses[0].factor, self._elimination
        corner = np.zeros((len(fixed), of_variances.shape[1]))
        return np.block([[fixed, corner], [-coupling @ fixed, of_variances]])

    @cached_property
    def roots(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each term its block of Λ in the units of X, and by entry its row of a `factor`."""
        structure = self.structure
        root = structure.to_user @ structure.root(self.point.params)
        factor = np.tensordot(structure.to_user, structure.root(self.factor), axes=1)
        return [(root[slots, slots], factor[slots, slots]) for slots in structure.slots_of]
