"""Predictions for rows that the training data do not determine, such as those of an empty cell."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._runtime.messages import joined
from ..fitted.estimability import Estimability
from ..fitted.model import Distribution, Model
from ..laws.zeros import point_masses
from ..training.problem import Rows
from .linear import warn_of_not_estimable

_IS_NAN = (
    "It is NaN, which scikit-learn's scorers refuse. score and skzi's scorers leave it out, which "
    "flatters this model beside one that predicts it."
)
_IS_ABSENT = "It ignores the columns that were redundant in training."
# From this logit on, a row is sure to be at a hurdle's point, whatever lies behind it.
_CERTAIN = 10.0


def withheld(
    values: np.ndarray, model: Model, rows: Rows, parts: Collection[str], estimability: Estimability
) -> np.ndarray:
    """Values by row that rest on some parts, with NaN where the order of the levels would decide.

    A numeric column that was constant or repeated others is simply absent from the model. That is
    so in many a fold of a wide table, whose predictions therefore stay.
    """
    if estimability.is_whole:
        return values
    is_kept = estimability.of_rows(rows, parts, of_levels=True)
    if (behind := estimability.behind_hurdle) is not None:
        eta, is_told = model.fixed_predictors(rows), behind.of_rows(rows, parts, of_levels=True)
        for hurdle in point_masses(model.law):
            is_told |= (eta[hurdle.part] > _CERTAIN) & (hurdle.part in parts)
        is_kept &= is_told
    is_absent = is_kept & ~estimability.of_rows(rows, parts)
    for which, outcome in (~is_kept, _IS_NAN), (is_absent, _IS_ABSENT):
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
        return withheld(self.whole.mean(), self.model, self.rows, parts, self.estimability)

    def __getattr__(self, name: str) -> Any:
        method = getattr(self.whole, name)

        def masked(*arguments: Any) -> Any:
            values, parts = method(*arguments), self.model.law.parts
            return withheld(values, self.model, self.rows, parts, self.estimability)

        return masked if callable(method) else method
