"""Reading X and predicting, for a model that is a set of posterior draws."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._input.design import Design
from .._input.table import Table, read_fit, read_predict
from .._runtime.limits import MAX_COEFFICIENTS, MAX_LEVELS, check_coefficients
from .._runtime.saved import SavedState
from .distribution import OrdinalDistribution
from .response import OrderedResponse


class BaseOrdinal(SavedState, OrderedResponse, RegressorMixin, BaseEstimator):
    """Subclasses provide `fit` and `_draws`."""

    categorical_features: Any

    def _draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and cutpoints, one row per draw."""
        raise NotImplementedError

    def _read_features(self, X: Any) -> tuple[Table, np.ndarray]:
        table = read_fit(
            self,
            X,
            categorical_features=self.categorical_features,
            min_rows=2,
            max_features=MAX_COEFFICIENTS,
            max_levels=MAX_LEVELS,
        )
        self._schema, self._design = table.schema, Design.learn(table.columns)
        check_coefficients(len(self._design.terms))
        self.coef_names_ = self._design.names
        return table, self._design.matrix(table)

    def _distribution(self, X: Any) -> OrdinalDistribution:  # type: ignore[override]
        check_is_fitted(self, "coef_")
        matrix = self._design.matrix(read_predict(self, X, self._schema))
        return OrdinalDistribution(matrix, *self._draws(), self.level_values_)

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
