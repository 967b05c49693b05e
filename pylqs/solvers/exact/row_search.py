"""The row search: branch on keeping or dropping a row, the worst-fitting first.

The width of the kept rows only grows, so it bounds every fit below a node. The tree does not depend on
coordinates, which suits few rows with many columns, and ties.
"""

from typing import NamedTuple

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import copies_to_keep, fit_kept, keep, only_counts, screen
from pylqs.kernels.dependence import ExactRows, exact_rows
from pylqs.kernels.jit import entry, inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, floats, release
from pylqs.kernels.row_task import TASK_DEPTH, TASK_WANTED, RowTask, row_task
from pylqs.kernels.simd import largest
from pylqs.kernels.span import PIVOT_FLOOR, extend_span, may_enter, next_to_enter, temper
from pylqs.kernels.table import Rows, Table, view
from pylqs.kernels.tableau import (
    DEPTH,
    KEPT,
    LEFT,
    N_FREE,
    N_WAITING,
    SCORE,
    SPARE,
    WAITING,
    WANTED,
    WIDEST,
    Shape,
    column,
    early_column,
    fill,
    shape_of,
    values,
)
from pylqs.problem import Floats
from pylqs.solvers.exact.quotas import next_row
from pylqs.solvers.exact.tally import (
    FOUND,
    HOPE,
    N_LEFT,
    NODES,
    OUTCOME,
    PAUSED,
    POINT,
    REFUTED,
    STUCK,
    WARY,
    WORK,
    is_within,
    may_start,
)

_MAX_LEVELS = 48
# A row with larger slopes than this is scaled down to them.
_STEEPEST = 2.0**22
# As a pivot, a constraint whose slack can be wider than this would magnify rounding too much.
_WIDEST_PIVOT = 1e4


class Search(NamedTuple):
    """What stays the same from node to node. A search that is not boxed has the whole table."""

    rows: Rows
    exact: ExactRows
    widest: Pointer
    shape: Shape
    band: float
    stack: Pointer
    tally: Pointer


@entry
def search_rows(
    criterion: Criterion, table: Table, band: float, tasks: Floats, budget: float, out: Floats, tally: Floats
) -> None:
    """Work through `tasks` in order, and write those left to `out`."""
    rows, report, length = view(table), at(tally, 0), tasks.shape[1]
    stack = floats(stack_size(rows))
    search = Search(
        rows, exact_rows(table), at(table.widest, 0), shape_of(rows, 0, False), band, stack, report
    )
    for index in range(tasks.shape[0]):
        if may_start(report, index, budget):
            task = row_task(at(tasks, index * length), rows.n_rows, True)
            report[OUTCOME], n_levels = refute_rows(criterion, search, task, budget)
            for level in range(n_levels):
                rest = row_task(at(out, int(report[N_LEFT]) * length), rows.n_rows, True)
                _write_rest(at(stack, level * search.shape.length), search.shape, task, rest)
                report[N_LEFT] += 1
        else:
            copy(at(tasks, index * length), at(out, int(report[N_LEFT]) * length), length)
            report[N_LEFT] += 1
    release(stack)


@inline
def stack_size(rows: Rows) -> int:
    return _MAX_LEVELS * shape_of(rows, 0, False).length


@inline
def _write_rest(tableau: Pointer, shape: Shape, task: RowTask, rest: RowTask) -> None:
    state = values(tableau, shape)
    rest.head[TASK_DEPTH], rest.head[TASK_WANTED] = state[DEPTH], state[WANTED]
    copy(column(tableau, shape, KEPT), rest.kept, shape.n_rows)
    copy(column(tableau, shape, LEFT), rest.left, shape.n_rows)
    copy(task.case, rest.case, 2 * shape.n_rows)


@inner
def refute_rows(criterion: Criterion, search: Search, task: RowTask, budget: float) -> tuple[int, int]:
    """Search one task. Returns the outcome, and the count of levels of the stack that are unfinished."""
    shape, tally = search.shape, search.tally
    level, outcome, is_fresh, n_nodes = 0, REFUTED, True, 0
    row, copies, is_entering = -1, 0.0, True
    _start(search, task)
    while level >= 0:
        tableau = at(search.stack, level * shape.length)
        if is_entering:
            is_entering, is_fresh = False, not _enter(criterion, search, tableau, row, copies)
            level -= not is_fresh
            continue
        state, left = values(tableau, shape), column(tableau, shape, LEFT)
        if is_fresh:
            is_fresh, seems_within = False, screen(criterion, tableau, shape, search.band)
            if state[SPARE] < 0:
                level -= 1
                continue
            # Until a row is kept, the fit in hand is a box's centre, which may break the constraints.
            if shape.is_boxed and only_counts(criterion) and not n_nodes and state[WANTED] > 0:
                seems_within = False
            if seems_within and not tally[WARY] and _finds_fit(criterion, search, tableau):
                outcome = FOUND
                break
        if shape.is_boxed:
            row = largest(column(tableau, shape, SCORE), shape.n_rows)
        else:
            row = next_row(tableau, shape, task.case, not only_counts(criterion))
        if row < 0:
            level -= 1
            continue
        if state[WANTED] <= 0 or not left[row] > 0:
            # As a task of its own, the node starts afresh with better pivots, and may then be refuted.
            outcome = PAUSED if n_nodes and not shape.is_boxed else STUCK
            break
        if (n_nodes and tally[WORK] >= budget) or level == _MAX_LEVELS - 1:
            outcome = PAUSED
            break
        n_nodes += 1
        copies, is_entering = copies_to_keep(criterion, left[row], state[SPARE]), True
        level += _branch(tableau, shape, row, copies)
    tally[NODES] += n_nodes
    return outcome, level + 1


@inline
def _start(search: Search, task: RowTask) -> None:
    """Put the task on the first level, with all its kept rows waiting to enter."""
    tableau, shape = search.stack, search.shape
    state = values(tableau, shape)
    fill(tableau, shape, search.rows, search.band, PIVOT_FLOOR)
    temper(tableau, shape, _STEEPEST)
    state[DEPTH], state[WANTED] = task.head[TASK_DEPTH], task.head[TASK_WANTED]
    copy(task.left, column(tableau, shape, LEFT), shape.n_rows)
    copy(task.kept, column(tableau, shape, KEPT), shape.n_rows)
    copy(task.kept, early_column(tableau, shape, WAITING), shape.n_rows)
    for row in range(shape.n_rows):
        state[N_WAITING] += task.kept[row] > 0
    for index in range(0 if shape.is_boxed else shape.n_constraints):
        if search.widest[index] < _WIDEST_PIVOT:
            early_column(tableau, shape, WIDEST)[shape.n_rows + index] = search.widest[index]
    extend_span(tableau, shape, search.rows, search.exact)


@inline
def _branch(tableau: Pointer, shape: Shape, row: int, copies: float) -> bool:
    """Keep `copies` of a row. If it can also be dropped, this level does that, and the next keeps it."""
    state, left = values(tableau, shape), column(tableau, shape, LEFT)
    state[DEPTH] += 1
    may_drop = left[row] <= state[SPARE]
    if may_drop:
        copy(tableau, at(tableau, shape.length), shape.length if state[N_FREE] else shape.core)
        state[SPARE] -= left[row]
        left[row], column(tableau, shape, SCORE)[row] = 0.0, -1.0
    keeper = at(tableau, may_drop * shape.length)
    column(keeper, shape, LEFT)[row] -= copies
    column(keeper, shape, KEPT)[row] += copies
    values(keeper, shape)[WANTED] -= copies
    return may_drop


@inline
def _enter(criterion: Criterion, search: Search, tableau: Pointer, row: int, copies: float) -> bool:
    """Enter `copies` of `row` (unless it is -1) and the waiting rows. Says if that refutes the node."""
    shape = search.shape
    state, waiting = values(tableau, shape), early_column(tableau, shape, WAITING)
    if row >= 0 and not may_enter(tableau, shape, row):
        state[N_WAITING] += not waiting[row]
        waiting[row] += copies
        return False
    while True:
        if row < 0:
            row = next_to_enter(tableau, shape) if state[N_WAITING] else -1
            if row < 0:
                return False
            copies, waiting[row] = waiting[row], 0.0
            state[N_WAITING] -= 1
        search.tally[WORK] += 60 + 0.6 * shape.core + 4 * shape.n_rows * (not shape.is_boxed)
        n_free = state[N_FREE]
        if keep(criterion, tableau, shape, row, copies, search.band):
            return True
        if 0 < state[N_FREE] < n_free:
            n_tested = extend_span(tableau, shape, search.rows, search.exact)
            search.tally[WORK] += 2 * n_tested * shape.n_columns * shape.n_columns
        row = -1


@inline
def _finds_fit(criterion: Criterion, search: Search, tableau: Pointer) -> bool:
    """Put the kept rows' fit in the tally. On the whole table, say whether it is really worth reporting."""
    rows, point = search.rows, at(search.tally, POINT)
    clear(point, rows.n_terms)
    point[0] = 1.0
    fit_kept(criterion, rows, tableau, search.shape, search.band, point)
    return search.shape.is_boxed or is_within(criterion, rows, criterion.need, search.tally[HOPE], point)
