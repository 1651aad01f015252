"""How much each column of X matters to a fit, in a form that does not depend on its units."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._input.design import Encoding
from .bordered import Bordered
from .covariance import CHUNK
from .layout import Layout


def column_importances(
    layout: Layout,
    params: np.ndarray,
    information: Bordered,
    designs: Mapping[str, Encoding],
    names: Sequence[str],
) -> np.ndarray:
    """By column of X, the root of twice the log-likelihood that a row loses without it.

    The loss is that of the quadratic approximation, with the intercepts fitted again and the
    other coefficients held. It weighs all parts on one scale, and a level that is separated, whose
    coefficient is arbitrary, adds nothing to it.
    """
    members: dict[int, list[np.ndarray]] = {}
    for part in layout.law.parts:
        basis = layout.data.bases[part]
        position_of = np.full(len(basis.scale), -1)
        position_of[basis.columns] = layout.positions[part]
        for group in designs[part].groups(names):
            for source in group.sources:
                members.setdefault(source, []).append(position_of[1:][list(group.columns)])
    intercepts = _intercept_directions(layout)
    pulls = information.dot(intercepts)
    values, vectors = np.linalg.eigh(intercepts.T @ pulls)
    whitened = pulls @ vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    importances, sources = np.zeros(len(names)), list(members)
    step = max(CHUNK // max(layout.size, 1), 1)
    for start in range(0, len(sources), step):
        chunk = sources[start : start + step]
        # The extra last row takes the dropped columns, whose position is -1.
        chosen = np.zeros((layout.size + 1, len(chunk)))
        for k, source in enumerate(chunk):
            chosen[np.concatenate(members[source]), k] = 1
        moves = chosen[:-1] * params[:, None]
        losses = (moves * information.dot(moves)).sum(axis=0) - ((whitened.T @ moves) ** 2).sum(0)
        importances[chunk] = np.sqrt(np.maximum(losses, 0) / layout.data.total_weight)
    return importances


def _intercept_directions(layout: Layout) -> np.ndarray:
    """Parameters by parts: the change that moves a part's predictor alike in all rows."""
    directions = np.zeros((layout.size, len(layout.positions)))
    for k, (name, positions) in enumerate(layout.positions.items()):
        if name == "cutpoints":
            directions[positions, k] = 1
        elif layout.data.bases[name].has_intercept:
            directions[positions[0], k] = 1
    return directions
