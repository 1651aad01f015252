"""What the bootstrap of the indicator found, and the intervals that follow from it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

from .._runtime.display import plain_table
from .._runtime.messages import listed
from .._runtime.params import check_bool


@dataclass(frozen=True, eq=False)
class IndicatorBootstrapResult:
    """The result of `bootstrap_indicator`.

    Attributes
    ----------
    indicator : float
        The indicator of the fit to all rows, on those rows.
    optimism : float
        By how much that is estimated to exceed the same model's indicator on fresh data.
    corrected : float
        The indicator less its optimism.
    ci_low, ci_high : float
        An interval for the model's indicator on fresh data.
    kept : Series
        For each factor, the share of resamples in which it reached the regressor.
    terms : DataFrame
        For each term that any fit had: its ``factor``, its ``coef`` in the fit to all rows, and
        the ``range`` by which its column is divided.
    coef_draws : DataFrame
        The coefficients of each resample, scaled as those of the fit to all rows. A factor that
        was not kept has 0, and a level that the resample lacked has NaN.
    indicator_draws : DataFrame
        The indicator of each resample's model on the ``resample``, on ``all_rows``, and on the
        rows that were ``left_out``, which is NaN if their response is constant.
    resample : {"blocks", "hosts", "rows"}
        What was drawn.
    n_units : int
        How many of them there are; with two sets of hosts, in the smaller.
    confidence_level : float
        The level of all intervals.
    """

    indicator: float
    optimism: float
    corrected: float
    ci_low: float
    ci_high: float
    kept: pd.Series = field(repr=False)
    terms: pd.DataFrame = field(repr=False)
    coef_draws: pd.DataFrame = field(repr=False)
    indicator_draws: pd.DataFrame = field(repr=False)
    resample: str
    n_units: int
    confidence_level: float

    def summary(self) -> pd.DataFrame:
        """Tabulate the coefficients, of which the largest has magnitude 1 in every fit.

        Returns
        -------
        DataFrame
            By term: ``factor``, ``coef``, ``ci_low``, ``ci_high``, and the share of resamples
            that ``kept`` the factor.
        """
        low, high = self._ends(self.coef_draws.to_numpy()).T
        table = self.terms[["factor", "coef"]].assign(ci_low=low, ci_high=high)
        return plain_table(table.assign(kept=self.kept[table["factor"]].to_numpy()))

    def ratios(self, reference: str | None = None, *, scaled: bool = False) -> pd.DataFrame:
        """Tabulate each coefficient divided by that of one term.

        An index has no scale of its own, so these ratios are what the data determine.

        Parameters
        ----------
        reference : str, default=None
            The term to divide by. The default is the one whose coefficient is steadiest over the
            resamples. If too many of them drop it or reverse its sign, intervals are infinite.
        scaled : bool, default=False
            False compares one unit of each column, as it reaches the regressor. True compares
            their whole ranges, as `coef_` does.

        Returns
        -------
        DataFrame
            By term: ``factor``, ``reference``, ``ratio``, ``ci_low`` and ``ci_high``.
        """
        check_bool("scaled", scaled)
        usable = self.terms.index[self.terms["coef"] != 0]
        if usable.empty:
            raise ValueError("Every coefficient of the fit to all rows is 0, so there is no ratio.")
        if reference is None:
            aligned = self.coef_draws[usable].fillna(0) * np.sign(self.terms["coef"][usable])
            reference = (aligned.mean() - 2 * aligned.std()).idxmax()
        elif reference not in usable:
            raise ValueError(
                f"reference must be a term whose coefficient is not 0: {listed(usable)}. "
                f"Got {reference!r}."
            )
        units = 1.0 if scaled else self.terms["range"]
        coef, draws = self.terms["coef"] / units, self.coef_draws / units
        draws = (draws * np.sign(coef[reference])).to_numpy()
        divisor = draws[:, [self.terms.index.get_loc(reference)]]
        # A reference that shrinks to 0 takes the ratios to infinity, and beyond 0 they stay there.
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = draws / np.where(divisor <= 0, 0.0, divisor)
        either_way = (draws == 0) & (divisor <= 0)
        table = self.terms[["factor"]].assign(reference=reference, ratio=coef / coef[reference])
        table["ci_low"] = self._ends(np.where(either_way, -np.inf, ratios))[:, 0]
        table["ci_high"] = self._ends(np.where(either_way, np.inf, ratios))[:, 1]
        table.loc[reference, ["ci_low", "ci_high"]] = 1.0
        return plain_table(table)

    def _ends(self, draws: np.ndarray) -> np.ndarray:
        ends = [percentile_interval(d, self.confidence_level, self.n_units) for d in draws.T]
        return np.reshape(ends, (-1, 2))


def correct_for_optimism(
    indicator: float, draws: pd.DataFrame, level: float, n_units: int
) -> tuple[float, float, float]:
    """The indicator expected on fresh data, and the two ends of an interval for it.

    A resample is to all rows as all rows are to fresh data. The indicator is a square, so a
    resample's optimism overstates that of a weak index; that of its root, a correlation, does not.
    """
    excess = _signed_root(draws["resample"].to_numpy()) - _signed_root(draws["all_rows"].to_numpy())
    least, most = percentile_interval(excess, level, n_units)
    roots = np.clip(_signed_root(indicator) - np.array([excess.mean(), most, least]), -1, 1)
    corrected, low, high = (roots * np.abs(roots)).tolist()
    return corrected, low, high


def _signed_root(values: float | np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def percentile_interval(draws: np.ndarray, level: float, n_units: int) -> tuple[float, float]:
    """The central part of the draws that are not NaN, widened for a small number of units.

    A bootstrap of n units has (n - 1) / n of the true variance, and takes that variance as known.
    The tails are those at which a normal distribution would give Student's interval instead.
    """
    ordered = np.sort(draws[~np.isnan(draws)])
    if not ordered.size:
        return np.nan, np.nan
    student = stats.t.ppf((1 - level) / 2, n_units - 1)
    tail = stats.norm.cdf(student * np.sqrt(n_units / (n_units - 1)))
    outside = max(int(tail * (len(ordered) + 1)), 1) - 1
    return float(ordered[outside]), float(ordered[-1 - outside])
