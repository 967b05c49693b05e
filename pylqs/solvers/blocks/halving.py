"""The depth-first search of boxes of slopes: close a box, or stop at a fit in it, or halve it."""

from typing import Any, NamedTuple

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.quantile import Quantile
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import hook, inline, inner
from pylqs.kernels.memory import Pointer, at, copy, float_parts, release
from pylqs.kernels.simd import WIDTH
from pylqs.solvers.blocks import corners, counts
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, TASK_LENGTH, Box, Probe, box_at
from pylqs.solvers.blocks.layout import Part, constraint_range
from pylqs.solvers.exact.tally import DEPTH

MOST_LEVELS = 128


def _by_criterion(declaration: Any) -> Any:
    """A hook whose body is the function of the same name in the criterion's test of a box."""
    modules = {Quantile: counts, Trimmed: corners, Smooth: corners}
    return hook({kind: getattr(module, declaration.__name__) for kind, module in modules.items()})(
        declaration
    )


@_by_criterion
def sizes(criterion: Criterion, n_blocks: int, n_rows: int, budget: float) -> Any:
    """The length of a box's notes, and of a probe's memory."""


@_by_criterion
def prepare(criterion: Criterion, probe: Probe) -> Any:
    """Set up the memory for a new part."""


@_by_criterion
def begin(criterion: Criterion, part: Part, notes: Pointer) -> Any:
    """Write a task's first notes."""


@_by_criterion
def examine(criterion: Criterion, probe: Probe, box: Box) -> Any:
    """Close the box, or find a point in it that seems to be within the band, or score its axes."""


class Stack(NamedTuple):
    """`MOST_LEVELS` records of `length` values, each a task and its notes. The rest is for a `Probe`."""

    records: Pointer
    length: int
    scores: Pointer
    memory: Pointer
    n_memory: int


@inline
def new_stack(criterion: Criterion, n_blocks: int, n_rows: int, budget: float) -> Stack:
    """For `budget` work on parts of at most this size. `release_stack` frees it."""
    n_notes, n_memory = sizes(criterion, n_blocks, n_rows, budget)
    records, scores, memory = float_parts(MOST_LEVELS * (TASK_LENGTH + n_notes), WIDTH, n_memory)
    return Stack(records, TASK_LENGTH + n_notes, scores, memory, n_memory)


@inline
def release_stack(stack: Stack) -> None:
    release(stack.records)


@inline
def start_from(criterion: Criterion, part: Part, stack: Stack, task: Pointer) -> None:
    copy(task, stack.records, TASK_LENGTH)
    begin(criterion, part, box_at(stack.records, stack.scores).notes)


@inner
def explore(
    criterion: Criterion, probe: Probe, stack: Stack, n_stacked: int, until: float
) -> tuple[int, int, bool]:
    """Examine the top box, and go on `until` the room has counted so much work.

    Returns the counts of boxes left and examined, and whether it stopped at the probe's point: a fit within
    the band, or the centre of a box that is too small to halve. That box stays on top.
    """
    part, length, nodes = probe.part, stack.length, 0
    while 0 < n_stacked < MOST_LEVELS and (nodes == 0 or probe.room.work[0] < until):
        record = at(stack.records, (n_stacked - 1) * length)
        box, nodes = box_at(record, stack.scores), nodes + 1
        outcome = CLOSED if is_infeasible(part, box) else examine(criterion, probe, box)
        if outcome == CLOSED:
            n_stacked -= 1
            continue
        axis = -1 if outcome == HOLDS_FIT else best_axis(part, box)
        if axis < 0:
            if outcome != HOLDS_FIT:
                copy(box.mid, probe.point, WIDTH)
            return n_stacked, nodes, True
        halve(record, length, axis)
        n_stacked += 1
    return n_stacked, nodes, False


@inline
def halve(record: Pointer, length: int, axis: int) -> None:
    """Make a record one half of its box, and the next the half that is nearer the best fit."""
    box = box_at(record, record)
    record[DEPTH] += 1
    box.half[axis] *= 0.5
    copy(record, at(record, length), length)
    step = box.half[axis] if axis and box.mid[axis] > 0 else -box.half[axis]
    box.mid[axis] += step
    box_at(at(record, length), record).mid[axis] -= step


@inner
def is_infeasible(part: Part, box: Box) -> bool:
    for index in range(part.n_constraints):
        value, radius, error = constraint_range(part, index, box.mid, box.half)
        if value + radius + error < 0:
            return True
    return False


@inner
def best_axis(part: Part, box: Box) -> int:
    """The axis with the top score; -1 if it cannot be halved with every corner still exact."""
    axis = 0
    for term in range(part.n_terms):
        axis = term if box.scores[term] > box.scores[axis] else axis
    return axis if box.half[axis] > 2.0**-44 * abs(box.mid[axis]) + 1e-75 else -1
