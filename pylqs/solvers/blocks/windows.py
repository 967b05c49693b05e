"""The exact step of LTS: at given slopes, a block's best c rows are neighbours in sorted order.

That holds only where the weights are equal within each block.
"""

import math

from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, float_parts, floats, ints, release
from pylqs.kernels.simd import WIDTH, larger, load, muladd, peak, size, spread, store
from pylqs.problem import EPS
from pylqs.solvers.blocks.knapsack import Knapsack, share_rows
from pylqs.solvers.blocks.layout import COUNT, LARGEST, SCALE, Part, Room, rounding
from pylqs.solvers.blocks.sorting import sort

# A corner's bound need be no closer than this share of its distance from the target.
_TOLERANCE = 0.02


@inline
def _sort_block(part: Part, room: Room, block: int) -> int:
    """Sort a block's forms, and follow them with values so far apart that no window takes them."""
    length = part.edges[block + 1] - part.edges[block]
    sort(at(room.centre, part.edges[block]), length, room)
    for place in range(WIDTH):
        room.keys[length + place] = LARGEST * LARGEST * (place + 1)
    return length


@inner
def window_costs(part: Part, room: Room, costs: Pointer) -> None:
    """For each block and count, a lower bound (4.4) on the least sum of squares of that many rows.

    Sums run from each window's own first value, so no far row can spoil them.
    """
    share, keys = rounding(part), room.keys
    least = floats(WIDTH * _longest(part))
    for block in range(part.n_blocks):
        first, length = part.edges[block], _sort_block(part, room, block)
        hidden = 0.0
        for row in range(first, first + length):
            hidden = max(hidden, room.slop[row] - 4 * share * abs(room.centre[row]))
            store(least, (row - first) * WIDTH, spread(-math.inf))
        trust = 1 - (2 * length + 8) * EPS - 32 * share * share / part.margin
        for start in range(0, length - 1, WIDTH):
            origin, sums, squares, count = load(keys, start), spread(0.0), spread(0.0), 1.0
            doubt = muladd(size(origin), 4 * share, hidden)
            doubt = doubt * doubt * (2.1 / part.margin)
            for last in range(1, length - start):
                step = load(keys, start + last) - origin
                sums, squares, count = sums + step, muladd(step, step, squares), count + 1
                # The count times the sum of squares, negated since lanes reduce to their largest.
                value = muladd(sums, sums, muladd(doubt, count, squares * -trust) * count)
                store(least, last * WIDTH, larger(value, load(least, last * WIDTH)))
        factor = (1 - part.margin) * (1 - 20 * share) * part.root[first] * part.root[first]
        costs[first] = 0.0
        for last in range(1, length):
            costs[first + last] = max(-peak(load(least, last * WIDTH)), 0.0) * factor / (last + 1)
        room.work[0] += length * (3 + 0.06 * length)
    release(least)


@inner
def _longest(part: Part) -> int:
    longest = 0
    for block in range(part.n_blocks):
        longest = max(longest, part.edges[block + 1] - part.edges[block])
    return longest


@inline
def _knapsack(part: Part, room: Room, costs: Pointer) -> Knapsack:
    return Knapsack(costs, part.edges, part.n_blocks, int(part.need), at(room.hint, SCALE), room.work)


@inner
def _against_limits(part: Part, room: Room, costs: Pointer, aim: float) -> tuple[float, float]:
    """The least excess of one block's costs over its positive limits, and the most that a row adds to it."""
    value, price, steepest, before = LARGEST**3, 0.0, 0.0, 0.0
    for last in range(part.n_rows):
        excess = costs[last] * (1 - 4 * EPS) - aim * part.limits[last]
        if part.limits[last] > 0 and excess < value:
            value, room.hint[COUNT] = excess, last + 1
    for last in range(part.n_rows):
        floor = aim * part.limits[last] + value if part.limits[last] > 0 else costs[last]
        steepest, before = max(steepest, floor - before + 8 * EPS * (abs(floor) + abs(value))), floor
        price = steepest if part.limits[last] > 0 else price
    return value, price


@inner
def corner_value(criterion: Trimmed, part: Part, room: Room, band: float) -> tuple[float, float, bool]:
    """The trimmed sum less band**2 at the point in `room`, its price, and whether the point is within."""
    costs, counts = floats(part.n_rows + WIDTH), ints(part.n_blocks)
    window_costs(part, room, costs)
    aim = band * band * (1 + 8 * EPS)
    if part.has_limits:
        value, price = _against_limits(part, room, costs, aim)
        is_within = value < 0
    else:
        bound, price, found = share_rows(_knapsack(part, room, costs), aim, _TOLERANCE, counts)
        value, is_within = bound - aim, found < aim
    release(costs)
    release(counts)
    return value, price, is_within


@inner
def place(criterion: Trimmed, part: Part, room: Room, width: float) -> None:
    """Put the best intercepts for the point in `room` in its `spots`."""
    costs, lanes = float_parts(part.n_rows + WIDTH, 2 * WIDTH)
    counts = ints(part.n_blocks)
    window_costs(part, room, costs)
    share_rows(_knapsack(part, room, costs), 0.0, 1e-12, counts)
    for block in range(part.n_blocks):
        length, count, least = _sort_block(part, room, block), max(counts[block], 1), math.inf
        # Any single row costs nothing, and the middle one is the least likely to be an outlier.
        room.spots[block] = room.keys[(length - 1) // 2]
        for start in range(0, length - count + 1 if count > 1 else 0, WIDTH):
            origin, sums, squares = load(room.keys, start), spread(0.0), spread(0.0)
            for last in range(1, count):
                step = load(room.keys, start + last) - origin
                sums, squares = sums + step, muladd(step, step, squares)
            store(lanes, 0, squares - sums * sums / float(count))
            store(lanes, WIDTH, origin + sums / float(count))
            for lane in range(min(WIDTH, length - count + 1 - start)):
                if lanes[lane] < least:
                    least, room.spots[block] = lanes[lane], lanes[WIDTH + lane]
    release(costs)
    release(counts)
