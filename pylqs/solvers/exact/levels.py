"""The stack of the region search: one level for each box on the path from a task to the box in hand.

A level holds its rows' centres and radii on its box, so that halving the box updates both with one
multiplication. Those columns, and any selection of rows, lie in an arena that grows with the path.
"""

from typing import NamedTuple

from pylqs.criteria.box import MEMO, ROOM, Box
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, floats, ints, release
from pylqs.kernels.simd import WIDTH, load, muladd, padded, size, spread, store
from pylqs.kernels.table import EXTRAS, Rows
from pylqs.problem import EPS
from pylqs.solvers.exact.box_tasks import EXPECTED, task_half, task_mid
from pylqs.solvers.exact.closing import STACK_ROOM
from pylqs.solvers.exact.tally import MAX_LEVELS

# A level's `marks`. FORMS, CENTRE and SLOP are places in the arena, and TOP is its first free one; FORMS is
# -1 for the whole table. COUNT rows are left, BEGUN halves along AXIS have been begun, and AGE halvings have
# passed since the centres were computed afresh.
FORMS, COUNT, CENTRE, SLOP, TOP, AXIS, BEGUN, AGE = range(8)
_N_MARKS = 8
# A level's `state`: how many of its rows must be in the band, the work that its subtree is expected to take,
# and the tally's work when its first half was begun.
NEED, COST, STARTED = range(3)

# Halvings that may pass before the centres and radii are recomputed, which bounds their rounding error.
MAX_AGE = 24


class Stack(NamedTuple):
    """The memory of one search of `rows`. `chosen` can list every row; `room` and `memo` are as in `Box`."""

    rows: Rows
    arena: Pointer
    capacity: int
    states: Pointer
    marks: Pointer
    room: Pointer
    memo: Pointer
    chosen: Pointer


class Level(NamedTuple):
    """`mid` and `half` are the box, and `score` says how much halving each axis is worth."""

    marks: Pointer
    state: Pointer
    mid: Pointer
    half: Pointer
    score: Pointer


@inline
def _state_size(terms: int) -> int:
    return WIDTH + 3 * padded(terms)


@inline
def new_stack(rows: Rows) -> Stack:
    """The caller must `free_stack` it."""
    terms, stride = rows.n_terms, padded(rows.n_rows)
    capacity = stride * (3 * (terms + EXTRAS) + 32) + min(stride, 16384) * 3 * MAX_LEVELS
    room_size, states_size = max(ROOM * stride, STACK_ROOM), (MAX_LEVELS + 1) * _state_size(terms)
    arena = floats(capacity + room_size + states_size + MEMO * terms + 1)
    room = at(arena, capacity)
    states = at(room, room_size)
    memo = at(states, states_size)
    marks = ints((MAX_LEVELS + 1) * _N_MARKS + stride + 1)
    memo[0] = 0.0
    return Stack(rows, arena, capacity, states, marks, room, memo, at(marks, (MAX_LEVELS + 1) * _N_MARKS))


@inline
def free_stack(stack: Stack) -> None:
    release(stack.arena)
    release(stack.marks)


@inline
def level_at(stack: Stack, depth: int) -> Level:
    pad = padded(stack.rows.n_terms)
    state = at(stack.states, depth * _state_size(stack.rows.n_terms))
    mid = at(state, WIDTH)
    return Level(at(stack.marks, depth * _N_MARKS), state, mid, at(mid, pad), at(mid, 2 * pad))


@inline
def rows_of(stack: Stack, level: Level) -> Rows:
    """The rows that a level works on: the whole table, or a selection that lies in the arena."""
    rows, count = stack.rows, level.marks[COUNT]
    if level.marks[FORMS] < 0:
        return rows
    forms = at(stack.arena, level.marks[FORMS])
    return Rows(forms, count, padded(count), rows.n_terms, rows.constraints, rows.n_constraints)


@inline
def box_of(stack: Stack, level: Level) -> Box:
    centre, slop = at(stack.arena, level.marks[CENTRE]), at(stack.arena, level.marks[SLOP])
    radius = at(centre, padded(level.marks[COUNT]))
    return Box(level.mid, level.half, centre, radius, slop, stack.room, stack.memo)


@inline
def is_full(stack: Stack, level: Level, depth: int) -> bool:
    """Whether a half of this level, once renewed, might not fit on the stack."""
    wanted = (stack.rows.n_terms + EXTRAS + 5) * padded(level.marks[COUNT])
    return depth == MAX_LEVELS - 1 or level.marks[TOP] + wanted > stack.capacity


@inline
def start_from(stack: Stack, task: Pointer, need: float) -> Box:
    """Put a task on the lowest level, with all the rows."""
    rows, root = stack.rows, level_at(stack, 0)
    clear(root.state, _state_size(rows.n_terms))
    clear(root.marks, _N_MARKS)
    root.state[NEED], root.state[COST] = need, task[EXPECTED]
    copy(task_mid(task), root.mid, rows.n_terms)
    copy(task_half(task, rows.n_terms), root.half, rows.n_terms)
    root.marks[FORMS], root.marks[COUNT] = -1, rows.n_rows
    root.marks[SLOP], root.marks[TOP] = 2 * padded(rows.n_rows), 3 * padded(rows.n_rows)
    box = box_of(stack, root)
    enclose(rows, box)
    return box


@inline
def descend(level: Level, child: Level, terms: int, step: float) -> None:
    """Make `child` the half that lies `step` along the level's axis. Its centres are at the level's TOP."""
    marks, axis = level.marks, level.marks[AXIS]
    for place in range(0, _state_size(terms), WIDTH):
        store(child.state, place, load(level.state, place))
    child.mid[axis] += step
    child.half[axis] = abs(step)
    child.score[axis] *= 0.5
    child.marks[FORMS], child.marks[COUNT], child.marks[SLOP] = marks[FORMS], marks[COUNT], marks[SLOP]
    child.marks[CENTRE], child.marks[TOP] = marks[TOP], marks[TOP] + 2 * padded(marks[COUNT])
    child.marks[BEGUN], child.marks[AGE] = 0, marks[AGE] + 1


@inner
def enclose(rows: Rows, box: Box) -> None:
    """Compute the centres and radii afresh, the radii widened by all rounding until the next time."""
    terms = rows.n_terms
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius, mass = spread(0.0), spread(0.0), spread(0.0)
        for term in range(terms):
            entry = load(rows.forms, term * rows.stride + row)
            centre = muladd(entry, box.mid[term], centre)
            radius = muladd(size(entry), box.half[term], radius)
            mass = muladd(size(entry), abs(box.mid[term]), mass)
        slop = muladd(mass + radius, (2 * MAX_AGE + 2 * terms + 8) * EPS, 1e-300)
        store(box.centre, row, centre)
        store(box.radius, row, radius + slop)
        store(box.slop, row, slop)
