"""Robust errors for which the observation is a block, and not a row."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._regression.bordered import sum_by_cell
from ..._regression.clusters import cluster_covariances
from ..._regression.covariance import from_factor
from ..._regression.estimates import Estimates, estimate
from ..._regression.identification import invert
from ..._regression.jackknife import ClusteredBlock, Jackknife
from ..._regression.likelihood import weighted
from ..._regression.sample import Sample
from ..._regression.search import Fit
from ..._regression.units import Units
from .blocks import by_block
from .likelihood import BlockLikelihood


class _BlockJackknife(Jackknife):
    """A cluster's information lacks the `coupling` of each of its blocks."""

    def __init__(self, coupling: np.ndarray, cluster_of_block: np.ndarray, *others: Any) -> None:
        super().__init__(*others)
        self.coupling, self.cluster_of_block = coupling, cluster_of_block

    def _by_own_information(self, vectors: np.ndarray) -> np.ndarray:
        own = vectors if vectors.ndim == 1 else vectors.T[self.cluster_of_block]
        moves = (self.coupling * own).sum(axis=1)
        lacking = sum_by_cell(self.cluster_of_block, moves, self.coupling.T, self.n_clusters)
        return super()._by_own_information(vectors) - lacking.T


def estimate_by_block(fit: Fit, sample: Sample) -> Estimates:
    """As the engine's `estimate`. Without clusters, each block is one for the cluster errors."""
    estimates, likelihood = estimate(fit, replace(sample, clusters=None)), fit.likelihood
    if not isinstance(likelihood, BlockLikelihood):
        return estimates
    layout, information = likelihood.layout, fit.ascent.point.information
    units, (inverse, flat) = Units.of(layout, sample.rows.parts), invert(likelihood, information)
    weights, n_blocks = likelihood.block_weights, likelihood.n_blocks
    labels = np.arange(n_blocks)
    if sample.clusters is not None:
        labels = by_block(sample.clusters, sample.rows.known["block"])[:n_blocks]
    clusters = np.zeros(n_blocks, dtype=np.intp)
    clusters[weights > 0] = np.unique(labels[weights > 0], return_inverse=True)[1]
    n_clusters = int(clusters.max()) + 1

    scores, batches = np.zeros((n_blocks, layout.size)), []
    for number, batch, rows in likelihood.by_block(fit.params):
        blocks = batch.known["block"]
        layout.add_sums_by_group(scores, number, weighted(rows.first, batch.weights), blocks)
        batches.append(ClusteredBlock(clusters[blocks], weighted(rows.second, -batch.weights)))
    # A block with a frequency of w stands for w blocks, each with a w-th of its score.
    repeats = 1.0 if estimates.sampling else np.where(weights > 0, weights, 1.0)
    sandwich = from_factor(units, inverse.dot(scores.T / np.sqrt(repeats)), flat)
    estimates = replace(
        estimates,
        covariances=estimates.covariances | {"sandwich": sandwich},
        n_clusters=0 if sample.clusters is None else n_clusters,
    )
    if n_clusters < 2:
        return replace(estimates, absent_errors="needs at least two blocks, or two clusters.")

    totals = sum_by_cell(clusters, np.ones(n_blocks), scores.T, n_clusters).T
    jackknife = _BlockJackknife(
        likelihood.coupling(fit.params), clusters, layout, information, inverse, batches, n_clusters
    )
    covariances, lost = cluster_covariances(jackknife, totals, fit, sample, units, flat)
    return replace(estimates, covariances=estimates.covariances | covariances, lost=lost)
