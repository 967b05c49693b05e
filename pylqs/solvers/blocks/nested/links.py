"""The sliding rule on a box of shared slopes.

Rows of a block are *linked* if one line can hold them in the band somewhere on the box, with enough others,
and has too few coefficients to move them apart. So a direction is free if it changes no difference within a
chain of links. *Twins* are rows with the same own regressors.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, copy, int_parts, release
from pylqs.problem import EPS
from pylqs.solvers.blocks.boxes import Box
from pylqs.solvers.blocks.clusters import is_free
from pylqs.solvers.blocks.layout import rounding
from pylqs.solvers.blocks.nested.nest import Nest, are_twins, size_of
from pylqs.solvers.blocks.sorting import sort

# The rule is given up after this much work on one box.
_MOST_WORK = 3e8
_FAR = 1e300


class _Links(NamedTuple):
    """Each row's next row towards the leader of its chain, its first twin, and for that one their count."""

    chains: Pointer
    twins: Pointer
    n_twins: Pointer
    until: float


@inner
def slides(nest: Nest, box: Box, band: float) -> bool:
    """Whether the rule closes the box that is in the outer room, if no row that counts is beyond `band`."""
    outer, room = nest.outer, nest.room
    chains, twins, n_twins, mosts = int_parts(outer.n_rows, outer.n_rows, outer.n_rows, outer.n_blocks)
    links, spare = _Links(chains, twins, n_twins, nest.own_room.work[0] + _MOST_WORK), -outer.need
    for row in range(outer.n_rows):
        extent = room.radius[row] + room.slop[row] + band * outer.reach[row]
        room.clipped[row], room.low[row], chains[row] = extent * (1 + rounding(outer)), math.inf, row
    for block in range(outer.n_blocks):
        _link_twins(nest, links, block)
        mosts[block] = _link_lines(nest, links, block, math.inf)
        spare += mosts[block]
    is_flat = True
    for block in range(outer.n_blocks if spare >= 0 else 0):
        if is_flat:
            _link_lines(nest, links, block, mosts[block] - spare)
            for row in range(outer.edges[block], outer.edges[block + 1]):
                room.low[row] = room.high[row] = _leader(chains, row)
            # The links of a few blocks usually leave no direction free.
            if block & (block + 1) == 0 or block == outer.n_blocks - 1:
                is_flat = is_free(outer, room, box.mid, box.half)
    release(chains)
    return is_flat


@inner
def _leader(chains: Pointer, row: int) -> int:
    while chains[row] != row:
        chains[row] = chains[chains[row]]
        row = chains[row]
    return row


@inner
def _link(chains: Pointer, row: int, other: int) -> None:
    leader = _leader(chains, other)
    chains[_leader(chains, row)] = leader


@inline
def _link_twins(nest: Nest, links: _Links, block: int) -> None:
    first, centre, extent = nest.outer.edges[block], nest.room.centre, nest.room.clipped
    for row in range(first, first + size_of(nest, block)):
        links.twins[row], links.n_twins[row] = row, 0
        for other in range(first, row):
            if are_twins(nest, row, other):
                links.twins[row] = links.twins[other]
                if abs(centre[row] - centre[other]) <= extent[row] + extent[other]:
                    _link(links.chains, row, other)
        links.n_twins[links.twins[row]] += 1
    nest.own_room.work[0] += size_of(nest, block) ** 2


@inner
def _link_lines(nest: Nest, links: _Links, block: int, least: float) -> int:
    """Link what any line holds with at least `least` rows, and return the most that a line can hold.

    The first row that it holds is a pivot. For a plane, so is the first that is not a twin of that one.
    """
    first, end, terms, most = nest.outer.edges[block], nest.outer.edges[block + 1], nest.terms[block], 0
    for pivot in range(first, end if 1 < terms < 4 else first):
        for second in range(pivot, pivot + 1 if terms == 2 else end):
            is_apart = links.twins[second] != links.twins[pivot]
            if (terms == 2 or is_apart) and nest.own_room.work[0] < links.until:
                n_fixed = links.n_twins[links.twins[pivot]] + is_apart * links.n_twins[links.twins[second]]
                count = _list_slopes(nest, links.twins, pivot, second, end)
                most = max(most, n_fixed + _sweep(nest, links, pivot, second, count, least - n_fixed))
    if 1 < terms < 4 and nest.own_room.work[0] < links.until:
        return most
    # Without a slope, all rows are twins and are linked already.
    for row in range(first, end if terms > 1 and least < math.inf else first):
        _link(links.chains, row, first)
    return end - first


@inline
def _list_slopes(nest: Nest, twins: Pointer, pivot: int, second: int, end: int) -> int:
    """The pivots leave one slope open. List the later rows, with the interval that each allows (4.10)."""
    room, count = nest.own_room, 0
    across = along = nest.columns
    if second != pivot:
        along = at(nest.columns, nest.outer.stride)
        if abs(along[pivot] - along[second]) > abs(across[pivot] - across[second]):
            across, along = along, across
    for row in range(second + 1, end):
        if twins[row] == twins[pivot] or twins[row] == twins[second]:
            continue
        factors, doubt = (-1.0, 0.0, 1.0), 32 * EPS
        if second != pivot:
            a, b, c = across[pivot], across[second], across[row]
            factors, doubt = (b - c, c - a, a - b), doubt * max(abs(a), abs(b), abs(c))
        run = run_doubt = rise = extent = 0.0
        for factor, member in ((factors[0], pivot), (factors[1], second), (factors[2], row)):
            centre, radius = nest.room.centre[member], nest.room.clipped[member]
            run, run_doubt = run + factor * along[member], run_doubt + doubt * abs(along[member])
            rise += factor * centre
            extent += abs(factor) * radius + doubt * (abs(centre) + radius)
        if abs(run) > 2 * run_doubt + 1e-100:
            extent = (extent + (abs(rise) + extent) * (2 * run_doubt / abs(run) + 8 * EPS)) / abs(run)
            count = _put(nest, count, row, rise / run - extent, rise / run + extent)
        elif abs(rise) > 2 * extent:
            # The row may be in line with the pivots, and only a huge slope of either sign could reach it.
            least = abs(rise) / (8 * run_doubt + 4e-100)
            count = _put(nest, _put(nest, count, row, -_FAR, -least), row, least, _FAR)
        else:
            count = _put(nest, count, row, -_FAR, _FAR)
    room.work[0] += 12 * count
    return count


@inline
def _put(nest: Nest, count: int, row: int, low: float, high: float) -> int:
    nest.own_room.low[count], nest.own_room.high[count], nest.sources[count] = low, high, row
    return count + 1


@inline
def _sweep(nest: Nest, links: _Links, pivot: int, second: int, count: int, least: float) -> int:
    """The deepest overlap of the listed intervals. Rows in one that is `least` deep are linked to the pivots.

    That is unless they are all twins that the open slope can move.
    """
    room, ends, crowded = nest.own_room, nest.own_room.slop, nest.own_room.radius
    sort(room.high, count, room)
    copy(room.keys, ends, count)
    sort(room.low, count, room)
    # The highest end so far, its row's first twin, and the highest end of a row that is no twin of that.
    highest, owner, other_highest, n_ended, deepest = -math.inf, -1, -math.inf, 0, 0
    is_in_line = False
    for place in range(count):
        low, high, twin = (
            room.keys[place],
            room.high[room.order[place]],
            links.twins[nest.sources[room.order[place]]],
        )
        while ends[n_ended] < low:
            n_ended += 1
        if twin != owner:
            other_highest = max(other_highest, min(high, highest))
        highest, owner = max(highest, high), twin if high > highest else owner
        is_in_line |= low == -_FAR and high == _FAR
        is_dependent = other_highest >= low or is_in_line
        crowded[place] = low if is_dependent and place + 1 - n_ended >= least else math.inf
        deepest = max(deepest, place + 1 - n_ended)
    nearest = math.inf
    for place in range(count - 1, -1, -1):
        nearest = min(nearest, crowded[place])
        if nearest <= room.high[room.order[place]]:
            _link(links.chains, nest.sources[room.order[place]], pivot)
            _link(links.chains, second, pivot)
    return deepest
