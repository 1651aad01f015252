"""Rows that differ from some others in a few columns of their designs, and sums over rows.

Means and effects predict the same rows again and again, with one column of X changed at a time.
What the other columns contribute is computed once, so that a change costs the same however wide
the model is.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..training.problem import Part

# Slopes of rows that are gathered for one product with a design.
_GATHERED = 2**19


@dataclass(eq=False)
class SharedDesign:
    """A part's design before any change. It remembers its last predictor."""

    matrix: Any
    _last: tuple[bytes, Any] = (b"", None)

    def predictor(self, intercept: float, coef: np.ndarray) -> np.ndarray:
        if (key := np.append(intercept, coef).tobytes()) != self._last[0]:
            self._last = key, intercept + self.matrix @ coef
        return self._last[1]


@dataclass(frozen=True, kw_only=True)
class ChangedPart(Part):
    """A shared design in which some `columns` hold `values`. It has no `matrix` of its own."""

    matrix: None = field(default=None)
    shared: SharedDesign
    columns: np.ndarray
    values: Any
    differences: Any  # of the values from those that they replace

    def predictor(self, intercept: float, coef: np.ndarray) -> np.ndarray:
        # The change comes last, as a column far from zero must first cancel against the intercept.
        return self.shared.predictor(intercept, coef) + self.differences.dot(coef[self.columns])


class Total(NamedTuple):
    """A sum over rows, and its gradient in a model's parameters.

    The gradient still lacks the unchanged columns of any changed part. For those, `pending` has the
    part and each row's slope in its predictor.
    """

    value: float
    gradient: np.ndarray
    pending: Mapping[str, tuple[ChangedPart, np.ndarray]] = {}

    def plus(self, other: "Total") -> "Total":
        """For totals whose rows have the same columns changed."""
        pending = dict(self.pending)
        for name, (part, slopes) in other.pending.items():
            pending[name] = part, slopes + pending[name][1] if name in pending else slopes
        return Total(self.value + other.value, self.gradient + other.gradient, pending)


def completed(totals: Iterable[Total], term_slices: Mapping[str, slice]) -> Iterator[Total]:
    """The totals with their whole gradients. Those that are pending must share their designs."""
    gathered, size = [], 0
    for total in totals:
        gathered.append(total)
        size += sum(len(slopes) for _, slopes in total.pending.values())
        if size > _GATHERED:
            yield from _completed_at_once(gathered, term_slices)
            gathered, size = [], 0
    yield from _completed_at_once(gathered, term_slices)


def _completed_at_once(totals: list[Total], term_slices: Mapping[str, slice]) -> list[Total]:
    gradients = [total.gradient.copy() for total in totals]
    for name, terms in term_slices.items():
        if waiting := [k for k, total in enumerate(totals) if name in total.pending]:
            parts, slopes = zip(*(totals[k].pending[name] for k in waiting), strict=True)
            products = np.array(slopes) @ parts[0].shared.matrix
            for k, part, product in zip(waiting, parts, products, strict=True):
                product[part.columns] = 0
                gradients[k][terms] += product
    return [Total(total.value, each) for total, each in zip(totals, gradients, strict=True)]
