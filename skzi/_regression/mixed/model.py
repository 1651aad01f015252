"""A fitted model with random effects, which averages over what is not known of them.

Given y, the effects of the known groups are taken to be normal. Those of a new group are too, by
the model itself.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..._input.labels import distinct
from ..._input.random_terms import NEW_GROUP, RandomTerm
from ..._input.table import Table
from ..._runtime.saved import saved
from ..fitted.covariance import CHUNK, FactorCovariance
from ..fitted.model import Model, RowDistribution, Simulator
from ..laws.contract import Law, Predictors
from ..training.problem import RandomRows, RandomTerms, Rows
from .averaged import roots_by_row, smooth_rule, spread_name, with_noise
from .given import EffectsCovariance, inverse_entries
from .precision import Diagonal, Factors, Pattern, factorise


@saved("fitted_random_term")
@dataclass(frozen=True, eq=False)
class FittedTerm:
    """A term's effects are root @ v in each level, in the units of X."""

    part: str
    term: RandomTerm
    root: np.ndarray
    modes: np.ndarray  # levels by effects
    seen: np.ndarray  # the levels that had a row with weight and exposure
    firsts: np.ndarray  # by level, the position of its first entry of v
    # How the modes follow the parameters: levels by effects by the covariance factor's columns.
    drift: np.ndarray
    means: np.ndarray | None = None  # given y, like the modes, which stand in for them in old files

    @property
    def positions(self) -> np.ndarray:
        """Levels by effects: where the term lies in v."""
        return self.firsts[:, None] + np.arange(len(self.root))

    def centres(self, at_modes: bool) -> np.ndarray:
        return self.modes if at_modes or self.means is None else self.means


class Slot(NamedTuple):
    """One entry of v for each row."""

    term: int  # its place among the model's terms
    effect: int
    part: str
    positions: np.ndarray  # in v
    loadings: np.ndarray  # how far it moves the part's predictor
    known: np.ndarray  # the rows for which the position means something


@saved("mixed_covariance")
@dataclass(frozen=True)
class MixedCovariance(FactorCovariance):
    """Of the fixed parameters, and then of the entries of each term's root.

    A gradient may stop after the fixed parameters, or go on to the drift of known effects.
    """

    n_fixed: int

    def _leading(self, size: int) -> FactorCovariance:
        if size <= len(self.factor):
            return FactorCovariance(self.factor[:size])
        return FactorCovariance(np.vstack([self.factor, self._of_drift(size - len(self.factor))]))

    def _of_drift(self, size: int) -> np.ndarray:
        """The factor's rows for a drift, which is in the units of its leading columns."""
        return np.eye(size, self.factor.shape[1])

    def between(self, gradients: np.ndarray) -> np.ndarray:
        return self._leading(gradients.shape[1]).between(gradients)

    def errors(self, gradients: np.ndarray) -> np.ndarray:
        return self._leading(gradients.shape[1]).errors(gradients)

    def parameter_errors(self) -> np.ndarray:
        return self._leading(self.n_fixed).parameter_errors()


@saved("mixed_model")
@dataclass(frozen=True)
class MixedModel(Model):
    """`params` holds the fixed parameters. Gradients go on as `MixedCovariance` describes."""

    random: tuple[FittedTerm, ...]  # without the terms of parts that the law lacks
    given_y: EffectsCovariance

    _averages_known: ClassVar[bool] = True

    @property
    def random_terms(self) -> RandomTerms:
        return [(each.part, each.term) for each in self.random]

    @property
    def random_parts(self) -> list[str]:
        return list(dict.fromkeys(each.part for each in self.random))

    def terms_on(self, rows: Rows) -> Iterator[tuple[FittedTerm, RandomRows, np.ndarray]]:
        """Each term as fitted and on these rows, and the rows whose effects are known."""
        on_rows = [term for term in rows.random if term.part in self.law.parts]
        for fitted, term in zip(self.random, on_rows, strict=True):
            yield fitted, term, (term.codes >= 0) & fitted.seen[term.codes]

    def slots(self, rows: Rows) -> list[Slot]:
        """Those of the coarsest grouping come first."""
        slots = [
            Slot(number, k, term.part, fitted.firsts[term.codes] + k, loadings, known)
            for number, (fitted, term, known) in enumerate(self.terms_on(rows))
            for k, loadings in enumerate(fitted.root.T @ term.covariates)
        ]
        return sorted(slots, key=lambda slot: len(self.random[slot.term].seen))

    # What is known of the effects.

    @cached_property
    def pattern(self) -> Pattern:
        return self.given_y.pattern([each.positions for each in self.random])

    @cached_property
    def _factors(self) -> Diagonal | Factors | None:
        precision = self.given_y.precision
        return None if precision is None else factorise(self.pattern, precision)

    def _between(self, one: Slot, other: Slot, at_modes: bool) -> np.ndarray:
        """By row, the covariance of two slots given y; 0 unless both are known."""
        given_y, out = self.given_y, np.zeros(len(one.known))
        rows = np.flatnonzero(one.known & other.known)
        first, second = one.positions[rows], other.positions[rows]
        places = given_y.places(first, second)
        values = self._factors.inverse if at_modes and self._factors else given_y.values
        out[rows] = values[places] * (places >= 0)
        # Crossed levels that never shared a row still depend on each other, through the others.
        if (apart := places < 0).any() and self._factors:
            pairs = np.sort([first[apart], second[apart]], axis=0)
            out[rows[apart]] = inverse_entries(self._factors, given_y.size, *pairs)
        return out

    def centred_predictors(self, rows: Rows) -> dict[str, Any]:
        """With the known effects at their means, or at their modes if the rows ask for that."""
        eta = self.fixed_predictors(rows)
        for fitted, term, known in self.terms_on(rows):
            effects = (fitted.centres(rows.at_modes)[term.codes].T * term.covariates).sum(axis=0)
            eta[term.part] = eta[term.part] + effects * known
        return eta

    def _noise(self, rows: Rows) -> np.ndarray:
        """Random parts by slots by rows: how the parts move with independent standard normals.

        A slot's normal is what the slots before it leave open of its effect.
        """
        slots, parts = self.slots(rows), self.random_parts
        noise = np.zeros((len(parts), len(slots), rows.n_rows))
        for k, slot in enumerate(slots):
            noise[parts.index(slot.part), k] = slot.loadings * ~slot.known
        if rows.at_modes or not self._averages_known or not any(s.known.any() for s in slots):
            return noise
        step = max(8 * CHUNK // len(slots) ** 2, 1)
        if rows.n_rows > step:
            starts = range(0, rows.n_rows, step)
            return np.dstack([self._noise(rows.take(slice(k, k + step))) for k in starts])
        covariance = np.zeros((len(slots), len(slots), rows.n_rows))
        for one, other in zip(*np.tril_indices(len(slots)), strict=True):
            covariance[one, other] = self._between(slots[one], slots[other], at_modes=False)
        for slot, by_normal in zip(slots, roots_by_row(covariance), strict=True):
            # Where an average would have no finite mean, a known effect is taken as exact.
            if slot.part not in self.law.explosive_parts:
                noise[parts.index(slot.part)] += slot.loadings * by_normal
        return noise

    def noise_covariance(self, rows: Rows) -> np.ndarray:
        """Random parts by the same by rows: the covariance around `centred_predictors`."""
        noise = self._noise(rows)
        return np.einsum("aki,bki->abi", noise, noise)

    # Prediction.

    def law_and_predictors(self, rows: Rows) -> tuple[Law, dict[str, Any]]:
        law, covariance = self.law.with_constants(self.constants), self.noise_covariance(rows)
        return with_noise(law, self.centred_predictors(rows), self.random_parts, covariance)

    def average_of(self, rows: Rows, part: str, function: Callable) -> np.ndarray:
        if part not in self.random_parts:
            return super().average_of(rows, part, function)
        centre = self.centred_predictors(rows)[part]
        spread = np.linalg.norm(self._noise(rows)[self.random_parts.index(part)], axis=0)
        rule = zip(*smooth_rule(spread), strict=True)
        return np.asarray(sum(weight * function(centre + spread * z) for z, weight in rule))

    def simulator(self, rows: Rows, table: Table | None) -> Simulator:
        """The rows of a group share one draw of its effects."""
        if table is None:
            groups = [pd.factorize(term.codes)[0] for _, term, _ in self.terms_on(rows)]
            rows = in_new_groups(rows)
        else:
            groups = [_groups_in(table, fitted.term) for fitted in self.random]
        slots = [(slot.term, slot.effect) for slot in self.slots(rows)]
        centres, noise = self.centred_predictors(rows), self._noise(rows)
        return partial(self._simulate, centres, noise, slots, groups, rows.certain_zeros())

    def _simulate(
        self,
        centres: Predictors,
        noise: np.ndarray,
        slots: list[tuple[int, int]],
        groups: list[np.ndarray],
        certain_zeros: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        by_term = [
            rng.standard_normal((codes.max() + 1, len(fitted.root)))[codes]
            for fitted, codes in zip(self.random, groups, strict=True)
        ]
        eta, normals = dict(centres), np.array([by_term[term][:, k] for term, k in slots])
        for part, loadings in zip(self.random_parts, noise, strict=True):
            eta[part] = eta[part] + (loadings * normals).sum(axis=0)
        law = self.law.with_constants(self.constants)
        return RowDistribution(law, eta, certain_zeros).draw(rng)

    # The mean, for the delta method.

    def centred(self) -> Model:
        return _Centred(self.law, self.designs, self.params, self.limits, self.random, self.given_y)

    def _further_slopes(self, rows: Rows, eta: Mapping, slopes: Mapping) -> list[np.ndarray]:
        columns = []
        for fitted, term, known in self.terms_on(rows):
            name, per_spread = spread_name(term.part), np.zeros(rows.n_rows)
            if name in slopes:
                np.divide(slopes[name], eta[name], out=per_spread, where=~known & (eta[name] > 0))
            loadings = fitted.root.T @ term.covariates * per_spread
            columns += [
                covariate * loading for covariate in term.covariates for loading in loadings
            ]
        return columns

    def with_known_effects(self, rows: Rows, gradients: np.ndarray) -> tuple[np.ndarray, Any]:
        """A known effect adds its own error, and follows the parameters, which offsets theirs."""
        law, eta = self.law_and_predictors(rows)
        slopes, possible = law.mean_slopes(eta), ~rows.certain_zeros()
        drift = 0.0
        for fitted, term, known in self.terms_on(rows):
            by_effect = term.covariates * (slopes.get(term.part, 0.0) * known * possible)
            drift += np.einsum("ei,ied->id", by_effect, fitted.drift[term.codes])
        variances = np.zeros(rows.n_rows)
        slots = self.slots(rows)
        by_slot = [slopes.get(slot.part, 0.0) * slot.loadings * possible for slot in slots]
        for one, other in zip(*np.tril_indices(len(slots)), strict=True):
            between = self._between(slots[one], slots[other], rows.at_modes)
            variances += (1 + (one != other)) * by_slot[one] * by_slot[other] * between
        return np.hstack([gradients, drift]) if self.random else gradients, variances

    def effect_errors(self, fitted: FittedTerm) -> np.ndarray:
        """Levels by effects: the standard deviation of each, given y."""
        positions = fitted.positions
        blocks = self.given_y.between(positions[:, :, None], positions[:, None, :])
        variances = np.einsum("ek,gkl,el->ge", fitted.root, blocks, fitted.root)
        return np.sqrt(variances + (fitted.drift**2).sum(axis=2))


class _Centred(MixedModel):
    """Takes each known effect to be its mean."""

    _averages_known = False


def in_new_groups(rows: Rows) -> Rows:
    """The same rows, with nothing known of their effects."""
    unknown = np.full(rows.n_rows, NEW_GROUP)
    return replace(rows, random=tuple(replace(term, codes=unknown) for term in rows.random))


def _groups_in(table: Table, term: RandomTerm) -> np.ndarray:
    """Codes for the groups of these rows; where no labels are read, each row is one."""
    if not all(role in table.metadata for role in term.roles):
        return np.arange(table.n_rows)
    labels = pd.DataFrame({role: distinct(table.metadata[role])[0] for role in term.roles})
    return labels.groupby(list(term.roles), sort=False).ngroup().to_numpy()
