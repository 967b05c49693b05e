"""A part of the row search, as one row of floats."""

from typing import NamedTuple

from pylqs.kernels.jit import inline
from pylqs.kernels.memory import Pointer, carve

# The places in a task's head: the branchings above it, and the count of rows that it must still keep.
TASK_DEPTH, TASK_WANTED = 0, 1
HEAD = 2


class RowTask(NamedTuple):
    """The parts of a task, in order. Each row has its copies that are `kept` and those `left` undecided.

    On the whole table, its `case` of the quotas follows, with two more values for each row.
    """

    head: Pointer
    kept: Pointer
    left: Pointer
    case: Pointer


@inline
def row_task(task: Pointer, n_rows: int, has_case: bool) -> RowTask:
    head, kept, left, case = carve(task, HEAD, n_rows, n_rows, 2 * n_rows * has_case)
    return RowTask(head, kept, left, case)
