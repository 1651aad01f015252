"""The base of every maximum-likelihood regressor: it validates, delegates and stores."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._input.table import Table, read_predict
from .._input.vectors import read_row_labels
from .._resampling.batches import progress
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option, check_real
from .._runtime.saved import SavedState, replaces_results
from ..exceptions import NotConvergedWarning, SeparationWarning, SkziWarning
from . import report
from .blocks import Data, prepare
from .designs import encode
from .effects import Population
from .estimates import estimate
from .importance import column_importances
from .inference import InferenceMixin
from .law import Law
from .mixed import checks
from .mixed.components import variance_components
from .mixed.estimates import estimate_mixed, with_effects
from .mixed.fit import MixedFit, fit_mixed
from .mixed.rows import MixedRows, with_terms
from .mixed.tables import RandomEffectsMixin
from .model import Model
from .naming import PartNames, parameter_labels
from .predictive import Distribution, PredictiveMixin
from .problem import Problem, Record
from .sample import Rows, Sample, merge_repeats
from .search import MAX_ITER, TOL, Fit, Settings, search
from .training.choices import asks_for_random_effects
from .training.specification import read_specification
from .weights import WEIGHT_TYPES, read_model_weights


# As a dataclass, so that each subclass's constructor is made from the options that it declares
# and those that it inherits.
@dataclass(kw_only=True, eq=False, repr=False)
class LikelihoodRegressor(
    SavedState, InferenceMixin, RandomEffectsMixin, PredictiveMixin, RegressorMixin, BaseEstimator
):
    """A subclass names its parts, and provides `_read_response`."""

    formula: str | None = None
    random: Any = None
    n_quadrature: int = 1
    cluster: Any = None
    weight_type: str = "frequency"
    categorical_features: Any = "from_dtype"
    alpha: float = 0.0
    max_iter: int = MAX_ITER
    tol: float = TOL
    verbose: bool = False

    __metadata_request__fit = {"groups": True, "sample_weight": True}
    __metadata_request__score = {"sample_weight": True}

    # By the law's name for it, every part that the estimator can have.
    _part_names: ClassVar[dict[str, PartNames]] = {}
    # Per-row quantities, each a constructor argument that names a column, or a fit argument.
    _roles: ClassVar[tuple[str, ...]] = ()
    _min_rows: ClassVar[int] = 1
    _separation_example: ClassVar[str] = "a level has only zeros, or has no excess zeros"
    _separation_warning: ClassVar[type[Warning]] = SeparationWarning

    def _read_response(
        self, y: Any, table: Table, weights: np.ndarray, known: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, Law]:
        """The training outcomes, checked, and the law to fit to them."""
        raise NotImplementedError

    def _read_known(self, table: Table) -> dict[str, np.ndarray]:
        """By role, its values from their column or from the keyword argument of its name."""
        return {}

    def _settings(self, total_weight: float) -> Settings:
        return Settings(self.alpha * total_weight, self.max_iter, self.tol)

    def _cutpoint_names(self) -> Sequence[str]:
        return ()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def get_metadata_routing(self) -> Any:
        """Describe the metadata that the methods ask for: none that a named column provides."""
        request = super().get_metadata_routing()
        arguments = {"cluster": "groups"} | {role: role for role in self._roles}
        for role, argument in arguments.items():
            for method in (request.fit, request.predict, request.score):
                # With random effects, any groups are meant for the splitter.
                provided = getattr(self, role) is not None or (
                    role == "cluster" and asks_for_random_effects(self)
                )
                if provided and method.requests.get(argument) is True:
                    method.add_request(param=argument, alias=False)
        return request

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any column that is named in the constructor.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights, which count as repeated rows unless `weight_type` is "sampling".
        groups : array-like of shape (n_samples,), default=None
            Cluster labels, unless `cluster` names a column. They change only the errors.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, groups)

    @replaces_results
    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any, **row_values: Any) -> Self:
        self._check_options()
        problem = self._read_training(X, y, sample_weight, groups, row_values)
        fit, sample = self._search(problem)
        data = fit.likelihood.data
        self._record = Record.of(problem, data, penalised=self.alpha > 0)
        self._estimates = (
            estimate_mixed(fit, sample) if isinstance(fit, MixedFit) else estimate(fit, sample)
        )
        limits = {part: limit for each in fit.boundaries for part, limit in each.limits.items()}
        self._model = Model(fit.law, problem.designs, self._estimates.params, limits)
        self._store_random(fit, problem)
        self._store_search(fit)
        self._store_estimates(data.total_weight)
        self._report(fit, data)
        if isinstance(fit, MixedFit):
            names = {part: design.names for part, design in problem.designs.items()}
            checks.warn_of_spikes(fit, self.n_quadrature)
            checks.warn_of_variances(fit, problem.random, self._part_labels())
            checks.warn_of_few_groups(sample, problem.random, names)
        return self

    def _search(self, problem: Problem) -> tuple[Fit, Sample]:
        """The fit, and the sample whose rows it refers to."""
        law, rows = problem.law, problem.sample.rows
        sample = problem.sample if problem.random else merge_repeats(problem.sample)
        data = prepare(sample, law, penalised=self.alpha > 0)
        settings = self._settings(data.total_weight)
        with progress(None, type(self).__name__, " steps", self.verbose) as advance:
            settings = replace(settings, progress=partial(advance, 1))
            if isinstance(rows, MixedRows):
                return fit_mixed(law, data, rows, settings, self.n_quadrature), sample
            return search(law, data, settings), sample

    def _maximum(self, problem: Problem) -> tuple[float, int]:
        """The highest log-likelihood, and how many parameters were free to reach it."""
        fit = self._search(problem)[0]
        loglik = fit.value + fit.likelihood.penalty(fit.params)
        return loglik, sum(problem.free_parameters(fit.likelihood.data).values())

    def _fit_again(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, row_values: dict[str, Any]
    ) -> tuple[Self, Problem, tuple[float, int]]:
        """A twin that has read the training data anew, its problem, and their `_maximum`."""
        check_is_fitted(self)
        twin = self._quiet_twin()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkziWarning)  # the fit gave them
            problem = twin._read_training(X, y, sample_weight, groups, row_values)
        maximum = twin._maximum(problem)
        if not np.isclose(maximum[0], self.loglik_, rtol=1e-9, atol=1e-3):
            raise ValueError(
                f"These data give a log-likelihood of {maximum[0]:.3f}, but the model has "
                f"{self.loglik_:.3f}. Pass the X and y that it was fitted to, with any "
                "sample_weight, exposure or trials that were given to fit."
            )
        return twin, problem, maximum

    def _quiet_twin(self) -> Self:
        """An unfitted copy without a progress bar."""
        return clone(self).set_params(verbose=False)

    def _check_options(self) -> None:
        check_real("alpha", self.alpha, 0)
        check_int("max_iter", self.max_iter, 1)
        check_real("tol", self.tol, 0)
        check_int("n_quadrature", self.n_quadrature, 1)
        check_option("weight_type", self.weight_type, WEIGHT_TYPES)

    def _read_training(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, row_values: dict[str, Any]
    ) -> Problem:
        roles = (*self._roles, "cluster")
        specification = read_specification(self, X, y, self._part_names, roles, self._min_rows)
        table = specification.table
        self._schema = table.schema
        weights = read_model_weights(sample_weight, table, self.weight_type)
        known = self._read_known(table, **row_values)
        specification.check_known(known)
        self._given_roles = tuple(known)
        outcomes, law = self._read_response(y, table, weights, known)
        designs = specification.designs_of(law.parts)
        labels = read_row_labels(table, "cluster", groups, "groups")
        rows = encode(designs, table, known, absorbed=law.n_cutpoints > 0)
        squared = weights**2 if self.weight_type == "sampling" else None
        sample = Sample(rows, outcomes, weights, None if labels is None else labels[0], squared)
        problem = Problem(sample, law, designs, specification)
        if problem.random:
            sample = replace(sample, rows=with_terms(rows, problem.random, table))
        checks.check_options(sample, self._settings(1.0), self.n_quadrature)
        if problem.random:
            checks.check_terms(sample, problem.random, law)
        return replace(problem, sample=sample)

    def _part_labels(self) -> dict[str, str]:
        return {part: self._part_names[part].label for part in self._model.designs}

    def _store_random(self, fit: Fit, problem: Problem) -> None:
        mixed = fit if isinstance(fit, MixedFit) else None
        self._components = variance_components(mixed, problem.random, self._part_labels())
        if mixed is not None:
            self._model = with_effects(self._model, mixed, problem.random)

    def _store_search(self, fit: Fit) -> None:
        self.converged_ = bool(fit.ascent.converged)
        self.loglik_path_, self.n_iter_ = np.array(fit.ascent.path), len(fit.ascent.path) - 1
        self.feature_importances_ = column_importances(
            fit.likelihood.layout,
            fit.params,
            fit.ascent.point.information,
            self._model.designs,
            self._schema.names,
        )

    def _store_estimates(self, total_weight: float) -> None:
        model = self._model
        for part, design in model.designs.items():
            prefix = self._part_names[part].prefix
            setattr(self, f"{prefix}coef_", model.params[model.term_slice(part)].copy())
            setattr(self, f"{prefix}coef_names_", design.names)
            if part != "mean" or not model.law.n_cutpoints:
                setattr(self, f"{prefix}intercept_", model.intercept(part))
        self.loglik_, self.n_params_ = self._estimates.loglik, self._count_parameters()
        self.aic_ = 2 * self.n_params_ - 2 * self.loglik_
        self.bic_ = float(np.log(total_weight)) * self.n_params_ - 2 * self.loglik_
        if self._estimates.sampling:
            self.aic_ = self.bic_ = np.nan

    def _count_parameters(self) -> float:
        return self._estimates.n_params

    def _report(self, fit: Fit, data: Data) -> None:
        if not fit.ascent.converged and not (isinstance(fit, MixedFit) and fit.climb.spiked):
            warn(
                f"{type(self).__name__} did not converge in {self.n_iter_} iteration(s). Raise "
                "max_iter, or set alpha > 0.",
                NotConvergedWarning,
            )
        report.warn_of_redundancy(self._model, data.bases, self._part_names)
        report.warn_of_boundaries(fit.boundaries)
        if fit.ascent.converged and self._estimates.diverging.any():
            separated = report.warn_of_runaways(self._model, self._estimates.diverging)
            if separated.any():
                labels = self._parameter_labels()
                message = report.separation_message(
                    [labels[j] for j in np.flatnonzero(separated)],
                    self._separation_example,
                    several_parts=len(self._model.designs) > 1,
                )
                warn(message, self._separation_warning)

    def _parameter_labels(self) -> list[tuple[str, str]]:
        return parameter_labels(self._model, self._part_names, self._cutpoint_names())

    def _read_table(self, X: Any, roles: Sequence[str]) -> Table:
        check_is_fitted(self)
        return read_predict(self, X, self._schema, roles=roles, accept_sparse=True)

    def _grouping_roles(self, conditional: Any, part: str | None = None) -> tuple[str, ...]:
        """A row whose groups are not read counts as being in new ones."""
        check_is_fitted(self)
        if not isinstance(conditional, bool | np.bool_):
            raise ValueError(f"conditional must be True or False; got {conditional!r}.")
        return self._model.grouping_roles(part) if conditional else ()

    def _read_new(
        self, X: Any, conditional: bool = True, **row_values: Any
    ) -> tuple[Table, dict[str, np.ndarray]]:
        """New rows, and the per-row quantities that go with them."""
        table = self._read_table(X, (*self._roles, *self._grouping_roles(conditional)))
        if unknown := row_values.keys() - set(self._roles):
            raise TypeError(f"{type(self).__name__} takes no argument {min(unknown)!r} here.")
        known = self._read_known(table, **row_values)
        self._check_known(known)
        return table, known

    def _check_known(self, known: dict[str, np.ndarray]) -> None:
        """Report a per-row quantity that the fit had, and a prediction lacks."""

    def _rows(self, X: Any, **row_values: Any) -> Rows:
        table, known = self._read_new(X, **row_values)
        return self._model.encode(table, known)

    def _distribution(self, X: Any, **row_values: Any) -> Distribution:
        rows = self._rows(X, **row_values)
        return self._model.distribution(rows)

    def _simulate(
        self, X: Any, rng: np.random.Generator, anew: bool, **row_values: Any
    ) -> np.ndarray:
        """One whole response. `anew` asks for a new study, in which any random effects differ."""
        table, known = self._read_new(X, **row_values)
        return self._model.simulator(table, known, anew)(rng)

    def _sample(
        self, X: Any, rng: np.random.Generator, n_draws: int, **row_values: Any
    ) -> np.ndarray:
        if not self._components:
            return super()._sample(X, rng, n_draws, **row_values)
        simulate = self._model.simulator(*self._read_new(X, **row_values), anew=False)
        return np.column_stack([simulate(rng) for _ in range(n_draws)])

    def _population(self, X: Any, sample_weight: Any, row_values: dict[str, Any]) -> Population:
        if row_values.get("conditional") and self._components:
            raise ValueError(
                "Marginal effects and means are averaged over the random effects, so "
                "conditional=True has no meaning here. For a known group, use predict and "
                "predict_mean_interval."
            )
        return super()._population(X, sample_weight, row_values | {"conditional": False})

    def _predict_part(self, X: Any, part: str, link: Callable, conditional: bool) -> np.ndarray:
        """A function of one part's predictor, which needs no per-row quantity."""
        table = self._read_table(X, self._grouping_roles(conditional, part))
        return self._model.average_of(self._model.encode(table, {}), part, link)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute R² of the predicted mean.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
        """
        return self._r2(X, y, sample_weight)
