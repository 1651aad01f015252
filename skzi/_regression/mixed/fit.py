"""A `Fit` with random effects: its search, and what it adds to the estimates and the model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..fitted.estimates import Estimates, estimate
from ..fitted.fit import Fit, RowScores
from ..fitted.model import Model
from ..training.problem import Problem
from .few_groups import allow_for_few_groups, off_boundary
from .laplace import Integral
from .likelihood import MixedMaximum
from .mode import Joint
from .model import EffectsCovariance, FittedTerm, MixedCovariance, MixedModel
from .nodes import with_enough_nodes, with_given_nodes
from .search import MixedSearch

NO_ROBUST_ERRORS = (
    "is not offered with random effects: the model's own errors already allow for dependence "
    "within its groups. Use cov_type='auto'."
)


class MixedFit(Fit):
    """Its maximum is a plain one only if y leaves nothing to estimate."""

    def _search(self, problem: Problem) -> MixedMaximum:
        search, n_nodes = MixedSearch(problem, self.data, self.objective), problem.settings.n_nodes
        return with_enough_nodes(search) if n_nodes is None else with_given_nodes(search, n_nodes)

    def row_scores(self) -> RowScores:
        maximum = self.maximum
        if not isinstance(maximum, MixedMaximum):
            return super().row_scores()
        structure, modes = maximum.structure, maximum.modes()
        joint = Joint(maximum.likelihood, structure, maximum.point.params)
        etas = (joint.eta(number, modes) for number in range(len(self.data.batches)))
        variances = [float(np.sum(maximum.deviations[slots] ** 2)) for slots in structure.slots_of]
        scores = RowScores.of(maximum.likelihood, etas, len(self.problem.y))
        return replace(scores, variances=tuple(zip(structure.terms, variances, strict=True)))

    @cached_property
    def off_boundary(self) -> Integral | None:
        """The integral from which errors and intervals learn how much the groups tell."""
        return off_boundary(self.maximum) if isinstance(self.maximum, MixedMaximum) else None

    @cached_property
    def estimates(self) -> Estimates:
        """The errors allow for the variances having been estimated too."""
        maximum, units = self.maximum, self.units
        if not isinstance(maximum, MixedMaximum):
            return super().estimates
        estimates = estimate(self.problem, maximum, units)
        roots = [factor.reshape(root.size, factor.shape[-1]) for root, factor in maximum.roots]
        bounded = np.vstack([units.to_user(maximum.factor[: len(maximum.params)]), *roots])
        flat = np.zeros((len(bounded), maximum.inverses[1].factor.shape[1]))
        flat[: units.size] = units.to_user(maximum.inverses[1].factor)
        model = MixedCovariance(np.hstack([bounded, flat]), units.size)
        estimates.covariances["model"] = model
        if (corrected := allow_for_few_groups(maximum, self.off_boundary, model)) is not None:
            estimates.covariances["satterthwaite"] = corrected
        return replace(estimates, absent_errors=NO_ROBUST_ERRORS)

    @cached_property
    def model(self) -> Model:
        fixed, maximum = super().model, self.maximum
        if not isinstance(maximum, MixedMaximum):
            return fixed
        structure, integral = maximum.structure, maximum.integral
        effects = maximum.modes()
        drift = integral.mode_slopes.T @ maximum.factor
        # Near a spike the skew is wild. No mean lies farther than this from a single peak.
        limits = np.sqrt(3 * np.minimum(integral.mode.variances, 1))
        skew = np.clip(integral.skew, -limits, limits)
        kept = [(part, term) for part, term in self.problem.random if part in maximum.law.parts]
        terms = []
        for number, (part, term) in enumerate(kept):
            positions, (root, root_factor) = structure.positions(number), maximum.roots[number]
            moves = np.einsum("ek,gkd->ged", root, drift[positions])
            moves += np.einsum("ekd,gk->ged", root_factor, effects[positions])
            modes, seen = effects[positions] @ root.T, structure.seen[number]
            means, firsts = modes + skew[positions] @ root.T, structure.firsts[number]
            terms.append(FittedTerm(part, term, root, modes, seen, firsts, moves, means))
        pattern = structure.pattern
        keys = pattern.columns * pattern.size + pattern.rows
        given_y = EffectsCovariance(
            pattern.size, keys, integral.covariances, integral.mode.precision
        )
        return MixedModel(
            fixed.law, fixed.designs, fixed.params, fixed.limits, tuple(terms), given_y
        )
