"""Ways to close a box that halving would never exhaust."""

from typing import Any

from pylqs.criteria.box import Box, constraint_range
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import loose_rows
from pylqs.criteria.methods import BY_CRITERION
from pylqs.kernels.dependence import ExactRows, rank_of
from pylqs.kernels.jit import hook, inline, inner
from pylqs.kernels.memory import Pointer, at, clear, float_parts, floats, ints, release
from pylqs.kernels.row_task import HEAD, TASK_DEPTH, row_task
from pylqs.kernels.simd import padded
from pylqs.kernels.table import EXTRAS, SOURCE, WEIGHT, Rows, extra
from pylqs.kernels.tableau import shape_of
from pylqs.problem import EPS
from pylqs.solvers.exact.row_search import Search, refute_rows, stack_size
from pylqs.solvers.exact.tally import FOUND, PAUSED, POINT, WORK

# The least room of a box that is handed to the row search. Allocating a stack for each box doubles the time
# where malloc maps every large block afresh, as it does on Dask's workers.
STACK_ROOM = 2**17


@inner
def is_dominated(rows: Rows, chosen: Pointer, count: int, box: Box, exact: ExactRows) -> bool:
    """Whether the rows that can be in the band, with the constraints that can bind, leave a direction free.

    Such a box need not be searched. A fit in it can slide along that direction at no cost until one more
    row enters the band or a constraint binds, and so on until no direction is free. The fit that results is
    as good, and lies in a box that this rule does not close. It may slide any distance, so the direction
    must be exactly free.
    """
    members, n_binding = ints(rows.n_constraints + count), 0
    for index in range(rows.n_constraints):
        value, reach, error = constraint_range(at(rows.constraints, index * rows.n_terms), box, rows.n_terms)
        members[n_binding] = ~index
        n_binding += not value > reach + error
    # A few rows usually have full rank already.
    n_few, is_flat = min(count, 2 * rows.n_terms), True
    for turn in range(1 + (n_few < count)):
        n_listed = count if turn else n_few
        if is_flat:
            for index in range(n_listed):
                members[n_binding + index] = int(extra(rows, SOURCE)[chosen[index * count // n_listed]])
            n_members = n_binding + n_listed
            is_flat = 0 <= rank_of(exact, members, n_members, n_members, members) < rows.n_terms - 1
    release(members)
    return is_flat


@inline
def _enclose_in_cube(rows: Rows, box: Box, origin: Pointer, scales: Pointer, constraints: Pointer) -> None:
    """Choose coordinates in which no fit of the box passes 1. Write the constraints and its sides there."""
    terms, w_mid, w_half = rows.n_terms, box.mid[0], box.half[0]
    clear(constraints, (rows.n_constraints + 2 * (terms - 1)) * terms)
    for term in range(terms):
        origin[term] = box.mid[term] / w_mid
        reach = (box.half[term] + abs(origin[term]) * w_half) / (w_mid - w_half) + 4 * EPS * abs(origin[term])
        scales[term] = max(reach * (1 + 8 * EPS), 1.0)
        for side in range(2 if term else 0):
            form = at(constraints, (rows.n_constraints + 2 * (term - 1) + side) * terms)
            form[0], form[term] = reach * (1 + 8 * EPS) / scales[term], 2.0 * side - 1
    for index in range(rows.n_constraints):
        form = at(constraints, index * terms)
        for term in range(terms):
            part = rows.constraints[index * terms + term] * origin[term]
            form[0] += part + (2 * terms + 8) * EPS * abs(part)
            if term:
                form[term] = rows.constraints[index * terms + term] * scales[term]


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
    n_constraints, w_mid = rows.n_constraints + 2 * (terms - 1), box.mid[0]
    forms, centre, radius, slop, task, origin, scales, constraints = float_parts(
        (terms + EXTRAS) * stride,
        stride,
        stride,
        stride,
        HEAD + 2 * stride,
        terms,
        terms,
        n_constraints * terms,
    )
    _enclose_in_cube(rows, box, origin, scales, constraints)
    clear(forms, (terms + EXTRAS) * stride)
    local = Rows(forms, count, stride, terms, constraints, n_constraints)
    for term in range(1, terms):
        for row in range(count):
            forms[term * stride + row] = rows.forms[term * rows.stride + chosen[row]] * scales[term]
    for row in range(count):
        source = chosen[row]
        centre[row], radius[row], slop[row] = box.centre[source], box.radius[source], box.slop[source] / w_mid
        forms[row] = centre[row] / w_mid
        extra(local, WEIGHT)[row] = extra(rows, WEIGHT)[source]

    moved = Box(box.mid, box.half, centre, radius, slop, box.room, box.memo)
    task[TASK_DEPTH] = 0.0
    n_loose, widened = loose_rows(criterion, local, moved, need, band, task)
    loose = Rows(forms, n_loose, stride, terms, constraints, n_constraints)
    tally[WORK] += 300 + 4 * count * terms
    is_small = stack_size(loose) <= STACK_ROOM
    stack = box.room if is_small else floats(stack_size(loose))
    # In a box every coordinate has a known size, so no dependence need be exact.
    unused = ExactRows(forms, forms, 0, 0, 0)
    search = Search(loose, unused, forms, shape_of(loose, 0, True), widened, stack, tally)
    outcome = refute_rows(criterion, search, row_task(task, n_loose, False), tally[WORK] + budget)[0]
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
