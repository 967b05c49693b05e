"""The blocks as the kernels see them.

A point v = (w, delta) stands for the slopes delta / w. Row i's form f_i(v) is w times its residual before
the block's intercept is taken off. The rows are cut into parts that have no coefficient in common: either one
part with every block and the shared slopes, or a part for each block with that block's own slopes.
"""

from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, dot, float_parts, int_parts, release
from pylqs.kernels.simd import WIDTH, load, muladd, padded, size, spread, store
from pylqs.problem import EPS, Floats, Ints

# Below the forms, a table holds each row's root weight and the reciprocal of that.
ROOT, REACH, EXTRAS = range(3)
# The places in a room's `hint`: guesses from the last point, and the count at which it beat its limit.
SCALE, SHORTFALL, COUNT, _N_HINTS = range(4)
# No entry of a table is larger, so that no sum of squares overflows.
LARGEST = 1e60


class Layout(NamedTuple):
    """What Python hands to a kernel.

    Attributes
    ----------
    columns : (n_terms + EXTRAS, stride) ndarray
        The rows in the order of their blocks. Each part starts at a multiple of `WIDTH`; padding is zero.
    constraints : (n_constraints, n_terms) ndarray
        Forms that must not be negative.
    regressors, normals : (stride, k) and (n_constraints + n_equalities, k) ndarray
        The rows and constraints as they were given, in which a dependence can be tested exactly.
    first_rows, terms : (n_parts,) ndarray
        Where each part starts, and how many of the terms it uses.
    edges : (n_parts, n_blocks + 1) ndarray
        Where each block starts, counted from the start of its part.
    needs : (n_parts,) ndarray
        The count, or for S the soft count, that a part must reach.
    limits : (stride,) or (0,) ndarray
        For LTS with a part for each block: the sum of squares to refute at each count, in squared bands.
    margin : float
        The share of a sum of squares that may be spent on covering rounding.
    """

    columns: Floats
    constraints: Floats
    regressors: Floats
    normals: Floats
    first_rows: Ints
    terms: Ints
    edges: Ints
    needs: Floats
    limits: Floats
    margin: float


class Part(NamedTuple):
    """One part of a `Layout`, as pointers."""

    need: float
    forms: Pointer
    stride: int
    n_terms: int
    n_rows: int
    root: Pointer
    reach: Pointer
    edges: Pointer
    n_blocks: int
    constraints: Pointer
    n_constraints: int
    regressors: Pointer
    normals: Pointer
    n_normals: int
    n_regressors: int
    limits: Pointer
    has_limits: bool
    margin: float


class Room(NamedTuple):
    """Working memory that lasts for one call of a kernel.

    `centre`, `radius` and `slop` are each row's form, its range on a box, and its rounding error there. `low`
    and `high` bound the intercepts that suit a row. `spots` has an intercept for each block. `keys` and
    `order` take a sort. `work` counts rough nanoseconds. `rivals` and `clipped` belong to `overlaps`.
    """

    centre: Pointer
    radius: Pointer
    slop: Pointer
    low: Pointer
    high: Pointer
    clipped: Pointer
    spots: Pointer
    keys: Pointer
    other_keys: Pointer
    hint: Pointer
    work: Pointer
    order: Pointer
    other_order: Pointer
    rivals: Pointer


@inline
def part_of(layout: Layout, index: int, need: float) -> Part:
    stride, n_blocks = layout.columns.shape[1], layout.edges.shape[1] - 1
    first, edges = at(layout.first_rows, 0)[index], at(layout.edges, index * (n_blocks + 1))
    extras = at(layout.columns, layout.constraints.shape[1] * stride + first)
    has_limits = layout.limits.shape[0] > 0
    return Part(
        need,
        at(layout.columns, first),
        stride,
        at(layout.terms, 0)[index],
        edges[n_blocks],
        at(extras, ROOT * stride),
        at(extras, REACH * stride),
        edges,
        n_blocks,
        at(layout.constraints, 0),
        layout.constraints.shape[0],
        at(layout.regressors, first * layout.regressors.shape[1]),
        at(layout.normals, 0),
        layout.normals.shape[0],
        layout.regressors.shape[1],
        at(layout.limits, first * has_limits),
        has_limits,
        layout.margin,
    )


@inner
def new_room(n_rows: int, n_blocks: int) -> Room:
    """Room for parts of at most this size. `release_room` frees it."""
    rows, ends = padded(n_rows) + WIDTH, 2 * (padded(n_rows) + WIDTH)
    room = Room(
        *float_parts(rows, rows, rows, rows, rows, rows, n_blocks, ends, ends, _N_HINTS, 1),
        *int_parts(ends, ends, rows),
    )
    clear(room.hint, _N_HINTS)
    clear(room.work, 1)
    for row in range(n_rows):
        room.rivals[row] = row
    return room


@inline
def release_room(room: Room) -> None:
    release(room.centre)
    release(room.order)


@inline
def rounding(part: Part) -> float:
    """The error of a form, as a share of the sizes of its terms (4.1)."""
    return (2 * part.n_terms + 12) * EPS


@inner
def set_point(part: Part, room: Room, point: Pointer) -> None:
    """Fill `centre` and `slop` for one point."""
    length = 0.0
    for term in range(part.n_terms):
        length += abs(point[term])
    for row in range(0, part.n_rows, WIDTH):
        value, mass = spread(0.0), spread(length)
        for term in range(part.n_terms):
            entry = load(part.forms, term * part.stride + row)
            value, mass = muladd(entry, point[term], value), muladd(size(entry), abs(point[term]), mass)
        store(room.centre, row, value)
        store(room.slop, row, mass * rounding(part))
    room.work[0] += 20 + 0.1 * part.n_rows * part.n_terms


@inner
def set_box(part: Part, room: Room, mid: Pointer, half: Pointer) -> None:
    """Fill `centre`, `radius` and `slop` for a box."""
    set_point(part, room, mid)
    length = 0.0
    for term in range(part.n_terms):
        length += half[term]
    for row in range(0, part.n_rows, WIDTH):
        radius = spread(0.0)
        for term in range(part.n_terms):
            radius = muladd(size(load(part.forms, term * part.stride + row)), half[term], radius)
        store(room.radius, row, radius)
        store(room.slop, row, muladd(radius + length, rounding(part), load(room.slop, row)))


@inner
def set_intervals(part: Part, room: Room, band: float) -> None:
    """Fill `low` and `high` with the intercepts that can put each row within `band` on the box (4.2)."""
    band *= 1 + rounding(part)
    for row in range(0, part.n_rows, WIDTH):
        extent = muladd(load(part.reach, row), band, load(room.radius, row) + load(room.slop, row))
        store(room.low, row, load(room.centre, row) - extent)
        store(room.high, row, load(room.centre, row) + extent)


@inner
def constraint_range(part: Part, index: int, mid: Pointer, half: Pointer) -> tuple[float, float, float]:
    """A constraint's value at the centre of a box, how far it moves within it, and its rounding error."""
    form, value, radius, mass = at(part.constraints, index * part.n_terms), 0.0, 0.0, 0.0
    for term in range(part.n_terms):
        value += form[term] * mid[term]
        radius += abs(form[term]) * half[term]
        mass += (abs(form[term]) + 1) * (abs(mid[term]) + half[term])
    return value, radius, rounding(part) * mass


@inner
def is_feasible(part: Part, point: Pointer) -> bool:
    for index in range(part.n_constraints):
        value, _, error = constraint_range(part, index, point, point)
        if value < -abs(error):
            return False
    return True


@inner
def is_nearly_feasible(part: Part, point: Pointer) -> bool:
    for index in range(part.n_constraints):
        if dot(at(part.constraints, index * part.n_terms), point, part.n_terms) < -1e-10:
            return is_feasible(part, point)
    return True
