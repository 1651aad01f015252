"""Inverting the information matrix, apart from the directions that the data do not bound."""

import numpy as np
from scipy import linalg

from .bordered import Bordered, CheapInverse, Inverse
from .likelihood import Likelihood

# A direction is flat if moving some row's predictor by 1 costs less curvature than this.
FLAT = 1e-5


def invert(likelihood: Likelihood, information: Bordered) -> tuple[Inverse, Inverse]:
    """The inverse along the directions that the data bound, and along the flat ones.

    Along a flat direction some row's linear predictor can move by hundreds at no cost in
    likelihood. That covers every kind of separation, in one part or across several.
    """
    layout, unit = likelihood.layout, likelihood.data.unit
    bounded_cheap: CheapInverse | None = None
    flat_cheap = None
    coupling, schur = information.cross, information.border
    if information.cheap is not None:
        bounded_cheap, flat_cheap = information.cheap.inverse_for_errors(FLAT * unit)
        coupling, schur = information.eliminate(bounded_cheap)
    metric, rounding = np.zeros_like(schur), {}
    for name, where in layout.where.items():
        # Huge counts give information whose rounding error would hide a flat direction.
        rounding[name] = max(unit, 1e-8 * information.border.diagonal()[where].max(initial=0))
        basis = likelihood.data.bases.get(name)
        products = np.eye(where.stop - where.start) if basis is None else basis.gram
        metric[where, where] = rounding[name] * products
    # Columns that only a penalty, or only the levels, tell apart leave the metric singular.
    if likelihood.ridge.any() or layout.n_cheap:
        metric += 1e-8 * np.diag(metric.diagonal())
    values, vectors = linalg.eigh(schur, metric) if schur.size else (np.empty(0), schur)
    vectors = np.concatenate([vectors, -coupling @ vectors])
    flat = values < 1e-2
    if flat.any():
        weak = vectors[:, flat].T
        reach = np.zeros(len(weak))
        for predictors in layout.predictors:
            for name in likelihood.law.parts:
                moves = predictors[name].linear(weak, layout.n_border)
                reach = np.maximum(reach, rounding[name] * (moves**2).max(axis=1))
        flat[flat] = values[flat] <= FLAT * reach
    factor = vectors / np.sqrt(np.maximum(np.abs(values), 1e-12))
    return (
        Inverse(factor[:, ~flat], bounded_cheap, layout.n_border),
        Inverse(factor[:, flat], flat_cheap, layout.n_border),
    )
