"""Predicting a training row without its own y, which has pulled its group's effect towards it.

Each row's log-likelihood is stood in for by a quadratic in its predictors. The effects are then
normal given y, and a row is left out by taking its quadratic away. Expectation propagation (Minka,
2001) chooses the quadratics, starting from Laplace's.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from .. import tolerances
from ..fitted.model import RowDistribution
from ..laws.contract import Outcomes, at_rows
from ..training.problem import Rows
from .averaged import gauss_hermite, roots_by_row, with_noise
from .model import MixedModel, in_new_groups
from .precision import factorise

# How often the quadratics are improved, and the share of each improvement that is taken. All rows
# move at once, and would overshoot together.
_SWEEPS, _DAMPING = 4, 0.7
# By the number of random parts, the nodes for each.
_NODES = {1: 15, 2: 7, 3: 5, 4: 4}


class Quadratics(NamedTuple):
    """By row, at the modes: first derivatives in the random parts, and minus the second."""

    scores: np.ndarray
    information: np.ndarray


class Normals(NamedTuple):
    """By row, the random parts' mean less their value at the modes, and their covariance."""

    shift: np.ndarray
    covariance: np.ndarray


class AtModes:
    """Some rows and their outcomes, seen from the modes of their effects."""

    def __init__(self, model: MixedModel, rows: Rows, y: np.ndarray, weights: np.ndarray) -> None:
        self.model, self.rows, self.y = model, replace(rows, at_modes=True), y
        self.law, self.parts = model.law.with_constants(model.constants), model.random_parts
        self.eta = model.centred_predictors(self.rows)
        self.weights = weights * (self.law.is_possible(y, self.eta) & ~rows.certain_zeros())
        # By slot: its positions in v, the random part that it moves, and by how much.
        self.slots = [
            (slot.positions, self.parts.index(slot.part), slot.loadings * slot.known)
            for slot in model.slots(rows)
        ]
        self.laplace = self._derivatives()

    def _derivatives(self) -> Quadratics:
        law, y, size = self.law, self.y, len(self.parts)
        constants = np.r_[-np.inf, self.model.constants, np.inf]
        scores, information = np.zeros((len(y), size)), np.zeros((len(y), size, size))
        kinds = np.where(self.weights > 0, law.kinds(y), -1)
        for kind in np.unique(kinds[kinds >= 0]):
            rows = np.flatnonzero(kinds == kind)
            read = {name: constants[at + 1] for name, at in law.constants.read_by(y[rows]).items()}
            found = law.derivatives(Outcomes(y[rows]), at_rows(self.eta, rows) | read)
            for j, part in enumerate(self.parts):
                scores[rows, j] = found.first.get(part, 0.0)
                for k, other in enumerate(self.parts):
                    information[rows, j, k] = -found.curvature(part, other)
        return Quadratics(scores, information)

    def _in_effects(self, rows: Quadratics) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the joint log density in v, and its curvature in the pattern."""
        given_y = self.model.given_y
        gradient, precision = np.zeros(given_y.size), self.model.pattern.identity()
        for fitted in self.model.random:
            gradient[fitted.positions] -= fitted.modes @ np.linalg.pinv(fitted.root).T
        for k, (positions, part, loadings) in enumerate(self.slots):
            np.add.at(gradient, positions, self.weights * loadings * rows.scores[:, part])
            for others, other_part, other_loadings in self.slots[: k + 1]:
                places = given_y.places(positions, others)
                both = loadings * other_loadings * rows.information[:, part, other_part]
                np.add.at(precision, places, self.weights * both * (places >= 0))
        return gradient, precision

    # A model keeps no rows, but can recognise them: only their scores hold an effect at its mode.

    def in_training_groups(self) -> np.ndarray:
        """By slot and row, whether the rows here are those that gave its effect its mode."""
        gradient, precision = self._in_effects(self.laplace)
        curvature = np.maximum(precision[self.model.pattern.diagonal], 1)
        is_held = np.abs(gradient) <= tolerances.SAME_MODE * np.sqrt(curvature)
        return np.array([is_held[at] | (loadings == 0) for at, _, loadings in self.slots])

    def are_all_training_rows(self) -> bool:
        used = self.weights > 0
        for fitted, term, _ in self.model.terms_on(self.rows):
            if not np.array_equal(np.unique(term.codes[used]), np.flatnonzero(fitted.seen)):
                return False
        return bool(self.in_training_groups()[:, used].all())

    # Leaving out.

    def _given_all(self, rows: Quadratics) -> Normals | None:
        """None if the quadratics add up to no peak, as they may in a law that is not concave."""
        gradient, precision = self._in_effects(rows)
        factors = factorise(self.model.pattern, precision)
        if not factors.definite:
            return None
        step = factors.solve(gradient)
        shift, covariance = np.zeros(rows.scores.shape), np.zeros(rows.information.shape)
        for positions, part, loadings in self.slots:
            shift[:, part] += loadings * step[positions]
        for (one, j, loadings), (other, k, other_loadings) in product(self.slots, repeat=2):
            places = self.model.given_y.places(one, other)
            between = factors.inverse[places] * (places >= 0)
            covariance[:, j, k] += loadings * other_loadings * between
        return Normals(shift, covariance)

    def _improved(self, rows: Quadratics, normals: Normals) -> Quadratics:
        """Move each quadratic towards the one that gives the moments that its row's law gives."""
        size = len(self.parts)
        line, line_weights = gauss_hermite(_NODES[size])
        nodes = np.array(list(product(line, repeat=size)))
        root = roots_by_row(normals.covariance.T).transpose(2, 0, 1)
        logs = np.empty((len(self.y), len(nodes)))
        for k, node in enumerate(nodes):
            move = normals.shift + root @ node
            there = {part: self.eta[part] + move[:, j] for j, part in enumerate(self.parts)}
            quadratic = (move * (rows.scores - _times(rows.information, move) / 2)).sum(axis=1)
            logs[:, k] = self.law.log_density(self.y, self.eta | there) - quadratic
        logs[self.weights == 0] = 0
        logs += np.log(list(product(line_weights, repeat=size))).sum(axis=1)
        # The moments of the standard normal nodes, once the row's law replaces its quadratic.
        shares = special.softmax(logs, axis=1)
        mean = shares @ nodes
        covariance = np.tensordot(shares, nodes[:, :, None] * nodes[:, None], axes=1)
        covariance -= mean[:, :, None] * mean[:, None]
        precision = np.linalg.inv(covariance + tolerances.LEAST_PIVOT * np.eye(size))
        back = np.linalg.pinv(root).swapaxes(1, 2)
        information = back @ (precision - np.eye(size)) @ back.swapaxes(1, 2)
        scores = _times(back @ precision, mean) + _times(information, normals.shift)
        return Quadratics(
            rows.scores + _DAMPING * scores, rows.information + _DAMPING * information
        )

    def left_out(self, sweeps: int = _SWEEPS) -> RowDistribution:
        """Each training row's distribution, given the other rows and any copies of itself."""
        rows = self.laplace
        if (normals := self._given_all(rows)) is None:
            return self.model.distribution(in_new_groups(self.rows))
        for _ in range(sweeps):
            improved = self._improved(rows, normals)
            if (found := self._given_all(improved)) is None:
                break
            rows, normals = improved, found
        own, identity = np.minimum(self.weights, 1)[:, None], np.eye(len(self.parts))
        remaining = identity - normals.covariance @ (own[..., None] * rows.information)
        has_peak = np.linalg.det(remaining) > tolerances.ROUNDING
        widening = np.linalg.inv(np.where(has_peak[:, None, None], remaining, identity))
        shift = _times(widening, normals.shift - _times(normals.covariance, own * rows.scores))
        covariance = (widening @ normals.covariance).T + self.model.noise_covariance(self.rows)
        # Where the other rows leave no clear peak, the row is predicted as in a new group.
        new = in_new_groups(self.rows)
        eta, prior = self.model.centred_predictors(new), self.model.noise_covariance(new)
        has_peak &= (covariance.diagonal() <= 2 * prior.diagonal()).all(axis=1)
        for k, part in enumerate(self.parts):
            eta[part] = np.where(has_peak, self.eta[part] + shift[:, k], eta[part])
        noisy = with_noise(self.law, eta, self.parts, np.where(has_peak, covariance, prior))
        return RowDistribution(*noisy, self.rows.certain_zeros())


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ijk,ik->ij", matrices, vectors)
