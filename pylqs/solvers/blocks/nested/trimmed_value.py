"""LTS at one point of the outer table: bound each block's sum of squares at each count, and join them.

`reached` holds the least sums that any lines have given, and `limits` those that the searches have refuted.
"""

import math

from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, floats, int_parts, release
from pylqs.kernels.simd import WIDTH
from pylqs.problem import EPS
from pylqs.solvers.blocks.halving import prepare
from pylqs.solvers.blocks.knapsack import Knapsack, share_rows
from pylqs.solvers.blocks.layout import SCALE, Part
from pylqs.solvers.blocks.nested.nest import (
    HAS_FAILED,
    Nest,
    load_block,
    loaded,
    needing,
    next_find,
    probe_of,
    size_of,
    take_line,
    visit,
)
from pylqs.solvers.blocks.nested.values import (
    FINEST,
    MOST_PASSES,
    Request,
    Value,
    is_close_enough,
    tolerance_of,
)
from pylqs.solvers.blocks.windows import place, window_costs


@inner
def value_at(criterion: Trimmed, nest: Nest, request: Request) -> Value:
    outer, width, lines = nest.outer, nest.width, request.lines
    reached, limits, slopes, origin = float_parts(
        outer.n_rows + WIDTH, outer.n_rows + WIDTH, outer.n_rows * width, width
    )
    counts, spare_counts = int_parts(outer.n_blocks, outer.n_blocks)
    clear(limits, outer.n_rows + WIDTH)
    clear(origin, width)
    for row in range(outer.n_rows + WIDTH):
        reached[row] = math.inf
    for block in range(outer.n_blocks):
        load_block(nest, block, outer.reach, nest.is_dropped)
        for start in (at(lines, block * width), origin):
            _try(nest, needing(nest, 0.0), start, reached, slopes)

    aim, bound, price, found = request.band * request.band * (1 + 8 * EPS), 0.0, 0.0, 0.0
    for turn in range(MOST_PASSES + 1):
        found = share_rows(_knapsack(nest, reached), aim, 1e-3, counts)[2]
        tolerance = tolerance_of(request, found - aim, outer.margin * aim + FINEST**2)
        if turn and (turn == MOST_PASSES or is_close_enough(request, found - aim, found - bound, tolerance)):
            break
        rate = nest.room.hint[SCALE]
        regret = found - rate * outer.need + tolerance
        for block in range(outer.n_blocks):
            regret -= _floor(at(reached, outer.edges[block]), size_of(nest, block), rate)
        for block in range(outer.n_blocks):
            allowance = tolerance * size_of(nest, block) / outer.n_rows
            _search(criterion, nest, block, reached, limits, slopes, max(regret, 0.0), allowance)
        bound, price, _ = share_rows(_knapsack(nest, limits), aim, 1e-3, spare_counts)

    for block in range(outer.n_blocks):
        line, count = at(lines, block * width), max(counts[block], 1)
        copy(at(slopes, (outer.edges[block] + count - 1) * width), line, nest.terms[block])
        if found < aim:
            load_block(nest, block, outer.reach, nest.is_dropped)
            visit(nest, needing(nest, 0.0), line)
            place(criterion, needing(nest, float(count)), nest.own_room, 0.0)
            take_line(nest, needing(nest, 0.0), line)
    release(counts)
    release(reached)
    return Value(-math.inf if nest.cursor[HAS_FAILED] else bound - aim, price, found - bound, found < aim)


@inline
def _knapsack(nest: Nest, costs: Pointer) -> Knapsack:
    outer, room = nest.outer, nest.room
    return Knapsack(costs, outer.edges, outer.n_blocks, int(outer.need), at(room.hint, SCALE), room.work)


@inner
def _floor(costs: Pointer, count: int, rate: float) -> float:
    """A block's least cost, when each kept row earns `rate`."""
    least = 0.0
    for last in range(count):
        least = min(least, costs[last] - rate * (last + 1))
    return least


@inner
def _try(nest: Nest, part: Part, start: Pointer, reached: Pointer, slopes: Pointer) -> None:
    """Note the sums that the loaded block has at the slopes `start`, where they are the least so far."""
    costs, first = floats(part.n_rows), nest.sources[0]
    visit(nest, part, start)
    window_costs(part, nest.own_room, costs)
    for row in range(first, first + part.n_rows):
        if costs[row - first] < reached[row]:
            reached[row] = costs[row - first]
            copy(nest.point, at(slopes, row * nest.width), part.n_terms)
    release(costs)


@inner
def _search(
    criterion: Trimmed,
    nest: Nest,
    block: int,
    reached: Pointer,
    limits: Pointer,
    slopes: Pointer,
    regret: float,
    allowance: float,
) -> None:
    """Raise a block's limits to within `allowance` of its sums; or, at a poor count, to so much `regret`."""
    first, count, rate = nest.outer.edges[block], size_of(nest, block), nest.room.hint[SCALE]
    goals, sums = floats(count), at(reached, first)
    load_block(nest, block, nest.outer.reach, nest.is_dropped)
    part = loaded(nest, 0.0, goals, True)
    for last in range(count):
        goals[last] = math.inf
    while True:
        floor, has_eased, is_open = _floor(sums, count, rate) + regret, False, False
        for last in range(count):
            goal = min(sums[last], floor + rate * (last + 1)) - allowance
            goal = min(goal if goal > limits[first + last] + 0.5 * allowance else 0.0, goals[last])
            has_eased, is_open = has_eased | (goal < goals[last]), is_open | (goal > 0)
            goals[last] = goal
        allowance = allowance if has_eased else 4 * allowance + 1e-100
        prepare(criterion, probe_of(nest, part, 1.0))
        if not (is_open and next_find(criterion, nest, part, 1.0)):
            break
        _try(nest, part, nest.point, reached, slopes)
    for last in range(count):
        limits[first + last] = max(limits[first + last], goals[last])
    release(goals)
