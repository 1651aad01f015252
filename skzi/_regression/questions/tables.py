"""The labels of a fit's parameters, and the tables of its random effects."""

from collections.abc import Mapping, Sequence
from operator import itemgetter

import numpy as np
import pandas as pd

from ..._input.formula.design import smooths_of
from ..._runtime.display import plain_table
from ..fitted.model import Model
from ..fitted.smooths import FittedSmooth
from ..mixed.components import Component
from ..mixed.model import MixedModel
from ..training.choices import PartNames

Label = tuple[str, str]  # the part and the term, as users see them


def parameter_labels(
    model: Model, names: Mapping[str, PartNames], constants: Sequence[str]
) -> list[Label]:
    """One for each parameter; `constants` names those of the law."""
    labels = []
    for part, design in model.designs.items():
        terms = list(design.names)
        if model.has_intercept(part):
            terms.insert(0, "intercept" if terms else names[part].lone_intercept)
        labels += [(names[part].label, term) for term in terms]
    return labels + [(model.law.constants.label, name) for name in constants]


def shown_params(model: Model) -> np.ndarray:
    """The parameters, with an infinite intercept for each part that was left out."""
    shown = model.params.copy()
    for name, limit in model.limits.items():
        if (position := model.position(name)) is not None:
            shown[position] = limit
    return shown


def names_of_smooths(model: Model) -> dict[int, str]:
    """By the position of each of their parameters."""
    return {
        model.term_slice(part).start + j: term.name
        for part, design in model.designs.items()
        for term in smooths_of(design)
        for j in term.columns
    }


def is_shown(model: Model) -> np.ndarray:
    """Which parameters tables show: the coefficients of a smooth mean nothing one by one."""
    return ~np.isin(np.arange(len(model.params)), list(names_of_smooths(model)))


def without_smooths(summary: pd.DataFrame, model: Model) -> pd.DataFrame:
    caption = f"{summary.attrs['caption']}\nThe smooths are in smooths_ and term_tests()."
    return plain_table(summary[is_shown(model)], caption)


def smooths_table(smooths: Sequence[FittedSmooth], names: Mapping[str, PartNames]) -> pd.DataFrame:
    index = label_index([(names[each.part].label, each.name) for each in smooths])
    values = [(each.edf, each.smoothing) for each in smooths]
    return plain_table(pd.DataFrame(values, index, ["edf", "smoothing"]))


def label_index(labels: Sequence[tuple], names: Sequence[str] = ("part", "term")) -> pd.MultiIndex:
    """Levels in order of appearance keep the index sorted, which pandas wants for look-ups."""
    levels, codes = [], []
    for column in range(len(names)):
        entries = np.fromiter(map(itemgetter(column), labels), dtype=object, count=len(labels))
        positions, distinct = pd.factorize(entries, use_na_sentinel=False)
        codes.append(positions)
        levels.append(distinct)
    return pd.MultiIndex(levels, codes, names=list(names), verify_integrity=False)


def components_table(components: Sequence[Component]) -> pd.DataFrame:
    columns = ["estimate", "stderr", "ci_low", "ci_high"]
    labels, values = [], []
    for each in components:
        kind = "sd" if len(each.effects) == 1 else "corr"
        labels.append((each.part, each.group, f"{kind}({', '.join(each.effects)})"))
        values.append([getattr(each, column) for column in columns])
    return plain_table(
        pd.DataFrame(values, label_index(labels, ["part", "group", "term"]), columns)
    )


def effects_table(model: Model, names: Mapping[str, PartNames]) -> pd.DataFrame:
    labels, values = [], [np.empty((0, 2))]
    if isinstance(model, MixedModel):
        for fitted in model.random:
            term, part, errors = fitted.term, names[fitted.part].label, model.effect_errors(fitted)
            levels = pd.Index(term.levels, tupleize_cols=False).to_numpy(dtype=object)
            for k, effect in enumerate(term.effect_names):
                labels += [(part, term.name, effect, level) for level in levels]
                values.append(np.column_stack([fitted.modes[:, k], errors[:, k]]))
    index = label_index(labels, ["part", "group", "term", "level"])
    return plain_table(pd.DataFrame(np.vstack(values), index, ["mode", "sd"]))
