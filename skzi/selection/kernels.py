"""Compiled loops that place items and sum over them.

`slots[i, b]` is where item i lands in draw b. Items are the outer loop throughout, so a block's
rows stay in cache for all draws. Block g has the places ``starts[g]:starts[g + 1]`` and the items
``firsts[g]:firsts[g + 1]``.
"""

import numpy as np

from .._runtime.jit import kernel


@kernel
def shuffle(starts: np.ndarray, firsts: np.ndarray, state: np.uint64, slots: np.ndarray) -> None:
    """Place each block's items at random, by a Fisher-Yates shuffle that stops after them."""
    order = np.empty(starts[-1], dtype=np.uint32)
    for g in range(len(starts) - 1):
        start, first = np.uint64(starts[g]), np.uint64(firsts[g])
        size, count = np.uint64(starts[g + 1]) - start, np.uint64(firsts[g + 1]) - first
        if count == 0:
            continue
        for place in range(start, start + size):
            order[place] = place
        # Any starting order gives a uniform draw, so `order` is not reset.
        for b in range(slots.shape[1]):
            for i in range(count):
                # SplitMix64, inlined: a call to NumPy's generator costs more than the sums.
                state += np.uint64(0x9E3779B97F4A7C15)
                z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                z ^= z >> np.uint64(31)
                # The top word of the 128-bit product is a bounded draw, biased by under 2**-32.
                left = size - i
                carry = ((z & np.uint64(0xFFFFFFFF)) * left) >> np.uint64(32)
                here = start + i
                there = here + (((z >> np.uint64(32)) * left + carry) >> np.uint64(32))
                chosen = order[there]
                order[there] = order[here]
                order[here] = chosen
                slots[first + i, b] = chosen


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
    for b in range(slots.shape[1]):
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
                        slots[i + left[i], b] = place
                        rest = share
                        break
                    rank -= share
                    rest -= share
                    i += runs[i]
                total = rest


@kernel
def move_pairs(
    hosts: np.ndarray, cells: np.ndarray, lookup: np.ndarray, shift: int, slots: np.ndarray
) -> None:
    """Find the row that each (receiver, source) cell lands on when the hosts are relabelled."""
    for i in range(len(cells)):
        receivers, sources = hosts[cells[i, 0]], hosts[cells[i, 1]]
        for b in range(slots.shape[1]):
            slots[i, b] = lookup[receivers[b], np.uint64(sources[b] - shift)]


@kernel(fastmath={"contract"})
def add_rows(slots: np.ndarray, weights: np.ndarray, design: np.ndarray, out: np.ndarray) -> None:
    """Add to each draw the weighted sum of the design rows that its items land on."""
    whole = len(weights) // 4 * 4
    # Four items at a time, as the loop is bound by the stores to `out`.
    for i in range(0, whole, 4):
        w0, w1, w2, w3 = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for b in range(len(out)):
            s0, s1, s2, s3 = slots[i, b], slots[i + 1, b], slots[i + 2, b], slots[i + 3, b]
            for j in range(design.shape[1]):
                out[b, j] += (
                    w0 * design[s0, j]
                    + w1 * design[s1, j]
                    + w2 * design[s2, j]
                    + w3 * design[s3, j]
                )
    for i in range(whole, len(weights)):
        w0 = weights[i]
        for b in range(len(out)):
            s0 = slots[i, b]
            for j in range(design.shape[1]):
                out[b, j] += w0 * design[s0, j]


@kernel
def add_levels(slots: np.ndarray, weights: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
    """Add each item's weight to the levels of the row that it lands on."""
    for i in range(len(weights)):
        weight = weights[i]
        for b in range(len(out)):
            row = slots[i, b]
            for j in range(codes.shape[1]):
                out[b, codes[row, j]] += weight
