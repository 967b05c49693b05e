"""Whether chosen rows can all be in the band: a linear program in the slopes alone.

An intercept suits a block's rows exactly when every two of them are close enough (4.3). So the program has a
constraint for each pair, and a dual simplex brings in the worst pair at each step. The chosen rows are those
whose intervals hold their block's spot.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, float_parts, int_parts, release
from pylqs.solvers.blocks.layout import Part, Room, constraint_range, rounding, set_point
from pylqs.solvers.blocks.overlaps import outermost, pair_band

# Outcomes: the rows cannot all be in the band; they can, to within rounding; the simplex did not finish.
CONFLICT, FITS, UNDECIDED = range(3)
_NO_ROW, _SIDE = -1, -2


class _Basis(NamedTuple):
    """The binding constraints ``lines[r] @ (s, t) <= limits[r]``, for the point mid + s * half and excess t.

    `tops` and `bottoms` name a pair's rows. `errors` bounds each constraint's rounding on the box.
    """

    lines: Pointer
    inverse: Pointer
    limits: Pointer
    errors: Pointer
    solution: Pointer
    pivots: Pointer
    tops: Pointer
    bottoms: Pointer


@inner
def least_excess(
    part: Part, room: Room, mid: Pointer, half: Pointer, band: float, point: Pointer, rows: Pointer
) -> tuple[int, int]:
    """Find the `point` of the box at which the chosen rows exceed ``band * w`` by least.

    On a conflict, returns the count of `rows` that make it, at most 2 * (n_terms + 1). A `band` of 0 asks for
    the minimax point, so no conflict ends the search.
    """
    terms, order = part.n_terms, part.n_terms + 1
    basis = _Basis(
        *float_parts((order + 1) * order, order * order, order + 1, order + 1, order, order),
        *int_parts(order + 1, order + 1),
    )
    entering, outcome, n_rows = at(basis.lines, order * order), UNDECIDED, 0
    clear(basis.solution, order)
    basis.solution[terms] = -band * mid[0]
    for turn in range(20 + 12 * order):
        for term in range(terms):
            point[term] = mid[term] + half[term] * max(min(basis.solution[term], 1.0), -1.0)
        if not _bring_worst(part, room, mid, half, band, point, basis, turn == 0):
            outcome = FITS
            break
        if turn == 0:
            _start(basis, terms)
        elif not _pivot(basis, entering, order):
            break
        for line in range(order):
            basis.solution[line] = dot(at(basis.inverse, line * order), basis.limits, order)
        room.work[0] += 20 + 2 * order * order
        if band > 0 and basis.solution[terms] > 0 and _is_certain(part, basis):
            outcome = CONFLICT
            for line in range(order):
                if basis.tops[line] >= 0 and basis.inverse[terms * order + line] < 0:
                    rows[n_rows], rows[n_rows + 1] = basis.tops[line], basis.bottoms[line]
                    n_rows += 2
            break
    release(basis.lines)
    release(basis.tops)
    return outcome, n_rows


@inner
def _bring_worst(
    part: Part,
    room: Room,
    mid: Pointer,
    half: Pointer,
    band: float,
    point: Pointer,
    basis: _Basis,
    is_first: bool,
) -> bool:
    """Write the most broken constraint after the last of the basis, if any is broken."""
    terms, order = part.n_terms, part.n_terms + 1
    line = at(basis.lines, order * order)
    clear(line, order)
    basis.tops[order], basis.errors[order] = _SIDE, 0.0
    side, worst = -1, 1 + 1e-11
    for term in range(terms):
        if abs(basis.solution[term]) > worst:
            side, worst = term, abs(basis.solution[term])
    if side >= 0:
        line[side], basis.limits[order] = math.copysign(1.0, basis.solution[side]), 1.0
        return True
    for index in range(0 if is_first else part.n_constraints):
        form = at(part.constraints, index * terms)
        value, _, error = constraint_range(part, index, mid, half)
        if dot(form, point, terms) < -4 * error:
            for term in range(terms):
                line[term] = -form[term] * half[term]
            basis.tops[order], basis.limits[order], basis.errors[order] = _NO_ROW, value, error
            return True

    set_point(part, room, point)
    allowed = band * point[0] + basis.solution[terms]
    top, bottom, worst = -1, -1, -math.inf if is_first else allowed + 1e-13 * (abs(allowed) + point[0])
    for block in range(part.n_blocks):
        above, below = outermost(part, room, block, allowed)
        if pair_band(part, room, above, below) > worst:
            top, bottom, worst = above, below, pair_band(part, room, above, below)
    if top < 0:
        return False
    scale, value, mass = 1 / (part.reach[top] + part.reach[bottom]), 0.0, 0.0
    for term in range(terms):
        column = at(part.forms, term * part.stride)
        slope = (column[top] - column[bottom]) * scale - (0.0 if term else band)
        line[term], value = slope * half[term], value + slope * mid[term]
        size = (abs(column[top]) + abs(column[bottom]) + 2) * scale + (0.0 if term else band)
        mass += size * (abs(mid[term]) + half[term])
    line[terms], basis.limits[order], basis.errors[order] = -1.0, -value, rounding(part) * mass
    basis.tops[order], basis.bottoms[order] = top, bottom
    return True


@inline
def _replace(basis: _Basis, leaving: int, order: int) -> None:
    copy(at(basis.lines, order * order), at(basis.lines, leaving * order), order)
    basis.limits[leaving], basis.errors[leaving] = basis.limits[order], basis.errors[order]
    basis.tops[leaving], basis.bottoms[leaving] = basis.tops[order], basis.bottoms[order]


@inner
def _start(basis: _Basis, terms: int) -> None:
    """The first pair, with the corner of the box that suits it best."""
    order = terms + 1
    clear(basis.lines, terms * order)
    clear(basis.inverse, order * order)
    _replace(basis, terms, order)
    for term in range(terms):
        slope = basis.lines[terms * order + term]
        sign = -1.0 if slope > 0 else 1.0
        basis.lines[term * order + term] = basis.inverse[term * order + term] = sign
        basis.inverse[terms * order + term] = slope * sign
        basis.limits[term], basis.errors[term], basis.tops[term] = 1.0, 0.0, _SIDE
    basis.inverse[terms * order + terms] = -1.0


@inner
def _pivot(basis: _Basis, entering: Pointer, order: int) -> bool:
    """Exchange `entering` for the constraint that keeps every multiplier from turning negative."""
    largest = 0.0
    for line in range(order):
        pivot = 0.0
        for term in range(order):
            pivot += entering[term] * basis.inverse[term * order + line]
        basis.pivots[line], largest = pivot, max(largest, pivot)
    leaving, least = -1, math.inf
    for line in range(order):
        if basis.pivots[line] > 1e-11 * largest:
            ratio = (max(-basis.inverse[(order - 1) * order + line], 0.0) + 1e-30) / basis.pivots[line]
            if ratio < least:
                leaving, least = line, ratio
    if leaving < 0:
        return False
    for term in range(order):
        row = at(basis.inverse, term * order)
        factor = row[leaving] / basis.pivots[leaving]
        for line in range(order):
            row[line] -= factor * basis.pivots[line]
        row[leaving] = factor
    _replace(basis, leaving, order)
    return True


@inner
def _is_certain(part: Part, basis: _Basis) -> bool:
    """Whether the multipliers add the constraints up to one that no point of the box meets.

    Any multipliers that are not negative would do, so no rounding in the simplex matters.
    """
    terms, order, excess = part.n_terms, part.n_terms + 1, 0.0
    clear(basis.pivots, order)
    for line in range(order):
        multiple = -basis.inverse[terms * order + line]
        if basis.tops[line] != _SIDE and multiple > 0:
            excess -= multiple * (basis.limits[line] + 2 * basis.errors[line])
            for term in range(terms):
                basis.pivots[term] += multiple * basis.lines[line * order + term]
    for term in range(terms):
        excess -= abs(basis.pivots[term])
    return excess > 0
