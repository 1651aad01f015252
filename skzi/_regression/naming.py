"""What an estimator calls the parts of its law, and the labels of its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .model import Model


@dataclass(frozen=True)
class PartNames:
    """One part, as users meet it."""

    label: str  # in tables and messages
    features: str | None  # the constructor argument that chooses its columns; None for all
    prefix: str = ""  # of its arguments and attributes, as in zero_coef_
    lone_intercept: str = "intercept"  # the intercept's name when the part has no terms
    has_ratios: bool = True  # whether exp(coef) is a ratio of rates or of odds
    follows: str | None = None  # the part whose terms it takes unless it is given its own


ZERO = PartNames("zero", "zero_features", "zero_")


def dispersion_names(constant: str) -> PartNames:
    """A dispersion part, whose value goes by the name `constant` when it has no terms."""
    return PartNames("dispersion", "dispersion_features", "dispersion_", constant, False)


def parameter_labels(
    model: Model, names: Mapping[str, PartNames], cutpoints: Sequence[str] = ()
) -> list[tuple[str, str]]:
    """(part, term) for each parameter."""
    labels = []
    for part, design in model.designs.items():
        terms = list(design.names)
        if model.has_intercept(part):
            terms.insert(0, "intercept" if terms else names[part].lone_intercept)
        labels += [(names[part].label, term) for term in terms]
    return labels + [("cutpoint", name) for name in cutpoints]


def part_and_term_index(labels: Sequence[tuple[str, str]]) -> pd.MultiIndex:
    """Levels in order of appearance keep the index sorted, which pandas wants for look-ups."""
    levels, codes = [], []
    for column in (0, 1):
        seen: dict[str, int] = {}
        codes.append([seen.setdefault(label[column], len(seen)) for label in labels])
        levels.append(np.array(list(seen), dtype=object))
    return pd.MultiIndex(levels, codes, names=["part", "term"], verify_integrity=False)
