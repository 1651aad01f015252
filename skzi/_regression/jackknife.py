"""The change in the estimates when each cluster is left out, after one Newton step.

For cluster g that step solves (H - H_g) d = s_g, where H is the information, and H_g and s_g are
the cluster's information and score. All clusters are solved at once by conjugate gradients, with
the inverse of H as preconditioner. No H_g is ever formed, so any structure of H is kept, and
clusters of small influence need two or three passes over the rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .bordered import Bordered, Inverse
from .layout import Layout

_TOLERANCE = 1e-6
_MAX_STEPS = 200
# A direction is lost with a cluster if less than this share of its information remains.
_LOST = 1e-7
# With less than this share, or a negative one, the quadratic approximation cannot be trusted.
_LITTLE = 0.05


@dataclass(frozen=True)
class ClusteredBlock:
    """One block's rows: their clusters, and minus their weighted second derivatives."""

    clusters: np.ndarray
    curvatures: dict[tuple[str, str], np.ndarray]


class Jackknife:
    """Vectors come as arrays of parameters by clusters."""

    def __init__(
        self,
        layout: Layout,
        information: Bordered,
        inverse: Inverse,
        blocks: list[ClusteredBlock],
        n_clusters: int,
    ) -> None:
        self.layout, self.information, self.inverse = layout, information, inverse
        self.blocks, self.n_clusters = blocks, n_clusters

    def steps(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve (H - H_g) d = scores[:, g], and say for which clusters one step is doubtful.

        A direction that is lost with g gets no step.
        """
        doubtful = np.zeros(self.n_clusters, dtype=bool)
        solution, residual = np.zeros_like(scores), scores.copy()
        direction = self.inverse.dot(residual)
        size = _dots(residual, direction)
        goal = _TOLERANCE**2 * size + 1e-24 * size.max(initial=0)
        active = size > goal
        for _ in range(_MAX_STEPS):
            if not active.any():
                break
            whole = self.information.dot(direction)
            remaining = whole - self._by_own_information(direction)
            curvature = _dots(direction, remaining)
            full = _dots(direction, whole)
            doubtful |= active & (curvature < _LITTLE * full) & (np.abs(curvature) > _LOST * full)
            # Without the cluster the likelihood may be flat or not concave: go no further then.
            active &= curvature > _LOST * full
            length = np.divide(size, curvature, out=np.zeros(len(size)), where=active)
            solution += length * direction
            residual -= length * remaining
            preconditioned = self.inverse.dot(residual)
            size, previous = _dots(residual, preconditioned), size
            active &= size > goal
            direction *= np.divide(size, previous, out=np.zeros(len(size)), where=active)
            direction += preconditioned
        return solution, doubtful

    def lost_directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Directions, as columns, that one cluster alone determines; and the doubtful clusters.

        A random vector has a share in each of them, which (H - H_g) wipes out.
        """
        rng = np.random.default_rng(0)
        for _ in range(2):
            probe = self._random_vector(rng)
            own = self._by_own_information(probe)
            if _dots(own, self.inverse.dot(own)).max() > 0.02**2:
                remaining = self.information.dot(probe)[:, None] - own
                recovered, doubtful = self.steps(remaining)
                lost = probe[:, None] - recovered
                kept = _dots(lost, self.information.dot(lost))
                alone = _dots(lost, self._by_own_information(lost)) > 0.99 * kept
                return lost[:, alone & ~doubtful & (kept > 1e-6)], doubtful
        return np.empty((self.layout.size, 0)), np.zeros(self.n_clusters, dtype=bool)

    def _random_vector(self, rng: np.random.Generator) -> np.ndarray:
        """Of about one standard error in every direction that the data bound."""
        factor, cheap, n_border = self.inverse.factor, self.inverse.cheap, self.layout.n_border
        vector = factor @ rng.standard_normal(factor.shape[1])
        if cheap is not None:
            spread = np.sqrt(np.abs(self.information.diagonal()[n_border:]))
            vector[n_border:] += cheap.dot(spread * rng.standard_normal(len(spread)))
        return vector

    def _by_own_information(self, vectors: np.ndarray) -> np.ndarray:
        """H_g times each cluster's vector, or times one vector for all."""
        out = np.zeros((self.n_clusters, self.layout.size))
        for number, block in enumerate(self.blocks):
            names = dict.fromkeys(name for pair in block.curvatures for name in pair)
            moves = {name: self._move(number, name, vectors) for name in names}
            pulls: dict[str, Any] = dict.fromkeys(names, 0.0)
            for (one, other), curvature in block.curvatures.items():
                pulls[one] = pulls[one] + curvature * moves[other]
                if one != other:
                    pulls[other] = pulls[other] + curvature * moves[one]
            self.layout.add_sums_by_group(out, number, pulls, block.clusters)
        return out.T

    def _move(self, number: int, name: str, vectors: np.ndarray) -> np.ndarray:
        """How far each row's predictor moves along the vector of the row's cluster."""
        predictor, n_border = self.layout.predictors[number][name], self.layout.n_border
        if vectors.ndim == 1:
            return predictor.linear(vectors, n_border)
        clusters, matrix = self.blocks[number].clusters, predictor.matrix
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


def _dots(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", one, other)
