"""Warnings of everything that makes an estimate other than an ordinary maximum."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._runtime.messages import joined, listed, warn
from ...exceptions import BoundaryWarning, NotConvergedWarning, RedundantColumnWarning
from .. import tolerances
from ..fitted.fit import Fit
from ..fitted.model import Model
from ..mixed.checks import warn_of_random_effects
from ..mixed.likelihood import MixedMaximum
from ..training.choices import PartNames
from .tables import Label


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
    return _warn_of_runaways(model, fit.estimates.diverging & maximum.converged)


def _warn_of_redundancy(fit: Fit, names: Mapping[str, PartNames]) -> None:
    """Name the constant and collinear terms of each part."""
    notes = []
    for part in fit.model.law.parts:
        for j, multiples in fit.data.bases[part].redundant.items():
            terms = fit.model.designs[part].names
            others = [
                k - 1 for k, c in multiples.items() if k and abs(c) > tolerances.IN_DEPENDENCE
            ]
            cause = f"is collinear with {listed(terms[others], 5)}"
            where = f" ({names[part].label} part)" if len(names) > 1 else ""
            notes.append(f"{terms[j - 1]!r} {cause if others else 'is constant'}{where}")
    if notes:
        warn(
            "Redundant columns, which are constant, duplicated or collinear, get coefficient 0 "
            f"and no standard error: {joined(notes)}. Among a factor's columns, as with an empty "
            "cell, those that they are collinear with have no standard error either.",
            RedundantColumnWarning,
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
    shown = []
    for position in np.flatnonzero(which).tolist():
        part, term = labels[position]
        where = f" ({part} part)" if len(model.designs) > 1 else ""
        is_constant = position >= model.slices["constants"].start
        shown.append(f"{term!r} ({part})" if is_constant else f"{term!r}{where}")
    return (
        f"Separation: the data do not bound the estimates of {joined(shown)}, as when {example}. "
        "Under separation their values are arbitrary and have no standard errors; the other "
        "estimates hold. With model-based errors, the tables give them one-sided intervals and "
        "likelihood-ratio tests. For finite estimates, set alpha > 0, merge levels or use fewer "
        "columns."
    )
