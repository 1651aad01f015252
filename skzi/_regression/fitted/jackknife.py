"""The change in the estimates when each cluster is left out.

For cluster g one Newton step solves (H - H_g) d = s_g, where H is the information, and H_g and s_g
are the cluster's information and score. All clusters are solved at once by conjugate gradients,
with the inverse of H as preconditioner. No H_g is ever formed, so any structure of H is kept, and
clusters of small influence need two or three passes over the rows. Where that step is long or
doubtful, the model is fitted again without the cluster.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .. import tolerances
from ..laws.contract import Derivatives
from ..solve.batches import Batch
from ..solve.bordered import Inverse, sum_by_cell
from ..solve.likelihood import Likelihood, Predictor, weighted
from ..solve.newton import RADIUS, newton, newton_step
from ..solve.search import SIDE_ITER, Maximum
from ..training.problem import Problem

_MAX_STEPS = 200
# Clusters for which a whole fit takes the place of a doubtful step.
MAX_REFITS = 20
# Long steps are followed up for this many clusters, or in large data for as many as make so many
# rows in all, but for no fewer than MAX_REFITS.
_MOST_FOLLOWED, _MOST_ROWS_FOLLOWED = 200, 5_000_000
# A fit that needs more steps than this is running off to a limit.
_MOST_FURTHER_STEPS = 10

# What `Likelihood.by_batch` yields.
ByBatch = Iterable[tuple[int, Batch, Derivatives]]
# By pair of predictors, minus the weighted second derivative in each row.
Curvatures = dict[tuple[str, str], np.ndarray]


class Jackknife:
    """Vectors come as arrays of parameters by clusters."""

    def __init__(
        self, maximum: Maximum, problem: Problem, clusters: np.ndarray, derivatives: ByBatch
    ) -> None:
        """`clusters` has a code for each row of the problem; `derivatives` are the maximum's."""
        self.maximum, self.problem, self.clusters = maximum, problem, clusters
        self.layout, self.information = maximum.likelihood.layout, maximum.information
        self.inverse, rows = maximum.inverses[0], self.layout.data.rows
        self.n_clusters = int(clusters[rows].max()) + 1
        # For each batch, its rows' clusters, and minus their weighted second derivatives.
        self.batches = []
        scores = np.zeros((self.n_clusters, self.layout.size))
        for number, batch, by_row in derivatives:
            own = clusters[batch.rows]
            self.batches.append((own, weighted(by_row.second, -batch.weights)))
            self.layout.add_sums_by_group(
                scores, number, weighted(by_row.first, batch.weights), own
            )
        # A penalty grows with the total weight, so each cluster has its share of that too.
        self.penalty, data = maximum.likelihood.penalty, self.layout.data
        self.shares = np.bincount(clusters[rows], data.weights) / data.total_weight
        self.scores = scores.T - np.outer(self.penalty.dot(maximum.params), self.shares)
        self.coupling = maximum.likelihood.coupling(maximum.params)
        if self.coupling is not None and problem.blocks is not None:
            self.cluster_of_block = np.zeros(len(self.coupling), dtype=np.intp)
            self.cluster_of_block[problem.blocks[rows]] = clusters[rows]

    def changes(self) -> tuple[np.ndarray, list[Inverse]]:
        """How far the estimates move without each cluster, and directions that are then flat."""
        steps, doubtful = self._steps(self.scores)
        directions, also_doubtful = self._lost_directions()
        lost = [Inverse(directions)]
        doubtful, can_refit = doubtful | also_doubtful, self._keeps_outcomes()
        # Without its rows, nothing holds the constants around a lost outcome, and a step runs wild.
        by_whole = self.inverse.dot(self.scores[:, ~can_refit])
        steps[:, ~can_refit] = by_whole * self.n_clusters / (self.n_clusters - 1)
        for cluster in np.flatnonzero(doubtful & can_refit)[:MAX_REFITS]:
            steps[:, cluster], flat = self._refit_without(cluster)
            lost.append(flat)
        for cluster, move in self._long_steps(steps * (can_refit & ~doubtful)):
            steps[:, cluster] = self._followed_up(cluster, steps[:, cluster], move)
        return steps, lost

    def _keeps_outcomes(self) -> np.ndarray:
        """Without a cluster one of the listed outcomes may be gone, and with it the maximum."""
        keeps, data = np.ones(self.n_clusters, dtype=bool), self.layout.data
        if (support := self.maximum.law.support) is not None:
            outcomes, clusters = np.searchsorted(support, data.y), self.clusters[data.rows]
            some = np.zeros(len(support), dtype=np.intp)
            some[outcomes] = clusters
            is_shared = np.bincount(outcomes, clusters != some[outcomes], len(support)) > 0
            keeps[some[~is_shared]] = False
        return keeps

    def _long_steps(self, steps: np.ndarray) -> list[tuple[int, float]]:
        """The clusters whose steps move some row's predictor far, and how far."""
        most = _MOST_ROWS_FOLLOWED // self.layout.data.n_rows
        most = min(max(most, MAX_REFITS), _MOST_FOLLOWED)
        chosen = np.argsort(-_dots(steps, self.information.dot(steps)))[:most]
        moves, vectors = np.zeros(len(chosen)), steps.T[chosen]
        for predictors in self.layout.predictors:
            for predictor in predictors.values():
                by_row = predictor.linear(vectors, self.layout.n_border)
                moves = np.maximum(moves, np.abs(by_row).max(axis=-1))
        is_long = moves > tolerances.SHORT_MOVE
        return list(zip(chosen[is_long], moves[is_long], strict=True))

    def _followed_up(self, cluster: int, step: np.ndarray, move: float) -> np.ndarray:
        """The change at the maximum without a cluster; or where there is none, the one step."""
        # A trace of its weight holds in place whatever the cluster alone determines.
        rest, params = self._with_weight(cluster, tolerances.TRACE_OF_WEIGHT), self.maximum.params
        # On a log scale a long step may overshoot by far.
        point = rest.evaluate(params - step * np.log1p(move) / move)
        if not np.isfinite(point.value):
            point = rest.evaluate(params)
        for _ in range(_MOST_FURTHER_STEPS):
            further = newton_step(point, RADIUS)
            change = params - point.params - further
            pull = self.information.dot(change)
            left = further @ self.information.dot(further)
            if left < tolerances.LAST_FURTHER_STEP**2 * (change @ pull):
                return self.inverse.dot(pull)  # which leaves out the flat directions
            point = newton(rest.evaluate, point, 1, 0.0).point
        return step

    def _with_weight(self, cluster: int, weight: float) -> Likelihood:
        """The law and the standardised units stay, so that the estimates can be subtracted."""
        weights = self.problem.weights * np.where(self.clusters == cluster, weight, 1.0)
        whole, left = self.maximum.likelihood, 1 - self.shares[cluster]
        forms = tuple(replace(f, strength=f.strength * left) for f in whole.settings.penalty)
        data, settings = whole.data.with_weights(weights), replace(whole.settings, penalty=forms)
        return type(whole)(whole.law, data, settings)

    def _refit_without(self, cluster: int) -> tuple[np.ndarray, Inverse]:
        """The change, and the directions that are flat without the cluster."""
        whole, unit, rest = self.maximum, self.layout.data.unit, self._with_weight(cluster, 0.0)
        start = rest.evaluate(whole.params)
        point = newton(rest.evaluate, start, SIDE_ITER, tolerances.JACKKNIFE_GAIN * unit).point
        flat = rest.invert(point.information)[1]
        # How far the fit went along a flat direction is arbitrary, and is taken out.
        step = np.where(flat.flat_levels(unit), 0, whole.params - point.params)
        axes = np.linalg.qr(flat.factor)[0]
        pulls = self.information.dot(axes)
        return step - axes @ np.linalg.lstsq(pulls.T @ axes, pulls.T @ step, rcond=None)[0], flat

    def _steps(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve (H - H_g) d = scores[:, g], and say for which clusters one step is doubtful.

        A direction that is lost with g gets no step.
        """
        doubtful = np.zeros(self.n_clusters, dtype=bool)
        solution, residual = np.zeros_like(scores), scores.copy()
        direction = self.inverse.dot(residual)
        size = _dots(residual, direction)
        goal = tolerances.JACKKNIFE_RESIDUAL**2 * size
        goal += tolerances.INNER_ROUNDING**2 * size.max(initial=0)
        active = size > goal
        for _ in range(_MAX_STEPS):
            if not active.any():
                break
            whole = self.information.dot(direction)
            remaining = whole - self._by_own_information(direction)
            curvature = _dots(direction, remaining)
            full = _dots(direction, whole)
            least = tolerances.LOST_INFORMATION * full
            is_little = curvature < tolerances.LITTLE_INFORMATION * full
            doubtful |= active & is_little & (np.abs(curvature) > least)
            # Without the cluster the likelihood may be flat or not concave: go no further then.
            active &= curvature > least
            length = np.divide(size, curvature, out=np.zeros(len(size)), where=active)
            solution += length * direction
            residual -= length * remaining
            preconditioned = self.inverse.dot(residual)
            size, previous = _dots(residual, preconditioned), size
            active &= size > goal
            direction *= np.divide(size, previous, out=np.zeros(len(size)), where=active)
            direction += preconditioned
        return solution, doubtful

    def _lost_directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Directions, as columns, that one cluster alone determines; and the doubtful clusters.

        A random vector has a share in each of them, which (H - H_g) wipes out.
        """
        rng = np.random.default_rng(0)
        for _ in range(2):
            probe = self._random_vector(rng)
            own = self._by_own_information(probe)
            if _dots(own, self.inverse.dot(own)).max() > tolerances.LITTLE_INFLUENCE**2:
                remaining = self.information.dot(probe)[:, None] - own
                recovered, doubtful = self._steps(remaining)
                lost = probe[:, None] - recovered
                kept = _dots(lost, self.information.dot(lost))
                alone = _dots(lost, self._by_own_information(lost)) > 0.99 * kept
                return lost[:, alone & ~doubtful & (kept > tolerances.LOST_LENGTH)], doubtful
        return np.empty((self.layout.size, 0)), np.zeros(self.n_clusters, dtype=bool)

    def _random_vector(self, rng: np.random.Generator) -> np.ndarray:
        """Of about one standard error in every direction that the data bound."""
        factor, cheap, n_border = self.inverse.factor, self.inverse.cheap, self.layout.n_border
        vector = factor @ rng.standard_normal(factor.shape[1])
        if cheap is not None:
            spread = np.sqrt(np.abs(self.information.diagonal()[n_border:]))
            vector[n_border:] += cheap.dot(spread * rng.standard_normal(len(spread)))
        return vector

    def largest_shares(self, basis: np.ndarray, most: int) -> np.ndarray:
        """basis' H_g basis for at most `most` clusters: those in which it is not small."""
        traces = np.zeros(self.n_clusters)
        for clusters, moves, pulls in self._halves(basis):
            traces += np.bincount(clusters, _dots(moves, pulls), self.n_clusters)
        chosen = np.argsort(-np.abs(traces))[:most]
        chosen = chosen[np.abs(traces[chosen]) > tolerances.LEAST_LEVERAGE]
        shares = np.zeros((len(chosen), basis.shape[1], basis.shape[1]))
        for clusters, moves, pulls in self._halves(basis) if chosen.size else ():
            for share, cluster in zip(shares, chosen, strict=True):
                if (rows := np.flatnonzero(clusters == cluster)).size:
                    share += moves[:, rows] @ pulls[:, rows].T
        return shares

    def _halves(self, basis: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Clusters, and two matrices whose columns' outer products sum to basis' H_g basis."""
        for predictors, (clusters, curvatures) in zip(
            self.layout.predictors, self.batches, strict=True
        ):
            moves = moves_along(basis, predictors, names_in(curvatures), self.layout.n_border)
            for name, pulls in pulls_of(curvatures, moves).items():
                yield clusters, moves[name], pulls
        if self.coupling is not None:
            of_blocks = (self.coupling @ basis).T
            yield self.cluster_of_block, of_blocks, -of_blocks

    def level_shares(self, positions: np.ndarray) -> np.ndarray:
        """Each cluster's share of the information on the levels of one part."""
        vector = np.zeros(self.layout.size)
        vector[positions] = 1
        own = self._by_own_information(vector)[positions]
        return own / np.maximum(own.sum(axis=1, keepdims=True), tolerances.NEARLY_NOTHING)

    def _by_own_information(self, vectors: np.ndarray) -> np.ndarray:
        """H_g times each cluster's vector, or times one vector for all."""
        out = np.zeros((self.n_clusters, self.layout.size))
        for number, (clusters, curvatures) in enumerate(self.batches):
            moves = {name: self._move(number, name, vectors) for name in names_in(curvatures)}
            self.layout.add_sums_by_group(out, number, pulls_of(curvatures, moves), clusters)
        if self.coupling is not None:
            of_blocks = vectors if vectors.ndim == 1 else vectors.T[self.cluster_of_block]
            lengths = (self.coupling * of_blocks).sum(axis=1)
            out -= sum_by_cell(self.cluster_of_block, lengths, self.coupling.T, self.n_clusters)
        if self.penalty.is_active:
            out += self.penalty.dot(vectors).T * self.shares[:, None]
        return out.T

    def _move(self, number: int, name: str, vectors: np.ndarray) -> np.ndarray:
        """How far each row's predictor moves along the vector of the row's cluster."""
        predictor, n_border = self.layout.predictors[number][name], self.layout.n_border
        if vectors.ndim == 1:
            return predictor.linear(vectors, n_border)
        clusters, matrix = self.batches[number][0], predictor.matrix
        out = np.zeros(len(clusters))
        if sparse.issparse(matrix):
            entries = matrix.tocoo()
            products = entries.data * vectors[predictor.where][entries.row, clusters[entries.col]]
            out += np.bincount(entries.col, products, len(clusters))
        elif matrix is not None:
            out += _dots(matrix, vectors[predictor.where].take(clusters, axis=1))
        if predictor.cells is not None:
            out += vectors[n_border + predictor.cells, clusters] * predictor.loadings
        return out


def names_in(curvatures: Curvatures) -> list[str]:
    return list(dict.fromkeys(name for pair in curvatures for name in pair))


def moves_along(
    basis: np.ndarray, predictors: dict[str, Predictor], names: list[str], n_border: int
) -> dict[str, np.ndarray]:
    """For each predictor, how far each column of `basis` moves it in each row."""
    return {name: predictors[name].linear(basis.T, n_border) for name in names}


def pulls_of(curvatures: Curvatures, moves: dict[str, Any]) -> dict[str, Any]:
    """Each row's matrix of curvatures times the moves of its predictors."""
    pulls: dict[str, Any] = dict.fromkeys(moves, 0.0)
    for (one, other), curvature in curvatures.items():
        pulls[one] = pulls[one] + curvature * moves[other]
        if one != other:
            pulls[other] = pulls[other] + curvature * moves[one]
    return pulls


def _dots(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", one, other)
