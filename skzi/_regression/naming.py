"""What an estimator calls the parts of its law, and the labels of its parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .model import Model
from .training.choices import PartNames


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
