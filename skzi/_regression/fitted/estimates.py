"""From a maximum to estimates in the user's units, their covariances, and what is unidentified."""

from dataclasses import dataclass

import numpy as np

from ..._runtime.saved import saved
from .. import tolerances
from ..solve.bordered import Inverse
from ..solve.likelihood import Layout
from ..solve.search import Maximum
from ..training.problem import Problem
from .covariance import Covariance, Units, sandwich
from .smooths import FittedSmooth, fitted_smooths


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
    smooths: tuple[FittedSmooth, ...] = ()


def estimate(problem: Problem, maximum: Maximum, units: Units) -> Estimates:
    """The estimates, with the errors that trust the model."""
    inverse, flat = maximum.inverses
    in_use = units.rescale_variances(np.ones(len(maximum.params))) > 0
    diverging = moved_by(flat, maximum.likelihood.layout, units) & in_use
    spent = maximum.likelihood.penalty.parameters_spent(inverse)
    return Estimates(
        params=units.to_user(maximum.params),
        covariances={"model": sandwich(units, inverse, flat, None)},
        known=in_use & ~diverging,
        diverging=diverging,
        loglik=maximum.loglik,
        n_params=float(in_use.sum() + len(maximum.variances) - spent),
        sampling=problem.squared_weights is not None,
        smooths=tuple(fitted_smooths(problem, maximum)) if problem.has_smooths else (),
    )


def moved_by(flat: Inverse, layout: Layout, units: Units) -> np.ndarray:
    """The user's parameters that some flat direction moves."""
    scale = np.ones(units.size)
    for name in layout.parts:
        basis = layout.data.bases[name]
        scale[units.places[layout.positions[name]]] = basis.scale[basis.columns]
    moves = np.abs(units.to_user(flat.factor)) * scale[:, None]
    least = tolerances.MOVED_BY_FLAT * np.abs(flat.factor).max(axis=0, initial=0)
    by_itself = units.rescale_variances(flat.flat_levels(layout.data.unit)) > 0
    return (moves > least).any(axis=1) | by_itself
