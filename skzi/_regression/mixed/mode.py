"""The most likely random effects at given parameters, by a guarded Newton's method."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..law import Derivatives, Outcomes, Predictors
from ..likelihood import Likelihood
from . import compiled
from .precision import Diagonal, Factors, factorise
from .structure import Structure

MAX_STEPS = 50
# No effect moves its rows' predictor by much more than this in one step, at first.
RADIUS = 2.0


class Joint:
    """The log density of y and the effects v together, at fixed parameters."""

    def __init__(self, likelihood: Likelihood, structure: Structure, params: np.ndarray) -> None:
        self.likelihood, self.structure, self.params = likelihood, structure, params
        layout, self.root = likelihood.layout, structure.root(params)
        self.fused = likelihood.law.fused() if structure.parts == ("mean",) else None
        self.fixed = [layout.eta(k, params[: layout.size]) for k in range(len(structure.blocks))]
        # Slots by rows, for each block: what a unit of each effect adds to its predictor.
        self.loadings = [np.dot(self.root.T, slots.covariates) for slots in structure.blocks]

    def eta(self, number: int, effects: np.ndarray) -> dict[str, Any]:
        """The predictors of one block."""
        structure, eta = self.structure, dict(self.fixed[number])
        moves = self.loadings[number] * effects.take(structure.blocks[number].effects)
        for part, move in zip(structure.part_of, moves, strict=True):
            eta[structure.parts[part]] = eta[structure.parts[part]] + move
        return eta

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        """At least those in the predictors that have random effects."""
        if self.fused is not None and self.fused.suits(y, eta):
            return self.fused.along_mean(y, eta)
        return self.likelihood.law.derivatives(y, eta)

    def at(self, effects: np.ndarray) -> "Guess":
        structure = self.structure
        names = [structure.parts[part] for part in structure.part_of]
        value, gradient = -float(effects @ effects) / 2, -effects
        precision, by_block = structure.pattern.identity(), []
        for number, block in enumerate(self.likelihood.data.blocks):
            slots, loadings = structure.blocks[number], self.loadings[number]
            eta = self.eta(number, effects)
            rows = self.derivatives(block.y, eta)
            by_block.append((eta, rows))
            value += float(np.sum(block.weights * rows.value))
            for one, name in enumerate(names):
                if name not in rows.first:
                    continue
                weighted = loadings[one] * block.weights
                compiled.scatter(gradient, slots.effects[one], weighted * rows.first[name])
                for other in range(one + 1):
                    curvature = rows.curvature(name, names[other]) * loadings[other]
                    compiled.scatter(precision, slots.entries[one, other], -weighted * curvature)
        return Guess(self, effects, value, gradient, precision, by_block)

    def reach(self) -> np.ndarray:
        """For each effect, the typical move of a predictor that a unit of it causes."""
        structure, lengths = self.structure, np.linalg.norm(self.root, axis=0)
        reach = np.empty(structure.pattern.size)
        for number, slots in enumerate(structure.slots_of):
            reach[structure.positions(number)] = lengths[slots]
        return np.maximum(reach, 1e-12)


@dataclass(frozen=True)
class Guess:
    """The joint density at some effects, with its derivatives in them."""

    joint: Joint
    effects: np.ndarray
    value: float
    gradient: np.ndarray
    precision: np.ndarray
    by_block: list[tuple[dict[str, Any], Derivatives]]

    @cached_property
    def factors(self) -> Diagonal | Factors:
        return factorise(self.joint.structure.pattern, self.precision)

    @cached_property
    def step(self) -> np.ndarray:
        return self.factors.solve(self.gradient)

    @property
    def variances(self) -> np.ndarray:
        """Of each effect given y, if this is the mode."""
        return self.factors.inverse[self.joint.structure.pattern.diagonal]

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.precision.sum()))


def find_mode(guess: Guess, tol: float) -> Guess | None:
    """Climb until no predictor would move by more than `tol`; None if there is no proper peak."""
    if not guess.is_finite:
        return None
    joint, reach, radius = guess.joint, guess.joint.reach(), RADIUS
    for _ in range(MAX_STEPS):
        step = guess.step
        longest = np.abs(step * reach).max(initial=0)
        if longest <= tol and guess.factors.definite:
            return guess
        if not guess.factors.definite and 0 < longest < 0.3:
            # Between two peaks the slope is slight, and says only which way to go.
            step = step * (0.3 / longest)
        elif longest > radius:
            # Each effect is limited alone, so that one wild group does not hold back the others.
            limited = np.clip(step, -radius / reach, radius / reach)
            step = limited if limited @ guess.gradient > 0 else step * (radius / longest)
        slope, length = float(step @ guess.gradient), 1.0
        rounding = 1e-12 * (1 + abs(guess.value))
        while True:
            trial = joint.at(guess.effects + length * step)
            if trial.is_finite and trial.value >= guess.value + 1e-4 * length * slope - rounding:
                break
            length /= 3
            if length < 1e-6:
                return guess if guess.factors.definite and slope < 1e3 * rounding else None
        radius = 1.5 * radius if length == 1 and longest > radius else RADIUS
        guess = trial
    return None
