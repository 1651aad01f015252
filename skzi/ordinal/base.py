"""Reading X and predicting, for a model that is a set of posterior draws."""

from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._input.design import Design, TermGroup
from .._input.formula.design import FormulaDesign
from .._input.table import Table, read_predict
from .._regression.training.choices import PartNames
from .._regression.training.specification import read_specification
from .._runtime.limits import check_coefficients
from .._runtime.saved import SavedState
from .distribution import OrdinalDistribution
from .response import OrderedResponse

_PARTS = {"mean": PartNames("coef", None)}


class BaseOrdinal(SavedState, OrderedResponse, RegressorMixin, BaseEstimator):
    """Subclasses provide `fit` and `_posterior_draws`."""

    categorical_features: Any

    def _posterior_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and cutpoints, one row per draw."""
        raise NotImplementedError

    def _read_features(self, X: Any, y: Any) -> tuple[Table, np.ndarray]:
        specification = read_specification(self, X, y, _PARTS, (), min_rows=2, accept_sparse=False)
        design = cast(Design | FormulaDesign, specification.designs["mean"])
        if specification.random or (isinstance(design, FormulaDesign) and design.offsets):
            raise ValueError(
                f"formula has {'a random term' if specification.random else 'an offset'}, which "
                f"{type(self).__name__} does not fit. Use OrdinalProbit or OrdinalLogit."
            )
        check_coefficients(len(design.names))
        self._schema, self._design = specification.table.schema, design
        self.coef_names_ = design.names
        return specification.table, design.matrix(specification.table)

    def _terms(self) -> tuple[TermGroup, ...]:
        return self._design.groups(self._schema.names)

    def _distribution(self, X: Any) -> OrdinalDistribution:  # type: ignore[override]
        check_is_fitted(self, "coef_")
        matrix = self._design.matrix(read_predict(self, X, self._schema))
        return OrdinalDistribution(matrix, *self._posterior_draws(), self.level_values_)

    def _summary_index(self) -> pd.MultiIndex:
        entries = [("coef", name) for name in self.coef_names_]
        entries += [("cutpoint", name) for name in self._cutpoint_names()]
        return pd.MultiIndex.from_tuples(entries, names=["part", "term"])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute R² of the predicted mean; labels count as their positions 0, 1, ...

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to score.
        y : array-like of shape (n_samples,)
            Observed outcomes.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
        """
        return self._r2(X, y, sample_weight)
