"""Choosing the strengths of a penalty from the data, by approximate restricted likelihood.

Near a point the log-likelihood is as good as a quadratic. The restricted likelihood of that
quadratic has a closed form, whose maximum needs no pass over the rows. So the strengths are set
there, the coefficients are fitted under them, and the two alternate until neither moves. They end
where the updates of Wood and Fasiolo (2017) do, in fewer passes.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import linalg

from .. import tolerances
from ..training.problem import QuadraticForm
from .bordered import Bordered
from .likelihood import Point
from .newton import newton
from .search import Maximum

_Maximum = TypeVar("_Maximum", bound=Maximum)

_MOST_ROUNDS, _MOST_INNER_STEPS = 60, 60
# From this round on the strengths may be going in circles. They then go only half of the way, and
# stay where they are if the data can hardly tell the difference.
_DAMPED_FROM = 10
# No log strength needs to be further than this from a stiff one. Far beyond, they overflow.
_REACH = 80


class Restricted:
    """The restricted log-likelihood of the quadratic at a point, in the logs of the strengths.

    The quadratic is b' pull - b' information b / 2, in the smooths' penalised coefficients b, with
    all other parameters integrated out. The strengths times the `roughness` make a diagonal P. Up
    to a constant, the restricted log-likelihood is then

        max over b of (quadratic - b' P b / 2) + (log det P - log det(information + P)) / 2.
    """

    def __init__(self, maximum: Maximum) -> None:
        point, penalty = maximum.point, maximum.likelihood.penalty
        self.unit, self.forms = maximum.likelihood.data.unit, list(penalty.smooths)
        self.positions = np.concatenate([positions for positions, _ in penalty.smooths.values()])
        self.roughness = np.concatenate([roughness for _, roughness in penalty.smooths.values()])
        sizes = [len(positions) for positions, _ in penalty.smooths.values()]
        self.members = np.repeat(np.eye(len(sizes)), sizes, axis=1)  # forms by coefficients
        self.present = penalty.of_smooths[self.positions]  # the P of the point
        information, gradient = _of_some(point, self.positions)
        # Under inflation the curvature need not be positive, and only its size is then of use.
        values, vectors = np.linalg.eigh(information - np.diag(self.present))
        self.information = vectors * np.abs(values) @ vectors.T
        self.params = point.params[self.positions]
        self.pull = gradient + self.present * self.params + self.information @ self.params
        # By form, the information on its typical coefficient.
        self.typical = (
            self.members @ self.information.diagonal() / sizes + tolerances.LEAST_CURVATURE
        )
        smoothest = np.array([roughness.min() for _, roughness in penalty.smooths.values()])
        self.stiff = np.log(self.typical / smoothest)  # the log of a strength that damps all bends
        self.roughest = np.array([roughness.max() for _, roughness in penalty.smooths.values()])

    def covariance(self, penalties: np.ndarray) -> tuple[np.ndarray, float]:
        """Under a penalty for each coefficient; and the log determinant of its inverse."""
        root, failed = linalg.lapack.dpotrf(self.information + np.diag(penalties))
        if failed:
            return np.zeros(root.shape), np.inf
        half = linalg.lapack.dtrtri(root)[0]
        return half @ half.T, 2 * float(np.log(root.diagonal()).sum())

    def freedom(self, penalties: np.ndarray) -> np.ndarray:
        """By form, the effective degrees of freedom that such a penalty leaves."""
        return self.members @ (1 - self.covariance(penalties)[0].diagonal() * penalties)

    def penalties(self, logs: np.ndarray) -> np.ndarray:
        return np.exp(logs) @ self.members * self.roughness

    def evaluate(self, logs: np.ndarray) -> Point:
        logs = np.clip(logs, self.stiff - _REACH, self.stiff + _REACH)
        members, penalties = self.members, self.penalties(logs)
        covariance, log_determinant = self.covariance(penalties)
        params, ranks = covariance @ self.pull, members.sum(axis=1)
        # Where a curve can separate the outcomes, nothing else keeps its penalty from vanishing.
        barrier = tolerances.LEAST_PENALTY * self.unit / (np.exp(logs) * self.roughest)
        # The quadratic's value is taken from the present coefficients, to keep its digits.
        step, slope = params - self.params, self.pull - self.information @ self.params
        fit = step @ (slope - self.information @ step / 2) - penalties @ params**2 / 2
        value = fit + (ranks @ logs - log_determinant) / 2 - barrier.sum()
        spent = members @ (penalties * (covariance.diagonal() + params**2)) / 2
        scaled = penalties[:, None] * covariance * penalties
        coupled = members @ (scaled * (covariance / 2 + np.outer(params, params))) @ members.T
        information = np.diag(spent + barrier) - coupled
        return Point(logs, float(value), ranks / 2 - spent + barrier, Bordered.dense(information))

    def best(self, start: np.ndarray | None) -> np.ndarray:
        """The logs of the best strengths near a start, or without one near a flexible curve."""
        if start is None:
            start = (self.stiff + np.log(self.typical / self.roughest)) / 2
        # Beside a straight line the objective is flat, and a search could not tell its way back.
        start = np.minimum(start, self.stiff + 3)
        tol = tolerances.SMOOTHING_GAIN
        return newton(self.evaluate, self.evaluate(start), _MOST_INNER_STEPS, tol).point.params


def _of_some(point: Point, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The information and the gradient in some parameters of the border, as the others follow."""
    information = point.information.border
    gradient = point.gradient[: len(information)]
    if point.information.cheap is not None:
        inverse = point.information.cheap.inverse_for_errors(tolerances.NO_CURVATURE)[0]
        coupling, information = point.information.eliminate(inverse)
        gradient = gradient - point.gradient[len(gradient) :] @ coupling
    others = np.setdiff1d(np.arange(len(gradient)), positions)
    values, vectors = np.linalg.eigh(information[np.ix_(others, others)])
    is_bounded = values > tolerances.FLAT
    half = vectors[:, is_bounded] / np.sqrt(values[is_bounded])
    cross = information[np.ix_(positions, others)] @ half
    return (
        information[np.ix_(positions, positions)] - cross @ cross.T,
        gradient[positions] - cross @ (gradient[others] @ half),
    )


def with_chosen_strengths(maximum: _Maximum, tol: float) -> _Maximum:
    """The maximum of the same law under the strengths that the data choose; or itself if it is."""
    logs, path = None, list(maximum.path)
    for number in range(_MOST_ROUNDS):
        if not maximum.likelihood.penalty.smooths or not np.isfinite(maximum.value):
            return maximum
        restricted, settings = Restricted(maximum), maximum.likelihood.settings
        best = restricted.best(logs)
        freedom = restricted.freedom(restricted.penalties(best))
        change = np.abs(freedom - restricted.freedom(restricted.present))
        if (change < tolerances.SETTLED_FREEDOM * np.maximum(freedom, 1)).all():
            return maximum if logs is None else replace(maximum, path=path)
        if logs is None or number < _DAMPED_FROM:
            logs = best
        elif (
            restricted.evaluate(best).value - restricted.evaluate(logs).value < tolerances.TIED_FIT
        ):
            return replace(maximum, path=path)
        else:
            logs = (logs + best) / 2
        forms = _with_strengths(settings.penalty, restricted, logs, freedom)
        # A single step would save little, and away from a maximum the quadratic can mislead.
        maximum = maximum.under(forms, tol)
        path.append(maximum.value)
    return replace(maximum, path=path, converged=False)


def _with_strengths(
    forms: tuple[QuadraticForm, ...], restricted: Restricted, logs: np.ndarray, freedom: np.ndarray
) -> tuple[QuadraticForm, ...]:
    """A curve that is all but straight becomes a straight line, with an infinite strength."""
    changed = list(forms)
    strengths = np.where(freedom < tolerances.STRAIGHT_FREEDOM, np.inf, np.exp(logs))
    for number, strength, typical in zip(
        restricted.forms, strengths, restricted.typical, strict=True
    ):
        ceiling = tolerances.MOST_PENALTY * max(typical, restricted.unit)
        changed[number] = replace(forms[number], strength=float(strength), ceiling=float(ceiling))
    return tuple(changed)
