"""The two tables of a nested search, and the search of one block's own slopes.

The outer table is one part with every block, and the shared slopes as its axes. At a point or on a box of it,
a block is loaded as a part of its own, whose first column is the outer forms. A block's *line* is its
intercept followed by its slopes, in the units of those forms.
"""

from typing import NamedTuple

from pylqs.criteria.estimator import Criterion
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.least_squares import least_squares_step
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, int_parts, release
from pylqs.kernels.simd import WIDTH, padded, spread, store
from pylqs.kernels.table import Rows
from pylqs.problem import Floats, Ints
from pylqs.solvers.blocks.boxes import PART, TASK_LENGTH, Probe
from pylqs.solvers.blocks.halving import Stack, explore, new_stack, release_stack, start_from
from pylqs.solvers.blocks.layout import Layout, Part, Room, new_room, part_of, release_room, set_point

# The places in a nest's `cursor`. The first two are the edges of the loaded block, and the next its terms.
_FIRST, _END, _TERMS, _FACE, _N_STACKED, HAS_FAILED, _N_PLACES = range(7)
# One search of a block is given up after this much work without a find.
_MOST_WORK = 5e8
_MEMORY_WORK = 2e5


class OwnTable(NamedTuple):
    """The blocks' own slopes, with the rows in the order of the outer table.

    Attributes
    ----------
    columns : (n_slopes, stride) ndarray
        Their axes, as in a `Layout`.
    regressors : (stride, n_slopes) ndarray
        As they were given.
    terms : (n_blocks,) ndarray
        One more than the count of slopes that each block has, which come first.
    faces : (n_faces, TASK_LENGTH) ndarray
        The first tasks for each count of terms, which stands in place of their part.
    longest : int
        The most rows in a block.
    stretch : float
        About how far a form moves along one axis of the outer table.
    """

    columns: Floats
    regressors: Floats
    terms: Ints
    faces: Floats
    longest: int
    stretch: float


class Nest(NamedTuple):
    """The `outer` part with its `room`, an `OwnTable` as pointers, and the block that is loaded.

    That block's rows are in `local` and `local_regressors`, and `sources` has their places in the outer part.
    Rows that are `is_dropped` are not loaded. Its search has `own_room`, `stack` and `point`. The sliding
    rule borrows that room and `sources`, for up to two intervals for each row.
    """

    outer: Part
    room: Room
    columns: Pointer
    regressors: Pointer
    width: int
    terms: Pointer
    faces: Pointer
    n_faces: int
    stretch: float
    local: Pointer
    local_stride: int
    local_regressors: Pointer
    sources: Pointer
    is_dropped: Pointer
    cursor: Pointer
    own_room: Room
    stack: Stack
    point: Pointer


@inline
def new_nest(criterion: Criterion, layout: Layout, own: OwnTable) -> Nest:
    """`width` is the length of a line. `release_nest` frees it."""
    outer, width, stride = part_of(layout, 0, criterion.need), own.columns.shape[0] + 1, padded(own.longest)
    local, local_regressors, point = float_parts((width + 2) * stride, width * stride, max(width, WIDTH))
    sources, is_dropped, cursor = int_parts(2 * stride, outer.n_rows, _N_PLACES)
    clear(is_dropped, outer.n_rows)
    clear(cursor, _N_PLACES)
    return Nest(
        outer,
        new_room(outer.n_rows, outer.n_blocks),
        at(own.columns, 0),
        at(own.regressors, 0),
        width,
        at(own.terms, 0),
        at(own.faces, 0),
        own.faces.shape[0],
        own.stretch,
        local,
        stride,
        local_regressors,
        sources,
        is_dropped,
        cursor,
        new_room(2 * own.longest, 1),
        new_stack(criterion, 1, own.longest, _MEMORY_WORK),
        point,
    )


@inline
def release_nest(nest: Nest) -> None:
    release_stack(nest.stack)
    release_room(nest.own_room)
    release_room(nest.room)
    release(nest.sources)
    release(nest.local)


@inline
def work_of(nest: Nest) -> float:
    return nest.room.work[0] + nest.own_room.work[0]


@inline
def size_of(nest: Nest, block: int) -> int:
    return nest.outer.edges[block + 1] - nest.outer.edges[block]


@inner
def load_block(nest: Nest, block: int, reach: Pointer, is_left_out: Pointer) -> None:
    """Load a block at the centre in the outer room, with each row's `reach`, and rewind its search."""
    outer, stride, width, count = nest.outer, nest.local_stride, nest.width, 0
    for row in range(outer.edges[block], outer.edges[block + 1]):
        nest.sources[count] = row
        count += not is_left_out[row]
    for column in range(width + 2):
        source = at(nest.columns, (column - 1) * outer.stride) if 0 < column < width else nest.room.centre
        source = outer.root if column == width else reach if column > width else source
        target = at(nest.local, column * stride)
        for place in range(count):
            target[place] = source[nest.sources[place]]
        clear(at(target, count), padded(count) - count)
    for place in range(count):
        for slope in range(width - 1):
            entry = nest.regressors[nest.sources[place] * (width - 1) + slope]
            nest.local_regressors[place * (width - 1) + slope] = entry
    nest.cursor[_END], nest.cursor[_TERMS] = count, nest.terms[block]
    nest.cursor[_FACE] = nest.cursor[_N_STACKED] = 0
    nest.own_room.work[0] += 30 + 2 * width * count


@inline
def loaded(nest: Nest, need: float, limits: Pointer, has_limits: bool) -> Part:
    """The loaded block, with a goal. It has no constraints."""
    local, stride = nest.local, nest.local_stride
    return Part(
        need,
        local,
        stride,
        nest.cursor[_TERMS],
        nest.cursor[_END],
        at(local, nest.width * stride),
        at(local, (nest.width + 1) * stride),
        at(nest.cursor, _FIRST),
        1,
        local,
        0,
        nest.local_regressors,
        local,
        0,
        nest.width - 1,
        limits,
        has_limits,
        nest.outer.margin,
    )


@inline
def needing(nest: Nest, need: float) -> Part:
    """The loaded block, whose count or soft count is to reach `need`."""
    return loaded(nest, need, nest.local, False)


@inline
def probe_of(nest: Nest, part: Part, band: float) -> Probe:
    return Probe(part, nest.own_room, band, nest.stack.memory, nest.stack.n_memory, nest.point)


@inner
def next_find(criterion: Criterion, nest: Nest, part: Part, band: float) -> bool:
    """Go on with the search of the loaded block, whose goal may only have been eased since the last call.

    True if it stopped at the nest's point, where w is 1. False if the goal is refuted, unless `HAS_FAILED`.
    """
    cursor, probe = nest.cursor, probe_of(nest, part, band)
    until = nest.own_room.work[0] + _MOST_WORK
    while not cursor[HAS_FAILED] and (cursor[_N_STACKED] or cursor[_FACE] < nest.n_faces):
        if not cursor[_N_STACKED]:
            face = at(nest.faces, cursor[_FACE] * TASK_LENGTH)
            cursor[_FACE] += 1
            if face[PART] != part.n_terms:
                continue
            start_from(criterion, part, nest.stack, face)
        cursor[_N_STACKED], _, is_stopped = explore(
            criterion, probe, nest.stack, max(cursor[_N_STACKED], 1), until
        )
        if is_stopped:
            for term in range(part.n_terms - 1, -1, -1):
                nest.point[term] = max(min(nest.point[term] / (nest.point[0] + 1e-300), 1e30), -1e30)
            return True
        cursor[HAS_FAILED] = cursor[_N_STACKED] > 0
    return False


@inner
def visit(nest: Nest, part: Part, slopes: Pointer) -> None:
    """Move the nest's point, and the loaded block's room, to the `slopes` of a line or a point."""
    for term in range(part.n_terms):
        nest.point[term] = slopes[term] if term else 1.0
    set_point(part, nest.own_room, nest.point)


@inline
def take_line(nest: Nest, part: Part, line: Pointer) -> None:
    """Write the line of the nest's point, with the spot in the block's room."""
    copy(nest.point, line, part.n_terms)
    line[0] = nest.own_room.spots[0]


@inner
def fit_line(nest: Nest, weights: Pointer, values: Pointer, line: Pointer) -> None:
    """Write the weighted least-squares `line` of `values` on the loaded block. Padding has the weight 0."""
    terms, stride = nest.cursor[_TERMS], nest.local_stride
    columns, step = float_parts((terms + 1) * stride, terms + 1)
    for row in range(0, nest.cursor[_END], WIDTH):
        store(columns, stride + row, spread(-1.0))
    for term in range(1, terms):
        copy(at(nest.local, term * stride), at(columns, (term + 1) * stride), padded(nest.cursor[_END]))
    clear(step, terms + 1)
    least_squares_step(Rows(columns, nest.cursor[_END], stride, terms + 1, columns, 0), weights, values, step)
    copy(at(step, 1), line, terms)
    nest.own_room.work[0] += 100 + nest.cursor[_END] * terms
    release(columns)


@inner
def take_off(nest: Nest, block: int, line: Pointer, values: Pointer, out: Pointer) -> None:
    """What a block's `line` leaves of `values`. Both columns are in the order of the outer part."""
    for row in range(nest.outer.edges[block], nest.outer.edges[block + 1]):
        out[row] = values[row] - line[0]
        for term in range(1, nest.terms[block]):
            out[row] += line[term] * nest.columns[(term - 1) * nest.outer.stride + row]


@inner
def are_twins(nest: Nest, row: int, other: int) -> bool:
    """Whether two rows of a block have exactly the same own regressors."""
    count, is_same = nest.width - 1, True
    for slope in range(count):
        is_same &= nest.regressors[row * count + slope] == nest.regressors[other * count + slope]
    return is_same


class Quest(NamedTuple):
    """What boxes of shared slopes are tested for: the `band` to refute, and a `point` for a fit within it.

    That fit's lines are the first of the box's notes. The `memory` lasts from box to box.
    """

    band: float
    point: Pointer
    memory: Pointer
