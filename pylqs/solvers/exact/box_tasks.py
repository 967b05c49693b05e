"""A task of the region search, as one row of floats: a box, and the work that it is expected to take.

Kernels reach one task through a pointer, and Python reaches an array of them through views.
"""

from functools import cache

import numpy as np

from pylqs.kernels.jit import inline
from pylqs.kernels.memory import Pointer, at
from pylqs.problem import Floats
from pylqs.solvers.exact.tally import DEPTH

EXPECTED = DEPTH + 1
_BOX = EXPECTED + 1

# The sides of the central box, in band widths. They are uneven so that the incumbent, at 0, is not a corner
# that the boxes of every level share.
_LOW, _HIGH = -5.328125, 10.671875


@inline
def task_mid(task: Pointer) -> Pointer:
    return at(task, _BOX)


@inline
def task_half(task: Pointer, terms: int) -> Pointer:
    return at(task, _BOX + terms)


def boxes_of(tasks: Floats) -> tuple[Floats, Floats]:
    """Views of the boxes' centres and half-widths, each of shape (n_tasks, n_terms)."""
    n_terms = (tasks.shape[1] - _BOX) // 2
    return tasks[:, _BOX : _BOX + n_terms], tasks[:, _BOX + n_terms :]


def tasks_of(mids: Floats, halves: Floats) -> Floats:
    """A task at depth 0 for each box."""
    return np.hstack([np.zeros((len(mids), _BOX)), mids, halves])


@cache
def faces(n_terms: int) -> Floats:
    """The first tasks: the central box, and then the faces that reach to infinity."""
    shape = (2 * n_terms - 1, n_terms)
    mids, halves = np.full(shape, (_LOW + _HIGH) / 2), np.full(shape, (_HIGH - _LOW) / 2)
    mids[:, 0] = halves[:, 0] = 0.5
    mids[0, 0], halves[0, 0] = 1.0, 0.0
    for axis in range(1, n_terms):
        sides = slice(2 * axis - 1, 2 * axis + 1)
        mids[sides, axis], halves[sides, axis] = (_LOW, _HIGH), 0.0
    return tasks_of(mids, halves)
