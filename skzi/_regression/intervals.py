"""Two-sided intervals, and tables of Wald tests."""

import numpy as np
import pandas as pd
from scipy import special

from .._runtime.display import plain_table
from .._runtime.params import check_real


def tails(coverage: float) -> list[float]:
    """The probabilities at the ends of an equal-tailed interval."""
    check_real("coverage", coverage, 0, 1, "neither")
    return [(1 - coverage) / 2, (1 + coverage) / 2]


def critical_value(coverage: float) -> float:
    """The normal quantile of a two-sided interval."""
    return float(special.ndtri(tails(coverage)[1]))


def wald_table(
    name: str, values: np.ndarray, stderr: np.ndarray, coverage: float, index: pd.Index
) -> pd.DataFrame:
    """Estimates, in the column `name`, with stderr, z, pvalue, ci_low and ci_high."""
    margin = critical_value(coverage) * stderr
    z = values / np.where(stderr > 0, stderr, np.nan)
    columns = {name: values, "stderr": stderr, "z": z, "pvalue": 2 * special.ndtr(-np.abs(z))}
    columns |= {"ci_low": values - margin, "ci_high": values + margin}
    return plain_table(pd.DataFrame(columns, index))
