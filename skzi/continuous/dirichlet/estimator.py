"""The regressor for shares that add up within blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ..._input.table import Table
from ..._input.vectors import per_row, read_labels
from ..._regression.estimator import Known, LikelihoodRegressor
from ..._regression.fitted.fit import Fit
from ..._regression.laws.contract import Law, at_rows
from ..._regression.laws.zeros import Hurdle
from ..._regression.predictive import public_regressor
from ..._regression.training.choices import HURDLE, ZERO, asks_for_random_effects
from ..._regression.training.problem import Rows
from ..._runtime.messages import warn
from ...exceptions import AbsentColumnWarning, BoundaryWarning
from ..estimators import MEAN, SEPARATION_EXAMPLE
from ..inputs import read_shares
from .blocks import SeenBlocks, check_same_in_block, check_sums, read_blocks, warn_of_holes
from .law import (
    CEILING,
    INCOMPLETE,
    REMAINDER,
    BlockLikelihood,
    Shares,
    block_totals,
    completed,
    composition,
)
from .model import BlockModel, BlockPopulation


class BlockFit(Fit):
    objective = BlockLikelihood
    model_type = BlockModel


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class ZIDirichletRegressor(LikelihoodRegressor):
    """Dirichlet regression with zeros, for shares that sum to at most 1 within each block.

    Each row is zero by a logistic part. The non-zero shares of a block are Dirichlet, and the log
    of each one's concentration is linear in its own row of X. If they sum to less than 1, the
    remainder is one more component. Blocks may differ in size.

    The block is the unit: weights, robust errors, the likelihood and samples go by block, and a
    prediction depends on the other rows of its block. `log_likelihood` shares a block's value
    equally among its rows.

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
    random : None, default=None
        Anything else is refused: this model has no random effects.
    n_quadrature : {"auto", 1}, default="auto"
        Without random effects, both give the same. Anything else is refused.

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
        The number of blocks with a positive weight, which is the sample size in `bic_`.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_

    Examples
    --------
    >>> from skzi import ZIDirichletRegressor
    >>> from skzi.datasets import make_zero_inflated_dirichlet
    >>> X, y, blocks = make_zero_inflated_dirichlet(1000, coef=[0.5, -0.3], random_state=0)
    >>> ZIDirichletRegressor().fit(X, y, groups=blocks).coef_.round(1)
    array([ 0.5, -0.3])
    """

    block: Any = None
    features: Any = None
    zero_features: Any = None
    zero_formula: str | None = None

    __metadata_request__predict = {"groups": True}
    __metadata_request__score = {"groups": True, "sample_weight": True}

    _part_names = {
        "mean": replace(MEAN, log_of="the concentration"),
        "zero": replace(ZERO, log_of=HURDLE.log_of),
    }
    _roles = {"block": "groups"}
    _fit_type = BlockFit
    _population_type = BlockPopulation
    _separation_example = SEPARATION_EXAMPLE

    @property
    def _law_name(self) -> str:
        return "Dirichlet within blocks, with zeros"

    def _law(self) -> Law:
        return Hurdle(Shares())

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        if saved_format < 2 and "coef_" in state:
            # The constants were parts without terms, in the same places.
            old = self._model
            designs = {part: old.designs[part] for part in self._part_names}
            self._model = BlockModel(old.law, designs, old.params, old.limits)
            self._estimates = replace(self._estimates, n_blocks=self.n_blocks_)
        super()._migrate(state, saved_format)

    # Fitting.

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any block or cluster column named in the constructor.
        y : array-like of shape (n_samples,)
            Shares, which sum to at most 1 in each block. None takes the column of X that the
            formula names before its ``~``.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of whole blocks, given in each of their rows.
        groups : array-like of shape (n_samples,), default=None
            The labels of the blocks, unless `block` names a column.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, None, {"groups": groups})

    def _check_options(self) -> None:
        super()._check_options()
        if asks_for_random_effects(self) or self.n_quadrature not in ("auto", 1):
            raise ValueError(
                f"{type(self).__name__} has no random effects, so it takes no random, n_quadrature "
                "or terms such as (1 | site). Use cluster= for errors that allow for groups of "
                "blocks."
            )

    def _read_known(self, table: Table, row_values: Mapping[str, Any]) -> Known:
        return read_blocks(table, row_values.get("groups"))

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return read_shares(y, rows)

    def _read_response(self, y: Any, table: Table, weights: np.ndarray, known: Known) -> np.ndarray:
        shares, blocks = read_shares(y, table), known["block"]
        check_same_in_block(weights, blocks, "sample_weight", table)
        if "cluster" in table.metadata:
            clusters = read_labels(*per_row(table, "cluster", None, "groups"), table)[0]
            check_same_in_block(clusters, blocks, "The cluster", table)
        check_sums(shares, blocks, table)
        if "label" not in known:
            warn(
                "No blocks are given, so each row is taken as a block of its own. Pass their "
                "labels as groups=, or name their column with block= in the constructor.",
                AbsentColumnWarning,
            )
        shares, of_blocks = composition(shares, blocks)
        warn_of_holes(table.index, blocks, of_blocks["rest"])
        return shares

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        known, likelihood = fit.problem.rows.known, fit.maximum.likelihood
        self.n_blocks_ = fit.estimates.n_blocks
        self._seen = SeenBlocks.of(known, fit.problem.y) if "label" in known else None
        constants = dict(zip(fit.model.law.constants.names, fit.model.constants, strict=True))
        self.remainder_probability_ = float(special.expit(completed(constants)[INCOMPLETE]))
        self.remainder_concentration_ = float(np.exp(constants.get(REMAINDER, -np.inf)))
        if isinstance(likelihood, BlockLikelihood):
            if likelihood.totals(fit.maximum.params).max() > CEILING / 100:
                warn(
                    "The concentrations run to their boundary, infinity, as when the model fits "
                    "the shares of some blocks exactly. The log-likelihood and the intercept are "
                    "then arbitrary, and errors and intervals are too narrow. Use fewer columns.",
                    BoundaryWarning,
                )

    # Prediction.

    def _read_row_values(self, table: Table, row_values: Mapping[str, Any]) -> Known:
        known = super()._read_row_values(table, row_values)
        self._check_whole(known)
        return known

    def _check_whole(self, known: Known, shares: np.ndarray | None = None) -> None:
        if self._seen is None:
            return
        if "label" not in known:
            raise ValueError(
                "A prediction depends on the other rows of its block, but no blocks are given. "
                "Pass groups=, or name their column with block= in the constructor, which also "
                "works in pipelines and searches."
            )
        self._seen.warn_if_cut(SeenBlocks.of(known, shares))

    def _read_shares(self, X: Any, y: Any, groups: Any) -> tuple[Rows, np.ndarray]:
        """New rows with their outcomes, checked block by block."""
        table, known = self._read_new(X, groups=groups)
        shares = read_shares(self._response(X, y), Table.without_columns(X))
        check_sums(shares, known["block"], table)
        self._check_whole(known, shares)
        return self._model.encode(table, known), shares

    def _blocks(self, X: Any, groups: Any = None) -> np.ndarray:
        """Each row's block, for the tools that must add up the rows of a block."""
        return self._read_new(X, groups=groups)[1]["block"]

    def predict(  # type: ignore[override]
        self, X: Any, groups: Any = None, *, conditional: bool | str = True
    ) -> np.ndarray:
        """Predict each row's mean share, given the other rows of its block.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Whole blocks of rows.
        groups : array-like of shape (n_samples,), default=None
            The labels of the blocks, unless they are a column of X.
        conditional : {True, "mode", False}, default=True
            This model has no random effects, so all give the same.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distribution(X, groups=groups, conditional=conditional).mean()

    def log_likelihood(  # type: ignore[override]
        self, X: Any, y: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Compute each block's log-likelihood, and share it out equally among its rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The sum over a block's rows is the block's log-likelihood.
        """
        rows, shares = self._read_shares(X, y, groups)
        blocks = rows.known["block"]
        shares, of_blocks = composition(shares, blocks)
        eta, sizes = self._model.fixed_predictors(rows) | of_blocks, np.bincount(blocks)
        totals = block_totals(blocks[shares > 0], at_rows(eta, shares > 0), len(sizes))
        by_row = self._model.law.log_density(shares, eta | {"total": totals[blocks]})
        return self._withheld((np.bincount(blocks, by_row) / sizes)[blocks], rows)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> float:
        """Compute R² of the predicted mean shares.

        Returns
        -------
        float
        """
        self._read_shares(X, y, groups)
        return self._r2(X, y, sample_weight, groups=groups)
