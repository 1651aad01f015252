"""From a maximum with random effects to its estimates and its model, in the user's units."""

from collections.abc import Sequence

import numpy as np

from ..._input.random_terms import RandomTerm
from ..diverging import find_diverging
from ..estimates import Estimates
from ..model import Model
from ..sample import Sample
from ..units import Units
from .fit import MixedFit
from .model import EffectsCovariance, FittedTerm, MixedCovariance, MixedModel

NO_ROBUST_ERRORS = (
    "is not offered with random effects: the model's own errors already allow for dependence "
    "within its groups. Use cov_type='model'."
)


def estimate_mixed(fit: MixedFit, sample: Sample) -> Estimates:
    """As `estimate`. The errors allow for the variances having been estimated too."""
    likelihood, layout = fit.likelihood, fit.likelihood.layout
    units, (bounded, flat) = Units.of(layout, sample.rows.parts), fit.inverses
    roots = [factor.reshape(-1, factor.shape[-1]) for _, factor in fit.roots]
    factor = np.vstack([units.to_user(fit.factor[: layout.size]), *roots])
    unbounded = np.zeros((len(factor), flat.factor.shape[1]))
    unbounded[: units.size] = units.to_user(flat.factor)
    covariance = MixedCovariance(np.hstack([factor, unbounded]), units.size)
    in_use = units.rescale_variances(np.ones(layout.size)) > 0
    diverging = find_diverging(fit, sample, units, flat) & in_use
    n_params = in_use.sum() + len(fit.structure.free)
    return Estimates(
        units.to_user(fit.params),
        {"model": covariance},
        in_use & ~diverging,
        diverging,
        fit.value + likelihood.penalty(fit.params),
        float(n_params - likelihood.ridge @ bounded.diagonal()),
        absent_errors=NO_ROBUST_ERRORS,
    )


def with_effects(
    model: Model, fit: MixedFit, random: Sequence[tuple[str, RandomTerm]]
) -> MixedModel:
    """Add to the model of the fixed parameters the terms of the parts that its law has."""
    structure, integral = fit.structure, fit.climb.integral
    effects = integral.effects_at(fit.climb.params)
    drift = integral.mode_slopes.T @ fit.factor
    kept, terms = [(part, term) for part, term in random if part in fit.law.parts], []
    for number, ((part, term), (root, root_factor)) in enumerate(zip(kept, fit.roots, strict=True)):
        positions = structure.positions(number)
        moves = np.einsum("ek,gkd->ged", root, drift[positions])
        moves += np.einsum("ekd,gk->ged", root_factor, effects[positions])
        modes, firsts = effects[positions] @ root.T, structure.firsts[number]
        terms.append(FittedTerm(part, term, root, modes, structure.seen[number], firsts, moves))
    pattern = structure.pattern
    keys = pattern.columns * pattern.size + pattern.rows
    given_y = EffectsCovariance(pattern.size, keys, integral.mode.factors.inverse)
    return MixedModel(model.law, model.designs, model.params, model.limits, tuple(terms), given_y)
