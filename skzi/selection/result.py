"""What a block permutation test returns."""

from dataclasses import dataclass, field
from typing import Any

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
        Rows on which the factor, and all that it is adjusted for, are known.
    statistic : ndarray
        For a numeric factor, Spearman's r squared under "two-sided", and r otherwise. For a
        categorical one, the between-level share of variance. NaN if it could not be tested.
        In an adjusted test, these are the partial correlation and the partial share.
    correlation : ndarray
        Spearman's r, partial in an adjusted test; NaN for categorical and untested factors.
    pvalue, pvalue_adjusted : ndarray
        Before and after the correction. Untested factors have 1 and are not counted in it.
    exact : ndarray of bool
        Whether `pvalue` comes from a full enumeration.
    n_draws : ndarray
        Arrangements drawn or enumerated. Under ``n_permutations="auto"`` each factor has its own.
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
    effect : ndarray
        Every factor's effect on the scale of a correlation. It is `correlation` for a numeric
        factor, and the square root of `statistic` for a categorical one. With two levels it is
        negative if the second has the lower response; more levels have no direction.
    signed : ndarray of bool
        Whether the sign of `effect` is a direction.
    directed : ndarray of bool
        False where the factor was tested on undirected pairs, by Mantel's test.
    given : tuple of str
        The columns that every test is adjusted for.
    partial : bool
        Whether each factor is also adjusted for all the others.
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
    effect: np.ndarray = field(default_factory=lambda: np.empty(0))
    signed: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=bool))
    directed: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=bool))
    given: tuple[str, ...] = ()
    partial: bool = False

    def __post_init__(self) -> None:
        for name, value in _derived(vars(self)).items():
            if len(getattr(self, name)) == 0:
                object.__setattr__(self, name, value)

    @staticmethod
    def _migrate(fields: dict[str, Any], saved_format: int) -> None:
        for name, value in _derived(fields).items():
            fields.setdefault(name, value)

    def summary(self) -> pd.DataFrame:
        """Tabulate the tests.

        Returns
        -------
        DataFrame
            By factor: kind, n, statistic, correlation, pvalue, pvalue_adjusted, effect and
            n_draws.
        """
        names = ("n", "statistic", "correlation", "pvalue", "pvalue_adjusted", "effect", "n_draws")
        columns = {"kind": self.kinds, **{name: getattr(self, name) for name in names}}
        table = pd.DataFrame(columns, index=pd.Index(self.factors, name="factor"))
        return plain_table(table, f"Permutation tests under the scheme {self.scheme!r}.")


def _derived(fields: dict[str, Any]) -> dict[str, np.ndarray]:
    """What can be said of a result that was made without these fields."""
    correlation, size = fields["correlation"], np.sqrt(np.abs(fields["statistic"]))
    return {
        "effect": np.where(np.isnan(correlation), size, correlation),
        "signed": np.array(fields["kinds"]) == "numeric",
        "directed": np.ones(len(correlation), dtype=bool),
    }
