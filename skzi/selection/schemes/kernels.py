"""Compiled loops that place items, sum over them, and draw the host effects that fill gaps.

`slots[b, i]` is the row on which item i lands in draw b. Block g has the places
``starts[g]:starts[g + 1]`` and the items ``firsts[g]:firsts[g + 1]``.
"""

import numpy as np

from ..._runtime.jit import kernel

# Items that are summed for all draws before the next ones, so that their blocks stay in cache.
_TILE = 512
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_ONE, _HALF, _LOW_HALF = np.uint64(1), np.uint64(32), np.uint64(0xFFFFFFFF)


@kernel(inline="always")
def _scramble(state: np.uint64) -> np.uint64:
    """SplitMix64's output for a state. A call to NumPy's generator costs more than the sums."""
    z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def shuffle(starts: np.ndarray, firsts: np.ndarray, seed: np.uint64, slots: np.ndarray) -> None:
    """Place each block's items at random, by a Fisher-Yates shuffle that stops after them.

    The random words are numbered by block, draw and item. With each item's first word and stride
    known, a draw is two plain loops over all items, which is faster than a short one per block.
    """
    n_draws, n_items = slots.shape
    order = np.empty(starts[-1], dtype=np.uint32)
    states, strides = np.empty(n_items, dtype=np.uint64), np.empty(n_items, dtype=np.uint64)
    places, n_left = np.empty(n_items, dtype=np.uint32), np.empty(n_items, dtype=np.uint32)
    for g in range(len(starts) - 1):
        first, count = firsts[g], firsts[g + 1] - firsts[g]
        for place in range(starts[g], starts[g + 1] if count else 0):
            order[place] = place
        for i in range(count):
            states[first + i] = seed + np.uint64(first * n_draws + i + 1) * _INCREMENT
            strides[first + i] = np.uint64(count) * _INCREMENT
            places[first + i], n_left[first + i] = starts[g] + i, starts[g + 1] - starts[g] - i
    # Any starting order gives a uniform draw, so `order` is not reset.
    for b in range(n_draws):
        rows = slots[b]
        for i in range(n_items):
            z, left = _scramble(states[i] + np.uint64(b) * strides[i]), np.uint64(n_left[i])
            # The top word of the 128-bit product is a bounded draw, biased by under 2**-32.
            carry = ((z & _LOW_HALF) * left) >> _HALF
            rows[i] = places[i] + (((z >> _HALF) * left + carry) >> _HALF)
        for i in range(n_items):
            here, there = places[i], rows[i]
            chosen = order[there]
            order[there] = order[here]
            order[here] = rows[i] = chosen


@kernel
def shuffle_out(starts: np.ndarray, values: np.ndarray, seeds: np.ndarray, out: np.ndarray) -> None:
    """Write out the values from `starts[0]` on, shuffled within their blocks, once for each seed.

    Each value in turn takes a random place among those so far, whose holder moves to the end.
    """
    for b in range(len(seeds)):
        for g in range(len(starts) - 1):
            block, response = values[starts[g] : starts[g + 1]], out[b, starts[g] - starts[0] :]
            state = seeds[b] + np.uint64(starts[g]) * _INCREMENT
            i, size = np.uint64(len(block) % 2), np.uint64(len(block))
            response[0] = block[0]
            # One random word serves two values, each with a bias of under size / 2**32.
            while i < size:
                state += _INCREMENT
                z = _scramble(state)
                place = ((z >> _HALF) * (i + _ONE)) >> _HALF
                response[i] = response[place]
                response[place] = block[i]
                i += _ONE
                place = ((z & _LOW_HALF) * (i + _ONE)) >> _HALF
                response[i] = response[place]
                response[place] = block[i]
                i += _ONE


@kernel
def unrank(
    starts: np.ndarray,
    firsts: np.ndarray,
    runs: np.ndarray,
    ways: np.ndarray,
    offset: int,
    slots: np.ndarray,
) -> None:
    """Write the distinct arrangements numbered `offset` onwards.

    `runs[i]` counts the equal items that start at i, and block g has `ways[g]` arrangements.
    """
    left = np.empty(len(runs), dtype=np.int64)
    for b in range(len(slots)):
        number = offset + b
        for g in range(len(ways)):
            if firsts[g] == firsts[g + 1]:
                continue
            total = ways[g]
            rank = number % total
            number //= total
            for i in range(firsts[g], firsts[g + 1]):
                left[i] = runs[i]
            for place in range(starts[g], starts[g + 1]):
                # Split the arrangements by what this place holds; those left over keep it empty.
                rest, i = total, firsts[g]
                while i < firsts[g + 1]:
                    share = total * left[i] // (starts[g + 1] - place)
                    if rank < share:
                        left[i] -= 1
                        slots[b, i + left[i]] = place
                        rest = share
                        break
                    rank -= share
                    rest -= share
                    i += runs[i]
                total = rest


@kernel
def move_pairs(
    hosts: np.ndarray,
    receivers: np.ndarray,
    sources: np.ndarray,
    origins: np.ndarray,
    lookup: np.ndarray,
    slots: np.ndarray,
) -> None:
    """Find the row that each (receiver, source) pair lands on when the hosts are relabelled."""
    # Two draws at a time read the pairs only once. An odd last draw is made twice.
    for b in range(0, len(hosts), 2):
        c = min(b + 1, len(hosts) - 1)
        label, rows, next_label, next_rows = hosts[b], slots[b], hosts[c], slots[c]
        for i in range(len(receivers)):
            r, s = receivers[i], sources[i]
            rows[i] = lookup[np.uint64(origins[label[r]] + label[s])]
            next_rows[i] = lookup[np.uint64(origins[next_label[r]] + next_label[s])]


@kernel
def spread_items(slots: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Write out each draw's response: every item's weight on the row where it lands."""
    for b in range(len(slots)):
        rows, response = slots[b], out[b]
        for i in range(len(weights)):
            response[rows[i]] = weights[i]


@kernel
def spread_pairs(
    hosts: np.ndarray,
    receivers: np.ndarray,
    sources: np.ndarray,
    origins: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write out each draw's response: for every pair, the entry of `table` for its new labels."""
    start = 0
    while start < len(receivers):
        stop = start + 1
        while stop < len(receivers) and receivers[stop] == receivers[start]:
            stop += 1
        partners = sources[start:stop]
        for b in range(len(hosts)):
            label, response = hosts[b], out[b, start:stop]
            origin = origins[label[receivers[start]]]
            for i in range(len(partners)):
                response[i] = table[np.uint64(origin + label[partners[i]])]
        start = stop


@kernel(fastmath={"contract"})
def add_rows(slots: np.ndarray, weights: np.ndarray, design: np.ndarray, out: np.ndarray) -> None:
    """Add to each draw the weighted sum of the design rows that its items land on."""
    for first in range(0, len(weights), _TILE):
        w = weights[first : first + _TILE]
        whole = len(w) // 8 * 8
        for b in range(len(out)):
            s, total = slots[b, first : first + _TILE], out[b]
            # Eight items at a time, as the loop is bound by the stores to `out`.
            for i in range(0, whole, 8):
                w0, w1, w2, w3 = w[i], w[i + 1], w[i + 2], w[i + 3]
                w4, w5, w6, w7 = w[i + 4], w[i + 5], w[i + 6], w[i + 7]
                s0, s1, s2, s3 = s[i], s[i + 1], s[i + 2], s[i + 3]
                s4, s5, s6, s7 = s[i + 4], s[i + 5], s[i + 6], s[i + 7]
                for j in range(design.shape[1]):
                    low = w0 * design[s0, j] + w1 * design[s1, j]
                    low = low + w2 * design[s2, j] + w3 * design[s3, j]
                    high = w4 * design[s4, j] + w5 * design[s5, j]
                    high = high + w6 * design[s6, j] + w7 * design[s7, j]
                    total[j] += low + high
            for i in range(whole, len(w)):
                w0, s0 = w[i], s[i]
                for j in range(design.shape[1]):
                    total[j] += w0 * design[s0, j]


@kernel(fastmath={"contract", "reassoc"})
def add_column(slots: np.ndarray, weights: np.ndarray, design: np.ndarray, out: np.ndarray) -> None:
    """`add_rows` for a design of one column, whose sum can stay in a register."""
    column = design.ravel()
    for b in range(len(out)):
        rows, total = slots[b], 0.0
        for i in range(len(weights)):
            total += weights[i] * column[rows[i]]
        out[b, 0] += total


@kernel(fastmath={"contract"})
def add_matched(
    slots: np.ndarray, weights: np.ndarray, design: np.ndarray, out: np.ndarray
) -> None:
    """`add_rows` where each column of the design has its own column of weights."""
    for first in range(0, len(weights), _TILE):
        w = weights[first : first + _TILE]
        whole = len(w) // 4 * 4
        for b in range(len(out)):
            s, total = slots[b, first : first + _TILE], out[b]
            for i in range(0, whole, 4):
                s0, s1, s2, s3 = s[i], s[i + 1], s[i + 2], s[i + 3]
                w0, w1, w2, w3 = w[i], w[i + 1], w[i + 2], w[i + 3]
                for j in range(design.shape[1]):
                    low = w0[j] * design[s0, j] + w1[j] * design[s1, j]
                    total[j] += low + w2[j] * design[s2, j] + w3[j] * design[s3, j]
            for i in range(whole, len(w)):
                s0, w0 = s[i], w[i]
                for j in range(design.shape[1]):
                    total[j] += w0[j] * design[s0, j]


@kernel
def add_levels(
    slots: np.ndarray, weights: np.ndarray, codes: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> None:
    """Add each item's weight to the levels of its row. Factor j's levels begin at `starts[j]`.

    Four draws go side by side, or each addition would wait for the last one to the same level.
    So `out` needs three spare rows.
    """
    last = len(slots) - 1
    for first in range(0, len(weights), _TILE):
        w = weights[first : first + _TILE]
        for b in range(0, len(slots), 4):
            s0, s1 = slots[b, first:], slots[min(b + 1, last), first:]
            s2, s3 = slots[min(b + 2, last), first:], slots[min(b + 3, last), first:]
            t0, t1, t2, t3 = out[b], out[b + 1], out[b + 2], out[b + 3]
            if codes.shape[1] <= 2:
                # A loop over so few factors would cost more than its additions.
                for j in range(codes.shape[1]):
                    levels, start = codes[:, j], np.uint64(starts[j])
                    for i in range(len(w)):
                        weight = w[i]
                        t0[start + levels[s0[i]]] += weight
                        t1[start + levels[s1[i]]] += weight
                        t2[start + levels[s2[i]]] += weight
                        t3[start + levels[s3[i]]] += weight
                continue
            for i in range(len(w)):
                weight, r0, r1, r2, r3 = w[i], s0[i], s1[i], s2[i], s3[i]
                for j in range(codes.shape[1]):
                    start = np.uint64(starts[j])
                    t0[start + codes[r0, j]] += weight
                    t1[start + codes[r1, j]] += weight
                    t2[start + codes[r2, j]] += weight
                    t3[start + codes[r3, j]] += weight


@kernel
def add_skipped(
    permutations: np.ndarray,
    home: np.ndarray,
    weights: np.ndarray,
    design: np.ndarray,
    known: np.ndarray,
    out: np.ndarray,
) -> None:
    """Carry on the items that landed on a missing value, to the next known row of their cycle."""
    rows, columns = np.nonzero(~known)
    firsts = np.searchsorted(rows, np.arange(len(known) + 1))
    for b in range(len(out)):
        after, total = permutations[b], out[b]
        for i in range(len(home)):
            landed = after[home[i]]
            for j in columns[firsts[landed] : firsts[landed + 1]]:
                # The cycle returns to the item's own row, which is known if it has a weight.
                if weights[i, j] != 0:
                    row = after[landed]
                    while not known[row, j]:
                        row = after[row]
                    total[j] += weights[i, j] * design[row, j]


@kernel
def sweep_effects(
    firsts: np.ndarray,
    members: np.ndarray,
    order: np.ndarray,
    shrinkage: np.ndarray,
    noise: np.ndarray,
    effects: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Redraw each additive effect given the others, for several columns at once.

    Effect e acts on the rows ``members[firsts[e]:firsts[e + 1]]``. `shrinkage` is the residual
    variance over the effect's variance, and `noise` is a draw with the residual variance.
    """
    change = np.empty(residuals.shape[1])
    for e in order:
        rows = members[firsts[e] : firsts[e + 1]]
        change[:] = 0
        for row in rows:
            for j in range(len(change)):
                change[j] += residuals[row, j]
        for j in range(len(change)):
            precision = len(rows) + shrinkage[e, j]
            mean = (change[j] + len(rows) * effects[e, j]) / precision
            change[j] = mean + noise[e, j] / np.sqrt(precision) - effects[e, j]
            effects[e, j] += change[j]
        for row in rows:
            for j in range(len(change)):
                residuals[row, j] -= change[j]


@kernel
def sample_effects(
    firsts: np.ndarray,
    members: np.ndarray,
    order: np.ndarray,
    sides: np.ndarray,
    donors: np.ndarray,
    floor: np.ndarray,
    effects: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Run `sweep_effects` once for each entry of `donors`, with the variances estimated anew.

    Effects on the same side, 0 or 1, share a variance; those on side -1 have a flat prior.
    `donors[sweep, e]` names two random rows, and `floor` keeps each column's variances above 0.
    """
    n_rows, width = residuals.shape
    shrinkage, noise = np.zeros(effects.shape), np.empty(effects.shape)
    for rows in donors:
        squares, counts = np.zeros((3, width)), np.zeros(2)
        for row in range(n_rows):
            for j in range(width):
                squares[2, j] += residuals[row, j] ** 2
        for e in order:
            if sides[e] >= 0 and firsts[e + 1] > firsts[e]:
                counts[sides[e]] += 1
                for j in range(width):
                    squares[sides[e], j] += effects[e, j] ** 2
        for e in order:
            for j in range(width):
                # Residuals have the variance that the noise needs, and relate dummies rightly.
                noise[e, j] = (residuals[rows[e, 0], j] - residuals[rows[e, 1], j]) / np.sqrt(2.0)
                if sides[e] >= 0:
                    # Divided by the full count, a weakly known variance would drift to 0.
                    spread = squares[sides[e], j] / max(counts[sides[e]] - 2, 1.0)
                    shrinkage[e, j] = (squares[2, j] / n_rows + floor[j]) / (spread + floor[j])
        sweep_effects(firsts, members, order, shrinkage, noise, effects, residuals)
