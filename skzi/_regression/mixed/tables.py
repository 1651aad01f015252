"""The fitted attributes that describe the random effects."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._runtime.display import plain_table
from ..model import Model
from ..naming import PartNames
from .components import Component
from .model import EffectsCovariance, FittedTerm, MixedModel


class RandomEffectsMixin:
    """Tables from the `_model` and `_components` that `LikelihoodRegressor` stores."""

    _model: Model
    _components: tuple[Component, ...] = ()
    _part_names: ClassVar[dict[str, PartNames]]

    def _require_random(self, name: str) -> None:
        if not self._components:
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
        columns = ["estimate", "stderr", "ci_low", "ci_high"]
        labels, values = [], []
        for each in self._components:
            kind = "sd" if len(each.effects) == 1 else "corr"
            labels.append((each.part, each.group, f"{kind}({', '.join(each.effects)})"))
            values.append([getattr(each, column) for column in columns])
        index = _index(list(zip(*labels, strict=True)), ["part", "group", "term"])
        return plain_table(pd.DataFrame(values, index, columns))

    @property
    def random_effects_(self) -> pd.DataFrame:
        """Each level's most likely effect, and its uncertainty.

        By (part, group, term, level): mode and sd. The sd includes the errors of the coefficients
        and of the variances.
        """
        self._require_random("random_effects_")
        model, labels, values = self._model, [np.empty((4, 0), dtype=object)], [np.empty((0, 2))]
        for fitted in model.random if isinstance(model, MixedModel) else ():
            assert isinstance(model, MixedModel)
            term, deviations = fitted.term, _deviations(fitted, model.given_y)
            levels = pd.Index(term.levels, tupleize_cols=False).to_numpy(dtype=object)
            for k, effect in enumerate(term.effect_names):
                block = np.empty((4, len(levels)), dtype=object)
                block[0], block[1] = self._part_names[fitted.part].label, term.name
                block[2], block[3] = effect, levels
                labels.append(block)
                values.append(np.column_stack([fitted.modes[:, k], deviations[:, k]]))
        index = _index(list(np.hstack(labels)), ["part", "group", "term", "level"])
        return plain_table(pd.DataFrame(np.vstack(values), index, ["mode", "sd"]))


def _deviations(fitted: FittedTerm, given_y: EffectsCovariance) -> np.ndarray:
    """Levels by effects."""
    positions = fitted.firsts[:, None] + np.arange(len(fitted.root))
    blocks = given_y.between(positions[:, :, None], positions[:, None, :])
    variances = np.einsum("ek,gkl,el->ge", fitted.root, blocks, fitted.root)
    return np.sqrt(variances + (fitted.drift**2).sum(axis=2))


def _index(columns: Sequence, names: list[str]) -> pd.MultiIndex:
    """Levels in order of appearance keep the index sorted, which pandas wants for look-ups."""
    codes, levels = zip(*(pd.factorize(np.array(c, dtype=object)) for c in columns), strict=True)
    return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)
