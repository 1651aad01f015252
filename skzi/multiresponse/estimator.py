"""`MultiResponseRegressor`: it validates, delegates and stores."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._input.table import Table, read_predict
from .._input.vectors import read_weights
from .._regression.estimator import Known, LikelihoodRegressor, grouping_roles, training_columns
from .._regression.fitted.fit import OtherDataError
from .._regression.questions import comparison
from .._regression.questions.permutation.schemes import Groups
from .._regression.questions.permutation.tables import read_budget, read_groups, warn_if_unused
from .._regression.questions.withheld import withheld
from .._resampling.batches import root_entropy
from .._runtime.display import plain_table
from .._runtime.messages import holding_back, listed, warn
from .._runtime.params import check_bool, check_int, check_option
from .._runtime.saved import SavedState, replaces_results
from ..exceptions import AbsentColumnWarning, RedundantColumnWarning
from . import fits
from .reading import read_responses
from .tests import Tests
from .training import OUT_OF_RANGE, TOO_RARE, Batches, read_training


class MultiResponseRegressor(SavedState, RegressorMixin, BaseEstimator):
    """One regression for each of many responses, such as species, taxa or genes.

    All responses share the design, and each gets the fit that `estimator` would give it alone. A
    response that cannot be fitted gets NaN, and does not stop the others. The fitted object keeps
    the non-zeros of Y and the columns of X that it uses.

    Parameters
    ----------
    estimator : a likelihood regressor of skzi
        The model of each response, with any formulas, parts and random effects. A left side of its
        formula stands for each response in turn. As `estimator` is also a method, read this
        argument back with ``get_params()["estimator"]``.
    exposure : "total", str or int, default=None
        With "total", each row's sum of Y is its exposure, or in a binomial model its number of
        trials. Any other value names a column of X.
    min_nonzero : int, default=3
        A response with fewer non-zero values gets NaN.
    n_jobs : int, default=None
        Batches that run at once, through joblib. The results do not depend on it.
    verbose : bool, default=False
        Show progress bars.

    Attributes
    ----------
    responses_ : Index of shape (n_responses,)
        The names of the columns of Y, or their positions.
    coef_, intercept_, coef_names_
        As in `estimator`, with a first axis for the responses. So are those of the other parts,
        such as ``zero_coef_``.
    loglik_ : ndarray of shape (n_responses,)
        Each response's log-likelihood.
    totals_ : ndarray of shape (n_samples,)
        With ``exposure="total"``, each training row's sum of Y.
    smooths_ : DataFrame
        If the model has smooths. By (response, part, term): edf and smoothing.
    diagnostics_ : DataFrame
        By response: converged, n_nonzero, and as warning and message what a single fit would have
        warned of, or why there is no fit.

    Notes
    -----
    With ``exposure="total"``, a sample without reads is left out, and so is a column that is the
    total of the others; both get a warning. New samples need ``predict(X, exposure=...)``.

    `score` is the mean R² over the responses. skzi's scorers take one response only.

    Examples
    --------
    >>> import numpy as np
    >>> from skzi import MultiResponseRegressor, PoissonRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 1))
    >>> Y = rng.poisson(np.exp(X * [0, 0, 1, 0]))
    >>> model = MultiResponseRegressor(PoissonRegressor()).fit(X, Y)
    >>> tests = model.term_tests(X, Y, random_state=0)
    >>> tests.index[tests["pvalue_adjusted"] < 0.01].tolist()
    [(2, 'count', 'x0')]
    """

    __metadata_request__fit = dict.fromkeys(["sample_weight", "exposure", "trials", "groups"], True)
    __metadata_request__predict = {"exposure": True, "trials": True, "groups": True}
    __metadata_request__score = dict(__metadata_request__fit)

    def __init__(
        self,
        estimator: Any,
        *,
        exposure: Any = None,
        min_nonzero: int = 3,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._estimator = estimator
        self.exposure = exposure
        self.min_nonzero = min_nonzero
        self.n_jobs = n_jobs
        self.verbose = verbose

    # scikit-learn's conventions. The argument `estimator` must not hide the method of that name.

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__("_estimator" if name == "estimator" else name, value)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the constructor's arguments.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add those of `estimator`, as in ``estimator__alpha``.

        Returns
        -------
        dict
        """
        params = super().get_params(deep=False) | {"estimator": self._estimator}
        if deep and isinstance(self._estimator, BaseEstimator):
            params |= {f"estimator__{k}": v for k, v in self._estimator.get_params().items()}
        return params

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        if isinstance(self._estimator, LikelihoodRegressor):
            own = get_tags(self._estimator)
            tags.target_tags.positive_only = own.target_tags.positive_only
            tags.regressor_tags = own.regressor_tags
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "diagnostics_")

    def get_metadata_routing(self) -> Any:
        """Describe the metadata that the methods ask for: that which `estimator` asks for."""
        request, inner = super().get_metadata_routing(), self._estimator.get_metadata_routing()
        provided = ("exposure", "trials") if self.exposure is not None else ()
        for name in "fit", "predict", "score":
            own, wanted = getattr(request, name), getattr(inner, name).requests
            for argument in [each for each, alias in own.requests.items() if alias is True]:
                if wanted.get(argument) is not True or argument in provided:
                    own.add_request(param=argument, alias=False)
        return request

    # Fitting.

    @replaces_results
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        exposure: Any = None,
        trials: Any = None,
        groups: Any = None,
    ) -> Self:
        """Fit every response.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any column that `estimator` names.
        y : array-like, frame or sparse matrix of shape (n_samples, n_responses)
            The table Y, with a column for each response. If X and Y are pandas frames, their
            indexes must be equal.
        sample_weight, exposure, trials, groups : array-like of shape (n_samples,), default=None
            As for the `fit` of `estimator`, and the same for all responses.

        Returns
        -------
        self
        """
        if not isinstance(self._estimator, LikelihoodRegressor):
            raise TypeError(
                "estimator must be one of skzi's maximum-likelihood regressors, such as "
                f"NegativeBinomialRegressor(); got {self._estimator!r}. In a Pipeline, put the "
                "other steps before the MultiResponseRegressor."
            )
        check_int("min_nonzero", self.min_nonzero, 0)
        row_values = _given(exposure=exposure, trials=trials, groups=groups)
        training, responses = read_training(
            self._estimator, self.exposure, X, y, sample_weight, row_values
        )
        problem, template = training.problem(), training.template
        is_sampled = problem.squared_weights is not None
        n_nonzero = responses.n_nonzero(np.sign(problem.weights) if is_sampled else problem.weights)
        cause = f"non-zero value(s) in {problem.rows.n_rows} sample(s); min_nonzero is"
        found = [
            fits.ResponseFit(((TOO_RARE, f"It has {count:g} {cause} {self.min_nonzero}."),))
            if count < self.min_nonzero
            else None
            for count in n_nonzero.tolist()
        ]
        chosen = np.flatnonzero(n_nonzero >= self.min_nonzero)
        batches = Batches(training, responses, chosen, self.n_jobs, self.verbose)
        fitted = (fit for batch in batches.map(fits.fit_batch, problem, "Fitting") for fit in batch)
        for position, fit in zip(chosen.tolist(), fitted, strict=True):
            found[position] = fit
        self._training, self._responses = training, responses
        self._fits = [fit for fit in found if fit is not None]
        # Values that the law does not allow only get NaN, however many responses have them.
        if not any(fit.notes and fit.notes[-1][0] == OUT_OF_RANGE for fit in self._fits):
            fits.refuse_if_all_failed(self._fits, responses.names)
        for name in vars(template).keys() & {"n_features_in_", "feature_names_in_"}:
            setattr(self, name, getattr(template, name))
        self._store(n_nonzero)
        fits.warn_of_responses(self._fits, responses.names)
        return self

    def _store(self, n_nonzero: np.ndarray) -> None:
        for part, design in self._training.designs.items():
            prefix = self._training.part_names[part].prefix
            slopes, _, intercepts = fits.coefficients(self._fits, part, design)
            setattr(self, f"{prefix}coef_", slopes)
            setattr(self, f"{prefix}coef_names_", design.names)
            if part != "mean" or not self._training.template._law().constants.replace_intercept:
                setattr(self, f"{prefix}intercept_", intercepts)
        self.responses_ = self._responses.names
        if (role := self._training.total_as) is not None:
            self.totals_ = self._training.known[role].copy()
        if any(fit.smooths for fit in self._fits):
            self.smooths_ = fits.smooths_table(self._fits, self.responses_, self._training)
        self.loglik_ = np.array([fit.loglik for fit in self._fits])
        self.diagnostics_ = fits.diagnostics_table(self._fits, self.responses_, n_nonzero)

    def estimator(self, response: Any) -> Any:
        """Give one response's ordinary fitted model, with all its tables, checks and warnings.

        After ``exposure="total"``, pass ``exposure=totals_`` to its methods and to its checks.

        Parameters
        ----------
        response : label or int
            An entry of `responses_`.

        Returns
        -------
        A fitted copy of the argument `estimator`.
        """
        check_is_fitted(self)
        position, training = self._responses.position(response), self._training
        if (fit := self._fits[position]).model is None:
            raise ValueError(f"The response {response!r} has no fit. {fit.notes[-1][1]}")
        y = self._responses.column(position)
        model = copy(training.template)
        model._result_names = ()  # what it knows of X is no earlier fit's, and stays
        return _fit_one(model, training, y, str(response))

    # Prediction.

    def _read_new(self, X: Any, conditional: Any, row_values: dict) -> tuple[Table, Known]:
        check_is_fitted(self)
        if not isinstance(conditional, bool | np.bool_):
            check_option("conditional", conditional, (True, False, "mode"))
        training, template = self._training, self._training.template
        if unknown := row_values.keys() - set(template._roles.values()):
            raise ValueError(f"{type(template).__name__} takes no {min(unknown)} here.")
        roles = [*template._roles, *(grouping_roles(training.random) if conditional else ())]
        table = read_predict(template, X, template._schema, roles=roles, accept_sparse=True)
        known = template._read_known(table, row_values)
        if "exposure" in template._given_roles and "exposure" not in known:
            warn(
                "The model was fitted with an exposure, but none is given here, so it is taken as "
                "1. Pass exposure=, such as each sample's total, or 1 for shares of the total.",
                AbsentColumnWarning,
            )
        return table, known

    def _means(self, table: Table, known: Known, conditional: Any) -> Iterator[tuple[int, Any]]:
        """The position of each response that has a fit, and its means."""
        rows_of, undetermined = {}, []
        for position, fit in enumerate(self._fits):
            if (model := fit.model) is None or fit.estimability is None:
                continue
            # Responses differ in their parts only where an event never occurs.
            if (key := (*model.designs, *(part for part, _ in model.random_terms))) not in rows_of:
                rows_of[key] = replace(model.encode(table, known), at_modes=conditional == "mode")
            means = model.distribution(rows := rows_of[key]).mean()
            if not fit.estimability.is_whole:
                with holding_back() as warned:
                    means = withheld(means, model, rows, model.mean_parts(rows), fit.estimability)
                undetermined += [(self.responses_[position], text) for _, text in warned[:1]]
            yield position, means
        if undetermined:
            names = listed((name for name, _ in undetermined), 3)
            warn(f"For {names}: {undetermined[0][1]}", RedundantColumnWarning)

    def predict(
        self,
        X: Any,
        exposure: Any = None,
        trials: Any = None,
        groups: Any = None,
        *,
        conditional: bool | str = True,
    ) -> np.ndarray:
        """Predict the mean of every response; NaN for one that has no fit.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        exposure, trials, groups : array-like of shape (n_samples,), default=None
            As for the `predict` of `estimator`. After ``exposure="total"``, pass the new samples'
            totals, or 1 for shares.
        conditional : {True, "mode", False}, default=True
            As for the `predict` of `estimator`.

        Returns
        -------
        ndarray of shape (n_samples, n_responses)
        """
        row_values = _given(exposure=exposure, trials=trials, groups=groups)
        table, known = self._read_new(X, conditional, row_values)
        predicted = np.full((table.n_rows, len(self._fits)), np.nan, order="F")
        for position, means in self._means(table, known, conditional):
            predicted[:, position] = means
        return predicted[:, 0] if self._responses.is_vector else predicted

    def score(  # type: ignore[override]
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        exposure: Any = None,
        trials: Any = None,
        groups: Any = None,
    ) -> float:
        """Average R² over the responses that have a fit, and that vary in these rows.

        A missing value of Y is left out.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to score.
        y : array-like, frame or sparse matrix of shape (n_samples, n_responses)
            The responses, in the order of `fit`. With ``exposure="total"`` it gives the totals too.
        sample_weight, exposure, trials, groups : array-like of shape (n_samples,), default=None
            As for the `score` of `estimator`.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        rows = Table.without_columns(X)
        responses, weights = self._read_again(y, rows), read_weights(sample_weight, rows)
        row_values = _given(exposure=exposure, trials=trials, groups=groups)
        if (role := self._training.total_as) is not None and role not in row_values:
            with holding_back():
                row_values[role] = responses.totals()
        scores = []
        for position, means in self._means(*self._read_new(X, True, row_values), True):
            observed = responses.column(position)
            used = np.isfinite(observed) & ~np.isnan(means) & (weights > 0)
            observed, means, counts = observed[used], means[used], weights[used]
            if used.any() and np.ptp(observed):
                spread = counts @ (observed - np.average(observed, weights=counts)) ** 2
                scores.append(1 - counts @ (observed - means) ** 2 / spread)
        return float(np.mean(scores)) if scores else np.nan

    def _read_again(self, Y: Any, rows: Table) -> Any:
        responses = read_responses(Y, rows)
        ours, theirs = self.responses_, responses.names
        are_named = not any(isinstance(each, pd.RangeIndex) for each in (ours, theirs))
        if len(ours) != len(theirs) or (are_named and not ours.equals(theirs)):
            raise ValueError(
                f"Y has the {len(theirs):,} columns {listed(theirs, 4)}, but fit saw the "
                f"{len(ours):,} columns {listed(ours, 4)}. Pass the same, in the same order."
            )
        return responses

    # Tables and tests.

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate every response's estimates, with Wald tests and intervals.

        Those tests trust the law, and reject far too often on tables such as read counts. Decide by
        `term_tests`.

        Parameters
        ----------
        coverage : float, default=0.95
            Confidence level of the intervals.

        Returns
        -------
        DataFrame
            By (response, part, term), with the columns and the default errors of one model. An
            estimate that the data do not bound has NaN in all but coef; its profile interval is in
            ``estimator(response).summary()``.
        """
        check_is_fitted(self)
        fits.refuse_if_all_failed(self._fits, self.responses_)
        table = fits.summary_table(self._fits, self.responses_, self._training.template, coverage)
        captions = pd.Series([fit.caption for fit in self._fits if fit.caption])
        return plain_table(table, caption=captions.mode()[0])

    def term_tests(
        self,
        X: Any,
        Y: Any,
        test: str = "permutation",
        *,
        terms: Any = None,
        groups: Any = None,
        compositional: bool = False,
        n_permutations: int | str = "auto",
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Test each term for each response, and correct for the number of responses.

        A term is tested in the model without the interactions that contain it (type II).

        Parameters
        ----------
        X, Y : array-like, frame or sparse matrix
            The training data. Any weights, exposure and trials are those that `fit` was given.
        test : {"permutation", "wald", "lr"}, default="permutation"
            A permuted score test holds its level where the law fits only roughly. Wald's test and
            the likelihood ratio do not.
        terms : str or list of str, default=None
            The terms to test; None is all of them.
        groups : array-like of shape (n_samples,) or str, default=None
            For permutations of repeated measures: labels, or the name of their column of X. The
            model's clusters, random effects and blocks count without it. A term that is constant
            within groups is permuted between whole groups. Any other is permuted within them, and
            its coef is then that within groups.
        compositional : bool, default=False
            For read counts and shares, where some responses rising makes all others fall. Each is
            then tested against the median slope of the better-determined half, which assumes that
            most do not change. That slope is taken from coef, and is in
            ``attrs["typical_slopes"]``.
        n_permutations : int or "auto", default="auto"
            The most draws. "auto" takes as many as a lone true effect needs to pass the
            correction, and at least 9,999. A test stops once 100 were as extreme as the data.
        random_state : int, RandomState, Generator or None, default=None
            Seed of the permutations.

        Returns
        -------
        DataFrame
            By (response, part, term): coef and stderr if the term has one column, statistic, df,
            pvalue, and pvalue_adjusted (Benjamini and Hochberg's, within a part and term). A term
            that is in several parts also gets the part "joint". The caption and
            ``attrs["permuted"]`` say what was moved.
        """
        check_option("test", test, ("permutation", "wald", "lr"))
        budget, tests = read_budget(n_permutations), self._tests(X, Y, compositional)
        if test == "permutation":
            groupings = self._groupings(tests, X, groups)
            return tests.by_permutation(terms, groupings, budget, root_entropy(random_state))
        warn_if_unused(test, groups, n_permutations)
        if test == "lr":
            with holding_back():
                example = self.estimator(self.responses_[tests.batches.chosen[0]])
            comparison.check_likelihood_ratio(example)
            comparison.warn_of_likelihood_ratio(example)
        return tests.by_large_samples(terms, test)

    def community_tests(
        self,
        X: Any,
        Y: Any,
        *,
        terms: Any = None,
        groups: Any = None,
        compositional: bool = False,
        n_permutations: int = 9999,
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Test whether a term affects any response, by the sum of their score statistics.

        All responses share each draw, so the test holds however they are correlated. It has most
        power when many responses shift a little.

        Parameters
        ----------
        X, Y, terms, groups, compositional, random_state
            As for `term_tests`.
        n_permutations : int, default=9999
            The number of draws.

        Returns
        -------
        DataFrame
            By term: statistic, pvalue. A term that is in several parts is tested in all at once.
        """
        check_int("n_permutations", n_permutations, 1)
        tests = self._tests(X, Y, compositional)
        groupings = self._groupings(tests, X, groups)
        return tests.community(terms, groupings, n_permutations, root_entropy(random_state))

    def _tests(self, X: Any, Y: Any, compositional: bool) -> Tests:
        """Once it is clear that X and Y are the training data."""
        check_is_fitted(self)
        fits.refuse_if_all_failed(self._fits, self.responses_)
        check_bool("compositional", compositional)
        training, template = self._training, self._training.template
        if compositional and template._law().support is not None:
            raise ValueError("compositional=True needs a model of counts, amounts or shares.")
        with holding_back():  # the fit gave the warnings
            X = training_columns(X, template._schema.labels)
            table = read_predict(template, X, template._schema, accept_sparse=True)
        for name, is_same in (
            ("X", lambda: _have_same_values(table, training.table)),
            ("Y", lambda: self._read_again(Y, table).equals(self._responses)),
        ):
            if not is_same():
                raise OtherDataError(f"This is not the {name} that the model was fitted to.")
        chosen = np.flatnonzero([fit.model is not None for fit in self._fits])
        batches = Batches(training, self._responses, chosen, self.n_jobs, self.verbose)
        return Tests(batches, [self._fits[position] for position in chosen], compositional)

    def _groupings(self, tests: Tests, X: Any, groups: Any) -> list[Groups]:
        rows = replace(Table.without_columns(X), schema=self._training.table.schema)
        return read_groups(tests.problem, rows, X, groups)


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


@replaces_results
def _fit_one(model: LikelihoodRegressor, training: Any, y: np.ndarray, name: str) -> Any:
    return model._fit_problem(training.problem().for_response(training.outcomes(y, model)), name)


def _have_same_values(one: Table, other: Table) -> bool:
    if one.n_rows != other.n_rows or (one.sparse is None) != (other.sparse is None):
        return False
    if one.sparse is not None and (one.sparse != other.sparse).nnz:
        return False
    theirs = {column.position: column.values for column in other.columns}
    pairs = [(column.values, theirs[column.position]) for column in one.columns]
    pairs += [(values, other.metadata[role]) for role, values in one.metadata.items()]
    return all(np.array_equal(ours, theirs) for ours, theirs in pairs)
