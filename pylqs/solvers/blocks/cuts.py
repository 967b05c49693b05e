"""A linear program in the slopes alone, whose constraints are found as they are needed.

A cut is a linear inequality that a few rows must meet if all are to be in the band. The program seeks the
point of a box at which the worst cut is broken by least, and a dual simplex brings in one cut at each step.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, float_parts, int_parts, release
from pylqs.kernels.simd import WIDTH
from pylqs.problem import EPS
from pylqs.solvers.blocks.layout import Part, constraint_range, rounding

# Outcomes: the rows cannot all be in the band; they can, to within rounding; the simplex did not finish.
CONFLICT, FITS, UNDECIDED = range(3)
# The most rows in one cut.
MOST_MEMBERS = WIDTH + 1
_SIDE = -1


class Basis(NamedTuple):
    """The binding constraints ``lines[r] @ (s, t) <= limits[r]``, for the point mid + s * half and excess t.

    One more line follows them, for the constraint that is to enter. `errors` bounds each one's rounding on
    the box. A cut has `sizes` rows, listed in `members`. A model's constraint has none, and a side `_SIDE`.
    """

    lines: Pointer
    inverse: Pointer
    limits: Pointer
    errors: Pointer
    solution: Pointer
    pivots: Pointer
    sizes: Pointer
    members: Pointer
    terms: int


@inline
def new_basis(terms: int) -> Basis:
    """An empty basis, at the centre of the box. `release_basis` frees it."""
    order = terms + 1
    lines, inverse, limits, errors, solution, pivots = float_parts(
        (order + 1) * order, order * order, order + 1, order + 1, order, order
    )
    sizes, members = int_parts(order + 1, (order + 1) * MOST_MEMBERS)
    clear(solution, order)
    clear(sizes, order + 1)
    return Basis(lines, inverse, limits, errors, solution, pivots, sizes, members, terms)


@inline
def release_basis(basis: Basis) -> None:
    release(basis.lines)
    release(basis.sizes)


@inline
def most_steps(basis: Basis) -> int:
    return 32 + 12 * basis.terms


@inline
def excess_of(basis: Basis) -> float:
    return basis.solution[basis.terms]


@inner
def bring_wall(part: Part, basis: Basis, mid: Pointer, half: Pointer, point: Pointer, is_first: bool) -> bool:
    """Write the basis's `point`. If it breaks a side of the box or a constraint, let that enter next."""
    terms, order = basis.terms, basis.terms + 1
    line, side, worst = at(basis.lines, order * order), -1, 1 + 1e-11
    clear(line, order)
    for term in range(terms):
        point[term] = mid[term] + half[term] * max(min(basis.solution[term], 1.0), -1.0)
        if abs(basis.solution[term]) > worst:
            side, worst = term, abs(basis.solution[term])
    if side >= 0:
        line[side] = math.copysign(1.0, basis.solution[side])
        basis.sizes[order], basis.limits[order], basis.errors[order] = _SIDE, 1.0, 0.0
        return True
    for index in range(0 if is_first else part.n_constraints):
        form = at(part.constraints, index * terms)
        value, _, error = constraint_range(part, index, mid, half)
        if dot(form, point, terms) < -4 * error:
            for term in range(terms):
                line[term] = -form[term] * half[term]
            basis.sizes[order], basis.limits[order], basis.errors[order] = 0, value, error
            return True
    return False


@inline
def entering_rows(basis: Basis) -> Pointer:
    """Where the rows of the cut that is to enter are listed."""
    return at(basis.members, (basis.terms + 1) * MOST_MEMBERS)


@inner
def bring_cut(
    part: Part,
    basis: Basis,
    mid: Pointer,
    half: Pointer,
    band: float,
    n_rows: int,
    factors: Pointer,
    doubts: Pointer,
) -> None:
    """Make ``sum(factors * forms) <= band * w * sum(abs(factors) * reach)`` the constraint to enter, (4.3).

    Its rows are the `entering_rows`. Each factor may be wrong by its entry in `doubts`.
    """
    terms, order, rows = basis.terms, basis.terms + 1, entering_rows(basis)
    line, length, value, error = at(basis.lines, order * order), 0.0, 0.0, 0.0
    for place in range(n_rows):
        length += abs(factors[place]) * part.reach[rows[place]]
    for term in range(terms):
        slope = mass = 0.0
        for place in range(n_rows):
            entry = part.forms[term * part.stride + rows[place]]
            size = abs(entry) + 1 + (0.0 if term else band * part.reach[rows[place]])
            slope += factors[place] * entry
            mass += (doubts[place] + abs(factors[place]) * (rounding(part) + n_rows * EPS)) * size
        slope = slope / length - (0.0 if term else band)
        line[term], value = slope * half[term], value + slope * mid[term]
        error += mass / length * (abs(mid[term]) + half[term])
    line[terms], basis.sizes[order], basis.limits[order], basis.errors[order] = -1.0, n_rows, -value, error


@inner
def exchange(basis: Basis, is_first: bool) -> bool:
    """Let the waiting constraint enter, and solve again. False if no constraint can leave for it."""
    order = basis.terms + 1
    if is_first:
        _start(basis, basis.terms)
    elif not _pivot(basis, at(basis.lines, order * order), order):
        return False
    for line in range(order):
        basis.solution[line] = dot(at(basis.inverse, line * order), basis.limits, order)
    return True


@inline
def _multiplier(basis: Basis, line: int) -> float:
    return -basis.inverse[basis.terms * (basis.terms + 1) + line]


@inner
def list_rows(basis: Basis, rows: Pointer) -> int:
    """List the rows of the cuts that hold the point in place, each once, and return their count."""
    count = 0
    for line in range(basis.terms + 1):
        for place in range(
            basis.sizes[line] if basis.sizes[line] > 0 and _multiplier(basis, line) > 0 else 0
        ):
            rows[count], is_new = basis.members[line * MOST_MEMBERS + place], True
            for earlier in range(count):
                is_new &= rows[earlier] != rows[count]
            count += is_new
    return count


@inner
def is_conflict(basis: Basis) -> bool:
    """Whether the multipliers add the constraints up to one that no point of the box meets.

    Any multipliers that are not negative would do, so no rounding in the simplex matters.
    """
    terms, order, excess = basis.terms, basis.terms + 1, 0.0
    if not excess_of(basis) > 0:
        return False
    clear(basis.pivots, order)
    for line in range(order):
        multiple = _multiplier(basis, line)
        if basis.sizes[line] != _SIDE and multiple > 0:
            excess -= multiple * (basis.limits[line] + 2 * basis.errors[line])
            for term in range(terms):
                basis.pivots[term] += multiple * basis.lines[line * order + term]
    for term in range(terms):
        excess -= abs(basis.pivots[term])
    return excess > 0


@inline
def _replace(basis: Basis, leaving: int, order: int) -> None:
    copy(at(basis.lines, order * order), at(basis.lines, leaving * order), order)
    basis.limits[leaving], basis.errors[leaving] = basis.limits[order], basis.errors[order]
    basis.sizes[leaving] = basis.sizes[order]
    copy(entering_rows(basis), at(basis.members, leaving * MOST_MEMBERS), max(basis.sizes[order], 0))


@inner
def _start(basis: Basis, terms: int) -> None:
    """The first cut, with the corner of the box that suits it best."""
    order = terms + 1
    clear(basis.lines, terms * order)
    clear(basis.inverse, order * order)
    _replace(basis, terms, order)
    for term in range(terms):
        slope = basis.lines[terms * order + term]
        sign = -1.0 if slope > 0 else 1.0
        basis.lines[term * order + term] = basis.inverse[term * order + term] = sign
        basis.inverse[terms * order + term] = slope * sign
        basis.limits[term], basis.errors[term], basis.sizes[term] = 1.0, 0.0, _SIDE
    basis.inverse[terms * order + terms] = -1.0


@inner
def _pivot(basis: Basis, entering: Pointer, order: int) -> bool:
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
