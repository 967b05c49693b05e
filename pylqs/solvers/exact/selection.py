"""Which rows a level passes down to its halves, and which axes they want halved."""

import math
from typing import NamedTuple

from pylqs.criteria.box import INNER, OUTER, Box, constraint_range, sum_error
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import only_counts
from pylqs.kernels.gram import GRAM_ROOM, even, sum_products
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, float_parts, ints, release
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, spread, store, total
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, extra, gather
from pylqs.solvers.exact.box_bound import fold_size
from pylqs.solvers.exact.levels import COUNT, FOLD, FORMS, NEED, NO_FOLD, TOP, Level, Stack, box_of, rows_of

# A selection is made if it drops this share of the rows.
_WORTH_DROPPING = 0.15
# A fold's rounding goes with the squares of its rows' terms, so a row whose terms cancel is not folded.
_MOST_SLOP = 2e-13
_FEWEST_TO_FOLD = 48


class Undecided(NamedTuple):
    """The rows that `list_undecided` chose, their weight, and the weight of those that are surely in."""

    n_rows: int
    weight: float
    sure: float


@inner
def list_undecided(
    rows: Rows, box: Box, inner: float, outer: float, most_slop: float, chosen: Pointer
) -> Undecided:
    """List the rows whose forms neither stay within `inner` nor beyond `outer`, or have too much slop to.

    The first column of the box's room is left with the weights of those within `inner`, and 0 for the rest.
    """
    sure_weights, open_weights = box.room, at(box.room, padded(rows.n_rows))
    sure, undecided = spread(0.0), spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)), load(box.radius, row)
        weight = load(extra(rows, WEIGHT), row)
        within = if_above(inner, centre + radius, if_above(load(box.slop, row), most_slop, 0.0, weight), 0.0)
        weight = if_above(centre - radius, outer, 0.0, weight - within)
        store(sure_weights, row, within)
        store(open_weights, row, weight)
        sure, undecided = sure + within, undecided + weight
    count = 0
    for row in range(rows.n_rows):
        chosen[count] = row
        count += open_weights[row] > 0
    return Undecided(count, total(undecided), total(sure))


@inner
def pass_down(criterion: Criterion, stack: Stack, level: Level, inner: float, outer: float) -> None:
    """Keep only the rows that are undecided between these limits, if that saves enough and there is room."""
    rows, box, marks = rows_of(stack, level), box_of(stack, level), level.marks
    folds = inner > 0 and not only_counts(criterion)
    if folds and rows.n_rows < _FEWEST_TO_FOLD:
        return
    undecided = list_undecided(
        rows, box, inner, outer, _MOST_SLOP * inner if folds else math.inf, stack.chosen
    )
    fold_place = marks[TOP] + (rows.n_terms + EXTRAS) * padded(undecided.n_rows)
    top = fold_place + folds * padded(fold_size(rows.n_terms))
    if undecided.n_rows >= (1 - _WORTH_DROPPING) * rows.n_rows or top > stack.capacity:
        return
    if folds:
        _fold(rows, box.room, at(stack.arena, marks[FOLD]), at(stack.arena, fold_place))
        marks[FOLD], box.memo[INNER], box.memo[OUTER] = fold_place, inner, outer
    gather(rows, stack.chosen, undecided.n_rows, at(stack.arena, marks[TOP]))
    marks[FORMS], marks[COUNT], marks[TOP] = marks[TOP], undecided.n_rows, top
    level.state[NEED] -= undecided.sure


@inner
def _fold(rows: Rows, weights: Pointer, earlier: Pointer, fold: Pointer) -> None:
    """Write the fold of the weighted rows together with an `earlier` one. `fold_size` has the layout."""
    terms, side, has_earlier = rows.n_terms, even(rows.n_terms), earlier[0] >= 0
    sums, room = float_parts(side * (side + 1), GRAM_ROOM)
    columns = ints(side)
    for j in range(side):
        columns[j] = j % terms
    sum_products(rows, columns, side, weights, weights, room, sums)
    fold[0] = sum_error(rows) + max(earlier[0], 0.0)
    matrix = at(fold, 1)
    for j in range(terms):
        for k in range(j + 1):
            value = sums[j * side + k] + (earlier[1 + j * terms + k] if has_earlier else 0.0)
            matrix[j * terms + k] = matrix[k * terms + j] = value
        matrix[terms * terms + j] = math.sqrt(matrix[j * terms + j])
    release(sums)
    release(columns)


@inline
def weigh_axes(criterion: Criterion, stack: Stack, level: Level, inner: float, outer: float) -> float:
    """Give each axis its pull: its share of the undecided rows' radii. Returns their mean vote.

    A vote is at most 1, so a far outlier, which no halving may ever decide, cannot outvote the other rows.
    """
    rows, box = rows_of(stack, level), box_of(stack, level)
    terms, votes, w_top = rows.n_terms, box.room, box.mid[0] + box.half[0]
    voters = spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)), load(box.radius, row)
        weight = if_above(centre + radius, inner, load(extra(rows, WEIGHT), row), 0.0)
        weight = if_above(centre - radius, outer, 0.0, weight)
        store(votes, row, weight / (radius + w_top))
        voters += weight
    n_folded, everything = 0.0 if level.marks[FOLD] == NO_FOLD else criterion.need - level.state[NEED], 0.0
    for term in range(terms):
        sums = spread(0.0)
        for row in range(0, rows.n_rows, WIDTH):
            entry = size(load(rows.forms, term * rows.stride + row)) + (0.0 if term else 1.0)
            sums = muladd(entry, load(votes, row), sums)
        level.pull[term] = total(sums) + 1e-30
        if n_folded:
            root = stack.arena[level.marks[FOLD] + 1 + terms * terms + term]
            level.pull[term] += 0.5 * root * math.sqrt(n_folded)
        everything += level.pull[term] * box.half[term]
    if rows.n_constraints:
        _add_constraint_vote(rows, box, level.pull)
    return everything / max(total(voters) + n_folded, 1.0)


@inner
def _add_constraint_vote(rows: Rows, box: Box, pull: Pointer) -> None:
    """The constraints share one vote, so that no axis is forgotten which only they need halved."""
    terms, w_top = rows.n_terms, box.mid[0] + box.half[0]
    for index in range(rows.n_constraints):
        form = at(rows.constraints, index * terms)
        value, reach, _ = constraint_range(form, box, terms)
        for term in range(terms if value < reach else 0):
            pull[term] += abs(form[term]) / ((reach + w_top) * rows.n_constraints)
