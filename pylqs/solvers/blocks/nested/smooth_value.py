"""S at one point of the outer table: bound each block's soft count at one band, for (4.6)."""

import math

from pylqs.criteria.smooth import Smooth
from pylqs.kernels.jit import inner
from pylqs.kernels.memory import Pointer, at, clear, float_parts, release
from pylqs.problem import EPS
from pylqs.solvers.blocks.halving import prepare
from pylqs.solvers.blocks.layout import SCALE, Part
from pylqs.solvers.blocks.nested.nest import (
    HAS_FAILED,
    Nest,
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
_GAIN = 1.08


@inner
def value_at(criterion: Smooth, nest: Nest, request: Request) -> Value:
    outer, need, band = nest.outer, nest.outer.need, max(request.band * (1 + 8 * EPS), FINEST)
    reached, origin = float_parts(outer.n_blocks, nest.width)
    clear(origin, nest.width)
    base = 0.0
    for block in range(outer.n_blocks):
        base = min(base + nest.terms[block], 0.8 * need)
    wide, lower, upper, n_passes, has_bound = max(nest.room.hint[SCALE], band), -1.0, math.inf, 0, False
    for turn in range(4 * MOST_PASSES):
        if lower < 0:
            lower = _try_all(nest, request.lines, origin, wide, reached)
        share = max((lower * (1.0 if has_bound else _GAIN) - base) / (need - base), 0.2)
        is_amiss = share < 0.45 or (wide > band and share > (0.9 if has_bound else 0.8))
        if is_amiss and turn < 3 * MOST_PASSES and not (has_bound and share < 0.45):
            wide, lower, has_bound = (
                max(wide * BEST_SHARE / share / (1 + 0.1 * turn**2 * (share > 1)), band),
                -1.0,
                False,
            )
            continue
        if wide == FINEST and lower >= need:
            upper, has_bound = float(outer.n_rows), True
            break
        square = wide * wide
        tolerance = tolerance_of(request, square * (need - lower), 0.2 * square * outer.margin * outer.n_rows)
        if has_bound and (
            n_passes == MOST_PASSES
            or is_close_enough(
                request, need - lower if wide == band else 0.0, square * (upper - lower), tolerance
            )
        ):
            break
        lower = upper = 0.0
        for block in range(outer.n_blocks):
            allowance = tolerance / square * size_of(nest, block) / outer.n_rows
            upper += _search(
                criterion,
                nest,
                block,
                wide,
                allowance,
                at(request.lines, block * nest.width),
                at(reached, block),
            )
            lower += reached[block]
        upper, n_passes, has_bound = upper * (1 + outer.n_blocks * EPS), n_passes + 1, True
    nest.room.hint[SCALE], square = wide, wide * wide
    release(reached)
    bound = (
        square * (need * (1 - 4 * EPS) - upper) if has_bound and not nest.cursor[HAS_FAILED] else -math.inf
    )
    return Value(
        bound, square * (1 + 4 * EPS), square * (upper - lower), FINEST < wide == band and lower >= need
    )


@inner
def _try(
    nest: Nest, part: Part, start: Pointer, band: float, tolerance: float, line: Pointer, reached: Pointer
) -> None:
    """Take the slopes `start` for the loaded block's `line`, if their soft count is above that `reached`."""
    visit(nest, part, start)
    count = highest(part, nest.own_room, band, tolerance)[1]
    if count > reached[0]:
        reached[0] = count
        take_line(nest, part, line)


@inner
def _try_all(nest: Nest, lines: Pointer, origin: Pointer, band: float, reached: Pointer) -> float:
    """The soft count that the blocks reach with their lines' slopes, or those of the best fit."""
    count = 0.0
    for block in range(nest.outer.n_blocks):
        load_block(nest, block, nest.outer.reach, nest.is_dropped)
        line, reached[block] = at(lines, block * nest.width), -1.0
        for start in (line, origin):
            _try(
                nest, needing(nest, 0.0), start, band, 0.002 * size_of(nest, block), line, at(reached, block)
            )
        count += reached[block]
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
