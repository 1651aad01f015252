"""A fitted model with random effects: conditional in known groups, and averaged in the others."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._input.random_terms import RandomTerm
from ..._input.table import Table
from ..._runtime.saved import saved
from ..covariance import Covariance, FactorCovariance
from ..distribution import RowDistribution
from ..law import Law
from ..model import Model
from ..sample import Rows
from .averaged import Averaged, spread_name
from .normal_integrals import smooth_rule
from .rows import MixedRows, Term, with_terms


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


@saved("effects_covariance")
@dataclass(frozen=True, eq=False)
class EffectsCovariance:
    """The covariance of v given y and the parameters, for the pairs that shared a training row."""

    size: int
    keys: np.ndarray  # sorted: the smaller position times `size`, plus the larger
    values: np.ndarray

    def between(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        keys = np.minimum(one, other) * self.size + np.maximum(one, other)
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.values[places], 0.0)


@saved("mixed_covariance")
@dataclass(frozen=True)
class MixedCovariance(FactorCovariance):
    """Of the fixed parameters, and then of the entries of each term's root.

    A gradient may stop after the fixed parameters.
    """

    n_fixed: int

    def _leading(self, size: int) -> FactorCovariance:
        return FactorCovariance(self.factor[:size])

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

    def grouping_roles(self, part: str | None = None) -> tuple[str, ...]:
        terms = [each.term for each in self.random if part in (None, each.part)]
        return tuple(dict.fromkeys(role for term in terms for role in term.roles))

    def encode(self, table: Table, known: Mapping[str, np.ndarray], checked: bool = True) -> Rows:
        random = [(each.part, each.term) for each in self.random]
        return with_terms(super().encode(table, known, checked), random, table, checked)

    def _terms(self, rows: Rows) -> Iterator[tuple[FittedTerm, Term, np.ndarray]]:
        """Each term as fitted and on these rows, and the rows whose effects are known."""
        assert isinstance(rows, MixedRows)
        for fitted, term in zip(self.random, rows.terms, strict=True):
            yield fitted, term, (term.codes >= 0) & fitted.seen[term.codes]

    def predictors(self, rows: Rows) -> dict[str, Any]:
        """With the known effects added, and for the others the spread that they give a part."""
        eta = super().predictors(rows)
        variances: dict[str, np.ndarray] = {}
        for fitted, term, known in self._terms(rows):
            effects = (fitted.modes[term.codes].T * term.covariates).sum(axis=0)
            eta[term.part] = eta[term.part] + effects * known
            variance = ((fitted.root.T @ term.covariates) ** 2).sum(axis=0) * ~known
            if variance.any():
                variances[term.part] = variance + variances.get(term.part, 0.0)
        return eta | {spread_name(part): np.sqrt(value) for part, value in variances.items()}

    def law_for(self, eta: Mapping[str, Any]) -> Law:
        noisy = tuple(part for part in self.law.parts if spread_name(part) in eta)
        return Averaged(self.ready_law, noisy) if noisy else self.ready_law

    def average_of(self, rows: Rows, part: str, function: Callable) -> np.ndarray:
        eta = self.predictors(rows)
        spread = eta.get(spread_name(part), np.zeros(rows.n_rows))
        rule = zip(*smooth_rule(spread), strict=True)
        return np.asarray(sum(weight * function(eta[part] + spread * z) for z, weight in rule))

    def simulator(
        self, table: Table, known: Mapping[str, np.ndarray], anew: bool
    ) -> Callable[[np.random.Generator], np.ndarray]:
        """The rows of a new group share one draw of its effects."""
        rows = self.encode(table, known)
        fixed, terms = super().predictors(rows), list(self._terms(rows))
        groups = [_groups_in(table, fitted.term) for fitted in self.random]

        def simulate(rng: np.random.Generator) -> np.ndarray:
            eta = dict(fixed)
            for (fitted, term, is_known), codes in zip(terms, groups, strict=True):
                effects = (rng.standard_normal((codes.max() + 1, term.width)) @ fitted.root.T)[
                    codes
                ]
                if not anew:
                    effects[is_known] = fitted.modes[term.codes[is_known]]
                eta[term.part] = eta[term.part] + (effects.T * term.covariates).sum(axis=0)
            return RowDistribution(self.ready_law, eta, rows.certain_zeros()).draw(rng)

        return simulate

    def _further_slopes(self, rows: Rows, eta: Mapping, slopes: Mapping) -> list[np.ndarray]:
        columns = []
        for fitted, term, known in self._terms(rows):
            name, per_spread = spread_name(term.part), np.zeros(rows.n_rows)
            if name in slopes:
                np.divide(slopes[name], eta[name], out=per_spread, where=~known & (eta[name] > 0))
            loadings = fitted.root.T @ term.covariates * per_spread
            columns += [
                covariate * loading for covariate in term.covariates for loading in loadings
            ]
        return columns

    def mean_errors(self, rows: Rows, covariance: Covariance) -> np.ndarray:
        """A known effect adds its own error, and follows the parameters, which offsets theirs."""
        assert isinstance(covariance, MixedCovariance)
        eta = self.predictors(rows)
        slopes, possible = self.law_for(eta).mean_slopes(eta), ~rows.certain_zeros()
        moves, slots = self.mean_gradients(rows) @ covariance.factor, []
        for fitted, term, known in self._terms(rows):
            by_effect = term.covariates * (slopes.get(term.part, 0.0) * known * possible)
            drift = np.einsum("ei,ied->id", by_effect, fitted.drift[term.codes])
            moves[:, : drift.shape[1]] += drift
            firsts = fitted.firsts[term.codes]
            slots += [(firsts + k, slope) for k, slope in enumerate(fitted.root.T @ by_effect)]
        variances = (moves**2).sum(axis=1)
        for (one, slope), (other, other_slope) in product(slots, repeat=2):
            variances += slope * other_slope * self.given_y.between(one, other)
        return np.sqrt(np.abs(variances))


def _groups_in(table: Table, term: RandomTerm) -> np.ndarray:
    """Codes for the groups of these rows; where no labels are read, each row is one."""
    if not all(role in table.metadata for role in term.roles):
        return np.arange(table.n_rows)
    labels = pd.DataFrame({role: pd.factorize(table.metadata[role])[0] for role in term.roles})
    return labels.groupby(list(term.roles), sort=False).ngroup().to_numpy()
