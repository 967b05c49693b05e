"""A box of fits, and the convex bound that LTS and S share.

A box is a range for each of (w, delta), standing for the fits u = delta / w. On it each row's form, which is
w times its residual, lies within `radius` of `centre`.

Both losses are concave in the squared residual. So the chord over a row's range of squares lies under its
loss, and the sum of chords is a convex quadratic that falls short of the criterion only to second order.
Any tangent plane of that quadratic is a linear lower bound, whose minimum over the box is at a corner.
"""

import math
from typing import NamedTuple

from pylqs.jit import inner
from pylqs.kernels.lanes import WIDTH, inner_product, load, muladd, padded, size, spread, store, total
from pylqs.kernels.least_squares import nearest_feasible
from pylqs.kernels.memory import Pointer, at, clear, dot, floats, release
from pylqs.kernels.table import Rows, residuals
from pylqs.problem import EPS

_TANGENTS = 4


class Box(NamedTuple):
    """`mid` and `half` have a value for each term, the rest for each row.

    `slop` bounds the rounding error of a row's form anywhere in the box, and is part of `radius`. `room` has
    `ROOM` padded columns for the criterion's use, and `memo[0]` lasts from one box to the next.
    """

    mid: Pointer
    half: Pointer
    centre: Pointer
    radius: Pointer
    slop: Pointer
    room: Pointer
    memo: Pointer


ROOM = 7


@inner
def quadratic_exceeds(rows: Rows, box: Box, constant: float, factor: float, w_half: float) -> bool:
    """Whether sum_i room[i] * form_i**2 + constant > factor * w**2 at every feasible point of the box.

    `w_half` is the half-width of w on the right-hand side; the caller passes 0 to hold w at its top.
    """
    count, terms = rows.n_rows, rows.n_terms
    stride = padded(count)
    curvature, touch, slope, shift = (
        box.room,
        at(box.room, stride),
        at(box.room, 2 * stride),
        at(box.room, 3 * stride),
    )
    gradient, corner, place = at(box.memo, 1), at(box.memo, 1 + terms), at(box.memo, 1 + 2 * terms)
    w_mid = box.mid[0] + box.half[0] - w_half
    # The chord of w**2 lies above it.
    level = constant - factor * (w_mid * w_mid + w_half * w_half)
    tilt = -2 * factor * w_mid if w_half else 0.0
    clear(place, terms)
    for turn in range(_TANGENTS):
        plane, value, errors, mass = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        for row in range(0, count, WIDTH):
            centre = load(box.centre, row)
            where = load(touch, row) if turn else centre
            half_slope = load(curvature, row) * where
            store(touch, row, where)
            store(slope, row, half_slope + half_slope)
            plane = muladd(half_slope, centre + centre - where, plane)
            value = muladd(half_slope, where, value)
            errors = muladd(size(half_slope), load(box.slop, row), errors)
            mass = muladd(size(half_slope), size(centre) + load(box.radius, row), mass)
        here = total(value) + level + tilt * place[0]
        if not here > 0:
            return False
        fall = 0.0
        for term in range(terms):
            gradient[term] = inner_product(slope, at(rows.forms, term * rows.stride), count)
            gradient[term] += 0.0 if term else tilt
            fall += abs(gradient[term]) * box.half[term]
            corner[term] = -math.copysign(box.half[term], gradient[term]) - place[term]
        rounding = 2 * total(errors) + (count + 32) * EPS * (
            4 * total(mass) + abs(constant) + 4 * abs(factor)
        )
        margin = total(plane) + level - rounding
        if margin > fall or (rows.n_hard > 0 and _exceeds_on_walls(rows, box, gradient, margin)):
            return True
        if turn == _TANGENTS - 1:
            break
        # A Frank-Wolfe step, towards the quadratic's minimum over the box, where the best tangent is.
        residuals(rows, corner, shift)
        bend = spread(0.0)
        for row in range(0, count, WIDTH):
            bend = muladd(load(shift, row) * load(curvature, row), load(shift, row), bend)
        descent, rise = -dot(gradient, corner, terms), total(bend)
        length = min(descent / (2 * rise), 1.0)
        if not here - length * (descent - length * rise) > 0:
            return False
        for term in range(terms):
            place[term] += length * corner[term]
        for row in range(0, count, WIDTH):
            store(touch, row, muladd(load(shift, row), length, load(touch, row)))
    return False


@inner
def _exceeds_on_walls(rows: Rows, box: Box, gradient: Pointer, margin: float) -> bool:
    """Whether margin + gradient @ step > 0 on the box, once multiples of the constraints are taken off it."""
    terms = rows.n_terms
    walls = floats((rows.n_hard + 1) * (terms + 3))
    offsets = at(walls, rows.n_hard * (terms + 1))
    multipliers, rest = at(offsets, rows.n_hard), at(offsets, 2 * rows.n_hard)
    for term in range(terms):
        rest[term + 1] = -gradient[term] * box.half[term]
    count = 0
    for index in range(rows.n_hard):
        form, wall = at(rows.hard, index * terms), at(walls, count * (terms + 1))
        reach, mass = 0.0, 0.0
        for term in range(terms):
            wall[term + 1] = form[term] * box.half[term]
            reach += abs(wall[term + 1])
            mass += abs(form[term] * box.mid[term])
        wall[0] = dot(at(wall, 1), at(rest, 1), terms)
        offsets[count] = dot(form, box.mid, terms) + 4 * (terms + 2) * EPS * (mass + reach)
        count += offsets[count] < reach
    # The multipliers leave the shortest gradient, which near a constrained optimum is nearly zero.
    nearest_feasible(walls, count, terms + 1, rest, multipliers)
    margin -= dot(multipliers, offsets, count)
    for term in range(terms):
        left, mass = gradient[term] * box.half[term], 0.0
        for index in range(count):
            part = multipliers[index] * walls[index * (terms + 1) + term + 1]
            left -= part
            mass += abs(part)
        margin -= abs(left) + (count + 2) * EPS * mass
    release(walls)
    return margin > 0
