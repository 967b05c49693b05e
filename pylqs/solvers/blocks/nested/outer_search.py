"""The search over boxes of shared slopes, as a job that threads and Dask workers can take.

A task keeps its box's notes, which begin with each block's line. Notes of zeros say nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.quantile import Quantile
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import entry, hook
from pylqs.kernels.memory import at, clear, copy, float_parts, release
from pylqs.kernels.simd import WIDTH
from pylqs.problem import Floats
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, OPEN, TASK_LENGTH, Box, box_at
from pylqs.solvers.blocks.halving import MOST_LEVELS, best_axis, halve, is_infeasible
from pylqs.solvers.blocks.layout import Layout
from pylqs.solvers.blocks.nested import outer_corners, outer_counts
from pylqs.solvers.blocks.nested.nest import Nest, OwnTable, Quest, new_nest, release_nest, work_of
from pylqs.solvers.exact.tasks import Report

_TESTS = {Quantile: outer_counts, Trimmed: outer_corners, Smooth: outer_corners}
# A hand forgets its corners when it ends, so it is given longer than the crew's budget.
_STRETCH = 12.0


@hook({kind: module.examine for kind, module in _TESTS.items()})
def _examine(criterion: Criterion, nest: Nest, quest: Quest, box: Box) -> Any:
    """Close the box, or stop at a point that seems to be within the band, or score its axes."""


@hook({kind: module.carry for kind, module in _TESTS.items()})
def _carry(criterion: Criterion, nest: Nest, quest: Quest, box: Box, is_leaving: bool) -> Any:
    """Move what is known of a task's box from its notes to the memory, or back if it `is_leaving`."""


class NestedJob(NamedTuple):
    """A search to show that no fit is within `band`. A report's point is for `read_point`."""

    criterion: Criterion
    table: Layout
    own: OwnTable
    band: float
    least_budget: float = 0.0

    def with_notes(self, tasks: Floats) -> Floats:
        n_blocks = len(self.own.terms)
        n_notes = _TESTS[type(self.criterion)].n_notes(n_blocks, int(self.table.terms[0]))
        return np.pad(tasks, ((0, 0), (0, self._n_line_values() + n_notes)))

    def _n_line_values(self) -> int:
        return len(self.own.terms) * (len(self.own.columns) + 1)

    def stretched(self, budget: float) -> float:
        return max(_STRETCH * budget, self.least_budget)

    def work_on(self, tasks: Floats, budget: float) -> Report:
        out = np.empty((2 * len(tasks) + MOST_LEVELS, tasks.shape[1]))
        found, n_memory = np.zeros(WIDTH + self._n_line_values()), _TESTS[type(self.criterion)].N_MEMORY
        n_left, nodes, work, is_stopped = _search(
            self.criterion, self.table, self.own, n_memory, self.band, tasks, budget, out, found
        )
        return Report(out[:n_left].copy(), nodes, work, found if is_stopped else None)


def read_point(found: Floats, n_terms: int, n_blocks: int) -> tuple[Floats, Floats]:
    """The shared slopes in the chart, and the blocks' lines."""
    return found[:n_terms] / found[0], found[WIDTH:].reshape(n_blocks, -1) / found[0]


@entry
def _search(
    criterion: Criterion,
    layout: Layout,
    own: OwnTable,
    n_memory: int,
    band: float,
    tasks: Floats,
    budget: float,
    out: Floats,
    found: Floats,
) -> tuple[int, int, float, bool]:
    """Work through `tasks` in order, and write those left to `out`.

    Returns the counts of tasks left and of boxes, the work, and whether it stopped at the point `found`: a
    fit within `band`, or a box that is too small to halve or has a block that is too hard to search.
    """
    nest, length = new_nest(criterion, layout, own), tasks.shape[1]
    records, scores, memory = float_parts(MOST_LEVELS * length, WIDTH, n_memory)
    clear(memory, n_memory)
    quest, n_left, nodes, is_stopped, is_paused = Quest(band, at(found, 0), memory), 0, 0, False, False
    for index in range(tasks.shape[0]):
        copy(at(tasks, index * length), records, length)
        n_stacked, is_due = 1, not (is_stopped or is_paused)
        if is_due:
            _carry(criterion, nest, quest, box_at(records, scores), False)
        while is_due:
            record = at(records, (n_stacked - 1) * length)
            box, nodes = box_at(record, scores), nodes + 1
            outcome = CLOSED if is_infeasible(nest.outer, box) else _examine(criterion, nest, quest, box)
            axis = best_axis(nest.outer, box) if outcome == OPEN else -1
            if axis >= 0:
                halve(record, length, axis)
            elif outcome != CLOSED:
                if outcome != HOLDS_FIT or not quest.point[0] > 0:
                    copy(box.mid, quest.point, WIDTH)
                copy(at(record, TASK_LENGTH), at(found, WIDTH), found.shape[0] - WIDTH)
                is_stopped = True
            n_stacked += (axis >= 0) - (outcome == CLOSED)
            # Two new halves share corners, which they would each have to find if they left apart.
            has_time = work_of(nest) < budget * (1 + (axis >= 0))
            is_due = 0 < n_stacked < MOST_LEVELS and not is_stopped and has_time
            # Only one task may leave a whole stack, for which `out` has room.
            is_paused = budget > 0 and (n_stacked > 0 or work_of(nest) >= budget)
        for level in range(n_stacked):
            _carry(criterion, nest, quest, box_at(at(records, level * length), scores), True)
        copy(records, at(out, n_left * length), n_stacked * length)
        n_left += n_stacked
    work = work_of(nest)
    release(records)
    release_nest(nest)
    return n_left, nodes, work, is_stopped
