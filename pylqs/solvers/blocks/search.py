"""The search over boxes of slopes, depth first, as a job that threads and Dask workers can take."""

from typing import NamedTuple

import numpy as np

from pylqs.criteria.estimator import Criterion
from pylqs.kernels.jit import entry
from pylqs.kernels.memory import at, copy
from pylqs.kernels.simd import WIDTH
from pylqs.problem import Floats
from pylqs.solvers.blocks.boxes import PART, TASK_LENGTH, Probe
from pylqs.solvers.blocks.halving import MOST_LEVELS, explore, new_stack, prepare, release_stack, start_from
from pylqs.solvers.blocks.layout import COUNT, Layout, new_room, part_of, release_room
from pylqs.solvers.exact.tasks import Report

ENGINE = "blocks"

# A hand forgets its corners when it ends, so it is given longer than the crew's budget.
_STRETCH = 4.0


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

    def stretched(self, budget: float) -> float:
        return _STRETCH * budget

    def work_on(self, tasks: Floats, budget: float) -> Report:
        out, point = np.empty((2 * len(tasks) + MOST_LEVELS, TASK_LENGTH)), np.zeros(WIDTH + 2)
        longest = int(self.table.edges[:, -1].max())
        n_left, nodes, work, is_stopped = _search(
            self.criterion, self.table, longest, self.band, tasks, budget, out, point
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

    Returns the counts of tasks left and of boxes, the work, and whether it stopped at the point `found`.
    """
    n_blocks, point = layout.edges.shape[1] - 1, at(found, 0)
    stack, room = new_stack(criterion, n_blocks, longest, budget), new_room(longest, n_blocks)
    n_left, nodes, is_stopped, is_paused, last_part = 0, 0, False, False, -1
    for index in range(tasks.shape[0]):
        task, n_stacked = at(tasks, index * TASK_LENGTH), 1
        number = int(task[PART])
        part = part_of(layout, number, at(layout.needs, 0)[number])
        start_from(criterion, part, stack, task)
        if not (is_stopped or is_paused):
            probe = Probe(part, room, band, stack.memory, stack.n_memory, point)
            if number != last_part:
                prepare(criterion, probe)
            n_stacked, n_examined, is_stopped = explore(criterion, probe, stack, 1, budget)
            # Only one task may leave a whole stack, for which `out` has room.
            is_paused = budget > 0 and (n_stacked > 0 or room.work[0] >= budget)
            point[WIDTH], point[WIDTH + 1] = number, room.hint[COUNT]
            nodes, last_part = nodes + n_examined, number
        for level in range(n_stacked):
            copy(at(stack.records, level * stack.length), at(out, n_left * TASK_LENGTH), TASK_LENGTH)
            n_left += 1
    work = room.work[0]
    release_room(room)
    release_stack(stack)
    return n_left, nodes, work, is_stopped
