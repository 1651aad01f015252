"""A fitted model: a law, its parts' designs and their coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._input.design import Encoding
from .._input.table import Table
from .._runtime.saved import saved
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
        return RowDistribution(self.ready_law, self.predictors(rows), rows.certain_zeros())

    def mean_range(self, rows: Rows) -> tuple[Any, Any]:
        return self.ready_law.mean_range(self.predictors(rows))

    def mean_gradients(self, rows: Rows) -> np.ndarray:
        """Rows by parameters: the derivatives of each row's mean."""
        law, eta, possible = self.ready_law, self.predictors(rows), ~rows.certain_zeros()
        out = np.zeros((rows.n_rows, len(self.params)))
        for name, slopes in law.mean_slopes(eta).items():
            matrix, slopes = rows.parts[name].matrix, slopes * possible
            dense = matrix.toarray() if sparse.issparse(matrix) else matrix
            out[:, self.term_slice(name)] = dense * slopes[:, None]
            if self.has_intercept(name):
                out[:, self.slices[name].start] = slopes
        if law.n_cutpoints:
            out[:, self.slices["cutpoints"]] = law.cutpoint_slopes(eta)
        return out

    def weighted_mean(self, rows: Rows, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of the rows' means times `weights`, and its derivatives in the parameters."""
        law, eta = self.ready_law, self.predictors(rows)
        weights = weights * ~rows.certain_zeros()
        gradient = np.zeros(len(self.params))
        for name, slopes in law.mean_slopes(eta).items():
            slopes = slopes * weights
            gradient[self.term_slice(name)] = slopes @ rows.parts[name].matrix
            if self.has_intercept(name):
                gradient[self.slices[name].start] = slopes.sum()
        if law.n_cutpoints:
            gradient[self.slices["cutpoints"]] = law.cutpoint_slopes(eta, weights)
        return float(np.sum(weights * law.mean(eta))), gradient
