"""Feature selection by block permutation tests."""

from dataclasses import fields
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._input.containers import as_output, open_needed, take
from .._runtime.messages import warn
from .._runtime.params import check_int
from .._runtime.reports.document import Report
from .._runtime.saved import SavedState, replaces_results
from ..exceptions import AbsentColumnWarning
from .inference import run_tests
from .reading.inputs import Settings, read_inputs
from .report import count_inputs, selector_report


class BlockPermutationSelector(SavedState, SelectorMixin, BaseEstimator):
    """Keep the factors that a permutation test links to a mostly-zero response.

    Rows are (receiver, source) pairs, and a receiver's rows form a block. Numeric factors are
    tested by Spearman's correlation, categorical ones by their between-level share of variance,
    each on the rows where it is known.

    Parameters
    ----------
    block, source : str or int, optional
        The columns of X that hold each row's receiver and source. They are not tested, and are
        dropped unless `keep` names them. Without them, pass `groups` and `sources` to `fit`.
    scheme : {"auto", "within", "sources", "blocks", "free"}, default="auto"
        Shuffle the response within blocks, relabel the sources for all receivers at once,
        relabel whole blocks (for factors that are constant inside them), or shuffle all rows.
        "auto" takes "sources" if they are given, else "within" if blocks are, else "free" with
        a warning.
    directed : "auto" or bool, default="auto"
        False means that (a, b) and (b, a) are one pair, which gives Mantel's test. "auto" takes
        False if receivers and sources are the same hosts and no pair is listed both ways, except
        for a factor that clearly tells the source from the receiver. Pass True for pairs that
        are listed once because of time order.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Columns to treat as categorical, beside text, category and boolean ones.
    given : names, positions or mask, optional
        Columns to adjust every test for. They are not tested, and are always kept.
    partial : bool, default=False
        Also adjust each factor for all the other factors.
    keep : names, positions or mask, optional
        Columns to pass on untested, such as an exposure, a cluster or the block itself.
    discrete_statistic : {"mean", "rank"}, default="mean"
        Compare levels on the response or on its mid-ranks. An ordered y has only ranks.
    alternative : {"two-sided", "less", "greater", "equal-tailed"}, default="two-sided"
        For numeric factors. "two-sided" compares absolute correlations; "equal-tailed" doubles
        the smaller tail.
    n_permutations : int or "auto", default=9999
        Random arrangements to draw. If there are no more than this, all are enumerated. "auto"
        stops a factor once 100 draws are as extreme as the data, so that only small p-values
        take many draws. It cannot be used with ``correction="maxt"``.
    max_permutations : int, default=1_000_000
        The most draws for one factor under ``n_permutations="auto"``.
    alpha : float, default=0.05
        Select the factors whose adjusted p-value is at most this.
    correction : {None, "bonferroni", "holm", "bh", "by", "maxt"}, default=None
        For testing many factors. "maxt" is step-down Westfall-Young.
    min_features : int, default=0
        Keep at least this many of the best factors, significant or not.
    max_features : int, optional
        Keep at most this many. Neither limit counts the columns of `given` and `keep`.
    pairwise : bool, default=False
        Also compare each pair of levels, two-sided, on the rows of those two levels. These tests
        are corrected within their factor by `correction`, with Holm's method for None and "maxt".
    keep_null : bool, default=False
        Keep the null draws, for `skzi.plots.plot_null_distribution`.
    n_jobs : int, optional
        Batches to run at once. The results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds the permutations.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    scores_, pvalues_, pvalues_adjusted_ : ndarray of shape (n_features_in_,)
        The statistic and p-values of each column of X; NaN for a column that is not a factor.
    ranking_ : ndarray of shape (n_features_in_,)
        1 for the best factor: by p-value, then by share of variance above chance. Untested
        factors come next to last, and the columns that are not factors last.
    support_ : ndarray of bool of shape (n_features_in_,)
        The selected columns, with those of `given` and `keep`.
    pairwise_ : DataFrame or None
        The tests of level pairs.
    scheme_ : str
        The scheme that was used.
    result_ : BlockPermutationResult
        The full result, by factor.

    Notes
    -----
    Numbers that are equal but for rounding tie: those that agree to 13 digits, and tight, isolated
    clusters such as 0 and ``0.3 - 0.1 - 0.2``. In an unadjusted test, a factor in which such
    rounding makes under 0.05% of the ranks' variance is ranked as it stands, as R and SciPy rank
    it.

    The null distribution of a correlation need not be centred on zero. "equal-tailed" then treats
    both directions alike, and "two-sided" does not.

    With one `random_state`, sampled p-values do not depend on the order of the columns, nor under
    "sources" and "blocks" on that of the rows. Other orders of rows, or more factors, can give
    other draws, and so move a p-value by its Monte Carlo error.

    Max-T aligns the mean and the tail of each null distribution by a pilot run, so that numeric and
    categorical factors compare. Factors that miss different rows are permuted independently, unless
    there are six or more such patterns under "within" or "free". Without shared draws, each pattern
    takes its own time, and max-T gains nothing from the factors' correlation.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"farm": list("aaabbbcccddd"), "near": [3, 2, 1] * 4,
    ...                   "noise": [1, 2, 3, 3, 2, 1] * 2})
    >>> selector = BlockPermutationSelector(block="farm").fit(X, [1, 0, 0] * 4)
    >>> list(selector.transform(X).columns)
    ['near']
    """

    __metadata_request__fit = {"groups": True, "sources": True}

    def __init__(
        self,
        *,
        block: Any = None,
        source: Any = None,
        scheme: str = "auto",
        directed: bool | str = "auto",
        categorical_features: Any = "from_dtype",
        given: Any = None,
        partial: bool = False,
        keep: Any = None,
        discrete_statistic: str = "mean",
        alternative: str = "two-sided",
        n_permutations: int | str = 9999,
        max_permutations: int = 1_000_000,
        alpha: float = 0.05,
        correction: str | None = None,
        min_features: int = 0,
        max_features: int | None = None,
        pairwise: bool = False,
        keep_null: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.block = block
        self.source = source
        self.scheme = scheme
        self.directed = directed
        self.categorical_features = categorical_features
        self.given = given
        self.partial = partial
        self.keep = keep
        self.discrete_statistic = discrete_statistic
        self.alternative = alternative
        self.n_permutations = n_permutations
        self.max_permutations = max_permutations
        self.alpha = alpha
        self.correction = correction
        self.min_features = min_features
        self.max_features = max_features
        self.pairwise = pairwise
        self.keep_null = keep_null
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @replaces_results
    def fit(self, X: Any, y: Any, groups: Any = None, sources: Any = None) -> Self:
        """Test every factor.

        Parameters
        ----------
        X : array or frame of shape (n_rows, n_columns)
            The factors, and the block and source columns if they are named.
        y : array-like of shape (n_rows,)
            The response: numbers, or an ordered categorical.
        groups, sources : array-like of shape (n_rows,), optional
            Each row's block (its receiver) and its source, as labels of any type. Beside a named
            column they must agree with it, except that `groups` under metadata routing is then
            taken to be the splitter's.

        Returns
        -------
        self
        """
        settings = Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})
        check_int("min_features", self.min_features)
        if self.max_features is not None:
            check_int("max_features", self.max_features)
            if self.max_features < self.min_features:
                raise ValueError(
                    f"max_features={self.max_features} is below min_features={self.min_features}."
                )
        if self.block is not None and get_config()["enable_metadata_routing"]:
            # Routing hands every step the splitter's groups, which need not be the blocks.
            groups = None
        inputs = read_inputs(self, X, y, groups, sources, settings)
        factors = inputs.factors
        if self.min_features > len(factors):
            warn(
                f"min_features={self.min_features}, but X has only {len(factors)} "
                "factor(s). All are kept.",
                AbsentColumnWarning,
            )
        result = run_tests(inputs)
        self.result_, self.scheme_, self.pairwise_ = result, result.scheme, result.pairwise

        self._counted = count_inputs(inputs)
        self._labels = inputs.schema.labels
        self._positions = positions = np.array([column.position for column in factors])
        by_column = np.full((3, self.n_features_in_), np.nan)
        by_column[:, positions] = result.statistic, result.pvalue, result.pvalue_adjusted
        self.scores_, self.pvalues_, self.pvalues_adjusted_ = by_column

        # Strong factors tie at the smallest p-value, and more levels explain more by chance.
        share = np.where(np.isnan(result.correlation), result.statistic, result.correlation**2)
        freedom = np.array([len(c.levels) - 1 if c.levels else 1 for c in factors])
        excess = share - freedom / np.maximum(result.n - 1, 1)
        best = positions[np.lexsort((-excess, result.pvalue, result.pvalue_adjusted))]
        self.ranking_ = np.full(self.n_features_in_, len(best) + 1)
        self.ranking_[best] = np.arange(1, len(best) + 1)
        count = np.count_nonzero((result.pvalue_adjusted <= self.alpha) & (result.n_draws > 0))
        self.support_ = np.zeros(self.n_features_in_, dtype=bool)
        self.support_[best[: max(int(count), self.min_features)][: self.max_features]] = True
        self.support_[inputs.passed_on] = True
        return self

    def transform(self, X: Any) -> Any:
        """Keep the selected columns.

        Parameters
        ----------
        X : array or frame of shape (n_rows, n_columns)
            With the columns seen in `fit`. A frame may lack the block and source columns.

        Returns
        -------
        array or frame of shape (n_rows, n_selected)
            A frame stays a frame, with its dtypes and index.
        """
        support = self.get_support()
        needed = np.union1d(self._positions, np.flatnonzero(support)).tolist()
        X, places = open_needed(self, X, self._labels, needed)
        if not support.any():
            warn(
                "No factor was selected. Set min_features=1 if the next step needs a column.",
                AbsentColumnWarning,
            )
        kept = [places[j] for j in np.flatnonzero(support).tolist()]
        return as_output(self, take(X, columns=kept))

    def summary(self) -> pd.DataFrame:
        """Tabulate the tests.

        Returns
        -------
        DataFrame
            By factor: kind, n, statistic, correlation, pvalue, pvalue_adjusted, selected,
            effect and n_draws. `BlockPermutationResult` describes them.
        """
        selected = self.get_support()[self._positions]
        table = self.result_.summary()
        table.insert(table.columns.get_loc("effect"), "selected", selected)
        return table

    def report(self) -> Report:
        """Describe the tests, the selection and the fit's warnings on one screen.

        Returns
        -------
        Report
            It prints, shows in a notebook, and has `to_html`, `to_markdown` and `to_latex`.
        """
        return selector_report(self)

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
