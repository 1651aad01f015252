"""Score statistics under the draws, and the p-values that their counts give.

`scores` is always an array as `ScoreTest.scores` gives it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._resampling.batches import batch_sizes, run_batches
from ...._resampling.pvalues import is_extreme, tail_probability
from ...._resampling.sequential import SequentialCounts, rounds
from ... import tolerances
from .scores import ScoreTest

# With "auto", a test that does not stop early gets at least this many draws.
_USUAL_DRAWS = 9999
# It goes on until the responses that no draw has matched get an adjusted p-value below this,
_CLEAR_FIND = 0.02
# or until every response has been matched this often.
_ENOUGH_MATCHES = 10
# A term with more columns is standardised as a whole, as its variances would cost too much.
_FEW_COLUMNS = 5
# Numbers in the columns of a batch of draws.
_BATCH_CELLS = 2**22
# Pairs of a draw and a response that are worked on at one time.
_BLOCK_CELLS = 2**16
# Numbers in the scores that are held at one time.
_HELD_CELLS = 2**25
# After this many rounds, the few responses that still run wait for those of later chunks.
_FIRST_ROUNDS = 4

# By pair of columns, an array. Many columns have only the pair (0, 0), for their mean square.
ByPair = dict[tuple[int, int], np.ndarray]


def _products(columns: np.ndarray) -> ByPair:
    if len(columns) > _FEW_COLUMNS:
        return {(0, 0): np.einsum("k...,k...->...", columns, columns) / len(columns)}
    return {(a, b): columns[a] * columns[b] for a in range(len(columns)) for b in range(a + 1)}


class Moved:
    """A part's tested columns under some draws: columns by draws by units."""

    def __init__(self, test: ScoreTest, columns: np.ndarray, others: np.ndarray) -> None:
        # The data's own columns have lost their share in the others, and so must a draw's.
        self.columns = columns - columns @ others.T @ others if len(others) else columns
        self.bundles = test.bundles
        self.products = {} if self.bundles else _products(self.columns)

    def _variances(self, layers: np.ndarray) -> ByPair:
        """Draws by responses, for what is left of the columns beside the strata and the others."""
        scores, information, *bases = layers
        shared = (self.columns @ basis.T for basis in bases)  # with each, under the information
        if not self.bundles:
            variances = {pair: each @ information.T for pair, each in self.products.items()}
            for each in shared:
                for pair, square in _products(each).items():
                    variances[pair] -= square
            return variances
        variances, slopes = {}, list(shared)
        residuals = scores / np.where(information > 0, information, np.inf)
        for units in self.bundles:
            sums = self.columns[:, :, units] @ scores[:, units].T
            for slope, basis in zip(slopes, bases, strict=True):
                sums -= slope * np.einsum("ru,ru->r", basis[:, units], residuals[:, units])
            for pair, square in _products(sums).items():
                variances[pair] = variances.get(pair, 0) + square
        return variances

    def statistics(self, layers: np.ndarray) -> np.ndarray:
        """Draws by responses, for one part."""
        sums, variances = self.columns @ layers[0].T, self._variances(layers)
        least = tolerances.LEAST_LEFT * layers[1].mean(axis=1) + tolerances.NEARLY_NOTHING

        def inverse(variance: np.ndarray) -> np.ndarray:
            """A column that misses all the rows with information adds nothing."""
            return 1 / np.where(variance > least, variance, np.inf)

        if len(sums) > _FEW_COLUMNS:
            return (sums**2).sum(axis=0) * inverse(variances[0, 0])
        # sums' variances⁻¹ sums, by eliminating one column after another in all cells at once.
        statistics = np.zeros(sums.shape[1:])
        for a in range(len(sums)):
            precision = inverse(variances[a, a])
            statistics += sums[a] ** 2 * precision
            for b in range(a + 1, len(sums)):
                slope = variances[b, a] * precision
                sums[b] -= slope * sums[a]
                for c in range(a + 1, b + 1):
                    variances[b, c] -= slope * variances[c, a]
        return statistics


def _statistics(test: ScoreTest, columns: list[np.ndarray], scores: np.ndarray) -> np.ndarray:
    """Draws by responses, summed over the parts."""
    n_draws, n_responses = columns[0].shape[1], scores.shape[2]
    statistics, step = np.zeros((n_draws, n_responses)), max(_BLOCK_CELLS // n_draws, 128)
    for tested, others, of_part in zip(columns, test.others, scores, strict=True):
        moved = Moved(test, tested, others)
        for block in (slice(first, first + step) for first in range(0, n_responses, step)):
            statistics[:, block] += moved.statistics(of_part[:, block])
    return statistics


def _matches(n_draws: int, rng: Any, test: ScoreTest, scores: Any, observed: Any) -> np.ndarray:
    """Tails by draws by responses: which draws are as extreme as the data."""
    drawn = _statistics(test, test.scheme.draw(rng, n_draws, test.tested), scores)
    # Scores come from a solver, so their ties are far less exact than those of ranks.
    return is_extreme(drawn, observed * (1 - tolerances.SCORE_TIE), "greater")


def _totals(n_draws: int, rng: Any, test: ScoreTest, scores: np.ndarray) -> np.ndarray:
    """By draw, the sum of the responses' statistics."""
    return _statistics(test, test.scheme.draw(rng, n_draws, test.tested), scores).sum(axis=1)


class Results(NamedTuple):
    """By response; a response without a test has NaN and 0 degrees of freedom."""

    statistic: np.ndarray
    df: np.ndarray
    pvalue: np.ndarray
    is_at_floor: np.ndarray  # whether no draw was as extreme as the data


@dataclass(frozen=True)
class Draws:
    """The seeded draws of one test. They are the same for all responses, and for any `n_jobs`."""

    test: ScoreTest
    entropy: int
    n_jobs: int | None = None
    advance: Callable[[int], object] = lambda n_draws: None  # a progress bar

    def observed(self, scores: np.ndarray) -> np.ndarray:
        columns = [each[:, None, :] for each in self.test.tested]
        return _statistics(self.test, columns, scores)[0]

    def df(self, scores: np.ndarray) -> np.ndarray:
        return np.array([len(each) for each in self.test.tested]) @ scores[:, 1].any(axis=2)

    def _run(self, function: Any, number: int, n_draws: int, scores: Any, *more: Any) -> Iterator:
        """One round of draws, batch by batch."""
        width = sum(len(each) * min(len(each) + 3, 2 * _FEW_COLUMNS) for each in self.test.tested)
        size = np.clip(_BATCH_CELLS // (max(width, 1) * self.test.scheme.n_units), 1, 1024)
        seed = int(np.random.SeedSequence([self.entropy, number]).generate_state(1, np.uint64)[0])
        shared = self.test.without_problem(), scores, *more
        tasks = batch_sizes(n_draws, int(size))
        results = run_batches(function, tasks, shared, n_jobs=self.n_jobs, random_state=seed)
        for n_done, result in zip(tasks, results, strict=True):
            self.advance(n_done)
            yield result

    def each(self, batches: Iterable[np.ndarray], n_responses: int, budget: int | None) -> Results:
        """Test every response. `budget` is the most draws, or None for as many as are needed."""
        counts = SequentialCounts(np.full(n_responses, "greater"))
        statistic, df = np.zeros(n_responses), np.zeros(n_responses, dtype=int)
        most = budget or max(_USUAL_DRAWS, int(n_responses / _CLEAR_FIND))
        all_rounds = list(enumerate(rounds(most)))
        go_on = partial(self._go_on, counts, statistic, may_stop=budget is None)
        done, waiting = 0, []
        for scores in _chunks(batches):
            responses = np.arange(done, done := done + scores.shape[2])
            statistic[responses], df[responses] = self.observed(scores), self.df(scores)
            waiting.append(go_on(responses, scores, all_rounds[:_FIRST_ROUNDS]))
            if done == n_responses or sum(each.size for _, each in waiting) > _HELD_CELLS // 2:
                responses = np.concatenate([each for each, _ in waiting])
                scores, waiting = np.concatenate([each for _, each in waiting], axis=2), []
                go_on(responses, scores, all_rounds[_FIRST_ROUNDS:])
        statistic, pvalue = np.where(df > 0, [statistic, counts.pvalues()], np.nan)
        return Results(statistic, df, pvalue, counts.n_extreme() == 0)

    def _go_on(
        self,
        counts: SequentialCounts,
        observed: np.ndarray,
        responses: np.ndarray,
        scores: np.ndarray,
        some_rounds: list[tuple[int, int]],
        may_stop: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add some rounds to the counts. Returns the responses that need more, and their scores."""
        for number, n_draws in some_rounds:
            if not len(responses) or (may_stop and _is_enough(counts, responses)):
                break
            for matches in self._run(_matches, number, n_draws, scores, observed[responses]):
                counts.add(responses, matches)
            if not (running := counts.running[responses]).all():
                responses, scores = responses[running], scores[:, :, running]
        return responses, scores

    def together(self, batches: Iterable[np.ndarray], n_draws: int) -> tuple[float, float]:
        """The sum of the responses' statistics, and its p-value."""
        observed, drawn, n_tested = 0.0, np.zeros(n_draws), 0
        for scores in _chunks(batches):
            observed += float(self.observed(scores).sum())
            drawn += np.concatenate(list(self._run(_totals, 0, n_draws, scores)))
            n_tested += int(np.count_nonzero(self.df(scores)))
        if not n_tested:
            return np.nan, np.nan
        n_extreme = np.array(np.sum(drawn >= observed * (1 - tolerances.SCORE_TIE)))
        return observed, float(tail_probability(n_extreme, n_draws))


def _is_enough(counts: SequentialCounts, responses: np.ndarray) -> bool:
    """Whether more draws could change no find among these responses, which are still running."""
    n_matches, n_draws = counts.n_extreme(), counts.n_draws()[responses[0]]
    n_at_floor = np.count_nonzero(n_matches[responses] == 0)
    # Each of those has p = 1 / n_draws, which the correction multiplies by all over their number.
    are_clear = len(n_matches) <= _CLEAR_FIND * n_at_floor * n_draws
    return n_draws >= _USUAL_DRAWS and (are_clear or n_matches[responses].min() >= _ENOUGH_MATCHES)


def _chunks(batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Batches of scores, joined as far as memory allows: each chunk must make its draws anew."""
    held: list[np.ndarray] = []
    for scores in batches:
        held.append(scores)
        if sum(each.size for each in held) >= _HELD_CELLS:
            chunk, held = np.concatenate(held, axis=2), []
            yield chunk
    if held:
        yield np.concatenate(held, axis=2)
