"""A fitted model, which is a law with its designs and coefficients, and what it predicts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..._input.design import Encoding
from ..._input.table import Table
from ..._runtime.saved import saved
from ..laws.contract import Law, PointMass, Predictors, at_rows
from ..solve.likelihood import slices_of
from ..training.problem import RandomTerms, Rows, as_dense, encode, has_intercept
from .changed import ChangedPart, Total
from .ranked import scores_of_counts, scores_of_draws

# Pairs of a row and a value that are worked on at once.
_CHUNK = 2**16

# Draws one whole response.
Simulator = Callable[[np.random.Generator], np.ndarray]


class Distribution(Protocol):
    """One distribution per row. Methods map shape (n_rows or 1, m) to (n_rows, m)."""

    @property
    def n_rows(self) -> int: ...
    def mean(self) -> np.ndarray: ...
    def log_density(self, values: np.ndarray, /) -> np.ndarray: ...
    def logpmf(self, values: np.ndarray, /) -> np.ndarray: ...
    def cdf(self, values: np.ndarray, /) -> np.ndarray: ...
    def ppf(self, q: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class RowDistribution:
    """The `Distribution` of rows under a law."""

    law: Law
    eta: Predictors
    certain_zeros: np.ndarray  # the rows without exposure

    @property
    def n_rows(self) -> int:
        return len(self.certain_zeros)

    def mean(self) -> np.ndarray:
        return np.where(self.certain_zeros, 0.0, self.law.mean(self.eta))

    def variance(self) -> np.ndarray:
        return np.where(self.certain_zeros, 0.0, self.law.variance(self.eta))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self._on_grid(lambda law: law.log_density, values)

    def logpmf(self, values: np.ndarray) -> np.ndarray:
        return self._on_grid(lambda law: law.log_mass, values)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._on_grid(lambda law: law.cdf, values)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        return self._on_grid(lambda law: law.quantile, q)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One outcome for each row, by the law's own sampler."""
        return np.where(self.certain_zeros, 0.0, self.law.sample(rng, self.eta, self.n_rows))

    def ranked_scores(self, y: np.ndarray) -> np.ndarray:
        """Each row's ranked probability score, for counts or for a law with a density."""
        if (distance := self.law.mean_distance(y, self.eta)) is not None:
            scores = np.maximum(distance - self.law.mean_difference(self.eta) / 2, 0)
        elif self.law.is_discrete:
            scores, rows = np.empty(self.n_rows), np.flatnonzero(~self.certain_zeros)
            scores[rows] = scores_of_counts(self.law, y[rows], at_rows(self.eta, rows))
        else:
            scores = scores_of_draws(self.draw, y)
        return np.where(self.certain_zeros, np.abs(y), scores)

    def _on_grid(self, method: Callable[[Law], Callable], values: np.ndarray) -> np.ndarray:
        width = values.shape[1]
        values = np.broadcast_to(values, (self.n_rows, width))
        out, step = np.empty(values.shape), max(_CHUNK // max(width, 1), 1)
        for law, chosen in (self.law, ~self.certain_zeros), (PointMass(), self.certain_zeros):
            positions = np.flatnonzero(chosen)
            for start in range(0, len(positions), step):
                rows = positions[start : start + step]
                flat = method(law)(values[rows].ravel(), at_rows(self.eta, rows.repeat(width)))
                out[rows] = flat.reshape(len(rows), width)
        return out


@saved("regression_model")
@dataclass(frozen=True)
class Model:
    """All that prediction needs. The law may be simpler than the one that was asked for."""

    law: Law
    designs: dict[str, Encoding]  # of every part that was asked for
    params: np.ndarray  # for each part its intercept and its terms, and then the constants
    limits: dict[str, float]  # the infinite predictors of the parts that the law lacks

    def has_intercept(self, part: str) -> bool:
        return has_intercept(self.law, part, self.designs[part])

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each part, and the constants, lie in `params`."""
        sizes = {name: self.has_intercept(name) + len(d.names) for name, d in self.designs.items()}
        return slices_of(sizes | {"constants": self.law.constants.size})

    def term_slice(self, part: str) -> slice:
        """Where a part's coefficients lie in `params`, without its intercept."""
        return slice(self.slices[part].start + self.has_intercept(part), self.slices[part].stop)

    def position(self, name: str) -> int | None:
        """Where a named constant, or a part's intercept, lies in `params`; None if nowhere."""
        if name in (names := self.law.constants.names):
            return self.slices["constants"].start + names.index(name)
        return (
            self.slices[name].start if name in self.designs and self.has_intercept(name) else None
        )

    def intercept(self, name: str) -> float:
        """A part's intercept, or a named constant. Either may lie at a limit."""
        position = self.position(name)
        return self.limits.get(name, 0.0 if position is None else float(self.params[position]))

    @property
    def constants(self) -> np.ndarray:
        return self.params[self.slices["constants"]]

    @property
    def random_terms(self) -> RandomTerms:
        return ()

    def encode(self, table: Table, known: Mapping[str, np.ndarray], checked: bool = True) -> Rows:
        return encode(self.law, self.designs, self.random_terms, table, known, checked)

    def fixed_predictors(self, rows: Rows) -> dict[str, Any]:
        """The known quantities, the named constants, and each part's predictor."""
        eta: dict[str, Any] = dict(rows.known)
        eta.update(zip(self.law.constants.names, self.constants, strict=False))
        for name, part in rows.parts.items():
            value: Any = np.float64(self.intercept(name))
            coef = self.params[self.term_slice(name)]
            if name == "mean" or len(coef) or part.offset is not None:
                value = part.predictor(value, coef)
                if part.offset is not None and name not in self.limits:
                    value += part.offset
            eta[name] = value
        return eta

    def law_and_predictors(self, rows: Rows) -> tuple[Law, dict[str, Any]]:
        """The law that predicts these rows, and all that it reads."""
        return self.law.with_constants(self.constants), self.fixed_predictors(rows)

    def distribution(self, rows: Rows) -> Any:
        """The predictive `Distribution` of each row."""
        return RowDistribution(*self.law_and_predictors(rows), rows.certain_zeros())

    def average_of(self, rows: Rows, part: str, function: Callable) -> np.ndarray:
        """A smooth function of one part's predictor, averaged over any effects not known."""
        return function(np.broadcast_to(self.fixed_predictors(rows)[part], rows.n_rows))

    def simulator(self, rows: Rows, table: Table | None) -> Simulator:
        """For the rows of a table; or without one for a new study, with new random effects."""
        return self.distribution(rows).draw

    # The mean, for the delta method.

    def centred(self) -> "Model":
        """The model whose mean an interval lies around: with known effects, not their average."""
        return self

    def mean_range(self, rows: Rows) -> tuple[Any, Any]:
        return self.law.mean_range(self.fixed_predictors(rows))

    def mean_parts(self, rows: Rows) -> set[str]:
        """The parts on which the mean depends."""
        law, eta = self.law_and_predictors(rows.take(slice(1)))
        return set(law.mean_slopes(eta)) & set(law.parts)

    def mean_gradients(self, rows: Rows) -> np.ndarray:
        """Rows by parameters: the derivatives of each row's mean."""
        law, eta = self.law_and_predictors(rows)
        possible = ~rows.certain_zeros()
        slopes = {name: values * possible for name, values in law.mean_slopes(eta).items()}
        gradients = self.by_row(rows, slopes)
        if law.constants.size:
            gradients[:, self.slices["constants"]] = law.constant_slopes(eta) * possible[:, None]
        further = self._further_slopes(rows, eta, slopes)
        return np.column_stack([gradients, *further]) if further else gradients

    def weighted_mean(self, rows: Rows, weights: np.ndarray) -> Total:
        """The sum of the rows' means times `weights`, and its derivatives in the parameters."""
        law, eta = self.law_and_predictors(rows)
        weights = weights * ~rows.certain_zeros()
        slopes = {name: values * weights for name, values in law.mean_slopes(eta).items()}
        _, gradient, pending = self.summed(rows, slopes)
        if law.constants.size:
            gradient[self.slices["constants"]] = law.constant_slopes(eta, weights)
        further = [values.sum() for values in self._further_slopes(rows, eta, slopes)]
        return Total(float(np.sum(weights * law.mean(eta))), np.append(gradient, further), pending)

    def by_row(self, rows: Rows, slopes: Mapping[str, np.ndarray]) -> np.ndarray:
        """The chain rule: from each row's derivatives in the parts to those in `params`."""
        gradients = np.zeros((rows.n_rows, len(self.params)))
        for name in slopes.keys() & rows.parts.keys():
            gradients[:, self.term_slice(name)] = (
                as_dense(rows.parts[name].matrix) * slopes[name][:, None]
            )
            if self.has_intercept(name):
                gradients[:, self.slices[name].start] = slopes[name]
        return gradients

    def summed(self, rows: Rows, slopes: Mapping[str, np.ndarray]) -> Total:
        """The sum of `by_row`, without forming it, as the gradient of a total of 0."""
        gradient, pending = np.zeros(len(self.params)), {}
        for name in slopes.keys() & rows.parts.keys():
            part, of_terms = rows.parts[name], gradient[self.term_slice(name)]
            if isinstance(part, ChangedPart):
                of_terms[part.columns] = part.values.T.dot(slopes[name])
                pending[name] = part, slopes[name]
            else:
                of_terms[:] = slopes[name] @ part.matrix
            if self.has_intercept(name):
                gradient[self.slices[name].start] = slopes[name].sum()
        return Total(0.0, gradient, pending)

    def _further_slopes(self, rows: Rows, eta: Mapping, slopes: Mapping) -> list[np.ndarray]:
        """From slopes in the predictors, those in any parameters beyond `params`, by row."""
        return []

    def with_known_effects(self, rows: Rows, gradients: np.ndarray) -> tuple[np.ndarray, Any]:
        """`mean_gradients` as known random effects extend them, and the variance that those add."""
        return gradients, 0.0
