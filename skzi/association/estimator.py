"""The LocalAssociation estimator."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._input.table import Table, read_fit, read_predict
from .._input.vectors import read_weights
from .._regression.intervals import tails
from .._resampling.batches import root_entropy
from .._resampling.pvalues import ALTERNATIVES, CORRECTIONS
from .._runtime.display import plain_table
from .._runtime.limits import MAX_LISTED_GRID
from .._runtime.params import check_int, check_option, check_real
from .._runtime.saved import SavedState
from . import variables as var
from .inference import choose_method, significance
from .lookup import look_up
from .measures import MEASURES, global_value
from .smoothing import credible_bounds, estimate
from .subgroups import LABELS, label_codes, subgroup_frame
from .tables import blame, tabulate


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
        Numeric columns to treat as categories. The other numeric columns are binned.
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
    alternative : {"two-sided", "less", "greater", "equal-tailed"}, default="two-sided"
        For the cells; "two-sided" compares absolute local values. The global test always does.
    correction : {"bh", "by", "holm", "bonferroni", "maxt", None}, default="bh"
        Correction for the number of cells. "maxt" needs permutations.
    permute_together : list of columns, or list of such lists, default=None
        Groups of columns whose mutual association the null hypothesis keeps.
    given : names, positions or mask, default=None
        Columns that define strata. Measures, expected values and shuffles are within strata.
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
    global_association_, global_pvalue_ : float
        The mean local value over rows (for "chisq" the sum of squares), and its p-value.
    method_ : str or None
        The test that was used.
    bin_edges_ : dict
        Edges by name of numeric column.
    n_cells_ : float
        Number of possible cells, listed or not, which corrections account for.
    n_dropped_ : int
        Rows left out for missing values.

    Examples
    --------
    >>> import pandas as pd
    >>> from skzi import LocalAssociation
    >>> table = pd.DataFrame({"arm": ["drug", "drug", "placebo"], "cured": [True, False, False]})
    >>> model = LocalAssociation(random_state=0).fit(table, sample_weight=[7, 39, 54])
    >>> model.summary()[["count", "local", "pvalue"]].round(3)  # doctest: +NORMALIZE_WHITESPACE
                   count  local  pvalue
    arm     cured
    drug    True       7  1.000   0.014
    placebo False     54  1.000   0.003
    drug    False     39 -0.088   0.293
    placebo True       0 -1.000   0.014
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
            Ignored.
        sample_weight : array of shape (n_samples,), default=None
            How many times each row occurs, as in a frequency table.

        Returns
        -------
        self
        """
        self._check_params()
        data, chosen, given = self._read(X)
        groups = var.permutation_groups(self.permute_together, chosen, data.schema)
        method = choose_method(self.method, self.correction, len(groups))
        by_position = {column.position: column for column in data.columns}
        columns = [by_position[j] for j in chosen + given]
        weights, n_dropped = var.complete_weights(
            columns, read_weights(sample_weight, data), method
        )
        variables = var.learn_variables(columns, weights, self.bins, self.binning, data.schema)
        used = weights > 0
        codes = np.array([v.encode(c)[used] for v, c in zip(variables, columns, strict=True)]).T
        table = tabulate(codes, weights[used], tuple(v.name for v in variables), len(chosen))
        for variable, found in zip(variables[: len(chosen)], table.cells.T, strict=False):
            if (found == found[0]).all():
                raise ValueError(
                    f"Column {variable.name!r} has only one level or occupied bin, "
                    f"{variable.levels[found[0]]!r}, in the {used.sum()} sample(s) used, so it "
                    "cannot be associated with anything. Leave it out with columns=."
                )
        if self.prior and not table.is_complete:
            raise ValueError(
                f"prior adds to every cell, but {table.n_possible:.3g} mostly empty cells are "
                f"beyond the limit of {MAX_LISTED_GRID:,}. {blame(table)}"
            )
        seed = root_entropy(self.random_state)
        tested: Any = (np.nan, np.nan, np.nan)
        self.global_pvalue_ = np.nan
        if method is not None:
            result = significance(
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
            tested = (result.pvalues, result.adjusted, result.residuals)
            self.global_pvalue_ = result.global_pvalue

        observed, margins, local = estimate(table, table.counts + self.prior, self.measure)
        total = table.counts.sum()
        overall = global_value(self.measure, observed * margins.size, margins, total)
        index = pd.MultiIndex(
            levels=[pd.Index(v.levels, tupleize_cols=False) for v in variables],
            codes=list(table.cells.T),
            names=table.names,
        ).remove_unused_levels()
        whole = total < 2**53 and (table.counts % 1 == 0).all()
        self.counts_ = pd.Series(table.counts.astype(int if whole else float), index, name="count")
        self.observed_ = pd.Series(observed, index, name="observed")
        self.expected_ = pd.Series(margins.expected, index, name="expected")
        self.local_ = pd.Series(local, index, name="local")
        self.pvalues_ = pd.Series(tested[0], index, name="pvalue")
        self.pvalues_adjusted_ = pd.Series(tested[1], index, name="pvalue_adjusted")
        self.residuals_ = pd.Series(tested[2], index, name="residual")
        self.global_association_ = float(overall)
        self.method_, self.n_cells_, self.n_dropped_ = method, table.n_possible, n_dropped
        self.bin_edges_ = {v.name: v.edges for v in variables if v.edges is not None}
        self._schema, self._variables, self._table, self._seed = data.schema, variables, table, seed
        return self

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
        return plain_table(pd.concat(parts, axis=1).iloc[order])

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
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
        """
        local, _, data = self._look_up(X)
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
        return np.array([*LABELS, None], dtype=object)[self._label(X, thresholds, alpha)]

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
        thresholds, alpha
            As in `predict_subgroups`.
        sample_weight : array of shape (n_samples,), default=None
            How many times each row occurs.
        **params
            Parameters of the new analysis. It inherits all others except `given`,
            `permute_together` and bin edges that are not tied to a column.

        Returns
        -------
        LocalAssociation
            Fitted on a column "subgroup" and the `by` columns.
        """
        codes = self._label(X, thresholds, alpha)
        schema = self._schema
        given = var.positions(params.pop("given", None), schema, "given")
        chosen = [j for j in var.positions(by, schema, "by") if j not in given]
        if not chosen:
            raise ValueError("by must name at least one column that is not in given.")
        data = read_fit(
            None,
            X,
            categorical_features=params.pop("categorical_features", self.categorical_features),
            allow_missing=True,
            use={"columns": var.mask(chosen + given, schema)},
        )
        read = {column.position: column for column in data.columns}
        frame = subgroup_frame(codes, [read[j] for j in chosen + given])
        bins = params.pop("bins", self.bins if isinstance(self.bins, Mapping | Integral) else {})
        if isinstance(bins, Mapping):
            own = var.bins_by_position(bins, schema)
            bins = {schema.names[j]: value for j, value in own.items() if j in read}
        settings = self.get_params() | {
            "columns": None,
            "categorical_features": "from_dtype",
            "bins": bins,
            "given": [schema.names[j] for j in given] or None,
            "permute_together": [schema.names[j] for j in chosen] if len(chosen) > 1 else None,
        }
        model = LocalAssociation(**settings).set_params(**params)
        if sample_weight is not None:
            sample_weight = read_weights(sample_weight, data)
        return model.fit(frame, sample_weight=sample_weight)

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
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to {self.n_features_in_}, the "
                    f"number of features; got {len(input_features)}."
                )
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
        return np.array([f"local_{self.measure}"], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _check_params(self) -> None:
        check_option("measure", self.measure, MEASURES)
        check_option("binning", self.binning, ("uniform", "quantile"))
        check_option("method", self.method, ("auto", "permutation", "exact", "chi2", None))
        check_option("alternative", self.alternative, ALTERNATIVES)
        check_option("correction", self.correction, CORRECTIONS)
        check_int("n_permutations", self.n_permutations, 1)
        check_real("prior", self.prior, 0)

    def _read(self, X: Any) -> tuple[Table, list[int], list[int]]:
        """The columns in use, and the positions of the variables and of the given columns."""
        schema = var.header(X)
        given = var.positions(self.given, schema, "given")
        chosen = var.positions(self.columns, schema, "columns")
        if self.columns is None:
            chosen = list(range(len(schema.names)))
        chosen = [j for j in chosen if j not in given]
        if len(chosen) < 2:
            raise ValueError(
                f"Association needs at least two columns besides any given; got {len(chosen)} "
                f"feature(s): {[schema.names[j] for j in chosen]}."
            )
        data = read_fit(
            self,
            X,
            categorical_features=self.categorical_features,
            allow_missing=True,
            use={"columns": var.mask(chosen + given, schema)},
        )
        return data, chosen, given

    def _look_up(self, X: Any) -> tuple[np.ndarray, np.ndarray, Table]:
        """Each row's local value and listed cell (or -1), and X as it was read."""
        check_is_fitted(self, "local_")
        data = read_predict(self, X, self._schema, allow_missing=True)
        values = self.local_.to_numpy()
        return *look_up(data.columns, self._variables, self._table, values, self.measure), data

    def _label(self, X: Any, thresholds: Any, alpha: float | None) -> np.ndarray:
        local, cell, _ = self._look_up(X)
        if alpha is None:
            return label_codes(local, True, thresholds)
        check_real("alpha", alpha, 0, 1, "right")
        if self.method_ is None:
            raise ValueError("alpha needs p-values, but the model was fitted with method=None.")
        significant = (cell >= 0) & (self.pvalues_adjusted_.to_numpy()[cell] <= alpha)
        return label_codes(local, significant, thresholds)
