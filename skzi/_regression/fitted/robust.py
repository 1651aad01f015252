"""The errors that do not trust the model's variance: sandwiches and the jackknife."""

from dataclasses import replace

import numpy as np

from ..._runtime.limits import MAX_CLUSTER_CELLS
from ..solve.bordered import Bordered
from ..solve.likelihood import Layout, weighted
from ..solve.search import Maximum
from ..training.problem import Problem
from .covariance import Units, from_factor, sandwich
from .estimates import Estimates, moved_by
from .jackknife import ByBatch, Jackknife


def with_robust_errors(
    estimates: Estimates, problem: Problem, maximum: Maximum, units: Units
) -> Estimates:
    """Add the sandwich, and with clusters or blocks the cluster sandwich and the jackknife."""
    layout, (inverse, flat) = maximum.likelihood.layout, maximum.inverses
    labels = problem.blocks if problem.clusters is None else problem.clusters
    derivatives: ByBatch = maximum.likelihood.by_batch(maximum.params)
    if labels is not None:
        derivatives = list(derivatives)  # they are needed twice
    meat = _score_products(problem, layout, derivatives)
    covariances = estimates.covariances | {"sandwich": sandwich(units, inverse, flat, meat)}
    estimates = replace(estimates, covariances=covariances)
    if labels is None:
        return estimates

    used = layout.data.rows
    is_present = np.bincount(labels[used], minlength=labels.max() + 1) > 0
    n_clusters = int(is_present.sum())
    if problem.clusters is not None:
        estimates = replace(estimates, n_clusters=n_clusters)
    if problem.blocks is not None:
        estimates = replace(estimates, n_blocks=len(np.unique(problem.blocks[used])))
    if n_clusters < 2:
        return estimates
    if n_clusters * layout.n_cheap > MAX_CLUSTER_CELLS:
        reason = (
            f"was not computed: {n_clusters} clusters times {layout.n_cheap} levels is over the "
            f"limit of {MAX_CLUSTER_CELLS}. Merge levels, or use cov_type='sandwich'."
        )
        return replace(estimates, absent_errors=reason)

    jackknife = Jackknife(maximum, problem, (np.cumsum(is_present) - 1)[labels], derivatives)
    changes, lost_directions = jackknife.changes()
    share = np.sqrt((n_clusters - 1) / n_clusters)
    covariances["cluster"] = from_factor(units, inverse.dot(jackknife.scores) / share, flat)
    covariances["jackknife"] = from_factor(units, changes * share, flat)
    lost = np.any([moved_by(each, layout, units) for each in lost_directions], axis=0)
    return replace(estimates, covariances=covariances, lost=lost)


def _score_products(problem: Problem, layout: Layout, derivatives: ByBatch) -> Bordered:
    """The sandwich's middle: the weighted sum of the outer products of the observations' scores."""
    weights = problem.weights if problem.squared_weights is None else problem.squared_weights
    if (blocks := problem.blocks) is not None:
        scores = np.zeros((blocks.max() + 1, layout.size))
        for number, batch, rows in derivatives:
            scaled = weighted(rows.first, np.sqrt(weights[batch.rows]))
            layout.add_sums_by_group(scores, number, scaled, blocks[batch.rows])
        return Bordered.dense(scores.T @ scores)
    meat = layout.zeros()
    for number, batch, rows in derivatives:
        scaled = weighted(rows.first, weights[batch.rows])
        products = {(one, other): scaled[one] * rows.first[other] for one, other in rows.pairs()}
        layout.add_products(meat, number, products)
    return meat
