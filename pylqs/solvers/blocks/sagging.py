"""From values at the corners of a box to a bound on the whole of it, (4.7).

Bit j of a corner's number is its side on the j-th of the axes along which the box has a width.
"""

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.least_squares import nearest_feasible
from pylqs.kernels.memory import Pointer, at, carve, clear, copy, dot, float_parts, floats, release
from pylqs.kernels.simd import WIDTH
from pylqs.problem import EPS
from pylqs.solvers.blocks.boxes import Box
from pylqs.solvers.blocks.layout import Part, constraint_range


@inline
def place_corner(part: Part, box: Box, corner: int, point: Pointer, n_slots: int) -> int:
    """Write a corner's `point`, and return the slot in which to remember it."""
    code = 0
    clear(point, WIDTH)
    for term in range(part.n_terms):
        point[term] = box.mid[term] + box.half[term] * (2 * (corner & 1) - 1)
        corner >>= box.half[term] > 0
        code = (code + int(point[term] * 2.0**40)) * 0x1E3779B97F4A7C15
        code ^= code >> 32
    return ((code & 0x7FFFFFFF) * n_slots) >> 31


@inner
def stays_above(part: Part, box: Box, values: Pointer, sags: Pointer, toll: float) -> bool:
    """Whether every quadratic that is at least `values` at the corners exceeds `toll` at feasible points.

    Along each axis it may sag by `sags` under its chord. `values` is overwritten.
    """
    n_corners = 1 << (part.n_terms - 1)
    trial = floats(n_corners)
    copy(values, trial, n_corners)
    is_above = _lowest(part, box, trial, n_corners, sags) > toll
    release(trial)
    if is_above or not part.n_constraints or not _subtract_constraints(part, box, values, n_corners, sags):
        return is_above
    return _lowest(part, box, values, n_corners, sags) > toll


@inner
def _lowest(part: Part, box: Box, values: Pointer, n_corners: int, sags: Pointer) -> float:
    """A lower bound on the box, by taking the least over one axis after another. It overwrites `values`."""
    for term in range(part.n_terms):
        if box.half[term] > 0:
            n_corners //= 2
            for corner in range(n_corners):
                left, right, sag = values[2 * corner], values[2 * corner + 1], sags[term]
                dip = max(2 * sag - 0.5 * abs(right - left), 0.0)
                dip, end = dip * dip / (4 * sag + 1e-300), min(left, right)
                values[corner] = end - dip - 16 * EPS * (abs(end) + sag)
    return values[0]


@inner
def _subtract_constraints(part: Part, box: Box, values: Pointer, n_corners: int, sags: Pointer) -> bool:
    """Take multiples of the constraints off the corners' values, and say whether any was worth taking.

    They are linear and not negative at feasible points, so any multiples keep the bound valid. These cancel
    the slope of a round model of the values.
    """
    terms, count = part.n_terms, part.n_constraints
    block, multipliers = float_parts((count + 1) * (terms + 1), count)
    aim, planes = carve(block, terms + 1, count * (terms + 1))
    stiffness, bit = 1e-200, 1
    for term in range(terms):
        stiffness += sags[term] / terms
    for term in range(terms):
        aim[term + 1] = 0.0
        if box.half[term] > 0:
            for corner in range(n_corners):
                aim[term + 1] -= values[corner] * (1 if corner & bit else -1) / (n_corners * stiffness)
            bit *= 2
    for index in range(count):
        plane = at(planes, index * (terms + 1))
        value, radius, _ = constraint_range(part, index, box.mid, box.half)
        for term in range(terms):
            plane[term + 1] = part.constraints[index * terms + term] * box.half[term] * (value < radius)
        plane[0] = value + dot(at(plane, 1), at(aim, 1), terms)
    nearest_feasible(planes, count, terms + 1, aim, multipliers)
    helps = False
    for index in range(count):
        multiple, plane = stiffness * multipliers[index], at(planes, index * (terms + 1))
        value, radius, error = constraint_range(part, index, box.mid, box.half)
        if 0 < multiple < 1e150 and value < radius:
            helps = True
            for corner in range(n_corners):
                height, bits = value + 2 * error, corner
                for term in range(terms):
                    height += plane[term + 1] * (2 * (bits & 1) - 1)
                    bits >>= box.half[term] > 0
                values[corner] -= multiple * height + 2 * EPS * abs(values[corner])
    release(block)
    return helps
