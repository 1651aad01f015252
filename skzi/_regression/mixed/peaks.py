"""Groups whose effect has two likely values.

Under zero inflation a group with only zeros is either ordinary and unlucky, or has a very low
mean. A search for the mode that starts at 0 finds the first peak, however low it is.
"""

import numpy as np

from . import compiled
from .mode import Guess, Joint, find_mode

# A level with only zeros is explained badly if they cost more log-likelihood than this.
_STUCK = 3.0


class SilentLevels:
    """The levels of the mean part's terms in which no row says how large the mean is."""

    def __init__(self, mode: Guess) -> None:
        self.mode, structure = mode, mode.joint.structure
        law, blocks = mode.joint.likelihood.law, mode.joint.likelihood.data.blocks
        # Only each term's first effect counts, which is its intercept if it has one.
        pairs = zip(structure.terms, structure.slots_of, strict=True)
        self.slots = [slots.start for term, slots in pairs if term.part == "mean"]
        speaks = [law.guess(block.y, block.known) is not None for block in blocks]
        speaking = self._sums(
            [np.full(len(b.rows), 1.0 * s) for b, s in zip(blocks, speaks, strict=True)]
        )
        losses = -self._sums(self._values(mode))
        # By effect, the log-likelihood that a very low mean would gain.
        self.losses = np.where((speaking == 0) & any(speaks), losses, 0.0)

    def _values(self, mode: Guess) -> list[np.ndarray]:
        pairs = zip(mode.joint.likelihood.data.blocks, mode.by_block, strict=True)
        return [block.weights * rows.value * ("mean" in rows.first) for block, (_, rows) in pairs]

    def _sums(self, by_block: list[np.ndarray]) -> np.ndarray:
        sums = np.zeros(len(self.mode.effects))
        for slots, values in zip(self.mode.joint.structure.blocks, by_block, strict=True):
            for slot in self.slots:
                compiled.scatter(sums, slots.effects[slot], values)
        return sums

    def calls_for_more_variance(self) -> bool:
        """Whether some term's silent levels might gain more than its other levels would lose."""
        structure, losses = self.mode.joint.structure, self.losses * (self.losses > _STUCK)
        return any(losses[firsts].sum() > 0.5 * len(firsts) for firsts in structure.firsts)

    def far_start(self, joint: Joint) -> np.ndarray:
        """Effects for other parameters that keep the predictors, but put silent levels far down."""
        blocks, before = joint.structure.blocks, self.mode.joint
        effects = self.mode.effects * before.reach() / joint.reach()
        sizes = np.maximum(self._sums([np.ones(slots.effects.shape[1]) for slots in blocks]), 1)
        levels = self._sums([eta["mean"] for eta, _ in self.mode.by_block]) / sizes
        loadings = np.zeros(len(effects))
        for slots, values in zip(blocks, joint.loadings, strict=True):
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
            other = find_mode(joint.at(self.far_start(joint)), 1e-3)
        if other is None:
            return None
        gains = self._weights(other) - self._weights(mode)
        moved = (self.losses > 0) & (np.abs(other.effects - mode.effects) > 0.1) & (gains > 1e-3)
        return np.where(moved, other.effects, mode.effects) if moved.any() else None

    def _weights(self, mode: Guess) -> np.ndarray:
        """By effect, Laplace's approximation of its own integral, with the others held."""
        curvatures = mode.precision[mode.joint.structure.pattern.diagonal]
        return self._sums(self._values(mode)) - (mode.effects**2 + np.log(curvatures)) / 2
