"""Compiled loops that place items, sum over them, and draw the host effects that fill gaps.

`slots[b, i]` is the row on which item i lands in draw b. Block g has the places
``starts[g]:starts[g + 1]`` and the items ``firsts[g]:firsts[g + 1]``.
"""

import math

import numpy as np

from ..._runtime.jit import IN_PLACE, kernel, subroutine

# Items that are summed for all draws before the next ones, so that their blocks stay in cache.
_TILE = 512
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_ONE, _HALF, _LOW_HALF = np.uint64(1), np.uint64(32), np.uint64(0xFFFFFFFF)


@subroutine
def _scramble(state: np.uint64) -> np.uint64:
    """SplitMix64's output for a state. A call to NumPy's generator costs more than the sums."""
    z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def shuffle(starts: np.ndarray, firsts: np.ndarray, seed: np.uint64, slots: np.ndarray) -> None:
    """Place each block's items at random, by a Fisher-Yates shuffle that stops after them.

    The random words are numbered by block, draw and item. With each item's first word and stride
    known, a draw is two plain loops over all items, which is faster than a short one per block.
    """
    n_draws, n_items = slots.shape
    counts, items = firsts[1:] - firsts[:-1], np.arange(n_items)
    places = items + (starts - firsts)[:-1].repeat(counts)
    n_left = starts[1:].repeat(counts) - places
    words = items + (firsts[:-1] * (n_draws - 1) + 1).repeat(counts)
    states = seed + words.astype(np.uint64) * _INCREMENT
    strides = (counts.astype(np.uint64) * _INCREMENT).repeat(counts)
    order = np.arange(starts[-1], dtype=np.uint32)
    _swap_items(states, strides, places.astype(np.uint32), n_left.astype(np.uint32), order, slots)


@kernel(**IN_PLACE)
def _swap_items(
    states: np.ndarray,
    strides: np.ndarray,
    places: np.ndarray,
    n_left: np.ndarray,
    order: np.ndarray,
    slots: np.ndarray,
) -> None:
    # Any starting order gives a uniform draw, so `order` is not reset.
    for b in range(len(slots)):
        rows = slots[b]
        for i in range(len(rows)):
            z, left = _scramble(states[i] + np.uint64(b) * strides[i]), np.uint64(n_left[i])
            # The top word of the 128-bit product is a bounded draw, biased by under 2**-32.
            carry = ((z & _LOW_HALF) * left) >> _HALF
            rows[i] = places[i] + (((z >> _HALF) * left + carry) >> _HALF)
        for i in range(len(rows)):
            here, there = places[i], rows[i]
            chosen = order[there]
            order[there] = order[here]
            order[here] = rows[i] = chosen


@kernel(**IN_PLACE)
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


@kernel(**IN_PLACE)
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
        c = b + (b + 1 < len(hosts))
        label, rows, next_label, next_rows = hosts[b], slots[b], hosts[c], slots[c]
        for i in range(len(receivers)):
            r, s = receivers[i], sources[i]
            rows[i] = lookup[np.uint64(origins[label[r]] + label[s])]
            next_rows[i] = lookup[np.uint64(origins[next_label[r]] + next_label[s])]


@kernel(**IN_PLACE)
def spread_items(slots: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Write out each draw's response: every item's weight on the row where it lands."""
    for b in range(len(slots)):
        rows, response = slots[b], out[b]
        for i in range(len(weights)):
            response[rows[i]] = weights[i]


@kernel(**IN_PLACE)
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


def add_rows(slots: np.ndarray, weights: np.ndarray, design: np.ndarray, out: np.ndarray) -> None:
    """Add to each draw the weighted sum of the design rows that its items land on."""
    # Items go eight at a time, as the loop is bound by the stores to `out`. The last eight overlap
    # those before, and what they repeat gets no weight.
    whole, short = len(weights) // 8 * 8, -len(weights) % 8
    weights = np.concatenate([weights[:whole], np.zeros(short), weights[whole:]])
    if not whole:
        slots = np.hstack([np.zeros((len(slots), short), dtype=slots.dtype), slots])
    _add_eights(slots, weights, design, out)


@kernel(**IN_PLACE, fastmath={"contract"})
def _add_eights(
    slots: np.ndarray, weights: np.ndarray, design: np.ndarray, out: np.ndarray
) -> None:
    for first in range(0, len(weights), _TILE):
        stop = first + _TILE if first + _TILE < len(weights) else len(weights)
        for b in range(len(out)):
            rows, total = slots[b], out[b]
            for i in range(first, stop, 8):
                w, s = weights[i:], rows[i if i + 8 < len(rows) else len(rows) - 8 :]
                w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
                s0, s1, s2, s3, s4, s5, s6, s7 = s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
                for j in range(len(total)):
                    low = w0 * design[s0, j] + w1 * design[s1, j]
                    low = low + w2 * design[s2, j] + w3 * design[s3, j]
                    high = w4 * design[s4, j] + w5 * design[s5, j]
                    high = high + w6 * design[s6, j] + w7 * design[s7, j]
                    total[j] += low + high


@kernel(**IN_PLACE, fastmath={"contract", "reassoc"})
def add_column(slots: np.ndarray, weights: np.ndarray, column: np.ndarray, out: np.ndarray) -> None:
    """`add_rows` for a design of one column, whose sum can stay in a register."""
    for b in range(len(out)):
        rows, total = slots[b], 0.0
        for i in range(len(weights)):
            total += weights[i] * column[rows[i]]
        out[b, 0] += total


@kernel(**IN_PLACE, fastmath={"contract"})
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
                for j in range(len(total)):
                    low = w0[j] * design[s0, j] + w1[j] * design[s1, j]
                    total[j] += low + w2[j] * design[s2, j] + w3[j] * design[s3, j]
            for i in range(whole, len(w)):
                s0, w0 = s[i], w[i]
                for j in range(len(total)):
                    total[j] += w0[j] * design[s0, j]


@kernel(**IN_PLACE)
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


@kernel(**IN_PLACE)
def sweep_effects(
    firsts: np.ndarray,
    members: np.ndarray,
    order: np.ndarray,
    shrinkage: np.ndarray,
    noise: np.ndarray,
    effects: np.ndarray,
    residuals: np.ndarray,
    change: np.ndarray,
) -> None:
    """Redraw each additive effect given the others, for several columns at once.

    Effect e acts on the rows ``members[firsts[e]:firsts[e + 1]]``. `shrinkage` is the residual
    variance over the effect's variance, and `noise` is a draw with the residual variance.
    `change` is room for a value by column.
    """
    for e in order:
        rows = members[firsts[e] : firsts[e + 1]]
        for j in range(len(change)):
            change[j] = 0.0
        for row in rows:
            for j in range(len(change)):
                change[j] += residuals[row, j]
        for j in range(len(change)):
            precision, effect = len(rows) + shrinkage[e, j], effects[e, j]
            mean = (change[j] + len(rows) * effect) / precision
            step = change[j] = mean + noise[e, j] / math.sqrt(precision) - effect
            effects[e, j] = effect + step
        for row in rows:
            for j in range(len(change)):
                residuals[row, j] -= change[j]
