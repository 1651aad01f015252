"""The base of every maximum-likelihood regressor: it validates, delegates and stores."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._input.containers import labels_of, take
from .._input.design import Encoding
from .._input.formula.design import FormulaDesign
from .._input.formula.syntax import parse
from .._input.names import Labels
from .._input.table import Table, read_predict
from .._input.vectors import read_row_labels, read_target, read_weights
from .._resampling.batches import progress
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option, check_real
from .._runtime.reports.cells import count_rows
from .._runtime.saved import replaces_results
from ..exceptions import (
    AbsentColumnWarning,
    InvalidTestWarning,
    MisreadInputWarning,
    SeparationWarning,
    SkziWarning,
)
from . import tolerances
from .fitted.estimability import Estimability
from .fitted.fit import Fit, OtherDataError, Record, column_importances
from .fitted.model import Distribution, Model, Simulator
from .laws.contract import Law
from .mixed.checks import check_random_effects
from .mixed.components import variance_components
from .mixed.fit import MixedFit
from .mixed.likelihood import MixedMaximum
from .predictive import PredictiveRegressor
from .questions import effects, explained, means, report, tables, terms
from .questions.comparison import check_likelihood_ratio, warn_of_likelihood_ratio
from .questions.diagnoses import few_events_message, separation_message, warn_of_fit
from .questions.errors import choose_uncertainty
from .questions.linear import Uncertainty
from .questions.permutation import tables as permutation
from .questions.permutation.schemes import Groups
from .questions.population import AMOUNTS, Population, with_values
from .questions.quantities import Quantities
from .questions.remnant import Remnant, remnant_of
from .questions.targets import Mean, Targets, describe_quantity, read_quantity
from .questions.unbounded import Separation
from .questions.withheld import WithheldDistribution, withheld
from .training.choices import PartNames, asks_for_random_effects
from .training.per_row import WEIGHT_TYPES, check_exposed, read_model_weights, read_role
from .training.problem import (
    MAX_ITER,
    Problem,
    RandomTerms,
    Rows,
    Settings,
    encode,
    ridge,
    roughness,
)
from .training.specification import Specification, read_specification

# By name, the quantities that come with each row, such as its exposure.
Known = dict[str, np.ndarray]

_FOR_A_RATE = "For a rate, set the offset's column to 1, as in X.assign(hours=1)."


def _has_ratios(model: Any) -> bool:
    if not any(names.has_ratios for names in model._part_names.values()):
        raise AttributeError(
            f"The coefficients of {type(model).__name__} are not logs of ratios. Use "
            "marginal_effects, or a model with a log or logit link."
        )
    return True


# As a dataclass, so that each subclass's constructor is made from the options that it declares
# and those that it inherits.
@dataclass(kw_only=True, eq=False, repr=False)
class LikelihoodRegressor(PredictiveRegressor):
    """A subclass names its parts and its law, and declares the options of those parts."""

    formula: str | None = None
    random: Any = None
    n_quadrature: int | str = "auto"
    cluster: Any = None
    weight_type: str = "frequency"
    categorical_features: Any = "from_dtype"
    alpha: float = 0.0
    max_iter: int = MAX_ITER
    tol: float = tolerances.GAIN_PER_ROW
    verbose: bool = False

    __metadata_request__fit = {"groups": True, "sample_weight": True}
    __metadata_request__score = {"sample_weight": True}

    # By the law's name for it, every part that the estimator can have.
    _part_names: ClassVar[dict[str, PartNames]] = {}
    # Per-row quantities: the option that may name a column, and the argument that may hold values.
    _roles: ClassVar[dict[str, str]] = {}
    _fit_type: ClassVar[type[Fit]] = Fit
    _population_type: ClassVar[type[Population]] = Population
    _min_rows: ClassVar[int] = 1
    # Whether `sample` inverts the distribution function, in place of the law's own sampler.
    _samples_by_quantiles: ClassVar[bool] = False
    _separation_example: ClassVar[str] = "a level has only zeros, or has no excess zeros"
    _separation_warning: ClassVar[type[Warning]] = SeparationWarning

    # What a fit sets, and older files lack. These are no options, and so have no annotations.
    _estimability = Estimability()
    _separated = cast("np.ndarray | None", None)  # the parameters that the data do not bound
    _remnant = cast("Remnant | None", None)
    _reduced = cast("tuple[terms.Reduced, ...]", ())
    _response_name = ""  # of y, if it had one
    _few_events = ""  # a warning for the tables, which a mere prediction is spared

    @abstractmethod
    def _law(self) -> Law:
        """The law that the options ask for."""

    @property
    def _is_continuous(self) -> bool:
        return not self._law().is_discrete

    # scikit-learn's conventions, and old files.

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.positive_only = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def get_metadata_routing(self) -> Any:
        """Describe the metadata that the methods ask for: none that a named column provides."""
        request = super().get_metadata_routing()
        roles = {"groups": "cluster"} | {argument: role for role, argument in self._roles.items()}
        for argument, role in roles.items():
            # With random effects, any groups are meant for the splitter.
            is_mixed = role == "cluster" and asks_for_random_effects(self)
            is_needless = is_mixed or getattr(self, role) is not None
            for method in (request.fit, request.predict, request.score):
                if is_needless and method.requests.get(argument) is True:
                    method.add_request(param=argument, alias=False)
        return request

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        if saved_format < 2 and "coef_" in state:
            state.setdefault("_components", ())
            record = state.get("_record") or Record(self._law(), {}, None, False, self.alpha > 0)
            state["_record"] = replace(record, random=tuple(self._model.random_terms))
        if saved_format < 3 and state.get("_components"):
            state["n_quadrature_"] = self.n_quadrature
            if "_result_names" in state:
                state["_result_names"] = (*state["_result_names"], "n_quadrature_")

    # Fitting.

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any column that is named in the constructor.
        y : array-like of shape (n_samples,), default=None
            The response. None takes the column of X that the formula names before its ``~``.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights, which count as repeated rows unless `weight_type` is "sampling".
        groups : array-like of shape (n_samples,), default=None
            Cluster labels, unless `cluster` names a column. They change only the errors.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, groups, {})

    @replaces_results
    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any, row_values: dict) -> Self:
        self._check_options()
        y = self._response(X, y)
        problem = self._read_training(X, y, sample_weight, groups, row_values)
        return self._fit_problem(problem, _name_of(y, self.formula))

    def _fit_problem(self, problem: Problem, response_name: str) -> Self:
        self._counted = count_rows(problem.y, problem.weights, self._labels is not None)
        with progress(None, type(self).__name__, " steps", self.verbose) as advance:
            settings = replace(problem.settings, progress=partial(advance, 1))
            fit = self._solve(replace(problem, settings=settings))
            self._store(fit)
        self._response_name = response_name
        self._description = report.describe(self)  # which set_params must not change
        self._few_events = few_events_message(fit)
        self._store_separation(fit, self._warn_of(fit))
        return self

    def _warn_of(self, fit: Fit) -> np.ndarray:
        """Give a fit's warnings, and return which parameters are separated."""
        separated = warn_of_fit(fit, type(self).__name__, self._part_names)
        if separated.any():
            labels, example = self._parameter_labels(fit.model), self._separation_example
            warn(
                separation_message(fit.model, labels, separated, example), self._separation_warning
            )
        return separated

    def _check_options(self) -> None:
        check_real("alpha", self.alpha, 0)
        check_int("max_iter", self.max_iter, 1)
        check_real("tol", self.tol, 0)
        if isinstance(self.n_quadrature, str):
            check_option("n_quadrature, unless it is a number,", self.n_quadrature, ("auto",))
        else:
            check_int("n_quadrature", self.n_quadrature, 1)
        check_option("weight_type", self.weight_type, WEIGHT_TYPES)
        check_option("solver", getattr(self, "solver", "auto"), ("auto", "em"))

    def _read_training(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, row_values: dict[str, Any]
    ) -> Problem:
        law = self._law()
        specification, weights, known = self._read_rows(X, y, sample_weight, row_values)
        table = specification.table
        outcomes = self._read_response(y, table, weights, known)
        law, further = law.suited_to(outcomes, weights, known)
        designs, random = specification.designs_of(law.parts), specification.random_of(law.parts)
        problem = self._pose(law, designs, random, table, known | further, outcomes, weights)
        return _with_clusters(problem, table, groups)

    def _read_rows(
        self, X: Any, y: Any, sample_weight: Any, row_values: dict[str, Any]
    ) -> tuple[Specification, np.ndarray, Known]:
        """All of the training data but the values of y."""
        roles = (*self._roles, "cluster")
        frequencies = sample_weight if self.weight_type == "frequency" else None
        specification = read_specification(
            self, X, y, self._part_names, roles, self._min_rows, frequencies=frequencies
        )
        table, self._schema = specification.table, specification.table.schema
        weights = read_model_weights(sample_weight, table, self.weight_type)
        known = self._read_known(table, row_values)
        specification.check_known(known)
        self._given_roles = tuple(known)
        return specification, weights, known

    def _read_known(self, table: Table, row_values: Mapping[str, Any]) -> Known:
        """Each role's values, from its column of X or from its argument."""
        known: Known = {}
        for role, argument in self._roles.items():
            known |= read_role(table, role, row_values.get(argument))
        return known

    def _read_scored(self, y: Any, rows: Table) -> np.ndarray:
        return read_target(y, rows, nonnegative=True)

    def _read_response(self, y: Any, table: Table, weights: np.ndarray, known: Known) -> np.ndarray:
        """The training outcomes, checked against what else is known of their rows."""
        outcomes = self._read_scored(y, table)
        check_exposed(table, known, outcomes * (weights > 0))
        return outcomes

    def _pose(
        self,
        law: Law,
        designs: Mapping[str, Encoding],
        random: RandomTerms,
        table: Table,
        known: Known,
        y: np.ndarray,
        weights: np.ndarray,
    ) -> Problem:
        """The problem that the options make of data that have been read."""
        if not random and self.n_quadrature not in ("auto", 1):
            raise ValueError(
                f"n_quadrature={self.n_quadrature} has no meaning without random effects. Leave it "
                "out, or name a grouping with random=."
            )
        rows = encode(law, designs, random, table, known)
        total_weight = weights @ ~rows.certain_zeros()
        penalty = ridge(law, self._ridge_strength(total_weight)) + roughness(designs, total_weight)
        solver = getattr(self, "solver", "auto")
        n_nodes = None if isinstance(self.n_quadrature, str) else self.n_quadrature
        settings = Settings(penalty, self.max_iter, self.tol, solver, n_nodes=n_nodes)
        squared = weights**2 if self.weight_type == "sampling" else None
        return Problem(
            law, rows, y, weights, settings, squared_weights=squared, designs=designs, random=random
        )

    def _ridge_strength(self, total_weight: float) -> float:
        """`alpha` is set against the mean log-likelihood, and the engine takes the total."""
        return self.alpha * total_weight

    def _solve(self, problem: Problem) -> Fit:
        if problem.random:
            check_random_effects(problem)
            return MixedFit(problem)
        return self._fit_type(problem)

    def _store(self, fit: Fit) -> None:
        """Set the fitted attributes. A subclass may add its own."""
        model, estimates, maximum = fit.model, fit.estimates, fit.maximum
        self._model, self._estimates, self._record = model, estimates, Record.of(fit)
        self._estimability = Estimability.of(fit, self._schema)
        self._components = variance_components(fit, self._part_names) if fit.problem.random else ()
        if isinstance(maximum, MixedMaximum):
            self.n_quadrature_ = maximum.likelihood.n_nodes
        elif fit.problem.random:
            self.n_quadrature_ = 1  # y left nothing to integrate
        self.converged_ = bool(maximum.converged)
        self.loglik_path_, self.n_iter_ = np.array(maximum.path), len(maximum.path) - 1
        self.feature_importances_ = column_importances(maximum, model.designs, self._schema.names)
        for part, design in model.designs.items():
            prefix = self._part_names[part].prefix
            setattr(self, f"{prefix}coef_", model.params[model.term_slice(part)].copy())
            setattr(self, f"{prefix}coef_names_", design.names)
            if part != "mean" or not model.law.constants.replace_intercept:
                setattr(self, f"{prefix}intercept_", model.intercept(part))
        if "dispersion" in model.designs:
            # An intercept named "log_theta" gives the attribute theta_, and so on.
            name = self._part_names["dispersion"].lone_intercept.removeprefix("log_")
            with np.errstate(over="ignore"):
                setattr(self, f"{name}_", float(np.exp(model.intercept("dispersion"))))
        self.loglik_, self.n_params_ = estimates.loglik, self._count_parameters()
        deviance = np.nan if estimates.sampling else -2 * self.loglik_
        self.aic_ = deviance + 2 * self.n_params_
        self.bic_ = deviance + float(np.log(fit.n_observations)) * self.n_params_

    def _store_separation(self, fit: Fit, separated: np.ndarray) -> None:
        """Keep what the tables will need in place of the errors that some estimates lack."""
        self._separated, self._remnant, self._reduced = separated, None, ()
        if separated.any():
            self._remnant = remnant_of(fit, separated)
            if fit.estimates.n_clusters > 1 or fit.estimates.sampling:
                reduced = terms.fits_without_separated_terms(fit, separated, self._schema)
                self._reduced = tuple(reduced)

    def _count_parameters(self) -> float:
        return self._estimates.n_params

    def _fit_again(
        self, X: Any, y: Any, sample_weight: Any, row_values: dict, clustered: bool = False
    ) -> Fit:
        """The fit to the training data, which a fitted estimator does not keep, to refit from.

        Clusters, which change no likelihood, are read on request.
        """
        check_is_fitted(self)
        record, row_values, y = self._record, dict(row_values), self._response(X, y)
        groups = None if "groups" in self._roles.values() else row_values.pop("groups", None)
        roles = [*self._roles, *grouping_roles(record.random), *["cluster"] * clustered]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkziWarning)  # the fit gave them
            table = self._read_table(training_columns(X, self._schema.labels), roles)
            known = self._read_row_values(table, row_values)
            weights = read_model_weights(sample_weight, table, self.weight_type)
            outcomes = self._read_response(y, table, weights, known)
            law, further = record.law.suited_to(outcomes, weights, known)
            designs, known = self._model.designs, known | further
            problem = self._pose(law, designs, record.random, table, known, outcomes, weights)
            if clustered:
                problem = _with_clusters(problem, table, groups)
        loglik = -np.inf
        is_possible = law.is_possible(outcomes, known)[weights > 0].all()
        if is_possible and all((term.codes >= 0).all() for term in problem.rows.random):
            fit = self._solve(problem)
            loglik = fit.maximum.loglik
        slack = tolerances.SAME_MAXIMUM + tolerances.SAME_MAXIMUM_SHARE * abs(self.loglik_)
        if not abs(loglik - self.loglik_) <= slack:
            raise OtherDataError(
                f"These data give a log-likelihood of {loglik:.3f}, but the model has "
                f"{self.loglik_:.3f}. Pass the X and y that it was fitted to, with any "
                "sample_weight, exposure or trials that were given to fit."
            )
        return fit

    # New rows.

    def _read_table(self, X: Any, roles: Sequence[str]) -> Table:
        check_is_fitted(self)
        return read_predict(self, X, self._schema, roles=roles, accept_sparse=True)

    def _roles_of_groups(self, conditional: Any, part: str | None = None) -> list[str]:
        """Those of one part or of all. A row whose groups are not read is in new ones."""
        check_is_fitted(self)
        if not isinstance(conditional, bool | np.bool_):
            check_option("conditional", conditional, (True, False, "mode"))
        random = [each for each in self._model.random_terms if part in (None, each[0])]
        return grouping_roles(random) if conditional else []

    def _read_row_values(self, table: Table, row_values: Mapping[str, Any]) -> Known:
        """`_read_known` after the fit, with a word on what the fit had and these rows lack."""
        if unknown := row_values.keys() - {*self._roles.values(), "conditional"}:
            raise TypeError(f"{type(self).__name__} takes no argument {min(unknown)!r} here.")
        known = self._read_known(table, row_values)
        if "exposure" in self._given_roles and "exposure" not in known:
            warn(
                "The model was fitted with an exposure, but none is given here, so it is taken "
                "as 1. Pass exposure=, or name its column in the constructor.",
                AbsentColumnWarning,
            )
        if self._is_beside_offset(row_values):
            warn(f"exposure multiplies the formula's offset. {_FOR_A_RATE}", MisreadInputWarning)
        return known

    def _is_beside_offset(self, row_values: Mapping[str, Any]) -> bool:
        """Whether an exposure is given to a model that had an offset in its place."""
        design = self._model.designs["mean"]
        has_offset = isinstance(design, FormulaDesign) and bool(design.offsets)
        is_new = "exposure" in self._roles and "exposure" not in self._given_roles
        return has_offset and is_new and row_values.get("exposure") is not None

    def _read_new(self, X: Any, conditional: Any = True, **row_values: Any) -> tuple[Table, Known]:
        table = self._read_table(X, [*self._roles, *self._roles_of_groups(conditional)])
        return table, self._read_row_values(table, row_values)

    def _rows(self, X: Any, **row_values: Any) -> Rows:
        table, known = self._read_new(X, **row_values)
        return self._encode(table, known, row_values.get("conditional"))

    def _encode(self, table: Table, known: Known, conditional: Any) -> Rows:
        return replace(self._model.encode(table, known), at_modes=conditional == "mode")

    def _distribution(self, X: Any, **row_values: Any) -> Distribution:
        rows = self._rows(X, **row_values)
        distribution = self._model.distribution(rows)
        if self._estimability.is_whole:
            return distribution
        return WithheldDistribution(distribution, self._model, rows, self._estimability)

    def _as_labels(self, values: np.ndarray) -> np.ndarray:
        if self._labels is None or not (is_withheld := np.isnan(values)).any():
            return super()._as_labels(values)
        labels = super()._as_labels(np.nan_to_num(values)).astype(object)
        return np.where(is_withheld, np.nan, labels)

    def _simulator(self, X: Any, kwargs: dict) -> Simulator:
        table, known = self._read_new(X, **kwargs)
        return self._model.simulator(self._encode(table, known, kwargs.get("conditional")), table)

    def _sample(self, X: Any, rng: np.random.Generator, n_draws: int, kwargs: dict) -> np.ndarray:
        check_is_fitted(self)
        if self._samples_by_quantiles and not self._components:
            return super()._sample(X, rng, n_draws, kwargs)
        simulate = self._simulator(X, kwargs)
        draws = np.column_stack([simulate(rng) for _ in range(n_draws)])
        if self._estimability.is_whole:
            return draws
        return self._withheld(draws, self._rows(X, **kwargs))

    def _withheld(self, values: np.ndarray, rows: Rows, part: str | None = None) -> np.ndarray:
        """With NaN in the rows for which the data do not determine one part, or all."""
        parts = self._model.law.parts if part is None else [part]
        return withheld(values, self._model, rows, parts, self._estimability)

    def _population(self, X: Any, sample_weight: Any, row_values: dict[str, Any]) -> Population:
        check_is_fitted(self)
        if row_values.get("conditional") and self._components:
            raise ValueError(
                "Marginal effects and means are averaged over the random effects, so "
                "conditional=True has no meaning here. For a known group, use predict and "
                "predict_mean_interval."
            )
        if self._is_beside_offset(row_values):
            raise ValueError(f"This model has an offset, and no exposure to set. {_FOR_A_RATE}")
        # An amount that is given takes the place of its column, in any term or offset too.
        columns = self._schema.metadata
        given = [r for r in AMOUNTS if r in columns and row_values.get(r) is not None]
        table = self._read_table(X, [role for role in self._roles if role not in given])
        known = self._read_row_values(table, row_values)
        table = with_values(table, {columns[role]: known[role] for role in given})
        weights = read_weights(sample_weight, table)
        shares = weights / weights.sum()
        rows = self._model.encode(table, known)
        return self._population_type(
            self._model, table, known, shares, rows, self._estimability, given=tuple(given)
        )

    def _targets(self, quantity: str) -> Targets:
        check_is_fitted(self)
        levels = getattr(self, "levels_", None)
        return read_quantity(quantity, self._model.law, None if levels is None else levels.tolist())

    def _predict_part(self, X: Any, part: str, link: Callable, conditional: Any) -> np.ndarray:
        """A function of one part's predictor, which needs no per-row quantity."""
        table = self._read_table(X, self._roles_of_groups(conditional, part))
        return self._average_of(self._encode(table, {}, conditional), part, link)

    def _average_of(self, rows: Rows, part: str, link: Callable) -> np.ndarray:
        return self._withheld(self._model.average_of(rows, part, link), rows, part)

    @available_if(lambda self: "zero" in self._part_names)
    def predict_zero_inflation(self, X: Any, *, conditional: bool = True) -> np.ndarray:
        """Predict phi: the probability of a structural zero, or in a hurdle model of any zero.

        Only a model with a zero part has this method.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predict_part(X, "zero", special.expit, conditional)

    def _structural_zero(self, rows: Rows) -> np.ndarray:
        """Under inflation, the chance that a zero in each row is structural."""
        with np.errstate(divide="ignore"):
            log_phi = np.log(self._model.average_of(rows, "zero", special.expit))
        log_zero = self._model.distribution(rows).logpmf(np.zeros((1, 1)))[:, 0]
        chances = np.exp(np.minimum(log_phi - log_zero, 0))
        return self._withheld(chances, rows)

    # Tables and intervals.

    def _constant_names(self, law: Law) -> Sequence[str]:
        return law.constants.names

    def _parameter_labels(self, model: Model | None = None) -> list[tables.Label]:
        model = model or self._model
        return tables.parameter_labels(model, self._part_names, self._constant_names(model.law))

    def _uncertainty(self, cov_type: str) -> Uncertainty:
        check_is_fitted(self)
        uncertainty = choose_uncertainty(self._estimates, cov_type, self._parameter_labels)
        if self._few_events:
            warn(self._few_events, InvalidTestWarning)
        if not self._unbounded().any():
            return uncertainty
        separation = Separation(
            self._model,
            self._estimates.covariances["model"],
            self._remnant,
            self._fit_type.objective,
            trusts_model=uncertainty.cov_type not in ("sandwich", "cluster", "jackknife"),
        )
        return replace(uncertainty, separation=separation)

    def _unbounded(self) -> np.ndarray:
        return self._estimates.diverging if self._separated is None else self._separated

    def summary(self, cov_type: str = "auto", coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates with Wald tests and intervals.

        Returns
        -------
        DataFrame
            By (part, term): coef, stderr, z, pvalue, ci_low, ci_high, and df under Student's t.
            A term that is not estimable, or at a boundary, has NaN in all but coef. One that the
            data do not bound, such as a level of zeros, has no stderr or z; with model-based
            errors it gets a one-sided profile interval and a likelihood-ratio p-value. The
            caption, and ``attrs["cov_type"]``, say which errors the table holds. A smooth has no
            rows here: see `smooths_` and `term_tests`.
        """
        table = self._summary_in_full(cov_type, coverage)
        return tables.without_smooths(table, self._model) if self._estimates.smooths else table

    def _summary_in_full(self, cov_type: str, coverage: float) -> pd.DataFrame:
        """With a row for every parameter."""
        uncertainty = self._uncertainty(cov_type)
        coefficients = Quantities(
            tables.shown_params(self._model),
            is_estimable=self._estimability.of_parameters(self._model),
            is_unbounded=self._unbounded(),
        )
        index = tables.label_index(self._parameter_labels())
        return uncertainty.table(coefficients, coverage, "coef", index)

    def report(
        self, ratios: bool = False, *, cov_type: str = "auto", coverage: float = 0.95
    ) -> Any:
        """Describe the model, its estimates and its warnings on one screen.

        Parameters
        ----------
        ratios : bool, default=False
            Whether to show exp(coef), as `ratios` does.

        Returns
        -------
        Report
            It prints, shows in a notebook, and has `to_html`, `to_markdown` and `to_latex`.
        """
        return report.model_report(self, ratios, cov_type, coverage)

    def covariance(self, cov_type: str = "auto") -> pd.DataFrame:
        """Return the covariance of the estimates.

        Returns
        -------
        DataFrame
            By (part, term) in both directions.
        """
        uncertainty = self._uncertainty(cov_type)
        matrix = uncertainty.covariance.between(np.eye(len(uncertainty.known)))
        known = uncertainty.known & self._estimability.of_parameters(self._model)
        matrix = np.where(np.outer(known, known), matrix, np.nan)
        index = tables.label_index(self._parameter_labels())
        return uncertainty.label(pd.DataFrame(matrix, index, index))

    @available_if(_has_ratios)
    def ratios(self, cov_type: str = "auto", coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate exp(coef): ratios of rates or means, or of odds, for one unit of each term.

        Returns
        -------
        DataFrame
            By (part, term): ratio, pvalue, ci_low, ci_high. Parts whose coefficients are no log
            ratios, such as a dispersion, are left out.
        """
        labels = [names.label for names in self._part_names.values() if names.has_ratios]
        table = self.summary(cov_type=cov_type, coverage=coverage).rename(columns={"coef": "ratio"})
        table = table[table.index.get_level_values("part").isin(labels)]
        table = table[["ratio", "pvalue", "ci_low", "ci_high"]]
        with np.errstate(over="ignore"):
            return table.assign(**{c: np.exp(table[c]) for c in ("ratio", "ci_low", "ci_high")})

    def predict_mean_interval(
        self, X: Any, coverage: float = 0.95, *, cov_type: str = "auto", **kwargs: Any
    ) -> np.ndarray:
        """Compute a confidence interval for the mean, by the delta method on its log or logit.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        coverage : float, default=0.95
            Confidence level.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        return self._row_means(X, Mean(), cov_type, coverage, kwargs)[:, 1:]

    def _row_means(
        self, X: Any, target: Mean, cov_type: str, coverage: float, row_values: dict[str, Any]
    ) -> np.ndarray:
        """Each row's prediction, and the two ends of its interval."""
        uncertainty, rows = self._uncertainty(cov_type), self._rows(X, **row_values)
        return means.row_means(self._model, rows, target, self._estimability, uncertainty, coverage)

    def marginal_effects(
        self,
        X: Any,
        cov_type: str = "auto",
        coverage: float = 0.95,
        *,
        quantity: str = "mean",
        sample_weight: Any = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Average each column's effect on the mean, through all parts.

        Rows are changed as in `marginal_means`.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to average over.
        quantity : {"mean", "zero", "positive", "levels"}, default="mean"
            What is predicted in each row: the mean of y, P(y = 0), E[y | y > 0], or in an ordinal
            model the probability of each level, which then ends the index.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the average.

        Returns
        -------
        DataFrame
            By term: effect, stderr, z, pvalue, ci_low, ci_high, and df under Student's t. The
            effect is a derivative for a number, and the change from the first level for a
            category. One that the data do not determine is NaN.
        """
        uncertainty = self._uncertainty(cov_type)
        population, targets = self._population(X, sample_weight, kwargs), self._targets(quantity)
        table = effects.effects_table(population, targets, uncertainty, coverage)
        return self._described(table, quantity, coverage)

    def marginal_means(
        self,
        X: Any,
        by: Any,
        contrasts: Any = None,
        *,
        within: Any = None,
        scale: str = "difference",
        quantity: str = "mean",
        cov_type: str = "auto",
        coverage: float = 0.95,
        sample_weight: Any = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Average the predicted mean with a column set to each of its levels in every row.

        The other columns keep their values, so the means are adjusted to the rows of X. An
        exposure or a number of trials that is given here replaces its column: an exposure of 1
        gives rates. Random effects are averaged over. Shares of a block compete, so
        `ZIDirichletRegressor` sets each row while its rivals stay as they are, unless the column
        is constant within blocks.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to average over.
        by : column, list of columns, or dict of values by column
            Several columns give every combination. A numeric column with more than 12 values
            needs the dict, as in ``{"age": [30, 50]}``; None in it stands for all levels.
        contrasts : {"pairwise", "reference", "consecutive"} or dict, default=None
            Compare the means: two by two, each with the first, or each with the one before. A
            dict names contrasts and gives their weights by level, as in
            ``{"treated": {"a": 0.5, "b": 0.5, "control": -1}}``. With several columns in `by`, a
            level is a tuple.
        within : column, list of columns, or dict of values by column, default=None
            Further columns to set, as `by` does. Their levels lead the index, and the contrasts
            and their corrections are made inside each.
        scale : {"difference", "ratio"}, default="difference"
            With "ratio", contrasts are taken and tested between the logarithms of the means.
        quantity : {"mean", "zero", "positive", "levels"}, default="mean"
            What is predicted in each row: the mean of y, P(y = 0), E[y | y > 0], or in an ordinal
            model the probability of each level, which then ends the index.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the average.

        Returns
        -------
        DataFrame
            By level: mean, stderr, ci_low, ci_high; an interval keeps within the range of y.
            With contrasts, by (level_a, level_b) or by name: difference (a less b) or ratio (a
            over b), stderr, z, pvalue, pvalue_adjusted (Holm's), and ci_low and ci_high, which
            are not adjusted. Student's t adds df. What the data do not determine is NaN. A level
            of zeros gets profile intervals and likelihood-ratio tests, and no stderr.
        """
        uncertainty = self._uncertainty(cov_type)
        population, targets = self._population(X, sample_weight, kwargs), self._targets(quantity)
        table = means.means_table(
            population, targets, by, within, contrasts, scale, uncertainty, coverage
        )
        return self._described(table, quantity, coverage)

    def _described(self, table: pd.DataFrame, quantity: str, coverage: float) -> pd.DataFrame:
        """With what a plot of the table needs for its axis."""
        words = describe_quantity(quantity, self._response_name, self._labels is not None)
        table.attrs |= {"quantity": words, "coverage": coverage}
        return table

    def variance_explained(self, X: Any, *, sample_weight: Any = None, **kwargs: Any) -> pd.Series:
        """Share out the variance of y that the model implies, on the scale of y itself.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows over which y varies.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        Series
            r2_marginal is the share of the fixed terms, and r2_conditional adds that of the random
            effects. icc is the random effects' share of what the fixed terms leave. All are NaN if
            y has no finite variance, as under a random effect on a lognormal law's spread.
        """
        population = self._population(X, sample_weight, kwargs)
        rows = population.unchanged
        shares = explained.variance_explained(self._model, rows, population.shares)
        is_withheld = np.isnan(self._withheld(population.shares, rows)) & (population.shares > 0)
        return shares * np.nan if is_withheld.any() else shares

    def term_tests(
        self,
        X: Any = None,
        y: Any = None,
        test: str = "wald",
        *,
        cov_type: str = "auto",
        sample_weight: Any = None,
        groups: Any = None,
        n_permutations: int | str = "auto",
        random_state: Any = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Test each term as a whole, such as a factor with all its levels.

        A term is tested in the model without the interactions that contain it (type II).

        Parameters
        ----------
        X, y : array-like, default=None
            The training data, which Wald's test does not need.
        test : {"wald", "lr", "permutation"}, default="wald"
            Wald's test on the chosen errors; or the likelihood ratio from fits without each
            term, which is better in small samples, but takes the rows as independent; or a
            permuted score test, which holds its level where the law fits only roughly.
        cov_type : str, default="auto"
            As for `summary`. The likelihood ratio goes only with "auto" and "model", and
            permutations only with "auto".
        sample_weight : array-like of shape (n_samples,), default=None
            As given to `fit`, unless the test is Wald's.
        groups : array-like of shape (n_samples,) or str, default=None
            For permutations of repeated measures: labels, or the name of their column of X. The
            model's clusters, random effects and blocks count without it. A term that is constant
            within groups is permuted between whole groups, and any other within them.
        n_permutations : int or "auto", default="auto"
            The most draws; "auto" is 9,999. A test stops once 100 were as extreme as the data.
        random_state : int, RandomState, Generator or None, default=None
            Seed of the permutations.

        Returns
        -------
        DataFrame
            By (part, term): statistic, df, pvalue. df is the rank that the term adds to the
            others. The statistic is on the chi-squared scale; with few groups or clusters its
            p-value is from an F law, with df_denominator. Where some estimates are unbounded,
            the likelihood ratio takes the place of Wald's test, as the caption then says. After
            permutations, the caption and ``attrs["permuted"]`` say what was moved.
        """
        check_option("test", test, ("wald", "lr", "permutation"))
        check_is_fitted(self)
        tested = list(terms.model_terms(self._model.designs, self._schema.names))
        index = tables.label_index([(self._part_names[t.part].label, t.group.name) for t in tested])
        if any(
            name == "groups" and getattr(self, role) is None for role, name in self._roles.items()
        ):
            # They are the labels of the blocks, which the fit needs.
            kwargs, groups = kwargs | {"groups": groups}, None
        if test == "permutation":
            check_option("With test='permutation', cov_type", cov_type, ("auto",))
            budget = permutation.read_budget(n_permutations)
            problem, groupings = self._to_permute(X, y, sample_weight, groups, kwargs)
            hypotheses = terms.hypotheses_of(tested)
            return permutation.permutation_table(
                problem, self._solve, hypotheses, index, groupings, budget, random_state
            )
        # The clusters' labels may come again, as they came to fit.
        unused = None if self._estimates.n_clusters and self.cluster is None else groups
        permutation.warn_if_unused(test, unused, n_permutations)
        if test == "wald":
            uncertainty = self._uncertainty(cov_type)
            tests = terms.WaldTests(self._model, self._estimates, self._estimability, uncertainty)
            reduced = dict(self._reduced_tests(tests, cov_type))
            return terms.wald_table(tested, index, tests, reduced)
        check_option("With test='lr', cov_type", cov_type, ("auto", "model"))
        check_likelihood_ratio(self)
        if X is None:
            raise ValueError("test='lr' fits the model again, so it needs the training X and y.")
        fit = self._fit_again(X, y, sample_weight, kwargs)
        if cov_type == "auto":
            warn_of_likelihood_ratio(self)
        rows = terms.likelihood_ratio_tests(tested, fit)
        terms.warn_of_idle_terms(tested, rows, index, self._model)
        return terms.tests_table(rows, index, None)

    def _to_permute(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, row_values: dict
    ) -> tuple[Problem, list[Groups]]:
        """The training problem, and the groups whose rows belong together."""
        if X is None:
            raise ValueError("test='permutation' fits the model again, so it needs X and y.")
        problem = self._fit_again(X, y, sample_weight, row_values, clustered=True).problem
        if self._estimates.n_clusters > 1 and groups is None and problem.clusters is None:
            raise ValueError("The model was fitted with groups. Pass them here too, as groups=.")
        rows = replace(Table.without_columns(X), schema=self._schema)
        return problem, permutation.read_groups(problem, rows, X, groups)

    def _reduced_tests(self, tests: terms.WaldTests, cov_type: str) -> Iterator[Any]:
        """Where no likelihood ratio holds, the fits without a separated interaction stand in."""
        separation = tests.uncertainty.separation
        for each in self._reduced if separation and not separation.trusts_model else ():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SkziWarning)  # the whole model gave them
                chosen = choose_uncertainty(each.estimates, cov_type, self._parameter_labels)
            chosen = replace(chosen, separation=separation)
            without = terms.WaldTests(self._model, each.estimates, each.estimability, chosen)
            yield (each.part, each.columns), without

    @property
    def smooths_(self) -> pd.DataFrame:
        """How flexible each smooth is.

        By (part, term): edf, the effective degrees of freedom, and smoothing, the strength of the
        penalty. A straight line has an edf of 1 and an infinite strength.
        """
        if not (self.__sklearn_is_fitted__() and self._estimates.smooths):
            raise AttributeError("smooths_ exists only after a fit with a term such as s(depth).")
        return tables.smooths_table(self._estimates.smooths, self._part_names)

    def _require_random(self, name: str) -> None:
        if not getattr(self, "_components", None):
            raise AttributeError(
                f"{name} exists only after a fit with random effects, which random= or a term "
                "such as (1 | site) in a formula asks for."
            )

    @property
    def variance_components_(self) -> pd.DataFrame:
        """The standard deviations and correlations of the random effects.

        By (part, group, term): estimate, stderr, and the 95% interval ci_low to ci_high. A term
        reads "sd(intercept)" or "corr(intercept, depth)".
        """
        self._require_random("variance_components_")
        return tables.components_table(self._components)

    @property
    def random_effects_(self) -> pd.DataFrame:
        """Each level's most likely effect, and its uncertainty.

        By (part, group, term, level): mode and sd. The sd includes the errors of the coefficients
        and of the variances.
        """
        self._require_random("random_effects_")
        return tables.effects_table(self._model, self._part_names)


def _name_of(y: Any, formula: str | None) -> str:
    """What a plot calls the response."""
    if formula is not None and (left := parse(formula, "formula").response) is not None:
        return str(left.value)
    names = labels_of(y) if isinstance(y, pd.DataFrame) else [getattr(y, "name", None)]
    return names[0] if names and isinstance(names[0], str) else ""


def grouping_roles(random: RandomTerms) -> list[str]:
    return [role for _, term in random for role in term.roles]


def training_columns(X: Any, fitted: Labels) -> Any:
    """A frame without the columns that training did not have, and the others in its order."""
    labels = labels_of(X) or ()
    positions = [labels.index(label) for label in fitted or () if label in labels]
    return take(X, columns=positions) if positions and labels != fitted else X


def _with_clusters(problem: Problem, table: Table, groups: Any) -> Problem:
    labels = read_row_labels(table, "cluster", groups, "groups")
    return problem if labels is None else replace(problem, clusters=labels[0])
