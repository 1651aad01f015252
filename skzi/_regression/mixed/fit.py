"""A maximum with random effects, seen as a fit of the fixed parameters alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..blocks import Data
from ..bordered import Inverse
from ..identification import FLAT
from ..law import Law, boundaries_between
from ..likelihood import Likelihood, Point
from ..search import Fit, Settings, search, settle
from .climb import Climb
from .objective import dense
from .rows import MixedRows
from .search import MixedSearch
from .structure import Structure

# The quadrature that stands in where Laplace's approximation has no maximum.
RESCUE_NODES = 25


@dataclass(frozen=True, kw_only=True)
class MixedFit(Fit):
    """Its information is that of the fixed parameters, as the variances follow them."""

    climb: Climb
    coupling: np.ndarray  # minus the derivatives of the variance parameters in the fixed ones
    variance_factor: np.ndarray  # of their covariance, with the fixed ones held

    @property
    def structure(self) -> Structure:
        return self.climb.objective.structure

    @cached_property
    def inverses(self) -> tuple[Inverse, Inverse]:
        """As `identification.invert`, for an information matrix that is dense."""
        return _invert(self.likelihood, self.ascent.point.information.border)

    @cached_property
    def factor(self) -> np.ndarray:
        """A factor of the covariance of all parameters, along the bounded directions."""
        fixed = self.inverses[0].factor
        corner = np.zeros((len(fixed), self.variance_factor.shape[1]))
        return np.block([[fixed, corner], [-self.coupling @ fixed, self.variance_factor]])

    @cached_property
    def roots(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each term its block of Λ in the units of X, and by entry its row of a `factor`."""
        structure = self.structure
        root = structure.to_user @ structure.root(self.climb.params)
        factor = np.tensordot(structure.to_user, structure.root(self.factor), axes=1)
        return [(root[slots, slots], factor[slots, slots]) for slots in structure.slots_of]


def fit_mixed(law: Law, data: Data, rows: MixedRows, settings: Settings, n_nodes: int) -> Fit:
    """Fit a law with random effects; the fit is a plain one if y leaves nothing to estimate."""
    settled, forced = settle(law, data.y)
    if not settled.parts:
        return search(law, data, settings)
    climb = MixedSearch(settled, data, rows.terms, settings, n_nodes).run()
    if climb.spiked and sum(term.width for term in rows.terms) == 1:
        climb = MixedSearch(settled, data, rows.terms, settings, RESCUE_NODES).run()
    point, size = climb.ascent.point, climb.objective.n_fixed
    information = point.information.border
    if climb.spiked:
        # Near a spike the curvature may have either sign, and only its size says something.
        values, vectors = np.linalg.eigh(information)
        information = vectors * np.abs(values) @ vectors.T
    # A singular Λ can turn without changing the model, which leaves a flat direction.
    values, vectors = np.linalg.eigh(information[size:, size:])
    bounded = values > 1e-6 * data.unit + 1e-9 * values.max(initial=0)
    factor = vectors[:, bounded] / np.sqrt(values[bounded])
    coupling = factor @ (factor.T @ information[size:, :size])
    schur = information[:size, :size] - information[:size, size:] @ coupling
    fixed = Point(point.params[:size], point.value, point.gradient[:size], dense(schur))
    return MixedFit(
        climb.objective.likelihood,
        replace(climb.ascent, point=fixed),
        (*forced, *(boundaries_between(settled, climb.law) or ())),
        climb=climb,
        coupling=coupling,
        variance_factor=factor,
    )


def _invert(likelihood: Likelihood, information: np.ndarray) -> tuple[Inverse, Inverse]:
    layout, data = likelihood.layout, likelihood.data
    metric = np.eye(layout.size)
    for name in likelihood.law.parts:
        metric[layout.where[name], layout.where[name]] = data.bases[name].gram
    metric = data.unit * (metric + 1e-8 * np.eye(layout.size))
    used = np.flatnonzero(layout.in_use())
    values, vectors = np.empty(0), np.zeros((layout.size, len(used)))
    if used.size:
        values, vectors[used] = linalg.eigh(information[used][:, used], metric[used][:, used])
    flat = values < 1e-2
    weak = vectors[:, flat].T
    # How far each weak direction moves the predictor that it moves most, cutpoints included.
    reach = np.zeros(len(weak))
    for predictors in layout.predictors if len(weak) else ():
        for predictor in predictors.values():
            reach = np.maximum(reach, (predictor.linear(weak, layout.n_border) ** 2).max(axis=1))
    flat[flat] = values[flat] <= FLAT * data.unit * reach
    factor = vectors / np.sqrt(np.maximum(np.abs(values), 1e-12))
    return Inverse(factor[:, ~flat]), Inverse(factor[:, flat])
