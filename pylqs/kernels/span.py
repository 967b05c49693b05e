"""Which rows of a tableau are in the span of its pivot rows, and the order in which kept rows enter.

A kept row with no sound pivot waits, unless it is proved to be in that span. Leaving it out only weakens the
bound, and it enters at the latest when no coordinate is free.
"""

from pylqs.kernels.dependence import UNKNOWN, ExactRows, rank_of
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, int_parts, release
from pylqs.kernels.simd import WIDTH, if_above, largest, load, size, spread, store, total
from pylqs.kernels.table import SOURCE, Rows, extra
from pylqs.kernels.tableau import (
    FREE_MASS,
    LEFT,
    MASS,
    N_FREE,
    PIVOT_ROW,
    SCORE,
    UNSPANNED,
    WAITING,
    Shape,
    column,
    early_column,
    free_share,
    mark_spanned,
    unspanned,
    values,
    vector,
)

# A smaller pivot, relative to its row, would magnify rounding until little could be refuted below it.
PIVOT_FLOOR = 1e-9


@inner
def extend_span(tableau: Pointer, shape: Shape, rows: Rows, exact: ExactRows) -> int:
    """Mark the rows that the pivot rows now span. Returns the count of rows that were tested exactly."""
    left, seems_spanned = column(tableau, shape, LEFT), column(tableau, shape, SCORE)
    waiting, n_seeming = early_column(tableau, shape, WAITING), spread(0.0)
    for first in range(0, shape.stride, WIDTH):
        is_open = if_above(
            load(left, first) + load(waiting, first), 0.0, unspanned(tableau, shape, first), 0.0
        )
        if shape.n_constraints:
            is_open = unspanned(tableau, shape, first)
        seems = if_above(is_open, 0.0, if_above(free_share(tableau, shape, first), 0.0, 0.0, 1.0), 0.0)
        store(seems_spanned, first, seems)
        n_seeming += seems
    if not total(n_seeming):
        return 0

    n_all, n_pivots, count = shape.n_rows + shape.n_constraints, 0, 0
    members, chosen, is_outside = int_parts(shape.n_columns + n_all, n_all, n_all)
    for index in range(1, rows.n_terms):
        row = int(vector(tableau, shape, PIVOT_ROW)[index])
        if row >= 0:
            members[n_pivots] = _member(rows, row)
            n_pivots += 1
    for row in range(n_all):
        if seems_spanned[row] and (row >= shape.n_rows or left[row] + waiting[row] > 0):
            members[n_pivots + count], chosen[count], is_outside[count] = _member(rows, row), row, 0
            count += 1
    n_tested = 0 if shape.is_boxed or not count else n_pivots + count
    if not n_tested or rank_of(exact, members, n_pivots, n_tested, is_outside) != UNKNOWN:
        for index in range(count):
            if not is_outside[index]:
                mark_spanned(tableau, shape, chosen[index])
    release(members)
    return n_tested


@inline
def _member(rows: Rows, row: int) -> int:
    return int(extra(rows, SOURCE)[row]) if row < rows.n_rows else ~(row - rows.n_rows)


@inline
def may_enter(tableau: Pointer, shape: Shape, row: int) -> bool:
    """Whether a row is spanned or has a pivot."""
    if not values(tableau, shape)[N_FREE] or not early_column(tableau, shape, UNSPANNED)[row]:
        return True
    shares = column(tableau, shape, SCORE)
    store(shares, row - row % WIDTH, free_share(tableau, shape, row - row % WIDTH))
    return shares[row] > 0


@inner
def next_to_enter(tableau: Pointer, shape: Shape) -> int:
    """The waiting row with the best pivot; else a spanned one, the worst-fitting first; else -1."""
    merit, waiting = column(tableau, shape, SCORE), early_column(tableau, shape, WAITING)
    free_mass = early_column(tableau, shape, FREE_MASS)
    for first in range(0, shape.stride, WIDTH):
        value = size(load(tableau, first))
        pivot = free_share(tableau, shape, first) / (load(free_mass, first) + value + 1e-300)
        if_spanned = (value + 1e-9) * 1e-200
        either = if_above(unspanned(tableau, shape, first), 0.0, pivot, if_spanned)
        store(merit, first, if_above(load(waiting, first), 0.0, if_above(either, 0.0, either, 0.0), 0.0))
    row = largest(merit, shape.stride)
    return row if merit[row] > 0 else -1


@inline
def temper(tableau: Pointer, shape: Shape, most: float) -> None:
    """Scale down each data row whose slopes sum to more than `most`, which only makes it easier to fit.

    Its rounding would otherwise be as wide as the band. This is for a tableau that has just been filled.
    """
    free_mass = early_column(tableau, shape, FREE_MASS)
    for row in range(shape.n_rows):
        if free_mass[row] > most:
            factor, free_mass[row] = most / free_mass[row], most
            column(tableau, shape, MASS)[row] *= factor
            for term in range(shape.n_columns):
                tableau[term * shape.stride + row] *= factor
