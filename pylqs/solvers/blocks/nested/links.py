"""The sliding rule on a box of shared slopes.

A few rows of a block are *linked* if their own regressors are dependent, and they can all be in the band
somewhere on the box. Rows that no chain of links joins can be moved apart by the block's line. So a direction
is free if it changes no difference within a chain.
"""

import math

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, int_parts, release
from pylqs.problem import EPS
from pylqs.solvers.blocks.boxes import Box
from pylqs.solvers.blocks.clusters import cluster_end, is_free
from pylqs.solvers.blocks.layout import rounding
from pylqs.solvers.blocks.nested.nest import Nest, are_twins, size_of
from pylqs.solvers.blocks.sorting import sort

# The rule is given up after this much work on one box.
_MOST_WORK = 3e8


@inner
def slides(nest: Nest, box: Box, band: float) -> bool:
    """Whether the rule closes the box that is in the outer room, if no kept row is beyond `band`."""
    outer, room, until = nest.outer, nest.room, nest.own_room.work[0] + _MOST_WORK
    chains, twins = int_parts(outer.n_rows, outer.n_rows)
    for row in range(outer.n_rows):
        room.clipped[row] = (room.radius[row] + room.slop[row] + band * outer.reach[row]) * (
            1 + rounding(outer)
        )
        room.low[row], chains[row] = math.inf, row
    is_flat = True
    for block in range(outer.n_blocks):
        if is_flat:
            _link_block(nest, block, chains, twins, until)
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
def _link(chains: Pointer, row: int, other: int) -> int:
    """Join two rows' chains, and return 1 if they were apart."""
    row, other = _leader(chains, row), _leader(chains, other)
    chains[row] = other
    return int(row != other)


@inner
def _link_block(nest: Nest, block: int, chains: Pointer, twins: Pointer, until: float) -> None:
    """Link twins, and then the dependent sets that begin with each row, or for a plane each two."""
    first, end, terms = nest.outer.edges[block], nest.outer.edges[block + 1], nest.terms[block]
    centre, extent, n_chains = nest.room.centre, nest.room.clipped, size_of(nest, block)
    for row in range(first, end):
        twins[row] = row
        for other in range(first, row):
            if are_twins(nest, row, other):
                twins[row] = twins[other]
                if abs(centre[row] - centre[other]) <= extent[row] + extent[other]:
                    n_chains -= _link(chains, row, other)
    nest.own_room.work[0] += (end - first) ** 2
    for row in range(first, end if terms > 1 else first):
        for other in range(row, row + 1 if terms == 2 else end):
            if terms > 3 or nest.own_room.work[0] > until:
                n_chains -= _link(chains, first, row)
            elif n_chains > 1 and (terms == 2 or twins[other] != twins[row]):
                n_chains -= _link_through(nest, row, other, end, chains, twins)


@inline
def _link_through(nest: Nest, pivot: int, second: int, end: int, chains: Pointer, twins: Pointer) -> int:
    """Link later rows to one pivot, or to two that differ, and return the count of chains that this ends.

    The pivots leave one slope open. Each later row allows an interval of it, (4.10).
    """
    room, members, count = nest.own_room, nest.sources, 0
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
        room.low[count], room.high[count], members[count] = -1e300, 1e300, row
        if abs(run) > 2 * run_doubt + 1e-100:
            extent = (extent + (abs(rise) + extent) * (2 * run_doubt / abs(run) + 8 * EPS)) / abs(run)
            room.low[count], room.high[count] = rise / run - extent, rise / run + extent
        count += 1
    sort(room.low, count, room)
    room.work[0] += 10 * count
    start = n_ended = 0
    while start < count:
        stop, leader = cluster_end(room, 0, start, count), members[room.order[start]]
        # Rows that are all twins are dependent without the pivots.
        is_dependent = room.keys[start] == -1e300
        for place in range(start + 1, stop):
            is_dependent |= twins[members[room.order[place]]] != twins[leader]
        if is_dependent:
            n_ended += _link(chains, pivot, second)
            for place in range(start, stop):
                n_ended += _link(chains, pivot, members[room.order[place]])
        start = stop
    return n_ended
