"""Warnings for tests that are weak or invalid, with what to do instead.

"within" and "sources" can each be the cure for the other. So before one names the other, it
checks that the other would serve. If neither does, it says what the data can show.
"""

from dataclasses import replace

import numpy as np

from .._input.columns import Column
from .._resampling.pvalues import adjust, count_extreme, warn_if_unreachable
from .._runtime.messages import listed, warn
from ..exceptions import InvalidTestWarning, LowPowerWarning
from .by_group import leaders
from .reading.direction import is_listed_once
from .reading.inputs import Inputs, Settings
from .reading.layout import Layout
from .result import BlockPermutationResult
from .schemes.scope import Skipped
from .statistics.building import build_panels
from .statistics.draws import run_panels
from .statistics.panel import Panel, pilot_null

_PILOT_DRAWS = 100
# Below this share of ties, so few draws cannot tell whether a rarer value lies beyond them.
_MANY_TIES = 0.2
_SOURCE_EFFECT_LEVEL = 0.05
_ONLY_SOURCES_DIFFER = (
    "These data show that the sources differ, but cannot show which of their factors is the "
    "reason. That takes more sources, met by the same receivers."
)


def warn_of_skipped(skipped: Skipped, inputs: Inputs) -> None:
    """Name the factors that were not tested, or the one cause that holds for all."""
    y, layout = inputs.y, inputs.layout
    if layout.scheme == "within" and (y == y[leaders(layout.blocks)]).all():
        warn(
            "No block can be shuffled: each has a single row or a constant response, so every "
            "p-value is 1. Check that the blocks are receivers, not row identifiers. Factors that "
            "are constant inside each block can be tested with scheme='blocks'.",
            LowPowerWarning,
        )
        return
    for (text, category), names in skipped.items():
        warn(f"Cannot test {listed(names)}: {text}. The p-value is set to 1.", category)


def warn_if_too_few_draws(result: BlockPermutationResult, settings: Settings) -> bool:
    """Warn if no p-value can reach alpha. Return whether that is for want of arrangements."""
    tested = result.n_draws > 0
    doubled = (np.array(result.kinds) == "numeric") & (settings.alternative == "equal-tailed")
    outcomes = np.where(result.exact, result.n_draws, settings.budget + 1)
    floors = ((1 + doubled) / outcomes)[tested]
    correction, alpha = settings.correction, settings.alpha
    if not result.exact[tested].all():
        argument = "max_permutations" if settings.sequential else "n_permutations"
        warn_if_unreachable(floors.min(), len(floors), correction, alpha, argument)
        return False
    best = adjust(floors.clip(max=1), None if correction == "maxt" else correction).min()
    if best > alpha:
        warn(
            f"The data allow only {result.n_draws.max()} arrangement(s), so with "
            f"correction={correction!r} no p-value can fall below {best:.3g}, and the test has no "
            f"power at alpha={alpha}. More permutations would not help.",
            LowPowerWarning,
        )
    return best > alpha


def warn_if_mostly_tied(panels: list[Panel], inputs: Inputs) -> None:
    """Under "sources": hosts have many relabellings even where few move anything that matters."""
    stuck = _mostly_tied(panels, inputs.settings)
    if not stuck:
        return
    if not inputs.layout.directed:
        advice = "No other scheme is valid for pairs without a direction, so it takes more hosts."
    elif (pvalue := _test_sources(inputs)) <= _SOURCE_EFFECT_LEVEL:
        advice = (
            f"Some sources are favoured (p = {pvalue:.3g}), so a shuffle inside blocks would be "
            f"invalid. {_ONLY_SOURCES_DIFFER}"
        )
    elif stuck.keys() & _served(inputs, replace(inputs.layout, scheme="within")):
        advice = f"No source is clearly favoured (p = {pvalue:.3g}), so use scheme='within'."
    else:
        advice = (
            f"No source is clearly favoured (p = {pvalue:.3g}), so you may use scheme='within', "
            "but it does no better. That takes more non-zero pairs."
        )
    names = listed(inputs.schema.names[test] for test in sorted(stuck))
    warn(
        f"scheme='sources' has almost no power for {names}: about {min(stuck.values()):.0%} or "
        "more of the relabellings give the most extreme statistic, so the p-value can hardly be "
        f"smaller. Too few hosts can trade places where y and the factor vary. {advice}",
        LowPowerWarning,
    )


def check_source_effects(panels: list[Panel], inputs: Inputs) -> float:
    """Under "within": the p-value of the test that no source is favoured, with its warning."""
    pvalue = _test_sources(inputs)
    if pvalue <= _SOURCE_EFFECT_LEVEL:
        warn(
            f"Some sources are favoured across receivers (source effects, p = {pvalue:.3g}), so "
            "scheme='within' can call factors built from host attributes significant far too "
            f"often. {_cure_for_source_effects(panels, inputs)}",
            InvalidTestWarning,
        )
    return pvalue


def _cure_for_source_effects(panels: list[Panel], inputs: Inputs) -> str:
    layout, settings = inputs.layout, inputs.settings
    assert layout.sources is not None
    if len(np.unique(layout.blocks * len(layout.labels) + layout.sources)) < len(layout.blocks):
        return "Combine the rows of each repeated pair, and then use scheme='sources'."
    is_once = settings.directed == "auto" and is_listed_once(layout.blocks, layout.sources)
    relabelled = replace(layout, scheme="sources", directed=None if is_once else True)
    try:
        served = _served(inputs, relabelled)
    except ValueError:
        return "The table is too large to relabel its sources, so test a part of the hosts."
    tested = {test for panel in panels for test in panel.tests.tolist()}
    if tested <= served:
        return "Use scheme='sources'."
    names = listed(inputs.schema.names[test] for test in sorted(tested - served))
    rest = " For the other factors, use scheme='sources'." if tested & served else ""
    return f"Relabelling the sources has almost no power for {names}. {_ONLY_SOURCES_DIFFER}{rest}"


def _served(inputs: Inputs, layout: Layout) -> set[int]:
    """The tests that would have some power under another layout."""
    panels, settings = build_panels(replace(inputs, layout=layout))[0], inputs.settings
    panels = [panel for panel in panels if not 0 < panel.moves.n_exact < 1 / settings.alpha]
    tests = {test for panel in panels for test in panel.tests.tolist()}
    return tests - _mostly_tied(panels, settings).keys()


def _test_sources(inputs: Inputs) -> float:
    """Test the source itself as a factor: within blocks, its label should not matter."""
    layout, n_jobs = inputs.layout, inputs.settings.n_jobs
    assert layout.sources is not None
    factors = [Column("sources", 0, layout.sources, layout.labels)]
    within = Layout("within", layout.blocks)
    plain = Settings(discrete_statistic="rank", n_permutations=999, n_jobs=n_jobs)
    alone = replace(inputs, factors=factors, given=[], layout=within, settings=plain)
    return float(run_panels(build_panels(alone)[0], 1, plain, inputs.seed).pvalues[0])


def _mostly_tied(panels: list[Panel], settings: Settings) -> dict[int, float]:
    """The tests in which many arrangements give the most extreme statistic, with that share."""
    stuck: dict[int, float] = {}
    for panel in panels:
        # A fixed seed keeps the warning free of `random_state`.
        null = pilot_null([panel], _PILOT_DRAWS, [0, 5])
        values, tail = np.vstack([null, panel.observed]), panel.tail(settings.alternative)
        values = np.abs(values) if tail == "two-sided" else values
        lower = count_extreme(values[:-1], values.min(axis=0), "less")[0]
        upper = count_extreme(values[:-1], values.max(axis=0), "greater")[1]
        ties = {"less": lower, "equal-tailed": np.minimum(lower, upper)}.get(tail, upper)
        shares = ties / _PILOT_DRAWS
        is_stuck = shares > max(_MANY_TIES, 2 * settings.alpha)
        stuck.update(zip(panel.tests[is_stuck].tolist(), shares[is_stuck], strict=True))
    return stuck
