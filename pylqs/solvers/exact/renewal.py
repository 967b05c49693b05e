"""The costly steps of the region search, which wait for a box whose subtree is expected to repay them.

In order: list the undecided rows, try the sliding rule, look for a better fit, pass down only the undecided
rows with their centres recomputed, choose axes afresh, and try to close the box by the row search.
"""

from typing import NamedTuple

from pylqs.criteria.box import Box, is_infeasible
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import only_counts
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.least_squares import nearest_feasible
from pylqs.kernels.memory import Pointer, at, copy, dot, floats, release
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, smaller, spread, store, total
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, extra, gather
from pylqs.problem import EPS
from pylqs.solvers.exact.closing import hand_to_rows, is_dominated
from pylqs.solvers.exact.levels import (
    AGE,
    CENTRE,
    COST,
    COUNT,
    FORMS,
    MAX_AGE,
    NEED,
    SLOP,
    TOP,
    Level,
    Stack,
    box_of,
    enclose,
    rows_of,
)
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


class Goal(NamedTuple):
    """The band to refute, and where to report.

    `may_slide` says that the table holds all the constraints, as `is_dominated` needs.
    """

    band: float
    may_slide: bool
    tally: Pointer


class _Undecided(NamedTuple):
    """The rows listed in the stack's `chosen`, of which `need` in `weight` must be in the band.

    A row is decided if its form stays above `outer` in size, or at most `inner`.
    """

    n_rows: int
    weight: float
    need: float
    inner: float
    outer: float


@inline
def renewal_work(count: int, terms: int) -> float:
    return 150 + 1.2 * count * (terms + 2)


@inner
def renew(criterion: Criterion, stack: Stack, level: Level, goal: Goal) -> int:
    """Take the costly steps on a level's box. PAUSED means that it has still to be halved."""
    rows, box, is_old = rows_of(stack, level), box_of(stack, level), level.marks[AGE] >= MAX_AGE
    goal.tally[WORK] += renewal_work(rows.n_rows, rows.n_terms)
    undecided = _list_undecided(criterion, rows, box, level.state[NEED], goal.band, stack.chosen)
    if undecided.weight < undecided.need or (rows.n_constraints and is_infeasible(rows, box)):
        return REFUTED
    may_slide = goal.may_slide and box.half[0] > 0 and undecided.need == criterion.need
    if may_slide and _slides(rows, stack.chosen, undecided.n_rows, box, is_old, goal.tally):
        return REFUTED
    if _centre_is_better(criterion, stack.rows, rows, level, goal.tally):
        return FOUND
    _pass_down(stack, level, undecided)
    votes = _score_axes(rows_of(stack, level), box_of(stack, level), level.score, undecided)
    return _try_rows(criterion, stack, level, goal, undecided, votes / max(undecided.weight, 1.0), is_old)


@inline
def _list_undecided(
    criterion: Criterion, rows: Rows, box: Box, need: float, band: float, chosen: Pointer
) -> _Undecided:
    outer = band * (box.mid[0] + box.half[0]) * (1 + 4 * EPS)
    inner = band * (box.mid[0] - box.half[0]) * (1 - 1e-9) if only_counts(criterion) else -1.0
    weight, count, open_weight = extra(rows, WEIGHT), 0, 0.0
    for row in range(rows.n_rows):
        is_in = abs(box.centre[row]) + box.radius[row] <= inner
        is_open = not (is_in | (abs(box.centre[row]) - box.radius[row] > outer))
        chosen[count] = row
        count += is_open
        need -= weight[row] * is_in
        open_weight += weight[row] * is_open
    return _Undecided(count, open_weight, need, inner, outer)


@inline
def _slides(rows: Rows, chosen: Pointer, count: int, box: Box, is_old: bool, tally: Pointer) -> bool:
    """The sliding rule. In general position it never succeeds, so it is tried less the longer it fails."""
    tally[PATIENCE] += 1
    is_worth_trying = tally[PATIENCE] < 8 or int(tally[PATIENCE]) % 16 == 0 or is_old
    if is_worth_trying and is_dominated(rows, chosen, count, box):
        tally[PATIENCE] = -100.0
        return True
    return False


@inline
def _centre_is_better(criterion: Criterion, table: Rows, rows: Rows, level: Level, tally: Pointer) -> bool:
    """Put the feasible fit nearest the box's centre in the tally, and say whether it is worth reporting."""
    point = at(tally, POINT)
    for term in range(rows.n_terms):
        point[term] = level.mid[term] / level.mid[0]
    if rows.n_constraints:
        _project(rows, point)
    return is_within(criterion, rows, level.state[NEED], tally[HOPE], point) and is_within(
        criterion, table, criterion.need, tally[HOPE], point
    )


@inner
def _project(rows: Rows, point: Pointer) -> None:
    terms = rows.n_terms
    moved = floats(rows.n_constraints * (terms + 1))
    copy(rows.constraints, moved, rows.n_constraints * terms)
    for index in range(rows.n_constraints):
        moved[index * terms] = dot(at(moved, index * terms), point, terms)
    nearest_feasible(moved, rows.n_constraints, terms, point, at(moved, rows.n_constraints * terms))
    release(moved)


@inline
def _pass_down(stack: Stack, level: Level, undecided: _Undecided) -> None:
    """Keep only the undecided rows if that saves enough, and compute the centres and radii afresh."""
    rows, marks = rows_of(stack, level), level.marks
    if undecided.n_rows < 0.85 * rows.n_rows:
        marks[FORMS], marks[COUNT], level.state[NEED] = marks[TOP], undecided.n_rows, undecided.need
        rows = gather(rows, stack.chosen, undecided.n_rows, at(stack.arena, marks[TOP]))
        marks[CENTRE] = marks[TOP] + (rows.n_terms + EXTRAS) * rows.stride
        marks[TOP] = marks[CENTRE] + 2 * rows.stride
        for row in range(undecided.n_rows):
            stack.chosen[row] = row
    marks[SLOP], marks[AGE] = marks[TOP], 0
    marks[TOP] += padded(rows.n_rows)
    enclose(rows, box_of(stack, level))


@inline
def _score_axes(rows: Rows, box: Box, score: Pointer, undecided: _Undecided) -> float:
    """Score each axis by its share of the undecided rows' radii, and return the sum of the rows' votes.

    A vote is at most 1, so a far outlier, which no halving may ever decide, cannot outvote the other rows.
    """
    votes, weight = box.room, extra(rows, WEIGHT)
    w_top = box.mid[0] + box.half[0]
    everything = spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)), load(box.radius, row)
        vote = if_above(centre + radius, undecided.inner, load(weight, row), 0.0)
        vote = if_above(centre - radius, undecided.outer, 0.0, vote) / (radius + w_top)
        store(votes, row, vote)
        everything = muladd(vote, smaller(radius, 1e300), everything)
    for term in range(rows.n_terms):
        sums = spread(0.0)
        for row in range(0, rows.n_rows, WIDTH):
            entry = size(load(rows.forms, term * rows.stride + row)) + (0.0 if term else 1.0)
            sums = muladd(entry, load(votes, row), sums)
        score[term] = (total(sums) + 1e-30) * box.half[term]
    return total(everything)


@inline
def _try_rows(
    criterion: Criterion,
    stack: Stack,
    level: Level,
    goal: Goal,
    undecided: _Undecided,
    coarseness: float,
    is_old: bool,
) -> int:
    """Try the row search where its tree looks small, and on any box so fine that its rows must be tied."""
    tally, count, need = goal.tally, undecided.n_rows, undecided.need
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
