"""The Chebyshev fit of a tableau's kept rows, by the dual simplex method.

The unknowns are the point and the half-width t. A bound coordinate is the slack of one side of a kept row,
t -+ residual, or of a constraint, so it is never negative by more than its slop. `COST` gives t in these
coordinates with no negative coefficient, which makes its constant a lower bound on t after every step.
"""

import math

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, floats, release
from pylqs.kernels.simd import WIDTH, if_above, largest, load, muladd, size, spread, store
from pylqs.kernels.table import Rows
from pylqs.kernels.tableau import (
    COST,
    COST_MASS,
    FREE,
    GUARD,
    KEPT,
    LINE,
    MASS,
    N_FREE,
    N_WAITING,
    OWNER,
    SCALE,
    SCORE,
    SLOP,
    STEP_GUARD,
    WIDEST,
    Shape,
    column,
    early_column,
    error_of,
    exchange,
    fill,
    free_share,
    note_entry,
    prepare_entry,
    proved_scale,
    shape_of,
    unspanned,
    values,
    vector,
)
from pylqs.problem import EPS


@inline
def budget_of(tableau: Pointer, shape: Shape, band: float) -> float:
    """The most that the slacks can cost together if t is `band`: (3.4). Below 0, it refutes the node."""
    cost, slop, state = vector(tableau, shape, COST), vector(tableau, shape, SLOP), values(tableau, shape)
    error = state[GUARD] * state[COST_MASS]
    for index in range(1, shape.n_columns):
        error += cost[index] * slop[index]  # A free coordinate costs nothing.
    return band - cost[0] + state[GUARD] * abs(cost[0]) + error * proved_scale(tableau, shape)


@inner
def exceeds(tableau: Pointer, shape: Shape, row: int, band: float) -> bool:
    """Bring in `row` (unless it is -1), re-solve, and say whether the kept rows provably need t > `band`."""
    cost, excess = vector(tableau, shape, COST), column(tableau, shape, SCORE)
    stalled = 0
    for _ in range(100 * shape.n_columns):
        # Dantzig's rule can cycle on a degenerate basis; Bland's cannot.
        bland = stalled > 2 * shape.n_columns
        if row < 0:
            _measure_violations(tableau, shape, excess)
            row = largest(excess, shape.stride)
            if not excess[row] > 0:
                return False
            if bland:
                row = 0
                while not excess[row] > 0:
                    row += 1
        before = cost[0]
        if not _enter(tableau, shape, row, bland):
            return True
        if cost[0] > band and budget_of(tableau, shape, band) < 0:
            return True
        stalled = 0 if cost[0] > before else stalled + 1
        row = -1
    return False


@inline
def _measure_violations(tableau: Pointer, shape: Shape, excess: Pointer) -> None:
    """By how much more than its rounding each row that may enter is violated."""
    state, mass, kept = values(tableau, shape), column(tableau, shape, MASS), column(tableau, shape, KEPT)
    guard = 2 * state[GUARD] * state[SCALE]
    level = vector(tableau, shape, COST)[0] * (1 + 4 * state[GUARD]) + guard * state[COST_MASS]
    for first in range(0, shape.stride, WIDTH):
        over = size(load(tableau, first)) - muladd(load(mass, first), guard, level)
        store(excess, first, if_above(load(kept, first), 0.0, over, 0.0))
    for index in range(shape.n_rows, shape.n_rows + shape.n_constraints):
        excess[index] = -tableau[index] - guard * mass[index]
    if state[N_FREE] and not shape.is_boxed:
        for first in range(0, shape.stride, WIDTH):
            may_pivot = spread(0.0)
            # Rows that wait to enter make better pivots than constraints do.
            if shape.n_constraints and not state[N_WAITING]:
                may_pivot = load(early_column(tableau, shape, WIDEST), first) * free_share(
                    tableau, shape, first
                )
            is_barred = if_above(may_pivot, 0.0, 0.0, unspanned(tableau, shape, first))
            store(excess, first, if_above(is_barred, 0.0, 0.0, load(excess, first)))


@inner
def _enter(tableau: Pointer, shape: Shape, row: int, bland: bool) -> bool:
    """Make the slack of `row` a coordinate. False means that no point can satisfy it."""
    cost, line, state = vector(tableau, shape, COST), vector(tableau, shape, LINE), values(tableau, shape)
    index, is_data = prepare_entry(tableau, shape, row), row < shape.n_rows
    side, share = -1.0 if tableau[row] >= 0 else 1.0, 1.0 * is_data
    if not is_data:
        # The band does not bound a constraint's slack, so its own entries must; or for a pivot, its range.
        length = 1 + (early_column(tableau, shape, WIDEST)[row] if index else 0.0)
        for other in range(shape.n_columns):
            length += abs(tableau[other * shape.stride + row])
        side = 1 / length
    for has_flipped in range(2):
        for other in range(shape.n_columns):
            line[other] = share * cost[other] + side * tableau[other * shape.stride + row]
        if index == 0 and not line[0] < 0:
            return True
        if index or has_flipped or bland or not _flip(tableau, shape):
            break
    slop = abs(side) * error_of(tableau, shape, row)
    slop += share * state[GUARD] * (state[COST_MASS] + abs(cost[0]) / state[SCALE])
    if index == 0:
        index = _leaving(tableau, shape, bland)
    if index == 0:
        if not is_data and _stays_negative(tableau, shape, slop):
            return False
        # Too close to call: the row is excused by that much.
        column(tableau, shape, MASS)[row] -= line[0] / (abs(side) * state[GUARD] * state[SCALE])
        return True

    factor = cost[index] / line[index]
    note_entry(tableau, shape, row, abs(side), slop)
    state[COST_MASS] += abs(factor) * exchange(tableau, shape, index, row, slop)
    for other in range(shape.n_columns):
        cost[other] -= factor * line[other]
        if other and other != index and cost[other] < 1e-14:
            state[COST_MASS] += abs(cost[other]) / state[GUARD]
            cost[other] = 0.0
    cost[index] = factor
    return True


@inline
def _leaving(tableau: Pointer, shape: Shape, bland: bool) -> int:
    """The coordinate that raises `LINE` most cheaply, or 0 if none does so by more than rounding."""
    cost, line, owner = (
        vector(tableau, shape, COST),
        vector(tableau, shape, LINE),
        vector(tableau, shape, OWNER),
    )
    index, best, longest = 0, math.inf, 0.0
    for other in range(1, shape.n_columns):
        longest = max(longest, abs(line[other]))
    for other in range(1, shape.n_columns):
        if line[other] > 1e-11 * longest:
            ratio = cost[other] / line[other]
            if ratio < best or (
                ratio == best and (owner[other] < owner[index] if bland else line[other] > line[index])
            ):
                best, index = ratio, other
    return index


@inline
def _stays_negative(tableau: Pointer, shape: Shape, slop: float) -> bool:
    """Whether the slack that `LINE` stands for, to within `slop`, is negative wherever the others are not."""
    line, slops = vector(tableau, shape, LINE), vector(tableau, shape, SLOP)
    for other in range(1, shape.n_columns):
        slop += line[other] if line[other] > 0 else -line[other] * slops[other]
    return line[0] + 2 * slop * proved_scale(tableau, shape) < 0


@inner
def _flip(tableau: Pointer, shape: Shape) -> bool:
    """Swap for its other side each slack that would stop `LINE` from raising t. Says if there was any.

    These are slacks that cost nothing, as all do just after the free coordinates run out. The other side of
    slack s is 2t - s.
    """
    cost, slop, owner = (
        vector(tableau, shape, COST),
        vector(tableau, shape, SLOP),
        vector(tableau, shape, OWNER),
    )
    line, state = vector(tableau, shape, LINE), values(tableau, shape)
    mass, moved = column(tableau, shape, MASS), column(tableau, shape, SCORE)
    cost_mass = state[COST_MASS] + abs(cost[0]) / state[SCALE]
    gained, padding = 0.0, 3 * state[GUARD] * cost_mass
    for index in range(1, shape.n_columns):
        if cost[index] == 0 and line[index] > 0 and slop[index] != FREE and 0 <= owner[index] < shape.n_rows:
            if not line[0] + 2 * (gained + line[index]) * cost[0] < 0:
                continue
            entries = at(tableau, index * shape.stride)
            for first in range(0, shape.stride, WIDTH):
                entry = load(entries, first)
                store(moved, first, (load(moved, first) if gained else spread(0.0)) + entry)
                store(entries, first, 0.0 - entry)
                store(mass, first, muladd(size(entry), 2 * cost_mass, load(mass, first)))
            gained += line[index]
            slop[index] += padding
            note_entry(tableau, shape, int(owner[index]), 0.0, slop[index])
            state[GUARD] += EPS
    if gained == 0:
        return False
    for index in range(shape.n_columns):
        if cost[index]:
            entries = at(tableau, index * shape.stride)
            for first in range(0, shape.stride, WIDTH):
                store(entries, first, muladd(load(moved, first), 2 * cost[index], load(entries, first)))
    state[GUARD] += STEP_GUARD
    return True


@inner
def chebyshev(rows: Rows, resid: Pointer, point: Pointer, support: Pointer) -> int:
    """Move `point`, whose residuals are `resid`, to the Chebyshev fit of all of `rows`. This proves nothing.

    Returns the number of rows that hold the fit in place, and puts their positions in `support`.
    """
    shape = shape_of(rows, rows.n_terms, True)
    tableau = floats(shape.length)
    fill(tableau, shape, rows, 0.0, 1e-14)
    tracked = rows.n_rows + rows.n_constraints
    for row in range(rows.n_rows):
        tableau[row] = resid[row]
        column(tableau, shape, KEPT)[row] = 1.0
    for term in range(1, rows.n_terms):
        tableau[term * shape.stride + tracked + term] = 1.0
        for index in range(rows.n_constraints):
            tableau[rows.n_rows + index] += rows.constraints[index * rows.n_terms + term] * point[term]
    exceeds(tableau, shape, -1, math.inf)
    count = 0
    for term in range(1, shape.n_columns):
        if term < rows.n_terms:
            point[term] += tableau[tracked + term]
        owner = int(vector(tableau, shape, OWNER)[term])
        if vector(tableau, shape, COST)[term] > 0 and 0 <= owner < rows.n_rows:
            support[count] = owner
            count += 1
    release(tableau)
    return count
