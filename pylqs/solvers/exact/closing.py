"""Ways to close a box that halving would never exhaust."""

from typing import Any

from pylqs.criteria.box import Box, constraint_range
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import loose_rows
from pylqs.criteria.methods import BY_CRITERION
from pylqs.kernels.dependence import is_flat
from pylqs.kernels.jit import hook, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, floats, ints, release
from pylqs.kernels.simd import padded
from pylqs.kernels.table import EXTRAS, NOISE, WEIGHT, Rows, extra
from pylqs.problem import EPS
from pylqs.solvers.exact.row_search import refute_rows, stack_size
from pylqs.solvers.exact.tally import FOUND, PAUSED, POINT, WORK

# A row with more noise than this has lost its small coefficients, and is no evidence of a dependence.
_ILLEGIBLE = 1e-5
# The least room of a box that is handed to the row search. Allocating a stack for each box doubles the time
# where malloc maps every large block afresh, as it does on Dask's workers.
STACK_ROOM = 2**17


@inner
def is_dominated(rows: Rows, chosen: Pointer, count: int, box: Box) -> bool:
    """Whether the rows that can be in the band, with the constraints that can bind, leave a direction free.

    Such a box need not be searched. A fit in it can slide along that direction at no cost until one more
    row enters the band or a constraint binds, and so on until no direction is free. The fit that results is
    as good, and lies in a box that this rule does not close.
    """
    terms = rows.n_terms
    walls, few = floats(rows.n_constraints * terms), ints(3 * terms)
    n_walls, n_few = 0, min(count, 3 * terms)
    for index in range(rows.n_constraints):
        value, reach, error = constraint_range(at(rows.constraints, index * terms), box, terms)
        copy(at(rows.constraints, index * terms), at(walls, n_walls * terms), terms)
        n_walls += not value > reach + error
    for index in range(n_few):
        few[index] = chosen[index * count // n_few]
    answer = is_flat(rows, few, n_few, walls, n_walls)
    if answer:
        for index in range(count):
            answer = answer and extra(rows, NOISE)[chosen[index]] < _ILLEGIBLE
        answer = answer and is_flat(rows, chosen, count, walls, n_walls)
    release(walls)
    release(few)
    return answer


@inner
def _by_rows(
    criterion: Criterion,
    rows: Rows,
    chosen: Pointer,
    count: int,
    box: Box,
    need: float,
    band: float,
    budget: float,
    tally: Pointer,
) -> int:
    terms, stride = rows.n_terms, padded(count + rows.n_terms)
    n_walls = rows.n_constraints + 2 * (terms - 1)
    w_mid, w_half = box.mid[0], box.half[0]
    forms = floats((terms + EXTRAS + 5) * stride + (n_walls + 2) * terms + 2)
    centre = at(forms, (terms + EXTRAS) * stride)
    radius, slop, task = at(centre, stride), at(centre, 2 * stride), at(centre, 3 * stride)
    origin = at(task, 2 * stride + 2)
    scales, walls = at(origin, terms), at(origin, 2 * terms)
    clear(forms, (terms + EXTRAS) * stride)
    clear(walls, n_walls * terms)

    # New coordinates put the box inside the cube of side 2 about the origin, where the tableau's errors hold.
    widest = 0.0
    for term in range(terms):
        origin[term] = box.mid[term] / w_mid
        reach = (box.half[term] + abs(origin[term]) * w_half) / (w_mid - w_half) + 4 * EPS * abs(origin[term])
        scales[term] = max(reach * (1 + 8 * EPS), 1.0)
        if term:
            widest = max(widest, scales[term])
            for side in range(2):
                wall = at(walls, (rows.n_constraints + 2 * (term - 1) + side) * terms)
                wall[0], wall[term] = reach * (1 + 8 * EPS) / scales[term], 2.0 * side - 1
            for row in range(count):
                forms[term * stride + row] = rows.forms[term * rows.stride + chosen[row]] * scales[term]
    for index in range(rows.n_constraints):
        wall = at(walls, index * terms)
        for term in range(terms):
            part = rows.constraints[index * terms + term] * origin[term]
            wall[0] += part + (2 * terms + 8) * EPS * abs(part)
            if term:
                wall[term] = rows.constraints[index * terms + term] * scales[term]
    local = Rows(forms, count, stride, terms, walls, n_walls)
    for row in range(count):
        source = chosen[row]
        centre[row], radius[row], slop[row] = box.centre[source], box.radius[source], box.slop[source] / w_mid
        forms[row] = centre[row] / w_mid
        extra(local, WEIGHT)[row] = extra(rows, WEIGHT)[source]
        extra(local, NOISE)[row] = extra(rows, NOISE)[source] * widest

    moved = Box(box.mid, box.half, centre, radius, slop, box.room, box.memo)
    n_loose, widened = loose_rows(criterion, local, moved, need, band, task)
    loose = Rows(forms, n_loose, stride, terms, walls, n_walls)
    tally[WORK] += 300 + 4 * count * terms
    is_small = stack_size(loose) <= STACK_ROOM
    stack = box.room if is_small else floats(stack_size(loose))
    outcome = refute_rows(criterion, loose, widened, task, tally[WORK] + budget, False, stack, task, tally)
    if not is_small:
        release(stack)
    if outcome == FOUND:
        for term in range(1, terms):
            tally[POINT + term] = origin[term] + scales[term] * tally[POINT + term]
    release(forms)
    return outcome


@inner
def _never(
    criterion: Criterion,
    rows: Rows,
    chosen: Pointer,
    count: int,
    box: Box,
    need: float,
    band: float,
    budget: float,
    tally: Pointer,
) -> int:
    return PAUSED


@hook({kind: _by_rows if estimator.row_search else _never for kind, estimator in BY_CRITERION.items()})
def hand_to_rows(
    criterion: Criterion,
    rows: Rows,
    chosen: Pointer,
    count: int,
    box: Box,
    need: float,
    band: float,
    budget: float,
    tally: Pointer,
) -> Any:
    """Run the row search on the chosen rows of a bounded box, for `budget` more work, and return its outcome.

    Tied data has whole faces of optima, along which boxes would have to shrink to the size of the gap. A
    point that this finds is unchecked.
    """
