"""The standard deviations and correlations of the random effects, with their intervals."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from ..._runtime.saved import saved
from .. import tolerances
from ..fitted.fit import Fit
from ..training.choices import PartNames
from .few_groups import coefficients_between
from .fit import MixedFit
from .likelihood import MixedMaximum

CRITICAL = float(special.ndtri(0.975))
# With a larger error than this share of itself, a deviation's limits need the profile.
_VAGUE = 0.17
_LEAST_ROOT = 0.5


@saved("variance_component")
@dataclass(frozen=True)
class Component:
    """One standard deviation, or with two `effects` their correlation."""

    part: str  # its label
    group: str
    effects: tuple[str, ...]
    estimate: float = np.nan
    stderr: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan


def variance_components(fit: Fit, parts: Mapping[str, PartNames]) -> tuple[Component, ...]:
    """For each term its deviations, then its correlations; NaN in a part that the law lacks."""
    maximum, components, number = fit.maximum, [], 0
    spent: list[float] = []
    if isinstance(fit, MixedFit) and isinstance(maximum, MixedMaximum):
        spent = coefficients_between(maximum, fit.off_boundary)
    for part, term in fit.problem.random:
        names = term.effect_names
        chosen = [*combinations(names, 1), *combinations(names, 2)]
        values: list[tuple[float, ...]] = [()] * len(chosen)
        if isinstance(maximum, MixedMaximum) and part in maximum.law.parts:
            # Laplace's rule stands for glmmTMB's numbers, and so keeps its plain profile.
            n_spent = None if fit.problem.settings.n_nodes == 1 else spent[number]
            deviations = _deviations(maximum, number, n_spent)
            values = [*deviations, *_correlations(*maximum.roots[number])]
            number += 1
        for effects, numbers in zip(chosen, values, strict=True):
            components.append(
                Component(parts[part].label, term.name, effects, *map(float, numbers))
            )
    return tuple(components)


def _critical_roots(n_groups: int, n_spent: float | None) -> np.ndarray:
    """The roots of the likelihood ratio at the lower limit of a variance, and at the upper.

    They make the limits exact in a balanced normal model, where the estimate follows a χ² law that
    has lost a degree of freedom to each of `n_spent` coefficients.
    """
    if n_spent is None:
        return np.array([CRITICAL, CRITICAL])
    shares = special.chdtri(max(n_groups - n_spent, 1), [0.025, 0.975]) / n_groups
    shares[0] = max(shares[0], 1)  # the interval holds the estimate
    return np.maximum(np.sqrt(n_groups * (shares - 1 - np.log(shares))), _LEAST_ROOT)


def _deviations(
    maximum: MixedMaximum, number: int, n_spent: float | None
) -> Iterator[tuple[float, ...]]:
    """Intervals are symmetric in log(variance + noise), if the estimate is precise.

    The noise is that of one group's own estimate. In a balanced normal model this logarithm has a
    variance of 2 / groups whatever the truth, which tells the noise from the standard error.
    """
    n_groups = maximum.structure.seen[number].sum()
    roots = _critical_roots(n_groups, n_spent)
    for effect, (row, factor) in enumerate(zip(*maximum.roots[number], strict=True)):
        variance = row @ row
        if maximum.undetermined[number]:
            yield (np.sqrt(variance),)
            continue
        if not variance:
            yield 0.0, np.nan, 0.0, _limit_above_zero(maximum, number, effect, roots[1])
            continue
        error = 2 * float(np.linalg.norm(row @ factor))
        total = max(error * np.sqrt(n_groups / 2), variance)
        ends = variance + total * np.expm1(roots * error / total * np.array([-1, 1]))
        deviation, (low, high) = np.sqrt(variance), np.sqrt(np.maximum(ends, 0))
        if error > 2 * _VAGUE * variance:
            slopes, is_alone = row @ factor / deviation, len(row) == 1
            is_faint = not is_alone and total > 2 * variance
            low, profiled = _profile_limits(maximum, deviation, slopes, roots, is_faint)
            # Among correlated effects the profile follows one direction, and may stop short.
            high = profiled if is_alone else max(high, profiled)
        yield deviation, error / (2 * deviation), low, high


def _correlations(root: np.ndarray, factor: np.ndarray) -> Iterator[tuple[float, ...]]:
    """Intervals are symmetric in Fisher's z."""
    for one, other in combinations(range(len(root)), 2):
        lengths = np.linalg.norm(root[[one, other]], axis=1)
        if not lengths.all():
            yield ()
            continue
        first, second = root[one] / lengths[0], root[other] / lengths[1]
        correlation = first @ second
        if abs(correlation) > 1 - tolerances.INNER_ROUNDING:
            yield (np.sign(correlation),)
            continue
        moves = (second - correlation * first) @ factor[one] / lengths[0]
        moves += (first - correlation * second) @ factor[other] / lengths[1]
        error = float(np.linalg.norm(moves))
        margin = CRITICAL * error / (1 - correlation**2)
        yield correlation, error, *np.tanh(np.arctanh(correlation) + margin * np.array([-1, 1]))


# Limits by the profile likelihood, where no quadratic describes it.


def _profile_limits(
    maximum: MixedMaximum, deviation: float, slopes: np.ndarray, roots: np.ndarray, is_faint: bool
) -> tuple[float, float]:
    """For a deviation whose derivatives along the columns of `maximum.factor` are `slopes`."""
    error = float(np.linalg.norm(slopes))
    step = -maximum.factor @ slopes / error**2
    free = maximum.factor + np.outer(step, slopes)
    # The first guesses are those of an interval that is symmetric in the logarithm.
    margins = roots * error / deviation
    down, up = deviation * -np.expm1(-margins[0]), deviation * np.expm1(min(margins[1], 1.0))
    if is_faint:
        # Below the noise and among other effects, the likelihood is close to a parabola instead.
        down, up = min(roots[0] * error, deviation), roots[1] * error
    below = _distance(maximum, step, free, roots[0], down, deviation, 1 / error)
    above = _distance(maximum, -step, free, roots[1], up, np.inf, 1 / error)
    return deviation - below, deviation + above


def _limit_above_zero(maximum: MixedMaximum, number: int, effect: int, critical: float) -> float:
    """How large a deviation that is estimated as 0 may be, with the other variances held."""
    structure, fixed = maximum.structure, maximum.inverses[0].factor
    slots = structure.slots_of[number]
    # The direction in Λ that moves this effect alone, and its predictor by about 1.
    direction = np.linalg.inv(structure.to_user[slots, slots])[:, effect]
    unit = 1 / float(np.linalg.norm(direction))
    root = np.zeros_like(structure.to_user)
    root[slots, slots.start] = direction * unit
    step = np.append(np.zeros(len(fixed)), structure.free_entries(root))
    free = np.vstack([fixed, np.zeros((len(structure.free), fixed.shape[1]))])
    curvature = step @ maximum.point.information.dot(step)
    first, longest = min(critical / np.sqrt(max(curvature, tolerances.NO_CURVATURE)), 1.0), 30.0
    length = _distance(maximum, step, free, critical, first, longest)
    return np.inf if length == longest else length * unit


def _distance(
    maximum: MixedMaximum,
    step: np.ndarray,
    free: np.ndarray,
    critical: float,
    length: float,
    longest: float,
    slope: float = 0.0,
) -> float:
    """After how many steps, up to `longest`, the root of the likelihood ratio is `critical`.

    `length` is a guess, and `slope` that of the root at the start, if it is known.
    """
    if length == longest:
        # The free parameters can only lower the loss, which may be too small even without them.
        loss = maximum.value - maximum.rough_value(maximum.point.params + length * step)
        if 2 * loss < critical**2:
            return longest
    (low, at_low), (high, at_high) = (0.0, 0.0), (np.inf, np.inf)
    for _ in range(12):
        root = _root_of_loss(maximum, length * step, free)
        if slope and abs(root / critical - 1) < tolerances.PROFILE_LIMIT_WITH_SLOPE:
            # The root is nearly a straight line, so a parabola through this point is close to it.
            bend = (root - slope * length) / length**2
            tangent = max(slope + 2 * bend * length, root / length / 3)
            return min(length + (critical - root) / tangent, longest)
        slope = 0.0  # farther out it is no straight line
        if abs(root / critical - 1) < tolerances.PROFILE_LIMIT:
            return min(length * critical / root, longest)
        if root > critical:
            high, at_high = length, root
        elif length == longest:
            return longest
        else:
            low, at_low = length, root
        if high == np.inf:
            length = min(length * critical / max(root, critical / 3), longest)
        else:
            length = low + (high - low) * max((critical - at_low) / (at_high - at_low), 0.1)
    return length


def _root_of_loss(maximum: MixedMaximum, change: np.ndarray, free: np.ndarray) -> float:
    """The root of the likelihood ratio, after one Newton step along the columns of `free`."""
    if (point := maximum.rough_point(maximum.point.params + change)) is None:
        return np.inf
    # At the maximum these curvatures are 1.
    values, axes = np.linalg.eigh(free.T @ point.information.dot(free))
    gain = (point.gradient @ free @ axes) ** 2 @ (1 / np.maximum(values, 0.1))
    return float(np.sqrt(max(2 * (maximum.value - point.value) - gain, 0.0)))
