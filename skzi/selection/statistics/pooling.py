"""One set of shuffles for factors that miss different rows.

Follow a permutation from a row until it reaches a row where the factor is known. That gives a
uniform permutation of the known rows, so factors with any missing values can share their draws.
"""

from collections.abc import Sequence

import numpy as np

from ..reading.layout import Layout
from ..schemes.arrangements import Shuffle, block_starts, shuffle_all
from .panel import Panel

# A wider panel repays a shuffle of its own, and so does a smaller number of them.
_MAX_COLUMNS = 16
_MIN_PANELS = 6
_MIN_KNOWN = 0.5
_MAX_CELLS = 2**26


def pool(panels: Sequence[tuple[Panel, np.ndarray]], layout: Layout) -> list[Panel]:
    """Merge the narrow panels, each given with its rows of the table, where that saves work."""
    n_rows = len(layout.order)
    result: list[Panel] = []
    candidates: dict[bool, list[tuple[Panel, np.ndarray]]] = {True: [], False: []}
    for panel, rows in panels:
        if (
            layout.scheme in ("within", "free")
            and panel.basis is None
            and not panel.moves.n_exact
            and len(panel.scale) <= _MAX_COLUMNS
            and len(rows) >= _MIN_KNOWN * n_rows
        ):
            candidates[panel.signed].append((panel, rows))
        else:
            result.append(panel)
    for members in candidates.values():
        n_items = sum(panel.moves.n_items for panel, _ in members)
        n_cells = n_rows * sum(len(panel.scale) for panel, _ in members)
        if len(members) >= _MIN_PANELS and n_items > n_rows and n_cells <= _MAX_CELLS:
            result.append(_merge(members, layout))
        else:
            result += [panel for panel, _ in members]
    return result


def _merge(members: Sequence[tuple[Panel, np.ndarray]], layout: Layout) -> Panel:
    panels = [panel for panel, _ in members]
    place = np.argsort(layout.order)
    shape = sum(len(panel.scale) for panel in panels), len(place)
    design, weights, known = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)
    first = 0
    for panel, rows in members:
        assert isinstance(panel.moves, Shuffle)
        columns, places = slice(first, first + len(panel.scale)), place[rows]
        if panel.has_codes:
            design[first + panel.starts[:-1] + panel.design, places[:, None]] = 1
        else:
            design[columns, places] = panel.design.T
        weights[columns, places[panel.moves.home]] = panel.weights.T
        known[columns, places] = True
        first = columns.stop
    home = np.flatnonzero(weights.any(axis=0))
    sizes = np.concatenate([np.diff(panel.starts) for panel in panels])
    return Panel(
        tests=np.concatenate([panel.tests for panel in panels]),
        starts=np.append(0, np.cumsum(sizes)),
        signed=panels[0].signed,
        moves=shuffle_all(block_starts(layout.blocks[layout.order]), limit=0),
        weights=np.ascontiguousarray(weights[:, home].T),
        design=np.ascontiguousarray(design.T),
        offset=np.concatenate([panel.offset for panel in panels]),
        scale=np.concatenate([panel.scale for panel in panels]),
        correlations=np.concatenate([panel.correlations for panel in panels]),
        home=home,
        known=np.ascontiguousarray(known.T),
    )
