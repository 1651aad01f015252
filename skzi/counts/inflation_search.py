"""The search for the maximum of a zero-inflated law.

It starts with EM, and restarts where the inflation is weak: the likelihood then has several peaks.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from .._regression.hurdle import WithPointMass
from .._regression.law import Outcomes, boundaries_between
from .._regression.layout import Coefficients
from .._regression.likelihood import Likelihood
from .._regression.newton import Ascent, newton
from .._regression.search import Fit, Search, simpler_laws
from .._regression.start import constant
from .em import em

# Restarts are for small problems; this bounds rows times squared parameters.
RESTART_WORK = 5e6


class InflationSearch(Search):
    """Compares the inflated law with its base, each with and without the base's boundaries."""

    law: WithPointMass

    def climb_fully(self, start: Coefficients | None = None) -> Fit:
        """By "em", "newton", or "auto": one EM step, then Newton's."""
        solver, max_iter = self.settings.solver, self.settings.max_iter
        if solver == "newton":
            return super().climb_fully(start)
        likelihood = Likelihood(self.law, self.data, self.settings.ridge, self.settings.progress)
        point = likelihood.evaluate(likelihood.layout.join(start or self.start))
        if solver == "em":
            return Fit(likelihood, em(likelihood, self.law.base, point, max_iter, self.tol))
        first = em(likelihood, self.law.base, point, 1, self.tol, inner=1)
        rest = newton(likelihood.evaluate, first.point, max_iter - 1, self.tol)
        return Fit(likelihood, Ascent(rest.point, first.path + rest.path[1:], rest.converged))

    def run(self) -> Fit:
        full = self.climb_fully()
        finished = self.finish(full)
        bases = simpler_laws(self.law.base)
        reduced = [replace(self.law, base=base) for base in bases]
        fits = [*map(self.climb, reduced), finished]
        plain = self.simplest([self.climb(base) for base in (*bases, self.law.base)])
        self.rivals = [plain, *fits[:-1]]
        gain = max(fit.value for fit in fits) - plain.value
        clear = special.chdtri(self.data.bases["zero"].in_use.sum(), 1e-3) / 2
        if gain < clear and _zero_excess(plain) < -2:
            # With plainly too few zeros, a small gain comes from fencing off single rows.
            return plain
        small = self.data.n_rows * len(full.params) ** 2 <= RESTART_WORK
        wanted = self.settings.restarts and self.settings.solver == "auto"
        if wanted and small and full.ascent.converged and gain < 3 * clear:
            fits += [self.climb(self.law, start) for start in self._restarts(plain, fits[:-1])]
            best = self.simplest(fits)
            if best.law == self.law and best is not finished:
                again = [self.climb(law, best.coefficients) for law in reduced]
                fits[len(reduced) : len(reduced)] = again
        best = self.simplest([plain, *fits])
        return full if best is finished else best

    def _restarts(self, plain: Fit, reduced: list[Fit]) -> Iterator[Coefficients]:
        level = max(plain.params[0], 0) if self.data.bases["mean"].has_intercept else 0
        base = self._completed(plain, 5 + level)
        yield {**base, "zero": constant(self.data, "zero", -3.0)}
        for fit in reduced:
            yield self._completed(fit, 3 + level)
        for zero in _one_sided_inflations(plain):
            yield {**base, "zero": zero}

    def _completed(self, fit: Fit, distance: float) -> Coefficients:
        """A simpler law's coefficients, with each part that it lacks this far to its limit."""
        start = fit.coefficients
        for boundary in boundaries_between(self.law, fit.law) or ():
            for part, limit in boundary.limits.items():
                start[part] = constant(self.data, part, np.sign(limit) * distance)
        return start


def _log_zero_chances(plain: Fit) -> np.ndarray:
    zeros = Outcomes(np.zeros(plain.likelihood.data.n_rows))
    return plain.law.derivatives(zeros, plain.likelihood.layout.whole_eta(plain.params)).value


def _zero_excess(plain: Fit) -> float:
    """Observed less expected zeros under a plain count fit, in standard deviations."""
    data = plain.likelihood.data
    chances, weights = np.exp(_log_zero_chances(plain)), data.weights
    excess = weights @ ((data.y == 0) - chances)
    return excess / np.sqrt(weights @ (chances * (1 - chances)) + 1e-12)


def _one_sided_inflations(plain: Fit) -> Iterator[np.ndarray]:
    """Zero coefficients that confine the inflation to the sides where it would gain most."""
    data = plain.likelihood.data
    basis = data.bases["zero"]
    size = len(basis.border)
    if size == 1 or not basis.has_intercept:
        return
    chances, weights, is_zero = _log_zero_chances(plain), data.weights, data.y == 0
    directions = np.random.default_rng(0).normal(size=(64 if size > 2 else 0, size - 1))
    directions = np.vstack([np.eye(size - 1), -np.eye(size - 1), directions])
    directions = np.c_[np.zeros(len(directions)), directions]
    index = np.hstack([directions @ block.pieces["zero"].matrix for block in data.blocks])
    mean = index @ weights / data.total_weight
    spread = np.sqrt((index - mean[:, None]) ** 2 @ weights / data.total_weight) + 1e-12
    order = np.argsort(-index, axis=1)
    for phi, slope in ((0.99, 30.0), (0.5, 8.0), (0.15, 3.0)):
        gains = np.where(is_zero, np.logaddexp(np.log(phi) - chances, np.log1p(-phi)), 0)
        gains[~is_zero] = np.log1p(-phi)
        totals = np.cumsum((weights * gains)[order], axis=1)
        chosen: list[int] = []
        for i in np.argsort(-totals.max(axis=1), kind="stable"):
            if any(np.corrcoef(index[i], index[j])[0, 1] > 0.9 for j in chosen):
                continue
            edge = index[i, order[i, totals[i].argmax()]]
            zero = slope * directions[i] / spread[i]
            zero[0] = special.logit(phi) - slope * edge / spread[i]
            yield np.concatenate([zero, np.zeros(len(basis.levels))])
            chosen.append(i)
            if len(chosen) == 2:
                break
