"""S at one point of the outer table: bound each block's soft count at one band, for (4.6)."""

import math

from pylqs.criteria.smooth import Smooth
from pylqs.kernels.jit import inner
from pylqs.kernels.memory import Pointer, at, clear, float_parts, floats, release
from pylqs.kernels.simd import WIDTH, larger, load, padded, store
from pylqs.problem import EPS
from pylqs.solvers.blocks.halving import prepare
from pylqs.solvers.blocks.layout import SCALE, Part
from pylqs.solvers.blocks.nested.nest import (
    HAS_FAILED,
    Nest,
    fit_line,
    load_block,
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
from pylqs.solvers.blocks.peaks import BEST_SHARE, highest

# The searches usually raise the soft count of their starts by about this share.
_GAIN = 1.05
_MOST_STEPS = 6


@inner
def value_at(criterion: Smooth, nest: Nest, request: Request) -> Value:
    outer, need, band = nest.outer, nest.outer.need, max(request.band * (1 + 8 * EPS), FINEST)
    reached = floats(outer.n_blocks)
    wide, lower = _choose_band(nest, request.lines, reached, band, max(nest.room.hint[SCALE], band))
    upper = float(outer.n_rows)
    for turn in range(MOST_PASSES):
        square, is_exact = wide * wide, wide == band
        finest = 0.2 * square * outer.margin * outer.n_rows
        tolerance = tolerance_of(request, square * (need - lower), finest)
        is_done = is_close_enough(request, (need - lower) * is_exact, square * (upper - lower), tolerance)
        if (turn and is_done) or (wide == FINEST and lower >= need):
            break
        lower = upper = 0.0
        for block in range(outer.n_blocks):
            allowance = tolerance / square * size_of(nest, block) / outer.n_rows
            line = at(request.lines, block * nest.width)
            upper += _search(criterion, nest, block, wide, allowance, line, at(reached, block))
            lower += reached[block]
        upper *= 1 + outer.n_blocks * EPS
        if wide > band and _share(nest, lower) > 0.9:
            narrower = max(wide * BEST_SHARE / _share(nest, lower), band)
            (wide, lower), upper = _choose_band(nest, request.lines, reached, band, narrower), outer.n_rows
    release(reached)
    nest.room.hint[SCALE], square = wide, wide * wide
    bound = -math.inf if nest.cursor[HAS_FAILED] else square * (need * (1 - 4 * EPS) - upper)
    is_within = FINEST < wide == band and lower >= need
    return Value(bound, square * (1 + 4 * EPS), square * (upper - lower), is_within)


@inner
def _share(nest: Nest, count: float) -> float:
    """How far a soft count is on the way from the rows that lines fit exactly to the need."""
    base = 0.0
    for block in range(nest.outer.n_blocks):
        base = min(base + nest.terms[block], 0.8 * nest.outer.need)
    return max((count - base) / (nest.outer.need - base), 0.2)


@inner
def _choose_band(
    nest: Nest, lines: Pointer, reached: Pointer, least: float, band: float
) -> tuple[float, float]:
    """A band near which (4.6) is highest, sought from `band` on, and the lines' soft count there."""
    count = _try_all(nest, lines, band, reached)
    for turn in range(24):
        share = _share(nest, _GAIN * count)
        if share >= 0.45 and (share <= 0.8 or band == least):
            break
        band = max(band * BEST_SHARE / share / (1 + 0.1 * turn * turn * (share > 1)), least)
        count = _try_all(nest, lines, band, reached)
    return band, count


@inner
def _try(
    nest: Nest, part: Part, start: Pointer, band: float, tolerance: float, line: Pointer, reached: Pointer
) -> None:
    """Climb from the slopes `start`, and move the loaded block's `line` there if it beats `reached`."""
    room, last = nest.own_room, -1.0
    weights, step = float_parts(padded(part.n_rows), nest.width)
    visit(nest, part, start)
    for _ in range(_MOST_STEPS):
        count = highest(part, room, band, tolerance)[1]
        if count > reached[0]:
            reached[0] = count
            take_line(nest, part, line)
        if count < last + tolerance or count < 0.8 * reached[0]:
            break
        for row in range(0, part.n_rows, WIDTH):
            resid, root = load(room.centre, row) - room.spots[0], load(part.root, row)
            ratio = resid * root * (1 / band)
            inside = larger(1.0 - ratio * ratio, 0.0) * root
            store(weights, row, inside * inside)
            store(room.centre, row, resid)
        fit_line(nest, weights, room.centre, step)
        for term in range(1, part.n_terms):
            step[term] = max(min(step[term] + nest.point[term], 1e30), -1e30)
        visit(nest, part, step)
        last = count
    release(weights)


@inner
def _try_all(nest: Nest, lines: Pointer, band: float, reached: Pointer) -> float:
    """The soft count that the blocks reach with their lines' slopes, or those of the best fit."""
    count, origin = 0.0, floats(nest.width)
    clear(origin, nest.width)
    for block in range(nest.outer.n_blocks):
        load_block(nest, block, nest.outer.reach, nest.is_dropped)
        line, reached[block] = at(lines, block * nest.width), -1.0
        for start in (line, origin):
            _try(
                nest, needing(nest, 0.0), start, band, 0.002 * size_of(nest, block), line, at(reached, block)
            )
        count += reached[block]
    release(origin)
    return count


@inner
def _search(
    criterion: Smooth, nest: Nest, block: int, band: float, allowance: float, line: Pointer, reached: Pointer
) -> float:
    """A bound on a block's soft count, about `allowance` above what its `line` is left to reach."""
    load_block(nest, block, nest.outer.reach, nest.is_dropped)
    _try(nest, needing(nest, 0.0), line, band, 0.2 * allowance, line, reached)
    goal = reached[0] + allowance
    while goal <= size_of(nest, block):
        prepare(criterion, probe_of(nest, needing(nest, goal), band))
        if not next_find(criterion, nest, needing(nest, goal), band):
            return goal
        _try(nest, needing(nest, goal), nest.point, band, 0.2 * allowance, line, reached)
        if not reached[0] > goal - 0.5 * allowance:
            allowance *= 4
        goal = max(reached[0], goal) + allowance
    return float(size_of(nest, block))
