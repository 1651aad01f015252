"""Reading an ordered response: numbers, or labels in a declared order."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import kind_of
from .._input.table import Table
from .._input.vectors import read_series, read_target
from .._regression.outcomes import label_positions
from .._regression.predictive import PredictiveMixin


class OrderedResponse(PredictiveMixin):
    """Mixin that learns `levels_`, and turns labels into their positions and back."""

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

    def _cutpoint_names(self) -> list[str]:
        names = [f"{v:.15g}" if isinstance(v, float) else str(v) for v in self.levels_.tolist()]
        return [f"{low}|{high}" for low, high in zip(names, names[1:], strict=False)]
