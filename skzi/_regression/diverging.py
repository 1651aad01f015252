"""From flat directions to the parameters that users see."""

import numpy as np

from .bordered import Inverse
from .sample import Sample
from .search import Fit
from .units import Units, user_slices


def find_diverging(fit: Fit, sample: Sample, units: Units, flat: Inverse) -> np.ndarray:
    """The user's parameters that some flat direction moves."""
    scale = np.ones(units.size)
    for name, where in user_slices(sample.rows.parts, 0).items():
        if name in fit.law.parts:
            skipped = not sample.rows.parts[name].intercept
            scale[where] = fit.likelihood.data.bases[name].scale[int(skipped) :]
    moves = np.abs(units.to_user(flat.factor)) * scale[:, None]
    diverging = (moves > 1e-3 * np.abs(flat.factor).max(axis=0, initial=0)).any(axis=1)
    # A level's flat direction has a variance of 1e5 or more; rounding leaves others far less.
    variances = flat.cheap_diagonal() * fit.likelihood.data.unit
    return diverging | (units.rescale_variances(variances > 1e3) > 0)
