"""Covariances of the user's parameters, in forms that never need their square."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._runtime.saved import saved
from .bordered import Bordered, Inverse
from .units import Units

# Numbers in one temporary array.
CHUNK = 2**20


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
        factor = factor @ square_root(factor.T @ meat.dot(factor))
    return from_factor(units, factor, flat)


def from_factor(units: Units, factor: np.ndarray, flat: Inverse) -> Covariance:
    """factor factor' in the user's units, for a standardised factor with any number of columns."""
    if factor.shape[1] > factor.shape[0]:
        factor = np.transpose(np.linalg.qr(factor.T, mode="r"))
    if flat.cheap is not None:
        return BorderedCovariance(units, Inverse(factor), flat)
    return FactorCovariance(units.to_user(np.hstack([factor, flat.factor])))


def square_root(matrix: np.ndarray) -> np.ndarray:
    """A factor of a positive semi-definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def _lengths(rows: np.ndarray) -> np.ndarray:
    """The length of each row, without overflow in the squares."""
    peak = np.abs(rows).max(axis=1, initial=0.0, keepdims=True)
    return peak[:, 0] * np.linalg.norm(rows / np.where(peak > 0, peak, 1), axis=1)
