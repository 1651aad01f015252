"""The Bayesian estimator, with variable selection."""

from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from .._input.design import Design, TermGroup
from .._input.formula.design import FormulaDesign, smooths_of
from .._input.table import Table, read_predict
from .._regression.predictive import PredictiveRegressor, public_regressor
from .._regression.questions.linear import tails
from .._regression.training.specification import read_specification
from .._runtime.display import plain_table
from .._runtime.limits import check_coefficients, check_stored
from .._runtime.messages import listed, warn
from .._runtime.params import check_bool, check_int, check_option, check_real
from .._runtime.reports.cells import count_rows
from .._runtime.reports.document import Report
from .._runtime.saved import replaces_results
from ..exceptions import NotConvergedWarning, RedundantColumnWarning
from .approximation import standardize_columns
from .diagnostics import ess_bulk, r_hat
from .distribution import OrdinalDistribution
from .report import posterior_report
from .response import COEF, cutpoint_names, read_ordered
from .terms import column_inclusion, forced_terms, included_terms, term_of_each_column

_MAX_R_HAT = 1.05
_MIN_ESS_PER_CHAIN = 100


@public_regressor
class OrdinalProbitGibbs(PredictiveRegressor):
    """Bayesian ordinal probit regression on the distinct values of y, averaged over models.

    Parameters
    ----------
    formula : str, default=None
        The terms, such as ``"temp * contact + poly(age, 2)"``, without offsets or random terms.
        With a left side, `fit` takes y from that column of X.
    features : names, positions or mask, default=None
        In place of a formula, the columns of X that are each a term. None is all of them.
    select : bool, default=True
        Whether terms enter and leave the model. The dummies or other columns of one term move
        together, and an interaction moves independently of its main effects.
    force_in : names, positions or mask, default=None
        Columns of X, or terms of the formula, that are in every model. A column that is not
        itself a term stands for the terms that are made from it alone.
    prior_variance : float, default=1.0
        Variance of the normal prior on coefficients of standardised columns.
    cutpoint_prior : {"log-spacings", "flat"}, default="log-spacings"
        "log-spacings" is flat on the first cutpoint and on the logs of the distances between
        cutpoints. "flat", the prior of Valle et al., is flat on the ordered cutpoints; it inflates
        the coefficients when y has many levels for its number of rows.
    inclusion_prior : "uniform-size" or float, default="uniform-size"
        Every model size is equally likely, or each term is in with this probability.
    sampler : {"fast", "classic"}, default="fast"
        Both have the same posterior. "classic" makes the updates of Valle et al.; "fast" adds a
        Hamiltonian update of cutpoints and coefficients, and makes many model moves per draw.
    n_draws : int, default=1000
        Draws kept per chain. All draws together may take at most 2 GiB.
    n_warmup : int, default=500
        Draws per chain that tune the sampler and are dropped.
    n_chains : int, default=4
        Chains, from dispersed starts.
    categorical_features : "from_dtype", names, positions or mask, default="from_dtype"
        Columns to encode as dummies, besides text, category and boolean columns.
    store_data : bool, default=True
        Keep the encoded training rows, so that `to_arviz` needs no arguments.
    n_jobs : int, default=None
        Chains run at once. The draws do not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seed.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    levels_, level_values_
    coef_, coef_names_, inclusion_probabilities_ : ndarray of shape (n_terms,)
        Posterior means in the units of X, their names, and the share of draws that include each.
    feature_importances_ : ndarray of shape (n_features_in_,)
        By column of X, the probability that the model has a term made from it.
        ``SelectFromModel`` uses them if it is given ``importance_getter="feature_importances_"``;
        otherwise it ranks by the size of `coef_`.
    cutpoints_ : ndarray of shape (n_levels - 1,)
        Posterior means.
    coef_draws_, cutpoint_draws_ : ndarray of shape (n_chains, n_draws, n_entries)
        The draws, in the units of X. An excluded coefficient is exactly zero.
    ess_bulk_, r_hat_ : ndarray of shape (n_terms + n_levels - 1,)
        Diagnostics of the coefficients, then the cutpoints; NaN for a term never included.
    converged_ : bool
        Whether every R-hat is at most 1.05, and every bulk ESS at least 100 per chain.

    Examples
    --------
    >>> from skzi import OrdinalProbitGibbs
    >>> from skzi.datasets import make_ordinal_negbin
    >>> X, y = make_ordinal_negbin(random_state=0)
    >>> model = OrdinalProbitGibbs(n_draws=500, n_chains=2, random_state=0).fit(X, y)
    >>> model.top_models(1)["features"].tolist()
    [('x1', 'x1sq')]
    """

    __metadata_request__predict = {"conditional": UNUSED}

    def __init__(
        self,
        *,
        formula: str | None = None,
        features: Any = None,
        select: bool = True,
        force_in: Any = None,
        prior_variance: float = 1.0,
        cutpoint_prior: str = "log-spacings",
        inclusion_prior: str | float = "uniform-size",
        sampler: str = "fast",
        n_draws: int = 1000,
        n_warmup: int = 500,
        n_chains: int = 4,
        categorical_features: Any = "from_dtype",
        store_data: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.formula = formula
        self.features = features
        self.select = select
        self.force_in = force_in
        self.prior_variance = prior_variance
        self.cutpoint_prior = cutpoint_prior
        self.inclusion_prior = inclusion_prior
        self.sampler = sampler
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.categorical_features = categorical_features
        self.store_data = store_data
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @replaces_results
    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Covariates, without a column of ones.
        y : array-like of shape (n_samples,)
            Numbers, or an ordered pandas categorical. None takes the column of X that the formula
            names before its ``~``.

        Returns
        -------
        self
        """
        self._check_parameters()
        y = self._response(X, y)
        table, matrix = self._read_features(X, y)
        outcomes, self._labels = read_ordered(y, table)
        self._counted = count_rows(outcomes, None, self._labels is not None)
        self.level_values_, codes = np.unique(outcomes, return_inverse=True)
        self.levels_ = self._as_labels(self.level_values_)
        n_terms, n_cuts = matrix.shape[1], len(self.levels_) - 1
        check_stored(
            int(self.n_chains) * int(self.n_draws) * (n_terms + n_cuts),
            f"The draws of {n_terms} coefficients and {n_cuts} cutpoints",
            "Lower n_draws or n_chains, or round y to fewer distinct values.",
        )
        terms, forced = self._terms(), self._forced_terms(table)
        Z, mean, scale = standardize_columns(matrix)
        varies = np.count_nonzero(Z, axis=0) > 0
        if not varies.all():
            warn(
                f"The constant column(s) {listed(self.coef_names_[~varies])} are left out: "
                "the cutpoints take the place of an intercept.",
                RedundantColumnWarning,
            )
        owners = term_of_each_column(terms)[varies]
        free = ~np.isin(owners, forced) & bool(self.select)
        groups = np.full(len(owners), -1, dtype=np.int64)
        candidates, groups[free] = np.unique(owners[free], return_inverse=True)
        sizes = np.arange(len(candidates) + 1)
        size_prior = np.zeros(len(sizes))
        if not isinstance(self.inclusion_prior, str):
            size_prior = stats.binom.logpmf(sizes, len(candidates), self.inclusion_prior)

        from .chains import sample_posterior

        cuts, coef = sample_posterior(
            Z[:, varies],
            codes,
            groups,
            size_prior,
            float(self.prior_variance),
            flat=self.cutpoint_prior == "flat",
            fast=self.sampler == "fast",
            n_draws=int(self.n_draws),
            n_warmup=int(self.n_warmup),
            n_chains=int(self.n_chains),
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            verbose=self.verbose,
        )
        coef /= scale[varies]
        cuts += (coef @ mean[varies])[..., None]
        if not varies.all():
            coef, known = np.zeros((*coef.shape[:2], len(varies))), coef
            coef[..., varies] = known
        self.coef_draws_, self.cutpoint_draws_ = coef, cuts
        self.coef_, self.cutpoints_ = coef.mean(axis=(0, 1)), cuts.mean(axis=(0, 1))
        self.inclusion_probabilities_ = (coef != 0).mean(axis=(0, 1))
        included = included_terms(self._posterior_draws()[0], terms)
        self.feature_importances_ = column_inclusion(included, terms, self.n_features_in_)
        self._training = (matrix, codes) if self.store_data else None
        self._diagnose()
        return self

    def _read_features(self, X: Any, y: Any) -> tuple[Table, np.ndarray]:
        specification = read_specification(
            self,
            X,
            y,
            {"mean": replace(COEF, features="features")},
            (),
            min_rows=2,
            accept_sparse=False,
        )
        design = cast(Design | FormulaDesign, specification.designs["mean"])
        for what, is_there in (
            ("a random term", specification.random),
            ("an offset", isinstance(design, FormulaDesign) and design.offsets),
            ("a smooth", smooths_of(design)),
        ):
            if is_there:
                raise ValueError(
                    f"formula has {what}, which {type(self).__name__} does not fit. Use "
                    "OrdinalProbit or OrdinalLogit."
                )
        check_coefficients(len(design.names))
        self._schema, self._design = specification.table.schema, design
        self.coef_names_ = design.names
        return specification.table, design.matrix(specification.table)

    def _terms(self) -> tuple[TermGroup, ...]:
        return self._design.groups(self._schema.names)

    def _distribution(self, X: Any) -> OrdinalDistribution:  # type: ignore[override]
        check_is_fitted(self, "coef_")
        matrix = self._design.matrix(read_predict(self, X, self._schema))
        return OrdinalDistribution(matrix, *self._posterior_draws(), self.level_values_)

    def _summary_index(self) -> pd.MultiIndex:
        entries = [("coef", name) for name in self.coef_names_]
        entries += [("cutpoint", name) for name in cutpoint_names(self.levels_)]
        return pd.MultiIndex.from_tuples(entries, names=["part", "term"])

    def _forced_terms(self, table: Table) -> list[int]:
        if self.force_in is None:
            return []
        if self.formula is not None:
            return forced_terms(self.force_in, self._terms(), table.schema)
        forced = {column.position for column in table.select(self.force_in, "force_in")}
        return [place for place, term in enumerate(self._terms()) if term.sources[0] in forced]

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        super()._migrate(state, saved_format)
        if saved_format == 0:
            state["cutpoint_prior"] = "flat"  # the only prior of release 0.1.0

    def _check_parameters(self) -> None:
        check_bool("select", self.select)
        check_bool("store_data", self.store_data)
        check_real("prior_variance", self.prior_variance, 1e-8, 1e8)
        if not isinstance(self.inclusion_prior, str):
            check_real("inclusion_prior", self.inclusion_prior, 0, 1, "neither")
        elif self.inclusion_prior != "uniform-size":
            raise ValueError(
                "inclusion_prior must be 'uniform-size' or a probability; "
                f"got {self.inclusion_prior!r}."
            )
        check_option("cutpoint_prior", self.cutpoint_prior, ("log-spacings", "flat"))
        check_option("sampler", self.sampler, ("fast", "classic"))
        check_int("n_draws", self.n_draws, 4)
        check_int("n_warmup", self.n_warmup, 0)
        check_int("n_chains", self.n_chains, 1)

    def _diagnose(self) -> None:
        self.ess_bulk_ = np.r_[ess_bulk(self.coef_draws_), ess_bulk(self.cutpoint_draws_)]
        self.r_hat_ = np.r_[r_hat(self.coef_draws_), r_hat(self.cutpoint_draws_)]
        worst, least = np.nanargmax(self.r_hat_), np.nanargmin(self.ess_bulk_)
        wanted = _MIN_ESS_PER_CHAIN * self.n_chains
        self.converged_ = bool(self.r_hat_[worst] <= _MAX_R_HAT and self.ess_bulk_[least] >= wanted)
        if not self.converged_:
            names = [" ".join(entry) for entry in self._summary_index()]
            advice = "Use sampler='fast', or raise" if self.sampler == "classic" else "Raise"
            warn(
                f"The chains have not mixed well: the largest R-hat is {self.r_hat_[worst]:.3f} "
                f"({names[worst]}; at most {_MAX_R_HAT} is wanted) and the least bulk ESS is "
                f"{self.ess_bulk_[least]:.0f} ({names[least]}; at least {wanted} is wanted). "
                f"{advice} n_draws and n_warmup.",
                NotConvergedWarning,
            )

    def _posterior_draws(self) -> tuple[np.ndarray, np.ndarray]:
        total = self.coef_draws_.shape[0] * self.coef_draws_.shape[1]
        return self.coef_draws_.reshape(total, -1), self.cutpoint_draws_.reshape(total, -1)

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the posterior, averaged over models.

        Parameters
        ----------
        coverage : float, default=0.95
            Probability of the equal-tailed credible intervals.

        Returns
        -------
        DataFrame
            By part ("coef" or "cutpoint") and term: mean, sd, ci_low, ci_high, inclusion,
            ess_bulk, r_hat.
        """
        check_is_fitted(self, "coef_")
        draws = np.hstack(self._posterior_draws())
        low, high = np.quantile(draws, tails(coverage), axis=0)
        caption = f"Posterior means, with {100 * coverage:g}% credible intervals."
        columns = {
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
            "ci_low": low,
            "ci_high": high,
            "inclusion": np.r_[
                self.inclusion_probabilities_, np.full_like(self.cutpoints_, np.nan)
            ],
            "ess_bulk": self.ess_bulk_,
            "r_hat": self.r_hat_,
        }
        return plain_table(pd.DataFrame(columns, index=self._summary_index()), caption)

    def report(self, *, coverage: float = 0.95) -> Report:
        """Describe the model, its posterior and its warnings on one screen.

        Parameters
        ----------
        coverage : float, default=0.95
            Probability of the equal-tailed credible intervals.

        Returns
        -------
        Report
            It prints, shows in a notebook, and has `to_html`, `to_markdown` and `to_latex`.
        """
        return posterior_report(self, coverage)

    def top_models(self, n_models: int = 10) -> pd.DataFrame:
        """List the most visited models.

        Parameters
        ----------
        n_models : int, default=10
            Most models to list.

        Returns
        -------
        DataFrame
            features (a tuple of columns of X, or of the formula's terms), size and probability,
            most probable first.
        """
        check_is_fitted(self, "coef_")
        check_int("n_models", n_models, 1)
        terms = self._terms()
        included = included_terms(self._posterior_draws()[0], terms)
        models, visits = np.unique(included, axis=0, return_counts=True)
        best = np.argsort(-visits, kind="stable")[:n_models]
        columns = {
            "features": [tuple(terms[j].name for j in np.flatnonzero(m)) for m in models[best]],
            "size": models[best].sum(axis=1),
            "probability": visits[best] / visits.sum(),
        }
        return plain_table(pd.DataFrame(columns))

    def predict_mean_interval(self, X: Any, coverage: float = 0.95) -> np.ndarray:
        """Compute a credible interval for each row's mean.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Rows to predict.
        coverage : float, default=0.95
            Probability of the equal-tailed interval.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        return self._distribution(X).mean_quantiles(tails(coverage))

    def to_arviz(self, X: Any = None, y: Any = None, *, log_likelihood: bool = True) -> Any:
        """Export the draws, with the pointwise log-likelihood that ``arviz.loo`` needs.

        Parameters
        ----------
        X, y : array-like, default=None
            Rows for the log-likelihood; the training rows by default. A formula's left side
            can stand for y.
        log_likelihood : bool, default=True
            Whether to include it. It takes 8 bytes per draw and row, up to 2 GiB.

        Returns
        -------
        arviz.InferenceData
        """
        check_is_fitted(self, "coef_")
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install 'arviz<1'") from error
        groups: dict[str, Any] = {
            "posterior": {"coef": self.coef_draws_, "cutpoints": self.cutpoint_draws_}
        }
        if log_likelihood:
            matrix, codes = self._rows_to_score(X, y)
            coef, cuts = self._posterior_draws()
            check_stored(
                len(coef) * len(codes),
                "The pointwise log-likelihood",
                "Pass fewer rows as X and y, or log_likelihood=False.",
            )
            logs = OrdinalDistribution(matrix, coef, cuts, self.level_values_).logpmf_draws(codes)
            groups["log_likelihood"] = {"y": logs.reshape(*self.coef_draws_.shape[:2], -1)}
            groups["observed_data"] = {"y": self.level_values_[codes]}
        return arviz.from_dict(
            **groups,
            coords={"term": self.coef_names_.tolist(), "cutpoint": cutpoint_names(self.levels_)},
            dims={"coef": ["term"], "cutpoints": ["cutpoint"], "y": ["row"]},
        )

    def _rows_to_score(self, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        if X is None and y is None and self._training is not None:
            return self._training
        if X is None or (y := self._response(X, y)) is None:
            raise ValueError(
                "Pass both X and y. They can be left out only after a fit with store_data=True, "
                "or with log_likelihood=False."
            )
        matrix = self._distribution(X).X
        values = self._read_outcomes(y, "y", Table.without_columns(X))
        if (unseen := ~np.isin(values, self.level_values_)).any():
            raise ValueError(
                f"Row {unseen.argmax()} of y holds a value unseen in training, whose "
                "log-likelihood is -inf."
            )
        return matrix, np.searchsorted(self.level_values_, values)
