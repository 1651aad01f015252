"""The predictive distribution of a count model, one per row."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .densities import MAX_ETA, dispersion_terms, positive_terms, saturated_poisson, zero_terms


@dataclass(frozen=True)
class CountDistribution:
    """With probability expit(logit) a zero; otherwise a count, which a hurdle keeps positive."""

    mu: np.ndarray
    logit: np.ndarray
    theta: float
    hurdle: bool

    @property
    def n_rows(self) -> int:
        return len(self.mu)

    def log_count_zero(self) -> np.ndarray:
        """log P(0) of the count law, before any truncation."""
        return zero_terms(self.mu, self.theta).value

    def log_share(self) -> np.ndarray:
        """The log of the factor by which the count law's positive probabilities are scaled."""
        share = special.log_expit(-self.logit)
        if self.hurdle:
            share -= np.log(np.maximum(-np.expm1(self.log_count_zero()), 1e-300))
        return share

    def mean(self) -> np.ndarray:
        return self.mu * np.exp(self.log_share())

    def log_mean_slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Derivatives of the log mean in eta, logit and log(theta); then eta-eta and eta-theta."""
        phi, nothing = special.expit(self.logit), np.zeros(self.n_rows)
        if not self.hurdle:
            return nothing + 1, -phi, nothing, nothing, nothing
        zero = zero_terms(np.maximum(self.mu, np.exp(-MAX_ETA)), self.theta)
        positive = -np.expm1(zero.value)
        odds, e = np.exp(zero.value) / positive, zero.e / positive
        ee, et = odds * (zero.ee + e * zero.e), odds * (zero.et + e * zero.t)
        return 1 + odds * zero.e, -phi, odds * zero.t, ee, et

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """`logpmf`, extended to fractional values through the gamma function."""
        y = np.where(values > 0, np.maximum(values, float(self.hurdle)), 1.0)
        mu = np.maximum(self.mu, np.exp(-MAX_ETA))[:, None]
        shape = dispersion_terms(y, self.theta) if self.theta < np.inf else None
        positive = positive_terms(y, np.log(y), np.log(mu), mu, self.theta, shape).value
        share = self.log_share()
        positive += saturated_poisson(y) + np.where(self.mu > 0, share, -np.inf)[:, None]
        zero = special.log_expit(self.logit)
        if not self.hurdle:
            zero = np.logaddexp(zero, share + self.log_count_zero())
        return np.where(values > 0, positive, np.where(values == 0, zero[:, None], -np.inf))

    def logpmf(self, values: np.ndarray) -> np.ndarray:
        return np.where(values == np.floor(values), self.log_density(values), -np.inf)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        k, mu, theta = np.floor(np.maximum(values, 0)), self.mu[:, None], self.theta
        phi, share = special.expit(self.logit)[:, None], np.exp(self.log_share())[:, None]
        if self.hurdle:
            if theta == np.inf:
                above = special.pdtrc(k, mu)
            else:
                above = special.betainc(k + 1, theta, mu / (mu + theta))
            out = np.where(k == 0, phi, np.maximum(1 - share * above, phi))
        elif theta == np.inf:
            out = phi + share * special.pdtr(k, mu)
        else:
            out = phi + share * special.betainc(theta, k + 1, theta / (mu + theta))
        return np.where(values < 0, 0.0, np.minimum(out, 1))

    def ppf(self, q: np.ndarray) -> np.ndarray:
        """Invert `cdf` by doubling and then bisection, which no size of mean defeats."""
        shape = (self.n_rows, q.shape[1])
        target = np.minimum(np.broadcast_to(q, shape).ravel(), 1 - 1e-15)
        row = np.repeat(np.arange(self.n_rows), shape[1])

        def reaches(cells: np.ndarray, k: np.ndarray) -> np.ndarray:
            rows = row[cells]
            part = CountDistribution(self.mu[rows], self.logit[rows], self.theta, self.hurdle)
            return ~(part.cdf(k[:, None])[:, 0] < target[cells])

        low, high = np.full(len(row), -1.0), np.zeros(len(row))
        cells = np.arange(len(row))
        while cells.size:
            cells = cells[~reaches(cells, high[cells]) & (high[cells] < 1e300)]
            low[cells] = high[cells]
            high[cells] = 2 * np.maximum(high[cells], np.floor(self.mu[row[cells]])) + 1
        cells = np.arange(len(row))
        while (cells := cells[high[cells] - low[cells] > np.maximum(1, 1e-15 * high[cells])]).size:
            middle = np.floor((low[cells] + high[cells]) / 2)
            done = reaches(cells, middle)
            high[cells[done]], low[cells[~done]] = middle[done], middle[~done]
        return high.reshape(shape)
