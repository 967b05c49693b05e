"""The row search: branch on keeping or dropping a row, the worst-fitting first.

The width of the kept rows only grows, so it bounds every fit below a node. The tree does not depend on
coordinates, which suits few rows with many columns, and ties.

A task is its depth, the count of rows still wanted, each row's kept copies, and its undecided copies. On the
whole table, its case of the quotas follows.
"""

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import copies_to_keep, fit_kept, keep, only_counts, screen
from pylqs.kernels.jit import entry, inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, floats, release
from pylqs.kernels.simd import largest
from pylqs.kernels.table import Rows, Table, view
from pylqs.kernels.tableau import DEPTH, KEPT, LEFT, SCORE, SPARE, WANTED, column, fill, shape_of, values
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
    TURN,
    WORK,
    is_within,
    may_start,
)

_MAX_LEVELS = 48


@entry
def search_rows(
    criterion: Criterion, table: Table, band: float, tasks: Floats, budget: float, out: Floats, tally: Floats
) -> None:
    """Work through `tasks` in order, and write those left to `out`."""
    rows, report, length = view(table), at(tally, 0), tasks.shape[1]
    stack = floats(stack_size(rows))
    for index in range(tasks.shape[0]):
        task, rest = at(tasks, index * length), at(out, int(report[N_LEFT]) * length)
        if may_start(report, index, budget):
            report[OUTCOME] = refute_rows(criterion, rows, band, task, budget, True, stack, rest, report)
        else:
            copy(task, rest, length)
            report[N_LEFT] += 1
    release(stack)


@inline
def stack_size(rows: Rows) -> int:
    return _MAX_LEVELS * shape_of(rows, 0).length


@inner
def refute_rows(
    criterion: Criterion,
    rows: Rows,
    band: float,
    task: Pointer,
    budget: float,
    is_whole: bool,
    stack: Pointer,
    out: Pointer,
    tally: Pointer,
) -> int:
    """Search one task. Only on the whole table (`is_whole`) is a find checked and the rest written out."""
    shape, count = shape_of(rows, 0), rows.n_rows
    point = at(tally, POINT)
    case, are_squares = at(task, 2 + 2 * count), not only_counts(criterion)
    node_work = 60 + 0.6 * shape.length + 4 * count * is_whole
    fill(stack, shape, rows)
    values(stack, shape)[DEPTH], values(stack, shape)[WANTED] = task[0], task[1]
    copy(at(task, 2 + count), column(stack, shape, LEFT), count)

    level, outcome, is_fresh, n_nodes = 0, REFUTED, True, 0
    row, replayed, first = -1, 0, 7 * int(tally[TURN])
    while level >= 0:
        tableau = at(stack, level * shape.length)
        state, left, score = (
            values(tableau, shape),
            column(tableau, shape, LEFT),
            column(tableau, shape, SCORE),
        )
        while replayed < count and task[2 + (first + replayed) % count] == 0:
            replayed += 1
        if replayed < count:
            row = (first + replayed) % count
            copies = task[2 + row]
            replayed += 1
        else:
            if is_fresh:
                seems_within = screen(criterion, tableau, shape, band)
                is_fresh = False
                if state[SPARE] < 0:
                    level -= 1
                    continue
                if seems_within:
                    clear(point, rows.n_terms)
                    point[0] = 1.0
                    fit_kept(criterion, rows, tableau, shape, band, point)
                    if not is_whole or is_within(criterion, rows, criterion.need, tally[HOPE], point):
                        outcome = FOUND
                        break
            row = next_row(tableau, shape, case, are_squares) if is_whole else largest(score, count)
            if row < 0:
                level -= 1
                continue
            if state[WANTED] <= 0 or not left[row] > 0:
                outcome = STUCK
                break
            if (n_nodes and tally[WORK] >= budget) or level == _MAX_LEVELS - 1:
                outcome = PAUSED
                break
            n_nodes += 1
            state[DEPTH] += 1
            copies = copies_to_keep(criterion, left[row], state[SPARE])
            if left[row] <= state[SPARE]:
                # This level becomes the branch that drops the row, and a copy of it goes on to keep the row.
                level += 1
                copy(tableau, at(stack, level * shape.length), shape.length)
                state[SPARE] -= left[row]
                left[row], score[row] = 0.0, -1.0
                tableau = at(stack, level * shape.length)
            column(tableau, shape, LEFT)[row] -= copies
            values(tableau, shape)[WANTED] -= copies
        column(tableau, shape, KEPT)[row] += copies
        tally[WORK] += node_work
        is_fresh = not keep(criterion, tableau, shape, row, copies, band)
        level -= not is_fresh

    tally[NODES] += n_nodes
    for index in range(level + 1 if is_whole else 0):
        tableau, rest = at(stack, index * shape.length), at(out, index * (2 + 4 * count))
        rest[0], rest[1] = values(tableau, shape)[DEPTH], values(tableau, shape)[WANTED]
        copy(column(tableau, shape, KEPT), at(rest, 2), count)
        copy(column(tableau, shape, LEFT), at(rest, 2 + count), count)
        copy(case, at(rest, 2 + 2 * count), 2 * count)
        tally[N_LEFT] += 1
    return outcome
