"""The options that the selector and the function share, checked."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._resampling.pvalues import ALTERNATIVES, CORRECTIONS
from .._runtime.params import check_bool, check_int, check_option, check_real

SCHEMES = ("auto", "within", "sources", "blocks", "free")

# Under "auto", enumerating is worth up to this many statistics, and always the usual 9,999 draws.
_ENUMERATED_CELLS = 10**6
_USUAL_DRAWS = 9999


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `BlockPermutationSelector` that decide the tests."""

    block: Any = None
    source: Any = None
    scheme: str = "auto"
    directed: bool | str = "auto"
    categorical_features: Any = "from_dtype"
    given: Any = None
    partial: bool = False
    keep: Any = None
    discrete_statistic: str = "mean"
    alternative: str = "two-sided"
    n_permutations: int | str = _USUAL_DRAWS
    max_permutations: int = 1_000_000
    alpha: float = 0.05
    correction: str | None = None
    pairwise: bool = False
    keep_null: bool = False
    n_jobs: int | None = None
    random_state: Any = None
    verbose: bool = False

    def __post_init__(self) -> None:
        check_option("scheme", self.scheme, SCHEMES)
        if not isinstance(self.directed, bool | np.bool_) and not _is_auto(self.directed):
            raise ValueError(f"directed must be 'auto', True or False; got {self.directed!r}.")
        check_option("discrete_statistic", self.discrete_statistic, ("mean", "rank"))
        check_option("alternative", self.alternative, ALTERNATIVES)
        check_option("correction", self.correction, CORRECTIONS)
        count = self.n_permutations
        is_count = isinstance(count, Integral) and not isinstance(count, bool) and int(count) >= 1
        if not (is_count or self.sequential):
            raise ValueError(
                f"n_permutations must be an integer of at least 1, or 'auto'; got {count!r}."
            )
        check_int("max_permutations", self.max_permutations, 1)
        check_real("alpha", self.alpha, 0, 1, closed="right")
        for name in ("partial", "pairwise", "keep_null"):
            check_bool(name, getattr(self, name))
        if self.sequential and self.correction == "maxt":
            raise ValueError(
                "correction='maxt' needs every factor in every draw, but n_permutations='auto' "
                "stops each factor at its own time. Give n_permutations a number, or use "
                "correction='holm' or 'bh'."
            )

    @property
    def sequential(self) -> bool:
        """Whether each test stops once its p-value is known well enough."""
        return _is_auto(self.n_permutations)

    @property
    def budget(self) -> int:
        """The most draws that one test gets."""
        return int(self.max_permutations if self.sequential else self.n_permutations)

    def enumeration_limit(self, n_factors: int) -> int:
        """The most arrangements that are enumerated rather than drawn."""
        if not self.sequential:
            return self.budget
        return min(self.budget, max(_ENUMERATED_CELLS // n_factors, _USUAL_DRAWS))


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"
