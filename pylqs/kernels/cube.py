"""Upper bounds on a quadratic over the cube [-1, 1]**n, on the whole cube and on each of its sides.

A square with a positive coefficient lies under 1, and one with a negative coefficient under any tangent. What
remains is linear in each coordinate alone, so its largest value is at a corner. Trying every corner, eight at
a time, costs less than a factorisation up to about a dozen coordinates, and loses nothing.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, carve
from pylqs.kernels.simd import WIDTH, if_above, larger, load, muladd, peak, positions, spread, store
from pylqs.problem import EPS

# Products with any further coordinate are bounded one by one.
_MOST_TRIED = 11
_IN_LANES = 3
CORNER_ROOM = 3 * 2 ** (_MOST_TRIED - 1)


class Quadratic(NamedTuple):
    """level + slopes @ s + s @ H @ s in `n_axes` coordinates. `bends[j * side + k]` is H[j, k], for k <= j.

    The level is passed apart. Both arrays are zero from `n_axes` to `side`, which is at least 3.
    """

    slopes: Pointer
    bends: Pointer
    n_axes: int
    side: int


@inner
def side_peaks(quadratic: Quadratic, level: float, lows: Pointer, highs: Pointer, room: Pointer) -> float:
    """An upper bound on the cube, (2.8), or inf. The quadratic is overwritten.

    If it is finite and not negative, then the quadratic also lies under the line from lows[j] at s[j] = -1 to
    highs[j] at s[j] = 1, for every j. `room` holds `CORNER_ROOM` values.
    """
    level = _drop_squares(quadratic, level, lows)
    if not level < math.inf:
        return math.inf
    n_tried, slopes = min(quadratic.n_axes, _MOST_TRIED), quadratic.slopes
    for j in range(n_tried, quadratic.n_axes):
        level += abs(slopes[j])
        for k in range(j):
            level += 2 * abs(quadratic.bends[j * quadratic.side + k])
    values, rises = carve(room, 2**_MOST_TRIED, 2 ** (_MOST_TRIED - 1))
    _try_corners(quadratic, n_tried, level, values, rises)
    for j in range(n_tried - 1, _IN_LANES - 1, -1):
        low = high = spread(-math.inf)
        for corner in range(0, 1 << j, WIDTH):
            below, above = load(values, corner), load(values, corner + (1 << j))
            low, high = larger(below, low), larger(above, high)
            store(values, corner, larger(below, above))
        lows[j], highs[j] = peak(low), peak(high)
    best = load(values, 0)
    top, signs = peak(best), _lane_signs()
    for j in range(_IN_LANES if top >= 0 else 0):
        lows[j] = peak(if_above(signs[j], 0.0, -math.inf, best))
        highs[j] = peak(if_above(signs[j], 0.0, best, -math.inf))
    for j in range(n_tried, quadratic.n_axes):
        lows[j], highs[j] = top - abs(slopes[j]) - slopes[j], top - abs(slopes[j]) + slopes[j]
    return top


@inline
def _drop_squares(quadratic: Quadratic, level: float, pulls: Pointer) -> float:
    """Bound the squares by a new level and slopes, and add the rounding of all that follows, (2.12).

    Tangents are taken at each coordinate's peak, after some ascent if the bends rival the slopes.
    `pulls` is overwritten.
    """
    slopes, bends, count, side = quadratic
    mass, trace, steepness = abs(level), 0.0, 0.0
    for j in range(count):
        pulls[j] = slopes[j]
        mass += abs(slopes[j]) + 3 * abs(bends[j * side + j])
        trace, steepness = trace + bends[j * side + j], steepness + abs(slopes[j])
        for k in range(j):
            mass += 2 * abs(bends[j * side + k])
    place = at(pulls, side)
    for j in range(count):
        place[j] = 0.0
    for _ in range(2 * (-4 * trace > steepness)):
        for j in range(count):
            move = 2 * (_best_place(pulls[j], bends[j * side + j]) - place[j])
            place[j] += 0.5 * move
            for k in range(j):
                pulls[k] += move * bends[j * side + k]
            for k in range(j + 1, count):
                pulls[k] += move * bends[k * side + j]
    for j in range(count):
        bend = bends[j * side + j]
        touch = _best_place(pulls[j], bend)
        slopes[j] += 2 * min(bend, 0.0) * touch
        level += max(bend, -bend * touch * touch)
    return level + (count * count + 16) * EPS * mass if mass < 1e300 else math.inf


@inline
def _best_place(slope: float, bend: float) -> float:
    return max(min(-0.5 * slope / min(bend, -1e-300), 1.0), -1.0)


@inline
def _lane_signs() -> tuple[Pointer, Pointer, Pointer]:
    """The first three coordinates of the corner in each lane."""
    third = if_above(positions(), 3.5, 1.0, -1.0)
    rest = positions() - 2.0 * (third + 1.0)
    second = if_above(rest, 1.5, 1.0, -1.0)
    return if_above(rest - second, 1.5, 1.0, -1.0), second, third


@inline
def _try_corners(quadratic: Quadratic, n_tried: int, level: float, values: Pointer, rises: Pointer) -> None:
    """The value, without squares, at each corner. Bit j of a corner's position gives its coordinate j."""
    slopes, bends, _, side = quadratic
    first, second, third = _lane_signs()
    value = muladd(first, slopes[0], level)
    value = muladd(second, muladd(first, 2 * bends[side], slopes[1]), value)
    for j in range(_IN_LANES - 1, max(n_tried, _IN_LANES)):
        line = at(bends, j * side)
        rise = muladd(second, 2 * line[1], muladd(first, 2 * line[0], slopes[j]))
        if j < _IN_LANES:
            store(values, 0, muladd(third, rise, value))
            continue
        store(rises, 0, muladd(third, 2 * line[2], rise))
        for k in range(_IN_LANES, j):
            for corner in range(0, 1 << k, WIDTH):
                rise = load(rises, corner)
                store(rises, corner, rise - 2 * line[k])
                store(rises, corner + (1 << k), rise + 2 * line[k])
        for corner in range(0, 1 << j, WIDTH):
            here, rise = load(values, corner), load(rises, corner)
            store(values, corner, here - rise)
            store(values, corner + (1 << j), here + rise)
