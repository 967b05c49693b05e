"""The nearest point of a polyhedron that may include an l1 ball.

The ball has 2^k faces, but the dual active-set method only ever asks for the most violated one, which the
signs of the coefficients give. So only the faces that are active are written out as walls.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import entry, inner
from pylqs.kernels.least_squares import Projection, begin_projection, end_projection, meet_wall
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, float_parts, release
from pylqs.problem import Floats


class Polyhedron(NamedTuple):
    """The points with ``normals @ point <= limits`` and ``sum(abs(l1_map @ point + l1_shift)) <= l1_bound``.

    Each normal has length 1. An equality is two opposite rows. Without an l1 bound, `l1_map` has no rows.
    """

    normals: Floats
    limits: Floats
    l1_map: Floats
    l1_shift: Floats
    l1_bound: float


@entry
def project(region: Polyhedron, point: Floats) -> bool:
    """Move `point` to the nearest point of `region`. False means that rounding kept it from getting there."""
    return move_into(region, at(point, 0), len(point))


@inner
def move_into(region: Polyhedron, point: Pointer, size: int) -> bool:
    """`project`, for kernels."""
    terms = size + 1
    start, walls, multipliers = float_parts(size, terms * terms, terms)
    copy(point, start, size)
    state, n_active, has_arrived = begin_projection(walls, terms, terms, multipliers), 0, False
    slack = 1e-12 * (1 + math.sqrt(dot(point, point, size)))
    for _ in range(100 + 50 * size):
        entering = _unused_wall(state, n_active)
        normal = at(walls, entering * terms + 1)
        distance = _most_violated(region, point, size, normal)
        if distance <= slack + 1e-12 * math.sqrt(dot(point, point, size)):
            has_arrived = True
            break
        normal[-1] = -distance - dot(normal, state.move, size)
        n_active = meet_wall(state, n_active, entering, 1e-11)
        for axis in range(size):
            point[axis] = start[axis] + state.move[axis]
        if n_active < 0:
            has_arrived = distance <= 1e4 * slack
            break
    end_projection(state)
    release(start)
    return has_arrived


@inner
def _unused_wall(state: Projection, n_active: int) -> int:
    wall, place = 0, 0
    while place < n_active:
        wall, place = (wall + 1, 0) if state.active[place] == wall else (wall, place + 1)
    return wall


@inner
def _most_violated(region: Polyhedron, point: Pointer, size: int, normal: Pointer) -> float:
    """The distance outside the worst face, whose inward unit normal is left in `normal`."""
    worst = -region.l1_bound
    clear(normal, size)
    for k in range(len(region.l1_map)):
        line = at(region.l1_map, k * size)
        value = dot(line, point, size) + region.l1_shift[k]
        worst += abs(value)
        for axis in range(size):
            normal[axis] -= line[axis] if value >= 0 else -line[axis]
    length = math.sqrt(dot(normal, normal, size))
    if length > 0:
        worst /= length
        for axis in range(size):
            normal[axis] /= length
    for k in range(len(region.normals)):
        line = at(region.normals, k * size)
        distance = dot(line, point, size) - region.limits[k]
        if distance > worst:
            worst = distance
            for axis in range(size):
                normal[axis] = -line[axis]
    return worst
