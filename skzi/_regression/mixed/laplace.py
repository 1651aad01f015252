"""Laplace's approximation of the likelihood, with its exact gradient and Hessian.

With f the joint log density and H minus its Hessian in the effects v, the approximation is
f - log det(H) / 2 at the mode of v. The mode moves with the parameters. An adjoint vector r, which
is H⁻¹ times the slope of the determinant's term in v, accounts for that: the derivatives are those
of f - log det(H) / 2 + r' ∂f/∂v, taken along the path of the mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any, Protocol

import numpy as np

from ..laws.contract import Derivatives, Expansion, Law, Predictors
from ..solve.batches import Batch
from ..tolerances import DIFFERENCE_STEP
from . import compiled
from .jacobians import Jacobian, Jacobians, Products
from .mode import Guess


class Determinant(Protocol):
    """A log-determinant as a function of H, with its first two derivatives."""

    def log_determinant(self) -> float: ...
    @property
    def inverse(self) -> np.ndarray: ...
    def traces(self, changes: np.ndarray, n_exact: int) -> np.ndarray: ...


@dataclass(frozen=True)
class Integral:
    """The log-likelihood with the effects integrated out. Matrices have a row per parameter."""

    mode: Guess
    determinant: Determinant
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    mode_slopes: np.ndarray  # derivatives of the mode
    precision_slopes: np.ndarray  # derivatives of H, along the path of the mode
    traces: np.ndarray | None  # what the Hessian holds of its trace term; None if it has none
    # Given y: how far the effects' means lie from the mode, and their covariances where H has any.
    skew: np.ndarray
    covariances: np.ndarray

    def effects_at(self, params: np.ndarray) -> np.ndarray:
        """The mode at nearby parameters, to first order."""
        change = params - self.mode.joint.params
        return self.mode.effects + self.mode.step + change @ self.mode_slopes


def rough_value(mode: Guess) -> float:
    """The approximation, with an error in proportion to that of the mode."""
    return mode.value - mode.factors.log_determinant() / 2


class Peak:
    """The joint density about its mode, and how the mode follows the parameters."""

    def __init__(self, mode: Guess, jacobians: Jacobians, determinant: Determinant) -> None:
        self.mode, self.jacobians, self.determinant = mode, jacobians, determinant
        self.batches = [_Rows(self, number) for number in range(len(mode.by_batch))]
        # The derivatives of ∂f/∂v in the parameters, and the determinant's slope in v.
        pulls = np.zeros((len(mode.effects), len(mode.joint.params)))
        self.slope = np.zeros(len(mode.effects))
        for rows in self.batches:
            rows.add_pulls(pulls, self.slope)
        self.mode_slopes = np.asfortranarray(mode.factors.solve(pulls.T))

    @cached_property
    def moves(self) -> list[list[Jacobian]]:
        """Each batch's Jacobians along the path of the mode, kept for the blocks of quadrature."""
        return [rows.along(self.mode_slopes) for rows in self.batches]

    def integral(self, weight: float = 1.0, added_slope: Any = 0.0) -> Integral:
        """Weight times f, less half the log-determinant. The Hessian lacks its trace term.

        If the caller adds a term of its own, `added_slope` is that term's slope in v. With a
        weight of 0, the determinant must be 1.
        """
        mode, slopes, size = self.mode, self.mode_slopes, len(self.mode_slopes)
        slope = weight * mode.gradient + self.slope + added_slope
        adjoint = mode.factors.solve(slope)
        # The step that the mode still lacks corrects the value and the gradient to first order.
        value = weight * mode.value - self.determinant.log_determinant() / 2
        value += float((slope - weight * mode.gradient / 2) @ mode.step)
        gradient, products = np.zeros(size), Products(slopes)
        precision_slopes = np.zeros((len(mode.precision), size))
        while self.batches:
            rows = self.batches.pop()
            moves = self.moves.pop() if "moves" in vars(self) else rows.along(slopes)
            if weight:
                rows.add_derivatives(gradient, products, weight, adjoint, moves)
            rows.add_precision_slopes(precision_slopes, moves)
        products.by_effect -= weight / 2 * slopes.T  # the prior's share
        traces = np.zeros((size, size)) if weight else None
        derivatives = gradient, products.total(), slopes, precision_slopes.T, traces
        # To first order, the adjoint is also how far the mean lies from the mode.
        skew, covariances = adjoint - weight * mode.step, mode.factors.inverse
        return Integral(mode, self.determinant, value, *derivatives, skew, covariances)


def with_traces(integral: Integral, chosen: np.ndarray, n_exact: int) -> Integral:
    """With the Hessian's last term, tr(H⁻¹ H' H⁻¹ H') / 2, among the `chosen` parameters.

    `n_exact` is as in `Factors.traces`.
    """
    if integral.traces is None:
        return integral
    traces, slopes = np.zeros_like(integral.hessian), integral.precision_slopes
    slopes = slopes if len(chosen) == len(slopes) else slopes[chosen]
    traces[np.ix_(chosen, chosen)] = integral.determinant.traces(slopes, n_exact) / 2
    return replace(integral, hessian=integral.hessian + (traces - integral.traces), traces=traces)


class _Rows:
    """One batch's share of the derivatives. Its arrays have the rows as their last axis."""

    def __init__(self, peak: Peak, number: int) -> None:
        mode, jacobians = peak.mode, peak.jacobians
        joint, structure = mode.joint, mode.joint.structure
        self.slots, self.loadings = structure.batches[number], joint.loadings[number]
        self.part_of, self.n_random = structure.part_of, len(structure.parts)
        self.held, self.of_loadings = (
            jacobians.of(number, mode.effects),
            jacobians.of_loadings[number],
        )
        self.along = partial(jacobians.along, number, self.held, self.loadings)
        batch, law = joint.likelihood.data.batches[number], joint.likelihood.law
        eta, rows = mode.by_batch[number]
        if joint.fused is not None and joint.fused.suits(batch.y, eta):
            self.law = joint.fused.expand(batch.y, eta, batch.weights)
        else:
            self.law = expand(law, batch, eta, rows, jacobians.names, self.n_random)
        # Covariances given y: among a row's effects, with its predictors, and among those.
        self.among_effects = peak.determinant.inverse.take(self.slots.entries)
        self.with_predictors = self._by_part(self.among_effects)
        self.among_predictors = self._by_part(self.with_predictors.swapaxes(0, 1))
        self.determinant_slopes = 0.5 * np.einsum(
            "abi,abci->ci", self.among_predictors, self.law.third[:, : self.n_random]
        )

    def _by_part(self, values: np.ndarray) -> np.ndarray:
        """Sum the first axis, of slots, into the random predictors that they add to."""
        out = np.zeros((self.n_random, *values.shape[1:]))
        for slot, part in enumerate(self.part_of):
            out[part] += self.loadings[slot] * values[slot]
        return out

    def add_pulls(self, pulls: np.ndarray, slope: np.ndarray) -> None:
        for slot, part in enumerate(self.part_of):
            effects, loading = self.slots.effects[slot], self.loadings[slot]
            compiled.scatter(slope, effects, loading * self.determinant_slopes[part])
            weights = loading * self.law.second[part]
            for each in self.held:
                each.scatter(pulls, effects, weights[each.predictor])
            self.of_loadings[slot].scatter(pulls, effects, self.law.first[part])

    def add_derivatives(
        self,
        gradient: np.ndarray,
        products: Products,
        weight: float,
        adjoint: np.ndarray,
        moves: list[Jacobian],
    ) -> None:
        law, random = self.law, slice(self.n_random)
        by_slot = adjoint.take(self.slots.effects)
        by_part = self._by_part(by_slot)
        slopes = weight * law.first + self.determinant_slopes
        slopes += np.einsum("ai,aci->ci", by_part, law.second[random])
        curvatures = weight * law.second + np.einsum("ai,acdi->cdi", by_part, law.third)
        curvatures += np.einsum("abi,abcdi->cdi", self.among_predictors / 2, law.fourth)
        for each in self.held:
            gradient[each.where] += each.matrix @ slopes[each.predictor]
        for one, other in combinations_with_replacement(moves, 2):
            products.add(one, curvatures[one.predictor, other.predictor], other)
        # A variance parameter also changes the loadings, which H and ∂f/∂v hold.
        for slot, one in enumerate(self.of_loadings):
            part, covariances = one.predictor, self.with_predictors[:, slot]
            direct = (covariances * law.second[part, random]).sum(axis=0)
            gradient[one.where] += one.matrix @ (direct + law.first[part] * by_slot[slot])
            one.scatter(products.by_effect, self.slots.effects[slot], slopes[part])
            cross = np.einsum("bi,bci->ci", covariances, law.third[part, random])
            cross += by_slot[slot] * law.second[part]
            for each in moves:
                products.add(one, cross[each.predictor], each)
            for other_slot, other in enumerate(self.of_loadings[: slot + 1]):
                both = self.among_effects[slot, other_slot] * law.second[part, other.predictor]
                products.add(one, both, other)

    def add_precision_slopes(self, out: np.ndarray, moves: list[Jacobian]) -> None:
        entries, law, loadings, part_of = self.slots.entries, self.law, self.loadings, self.part_of
        for one, other in combinations_with_replacement(range(len(part_of)), 2):
            weights = -loadings[one] * loadings[other] * law.third[part_of[one], part_of[other]]
            for each in moves:
                each.scatter(out, entries[one, other], weights[each.predictor])
        for slot, each in enumerate(self.of_loadings):
            weights = -loadings * law.second[each.predictor, part_of]
            weights[slot] *= 2
            for places, by_row in zip(entries[slot], weights, strict=True):
                each.scatter(out, places, by_row)


def expand(
    law: Law, batch: Batch, eta: Predictors, rows: Derivatives, names: Sequence[str], n_random: int
) -> Expansion:
    """Extend `rows`, the derivatives at `eta`, by differences of the second ones.

    The approximation holds second derivatives, so its own Hessian needs two more orders, but only
    along the predictors that have random effects. Those are the first `n_random` of `names`.
    """
    weights = batch.weights
    first = np.zeros((len(names), len(weights)))
    for name, values in rows.first.items():
        first[names.index(name)] = values * weights
    second = _stacked(rows, names, weights)
    third = np.zeros((n_random, *second.shape))
    fourth = np.zeros((n_random, *third.shape))

    def differences(*moved: int) -> tuple[np.ndarray, np.ndarray]:
        sides = []
        for step in (DIFFERENCE_STEP, -DIFFERENCE_STEP):
            there = {**eta, **{names[k]: eta[names[k]] + step for k in moved}}
            sides.append(_stacked(law.derivatives(batch.y, there), names, weights))
        above, below = sides
        return (above - below) * (0.5 / DIFFERENCE_STEP), (
            above + below - 2 * second
        ) * DIFFERENCE_STEP**-2

    present = [k for k in range(n_random) if names[k] in rows.first]
    for one in present:
        third[one], fourth[one, one] = differences(one)
        for other in present[: present.index(one)]:
            both = differences(one, other)[1] - fourth[one, one] - fourth[other, other]
            fourth[one, other] = fourth[other, one] = both / 2
    return Expansion(first, second, third, fourth)


def _stacked(rows: Derivatives, names: Sequence[str], weights: np.ndarray) -> np.ndarray:
    second = np.zeros((len(names), len(names), len(weights)))
    for pair, values in rows.second.items():
        one, other = names.index(pair[0]), names.index(pair[1])
        np.multiply(values, weights, out=second[one, other])
        if one != other:
            second[other, one] = second[one, other]
    return second
