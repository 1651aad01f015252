"""Errors that allow for few groups: one step towards REML, and Satterthwaite's rule.

Near its mode a model is a linear mixed one, with variance V = W⁻¹ + ZΣZ'. Maximum likelihood takes
Σ too small, as the coefficients have used up some of the groups' differences. One step of Fisher's
scoring on the restricted likelihood gives that back, exactly so in a balanced design. The
covariance of the estimates is linear in the step, and the step's own covariance tells how well an
error is known. The estimates stay as they are.

All is in the units of the standard normal effects v. A *direction* is a symmetric matrix E over
the slots, along which Σ moves by ΛEΛ'. With H the precision of v given y, M = I - H⁻¹ is what
the data tell of v.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from ..._runtime.limits import MAX_FREEDOM_CELLS
from ..._runtime.saved import saved
from .. import tolerances
from ..fitted.freedom import Satterthwaite
from .laplace import Integral
from .likelihood import MixedMaximum
from .mode import Guess
from .model import MixedCovariance
from .structure import Structure

# With this much information for each coefficient, the dispersion is as good as known.
_KNOWN_DISPERSION = 200
_DISPERSION_STEP = 0.02


@saved("few_groups_covariance")
@dataclass(frozen=True)
class FewGroupsCovariance(MixedCovariance):
    """Its factor is the model's, with the columns of the bounded directions times `widening`."""

    widening: np.ndarray
    doubts: np.ndarray  # as for `Satterthwaite`

    @property
    def freedom(self) -> Satterthwaite:
        whole = self._leading(len(self.factor) + len(self.widening))
        return Satterthwaite(whole.factor, self.doubts, self.n_fixed)

    def _of_drift(self, size: int) -> np.ndarray:
        return self.widening @ super()._of_drift(size)


def allow_for_few_groups(
    maximum: MixedMaximum, integral: Integral | None, model: MixedCovariance
) -> FewGroupsCovariance | None:
    """The model's covariance, corrected. None if there are no variances, or far too many.

    `integral` is that of `off_boundary`, here and below.
    """
    n_variances, size = len(maximum.variances), maximum.factor.shape[1]
    if integral is None or not 0 < n_variances * size**2 <= MAX_FREEDOM_CELLS:
        return None
    scoring = _scoring(maximum, integral)
    step, errors = scoring.step()
    values, vectors = np.linalg.eigh(np.eye(size) + np.tensordot(step, scoring.changes, axes=1))
    widening = vectors * np.sqrt(np.maximum(values, tolerances.LEAST_WIDENING)) @ vectors.T
    factor = np.hstack([model.factor[:, :size] @ widening, model.factor[:, size:]])
    doubts = np.tensordot(errors.T, scoring.changes, axes=1)
    return FewGroupsCovariance(factor, model.n_fixed, widening, doubts)


def coefficients_between(maximum: MixedMaximum, integral: Integral | None) -> list[float]:
    """For each term, how many of its groups the coefficients use up, by effect."""
    structure = maximum.structure
    if integral is None:
        return [0.0] * len(structure.terms)
    drift = maximum.inverses[0].factor.T @ integral.mode_slopes[: len(maximum.params)]
    slots, counts = _Slots(integral.mode), []
    for positions, term in zip(slots.positions, structure.slots_of, strict=True):
        told = np.trace(slots.told[term, term]) / len(positions)
        counts.append(
            float((drift[:, positions] ** 2).sum() / max(told, tolerances.NEARLY_NOTHING))
        )
    return counts


def off_boundary(maximum: MixedMaximum) -> Integral | None:
    """The integral with every variance of 0 raised a little, since v has no units there."""
    structure, likelihood, integral = maximum.structure, maximum.likelihood, maximum.integral
    if integral is None or not structure.terms:
        return None
    least, enough, much = tolerances.TOLD_SHARES
    root = structure.root(maximum.point.params)
    floors, mode = np.zeros(len(structure.terms)), integral.mode
    for _ in range(3):
        told = _Slots(mode).least_told()
        is_off = (told < least) | ((told > much) & (floors > 0))
        if not is_off.any():
            break
        # The share that is told is in proportion to a small variance.
        scaled = floors * enough / np.maximum(told, least * enough)
        floors = np.where(is_off, np.where(floors > 0, scaled, enough), floors)
        raised = root.copy()
        for slots, floor in zip(structure.slots_of, floors, strict=True):
            if floor:
                raised[slots, slots] = _with_floor(root[slots, slots], floor)
        params = np.append(maximum.params, structure.free_entries(raised))
        with np.errstate(all="ignore"):
            if (mode := likelihood.mode(params, tolerances.MODE)) is None:
                return None
    return likelihood.integral_about(mode, exact=False) if floors.any() else integral


def _with_floor(root: np.ndarray, floor: float) -> np.ndarray:
    """A triangular factor like `root`, of a covariance with no eigenvalue below `floor`."""
    values, vectors = np.linalg.eigh(root @ root.T)
    raised = np.linalg.cholesky(vectors * np.maximum(values, floor) @ vectors.T)
    return raised * np.where(root.diagonal() < 0, -1, 1)


class _Slots:
    """Between matrices over the slots, and the same in each level over all the effects."""

    def __init__(self, mode: Guess) -> None:
        self.factors, self.structure = mode.factors, mode.joint.structure
        structure, pattern = self.structure, self.structure.pattern
        self.size = len(structure.part_of)
        slot_of, term_of = np.zeros((2, pattern.size), dtype=int)
        self.positions = []  # for each term, the levels that were seen by its slots
        for number, slots in enumerate(structure.slots_of):
            self.positions.append(structure.positions(number)[structure.seen[number]])
            slot_of[self.positions[-1]] = np.arange(self.size)[slots]
            term_of[self.positions[-1]] = number + 1
        of_rows = term_of[pattern.rows]
        self.entries = np.flatnonzero((of_rows == term_of[pattern.columns]) & (of_rows > 0))
        rows, columns = pattern.rows[self.entries], pattern.columns[self.entries]
        self.cells = slot_of[rows] * self.size + slot_of[columns]
        self.n_levels = self.summed(pattern.identity())
        self.left = self.summed(self.factors.inverse)  # of H⁻¹
        self.told = self.n_levels - self.left  # of M

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The sum of the levels' own blocks of a matrix on the pattern."""
        lower = np.bincount(self.cells, values[self.entries], self.size**2)
        lower = lower.reshape(self.size, self.size)
        return lower + np.tril(lower, -1).T

    def least_told(self) -> np.ndarray:
        """For each term, the least share of its variance in any direction that the data tell."""
        shares = self.told / self.n_levels.diagonal()
        blocks = [shares[slots, slots] for slots in self.structure.slots_of]
        return np.array([np.abs(np.linalg.eigvalsh(block)).min() for block in blocks])

    def times(self, direction: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """E times each row of `vectors`."""
        out = np.zeros_like(vectors)
        for positions, slots in zip(self.positions, self.structure.slots_of, strict=True):
            if direction[slots, slots].any():
                out[:, positions] = vectors[:, positions] @ direction[slots, slots]
        return out

    def information(self, directions: np.ndarray) -> np.ndarray:
        """tr(MEMF) / 2 for each two directions, as M falls by MEM along E."""
        changes = np.zeros((len(directions), len(self.structure.pattern.rows)))
        changes[:, self.entries] = directions.reshape(len(directions), -1)[:, self.cells]
        once = self.told @ directions - directions @ self.left
        twice = self.factors.traces(changes, len(changes))
        return (np.tensordot(once, directions, axes=([1, 2], [1, 2])) + twice) / 2


@dataclass(frozen=True)
class _Scoring:
    """The restricted likelihood along some directions, of which the dispersion may be the last."""

    structure: Structure
    root: np.ndarray  # Λ where the derivatives were taken
    estimate: np.ndarray  # Λ at the maximum
    directions: np.ndarray
    score: np.ndarray
    information: np.ndarray
    unrestricted: np.ndarray  # the information if the coefficients were known
    # How the covariance of the estimates moves along each direction, in units that make it I.
    changes: np.ndarray

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """The step from the maximum, and a factor of its covariance.

        A variance that would be negative is held at 0, and is then no source of doubt.
        """
        errors, is_told = self._errors()
        step = errors[:, is_told] @ (errors[:, is_told].T @ self.score)
        moves = self.root @ self.directions @ self.root.T
        start, pending = self.root @ self.root.T, list(self.structure.slots_of)
        while held := self._negative(start + np.tensordot(step, moves, axes=1), pending):
            slopes = np.array([one @ moves @ other for one, other in held])
            excess = np.array([one @ start @ other for one, other in held]) + slopes @ step
            scale = np.linalg.norm(slopes @ errors, axis=1) + tolerances.LEAST_POSITIVE
            reach = slopes @ errors / scale[:, None]
            step = step - errors @ np.linalg.lstsq(reach, excess / scale, rcond=None)[0]
            errors = errors @ linalg.null_space(reach)
        # The directions are orthogonal, and lead back from the raised variances as well.
        shrunk = np.linalg.solve(self.root, self.estimate)
        raised = np.eye(len(shrunk)) - shrunk @ shrunk.T
        lengths = np.maximum((self.directions**2).sum(axis=(1, 2)), 1)
        return step + np.tensordot(self.directions, raised) / lengths, errors

    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """A factor of the inverse information, and which of its columns the data tell."""
        scale = 1 / np.sqrt(np.maximum(self.unrestricted.diagonal(), tolerances.NEARLY_NOTHING))
        values, vectors = np.linalg.eigh(self.unrestricted * scale * scale[:, None])
        kept = values > tolerances.LEAST_RESTRICTED
        whitening = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        shares, vectors = np.linalg.eigh(whitening.T @ self.information @ whitening)
        errors = whitening @ vectors / np.sqrt(np.maximum(shares, tolerances.LEAST_RESTRICTED))
        return errors, shares > tolerances.LEAST_RESTRICTED

    @staticmethod
    def _negative(covariance: np.ndarray, pending: list[slice]) -> list[tuple]:
        """Pairs of the negative axes of the first such term, which then leaves `pending`."""
        for slots in pending:
            values, vectors = np.linalg.eigh(covariance[slots, slots])
            if values[0] < 0:
                pending.remove(slots)
                axes = vectors[:, values < 0].T @ np.eye(len(covariance))[slots]
                return list(combinations_with_replacement(axes, 2))
        return []


def _scoring(maximum: MixedMaximum, integral: Integral) -> _Scoring:
    structure, slots, n_fixed = maximum.structure, _Slots(integral.mode), len(maximum.params)
    root = structure.root(integral.mode.joint.params)
    directions = _directions(structure, root)
    dispersion = _dispersion_positions(maximum)
    # The coefficients' share of the errors, with the variances and the dispersion held.
    held = maximum.factor[[*dispersion, *range(n_fixed, len(maximum.factor))]]
    own = maximum.factor[:n_fixed] - maximum.factor[:n_fixed] @ _projection(held)
    drift = own.T @ integral.mode_slopes[:n_fixed]

    size = len(directions)
    changes, spent = np.empty((size, len(drift), len(drift))), np.empty((size, size))
    for k, direction in enumerate(directions):
        moved = slots.times(direction, drift)
        changes[k] = moved @ drift.T
        spent[k] = _against(directions, slots, drift, moved - slots.factors.solve(moved))
    unrestricted = slots.information(directions)
    # Σ moves along E if Λ moves by Λ times the lower half of E.
    halves = np.tril(directions) - directions * np.eye(len(root)) / 2
    score = np.tensordot(root @ halves, structure.root(integral.gradient))

    if (further := _along_dispersion(maximum, integral, dispersion, own)) is not None:
        curvature, change, told_change, drift_change = further
        unrestricted = _bordered(unrestricted, np.tensordot(directions, told_change) / 2, curvature)
        crossed = _against(directions, slots, drift, drift_change)
        spent = _bordered(spent, crossed, (change**2).sum())
        changes, score = np.concatenate([changes, [change]]), np.append(score, 0.0)
        directions = np.concatenate([directions, [np.zeros_like(root)]])

    score += np.trace(changes, axis1=1, axis2=2) / 2
    information = unrestricted - spent + np.tensordot(changes, changes, axes=([1, 2], [1, 2])) / 2
    # The error of a variance grows as the variance does, together with its groups' own noise.
    of_variances = structure.root(maximum.factor)
    for term in structure.slots_of:
        growth = 2 * unrestricted @ np.trace(directions[:, term, term], axis1=1, axis2=2)
        growth /= np.abs(np.linalg.eigvalsh(slots.told[term, term])).sum()
        rows = of_variances[term, term].reshape(-1, len(drift))
        changes += growth[:, None, None] * _projection(rows)
    estimate = structure.root(maximum.point.params)
    return _Scoring(
        structure, root, estimate, directions, score, information, unrestricted, changes
    )


def _directions(structure: Structure, root: np.ndarray) -> np.ndarray:
    """One for each variance parameter, along the axes of Λ, so that a tiny one stays apart."""
    directions = []
    for slots in structure.slots_of:
        axes = np.linalg.svd(root[slots, slots])[2] @ np.eye(len(root))[slots]
        for one, other in combinations_with_replacement(axes, 2):
            both = np.outer(one, other) + np.outer(other, one)
            directions.append(both / np.linalg.norm(both))
    return np.array(directions)


def _against(
    directions: np.ndarray, slots: _Slots, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """The trace of one E other', for each direction."""
    products = np.zeros((slots.size, slots.size))
    for positions, term in zip(slots.positions, slots.structure.slots_of, strict=True):
        products[term, term] = np.tensordot(one[:, positions], other[:, positions], ([0, 1],) * 2)
    return np.tensordot(directions, products)


def _dispersion_positions(maximum: MixedMaximum) -> list[int]:
    """The parameters that say how rows vary. With random effects they count as coefficients."""
    if "dispersion" in maximum.structure.parts:
        return []
    return list(maximum.likelihood.layout.positions.get("dispersion", ()))


def _along_dispersion(
    maximum: MixedMaximum, integral: Integral, positions: list[int], own: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray] | None:
    """The dispersion is one more variance, whose derivatives come from differences.

    Returns the information in its intercept, and by how much the coefficients' information, M and
    the drift fall along it. None if it has no say.
    """
    likelihood, n_fixed = maximum.likelihood, len(own)
    if not positions or not likelihood.data.bases["dispersion"].has_intercept:
        return None
    curvature = maximum.point.information.border[positions[0], positions[0]]
    if not tolerances.WEAK < curvature < _KNOWN_DISPERSION * n_fixed:
        return None
    params = integral.mode.joint.params
    step = _DISPERSION_STEP * (np.arange(len(params)) == positions[0])
    below, above = (likelihood.integral(params + sign * step, exact=False) for sign in (-1, 1))
    if below is None or above is None:
        return None
    width = 2 * _DISPERSION_STEP
    change = own.T @ (above.hessian - below.hessian)[:n_fixed, :n_fixed] @ own / width
    told_change = (_Slots(below.mode).told - _Slots(above.mode).told) / width
    drift_change = own.T @ (below.mode_slopes - above.mode_slopes)[:n_fixed] / width
    return curvature, change, told_change, drift_change


def _projection(rows: np.ndarray) -> np.ndarray:
    """Onto the span of some rows."""
    basis = linalg.orth(rows.T, tolerances.COLLINEAR_EFFECTS) if rows.size else rows.T
    return basis @ basis.T


def _bordered(matrix: np.ndarray, border: np.ndarray, corner: float) -> np.ndarray:
    return np.block([[matrix, border[:, None]], [border, corner]])
