"""Warnings for tests that could hardly be significant, whatever the effect."""

from collections.abc import Sequence

import numpy as np

from .._resampling.pvalues import adjust, count_extreme, warn_if_unreachable
from .._runtime.messages import listed, warn
from ..exceptions import LowPowerWarning
from .reading.inputs import Settings
from .result import BlockPermutationResult
from .statistics.panel import Panel

_PILOT_DRAWS = 100
# Below this share of ties, so few draws cannot tell whether a rarer value lies beyond them.
_MANY_TIES = 0.2


def warn_if_powerless(
    result: BlockPermutationResult, panels: Sequence[Panel], settings: Settings
) -> None:
    """Name the cause: too few draws, too few arrangements, or too few that make a difference."""
    tested = result.n_draws > 0
    if not tested.any():
        return
    doubled = (np.array(result.kinds) == "numeric") & (settings.alternative == "equal-tailed")
    outcomes = np.where(result.exact, result.n_draws, settings.budget + 1)
    floors = ((1 + doubled) / outcomes)[tested]
    correction, alpha = settings.correction, settings.alpha
    best = adjust(floors.clip(max=1), None if correction == "maxt" else correction).min()
    if not result.exact[tested].all():
        argument = "max_permutations" if settings.sequential else "n_permutations"
        warn_if_unreachable(floors.min(), len(floors), correction, alpha, argument)
    elif best > alpha:
        warn(
            f"The data allow only {result.n_draws.max()} arrangement(s), so with "
            f"correction={correction!r} no p-value can fall below {best:.3g}, and the test has no "
            f"power at alpha={alpha}. More permutations would not help.",
            LowPowerWarning,
        )
        return
    if result.scheme == "sources":
        _warn_if_mostly_tied(result, panels, settings)


def _warn_if_mostly_tied(
    result: BlockPermutationResult, panels: Sequence[Panel], settings: Settings
) -> None:
    """Hosts have many relabellings even where few of them move anything that matters."""
    floors = np.zeros(len(result.factors))
    for panel in panels:
        # A fixed seed keeps the warning free of `random_state`.
        null = panel.null(_PILOT_DRAWS, np.random.default_rng([0, 5]))
        tail = settings.alternative if panel.signed else "greater"
        values = np.vstack([null, panel.observed])
        highest = (np.abs(values) if tail == "two-sided" else values).max(axis=0)
        lower = count_extreme(null, values.min(axis=0), "less")[0]
        upper = count_extreme(null, highest, "two-sided" if tail == "two-sided" else "greater")[1]
        ties = {"less": lower, "equal-tailed": np.minimum(lower, upper)}.get(tail, upper)
        floors[panel.tests] = ties / _PILOT_DRAWS
    stuck = np.flatnonzero(floors > max(_MANY_TIES, 2 * settings.alpha))
    if len(stuck):
        warn(
            f"scheme='sources' has almost no power for {listed(result.factors[j] for j in stuck)}: "
            f"about {floors[stuck].min():.0%} or more of the relabellings give the most extreme "
            "statistic, so the p-value can hardly be smaller. Too few hosts can trade places "
            "where y and the factor vary. If no source is favoured, use scheme='within'.",
            LowPowerWarning,
        )
