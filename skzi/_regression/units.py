"""The linear map from the solver's standardised parameters to the ones that users see.

Those are, for each part in turn, its intercept and its terms; and then any cutpoints.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._runtime.saved import saved
from .layout import Layout
from .sample import Part


def user_slices(parts: Mapping[str, Part], n_cutpoints: int) -> dict[str, slice]:
    """Where each part, and the cutpoints, lie among the user's parameters."""
    sizes = {name: part.intercept + part.matrix.shape[1] for name, part in parts.items()}
    return slices_of(sizes | {"cutpoints": n_cutpoints})


def slices_of(sizes: Mapping[str, int]) -> dict[str, slice]:
    """Consecutive slices of these sizes."""
    slices, start = {}, 0
    for name, size in sizes.items():
        slices[name], start = slice(start, start + size), start + size
    return slices


@saved("units")
@dataclass(frozen=True)
class Units:
    """Each parameter is rescaled into its place; centring then shifts intercepts and cutpoints."""

    size: int  # of the user's vector
    places: np.ndarray  # by parameter, its position there
    factors: np.ndarray  # 0 for one that is not in use
    shifted: np.ndarray  # the positions that centring moves
    shift_of: np.ndarray  # for each, its row of `shifts`
    shifts: np.ndarray  # one row for each part, over the parameters

    @classmethod
    def of(cls, layout: Layout, parts: Mapping[str, Part]) -> "Units":
        """For a law that may lack some of the `parts` that were asked for."""
        slices = user_slices(parts, layout.law.n_cutpoints)
        cutpoints = np.arange(slices["cutpoints"].start, slices["cutpoints"].stop)
        places, factors = np.zeros(layout.size, dtype=np.intp), np.ones(layout.size)
        shifts = np.zeros((len(layout.law.parts), layout.size))
        shifted: list[int] = []
        shift_of: list[int] = []
        for row, name in enumerate(layout.law.parts):
            basis, positions = layout.data.bases[name], layout.positions[name]
            columns = basis.columns
            places[positions] = slices[name].start + columns - (not parts[name].intercept)
            factors[positions] = basis.in_use / basis.scale[columns]
            shifts[row, positions] = -basis.centre[columns] * factors[positions]
            if parts[name].intercept:
                shifted.append(slices[name].start)
            elif name == "mean":
                shifts[row] *= -1  # a cutpoint is minus an intercept
                shifted += cutpoints.tolist()
            shift_of += [row] * (len(shifted) - len(shift_of))
        if cutpoints.size:
            places[layout.positions["cutpoints"]] = cutpoints
        moved = np.array([shifted, shift_of], dtype=np.intp)
        return cls(slices["cutpoints"].stop, places, factors, moved[0], moved[1], shifts)

    def to_user(self, values: np.ndarray) -> np.ndarray:
        """Map parameters, along the first axis; those that were dropped come out as 0."""
        out = np.zeros((self.size, *values.shape[1:]))
        out[self.places] = (values.T * self.factors).T
        out[self.shifted] += (self.shifts @ values)[self.shift_of]
        return out

    def from_user(self, gradients: np.ndarray) -> np.ndarray:
        """Turn gradients in the user's parameters, one in each row, into columns in ours."""
        out = gradients[:, self.places] * self.factors
        for row, shift in enumerate(self.shifts):
            total = gradients[:, self.shifted[self.shift_of == row]].sum(axis=1)
            out += np.outer(total, shift)
        return out.T

    def rescale_variances(self, variances: np.ndarray) -> np.ndarray:
        """Map the variances of parameters that are not centred."""
        out = np.zeros(self.size)
        out[self.places] = variances * self.factors**2
        return out
