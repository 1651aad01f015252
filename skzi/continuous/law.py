"""What the laws with a density share: a mean part, and a part for how concentrated y is."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._regression.laws.contract import (
    TINY,
    Boundary,
    Derivatives,
    EqualValues,
    Law,
    Outcomes,
    Predictors,
    Runaway,
)
from .._regression.laws.special import MAX_LOG_DISPERSION, logistic

# The log of the largest concentration: a spread of about a millionth of the mean.
CEILING = float(np.log(1e12))
# Logs of shares and amounts are clipped here, near the end of the floating-point range.
MAX_LOG = 700.0


@dataclass(frozen=True)
class ContinuousLaw(Law):
    """A law of positive values with a concentration: a precision, a shape, or 1 / sigma².

    Where the mean part fits some values exactly, a density grows without bound. The concentration
    therefore levels off at a ceiling, so that such a fit converges and is reported as separation
    is. Below a millionth of the ceiling, that changes it by less than a millionth.
    """

    ceiling: float = CEILING

    # The log of the concentration is this multiple of the dispersion predictor.
    power: ClassVar[float] = 1.0
    # For messages: the parameter, and its value when y does not vary.
    limit: ClassVar[str]

    @property
    def parts(self) -> tuple[str, ...]:
        return ("mean", "dispersion")

    @property
    def is_discrete(self) -> bool:
        return False

    def link(self, y: Any) -> Any:
        """The mean predictor at which the law is centred on y."""
        return np.log(y)

    def terms(self, y: Outcomes, centre: Any, log_concentration: Any) -> tuple[Any, ...]:
        """The log density and its derivatives in c = `centre` and k: c, k, cc, ck and kk."""
        raise NotImplementedError

    def log_concentration(self, eta: Predictors) -> Any:
        free = np.maximum(self.power * eta["dispersion"], -MAX_LOG_DISPERSION)
        return np.minimum(free, self.ceiling) - np.log1p(np.exp(-np.abs(free - self.ceiling)))

    def concentration_slopes(self, eta: Predictors) -> tuple[Any, Any]:
        """The two derivatives of `log_concentration` in the dispersion predictor."""
        lost, kept = logistic(self.power * eta["dispersion"] - self.ceiling)
        return self.power * kept, -(self.power**2) * kept * lost

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        value, by_c, by_k, cc, ck, kk = self.terms(y, eta["mean"], self.log_concentration(eta))
        slope, bend = self.concentration_slopes(eta)
        second = {
            ("mean", "mean"): cc,
            ("mean", "dispersion"): ck * slope,
            ("dispersion", "dispersion"): kk * slope**2 + by_k * bend,
        }
        return Derivatives(value, {"mean": by_c, "dispersion": by_k * slope}, second)

    def kinds(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y), dtype=np.int8)

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray:
        return y.log

    def starting_dispersion(self, inverse_concentration: float) -> float:
        """The dispersion predictor for a rough estimate, kept clear of the ceiling."""
        log_concentration = -np.log(max(inverse_concentration, TINY))
        return min(log_concentration, self.ceiling - 3) / self.power

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        if y.min() < y.max():
            return None
        point = float(y[0])
        message = (
            f"The {self.described} of y are all {point:g}: {self.limit}, its boundary. The model "
            "predicts that very value, and its mean part has no standard errors."
        )
        limits = {"mean": float(self.link(point)), "dispersion": np.inf / self.power}
        return Boundary(EqualValues(point), limits, message)

    @property
    def described(self) -> str:
        """For messages: the values of y that this law is fitted to."""
        return "positive values"

    def runaways(self) -> list[Runaway]:
        message = (
            f"The mean part fits some or all {self.described} of y exactly, so {self.limit}, its "
            "boundary. The log-likelihood is then arbitrary, and errors and intervals are too "
            "narrow. Use fewer columns, or set alpha > 0."
        )
        return [Runaway("dispersion", int(np.sign(self.power)), message)]

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return y > 0
