"""The region search: halve boxes of fits until each is refuted.

Writing a fit as u = delta / w turns all of coefficient space, infinity included, into the surface of one box
in (w, delta): the face w = 1, and two faces for each axis with w in [0, 1]. Row i is within the band when
|form_i(w, delta)| <= band * w, which is linear, so no big-M constant is needed.

The search is depth first, on the stack in `levels`. The costly steps in `renewal` wait for a box whose
subtree is expected to repay them, judging by the work that its sibling or its parent took.
"""

from pylqs.criteria.box import is_infeasible
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import only_counts, refutes
from pylqs.kernels.jit import entry, inline
from pylqs.kernels.memory import Pointer, at, copy
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, spread, store, total
from pylqs.kernels.table import WEIGHT, Rows, Table, extra, view
from pylqs.problem import EPS, Floats
from pylqs.solvers.exact.box_tasks import EXPECTED, task_half, task_mid
from pylqs.solvers.exact.levels import (
    AGE,
    AXIS,
    BEGUN,
    CENTRE,
    COST,
    COUNT,
    MAX_AGE,
    NEED,
    STARTED,
    TOP,
    Level,
    Stack,
    box_of,
    descend,
    free_stack,
    is_full,
    level_at,
    new_stack,
    rows_of,
    start_from,
)
from pylqs.solvers.exact.renewal import Goal, renew, renewal_work
from pylqs.solvers.exact.tally import (
    DEPTH,
    FOUND,
    N_LEFT,
    NODES,
    OUTCOME,
    PAUSED,
    POINT,
    REFUTED,
    STUCK,
    WORK,
    may_start,
)

# A box is renewed if its subtree is expected to cost this many renewals.
_REPAY = 12.0


@entry
def search_boxes(
    criterion: Criterion,
    table: Table,
    band: float,
    tasks: Floats,
    budget: float,
    out: Floats,
    tally: Floats,
    may_slide: bool,
) -> None:
    """Work through `tasks` in order, and write those left to `out`."""
    stack, report, length = new_stack(view(table)), at(tally, 0), tasks.shape[1]
    for index in range(tasks.shape[0]):
        task = at(tasks, index * length)
        if may_start(report, index, budget):
            for depth in range(_search(criterion, stack, task, Goal(band, may_slide, report), budget) + 1):
                level, rest = level_at(stack, depth), at(out, int(report[N_LEFT]) * length)
                if level.marks[BEGUN] < 2:
                    _write_rest(level, stack.rows.n_terms, task[DEPTH] + depth, report[WORK], rest)
                    report[N_LEFT] += 1
        else:
            copy(task, at(out, int(report[N_LEFT]) * length), length)
            report[N_LEFT] += 1
    free_stack(stack)


@inline
def _search(criterion: Criterion, stack: Stack, task: Pointer, goal: Goal, budget: float) -> int:
    """Search one task. Returns the depth of the level in hand when it stopped, or -1 if it is refuted."""
    table, tally = stack.rows, goal.tally
    terms, counts_only = table.n_terms, only_counts(criterion)
    row_work = 0.5 + 0.08 * terms if counts_only else 3.0 + 0.5 * terms
    node_work = (
        90 + table.n_constraints * 3 * terms if counts_only else 200 + table.n_constraints * 30 * terms
    )
    box = start_from(stack, task, criterion.need)
    depth = -1 if refutes(criterion, table, box, criterion.need, goal.band) else 0
    tally[WORK] += row_work * table.n_rows
    outcome, n_nodes, is_due = REFUTED, 0, True
    while depth >= 0 and outcome == REFUTED:
        level = level_at(stack, depth)
        if is_due:
            is_due, verdict = False, renew(criterion, stack, level, goal)
            depth -= verdict == REFUTED
            outcome = FOUND if verdict == FOUND else REFUTED
        elif level.marks[BEGUN] == 2:
            depth -= 1
        elif (n_nodes and tally[WORK] >= budget) or is_full(stack, level, depth):
            outcome = PAUSED
        elif level.marks[BEGUN] == 0 and not _choose_axis(level, terms, tally):
            outcome = STUCK
        else:
            child, count = level_at(stack, depth + 1), level.marks[COUNT]
            expected = _expected_of_half(level, tally[WORK])
            n_nodes += 1
            tally[WORK] += node_work + row_work * count
            if _next_half_stands(criterion, stack, level, child, goal.band):
                depth += 1
                child.state[COST] = expected
                is_due = child.marks[AGE] >= MAX_AGE or expected > _REPAY * renewal_work(count, terms)
    tally[OUTCOME] = outcome
    tally[NODES] += n_nodes + 1
    return depth


@inline
def _choose_axis(level: Level, terms: int, tally: Pointer) -> bool:
    """Choose the best axis that can still be halved exactly. If none can, put the centre in the tally."""
    level.state[STARTED] = tally[WORK]
    while True:
        axis, best = -1, 0.0
        for term in range(terms):
            axis = term if level.score[term] > best else axis
            best = max(best, level.score[term])
        if axis < 0:
            for term in range(terms):
                tally[POINT + term] = level.mid[term] / level.mid[0]
            return False
        if level.half[axis] > 2.0**-48 * abs(level.mid[axis]) + 1e-290:
            level.marks[AXIS] = axis
            return True
        level.score[axis] = 0.0


@inline
def _next_half_stands(criterion: Criterion, stack: Stack, level: Level, child: Level, band: float) -> bool:
    """Begin the level's next half. Unless a bound refutes it, it is left in `child`."""
    rows, axis, need = rows_of(stack, level), level.marks[AXIS], level.state[NEED]
    half = 0.5 * level.half[axis]
    step = _outward(level) * (half if level.marks[BEGUN] else -half)
    level.marks[BEGUN] += 1
    w_top = level.mid[0] + level.half[0] + (0.0 if axis else step - half)
    source, target = at(stack.arena, level.marks[CENTRE]), at(stack.arena, level.marks[TOP])
    if _halve(rows, axis, step, source, target, band * w_top) < need:
        return False
    descend(level, child, rows.n_terms, step)
    box = box_of(stack, child)
    return not (
        (rows.n_constraints and is_infeasible(rows, box)) or refutes(criterion, rows, box, need, band)
    )


@inline
def _halve(rows: Rows, axis: int, step: float, source: Pointer, target: Pointer, reach: float) -> float:
    """Write the centres and radii of the half that lies `step` along `axis`, and count its possible rows."""
    column, weight, stride = at(rows.forms, axis * rows.stride), extra(rows, WEIGHT), padded(rows.n_rows)
    reach *= 1 + 4 * EPS
    possible = spread(0.0)
    for row in range(0, stride, WIDTH):
        entry = load(column, row)
        centre = muladd(entry, step, load(source, row))
        radius = muladd(size(entry), -abs(step), load(source, stride + row))
        store(target, row, centre)
        store(target, stride + row, radius)
        possible += if_above(size(centre) - radius, reach, 0.0, load(weight, row))
    return total(possible)


@inline
def _outward(level: Level) -> float:
    """The side of a box that is further from the incumbent. It is searched second."""
    axis = level.marks[AXIS]
    return 1.0 if axis and level.mid[axis] > 0 else -1.0


@inline
def _expected_of_half(level: Level, work: float) -> float:
    return max(0.5 * level.state[COST], work - level.state[STARTED])


@inline
def _write_rest(level: Level, terms: int, depth: float, work: float, task: Pointer) -> None:
    """Write as a task what is not begun of a level: its box, or its second half."""
    mid, half, axis = task_mid(task), task_half(task, terms), level.marks[AXIS]
    task[DEPTH], task[EXPECTED] = depth + level.marks[BEGUN], level.state[COST]
    copy(level.mid, mid, terms)
    copy(level.half, half, terms)
    if level.marks[BEGUN]:
        task[EXPECTED] = _expected_of_half(level, work)
        half[axis] *= 0.5
        mid[axis] += _outward(level) * half[axis]
