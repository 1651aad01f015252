"""Two-sided intervals."""

from scipy import special

from .._runtime.params import check_real


def tails(coverage: float) -> list[float]:
    """The probabilities at the ends of an equal-tailed interval."""
    check_real("coverage", coverage, 0, 1, "neither")
    return [(1 - coverage) / 2, (1 + coverage) / 2]


def critical_value(coverage: float) -> float:
    """The normal quantile of a two-sided interval."""
    return float(special.ndtri(tails(coverage)[1]))
