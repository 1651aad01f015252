"""The binomial law, with a logit link. The number of trials is known, as eta["trials"]."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._regression.laws.contract import Boundary, Derivatives, Law, Outcomes, Predictors, only_zeros
from .._regression.laws.special import clipped, log_gamma_rest, logistic, logistic_and_logs
from .._runtime.saved import saved


@saved("binomial")
@dataclass(frozen=True)
class Binomial(Law):
    """Successes in independent trials."""

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        trials = eta["trials"]
        chance, rest, log_chance, log_rest = logistic_and_logs(eta["mean"])
        value = binomial_log_mass(y, trials, log_chance, log_rest)
        slope = y.values * rest - (trials - y.values) * chance
        return Derivatives(value, {"mean": slope}, {("mean", "mean"): -trials * chance * rest})

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray:
        return np.log((y.values + 0.5) / (known["trials"] - y.values + 0.5))

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        trials, (chance, rest) = eta["trials"], logistic(eta["mean"])
        half = weights.mean() / 2
        observed = (weights @ y + half) / (weights @ (trials - y) + half)
        expected = (weights @ (trials * chance) + half) / (weights @ (trials * rest) + half)
        return {"mean": np.log(observed / expected)}

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        return None if y.any() else only_zeros({})

    def mean(self, eta: Predictors) -> np.ndarray:
        return eta["trials"] * special.expit(eta["mean"])

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        return {"mean": self.mean(eta) * special.expit(-eta["mean"])}

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        return 0.0, eta["trials"]

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return (y >= 0) & (y <= eta["trials"]) & (y == np.floor(y))

    def variance(self, eta: Predictors) -> np.ndarray:
        return self.mean(eta) * special.expit(-eta["mean"])

    def log_steps(self, counts: np.ndarray, eta: Predictors) -> np.ndarray:
        left = np.maximum(eta["trials"] - counts, 0)
        with np.errstate(divide="ignore"):
            return clipped(eta["mean"]) + np.log(left / (counts + 1))

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        trials, most = eta["trials"], np.floor(np.maximum(y, 0))
        below = special.betainc(np.maximum(trials - most, 1), most + 1, special.expit(-eta["mean"]))
        return np.where(y < 0, 0.0, np.where(y >= trials, 1.0, below))

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        return draw_binomial(rng, eta["trials"], special.expit(eta["mean"]), n_rows)


def draw_binomial(rng: np.random.Generator, trials: Any, chance: Any, n_rows: int) -> np.ndarray:
    """Successes as floats."""
    return rng.binomial(np.asarray(trials, dtype=np.int64), chance, n_rows).astype(float)


def binomial_log_mass(y: Outcomes, trials: Any, log_chance: Any, log_rest: Any) -> np.ndarray:
    """The log-probability of rows of one kind, as a deviance, which many trials do not spoil."""
    if y.first == 0:
        return trials * log_rest
    failures = trials - y.values
    peak, log_share, log_other = y.cached("binomial peak", lambda: _peak(y.values, failures))
    up, down = log_chance - log_share, log_rest - log_other
    # Zero but for rounding errors, which are those of the two terms that it is taken from.
    nothing = (y.values * np.expm1(up) + failures * np.expm1(down)) * (failures > 0)
    return peak + (y.values * up + failures * down - nothing)


def _peak(successes: np.ndarray, failures: np.ndarray) -> tuple[np.ndarray, ...]:
    """The largest log-probability that any chance gives, and the logs of that chance and rest."""
    trials, others = successes + failures, np.maximum(failures, 1)
    rests = log_gamma_rest(trials)[0] - log_gamma_rest(successes)[0] - log_gamma_rest(others)[0]
    log_other = np.log(others / trials)
    peak = np.where(failures > 0, rests - log_other - np.log(successes), 0.0)
    return peak, np.log(successes / trials), log_other
