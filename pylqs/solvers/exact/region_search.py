"""The region search: halve boxes of fits until each is refuted.

Writing a fit as u = delta / w turns all of coefficient space, infinity included, into the surface of one box
in (w, delta): the face w = 1, and two faces for each axis with w in [0, 1]. Row i is within the band when
|form_i(w, delta)| <= band * w, which is linear, so no big-M constant is needed.

The search is depth first, on the stack in `levels`. Each box is refuted or shrunk by `box_bound`, may be
finished by `tiling`, and is then halved. The costly steps in `renewal` wait for a box whose subtree is
expected to repay them, judging by the work that its sibling or its parent took.
"""

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import limits, only_counts
from pylqs.kernels.dependence import exact_rows
from pylqs.kernels.jit import entry, inline
from pylqs.kernels.memory import Pointer, at, copy
from pylqs.kernels.table import Rows, Table, view
from pylqs.problem import Floats
from pylqs.solvers.exact.box_bound import Bench, free_bench, narrow, new_bench, shrink
from pylqs.solvers.exact.box_tasks import EXPECTED, task_half, task_mid
from pylqs.solvers.exact.levels import (
    AGE,
    AXIS,
    BEGUN,
    COST,
    COUNT,
    FOLD,
    NEED,
    STARTED,
    UNBOUNDED,
    Level,
    Stack,
    box_of,
    descend,
    free_stack,
    level_at,
    new_stack,
    rows_of,
    start_from,
)
from pylqs.solvers.exact.renewal import MAX_AGE, Goal, renew, renewal_work
from pylqs.solvers.exact.selection import pass_down
from pylqs.solvers.exact.tally import (
    DEPTH,
    MAX_LEVELS,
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
from pylqs.solvers.exact.tiling import is_refuted_by_tiles

# A box is renewed if its subtree is expected to cost this many renewals. Dropping decided rows costs less.
_REPAY, _REPAY_SELECTION = 40.0, 4.0
# A box that shrinks to less than this share is bounded again before it is halved, at most so many times.
_AGAIN, _MOST_BOUNDS = 0.5, 3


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
    lookup: Floats,
) -> None:
    """Work through `tasks` in order, and write those left to `out`. `lookup` is the criterion's."""
    stack, report, length = new_stack(view(table)), at(tally, 0), tasks.shape[1]
    bench = new_bench(stack.rows, at(lookup, 0))
    goal = Goal(band, may_slide, budget > 0, exact_rows(table), report)
    for index in range(tasks.shape[0]):
        task = at(tasks, index * length)
        if may_start(report, index, budget):
            for depth in range(_search(criterion, stack, bench, task, goal, budget) + 1):
                level, rest = level_at(stack, depth), at(out, int(report[N_LEFT]) * length)
                if level.marks[BEGUN] < 2:
                    _write_rest(level, stack.rows.n_terms, task[DEPTH] + depth, report[WORK], rest)
                    report[N_LEFT] += 1
        else:
            copy(task, at(out, int(report[N_LEFT]) * length), length)
            report[N_LEFT] += 1
    free_stack(stack)
    free_bench(bench)


@inline
def _search(
    criterion: Criterion, stack: Stack, bench: Bench, task: Pointer, goal: Goal, budget: float
) -> int:
    """Search one task. Returns the depth of the level in hand when it stopped, or -1 if it is refuted."""
    tally, terms = goal.tally, stack.rows.n_terms
    start_from(stack, task, criterion.need)
    depth, outcome = 0, REFUTED
    while depth >= 0 and outcome == REFUTED:
        level = level_at(stack, depth)
        if level.marks[BEGUN] == 2:
            depth -= 1
        elif level.marks[BEGUN] != UNBOUNDED:
            depth += 1
            child = level_at(stack, depth)
            descend(level, child, terms, _outward(level) * (1 if level.marks[BEGUN] else -1))
            child.state[COST] = _expected_of_half(level, tally[WORK])
            level.marks[BEGUN] += 1
        elif depth and (tally[WORK] >= budget or depth == MAX_LEVELS - 1):
            outcome = PAUSED
        else:
            verdict = _examine(criterion, stack, bench, level, goal, depth == 0)
            depth -= verdict == REFUTED
            outcome = REFUTED if verdict == PAUSED else verdict
    tally[OUTCOME] = outcome
    return depth


@inline
def _examine(criterion: Criterion, stack: Stack, bench: Bench, level: Level, goal: Goal, is_due: bool) -> int:
    """Bound a box, renew it if that is due, and choose its axis. PAUSED means that it is to be halved."""
    rows, box, tally = rows_of(stack, level), box_of(stack, level), goal.tally
    tally[NODES] += 1
    peak = 0.0
    for _ in range(_MOST_BOUNDS):
        tally[WORK] += _bound_work(criterion, rows)
        fold = at(stack.arena, level.marks[FOLD])
        peak, volume = shrink(criterion, rows, box, level.state[NEED], goal.band, fold, bench)
        if peak < 0:
            return REFUTED
        if volume > _AGAIN:
            break
    if is_refuted_by_tiles(criterion, rows, box, level.state[NEED], goal.band, peak, tally):
        return REFUTED
    is_repaid = level.state[COST] > _REPAY * renewal_work(level.marks[COUNT], rows.n_terms)
    if is_due or is_repaid or level.marks[AGE] >= MAX_AGE:
        verdict = renew(criterion, stack, level, goal)
        if verdict != PAUSED:
            return verdict
    elif only_counts(criterion) and level.state[COST] > _REPAY_SELECTION * renewal_work(
        rows.n_rows, rows.n_terms
    ):
        # The columns are those of the box before it shrank, and so still hold.
        inner, outer = limits(criterion, box, goal.band)
        pass_down(criterion, stack, level, inner, outer)
    return PAUSED if _choose_axis(level, rows.n_terms, tally) else STUCK


@inline
def _bound_work(criterion: Criterion, rows: Rows) -> float:
    terms, row_work = rows.n_terms, 1.5 if only_counts(criterion) else 2.5
    return 100 + 5 * terms * (terms + rows.n_constraints) + rows.n_rows * (row_work + 0.03 * terms * terms)


@inline
def _choose_axis(level: Level, terms: int, tally: Pointer) -> bool:
    """Choose the best axis that is still wider than its rounding. If none is, put the centre in the tally."""
    axis, best = -1, -1.0
    for term in range(terms):
        worth = level.pull[term] * level.half[term]
        if worth > best and level.half[term] > 2.0**-47 * abs(level.mid[term]) + 1e-290:
            axis, best = term, worth
    if axis < 0:
        for term in range(terms):
            tally[POINT + term] = level.mid[term] / level.mid[0]
        return False
    level.marks[AXIS], level.marks[BEGUN], level.state[STARTED] = axis, 0, tally[WORK]
    return True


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
    mid, half = task_mid(task), task_half(task, terms)
    task[DEPTH], task[EXPECTED] = depth, level.state[COST]
    copy(level.mid, mid, terms)
    copy(level.half, half, terms)
    if level.marks[BEGUN] == 1:
        task[DEPTH], task[EXPECTED], side = depth + 1, _expected_of_half(level, work), _outward(level)
        narrow(mid, half, level.marks[AXIS], min(side, 0.0), max(side, 0.0))
