"""The S criterion.

With x = residual / width, the biweight is 1 - (1 - x**2)**3 up to |x| = 1. So the scale equation says that
the soft count sum (1 - x**2)**3 of the rows inside the band reaches `need` = (n + p) / 2, and the scale is
width / k0.
"""

import math
from typing import NamedTuple

from pylqs.criteria.trimming import cutoff, faint, keep_smallest
from pylqs.kernels.jit import inner
from pylqs.kernels.least_squares import least_squares_step
from pylqs.kernels.memory import Pointer, at, floats, release
from pylqs.kernels.select import ranked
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
from pylqs.kernels.table import WEIGHT, Rows, extra, residuals


class Smooth(NamedTuple):
    need: float


@inner
def width(criterion: Smooth, resid: Pointer, count: int, room: Pointer) -> float:
    need = criterion.need
    # The band must hold more than `need` rows, unless that many fit exactly.
    start = cutoff(resid, count, min(int(need) + 1, count), room)
    zeros = 0
    for row in range(min(int(need) + 1, count)):
        zeros += room[row] == 0
    if zeros >= need or start == math.inf:
        return 0.0 if zeros >= need else start
    for row in range(0, count, WIDTH):
        ratio = smaller(size(load(room, row)) / start, 1e100)
        store(room, row, ratio * ratio)
    for row in range(count, count + (-count) % WIDTH):
        room[row] = 1e200
    # The soft count is convex and falling in 1 / width**2, so Newton's method closes in from below.
    inverse = 0.2
    for _ in range(200):
        # Rows near the middle count as 1 less their loss, or a small loss would vanish in the sum.
        whole, rest, slopes = spread(0.0), spread(0.0), spread(0.0)
        for row in range(0, count, WIDTH):
            square = load(room, row)
            inside = larger(muladd(square, -inverse, 1.0), 0.0)
            gain = square * -inverse * muladd(inside, inside + 1.0, 1.0)
            whole += if_above(inside, 0.5, 1.0, 0.0)
            rest += if_above(inside, 0.5, gain, inside * inside * inside)
            slopes = muladd(inside * inside, square, slopes)
        step = (total(whole) - need + total(rest)) / (3 * total(slopes) + 1e-300)
        inverse = min(max(inverse + step, inverse / 4), 1.0)
        if not abs(step) > 1e-13 * inverse:
            break
    return start / math.sqrt(inverse)


@inner
def weigh(criterion: Smooth, rows: Rows, resid: Pointer, out: Pointer) -> tuple[float, float]:
    band = width(criterion, resid, rows.n_rows, out)
    for row in range(0, rows.n_rows, WIDTH):
        ratio = load(resid, row) / (band + 1e-300)
        inside = larger(1.0 - ratio * ratio, 0.0)
        store(
            out, row, muladd(inside, inside, faint(load(resid, row), band)) * load(extra(rows, WEIGHT), row)
        )
    return band, band


@inner
def refine(criterion: Smooth, rows: Rows, point: Pointer, effort: int, random: Pointer) -> float:
    """Look for an exact fit of just `need` rows. Reweighting finds every other local minimum.

    Such a fit has scale 0, while all fits near it have a scale set by the next row, so nothing leads to it.
    """
    need = int(criterion.need)
    if need != criterion.need:
        return math.inf
    resid = floats(2 * padded(rows.n_rows))
    weights = at(resid, padded(rows.n_rows))
    edge = following = 0.0
    for _ in range(4):
        residuals(rows, point, resid)
        following = cutoff(resid, rows.n_rows, need + 1, weights)
        edge = ranked(weights, need + 1, need)
        if edge > 0.5 * following:
            break
        keep_smallest(rows, resid, criterion.need, edge, weights)
        for row in range(rows.n_rows):
            weights[row] *= weights[row] > 1e-9
        least_squares_step(rows, weights, resid, point)
    release(resid)
    return edge if edge < 1e-11 * following else math.inf
