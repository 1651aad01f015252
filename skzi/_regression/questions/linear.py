"""The one linear question: what do the data say about some values with known gradients?

A coefficient, a mean, a contrast and an effect are each such a value, and a term is several.
`Uncertainty.answer` settles for all whether they are estimable, and gives their errors, degrees
of freedom and intervals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._runtime.display import plain_table
from ..._runtime.params import check_real
from .. import tolerances
from ..fitted.covariance import Covariance
from ..fitted.freedom import Freedom
from ..laws.special import MAX_ETA


def tails(coverage: float) -> list[float]:
    """The probabilities at the ends of an equal-tailed interval."""
    check_real("coverage", coverage, 0, 1, "neither")
    return [(1 - coverage) / 2, (1 + coverage) / 2]


def critical_value(coverage: float, df: Any = None) -> Any:
    """The quantile of Student's t, or of the normal law, for a two-sided interval."""
    upper = tails(coverage)[1]
    return float(special.ndtri(upper)) if df is None else special.stdtrit(df, upper)


@dataclass(frozen=True)
class Quantities:
    """Functions of the parameters, at the estimates."""

    values: np.ndarray
    gradients: np.ndarray | None = None  # one in each row; None for the parameters themselves
    bounds: tuple[Any, Any] | None = None  # that the values cannot leave, nor their intervals
    added_variance: Any = 0.0  # from what is no parameter, such as a group's effect


@dataclass(frozen=True)
class Answer:
    """All but the values are NaN for a quantity that is not estimable."""

    values: np.ndarray
    stderr: np.ndarray
    df: Any  # of Student's t, for all or for each; None for the normal law
    interval: np.ndarray  # quantities by the two ends

    def test_columns(self) -> dict[str, np.ndarray]:
        """Wald's test that each quantity is zero."""
        z = self.values / np.where(self.stderr > 0, self.stderr, np.nan)
        tail = special.ndtr(-abs(z)) if self.df is None else special.stdtr(self.df, -abs(z))
        return {"z": z, "pvalue": 2 * tail}


@dataclass(frozen=True)
class Uncertainty:
    """The covariance that a user chose, with the reference distribution that goes with it."""

    cov_type: str
    covariance: Covariance
    known: np.ndarray  # which parameters have a standard error
    caption: str
    freedom: Freedom | None = None  # None in a large sample

    def answer(self, asked: Quantities, coverage: float) -> Answer:
        """The errors of some quantities by the delta method, and their intervals."""
        if asked.gradients is None:
            stderr, is_estimable = self.covariance.parameter_errors(), self.known
        else:
            stderr = self.covariance.errors(asked.gradients)
            if np.any(asked.added_variance):
                stderr = np.sqrt(np.abs(stderr**2 + asked.added_variance))
            is_estimable = stderr > 0  # else no estimate moves the quantity
        stderr = np.where(is_estimable, stderr, np.nan)
        df = None if self.freedom is None else self.freedom.of_each(asked.gradients)
        if df is not None and np.any(asked.added_variance):
            # The added variance is taken as exact.
            share = np.maximum(1 - asked.added_variance / stderr**2, tolerances.ROUNDING)
            df = np.minimum(df / share**2, tolerances.MOST_FREEDOM)
        margin = critical_value(coverage, df) * stderr
        if asked.bounds is None:
            interval = np.column_stack([asked.values - margin, asked.values + margin])
        else:
            interval = _interval_within(asked.values, margin, *asked.bounds)
        return Answer(asked.values, stderr, df, interval)

    def joint_test(self, values: np.ndarray, gradients: np.ndarray) -> tuple[float, float]:
        """Wald's statistic and its p-value, for the hypothesis that all the values are zero."""
        matrix, size = self.covariance.between(gradients), len(values)
        scale = np.sqrt(matrix.diagonal())
        if not (scale > 0).all():
            return np.nan, np.nan
        variances, axes = np.linalg.eigh(matrix / scale / scale[:, None])
        if variances[0] < tolerances.ROUNDING:
            return np.nan, np.nan  # as with more hypotheses than clusters
        statistic = float(((values / scale) @ axes) ** 2 @ (1 / variances))
        if self.freedom is None:
            return statistic, float(special.chdtrc(size, statistic))
        divisor, df = self.freedom.of_all(gradients)
        if np.isnan(df):
            return np.nan, np.nan
        return statistic, float(special.fdtrc(size, df, statistic / divisor))

    def table(self, asked: Quantities, coverage: float, name: str, index: pd.Index) -> pd.DataFrame:
        """The `answer`, with the values in the column `name`. Bounded ones get no test of zero."""
        answer = self.answer(asked, coverage)
        columns = {name: answer.values, "stderr": answer.stderr}
        if asked.bounds is None:
            columns |= answer.test_columns()
        numbers = np.column_stack([*columns.values(), answer.interval])
        table = pd.DataFrame(numbers, index, [*columns, "ci_low", "ci_high"])
        if answer.df is not None:
            table["df"] = np.where(np.isnan(answer.stderr), np.nan, answer.df)
        return self.label(table)

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, saying in its attrs and in a caption which errors it holds."""
        table = plain_table(table, caption=self.caption)
        table.attrs["cov_type"] = self.cov_type
        return table


def _interval_within(mean: np.ndarray, margin: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """mean ± margin, bent by the delta method so that it stays between the bounds."""
    above, below = mean - low, high - mean
    inside = (above > 0) & (below > 0)
    above, below = np.where(inside, above, 1.0), np.where(inside, below, 1.0)
    shift = np.outer(np.minimum(margin / above + margin / below, MAX_ETA), [-1, 1])
    if np.all(np.isinf(high)):
        distance = above[:, None] * np.exp(shift)
    else:
        distance = (above + below)[:, None] * special.expit(np.log(above / below)[:, None] + shift)
    at_bound = mean[:, None] + 0 * shift  # NaN where the margin is
    return np.where(inside[:, None], np.reshape(low, (-1, 1)) + distance, at_bound)
