"""Warnings of everything that makes a count estimate other than an ordinary maximum."""

import numpy as np
import pandas as pd

from .._runtime.messages import joined, listed, warn
from .blocks import Basis


def warn_of_redundancy(parts: list[tuple[str, Basis, np.ndarray]]) -> None:
    """Name the constant and collinear terms of each (part, basis, term names)."""
    notes = []
    for part, basis, names in parts:
        for j, others in basis.redundant.items():
            cause = f"is collinear with {listed(names[np.array(others, int) - 1])}"
            notes.append(f"{names[j - 1]!r} {cause if others else 'is constant'} ({part} part)")
    if notes:
        warn(f"Redundant columns get coefficient 0 and no standard error: {joined(notes)}.")


def warn_of_no_inflation(hurdle: bool, has_zeros: bool) -> None:
    """Say that the zero part has vanished."""
    cause = "no more zeros than the count part expects" if has_zeros else "no zeros"
    result = "" if hurdle else ", and this is the plain count fit"
    warn(f"y has {cause}: the zero probability phi is at its boundary, 0{result}.")


def warn_of_separation(terms: pd.MultiIndex) -> None:
    """Name the (part, term) entries that the data do not bound."""
    shown = joined(f"{term!r} ({part} part)" for part, term in terms)
    warn(
        f"Separation: the data do not bound the estimates of {shown}, as when a level has only "
        "zeros, or has no excess zeros. Their values are arbitrary and have no standard errors; "
        "the other estimates hold. Set alpha > 0, merge levels or use fewer columns."
    )
