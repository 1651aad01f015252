"""Categories that a formula makes or reorders, and the contrasts that code them.

The public functions take the training values and the formula's other arguments.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.limits import MAX_CURVE_COLUMNS, MAX_LEVELS
from ..._runtime.messages import listed, warn
from ..._runtime.saved import saved
from ...exceptions import MisreadInputWarning
from ..columns import MISSING, UNSEEN, Column, apply_column, learn_column
from ..labels import KnownLabels, check_labels
from .curves import poly
from .functions import CONTRASTS, FormulaError, numbers, spellings
from .sample import Sample


@saved("formula_levels")
@dataclass(frozen=True)
class Levels:
    """The categories of a variable, with the reference first."""

    values: tuple[Any, ...]
    labels: tuple[Any, ...]  # what each is called: as a rule, its value
    contrast: str = "treatment"

    def __call__(self, x: Any) -> Column:
        if not isinstance(x, Column):
            return replace(apply_column(x, "a factor", -1, self.values), levels=self.labels)
        if x.levels == self.values:
            return replace(x, levels=self.labels)
        levels = x.levels or ()
        places = KnownLabels(self.values).find(levels)
        # Negative codes count from the end, and so stay as they are.
        codes = np.append(np.where(places < 0, UNSEEN, places), [UNSEEN, MISSING])[x.values]
        unseen = (*x.unseen, *(levels[code] for code in np.flatnonzero(places < 0)))
        return Column(x.name, x.position, codes, self.labels, unseen)

    def with_first(self, code: int) -> "Levels":
        order = [code, *(other for other in range(len(self.values)) if other != code)]
        values, labels = (tuple(each[j] for j in order) for each in (self.values, self.labels))
        return Levels(values, labels, self.contrast)

    def code_of(self, level: Any) -> int:
        for code, label in enumerate(self.labels):
            if level in spellings(label):
                return code
        raise FormulaError(
            f"the training rows have no level {level!r}; they have {listed(self.labels, 10)}"
        )

    def coding(self, in_full: bool) -> tuple[sparse.csr_array, tuple[Any, ...]]:
        """Levels by columns of the design, and what the columns are called."""
        size = len(self.labels)
        dummies = sparse.csr_array(sparse.identity(size, format="csr"))
        if in_full:
            return dummies, self.labels
        if self.contrast == "treatment" or size == 1:
            return dummies[:, 1:], self.labels[1:]
        if self.contrast == "sum":
            last_row = sparse.csr_array(-np.ones((1, size - 1)))
            return sparse.csr_array(sparse.vstack([dummies[:-1, :-1], last_row])), self.labels[:-1]
        if self.contrast == "helmert":
            steps = np.diag(np.arange(size)) - np.triu(np.ones((size, size)), 1)
            return sparse.csr_array(steps[:, 1:]), self.labels[1:]
        scores = np.arange(size, dtype=np.float64)
        return sparse.csr_array(poly(Sample(scores), size - 1)(scores)), tuple(range(1, size))


def factor(x: Any, levels: Any = None, labels: Any = None) -> Levels:
    found = _levels_of(x)
    if levels is None:
        return Levels(found, _checked_labels(labels, len(found)) or found)
    levels = levels if isinstance(levels, tuple) else (levels,)
    written = {level: place for place, level in reversed(list(enumerate(levels)))}
    if left_out := [level for level in found if written.keys().isdisjoint(spellings(level))]:
        raise FormulaError(f"its levels leave out {listed(left_out, 10)}, which the rows have")
    labels = _checked_labels(labels, len(levels))
    # As everywhere, levels that no row has are dropped.
    places = {v: min(written.get(name, len(levels)) for name in spellings(v)) for v in found}
    values = tuple(sorted(found, key=places.__getitem__))
    return Levels(values, tuple(labels[places[value]] for value in values) if labels else values)


def relevel(x: Any, ref: Any) -> Levels:
    levels = factor(x)
    return levels.with_first(_reference_code(levels, ref))


def _is_position(value: Any, levels: Levels) -> bool:
    """Whether R would take it for the place of a level, counted from 1."""
    return type(value) in (int, float) and value in range(1, len(levels.labels) + 1)


def _reference_code(levels: Levels, reference: Any) -> int:
    """A number is the level of that name, or else a position."""
    if not _is_position(reference, levels):
        return levels.code_of(reference)
    position = int(reference) - 1
    if reference not in levels.labels:
        return position
    code = levels.code_of(reference)
    if code != position:
        ours, theirs = (str(levels.labels[each]) for each in (code, position))
        warn(
            f"A formula has the number {reference} as a reference, which is taken for the level "
            f"{ours}. R counts through the levels, and would take {theirs}. Put the level in "
            f"quotes: {ours!r} or {theirs!r}.",
            MisreadInputWarning,
        )
    return code


def with_contrasts(
    x: Any, contrasts: Any = "treatment", levels: Any = None, base: Any = None
) -> Levels:
    """C(), in R's spelling and in Python's."""
    kind, n = CONTRASTS.get(contrasts) if isinstance(contrasts, str) else None, None
    if isinstance(contrasts, tuple) and len(contrasts) == 3 and contrasts[0] in CONTRASTS.values():
        kind, n, base = *contrasts[:2], base if contrasts[2] is None else contrasts[2]
    if kind is None:
        raise FormulaError(
            "the contrasts must be contr.treatment, contr.sum, contr.helmert, contr.poly or "
            "contr.SAS. To choose the reference, write relevel(x, ref='level')"
        )
    if base is not None and kind != "treatment":
        raise FormulaError("only contr.treatment takes a reference level")
    found = factor(x, levels)
    size = len(found.labels)
    if n is not None and kind == "treatment" and base is None and not isinstance(n, tuple):
        return found.with_first(_lone_argument_code(found, n))
    if n is not None and (len(n) if isinstance(n, tuple) else n) != size:
        raise FormulaError(f"its contrasts are for {n} levels, but the training rows have {size}")
    if kind == "poly" and size - 1 > MAX_CURVE_COLUMNS:
        raise FormulaError(f"its {size} levels make over {MAX_CURVE_COLUMNS} polynomials")
    if kind == "last":
        return found.with_first(size - 1)
    if base is None:
        return replace(found, contrast=kind)
    # Only R's spelling gives the number of levels too, so its number is a position.
    by_position = n is not None and _is_position(base, found)
    return found.with_first(int(base) - 1 if by_position else _reference_code(found, base))


def _lone_argument_code(levels: Levels, value: Any) -> int:
    """The reference that contr.treatment(value) chooses."""
    is_level = value in levels.labels
    if not _is_position(value, levels) or (is_level and value != len(levels.labels)):
        return _reference_code(levels, value)
    code = levels.code_of(value) if is_level else int(value) - 1
    ours, first = (str(levels.labels[each]) for each in (code, 0))
    warn(
        f"A formula has contr.treatment({value}), which makes {ours} the reference. To R, {value} "
        f"is the number of levels, and the reference stays {first}. Write "
        f"contr.treatment({ours!r}) or contr.treatment({first!r}).",
        MisreadInputWarning,
    )
    return code


@saved("formula_bins")
@dataclass(frozen=True)
class Bins:
    """Intervals between breaks. A number outside them all is missing."""

    breaks: tuple[float, ...]
    labels: tuple[Any, ...]
    right: bool
    include_lowest: bool

    def __call__(self, x: Any) -> Column:
        x, last = numbers(x), len(self.labels) - 1
        codes = np.searchsorted(self.breaks, x, side="left" if self.right else "right") - 1
        if self.include_lowest:
            codes[x == self.breaks[0]], codes[x == self.breaks[-1]] = 0, last
        return Column("cut()", -1, np.where(codes > last, MISSING, codes), self.labels)


def cut(
    x: Sample, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> Bins:
    ends = x.values.min(), x.values.max()
    if (breaks if np.ndim(breaks) == 0 else len(breaks) - 1) > MAX_LEVELS:
        raise FormulaError(f"it has over {MAX_LEVELS} intervals, too many to encode")
    if np.ndim(breaks) == 0:
        if breaks % 1 or breaks < 2:
            raise FormulaError("it takes a number of intervals, from 2 on, or a list of breaks")
        edges = np.linspace(*ends, int(breaks) + 1)
    else:
        edges = np.sort(numbers(breaks))
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise FormulaError("its breaks must differ")
    # Ends that come from the training rows must not shut out new rows that lie beyond them.
    if np.ndim(breaks) == 0 or (include_lowest and (edges[0], edges[-1]) == ends):
        edges[0], edges[-1] = -np.inf, np.inf
    digits = next(d for d in range(4, 18) if len({f"{e:.{d}g}" for e in edges}) == len(edges))
    opening, closing = "(]" if right else "[)"
    shown = tuple(f"{opening}{a:.{digits}g}, {b:.{digits}g}{closing}" for a, b in pairwise(edges))
    labels = _checked_labels(labels, len(shown)) or shown
    return Bins(tuple(edges.tolist()), labels, bool(right), bool(include_lowest))


def _checked_labels(labels: Any, count: int) -> tuple[Any, ...] | None:
    if labels is not None and not (
        isinstance(labels, tuple) and len(set(labels)) == len(labels) == count
    ):
        raise FormulaError(f"it needs {count} different labels")
    return labels


def _levels_of(x: Any) -> tuple[Any, ...]:
    """Those that occur. A condition keeps both, so that one that never holds is reported."""
    if isinstance(x, Column):
        levels = x.levels or ()
        if x.position >= 0 or levels == (False, True):
            return levels
        return tuple(levels[code] for code in np.unique(x.values))
    try:
        levels = learn_column(x, "", -1, True, MAX_LEVELS)[0].levels or ()
    except ValueError:
        raise FormulaError(f"it has over {MAX_LEVELS} levels, too many to encode") from None
    check_labels("A factor of the formula", levels, allow_blank=True)
    return tuple(int(v) if isinstance(v, float) and v.is_integer() else v for v in levels)
