"""The stack of the region search: one level for each box on the path from a task to the box in hand.

A level works on the rows that its box, or one above it, left undecided. Those selections lie in an arena
that grows and shrinks with the path.
"""

from typing import NamedTuple

from pylqs.criteria.box import INNER, MEMO, OUTER, ROOM, Box
from pylqs.kernels.jit import inline
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, int_parts, release
from pylqs.kernels.simd import WIDTH, load, padded, store
from pylqs.kernels.table import EXTRAS, Rows
from pylqs.solvers.exact.box_bound import fold_size, narrow
from pylqs.solvers.exact.box_tasks import EXPECTED, task_half, task_mid
from pylqs.solvers.exact.closing import STACK_ROOM
from pylqs.solvers.exact.tally import MAX_LEVELS

# A level's `marks`. Its COUNT rows lie at FORMS in the arena, or are the whole table if that is -1. Its fold
# lies at FOLD, and TOP is the first free place. AGE halvings have passed since a renewal. BEGUN halves along
# AXIS have been begun; it is UNBOUNDED until the box has been bounded.
FORMS, COUNT, FOLD, TOP, AGE, AXIS, BEGUN = range(7)
_N_MARKS, UNBOUNDED = 7, -1
# The arena opens with a fold that stands for no rows.
NO_FOLD = 0
# A level's `state`: how many of its rows must be in the band, the work that its subtree is expected to take,
# and the tally's work when its first half was begun. Its box's memo follows.
NEED, COST, STARTED, _MEMO = range(4)
_HEAD = -(-(_MEMO + MEMO) // WIDTH) * WIDTH


class Stack(NamedTuple):
    """The memory of one search of `rows`. `chosen` can list every row. The last four are as in `Box`."""

    rows: Rows
    arena: Pointer
    capacity: int
    states: Pointer
    marks: Pointer
    chosen: Pointer
    centre: Pointer
    radius: Pointer
    slop: Pointer
    room: Pointer


class Level(NamedTuple):
    """`mid` and `half` are the box. Halving an axis is worth its `pull` times its half-width."""

    marks: Pointer
    state: Pointer
    mid: Pointer
    half: Pointer
    pull: Pointer


@inline
def _state_size(terms: int) -> int:
    return _HEAD + 3 * padded(terms)


@inline
def new_stack(rows: Rows) -> Stack:
    """The caller must `free_stack` it."""
    terms, stride = rows.n_terms, padded(rows.n_rows)
    capacity = (terms + EXTRAS) * (2 * stride + 6 * min(stride, 2**15)) + 16 * padded(fold_size(terms))
    arena, states, centre, radius, slop, room = float_parts(
        capacity, MAX_LEVELS * _state_size(terms), stride, stride, stride, max(ROOM * stride, STACK_ROOM)
    )
    marks, chosen = int_parts(MAX_LEVELS * _N_MARKS, stride + 1)
    arena[NO_FOLD] = -1.0
    return Stack(rows, arena, capacity, states, marks, chosen, centre, radius, slop, room)


@inline
def free_stack(stack: Stack) -> None:
    release(stack.arena)
    release(stack.marks)


@inline
def level_at(stack: Stack, depth: int) -> Level:
    pad = padded(stack.rows.n_terms)
    state = at(stack.states, depth * _state_size(stack.rows.n_terms))
    mid = at(state, _HEAD)
    return Level(at(stack.marks, depth * _N_MARKS), state, mid, at(mid, pad), at(mid, 2 * pad))


@inline
def rows_of(stack: Stack, level: Level) -> Rows:
    """The rows that a level works on."""
    rows, count = stack.rows, level.marks[COUNT]
    if level.marks[FORMS] < 0:
        return rows
    forms = at(stack.arena, level.marks[FORMS])
    return Rows(forms, count, padded(count), rows.n_terms, rows.constraints, rows.n_constraints)


@inline
def box_of(stack: Stack, level: Level) -> Box:
    """Its columns are shared by all levels, and hold what `enclose` last put there."""
    return Box(
        level.mid, level.half, stack.centre, stack.radius, stack.slop, stack.room, at(level.state, _MEMO)
    )


@inline
def take_all_rows(stack: Stack, level: Level, need: float) -> None:
    level.marks[FORMS], level.marks[COUNT], level.marks[FOLD] = -1, stack.rows.n_rows, NO_FOLD
    level.state[NEED] = need
    level.state[_MEMO + INNER] = level.state[_MEMO + OUTER] = 0.0


@inline
def start_from(stack: Stack, task: Pointer, need: float) -> None:
    """Put a task on the lowest level."""
    terms, root = stack.rows.n_terms, level_at(stack, 0)
    clear(root.state, _state_size(terms))
    take_all_rows(stack, root, need)
    root.marks[TOP], root.marks[AGE], root.marks[BEGUN] = WIDTH, 0, UNBOUNDED
    root.state[COST] = task[EXPECTED]
    copy(task_mid(task), root.mid, terms)
    copy(task_half(task, terms), root.half, terms)


@inline
def descend(level: Level, child: Level, terms: int, side: float) -> None:
    """Make `child` the half of a level that lies on `side`, -1 or 1, of its axis."""
    for place in range(0, _state_size(terms), WIDTH):
        store(child.state, place, load(level.state, place))
    narrow(child.mid, child.half, level.marks[AXIS], min(side, 0.0), max(side, 0.0))
    copy(level.marks, child.marks, _N_MARKS)
    child.marks[BEGUN], child.marks[AGE] = UNBOUNDED, level.marks[AGE] + 1
