"""A fitted model with random effects: conditional in known groups, and averaged in the others."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._input.labels import distinct
from ..._input.random_terms import RandomTerm
from ..._input.table import Table
from ..._runtime.saved import saved
from ..fitted.covariance import FactorCovariance
from ..fitted.model import Model, RowDistribution, Simulator
from ..laws.contract import Law, Predictors
from ..training.problem import RandomRows, RandomTerms, Rows
from .averaged import Averaged, smooth_rule, spread_name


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

    @property
    def random_terms(self) -> RandomTerms:
        return [(each.part, each.term) for each in self.random]

    def _terms(self, rows: Rows) -> Iterator[tuple[FittedTerm, RandomRows, np.ndarray]]:
        """Each term as fitted and on these rows, and the rows whose effects are known."""
        on_rows = [term for term in rows.random if term.part in self.law.parts]
        for fitted, term in zip(self.random, on_rows, strict=True):
            yield fitted, term, (term.codes >= 0) & fitted.seen[term.codes]

    def law_and_predictors(self, rows: Rows) -> tuple[Law, dict[str, Any]]:
        """With the known effects added, and for the others the spread that they give a part."""
        law, eta = super().law_and_predictors(rows)
        variances: dict[str, np.ndarray] = {}
        for fitted, term, known in self._terms(rows):
            effects = (fitted.modes[term.codes].T * term.covariates).sum(axis=0)
            eta[term.part] = eta[term.part] + effects * known
            variance = ((fitted.root.T @ term.covariates) ** 2).sum(axis=0) * ~known
            if variance.any():
                variances[term.part] = variance + variances.get(term.part, 0.0)
        eta |= {spread_name(part): np.sqrt(value) for part, value in variances.items()}
        noisy = tuple(part for part in law.parts if part in variances)
        return Averaged(law, noisy) if noisy else law, eta

    def average_of(self, rows: Rows, part: str, function: Callable) -> np.ndarray:
        eta = self.law_and_predictors(rows)[1]
        spread = eta.get(spread_name(part), np.zeros(rows.n_rows))
        rule = zip(*smooth_rule(spread), strict=True)
        return np.asarray(sum(weight * function(eta[part] + spread * z) for z, weight in rule))

    def simulator(self, rows: Rows, table: Table | None) -> Simulator:
        """The rows of a new group share one draw of its effects."""
        if table is None:
            groups = [pd.factorize(term.codes)[0] for _, term, _ in self._terms(rows)]
        else:
            groups = [_groups_in(table, fitted.term) for fitted in self.random]
        return partial(self._simulate, rows, self.fixed_predictors(rows), groups, table is None)

    def _simulate(
        self,
        rows: Rows,
        fixed: Predictors,
        groups: list[np.ndarray],
        anew: bool,
        rng: np.random.Generator,
    ) -> np.ndarray:
        eta = dict(fixed)
        for (fitted, term, known), codes in zip(self._terms(rows), groups, strict=True):
            by_group = rng.standard_normal((codes.max() + 1, term.width)) @ fitted.root.T
            effects = by_group[codes]
            if not anew:
                effects[known] = fitted.modes[term.codes[known]]
            eta[term.part] = eta[term.part] + (effects.T * term.covariates).sum(axis=0)
        law = self.law.with_constants(self.constants)
        return RowDistribution(law, eta, rows.certain_zeros()).draw(rng)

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

    def effect_variances(self, rows: Rows, gradients: np.ndarray, covariance: Any) -> np.ndarray:
        """A known effect adds its own error, and follows the parameters, which offsets theirs."""
        law, eta = self.law_and_predictors(rows)
        slopes, possible = law.mean_slopes(eta), ~rows.certain_zeros()
        drift, slots = np.zeros((rows.n_rows, covariance.factor.shape[1])), []
        for fitted, term, known in self._terms(rows):
            by_effect = term.covariates * (slopes.get(term.part, 0.0) * known * possible)
            n_bounded = fitted.drift.shape[2]
            drift[:, :n_bounded] += np.einsum("ei,ied->id", by_effect, fitted.drift[term.codes])
            firsts = fitted.firsts[term.codes]
            slots += [(firsts + k, slope) for k, slope in enumerate(fitted.root.T @ by_effect)]
        variances = np.einsum("id,id->i", drift, drift + gradients @ (2 * covariance.factor))
        for (one, slope), (other, other_slope) in product(slots, repeat=2):
            variances += slope * other_slope * self.given_y.between(one, other)
        return variances

    def effect_errors(self, fitted: FittedTerm) -> np.ndarray:
        """Levels by effects: the standard deviation of each, given y."""
        positions = fitted.firsts[:, None] + np.arange(len(fitted.root))
        blocks = self.given_y.between(positions[:, :, None], positions[:, None, :])
        variances = np.einsum("ek,gkl,el->ge", fitted.root, blocks, fitted.root)
        return np.sqrt(variances + (fitted.drift**2).sum(axis=2))


def _groups_in(table: Table, term: RandomTerm) -> np.ndarray:
    """Codes for the groups of these rows; where no labels are read, each row is one."""
    if not all(role in table.metadata for role in term.roles):
        return np.arange(table.n_rows)
    labels = pd.DataFrame({role: distinct(table.metadata[role])[0] for role in term.roles})
    return labels.groupby(list(term.roles), sort=False).ngroup().to_numpy()
