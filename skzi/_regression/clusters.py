"""Covariances that allow for dependence within clusters."""

from dataclasses import replace

import numpy as np

from .bordered import Inverse
from .covariance import Covariance, from_factor
from .diverging import find_diverging
from .identification import invert
from .jackknife import Jackknife
from .newton import newton
from .sample import Sample
from .search import SIDE_ITER, Fit
from .units import Units

# Clusters for which a whole fit takes the place of one Newton step.
MAX_REFITS = 20


def cluster_covariances(
    jackknife: Jackknife, totals: np.ndarray, fit: Fit, sample: Sample, units: Units, flat: Inverse
) -> tuple[dict[str, Covariance], np.ndarray]:
    """The cluster sandwich and the jackknife, and the parameters that one cluster determines.

    `totals` holds each cluster's score as a column.
    """
    steps, doubtful = jackknife.steps(totals)
    directions, also_doubtful = jackknife.lost_directions()
    lost = find_diverging(fit, sample, units, Inverse(directions))
    # Without a cluster a level of y may be empty, and its cutpoints then have no maximum.
    n_refits = 0 if fit.law.n_cutpoints else MAX_REFITS
    for cluster in np.flatnonzero(doubtful | also_doubtful)[:n_refits]:
        steps[:, cluster], unbounded = _refit_without(cluster, jackknife, fit)
        lost |= find_diverging(fit, sample, units, unbounded)
    share = np.sqrt((jackknife.n_clusters - 1) / jackknife.n_clusters)
    covariances = {
        "cluster": from_factor(units, jackknife.inverse.dot(totals) / share, flat),
        "jackknife": from_factor(units, steps * share, flat),
    }
    return covariances, lost


def _refit_without(cluster: int, jackknife: Jackknife, fit: Fit) -> tuple[np.ndarray, Inverse]:
    """How far the estimates move without a cluster, and the directions that are then flat."""
    whole = fit.likelihood
    blocks = [
        replace(block, weights=block.weights * (rows.clusters != cluster))
        for block, rows in zip(whole.data.blocks, jackknife.blocks, strict=True)
    ]
    rest = type(whole)(whole.law, replace(whole.data, blocks=blocks))
    rest.ridge = whole.ridge
    point = newton(
        rest.evaluate, rest.evaluate(fit.params), SIDE_ITER, 1e-9 * whole.data.unit
    ).point
    flat = invert(rest, point.information)[1]
    # How far the fit went along a flat direction is arbitrary, and is taken out.
    step = np.where(flat.cheap_diagonal() * whole.data.unit > 1e3, 0, fit.params - point.params)
    axes = np.linalg.qr(flat.factor)[0]
    pulls = jackknife.information.dot(axes)
    return step - axes @ np.linalg.lstsq(pulls.T @ axes, pulls.T @ step, rcond=None)[0], flat
