"""One run of Newton's method on a likelihood with random effects."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..law import Law
from ..layout import Coefficients
from ..likelihood import Point
from ..newton import Ascent, newton
from .laplace import Integral, with_traces
from .objective import Objective, Spike
from .structure import Structure

# The standard deviation that each term first adds to its predictor, and those of restarts.
FIRST_SPREAD, SMALL_SPREAD, LARGE_SPREAD = 0.6, 0.15, 2.5


@dataclass(frozen=True)
class Climb:
    """Where Newton's method ended for one law."""

    objective: Objective
    ascent: Ascent
    integral: Integral
    spiked: bool = False  # it ran up a spike, and this is its last point before that

    @property
    def law(self) -> Law:
        return self.objective.likelihood.law

    @property
    def params(self) -> np.ndarray:
        return self.ascent.point.params

    @property
    def value(self) -> float:
        return self.ascent.point.value

    @property
    def merit(self) -> float:
        """The value, less what a point on the way up a spike owes to its flat peaks."""
        if not self.spiked:
            return self.value
        variances = self.integral.mode.variances
        return self.value - 1 - float(np.log(np.maximum(variances, 1)).sum()) / 2

    @property
    def coefficients(self) -> Coefficients:
        return self.objective.likelihood.layout.split(self.params)

    def errors(self) -> np.ndarray:
        """Rough standard errors, which are huge along a direction that is not well bounded."""
        values, vectors = np.linalg.eigh(self.ascent.point.information.border)
        return np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-9)))

    def finished(self) -> "Climb":
        """With the entries of Λ that ran to zero set there, and an exact Hessian."""
        objective, params = self.objective, self.params.copy()
        losses = params**2 * np.abs(self.ascent.point.information.diagonal())
        vanished = (losses < 1e-5 * objective.likelihood.data.unit) & (np.abs(params) < 0.03)
        vanished[: objective.n_fixed] = False
        params[vanished], objective.best = 0, self.integral
        integral = objective.integral(params, exact=True) if vanished.any() else None
        if integral is None:
            params, integral = self.params, with_traces(self.integral)
        ascent = replace(self.ascent, point=objective.point(integral, params))
        return replace(self, ascent=ascent, integral=integral)


def climb_from(objective: Objective, params: np.ndarray, max_iter: int, tol: float) -> Climb | None:
    """None if the likelihood cannot be had at the start."""
    try:
        point = objective.evaluate(params)
        if objective.best is None:
            return None
        ascent = _ascend(objective.evaluate, point, max_iter, tol, objective.likelihood.data.unit)
    except Spike:
        if objective.sound is None:
            return None
        ascent = Ascent(objective.point(objective.sound), objective.sound_path, False)
        return Climb(objective, ascent, objective.sound, spiked=True)
    return Climb(objective, ascent, objective.best)


def with_spread(structure: Structure, fixed: np.ndarray, spread: float) -> np.ndarray:
    """Parameters under which each term has independent effects, and adds this spread."""
    widths = np.array([term.width for term in structure.terms for _ in range(term.width)])
    return np.append(fixed, structure.free_entries(np.diag(spread / np.sqrt(widths))))


def with_likely_spread(objective: Objective, fixed: np.ndarray) -> np.ndarray:
    """Parameters with independent effects of about the size that the groups show."""
    structure = objective.structure
    params = with_spread(structure, fixed, FIRST_SPREAD)
    with np.errstate(all="ignore"):
        mode = objective.mode(params, tol=0.05)
    if mode is None:
        return with_spread(structure, fixed, SMALL_SPREAD)
    # One step of MacKay's update: the squared modes over their degrees of freedom.
    effects, root = mode.effects + mode.step, structure.root(params)
    freedom = 1 - mode.variances
    for number, slots in enumerate(structure.slots_of):
        positions = structure.positions(number)
        ratios = (effects[positions] ** 2).sum(0) / np.maximum(freedom[positions].sum(0), 1e-6)
        factors = np.clip(np.sqrt(ratios), 0.2, 5)
        root[:, slots] *= factors
        effects[positions] /= factors
    objective.effects = effects
    return np.append(fixed, structure.free_entries(root))


def _ascend(
    evaluate: Callable[[np.ndarray], Point], point: Point, max_iter: int, tol: float, unit: float
) -> Ascent:
    """Newton's method, started again from any saddle, as a variance of 0 may be one."""
    path: list[float] = []
    while True:
        ascent = newton(evaluate, point, max_iter - len(path), tol)
        path += ascent.path
        higher = None
        if ascent.converged and len(path) < max_iter:
            higher = _off_saddle(evaluate, ascent.point, unit)
        if higher is None:
            return replace(ascent, path=path)
        point = higher


def _off_saddle(evaluate: Callable[[np.ndarray], Point], point: Point, unit: float) -> Point | None:
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(point.information.border)
        return None
    values, vectors = np.linalg.eigh(point.information.border)
    for length in (0.3, -0.3, 0.05, -0.05, 0.005):
        if -values[0] * length**2 > 1e-5 * unit:
            trial = evaluate(point.params + length * vectors[:, 0])
            if trial.value > point.value + 1e-6 * unit:
                return trial
    return None
