"""The search over boxes of slopes, depth first, as a job that threads and Dask workers can take."""

from typing import Any, NamedTuple

import numpy as np

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.quantile import Quantile
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import entry, hook, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, release
from pylqs.kernels.simd import WIDTH
from pylqs.problem import Floats
from pylqs.solvers.blocks import corners, counts
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, PART, TASK_LENGTH, Box, box_at
from pylqs.solvers.blocks.layout import (
    COUNT,
    Layout,
    Part,
    Room,
    constraint_range,
    new_room,
    part_of,
    release_room,
)
from pylqs.solvers.exact.tally import DEPTH
from pylqs.solvers.exact.tasks import Report

ENGINE = "blocks"

_MOST_LEVELS = 128
# A hand forgets its corners when it ends, so it is given longer than the crew's budget.
_STRETCH = 4.0


def _by_criterion(declaration: Any) -> Any:
    """A hook whose body is the function of the same name in the criterion's test of a box."""
    modules = {Quantile: counts, Trimmed: corners, Smooth: corners}
    return hook({kind: getattr(module, declaration.__name__) for kind, module in modules.items()})(
        declaration
    )


@_by_criterion
def sizes(criterion: Criterion, n_blocks: int, n_rows: int, budget: float) -> Any:
    """The length of a box's notes, and of the memory that lasts from box to box."""


@_by_criterion
def begin(
    criterion: Criterion,
    part: Part,
    room: Room,
    box: Box,
    band: float,
    memory: Pointer,
    n_memory: int,
    is_new: bool,
) -> Any:
    """Write a task's first notes, and set up the memory if the part `is_new`."""


@_by_criterion
def examine(
    criterion: Criterion, part: Part, room: Room, box: Box, band: float, memory: Pointer, point: Pointer
) -> Any:
    """Close the box, or find a `point` in it that seems to be within `band`, or score its axes."""


class Find(NamedTuple):
    """Where a search stopped: slopes in a chart, their part, and for LTS the count whose limit they beat."""

    point: Floats
    part: int
    n_kept: int


def read_find(point: Floats, n_terms: int) -> Find:
    return Find(point[:n_terms] / point[0], int(point[WIDTH]), int(point[WIDTH + 1]))


class BlockJob(NamedTuple):
    """A search to show that no fit in `table` is within `band`. A report's point is for `read_find`."""

    criterion: Criterion
    table: Layout
    band: float

    def work_on(self, tasks: Floats, budget: float) -> Report:
        out, point = np.empty((len(tasks) + _MOST_LEVELS, TASK_LENGTH)), np.zeros(WIDTH + 2)
        longest = int(self.table.edges[:, -1].max())
        n_left, nodes, work, is_stopped = _search(
            self.criterion, self.table, longest, self.band, tasks, _STRETCH * budget, out, point
        )
        return Report(out[:n_left], nodes, work, point if is_stopped else None)


@entry
def _search(
    criterion: Criterion,
    layout: Layout,
    longest: int,
    band: float,
    tasks: Floats,
    budget: float,
    out: Floats,
    found: Floats,
) -> tuple[int, int, float, bool]:
    """Work through `tasks` in order, and write those left to `out`.

    Returns the counts of tasks left and of boxes, the work, and whether it stopped at the point `found`: a
    fit within `band`, or a box that is too small to halve.
    """
    n_blocks = layout.edges.shape[1] - 1
    n_notes, n_memory = sizes(criterion, n_blocks, longest, budget)
    length, point = TASK_LENGTH + n_notes, at(found, 0)
    stack, memory, scores = float_parts(_MOST_LEVELS * length, n_memory, WIDTH)
    room = new_room(longest, n_blocks)
    n_left, nodes, is_stopped, last_part = 0, 0, False, -1
    for index in range(tasks.shape[0]):
        copy(at(tasks, index * TASK_LENGTH), stack, TASK_LENGTH)
        n_stacked, first_node, number = 1, nodes, int(stack[PART])
        part = part_of(layout, number, at(layout.needs, 0)[number])
        while n_stacked and n_stacked < _MOST_LEVELS and not is_stopped:
            if nodes and room.work[0] >= budget:
                break
            record = at(stack, (n_stacked - 1) * length)
            box = box_at(record, scores)
            if nodes == first_node:
                clear(box.notes, n_notes)
                begin(criterion, part, room, box, band, memory, n_memory, number != last_part)
                last_part = number
            nodes += 1
            outcome = (
                CLOSED
                if _is_infeasible(part, box)
                else examine(criterion, part, room, box, band, memory, point)
            )
            if outcome == CLOSED:
                n_stacked -= 1
                continue
            axis = -1 if outcome == HOLDS_FIT else _best_axis(part, box)
            if axis < 0:
                if outcome != HOLDS_FIT:
                    copy(box.mid, point, WIDTH)
                point[WIDTH], point[WIDTH + 1], is_stopped = number, room.hint[COUNT], True
                break
            # The half that is nearer the best fit goes on top.
            record[DEPTH] += 1
            box.half[axis] *= 0.5
            copy(record, at(record, length), length)
            step = box.half[axis] if axis and box.mid[axis] > 0 else -box.half[axis]
            box.mid[axis] += step
            box_at(at(record, length), scores).mid[axis] -= step
            n_stacked += 1
        for level in range(n_stacked):
            copy(at(stack, level * length), at(out, n_left * TASK_LENGTH), TASK_LENGTH)
            n_left += 1
        if n_stacked:  # Only one task may leave a whole stack, for which `out` has room.
            budget = 0.0
    work = room.work[0]
    release_room(room)
    release(stack)
    return n_left, nodes, work, is_stopped


@inner
def _is_infeasible(part: Part, box: Box) -> bool:
    for index in range(part.n_constraints):
        value, radius, error = constraint_range(part, index, box.mid, box.half)
        if value + radius + error < 0:
            return True
    return False


@inner
def _best_axis(part: Part, box: Box) -> int:
    """The axis with the top score; -1 if it cannot be halved with every corner still exact."""
    axis = 0
    for term in range(part.n_terms):
        axis = term if box.scores[term] > box.scores[axis] else axis
    return axis if box.half[axis] > 2.0**-44 * abs(box.mid[axis]) + 1e-75 else -1
