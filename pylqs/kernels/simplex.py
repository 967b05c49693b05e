"""The Chebyshev fit of a tableau's kept rows, by the dual simplex method.

The unknowns are the point and the half-width t. A bound coordinate is the slack of one side of a kept row,
t -+ residual, or of a constraint, so it is never negative. `COST` gives t in these coordinates with no
negative coefficient, which makes its constant a lower bound on t after every step, finished or not.
"""

import math

from pylqs.kernels.jit import inner
from pylqs.kernels.memory import Pointer, at, floats, release
from pylqs.kernels.simd import WIDTH, if_above, largest, load, muladd, size, spread, store
from pylqs.kernels.table import Rows
from pylqs.kernels.tableau import (
    COST,
    COST_MASS,
    FREE,
    GUARD,
    HORIZON,
    KEPT,
    LIMIT,
    LINE,
    MASS,
    OWNER,
    SCORE,
    Shape,
    column,
    exchange,
    fill,
    free_coordinate,
    shape_of,
    values,
    vector,
)
from pylqs.problem import EPS


@inner
def exceeds(tableau: Pointer, shape: Shape, row: int, band: float, caution: float) -> bool:
    """Bring in `row` (unless it is -1), re-solve, and say whether the kept rows provably need t > `band`.

    With `caution` 1 every slack is widened by its rounding error, as a proof needs; 0 gives the best fit.
    """
    cost, state = vector(tableau, shape, COST), values(tableau, shape)
    mass, kept = column(tableau, shape, MASS), column(tableau, shape, KEPT)
    excess = column(tableau, shape, SCORE)
    stalled = 0
    for _ in range(100 * shape.n_columns):
        # Dantzig's rule can cycle on a degenerate basis; Bland's cannot.
        bland = stalled > 2 * shape.n_columns
        if row < 0:
            guard = state[GUARD]
            level = cost[0] + 2 * guard * state[COST_MASS]
            for first in range(0, shape.stride, WIDTH):
                over = size(load(tableau, first)) - muladd(load(mass, first), 2 * guard, level)
                store(excess, first, if_above(load(kept, first), 0.0, over, 0.0))
            for index in range(shape.n_rows, shape.n_rows + shape.n_constraints):
                excess[index] = -tableau[index] - 2 * guard * mass[index]
            row = largest(excess, shape.stride)
            if not excess[row] > 0:
                return False
            if bland:
                row = 0
                while not excess[row] > 0:
                    row += 1
        before = cost[0]
        if not _enter(tableau, shape, row, band, caution, bland):
            return True
        if cost[0] - state[GUARD] * state[COST_MASS] > band:
            return True
        stalled = 0 if cost[0] > before else stalled + 1
        row = -1
    return False


@inner
def _enter(tableau: Pointer, shape: Shape, row: int, band: float, caution: float, bland: bool) -> bool:
    """Make the slack of `row` a coordinate. False means that no point can satisfy it."""
    cost, limit = vector(tableau, shape, COST), vector(tableau, shape, LIMIT)
    line, owner = vector(tableau, shape, LINE), vector(tableau, shape, OWNER)
    state, mass = values(tableau, shape), column(tableau, shape, MASS)
    is_data = row < shape.n_rows
    sign = -1.0 if is_data and tableau[row] >= 0 else 1.0
    index, neglected = free_coordinate(tableau, shape, row)
    if index == 0:
        mass[row] += neglected / state[GUARD]
    error = caution * state[GUARD] * (mass[row] + state[COST_MASS])
    scale = 0.0
    for other in range(shape.n_columns):
        line[other] = is_data * cost[other] + sign * tableau[other * shape.stride + row]
        if index == 0 and limit[other] == FREE:
            line[other] = 0.0
        if other:
            scale = max(scale, abs(line[other]))
    line[0] += error

    if index == 0:
        if not line[0] < 0:
            return True
        if not bland and _flip(tableau, shape, caution):
            return True
        best, tiny_gain = math.inf, 0.0
        for other in range(1, shape.n_columns):
            if line[other] > 1e-11 * scale:
                ratio = cost[other] / line[other]
                if ratio < best or (
                    ratio == best and (owner[other] < owner[index] if bland else line[other] > line[index])
                ):
                    best, index = ratio, other
            elif line[other] > 0:
                tiny_gain += line[other] * HORIZON
        if index == 0:
            if line[0] + tiny_gain < 0 and not is_data:
                return False
            mass[row] -= line[0] / state[GUARD]  # Too close to call: the row is excused by that much.
            return True

    factor = cost[index] / line[index]
    state[COST_MASS] += abs(factor) * exchange(tableau, shape, index, row, 2.0)
    for other in range(shape.n_columns):
        cost[other] -= factor * line[other]
        if other and other != index and cost[other] < 1e-14:
            state[COST_MASS] += 2 * abs(cost[other]) / state[GUARD]
            cost[other] = 0.0
    cost[index] = factor
    # A data row's slack is at most 2t plus this.
    limit[index] = 2 * error if is_data else math.inf
    return True


@inner
def _flip(tableau: Pointer, shape: Shape, caution: float) -> bool:
    """Swap for its other side each slack that would stop `LINE` from raising t, all in one pass.

    These are slacks that cost nothing, as all do just after the free coordinates run out. The other side of
    slack s is 2t - s. Returns False, with `LINE` brought up to date, unless `LINE` is then satisfied.
    """
    cost, limit = vector(tableau, shape, COST), vector(tableau, shape, LIMIT)
    line, state = vector(tableau, shape, LINE), values(tableau, shape)
    mass, moved = column(tableau, shape, MASS), column(tableau, shape, SCORE)
    gained, padding = 0.0, 0.0
    for index in range(1, shape.n_columns):
        if cost[index] == 0 and line[index] > 0 and 0 <= limit[index] < 1e-9:
            if not line[0] + 2 * (gained + line[index]) * cost[0] < 0:
                continue
            entries = at(tableau, index * shape.stride)
            for first in range(0, shape.stride, WIDTH):
                entry = load(entries, first)
                store(moved, first, (load(moved, first) if gained else spread(0.0)) + entry)
                store(entries, first, 0.0 - entry)
                store(mass, first, muladd(size(entry), 4.0, load(mass, first)))
            gained += line[index]
            line[index] = -line[index]
            padding = max(padding, limit[index])
            limit[index] = -2.0
    if gained == 0:
        return False
    padding += 2 * caution * state[GUARD] * state[COST_MASS]
    for index in range(shape.n_columns):
        if limit[index] == -2.0:
            limit[index] = 2 * padding
        term = 2 * cost[index] + (0.0 if index else padding)
        if term:
            line[index] += gained * term
            entries = at(tableau, index * shape.stride)
            for first in range(0, shape.stride, WIDTH):
                store(entries, first, muladd(load(moved, first), term, load(entries, first)))
    state[GUARD] += EPS * shape.n_columns
    return not line[0] < 0


@inner
def chebyshev(rows: Rows, resid: Pointer, point: Pointer, support: Pointer) -> int:
    """Move `point`, whose residuals are `resid`, to the Chebyshev fit of all of `rows`.

    Returns the number of rows that hold the fit in place, and puts their positions in `support`.
    """
    shape = shape_of(rows, rows.n_terms)
    tableau = floats(shape.length)
    fill(tableau, shape, rows)
    tracked = rows.n_rows + rows.n_constraints
    for row in range(rows.n_rows):
        tableau[row] = resid[row]
        column(tableau, shape, KEPT)[row] = 1.0
    for term in range(1, rows.n_terms):
        tableau[term * shape.stride + tracked + term] = 1.0
        for index in range(rows.n_constraints):
            tableau[rows.n_rows + index] += rows.constraints[index * rows.n_terms + term] * point[term]
    exceeds(tableau, shape, -1, math.inf, 0.0)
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
