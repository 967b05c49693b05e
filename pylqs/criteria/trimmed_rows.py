"""LTS in the row search.

A tableau's bound coordinates z are scaled so that the kept rows' sum of squares is `SUM` + |z|**2, whatever
the free ones are. Keeping one more row is then a rank-one update (Potter's square-root form).
"""

import math

from pylqs.criteria.box import Box
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.least_squares import least_squares_step, nearest_feasible, rotate_in
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, float_parts, floats, release
from pylqs.kernels.row_task import TASK_WANTED, row_task
from pylqs.kernels.select import weighted_median
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, smaller, spread, store, total
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, extra, residuals
from pylqs.kernels.tableau import (
    ERROR,
    FREE,
    GUARD,
    KEPT,
    LEFT,
    LINE,
    MASS,
    N_FREE,
    SCALE,
    SCORE,
    SLOP,
    SPARE,
    SUM,
    UNSPANNED,
    WANTED,
    Shape,
    column,
    early_column,
    error_of,
    exchange,
    note_entry,
    prepare_entry,
    proved_scale,
    unspanned,
    values,
    vector,
)
from pylqs.problem import EPS


@inner
def copies_to_keep(criterion: Trimmed, left: float, spare: float) -> float:
    """One, since the trimming may split a group of copies; or as many as cannot be dropped."""
    return max(left - spare, 1.0)


@inline
def _slack(tableau: Pointer, shape: Shape, band: float) -> float:
    """The most that |z|**2 can be if the kept rows are within the band: (3.6)."""
    state = values(tableau, shape)
    reach = band + state[ERROR] * proved_scale(tableau, shape)
    return reach * reach * (1 + 4 * state[GUARD]) - state[SUM]


@inner
def keep(criterion: Trimmed, tableau: Pointer, shape: Shape, row: int, copies: float, band: float) -> bool:
    line, state = vector(tableau, shape, LINE), values(tableau, shape)
    mass, terms = column(tableau, shape, MASS), shape.n_columns - 1
    index, root = prepare_entry(tableau, shape, row), math.sqrt(copies)
    note_entry(tableau, shape, row, root, root * error_of(tableau, shape, row))
    for other in range(terms):
        line[other] = root * tableau[other * shape.stride + row]
    line[terms] = 0.0
    if index:
        exchange(tableau, shape, index, row, 0.0)
        return False

    stretch = 1 + dot(at(line, 1), at(line, 1), terms - 1)
    state[SUM] += line[0] * line[0] / stretch
    state[GUARD] += 2 * (terms + 4) * EPS
    slack = _slack(tableau, shape, band)
    if slack < 0:
        return True
    shrink, drift = -1 / (stretch + math.sqrt(stretch)), abs(line[0]) / (stretch * state[SCALE])
    for first in range(0, shape.stride, WIDTH):
        overlap = spread(0.0)
        for other in range(1, terms):
            overlap = muladd(load(tableau, other * shape.stride + first), line[other], overlap)
        store(tableau, first, muladd(overlap, -line[0] / stretch, load(tableau, first)))
        store(mass, first, muladd(size(overlap), drift, load(mass, first)))
        overlap *= shrink
        for other in range(1, terms):
            place = other * shape.stride + first
            store(tableau, place, muladd(overlap, line[other], load(tableau, place)))
    return shape.n_constraints > 0 and _cost_of_constraints(tableau, shape) > slack


@inner
def _cost_of_constraints(tableau: Pointer, shape: Shape) -> float:
    """A lower bound, by duality, on the least |z|**2 that meets the constraints which the kept rows span."""
    terms, state = shape.n_columns - 1, values(tableau, shape)
    forms, multipliers, move = float_parts(shape.n_constraints * terms, shape.n_constraints, terms)
    clear(move, terms)
    count = 0
    for row in range(shape.n_rows, shape.n_rows + shape.n_constraints):
        if not state[N_FREE] or not early_column(tableau, shape, UNSPANNED)[row]:
            form = at(forms, count * terms)
            for other in range(terms):
                form[other] = tableau[other * shape.stride + row]
            # The second term pays for the rounding of the combination below.
            widening = 1 + (terms + 2) * EPS / state[GUARD]
            form[0] += widening * error_of(tableau, shape, row) * proved_scale(tableau, shape)
            count += 1
    nearest_feasible(forms, count, terms, move, multipliers)
    clear(move, terms)
    for index in range(count):
        for other in range(terms):
            move[other] += multipliers[index] * forms[index * terms + other]
    cost = move[0] * move[0] / (dot(at(move, 1), at(move, 1), terms - 1) + 1e-300) if move[0] < 0 else 0.0
    release(forms)
    return cost * (1 - 32 * terms * EPS)


@inner
def screen(criterion: Trimmed, tableau: Pointer, shape: Shape, band: float) -> bool:
    """Drop each row that alone would take the sum past the band, and score the others by what they add.

    The m rows still wanted share the coordinates. Giving each of them 1/m of the cost |z|**2 bounds what they
    add together by a sum of separate terms, and that by the capped sum used on boxes. This is (3.7).
    """
    state, slop = values(tableau, shape), vector(tableau, shape, SLOP)
    left, score, mass = (
        column(tableau, shape, LEFT),
        column(tableau, shape, SCORE),
        column(tableau, shape, MASS),
    )
    wanted, guard = state[WANTED], state[GUARD] + 2 * shape.n_columns * EPS
    if wanted <= 0:
        return True
    slack, error = _slack(tableau, shape, band), guard * proved_scale(tableau, shape)
    cap = 3 * max(slack, 0.0) / wanted
    remaining, capped = spread(0.0), spread(0.0)
    for first in range(0, shape.n_rows, WIDTH):
        variance = spread(0.0)
        for other in range(1, shape.n_columns - 1):
            if slop[other] != FREE:
                entry = load(tableau, other * shape.stride + first)
                variance = muladd(entry, entry, variance)
        value = size(load(tableau, first))
        least = value * (1 - guard) - muladd(load(mass, first), error, unspanned(tableau, shape, first))
        least = if_above(least, 0.0, least * least, 0.0)
        inverse = 1.0 / (variance + 1.0)
        copies = if_above(least * inverse, slack, 0.0, load(left, first))
        store(left, first, copies)
        remaining += copies
        capped = muladd(smaller(least / muladd(variance, wanted, 1.0), cap), copies, capped)
        store(score, first, if_above(copies, 0.0, value * value * inverse, -1.0))
    spare = total(remaining) - wanted
    least_added = total(capped) * (1 - (shape.n_rows + 8) * EPS) - spare * cap
    state[SPARE] = -1.0 if least_added > slack else spare
    return False


@inner
def fit_kept(
    criterion: Trimmed, rows: Rows, tableau: Pointer, shape: Shape, band: float, point: Pointer
) -> None:
    resid = floats(padded(rows.n_rows))
    for _ in range(2):
        residuals(rows, point, resid)
        least_squares_step(rows, column(tableau, shape, KEPT), resid, point)
    release(resid)


@inner
def loose_rows(
    criterion: Trimmed, rows: Rows, box: Box, need: float, band: float, task: Pointer
) -> tuple[int, float]:
    """The rows whose rank in the box is open, then a triangle that stands for all that are surely kept."""
    count, terms, stride = rows.n_rows, rows.n_terms, rows.stride
    weight = extra(rows, WEIGHT)
    triangle, line, sizes, weights = float_parts(terms * terms, terms, count, count)
    lowest, highest = 0.0, 0.0
    for side in (-1.0, 1.0):
        everything = 0.0
        for row in range(count):
            sizes[row] = max(abs(box.centre[row]) + side * box.radius[row], 0.0)
            everything += weight[row]
        copy(weight, weights, count)
        lowest, highest = highest, weighted_median(sizes, weights, count, everything - 2 * need + 1)

    clear(triangle, terms * terms)
    n_loose, slop = 0, 0.0
    for row in range(count):
        if abs(box.centre[row]) - box.radius[row] > highest:
            continue
        slop += weight[row] * box.slop[row] * box.slop[row]
        if abs(box.centre[row]) + box.radius[row] < lowest:
            need -= weight[row]
            for term in range(terms):
                line[term] = math.sqrt(weight[row]) * rows.forms[term * stride + row]
            rotate_in(triangle, terms, line)
        else:
            for term in range(terms + EXTRAS):
                rows.forms[term * stride + n_loose] = rows.forms[term * stride + row]
            n_loose += 1

    for term in range(terms + EXTRAS):
        clear(at(rows.forms, term * stride + n_loose), stride - n_loose)
    whole = row_task(task, n_loose + terms, False)
    whole.head[TASK_WANTED] = need
    clear(whole.kept, n_loose)
    copy(weight, whole.left, n_loose + terms)
    for term in range(terms):
        copy(at(triangle, term * terms), at(rows.forms, term * stride + n_loose), terms)
        whole.kept[n_loose + term] = 1.0
    rounding = 4 * (count + terms) * terms * EPS * math.sqrt(dot(triangle, triangle, terms * terms))
    release(triangle)
    return n_loose + terms, band + math.sqrt(slop) + rounding
