"""A fitted model: a law, its parts' designs and their coefficients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._input.design import Encoding
from .._input.table import Table
from .._runtime.saved import saved
from .covariance import Covariance
from .designs import encode
from .distribution import RowDistribution
from .law import Law
from .predictive import Distribution
from .sample import Rows
from .units import slices_of


@saved("regression_model")
@dataclass(frozen=True)
class Model:
    """All that prediction needs. The law may be simpler than the one that was asked for."""

    law: Law
    designs: dict[str, Encoding]  # of every part that was asked for
    params: np.ndarray  # for each part its intercept and its terms, and then any cutpoints
    limits: dict[str, float]  # the infinite predictors of the parts that the law lacks

    def has_intercept(self, part: str) -> bool:
        return self.designs[part].has_intercept and not (part == "mean" and self.law.n_cutpoints)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each part, and the cutpoints, lie in `params`."""
        sizes = {name: self.has_intercept(name) + len(d.names) for name, d in self.designs.items()}
        return slices_of(sizes | {"cutpoints": self.law.n_cutpoints})

    def term_slice(self, part: str) -> slice:
        """Where a part's coefficients lie in `params`, without its intercept."""
        return slice(self.slices[part].start + self.has_intercept(part), self.slices[part].stop)

    def intercept(self, part: str) -> float:
        if part in self.limits:
            return self.limits[part]
        return float(self.params[self.slices[part].start]) if self.has_intercept(part) else 0.0

    @property
    def shown_params(self) -> np.ndarray:
        """`params`, with an infinite intercept for each part that was left out."""
        shown = self.params.copy()
        for part in filter(self.has_intercept, self.limits):
            shown[self.slices[part].start] = self.limits[part]
        return shown

    @property
    def ready_law(self) -> Law:
        return self.law.with_cutpoints(self.params[self.slices["cutpoints"]])

    def law_for(self, eta: Mapping[str, Any]) -> Law:
        """The law that predicts from these predictors."""
        return self.ready_law

    def grouping_roles(self, part: str | None = None) -> tuple[str, ...]:
        """The roles of the columns that name the groups of random effects, in one part or all."""
        return ()

    def encode(self, table: Table, known: Mapping[str, np.ndarray], checked: bool = True) -> Rows:
        return encode(self.designs, table, known, self.law.n_cutpoints > 0, checked)

    def predictors(self, rows: Rows) -> dict[str, Any]:
        """Every part's linear predictor, and the known quantities."""
        eta: dict[str, Any] = dict(rows.known)
        for name, part in rows.parts.items():
            value: Any = np.float64(self.intercept(name))
            if name == "mean" or part.matrix.shape[1] or part.offset is not None:
                value = value + part.matrix @ self.params[self.term_slice(name)]
                if part.offset is not None and name not in self.limits:
                    value += part.offset
            eta[name] = value
        return eta

    def distribution(self, rows: Rows) -> Distribution:
        """The predictive distribution of each row."""
        eta = self.predictors(rows)
        return RowDistribution(self.law_for(eta), eta, rows.certain_zeros())

    def average_of(self, rows: Rows, part: str, function: Callable) -> np.ndarray:
        """A smooth function of one part's predictor, averaged over any effects not known."""
        return function(np.broadcast_to(self.predictors(rows)[part], rows.n_rows))

    def simulator(
        self, table: Table, known: Mapping[str, np.ndarray], anew: bool
    ) -> Callable[[np.random.Generator], np.ndarray]:
        """What draws one whole response. `anew` draws new random effects for known groups too."""
        rows = self.encode(table, known)
        return RowDistribution(self.ready_law, self.predictors(rows), rows.certain_zeros()).draw

    def mean_range(self, rows: Rows) -> tuple[Any, Any]:
        return self.ready_law.mean_range(self.predictors(rows))

    def mean_gradients(self, rows: Rows) -> np.ndarray:
        """Rows by parameters: the derivatives of each row's mean."""
        eta, possible = self.predictors(rows), ~rows.certain_zeros()
        law, out = self.law_for(eta), np.zeros((rows.n_rows, len(self.params)))
        by_name = {name: slopes * possible for name, slopes in law.mean_slopes(eta).items()}
        for name in by_name.keys() & rows.parts.keys():
            matrix, slopes = rows.parts[name].matrix, by_name[name]
            dense = matrix.toarray() if sparse.issparse(matrix) else matrix
            out[:, self.term_slice(name)] = dense * slopes[:, None]
            if self.has_intercept(name):
                out[:, self.slices[name].start] = slopes
        if law.n_cutpoints:
            out[:, self.slices["cutpoints"]] = law.cutpoint_slopes(eta)
        further = self._further_slopes(rows, eta, by_name)
        return np.column_stack([out, *further]) if further else out

    def mean_errors(self, rows: Rows, covariance: Covariance) -> np.ndarray:
        """The standard error of each row's mean."""
        return covariance.errors(self.mean_gradients(rows))

    def weighted_mean(self, rows: Rows, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of the rows' means times `weights`, and its derivatives in the parameters."""
        eta, weights = self.predictors(rows), weights * ~rows.certain_zeros()
        law, gradient = self.law_for(eta), np.zeros(len(self.params))
        by_name = {name: slopes * weights for name, slopes in law.mean_slopes(eta).items()}
        for name in by_name.keys() & rows.parts.keys():
            slopes = by_name[name]
            gradient[self.term_slice(name)] = slopes @ rows.parts[name].matrix
            if self.has_intercept(name):
                gradient[self.slices[name].start] = slopes.sum()
        if law.n_cutpoints:
            gradient[self.slices["cutpoints"]] = law.cutpoint_slopes(eta, weights)
        further = [slopes.sum() for slopes in self._further_slopes(rows, eta, by_name)]
        return float(np.sum(weights * law.mean(eta))), np.append(gradient, further)

    def _further_slopes(self, rows: Rows, eta: Mapping, slopes: Mapping) -> list[np.ndarray]:
        """From slopes in the predictors, those in any parameters beyond `params`, by row."""
        return []
