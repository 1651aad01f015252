"""From a maximum to estimates in the user's units, their covariances, and what is unidentified."""

from dataclasses import dataclass

import numpy as np

from .._runtime.saved import saved
from .bordered import Bordered, Inverse
from .covariance import Covariance, from_factor, sandwich
from .identification import invert
from .likelihood import weighted
from .sample import Sample
from .search import Fit
from .units import Units, user_slices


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


def estimate(fit: Fit, sample: Sample) -> Estimates:
    """Report `fit` in the layout of the parts that `sample` has."""
    likelihood, layout = fit.likelihood, fit.likelihood.layout
    units = Units.of(layout, sample.rows.parts)
    inverse, flat = invert(likelihood, fit.ascent.point.information)
    for_errors = inverse
    if not fit.boundaries and (law := fit.law.for_errors()) != fit.law:
        for_errors = invert(likelihood, likelihood.evaluate(fit.params, law).information)[0]
    meat, totals = _scores(fit, sample)
    covariances = {
        "model": sandwich(units, for_errors, flat, None),
        "sandwich": sandwich(units, inverse, flat, meat),
    }
    if totals is not None and (n_clusters := len(totals)) > 1:
        factor = inverse.dot(totals.T) * np.sqrt(n_clusters / (n_clusters - 1))
        covariances["cluster"] = from_factor(units, factor, flat)
    in_use = units.rescale_variances(np.ones(layout.size)) > 0
    diverging = _diverging(fit, sample, units, flat) & in_use
    n_params = float(in_use.sum())
    if likelihood.ridge.any():
        n_params -= float(likelihood.ridge @ inverse.diagonal())
    loglik = fit.value + likelihood.penalty(fit.params)
    params = units.to_user(fit.params)
    return Estimates(params, covariances, in_use & ~diverging, diverging, loglik, n_params)


def _diverging(fit: Fit, sample: Sample, units: Units, flat: Inverse) -> np.ndarray:
    """The user's parameters that some flat direction moves."""
    scale = np.ones(units.size)
    for name, where in user_slices(sample.rows.parts, 0).items():
        if name in fit.law.parts:
            skipped = not sample.rows.parts[name].intercept
            scale[where] = fit.likelihood.data.bases[name].scale[int(skipped) :]
    moves = np.abs(units.to_user(flat.factor)) * scale[:, None]
    diverging = (moves > 1e-3 * np.abs(flat.factor).max(axis=0, initial=0)).any(axis=1)
    # A level's flat direction has a variance of 1e5 or more; rounding leaves others far less.
    variances = flat.cheap_diagonal() * fit.likelihood.data.unit
    return diverging | (units.rescale_variances(variances > 1e3) > 0)


def _scores(fit: Fit, sample: Sample) -> tuple[Bordered, np.ndarray | None]:
    """The sum of the outer products of the rows' scores, and each cluster's total score."""
    layout, clusters = fit.likelihood.layout, sample.clusters
    meat, totals = layout.zeros(), None
    if clusters is not None:
        present = np.bincount(clusters[layout.data.rows], minlength=clusters.max() + 1) > 0
        clusters = (np.cumsum(present) - 1)[clusters]
        totals = np.zeros((present.sum(), layout.size))
    for number, block, rows in fit.likelihood.by_block(fit.params):
        scores = weighted(rows.first, block.weights)
        products = {(one, other): scores[one] * rows.first[other] for one, other in rows.pairs()}
        layout.add_products(meat, number, products)
        if clusters is not None and totals is not None:
            layout.add_sums_by_group(totals, number, scores, clusters[block.rows])
    return meat, totals
