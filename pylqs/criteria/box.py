"""A box of fits, and the convex bound that LTS and S share.

A box is a range for each of (w, delta), standing for the fits u = delta / w. On it each row's form, which is
w times its residual, lies within `radius` of `centre`.

Both losses are concave in the squared residual. So the chord over a row's range of squares lies under its
loss, and the sum of chords is a convex quadratic that falls short of the criterion only to second order.
Any tangent plane of that quadratic is a linear lower bound, whose minimum over the box is at a corner.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inner
from pylqs.kernels.least_squares import nearest_feasible
from pylqs.kernels.memory import Pointer, at, clear, dot, floats, ints, release
from pylqs.kernels.simd import WIDTH, inner_product, load, muladd, padded, size, spread, store, total
from pylqs.kernels.table import Rows, residuals
from pylqs.problem import EPS

_TANGENTS = 4


class Box(NamedTuple):
    """`mid` and `half` have a value for each term, the rest for each row.

    `slop` bounds the rounding error of a row's form anywhere in the box, and is part of `radius`. `room` has
    `ROOM` padded columns for the criterion's use, and keeps nothing between calls. In a box that is handed to
    the row search it also has at least `closing.STACK_ROOM` values, for that search's stack. `memo` has one
    value that lasts from box to box, and then room for `MEMO` more for each term.
    """

    mid: Pointer
    half: Pointer
    centre: Pointer
    radius: Pointer
    slop: Pointer
    room: Pointer
    memo: Pointer


ROOM, MEMO = 7, 4


@inner
def quadratic_exceeds(rows: Rows, box: Box, constant: float, factor: float, w_half: float) -> bool:
    """Whether sum_i room[i] * form_i**2 + constant > factor * w**2 at every feasible point of the box.

    `w_half` is the half-width of w on the right-hand side; the caller passes 0 to hold w at its top.
    """
    line = at(box.memo, 1 + 3 * rows.n_terms)
    w_mid = box.mid[0] + box.half[0] - w_half
    # The chord of w**2 lies above it.
    level = constant - factor * (w_mid * w_mid + w_half * w_half)
    level -= (rows.n_rows + 32) * EPS * (abs(constant) + 4 * abs(factor) * w_mid * w_mid)
    for uses_constraints in range(1 + (rows.n_constraints > 0)):
        clear(line, rows.n_terms)
        line[0] = -2 * factor * w_mid if w_half else 0.0
        if uses_constraints:
            level = _subtract_constraints(rows, box, level, line)
        if _is_positive(rows, box, level, line):
            return True
    return False


@inner
def _is_positive(rows: Rows, box: Box, level: float, line: Pointer) -> bool:
    """Whether sum_i room[i] * form_i**2 + level + line @ (point - mid) > 0 throughout the box."""
    count, terms, stride = rows.n_rows, rows.n_terms, padded(rows.n_rows)
    curvature, touch = box.room, at(box.room, stride)
    slope, shift = at(box.room, 2 * stride), at(box.room, 3 * stride)
    gradient, corner, place = at(box.memo, 1), at(box.memo, 1 + terms), at(box.memo, 1 + 2 * terms)
    clear(place, terms)
    for turn in range(_TANGENTS if level > -math.inf else 0):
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
        here = total(value) + level + dot(line, place, terms)
        if not here > 0:
            return False
        fall = 0.0
        for term in range(terms):
            gradient[term] = line[term] + inner_product(slope, at(rows.forms, term * rows.stride), count)
            fall += abs(gradient[term]) * box.half[term]
            corner[term] = -math.copysign(box.half[term], gradient[term]) - place[term]
        if total(plane) + level - 2 * total(errors) - 4 * (count + 32) * EPS * total(mass) > fall:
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
def constraint_range(form: Pointer, box: Box, terms: int) -> tuple[float, float, float]:
    """A constraint's value at the centre of the box, how far it moves within it, and its rounding error."""
    value, reach, mass = 0.0, 0.0, 0.0
    for term in range(terms):
        value += form[term] * box.mid[term]
        reach += abs(form[term]) * box.half[term]
        mass += abs(form[term] * box.mid[term])
    return value, reach, (2 * terms + 16) * EPS * (mass + reach)


@inner
def is_infeasible(rows: Rows, box: Box) -> bool:
    """Whether some constraint is broken throughout the box."""
    for index in range(rows.n_constraints):
        value, reach, error = constraint_range(at(rows.constraints, index * rows.n_terms), box, rows.n_terms)
        if value + reach + error < 0:
            return True
    return False


@inner
def _subtract_constraints(rows: Rows, box: Box, level: float, line: Pointer) -> float:
    """Take multiples of the constraints off `line`, and return the new level; -inf if no constraint helps.

    Any multipliers that are not negative keep the bound valid. These come from a model of the quadratic that
    is round in the box's units, and near a constrained optimum they cancel its gradient.
    """
    count, terms = rows.n_rows, rows.n_terms
    scaled = floats((rows.n_constraints + 1) * (terms + 3))
    offsets = at(scaled, rows.n_constraints * (terms + 1))
    multipliers, aim = at(offsets, rows.n_constraints), at(offsets, 2 * rows.n_constraints)
    crossing, slope = ints(rows.n_constraints), at(box.room, padded(count))
    n_crossing = 0
    for index in range(rows.n_constraints):
        value, reach, error = constraint_range(at(rows.constraints, index * terms), box, terms)
        crossing[n_crossing], offsets[n_crossing] = index, value + error
        n_crossing += value < reach
    bend = spread(0.0)
    for row in range(0, count if n_crossing else 0, WIDTH):
        store(slope, row, load(box.room, row) * load(box.centre, row))
        bend = muladd(load(box.room, row) * load(box.radius, row), load(box.radius, row), bend)
    stiffness = 3 * total(bend) / (terms * terms) + 1e-100
    for term in range(terms if n_crossing else 0):
        gradient = line[term] + 2 * inner_product(slope, at(rows.forms, term * rows.stride), count)
        aim[term + 1] = -gradient * box.half[term] / stiffness
    for index in range(n_crossing):
        form = at(scaled, index * (terms + 1))
        for term in range(terms):
            form[term + 1] = rows.constraints[crossing[index] * terms + term] * box.half[term]
        form[0] = offsets[index] + dot(at(form, 1), at(aim, 1), terms)
    nearest_feasible(scaled, n_crossing, terms + 1, aim, multipliers)
    helps = False
    for index in range(n_crossing):
        multiple = stiffness * multipliers[index]
        if multiple > 0:
            helps = True
            level -= multiple * offsets[index]
            for term in range(terms):
                line[term] -= multiple * rows.constraints[crossing[index] * terms + term]
    release(scaled)
    release(crossing)
    return level if helps else -math.inf
