"""Contrasts of marginal means: which are compared with which, as differences or as ratios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._input.labels import KnownLabels
from ..._resampling.pvalues import adjust
from ..._runtime.limits import MAX_PAIRWISE_LEVELS
from ..._runtime.messages import listed
from ..._runtime.params import check_option
from .linear import Uncertainty
from .quantities import Quantities

KINDS = ("pairwise", "reference", "consecutive")
_ROUNDED_WEIGHTS = 0.01  # such as 0.33 for a third
_CUSTOM = "a dict such as {'b less a': {'b': 1, 'a': -1}}"


@dataclass(frozen=True)
class Contrasts:
    """Contrasts of the means inside one level of `within`."""

    weights: sparse.csr_array  # contrasts by means
    index: pd.Index
    scale: str


def read_contrasts(contrasts: Any, scale: str, levels: pd.Index) -> Contrasts | None:
    """What the arguments ask for, of the means with these labels."""
    check_option("scale", scale, ("difference", "ratio"))
    if contrasts is None:
        if scale == "ratio":
            raise ValueError(f"scale='ratio' needs contrasts: {listed(KINDS)}, or {_CUSTOM}.")
        return None
    if isinstance(contrasts, Mapping) and contrasts:
        rows = [_custom_weights(name, each, levels) for name, each in contrasts.items()]
        for name, row in zip(contrasts, rows, strict=True):
            if scale == "ratio" and abs(row.sum()) > _ROUNDED_WEIGHTS * np.abs(row).sum():
                raise ValueError(
                    f"The weights of {name!r} sum to {row.sum():g}. With scale='ratio' they must "
                    "sum to 0, or the result would depend on the units of y."
                )
        index = pd.Index(list(contrasts), name="contrast", tupleize_cols=False)
        return Contrasts(sparse.csr_array(np.array(rows)), index, scale)
    if not (isinstance(contrasts, str) and contrasts in KINDS):
        raise ValueError(
            f"contrasts must be None, {listed(KINDS)}, or {_CUSTOM}; got {contrasts!r}."
        )
    size, labels = len(levels), levels.to_flat_index()
    if size < 2 or (contrasts == "pairwise" and size > MAX_PAIRWISE_LEVELS):
        needed = f"2 to {MAX_PAIRWISE_LEVELS}" if contrasts == "pairwise" else "at least 2"
        raise ValueError(f"contrasts={contrasts!r} needs {needed} means; by gives {size}.")
    if contrasts == "pairwise":
        first, second = np.triu_indices(size, 1)
    else:
        first = np.arange(1, size)
        second = first - 1 if contrasts == "consecutive" else 0 * first
    identity = sparse.csr_array(sparse.eye(size))
    index = pd.MultiIndex([labels, labels], [first, second], names=["level_a", "level_b"])
    return Contrasts(identity[first] - identity[second], index, scale)


def _custom_weights(name: Any, given: Any, levels: pd.Index) -> np.ndarray:
    if not isinstance(given, Mapping | pd.Series):
        raise ValueError(f"The contrast {name!r} must give weights by level: pass {_CUSTOM}.")
    weights = np.zeros(len(levels))
    for label, weight in given.items():
        if not (isinstance(weight, Real) and math.isfinite(weight)):
            raise ValueError(
                f"The contrast {name!r} needs finite numbers as weights; got {weight!r}."
            )
        if not (matches := _matches(label, levels)).any():
            raise ValueError(
                f"The contrast {name!r} names the level {label!r}, but by has only "
                f"{listed(levels.tolist())}."
            )
        weights[matches] += float(weight)
    if not weights.any():
        raise ValueError(f"The contrast {name!r} has no weight other than 0.")
    return weights


def _matches(label: Any, levels: pd.Index) -> np.ndarray:
    """Which mean has this label. With several columns, that is a tuple."""
    entries = label if levels.nlevels > 1 and isinstance(label, tuple) else (label,)
    if len(entries) != levels.nlevels:
        return np.zeros(len(levels), dtype=bool)
    matches = np.ones(len(levels), dtype=bool)
    for number, entry in enumerate(entries):
        codes, known = levels.get_level_values(number).factorize()
        matches &= codes == KnownLabels(tuple(known.tolist())).find([entry])[0]
    return matches


def contrasts_table(
    means: Quantities,
    contrasts: Contrasts,
    n_targets: int,
    index: pd.Index,
    uncertainty: Uncertainty,
    coverage: float,
) -> pd.DataFrame:
    """The means run by level of `within`, then of `by`, and then of y; so does the `index`."""
    is_ratio, (n_contrasts, n_means) = contrasts.scale == "ratio", contrasts.weights.shape
    if is_ratio and means.bounds is not None and np.any(means.bounds[0] < 0):
        raise ValueError("scale='ratio' needs a y that is never negative. Use scale='difference'.")
    n_outer = len(means.values) // (n_means * n_targets)
    weights = sparse.kron(contrasts.weights, sparse.eye(n_targets))
    weights = sparse.kron(sparse.eye(n_outer), weights)
    asked = uncertainty.settled(means).combined(weights, in_logs=is_ratio)
    table = uncertainty.table(asked, coverage, contrasts.scale, index)
    if is_ratio:
        with np.errstate(over="ignore"):
            for name in ("ratio", "ci_low", "ci_high"):
                table[name] = np.exp(table[name])
        table["stderr"] *= table["ratio"]
    pvalues = table["pvalue"].to_numpy().reshape(n_outer, n_contrasts, n_targets)
    table.insert(4, "pvalue_adjusted", np.apply_along_axis(_holm, 1, pvalues).ravel())
    return table


def _holm(pvalues: np.ndarray) -> np.ndarray:
    adjusted, tested = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    adjusted[tested] = adjust(pvalues[tested], "holm")
    return adjusted
