"""The region search: halve boxes of fits until each is refuted.

Writing a fit as u = delta / w turns all of coefficient space, infinity included, into the surface of one box
in (w, delta): the face w = 1, and two faces for each axis with w in [0, 1]. Row i is within the band when
|form_i(w, delta)| <= band * w, which is linear, so no big-M constant is needed.

The search is depth first. A level holds each row's centre and radius on its box, and halving the box updates
both with one multiplication. The costly steps (passing down only the undecided rows, recomputing centres,
choosing axes afresh, looking for a better fit, trying to close the box outright) wait for a box whose
subtree is expected to repay them, judging by the work that its sibling or its parent took.

A task is its depth, its expected work, the box's centre and then its half-widths.
"""

from pylqs.criteria.box import MEMO, ROOM, Box, wall_range
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import only_counts, refutes
from pylqs.kernels.jit import entry, inline, inner
from pylqs.kernels.least_squares import nearest_feasible
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, floats, ints, release
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, smaller, spread, store, total
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, Table, extra, gather, view
from pylqs.problem import EPS, Floats
from pylqs.solvers.exact.closing import STACK_ROOM, hand_to_rows, is_dominated
from pylqs.solvers.exact.tally import (
    EASY,
    FOUND,
    HOPE,
    MAX_LEVELS,
    N_LEFT,
    NODES,
    OUTCOME,
    PATIENCE,
    PAUSED,
    POINT,
    REFUTED,
    STUCK,
    WASTED,
    WORK,
    is_within,
    may_start,
)

# A level's integers: offsets into the arena, the count of rows, and where its two children stand.
_FORMS, _COUNT, _CENTRE, _SLOP, _TOP, _AXIS, _STAGE, _AGE = range(8)
# A level's floats. Its box's centre, half-widths and axis scores follow, each padded.
_NEED, _EXPECTED, _STARTED = range(3)

# Levels that may pass before the centres and radii are recomputed, which bounds their rounding error.
_MAX_AGE = 24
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
    """Work through `tasks` in order, and write those left to `out`.

    `may_slide` says that the table holds all the constraints, as `is_dominated` needs.
    """
    rows, report, length = view(table), at(tally, 0), tasks.shape[1]
    terms, stride = rows.n_terms, padded(rows.n_rows)
    record = WIDTH + 3 * padded(terms)
    capacity = stride * (3 * (terms + EXTRAS) + 32) + min(stride, 16384) * 3 * MAX_LEVELS
    room_size = max(ROOM * stride, STACK_ROOM)
    arena = floats(capacity + room_size + (MAX_LEVELS + 1) * record + MEMO * terms + 1)
    room = at(arena, capacity)
    records = at(room, room_size)
    memo = at(records, (MAX_LEVELS + 1) * record)
    marks = ints((MAX_LEVELS + 1) * 8 + stride + 1)
    chosen = at(marks, (MAX_LEVELS + 1) * 8)
    memo[0] = 0.0
    counts_only = only_counts(criterion)
    row_work = 0.5 + 0.08 * terms if counts_only else 3.0 + 0.5 * terms
    node_work = 90 + rows.n_hard * 3 * terms if counts_only else 200 + rows.n_hard * 30 * terms

    for index in range(tasks.shape[0]):
        task = at(tasks, index * length)
        if not may_start(report, index, budget):
            copy(task, at(out, int(report[N_LEFT]) * length), length)
            report[N_LEFT] += 1
            continue

        clear(records, record)
        clear(marks, 8)
        records[_NEED], records[_EXPECTED] = criterion.need, task[1]
        copy(at(task, 2), at(records, WIDTH), terms)
        copy(at(task, 2 + terms), at(records, WIDTH + padded(terms)), terms)
        marks[_COUNT], marks[_SLOP], marks[_TOP], marks[_FORMS] = rows.n_rows, 2 * stride, 3 * stride, -1
        box = _box(arena, records, marks, terms, room, memo)
        _enclose(rows, box)
        level = -1 if refutes(criterion, rows, box, criterion.need, band) else 0
        outcome, n_nodes, work, is_due = REFUTED, 0, report[WORK] + row_work * rows.n_rows, True

        while level >= 0:
            here, mark = at(records, level * record), at(marks, level * 8)
            block = _block(rows, arena, mark)
            if is_due:
                is_due = False
                report[WORK] = work
                outcome = _renew(
                    criterion, rows, band, arena, here, mark, room, memo, chosen, report, may_slide
                )
                work = report[WORK]
                if outcome == FOUND:
                    break
                level -= outcome == REFUTED
                outcome = REFUTED
                continue
            stage = mark[_STAGE]
            if stage == 2:
                level -= 1
                continue
            count, pad = mark[_COUNT], padded(terms)
            if (
                (n_nodes and work >= budget)
                or level == MAX_LEVELS - 1
                or mark[_TOP] + (terms + EXTRAS + 5) * padded(count) > capacity
            ):
                outcome = PAUSED
                break
            if stage == 0:
                mark[_AXIS] = _best_axis(here, terms)
                here[_STARTED] = work
            axis = mark[_AXIS]
            if axis < 0:
                outcome = STUCK
                for term in range(terms):
                    report[POINT + term] = here[WIDTH + term] / here[WIDTH]
                break
            mark[_STAGE] = stage + 1
            n_nodes += 1
            expected = max(0.5 * here[_EXPECTED], work - here[_STARTED])
            work += node_work + row_work * count

            half = 0.5 * here[WIDTH + pad + axis]
            step = _outward(here, axis) * (half if stage else -half)
            w_top = here[WIDTH] + here[WIDTH + pad] + (0.0 if axis else step - half)
            possible = _halve(
                block, axis, step, at(arena, mark[_CENTRE]), at(arena, mark[_TOP]), band * w_top
            )
            if possible < here[_NEED]:
                continue

            child, below = at(here, record), at(mark, 8)
            for place in range(0, record, WIDTH):
                store(child, place, load(here, place))
            child[WIDTH + axis] += step
            child[WIDTH + pad + axis] = half
            child[WIDTH + 2 * pad + axis] *= 0.5
            child[_EXPECTED] = expected
            below[_FORMS], below[_COUNT], below[_SLOP] = mark[_FORMS], count, mark[_SLOP]
            below[_CENTRE], below[_TOP] = mark[_TOP], mark[_TOP] + 2 * padded(count)
            below[_STAGE], below[_AGE] = 0, mark[_AGE] + 1
            box = _box(arena, child, below, terms, room, memo)
            if (rows.n_hard and _is_infeasible(rows, box)) or refutes(
                criterion, block, box, here[_NEED], band
            ):
                continue
            level += 1
            is_due = below[_AGE] >= _MAX_AGE or expected > _REPAY * _renewal_work(count, terms)

        for above in range(level + 1):
            here, mark = at(records, above * record), at(marks, above * 8)
            if mark[_STAGE] < 2:
                rest = at(out, int(report[N_LEFT]) * length)
                report[N_LEFT] += 1
                rest[0], rest[1] = task[0] + above + mark[_STAGE], here[_EXPECTED]
                copy(at(here, WIDTH), at(rest, 2), terms)
                copy(at(here, WIDTH + padded(terms)), at(rest, 2 + terms), terms)
                if mark[_STAGE]:
                    rest[1] = max(0.5 * here[_EXPECTED], work - here[_STARTED])
                    rest[2 + terms + mark[_AXIS]] *= 0.5
                    rest[2 + mark[_AXIS]] += _outward(here, mark[_AXIS]) * rest[2 + terms + mark[_AXIS]]
        report[OUTCOME], report[WORK] = outcome, work
        report[NODES] += n_nodes + 1
    release(arena)
    release(marks)


@inline
def _block(rows: Rows, arena: Pointer, mark: Pointer) -> Rows:
    """The rows that a level works on: the whole table, or a selection that lies in the arena."""
    if mark[_FORMS] < 0:
        return rows
    count = mark[_COUNT]
    return Rows(at(arena, mark[_FORMS]), count, padded(count), rows.n_terms, rows.hard, rows.n_hard)


@inline
def _box(arena: Pointer, here: Pointer, mark: Pointer, terms: int, room: Pointer, memo: Pointer) -> Box:
    centre = at(arena, mark[_CENTRE])
    half = at(here, WIDTH + padded(terms))
    return Box(
        at(here, WIDTH), half, centre, at(centre, padded(mark[_COUNT])), at(arena, mark[_SLOP]), room, memo
    )


@inline
def _outward(here: Pointer, axis: int) -> float:
    """The side of a box that is further from the incumbent. It is searched second."""
    return 1.0 if axis and here[WIDTH + axis] > 0 else -1.0


@inline
def _renewal_work(count: int, terms: int) -> float:
    return 150 + 1.2 * count * (terms + 2)


@inline
def _halve(block: Rows, axis: int, step: float, source: Pointer, target: Pointer, reach: float) -> float:
    """Write the centres and radii of the half that lies `step` along `axis`, and count its possible rows."""
    column, weight, stride = at(block.forms, axis * block.stride), extra(block, WEIGHT), padded(block.n_rows)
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
def _best_axis(here: Pointer, terms: int) -> int:
    """The axis with the highest score among those that can still be halved exactly, or -1."""
    mid, half, score = at(here, WIDTH), at(here, WIDTH + padded(terms)), at(here, WIDTH + 2 * padded(terms))
    while True:
        axis, best = -1, 0.0
        for term in range(terms):
            axis = term if score[term] > best else axis
            best = max(best, score[term])
        if axis < 0 or half[axis] > 2.0**-48 * abs(mid[axis]) + 1e-290:
            return axis
        score[axis] = 0.0


@inner
def _is_infeasible(rows: Rows, box: Box) -> bool:
    for index in range(rows.n_hard):
        value, reach, error = wall_range(at(rows.hard, index * rows.n_terms), box, rows.n_terms)
        if value + reach + error < 0:
            return True
    return False


@inner
def _enclose(block: Rows, box: Box) -> None:
    """Compute the centres and radii afresh, the radii widened by all rounding until the next time."""
    terms = block.n_terms
    for row in range(0, block.n_rows, WIDTH):
        centre, radius, mass = spread(0.0), spread(0.0), spread(0.0)
        for term in range(terms):
            entry = load(block.forms, term * block.stride + row)
            centre = muladd(entry, box.mid[term], centre)
            radius = muladd(size(entry), box.half[term], radius)
            mass = muladd(size(entry), abs(box.mid[term]), mass)
        slop = muladd(mass + radius, (2 * _MAX_AGE + 2 * terms + 8) * EPS, 1e-300)
        store(box.centre, row, centre)
        store(box.radius, row, radius + slop)
        store(box.slop, row, slop)


@inner
def _renew(
    criterion: Criterion,
    rows: Rows,
    band: float,
    arena: Pointer,
    here: Pointer,
    mark: Pointer,
    room: Pointer,
    memo: Pointer,
    chosen: Pointer,
    tally: Pointer,
    may_slide: bool,
) -> int:
    """Take the costly steps on a level's box. PAUSED means that it has still to be halved."""
    terms, block = rows.n_terms, _block(rows, arena, mark)
    box = _box(arena, here, mark, terms, room, memo)
    w_top, w_low = box.mid[0] + box.half[0], box.mid[0] - box.half[0]
    reach = band * w_top * (1 + 4 * EPS)
    sure = band * w_low * (1 - 1e-9) if only_counts(criterion) else -1.0
    weight, is_old = extra(block, WEIGHT), mark[_AGE] >= _MAX_AGE
    count, need, undecided = 0, here[_NEED], 0.0
    for row in range(block.n_rows):
        is_in = abs(box.centre[row]) + box.radius[row] <= sure
        is_open = not (is_in | (abs(box.centre[row]) - box.radius[row] > reach))
        chosen[count] = row
        count += is_open
        need -= weight[row] * is_in
        undecided += weight[row] * is_open
    tally[WORK] += _renewal_work(block.n_rows, terms)
    if undecided < need or (rows.n_hard and _is_infeasible(rows, box)):
        return REFUTED
    # In general position the test of rank never succeeds, so it is made less often the longer it fails.
    if may_slide and box.half[0] > 0 and need == criterion.need:
        tally[PATIENCE] += 1
        is_worth_trying = tally[PATIENCE] < 8 or int(tally[PATIENCE]) % 16 == 0 or is_old
        if is_worth_trying and is_dominated(block, chosen, count, box):
            tally[PATIENCE] = -100.0
            return REFUTED

    point = at(tally, POINT)
    for term in range(terms):
        point[term] = box.mid[term] / box.mid[0]
    if rows.n_hard:
        _project(rows, point)
    if is_within(criterion, block, here[_NEED], tally[HOPE], point) and is_within(
        criterion, rows, criterion.need, tally[HOPE], point
    ):
        return FOUND

    if count < 0.85 * block.n_rows:
        mark[_FORMS], mark[_COUNT], here[_NEED] = mark[_TOP], count, need
        block = gather(block, chosen, count, at(arena, mark[_TOP]))
        mark[_CENTRE] = mark[_TOP] + (terms + EXTRAS) * block.stride
        mark[_TOP] = mark[_CENTRE] + 2 * block.stride
        for row in range(count):
            chosen[row] = row
    mark[_SLOP], mark[_AGE] = mark[_TOP], 0
    mark[_TOP] += padded(block.n_rows)
    box = _box(arena, here, mark, terms, room, memo)
    _enclose(block, box)
    coarseness = _score_axes(block, box, at(here, WIDTH + 2 * padded(terms)), reach, sure) / max(
        undecided, 1.0
    )

    # The row search is tried where its tree looks small, and on any box so fine that its rows must be tied.
    spare = (undecided - need) * count / max(undecided, 1.0) if only_counts(criterion) else 1e9 * coarseness
    is_fine = coarseness < 0.004 * (1 + 9 * is_old)
    if w_low > 0 and (is_fine or (spare <= tally[EASY] + 1 and tally[WASTED] < 0.1 * tally[WORK])):
        budget = max(0.5 * here[_EXPECTED], min(300 / (coarseness + 1e-9), 1e8) if is_fine else 0.0)
        before = tally[WORK]
        outcome = hand_to_rows(criterion, block, chosen, count, box, need, band, min(budget, 1e8), tally)
        if outcome == REFUTED:
            tally[EASY] = max(tally[EASY], min(spare, tally[EASY] + 1))
            return REFUTED
        if outcome == FOUND and is_within(criterion, rows, criterion.need, tally[HOPE], point):
            return FOUND
        tally[WASTED] += tally[WORK] - before
        tally[EASY] = max(min(tally[EASY], spare - 2), 0.0)
    return PAUSED


@inner
def _project(rows: Rows, point: Pointer) -> None:
    walls = floats(rows.n_hard * (rows.n_terms + 1))
    copy(rows.hard, walls, rows.n_hard * rows.n_terms)
    for index in range(rows.n_hard):
        walls[index * rows.n_terms] = dot(at(walls, index * rows.n_terms), point, rows.n_terms)
    nearest_feasible(walls, rows.n_hard, rows.n_terms, point, at(walls, rows.n_hard * rows.n_terms))
    release(walls)


@inner
def _score_axes(block: Rows, box: Box, score: Pointer, reach: float, sure: float) -> float:
    """Score each axis by its share of the undecided rows' radii, and return the sum of the rows' votes.

    A vote is at most 1, so a far outlier, which no halving may ever decide, cannot outvote the other rows.
    """
    votes, weight = box.room, extra(block, WEIGHT)
    w_top = box.mid[0] + box.half[0]
    everything = spread(0.0)
    for row in range(0, block.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)), load(box.radius, row)
        vote = if_above(centre - radius, reach, 0.0, if_above(centre + radius, sure, load(weight, row), 0.0))
        vote = vote / (radius + w_top)
        store(votes, row, vote)
        everything = muladd(vote, smaller(radius, 1e300), everything)
    for term in range(block.n_terms):
        sums = spread(0.0)
        for row in range(0, block.n_rows, WIDTH):
            entry = size(load(block.forms, term * block.stride + row)) + (0.0 if term else 1.0)
            sums = muladd(entry, load(votes, row), sums)
        score[term] = (total(sums) + 1e-30) * box.half[term]
    return total(everything)
