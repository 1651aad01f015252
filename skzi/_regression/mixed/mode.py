"""The most likely random effects at given parameters, by a guarded Newton's method."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import tolerances
from ..laws.contract import Derivatives, Outcomes, Predictors
from ..solve.likelihood import Likelihood
from . import compiled
from .precision import Diagonal, Factors, Uncoupled, Unsolved, factorise
from .structure import Structure

MAX_STEPS = 50
# No effect moves its rows' predictor by much more than this in one step, at first.
RADIUS = 2.0


class Joint:
    """The log density of y and the effects v together, at fixed parameters."""

    def __init__(
        self,
        likelihood: Likelihood,
        structure: Structure,
        params: np.ndarray,
        is_uncoupled: bool = False,
    ) -> None:
        self.is_uncoupled = is_uncoupled  # whether `Uncoupled` stands in for the factors
        self.likelihood, self.structure, self.params = likelihood, structure, params
        layout, self.root = likelihood.layout, structure.root(params)
        self.fused = likelihood.law.fused() if structure.parts == ("mean",) else None
        self.fixed = [layout.eta(k, params[: layout.size]) for k in range(len(structure.batches))]
        # Slots by rows, for each batch: what a unit of each effect adds to its predictor.
        self.loadings = [np.dot(self.root.T, slots.covariates) for slots in structure.batches]

    def eta(self, number: int, effects: np.ndarray) -> dict[str, Any]:
        """The predictors of one batch."""
        structure, eta = self.structure, dict(self.fixed[number])
        moves = self.loadings[number] * effects.take(structure.batches[number].effects)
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
        precision, by_batch = structure.pattern.identity(), []
        for number, batch in enumerate(self.likelihood.data.batches):
            slots, loadings = structure.batches[number], self.loadings[number]
            eta = self.eta(number, effects)
            rows = self.derivatives(batch.y, eta)
            by_batch.append((eta, rows))
            value += float(np.sum(batch.weights * rows.value))
            for one, name in enumerate(names):
                if name not in rows.first:
                    continue
                weighted = loadings[one] * batch.weights
                compiled.scatter(gradient, slots.effects[one], weighted * rows.first[name])
                pulls = {each: -weighted * rows.curvature(name, each) for each in structure.parts}
                for other in range(one + 1):
                    values = pulls[names[other]] * loadings[other]
                    compiled.scatter(precision, slots.entries[one, other], values)
        return Guess(self, effects, value, gradient, precision, by_batch)

    def reach(self) -> np.ndarray:
        """For each effect, the typical move of a predictor that a unit of it causes."""
        structure, lengths = self.structure, np.linalg.norm(self.root, axis=0)
        reach = np.empty(structure.pattern.size)
        for number, slots in enumerate(structure.slots_of):
            reach[structure.positions(number)] = lengths[slots]
        return np.maximum(reach, tolerances.LEAST_SPREAD)


@dataclass(frozen=True)
class Guess:
    """The joint density at some effects, with its derivatives in them."""

    joint: Joint
    effects: np.ndarray
    value: float
    gradient: np.ndarray
    precision: np.ndarray
    by_batch: list[tuple[dict[str, Any], Derivatives]]

    @cached_property
    def factors(self) -> Diagonal | Factors | Uncoupled:
        decompose = Uncoupled if self.joint.is_uncoupled else factorise
        return decompose(self.joint.structure.pattern, self.precision)

    @cached_property
    def step(self) -> np.ndarray:
        return self.factors.solve(self.gradient)

    def next_step(self, reach: np.ndarray, tol: float) -> tuple[np.ndarray, bool]:
        """Newton's, and whether H is definite. Dear factors wait until it is shorter than `tol`."""
        structure = self.joint.structure
        if structure.tries_iterating and not self.joint.is_uncoupled:
            rough = Uncoupled(structure.pattern, self.precision)
            try:
                step = rough.solve(self.gradient)
            except Unsolved:
                structure.tries_iterating = False
            else:
                if rough.definite and np.abs(step * reach).max() > tol:
                    return step, True
        return self.step, self.factors.definite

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
        step, definite = guess.next_step(reach, tol)
        longest = np.abs(step * reach).max(initial=0)
        if longest <= tol and definite:
            return guess
        if not definite and 0 < longest < 0.3:
            # Between two peaks the slope is slight, and says only which way to go.
            step = step * (0.3 / longest)
        elif longest > radius:
            # Each effect is limited alone, so that one wild group does not hold back the others.
            limited = np.clip(step, -radius / reach, radius / reach)
            step = limited if limited @ guess.gradient > 0 else step * (radius / longest)
        slope, length = float(step @ guess.gradient), 1.0
        rounding = tolerances.INNER_ROUNDING * (1 + abs(guess.value))
        while True:
            trial = joint.at(guess.effects + length * step)
            enough = guess.value + tolerances.SUFFICIENT_GAIN * length * slope - rounding
            if trial.is_finite and trial.value >= enough:
                break
            length /= 3
            if length < tolerances.SHORTEST_MODE_STEP:
                return guess if guess.factors.definite and slope < 1000 * rounding else None
        radius = 1.5 * radius if length == 1 and longest > radius else RADIUS
        guess = trial
    return None


# A level with only zeros is explained badly if they cost more log-likelihood than this.
_STUCK = 3.0


class SilentLevels:
    """The levels of the mean part's terms in which no row says how large the mean is.

    Under zero inflation a group with only zeros is either ordinary and unlucky, or has a very low
    mean. A search for the mode that starts at 0 finds the first peak, however low it is.
    """

    def __init__(self, mode: Guess) -> None:
        self.mode, structure = mode, mode.joint.structure
        law, batches = mode.joint.likelihood.law, mode.joint.likelihood.data.batches
        # Only each term's first effect counts, which is its intercept if it has one.
        pairs = zip(structure.terms, structure.slots_of, strict=True)
        self.slots = [slots.start for term, slots in pairs if term.part == "mean"]
        speaks = [law.guess(batch.y, batch.known) is not None for batch in batches]
        speaking = self._sums(
            [np.full(len(b.rows), 1.0 * s) for b, s in zip(batches, speaks, strict=True)]
        )
        losses = -self._sums(self._values(mode))
        # By effect, the log-likelihood that a very low mean would gain.
        self.losses = np.where((speaking == 0) & any(speaks), losses, 0.0)

    def _values(self, mode: Guess) -> list[np.ndarray]:
        pairs = zip(mode.joint.likelihood.data.batches, mode.by_batch, strict=True)
        return [batch.weights * rows.value * ("mean" in rows.first) for batch, (_, rows) in pairs]

    def _sums(self, by_batch: list[np.ndarray]) -> np.ndarray:
        sums = np.zeros(len(self.mode.effects))
        for slots, values in zip(self.mode.joint.structure.batches, by_batch, strict=True):
            for slot in self.slots:
                compiled.scatter(sums, slots.effects[slot], values)
        return sums

    def calls_for_more_variance(self) -> bool:
        """Whether some term's silent levels might gain more than its other levels would lose."""
        structure, losses = self.mode.joint.structure, self.losses * (self.losses > _STUCK)
        return any(losses[firsts].sum() > 0.5 * len(firsts) for firsts in structure.firsts)

    def far_start(self, joint: Joint) -> np.ndarray:
        """Effects for other parameters that keep the predictors, but put silent levels far down."""
        batches, before = joint.structure.batches, self.mode.joint
        effects = self.mode.effects * before.reach() / joint.reach()
        sizes = np.maximum(self._sums([np.ones(slots.effects.shape[1]) for slots in batches]), 1)
        levels = self._sums([eta["mean"] for eta, _ in self.mode.by_batch]) / sizes
        loadings = np.zeros(len(effects))
        for slots, values in zip(batches, joint.loadings, strict=True):
            for slot in self.slots:
                compiled.scatter(loadings, slots.effects[slot], values[slot])
        loadings /= sizes
        moved = (self.losses > 0) & (np.abs(loadings) > 0.1) & (levels > -2)
        effects[moved] -= (levels[moved] + 2) / loadings[moved]
        return effects

    def better_effects(self) -> np.ndarray | None:
        """The mode with each level at the weightier of its peaks; None if all are there."""
        mode, joint = self.mode, self.mode.joint
        with np.errstate(all="ignore"):
            other = find_mode(joint.at(self.far_start(joint)), tolerances.PEAK_MODE)
        if other is None:
            return None
        gains = self._weights(other) - self._weights(mode)
        is_other_peak = np.abs(other.effects - mode.effects) > 0.1
        moved = (self.losses > 0) & is_other_peak & (gains > tolerances.PEAK_GAIN)
        return np.where(moved, other.effects, mode.effects) if moved.any() else None

    def _weights(self, mode: Guess) -> np.ndarray:
        """By effect, Laplace's approximation of its own integral, with the others held."""
        curvatures = mode.precision[mode.joint.structure.pattern.diagonal]
        return self._sums(self._values(mode)) - (mode.effects**2 + np.log(curvatures)) / 2
