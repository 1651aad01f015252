"""The LocalAssociation estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._input.containers import open_training
from .._input.table import Table, read_predict
from .._input.vectors import read_weights
from .._regression.questions.linear import tails
from .._resampling.batches import root_entropy
from .._resampling.pvalues import CORRECTIONS
from .._runtime.display import plain_table
from .._runtime.docstrings import described_like
from .._runtime.limits import MAX_LISTED_GRID
from .._runtime.params import check_int, check_option, check_real
from .._runtime.reports.document import Report
from .._runtime.saved import SavedState, replaces_results
from . import misreads
from . import subgroups as sub
from .crosstab import axes_of, read_crosstab
from .estimates import credible_bounds, describe_cells, look_up
from .inference import ALTERNATIVES, METHODS, choose_method, significance
from .measures import MEASURES
from .reading import read_counts, tabulate_sample
from .report import association_report
from .roles import Roles, assign_roles, permutation_groups
from .tables import blame


class LocalAssociation(SavedState, TransformerMixin, BaseEstimator):
    """Measure and test which values of two or more columns go together.

    Each cell of the contingency table gets a value that is positive if the combination is more
    common than under independence, and negative if it is rarer.

    Parameters
    ----------
    measure : {"z", "z_frechet", "d", "pmi", "npmi", "npmi_bouma", "chisq"}, default="z"
        The local measure. "z" (Ducher's Z), "z_frechet" and "npmi" lie in [-1, 1].
    columns : names, positions or mask, default=None
        The columns to analyse; None means all but `given`.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Numeric columns to treat as categories. The other numeric columns are binned, except
        for numbered strata in `given`.
    bins : int, list of edges or dict, default=4
        A number of bins or their edges, or either by column; columns not named get 4.
    binning : {"uniform", "quantile"}, default="uniform"
        Equal widths or equal counts. "quantile" gives a mass at zero its own bin.
    method : {"auto", "exact", "permutation", "chi2", None}, default="auto"
        "exact" gives hypergeometric cell p-values for two columns, or two groups of columns,
        and a permutation p-value for the whole table. "auto" uses it where it applies, else
        "permutation". "chi2" uses adjusted residuals and Pearson's test. None skips testing.
    n_permutations : int, default=9999
        Number of null tables.
    alternative : {"two-sided", "less", "greater", "equal-tailed", "absolute"}, default="two-sided"
        For the cells. "two-sided" orders a cell's counts by how improbable they are, as Fisher's
        test does. "absolute" is Martin and Ducher's rule: it compares absolute local values and
        the absolute global value, and can miss large effects.
    correction : {"bh", "by", "holm", "bonferroni", "maxt", None}, default="bh"
        Correction for the number of cells. "maxt" needs permutations.
    permute_together : list of columns, or list of such lists, default=None
        Groups of columns whose mutual association the null hypothesis keeps.
    given : names, positions or mask, default=None
        Columns that define strata. Measures, expected values and shuffles are within strata.
        Each whole number is a stratum of its own, unless `bins` names the column.
    prior : float, default=0.0
        Dirichlet pseudo-count for each cell. It smooths the estimates and gives credible
        intervals; p-values always come from the raw counts.
    n_jobs : int, default=None
        Parallel jobs. The results do not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seed for permutations and posterior draws.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    local_ : Series
        Local values by cell. A grid of over 20,000 cells that is less than a quarter occupied
        lists only its occupied cells.
    counts_, observed_, expected_ : Series
        Count, probability, and probability under independence; the last two within strata.
    pvalues_, pvalues_adjusted_, residuals_ : Series
        Cell p-values and adjusted residuals; NaN when `method` is None.
    global_association_ : float
        The mean local value over rows; for "chisq" the sum of squares.
    global_statistic_, global_pvalue_ : float
        The test of the whole table; NaN when `method` is None.
    global_test_ : {"pearson", "likelihood-ratio", "absolute"} or None
        Which statistic that is. Very sparse tables get the likelihood ratio.
    method_ : str or None
        The test that was used.
    bin_edges_ : dict
        Edges by name of numeric column.
    n_cells_ : float
        Number of possible cells, listed or not, which corrections account for.
    n_dropped_ : int
        Rows left out for missing values.

    Notes
    -----
    Bins are closed on the right, and the first includes its lower edge. Under "quantile", repeated
    zeros get a bin of their own once they are 5% of the rows, or one bin's share if that is
    smaller.

    "exact" and "permutation" need whole counts. Of the alternatives, only "absolute" depends on
    `measure`. Max-T is Westfall and Young's step-down method. It compares cells by their two-sided
    p-values or, for other alternatives and in grids that list only their occupied cells, by
    adjusted deviance residuals. Such a grid takes no `prior`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skzi import LocalAssociation
    >>> table = pd.DataFrame({"arm": ["drug", "drug", "placebo"], "cured": [True, False, False]})
    >>> model = LocalAssociation(random_state=0).fit(table, sample_weight=[7, 39, 54])
    >>> model.summary()[["count", "local", "pvalue"]].round(3)  # doctest: +NORMALIZE_WHITESPACE
                   count  local  pvalue
    arm     cured
    drug    True       7  1.000   0.003
    placebo False     54  1.000   0.003
    drug    False     39 -0.088   0.003
    placebo True       0 -1.000   0.003
    Local values of the measure 'z'.
    """

    def __init__(
        self,
        *,
        measure: str = "z",
        columns: Any = None,
        categorical_features: Any = "from_dtype",
        bins: Any = 4,
        binning: str = "uniform",
        method: str | None = "auto",
        n_permutations: int = 9999,
        alternative: str = "two-sided",
        correction: str | None = "bh",
        permute_together: Any = None,
        given: Any = None,
        prior: float = 0.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.measure = measure
        self.columns = columns
        self.categorical_features = categorical_features
        self.bins = bins
        self.binning = binning
        self.method = method
        self.n_permutations = n_permutations
        self.alternative = alternative
        self.correction = correction
        self.permute_together = permute_together
        self.given = given
        self.prior = prior
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Tabulate X, then measure and test each cell.

        Parameters
        ----------
        X : frame or array of shape (n_samples, n_features)
            Rows with a missing value in a column that is used are dropped, with a warning.
        y : None
            Ignored. Counts belong in `sample_weight`.
        sample_weight : array of shape (n_samples,), default=None
            How many times each row occurs, as in a frequency table.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, self.categorical_features)

    def fit_table(self, counts: Any) -> Self:
        """Measure and test each cell of a table of counts.

        Each axis is a categorical variable. `columns`, `given` and `permute_together` name axes
        by their names or positions; axes without a name are called x0, x1 and so on. `transform`
        and the other methods then take one row an observation, with a column for each axis.

        Parameters
        ----------
        counts : frame, Series or array
            A crosstab without totals, where each level of a MultiIndex is an axis and text
            columns label the rows; a Series with a MultiIndex, as from ``value_counts``; or an
            array of two or more dimensions, whose levels are 0, 1 and so on.

        Returns
        -------
        self

        Examples
        --------
        >>> from skzi import LocalAssociation
        >>> model = LocalAssociation().fit_table([[3, 1], [1, 3]])
        >>> model.pvalues_.round(4).tolist()  # Fisher's test
        [0.4857, 0.4857, 0.4857, 0.4857]
        """
        X, weights = read_crosstab(counts)
        return self._fit(X, None, weights, np.ones(X.shape[1], dtype=bool), source="counts")

    def summary(self) -> pd.DataFrame:
        """One row per cell, from the most positive association to the most negative.

        Returns
        -------
        DataFrame
            count, observed, expected and local; ci_low and ci_high (95%) with a `prior`;
            pvalue and pvalue_adjusted with a test; and residual for ``method="chi2"``.
        """
        check_is_fitted(self, "local_")
        parts = [self.counts_, self.observed_, self.expected_, self.local_]
        if self.prior:
            parts.append(self.credible_intervals())
        if self.method_ == "chi2":
            parts.append(self.residuals_)
        if self.method_ is not None:
            parts += [self.pvalues_, self.pvalues_adjusted_]
        order = np.argsort(-self.local_.to_numpy().round(12), kind="stable")
        caption = f"Local values of the measure {self.measure!r}."
        return plain_table(pd.concat(parts, axis=1).iloc[order], caption)

    def report(self) -> Report:
        """Describe the table, its cells and the fit's warnings on one screen.

        Returns
        -------
        Report
            It prints, shows in a notebook, and has `to_html`, `to_markdown` and `to_latex`.
        """
        return association_report(self)

    def credible_intervals(self, coverage: float = 0.95, n_draws: int = 4000) -> pd.DataFrame:
        """Equal-tailed posterior intervals of the local values; needs a positive `prior`.

        Parameters
        ----------
        coverage : float, default=0.95
            Posterior probability of each interval.
        n_draws : int, default=4000
            Draws from the Dirichlet posterior.

        Returns
        -------
        DataFrame
            ci_low and ci_high by cell.
        """
        check_is_fitted(self, "local_")
        check_int("n_draws", n_draws, 2)
        if not self.prior or not self._table.is_complete:
            raise ValueError("Credible intervals need a fit with a positive prior, such as 0.5.")
        bounds = credible_bounds(
            self._table, self.prior, self.measure, tails(coverage), n_draws, self._seed
        )
        return plain_table(pd.DataFrame(bounds.T, self.local_.index, ["ci_low", "ci_high"]))

    def transform(self, X: Any) -> np.ndarray:
        """Look up the local value of each row's cell.

        Parameters
        ----------
        X : frame or array
            With the columns seen in fit. Numbers beyond the fitted range go to the end bins.

        Returns
        -------
        ndarray of shape (n_samples, 1)
            0, with a warning, for an unseen level; NaN for a row with missing values.
        """
        return self._look_up(X)[0][:, None]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Average the local values of the complete rows.

        Parameters
        ----------
        X : frame or array
            With the columns seen in fit.
        y : array-like, default=None
            Not used.
        sample_weight : array of shape (n_samples,), default=None
            How many times each row occurs.

        Returns
        -------
        float
        """
        local, _, data = self._look_up(X)
        if sample_weight is None and self._counts_from:
            roles = self._roles_in(X)
            if not misreads.warn_if_counts_in_y(roles, y):
                misreads.warn_if_counts_in_x(roles)
        weights = read_weights(sample_weight, data)
        used = ~np.isnan(local) & (weights > 0)
        if not used.any():
            raise ValueError("No row can be scored: each has a missing value or zero weight.")
        return float(np.average(local[used], weights=weights[used]))

    def predict_subgroups(
        self, X: Any, thresholds: Any = (-0.05, 0.05), alpha: float | None = None
    ) -> np.ndarray:
        """Label each row by the association of its cell.

        Parameters
        ----------
        X : frame or array
            With the columns seen in fit.
        thresholds : (float, float), default=(-0.05, 0.05)
            Local values from the first to the second, inclusive, count as independent.
        alpha : float, default=None
            If given, so do cells whose adjusted p-value exceeds it.

        Returns
        -------
        ndarray of shape (n_samples,)
            "negative", "independent" or "positive"; None for a row with missing values.
        """
        return np.array([*sub.LABELS, None], dtype=object)[self._label(X, thresholds, alpha)[0]]

    @described_like(predict_subgroups)
    def subgroups(
        self,
        X: Any,
        by: Any,
        thresholds: Any = (-0.05, 0.05),
        alpha: float | None = None,
        *,
        sample_weight: Any = None,
        **params: Any,
    ) -> "LocalAssociation":
        """Measure the association of the rows' subgroups with other columns.

        Parameters
        ----------
        X : frame or array
            With the columns seen in fit.
        by : names, positions or mask
            The columns to compare the subgroups with. Several are permuted together.
        sample_weight : array of shape (n_samples,), default=None
            How many times each row occurs. The weights of `fit` are not kept: pass them again.
        **params
            Parameters of the new analysis. It inherits all others except `given`,
            `permute_together` and bin edges that are not tied to a column.

        Returns
        -------
        LocalAssociation
            Fitted on a column "subgroup" and the `by` columns.
        """
        codes, cells = self._label(X, thresholds, alpha)
        settings = sub.inherited_settings(self.get_params())
        opened, from_table = open_training(None, X), self._counts_from == "counts"
        if from_table:
            settings["categorical_features"] = sub.axes_in(opened, self._schema)
        settings |= params
        roles = sub.subgroup_roles(opened, by, opened if from_table else self._schema, settings)
        data = roles.read()
        if sample_weight is None and self._counts_from in ("counts", "sample_weight"):
            sub.warn_if_weights_forgotten(cells, self._table.counts)
        elif sample_weight is None and self._counts_from == "unknown":
            misreads.warn_if_counts_in_x(self._roles_in(X, roles.used))
        frame = sub.subgroup_frame(codes, data.columns)
        for_frame = sub.settings_for_frame(roles, settings)
        if "permute_together" in params:
            del for_frame["permute_together"]
        model = LocalAssociation().set_params(**settings | for_frame)
        weights = None if sample_weight is None else read_weights(sample_weight, data)
        return model._fit(frame, None, weights, "from_dtype", check_layout=False)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the name of the one output column, such as "local_z".

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of X's columns, which must match those seen in `fit`.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self, "local_")
        # For its check of the names.
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array([f"local_{self.measure}"], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _check_params(self) -> None:
        check_option("measure", self.measure, MEASURES)
        check_option("binning", self.binning, ("uniform", "quantile"))
        check_option("method", self.method, METHODS)
        check_option("alternative", self.alternative, ALTERNATIVES)
        check_option("correction", self.correction, CORRECTIONS)
        check_int("n_permutations", self.n_permutations, 1)
        check_real("prior", self.prior, 0)

    @replaces_results
    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        categorical_features: Any,
        source: str = "sample_weight",
        check_layout: bool = True,
    ) -> Self:
        """Fit, with weights from the argument that is named `source`."""
        self._check_params()
        misreads.refuse_other_tables(X)
        X = open_training(self, X)
        roles = assign_roles(X, self.columns, self.given, categorical_features, self.bins)
        data = roles.read()
        if len(roles.chosen) < 2:
            raise ValueError(
                "Association needs at least two columns besides any given; got "
                f"{len(roles.chosen)} feature(s): {[X.names[j] for j in roles.chosen]}."
            )
        groups = permutation_groups(self.permute_together, roles)
        method = choose_method(self.method, self.correction, len(groups))
        weights = read_counts(sample_weight, data, method, source)
        passed = None if sample_weight is None else weights
        misread = check_layout and misreads.warn_if_counts_misread(roles, y, passed)
        schema, variables, table, n_dropped = tabulate_sample(
            data, roles, weights, self.bins, self.binning, check_bins=not misread
        )
        if self.prior and not table.is_complete:
            raise ValueError(
                f"prior adds to every cell, but {table.n_possible:.3g} mostly empty cells are "
                f"beyond the limit of {MAX_LISTED_GRID:,}. {blame(table)}"
            )
        seed = root_entropy(self.random_state)
        tests = significance(
            table,
            groups,
            method=method,
            measure=self.measure,
            alternative=self.alternative,
            correction=self.correction,
            n_permutations=self.n_permutations,
            n_jobs=self.n_jobs,
            random_state=seed,
            verbose=self.verbose,
        )
        cells, overall = describe_cells(table, variables, tests, self.measure, self.prior)

        self.counts_, self.local_ = cells["count"], cells["local"]
        self.observed_, self.expected_ = cells["observed"], cells["expected"]
        self.pvalues_, self.pvalues_adjusted_ = cells["pvalue"], cells["pvalue_adjusted"]
        self.residuals_ = cells["residual"]
        self.global_association_, self.global_pvalue_ = overall, tests.global_pvalue
        self.global_test_, self.global_statistic_ = tests.global_test, tests.global_statistic
        self.method_, self.n_cells_, self.n_dropped_ = method, table.n_possible, n_dropped
        self.bin_edges_ = {v.name: v.edges for v in variables if v.edges is not None}
        self._schema, self._variables, self._table = schema, variables, table
        self._seed = seed
        # Where the weights came from, if there were any. The weights themselves are not kept.
        self._counts_from = source if source == "counts" or (weights != 1).any() else None
        return self

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        if saved_format > 0 or "local_" not in state:
            return
        # Release 0.1.0 did not record its weights, so later calls go by the look of X alone.
        self._counts_from = "unknown"
        # Nor did it keep the statistic behind its global p-value.
        self.global_test_ = {None: None, "chi2": "pearson"}.get(self.method_, "absolute")
        self.global_statistic_ = np.nan

    def _roles_in(self, X: Any, also_used: Sequence[int] = ()) -> Roles:
        """A new X, whose other columns may differ, with the fitted columns as those in use."""
        X = open_training(None, X)
        if X.labels is None:
            X = replace(X, names=self._schema.names)
        fitted = [variable.name for variable in self._variables]
        used = [j for j, name in enumerate(X.names) if name in fitted or j in also_used]
        return Roles(X, used, given=[], named=used, settled=used)

    def _look_up(self, X: Any) -> tuple[np.ndarray, np.ndarray, Table]:
        """Each row's local value and listed cell (or -1), and X as it was read."""
        check_is_fitted(self, "local_")
        if self._counts_from == "counts":
            X = axes_of(X, self._schema.labels)
        data = read_predict(self, X, self._schema, allow_missing=True)
        values = self.local_.to_numpy()
        return *look_up(data.columns, self._variables, self._table, values, self.measure), data

    def _label(self, X: Any, thresholds: Any, alpha: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Each row's subgroup, as a code, and its listed cell."""
        local, cell, _ = self._look_up(X)
        if alpha is None:
            return sub.label_codes(local, True, thresholds), cell
        check_real("alpha", alpha, 0, 1, "right")
        if self.method_ is None:
            raise ValueError("alpha needs p-values, but the model was fitted with method=None.")
        significant = (cell >= 0) & (self.pvalues_adjusted_.to_numpy()[cell] <= alpha)
        return sub.label_codes(local, significant, thresholds), cell
