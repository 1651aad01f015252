"""The user's parameters and their covariance, in forms that never need the square of their number.

Those parameters are, for each part in turn, its intercept and its terms; and then the constants.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._runtime.saved import saved
from ..laws.contract import Constants
from ..solve.bordered import Bordered, Inverse
from ..solve.likelihood import Layout, slices_of
from ..training.problem import Part

# Numbers in one temporary array.
CHUNK = 2**20


def user_slices(parts: Mapping[str, Part], constants: Constants) -> dict[str, slice]:
    """Where each part, and the constants, lie among the user's parameters."""
    sizes = {name: part.intercept + part.matrix.shape[1] for name, part in parts.items()}
    return slices_of(sizes | {"constants": constants.size})


@saved("units")
@dataclass(frozen=True)
class Units:
    """The linear map from the solver's standardised parameters to the user's.

    Each is rescaled into its place. Centring then shifts the intercepts, or what replaces one.
    """

    size: int  # of the user's vector
    places: np.ndarray  # by parameter, its position there
    factors: np.ndarray  # 0 for one that is not in use
    shifted: np.ndarray  # the positions that centring moves
    shift_of: np.ndarray  # for each, its row of `shifts`
    shifts: np.ndarray  # one row for each part, over the parameters

    @classmethod
    def of(cls, layout: Layout, parts: Mapping[str, Part]) -> "Units":
        """For a law that may lack some of the `parts` that were asked for."""
        slices = user_slices(parts, layout.constants)
        size = slices["constants"].stop
        constants = list(range(slices["constants"].start, size))
        places, factors = np.zeros(layout.size, dtype=np.intp), np.ones(layout.size)
        shifts = np.zeros((len(layout.parts), layout.size))
        shifted: list[int] = []
        shift_of: list[int] = []
        for row, name in enumerate(layout.parts):
            basis, positions = layout.data.bases[name], layout.positions[name]
            columns = basis.columns
            places[positions] = slices[name].start + columns - (not parts[name].intercept)
            factors[positions] = basis.in_use / basis.scale[columns]
            shifts[row, positions] = -basis.centre[columns] * factors[positions]
            if parts[name].intercept:
                shifted.append(slices[name].start)
            elif name == "mean" and layout.constants.replace_intercept:
                shifts[row] *= -1  # each stands for minus an intercept
                shifted += constants
            shift_of += [row] * (len(shifted) - len(shift_of))
        if constants:
            places[layout.positions["constants"]] = constants
        moved = np.array([shifted, shift_of], dtype=np.intp)
        return cls(size, places, factors, moved[0], moved[1], shifts)

    def to_user(self, values: np.ndarray) -> np.ndarray:
        """Map parameters, along the first axis; those that were dropped come out as 0."""
        out = np.zeros((self.size, *values.shape[1:]))
        out[self.places] = (values.T * self.factors).T
        out[self.shifted] += (self.shifts @ values)[self.shift_of]
        return out

    def from_user(self, gradients: np.ndarray) -> np.ndarray:
        """Turn gradients in the user's parameters, one in each row, into columns in ours."""
        out = gradients.take(self.places, axis=1)
        out *= self.factors
        for row, shift in enumerate(self.shifts):
            total = gradients[:, self.shifted[self.shift_of == row]].sum(axis=1)
            centred = np.flatnonzero(shift)  # the dummies of a large factor are not
            out[:, centred] += np.outer(total, shift[centred])
        return out.T

    def rescale_variances(self, variances: np.ndarray) -> np.ndarray:
        """Map the variances of parameters that are not centred."""
        out = np.zeros(self.size)
        out[self.places] = variances * self.factors**2
        return out


class Covariance(Protocol):
    """`gradients` holds, in each row, the derivatives of one quantity in the parameters."""

    def between(self, gradients: np.ndarray) -> np.ndarray:
        """The covariance matrix of the quantities."""

    def errors(self, gradients: np.ndarray) -> np.ndarray:
        """The standard error of each quantity."""

    def parameter_errors(self) -> np.ndarray:
        """The standard error of each parameter."""


@saved("factor_covariance")
@dataclass(frozen=True)
class FactorCovariance:
    """factor factor'.

    A variance is then a sum of squares, which neither uncentred columns nor separation can
    cancel away.
    """

    factor: np.ndarray

    def between(self, gradients: np.ndarray) -> np.ndarray:
        spread = gradients @ self.factor
        return spread @ spread.T

    def errors(self, gradients: np.ndarray) -> np.ndarray:
        return _lengths(gradients @ self.factor)

    def parameter_errors(self) -> np.ndarray:
        return _lengths(self.factor)


@saved("bordered_covariance")
@dataclass(frozen=True)
class BorderedCovariance:
    """inverse meat inverse, or without a meat the inverse; plus the flat directions."""

    units: Units
    inverse: Inverse
    flat: Inverse
    meat: Bordered | None = None

    def _halves(self, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradients in standardised units, and the covariance times them."""
        vectors = self.units.from_user(gradients)
        product = self.inverse.dot(vectors)
        if self.meat is not None:
            product = self.inverse.dot(self.meat.dot(product))
        return vectors, product + self.flat.dot(vectors)

    def between(self, gradients: np.ndarray) -> np.ndarray:
        vectors, product = self._halves(gradients)
        return vectors.T @ product

    def errors(self, gradients: np.ndarray) -> np.ndarray:
        vectors, product = self._halves(gradients)
        return np.sqrt(np.abs(np.einsum("ij,ij->j", vectors, product)))

    def parameter_errors(self) -> np.ndarray:
        units = self.units
        if self.meat is None:
            factor = units.to_user(np.hstack([self.inverse.factor, self.flat.factor]))
            cheap = self.inverse.cheap_diagonal() + self.flat.cheap_diagonal()
            return np.hypot(_lengths(factor), np.sqrt(np.abs(units.rescale_variances(cheap))))
        step = max(CHUNK // units.size, 1)
        starts = range(0, units.size, step)
        chunks = (np.eye(min(step, units.size - k), units.size, k) for k in starts)
        return np.concatenate([self.errors(chunk) for chunk in chunks])


def sandwich(units: Units, inverse: Inverse, flat: Inverse, meat: Bordered | None) -> Covariance:
    """inverse meat inverse in the user's units, or without a meat the inverse itself."""
    if inverse.cheap is not None:
        return BorderedCovariance(units, inverse, flat, meat)
    factor = inverse.factor
    if meat is not None:
        factor = factor @ _square_root(factor.T @ meat.dot(factor))
    return from_factor(units, factor, flat)


def from_factor(units: Units, factor: np.ndarray, flat: Inverse) -> Covariance:
    """factor factor' in the user's units, for a standardised factor with any number of columns."""
    if factor.shape[1] > factor.shape[0]:
        factor = np.transpose(np.linalg.qr(factor.T, mode="r"))
    if flat.cheap is not None:
        return BorderedCovariance(units, Inverse(factor), flat)
    return FactorCovariance(units.to_user(np.hstack([factor, flat.factor])))


def _square_root(matrix: np.ndarray) -> np.ndarray:
    """A factor of a positive semi-definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def _lengths(rows: np.ndarray) -> np.ndarray:
    """The length of each row, without overflow in the squares."""
    peak = np.abs(rows).max(axis=1, initial=0.0, keepdims=True)
    return peak[:, 0] * np.linalg.norm(rows / np.where(peak > 0, peak, 1), axis=1)
