"""Warnings of everything that makes an estimate other than an ordinary maximum."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._input.formula.design import smooths_of
from ..._runtime.messages import joined, listed, warn
from ...exceptions import (
    BoundaryWarning,
    NotConvergedWarning,
    RedundantColumnWarning,
    SmallBasisWarning,
)
from .. import tolerances
from ..fitted.fit import Fit
from ..fitted.model import Model
from ..fitted.smooths import misses_structure
from ..mixed.checks import warn_of_random_effects
from ..mixed.likelihood import MixedMaximum
from ..training.choices import PartNames
from .tables import Label, names_of_smooths

# With fewer events, tests at 5% rejected anything from 0 to 30% of true nulls.
_EVENTS_PER_COEFFICIENT, _ENOUGH_EVENTS = 3, 30
# A smooth with this share of its possible degrees of freedom is near its limit.
_STRETCHED = 0.8


def warn_of_fit(fit: Fit, estimator_name: str, names: Mapping[str, PartNames]) -> np.ndarray:
    """Report all but separation, and return which parameters are left for that."""
    maximum, model = fit.maximum, fit.model
    # These have warnings of their own, and more iterations would not help.
    is_stuck = isinstance(maximum, MixedMaximum) and (maximum.spiked or any(maximum.undetermined))
    if not maximum.converged and not is_stuck:
        warn(
            f"{estimator_name} did not converge in {len(maximum.path) - 1} iteration(s). Raise "
            "max_iter, or set alpha > 0.",
            NotConvergedWarning,
        )
    _warn_of_redundancy(fit, names)
    for boundary in fit.boundaries:
        if boundary.message:
            warn(boundary.message, BoundaryWarning)
    if isinstance(maximum, MixedMaximum):
        warn_of_random_effects(fit.problem, maximum, {p: names[p].label for p in model.designs})
    _warn_of_small_bases(fit, names)
    return _warn_of_runaways(model, fit.estimates.diverging & maximum.converged)


def enough_events(size: int) -> int:
    """For large-sample tests, if the largest part has this many parameters."""
    return min(_EVENTS_PER_COEFFICIENT * size, _ENOUGH_EVENTS)


def few_events_message(fit: Fit) -> str:
    """What the tables must say if y has too few events for large-sample tests; or else nothing."""
    problem, law = fit.problem, fit.problem.law
    weights = problem.weights if problem.squared_weights is None else np.sign(problem.weights)
    # A count with nothing to estimate but its mean is worth as many events as it counts.
    is_plain_count = law.is_discrete and law.support is None and law.parts == ("mean",)
    lowest = 0 if law.support is None else law.support[0]
    n_events = weights @ (problem.y if is_plain_count else problem.y > lowest)
    free = fit.free
    for smooth in fit.estimates.smooths if problem.has_smooths else ():
        free[smooth.part] -= len(smooth.columns) - round(smooth.edf)
    size = max((free[part] for part in law.parts), default=0)
    size += law.constants.replace_intercept
    if not 0 < n_events < enough_events(size):
        return ""
    return (
        f"y has only {n_events:g} {'event' if is_plain_count else 'non-zero value'}(s) for {size} "
        "parameter(s). Tests and intervals are large-sample ones, so here they are rough, and "
        "may reject far too often or too seldom. Use fewer terms."
    )


def _warn_of_redundancy(fit: Fit, names: Mapping[str, PartNames]) -> None:
    """Name the constant and collinear terms of each part."""
    notes, in_smooths, smooth_at = [], [], names_of_smooths(fit.model)
    for part in fit.model.law.parts:
        for j, multiples in fit.data.bases[part].redundant.items():
            terms = fit.model.designs[part].names
            others = [
                k - 1 for k, c in multiples.items() if k and abs(c) > tolerances.IN_DEPENDENCE
            ]
            cause = f"is collinear with {listed(terms[others], 5)}"
            where = f" ({names[part].label} part)" if len(names) > 1 else ""
            if others and (smooth := smooth_at.get(fit.model.term_slice(part).start + j - 1)):
                in_smooths.append(f"that of {smooth}{where} {cause}")
            else:
                notes.append(f"{terms[j - 1]!r} {cause if others else 'is constant'}{where}")
    if in_smooths:
        warn(
            f"A smooth holds a straight line, and {joined(in_smooths)}. Its test then asks only "
            "what the curve adds to that. To test its whole effect, drop the other term.",
            RedundantColumnWarning,
        )
    if notes:
        warn(
            "Redundant columns, which are constant, duplicated or collinear, get coefficient 0 "
            f"and no standard error: {joined(notes)}. Among a factor's columns, as with an empty "
            "cell, those that they are collinear with have no standard error either.",
            RedundantColumnWarning,
        )


def _warn_of_small_bases(fit: Fit, names: Mapping[str, PartNames]) -> None:
    problem, notes = fit.problem, []
    if not problem.has_smooths or not fit.maximum.converged:
        return
    scores = fit.row_scores()
    edf = {(each.part, each.name): each.edf for each in fit.estimates.smooths}
    for part, by_row in zip(scores.parts, scores.by_row, strict=True):
        for term in smooths_of(problem.designs[part]):
            # Rows of one cluster agree anyway, so there the curve must also be near its limit.
            is_stretched = edf[part, term.name] > _STRETCHED * len(term.columns)
            is_checked = is_stretched or problem.clusters is None
            if is_checked and misses_structure(problem, part, term, by_row):
                where = f" of the {names[part].label} part" if len(names) > 1 else ""
                notes.append(
                    f"{term.name}{where} (edf {edf[part, term.name]:.1f} of {len(term.columns)})"
                )
    if notes:
        warn(
            f"k may be too small for {joined(notes, 6)}: the residuals of near rows still agree. "
            "Double k, or take the log of a skewed column, and see whether the curve changes. If "
            "not, the model lacks a term, or near rows are not independent.",
            SmallBasisWarning,
        )


def _warn_of_runaways(model: Model, diverging: np.ndarray) -> np.ndarray:
    """Report the limits of the law that the fit ran towards; return what else diverges."""
    unexplained = diverging.copy()
    for runaway in model.law.runaways():
        position = model.position(runaway.name)
        if (
            position is not None
            and diverging[position]
            and runaway.sign * model.params[position] > 0
        ):
            warn(runaway.message, BoundaryWarning)
            positions = map(model.position, (runaway.name, *runaway.drags))
            unexplained[[each for each in positions if each is not None]] = False
            for part in runaway.silences:
                unexplained[model.slices[part]] = False
    return unexplained


def separation_message(
    model: Model, labels: Sequence[Label], which: np.ndarray, example: str
) -> str:
    """Name the parameters that the data do not bound."""
    shown, smooth_at = [], names_of_smooths(model)
    for position in np.flatnonzero(which).tolist():
        part, term = labels[position]
        term = smooth_at.get(position, term)
        where = f" ({part} part)" if len(model.designs) > 1 else ""
        is_constant = position >= model.slices["constants"].start
        shown.append(f"{term!r} ({part})" if is_constant else f"{term!r}{where}")
    remedy = (
        "Beside a smooth, only test='permutation' can test them."
        if smooth_at
        else "With model-based errors, the tables give them one-sided intervals and "
        "likelihood-ratio tests."
    )
    return (
        f"Separation: the data do not bound the estimates of {joined(list(dict.fromkeys(shown)))}, "
        f"as when {example}. Under separation their values are arbitrary and have no standard "
        f"errors; the other estimates hold. {remedy} For finite estimates, set alpha > 0, merge "
        "levels or use fewer columns."
    )
