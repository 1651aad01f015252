"""What the training rows determine, when some columns of a design are redundant.

A redundant column gets the coefficient 0 by convention. Adding any vector of the design's null
space would fit as well, so a result that such a vector changes means nothing.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, sparse

from ..._input.table import Schema
from ..._runtime.saved import saved
from .. import tolerances
from ..laws.zeros import Hurdle, point_masses
from ..solve.batches import Basis, prepare
from ..training.problem import Rows, as_dense
from .covariance import CHUNK
from .fit import Fit
from .model import Model


@saved("estimability")
@dataclass(frozen=True)
class Estimability:
    """By part, the null space of its design. Parts of full rank are left out."""

    # In each row, a combination of the intercept and the columns that is 0 in all training rows.
    vectors: dict[str, sparse.csr_array] = field(default_factory=dict)
    # Which of them involve a factor, as with an empty cell, or with one factor nested in another.
    # The order of the levels then sets the convention. The others merely repeat numeric columns.
    of_levels: dict[str, np.ndarray] = field(default_factory=dict)
    # Behind a hurdle: the same for the rows that passed it, which alone bear on the parts there.
    behind_hurdle: "Estimability | None" = None

    @classmethod
    def of(cls, fit: Fit, schema: Schema) -> "Estimability":
        found, problem = cls._of_bases(fit, schema, fit.data.bases), fit.merged
        hurdles = [law for law in point_masses(fit.model.law) if isinstance(law, Hurdle)]
        if not hurdles or not hurdles[-1].base.parts:
            return found
        if problem.blocks is not None or not fit.estimates.diverging.any():
            return found
        has_passed = ~np.isin(problem.y, [law.point for law in hurdles])
        bases = prepare(replace(problem, weights=problem.weights * has_passed)).bases
        behind = cls._of_bases(fit, schema, {part: bases[part] for part in hurdles[-1].base.parts})
        return replace(found, behind_hurdle=behind) if behind.vectors else found

    @property
    def is_whole(self) -> bool:
        """Whether the data determine the predictors of any row."""
        return not self.vectors and self.behind_hurdle is None

    @classmethod
    def _of_bases(cls, fit: Fit, schema: Schema, bases: Mapping[str, Basis]) -> "Estimability":
        found = cls()
        # A ridge penalty settles every coefficient.
        ridged = {form.part for form in fit.problem.settings.penalty if form.matrix is None}
        for part in bases.keys() & set(fit.model.law.parts):
            basis, design = bases[part], fit.model.designs[part]
            if part in ridged or not basis.redundant:
                continue
            factors = {j for j, levels in schema.levels.items() if levels is not None}
            factors |= design.numbered_levels.keys() | design.jumps
            is_dummy = np.zeros(len(basis.scale))
            for group in design.groups(schema.names):
                is_dummy[1:][list(group.columns)] = not factors.isdisjoint(group.sources)
            found.vectors[part] = _null_vectors(basis)
            found.of_levels[part] = abs(found.vectors[part]) @ is_dummy > 0
        return found

    def _chosen(self, part: str, of_levels: bool) -> sparse.csr_array:
        vectors = self.vectors[part]
        return vectors[np.flatnonzero(self.of_levels[part])] if of_levels else vectors

    def of_rows(self, rows: Rows, parts: Collection[str], of_levels: bool = False) -> np.ndarray:
        """Which rows have the predictors of these parts determined.

        With `of_levels`, redundant numeric columns count as absent from the model.
        """
        is_outside = np.zeros(rows.n_rows, dtype=bool)
        for part in self.vectors.keys() & set(parts):
            matrix, vectors = rows.parts[part].matrix, self._chosen(part, of_levels)
            step = max(CHUNK // max(rows.n_rows, 1), 1)
            for first in range(0, vectors.shape[0], step):
                some = vectors[first : first + step]
                used = np.setdiff1d(some.indices, 0)
                columns, slopes = matrix[:, used - 1], as_dense(some[:, used]).T
                misses = np.abs(columns @ slopes + as_dense(some[:, [0]]).T)
                rounding = tolerances.DEPENDENCE_ROUNDING * (abs(columns) @ np.abs(slopes))
                is_outside |= (misses > tolerances.IN_DEPENDENCE + rounding).any(axis=1)
        if (blocks := rows.known.get("block")) is not None:
            is_outside = np.bincount(blocks, is_outside)[blocks] > 0
        return ~is_outside | rows.certain_zeros()

    def of_parameters(self, model: Model) -> np.ndarray:
        """Which parameters mean what their names say, whichever dummy was dropped."""
        is_estimable = np.ones(len(model.params), dtype=bool)
        for part in self.vectors:
            is_free = abs(self._chosen(part, of_levels=True)).sum(axis=0) == 0
            is_estimable[model.term_slice(part)] = is_free[1:]
            if model.has_intercept(part):
                is_estimable[model.position(part)] = is_free[0]
            elif part == "mean" and model.law.constants.replace_intercept:
                is_estimable[model.slices["constants"]] = is_free[0]
        return is_estimable

    def among(self, model: Model, part: str, columns: Sequence[int]) -> np.ndarray:
        """As gradients, a basis of all that is estimable from the coefficients of some columns.

        Their number is the rank that these columns add to the design's others.
        """
        chosen = np.array(columns, dtype=np.intp)
        basis = np.eye(len(chosen))
        if part in self.vectors:
            vectors = self.vectors[part][:, chosen + 1]
            tied = np.unique(vectors.indices)
            ties = as_dense(vectors[np.flatnonzero(np.diff(vectors.indptr))][:, tied])
            if tied.size:
                # The rank must not depend on the columns' units.
                ties /= np.abs(ties).max(axis=1, keepdims=True)
                scale = np.abs(ties).max(axis=0)
                free = linalg.null_space(ties / scale, tolerances.DEPENDENCE_ROUNDING).T
                free[np.abs(free) < tolerances.INNER_ROUNDING] = 0
                basis = np.vstack([np.delete(basis, tied, axis=0), free / scale @ basis[tied]])
        gradients = np.zeros((len(basis), len(model.params)))
        gradients[:, model.term_slice(part).start + chosen] = basis
        return gradients


def _null_vectors(basis: Basis) -> sparse.csr_array:
    """In the user's units, each scaled to one standard deviation of the column that was dropped."""
    entries = []
    for number, (dropped, others) in enumerate(basis.redundant.items()):
        slopes = {j: value / basis.scale[j] for j, value in (others | {dropped: 1.0}).items()}
        shifts = [slopes.pop(0, 0.0), *(-value * basis.centre[j] for j, value in slopes.items())]
        if abs(sum(shifts)) > tolerances.DEPENDENCE_ROUNDING * sum(map(abs, shifts)):
            slopes[0] = sum(shifts)
        entries += [(value, number, j) for j, value in slopes.items()]
    values, rows, columns = zip(*entries, strict=True)
    shape = len(basis.redundant), len(basis.scale)
    return sparse.csr_array((values, (rows, columns)), shape=shape)
