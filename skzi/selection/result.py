"""What a block permutation test returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._runtime.display import plain_table
from .._runtime.saved import saved


@saved("permutation_result")
@dataclass(frozen=True, eq=False)
class BlockPermutationResult:
    """Tests of factors against a response. Arrays have one entry per factor.

    Attributes
    ----------
    factors, kinds : tuple of str
        Each factor's name, and "numeric" or "categorical".
    n : ndarray
        Rows on which the factor is known.
    statistic : ndarray
        For a numeric factor, Spearman's r squared under "two-sided", and r otherwise. For a
        categorical one, the between-level share of variance. NaN if it could not be tested.
    correlation : ndarray
        Spearman's r; NaN for categorical and untested factors.
    pvalue, pvalue_adjusted : ndarray
        Before and after the correction. Untested factors have 1 and are not counted in it.
    exact : ndarray of bool
        Whether `pvalue` comes from a full enumeration.
    n_draws : ndarray
        Arrangements drawn or enumerated.
    scheme, alternative : str
        As used, with "auto" resolved.
    alpha : float
        The level that was asked for.
    pairwise : DataFrame or None
        Columns factor, level_a, level_b, difference (a minus b), pvalue and pvalue_adjusted.
    null_distribution : dict of str to ndarray, or None
        Each tested factor's draws of `statistic`, if they were kept.
    source_effect_pvalue : float or None
        Of the test that no source is favoured, run under "within" when sources are given.
    """

    factors: tuple[str, ...]
    kinds: tuple[str, ...]
    n: np.ndarray
    statistic: np.ndarray
    correlation: np.ndarray
    pvalue: np.ndarray
    pvalue_adjusted: np.ndarray
    exact: np.ndarray
    n_draws: np.ndarray
    scheme: str
    alternative: str
    alpha: float
    pairwise: pd.DataFrame | None = None
    null_distribution: dict[str, np.ndarray] | None = None
    source_effect_pvalue: float | None = None

    def summary(self) -> pd.DataFrame:
        """Tabulate the tests.

        Returns
        -------
        DataFrame
            By factor: kind, n, statistic, correlation, pvalue and pvalue_adjusted.
        """
        names = ("n", "statistic", "correlation", "pvalue", "pvalue_adjusted")
        columns = {"kind": self.kinds, **{name: getattr(self, name) for name in names}}
        return plain_table(pd.DataFrame(columns, index=pd.Index(self.factors, name="factor")))
