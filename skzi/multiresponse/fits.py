"""What is kept of each response's fit, and the tables of all."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._input.design import Encoding
from .._regression.estimator import LikelihoodRegressor
from .._regression.fitted.estimability import Estimability
from .._regression.fitted.fit import Fit
from .._regression.fitted.many import FAILURES, Stack, StackedFit, fit_each
from .._regression.fitted.model import Model
from .._regression.fitted.smooths import FittedSmooth
from .._regression.questions.diagnoses import enough_events, few_events_message
from .._regression.questions.errors import choose_uncertainty
from .._regression.questions.linear import Answer, Uncertainty, critical_value
from .._regression.questions.quantities import Quantities
from .._regression.questions.tables import Label, is_shown, label_index, shown_params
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
    smooths: tuple[FittedSmooth, ...] = ()


def fit_batch(y: np.ndarray, training: Training, problem: Problem) -> list[ResponseFit]:
    """Fit each row of `y`."""
    outcomes, notes = training.checked(problem, y)
    is_usable, describe = ~np.isnan(outcomes[:, 0]), _Describer(training.template, problem)
    fits = iter(fit_each(problem, outcomes[is_usable], describe.solve))
    n_events = (outcomes > 0 if problem.law.parts[1:] else outcomes) @ problem.weights
    return [
        describe(next(fits), own, count) if usable else ResponseFit(tuple(own))
        for usable, own, count in zip(is_usable, notes, n_events, strict=True)
    ]


class _Describer:
    """Turns fits into what is kept of them. What a stack's responses share is found only once."""

    def __init__(self, template: LikelihoodRegressor, problem: Problem) -> None:
        self.template = template
        self.enough_events = enough_events(
            1 + max(p.matrix.shape[1] for p in problem.rows.parts.values())
        )
        self.solver_notes: dict[Fit, list[Note]] = {}
        self.usual: dict[Stack, ResponseFit] = {}  # the first regular response of each stack

    def solve(self, problem: Problem) -> Fit:
        with holding_back() as notes:
            fit = self.template._solve(problem)
        self.solver_notes[fit] = notes
        return fit

    def __call__(self, fit: Fit | Exception, notes: list[Note], n_events: float) -> ResponseFit:
        try:
            if isinstance(fit, Exception):
                raise fit
            notes = notes + self.solver_notes.get(fit, [])
            may_have_few = not isinstance(fit, StackedFit) or n_events < self.enough_events
            if may_have_few and (message := few_events_message(fit)):
                notes.append((InvalidTestWarning.__name__, message))
            if not (isinstance(fit, StackedFit) and fit.stack.is_regular[fit.number]):
                return _described(fit, self.template, notes)
            if fit.stack not in self.usual:
                self.usual[fit.stack] = _described(fit, self.template, [])
            return _like(self.usual[fit.stack], fit, notes)
        except FAILURES as error:
            return ResponseFit((*notes, (type(error).__name__, str(error))))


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
        fit.estimates.smooths,
    )


def _like(usual: ResponseFit, fit: StackedFit, notes: list[Note]) -> ResponseFit:
    """`_described` of a regular response, from the stack's arrays."""
    stderr = np.where(np.isnan(usual.stderr), np.nan, fit.stack.stderr[fit.number])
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
        first = next(iter(_refused(fits)), 0)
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
        kind, count = kinds.most_common(1)[0]
        if 2 * count > len(fits):  # so the cause lies in the model or in the table as a whole
            example = next(text for fit in fits for each, text in fit.notes if each == kind)
            sentences.append(f"For example: {example}")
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


def smooths_table(fits: Sequence[ResponseFit], names: pd.Index, training: Training) -> pd.DataFrame:
    found = [(name, each) for name, fit in zip(names, fits, strict=True) for each in fit.smooths]
    labels = [(name, training.part_names[each.part].label, each.name) for name, each in found]
    values = [(each.edf, each.smoothing) for _, each in found]
    return pd.DataFrame(
        values, label_index(labels, ["response", "part", "term"]), ["edf", "smoothing"]
    )


def summary_table(
    fits: Sequence[ResponseFit], names: pd.Index, template: LikelihoodRegressor, coverage: float
) -> pd.DataFrame:
    """A response without a fit has the rows of the first that has one, less a law's constants."""
    example = next(fit.model for fit in fits if fit.model is not None)
    n_absent = is_shown(example)[: example.slices["constants"].start].sum()
    shown_of: dict[Any, tuple[np.ndarray, list[Label]]] = {}
    labels, numbers = [], []
    for name, fit in zip(names, fits, strict=True):
        model = fit.model or example
        key = tuple(model.designs), tuple(template._constant_names(model.law))
        if key not in shown_of:
            shown = is_shown(model)
            shown_of[key] = shown, list(compress(template._parameter_labels(model), shown))
        shown, own = shown_of[key]
        if fit.model is None:
            own, values = own[:n_absent], np.full((3, n_absent), np.nan)
        else:
            df = np.full(len(shown), np.inf) if fit.df is None else fit.df
            values = np.array([shown_params(model), fit.stderr, df])[:, shown]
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
