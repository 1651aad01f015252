"""What is kept of each response's fit, and the tables of all."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._input.design import Encoding
from .._regression.estimator import LikelihoodRegressor
from .._regression.fitted.estimability import Estimability
from .._regression.fitted.fit import Fit
from .._regression.fitted.many import FAILURES, StackedFit, fit_each
from .._regression.fitted.model import Model
from .._regression.questions.diagnoses import enough_events, few_events_message
from .._regression.questions.errors import choose_uncertainty
from .._regression.questions.linear import Answer, Uncertainty, critical_value
from .._regression.questions.quantities import Quantities
from .._regression.questions.tables import Label, label_index, shown_params
from .._regression.training.problem import Problem
from .._runtime.messages import holding_back, warn
from .._runtime.saved import saved
from ..exceptions import InvalidTestWarning, ResponseWarning
from .training import TOO_RARE, Note, Training


@saved("response_fit")
@dataclass(frozen=True, eq=False)
class ResponseFit:
    """One response. Without a `model`, the last of its notes says why."""

    notes: tuple[Note, ...]
    model: Model | None = None
    estimability: Estimability | None = None
    stderr: Any = None  # by parameter; NaN where there is none
    df: Any = None  # of Student's t, by parameter; None for the normal law
    loglik: float = np.nan
    converged: bool = False
    caption: str = ""  # on the errors


def fit_batch(y: np.ndarray, training: Training, problem: Problem) -> list[ResponseFit]:
    """Fit each row of `y`."""
    outcomes, notes = training.checked(problem, y)
    usable = np.flatnonzero(~np.isnan(outcomes[:, 0]))
    warned: dict[int, list[Note]] = {}

    def solve(problem: Problem) -> Fit:
        with holding_back() as record:
            fit = training.template._solve(problem)
        warned[id(fit)] = record
        return fit

    widest = 1 + max(part.matrix.shape[1] for part in problem.rows.parts.values())
    n_events = (y > 0 if problem.law.parts[1:] else y) @ problem.weights
    results: list[ResponseFit | None] = [None] * len(y)
    usual: dict[int, ResponseFit] = {}  # by stack, a regular response, whose notes hold for all
    for k, fit in zip(usable, fit_each(problem, outcomes[usable], solve), strict=True):
        notes[k] += warned.get(id(fit), ())
        if isinstance(fit, Exception):
            notes[k].append((type(fit).__name__, str(fit)))
            continue
        may_have_few = not isinstance(fit, StackedFit) or n_events[k] < enough_events(widest)
        if may_have_few and (message := few_events_message(fit)):
            notes[k].append((InvalidTestWarning.__name__, message))
        try:
            if isinstance(fit, StackedFit) and fit.stack.is_regular[fit.number]:
                if id(fit.stack) not in usual:
                    usual[id(fit.stack)] = _described(fit, training.template, [])
                results[k] = _like(usual[id(fit.stack)], fit, notes[k])
            else:
                results[k] = _described(fit, training.template, notes[k])
        except FAILURES as error:
            notes[k].append((type(error).__name__, str(error)))
    return [found or ResponseFit(tuple(each)) for found, each in zip(results, notes, strict=True)]


def uncertainty_of(fit: Fit, template: LikelihoodRegressor) -> Uncertainty:
    """The errors that a single model gives by default."""
    labels = partial(template._parameter_labels, fit.model)
    return choose_uncertainty(fit.estimates, "auto", labels)


def _described(fit: Fit, template: LikelihoodRegressor, notes: list[Note]) -> ResponseFit:
    model, estimability = fit.model, Estimability.of(fit, template._schema)
    with holding_back() as warned:
        separated, uncertainty = template._warn_of(fit), uncertainty_of(fit, template)
        is_estimable = estimability.of_parameters(model)
        asked = Quantities(model.params, is_estimable=is_estimable, is_unbounded=separated)
        answer = uncertainty.answer(asked, coverage=0.95)
    return ResponseFit(
        tuple(dict.fromkeys([*notes, *warned])),
        model,
        estimability,
        answer.stderr,
        None if answer.df is None else np.broadcast_to(answer.df, model.params.shape).copy(),
        float(fit.maximum.loglik),
        bool(fit.maximum.converged),
        uncertainty.caption,
    )


def _like(usual: ResponseFit, fit: StackedFit, notes: list[Note]) -> ResponseFit:
    """`_described` of a regular response, from the stack's arrays."""
    stderr = fit.stack.stderr[fit.number] + 0 * usual.stderr
    loglik, notes = float(fit.stack.logliks[fit.number]), [*notes, *usual.notes]
    return ResponseFit(
        tuple(notes), fit.model, usual.estimability, stderr, None, loglik, True, usual.caption
    )


# Tables.


def diagnostics_table(
    fits: Sequence[ResponseFit], names: pd.Index, n_nonzero: np.ndarray
) -> pd.DataFrame:
    columns = {
        "converged": [fit.converged for fit in fits],
        "n_nonzero": n_nonzero,
        "warning": [", ".join(dict.fromkeys(kind for kind, _ in fit.notes)) for fit in fits],
        "message": [" ".join(text for _, text in fit.notes) for fit in fits],
    }
    return pd.DataFrame(columns, names)


def _refused(fits: Sequence[ResponseFit]) -> list[int]:
    """The responses that have no fit, for another cause than being rare."""
    return [k for k, fit in enumerate(fits) if not fit.model and fit.notes[-1][0] != TOO_RARE]


def refuse_if_all_failed(fits: Sequence[ResponseFit], names: pd.Index) -> None:
    if not any(fit.model for fit in fits):
        first = [*_refused(fits), 0][0]
        cause = fits[first].notes[-1][1]
        raise ValueError(f"No response can be fitted. For {names[first]!r}: {cause}")


def warn_of_responses(fits: Sequence[ResponseFit], names: pd.Index) -> None:
    """One warning with the counts."""
    refused = _refused(fits)
    kinds = Counter(kind for fit in fits if fit.model for kind in dict(fit.notes))
    sentences = []
    if n_rare := sum(not fit.model for fit in fits) - len(refused):
        sentences.append(f"{n_rare:,} have fewer non-zeros than min_nonzero, and are NaN.")
    if refused:
        example = f"as for {names[refused[0]]!r}: {fits[refused[0]].notes[-1][1]}"
        sentences.append(f"{len(refused):,} cannot be fitted, and are NaN, {example}")
    if kinds:
        counts = ", ".join(f"{kind} for {count:,}" for kind, count in kinds.most_common())
        sentences.append(f"Single fits would have warned: {counts}.")
    if sentences:
        opening = f"Of {len(fits):,} responses: "
        warn(f"{opening}{' '.join(sentences)} diagnostics_ has the details.", ResponseWarning)


def coefficients(fits: Sequence[ResponseFit], part: str, design: Encoding) -> tuple[Any, Any, Any]:
    """By response: a part's coefficients, their errors, and its intercept."""
    values, errors = np.full((2, len(fits), len(design.names)), np.nan)
    intercepts = np.full(len(fits), np.nan)
    alike = defaultdict(list)  # the responses of one stack have their parameters in the same places
    for k, fit in enumerate(fits):
        if fit.model is not None and part in fit.model.designs:
            alike[id(fit.model.designs)].append((k, fit.model, fit.stderr))
    for members in alike.values():
        responses, models, stderr = map(list, zip(*members, strict=True))
        params, where = np.array([model.params for model in models]), models[0].term_slice(part)
        values[responses], errors[responses] = params[:, where], np.array(stderr)[:, where]
        is_free = models[0].has_intercept(part) and part not in models[0].limits
        position = models[0].position(part)
        intercepts[responses] = params[:, position] if is_free else models[0].intercept(part)
    return values, errors, intercepts


def summary_table(
    fits: Sequence[ResponseFit], names: pd.Index, template: LikelihoodRegressor, coverage: float
) -> pd.DataFrame:
    """A response without a fit has the rows of the first that has one, less a law's constants."""
    labels_of: dict[Any, list[Label]] = {}
    example = next(fit.model for fit in fits if fit.model is not None)
    absent = template._parameter_labels(example)[: example.slices["constants"].start]
    labels, numbers = [], []
    for name, fit in zip(names, fits, strict=True):
        if (model := fit.model) is None:
            own, values = absent, np.full((3, len(absent)), np.nan)
        else:
            key = tuple(model.designs), tuple(template._constant_names(model.law))
            own = labels_of.get(key) or labels_of.setdefault(key, template._parameter_labels(model))
            df = np.full(len(own), np.inf) if fit.df is None else fit.df
            values = np.array([shown_params(model), fit.stderr, df])
        labels += [(name, *label) for label in own]
        numbers.append(values)
    coef, stderr, df = np.hstack(numbers)
    freedom = df if any(fit.df is not None for fit in fits) else None
    margin, nowhere = critical_value(coverage, freedom) * stderr, np.zeros(len(coef), dtype=bool)
    interval = np.column_stack([coef - margin, coef + margin])
    answer = Answer(coef, stderr, freedom, interval, ~nowhere, nowhere, np.nan * coef)
    columns = {"coef": coef, "stderr": stderr, **answer.test_columns()}
    columns |= {"ci_low": interval[:, 0], "ci_high": interval[:, 1]}
    if freedom is not None:
        columns["df"] = np.where(np.isnan(stderr), np.nan, df)
    return pd.DataFrame(columns, label_index(labels, ["response", "part", "term"]))
