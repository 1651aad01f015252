"""From a maximum to estimates in the user's units, their covariances, and what is unidentified."""

from dataclasses import dataclass, replace

import numpy as np

from .._runtime.limits import MAX_CLUSTER_CELLS
from .._runtime.saved import saved
from .bordered import Bordered, Inverse
from .clusters import cluster_covariances
from .covariance import Covariance, sandwich
from .diverging import find_diverging
from .identification import invert
from .jackknife import ClusteredBlock, Jackknife
from .likelihood import weighted
from .sample import Sample
from .search import Fit
from .units import Units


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


def estimate(fit: Fit, sample: Sample) -> Estimates:
    """Report `fit` in the layout of the parts that `sample` has."""
    likelihood, layout = fit.likelihood, fit.likelihood.layout
    units = Units.of(layout, sample.rows.parts)
    inverse, flat = invert(likelihood, fit.ascent.point.information)
    for_errors = inverse
    if not fit.boundaries and (law := fit.law.for_errors()) != fit.law:
        for_errors = invert(likelihood, likelihood.evaluate(fit.params, law).information)[0]
    covariances = {
        "model": sandwich(units, for_errors, flat, None),
        "sandwich": sandwich(units, inverse, flat, _meat(fit, sample)),
    }
    in_use = units.rescale_variances(np.ones(layout.size)) > 0
    diverging = find_diverging(fit, sample, units, flat) & in_use
    n_params = float(in_use.sum())
    if likelihood.ridge.any():
        n_params -= float(likelihood.ridge @ inverse.diagonal())
    loglik = fit.value + likelihood.penalty(fit.params)
    params = units.to_user(fit.params)
    sampling = sample.squared_weights is not None
    known = in_use & ~diverging
    estimates = Estimates(params, covariances, known, diverging, loglik, n_params, sampling)
    if sample.clusters is None:
        return estimates
    return _with_clusters(estimates, fit, sample, units, inverse, flat)


def _meat(fit: Fit, sample: Sample) -> Bordered:
    """The sum of the outer products of the rows' scores."""
    layout = fit.likelihood.layout
    meat = layout.zeros()
    for number, block, rows in fit.likelihood.by_block(fit.params):
        squared = sample.squared_weights
        scores = weighted(rows.first, block.weights if squared is None else squared[block.rows])
        products = {(one, other): scores[one] * rows.first[other] for one, other in rows.pairs()}
        layout.add_products(meat, number, products)
    return meat


def _with_clusters(
    estimates: Estimates, fit: Fit, sample: Sample, units: Units, inverse: Inverse, flat: Inverse
) -> Estimates:
    """Add the cluster sandwich and the jackknife."""
    layout, labels = fit.likelihood.layout, np.asarray(sample.clusters)
    present = np.bincount(labels[layout.data.rows], minlength=labels.max() + 1) > 0
    clusters, n_clusters = (np.cumsum(present) - 1)[labels], int(present.sum())
    estimates = replace(estimates, n_clusters=n_clusters)
    if n_clusters < 2:
        return estimates
    if n_clusters * layout.n_cheap > MAX_CLUSTER_CELLS:
        reason = (
            f"was not computed: {n_clusters} clusters times {layout.n_cheap} levels is over the "
            f"limit of {MAX_CLUSTER_CELLS}. Merge levels, or use cov_type='sandwich'."
        )
        return replace(estimates, absent_errors=reason)
    totals, blocks = np.zeros((n_clusters, layout.size)), []
    for number, block, rows in fit.likelihood.by_block(fit.params):
        blocks.append(ClusteredBlock(clusters[block.rows], weighted(rows.second, -block.weights)))
        scores = weighted(rows.first, block.weights)
        layout.add_sums_by_group(totals, number, scores, blocks[-1].clusters)
    jackknife = Jackknife(layout, fit.ascent.point.information, inverse, blocks, n_clusters)
    covariances, lost = cluster_covariances(jackknife, totals.T, fit, sample, units, flat)
    return replace(estimates, covariances=estimates.covariances | covariances, lost=lost)
