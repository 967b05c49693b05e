"""Every row's residual as an affine function of coordinates that the kept rows define.

The coordinates start as the axes of the chart, all free. Entering a row that depends on a free coordinate
makes its residual a bound coordinate in that one's place. What else entering does belongs to the criterion.

Rounding is tracked backwards, as in section 3 of docs/method.md. Each change of coordinates is exact by
definition, so a step only perturbs each stored row by a rounding of its own terms, which multiply the
coordinates of that time. So an error is known only if those coordinates have a known size:

- A bound coordinate is a kept row's residual or slack, and is at most `SCALE`.
- An axis is at most `EXTENT` times `SCALE`, by back substitution through the pivots (3.2). That takes the
  axes which are still free to be 0. It loses nothing for the rows in the span of the pivot rows, so only
  rows that are proved to be in that span may enter without a pivot, or be screened.

A row's error is then at most `GUARD` * (|constant| + `MASS` * `SCALE`), which is (3.1).
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, spread, store
from pylqs.kernels.table import WEIGHT, Rows, extra
from pylqs.problem import EPS

# Columns after the constant and the coordinates. LEFT counts a row's undecided copies, KEPT its kept ones.
MASS, LEFT, KEPT, SCORE = range(4)
# Columns that matter only while a coordinate is free. FREE_MASS sums the terms that multiplied free axes.
# UNSPANNED is infinite until a row is proved to be in the span, and then 0. WAITING counts the kept copies
# that have not entered. WIDEST is the most that a constraint's slack can be, which lets it be a pivot; or 0.
FREE_MASS, UNSPANNED, WAITING, WIDEST = range(4)
# Short vectors with one value for each coordinate. SLOP is `FREE`, or the error of a bound coordinate over
# `SCALE`. OWNER is the row that defines it, and PIVOT_ROW the row that first bound it. GROWTH is the weight
# of a free coordinate in the bound on the axes.
COST, SLOP, OWNER, LINE, PIVOT_ROW, GROWTH = range(6)
# Single values. ERROR is the length of the errors of all rows that have entered, over `SCALE`, and
# ENTERED_MASS that of their `FREE_MASS`. A row's entries on free coordinates are too small for a pivot if
# they sum to no more than FLOOR times its `FREE_MASS`.
GUARD, SCALE, EXTENT, ERROR, ENTERED_MASS, FLOOR, N_FREE, N_WAITING, COST_MASS, SUM, SPARE, WANTED, DEPTH = (
    range(13)
)
_N_COLUMNS, _N_EARLY_COLUMNS, _N_VECTORS, _N_VALUES = 4, 4, 6, 2 * WIDTH

FREE = -1.0
# The roundings in a table's entry and in its scalings; and those of one exchange, with a margin for products
# of errors.
_FIRST_GUARD, STEP_GUARD = 8 * EPS, 2.5 * EPS
# `SCALE` grows with a constant that passes it this many times, which keeps masses free of huge responses.
_LARGE_CONSTANT = 2.0**20


class Shape(NamedTuple):
    """Data rows come first, then the constraints, then (if asked for) one row for each axis.

    `is_boxed` says that no axis passes 1 in size. Once no coordinate is free, only the first `core` of the
    `length` values are in use.
    """

    n_rows: int
    n_constraints: int
    stride: int
    n_columns: int
    is_boxed: bool
    core: int
    length: int


@inline
def shape_of(rows: Rows, n_tracked: int, is_boxed: bool) -> Shape:
    stride = padded(rows.n_rows + rows.n_constraints + n_tracked)
    n_columns = rows.n_terms + 1
    core = (n_columns + _N_COLUMNS) * stride + padded(_N_VECTORS * n_columns) + _N_VALUES
    length = core + _N_EARLY_COLUMNS * stride
    return Shape(rows.n_rows, rows.n_constraints, stride, n_columns, is_boxed, core, length)


@inline
def column(tableau: Pointer, shape: Shape, which: int) -> Pointer:
    return at(tableau, (shape.n_columns + which) * shape.stride)


@inline
def early_column(tableau: Pointer, shape: Shape, which: int) -> Pointer:
    return at(tableau, shape.core + which * shape.stride)


@inline
def vector(tableau: Pointer, shape: Shape, which: int) -> Pointer:
    return at(tableau, (shape.n_columns + _N_COLUMNS) * shape.stride + which * shape.n_columns)


@inline
def values(tableau: Pointer, shape: Shape) -> Pointer:
    return at(tableau, shape.core - _N_VALUES)


@inner
def fill(tableau: Pointer, shape: Shape, rows: Rows, band: float, floor: float) -> None:
    """Start with no row kept. The last coordinate is the band's half-width t, which `COST` expresses."""
    clear(tableau, shape.length)
    state, free_mass = values(tableau, shape), early_column(tableau, shape, FREE_MASS)
    copy(extra(rows, WEIGHT), column(tableau, shape, LEFT), rows.n_rows)
    for term in range(rows.n_terms):
        entries = at(tableau, term * shape.stride)
        copy(at(rows.forms, term * rows.stride), entries, rows.n_rows)
        for index in range(rows.n_constraints):
            entries[rows.n_rows + index] = rows.constraints[index * rows.n_terms + term]
        if term:
            vector(tableau, shape, SLOP)[term], vector(tableau, shape, GROWTH)[term] = FREE, 1.0
            vector(tableau, shape, PIVOT_ROW)[term] = -1.0
            for first in range(0, shape.stride, WIDTH):
                store(free_mass, first, load(free_mass, first) + size(load(entries, first)))
    state[EXTENT] = shape.is_boxed
    for first in range(0, shape.stride, WIDTH):
        store(column(tableau, shape, MASS), first, load(free_mass, first) * state[EXTENT])
        store(early_column(tableau, shape, UNSPANNED), first, spread(math.inf))
    vector(tableau, shape, COST)[rows.n_terms] = state[COST_MASS] = 1.0
    vector(tableau, shape, OWNER)[rows.n_terms] = -1.0
    state[GUARD], state[SCALE], state[FLOOR] = _FIRST_GUARD, max(4 * band, 1.0), floor
    state[N_FREE] = rows.n_terms - 1


@inline
def proved_scale(tableau: Pointer, shape: Shape) -> float:
    """A bound on every bound coordinate so far, by (3.3). It is infinite if rounding has swamped the rows."""
    state = values(tableau, shape)
    return state[SCALE] if state[ERROR] <= 0.5 else math.inf


@inline
def error_of(tableau: Pointer, shape: Shape, row: int) -> float:
    """The bound (3.1) on a row's error, over `SCALE`."""
    state = values(tableau, shape)
    return state[GUARD] * (abs(tableau[row]) / state[SCALE] + column(tableau, shape, MASS)[row])


@inline
def note_entry(tableau: Pointer, shape: Shape, row: int, factor: float, error: float) -> None:
    """Account for `factor` times a row that enters, whose line has this `error`."""
    state = values(tableau, shape)
    state[ERROR] = math.sqrt(state[ERROR] * state[ERROR] + error * error)
    if state[N_FREE]:
        mass = factor * early_column(tableau, shape, FREE_MASS)[row]
        state[ENTERED_MASS] = math.sqrt(state[ENTERED_MASS] * state[ENTERED_MASS] + mass * mass)


@inline
def prepare_entry(tableau: Pointer, shape: Shape, row: int) -> int:
    """The free coordinate that `row` depends on most. If that is 0, the row is left depending on none."""
    state, best = values(tableau, shape), 0
    state[SCALE] = max(state[SCALE], abs(tableau[row]) / _LARGE_CONSTANT)
    if state[N_FREE] and early_column(tableau, shape, UNSPANNED)[row]:
        slop, largest, share = vector(tableau, shape, SLOP), 0.0, 0.0
        for index in range(1, shape.n_columns):
            if slop[index] == FREE:
                entry = abs(tableau[index * shape.stride + row])
                share += entry
                if entry > largest:
                    best, largest = index, entry
        if not share > state[FLOOR] * early_column(tableau, shape, FREE_MASS)[row]:
            best = 0
            mark_spanned(tableau, shape, row)
    return best


@inner
def mark_spanned(tableau: Pointer, shape: Shape, row: int) -> None:
    """Clear a row's entries on the free coordinates, and charge them as error.

    Unless the tableau is boxed, the row must be in the span of the pivot rows.
    """
    state, slop, share = values(tableau, shape), vector(tableau, shape, SLOP), 0.0
    for index in range(1, shape.n_columns):
        if slop[index] == FREE:
            share += abs(tableau[index * shape.stride + row])
            tableau[index * shape.stride + row] = 0.0
    early_column(tableau, shape, FREE_MASS)[row] += share / state[GUARD]
    column(tableau, shape, MASS)[row] += share / state[GUARD] * state[EXTENT]
    early_column(tableau, shape, UNSPANNED)[row] = 0.0


@inline
def free_share(tableau: Pointer, shape: Shape, first: int) -> Pointer:
    """For eight rows, the summed sizes of their entries on the free coordinates; 0 if no pivot is there."""
    share, slop = spread(0.0), vector(tableau, shape, SLOP)
    for index in range(1, shape.n_columns):
        if slop[index] == FREE:
            share += size(load(tableau, index * shape.stride + first))
    floor = load(early_column(tableau, shape, FREE_MASS), first) * values(tableau, shape)[FLOOR]
    return if_above(share, floor, share, 0.0)


@inline
def unspanned(tableau: Pointer, shape: Shape, first: int) -> Pointer:
    """For eight rows, infinity where a free coordinate may move the row, and 0 elsewhere."""
    if values(tableau, shape)[N_FREE]:
        return load(early_column(tableau, shape, UNSPANNED), first)
    return spread(0.0)


@inner
def exchange(tableau: Pointer, shape: Shape, index: int, row: int, slop: float) -> float:
    """Make `LINE`, which came from `row` with the error `slop`, the coordinate at `index`.

    Returns the mass of `LINE`.
    """
    line, slops, state = vector(tableau, shape, LINE), vector(tableau, shape, SLOP), values(tableau, shape)
    mass, was_free = column(tableau, shape, MASS), slops[index] == FREE
    line_mass = 1 + abs(line[0]) / state[SCALE]
    for other in range(1, shape.n_columns):
        line_mass += 0.0 if slops[other] == FREE else abs(line[other])
    inverse = 1 / line[index]
    for first in range(0, shape.stride, WIDTH):
        factor = load(tableau, index * shape.stride + first) * inverse
        minus = 0.0 - factor
        for other in range(shape.n_columns):
            place = other * shape.stride + first
            store(tableau, place, muladd(minus, line[other], load(tableau, place)))
        store(tableau, index * shape.stride + first, factor)
        store(mass, first, muladd(size(factor), line_mass, load(mass, first)))
    state[GUARD] += STEP_GUARD
    vector(tableau, shape, OWNER)[index], slops[index] = row, slop
    if was_free:
        _bind_axis(tableau, shape, index, row, line_mass)
    return line_mass


@inline
def _bind_axis(tableau: Pointer, shape: Shape, index: int, row: int, line_mass: float) -> None:
    """After a pivot on a free coordinate, extend the bound on the axes, and charge every row for it."""
    line, slops, state = vector(tableau, shape, LINE), vector(tableau, shape, SLOP), values(tableau, shape)
    growth, owner = vector(tableau, shape, GROWTH), vector(tableau, shape, OWNER)
    mass, free_mass = column(tableau, shape, MASS), early_column(tableau, shape, FREE_MASS)
    weight = growth[index] / abs(line[index])
    gain, on_free = 0.0 if shape.is_boxed else weight * line_mass, abs(line[index])
    for other in range(1, shape.n_columns):
        if slops[other] == FREE:
            growth[other] += weight * abs(line[other])
            on_free += abs(line[other])
        elif owner[other] >= 0:
            slops[other] += state[GUARD] * gain * free_mass[int(owner[other])]
    state[ERROR] += state[GUARD] * gain * state[ENTERED_MASS]
    state[EXTENT] += gain
    for first in range(0, shape.stride, WIDTH):
        before, added = load(free_mass, first), size(load(tableau, index * shape.stride + first)) * on_free
        store(mass, first, muladd(before, gain, muladd(added, state[EXTENT], load(mass, first))))
        store(free_mass, first, before + added)
    state[N_FREE] -= 1
    vector(tableau, shape, PIVOT_ROW)[index] = row
    mark_spanned(tableau, shape, row)
