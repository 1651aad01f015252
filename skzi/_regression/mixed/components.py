"""The standard deviations and correlations of the random effects, with their intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._input.random_terms import RandomTerm
from ..._runtime.saved import saved
from .fit import MixedFit
from .profile import CRITICAL, limit_above_zero, limits

# With a larger error than this share of itself, a deviation's limits need the profile.
_VAGUE = 0.17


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
    """Intervals are symmetric in log(variance + noise), if the estimate is precise.

    The noise is that of one group's own estimate. In a balanced normal model this logarithm has a
    variance of 2 / groups whatever the truth, which tells the noise from the standard error.
    """
    n_groups = fit.structure.seen[number].sum()
    for effect, (row, factor) in enumerate(zip(*fit.roots[number], strict=True)):
        variance = row @ row
        if not variance:
            yield 0.0, np.nan, 0.0, limit_above_zero(fit, number, effect)
            continue
        error = 2 * float(np.linalg.norm(row @ factor))
        total = max(error * np.sqrt(n_groups / 2), variance)
        ends = variance + total * np.expm1(CRITICAL * error / total * np.array([-1, 1]))
        deviation, (low, high) = np.sqrt(variance), np.sqrt(np.maximum(ends, 0))
        if error > 2 * _VAGUE * variance:
            low, profiled = limits(fit, deviation, row @ factor / deviation)
            # Among correlated effects the profile follows one direction, and may stop short.
            high = profiled if len(row) == 1 else max(high, profiled)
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
        if abs(correlation) > 1 - 1e-12:
            yield (np.sign(correlation),)
            continue
        moves = (second - correlation * first) @ factor[one] / lengths[0]
        moves += (first - correlation * second) @ factor[other] / lengths[1]
        error = float(np.linalg.norm(moves))
        margin = CRITICAL * error / (1 - correlation**2)
        yield correlation, error, *np.tanh(np.arctanh(correlation) + margin * np.array([-1, 1]))
