"""The local measures. Given a cell's margins, each is zero at independence and rises with count."""

from typing import NamedTuple

import numpy as np

MEASURES = ("d", "z", "z_frechet", "pmi", "npmi", "npmi_bouma", "chisq")
NORMALISED = ("z", "z_frechet", "npmi", "npmi_bouma")

# Relative rounding in a product of margins; a smaller departure from it is independence.
_ROUNDING = 1e-13


class Margins(NamedTuple):
    """What the margins say about each cell. Probabilities are within the cell's stratum."""

    size: np.ndarray  # of the stratum
    expected: np.ndarray  # probability under mutual independence
    highest: np.ndarray  # Frechet bounds on the probability
    lowest: np.ndarray


def local_values(measure: str, observed: np.ndarray, margins: Margins) -> np.ndarray:
    """The measure, for observed probabilities that broadcast against the margins."""
    size, expected, highest, lowest = margins
    d = observed - expected
    with np.errstate(divide="ignore", invalid="ignore"):
        if measure == "d":
            value = d
        elif measure == "chisq":
            value = d * np.sqrt(size / expected)
        elif measure in ("z", "z_frechet"):
            below = expected if measure == "z" else expected - lowest
            value = d / np.where(d > 0, highest - expected, below)
        else:
            value = np.log2(observed / expected)
            if measure != "pmi":
                bound = -np.log2(observed)
                if measure == "npmi":
                    bound = np.where(d > 0, np.log2(highest / expected), bound)
                value = np.where(observed > 0, value / bound, -1.0)
    # Bouma's form truly exceeds 1 beyond two variables; the others only by rounding.
    if measure in NORMALISED and measure != "npmi_bouma":
        value = np.clip(value, -1.0, 1.0)
    return np.where(np.abs(d) <= _ROUNDING * expected, 0.0, value)


def global_value(measure: str, counts: np.ndarray, margins: Margins, total: float) -> np.ndarray:
    """The share of the global value from the cells along the last axis.

    Empty cells add nothing, so a sum over the occupied cells is complete. For "chisq" that
    rests on sum (n - m)^2 / m = sum n (n - m) / m, as counts n and means m have equal totals.
    """
    observed = counts / margins.size
    if measure == "chisq":
        return (counts * (observed / margins.expected - 1)).sum(axis=-1)
    local = np.where(counts > 0, local_values(measure, observed, margins), 0.0)
    return (counts * local).sum(axis=-1) / total


def rounding_scale(measure: str, margins: Margins) -> np.ndarray | float:
    """The size that a local value's rounding error is relative to, for recognising ties."""
    if measure == "chisq":
        return np.sqrt(margins.size * margins.expected)
    return margins.expected if measure == "d" else 1.0
