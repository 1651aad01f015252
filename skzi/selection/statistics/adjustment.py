"""Residuals of the response and of the factors, after the columns that they are adjusted for."""

from dataclasses import dataclass

import numpy as np

from ..by_group import group_means
from ..schemes.scope import Scope

# A direction of unit length with less than this left after a regression is determined by it.
_DETERMINED = 1e-7


@dataclass(frozen=True)
class Residuals:
    """By unit. The columns of each factor are orthonormal, and at right angles to its adjusters."""

    response: np.ndarray  # a vector, or one for each column if the factors adjust for each other
    design: np.ndarray
    starts: np.ndarray  # the first column of each testable factor, then the total
    basis: np.ndarray  # orthonormal columns that span all adjusters
    own: np.ndarray | None  # the design in that basis, if the factors are part of it
    determined: np.ndarray  # by factor: nothing is left of it
    explained: np.ndarray  # by factor: nothing is left of the response
    slopes: np.ndarray  # by factor: the response's slope on it, if it has one column

    @property
    def testable(self) -> np.ndarray:
        return ~(self.determined | self.explained)


def residualise(
    scope: Scope,
    response: np.ndarray,
    design: np.ndarray,
    starts: np.ndarray,
    given: np.ndarray,
    partial: bool,
) -> Residuals:
    """Adjust for `given` and the scope's blocks, and with `partial` for the other factors too.

    `response` is by row, and the matrices are by unit. Factor j has the columns from `starts[j]`.
    """
    precision = scope.precision(response)
    response = scope.by_unit(response)
    lengths = np.linalg.norm(design - design.mean(axis=0), axis=0)
    response_length = np.linalg.norm(response - response.mean())
    design, given = _standardise(design), _standardise(given)
    response = _standardise(response)
    if precision is None:
        design, given, response = (
            values - group_means(values, scope.blocks)[scope.blocks]
            for values in (design, given, response)
        )
    else:
        # Weighted least squares, in which the intercept is a column like any other.
        intercept = np.full((len(given), 1), len(given) ** -0.5)
        design, response = precision[:, None] * design, precision * response
        given = precision[:, None] * np.hstack([intercept, given])

    basis = _span(given)
    design = design - basis @ (basis.T @ design)
    response = response - basis @ (basis.T @ response)
    spans = [slice(a, b) for a, b in zip(starts[:-1], starts[1:], strict=True)]
    if partial:
        joint, parts = _unique_parts(design, spans)
        basis = np.hstack([basis, joint])
        rest = response - joint @ (joint.T @ response)
        responses = [rest + part @ (part.T @ response) for part in parts]
    else:
        parts = [_span(design[:, span]) for span in spans]
        responses = [response] * len(spans)

    slopes = np.full(len(spans), np.nan)
    for j, (span, part) in enumerate(zip(spans, parts, strict=True)):
        if part.shape[1] == 1 == span.stop - span.start:
            reach = part[:, 0] @ design[:, span.start]
            slopes[j] = part[:, 0] @ response / reach * response_length / lengths[span.start]
            part *= np.sign(reach)
    sizes = np.array([part.shape[1] for part in parts])
    left = np.linalg.norm(responses if partial else [response], axis=1)
    explained = (sizes > 0) & (left < _DETERMINED)
    sizes[explained] = 0
    design = np.hstack([part[:, :size] for part, size in zip(parts, sizes, strict=True)])
    return Residuals(
        response=np.repeat(np.transpose(responses), sizes, axis=1) if partial else response,
        design=design,
        starts=np.append(0, np.cumsum(sizes[sizes > 0])),
        basis=basis,
        own=design.T @ basis if partial else None,
        determined=(sizes == 0) & ~explained,
        explained=explained,
        slopes=slopes,
    )


def _standardise(values: np.ndarray) -> np.ndarray:
    """Centred columns of unit length, so that one tolerance serves for all."""
    centred = values - values.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 0, lengths, 1)


def _span(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span."""
    if columns.shape[1] <= 1:
        lengths = np.linalg.norm(columns, axis=0)
        return columns[:, lengths > _DETERMINED] / lengths[lengths > _DETERMINED]
    axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return axes[:, lengths > _DETERMINED]


def _unique_parts(design: np.ndarray, spans: list[slice]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The span of all factors, and of each the part at right angles to all the others."""
    axes, lengths, loadings = np.linalg.svd(design, full_matrices=False)
    kept = lengths > _DETERMINED
    axes, lengths, loadings = axes[:, kept], lengths[kept], loadings[kept]
    parts = []
    for span in spans:
        # A vector of the span is at right angles to the other factors if its products with the
        # columns are zero outside this one. Those products lie in the row space of `loadings`,
        # where only the combinations of this factor's columns with a singular value of 1 lie too.
        directions, cosines, _ = np.linalg.svd(loadings[:, span], full_matrices=False)
        unique = directions[:, cosines > 1 - 1e-10] / lengths[:, None]
        part = axes @ np.linalg.qr(unique)[0] if unique.size else axes[:, :0]
        # Gaps are filled column by column, so the axes must be the factor's own, and not depend
        # on the order of the others.
        parts.append(part @ _span(part.T @ design[:, span]) if part.shape[1] > 1 else part)
    return axes, parts
