"""Simulating new data under estimates that are themselves drawn, as they are not the truth.

New rows differ from a fit by its errors as well as by their own noise. With as many new rows as
the fit had, a check that ignores this rejects about 15% of true models.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._input.table import Table
from ..fitted.covariance import FactorCovariance
from ..fitted.estimates import Estimates
from ..fitted.model import Model, Simulator
from ..mixed.model import MixedModel
from ..training.problem import Rows

_MOST_ERROR = 0.5


def redrawing_simulator(model: Model, estimates: Estimates, rows: Rows, table: Table) -> Simulator:
    """Each response comes from parameters of its own. Those without an error stay as they are."""
    covariance, known = estimates.covariances["model"], estimates.known
    if isinstance(covariance, FactorCovariance):
        factor = covariance.factor.copy()
    else:
        values, vectors = np.linalg.eigh(covariance.between(np.diag(1.0 * known)))
        factor = vectors * np.sqrt(np.maximum(values, 0))
    factor[: len(known)][~known] = 0
    for name, part in rows.parts.items():
        moves = part.matrix @ factor[model.term_slice(name)]
        if model.has_intercept(name):
            moves = moves + factor[model.slices[name].start]
        # So vague a predictor has no normal error, and its draws would include what y rules out.
        error = np.sqrt((moves**2).sum(axis=1).mean())
        factor[model.slices[name]] /= max(error / _MOST_ERROR, 1)
    return partial(_simulate, model, factor, rows, table)


def _simulate(
    model: Model, factor: np.ndarray, rows: Rows, table: Table, rng: np.random.Generator
) -> np.ndarray:
    normals = rng.standard_normal((factor.shape[1],))
    change, of_roots = np.split(factor @ normals, [len(model.params)])
    params, constants = model.params + change, model.slices["constants"]
    if not model.law.constants.allow(params[constants]):
        params[constants].sort()  # neighbours that must be in order have crossed
    model = replace(model, params=params)
    if isinstance(model, MixedModel):
        terms = []
        for each in model.random:
            of_root, of_roots = np.split(of_roots, [each.root.size])
            root = each.root + of_root.reshape(each.root.shape)
            means = each.centres(at_modes=False) + each.drift @ normals[: each.drift.shape[2]]
            terms.append(replace(each, root=root, means=means))
        model = replace(model, random=tuple(terms))
    return model.simulator(rows, table)(rng)
