"""The standard deviations and correlations of the random effects, with their intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from ..._input.random_terms import RandomTerm
from ..._runtime.saved import saved
from .fit import MixedFit

CRITICAL = float(special.ndtri(0.975))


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


def variance_components(
    fit: MixedFit | None, random: Sequence[tuple[str, RandomTerm]], labels: Mapping[str, str]
) -> tuple[Component, ...]:
    """For each term its deviations, then its correlations; NaN in a part that the fit lacks."""
    components, number = [], 0
    for part, term in random:
        names = term.effect_names
        chosen = [*combinations(names, 1), *combinations(names, 2)]
        values: list[tuple[float, ...]] = [()] * len(chosen)
        if fit is not None and part in fit.law.parts:
            values = [*_deviations(fit, number), *_correlations(*fit.roots[number])]
            number += 1
        for effects, numbers in zip(chosen, values, strict=True):
            components.append(Component(labels[part], term.name, effects, *map(float, numbers)))
    return tuple(components)


def _deviations(fit: MixedFit, number: int) -> Iterator[tuple[float, ...]]:
    """Intervals are symmetric in log(variance + noise), and so reach 0 where they should.

    The noise is that of one group's own estimate. In a balanced normal model this logarithm has a
    variance of 2 / groups whatever the truth, which tells the noise from the standard error.
    """
    n_groups = fit.structure.seen[number].sum()
    for effect, (row, factor) in enumerate(zip(*fit.roots[number], strict=True)):
        variance = row @ row
        if not variance:
            yield 0.0, np.nan, 0.0, _profile_limit(fit, number, effect)
            continue
        error = 2 * np.linalg.norm(row @ factor)
        total = max(error * np.sqrt(n_groups / 2), variance)
        ends = variance + total * np.expm1(CRITICAL * error / total * np.array([-1, 1]))
        yield np.sqrt(variance), error / (2 * np.sqrt(variance)), *np.sqrt(np.maximum(ends, 0))


def _correlations(root: np.ndarray, factor: np.ndarray) -> Iterator[tuple[float, ...]]:
    """Intervals are symmetric in Fisher's z."""
    for one, other in combinations(range(len(root)), 2):
        lengths = np.linalg.norm(root[[one, other]], axis=1)
        if not lengths.all():
            yield ()
            continue
        first, second = root[one] / lengths[0], root[other] / lengths[1]
        correlation = first @ second
        if abs(correlation) > 1 - 1e-12:
            yield (np.sign(correlation),)
            continue
        moves = (second - correlation * first) @ factor[one] / lengths[0]
        moves += (first - correlation * second) @ factor[other] / lengths[1]
        error = np.linalg.norm(moves)
        margin = CRITICAL * error / (1 - correlation**2)
        yield correlation, error, *np.tanh(np.arctanh(correlation) + margin * np.array([-1, 1]))


def _profile_limit(fit: MixedFit, number: int, effect: int) -> float:
    """How large a deviation that is estimated as 0 may be, by the profile likelihood.

    The fixed parameters follow by one Newton step, and the other variances are held.
    """
    objective, structure = fit.climb.objective, fit.structure
    slots = structure.slots_of[number]
    # The direction in Λ that moves this effect alone, and its predictor by about 1.
    direction = np.linalg.inv(structure.to_user[slots, slots])[:, effect]
    unit = 1 / np.linalg.norm(direction)
    root = np.zeros_like(structure.to_user)
    root[slots, slots.start] = direction * unit
    step = np.append(np.zeros(objective.n_fixed), structure.free_entries(root))
    bounded, size = fit.inverses[0].factor, objective.n_fixed
    curvature = step @ fit.climb.ascent.point.information.dot(step)
    length, low, high = min(CRITICAL / np.sqrt(max(curvature, 1e-9)), 1.0), 0.0, np.inf
    for _ in range(12):
        integral = objective.integral(fit.climb.params + length * step, exact=False)
        loss = np.inf
        if integral is not None:
            point = objective.point(integral)
            pull = bounded.T @ point.gradient[:size]
            curvatures = bounded.T @ point.information.border[:size, :size] @ bounded
            values, axes = np.linalg.eigh(curvatures)
            gain = (pull @ axes) ** 2 @ (1 / np.maximum(values, 0.05))
            loss = 2 * (fit.value - point.value) - gain
        ratio = CRITICAL / np.sqrt(max(loss, 1e-9))
        if abs(ratio - 1) < 0.02:
            return length * ratio * unit
        low, high = (length, high) if ratio > 1 else (low, length)
        length *= min(ratio, 3.0) ** 0.8
        if not low < length < high:
            length = (low + high) / 2
        if length > 30:
            break
    return np.inf if high == np.inf else (low + high) / 2 * unit
