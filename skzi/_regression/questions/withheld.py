"""Predictions for rows that the training data do not determine, such as those of an empty cell."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._runtime.messages import joined
from ..fitted.estimability import Estimability
from ..fitted.model import Distribution, Model
from ..training.problem import Rows
from .linear import warn_of_not_estimable


def withheld(
    values: np.ndarray, rows: Rows, parts: Collection[str], estimability: Estimability
) -> np.ndarray:
    """Values by row that rest on some parts, with NaN where the order of the levels would decide.

    A numeric column that was constant or repeated others is simply absent from the model. That is
    so in many a fold of a wide table, whose predictions therefore stay.
    """
    if not estimability.vectors or (is_estimable := estimability.of_rows(rows, parts)).all():
        return values
    is_kept = estimability.of_rows(rows, parts, of_levels=True)
    for which, outcome in (
        (~is_kept, "It is NaN, and scores leave it out."),
        (is_kept & ~is_estimable, "It ignores the columns that were redundant in training."),
    ):
        if which.any():
            numbers = joined(map(str, np.flatnonzero(which)), 5)
            warn_of_not_estimable(f"the prediction for row(s) {numbers}", outcome)
    return np.where(is_kept, np.transpose(values), np.nan).T


@dataclass(frozen=True)
class WithheldDistribution:
    """A model's `Distribution` of some rows, whose results are `withheld`."""

    whole: Distribution
    model: Model
    rows: Rows
    estimability: Estimability

    @property
    def n_rows(self) -> int:
        return self.rows.n_rows

    def mean(self) -> np.ndarray:
        parts = self.model.mean_parts(self.rows)
        return withheld(self.whole.mean(), self.rows, parts, self.estimability)

    def __getattr__(self, name: str) -> Any:
        method = getattr(self.whole, name)

        def masked(*arguments: Any) -> Any:
            if (values := method(*arguments)) is None:
                return None
            return withheld(values, self.rows, self.model.law.parts, self.estimability)

        return masked if callable(method) else method
