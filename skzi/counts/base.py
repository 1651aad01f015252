"""What the count regressors share: fitting, prediction and inference."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._input.design import Design
from .._input.table import Table, read_fit, read_predict
from .._input.vectors import read_row_labels, read_weights
from .._regression.intervals import critical_value, wald_table
from .._regression.predictive import PredictiveMixin
from .._runtime.display import plain_table
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option, check_real
from .blocks import Data, merge_repeats, prepare
from .densities import MAX_ETA
from .distribution import CountDistribution
from .effects import Part, average_effects, log_mean_stderr
from .inference import Estimates, estimate, estimate_all_zero
from .inputs import matrices, read_counts, read_exposure, read_sample
from .likelihood import Likelihood
from .report import warn_of_no_inflation, warn_of_redundancy, warn_of_separation
from .search import search


class CountRegressor(PredictiveMixin, RegressorMixin, BaseEstimator):
    """Base of the count regressors, which supply a constructor and `_structure`."""

    __metadata_request__fit = {"exposure": True, "groups": True}
    __metadata_request__predict = {"exposure": True}
    __metadata_request__score = {"exposure": True}

    count_features: Any
    exposure: Any
    cluster: Any
    categorical_features: Any
    alpha: float
    max_iter: int
    tol: float

    def _structure(self) -> tuple[str | None, bool]:
        """The kind of zero part, and whether the counts are negative binomial."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.positive_only = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None, groups: Any = None
    ) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any exposure or cluster column named in the constructor.
        y : array-like of shape (n_samples,)
            Counts.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights, which count as repeated rows.
        exposure : array-like of shape (n_samples,), default=None
            Multiplies the rate of the count part.
        groups : array-like of shape (n_samples,), default=None
            Cluster labels, for ``cov_type="cluster"``. They do not change the estimates.

        Returns
        -------
        self
        """
        zero, negbin = self._structure()
        solver = getattr(self, "solver", "auto")
        check_option("solver", solver, ("auto", "em"))
        check_real("alpha", self.alpha, 0)
        check_int("max_iter", self.max_iter, 1)
        check_real("tol", self.tol, 0)
        data, clusters = self._read(X, y, sample_weight, exposure, groups)
        asked = Likelihood(data, zero, negbin, self.alpha)
        if any(block.positive for block in data.blocks):
            fit = search(data, zero, negbin, self.alpha, solver, self.max_iter, self.tol)
            estimates, path = estimate(fit, asked, clusters), fit.ascent.path
            self.converged_ = bool(fit.ascent.converged)
        else:
            estimates, path, self.converged_ = estimate_all_zero(data, asked), [0.0], True
        self.loglik_path_, self.n_iter_ = np.array(path), len(path) - 1
        self._store(estimates, data.total_weight)
        self._report(data)
        return self

    def _read(
        self, X: Any, y: Any, sample_weight: Any, exposure: Any, groups: Any
    ) -> tuple[Data, np.ndarray | None]:
        zero_features = getattr(self, "zero_features", [])
        use = {"count_features": self.count_features, "zero_features": zero_features}
        table = read_fit(
            self,
            X,
            categorical_features=self.categorical_features,
            metadata={"exposure": self.exposure, "cluster": self.cluster},
            accept_sparse=True,
            use=use,
        )
        sample, self._count_design, self._zero_design = read_sample(
            table, y, sample_weight, exposure, self.count_features, zero_features
        )
        labels = read_row_labels(table, "cluster", groups, "groups")
        clusters = None if labels is None else labels[0]
        self._schema, self._has_exposure = table.schema, sample.exposure is not None
        self._zero, self._negbin = self._structure()
        del table  # it may hold a copy of X
        if self._zero == "hurdle":
            # Below 1, a truncated likelihood grows without bound as the rate falls.
            sample = replace(sample, y=np.where(sample.y > 0, np.maximum(sample.y, 1), 0))
        sample, clusters = merge_repeats(sample, clusters)
        return prepare(sample, self.alpha > 0), clusters

    def _store(self, estimates: Estimates, total_weight: float) -> None:
        params, split = estimates.params, len(self._count_design.terms) + 1
        self.intercept_, self.coef_ = float(params[0]), params[1:split].copy()
        self.coef_names_ = self._count_design.names
        if self._zero:
            self.zero_intercept_ = float(params[split])
            self.zero_coef_ = params[split + 1 : len(params) - self._negbin].copy()
            self.zero_coef_names_ = self._zero_design.names
        if self._negbin:
            self.theta_ = float(np.exp(params[-1]))
        self.loglik_, self.n_params_ = estimates.loglik, estimates.n_params
        self.aic_ = 2 * self.n_params_ - 2 * self.loglik_
        self.bic_ = float(np.log(total_weight)) * self.n_params_ - 2 * self.loglik_
        self._estimates = estimates

    def _report(self, data: Data) -> None:
        if self.intercept_ == -np.inf:
            warn("y is all zero: the model predicts zero, and has no standard errors.")
            return
        if not self.converged_:
            warn(
                f"{type(self).__name__} did not converge in {self.n_iter_} iteration(s). Raise "
                "max_iter, or set alpha > 0.",
                ConvergenceWarning,
            )
        zero = [("zero", data.zero, self.zero_coef_names_)] if self._zero else []
        warn_of_redundancy([("count", data.count, self.coef_names_), *zero])
        if self._zero and self.zero_intercept_ == -np.inf:
            warn_of_no_inflation(self._zero == "hurdle", data.zero_weight > 0)
        if self._negbin and self.theta_ == np.inf:
            warn("y is not overdispersed: theta is at its boundary, infinity (Poisson counts).")
        if self._estimates.diverging.any() and self.converged_:
            warn_of_separation(self._index()[self._estimates.diverging])

    def _index(self) -> pd.MultiIndex:
        terms = [("count", name) for name in ("intercept", *self.coef_names_)]
        if self._zero:
            terms += [("zero", name) for name in ("intercept", *self.zero_coef_names_)]
        terms += [("dispersion", "log_theta")] * self._negbin
        # Levels in order of appearance keep the index sorted, which pandas wants for look-ups.
        codes, levels = zip(
            *(pd.factorize(np.array(column, dtype=object)) for column in zip(*terms, strict=True)),
            strict=True,
        )
        return pd.MultiIndex(levels, codes, names=["part", "term"])

    def _parts(
        self, X: Any, exposure: Any, needs_exposure: bool = True
    ) -> tuple[Table, Part, Part, Any]:
        check_is_fitted(self)
        table = read_predict(self, X, self._schema, accept_sparse=True)
        exposure = read_exposure(table, exposure) if needs_exposure else 1.0
        if exposure is None and self._has_exposure:
            warn(
                "The model was fitted with an exposure, but none is given here, so it is taken "
                "as 1. Pass exposure=, or name its column in the constructor."
            )
        designs: tuple[Design, Design] = self._count_design, self._zero_design
        count, zero = matrices(table, *designs)
        return (
            table,
            Part(designs[0], count, self.coef_),
            Part(designs[1], zero, self.zero_coef_ if self._zero else np.empty(0)),
            1.0 if exposure is None else exposure,
        )

    def _combine(
        self, count: Part, zero: Part, exposure: Any, shift: Any = 0.0, zero_shift: Any = 0.0
    ) -> CountDistribution:
        with np.errstate(divide="ignore"):
            eta = count.matrix @ count.coef + self.intercept_ + shift + np.log(exposure)
        mu = np.where(eta == -np.inf, 0, np.exp(np.clip(eta, -MAX_ETA, MAX_ETA)))
        logit = np.full(len(mu), -np.inf)
        if self._zero:
            logit = zero.matrix @ zero.coef + self.zero_intercept_ + zero_shift
        if self._zero == "hurdle":
            logit[mu == 0] = np.inf
        theta = self.theta_ if self._negbin else np.inf
        return CountDistribution(mu, logit, theta, self._zero == "hurdle")

    def _distribution(self, X: Any, exposure: Any = None) -> CountDistribution:
        return self._combine(*self._parts(X, exposure)[1:])

    def predict(self, X: Any, exposure: Any = None) -> np.ndarray:  # type: ignore[override]
        """Predict the mean count.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        exposure : float or array-like of shape (n_samples,), default=None
            Exposure, unless it is a column of X.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, exposure).mean()

    def predict_rate(self, X: Any, exposure: Any = None) -> np.ndarray:
        """Predict the mean of the count part, exposure included, before inflation or truncation.

        Parameters
        ----------
        X, exposure
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, exposure).mu

    def log_likelihood(self, X: Any, y: Any, **kwargs: Any) -> np.ndarray:
        """Compute each row's log-likelihood; a fractional count is treated as in `fit`.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to score.
        y : array-like of shape (n_samples,)
            Counts.
        **kwargs
            ``exposure``, as for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        table, *parts = self._parts(X, **{"exposure": None, **kwargs})
        return self._combine(*parts).log_density(read_counts(y, table)[:, None])[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> float:
        """Compute R² of the predicted mean.

        Parameters
        ----------
        X, y, sample_weight, exposure
            As for `fit`.

        Returns
        -------
        float
        """
        return self._r2(X, y, sample_weight, exposure=exposure)

    def predict_mean_interval(
        self, X: Any, coverage: float = 0.95, *, cov_type: str = "model", exposure: Any = None
    ) -> np.ndarray:
        """Compute a confidence interval for the mean, by the delta method on its logarithm.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        coverage : float, default=0.95
            Confidence level.
        cov_type : {"model", "sandwich", "cluster"}, default="model"
            As for `summary`.
        exposure : float or array-like of shape (n_samples,), default=None
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        factor, critical = self._factor(cov_type), critical_value(coverage)
        _, count, zero, exposure = self._parts(X, exposure)
        distribution = self._combine(count, zero, exposure)
        stderr = log_mean_stderr(distribution, count, zero, self._in_full(factor))
        margin = np.minimum(critical * stderr, MAX_ETA)
        return distribution.mean()[:, None] * np.exp(np.outer(margin, [-1, 1]))

    def _factor(self, cov_type: str) -> np.ndarray:
        check_is_fitted(self)
        check_option("cov_type", cov_type, ("model", "sandwich", "cluster"))
        if cov_type not in self._estimates.factors:
            raise ValueError(
                "cov_type='cluster' needs at least two clusters at fit: pass groups= to fit, or "
                "name a column with cluster= in the constructor."
            )
        return self._estimates.factors[cov_type]

    def _in_full(self, factor: np.ndarray) -> np.ndarray:
        """A covariance factor with rows of zeros for a zero part or a theta that is absent."""
        if not self._zero:
            factor = np.insert(factor, len(self.coef_) + 1, 0, axis=0)
        return factor if self._negbin else np.insert(factor, len(factor), 0, axis=0)

    def covariance(self, cov_type: str = "model") -> pd.DataFrame:
        """Return the covariance of the estimates.

        Parameters
        ----------
        cov_type : {"model", "sandwich", "cluster"}, default="model"
            As for `summary`.

        Returns
        -------
        DataFrame
            By (part, term) in both directions.
        """
        factor = self._factor(cov_type)
        factor = np.where(self._estimates.known[:, None], factor, np.nan)
        return plain_table(pd.DataFrame(factor @ factor.T, self._index(), self._index()))

    def summary(self, cov_type: str = "model", coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates with Wald tests and intervals.

        Parameters
        ----------
        cov_type : {"model", "sandwich", "cluster"}, default="model"
            Errors from the information matrix, robust to a wrong variance, or also robust to
            dependence within the clusters given to `fit`.
        coverage : float, default=0.95
            Confidence level.

        Returns
        -------
        DataFrame
            By (part, term): coef, stderr, z, pvalue, ci_low, ci_high. A term that is redundant,
            separated or at a boundary has NaN in all but coef.
        """
        factor = self._factor(cov_type)
        stderr = np.where(self._estimates.known, np.hypot.reduce(np.abs(factor), axis=1), np.nan)
        return wald_table("coef", self._estimates.params, stderr, coverage, self._index())

    def ratios(self, cov_type: str = "model", coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate rate ratios (count part) and odds ratios (zero part) for one unit of each term.

        Parameters
        ----------
        cov_type, coverage
            As for `summary`.

        Returns
        -------
        DataFrame
            By (part, term): ratio, pvalue, ci_low, ci_high.
        """
        table = self.summary(cov_type, coverage).rename(columns={"coef": "ratio"})
        table = table.iloc[: len(table) - self._negbin][["ratio", "pvalue", "ci_low", "ci_high"]]
        with np.errstate(over="ignore"):
            return table.assign(**{c: np.exp(table[c]) for c in ("ratio", "ci_low", "ci_high")})

    def marginal_effects(
        self,
        X: Any,
        cov_type: str = "model",
        coverage: float = 0.95,
        *,
        sample_weight: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """Average each column's effect on the mean count, through both parts.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to average over.
        cov_type, coverage
            As for `summary`.
        sample_weight, exposure : array-like of shape (n_samples,), default=None
            As for `fit`.

        Returns
        -------
        DataFrame
            By term: effect, stderr, z, pvalue, ci_low, ci_high. The effect is a derivative for
            a number, and the change from the reference level for a category.
        """
        factor = self._factor(cov_type)
        table, count, zero, exposure = self._parts(X, exposure)
        weights = read_weights(sample_weight, table)
        names, effects, gradients = average_effects(
            count,
            zero,
            lambda a, b: self._combine(count, zero, exposure, a, b),
            weights / weights.sum(),
        )
        stderr = np.linalg.norm(gradients @ self._in_full(factor), axis=1)
        stderr[stderr == 0] = np.nan
        return wald_table("effect", effects, stderr, coverage, pd.Index(names, name="term"))
