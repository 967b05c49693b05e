"""Finish a box that is nearly refuted by the plain count on its tiles, where rows only count.

That takes some forty tiles for each box that the parabolas would need, but a tile costs a few hundred times
less. This file decides when to try, and rounds the undecided rows to the integers of `kernels.tiles`.
"""

from typing import Any

from pylqs.criteria.box import Box, enclose
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.methods import BY_CRITERION
from pylqs.criteria.quantile import Quantile
from pylqs.kernels.jit import hook, inline, inner
from pylqs.kernels.memory import Pointer, at, carve, clear, ints, release
from pylqs.kernels.shorts import PER_DOUBLE, store_shorts
from pylqs.kernels.simd import (
    WIDTH,
    if_above,
    larger,
    load,
    muladd,
    padded,
    size,
    smaller,
    spread,
    store,
    total,
)
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, extra, gather
from pylqs.kernels.tiles import SLACKS, SPAN, Tiling, level_size, refute_tiles
from pylqs.problem import EPS
from pylqs.solvers.exact.closing import STACK_ROOM
from pylqs.solvers.exact.tally import WORK

# A row's radius, in the units of its integers.
_RADIUS = 16_000.0
# Tiles are tried on a box that is this many times too large to be refuted, or less. They are given up after
# so many for each of those times, and at two levels for each axis: thin slivers are better left to boxes.
_MOST_EXCESS, _PATIENCE, _LEVELS = 200.0, 500.0, 2
# Each term past these halves the limit, since parabolas gain more on the plain count.
_FEW_TERMS = 8.0
# A row is listed once for each of its copies, unless that makes the list this many times longer.
_MOST_COPIES = 4


@inner
def _by_tiles(
    criterion: Criterion, rows: Rows, box: Box, need: float, band: float, peak: float, tally: Pointer
) -> bool:
    terms, reach = rows.n_terms, band * (box.mid[0] + box.half[0]) * (1 + 4 * EPS)
    count, possible, central = _mark_undecided(rows, box, reach)
    if rows.n_constraints:  # They have lowered the peak, but will not help the tiles.
        peak = max(peak, possible - need)
    # The bound falls about evenly, from its peak to the count at the centre, as the box shrinks to a point.
    excess = (1 + peak / (need - central)) ** float(terms)
    most = _MOST_EXCESS * 0.5 ** max(terms - _FEW_TERMS, 0.0)
    if not (central < need and excess < most and 0 < count <= _MOST_COPIES * rows.n_rows):
        return False
    length, n_levels = padded(padded(count) // PER_DOUBLE), _LEVELS * (terms - 1)
    # The rows' own copy lies where the later levels will.
    later = max(n_levels * level_size(length), (terms + EXTRAS + 3) * padded(count))
    if 2 * terms * length + padded(terms) + level_size(length) + later > STACK_ROOM:
        return False
    chosen = _list_copies(rows, box.room, count)
    losses, pulls, levels = carve(box.room, 2 * terms * length, padded(terms), level_size(length) + later)
    tiling = Tiling(losses, pulls, levels, terms, n_levels, length)
    _round_rows(rows, chosen, count, box, reach, tiling)
    release(chosen)
    is_refuted, n_tiles = refute_tiles(tiling, int(possible - need), int(_PATIENCE * excess))
    tally[WORK] += 300 + 0.8 * count * terms + n_tiles * (4 + 0.25 * length)
    return is_refuted


@inline
def _mark_undecided(rows: Rows, box: Box, reach: float) -> tuple[int, float, float]:
    """Put the undecided rows' weights in the box's room.

    Returns their sum, the weight of all rows that can be within `reach`, and of those that are at the centre.
    """
    undecided = possible = central = spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)), load(box.radius, row)
        weight = if_above(centre - radius, reach, 0.0, load(extra(rows, WEIGHT), row))
        copies = if_above(centre + radius, reach, weight, 0.0)
        store(box.room, row, copies)
        undecided, possible = undecided + copies, possible + weight
        central += if_above(centre, reach, 0.0, weight)
    return int(total(undecided)), total(possible), total(central)


@inline
def _list_copies(rows: Rows, weights: Pointer, count: int) -> Pointer:
    """Each row's position, as many times as its weight. The caller must release the list."""
    chosen, place = ints(count + 1), 0
    for row in range(rows.n_rows):
        copies = int(weights[row])
        chosen[place] = row
        place += copies > 0
        while copies > 1:
            chosen[place] = row
            place, copies = place + 1, copies - 1
    return chosen


@inline
def _round_rows(rows: Rows, chosen: Pointer, count: int, box: Box, reach: float, tiling: Tiling) -> None:
    """Write the chosen rows' slacks, rounded up, and their losses, rounded down: (2.15)."""
    terms, stride, length = rows.n_terms, padded(count), tiling.length
    room = at(tiling.levels, level_size(length))
    forms, centres, radii, slops = carve(room, (terms + EXTRAS) * stride, stride, stride, stride)
    part = Box(box.mid, box.half, centres, radii, slops, box.room, box.memo)
    enclose(gather(rows, chosen, count, forms), part, reach)
    spans, slacks, scales = at(tiling.levels, SPAN * length), at(tiling.levels, SLACKS * length), slops
    clear(tiling.losses, 2 * terms * length)
    clear(spans, 2 * length)
    for row in range(0, count, WIDTH):
        centre, scale = load(centres, row), _RADIUS / load(radii, row)
        upper, lower = _slack(reach - centre, scale), _slack(reach + centre, scale)
        store(scales, row, scale)
        store_shorts(slacks, row, upper)
        store_shorts(spans, row, upper + lower)
    store(tiling.pulls, padded(terms) - WIDTH, spread(-1.0))
    for term in range(terms):
        pull = spread(0.0)
        for row in range(0, count if box.half[term] else 0, WIDTH):
            step = load(forms, term * stride + row) * box.half[term] * load(scales, row)
            store_shorts(at(tiling.losses, 2 * term * length), row, larger(step, 0.0))
            store_shorts(at(tiling.losses, (2 * term + 1) * length), row, larger(0.0 - step, 0.0))
            pull += size(step)
        tiling.pulls[term] = total(pull)


@inline
def _slack(at_centre: Pointer, scale: Pointer) -> Pointer:
    return larger(smaller(muladd(at_centre, scale, _RADIUS + 2), 2 * _RADIUS + 2), -1.0)


@inline
def _never(
    criterion: Criterion, rows: Rows, box: Box, need: float, band: float, peak: float, tally: Pointer
) -> bool:
    return False


@hook({kind: _by_tiles if kind is Quantile else _never for kind in BY_CRITERION})
def is_refuted_by_tiles(
    criterion: Criterion, rows: Rows, box: Box, need: float, band: float, peak: float, tally: Pointer
) -> Any:
    """Try tiles on a box whose quadratic has this `peak`. Its columns may be those from before it shrank."""
