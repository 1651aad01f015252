"""A small outline of a problem's designs, from which to tell whether one model contains another.

Names cannot tell: a column may be a recoding of another, an exposure may be written as an offset,
and `site:plot` may make the same groups as `plot`.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._runtime.saved import saved
from .. import tolerances
from ..training.problem import Part, Problem, as_dense

# A sketch has this many sums over rows, and takes at most so many rows and columns.
_SUMS, _MOST_ROWS, _MOST_COLUMNS = 64, 2**13, 48


@saved("part_sketch")
@dataclass(frozen=True, eq=False)
class Sketch:
    """Weighted sums over a part's rows. A linear relation among its columns holds among these."""

    ones: np.ndarray
    offset: np.ndarray
    columns: np.ndarray | None  # None if they are too many
    has_constant: bool

    @classmethod
    def of(cls, part: Part, rows: np.ndarray, has_constant: bool) -> "Sketch":
        # Any weights will do that follow no pattern which rows are likely to have.
        weights = np.cos(np.arange(len(rows), dtype=float) ** 2).reshape(-1, _SUMS)

        def sums(values: Any) -> np.ndarray:
            return np.einsum("rs,rs...->s...", weights, values.reshape(*weights.shape, -1))

        offset = np.zeros(len(rows)) if part.offset is None else part.offset[rows]
        width, columns = part.matrix.shape[1], None
        if width <= _MOST_COLUMNS:
            columns = sums(as_dense(part.matrix[rows])) if width else np.empty((_SUMS, 0))
        finite = np.where(np.isfinite(offset), offset, 0.0)
        return cls(weights.sum(axis=0), sums(finite)[:, 0], columns, has_constant)

    def spans(self, columns: np.ndarray) -> bool:
        """Whether some sketched columns are combinations of this part's, as far as it kept them."""
        own = np.empty((_SUMS, 0)) if self.columns is None else self.columns
        rounding = tolerances.INNER_ROUNDING * np.linalg.norm(columns, axis=0)
        if self.has_constant:
            unit = self.ones / np.linalg.norm(self.ones)
            own, columns = (each - np.outer(unit, unit @ each) for each in (own, columns))
        own = own / np.maximum(np.linalg.norm(own, axis=0), tolerances.LEAST_POSITIVE)
        left = columns - own @ np.linalg.lstsq(own, columns, rcond=None)[0]
        allowed = tolerances.WITHIN_DESIGN * np.linalg.norm(columns, axis=0) + rounding
        return bool((np.linalg.norm(left, axis=0) <= allowed).all())

    def allows_offset_of(self, other: "Sketch") -> bool:
        """Whether this part's terms can make up for the difference between the offsets."""
        gap = other.offset - self.offset
        is_same = np.linalg.norm(gap) <= tolerances.WITHIN_DESIGN * np.linalg.norm(self.ones)
        return bool(is_same) or self.spans(gap[:, None])

    def holds_terms_of(self, other: "Sketch") -> bool | None:
        """None if either has too many columns to say, or one so rare that the sums missed it."""
        if self.columns is None or other.columns is None or not other.columns.any(axis=0).all():
            return None
        return self.spans(np.column_stack([other.columns, other.ones * other.has_constant]))


@saved("outline")
@dataclass(frozen=True, eq=False)
class Outline:
    sketches: dict[str, Sketch]  # by part
    # For each random term: its part, a fingerprint of its groups, and the effects that it spans.
    random: tuple[tuple[str, int, tuple[str, ...]], ...]

    @classmethod
    def of(cls, problem: Problem) -> "Outline":
        used = np.flatnonzero(problem.weights > 0)
        size = -(-min(len(used), _MOST_ROWS) // _SUMS) * _SUMS
        rows, sketches = used[np.arange(size) * len(used) // size], {}
        for name, part in problem.rows.parts.items():
            is_replaced = name == "mean" and problem.law.constants.replace_intercept
            sketches[name] = Sketch.of(part, rows, part.intercept or is_replaced)
        random = []
        for (_, term), on_rows in zip(problem.random, problem.rows.random, strict=True):
            groups = pd.factorize(on_rows.codes[used])[0].astype(np.int64)
            # A dummy for every level adds up to an intercept.
            has_ones = bool((on_rows.covariates.sum(axis=0) == 1).all())
            effects = (*term.effect_names, *["intercept"] * has_ones)
            random.append((on_rows.part, zlib.crc32(groups.data), effects))
        return cls(sketches, tuple(random))

    def holds_random_terms_of(self, other: "Outline") -> bool:
        """Whether each of the other's sets of correlated effects lies within one of these."""
        return all(
            any(own[:2] == term[:2] and _spans(own[2], term[2]) for own in self.random)
            for term in other.random
        )


def _spans(effects: tuple[str, ...], others: tuple[str, ...]) -> bool:
    # Where dummies add up to an intercept, it stands last, and makes up for any one of them.
    n_spare = "intercept" in effects and others[-1] == "intercept" != others[0]
    return len(set(others) - set(effects)) <= n_spare
