"""A stable sort with no branch that depends on the data, which suits many short lists."""

import math

from pylqs.kernels.jit import inner
from pylqs.kernels.memory import Pointer, at, clear, copy
from pylqs.kernels.simd import WIDTH, if_above, load, spread, store
from pylqs.solvers.blocks.layout import Room

# Runs of this length are sorted by counting the values below each one, and then merged.
_RUN = 96


@inner
def sort(values: Pointer, count: int, room: Room) -> None:
    """Put the values in `room.keys` in rising order, and the positions that they came from in `room.order`.

    `values` is readable for `WIDTH` places past its end.
    """
    keys, order, other_keys, other_order = room.keys, room.order, room.other_keys, room.other_order
    for first in range(0, count, _RUN):
        run, length = at(values, first), min(_RUN, count - first)
        ranks, taken = other_keys, other_order
        for place in range(0, length, WIDTH):
            these, even, odd = load(run, place), spread(0.0), spread(0.0)
            for other in range(1, length, 2):
                even += if_above(these, run[other - 1], 1.0, 0.0)
                odd += if_above(these, run[other], 1.0, 0.0)
            last = run[length - 1] if length % 2 else math.inf
            store(ranks, place, even + odd + if_above(these, last, 1.0, 0.0))
        clear(taken, length)
        for place in range(length):
            rank = int(ranks[place])
            keys[first + rank + taken[rank]], order[first + rank + taken[rank]] = run[place], first + place
            taken[rank] += 1
    room.work[0] += 15 + count * (1.5 + 0.04 * min(count, _RUN))

    length, is_swapped = _RUN, False
    while length < count:
        for first in range(0, count, 2 * length):
            middle, end = min(first + length, count), min(first + 2 * length, count)
            left, right, place = first, middle, first
            while left < middle and right < end:
                is_right = int(keys[right] < keys[left])
                source = left + is_right * (right - left)
                other_keys[place], other_order[place] = keys[source], order[source]
                left, right, place = left + 1 - is_right, right + is_right, place + 1
            rest = left if left < middle else right
            copy(at(keys, rest), at(other_keys, place), end - place)
            copy(at(order, rest), at(other_order, place), end - place)
        keys, other_keys, order, other_order = other_keys, keys, other_order, order
        length, is_swapped = 2 * length, not is_swapped
        room.work[0] += 3 * count
    if is_swapped:
        copy(keys, room.keys, count)
        copy(order, room.order, count)
