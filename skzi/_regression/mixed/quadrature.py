"""Adaptive Gauss-Hermite quadrature, for one random effect in each group.

Each group's nodes are centred at its mode and scaled by its curvature there. The gradient is
exact: it allows for the way in which both follow the parameters.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from . import compiled
from .laplace import Integral
from .mode import Guess
from .structure import Jacobians

# The Hessian is a small difference of large moments, which fewer nodes would not resolve.
HESSIAN_NODES = 15


def refine(start: Integral, jacobians: Jacobians, n_nodes: int) -> Integral:
    """Turn Laplace's approximation, which is the rule with one node, into that with `n_nodes`."""
    rule = _Rule(start.mode, jacobians, n_nodes)
    gradient, hessian = rule.moments()
    if n_nodes < HESSIAN_NODES:
        hessian = _Rule(start.mode, jacobians, HESSIAN_NODES).moments()[1]
    # The rule's derivatives in its centre and in the log of its scale. Both vanish as it grows.
    by_centre = (rule.shares * rule.slopes).sum(axis=0)
    by_scale = 1 + (rule.shares * rule.slopes * (rule.nodes - start.mode.effects)).sum(axis=0)
    gradient += start.mode_slopes @ by_centre
    gradient += start.precision_slopes @ (by_scale * rule.scale_slopes)
    return replace(start, value=rule.value, gradient=gradient, hessian=hessian, n_lacking=0)


class _Rule:
    """The integrand at every group's nodes. Arrays are nodes by groups."""

    def __init__(self, mode: Guess, jacobians: Jacobians, n_nodes: int) -> None:
        self.joint, self.jacobians = mode.joint, jacobians
        likelihood, structure = mode.joint.likelihood, mode.joint.structure
        points, weights = special.roots_hermitenorm(n_nodes)
        # Where a peak is flatter than the prior, its curvature overstates its width.
        flat = mode.precision < 1
        scale = np.sqrt(np.where(flat, 2 - mode.precision, 1 / mode.precision))
        self.scale_slopes = np.where(flat, -0.5 / scale**2, -0.5 / mode.precision)  # of its log
        self.nodes = mode.effects + np.outer(points, scale)
        logs = np.log(np.outer(weights / weights.sum(), scale))
        logs += (points[:, None] ** 2 - self.nodes**2) / 2
        self.slopes = -self.nodes
        for node, effects in enumerate(self.nodes):
            for number, batch in enumerate(likelihood.data.batches):
                groups = structure.batches[number].effects[0]
                rows = self.joint.derivatives(batch.y, self.joint.eta(number, effects))
                slopes = rows.first.get(structure.parts[0], 0.0) * self.joint.loadings[number][0]
                compiled.scatter(logs[node], groups, batch.weights * rows.value)
                compiled.scatter(self.slopes[node], groups, batch.weights * slopes)
        totals = special.logsumexp(logs, axis=0)
        self.value, self.shares = float(totals.sum()), np.exp(logs - totals)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Louis's identities: the mean score, and its variance plus the mean Hessian, given y."""
        size = len(self.joint.params)
        means, hessian = np.zeros((size, self.nodes.shape[1])), np.zeros((size, size))
        for effects, shares in zip(self.nodes, self.shares, strict=True):
            scores = np.zeros_like(means)
            for number in range(len(self.joint.fixed)):
                self._add_batch(scores, hessian, number, effects, shares)
            scores[:, shares == 0] = 0
            means += scores * shares
            hessian += (scores * shares) @ scores.T
        return means.sum(axis=1), hessian - means @ means.T

    def _add_batch(
        self,
        scores: np.ndarray,
        hessian: np.ndarray,
        number: int,
        effects: np.ndarray,
        shares: np.ndarray,
    ) -> None:
        likelihood, names = self.joint.likelihood, self.jacobians.names
        batch = likelihood.data.batches[number]
        groups = self.joint.structure.batches[number].effects[0]
        rows = likelihood.law.derivatives(batch.y, self.joint.eta(number, effects))
        used = [j for j in self.jacobians.of(number, effects) if names[j.predictor] in rows.first]
        for each in used:
            each.scatter(scores, groups, batch.weights * rows.first[names[each.predictor]])
        weights = batch.weights * shares[groups]
        for one, other in combinations_with_replacement(used, 2):
            curvature = rows.curvature(names[one.predictor], names[other.predictor])
            one.add_products(hessian, weights * curvature, other)
