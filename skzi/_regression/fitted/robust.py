"""The errors that do not trust the model's variance: sandwiches and the jackknife."""

from collections import defaultdict
from copy import deepcopy
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..._runtime.limits import MAX_CLUSTER_CELLS
from ..solve.bordered import Bordered, DiagonalBlocks
from ..solve.likelihood import Layout, weighted
from ..solve.search import Maximum
from ..training.problem import Problem
from .covariance import Units, from_factor, sandwich
from .estimates import Estimates, moved_by
from .jackknife import ByBatch, Jackknife, moves_along, names_in, pulls_of
from .leverage import JackknifeCovariance, leverages_of


def with_robust_errors(
    estimates: Estimates, problem: Problem, maximum: Maximum, units: Units
) -> Estimates:
    """Add the sandwich, and with clusters or blocks the cluster sandwich and the jackknife."""
    layout, (inverse, flat) = maximum.likelihood.layout, maximum.inverses
    labels = problem.blocks if problem.clusters is None else problem.clusters
    derivatives: ByBatch = maximum.likelihood.by_batch(maximum.params)
    if labels is not None or estimates.sampling:
        derivatives = list(derivatives)  # they are needed again
    meat = _score_products(problem, layout, derivatives)
    # Smoothing biases a curve. The model's errors allow for that by its penalty, and so do these.
    of_smooths = maximum.likelihood.penalty.of_smooths
    meat.add_to_diagonal(of_smooths)
    covariances = estimates.covariances | {"sandwich": sandwich(units, inverse, flat, meat)}
    if estimates.sampling and labels is None:
        meat = _with_leverage(meat, problem, maximum, derivatives)
        covariances["leverage"] = sandwich(units, inverse, flat, meat)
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
    bias = inverse.dot(_root_of_diagonal(of_smooths))
    share = np.sqrt((n_clusters - 1) / n_clusters)
    covariances["cluster"] = from_factor(
        units, np.hstack([inverse.dot(jackknife.scores) / share, bias]), flat
    )
    covariances["jackknife"] = JackknifeCovariance(
        from_factor(units, np.hstack([changes * share, bias]), flat), leverages_of(jackknife, units)
    )
    lost = np.any([moved_by(each, layout, units) for each in lost_directions], axis=0)
    return replace(estimates, covariances=covariances, lost=lost)


def _root_of_diagonal(diagonal: np.ndarray) -> np.ndarray:
    """A factor with one column for each entry that is not zero."""
    positions = np.flatnonzero(diagonal)
    return (np.arange(len(diagonal))[:, None] == positions) * np.sqrt(diagonal[positions])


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


def _with_leverage(
    meat: Bordered, problem: Problem, maximum: Maximum, derivatives: ByBatch
) -> Bordered:
    """The sandwich's middle under sampling weights, with what the fit has taken from the scores.

    A row with leverage h keeps 1 - h of its score's variance, and a level's only row none at all.
    Scaling the rest up would leave no error to a few equal counts, so the model's variance fills
    in: h of it for what is gone, and h again because few rows give a rough error.
    """
    layout, inverse = maximum.likelihood.layout, maximum.inverses[0]
    squared, meat = np.asarray(problem.squared_weights), deepcopy(meat)
    excess = _excess_spread(squared, derivatives)
    for number, batch, rows in derivatives:
        # Equal rows may have been merged, and each has the leverage of its own weight.
        curvatures = weighted(rows.second, -squared[batch.rows] / np.sqrt(batch.weights))
        names, predictors = names_in(curvatures), layout.predictors[number]
        moves = moves_along(inverse.factor, predictors, names, layout.n_border)
        if isinstance(inverse.cheap, DiagonalBlocks):
            values, vectors = np.linalg.eigh(inverse.cheap.blocks)
            roots = (vectors * np.sqrt(np.abs(values))[:, None]).reshape(layout.n_cheap, -1)
            for name in names:
                own, predictor = np.zeros((roots.shape[1], len(batch.rows))), predictors[name]
                if predictor.cells is not None:
                    own = roots[predictor.cells].T * predictor.loadings
                moves[name] = np.vstack([moves[name], own])
        pulls = {name: pull * excess[name] for name, pull in pulls_of(curvatures, moves).items()}
        pairs = combinations_with_replacement(names, 2)
        products = {(one, other): 2 * (pulls[one] * pulls[other]).sum(0) for one, other in pairs}
        layout.add_products(meat, number, products)
    return meat


def _excess_spread(squared: np.ndarray, derivatives: ByBatch) -> dict[str, float]:
    """By predictor, how many times more its scores spread than the model says; at least 1."""
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for _, batch, rows in derivatives:
        weights = squared[batch.rows]
        for name, scores in rows.first.items():
            sums[name] += np.sum(weights * scores**2), -np.sum(weights * rows.curvature(name, name))
    ratios = {name: found / said for name, (found, said) in sums.items() if found > said > 0}
    return defaultdict(lambda: 1.0, {name: ratio**0.5 for name, ratio in ratios.items()})
