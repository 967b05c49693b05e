"""The costly steps of the region search, which wait for a box whose subtree is expected to repay them.

In order: list the undecided rows, try the sliding rule, look for a better fit, choose axes afresh, try to
close the box by the row search, and pass down only the undecided rows.
"""

import math
from typing import NamedTuple

from pylqs.criteria.box import STRAINED, Box, enclose
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import limits, only_counts
from pylqs.kernels.dependence import ExactRows
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.least_squares import nearest_feasible
from pylqs.kernels.memory import Pointer, at, copy, dot, float_parts, release
from pylqs.kernels.table import Rows
from pylqs.problem import EPS
from pylqs.solvers.exact.closing import hand_to_rows, is_dominated
from pylqs.solvers.exact.levels import (
    AGE,
    COST,
    FOLD,
    NEED,
    NO_FOLD,
    Level,
    Stack,
    box_of,
    rows_of,
    take_all_rows,
)
from pylqs.solvers.exact.selection import Undecided, list_undecided, pass_down, weigh_axes
from pylqs.solvers.exact.tally import (
    EASY,
    FOUND,
    HOPE,
    PATIENCE,
    PAUSED,
    POINT,
    REFUTED,
    WASTED,
    WORK,
    is_within,
)

# A box that has been halved this often since a renewal is old, and is renewed whatever that costs.
MAX_AGE = 24


class Goal(NamedTuple):
    """The band to refute, and where to report.

    `may_slide` says that the table holds all the constraints, as `is_dominated` needs. `goes_on` is False if
    a box is only to be branched, so that no rows need be passed down.
    """

    band: float
    may_slide: bool
    goes_on: bool
    exact: ExactRows
    tally: Pointer


@inline
def renewal_work(count: int, terms: int) -> float:
    return 150 + 0.6 * count * (terms + 2)


@inner
def renew(criterion: Criterion, stack: Stack, level: Level, goal: Goal) -> int:
    """Take the costly steps on a level's box. PAUSED means that it has still to be halved.

    A fold answers only for the bound, so the steps that need rows themselves first take all of them back.
    """
    box, table, tally, is_old = box_of(stack, level), stack.rows, goal.tally, level.marks[AGE] >= MAX_AGE
    is_long = level.state[COST] > 2 * renewal_work(table.n_rows, table.n_terms)
    if level.marks[FOLD] != NO_FOLD and (is_old or (is_long and box.memo[STRAINED])):
        take_all_rows(stack, level, criterion.need)
    rows, need, is_folded = rows_of(stack, level), level.state[NEED], level.marks[FOLD] != NO_FOLD
    level.marks[AGE] = 0
    tally[WORK] += renewal_work(rows.n_rows, rows.n_terms)
    reach = goal.band * (box.mid[0] + box.half[0]) * (1 + 4 * EPS)
    enclose(rows, box, reach)
    inner, outer = limits(criterion, box, goal.band)
    sure = inner if only_counts(criterion) else -1.0
    coarseness = weigh_axes(criterion, stack, level, sure, reach)
    if not is_folded:
        undecided = list_undecided(rows, box, sure, reach, math.inf, stack.chosen)
        if undecided.weight + undecided.sure < need:
            return REFUTED
        may_slide = goal.may_slide and box.half[0] > 0 and need - undecided.sure == criterion.need
        if may_slide and _slides(rows, stack.chosen, undecided.n_rows, box, is_old, goal):
            return REFUTED
        if _centre_is_better(criterion, table, rows, need, box, tally):
            return FOUND
        outcome = _try_rows(criterion, stack, level, goal, undecided, coarseness, is_old)
        if outcome != PAUSED:
            return outcome
    if goal.goes_on:
        pass_down(criterion, stack, level, inner, outer)
    return PAUSED


@inline
def _slides(rows: Rows, chosen: Pointer, count: int, box: Box, is_old: bool, goal: Goal) -> bool:
    """The sliding rule. In general position it never succeeds, so it is tried less the longer it fails."""
    tally = goal.tally
    tally[PATIENCE] += 1
    is_worth_trying = tally[PATIENCE] < 8 or int(tally[PATIENCE]) % 16 == 0 or is_old
    if is_worth_trying and is_dominated(rows, chosen, count, box, goal.exact):
        tally[PATIENCE] = -100.0
        return True
    return False


@inline
def _centre_is_better(
    criterion: Criterion, table: Rows, rows: Rows, need: float, box: Box, tally: Pointer
) -> bool:
    """Put the feasible fit nearest the box's centre in the tally, and say whether it is worth reporting."""
    point = at(tally, POINT)
    for term in range(rows.n_terms):
        point[term] = box.mid[term] / box.mid[0]
    if rows.n_constraints:
        _project(rows, point)
    return is_within(criterion, rows, need, tally[HOPE], point) and is_within(
        criterion, table, criterion.need, tally[HOPE], point
    )


@inner
def _project(rows: Rows, point: Pointer) -> None:
    terms, count = rows.n_terms, rows.n_constraints
    moved, multipliers = float_parts(count * terms, count)
    copy(rows.constraints, moved, count * terms)
    for index in range(count):
        moved[index * terms] = dot(at(moved, index * terms), point, terms)
    nearest_feasible(moved, count, terms, point, multipliers)
    release(moved)


@inline
def _try_rows(
    criterion: Criterion,
    stack: Stack,
    level: Level,
    goal: Goal,
    undecided: Undecided,
    coarseness: float,
    is_old: bool,
) -> int:
    """Try the row search where its tree looks small, and on any box so fine that its rows must be tied."""
    tally, count, need = goal.tally, undecided.n_rows, level.state[NEED] - undecided.sure
    spare = 1e9 * coarseness
    if only_counts(criterion):
        spare = (undecided.weight - need) * count / max(undecided.weight, 1.0)
    is_fine = coarseness < 0.004 * (1 + 9 * is_old)
    is_easy = spare <= tally[EASY] + 1 and tally[WASTED] < 0.1 * tally[WORK]
    if not (level.mid[0] > level.half[0] and (is_fine or is_easy)):
        return PAUSED
    budget = min(max(0.5 * level.state[COST], 300 / (coarseness + 1e-9) if is_fine else 0.0), 1e8)
    rows, box, before = rows_of(stack, level), box_of(stack, level), tally[WORK]
    outcome = hand_to_rows(criterion, rows, stack.chosen, count, box, need, goal.band, budget, tally)
    if outcome == REFUTED:
        tally[EASY] = max(tally[EASY], min(spare, tally[EASY] + 1))
        return REFUTED
    if outcome == FOUND and is_within(criterion, stack.rows, criterion.need, tally[HOPE], at(tally, POINT)):
        return FOUND
    tally[WASTED] += tally[WORK] - before
    tally[EASY] = max(min(tally[EASY], spare - 2), 0.0)
    return PAUSED
