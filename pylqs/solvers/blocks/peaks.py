"""The exact step of S: at given slopes and band, each block's highest soft count, by a search on a line."""

import math

from pylqs.criteria.smooth import Smooth
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, float_parts, release
from pylqs.kernels.simd import (
    WIDTH,
    if_above,
    larger,
    load,
    muladd,
    peak,
    positions,
    size,
    smaller,
    spread,
    store,
)
from pylqs.problem import EPS
from pylqs.solvers.blocks.layout import SCALE, SHORTFALL, Part, Room

# Enough for a search that narrows the widest range that a table can hold down to one rounding.
_MOST_CELLS = 1024
# A corner is judged at a band that holds about this share of the need, where its bound (4.6) is highest.
BEST_SHARE = 0.67


@inline
def _inside(distance: Pointer, scale: float) -> Pointer:
    """The soft count of a row at each of eight distances."""
    ratio = larger(distance, 0.0) * scale
    inside = larger(1.0 - ratio * ratio, 0.0)
    return inside * inside * inside


@inner
def highest(part: Part, room: Room, band: float, tolerance: float) -> tuple[float, float]:
    """Bounds on the best soft count, from above and from below. Its intercepts go in `room.spots`.

    A range of intercepts is cut into seven cells. On each, the count is at most the chord between the ends
    plus a parabola, since no row's curvature is below -6 times the most that it counts there.
    """
    lefts, rights, ceilings, points, counts, bounds = float_parts(
        _MOST_CELLS, _MOST_CELLS, _MOST_CELLS, 2 * WIDTH, 2 * WIDTH, WIDTH
    )
    inverse, upper, lower = 1 / band, 0.0, 0.0
    for block in range(part.n_blocks):
        first, end = part.edges[block], part.edges[block + 1]
        left = right = room.centre[first]
        heaviest = 0.0
        for row in range(first, end):
            left, right = min(left, room.centre[row]), max(right, room.centre[row])
            heaviest = max(heaviest, part.root[row])
        lefts[0], rights[0], ceilings[0] = left, right, math.inf
        n_cells, best, ceiling, allowed = 1, 0.0, 0.0, tolerance * (end - first) / part.n_rows
        while n_cells:
            n_cells -= 1
            left, right = lefts[n_cells], rights[n_cells]
            is_spent = right - left < 8 * EPS * abs(left) or n_cells + WIDTH > _MOST_CELLS
            if ceilings[n_cells] <= best + allowed or (best > 0 and is_spent):
                ceiling = max(ceiling, ceilings[n_cells])
                continue
            store(points, 0, smaller(muladd(positions(), (right - left) / 7, left), right))
            points[WIDTH - 1] = points[WIDTH] = right
            starts, ends, count, most = load(points, 0), load(points, 1), spread(0.0), spread(0.0)
            for row in range(first, end):
                past, scale = starts - room.centre[row], part.root[row] * inverse
                count += _inside(size(past) - room.slop[row], scale)
                most += _inside(larger(past, room.centre[row] - ends) - room.slop[row], scale)
            room.work[0] += 25 + 1.8 * (end - first)
            store(counts, 0, count)
            counts[WIDTH] = 0.0
            span = smaller((ends - starts) * (0.5 * heaviest * inverse), 1e6)
            bulge, tilt = most * span * span * 3.0001, size(load(counts, 1) - count) * 0.5
            inner_top = (load(counts, 1) + count) * 0.5 + bulge + tilt * tilt / (bulge * 4.0 + 1e-300)
            top = if_above(bulge * 2.0, tilt, inner_top, larger(load(counts, 1), count))
            store(bounds, 0, smaller(top, most))
            if peak(count) > best:
                best = peak(count)
                room.spots[block] = peak(if_above(best, count, -math.inf, starts))
            bottom = n_cells
            for cell in range(WIDTH - 1):
                if bounds[cell] <= best + allowed:
                    ceiling = max(ceiling, bounds[cell])
                    continue
                # The most promising cell stays on top.
                slot = n_cells
                if slot > bottom and ceilings[slot - 1] > bounds[cell]:
                    lefts[slot], rights[slot] = lefts[slot - 1], rights[slot - 1]
                    ceilings[slot] = ceilings[slot - 1]
                    slot -= 1
                lefts[slot], rights[slot], ceilings[slot] = points[cell], points[cell + 1], bounds[cell]
                n_cells += 1
        upper += max(ceiling, best) + (end - first + part.n_blocks + 64) * EPS * (end - first)
        lower += best
    release(lefts)
    return upper, lower


@inner
def corner_value(criterion: Smooth, part: Part, room: Room, band: float) -> tuple[float, float, bool]:
    """The bound (4.6) at the point in `room`, its price, and whether the point may be within `band`."""
    band *= 1 + 8 * EPS
    need, finest = part.need, 0.05 * part.margin * part.n_rows
    wide, tolerance = max(band, room.hint[SCALE], 1e-30), max(0.04 * room.hint[SHORTFALL], finest)
    base = min(float(part.n_blocks), 0.5 * need)
    upper = lower = 0.0
    n_moves = 0
    while True:
        upper, lower = highest(part, room, wide, tolerance)
        share = max((upper - base) / (need - base), 1e-6)
        room.hint[SCALE], room.hint[SHORTFALL] = wide * BEST_SHARE / share, abs(need - upper)
        is_wider = wide > max(band, 1e-30)
        if n_moves < 12 and (share < 0.5 or (share > 0.85 and is_wider)):
            wide = max(band, room.hint[SCALE] / (1 + n_moves * n_moves * (share > 0.85)), 1e-30)
            n_moves += 1
        elif is_wider and upper >= need:
            wide, n_moves = max(band, 1e-30), 12
        elif upper - lower > 0.15 * abs(need - upper) and lower < need and tolerance > finest:
            tolerance = max(min(0.25 * tolerance, 0.04 * abs(need - upper)), finest)
        else:
            break
    return wide * wide * (need * (1 - 4 * EPS) - upper), wide * wide * (1 + 4 * EPS), upper >= need


@inner
def place(criterion: Smooth, part: Part, room: Room, width: float) -> None:
    """Put the intercepts with the highest soft count at `width` in `room.spots`."""
    highest(part, room, max(width, 1e-30), 1e-9 * part.n_rows)
