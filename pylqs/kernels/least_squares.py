"""Weighted least squares under linear inequalities."""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, float_parts, floats, ints, release
from pylqs.kernels.simd import WIDTH, inner_product, load, store
from pylqs.kernels.table import Rows

_CHUNK = 256  # Rows whose columns stay in the first-level cache while their products are summed.


@inner
def least_squares_step(rows: Rows, weights: Pointer, resid: Pointer, point: Pointer) -> None:
    """Move `point`, whose residuals are `resid`, to the feasible weighted least-squares fit.

    Solving for the step rather than the fit lets repeated calls correct the normal equations' rounding.
    A direction that the weighted rows leave open stays where it is, unless a constraint moves it.
    """
    step, lower = float_parts(rows.n_terms, rows.n_terms * rows.n_terms)
    normal_equations(rows, weights, resid, lower, step)
    whiten(lower, rows.n_terms, step)
    take_step(rows, lower, step, point)
    release(step)


@inner
def normal_equations(rows: Rows, weights: Pointer, resid: Pointer, lower: Pointer, pull: Pointer) -> None:
    """The Cholesky factor of the weighted Gram matrix, and the right-hand side. Both are indexed from 1."""
    terms = rows.n_terms
    scaled = floats(_CHUNK)
    clear(lower, terms * terms)
    clear(pull, terms)
    for first in range(0, rows.n_rows, _CHUNK):
        count = min(_CHUNK, rows.n_rows - first)
        for j in range(1, terms):
            column = at(rows.forms, j * rows.stride + first)
            for row in range(0, count, WIDTH):
                store(scaled, row, load(column, row) * load(weights, first + row))
            pull[j] -= inner_product(scaled, at(resid, first), count)
            for k in range(1, j + 1):
                lower[j * terms + k] += inner_product(scaled, at(rows.forms, k * rows.stride + first), count)
    release(scaled)
    for j in range(1, terms):
        line = at(lower, j * terms)
        floor = 1e-14 * line[j] + 1e-200
        for k in range(1, j + 1):
            rest = line[k] - dot(at(line, 1), at(lower, k * terms + 1), k - 1)
            line[k] = rest / lower[k * terms + k] if k < j else math.sqrt(max(rest, floor))


@inner
def whiten(lower: Pointer, terms: int, vector: Pointer) -> None:
    """Solve with the Cholesky factor, in place."""
    for j in range(1, terms):
        vector[j] = (vector[j] - dot(at(lower, j * terms + 1), at(vector, 1), j - 1)) / lower[j * terms + j]


@inner
def take_step(rows: Rows, lower: Pointer, step: Pointer, point: Pointer) -> None:
    """Move `point` by the whitened `step`, and on to the nearest feasible point. `step` is overwritten."""
    terms = rows.n_terms
    if rows.n_constraints:
        walls, multipliers = float_parts(terms * rows.n_constraints, rows.n_constraints)
        copy(rows.constraints, walls, terms * rows.n_constraints)
        for index in range(rows.n_constraints):
            wall = at(walls, index * terms)
            value = dot(wall, point, terms)
            whiten(lower, terms, wall)
            wall[0] = value + dot(at(wall, 1), at(step, 1), terms - 1)
        nearest_feasible(walls, rows.n_constraints, terms, step, multipliers)
        release(walls)
    for j in range(terms - 1, 0, -1):
        step[j] /= lower[j * terms + j]
        for k in range(1, j):
            step[k] -= lower[j * terms + k] * step[j]
        point[j] += step[j]


@inner
def rotate_in(triangle: Pointer, terms: int, line: Pointer) -> None:
    """Add a row to a triangular factor by Givens rotations. The factor is held column by column."""
    for row in range(terms - 1, -1, -1):
        diagonal = triangle[row * terms + row]
        length = math.sqrt(diagonal * diagonal + line[row] * line[row])
        if length > 1e-150:
            cosine, sine = diagonal / length, line[row] / length
            for term in range(row + 1):
                old = triangle[term * terms + row]
                triangle[term * terms + row] = cosine * old + sine * line[term]
                line[term] = cosine * line[term] - sine * old


class Projection(NamedTuple):
    """The state of Goldfarb and Idnani's dual method for the shortest move z that meets some walls.

    Wall k holds when ``walls[k, 0] + walls[k, 1:] @ z >= 0``. `active` lists the walls that z rests on.
    `basis` and `triangle` are room for their Gram-Schmidt factors.
    """

    walls: Pointer
    multipliers: Pointer
    terms: int
    move: Pointer
    basis: Pointer
    triangle: Pointer
    active: Pointer


@inline
def begin_projection(walls: Pointer, n_walls: int, terms: int, multipliers: Pointer) -> Projection:
    """No move, and no active wall. The caller must `end_projection`."""
    move, basis, triangle = float_parts(terms, terms * terms, terms * terms)
    clear(move, terms)
    clear(multipliers, n_walls)
    return Projection(walls, multipliers, terms, move, basis, triangle, ints(terms))


@inline
def end_projection(state: Projection) -> None:
    release(state.active)
    release(state.move)


@inner
def meet_wall(state: Projection, n_active: int, entering: int, least_share: float) -> int:
    """Move until the wall `entering` holds, keeping the active walls tight while they push.

    Returns the new count of active walls, or -1 if no move will do. A wall whose share in the entering normal
    is not above `least_share` is not dropped for it.
    """
    walls, multipliers, terms, move, basis, triangle, active = state
    axes, normal = terms - 1, at(walls, entering * terms + 1)
    while True:
        active[n_active] = entering
        for j in range(n_active + 1):
            line = at(basis, j * axes)
            copy(at(walls, active[j] * terms + 1), line, axes)
            for k in range(j):
                other = at(basis, k * axes)
                share = dot(line, other, axes) / triangle[k * terms + k]
                triangle[j * terms + k] = share
                for axis in range(axes):
                    line[axis] -= share * other[axis]
            triangle[j * terms + j] = dot(line, line, axes)
        shares = at(triangle, n_active * terms)
        length, leaving = math.inf, -1
        if n_active < axes and shares[n_active] > 1e-24 * dot(normal, normal, axes):
            length = -(normal[-1] + dot(normal, move, axes)) / shares[n_active]
        for j in range(n_active - 1, -1, -1):
            for k in range(j):
                shares[k] -= shares[j] * triangle[j * terms + k]
            if shares[j] > least_share and multipliers[active[j]] < length * shares[j]:
                length, leaving = multipliers[active[j]] / shares[j], j
        if not 0 <= length < math.inf:
            return -1
        for axis in range(axes):
            move[axis] += length * basis[n_active * axes + axis]
        for j in range(n_active):
            multipliers[active[j]] = max(multipliers[active[j]] - length * shares[j], 0.0)
        multipliers[entering] += length
        if leaving < 0:
            return n_active + 1
        multipliers[active[leaving]] = 0.0
        n_active -= 1
        active[leaving] = active[n_active]


@inner
def nearest_feasible(walls: Pointer, n_walls: int, terms: int, point: Pointer, multipliers: Pointer) -> None:
    """Add to `point[1:]` the shortest z with walls[k, 0] + walls[k, 1:] @ z >= 0 for every k.

    The multipliers are never negative and z is their combination of the walls, so they give a valid dual
    bound even if the walls have no common point.
    """
    state = begin_projection(walls, n_walls, terms, multipliers)
    axes, move, n_active = terms - 1, state.move, 0
    for _ in range(4 * (n_walls + terms)):
        worst, entering = 1e-14 * math.sqrt(dot(move, move, axes)), -1
        for index in range(n_walls):
            normal = at(walls, index * terms + 1)
            depth = -(normal[-1] + dot(normal, move, axes)) / math.sqrt(dot(normal, normal, axes) + 1e-300)
            if depth > worst and multipliers[index] == 0:
                worst, entering = depth, index
        n_active = meet_wall(state, n_active, entering, 0.0) if entering >= 0 else -1
        if n_active < 0:
            break
    for axis in range(axes):
        point[axis + 1] += move[axis]
    end_projection(state)
