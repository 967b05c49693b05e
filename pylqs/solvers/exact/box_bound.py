"""The bound on one box: refute it, or shrink it to the part that the bound leaves.

The criterion's parabolas, the folded rows and multiples of the constraints are added into one quadratic in s,
which runs from -1 to 1 along each free axis of the box. No fit within the band lies where it is negative.
"""

import math
from typing import NamedTuple

from pylqs.criteria.box import Box, constraint_range, enclose, parabolas
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import majorise
from pylqs.kernels.cube import CORNER_ROOM, Quadratic, side_peaks
from pylqs.kernels.gram import GRAM_ROOM, even, sum_products
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, carve, clear, dot, float_parts, int_parts, release
from pylqs.kernels.multipliers import find_multipliers, tableau_size
from pylqs.kernels.table import Rows
from pylqs.problem import EPS


class Bench(NamedTuple):
    """Scratch memory for `shrink`, and the criterion's `lookup` table."""

    sums: Pointer
    quadratic: Pointer
    lows: Pointer
    highs: Pointer
    room: Pointer
    crossing: Pointer
    multipliers: Pointer
    axes: Pointer
    names: Pointer
    lookup: Pointer


@inline
def new_bench(rows: Rows, lookup: Pointer) -> Bench:
    """The caller must `free_bench` it."""
    side, count = rows.n_terms + 4, rows.n_constraints
    room = max(CORNER_ROOM, GRAM_ROOM, tableau_size(count, side))
    square = side * (side + 1)
    parts = float_parts(square, square, 2 * side, side, room, (count + 1) * side, count)
    axes, names = int_parts(side, count + 2 * side)
    return Bench(parts[0], parts[1], parts[2], parts[3], parts[4], parts[5], parts[6], axes, names, lookup)


@inline
def free_bench(bench: Bench) -> None:
    release(bench.sums)
    release(bench.axes)


@inline
def narrow(mid: Pointer, half: Pointer, axis: int, start: float, end: float) -> None:
    """Keep the part of a box from s = `start` to `end` along `axis`, rounded outward."""
    rounding = 4 * EPS * (abs(mid[axis]) + half[axis]) + 1e-300
    mid[axis] += 0.5 * (start + end) * half[axis]
    half[axis] = 0.5 * (end - start) * half[axis] + rounding


@inline
def fold_size(terms: int) -> int:
    """A fold stands for rows that are surely under the cap.

    It is its relative error (negative if there is no fold), the sum of the rows' outer products, and the
    roots of that matrix's diagonal.
    """
    return 1 + terms * (terms + 1)


@inner
def shrink(
    criterion: Criterion, rows: Rows, box: Box, need: float, band: float, fold: Pointer, bench: Bench
) -> tuple[float, float]:
    """Shrink the box in place. Returns the quadratic's peak, and the share of the volume that is left.

    A negative peak refutes the box. Its columns remain those of the box as it was.
    """
    possible = enclose(rows, box, band * (box.mid[0] + box.half[0]) * (1 + 4 * EPS))
    # Beside a fold, rows were forgotten for being over the cap, which is not to be out of the band.
    if possible < need and fold[0] < 0:
        return -1.0, 0.0
    majorant = majorise(criterion, rows, box, need, band, bench.lookup)
    level = majorant.level
    if level == -math.inf:
        return -1.0, 0.0
    quadratic = _sum_parabolas(rows, box, majorant.scale, bench)
    if box.half[0]:
        quadratic.slopes[0] += majorant.w_slope
        quadratic.bends[0] += majorant.w_bend
    if fold[0] >= 0:
        level -= _subtract_fold(fold, rows.n_terms, box, majorant.scale, quadratic, bench.axes)
    if rows.n_constraints:
        level = _add_constraints(rows, box, level, quadratic, bench)
    if level == -math.inf:
        return -1.0, 0.0
    top = side_peaks(quadratic, level, bench.lows, bench.highs, bench.room)
    if top < 0:
        return -1.0, 0.0
    volume = 1.0
    for j in range(quadratic.n_axes if top < math.inf else 0):
        low, high = bench.lows[j], bench.highs[j]
        if min(low, high) < 0:
            # (2.9). A sliver is of no use, and could not be told from a side that is fixed.
            share = max(top / abs(high - low), 2.0**-6)
            start = 1 - 2 * share if low < 0 else -1.0
            narrow(box.mid, box.half, bench.axes[j], start, start + 2 * share)
            volume *= share
    return top, volume


@inline
def _sum_parabolas(rows: Rows, box: Box, scale: float, bench: Bench) -> Quadratic:
    """The rows' slopes and bends, along the box's free axes, which are left in `bench.axes`."""
    axes, count = bench.axes, 0
    for term in range(rows.n_terms):
        axes[count] = term
        count += box.half[term] > 0
    axes[count] = 0
    summed, side = even(count), max(count, 3)
    row_slopes, row_bends = parabolas(rows, box)
    sum_products(rows, axes, summed, row_slopes, row_bends, bench.room, bench.sums)
    slopes, bends = carve(bench.quadratic, side, side * side)
    if count < side:
        clear(bench.quadratic, side * (side + 1))
    for j in range(count):
        step = scale * box.half[axes[j]]
        slopes[j] = bench.sums[summed * summed + j] * step
        for k in range(j + 1):
            bends[j * side + k] = bench.sums[j * summed + k] * step * (scale * box.half[axes[k]])
    return Quadratic(slopes, bends, count, side)


@inline
def _subtract_fold(
    fold: Pointer, terms: int, box: Box, scale: float, quadratic: Quadratic, axes: Pointer
) -> float:
    """Take the folded rows' squares off the quadratic, and return the least that they are at the centre."""
    value, length, j, factor = 0.0, 0.0, 0, scale * scale
    for term in range(terms):
        line = at(fold, 1 + term * terms)
        pull = dot(line, box.mid, terms)
        value += pull * box.mid[term]
        length += fold[1 + terms * terms + term] * (abs(box.mid[term]) + box.half[term])
        if box.half[term] > 0:
            step = factor * box.half[term]
            quadratic.slopes[j] -= 2 * pull * step
            for k in range(j + 1):
                quadratic.bends[j * quadratic.side + k] -= line[axes[k]] * step * box.half[axes[k]]
            j += 1
    return factor * (value - (fold[0] + (2 * terms + 16) * EPS) * length * length)  # (2.13)


@inner
def _add_constraints(rows: Rows, box: Box, level: float, quadratic: Quadratic, bench: Bench) -> float:
    """Add multiples of the constraints that cross the box. Returns the new level: -inf if one excludes it.

    They are not negative at a feasible fit, and near a constrained optimum they cancel the slopes.
    """
    terms, n_axes, count = rows.n_terms, quadratic.n_axes, 0
    for index in range(rows.n_constraints):
        form, line = at(rows.constraints, index * terms), at(bench.crossing, count * (n_axes + 1))
        value, reach, error = constraint_range(form, box, terms)
        if value + reach + error < 0:
            return -math.inf
        if value + error < reach and reach > 1e-150:
            inverse = 1 / reach
            line[0] = (value + error) * inverse
            for j in range(n_axes):
                line[1 + j] = form[bench.axes[j]] * box.half[bench.axes[j]] * inverse
            count += 1
    if not count:
        return level
    enough = 1 + abs(level)
    for j in range(n_axes):
        enough += abs(quadratic.slopes[j])
        for k in range(j + 1):
            enough += 2 * abs(quadratic.bends[j * quadratic.side + k])
    if not enough < 1e150:
        return math.inf
    multipliers = bench.multipliers
    find_multipliers(
        bench.crossing, count, quadratic.slopes, n_axes, enough, bench.room, bench.names, multipliers
    )
    for index in range(count):
        line = at(bench.crossing, index * (n_axes + 1))
        if multipliers[index] > 0:
            enough += 2 * multipliers[index]
            level += multipliers[index] * line[0] + EPS * enough  # (2.14)
            for j in range(n_axes):
                quadratic.slopes[j] += multipliers[index] * line[1 + j]
    return level
