"""The Tweedie law with a power between 1 and 2, and its regressor.

y is the sum of a Poisson number of gamma amounts, so one mean drives both the zeros and the rest.
Its density is a series over that number (Dunn and Smyth, 2005). Here the series is taken at a mean
equal to y and the deviance is added, so that no large terms cancel and steps in the mean need no
new series.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from .._regression.estimator import LikelihoodRegressor
from .._regression.fitted.fit import Fit
from .._regression.laws.contract import (
    TINY,
    Boundary,
    Constants,
    Derivatives,
    Law,
    Outcomes,
    Predictors,
    Runaway,
    at_rows,
    only_zeros,
)
from .._regression.laws.special import clipped, log_gamma_rest
from .._regression.predictive import public_regressor
from .._regression.training.choices import PartNames, dispersion_names
from .._runtime.params import check_real
from .._runtime.saved import saved

# The law's constant is logit(power - 1). Beyond these limits it changes nothing: near a power of 1
# the density is a comb of spikes, and near 2 the law is gamma.
POWER = "logit"
_LEAST_LOGIT, _LARGEST_LOGIT = -6.0, 12.0
# Where the mean fits y exactly the density has no bound, so mean² / variance stops here.
_LARGEST_LOG_PRECISION = float(np.log(1e9))
# Terms of a series that lie this far below the largest, in logs, are left out.
_DEPTH = 30.0
# Quantiles: the least upper tail that the series resolves, and the error that is left in log(y).
_LEAST_TAIL, _QUANTILE_ERROR = 1e-12, 1e-11
# Keeps the first dispersion above zero if the mean fits y exactly.
_LEAST_SQUARE = 1e-4
# Below this power the likelihood has a peak wherever the spikes of the density meet the values of
# y. The start is then the best of these shifts of the log dispersion, on about this many rows.
_SPIKY_POWER, _SHIFTS, _SCANNED_ROWS = 1.1, np.linspace(-1.5, 1.5, 301), 1000
# Terms that are worked on at once.
_CHUNK = 2**15


class _Power(NamedTuple):
    """The numbers that follow from a power p."""

    low: float  # p - 1
    high: float  # 2 - p
    shape: float  # of one gamma amount: high / low


@saved("tweedie")
@dataclass(frozen=True)
class Tweedie(Law):
    """Amounts with variance dispersion * mean**power. A power of None is estimated."""

    power: float | None = None

    @property
    def parts(self) -> tuple[str, ...]:
        return ("mean", "dispersion")

    @property
    def constants(self) -> Constants:
        return Constants("power", (POWER,) if self.power is None else ())

    @property
    def is_discrete(self) -> bool:
        return False

    def includes(self, other: Law) -> bool:
        return isinstance(other, Tweedie) and self.power in (None, other.power)

    def power_at(self, eta: Predictors) -> _Power:
        if self.power is not None:
            return _Power(self.power - 1, 2 - self.power, (2 - self.power) / (self.power - 1))
        logit = min(max(eta[POWER], _LEAST_LOGIT), _LARGEST_LOGIT)
        return _Power(special.expit(logit), special.expit(-logit), np.exp(-logit))

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        rows = (_at_zero if y.first == 0 else _above_zero)(y, eta, self.power_at(eta))
        if self.power is None and _LEAST_LOGIT < eta[POWER] < _LARGEST_LOGIT:
            return rows
        first = {name: values for name, values in rows.first.items() if name != POWER}
        second = {pair: values for pair, values in rows.second.items() if POWER not in pair}
        return Derivatives(rows.value, first, second)

    def for_bands(self, varying: Collection[str]) -> Law:
        return _ExpectedCurvature(self.power)

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray | None:
        # The least amounts would decide the slopes.
        return None if y.first == 0 else np.log(y.values + np.median(y.values) / 2)

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        shift = np.log(weights @ y / (weights @ self.mean(eta)))
        mean, power = self.mean({"mean": eta["mean"] + shift}), self.power or 1.5
        squares = ((y / mean - 1) ** 2 + _LEAST_SQUARE) * mean ** (2 - power)
        dispersion = np.log(np.average(squares, weights=weights))  # Pearson's estimate
        if power < _SPIKY_POWER:
            few = slice(None, None, len(y) // _SCANNED_ROWS + 1)
            tries = [{"mean": np.log(mean[few]), "dispersion": dispersion + s} for s in _SHIFTS]
            logliks = [weights[few] @ self.log_density(y[few], each) for each in tries]
            dispersion += _SHIFTS[np.argmax(logliks)]
        return {"mean": shift, "dispersion": dispersion}

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        return None if y.any() else only_zeros({"dispersion": np.inf})

    def runaways(self) -> list[Runaway]:
        to_one = (
            "The power runs to its boundary, 1, as when y holds counts or rounded amounts, or its "
            "variance does not grow with its mean. The log-likelihood is then arbitrary. Fix the "
            "power, as at 1.2, or use another model."
        )
        to_two = (
            "The power runs to its boundary, 2, which is the gamma law: y has no zeros, or too "
            "few. The power has no standard error; the other estimates and the predictions hold."
        )
        exact = (
            "The mean part fits y exactly, so the dispersion runs to its boundary, 0. The "
            "log-likelihood is then arbitrary, and errors and intervals are too narrow. Use fewer "
            "columns, or set alpha > 0."
        )
        return [
            Runaway(POWER, -1, to_one),
            Runaway(POWER, 1, to_two),
            Runaway("dispersion", -1, exact),
        ]

    def mean(self, eta: Predictors) -> np.ndarray:
        return np.exp(clipped(eta["mean"]))

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        return {"mean": self.mean(eta)}

    def _compound(self, eta: Predictors, n_rows: int) -> tuple[np.ndarray, float, np.ndarray]:
        """The Poisson rate, and the shape and the scale of one amount."""
        power = self.power_at(eta)
        log_precision = clipped(power.high * clipped(eta["mean"]) - eta["dispersion"])
        rate = np.exp(np.minimum(log_precision, _LARGEST_LOG_PRECISION)) / power.high
        rate = np.broadcast_to(rate, n_rows)
        return rate, power.shape, self.mean(eta) / (rate * power.shape)

    def variance(self, eta: Predictors) -> np.ndarray:
        return np.exp(eta["dispersion"]) * self.mean(eta) ** (1 + self.power_at(eta).low)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        rate, shape, scale = self._compound(eta, len(y))
        out, positive = np.exp(-rate) * (y >= 0), np.flatnonzero(y > 0)
        for some, numbers, step in _windows(rate[positive], _DEPTH, shape):
            rows = positive[some]
            chances = np.exp(
                _log_poisson_ratio(numbers, rate[rows]) + _by_number(numbers, shape)[0]
            )
            with np.errstate(over="ignore"):
                below = special.gammainc(numbers * shape, y[rows] / scale[rows])
            out[rows] += step * (chances * below).sum(axis=0)
        return np.minimum(out, 1.0)

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        """By Newton's method in log(y), with bisection where a step leaves what is known."""
        q, out = np.minimum(q, 1 - _LEAST_TAIL), np.zeros(len(q))
        rows = np.flatnonzero(q > self.cdf(out, eta))
        out[rows] = np.broadcast_to(self.mean(eta), len(q))[rows]
        low, high = np.full(len(q), np.log(TINY)), np.full(len(q), -np.log(TINY))
        while rows.size:
            y, there = out[rows], at_rows(eta, rows)
            log_y, excess = np.log(y), self.cdf(y, there) - q[rows]
            low[rows[excess < 0]], high[rows[excess >= 0]] = log_y[excess < 0], log_y[excess >= 0]
            slope = np.exp(self.log_density(y, there) + log_y)
            moved = log_y - excess / np.maximum(slope, np.abs(excess) / 4 + TINY)
            is_found = np.minimum(np.abs(moved - log_y), (high - low)[rows]) < _QUANTILE_ERROR
            is_inside = is_found | ((low[rows] < moved) & (moved < high[rows]))
            out[rows] = np.exp(np.where(is_inside, moved, (low[rows] + high[rows]) / 2))
            rows = rows[~is_found & np.isfinite(moved)]
        return out

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        rate, shape, scale = self._compound(eta, n_rows)
        numbers = rng.poisson(rate)
        return np.maximum(rng.standard_gamma(numbers * shape) * scale, TINY) * (numbers > 0)


@dataclass(frozen=True)
class _ExpectedCurvature(Tweedie):
    """Fisher's information for the mean, which is orthogonal to the rest. mgcv's bands use it."""

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        observed = super().derivatives(y, eta)
        second = {pair: values for pair, values in observed.second.items() if "mean" not in pair}
        second["mean", "mean"] = _at_zero(y, eta, self.power_at(eta)).first["mean"]
        return observed._replace(second=second)


def _log_rate(log_mean: Any, log_dispersion: Any, power: _Power, ceiling: float) -> tuple[Any, ...]:
    """The log of the Poisson rate, and its derivatives: in the dispersion, and twice in POWER."""
    log_precision = clipped(power.high * log_mean - log_dispersion)
    is_free, both = log_precision < ceiling, power.low * power.high
    value = np.minimum(log_precision, ceiling) - np.log(power.high)
    moved = both * log_mean * is_free
    return value, -1.0 * is_free, power.low - moved, both - moved * (power.high - power.low)


def _at_zero(y: Outcomes, eta: Predictors, power: _Power) -> Derivatives:
    """The log-likelihood is minus the rate."""
    log_rate, _, by_power, bend = _log_rate(clipped(eta["mean"]), eta["dispersion"], power, np.inf)
    value = -np.exp(log_rate)
    first = {"mean": value * power.high, "dispersion": -value, POWER: value * by_power}
    second = {
        ("mean", "mean"): first["mean"] * power.high,
        ("mean", "dispersion"): -first["mean"],
        ("dispersion", "dispersion"): value,
        ("mean", POWER): first["mean"] * (by_power - power.low),
        ("dispersion", POWER): -first[POWER],
        (POWER, POWER): value * (by_power**2 + bend),
    }
    return Derivatives(value, first, second)


def _above_zero(y: Outcomes, eta: Predictors, power: _Power) -> Derivatives:
    """The series less the deviance. Both depend on the rate that a mean equal to y would have."""
    low, high, shape = power
    log_rate, by_dispersion, by_power, bend = _log_rate(
        y.log, eta["dispersion"], power, _LARGEST_LOG_PRECISION
    )
    rate = np.exp(log_rate)
    series = y.cached("series", lambda: _series(rate, shape), depends_on=(rate.tobytes(), shape))

    gap = clipped(eta["mean"] - y.log)
    rise, fall = np.expm1(high * gap), np.expm1(-low * gap)
    deviance = rate * (rise + shape * fall)
    by_mean = rate * high * (fall - rise)
    shift, total = low * high * gap, rate * (1 + shape) + deviance
    deviance_power = -shift * total - rate * shape * fall
    deviance_bend = total * shift * (shift - high + low) + rate * shape * (
        2 * shift * (fall + 1) + fall
    )

    # In the log rate and the power, each with the other held.
    of_rate, of_power = series[1] - deviance, series[2] - deviance_power
    rate_rate, rate_power = series[3] - deviance, series[4] - deviance_power
    power_power = series[5] - deviance_bend
    first = {
        "mean": by_mean,
        "dispersion": of_rate * by_dispersion,
        POWER: of_power + of_rate * by_power,
    }
    second = {
        ("mean", "mean"): -rate * high * (high * (rise + 1) + low * (fall + 1)),
        ("mean", "dispersion"): by_mean * by_dispersion,
        ("dispersion", "dispersion"): rate_rate * by_dispersion**2,
        ("mean", POWER): by_mean * (by_power - low - shift),
        ("dispersion", POWER): (rate_power + rate_rate * by_power) * by_dispersion,
        (POWER, POWER): power_power
        + (2 * rate_power + rate_rate * by_power) * by_power
        + of_rate * bend,
    }
    return Derivatives(series[0] - deviance - y.log, first, second)


def _series(rate: np.ndarray, shape: float) -> np.ndarray:
    """log(y f(y)) at a mean of y, and its derivatives in r = log(rate) and p = POWER.

    They come in the order r, p, rr, rp, pp, and are moments of the terms' own derivatives.
    """
    out = np.empty((6, len(rate)))
    for rows, numbers, step in _windows(rate, _DEPTH / (1 + shape), shape):
        closeness = _log_poisson_ratio(numbers, rate[rows])
        of_poisson, of_gamma, gamma_slope, gamma_bend = _by_number(numbers, shape)
        logs = (1 + shape) * closeness + (of_poisson - of_gamma)
        peak = logs.max(axis=0)
        shares = np.exp(logs - peak)
        total = shares.sum(axis=0)
        shares /= total
        excess, slopes = numbers - rate[rows], gamma_slope - shape * closeness
        mean_excess, mean_slope = _sums(shares, excess), _sums(shares, slopes)
        excess -= mean_excess
        slopes -= mean_slope
        out[:, rows] = (
            peak + np.log(total * step),
            (1 + shape) * mean_excess,
            mean_slope,
            (1 + shape) * ((1 + shape) * _sums(shares * excess, excess) - rate[rows]),
            (1 + shape) * _sums(shares * excess, slopes) - shape * mean_excess,
            _sums(shares, slopes**2 - gamma_bend) - mean_slope,
        )
    return out


def _sums(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("ki,ki->i", one, other)


def _windows(rate: np.ndarray, depth: float, shape: float) -> Iterator[tuple[np.ndarray, ...]]:
    """Some rows; by term and row, the numbers of amounts that matter; and the step between them.

    Outside the window `_log_poisson_ratio` is below -depth, by Bernstein's inequality. A peak that
    is many terms wide is as well summed from every few of them.
    """
    first = np.floor(rate - np.sqrt(2 * rate * depth))
    last = rate + depth / 3 + np.sqrt(depth**2 / 9 + 2 * rate * depth) + 1
    step = np.where(first < 1, 1, np.maximum(np.sqrt(rate / (1 + shape)) // 1.3, 1))
    first = np.maximum(first, 1)
    lengths = 8 * np.nan_to_num((last - first) / step // 8 + 1, nan=1).astype(np.intp)
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        for rows in np.array_split(alike, len(alike) * length // _CHUNK + 1):
            yield rows, first[rows] + step[rows] * np.arange(length)[:, None], step[rows]


def _log_poisson_ratio(numbers: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The log of each number's Poisson probability at `rate`, over that at a rate equal to it."""
    gap = rate - numbers
    # Each form keeps its digits where the other does not.
    log_ratio = np.log1p(gap / numbers) if rate.min() > 1 else np.log(rate / numbers)
    return numbers * log_ratio - gap


def _by_number(numbers: np.ndarray, shape: float) -> Any:
    """A number's log Poisson probability at its own rate, and `log_gamma_rest` of its amounts."""
    if not (largest := numbers.max()) < numbers.size:
        return -log_gamma_rest(numbers)[0] - np.log(numbers), *log_gamma_rest(numbers * shape)
    table = np.array(_by_number(np.arange(1.0, largest + 1), shape))
    return table.take(numbers.astype(np.intp) - 1, axis=1)


@public_regressor
@dataclass(kw_only=True, eq=False, repr=False)
class TweedieRegressor(LikelihoodRegressor):
    """Tweedie regression for amounts with exact zeros, such as biomass, rainfall and claims.

    The log of the mean is linear, and the variance is ``dispersion_ * mean**power_``. A low mean
    gives both more zeros and smaller amounts; `TwoPartRegressor` lets the two move apart.

    Unlike scikit-learn's class of this name, it estimates the power and the dispersion, has no
    penalty by default, and gives standard errors and predictive distributions.

    Parameters
    ----------
    power : float, default=None
        Strictly between 1 and 2. None estimates it, between 1.0025 and 1.999994, and `summary`
        then shows logit(power - 1).
    features : names, positions or mask, default=None
        Columns of the log mean. None is all of them; ``[]`` is an intercept alone.
    dispersion_features : names, positions or mask, default=()
        Columns of the log dispersion. By default the dispersion is constant.

    Attributes
    ----------
    coef_, intercept_, coef_names_
        The log mean, in the units of X.
    power_ : float
        The power, as given or estimated; NaN if it was to be estimated from zeros alone. `summary`
        shows an estimate as ``logit(power_ - 1)``.
    dispersion_ : float
        If the dispersion part has terms, this is the dispersion where all of them are 0.
    dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
        The log dispersion.
    loglik_, aic_, bic_, n_params_, feature_importances_, converged_, n_iter_, loglik_path_
    n_quadrature_

    Examples
    --------
    >>> import numpy as np
    >>> from skzi import TweedieRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(5000, 1))
    >>> root = np.exp(0.25 * X[:, 0])  # of the mean; the number and the size both follow it
    >>> y = root * rng.standard_gamma(rng.poisson(root))
    >>> model = TweedieRegressor().fit(X, y)
    >>> model.coef_.round(1), round(model.power_, 1)
    (array([0.5]), 1.5)
    """

    power: float | None = None
    features: Any = None
    dispersion_features: Any = ()
    dispersion_formula: str | None = None
    exposure: Any = None

    __metadata_request__fit = {"exposure": True, "groups": True, "sample_weight": True}
    __metadata_request__predict = {"exposure": True}
    __metadata_request__score = {"exposure": True, "sample_weight": True}

    _part_names = {
        "mean": PartNames("mean", "features", log_of="the mean"),
        "dispersion": dispersion_names("log_dispersion"),
    }
    _roles = {"exposure": "exposure"}
    _separation_example = "a level has only zeros"

    @property
    def _law_name(self) -> str:
        if np.isnan(self.power_):
            return "Tweedie, whose power zeros alone do not determine"
        return f"Tweedie with power {self.power_:.3f} ({'given' if self.power else 'estimated'})"

    def _law(self) -> Law:
        if self.power is None:
            return Tweedie()
        check_real("power", self.power, 1, 2, "neither")
        return Tweedie(float(self.power))

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        self.power_ = float(self.power or np.nan)
        if fit.model.constants.size:
            self.power_ = float(1 + Tweedie().power_at({POWER: fit.model.constants[0]}).low)

    def fit(  # type: ignore[override]
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        exposure: Any = None,
        groups: Any = None,
    ) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Covariates, with any exposure or cluster column named in the constructor.
        y : array-like of shape (n_samples,)
            Amounts, which are zero or positive. None takes the column of X that the formula names
            before its ``~``.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights, which count as repeated rows unless `weight_type` is "sampling".
        exposure : array-like of shape (n_samples,), default=None
            Multiplies the mean, unless it is a column of X.
        groups : array-like of shape (n_samples,), default=None
            Cluster labels, unless `cluster` names a column. They change only the errors.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, groups, {"exposure": exposure})

    def predict(  # type: ignore[override]
        self, X: Any, exposure: Any = None, *, conditional: bool | str = True
    ) -> np.ndarray:
        """Predict the mean amount.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return super().predict(X, exposure=exposure, conditional=conditional)

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, exposure: Any = None
    ) -> float:
        """Compute R² of the predicted mean.

        Returns
        -------
        float
        """
        return self._r2(X, y, sample_weight, exposure=exposure)
