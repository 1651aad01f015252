"""Relabelling hosts when some pairs are absent.

A relabelled pair can land on a cell without data. Dropping it would change how many pairs share
a host, and with it the spread of the null. So the empty cells are filled once, from the model

    value = orbit mean + receiver effect + source effect + residual,

with the effects drawn from their posterior and the residual borrowed from a pair with data. The
filled table is as exchangeable as the model is right. The weights are centred and are zero on
the empty cells, so filled values enter only the draws, never the observed statistic.
"""

import numpy as np

from ..by_group import group_means, group_sums
from ..reading.hosts import BOTH, HostGraph
from .arrangements import Placed, Relabelling, shuffle_all

# An orbit with fewer pairs borrows residuals from all orbits: its own would vary too little.
_OWN_DONORS = 20
_MIN_RECIPROCAL = 10
_MAX_SWEEPS = 40
_ORBIT, _RECEIVER, _SOURCE = 0, 1, 2


def fill_gaps(
    graph: HostGraph, design: np.ndarray, has_weight: np.ndarray, limit: int, demeaned: bool
) -> Placed:
    """Fill the design's empty cells. `demeaned` says that the receivers' means were removed.

    The new design holds residuals, and then the hosts' effects as receivers and as sources.
    """
    # A fixed seed keeps enumerated p-values free of `random_state`.
    rng = np.random.default_rng([0, 2])
    keys, orbits = np.unique(graph.orbits(graph.receivers, graph.sources), return_inverse=True)
    absent_orbits = np.searchsorted(keys, graph.orbits(*graph.absent))
    effects, residuals = _draw_effects(graph, orbits, design, demeaned, rng)
    lookup, extra = _borrow_residuals(graph, orbits, absent_orbits, residuals, rng)

    home = np.flatnonzero(has_weight)
    is_sparse = len(home) + len(absent_orbits) < len(orbits)
    if is_sparse:
        receivers = np.r_[graph.receivers[home], graph.absent[0]]
        sources = np.r_[graph.sources[home], graph.absent[1]]
    else:
        receivers, sources = graph.receivers, graph.sources
    moves = Relabelling(
        shuffle_all(graph.classes, limit),
        receivers.astype(np.uint32),
        sources.astype(np.uint32),
        graph.origins,
        lookup,
        first_effect=len(residuals) + len(extra),
    )

    def weigh(response: np.ndarray) -> np.ndarray:
        means = group_means(response, orbits)
        # Adding the mean to all cells of an orbit moves every draw's sum by one constant.
        pairs = [response[home], means[absent_orbits]] if is_sparse else [response - means[orbits]]
        centred, sides = response - response.mean(axis=0), (graph.receivers, graph.sources)
        return np.concatenate(pairs + [group_sums(centred, s, len(graph.roles)) for s in sides])

    return moves, np.vstack([residuals, extra, effects]), weigh


def _draw_effects(
    graph: HostGraph,
    orbits: np.ndarray,
    design: np.ndarray,
    demeaned: bool,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The hosts' effects as receivers and then as sources, and the pairs' residuals.

    This is a Gibbs sampler whose variances are re-estimated before each sweep.
    """
    from .kernels import sweep_effects

    n_pairs, n_hosts, n_orbits = len(orbits), len(graph.roles), orbits.max() + 1
    kinds = np.repeat([_RECEIVER, _SOURCE, _ORBIT], [n_hosts, n_hosts, n_orbits])
    # Without direction a host has one effect. A receiver that stays has its orbit's mean instead.
    as_receiver = graph.receivers + (0 if graph.directed else n_hosts)
    moving = np.flatnonzero(
        (graph.roles[graph.receivers] == BOTH) & (as_receiver != graph.sources + n_hosts)
    )
    acting = np.r_[as_receiver[moving], n_hosts + graph.sources, 2 * n_hosts + orbits]
    rows = np.r_[moving, np.arange(n_pairs), np.arange(n_pairs)]
    members = rows[np.argsort(acting, kind="stable")].astype(np.uint32)
    degrees = np.bincount(acting, minlength=len(kinds))
    firsts = np.r_[0, np.cumsum(degrees)]
    is_flat = (kinds == _ORBIT) | (demeaned & (kinds == _RECEIVER))
    zeros, room = np.zeros((len(kinds), design.shape[1])), np.empty(design.shape[1])
    regions = graph.regions[graph.receivers]

    def least_squares(*sequence: int) -> tuple[np.ndarray, np.ndarray]:
        effects, residuals = zeros.copy(), design - group_means(design, regions)[regions]
        order = np.concatenate([np.flatnonzero((kinds == k) & (degrees > 0)) for k in sequence])
        sweep_effects(firsts, members, order, zeros, zeros, effects, residuals, room)
        return effects, np.ascontiguousarray(residuals)

    # Sweeps pass variation from one side to the other very slowly along a band. So start from
    # the side that explains more; an attribute of either side is then fitted exactly.
    effects, residuals = least_squares(_SOURCE, _RECEIVER, _ORBIT)
    other_effects, other_residuals = least_squares(_ORBIT, _RECEIVER, _SOURCE)
    better = _mean_square(other_residuals) < _mean_square(residuals)
    effects[:, better], residuals[:, better] = other_effects[:, better], other_residuals[:, better]

    floor = 1e-24 * (_mean_square(design) + 1e-100)
    order = np.flatnonzero((degrees > 0) | ~is_flat)
    n_sweeps = min(_MAX_SWEEPS, 2 + int(2 * _MAX_SWEEPS * (1 - graph.present_share)))
    donors = rng.integers(n_pairs, size=(n_sweeps, len(kinds), 2))
    # The random effects of one kind share a variance; the others have a flat prior.
    sides = [~is_flat & (kinds == kind) for kind in (_RECEIVER, _SOURCE)]
    pooling = np.array(sides) & (degrees > 0)
    # Divided by the full count, a weakly known variance would drift to 0.
    pooling = pooling / np.maximum(pooling.sum(axis=1, keepdims=True) - 2, 1)
    membership = np.transpose(sides).astype(float)
    for one, other in donors.transpose(0, 2, 1):
        # Residuals have the variance that the noise needs, and relate dummies rightly.
        noise = (residuals[one] - residuals[other]) / np.sqrt(2.0)
        ratios = (_mean_square(residuals) + floor) / (pooling @ effects**2 + floor)
        sweep_effects(firsts, members, order, membership @ ratios, noise, effects, residuals, room)

    as_source = effects[n_hosts : 2 * n_hosts]
    as_receiver = effects[:n_hosts] if graph.directed else as_source
    if not graph.directed:
        # A host paired with itself was fitted with its effect once, and is summed with it twice.
        same = graph.receivers == graph.sources
        residuals[same] -= as_source[graph.sources[same]]
    return np.vstack([as_receiver, as_source]), residuals


def _borrow_residuals(
    graph: HostGraph,
    orbits: np.ndarray,
    absent_orbits: np.ndarray,
    residuals: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A lookup that gives every reachable cell a residual, and the new residuals that it needs."""
    n_pairs, (receivers, sources) = len(orbits), graph.absent
    sizes = np.bincount(orbits)
    by_orbit, firsts = np.argsort(orbits, kind="stable"), np.cumsum(sizes) - sizes
    own = by_orbit[firsts[absent_orbits] + rng.integers(sizes[absent_orbits])]
    anywhere = rng.integers(n_pairs, size=len(own))
    donors = np.where(sizes[absent_orbits] >= _OWN_DONORS, own, anywhere)
    lookup = graph.lookup.copy()
    lookup[graph.origins[receivers] + sources] = donors
    if not graph.directed:
        lookup[graph.origins[sources] + receivers] = donors
        return lookup, residuals[:0]

    # The two directions of a pair often agree, as distances do. Filled cells must agree as much.
    reverse = _reverse_cells(graph, graph.receivers, graph.sources)
    two_way = np.flatnonzero((reverse >= 0) & (graph.lookup[reverse] < n_pairs))
    if len(two_way) < 2 * _MIN_RECIPROCAL:
        return lookup, residuals[:0]
    there, back = residuals[two_way], residuals[graph.lookup[reverse[two_way]]]
    agreement = np.clip((there * back).mean(axis=0) / (_mean_square(there) + 1e-300), -1, 1)

    cells = graph.origins[receivers] + sources
    opposite = _reverse_cells(graph, receivers, sources)
    half = (opposite >= 0) & (graph.lookup[opposite] < n_pairs)
    extra = agreement * residuals[graph.lookup[opposite[half]]]
    extra += np.sqrt(1 - agreement**2) * residuals[donors[half]]
    lookup[cells[half]] = n_pairs + np.arange(len(extra))
    # Where both directions are empty, they borrow the two directions of one donor.
    neither = (opposite >= 0) & ~half & (receivers < sources) & (reverse[donors] >= 0)
    lookup[opposite[neither]] = lookup[reverse[donors[neither]]]
    return lookup, extra


def _reverse_cells(graph: HostGraph, receivers: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The cell with the two hosts exchanged, or -1 if there is none."""
    exists = (graph.roles[receivers] == BOTH) & (graph.roles[sources] == BOTH)
    return np.where(exists & (receivers != sources), graph.origins[sources] + receivers, -1)


def _mean_square(values: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", values, values) / max(len(values), 1)
