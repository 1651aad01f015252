"""Warnings of everything that makes an estimate other than an ordinary maximum."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._runtime.messages import joined, listed, warn
from ..exceptions import BoundaryWarning, RedundantColumnWarning
from .basis import Basis
from .law import Boundary
from .model import Model
from .training.choices import PartNames


def warn_of_redundancy(
    model: Model, bases: Mapping[str, Basis], names: Mapping[str, PartNames]
) -> None:
    """Name the constant and collinear terms of each part."""
    notes = []
    for part in model.law.parts:
        for j, others in bases[part].redundant.items():
            terms = model.designs[part].names
            cause = f"is collinear with {listed(terms[np.array(others, int) - 1], 5)}"
            where = f" ({names[part].label} part)" if len(names) > 1 else ""
            notes.append(f"{terms[j - 1]!r} {cause if others else 'is constant'}{where}")
    if notes:
        warn(
            "Redundant columns, which are constant, duplicated or collinear, get coefficient 0 "
            f"and no standard error: {joined(notes)}.",
            RedundantColumnWarning,
        )


def warn_of_boundaries(boundaries: Sequence[Boundary]) -> None:
    for boundary in boundaries:
        if boundary.message:
            warn(boundary.message, BoundaryWarning)


def warn_of_runaways(model: Model, diverging: np.ndarray) -> np.ndarray:
    """Report the limits of the law that the fit ran towards; return what else diverges."""
    diverging = diverging.copy()
    for runaway in model.law.runaways():
        if not model.has_intercept(runaway.part):
            continue
        position = model.slices[runaway.part].start
        if diverging[position] and runaway.sign * model.params[position] > 0:
            warn(runaway.message, BoundaryWarning)
            for part in filter(model.has_intercept, (runaway.part, *runaway.drags)):
                diverging[model.slices[part].start] = False
    return diverging


def separation_message(labels: Sequence[tuple[str, str]], example: str, several_parts: bool) -> str:
    """Name the (part, term) entries that the data do not bound."""
    shown = joined(
        f"{term!r} ({part} part)" if several_parts or part == "cutpoint" else repr(term)
        for part, term in labels
    ).replace("(cutpoint part)", "(cutpoint)")
    return (
        f"Separation: the data do not bound the estimates of {shown}, as when {example}. Under "
        "separation their values are arbitrary and have no standard errors; the other estimates "
        "hold. Set alpha > 0, merge levels or use fewer columns."
    )
