"""Results that rest on unbounded estimates, such as the mean of a level of zeros.

The delta method gives that mean an error of 0, though four zeros are likely at a rate of 0.3. It
gets a profile interval, and its contrasts a likelihood-ratio test.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from .. import tolerances
from ..fitted.covariance import Covariance
from ..fitted.model import Model
from ..solve.likelihood import Likelihood
from .profile import Function, Profile
from .quantities import Evaluated, Quantities
from .remnant import Remnant

# Distinct quantities that one call profiles, and constraints of one test.
MAX_PROFILES, MAX_CONSTRAINTS = 500, 1000
# A flat direction makes an error at least this many times larger than any that the data bound.
_VAST = 100
# An error is widened if one event in each empty level would raise it by this factor.
_UNDERSTATED = 1.1


@dataclass
class Separation:
    """What one question needs of a fit with unbounded estimates."""

    model: Model
    covariance: Covariance  # the model's own, which is vast along the flat directions
    remnant: Remnant | None
    objective: type[Likelihood]
    trusts_model: bool  # without which no likelihood ratio holds
    n_asked: int = 0  # for a profile so far

    @cached_property
    def profile(self) -> Profile | None:
        return None if self.remnant is None else Profile(self.remnant, self.model, self.objective)

    def settle(self, asked: Quantities) -> Quantities:
        """Put the values that run to a bound there, and make those NaN that could be anywhere."""
        if asked.gradients is None or asked.bounds is None or asked.near is not None:
            return asked
        (low, high), values = asked.bounds, asked.values
        errors, near = self.covariance.errors(asked.gradients), None
        room = np.minimum(values - low, high - values)
        at_bound, is_arbitrary = errors > _VAST * np.maximum(room, 0), False
        if self.profile is not None and asked.again is not None and len(values):
            near = asked.again(self.profile.near_model, np.arange(len(values)))
            near_room = np.minimum(near[0] - low, high - near[0])
            at_bound = (at_bound | (room <= 0)) & (near_room > _VAST * np.maximum(room, 0))
            is_arbitrary = ~at_bound & (errors > _VAST * self.profile.near_errors(near[1]))
        values = np.where(at_bound, np.where(values - low <= high - values, low, high), values)
        values = np.where(is_arbitrary, np.nan, values)
        return replace(asked, values=values, is_unbounded=at_bound | is_arbitrary, near=near)

    def hidden_variances(self, asked: Quantities) -> np.ndarray | float:
        """What the delta method misses in a value to which an empty cell contributes its 0."""
        if self.profile is None or asked.near is None or asked.gradients is None:
            return 0.0
        errors, near = self.covariance.errors(asked.gradients), asked.near[1]
        near_errors = self.profile.near_errors(near)
        return np.where(near_errors > _UNDERSTATED * errors, near_errors**2 - errors**2, 0.0)

    def profiled(self, asked: Quantities, chosen: np.ndarray, critical: float) -> np.ndarray:
        """For the chosen quantities, the two ends of the interval, and the p-value of a zero."""
        found = np.full((len(chosen), 3), np.nan)
        if self.profile is None or not self.trusts_model:
            return found
        keys = np.arange(len(chosen))[:, None]
        if asked.near is not None:
            keys = np.column_stack([*asked.near, asked.values + asked.added_variance])[chosen]
        # Equal quantities, such as the means of one level's rows, are profiled once.
        _, firsts, codes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.n_asked += len(firsts)
        if self.n_asked > MAX_PROFILES:
            return found
        for first in firsts:
            if not np.isnan(asked.values[chosen[first]]):
                one = _bounded if asked.bounds is not None else _free
                found[first] = one(self.profile, asked, chosen[first], critical)
        return found[firsts[codes.ravel()]]

    def statistic(self, held: np.ndarray, tested: np.ndarray) -> float:
        """The likelihood ratio of two sets of combinations of the parameters being zero.

        The hypothesis `tested` includes the one that is `held` anyway.
        """
        if self.profile is None or not self.trusts_model or len(tested) > MAX_CONSTRAINTS:
            return np.nan
        losses = [
            self.profile.loss(partial(_combinations, each)) if len(each) else 0.0
            for each in (held, tested)
        ]
        return float(np.maximum(2 * (losses[1] - losses[0]), 0))

    def why_open(self) -> str:
        """For a warning: why no profile likelihood made up for that."""
        if not self.trusts_model:
            return (
                "Only a likelihood ratio gives errors there, and it does not hold with clusters, "
                "sampling weights or a sandwich, so they are NaN. Merge levels; or, if the model's "
                "variance can be trusted, use cov_type='model'."
            )
        if self.profile is None:
            return (
                "This fit has no likelihood to profile, as with hardly more rows than parameters, "
                "a penalty, a smooth, or a file of an earlier release, so their errors are NaN. "
                "Merge levels."
            )
        if self.n_asked > MAX_PROFILES:
            return (
                f"One call profiles at most {MAX_PROFILES}, so their errors are NaN. Ask for fewer."
            )
        return (
            "The profile likelihood gave no limit either: its search failed, or the zeros leave "
            "open how large a positive y would be. Then keep the term in one part only."
        )


def _combinations(gradients: np.ndarray, model: Model) -> Evaluated:
    return gradients @ model.params, gradients


def _function(asked: Quantities, position: int, is_tested: bool = False) -> Function:
    if (again := asked.again_for_tests if is_tested else asked.again) is None:
        return partial(_combinations, np.eye(1, len(asked.values), position))
    return lambda model: again(model, np.array([position]))


def _free(profile: Profile, asked: Quantities, position: int, critical: float) -> list[float]:
    """The interval and the p-value of a coefficient or a contrast."""
    function, value = _function(asked, position), asked.values[position]
    ends = [profile.limit(function, value, side, critical**2 / 2) for side in (-1, 1)]
    if ends == [-np.inf, np.inf]:
        return [np.nan] * 3
    if value == 0:
        # A difference between means of 0, which the model may not let change its sign.
        return [*np.nan_to_num(ends, nan=0.0, posinf=np.inf, neginf=-np.inf), 1.0]
    loss = profile.loss(_function(asked, position, is_tested=True))
    if loss < tolerances.NO_LOSS:
        # With an endless interval, the data say nothing: that is no test that failed to reject.
        return [*ends, 1.0 if np.isfinite(ends).all() else np.nan]
    return [*ends, float(special.chdtrc(1, 2 * loss))]


def _bounded(profile: Profile, asked: Quantities, position: int, critical: float) -> list[float]:
    """The interval of a mean that lies at a bound. It is found on the log or logit scale."""
    assert asked.bounds is not None and asked.gradients is not None
    plain, size = _function(asked, position), len(asked.values)
    low, high = (np.broadcast_to(bound, size)[position] for bound in asked.bounds)

    def function(model: Model) -> Evaluated:
        values, gradients = plain(model)
        above, below = values - low, high - values
        linked = np.log(above if np.isinf(high) else above / below)
        return linked, gradients * (1 / above + 1 / below)

    side = 1 if asked.values[position] == low else -1
    end = profile.limit(function, -side * np.inf, side, critical**2 / 2)
    if added := np.broadcast_to(asked.added_variance, size)[position]:
        # The error of a known group's effect moves the limit further out.
        (value,), _ = plain(profile.model)
        room = max(min(value - low, high - value), tolerances.LAST_DIGIT * abs(value))
        end += side * critical * np.sqrt(max(added, 0)) / room
    with np.errstate(over="ignore"):
        end = low + (np.exp(end) if np.isinf(high) else (high - low) * special.expit(end))
    return [low, end, np.nan] if side == 1 else [end, high, np.nan]
