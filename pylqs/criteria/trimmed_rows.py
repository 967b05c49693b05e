"""LTS in the row search.

A tableau's bound coordinates z are scaled so that the kept rows' sum of squares is `SUM` + |z|**2, whatever
the free ones are. Keeping one more row is then a rank-one update (Potter's square-root form).
"""

import math

from pylqs.criteria.box import Box
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import inner
from pylqs.kernels.least_squares import least_squares_step, nearest_feasible, rotate_in
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, floats, release
from pylqs.kernels.select import weighted_median
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, smaller, spread, store, total
from pylqs.kernels.table import EXTRAS, NOISE, WEIGHT, Rows, extra, residuals
from pylqs.kernels.tableau import (
    DOUBT,
    ERROR,
    FREE,
    GUARD,
    HORIZON,
    KEPT,
    LEFT,
    LIMIT,
    LINE,
    MASS,
    SCORE,
    SPARE,
    SUM,
    WANTED,
    Shape,
    column,
    exchange,
    free_coordinate,
    free_share,
    values,
    vector,
)
from pylqs.problem import EPS

# A row whose rounding error passes this share of the band is weighted down until it does not.
_TRUST = 1e-9


@inner
def copies_to_keep(criterion: Trimmed, left: float, spare: float) -> float:
    """One, since the trimming may split a group of copies; or as many as cannot be dropped."""
    return max(left - spare, 1.0)


@inner
def keep(criterion: Trimmed, tableau: Pointer, shape: Shape, row: int, copies: float, band: float) -> bool:
    line, limit, state = vector(tableau, shape, LINE), vector(tableau, shape, LIMIT), values(tableau, shape)
    mass, terms = column(tableau, shape, MASS), shape.n_columns - 1
    index, neglected = free_coordinate(tableau, shape, row)
    error = state[GUARD] * mass[row] * max(band, 1.0) + (0.0 if index else neglected)
    scale = min(math.sqrt(copies), _TRUST * band / error)
    state[ERROR] += scale * error
    for other in range(terms):
        line[other] = scale * tableau[other * shape.stride + row] if index or limit[other] != FREE else 0.0
    line[terms] = 0.0
    if index:
        column(tableau, shape, DOUBT)[row] *= scale
        exchange(tableau, shape, index, row, 1.0)
        limit[index] = math.inf
        return False

    stretch = 1 + dot(at(line, 1), at(line, 1), terms - 1)
    state[SUM] += line[0] * line[0] / stretch
    reach = band + state[ERROR]
    if state[SUM] > reach * reach:
        return True
    shrink, line_mass = -1 / (stretch + math.sqrt(stretch)), abs(line[0]) / stretch
    for first in range(0, shape.stride, WIDTH):
        overlap = spread(0.0)
        for other in range(1, terms):
            overlap = muladd(load(tableau, other * shape.stride + first), line[other], overlap)
        store(tableau, first, muladd(overlap, -line[0] / stretch, load(tableau, first)))
        store(mass, first, muladd(size(overlap), line_mass, load(mass, first)))
        overlap *= shrink
        for other in range(1, terms):
            place = other * shape.stride + first
            store(tableau, place, muladd(overlap, line[other], load(tableau, place)))
    state[GUARD] += (terms + 4) * EPS
    return shape.n_constraints > 0 and state[SUM] + _cost_of_walls(tableau, shape, band) > reach * reach


@inner
def _cost_of_walls(tableau: Pointer, shape: Shape, band: float) -> float:
    """A lower bound, by duality, on the least |z|**2 that meets the constraints with no free coordinate."""
    terms, limit = shape.n_columns - 1, vector(tableau, shape, LIMIT)
    walls = floats((shape.n_constraints + 1) * (terms + 1))
    multipliers = at(walls, shape.n_constraints * terms)
    move = at(multipliers, shape.n_constraints)
    clear(move, terms)
    count = 0
    for row in range(shape.n_rows, shape.n_rows + shape.n_constraints):
        index, neglected = free_coordinate(tableau, shape, row)
        if index == 0:
            wall = at(walls, count * terms)
            for other in range(terms):
                wall[other] = 0.0 if limit[other] == FREE else tableau[other * shape.stride + row]
            error = values(tableau, shape)[GUARD] * column(tableau, shape, MASS)[row] * max(band, 1.0)
            wall[0] += 2 * error + neglected
            count += 1
    nearest_feasible(walls, count, terms, move, multipliers)
    clear(move, terms)
    for index in range(count):
        for other in range(terms):
            move[other] += multipliers[index] * walls[index * terms + other]
    cost = move[0] * move[0] / dot(at(move, 1), at(move, 1), terms - 1) if move[0] < 0 else 0.0
    release(walls)
    return cost * (1 - 32 * terms * EPS)


@inner
def screen(criterion: Trimmed, tableau: Pointer, shape: Shape, band: float) -> bool:
    """Drop each row that alone would take the sum past the band, and score the others by what they add.

    The m rows still wanted share the coordinates. Giving each of them 1/m of the cost |z|**2 bounds what they
    add together by a sum of separate terms, and that by the capped sum used on boxes.
    """
    state, limit = values(tableau, shape), vector(tableau, shape, LIMIT)
    left, score = column(tableau, shape, LEFT), column(tableau, shape, SCORE)
    mass, doubt = column(tableau, shape, MASS), column(tableau, shape, DOUBT)
    wanted, guard = state[WANTED], state[GUARD] * max(band, 1.0)
    if wanted <= 0:
        return True
    reach = band + state[ERROR]
    room = reach * reach * (1 + 64 * EPS) - state[SUM]
    cap = 3 * room / wanted
    remaining, capped = spread(0.0), spread(0.0)
    for first in range(0, shape.n_rows, WIDTH):
        variance = spread(0.0)
        for other in range(1, shape.n_columns - 1):
            if limit[other] != FREE:
                entry = load(tableau, other * shape.stride + first)
                variance = muladd(entry, entry, variance)
        free = free_share(tableau, shape, first)
        value = size(load(tableau, first))
        least = value - muladd(load(mass, first), guard, free * HORIZON)
        least = if_above(free, load(doubt, first) * 4.0, 0.0, if_above(least, 0.0, least * least, 0.0))
        added = least / (variance + 1.0)
        copies = if_above(added, room, 0.0, load(left, first))
        store(left, first, copies)
        remaining += copies
        capped = muladd(smaller(least / muladd(variance, wanted, 1.0), cap), copies, capped)
        priority = if_above(free, load(doubt, first) * 4.0, value * value / (variance + 1.0), added)
        store(score, first, if_above(copies, 0.0, priority, -1.0))
    spare = total(remaining) - wanted
    state[SPARE] = -1.0 if total(capped) - spare * cap > room * (1 + 1e-9) else spare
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
    weight, noise = extra(rows, WEIGHT), extra(rows, NOISE)
    triangle = floats(terms * (terms + 1) + 2 * count)
    line = at(triangle, terms * terms)
    sizes, weights = at(line, terms), at(line, terms + count)
    lowest, highest = 0.0, 0.0
    for side in (-1.0, 1.0):
        everything = 0.0
        for row in range(count):
            sizes[row] = max(abs(box.centre[row]) + side * box.radius[row], 0.0)
            everything += weight[row]
        copy(weight, weights, count)
        lowest, highest = highest, weighted_median(sizes, weights, count, everything - 2 * need + 1)

    clear(triangle, terms * terms)
    n_loose, doubt, slop = 0, 0.0, 0.0
    for row in range(count):
        if abs(box.centre[row]) - box.radius[row] > highest:
            continue
        slop += weight[row] * box.slop[row] * box.slop[row]
        if abs(box.centre[row]) + box.radius[row] < lowest:
            need -= weight[row]
            doubt += weight[row] * noise[row] * noise[row]
            for term in range(terms):
                line[term] = math.sqrt(weight[row]) * rows.forms[term * stride + row]
            rotate_in(triangle, terms, line)
        else:
            for term in range(terms + EXTRAS):
                rows.forms[term * stride + n_loose] = rows.forms[term * stride + row]
            n_loose += 1

    for term in range(terms + EXTRAS):
        clear(at(rows.forms, term * stride + n_loose), stride - n_loose)
    clear(task, 2 + 2 * (n_loose + terms))
    task[1] = need
    copy(weight, at(task, 2 + n_loose + terms), n_loose)
    for term in range(terms):
        copy(at(triangle, term * terms), at(rows.forms, term * stride + n_loose), terms)
        task[2 + n_loose + term] = 1.0
        noise[n_loose + term] = 4 * math.sqrt(doubt) + 1e-300
    rounding = 4 * (count + terms) * terms * EPS * math.sqrt(dot(triangle, triangle, terms * terms))
    release(triangle)
    return n_loose + terms, band + math.sqrt(slop) + rounding
