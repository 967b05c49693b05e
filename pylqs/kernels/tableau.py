"""Every row's residual as an affine function of coordinates that the kept rows define.

The coordinates start as the axes of the chart, all free. Keeping a row that depends on a free coordinate
makes its residual a coordinate in that one's place. What else keeping does belongs to the criterion.

Rounding is tracked backwards. A change of coordinates is exact for the rows as they are stored, so each
step only perturbs each stored row by a rounding of its own terms, and errors add instead of compounding.
A row's `MASS` is the sum of the sizes of all terms that have gone into it, and its error is at most `MASS`
times `GUARD`, which grows by a few roundings at every step.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy
from pylqs.kernels.simd import WIDTH, load, muladd, padded, root, size, spread, store
from pylqs.kernels.table import NOISE, WEIGHT, Rows, extra
from pylqs.problem import EPS

# Columns after the constant and the coordinates. LEFT counts a row's undecided copies, KEPT its kept ones.
MASS, DOUBT, LEFT, KEPT, SCORE = range(5)
# Short vectors with one value for each coordinate.
COST, LIMIT, OWNER, LINE = range(4)
# Single values.
GUARD, COST_MASS, N_FREE, SPARE, WANTED, SUM, ERROR, DEPTH = range(8)

# `LIMIT` of a free coordinate.
FREE = -1.0
# A dependence at rounding level is taken as exact, and is still charged as error over this many band widths.
HORIZON = 64.0


class Shape(NamedTuple):
    """Data rows come first, then the constraints, then (if asked for) one row for each axis."""

    n_rows: int
    n_constraints: int
    stride: int
    n_columns: int
    length: int


@inline
def shape_of(rows: Rows, n_tracked: int) -> Shape:
    stride = padded(rows.n_rows + rows.n_constraints + n_tracked)
    n_columns = rows.n_terms + 1
    length = (n_columns + 5) * stride + 4 * padded(n_columns) + WIDTH
    return Shape(rows.n_rows, rows.n_constraints, stride, n_columns, length)


@inline
def column(tableau: Pointer, shape: Shape, which: int) -> Pointer:
    return at(tableau, (shape.n_columns + which) * shape.stride)


@inline
def vector(tableau: Pointer, shape: Shape, which: int) -> Pointer:
    return at(tableau, (shape.n_columns + 5) * shape.stride + which * padded(shape.n_columns))


@inline
def values(tableau: Pointer, shape: Shape) -> Pointer:
    return at(tableau, shape.length - WIDTH)


@inner
def fill(tableau: Pointer, shape: Shape, rows: Rows) -> None:
    """Start with no row kept. The last coordinate is the band's half-width t, which `COST` expresses."""
    clear(tableau, shape.length)
    mass, doubt = column(tableau, shape, MASS), column(tableau, shape, DOUBT)
    copy(extra(rows, NOISE), doubt, rows.n_rows)
    copy(extra(rows, WEIGHT), column(tableau, shape, LEFT), rows.n_rows)
    for term in range(rows.n_terms):
        entries = at(tableau, term * shape.stride)
        copy(at(rows.forms, term * rows.stride), entries, rows.n_rows)
        for index in range(rows.n_constraints):
            entries[rows.n_rows + index] = rows.constraints[index * rows.n_terms + term]
            doubt[rows.n_rows + index] = 4 * EPS
        for row in range(0, shape.stride, WIDTH):
            store(mass, row, muladd(size(load(entries, row)), 2.0, load(mass, row)))
        vector(tableau, shape, LIMIT)[term] = FREE if term else 0.0
    vector(tableau, shape, COST)[rows.n_terms] = 1.0
    vector(tableau, shape, LIMIT)[rows.n_terms] = math.inf
    vector(tableau, shape, OWNER)[rows.n_terms] = -1.0
    values(tableau, shape)[GUARD] = 4 * EPS
    values(tableau, shape)[N_FREE] = rows.n_terms - 1


@inline
def free_coordinate(tableau: Pointer, shape: Shape, row: int) -> tuple[int, float]:
    """The free coordinate that `row` depends on most, or 0; and the error of taking it to depend on none."""
    best, largest, everything = 0, 4 * column(tableau, shape, DOUBT)[row], 0.0
    if values(tableau, shape)[N_FREE]:
        limit = vector(tableau, shape, LIMIT)
        for index in range(1, shape.n_columns):
            if limit[index] == FREE:
                entry = abs(tableau[index * shape.stride + row])
                everything += entry
                if entry > largest:
                    best, largest = index, entry
    return best, HORIZON * everything


@inner
def exchange(tableau: Pointer, shape: Shape, index: int, row: int, reach: float) -> float:
    """Make `LINE`, which came from `row`, the coordinate at `index`. Returns the mass of `LINE`.

    `reach` is the size that a coordinate can have.
    """
    line, limit, state = vector(tableau, shape, LINE), vector(tableau, shape, LIMIT), values(tableau, shape)
    mass, doubt = column(tableau, shape, MASS), column(tableau, shape, DOUBT)
    line_mass = 1.0
    for other in range(1, shape.n_columns):
        line_mass += abs(line[other])
    line_mass = reach * line_mass + abs(line[0])
    was_free, line_doubt = limit[index] == FREE, doubt[row]
    inverse = 1 / line[index]
    for first in range(0, shape.stride, WIDTH):
        factor = load(tableau, index * shape.stride + first) * inverse
        minus = 0.0 - factor
        for other in range(shape.n_columns):
            place = other * shape.stride + first
            store(tableau, place, muladd(minus, line[other], load(tableau, place)))
        store(tableau, index * shape.stride + first, factor)
        store(mass, first, muladd(size(factor), line_mass, load(mass, first)))
        if was_free:
            own, inherited = load(doubt, first), factor * line_doubt
            store(doubt, first, root(muladd(own, own, inherited * inherited)))
    state[N_FREE] -= was_free
    state[GUARD] += 2 * EPS
    vector(tableau, shape, OWNER)[index] = row
    return line_mass


@inline
def free_share(tableau: Pointer, shape: Shape, first: int) -> Pointer:
    """For eight rows, the summed sizes of their entries on the free coordinates."""
    share = spread(0.0)
    if values(tableau, shape)[N_FREE]:
        limit = vector(tableau, shape, LIMIT)
        for index in range(1, shape.n_columns):
            if limit[index] == FREE:
                share += size(load(tableau, index * shape.stride + first))
    return share
