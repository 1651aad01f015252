"""The objective of a law with random effects, in the form that Newton's method takes."""

from collections.abc import Callable

import numpy as np

from ..bordered import Bordered
from ..likelihood import Likelihood, Point
from .jacobian import Jacobians
from .laplace import Integral, laplace, rough_value
from .mode import Guess, Joint, find_mode
from .quadrature import refine
from .structure import Structure

# How far a predictor may lie from the mode. The results' errors are about the square of this.
MODE_TOL, ROUGH_MODE_TOL = 1e-6, 1e-4
SHORT_STEP = 3e-5
# Given y, an effect's variance is normally below its prior 1. Where its peak flattens, the variance
# and Laplace's approximation with it grow without bound, though the true likelihood does not.
SOUND_VARIANCE, SPIKE_VARIANCE = 3.0, 30.0


class Spike(Exception):
    """The search is running up a spike of Laplace's approximation."""


def dense(matrix: np.ndarray) -> Bordered:
    return Bordered(matrix, np.empty((0, len(matrix))), None)


class Objective:
    """The penalised log-likelihood in the fixed parameters, followed by the variance parameters.

    It remembers its best point, from which it predicts the mode at the next.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        structure: Structure,
        n_nodes: int = 1,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        self.likelihood, self.structure, self.tick = likelihood, structure, tick
        self.n_nodes = n_nodes if structure.terms else 1
        self.jacobians = Jacobians(likelihood.layout, structure)
        self.n_fixed = likelihood.layout.size
        self.ridge = np.append(likelihood.ridge, np.zeros(len(structure.free)))
        self.effects = np.zeros(structure.pattern.size)  # where the first search starts
        self.best: Integral | None = None
        self.sound: Integral | None = None  # the best point that is near no spike
        self.sound_path: list[float] = []
        # Crossed groupings make an exact Hessian dear, and the steps do well without it.
        work = self.n_fixed * structure.pattern.work()
        self.exact_steps = work < 1e6 + 30 * likelihood.data.n_rows

    def mode(self, params: np.ndarray, tol: float = MODE_TOL) -> Guess | None:
        cutpoints = self.likelihood.layout.positions.get("cutpoints")
        if cutpoints is not None and (np.diff(params[cutpoints]) <= 0).any():
            return None
        joint = Joint(self.likelihood, self.structure, params)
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
        self, params: np.ndarray, exact: bool, floor: float = -np.inf, tol: float | None = None
    ) -> Integral | None:
        """None where the likelihood cannot be had, or is plainly below `floor`."""
        self.tick()
        # A trial step may overflow anywhere, and is then turned down.
        with np.errstate(all="ignore"):
            mode = self.mode(params) if tol is None else self.mode(params, tol)
            if mode is None or (self.n_nodes == 1 and rough_value(mode) < floor):
                return None
            integral = laplace(mode, self.jacobians, exact and self.n_nodes == 1)
            if self.n_nodes > 1:
                integral = refine(integral, self.jacobians, self.n_nodes)
            finite = np.isfinite(integral.value + integral.gradient.sum() + integral.hessian.sum())
        return integral if finite else None

    def point(self, integral: Integral, params: np.ndarray | None = None) -> Point:
        """The objective where the integral was taken, or by its derivatives at `params`."""
        params = integral.mode.joint.params if params is None else params
        step = params - integral.mode.joint.params
        gradient = integral.gradient + integral.hessian @ step
        value = integral.value + (integral.gradient + gradient) @ step / 2 - self.penalty(params)
        information = dense(np.diag(self.ridge) - integral.hessian)
        return Point(params, float(value), gradient - self.ridge * params, information)

    def penalty(self, params: np.ndarray) -> float:
        return self.likelihood.penalty(params[: self.n_fixed])

    def evaluate(self, params: np.ndarray) -> Point:
        """The objective with its derivatives; minus infinity if it is below the best so far."""
        floor, tol = -np.inf, None
        if self.best is not None:
            best, near = self.point(self.best), self.point(self.best, params)
            # The last step of a search is so short that the derivatives foretell its result.
            if (
                np.abs(params - best.params).max() < SHORT_STEP
                and abs(near.value - best.value) < 1e-6
            ):
                return near
            floor = best.value + self.penalty(params)
            if near.value > best.value + 0.1:
                tol = ROUGH_MODE_TOL  # more steps will follow one that gains so much
        integral = self.integral(params, self.exact_steps, floor - 0.1, tol)
        if integral is None:
            return Point(params, -np.inf, np.zeros(len(params)), dense(np.eye(len(params))))
        if integral.value >= floor - 1e-13 * abs(floor):
            self._remember(integral)
        return self.point(integral)

    def _remember(self, integral: Integral) -> None:
        self.best = integral
        widest = integral.mode.variances.max(initial=0) if self.n_nodes == 1 else 0
        if widest > SPIKE_VARIANCE:
            raise Spike
        if widest < SOUND_VARIANCE or self.sound is None:
            self.sound = integral
            self.sound_path.append(self.point(integral).value)
