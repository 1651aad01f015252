"""Adaptive Gauss-Hermite quadrature over blocks of effects.

A block's nodes are centred at its mode and spread by its curvature there. Each block is integrated
with the others held at their modes, and takes the place of its share in Laplace's approximation.
With f the joint log density at the mode and L a block's log integral, the log-likelihood is

    f + Σ (L - f) - log det(H) / 2 + Σ log det(the block of H) / 2.

For one grouping that is as exact as the nodes are many. For several it corrects the error that
Laplace's approximation makes within groups, which is most of it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement, product
from typing import Self

import numpy as np
from scipy import special

from ..laws.contract import Derivatives, Outcomes
from . import compiled
from .blocks import BetweenBlocks, Block, Curvature
from .jacobians import Jacobian, Jacobians, Products
from .laplace import Integral, Peak
from .mode import Guess

# Fewer nodes are hardly better than one, and cannot resolve the variance of a score.
LEAST_NODES = 4
# Pairs of a row and a node that a law gets at once, and that are kept for the second pass.
_CHUNK, _KEPT = 2**16, 2**20
# Numbers in the groups' scores at one chunk of nodes.
_SCORES = 2**22


def quadrature(mode: Guess, jacobians: Jacobians, blocks: list[Block], n_nodes: int) -> Integral:
    """With `n_nodes` along each effect. The gradient allows for the nodes' following the mode."""
    curvatures = [Curvature(block, mode.precision) for block in blocks]
    between = BetweenBlocks(mode, blocks, curvatures)
    peak = Peak(mode, jacobians, between)
    pairs = zip(blocks, curvatures, strict=True)
    rules = [_Rule(mode, *pair, n_nodes).with_derivatives(peak) for pair in pairs]
    held_slope = sum(rule.held_slope for rule in rules)
    rest = peak.integral(1 - len(blocks), held_slope)
    gradient, hessian, skew = rest.gradient, rest.hessian, rest.skew
    covariances = between.inverse.copy()
    for block, rule in zip(blocks, rules, strict=True):
        gradient += rule.gradient + rest.precision_slopes @ rule.precision_slope
        hessian += rule.hessian
        skew[block.effects] += rule.skew
        covariances[block.entries] += rule.covariances
    value = rest.value + sum(rule.value for rule in rules)
    if n_nodes < LEAST_NODES:
        hessian = quadrature(mode, jacobians, blocks, 2 * LEAST_NODES).hessian
    return replace(rest, value=value, hessian=hessian, covariances=covariances)


def correction(mode: Guess, blocks: list[Block], n_nodes: int) -> float:
    """What `quadrature` adds to the value of Laplace's approximation, without derivatives."""
    total = 0.0
    for block in blocks:
        curvature = Curvature(block, mode.precision)
        total += _Rule(mode, block, curvature, n_nodes).value - mode.value
        total += np.log(curvature.values).sum() / 2
    return float(total)


@cache
def _grid(n_nodes: int, width: int, n_chunks: int) -> tuple[np.ndarray, np.ndarray]:
    """In equal chunks: the nodes z of the standard normal law, each as (1, z), and log weights."""
    points, weights = special.roots_hermitenorm(n_nodes)
    choices = np.array(list(product(range(n_nodes), repeat=width)))
    logs = (np.log(weights / weights.sum()) + points**2 / 2)[choices].sum(axis=1)
    # Nodes without weight fill the last chunk.
    n_idle = -len(logs) % n_chunks
    nodes = np.pad(points[choices], [(0, n_idle), (0, 0)])
    nodes = np.column_stack([np.ones(len(nodes)), nodes])
    logs = np.pad(logs, (0, n_idle), constant_values=-np.inf)
    return nodes.reshape(n_chunks, -1, 1 + width), logs.reshape(n_chunks, -1)


class _Rule:
    """One block's integral L, with its derivatives and the moments of its effects given y.

    By Louis's identities the gradient is the mean score, and the Hessian is the mean Hessian plus
    the variance of the score. For the Hessian the nodes move along with the mode. That leaves L as
    it is, and keeps both terms small, so that few nodes resolve them.
    """

    def __init__(self, mode: Guess, block: Block, curvature: Curvature, n_nodes: int) -> None:
        self.mode, self.block, self.curvature = mode, block, curvature
        self.batches = [_BatchAtNodes(self, number) for number in range(len(mode.by_batch))]
        size = len(mode.joint.params)
        longest = max(len(groups) for groups in block.groups)
        at_once = max(min(_CHUNK // longest, _SCORES // (size * block.n_groups)), 1)
        n_chunks = -(-(n_nodes**block.width) // at_once)
        self.nodes, log_weights = _grid(n_nodes, block.width, n_chunks)
        self.centres = mode.effects[block.effects]

        is_small = log_weights.size * mode.joint.likelihood.data.n_rows <= _KEPT
        self.kept = [list(self._evaluate(nodes)) for nodes in self.nodes] if is_small else None
        self._find_shares(log_weights, self.kept)

    def with_derivatives(self, peak: Peak) -> Self:
        """Add all but the value."""
        block, curvature, self.path = self.block, self.curvature, peak.mode_slopes
        if curvature.is_flat.any():
            # A flat peak runs away from the parameters, and the bulk of its density does not.
            damping = curvature.with_values(curvature.values * curvature.spreads**2)
            self.path = self.path.copy(order="F")
            own = np.einsum("gab,jgb->jga", damping, self.path[:, block.effects])
            self.path[:, block.effects] = own
            moves = [rows.along(self.path) for rows in peak.batches]
        else:
            moves = peak.moves
        for batch, rows, moving in zip(self.batches, peak.batches, moves, strict=True):
            batch.set_jacobians(peak.jacobians, rows.held, moving)
        self.hessian = self._variance_of_scores(self.kept)
        self._add_means(peak.mode_slopes)
        del self.batches, self.kept  # their memory serves the next block
        return self

    def _evaluate(self, nodes: np.ndarray) -> Iterator[Derivatives]:
        return (batch.derivatives(nodes) for batch in self.batches)

    def _offsets(self, nodes: np.ndarray) -> np.ndarray:
        """Groups by effects by nodes: where the nodes lie, from the mode."""
        scale = self.curvature.scale
        return np.dot(scale.reshape(-1, scale.shape[2]), nodes[:, 1:].T).reshape(
            *scale.shape[:2], -1
        )

    def _find_shares(self, log_weights: np.ndarray, kept: list | None) -> None:
        """Set the value, and by chunk, group and node the node's share in its group's integral."""
        block, mode = self.block, self.mode
        logs = np.empty((len(self.nodes), block.n_groups, self.nodes.shape[1]))
        for chunk, nodes in enumerate(self.nodes):
            effects = self.centres[:, :, None] + self._offsets(nodes)
            logs[chunk] = log_weights[chunk] - np.einsum("gak,gak->gk", effects, effects) / 2
            by_batch = self._evaluate(nodes) if kept is None else kept[chunk]
            for batch, rows in zip(self.batches, by_batch, strict=True):
                batch.add_values(logs[chunk], rows)
        peaks = logs.max(axis=0).max(axis=1, keepdims=True)
        self.shares = np.exp(np.subtract(logs, peaks, out=logs), out=logs)
        totals = np.einsum("cgk->g", self.shares)
        self.shares /= totals[:, None]
        held = mode.effects @ mode.effects - (self.centres**2).sum()
        logs_of_scale = np.log(self.curvature.spreads).sum()
        self.value = float(peaks.sum() + np.log(totals).sum() + logs_of_scale - held / 2)

    def _variance_of_scores(self, kept: list | None) -> np.ndarray:
        """Also collects each row's mean derivatives, in the same pass."""
        size, own_path = len(self.path), self.path.T[self.block.effects]
        means, squares = np.zeros((self.block.n_groups, size)), np.zeros((size, size))
        for chunk, (nodes, shares) in enumerate(zip(self.nodes, self.shares, strict=True)):
            # Groups by nodes by parameters. The prior's score is linear in z.
            scores = np.einsum("gak,gaj->gkj", -self._offsets(nodes), own_path, order="C")
            by_batch = self._evaluate(nodes) if kept is None else kept[chunk]
            for batch, rows in zip(self.batches, by_batch, strict=True):
                batch.add_scores(scores, rows, nodes)
                batch.add_moments(rows, nodes, shares)
            means += np.einsum("gkj,gk->gj", scores, shares)
            scores *= np.sqrt(shares)[:, :, None]
            squares += scores.reshape(-1, size).T @ scores.reshape(-1, size)
        return squares - means.T @ means

    def _add_means(self, mode_slopes: np.ndarray) -> None:
        """Set all that follows from the means, given y, of z and of the rows' derivatives."""
        mode, block, scale = self.mode, self.block, self.curvature.scale
        moments = sum(
            shares @ _products(nodes) for nodes, shares in zip(self.nodes, self.shares, strict=True)
        ).reshape(block.n_groups, 1 + block.width, -1)
        first, second = moments[:, 0, 1:], moments[:, 1:, 1:]
        self.skew = np.einsum("gab,gb->ga", scale, first)
        centred = second - first[:, :, None] * first[:, None]
        self.covariances = np.einsum("gab,gbc,gcd->gad", scale, centred, scale)

        # The means of ∂f/∂v times (1, z): first the prior's share, and then the rows'.
        slopes = np.zeros((1 + block.width, len(mode.effects)))
        slopes[0] = -mode.effects
        slopes[0, block.effects] -= self.skew
        prior = self.centres[:, :, None] * first[:, None] + np.einsum("gab,gbc->gac", scale, second)
        slopes[1:, block.effects] = -prior.transpose(2, 0, 1)
        self.gradient, products = np.zeros(len(self.path)), Products(self.path)
        products.by_effect -= self.path.T / 2  # the prior's share
        for batch in self.batches:
            batch.add_means(self.gradient, products, slopes)
        self.hessian += products.total()

        # The rule's slopes in its centre and in its scale. Both vanish as the nodes grow many.
        own = np.zeros(len(mode.effects))
        own[block.effects] = slopes[0, block.effects]
        self.gradient += mode_slopes @ own
        self.held_slope = slopes[0] - own
        by_scale = slopes[1:, block.effects].transpose(1, 2, 0)
        by_scale = by_scale + self.curvature.with_values(1 / self.curvature.spreads)
        by_precision = self.curvature.through_scale(by_scale)
        self.precision_slope = np.bincount(
            block.entries.ravel(), by_precision.ravel(), len(mode.precision)
        )


def _products(nodes: np.ndarray) -> np.ndarray:
    """For each node, the products of its entries two by two."""
    return (nodes[:, :, None] * nodes[:, None]).reshape(len(nodes), -1)


class _BatchAtNodes:
    """One batch's share of a rule. Arrays are rows by nodes.

    At the node z, the predictors and their Jacobians are linear in (1, z).
    """

    def __init__(self, rule: _Rule, number: int) -> None:
        mode, block, self.number = rule.mode, rule.block, number
        joint, structure = mode.joint, mode.joint.structure
        self.law, self.batch = joint.likelihood.law, joint.likelihood.data.batches[number]
        self.eta, self.groups = mode.by_batch[number][0], block.groups[number]
        self.slots, self.loadings = structure.batches[number], joint.loadings[number]
        self.parts = [structure.parts[part] for part in structure.part_of]  # by slot
        scale = rule.curvature.scale.take(self.groups, axis=0)
        self.scales = dict(zip(block.slots, scale.transpose(1, 2, 0), strict=True))

        # By part that the block moves: rows by the entries of (1, z).
        self.moves: dict[str, np.ndarray] = {}
        for place, slot in enumerate(block.slots):
            move = self.moves.setdefault(self.parts[slot], np.zeros((len(scale), 1 + block.width)))
            move[:, 0] = self.eta[self.parts[slot]]
            move[:, 1:] += self.loadings[slot][:, None] * scale[:, place]

        # Weighted means given y: of first derivatives times (1, z), and second ones times products.
        self.first: dict[str, np.ndarray] = {}
        self.second: dict[tuple[str, str], np.ndarray] = {}

    def set_jacobians(
        self, jacobians: Jacobians, held: list[Jacobian], moving: list[Jacobian]
    ) -> None:
        """Each comes after the entry of (1, z) that multiplies it. Only Λ's depend on z."""
        self.names, self.of_loadings = jacobians.names, jacobians.of_loadings[self.number]
        by_node = [
            (entry, self.of_loadings[slot].times(by_row))
            for slot, scale in self.scales.items()
            for entry, by_row in enumerate(scale, start=1)
        ]
        self.held = [(0, each) for each in held] + by_node
        self.moving = [(0, each) for each in moving] + by_node

    def derivatives(self, nodes: np.ndarray) -> Derivatives:
        """The law's, with each row repeated for each node."""
        y, count = self.batch.y, len(nodes)
        repeated = y.cached("repeated", lambda: Outcomes(y.values.repeat(count)), count)
        eta = {name: np.dot(move, nodes.T).ravel() for name, move in self.moves.items()}
        for name in self.eta.keys() - eta.keys():
            eta[name] = self.eta[name].repeat(count) if np.ndim(self.eta[name]) else self.eta[name]
        return self.law.derivatives(repeated, eta)

    def _by_node(self, values: np.ndarray, count: int) -> np.ndarray:
        if not np.ndim(values):
            return np.full((len(self.groups), count), values)
        return values.reshape(-1, count)

    def add_values(self, logs: np.ndarray, rows: Derivatives) -> None:
        values = self._by_node(rows.value, logs.shape[1])
        compiled.scatter_products(
            logs[:, None], 0, self.groups, self.batch.weights[:, None], values
        )

    def add_scores(self, scores: np.ndarray, rows: Derivatives, nodes: np.ndarray) -> None:
        weighted = {
            name: self._by_node(slopes, len(nodes)) * self.batch.weights[:, None]
            for name, slopes in rows.first.items()
        }
        for entry, each in self.moving:
            if (slopes := weighted.get(self.names[each.predictor])) is not None:
                each.scatter_each(
                    scores, self.groups, slopes * nodes[:, entry] if entry else slopes
                )

    def add_moments(self, rows: Derivatives, nodes: np.ndarray, shares: np.ndarray) -> None:
        shares = shares.take(self.groups, axis=0).ravel()

        def add(sums: dict, derivatives: dict, factors: np.ndarray) -> None:
            for name, values in derivatives.items():
                means = factors.T @ (shares * values).reshape(-1, len(nodes)).T
                sums[name] = sums.get(name, 0.0) + means

        add(self.first, rows.first, nodes)
        add(self.second, rows.second, _products(nodes))

    def add_means(self, gradient: np.ndarray, products: Products, slopes: np.ndarray) -> None:
        """Add the mean score, the mean Hessian, and the means of ∂f/∂v times (1, z)."""
        names, weights = self.names, self.batch.weights
        first = {name: means * weights for name, means in self.first.items()}
        for entry, each in self.held:
            if names[each.predictor] in first:
                gradient[each.where] += each.matrix @ first[names[each.predictor]][entry]
        for (entry, one), (other_entry, other) in combinations_with_replacement(self.moving, 2):
            pair = names[one.predictor], names[other.predictor]
            if (means := self.second.get(pair, self.second.get(pair[::-1]))) is not None:
                products.add(one, means[entry * len(slopes) + other_entry] * weights, other)
        for slot, part in enumerate(self.parts):
            if part in first:
                effects = self.slots.effects[slot]
                for sums, means in zip(slopes, first[part], strict=True):
                    compiled.scatter(sums, effects, self.loadings[slot] * means)
                # A predictor holds the product of Λ and v, and both move.
                self.of_loadings[slot].scatter(products.by_effect, effects, first[part][0])
