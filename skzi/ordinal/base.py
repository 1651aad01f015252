"""What the two ordinal estimators share: reading the response, and predicting."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._input.columns import kind_of
from .._input.design import Design
from .._input.table import Table, read_fit, read_predict
from .._input.vectors import read_series, read_target
from .._regression.outcomes import label_positions
from .._regression.predictive import PredictiveMixin
from .._runtime.limits import check_coefficients
from .._runtime.saved import SavedState
from .distribution import OrdinalDistribution


class BaseOrdinal(SavedState, PredictiveMixin, RegressorMixin, BaseEstimator):
    """Subclasses provide `fit` and `_draws`."""

    categorical_features: Any

    def _draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and cutpoints, one row per draw."""
        raise NotImplementedError

    def _read_features(self, X: Any) -> tuple[Table, np.ndarray]:
        table = read_fit(self, X, categorical_features=self.categorical_features, min_rows=2)
        self._schema, self._design = table.schema, Design.learn(table.columns)
        check_coefficients(len(self._design.terms))
        self.coef_names_ = self._design.names
        return table, self._design.matrix(table)

    def _read_levels(self, y: Any, table: Table, used: Any = slice(None)) -> np.ndarray:
        """Learn the levels from the `used` rows, and return those rows' codes."""
        self._labels: np.ndarray | None = None
        if y is not None:
            y = read_series(y, "y", table)
            if isinstance(y.dtype, pd.CategoricalDtype) and y.dtype.ordered:
                categories = y.dtype.categories
                # Numbers in their natural order keep their values; other labels count 0, 1, ...
                if not (categories.dtype.kind in "iuf" and categories.is_monotonic_increasing):
                    self._labels = categories.to_numpy()
                    y = y.cat.codes.where(y.notna())
            elif kind_of(pd.Series(np.asarray(y)), "y") == "text":
                raise ValueError(
                    "y holds text, which has no order. Convert it to numbers, or declare the "
                    "order with pandas.Categorical(y, categories=[...], ordered=True)."
                )
        self.level_values_, codes = np.unique(read_target(y, table)[used], return_inverse=True)
        self.levels_ = self._as_labels(self.level_values_)
        if len(self.levels_) < 2:
            raise ValueError(
                f"y is constant: every row that counts is {self.levels_.tolist()[0]!r}. "
                "An ordinal model needs at least two levels."
            )
        return codes

    def _as_labels(self, values: np.ndarray) -> np.ndarray:
        return values if self._labels is None else self._labels[values.astype(np.intp)]

    def _read_outcomes(self, values: Any, name: str, rows: Table | None = None) -> np.ndarray:
        if self._labels is None:
            return super()._read_outcomes(values, name, rows)
        return label_positions(values, self._labels, name, rows)

    def _distribution(self, X: Any) -> OrdinalDistribution:
        check_is_fitted(self, "coef_")
        matrix = self._design.matrix(read_predict(self, X, self._schema))
        return OrdinalDistribution(matrix, *self._draws(), self.level_values_)

    def _cutpoint_names(self) -> list[str]:
        names = [f"{v:.15g}" if isinstance(v, float) else str(v) for v in self.levels_.tolist()]
        return [f"{low}|{high}" for low, high in zip(names, names[1:], strict=False)]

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
