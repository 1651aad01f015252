"""From a maximum to estimates in the user's units, their covariances, and what is unidentified."""

from dataclasses import dataclass, replace

import numpy as np

from ..._runtime.limits import MAX_CLUSTER_CELLS
from ..._runtime.saved import saved
from .. import tolerances
from ..solve.bordered import Bordered, Inverse
from ..solve.likelihood import Layout, weighted
from ..solve.search import Maximum
from ..training.problem import Problem
from .covariance import Covariance, Units, from_factor, sandwich
from .jackknife import ByBatch, Jackknife


@saved("estimates_of_any_law")
@dataclass(frozen=True)
class Estimates:
    """What a fit found out about the user's parameters. A part that was left out has zeros."""

    params: np.ndarray
    covariances: dict[str, Covariance]  # by cov_type
    known: np.ndarray  # has a standard error
    diverging: np.ndarray
    loglik: float
    n_params: float  # in use; fewer under a penalty
    sampling: bool = False  # whether the weights are sampling weights
    n_clusters: int = 0
    lost: np.ndarray | None = None  # the parameters that one cluster alone determines
    absent_errors: str = ""  # why a cov_type is absent, if not for want of clusters
    n_blocks: int = 0  # where rows are tied in blocks, which then stand in for absent clusters


def estimate(problem: Problem, maximum: Maximum, units: Units) -> Estimates:
    """The estimates, with the errors that trust the model."""
    inverse, flat = maximum.inverses
    in_use = units.rescale_variances(np.ones(len(maximum.params))) > 0
    diverging = _moved_by(flat, maximum.likelihood.layout, units) & in_use
    spent = maximum.likelihood.penalty.parameters_spent(inverse)
    return Estimates(
        params=units.to_user(maximum.params),
        covariances={"model": sandwich(units, inverse, flat, None)},
        known=in_use & ~diverging,
        diverging=diverging,
        loglik=maximum.loglik,
        n_params=float(in_use.sum() + len(maximum.variances) - spent),
        sampling=problem.squared_weights is not None,
    )


def _moved_by(flat: Inverse, layout: Layout, units: Units) -> np.ndarray:
    """The user's parameters that some flat direction moves."""
    scale = np.ones(units.size)
    for name in layout.parts:
        basis = layout.data.bases[name]
        scale[units.places[layout.positions[name]]] = basis.scale[basis.columns]
    moves = np.abs(units.to_user(flat.factor)) * scale[:, None]
    least = tolerances.MOVED_BY_FLAT * np.abs(flat.factor).max(axis=0, initial=0)
    by_itself = units.rescale_variances(flat.flat_levels(layout.data.unit)) > 0
    return (moves > least).any(axis=1) | by_itself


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
    lost = np.any([_moved_by(each, layout, units) for each in lost_directions], axis=0)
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
