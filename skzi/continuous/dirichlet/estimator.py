"""The regressor for shares that add up within blocks."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._input.design import Design
from ..._input.table import Table
from ..._regression.blocks import prepare
from ..._regression.effects import interval_within
from ..._regression.errors import FEW_CLUSTERS, Errors, choose_errors
from ..._regression.hurdle import Hurdle
from ..._regression.law import Law, at_rows
from ..._regression.model import Model
from ..._regression.naming import parameter_labels
from ..._regression.problem import Problem, Record
from ..._regression.sample import Part, Rows, Sample
from ..._regression.search import Fit
from ..._regression.training.choices import ZERO, PartNames
from ..._resampling.batches import progress
from ..._runtime.messages import warn
from ..._runtime.saved import replaces_results
from ...exceptions import AbsentColumnWarning, BoundaryWarning, FewGroupsWarning
from ..base import MEAN, ContinuousRegressor
from ..inputs import read_shares
from .blocks import check_same_in_block, check_sums, composition, read_blocks
from .cuts import SeenBlocks, warn_of_holes
from .designs import component_designs, dense_parts
from .distribution import BlockDistribution
from .errors import estimate_by_block
from .law import CEILING, Shares, block_totals
from .likelihood import BlockLikelihood, search_by_block

# These parts are one number each, and no option gives them terms.
_REMAINDER = {
    "remainder": PartNames("remainder", None, lone_intercept="log_concentration"),
    "incomplete": PartNames("remainder", None, lone_intercept="log_odds"),
}


@dataclass(kw_only=True, eq=False, repr=False)
class ZIDirichletRegressor(ContinuousRegressor):
    """Dirichlet regression with zeros, for shares that sum to at most 1 within each block.

    Each row is zero by a logistic part. The non-zero shares of a block are Dirichlet, and the log
    of each one's concentration is linear in its own row of X. If they sum to less than 1, the
    remainder is one more component. Blocks may differ in size.

    The block is the unit: weights, robust errors, the likelihood and samples go by block, and a
    prediction depends on the other rows of its block.

    Parameters
    ----------
    block : str or int, default=None
        The column of X with the labels of the blocks. It is never a feature.
    features : names, positions or mask, default=None
        Columns of the log concentration. None is all of them; ``[]`` is an intercept alone.
    zero_features : names, positions or mask, default=None
        Columns of the logit of P(y = 0), chosen the same way.
    cluster : str or int, default=None
        The column of X with labels of groups of whole blocks, for cluster-robust errors.
    random, n_quadrature
        Refused: this model has no random effects.
    formula, zero_formula, weight_type
        As for `ZINegativeBinomialEM`.
    categorical_features, alpha, max_iter, tol, verbose
        As for `ZIPoissonEM`.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log concentration. Of two non-zero rows of a block, the ratio of the mean shares is
        the ratio of the concentrations.
    zero_coef_, zero_intercept_, zero_coef_names_
        The logit of P(y = 0). The intercept is ``-inf`` if y has no zeros.
    remainder_probability_, remainder_concentration_ : float
        The chance that a block with non-zeros has a remainder, and the remainder's
        concentration. Both are 0 if no block has one.
    n_blocks_ : int
        The number of blocks with a positive weight.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
        As for `ZIPoissonEM`. The sample size in `bic_` is the number of blocks.

    Examples
    --------
    >>> from skzi import ZIDirichletRegressor
    >>> from skzi.datasets import make_zero_inflated_dirichlet
    >>> X, y, blocks = make_zero_inflated_dirichlet(1000, coef=[0.5, -0.3], random_state=0)
    >>> ZIDirichletRegressor().fit(X, y, groups=blocks).coef_.round(1)
    array([ 0.5, -0.3])
    """

    block: Any = None

    __metadata_request__predict = {"groups": True}
    __metadata_request__score = {"groups": True, "sample_weight": True}

    _part_names = {"mean": MEAN, "zero": ZERO}
    _roles = ("block",)

    def get_metadata_routing(self) -> Any:
        """Describe the metadata that the methods ask for: groups, unless a column has them."""
        request = super().get_metadata_routing()
        for method in (request.fit, request.predict, request.score):
            if isinstance(method.requests.get("groups"), bool):
                method.add_request(param="groups", alias=self.block is None)
        return request

    # Fitting.

    @replaces_results
    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any block or cluster column named in the constructor.
        y : array-like of shape (n_samples,)
            Shares, which sum to at most 1 in each block.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of whole blocks, given in each of their rows.
        groups : array-like of shape (n_samples,), default=None
            The labels of the blocks, unless `block` names a column.

        Returns
        -------
        self
        """
        self._check_options()
        problem = self._read_training(X, y, sample_weight, groups, {})
        fit, sample = self._search(problem)
        self._record = Record.of(problem, fit.likelihood.data, penalised=self.alpha > 0)
        self._estimates = estimate_by_block(fit, sample)
        limits = {part: limit for each in fit.boundaries for part, limit in each.limits.items()}
        self._model = Model(fit.law, problem.designs, self._estimates.params, limits)
        self._store_search(fit)
        self._store_blocks(sample)
        self._report_ceiling(fit)
        self._report(fit, fit.likelihood.data)
        return self

    def _check_options(self) -> None:
        super()._check_options()
        if self.random is not None or self.n_quadrature != 1:
            self._refuse_random_effects()

    def _refuse_random_effects(self) -> NoReturn:
        raise ValueError(
            f"{type(self).__name__} has no random effects, so it takes no random, n_quadrature "
            "or terms such as (1 | site). Use cluster= for errors that allow for groups of blocks."
        )

    def _read_known(self, table: Table, block: Any = None) -> dict[str, np.ndarray]:
        return read_blocks(table, block)

    def _read_response(
        self, y: Any, table: Table, weights: np.ndarray, known: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, Law]:
        if table.metadata.keys() - {"block", "cluster"}:  # the groupings of a formula
            self._refuse_random_effects()
        shares = read_shares(y, table)
        check_same_in_block(weights, known["block"], "sample_weight", table)
        check_sums(shares, known["block"], table)
        if "label" not in known:
            warn(
                "No blocks are given, so each row is taken as a block of its own. Pass their "
                "labels as groups=, or name their column with block= in the constructor.",
                AbsentColumnWarning,
            )
        return shares, Hurdle(Shares())

    def _read_training(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, row_values: dict[str, Any]
    ) -> Problem:
        """The engine's problem, with dense designs and with the parts for a remainder."""
        problem = super()._read_training(X, y, sample_weight, None, {"block": groups})
        sample, table = problem.sample, problem.specification.table
        blocks = sample.rows.known["block"]
        if sample.clusters is not None:
            check_same_in_block(sample.clusters, blocks, "The cluster", table)
        shares, of_blocks = composition(sample.y, blocks)
        warn_of_holes(table.index, blocks, of_blocks["rest"])
        law = Shares.for_rests(of_blocks["rest"][(shares > 0) & (sample.weights > 0)])
        parts = dense_parts(sample.rows.parts)
        parts |= dict.fromkeys(law.parts[1:], Part(np.empty((table.n_rows, 0))))
        rows = Rows(table.n_rows, parts, sample.rows.known | of_blocks)
        designs = problem.designs | dict.fromkeys(law.parts[1:], Design.learn([]))
        sample = replace(sample, rows=rows, y=shares)
        return replace(problem, sample=sample, law=Hurdle(law), designs=designs)

    def _search(self, problem: Problem) -> tuple[Fit, Sample]:
        data = prepare(problem.sample, problem.law, penalised=self.alpha > 0)
        settings = self._settings(data.total_weight)
        with progress(None, type(self).__name__, " steps", self.verbose) as advance:
            return search_by_block(problem.law, data, settings, advance), problem.sample

    def _store_blocks(self, sample: Sample) -> None:
        known, whole = sample.rows.known, self._model
        weights = np.bincount(known["block"], sample.weights) / np.bincount(known["block"])
        self.n_blocks_ = int(np.count_nonzero(weights))
        self._seen = SeenBlocks.of(known, sample.y) if "label" in known else None
        # The engine's attributes are for the parts that have terms.
        self._model = replace(whole, designs={p: whole.designs[p] for p in self._part_names})
        self._store_estimates(float(weights.sum()))
        self._model = whole
        eta = self._shares.completed({part: whole.intercept(part) for part in whole.designs})
        self.remainder_probability_ = float(1 / (1 + np.exp(-eta["incomplete"])))
        self.remainder_concentration_ = float(np.exp(eta["remainder"]))
        if self._shares.remainders == "never":
            self.remainder_concentration_ = 0.0

    @property
    def _shares(self) -> Shares:
        law: Any = self._record.law
        return law.base

    def _report_ceiling(self, fit: Fit) -> None:
        likelihood = fit.likelihood
        if not isinstance(likelihood, BlockLikelihood):
            return
        if likelihood.totals(fit.params).max() > CEILING / 100:
            warn(
                "The concentrations run to their boundary, infinity, as when the model fits the "
                "shares of some blocks exactly. The log-likelihood and the intercept are then "
                "arbitrary, and errors and intervals are too narrow. Use fewer columns.",
                BoundaryWarning,
            )

    def _parameter_labels(self) -> list[tuple[str, str]]:
        return parameter_labels(self._model, self._part_names | _REMAINDER)

    def _errors(self, cov_type: str) -> Errors:
        check_is_fitted(self)
        estimates = self._estimates
        if not estimates.n_clusters:
            # Blocks stand in for clusters on request. The likelihood allows for them already.
            if cov_type == "auto":
                cov_type = "sandwich" if estimates.sampling else "model"
            estimates = replace(estimates, n_clusters=self.n_blocks_)
        if cov_type == "sandwich" and self.n_blocks_ < FEW_CLUSTERS:
            warn(
                f"With {self.n_blocks_} block(s), fewer than {FEW_CLUSTERS}, sandwich errors and "
                "their p-values are too small. Use cov_type='jackknife'.",
                FewGroupsWarning,
            )
        return choose_errors(estimates, cov_type, self._parameter_labels)

    # Prediction.

    def _read_new(
        self, X: Any, conditional: bool = True, **row_values: Any
    ) -> tuple[Table, dict[str, np.ndarray]]:
        return super()._read_new(X, conditional, block=row_values.pop("groups", None), **row_values)

    def _check_known(self, known: dict[str, np.ndarray], shares: np.ndarray | None = None) -> None:
        if self._seen is None:
            return
        if "label" not in known:
            raise ValueError(
                "A prediction depends on the other rows of its block, but no blocks are given. "
                "Pass groups=, or name their column with block= in the constructor, which also "
                "works in pipelines and searches."
            )
        self._seen.warn_if_cut(SeenBlocks.of(known, shares))

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return read_shares(y, rows)

    def _read_shares(self, X: Any, y: Any, groups: Any) -> tuple[Rows, np.ndarray]:
        """New rows with their outcomes, checked block by block."""
        table, known = self._read_new(X, groups=groups)
        shares = read_shares(y, Table.without_columns(X))
        check_sums(shares, known["block"], table)
        self._check_known(known, shares)
        return self._model.encode(table, known), shares

    def _blocks(self, X: Any, groups: Any = None) -> np.ndarray:
        """Each row's block, for the tools that must add up the rows of a block."""
        return self._read_new(X, groups=groups)[1]["block"]

    def _block_distribution(self, rows: Rows) -> BlockDistribution:
        return BlockDistribution.of(self._shares.completed(self._model.predictors(rows)))

    def _distribution(self, X: Any, **row_values: Any) -> BlockDistribution:
        return self._block_distribution(self._rows(X, **row_values))

    def _simulate(
        self, X: Any, rng: np.random.Generator, anew: bool, **row_values: Any
    ) -> np.ndarray:
        return self._distribution(X, **row_values).draw(rng)

    def predict(  # type: ignore[override]
        self, X: Any, groups: Any = None, *, conditional: bool = True
    ) -> np.ndarray:
        """Predict each row's mean share, given the other rows of its block.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Whole blocks of rows.
        groups : array-like of shape (n_samples,), default=None
            The labels of the blocks, unless they are a column of X.
        conditional : bool, default=True
            As for the other regressors. Without random effects, both values give the same.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, groups=groups, conditional=conditional).mean()

    def predict_mean_interval(
        self, X: Any, coverage: float = 0.95, *, cov_type: str = "auto", **kwargs: Any
    ) -> np.ndarray:
        """Compute a confidence interval for the mean share, by the delta method on its logit.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Whole blocks of rows.
        coverage, cov_type
            As for `summary`.
        **kwargs
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        errors, rows = self._errors(cov_type), self._rows(X, **kwargs)
        if not self._model.law.parts:
            return np.full((rows.n_rows, 2), np.nan)
        distribution = self._block_distribution(rows)
        designs = component_designs(self._model, rows, len(distribution.blocks))
        gradients = distribution.mean_gradients(*designs)
        margin = errors.critical_value(coverage) * errors.covariance.errors(gradients)
        return interval_within(distribution.mean(), margin, 0.0, 1.0)

    def log_likelihood(self, X: Any, y: Any, groups: Any = None) -> np.ndarray:  # type: ignore[override]
        """Compute each block's log-likelihood, and share it out equally among its rows.

        Parameters
        ----------
        X, y, groups
            As for `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The sum over a block's rows is the block's log-likelihood.
        """
        rows, shares = self._read_shares(X, y, groups)
        blocks = rows.known["block"]
        shares, of_blocks = composition(shares, blocks)
        eta, sizes = self._model.predictors(rows) | of_blocks, np.bincount(blocks)
        totals = block_totals(blocks[shares > 0], at_rows(eta, shares > 0), len(sizes))
        by_row = self._model.law.log_density(shares, eta | {"total": totals[blocks]})
        return (np.bincount(blocks, by_row) / sizes)[blocks]

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """Compute R² of the predicted mean shares.

        Parameters
        ----------
        X, y, sample_weight, groups
            As for `fit`.

        Returns
        -------
        float
        """
        self._read_shares(X, y, groups)
        return self._r2(X, y, sample_weight, groups=groups)

    def _population(self, X: Any, sample_weight: Any, row_values: dict[str, Any]) -> NoReturn:
        raise ValueError(
            f"{type(self).__name__} has no marginal effects or means: the shares of a block have "
            "a fixed sum, so a change to all its rows mostly cancels. Read ratios(), or compare "
            "predict() before and after a change to one row of each block."
        )
