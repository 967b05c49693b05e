"""A box of slopes on the search's stack, and the record that a task keeps of one."""

from typing import NamedTuple

import numpy as np

from pylqs.kernels.jit import inline
from pylqs.kernels.memory import Pointer, at
from pylqs.kernels.simd import WIDTH
from pylqs.problem import Floats, Ints
from pylqs.solvers.blocks.layout import Part, Room
from pylqs.solvers.exact.box_tasks import boxes_of, faces
from pylqs.solvers.exact.tally import DEPTH

# A box's centre and half-widths are each one vector, which limits the slopes that can be searched.
MOST_AXES = WIDTH - 1

PART = DEPTH + 1
_MID = PART + 1
_HALF = _MID + WIDTH
TASK_LENGTH = _HALF + WIDTH

# What becomes of a box.
CLOSED, OPEN, HOLDS_FIT = range(3)


class Box(NamedTuple):
    """`notes` are a criterion's own, and pass to the box's halves. The axis with the top score is halved."""

    depth: int
    mid: Pointer
    half: Pointer
    notes: Pointer
    scores: Pointer


class Probe(NamedTuple):
    """What boxes of `part` are tested with: the `band` to refute, and a `point` for a fit that is within it.

    The `memory` is the criterion's own, and lasts from box to box.
    """

    part: Part
    room: Room
    band: float
    memory: Pointer
    n_memory: int
    point: Pointer


@inline
def box_at(record: Pointer, scores: Pointer) -> Box:
    """The box of a task that is followed by its notes."""
    return Box(int(record[DEPTH]), at(record, _MID), at(record, _HALF), at(record, TASK_LENGTH), scores)


def first_tasks(parts: Ints, terms: Ints) -> Floats:
    """Boxes that cover all slopes of these parts, which have `terms` terms each."""
    groups = [np.empty((0, TASK_LENGTH))]
    for n_terms in np.unique(terms).tolist():
        mids, halves = boxes_of(faces(n_terms))
        members = parts[terms == n_terms]
        tasks = np.zeros((len(members), len(mids), TASK_LENGTH))
        tasks[:, :, PART] = members[:, None]
        tasks[:, :, _MID : _MID + n_terms], tasks[:, :, _HALF : _HALF + n_terms] = mids, halves
        groups.append(tasks.reshape(-1, TASK_LENGTH))
    return np.vstack(groups)


def box_task(point: Floats) -> Floats:
    """One task, whose box is a single point of the first part."""
    tasks = np.zeros((1, TASK_LENGTH))
    tasks[0, _MID : _MID + len(point)] = point
    return tasks
